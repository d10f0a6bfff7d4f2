"""What a command says when a port is taken, or when nothing listens on it."""

import socket

import pytest

from spanlife.service.serve import listen_on
from support.commands import command
from support.servers import HOST, free_port
from support.service import write_site


def test_a_taken_port_names_the_flag_and_the_likely_cause():
    with (
        socket.create_server((HOST, 0)) as taken,
        pytest.raises(ValueError, match=r"in use.*running already.*--listen"),
    ):
        listen_on(f"{HOST}:{taken.getsockname()[1]}")


def test_a_replay_to_no_broker_says_to_start_one(tmp_path):
    (messages := tmp_path / "messages.jsonl").write_text("{}\n")
    flags = ("--bridge", "north", "--verbatim", "--url", f"mqtt://{HOST}:{free_port()}")
    with pytest.raises(ConnectionError, match=r"refused.*`spanlife run`.*--url"):
        command("replay", write_site(tmp_path), messages, *flags)
