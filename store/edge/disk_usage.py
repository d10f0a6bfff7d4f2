"""The room that an edge device's ledger takes, and what it can drop to make more."""

from collections.abc import Iterable
from typing import NamedTuple

from spanlife.core.times import HOUR_NS
from spanlife.store.database.dialect import listed
from spanlife.store.edge.send_queue import FRAMES
from spanlife.store.tables import SiteTables

_CONFIRMED = (
    "unsent = 0 AND sequence > 0 AND (unit.bridge, unit.detail, position) NOT IN "
    "(SELECT bridge, detail, position FROM edge_flying)"
)
# The newest hours give screening and the alerts their context. The newest kept frame stays so
# that its row's number is not given out again.
_DROPPABLE = f"""
    SELECT hour, unit.bridge, unit.detail, position, sequence, length(stretches) + (
        SELECT coalesce(sum(length(part.stretches)), 0) FROM block_parts AS part
        WHERE part.detail = key AND start_ns >= hour * {HOUR_NS} AND start_ns < blocks.from_ns
    ) AS size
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


class DiskUsage(SiteTables):
    def used_bytes(self) -> int:
        query = (
            "SELECT (page_count - freelist_count) * page_size "
            "FROM pragma_page_count, pragma_freelist_count, pragma_page_size"
        )
        return int(self._db.value(query))

    def spool_bytes(self) -> int:
        query = "SELECT (SELECT max(id) FROM spool) - (SELECT min(id) FROM spool)"
        return self._db.value(query) or 0

    def droppable_bytes(self) -> int:
        return int(self._db.value(f"SELECT total(size) FROM ({_DROPPABLE})"))

    def droppable(self, limit: int, details: Iterable[int]) -> list[Droppable]:
        """What the centre has confirmed: raw passages first, then these details' oldest hours."""
        rows = self._db.rows(
            f"SELECT * FROM ({_DROPPABLE}) WHERE detail IN (SELECT value FROM json_each(?)) "
            "ORDER BY hour, position LIMIT ?",
            (listed([FRAMES, *details]), limit),
        )
        return [Droppable(*row[1:]) for row in rows]

    def forget(self, unit: Droppable) -> None:
        """A kept frame goes with its unit. A block is for the caller to drop."""
        statement = "DELETE FROM edge_units WHERE bridge = ? AND detail = ? AND position = ?"
        self._db.run(statement, unit[:3])
        statement = "UPDATE edge_bridges SET dropped = max(dropped, ?) WHERE bridge = ?"
        self._db.run(statement, (unit.sequence, unit.bridge))
        if unit.detail == FRAMES:
            self._db.run("DELETE FROM kept_frames WHERE rowid = ?", (unit.position,))
