"""Odd and oversized files, long pauses and stalled downloads, each at one size and ten times that.

Usage: PYTHONPATH=tests python benchmarks/limits.py [files] [pauses] [stall] [gauges]
"""

import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from targets import verdict

from support import odd_files as odd

CAP_BYTES = 1 << 30
FILES: dict[str, Callable[[], bytes]] = {
    "xlsx, clean": odd.xlsx,
    "xlsx, a stray cell at CA1048576": partial(odd.xlsx_with_stray, "CA", 1 << 20, "x"),
    "xlsx, a stray cell at XFD1048576": partial(odd.xlsx_with_stray, "XFD", 1 << 20, "x"),
    "ods, a stray cell at CA1048576": partial(odd.ods, 1_048_566, 78),
    **{f"xlsx, {n:,} rows": partial(odd.xlsx, n) for n in (20_000, 200_000)},
    **{f"xlsx, unpacks to {n:,} MB": partial(odd.padded_xlsx, n) for n in (100, 1000)},
    **{f"CSV, {n:,} columns": partial(odd.wide_csv, n) for n in (2000, 20_000, 10**5, 10**6)},
    **{f"CSV, a line of {n} MB": partial(bytes.__mul__, b"1.5,", n * 250_000) for n in (10, 100)},
    "TOB1, 100,000 columns": partial(odd.tob1, 100_000),
    "TOB1, claims records of 1 GB": partial(odd.tob1, text_fields=10_000),
    "TDMS, claims 1e12 samples": partial(odd.tdms_claiming, 10**12),
    "Parquet, 50,000 columns": partial(odd.parquet, 50_000),
    "Parquet, claims 1e12 rows": partial(odd.parquet_claiming, 10**12),
}


def files(folder: Path) -> None:
    def cap() -> None:
        resource.setrlimit(resource.RLIMIT_AS, (CAP_BYTES, CAP_BYTES))

    path, program = folder / "file", Path(sys.executable).with_name("spanlife")
    command = [program, "assess", path, "--curve", "en1993:71", "--rate", "100"]
    print(f"{'assess, under a cap of 1 GB':36}{'kB':>9}{'CPU, s':>8}{'Memory, MB':>12}")
    for name, content in FILES.items():
        # In a process of its own, since a child's peak memory starts from its parent's.
        writer = multiprocessing.Process(target=_write, args=(path, content))
        writer.start()
        writer.join()
        quiet = subprocess.DEVNULL
        with subprocess.Popen(command, stdout=quiet, stderr=quiet, preexec_fn=cap) as process:
            _, status, usage = os.wait4(process.pid, 0)
        outcome = {0: "read", 2: "refused"}.get(os.waitstatus_to_exitcode(status), "FAILED")
        cpu_s, size_kb = usage.ru_utime + usage.ru_stime, path.stat().st_size / 1000
        print(f"{name:36}{size_kb:9,.0f}{cpu_s:8.1f}{usage.ru_maxrss / 1000:12.0f}  {outcome}")


def _write(path: Path, content: Callable[[], bytes]) -> None:
    path.write_bytes(content())


def _cpu_s(work: Callable[[], object]) -> float:
    began_s = time.process_time()
    work()
    return time.process_time() - began_s


def pauses(folder: Path) -> None:
    from support.dashboard import WELD, serving
    from support.ledger import DAY, HOUR, MONDAY, feed, frame, site, trucks

    asked = {
        "history.csv?step_s=1": ("GET", f"{WELD}/history.csv?step_s=1", None),
        "cycles.csv": ("GET", f"{WELD}/cycles.csv", None),
        "report.html": ("GET", "/api/v1/report.html", None),
        "rule-trials": ("POST", "/api/v1/bridges/north/rule-trials", {}),
    }
    costs_s: dict[str, list[float]] = {name: [] for name in asked}
    for days in (200, 2000):
        with serving(site(), folder / str(days), MONDAY + HOUR) as served:
            feed(served.ledger, [frame(trucks(600), at) for at in (MONDAY - days * DAY, MONDAY)])
            for name, (method, path, body) in asked.items():
                request = partial(served.http.request, method, path, json=body)
                request().raise_for_status()
                costs_s[name].append(_cpu_s(request))
    print(f"{'Twenty minutes around a pause, CPU s':36}{'200 days':>10}{'2,000':>8}")
    for name, (short_s, long_s) in costs_s.items():
        print(f"{name:36}{short_s:10.2f}{long_s:8.2f}")


def stall(folder: Path) -> None:
    from support.dashboard import WELD, serving
    from support.ledger import DAY, MONDAY, feed, frame, site
    from support.servers import wait_until

    noise = np.random.default_rng(0).normal(0, 60, 720_000)
    with serving(site({"screening": False}), folder, MONDAY + DAY) as served:
        feed(served.ledger, [frame(noise)])
        log, largest_mb = Path(f"{served.ledger.file.path}-wal"), 0.0
        with served.http.stream("GET", f"{WELD}/cycles.csv"):
            connections = served.server.server_state.connections
            wait_until(lambda: any(one.flow.write_paused for one in list(connections)))
            for written_mb in range(1, 2501):
                with served.ledger.writing() as transaction:
                    transaction.store.meta.put("filler", os.urandom(500_000).hex())
                largest_mb = max(largest_mb, log.stat().st_size / 1e6)
                if written_mb in (250, 2500):
                    print(
                        f"{written_mb:,} MB committed beside a stalled cycles.csv: the log "
                        f"reached {largest_mb:.0f} MB. Under 64 MB: {verdict(largest_mb < 64)}"
                    )


def gauges(folder: Path) -> None:
    from support.dashboard import serving
    from support.ledger import HOUR, MONDAY, cut, every, feed, site_of, trucks

    names = [f"g{number}" for number in range(20)]
    site = site_of(
        {name: {"unit": "microstrain", "rate_hz": 100} for name in names},
        {name: {"gauge": name, "curve": "en1993:71"} for name in names},
    )
    strain = np.array([trucks(142, seed) for seed in range(len(names))])
    frames, costs_s = cut(strain, every(100, 14_200), gauges=names), []
    with serving(site, folder, MONDAY + HOUR) as served:
        feed(served.ledger, frames[:120])
        for one in frames[120:]:
            feed(served.ledger, [one])
            costs_s.append(_cpu_s(partial(served.get, "/api/v1/bridges/north/gauges")))
            time.sleep(1)
    mean_ms, usual_ms = 1000 * np.mean(costs_s[1:]), 1000 * np.median(costs_s)
    print(
        f"20 gauges with two minutes of backlog, polled each second: {mean_ms:.0f} ms of CPU a "
        f"request on average, and {usual_ms:.0f} ms for most"
    )


if __name__ == "__main__":
    for part in (files, pauses, stall, gauges):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            with tempfile.TemporaryDirectory() as temporary:
                part(Path(temporary))
