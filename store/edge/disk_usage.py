"""The room that an edge device's ledger takes, and what it can drop to make more."""

from collections.abc import Iterable
from typing import NamedTuple

from spanlife.store.database import PAGE_BYTES, Database
from spanlife.store.edge.send_queue import FRAMES

_CONFIRMED = (
    "unsent = 0 AND sequence > 0 AND (unit.bridge, unit.detail, position) NOT IN "
    "(SELECT bridge, detail, position FROM edge_flying)"
)
# The newest hours give screening and the alerts their context. The newest kept frame stays so
# that its row's number is not given out again.
_DROPPABLE = f"""
    SELECT hour, unit.bridge, unit.detail, position, sequence, length(stretches) AS size
    FROM edge_units AS unit JOIN details ON key = unit.detail
    JOIN blocks ON blocks.detail = key AND hour = position
    WHERE {_CONFIRMED} AND hour < head_hour - 1
    UNION ALL
    SELECT 0, unit.bridge, unit.detail, position, sequence, length(frame)
    FROM edge_units AS unit JOIN kept_frames ON kept_frames.rowid = position
    WHERE {_CONFIRMED} AND unit.detail = {FRAMES}
    AND position < (SELECT max(rowid) FROM kept_frames)
"""


class Droppable(NamedTuple):
    bridge: str
    detail: int
    position: int
    sequence: int
    size_bytes: int


def used_bytes(db: Database) -> int:
    (pages,) = db.execute(
        "SELECT page_count - freelist_count FROM pragma_page_count, pragma_freelist_count"
    ).fetchone()
    return int(pages) * PAGE_BYTES


def spool_bytes(db: Database) -> int:
    query = "SELECT (SELECT max(id) FROM spool) - (SELECT min(id) FROM spool)"
    return db.execute(query).fetchone()[0] or 0


def droppable_bytes(db: Database) -> int:
    return int(db.execute(f"SELECT total(size) FROM ({_DROPPABLE})").fetchone()[0])


def droppable(db: Database, limit: int, details: Iterable[int]) -> list[Droppable]:
    """What the centre has confirmed: raw passages first, then these details' oldest hours."""
    rows = db.execute(
        f"SELECT * FROM ({_DROPPABLE}) WHERE detail IN (SELECT value FROM json_each(?)) "
        "ORDER BY hour, position LIMIT ?",
        (str([FRAMES, *details]), limit),
    )
    return [Droppable(*row[1:]) for row in rows]


def forget(db: Database, unit: Droppable) -> None:
    """A kept frame goes with its unit. A block is for the caller to drop."""
    db.execute("DELETE FROM edge_units WHERE bridge = ? AND detail = ? AND position = ?", unit[:3])
    db.execute(
        "UPDATE edge_bridges SET dropped = max(dropped, ?) WHERE bridge = ?",
        (unit.sequence, unit.bridge),
    )
    if unit.detail == FRAMES:
        db.execute("DELETE FROM kept_frames WHERE rowid = ?", (unit.position,))
