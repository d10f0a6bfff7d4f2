"""One detail's rows: its hourly blocks, their summaries and its fringes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from spanlife.core.times import HOUR_NS as HOUR_NS
from spanlife.counting.stretches import Stretches
from spanlife.monitor.record.stitching import Overlap
from spanlife.monitor.record.summary import Summary
from spanlife.monitor.screening.flags import KIND
from spanlife.store import codec
from spanlife.store.database import Database

LAST_HOUR = 2**21
LEVEL_HOURS = (1, 24, 24 * 32, 24 * 1024)
BEFORE_HEAD, EVERYTHING = -1, -2
MOST_OVERLAPS = 20_000


@dataclass(frozen=True, slots=True)
class DetailRows:
    db: Database
    key: int

    def state(self) -> tuple[int | None, int]:
        """The hour of the newest block, and the era that new samples belong to."""
        query = "SELECT head_hour, era FROM details WHERE key = ?"
        head_hour, gauge_epoch = self.db.execute(query, (self.key,)).fetchone()
        return head_hour, gauge_epoch

    def mark_changed(self, head_hour: int | None, from_ns: int) -> None:
        self.db.execute(
            "UPDATE details SET head_hour = ?1, revision = revision + 1, "
            "stale_from_ns = min(coalesce(stale_from_ns, ?2), ?2) WHERE key = ?3",
            (head_hour, from_ns, self.key),
        )

    def mark_counted(self, frame_id: int) -> None:
        self.db.execute("UPDATE details SET counted_frame = ? WHERE key = ?", (frame_id, self.key))

    def packed_blocks(
        self, first_hour: int = 0, last_hour: int = LAST_HOUR, *, only_flagged: bool = False
    ) -> Iterator[tuple[int, bytes]]:
        return self.db.execute(
            "SELECT hour, stretches FROM blocks "
            "WHERE detail = ? AND hour BETWEEN ? AND ? AND flagged >= ? ORDER BY hour",
            (self.key, first_hour, last_hour, only_flagged),
        )

    def blocks(
        self, first_hour: int = 0, last_hour: int = LAST_HOUR, *, only_flagged: bool = False
    ) -> Iterator[tuple[int, Stretches]]:
        for hour, blob in self.packed_blocks(first_hour, last_hour, only_flagged=only_flagged):
            yield hour, codec.unpack_stretches(blob)

    def next_hour(self, hour: int, step: int) -> list[int]:
        """The nearest hour with a block, if any: later for a positive step, and else earlier."""
        side = "> ? ORDER BY hour" if step > 0 else "< ? ORDER BY hour DESC"
        query = f"SELECT hour FROM blocks WHERE detail = ? AND hour {side} LIMIT 1"
        return [found for (found,) in self.db.execute(query, (self.key, hour))]

    def put_block(self, hour: int, stretches: Stretches) -> None:
        flagged = bool((stretches.flags & KIND).any())
        self.db.execute(
            "INSERT INTO blocks VALUES (?1, ?2, ?3, ?4) "
            "ON CONFLICT DO UPDATE SET flagged = ?3, stretches = ?4",
            (self.key, hour, flagged, codec.pack_stretches(stretches)),
        )

    def hours_without_block(self) -> list[int]:
        """Those that have a summary all the same. None, unless the file was damaged."""
        rows = self.db.execute(
            "SELECT position FROM summaries WHERE detail = ?1 AND level = 0 "
            "EXCEPT SELECT hour FROM blocks WHERE detail = ?1",
            (self.key,),
        )
        return [hour for (hour,) in rows]

    def drop_hour(self, hour: int) -> None:
        self.db.execute("DELETE FROM blocks WHERE detail = ? AND hour = ?", (self.key, hour))
        self.db.execute(
            "DELETE FROM summaries WHERE detail = ? AND level = 0 AND position = ?",
            (self.key, hour),
        )
        self.replace_overlaps(self.overlaps(hour * HOUR_NS, (hour + 1) * HOUR_NS - 1), [])

    def summaries(self, level: int, start: int, end: int, limit: int = -1) -> list[Summary]:
        """Those of a level at positions from `start` up to, but without, `end`."""
        rows = self.db.execute(
            "SELECT summary FROM summaries WHERE detail = ? AND level = ? "
            "AND position >= ? AND position < ? ORDER BY position LIMIT ?",
            (self.key, level, start, end, limit),
        )
        return [codec.unpack_summary(blob) for (blob,) in rows]

    def summary(self, level: int, position: int = 0) -> Summary:
        found = self.summaries(level, position, position + 1)
        return found[0] if found else Summary()

    def put_summary(self, level: int, position: int, summary: Summary) -> None:
        self.put_packed_summaries(level, [(position, codec.pack_summary(summary))])

    def put_packed_summaries(self, level: int, packed: Sequence[tuple[int, bytes]]) -> None:
        self.db.executemany(
            "INSERT INTO summaries VALUES (?1, ?2, ?3, ?4) ON CONFLICT DO UPDATE SET summary = ?4",
            [(self.key, level, position, blob) for position, blob in packed],
        )

    def overlaps(self, start_ns: int, end_ns: int) -> list[Overlap]:
        """Those that reach into this time. Fringes never overlap, so one at most starts earlier."""
        rows = self.db.execute(
            "SELECT fringe FROM fringes WHERE detail = ?1 AND last_ns >= ?2 AND first_ns BETWEEN "
            "coalesce((SELECT max(first_ns) FROM fringes WHERE detail = ?1 AND first_ns <= ?2), ?2)"
            " AND ?3",
            (self.key, start_ns, end_ns),
        )
        return [codec.unpack_overlap(blob) for (blob,) in rows]

    def replace_overlaps(self, spent: Sequence[Overlap], new: Sequence[Overlap]) -> None:
        self.db.executemany(
            "DELETE FROM fringes WHERE detail = ? AND first_ns = ?",
            [(self.key, overlap.first_ns) for overlap in spent],
        )
        self.db.executemany(
            "INSERT INTO fringes VALUES (?, ?, ?, ?)",
            [(self.key, new.first_ns, new.last_ns, codec.pack_overlap(new)) for new in new],
        )

    def drop_overlaps(self, keep: int = 0) -> None:
        """Let the stretches beside all but the last written fringes stand as they are."""
        self.db.execute(
            "DELETE FROM fringes WHERE rowid IN "
            "(SELECT rowid FROM fringes WHERE detail = ? ORDER BY rowid DESC LIMIT -1 OFFSET ?)",
            (self.key, keep),
        )


def count_blocks(db: Database, key: int | None = None, first_hour: int = 0) -> int:
    """Of one detail, or of all."""
    if key is None:
        return int(db.execute("SELECT count(*) FROM blocks").fetchone()[0])
    query = "SELECT count(*) FROM blocks WHERE detail = ? AND hour >= ?"
    return int(db.execute(query, (key, first_hour)).fetchone()[0])
