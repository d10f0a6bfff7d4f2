"""The archive: its size, whether other tools read it exactly, and the cost of a recount from it.

Run `PYTHONPATH=tests python benchmarks/archive.py [--hours 24] [--profile FILE]`. The readings are
the bridge signal in microstrain, in steps of 0.01. A day needs about 2 GB of disk.
"""

import argparse
import json
import os
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
from signals import RATE_HZ, bridge_signal
from targets import verdict

from spanlife.core.times import rfc3339
from spanlife.ingest.payloads import encode_binary
from spanlife.ledger.archiving import Due
from spanlife.operations.readings import upkeep
from spanlife.service.site_file import load_site
from support.ledger import MINUTE, MONDAY, MPA_PER_MICROSTRAIN, SECOND, cut, every, one_pass
from support.service import SPANLIFE, write_site
from support.ways import ServiceLedger

GAUGES = [f"g{number}" for number in range(20)]
PERIOD_NS, MINUTE_SAMPLES = SECOND // RATE_HZ, 60 * RATE_HZ
NEW_WEIGHT = 1.1
MOST_BYTES, MOST_CPU_S, MOST_MEMORY_MB = 2.0, 60, 500


def site_file(folder: Path, weight: float = 1.0) -> Path:
    tables = (
        f'[bridges.north.gauges.{gauge}]\nunit = "microstrain"\nrate_hz = {RATE_HZ}\n'
        f'[bridges.north.details.{gauge}]\ngauges = {{ {gauge} = {weight} }}\ncurve = "en1993:71"\n'
        for gauge in GAUGES
    )
    return write_site(folder, "".join(tables))


def steps(folder: Path) -> np.ndarray:
    """Hundredths of a microstrain, with a row for each gauge."""
    return np.load(folder / "steps.npy", mmap_mode="r")


def draw(folder: Path, samples: int) -> None:
    drawn = np.lib.format.open_memmap(folder / "steps.npy", "w+", np.int32, (len(GAUGES), samples))
    for row in range(len(GAUGES)):
        drawn[row] = np.rint(100 * bridge_signal(samples, seed=row) / MPA_PER_MICROSTRAIN)
    drawn.flush()


def send_live(folder: Path) -> None:
    """A message a second through the service's commit, and its archiver's turn each minute."""
    sent, now_ns = steps(folder), MONDAY
    with ServiceLedger(load_site(site_file(folder)), folder / "live", lambda: now_ns) as ledger:
        for start in range(0, sent.shape[1], MINUTE_SAMPLES):
            strain = sent[:, start : start + MINUTE_SAMPLES] / 100
            frames = cut(strain, every(RATE_HZ, MINUTE_SAMPLES), now_ns, RATE_HZ, GAUGES)
            now_ns += MINUTE
            ledger.deliver(*(("spanlife/north/strain", encode_binary(one)) for one in frames))
            upkeep.archive(ledger)
        ledger.flush()
        upkeep.archive(ledger, Due.ALL)


def import_one_gauge(folder: Path) -> None:
    import polars as pl

    strain, card = steps(folder)[0] / 100, folder / "card.csv"
    times = np.datetime64(rfc3339(MONDAY).rstrip("Z"), "ms") + np.arange(len(strain)) * 10
    pl.DataFrame({"time": times, GAUGES[0]: strain}).write_csv(card, float_precision=2)
    flags = "--data", folder / "import", "--bridge", "north", "--timezone", "UTC"
    command = [*SPANLIFE, "import", site_file(folder), card, *flags]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    card.unlink()


def by_pyarrow(file: Path, gauges: list[str]) -> tuple[np.ndarray, Iterator[np.ndarray]]:
    import pyarrow.parquet as pq

    table = pq.read_table(file)
    return table["reading time"].cast("int64").to_numpy(), (table[g].to_numpy() for g in gauges)


def by_duckdb(file: Path, gauges: list[str]) -> tuple[np.ndarray, Iterator[np.ndarray]]:
    import duckdb

    query = f'SELECT epoch_ns("reading time") AS ns, {", ".join(gauges)} FROM read_parquet(?)'
    table = duckdb.execute(query, [str(file)]).fetchnumpy()
    return table["ns"], (np.asarray(table[gauge]) for gauge in gauges)


