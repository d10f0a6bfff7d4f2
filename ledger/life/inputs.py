"""A detail's evidence for its forecast, read from the ledger at a cost that age does not raise.

Finished days come from the table `measured_days`, which the ledger empties from any hour that
changes. Missing days are worked out again, and kept if the transaction is one that writes.
"""

import sqlite3
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from spanlife.core.times import DAY_NS, HOUR_NS
from spanlife.damage.evidence import Evidence
from spanlife.damage.loading import Loading
from spanlife.damage.rate import WINDOW_HOURS, Hours
from spanlife.ledger.record import Book
from spanlife.monitor.record import history, summary
from spanlife.monitor.record.history import History
from spanlife.monitor.record.passages import CONTEXT_NS, find_passages
from spanlife.monitor.record.summary import Spectrum, Summary
from spanlife.store import codec
from spanlife.store.blocks import EVERYTHING

_HOUR = np.dtype([("hour", "<i8"), ("usable_s", "<f8"), ("damage", "<f8")])
_WINDOW_DAYS = WINDOW_HOURS // 24
_FEW_CYCLES = 300_000


def evidence(book: Book, *, before_day: int | None = None, passages: bool = False) -> Evidence:
    """Of the present life, or of its UTC days before one.

    Passages are counted in a record of under 52 weeks: always if the detail scales by them, and
    on request if that is quick.
    """
    whole = before_day is None
    seen = (
        book.rows.summary(EVERYTHING) if whole else book.summary_between(0, 24 * (before_day or 0))
    )
    if not seen.has_samples:
        nothing = np.empty(0)
        return Evidence(_hours(book, b""), Loading(nothing, nothing), 0.0, 0.0, 0, 0)
    first_day, last_day = seen.first_ns // DAY_NS, seen.last_ns // DAY_NS
    hours = _hours(book, _finished_days(book, first_day, last_day) + _last_day(book, seen))
    total, spectrum = summary.total(seen, book.policy)[0], summary.whole_spectrum(seen, book.policy)
    wanted = book.detail.settings.passages_per_year or (
        passages and seen.closed_cycles < _FEW_CYCLES
    )
    short = len(hours.hour) < WINDOW_HOURS
    return Evidence(
        hours.newest(),
        Loading(spectrum.range_mpa, spectrum.counts),
        total.damage,
        total.usable_ns / 1e9,
        seen.start_ns,
        seen.end_ns,
        _passages(book, np.unique(hours.hour // 24).tolist()) if wanted and short else None,
    )


def _hours(book: Book, records: bytes) -> Hours:
    rows = np.frombuffer(records, _HOUR)
    columns = rows["hour"].copy(), rows["usable_s"].copy(), rows["damage"].copy()
    return Hours(*columns, triggered=bool(book.policy.armed))


def _records(past: History) -> NDArray[np.void]:
    held = (past.usable_s > 0) | (past.added_damage > 0)
    rows = np.empty(held.sum(), _HOUR)
    rows["hour"] = past.start_ns[held] // HOUR_NS
    rows["usable_s"], rows["damage"] = past.usable_s[held], past.added_damage[held]
    return rows


def _finished_days(book: Book, first_day: int, end_day: int) -> bytes:
    """Enough days before `end_day` to fill the window, taken a year at a time, newest first."""
    parts: list[bytes] = []
    while end_day > first_day and sum(map(len, parts)) < WINDOW_HOURS * _HOUR.itemsize:
        start_day = max(end_day - _WINDOW_DAYS, first_day)
        query = "SELECT day, hours FROM measured_days WHERE detail = ? AND day >= ? AND day < ?"
        days = dict(book.db.execute(query, (book.detail.key, start_day, end_day)))
        if len(days) < end_day - start_day:
            missing = [day for day in range(start_day, end_day) if day not in days]
            days |= _work_out(book, missing[0], missing[-1] + 1)
        parts.insert(0, b"".join(map(days.__getitem__, range(start_day, end_day))))
        end_day = start_day
    return b"".join(parts)


def _work_out(book: Book, start_day: int, end_day: int) -> dict[int, bytes]:
    rows = _records(book.history(start_day * DAY_NS, end_day * DAY_NS, HOUR_NS))
    cuts = np.searchsorted(rows["hour"], 24 * np.arange(start_day + 1, end_day))
    days = {start_day + n: part.tobytes() for n, part in enumerate(np.split(rows, cuts))}
    _keep(
        book,
        "INSERT OR IGNORE INTO measured_days (detail, day, hours) VALUES (?, ?, ?)",
        [(book.detail.key, day, hours) for day, hours in days.items()],
    )
    return days


def _last_day(book: Book, seen: Summary) -> bytes:
    day, last_hour = seen.last_ns // DAY_NS, seen.last_ns // HOUR_NS
    before = _closing(book, day - 1) if seen.first_ns < day * DAY_NS else Summary()
    parts = book.rows.summaries(0, 24 * day, last_hour + 1)
    edges_ns = HOUR_NS * np.arange(24 * day, last_hour + 2)
    return _records(history.from_summaries(before, parts, edges_ns, None, book.policy)).tobytes()


def _closing(book: Book, day: int) -> Summary:
    where = "WHERE detail = ? AND day = ?"
    key = book.detail.key, day
    row = book.db.execute(f"SELECT closing FROM measured_days {where}", key).fetchone()
    if row and row[0]:
        return codec.unpack_summary(row[0])
    closing = replace(book.summary_between(0, 24 * (day + 1)), spectrum=Spectrum())
    _keep(
        book, f"UPDATE measured_days SET closing = ? {where}", [(codec.pack_summary(closing), *key)]
    )
    return closing


def _passages(book: Book, days: Sequence[int]) -> int:
    key = book.detail.key
    query = "SELECT day, passages FROM measured_days WHERE detail = ? AND passages IS NOT NULL"
    known = dict(book.db.execute(query, (key,)))
    counted = {day: _count_passages(book, day) for day in days if day not in known}
    statement = "UPDATE measured_days SET passages = ? WHERE detail = ? AND day = ?"
    _keep(book, statement, [(count, key, day) for day, count in counted.items()])
    return sum(map((known | counted).__getitem__, days))


def _count_passages(book: Book, day: int) -> int:
    start_ns, end_ns = day * DAY_NS, (day + 1) * DAY_NS
    points = book.points(start_ns - CONTEXT_NS, end_ns + CONTEXT_NS)
    found = find_passages(
        points.times_ns, points.stress_mpa, points.flags, gate_mpa=book.policy.gate_mpa
    )
    return len(found.between(start_ns, end_ns))


def _keep(book: Book, statement: str, rows: Iterable[Sequence[object]]) -> None:
    try:
        book.db.executemany(statement, rows)
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_READONLY:
            raise
