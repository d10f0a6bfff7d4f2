"""A private copy of a period of a detail's blocks, for a reader that may take long.

While a snapshot is open, the ledger's write-ahead log cannot start again and grows with every
commit. Packed blocks are small and quick to copy, so such a reader copies them and lets go.
"""

import marshal
from collections.abc import Iterator
from typing import Any

from spanlife.store.blocks import BEFORE_HEAD, EVERYTHING, LAST_HOUR, LEVEL_HOURS, Blocks, Packed
from spanlife.store.database.sqlite import Sqlite

_TABLES = (
    "CREATE TABLE blocks (hour INTEGER PRIMARY KEY, block BLOB)",
    "CREATE TABLE summaries (level INTEGER, position INTEGER, summary BLOB)",
    "CREATE INDEX summaries_in_order ON summaries (level, position)",
)


class CopiedBlocks(Blocks):
    """Within its hours, it reads as the source did. Close it to give back its temporary file."""

    def __init__(self, source: Blocks, first_hour: int, last_hour: int, *, points: bool) -> None:
        """Without `points` it holds only summaries."""
        self._copy = Sqlite.temporary()
        super().__init__(self._copy, source.bridge, source.key)
        self._head_hour = source.head_hour()
        try:
            with self._copy.transaction():
                for statement in _TABLES:
                    self._db.run(statement)
                blocks = source.packed(first_hour, last_hour) if points else ()
                rows = ((hour, marshal.dumps(block)) for hour, block in blocks)
                self._db.run_many("INSERT INTO blocks VALUES (?, ?)", rows)
                summaries = _summaries_for(source, first_hour, last_hour)
                self._db.run_many("INSERT INTO summaries VALUES (?, ?, ?)", summaries)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._copy.close()

    def head_hour(self) -> int | None:
        return self._head_hour

    def packed(self, first_hour: int = 0, last_hour: int = LAST_HOUR, **_: object) -> Iterator[Any]:
        """Always whole, and in the form in which the source gave them."""
        query = "SELECT * FROM blocks WHERE hour BETWEEN ? AND ? ORDER BY hour"
        rows = self._db.stream(query, (first_hour, last_hour))
        return ((hour, marshal.loads(block)) for hour, block in rows)

    def next_hour(self, hour: int, step: int) -> list[int]:
        side = "> ? ORDER BY position" if step > 0 else "< ? ORDER BY position DESC"
        query = f"SELECT position FROM summaries WHERE level = 0 AND position {side} LIMIT 1"
        return self._db.column(query, (hour,))

    def _packed_summaries(self, level: int, start: int, end: int, limit: int) -> list[Packed]:
        return self._db.rows(
            "SELECT position, summary FROM summaries "
            "WHERE level = ? AND position >= ? AND position < ? ORDER BY position LIMIT ?",
            (level, start, end, limit),
        )


def _summaries_for(
    source: Blocks, first_hour: int, last_hour: int
) -> Iterator[tuple[int, int, bytes]]:
    """Those of the hours, those that sum up the time before them, and the next hour's."""
    first_hour = min(first_hour, source.head_hour() or 0)
    wanted = [(EVERYTHING, 0, 1, 1), (BEFORE_HEAD, 0, 1, 1), (0, last_hour + 1, LAST_HOUR, 1)]
    for level, hours in enumerate(LEVEL_HOURS):
        above = (*LEVEL_HOURS, LAST_HOUR)[level + 1]
        wanted.append((level, first_hour // above * above // hours, last_hour // hours + 1, -1))
    for level, start, end, limit in wanted:
        for position, summary in source._packed_summaries(level, start, end, limit):
            yield level, position, summary