def is_exact(files: list[Path], sent: np.ndarray, read: Callable[..., Any]) -> bool:
    """Every time once, and every reading with the bits that were sent."""
    seen = np.zeros(sent.shape[1], np.int64)
    for file in files:
        times_ns, columns = read(file, GAUGES[: len(sent)])
        at, off_grid = np.divmod(times_ns - MONDAY, PERIOD_NS)
        np.add.at(seen, at, 1)
        pairs = zip(columns, sent, strict=True)
        if off_grid.any() or any(got.tobytes() != (row[at] / 100).tobytes() for got, row in pairs):
            return False
    return bool((seen == 1).all())


def report_files(folder: Path, name: str, gauges: int) -> None:
    files, sent = sorted((folder / name / "archive").rglob("*.parquet")), steps(folder)[:gauges]
    size_bytes = sum(file.stat().st_size for file in files)
    each = size_bytes / sent.size
    print(f"{name.title()}, {gauges} of the gauges: {size_bytes / 1e6:.1f} MB. Files: {len(files)}")
    print(f"  {each:.2f} bytes a sample, under {MOST_BYTES:g}: {verdict(0 < each < MOST_BYTES)}")
    for tool, read in (("pyarrow", by_pyarrow), ("DuckDB", by_duckdb)):
        print(f"  {tool} alone reads it bit for bit: {verdict(is_exact(files, sent, read))}")


def true_damage(folder: Path) -> float:
    return one_pass(steps(folder)[0] / 100 * (NEW_WEIGHT * MPA_PER_MICROSTRAIN))


def recount(folder: Path, hours: float, expected: float, profile: Path | None) -> None:
    program = SPANLIFE
    if profile:
        start, call = SPANLIFE[-1].split("; ")
        program = [*SPANLIFE[:-1], f"import cProfile; {start}; cProfile.run('{call}', '{profile}')"]
    flags = "--data", folder / "live", "--bridge", "north", "--json"
    command = [*program, "recount", site_file(folder, NEW_WEIGHT), *flags]
    began_s = time.perf_counter()
    with (
        tempfile.TemporaryFile("w+") as log,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log) as process,
    ):
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            log.seek(0)
            raise SystemExit(f"The recount failed:\n{log.read()}")
    cpu_s, memory_mb = usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6
    done = json.loads(output)
    in_time = verdict(cpu_s < MOST_CPU_S) if hours == 24 else "judged for 24 h only"
    apart = abs(done["details"][0]["after"]["damage"] / expected - 1)
    changed = sum(one["after"]["damage"] > one["before"]["damage"] for one in done["details"])
    is_whole = changed == len(GAUGES) and not done["not_covered"]
    print(f"Recount with new weights: {time.perf_counter() - began_s:.1f} s by the clock")
    print(f"  {cpu_s:.1f} s of CPU, under {MOST_CPU_S} s: {in_time}")
    print(f"  {memory_mb:.0f} MB, under {MOST_MEMORY_MB} MB: {verdict(memory_mb < MOST_MEMORY_MB)}")
    print(f"  {changed} of {len(GAUGES)} details change, with no time left: {verdict(is_whole)}")
    print(f"  the first differs from one pass by {apart:.0e}: {verdict(apart < 1e-6)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, default=24, help="of readings")
    parser.add_argument("--profile", type=Path, help="for the recount's profile, which slows it")
    options = parser.parse_args()
    print(f"{options.hours} h at {RATE_HZ} Hz", flush=True)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # In a process of its own, since a child's peak memory starts from its parent's.
        with ProcessPoolExecutor(1, get_context("spawn")) as helper:
            helper.submit(draw, folder, 60 * options.hours * MINUTE_SAMPLES).result()
            helper.submit(send_live, folder).result()
            helper.submit(report_files, folder, "live", len(GAUGES)).result()
            helper.submit(import_one_gauge, folder).result()
            helper.submit(report_files, folder, "import", 1).result()
            expected = helper.submit(true_damage, folder).result()
        recount(folder, options.hours, expected, options.profile)


if __name__ == "__main__":
    main()
