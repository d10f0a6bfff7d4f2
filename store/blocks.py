"""One detail's record as it is stored: hourly blocks, their summaries, and its overlaps."""

from collections.abc import Iterable, Iterator, Sequence
from heapq import merge

from spanlife.counting.stretches import Stretches
from spanlife.monitor.record.stitching import Overlap
from spanlife.monitor.record.summary import Summary
from spanlife.monitor.screening.flags import KIND
from spanlife.store import codec
from spanlife.store.database import Database
from spanlife.store.edge.send_queue import SendQueue
from spanlife.store.tables import DetailTables

LAST_HOUR = 2**21
LEVEL_HOURS = (1, 24, 24 * 32, 24 * 1024)
"""The hours that a summary spans at each level."""
BEFORE_HEAD, EVERYTHING = -1, -2
"""Two more levels, of one summary each: all but the newest block, and all."""
MOST_OVERLAPS = 20_000

Packed = tuple[int, bytes]
"""An hour or a summary's position, with its value as it is stored."""


class Blocks(DetailTables):
    def head_hour(self) -> int | None:
        """The hour of the newest block."""
        hour: int | None = self._db.value(
            "SELECT head_hour FROM details WHERE key = ?", (self.key,)
        )
        return hour

    def gauge_epoch(self) -> int:
        """The one that new samples belong to."""
        return int(self._db.value("SELECT era FROM details WHERE key = ?", (self.key,)) or 0)

    def first_unsaved_day(self) -> int:
        """Up to this day, what is worked out from the stored blocks holds for these."""
        return LAST_HOUR

    def unsaved_hours(self) -> set[int]:
        """Those in which these differ from the stored blocks."""
        return set()

    def note_change(
        self, head_hour: int | None, from_ns: int, samples_ns: Iterable[tuple[int, int]] = ()
    ) -> None:
        """Mark it for InfluxDB. An edge device also queues the periods whose samples changed."""
        self._db.run(
            "UPDATE details SET head_hour = ?1, revision = revision + 1, "
            "stale_from_ns = min(coalesce(stale_from_ns, ?2), ?2) WHERE key = ?3",
            (head_hour, from_ns, self.key),
        )
        SendQueue(self._db, self.bridge).mark(self.key, samples_ns)

    def note_counted(self, frame_id: int) -> None:
        self._db.run("UPDATE details SET counted_frame = ? WHERE key = ?", (frame_id, self.key))

    def note_policy(self, fingerprint: str) -> None:
        self._db.run("UPDATE details SET basis = ? WHERE key = ?", (fingerprint, self.key))

    def count(self, first_hour: int) -> int:
        query = "SELECT count(*) FROM blocks WHERE detail = ? AND hour >= ?"
        return int(self._db.value(query, (self.key, first_hour)))

    def packed(
        self, first_hour: int = 0, last_hour: int = LAST_HOUR, *, only_flagged: bool = False
    ) -> Iterator[Packed]:
        return self._db.stream(
            "SELECT hour, stretches FROM blocks "
            "WHERE detail = ? AND hour BETWEEN ? AND ? AND flagged >= ? ORDER BY hour",
            (self.key, first_hour, last_hour, only_flagged),
        )

    def read(
        self, first_hour: int = 0, last_hour: int = LAST_HOUR, *, only_flagged: bool = False
    ) -> Iterator[tuple[int, Stretches]]:
        """Each hour with its block. `only_flagged` skips those in which screening found nothing."""
        for hour, blob in self.packed(first_hour, last_hour, only_flagged=only_flagged):
            yield hour, codec.unpack_stretches(blob)

    def next_hour(self, hour: int, step: int) -> list[int]:
        """The nearest hour with a block, if any: later for a positive step, and else earlier."""
        side = "> ? ORDER BY hour" if step > 0 else "< ? ORDER BY hour DESC"
        query = f"SELECT hour FROM blocks WHERE detail = ? AND hour {side} LIMIT 1"
        return self._db.column(query, (self.key, hour))

    def put(self, hour: int, stretches: Stretches) -> None:
        self._db.run(
            "INSERT INTO blocks VALUES (?1, ?2, ?3, ?4) "
            "ON CONFLICT (detail, hour) DO UPDATE SET flagged = ?3, stretches = ?4",
            (self.key, hour, _is_flagged(stretches), codec.pack_stretches(stretches)),
        )

    def hours_without_block(self) -> list[int]:
        """Those that have a summary all the same. There are none, unless the file was damaged."""
        return self._db.column(
            "SELECT position FROM summaries WHERE detail = ?1 AND level = 0 "
            "EXCEPT SELECT hour FROM blocks WHERE detail = ?1",
            (self.key,),
        )

    def drop_hour(self, hour: int) -> None:
        self._db.run("DELETE FROM blocks WHERE detail = ? AND hour = ?", (self.key, hour))
        statement = "DELETE FROM summaries WHERE detail = ? AND level = 0 AND position = ?"
        self._db.run(statement, (self.key, hour))

    def summaries(self, level: int, start: int, end: int, limit: int = -1) -> list[Summary]:
        """Those of a level at positions from `start` up to, but without, `end`."""
        rows = self._packed_summaries(level, start, end, limit)
        return [codec.unpack_summary(blob) for _, blob in rows]

    def summary(self, level: int, position: int = 0) -> Summary:
        found = self.summaries(level, position, position + 1)
        return found[0] if found else Summary()

    def put_summary(self, level: int, position: int, summary: Summary) -> None:
        self.put_packed_summaries(level, [(position, codec.pack_summary(summary))])

    def put_packed_summaries(self, level: int, packed: Sequence[Packed]) -> None:
        self._db.run_many(
            "INSERT INTO summaries VALUES (?1, ?2, ?3, ?4) "
            "ON CONFLICT (detail, level, position) DO UPDATE SET summary = ?4",
            [(self.key, level, position, blob) for position, blob in packed],
        )

    def overlaps(self, start_ns: int, end_ns: int) -> list[Overlap]:
        """Those that reach into this time. No two share a time, so one at most starts earlier."""
        blobs = self._db.column(
            "SELECT fringe FROM fringes WHERE detail = ?1 AND last_ns >= ?2 AND first_ns BETWEEN "
            "coalesce((SELECT max(first_ns) FROM fringes WHERE detail = ?1 AND first_ns <= ?2), ?2)"
            " AND ?3",
            (self.key, start_ns, end_ns),
        )
        return [codec.unpack_overlap(blob) for blob in blobs]

    def overlap_before(self, time_ns: int) -> Overlap | None:
        """The last that starts before this time."""
        query = (
            "SELECT fringe FROM fringes WHERE detail = ? AND first_ns < ? ORDER BY first_ns DESC"
        )
        blob = self._db.value(f"{query} LIMIT 1", (self.key, time_ns))
        return codec.unpack_overlap(blob) if blob else None

    def replace_overlaps(self, spent: Sequence[Overlap], new: Sequence[Overlap]) -> None:
        self._db.run_many(
            "DELETE FROM fringes WHERE detail = ? AND first_ns = ?",
            [(self.key, overlap.first_ns) for overlap in spent],
        )
        self._db.run_many(
            "INSERT INTO fringes VALUES (?, ?, ?, ?)",
            [(self.key, one.first_ns, one.last_ns, codec.pack_overlap(one)) for one in new],
        )

    def drop_overlaps(self, keep: int = 0) -> None:
        """Drop all but the last written. The samples beside the others are not screened again."""
        self._db.run(
            "DELETE FROM fringes WHERE rowid IN "
            "(SELECT rowid FROM fringes WHERE detail = ? ORDER BY rowid DESC LIMIT -1 OFFSET ?)",
            (self.key, keep),
        )

    def _packed_summaries(self, level: int, start: int, end: int, limit: int) -> list[Packed]:
        return self._db.rows(
            "SELECT position, summary FROM summaries WHERE detail = ? AND level = ? "
            "AND position >= ? AND position < ? ORDER BY position LIMIT ?",
            (self.key, level, start, end, limit),
        )


