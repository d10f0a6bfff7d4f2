"""`spanlife assess` on large CSV files as a whole process, beside pandas followed by pyLife.

Usage: python benchmarks/assess.py [MEGABYTES]
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from targets import verdict

GAUGES = 4
ROWS_AT_ONCE = 500_000
MPA_PER_MICROSTRAIN = 0.21
MUST_REACH, AIM, MOST_MEMORY_MB, MOST_GROWTH = 2.0, 5.0, 500, 12.0

# The peer skips the time column and screens nothing, which favours it.
PEER = """
import json, sys
import numpy as np, pandas as pd
from pylife.stress.rainflow import FourPointDetector, LoopValueRecorder

table = pd.read_csv(sys.argv[1], usecols=lambda name: name.startswith("SG"), dtype=np.float64)
knee = 71 * (2 / 5) ** (1 / 3)
cutoff = knee * (5 / 100) ** (1 / 5)

def damage(ranges):
    ranges = ranges[ranges >= cutoff] / knee
    return float(np.where(ranges >= 1, ranges**3, ranges**5).sum() / 5e6)

channels = []
for name in table:
    detector = FourPointDetector(recorder=LoopValueRecorder())
    detector.process(table[name].to_numpy() * 0.21)
    closed = np.abs(detector.recorder.values_from - detector.recorder.values_to)
    channels.append({"damage": damage(closed) + damage(np.abs(np.diff(detector.residuals))) / 2})
print(json.dumps({"channels": channels}))
"""


class Run(NamedTuple):
    cpu_s: float
    wall_s: float
    memory_mb: float
    damages: list[float]


def write_record(path: Path, megabytes: float, stamped: bool) -> None:
    """Four gauges at 100 Hz, in microstrain with three decimals."""
    import numpy as np
    import polars as pl
    from signals import RATE_HZ, bridge_signal

    first = 0
    with path.open("wb") as stream:
        while stream.tell() < megabytes * 1e6:
            rows = np.arange(first, first + min(ROWS_AT_ONCE, int(megabytes * 1000)))
            stamps = np.datetime64("2026-05-01", "ms") + rows * (1000 // RATE_HZ)
            columns = {"time": stamps if stamped else rows / RATE_HZ}
            for gauge in range(GAUGES):
                stress_mpa = bridge_signal(len(rows), seed=first + gauge)
                # Pieces fade in and out, or their joints would be screened as level shifts.
                stress_mpa *= np.minimum(np.minimum(rows - rows[0], rows[-1] - rows) / 500, 1)
                columns[f"SG{gauge + 1} (um/m)"] = stress_mpa / MPA_PER_MICROSTRAIN
            pl.DataFrame(columns).write_csv(stream, include_header=not first, float_precision=3)
            first += len(rows)


def measure(command: list[str], **environment: str) -> Run:
    began_s = time.perf_counter()
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=os.environ | environment
    ) as process:
        assert process.stdout is not None
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"failed: {command}")
    damages = [channel["damage"] for channel in json.loads(output)["channels"]]
    cpu_s = usage.ru_utime + usage.ru_stime
    return Run(cpu_s, time.perf_counter() - began_s, usage.ru_maxrss / 1000, damages)


def ours(path: Path, *flags: str) -> Run:
    program = str(Path(sys.executable).with_name("spanlife"))
    return measure([program, "assess", str(path), "--curve", "en1993:71", "--json", *flags])


def peer(path: Path) -> Run:
    """The better of the stock allocator and one that keeps its memory."""
    command = [sys.executable, "-c", PEER, str(path)]
    return min(
        measure(command),
        measure(command, MALLOC_MMAP_MAX_="0", MALLOC_TRIM_THRESHOLD_="8000000000"),
    )


def compare(path: Path, megabytes: float, times: str) -> None:
    runs = {}
    for size in (megabytes / 10, megabytes):
        # In a process of its own, since a child's peak memory starts from its parent's.
        subprocess.run([sys.executable, __file__, str(size), str(path), times], check=True)
        if not runs:
            ours(path)  # fills the caches
            measure([sys.executable, "-c", PEER, str(path)])
        runs[f"spanlife, {path.stat().st_size / 1e6:.0f} MB"] = min(ours(path), ours(path))
    small, large = runs.values()
    other = runs["pandas, then pyLife"] = peer(path)
    print(f"\n{'Times as ' + times:28}{'CPU, s':>8}{'Wall, s':>9}{'Memory, MB':>12}")
    for name, run in runs.items():
        print(f"{name:28}{run.cpu_s:8.2f}{run.wall_s:9.2f}{run.memory_mb:12.0f}")
    ratio, growth = other.cpu_s / large.cpu_s, large.cpu_s / small.cpu_s
    apart = max(abs(a / b - 1) for a, b in zip(large.damages, other.damages, strict=True))
    print(f"{ratio:.1f}x in CPU time, {other.wall_s / large.wall_s:.1f}x by the clock")
    print(f"  at least {MUST_REACH:g}x: {verdict(ratio >= MUST_REACH)}")
    print(f"  aim of {AIM:g}x: {verdict(ratio >= AIM)}")
    print(f"  under {MOST_MEMORY_MB} MB: {verdict(large.memory_mb < MOST_MEMORY_MB)}")
    print(f"  ten times the size takes {growth:.1f}x: {verdict(growth <= MOST_GROWTH)}")
    print(f"  damages differ by {apart:.0e}: {verdict(apart < 1e-9)}")


def main() -> None:
    megabytes = float(sys.argv[1]) if len(sys.argv) > 1 else 1000
    if len(sys.argv) > 2:
        write_record(Path(sys.argv[2]), megabytes, stamped=sys.argv[3] == "dates")
        return
    with tempfile.TemporaryDirectory() as folder:
        # Both sides start from compiled bytecode, as they do once installed.
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        os.environ["PYTHONPYCACHEPREFIX"] = folder
        for times in ("seconds", "dates"):
            compare(Path(folder) / "record.csv", megabytes, times)


if __name__ == "__main__":
    main()
