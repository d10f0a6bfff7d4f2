"""What must hold at the end of a chaos run. Each figure is a pair: as found, and as expected."""

import math
import sqlite3
from contextlib import closing

import numpy as np
import pyarrow.parquet as pq

from support.ledger import SECOND


def timed(strain, start_ns):
    """Readings at 100 Hz as their times and their values."""
    return start_ns + np.arange(len(strain)) * (SECOND // 100), strain


def ask(data, query):
    """Rows straight from the file, with no migration and no catching up."""
    with closing(sqlite3.connect(data / "ledger.sqlite", timeout=60)) as db:
        return db.execute(query).fetchall()


def accounts(service, sent):
    """`sent` has each gauge's times and values, without repeats."""
    found = {}
    for gauge in service.get("/api/v1/bridges/north/gauges")["gauges"]:
        name, counts = gauge["id"], dict(gauge["readings"])
        found[f"{name}: received"] = counts.pop("received"), sum(counts.values())
        found[f"{name}: kept"] = counts["kept"], len(sent[name][0])
        found[f"{name}: conflicting or set aside"] = counts["conflicting"] + counts["set_aside"], 0
    return found


def archive(data, sent, *, frames_overlap=False):
    """By pyarrow alone, once the service has stopped.

    A frame that overlaps another in part is archived whole. A time may then come once a frame.
    """
    folder = data / "archive"
    files = {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}
    index = dict(ask(data, "SELECT name, state FROM archive_files"))
    kept = {name for name, state in index.items() if state == "kept"}
    found = {
        "files that are not in the index": (len(files - kept), 0),
        "files of the index that are missing or unfinished": (len(index) - len(files & kept), 0),
    }
    tables = [pq.read_table(folder / name) for name in files if name.endswith(".parquet")]
    for gauge, (times_ns, values) in sent.items():
        own = [t.filter(t[gauge].is_valid()) for t in tables if gauge in t.column_names]
        read_ns, arrivals = (_column(own, name) for name in ("reading time", "frame arrival"))
        at = np.searchsorted(times_ns, read_ns).clip(0, len(times_ns) - 1)
        is_sent = (times_ns[at] == read_ns) & (values[at] == _column(own, gauge, "float64"))
        distinct = len(np.unique(arrivals * len(times_ns) + at if frames_overlap else at))
        found[f"{gauge}: readings in the archive"] = len(np.unique(at[is_sent])), len(times_ns)
        found[f"{gauge}: archived twice"] = len(at) - distinct, 0
        found[f"{gauge}: archived but never sent"] = np.count_nonzero(~is_sent), 0
    return found


def wrong(found):
    """Prints every figure, and returns the names of those that differ."""
    for name, (got, wanted) in found.items():
        print(f"{name}: {got:.10g}, expected {wanted:.10g}")
    return [name for name, (got, wanted) in found.items() if not math.isclose(got, wanted)]


def _column(tables, name, kind="int64"):
    parts = (table[name].cast(kind).to_numpy() for table in tables)
    return np.concatenate([np.empty(0, kind), *parts])
