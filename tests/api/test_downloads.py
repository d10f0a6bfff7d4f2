"""A download is of one commit, holds no snapshot, and is whole or fails visibly."""

import csv
import io
import socket
import threading
from contextlib import contextmanager

import httpx
import numpy as np
import pytest

from spanlife.api import downloads
from spanlife.operations import corrections
from support.dashboard import WELD, serving
from support.ledger import (
    DAY,
    HOUR,
    MONDAY,
    MPA_PER_MICROSTRAIN,
    feed,
    frame,
    one_pass,
    site,
    snapshot_is_open,
    sql,
    trucks,
)
from support.numbers import about
from support.servers import wait_until

NOISE = np.random.default_rng(0).normal(0, 60, 15_000)
CYCLES = f"{WELD}/cycles.csv"


@pytest.fixture
def served(tmp_path):
    """With about a megabyte of cycles, in two hours, and little room for them on their way."""
    with serving(site({"screening": False}), tmp_path, MONDAY + DAY) as served:
        (listener,) = served.server.servers[0].sockets
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 32_768)
        feed(served.ledger, [frame(NOISE), frame(NOISE, MONDAY + HOUR)])
        served.ledger.flush()
        yield served


@contextmanager
def stalled(served):
    """Gives the reply once the service can send no more of it."""
    small = httpx.HTTPTransport(socket_options=[(socket.SOL_SOCKET, socket.SO_RCVBUF, 65_536)])
    with httpx.Client(transport=small) as http, http.stream("GET", served.url + CYCLES) as reply:
        connections = served.server.server_state.connections
        wait_until(lambda: any(one.flow.write_paused for one in list(connections)))
        yield reply


def rows_of(content):
    return list(csv.DictReader(io.StringIO(content.decode("utf-8-sig"))))


def test_a_stalled_download_holds_no_snapshot_and_stays_as_it_began(served):
    with stalled(served) as reply:
        feed(served.ledger, [frame(2 * NOISE, MONDAY + HOUR + HOUR // 2)])
        excluded = corrections.exclude(MONDAY + HOUR, MONDAY + HOUR + HOUR // 60)
        corrections.apply(served.ledger, "north", "weld", excluded, "Kari", "A crane")
        assert not snapshot_is_open(served.ledger.file.path)
        damage = sum(float(row["damage"]) for row in rows_of(reply.read()))
    assert damage == about(one_pass(np.tile(NOISE, 2) * MPA_PER_MICROSTRAIN))


def test_a_download_that_stalls_too_long_is_broken_off_and_frees_its_place(served, monkeypatch):
    def is_free():
        return place.acquire(blocking=False) and not place.release()

    monkeypatch.setattr(downloads, "_places", place := threading.BoundedSemaphore(1))
    with stalled(served):
        refused = served.http.get(CYCLES)
        assert refused.status_code == 503 and "downloads are under way" in refused.text
    wait_until(is_free)
    monkeypatch.setattr(downloads, "LONGEST_STALL_S", 0.3)
    with stalled(served) as reply:
        wait_until(is_free)
        with pytest.raises(httpx.RemoteProtocolError, match="incomplete"):
            reply.read()


def test_a_damaged_hour_fails_the_download_visibly(served):
    sql(served.ledger, f"UPDATE blocks SET stretches = x'00' WHERE hour = {MONDAY // HOUR + 1}")
    received = bytearray()
    with pytest.raises(httpx.RemoteProtocolError), served.http.stream("GET", CYCLES) as reply:
        for piece in reply.iter_bytes():
            received += piece
    assert received.splitlines()[-1].startswith(b"error: this download failed")
    assert served.http.get(CYCLES, params={"start": "2026-01-05T01:00Z"}).status_code == 503


@pytest.mark.parametrize("days", [200, 2000])
def test_the_history_by_seconds_across_a_pause(tmp_path, days):
    strain, first_ns = trucks(60), MONDAY - days * DAY
    with serving(site(), tmp_path) as served:
        feed(
            served.ledger, [frame(strain, start_ns + 5_000_000) for start_ns in (first_ns, MONDAY)]
        )
        rows = rows_of(served.http.get(f"{WELD}/history.csv?step_s=1").content)
    starts_ns = np.array([row["start"].rstrip("Z") for row in rows], "datetime64[ns]").astype(int)
    seconds = [*range(60), *range(days * 86_400, days * 86_400 + 60)]
    assert starts_ns.tolist() == [first_ns + second * 10**9 for second in seconds]
    assert float(rows[-1]["damage"]) == about(one_pass(np.tile(strain, 2) * MPA_PER_MICROSTRAIN))
