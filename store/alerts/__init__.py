"""Alerts, and the passages and surveys behind them."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import msgspec

from spanlife.alerts.kinds import AlertKind
from spanlife.alerts.lifecycle import next_timer_ns
from spanlife.alerts.model import Alert, Subject
from spanlife.alerts.rules.baselines import SURVEY_NS, Baseline
from spanlife.alerts.rules.thresholds import Passage
from spanlife.store import audit
from spanlife.store.database import Database

_ALERT = msgspec.json.Decoder(Alert)
_PASSAGE = msgspec.json.Decoder(Passage)
_SURVEY = msgspec.msgpack.Decoder(Baseline)


def _select(db: Database, where: str, *values: object) -> list[Alert]:
    rows = db.execute(f"SELECT alert FROM alerts WHERE {where}", values)
    return [_ALERT.decode(text) for (text,) in rows]


def put(db: Database, alert: Alert) -> None:
    subject = alert.subject
    db.execute(
        "INSERT INTO alerts VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9) "
        "ON CONFLICT DO UPDATE SET state = ?7, timer_ns = ?8, alert = ?9",
        (
            *(alert.id, subject.bridge, subject.detail, subject.kind, subject.key, alert.episode),
            *(alert.state, next_timer_ns(alert), msgspec.json.encode(alert).decode()),
        ),
    )


def get(db: Database, alert_id: str) -> Alert | None:
    return next(iter(_select(db, "id = ?", alert_id)), None)


def latest(db: Database, subject: Subject) -> Alert | None:
    where = "bridge IS ? AND detail IS ? AND kind = ? AND key = ? ORDER BY episode DESC LIMIT 1"
    found = _select(db, where, subject.bridge, subject.detail, subject.kind, subject.key)
    return found[0] if found else None


def of_kind(db: Database, bridge: str, detail: str, kind: AlertKind) -> list[Alert]:
    """Resolved ones too, oldest first."""
    return _select(
        db, "bridge = ? AND detail = ? AND kind = ? ORDER BY rowid", bridge, detail, kind
    )


def find(
    db: Database,
    bridge: str | None = None,
    detail: str | None = None,
    kind: AlertKind | None = None,
    *,
    resolved: bool = False,
    limit: int = -1,
) -> list[Alert]:
    """Open alerts, and with `resolved` the others too. Newest first. None stands for any."""
    given = {"bridge": bridge, "detail": detail, "kind": kind}
    chosen = {column: value for column, value in given.items() if value is not None}
    tests = ["1" if resolved else "state != 'resolved'", *(f"{column} = ?" for column in chosen)]
    order = "rowid" if resolved else "+rowid"  # The sign keeps SQLite on the index of open ones.
    return _select(
        db, f"{' AND '.join(tests)} ORDER BY {order} DESC LIMIT ?", *chosen.values(), limit
    )


def count_open(db: Database) -> dict[str, int]:
    query = "SELECT kind, count(*) FROM alerts WHERE state != 'resolved' GROUP BY kind"
    return {kind.value: 0 for kind in AlertKind} | dict(db.execute(query))


def resolved_since(db: Database, since_ns: int) -> list[Alert]:
    return _select(db, "json_extract(alert, '$.resolved_ns') > ?", since_ns)


def timers_due(db: Database, now_ns: int) -> list[Alert]:
    return _select(db, "timer_ns <= ? ORDER BY timer_ns", now_ns)


def history(db: Database, alert: Alert) -> list[audit.Entry]:
    """Oldest first."""
    rows = db.execute(
        "SELECT id FROM audit WHERE bridge IS ? AND detail IS ? "
        "AND json_extract(facts, '$.alert') = ? ORDER BY id",
        (alert.subject.bridge, alert.subject.detail, alert.id),
    ).fetchall()
    return [entry for (entry_id,) in rows if (entry := audit.entry(db, entry_id))]


class Overload(NamedTuple):
    row: int
    alert_id: str
    passage: Passage


def overloads(db: Database, detail_key: int, start_ns: int, end_ns: int) -> list[Overload]:
    """Those that end within the time."""
    rows = db.execute(
        "SELECT rowid, alert, passage FROM overloads "
        "WHERE detail = ? AND end_ns BETWEEN ? AND ? ORDER BY end_ns",
        (detail_key, start_ns, end_ns),
    )
    return [Overload(row, alert_id, _PASSAGE.decode(text)) for row, alert_id, text in rows]


def passages_of(db: Database, alert_id: str) -> list[Passage]:
    rows = db.execute("SELECT passage FROM overloads WHERE alert = ? ORDER BY end_ns", (alert_id,))
    return [_PASSAGE.decode(text) for (text,) in rows]


def add_overload(db: Database, detail_key: int, alert_id: str, passage: Passage) -> None:
    row = (detail_key, passage.end_ns, alert_id, msgspec.json.encode(passage).decode())
    db.execute("INSERT INTO overloads VALUES (?, ?, ?, ?)", row)


def remove_overload(db: Database, overload: Overload) -> None:
    db.execute("DELETE FROM overloads WHERE rowid = ?", (overload.row,))


def move_overloads(db: Database, from_id: str, to_id: str) -> None:
    db.execute("UPDATE overloads SET alert = ? WHERE alert = ?", (to_id, from_id))


def surveys(db: Database, detail_key: int, start_ns: int, end_ns: int) -> list[Baseline]:
    rows = db.execute(
        "SELECT survey FROM surveys WHERE detail = ? AND start_ns >= ? AND start_ns < ? "
        "ORDER BY start_ns",
        (detail_key, start_ns, end_ns),
    )
    return [_SURVEY.decode(blob) for (blob,) in rows]


def surveyed(db: Database, detail_keys: Sequence[int], start_ns: int) -> set[int]:
    """The starts, from this one on, at which every one of the details has a survey."""
    rows = db.execute(
        "SELECT start_ns FROM surveys WHERE detail IN (SELECT value FROM json_each(?)) "
        "AND start_ns >= ? GROUP BY start_ns HAVING count(*) = ?",
        (str(list(detail_keys)), start_ns, len(detail_keys)),
    )
    return {start for (start,) in rows}


def put_surveys(db: Database, found: Iterable[tuple[int, Baseline]]) -> None:
    rows = [(key, survey.start_ns, msgspec.msgpack.encode(survey)) for key, survey in found]
    db.executemany("REPLACE INTO surveys VALUES (?, ?, ?)", rows)


def drop_surveys(db: Database, detail_key: int, start_ns: int, end_ns: int) -> None:
    """Those that reach into the time."""
    db.execute(
        "DELETE FROM surveys WHERE detail = ? AND start_ns > ? AND start_ns < ?",
        (detail_key, start_ns - SURVEY_NS, end_ns),
    )
