"""How soon one bridge's overload is readable, while another keeps the service busy.

`PYTHONPATH=tests python benchmarks/isolation.py [CASE]... [1|10]` needs Mosquitto and the `test`
and `bench` extras. A case is any word of its name. The number chooses the size.
"""

import json
import multiprocessing
import socket
import sys
import tempfile
import threading
import time
import urllib.request
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import targets
from signals import RATE_HZ, bridge_signal, white_noise

from spanlife.core.frame import Frame
from spanlife.ingest.mqtt import Publisher
from spanlife.ingest.payloads import encode_binary
from spanlife.ingest.settings import MqttSettings
from spanlife.ledger.intake import import_frames
from spanlife.ledger.ledger import Ledger
from spanlife.service.site_file import load_site
from support.alerting import strain as with_trucks
from support.ledger import DAY, MPA_PER_MICROSTRAIN, SECOND
from support.servers import HOST, NO_PROXY, Mosquitto, wait_until
from support.service import Running, spanlife, write_site

GAUGES = tuple(f"g{number}" for number in range(20))
PROBES = tuple(f"p{number}" for number in range(100))
"""A detail tells ten overloads apart, so there are many details."""
NORTH = "/api/v1/bridges/north"
PERIOD_NS = SECOND // RATE_HZ
START_NS = (time.time_ns() // DAY - 10) * DAY
PATIENCE_S = 1200


def site(detail_keys: str = "") -> str:
    return "".join(
        f'[bridges.{bridge}.gauges.{gauge}]\nunit = "microstrain"\nrate_hz = {RATE_HZ}\n'
        f'[bridges.{bridge}.details.{gauge}]\ngauge = "{gauge}"\ncurve = "en1993:71"\n'
        f"overload_mpa = 38\n{detail_keys * (bridge == 'north')}\n"
        for bridge, gauges in (("north", GAUGES), ("south", PROBES))
        for gauge in gauges
    )


def traffic(gauges: int, seconds: int, *, half_null: bool = False) -> np.ndarray:
    stress_mpa = np.outer(np.linspace(1, 0.6, gauges), bridge_signal(seconds * RATE_HZ))
    strain = (stress_mpa / MPA_PER_MICROSTRAIN).round(2)
    if half_null:
        strain[:, 1::2] = np.nan
    return strain


@dataclass
class Rig:
    folder: Path
    broker: Mosquitto
    service: Running

    def command(self, name: str, *arguments: object) -> None:
        where = self.folder / "site.toml", "--data", self.folder / "data", "--bridge", "north"
        if (done := spanlife(name, *where, *arguments)).returncode:
            sys.exit(done.stderr)

    def expect_samples(self, samples: int, gauge: str = GAUGES[0]) -> None:
        wait_until(lambda: time.sleep(0.3) or self.samples(gauge) >= samples, PATIENCE_S, "samples")
        if self.samples(gauge) != samples:
            sys.exit(f"{gauge} has {self.samples(gauge)} samples in place of {samples}")

    def samples(self, gauge: str) -> int:
        return self.service.detail("north", gauge)["samples"]


Case = Callable[[Path, int], Callable[[Rig], None]]
"""Given a folder and a size, it prepares what it can, and returns the work to be measured."""


def _publish_backlog(url: str, seconds: int, rows: int, start_ns: int) -> None:
    """Frames of so many rows. With 1, a message for each sample and gauge."""
    strain = traffic(len(GAUGES), min(seconds, 600))
    parts = [strain[:, at : at + rows].tolist() for at in range(0, strain.shape[1], rows)]
    columns = [dict(zip(GAUGES, part, strict=True)) for part in parts]
    split = ([{g: v} for g, v in one.items()] if rows == 1 else [one] for one in columns[:6000])
    bodies = [[json.dumps(one).encode() for one in several] for several in split]
    with Publisher(MqttSettings(url=url), patience_s=PATIENCE_S) as publisher:
        for number in range(seconds * RATE_HZ // rows):
            for body in bodies[number % len(bodies)]:
                payload = b'{"t0": %d, "gauges": %b}' % (start_ns + number * rows * PERIOD_NS, body)
                publisher.publish("spanlife/north/strain", payload)


def _send_flood(rig: Rig, seconds: int, rows: int, start_ns: int = START_NS) -> None:
    """From a process of its own, as fast as the broker confirms."""
    arguments, had = (rig.broker.url, seconds, rows, start_ns), rig.samples(GAUGES[-1])
    logger = multiprocessing.get_context("spawn").Process(target=_publish_backlog, args=arguments)
    logger.start()
    logger.join()
    rig.expect_samples(had + seconds * RATE_HZ, GAUGES[-1])


def flood(seconds: int, rows: int, _: Path, size: int) -> Callable[[Rig], None]:
    return partial(_send_flood, seconds=size * seconds, rows=rows)


def importing(
    gauges: int, seconds: int, half_null: bool, by_api: bool, folder: Path, size: int
) -> Callable[[Rig], None]:
    strain, path = traffic(gauges, size * seconds, half_null=half_null), folder / "card.csv"
    table = np.vstack([np.arange(strain.shape[1]) / RATE_HZ, strain]).T
    np.savetxt(path, table, "%.2f", ",", header=",".join(["time", *GAUGES[:gauges]]), comments="")
    start = f"{np.datetime64(START_NS, 'ns').astype('datetime64[s]')}Z"

    def work(rig: Rig) -> None:
        if by_api:
            url = (
                f"{rig.service.url}{NORTH}/imports/replace?name=card.csv&why=a&who=b&start={start}"
            )
            headers = {"Content-Type": "application/octet-stream"}
            request = urllib.request.Request(url, path.read_bytes(), headers)
            NO_PROXY.open(request, timeout=PATIENCE_S).close()
        else:
            rig.command("import", path, "--start", start)
        rig.expect_samples(int(np.isfinite(strain[0]).sum()))

    return work


def _fill(folder: Path, strain: np.ndarray, times: int) -> None:
    """With the same readings, one time after another."""
    gauges, length_ns = GAUGES[: len(strain)], strain.shape[1] * PERIOD_NS
    frames = (Frame(gauges, strain, START_NS + n * length_ns, RATE_HZ) for n in range(times))
    with Ledger(load_site(folder / "site.toml"), folder / "data") as ledger:
        import_frames(ledger, "north", frames)


def recounting(
    gauges: int, hours: int, half_null: bool, by_api: bool, folder: Path, size: int
) -> Callable[[Rig], None]:
    """A filter is added, so that every hour changes and is judged again."""
    _fill(folder, strain := traffic(gauges, 1800, half_null=half_null), 2 * hours * size)
    path = folder / "site.toml"
    path.write_text(path.read_text().replace(site(), site("lowpass_hz = 20")))

    def work(rig: Rig) -> None:
        if not by_api:
            rig.command("recount")
        elif (reply := rig.service.request(f"{NORTH}/recounts", {"why": "a", "who": "b"}))[0] > 202:
            sys.exit(reply[1])
        while rig.service.get(f"{NORTH}/corrections")["under_way"]:
            time.sleep(0.3)
        rig.expect_samples(2 * hours * size * int(np.isfinite(strain[0]).sum()))

    return work


def stalled_download(folder: Path, size: int) -> Callable[[Rig], None]:
    """Nobody reads the reply, while the bridge's input goes on."""
    _fill(folder, white_noise(1800 * RATE_HZ)[np.newaxis].round(2), 6)

    def work(rig: Rig) -> None:
        with socket.socket() as client:
            client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
            client.connect((HOST, rig.service.port))
            host = f"Host: {HOST}:{rig.service.port}"
            client.sendall(f"GET {NORTH}/details/g0/cycles.csv HTTP/1.1\r\n{host}\r\n\r\n".encode())
            if b" 200 " not in client.recv(20):
                sys.exit("the download did not begin")
            _send_flood(rig, size * 1800, RATE_HZ, START_NS + DAY)

    return work


CASES: dict[str, Case] = {
    "flood of 1 s frames": partial(flood, 3600, RATE_HZ),
    "flood of 0.1 s frames": partial(flood, 600, RATE_HZ // 10),
    "flood of single samples": partial(flood, 15, 1),
    "stalled download": stalled_download,
}
for way, by_api in (("api", True), ("command", False)):
    CASES[f"import of half nulls by {way}"] = partial(importing, 1, 300, True, by_api)
    CASES[f"import of 20 gauges by {way}"] = partial(importing, 20, 900, False, by_api)
    CASES[f"recount of half nulls by {way}"] = partial(recounting, 1, 1, True, by_api)
    CASES[f"recount of 4 gauges by {way}"] = partial(recounting, 4, 5, False, by_api)


def overload_delay_s(rig: Rig, publisher: Publisher, number: int) -> float:
    """From publishing a heavy passage on the other bridge, until the API lists its alert."""
    gauge, before = PROBES[number % len(PROBES)], number // len(PROBES)
    strain = with_trucks(20, (8, 60 * 1.2**before))[np.newaxis]
    payload = encode_binary(Frame((gauge,), strain, START_NS + before * 20 * SECOND, RATE_HZ))
    path, began_s = f"/api/v1/alerts?bridge=south&detail={gauge}&kind=overload", time.monotonic()
    publisher.publish("spanlife/south/strain", payload)
    while rig.service.get(path)["count"] <= before:
        if time.monotonic() - began_s > PATIENCE_S:
            sys.exit("an overload never became readable")
        time.sleep(0.03)
    return time.monotonic() - began_s


@contextmanager
def watching(rig: Rig) -> Iterator[dict[str, float]]:
    """The peaks of the write-ahead log and of the service's memory, in MB."""
    peaks, ended = {"log": 0.0, "memory": 0.0}, threading.Event()
    process, log = psutil.Process(rig.service.process.pid), rig.folder / "data/ledger.sqlite-wal"

    def watch() -> None:
        while not ended.wait(0.05):
            peaks["log"] = max(peaks["log"], log.stat().st_size / 1e6)
            peaks["memory"] = max(peaks["memory"], process.memory_info().rss / 1e6)

    (thread := threading.Thread(target=watch)).start()
    try:
        yield peaks
    finally:
        ended.set()
        thread.join()


def measure(name: str, size: int) -> float:
    with tempfile.TemporaryDirectory() as temporary, Mosquitto(folder := Path(temporary)) as broker:
        path = write_site(folder, site(), broker)
        work = CASES[name](folder, size)
        with (
            ThreadPoolExecutor() as pool,
            Running("run", path, "--data", folder / "data", log=folder / "log") as service,
            Publisher(MqttSettings(url=broker.url), patience_s=PATIENCE_S) as publisher,
            watching(rig := Rig(folder, broker, service)) as peaks,
        ):
            overload_delay_s(rig, publisher, 0)
            began_s, busy, delays_s = time.monotonic(), pool.submit(work, rig), []
            while not (delays_s and busy.done()):
                time.sleep(0.1)
                delays_s.append(overload_delay_s(rig, publisher, len(delays_s) + 1))
            busy.result()
    print(
        f"{name:32} x{size:<2} {time.monotonic() - began_s:4.0f} s: overload after "
        f"{np.median(delays_s):.2f} s, worst of {len(delays_s):3} {max(delays_s):5.2f} s; "
        f"log {peaks['log']:3.0f} MB, memory {peaks['memory']:3.0f} MB"
    )
    return max(delays_s)


def main(arguments: list[str]) -> None:
    sizes = [int(one) for one in arguments if one in ("1", "10")] or [1, 10]
    words = set(arguments) - {"1", "10"}
    names = [name for name in CASES if words <= set(name.split())]
    targets.report("isolation", max(measure(name, size) for name in names for size in sizes))


if __name__ == "__main__":
    main(sys.argv[1:])
