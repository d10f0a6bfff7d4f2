"""An edge device's bytes on the link and on its disk, its memory and its processor time.

Bytes are counted between two real ledgers on a fast clock. Those written to disk are the kernel's
count for an hour, with the write-ahead log, its checkpoints and each page that a flush writes
again. The file system's own journal is not in it. Memory and processor time are those of
the real `spanlife edge` in real time, with Mosquitto at both ends and a running centre.
"""

import argparse
import json
import os
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import targets
from signals import RATE_HZ, bridge_signal

from spanlife.ingest.mqtt import Publisher
from spanlife.ingest.payloads import encode_binary, encode_json
from spanlife.ingest.settings import MqttSettings
from spanlife.ledger.intake import import_frames
from spanlife.ledger.ledger import Ledger
from spanlife.service.edge import COMMIT_INTERVAL_S
from spanlife.service.site_file import load_site
from support.chaos_edge import slow_week
from support.edge import Pair
from support.ledger import DAY, MINUTE, MONDAY, MPA_PER_MICROSTRAIN, cut, every, feed, site_of
from support.servers import Mosquitto
from support.service import Running, write_site

HOUR_S = 3600
READINGS = {
    "float64": lambda strain: strain,
    "float32": lambda strain: strain.astype(np.float32),
    "0.1 µε": lambda strain: strain.round(1),
}
PAYLOADS = {
    "JSON with two decimals": (encode_json, lambda strain: strain.round(2)),
    "binary float32, two decimals": (encode_binary, lambda s: s.round(2).astype(np.float32)),
    "binary float32, not rounded": (encode_binary, lambda strain: strain.astype(np.float32)),
    "binary float64, not rounded": (encode_binary, lambda strain: strain),
}
"""The first is the target's."""


def strains(gauges: int, samples: int) -> dict[str, np.ndarray]:
    return {f"g{n}": bridge_signal(samples, n) / MPA_PER_MICROSTRAIN for n in range(gauges)}


def share_of_raw(gauges: int, interval_s: float, readings: str, *, backlog: bool) -> float:
    """How many times the float32 samples of an hour exceed the payloads in both directions."""
    record = strains(gauges, HOUR_S * RATE_HZ)
    values = READINGS[readings](np.stack(list(record.values())))
    site = site_of(
        {name: {"unit": "microstrain", "rate_hz": RATE_HZ} for name in record},
        {name: {"gauge": name, "curve": "en1993:71"} for name in record},
    )
    with (
        tempfile.TemporaryDirectory() as folder,
        Pair(Path(folder), site, start_ns=MONDAY, interval_s=interval_s) as pair,
    ):
        pair.linked = not backlog
        for start in range(0, HOUR_S * RATE_HZ, 5 * RATE_HZ):
            pair.run(5, 5)
            feed(pair.device, cut(values, [(start, start + 5 * RATE_HZ)], gauges=list(record)))
        pair.settle()
        for name in record:
            assert pair.total(name).samples == HOUR_S * RATE_HZ
            on_site = pair.device.total("north", name).damage
            assert np.isclose(pair.total(name).damage, on_site, rtol=1e-12, atol=0)
        return 4 * values.size / sum(map(len, pair.sent + pair.answers))


def written_bytes() -> int:
    """A folder in memory has no disk behind it, and then only the calls can be counted."""
    counters = psutil.Process().io_counters()
    return counters.write_bytes or counters.write_chars


def disk_writes(payload: str, gauges: int = 32, rate_hz: int = 200) -> float:
    """As a multiple of raw float32. The bridge signal is played fast, so every sample is noisy."""
    encode, rounded = PAYLOADS[payload]
    record = strains(gauges, HOUR_S * rate_hz)
    values, step_s = rounded(np.stack(list(record.values()))), round(COMMIT_INTERVAL_S)
    site = site_of(
        {name: {"unit": "microstrain", "rate_hz": rate_hz} for name in record},
        {name: {"gauge": name, "curve": "en1993:71", "overload_mpa": 80} for name in record},
    )
    frames = cut(values, every(rate_hz, values.shape[1]), MONDAY, rate_hz, list(record))
    with (
        tempfile.TemporaryDirectory() as folder,
        Pair(Path(folder), site, start_ns=MONDAY, interval_s=60) as pair,
    ):
        pair.device.file._writer.run("PRAGMA synchronous = FULL")  # The pair turns it off.
        by_centre, deliver = 0, pair.centre.deliver

        def deliver_apart(*messages: tuple[str, bytes], timers: bool = True) -> list:
            nonlocal by_centre
            before = written_bytes()
            answers = deliver(*messages, timers=timers)
            by_centre += written_bytes() - before
            return answers

        pair.centre.deliver, before = deliver_apart, written_bytes()
        for second in range(0, HOUR_S, step_s):
            pair.run(step_s, step_s)
            batch = frames[second : second + step_s]
            pair.device.deliver(*(("spanlife/north/strain", encode(one)) for one in batch))
        pair.settle()
        pair.device.free_space()  # The last checkpoint.
        assert all(pair.total(name).samples == values.shape[1] for name in record)
        return (written_bytes() - before - by_centre) / (4 * values.size)


