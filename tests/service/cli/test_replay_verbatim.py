"""`spanlife replay --verbatim`: messages that were captured from a logger."""

import pytest

from spanlife.ingest.mqtt import Connection
from spanlife.ingest.settings import MqttSettings
from support.commands import command
from support.messages import receive
from support.servers import Mosquitto, wait_until
from support.service import NORTH, write_site


def test_each_line_is_sent_as_it_is(tmp_path):
    lines = [b'{"t0": "2999-01-01", "gauges": {"other": [1]}}', b"strain g1=1 5", b"\xff no frame"]
    (path := tmp_path / "captured").write_bytes(b"%s\r\n\n%s\n%s" % tuple(lines))
    with Mosquitto(tmp_path) as broker:
        site = write_site(tmp_path, NORTH, broker)
        listener = Connection(MqttSettings(url=broker.url), "listener", ["spanlife/north/strain"])
        listener.start()
        wait_until(lambda: listener.problem() is None)
        result = command("replay", site, path, "--bridge", "north", "--verbatim")
        heard = [message.payload for message in receive(listener, 3)]
        listener.stop()
    assert heard == lines
    assert "Published 3 messages" in result.stdout


@pytest.mark.parametrize("flag", ["--start=now", "--timezone=UTC", "--speed=10", "--binary"])
def test_a_flag_that_would_be_ignored_is_refused(tmp_path, flag):
    site = write_site(tmp_path)
    with pytest.raises(ValueError, match="--verbatim takes no flag"):
        command("replay", site, tmp_path / "absent", "--bridge", "north", "--verbatim", flag)