class ScratchBlocks(Blocks):
    """The stored blocks, with what new samples change kept in memory on top of them."""

    def __init__(self, db: Database, bridge: str, key: int) -> None:
        super().__init__(db, bridge, key)
        self._head_hour = super().head_hour()
        self._blocks: dict[int, tuple[bool, bytes]] = {}
        self._summaries: dict[int, dict[int, bytes]] = {}
        self._dropped: set[int] = set()
        self._new_overlaps: dict[int, Overlap] = {}
        self._spent_overlaps_ns: set[int] = set()

    def head_hour(self) -> int | None:
        return self._head_hour

    def unsaved_hours(self) -> set[int]:
        return {*self._blocks, *self._dropped}

    def first_unsaved_day(self) -> int:
        """A changed hour also alters the pause before it, as the cache's triggers know."""
        if not (hours := self.unsaved_hours()):
            return LAST_HOUR
        return min(self.next_hour(min(hours), -1), default=0) // 24

    def note_change(
        self, head_hour: int | None, from_ns: int, samples_ns: Iterable[tuple[int, int]] = ()
    ) -> None:
        self._head_hour = head_hour

    def packed(
        self, first_hour: int = 0, last_hour: int = LAST_HOUR, *, only_flagged: bool = False
    ) -> Iterator[Packed]:
        stored = super().packed(first_hour, last_hour, only_flagged=only_flagged)
        changed = sorted(
            (hour, blob)
            for hour, (flagged, blob) in self._blocks.items()
            if first_hour <= hour <= last_hour and flagged >= only_flagged
        )
        hidden = {*self._blocks, *self._dropped}
        return iter(merge((row for row in stored if row[0] not in hidden), changed))

    def next_hour(self, hour: int, step: int) -> list[int]:
        changed = [other for other in self._blocks if (other - hour) * step > 0]
        stored = super().next_hour(hour, step)
        while stored and stored[0] in self._dropped:
            stored = super().next_hour(stored[0], step)
        return sorted(changed + stored, reverse=step < 0)[:1]

    def drop_hour(self, hour: int) -> None:
        self._blocks.pop(hour, None)
        self._summaries.get(0, {}).pop(hour, None)
        self._dropped.add(hour)

    def put(self, hour: int, stretches: Stretches) -> None:
        self._blocks[hour] = _is_flagged(stretches), codec.pack_stretches(stretches)

    def put_packed_summaries(self, level: int, packed: Sequence[Packed]) -> None:
        self._summaries.setdefault(level, {}).update(packed)

    def overlaps(self, start_ns: int, end_ns: int) -> list[Overlap]:
        stored = super().overlaps(start_ns, end_ns)
        found = [one for one in stored if one.first_ns not in self._spent_overlaps_ns]
        new = self._new_overlaps.values()
        found += [one for one in new if one.last_ns >= start_ns and one.first_ns <= end_ns]
        return sorted(found, key=lambda overlap: overlap.first_ns)

    def replace_overlaps(self, spent: Sequence[Overlap], new: Sequence[Overlap]) -> None:
        for overlap in spent:
            self._spent_overlaps_ns.add(overlap.first_ns)
            self._new_overlaps.pop(overlap.first_ns, None)
        self._new_overlaps |= {overlap.first_ns: overlap for overlap in new}

    def drop_overlaps(self, keep: int = 0) -> None:
        """Nothing is stored, so there is no room to save."""

    def _packed_summaries(self, level: int, start: int, end: int, limit: int) -> list[Packed]:
        dropped = self._dropped if level == 0 else set()
        stored = super()._packed_summaries(level, start, end, limit + len(dropped) * (limit >= 0))
        stored = [row for row in stored if row[0] not in dropped]
        changed = {
            at: blob for at, blob in self._summaries.get(level, {}).items() if start <= at < end
        }
        return sorted((dict(stored) | changed).items())[: limit if limit >= 0 else None]


def _is_flagged(stretches: Stretches) -> bool:
    return bool((stretches.flags & KIND).any())
