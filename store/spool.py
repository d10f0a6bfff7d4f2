"""Raw frames: the log that a commit appends to, and a bounded memory of recent signals."""

from collections.abc import Iterator, Sequence

from spanlife.core.frame import Frame
from spanlife.store import codec
from spanlife.store.database import Database


def newest_id(db: Database) -> int:
    return int(db.execute("SELECT coalesce(max(id), 0) FROM spool").fetchone()[0])


def append(db: Database, after_id: int, bridge: str, frame: Frame) -> int:
    """Store a frame after the newest one. Returns its id."""
    blob = codec.pack_frame(frame)
    row = (after_id + len(blob), bridge, frame.t0_ns, frame.last_ns, blob)
    db.execute("INSERT INTO spool VALUES (?, ?, ?, ?, ?)", row)
    return row[0]


def backlog(db: Database, bridge: str) -> list[int]:
    """The ids of a bridge's frames that some detail has yet to count."""
    rows = db.execute(
        "SELECT id FROM spool INDEXED BY spool_by_time "
        "WHERE bridge = ?1 AND id >= (SELECT backlog_frame FROM bridges WHERE id = ?1)",
        (bridge,),
    )
    return sorted(row[0] for row in rows)


def set_backlog(db: Database, bridge: str, oldest_id: int | None) -> None:
    db.execute("UPDATE bridges SET backlog_frame = ? WHERE id = ?", (oldest_id, bridge))


def by_id(db: Database, ids: Sequence[int]) -> list[Frame]:
    rows = db.execute(
        "SELECT frame FROM json_each(?) AS wanted CROSS JOIN spool ON spool.id = wanted.value",
        (str(list(ids)),),
    )
    return [codec.unpack_frame(blob) for (blob,) in rows]


def between(db: Database, bridge: str, start_ns: int, end_ns: int) -> list[Frame]:
    """The frames that reach into this time, in order of arrival."""
    query = "SELECT id FROM spool WHERE bridge = ? AND last_ns >= ? AND first_ns < ?"
    return by_id(db, sorted(row[0] for row in db.execute(query, (bridge, start_ns, end_ns))))


def newest_first(db: Database, bridge: str, limit: int) -> Iterator[Frame]:
    query = "SELECT frame FROM spool WHERE bridge = ? ORDER BY last_ns DESC LIMIT ?"
    for (blob,) in db.execute(query, (bridge, limit)):
        yield codec.unpack_frame(blob)


def trim(db: Database, keep_bytes: int) -> None:
    """Drop the oldest counted frames. The newest stays, since the next id follows from it."""
    db.execute(
        "DELETE FROM spool WHERE id < "
        "(SELECT min(?1, coalesce(min(backlog_frame), ?1)) FROM bridges)",
        (newest_id(db) - keep_bytes,),
    )