def import_week(site: Path, data: Path, gauges: list[str]) -> None:
    """At 1 Hz, up to now. It brings the forecasts, the slow rules and a backlog into play."""
    start_ns, week = time.time_ns() - 7 * DAY - MINUTE, slow_week(0)
    readings = np.broadcast_to(week, (len(gauges), len(week)))
    with Ledger(load_site(site), data) as ledger:
        for bounds in every(6 * HOUR_S, len(week)):
            import_frames(ledger, "north", cut(readings, [bounds], start_ns, 1.0, gauges))


def footprint(
    seconds: int, with_week: bool, gauges: int = 32, rate_hz: int = 200
) -> dict[str, float]:
    """Of the second start, after a first with no data. One overload and one spike occur."""
    record = strains(gauges, seconds * RATE_HZ + 1)
    times_s = np.arange(seconds * rate_hz) / rate_hz
    record = {
        name: np.interp(times_s * RATE_HZ, np.arange(len(strain)), strain).round(2)
        for name, strain in record.items()
    }
    record["g0"][20 * rate_hz : 22 * rate_hz] += (500 * np.hanning(2 * rate_hz)).round(2)
    record["g1"][40 * rate_hz] += 3000
    tables = "".join(
        f'[bridges.north.gauges.{name}]\nunit = "microstrain"\nrate_hz = {rate_hz}\n'
        f'[bridges.north.details.{name}]\ngauge = "{name}"\ncurve = "en1993:71"\n'
        "overload_mpa = 80\n"
        for name in record
    )
    with (
        tempfile.TemporaryDirectory() as name,
        Mosquitto(folder := Path(name)) as on_site,
        Mosquitto(folder) as central,
    ):
        tables += f'[uplink]\nurl = "{central.url}"\n'
        run = ("run", write_site(folder, tables, central, "centre.toml"), "--data", folder / "c")
        edge = ("edge", write_site(folder, tables, on_site), "--data", folder / "e")
        cache = folder / "compiled"
        environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
        with (
            Running(*run, log=folder / "centre.log") as centre,
            Running(*edge, log=folder / "edge.log", env=environment) as device,
            Publisher(MqttSettings(url=on_site.url)) as logger,
        ):
            device.stop()
            if with_week:
                import_week(edge[1], edge[3], list(record))
            compiled = set(cache.rglob("*.nbc"))
            process = psutil.Process(device.start().process.pid)
            cpu_s, written = sum(process.cpu_times()[:2]), process.io_counters().write_chars
            began_s, start_ns = time.monotonic(), time.time_ns()
            for second in range(seconds):
                own = slice(second * rate_hz, (second + 1) * rate_hz)
                frame = {"t0": start_ns + (second - 1) * 10**9, "rate_hz": rate_hz}
                frame["gauges"] = {name: strain[own].tolist() for name, strain in record.items()}
                logger.publish("spanlife/north/strain", json.dumps(frame).encode())
                if second % 60 == 30:
                    for page in ("/metrics", "/api/v1/fleet", "/api/v1/bridges/north/details/g0"):
                        assert device.request(page)[0] == 200
                time.sleep(max(began_s + second + 1 - time.monotonic(), 0))
            status = Path(f"/proc/{process.pid}/status").read_text()
            figures = {
                "cpu": 100 * (sum(process.cpu_times()[:2]) - cpu_s) / seconds,
                "memory": int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6,
                "written": (process.io_counters().write_chars - written) / seconds * 86_400 / 1e9,
                "compiled": len(late := set(cache.rglob("*.nbc")) - compiled),
            }
            for kernel in sorted(late):
                print(f"compiled late: {kernel.name}")
            assert device.wait_for_samples(seconds * rate_hz, detail="g0")
            assert "overload" in {alert["kind"] for alert in centre.get("/api/v1/alerts")["alerts"]}
            return figures


def show(what: str, figure: str, target: str = "", met: bool = True) -> None:
    print(f"{what:<64}{figure:>12}  {target}{'' if met else '  MISSED'}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=130, help="of the real run; 0 leaves it out")
    parser.add_argument("--no-bytes", action="store_true")
    options = parser.parse_args()
    for readings in () if options.no_bytes else READINGS:
        times = share_of_raw(20, 60, readings, backlog=False)
        show(f"20 gauges, live, {readings} readings", f"1/{times:.0f}", "< 1/100", times > 100)
        times = share_of_raw(1, 5, readings, backlog=True)
        what = f"1 gauge, an hour's backlog, interval_s = 5, {readings} readings"
        show(what, f"1/{times:.0f}", "< 1/30", times > 30)
    for number, payload in enumerate(() if options.no_bytes else PAYLOADS):
        times = disk_writes(payload)
        show(f"Written to disk, against float32: {payload}", f"{times:.2f}x")
        if not number:
            targets.report("edge-bytes", times)
    for with_week in (False, True) if options.seconds else ():
        found = footprint(options.seconds, with_week)
        cpu, memory = found["cpu"], found["memory"]
        if with_week:
            show("The same while a week's backlog drains: share of a core", f"{cpu:.1f} %")
        else:
            show("32 gauges at 200 Hz: share of a core", f"{cpu:.1f} %", "< 5 %", cpu < 5)
        show("  peak resident memory", f"{memory:.0f} MB", "< 250 MB", memory < 250)
        show("  written to files and sockets, a day", f"{found['written']:.1f} GB")
        show("  kernels compiled", f"{found['compiled']}", "none", not found["compiled"])


if __name__ == "__main__":
    main()
