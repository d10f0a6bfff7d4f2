"""The rules' timetable, and what each duty remembers from one run to the next."""

from typing import Any, NamedTuple

import msgspec

from spanlife.store.database import Database, get_meta, set_meta


class Duty(NamedTuple):
    duty: str
    bridge: str = ""
    name: str = ""


_THIS = "duty = ?1 AND bridge = ?2 AND name = ?3"


def schedule(db: Database, duty: Duty, due_ns: int) -> None:
    """Make it due by this time at the latest."""
    db.execute(
        "INSERT INTO duties VALUES (?1, ?2, ?3, ?4, NULL) "
        "ON CONFLICT DO UPDATE SET due_ns = ?4 WHERE due_ns > ?4",
        (*duty, due_ns),
    )


def finish(db: Database, duty: Duty, next_ns: int | None) -> None:
    if next_ns is None:
        db.execute(f"DELETE FROM duties WHERE {_THIS}", duty)
    else:
        db.execute(f"UPDATE duties SET due_ns = ?4 WHERE {_THIS}", (*duty, next_ns))


def due(db: Database, now_ns: int, limit: int = -1) -> list[Duty]:
    query = "SELECT duty, bridge, name FROM duties WHERE due_ns <= ? ORDER BY due_ns LIMIT ?"
    return [Duty(*row) for row in db.execute(query, (now_ns, limit))]


def recall(db: Database, duty: Duty) -> Any:
    row = db.execute(f"SELECT memory FROM duties WHERE {_THIS}", duty).fetchone()
    return msgspec.json.decode(row[0]) if row and row[0] else None


def remember(db: Database, duty: Duty, memory: Any) -> None:
    db.execute(
        "INSERT INTO duties VALUES (?1, ?2, ?3, 0, ?4) ON CONFLICT DO UPDATE SET memory = ?4",
        (*duty, msgspec.json.encode(memory).decode()),
    )


def newly_audited(db: Database) -> list[tuple[str, str]]:
    """Details that were corrected, inspected or had an alert closed since the last call."""
    seen_id = get_meta(db, "watched_audit_id") or 0
    rows = db.execute("SELECT id, bridge, detail, action FROM audit WHERE id > ?", (seen_id,))
    entries = rows.fetchall()
    if entries:
        set_meta(db, "watched_audit_id", entries[-1][0])
    return [
        (bridge, detail)
        for _, bridge, detail, action in entries
        if detail and (action == "alert-resolved" or not action.startswith("alert-"))
    ]


def first_on_connection(db: Database) -> bool:
    """True once for each time the ledger is opened. The mark lies in SQLite's temporary store."""
    (marked,) = db.execute("PRAGMA temp.user_version").fetchone()
    if not marked:
        db.execute("PRAGMA temp.user_version = 1")
    return not marked
