"""Small sites and frames, and an independent one-pass damage to compare the ledger with."""

import sqlite3
from contextlib import closing

import numpy as np
import rainflow

from spanlife.core.frame import Frame
from spanlife.ingest.payloads import encode_binary
from spanlife.ledger.intake import vet
from spanlife.ledger.site import Archive, Site, Storage
from spanlife.operations.verify import disagreements
from support.numbers import about
from support.ways import AnyLedger

SECOND = 10**9
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
MONDAY = 1_767_571_200 * SECOND
"""2026-01-05T00:00:00Z."""
MPA_PER_MICROSTRAIN = 0.21


def site(gauge=None, **detail):
    """Bridge `north` with gauge `g1` and detail `weld` on en1993:71."""
    gauges = {"g1": {"unit": "microstrain", "rate_hz": 100} | (gauge or {})}
    return site_of(gauges, {"weld": {"gauge": "g1", "curve": "en1993:71"} | detail})


def site_of(gauges, details, **tables):
    return Site.model_validate(
        {"bridges": {"north": {"gauges": gauges, "details": details}}} | tables
    )


def forgetful(the_site):
    """With no archive and no room in the spool, so that raw readings go once they are counted."""
    return the_site.model_copy(
        update={"storage": Storage(spool_mb=0), "archive": Archive(max_gb=0)}
    )


def frame(values, start_ns=MONDAY, rate_hz=100.0, gauges=("g1",)):
    return Frame(tuple(gauges), np.atleast_2d(np.array(values, float)), start_ns, rate_hz)


def cut(values, bounds, start_ns=MONDAY, rate_hz=100.0, gauges=("g1",)):
    """A frame for each (start, end) in samples."""
    values = np.atleast_2d(values)
    return [
        frame(values[:, start:end], start_ns + round(start * 1e9 / rate_hz), rate_hz, gauges)
        for start, end in bounds
        if end > start
    ]


def every(step, length):
    return [(start, min(start + step, length)) for start in range(0, length, step)]


def feed(ledger, frames, bridge="north"):
    """One commit a frame, as live data. The service's ledger takes each as a message."""
    for one in frames:
        if getattr(ledger, "as_service", False):
            before = set_aside(ledger)
            ledger.deliver((f"spanlife/{bridge}/strain", encode_binary(one)))
            assert set_aside(ledger) == before
            continue
        with ledger.writing() as transaction:
            opened = transaction.bridge(bridge)
            usable, problem = vet(one, opened.state, opened.now_ns)
            assert problem is None
            opened.add_frames(usable)
            opened.flush(opened.details_due())


def set_aside(ledger):
    with ledger.reading() as store:
        return store.rejected.listing()


def sql(ledger, query):
    """Rows straight from the file, for what no store would tell."""
    if ledger.file.is_cluster:
        return ledger.file.sql(query)
    with closing(sqlite3.connect(ledger.file.path)) as db, db:
        return db.execute(query).fetchall()


def snapshot_is_open(path):
    """After a commit, the write-ahead log can be emptied only if no reader is behind."""
    with closing(sqlite3.connect(path, timeout=0, isolation_level=None)) as db:
        db.execute("PRAGMA synchronous = OFF")
        db.execute(f"PRAGMA user_version = {db.execute('PRAGMA user_version').fetchone()[0]}")
        return bool(db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0])


def dump(ledger):
    if ledger.file.is_cluster:
        return ledger.file.dump()
    with closing(sqlite3.connect(ledger.file.path)) as db:
        return list(db.iterdump())


def stored(ledger):
    """The total and the faults, which a reader must see the same before a flush and after it."""
    with ledger.record("north", "weld") as record:
        read = record.total(), record.faults()
    ledger.flush()
    with ledger.record("north", "weld") as record:
        assert disagreements(record) == []
        assert (record.total(), record.faults()) == read
    return read


def counted(folder, frames, the_site=None):
    """The total and the faults, after checking that the running totals agreed with the blocks."""
    with AnyLedger(the_site or site(), folder) as ledger:
        feed(ledger, frames)
        with ledger.writing() as transaction:
            state = transaction.bridge("north").state
        running = state.running_totals.snapshot().total(state.positions["weld"])
        total, faults = stored(ledger)
    assert running.damage == about(total.damage, rel=1e-9)
    assert (running.samples, running.last_ns) == (total.samples, total.last_ns)
    assert running.coverage == about(total.coverage, abs=1e-6)
    return total, faults


def trucks(seconds, seed=0, rate_hz=100, height=(150, 400)):
    """Microstrain: a smooth hump every 10 s on a noisy baseline."""
    random = np.random.default_rng(seed)
    strain = random.normal(-700, 0.6, int(seconds * rate_hz))
    hump = np.hanning(2 * rate_hz)
    for start in range(4 * rate_hz, len(strain) - 4 * rate_hz, 10 * rate_hz):
        strain[start : start + len(hump)] += random.uniform(*height) * hump
    return strain


def one_pass(stress_mpa, strength_mpa=71.0, gate_mpa=2.0):
    """Miner's sum by the `rainflow` package and EN 1993-1-9's formulas."""
    knee_mpa = strength_mpa * (2 / 5) ** (1 / 3)
    cutoff_mpa = knee_mpa * (5 / 100) ** (1 / 5)
    stress_mpa = np.asarray(stress_mpa)
    return sum(
        count * (range_mpa / knee_mpa) ** (3 if range_mpa >= knee_mpa else 5) / 5e6
        for range_mpa, count in rainflow.count_cycles(stress_mpa[np.isfinite(stress_mpa)].tolist())
        if range_mpa >= max(cutoff_mpa, gate_mpa)
    )
