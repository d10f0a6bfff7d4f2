"""One detail's record as it is stored: hourly blocks, their summaries, and its overlaps.

A large block is stored in *parts* of whole minutes. New samples then read and write only its last
part, the *tail*, however full the hour is. Most blocks are small, and are all tail.
"""

from collections.abc import Iterable, Iterator, Sequence
from heapq import merge
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from spanlife.core.times import HOUR_NS, MINUTE_NS
from spanlife.counting.stretches import Stretches
from spanlife.monitor.record.overlaps import Overlap
from spanlife.monitor.record.summary import Summary
from spanlife.monitor.screening.flags import KIND
from spanlife.store import codec
from spanlife.store.database.base import Database
from spanlife.store.database.dialect import most
from spanlife.store.edge.send_queue import SendQueue
from spanlife.store.errors import StoreDamaged
from spanlife.store.tables import DetailTables

LAST_HOUR = 2**21
LEVEL_HOURS = (1, 24, 24 * 32, 24 * 1024)
"""The hours that a summary spans at each level."""
BEFORE_HEAD, EVERYTHING = -1, -2
"""Two more levels, of one summary each: all but the newest block, and all."""
BEFORE_TAIL = -3
"""The earlier parts of the newest block, at the position of its hour. It may be missing."""
MOST_OVERLAPS = 20_000
"""In runs."""
PART_POINTS = 3000
"""An hour of ordinary traffic has fewer."""

Packed = tuple[int, bytes]
"""A summary's position, with its value as it is stored."""
PackedBlock = tuple[int, list[bytes]]
"""An hour, with its parts as they are stored."""


class Part(NamedTuple):
    start_ns: int
    end_ns: int
    packed: bytes


class Tail(NamedTuple):
    from_ns: int
    """0 if it is the whole block."""
    is_flagged: bool
    """Whether screening found anything in the whole hour."""
    packed: bytes


def unpack_block(parts: Iterable[bytes]) -> Stretches:
    return Stretches.join([codec.unpack_stretches(part) for part in parts])


class Blocks(DetailTables):
    def head_hour(self) -> int | None:
        """The hour of the newest block."""
        return self._head_and_epoch()[0]

    def gauge_epoch(self) -> int:
        """The one that new samples belong to."""
        return self._head_and_epoch()[1]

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
            f"stale_from_ns = {self._db.sql.least}(coalesce(stale_from_ns, ?2), ?2) WHERE key = ?3",
            (head_hour, from_ns, self.key),
        )
        SendQueue(self._db, self.bridge).mark(self.key, samples_ns)

    def note_counted(self, frame_id: int) -> None:
        self._db.run("UPDATE details SET counted_frame = ? WHERE key = ?", (frame_id, self.key))

    def note_policy(self, fingerprint: str) -> None:
        self.drop_summary_before_tail()
        self._db.run("UPDATE details SET basis = ? WHERE key = ?", (fingerprint, self.key))

    def count(self, first_hour: int) -> int:
        query = "SELECT count(*) FROM blocks WHERE detail = ? AND hour >= ?"
        return int(self._db.value(query, (self.key, first_hour)))

    def packed(
        self,
        first_hour: int = 0,
        last_hour: int = LAST_HOUR,
        *,
        only_flagged: bool = False,
        from_ns: int = 0,
    ) -> Iterator[PackedBlock]:
        for hour, tail in self._tails(first_hour, last_hour, only_flagged):
            parts = self._parts(max(hour * HOUR_NS, from_ns), tail.from_ns)
            yield hour, [*(part.packed for part in parts), tail.packed]

    def read(
        self,
        first_hour: int = 0,
        last_hour: int = LAST_HOUR,
        *,
        only_flagged: bool = False,
        from_ns: int = 0,
    ) -> Iterator[tuple[int, Stretches]]:
        """Each hour with its block. `only_flagged` skips those in which screening found nothing.

        Stretches that end before `from_ns` may be left out.
        """
        blocks = self.packed(first_hour, last_hour, only_flagged=only_flagged, from_ns=from_ns)
        return ((hour, unpack_block(parts)) for hour, parts in blocks)

    def tail(self, hour: int) -> Tail | None:
        return next((tail for _, tail in list(self._tails(hour, hour, False))), None)

    def next_hour(self, hour: int, step: int) -> list[int]:
        """The nearest hour with a block, if any: later for a positive step, and else earlier."""
        side = "> ? ORDER BY hour" if step > 0 else "< ? ORDER BY hour DESC"
        query = f"SELECT hour FROM blocks WHERE detail = ? AND hour {side} LIMIT 1"
        return self._db.column(query, (self.key, hour))

    def put(
        self, hour: int, stretches: Stretches, weight_mpa: float, replaced: Tail | None = None
    ) -> int:
        """As the whole block, or in place of its tail. Returns the `from_ns` of the new tail.

        The weight of the detail's first gauge only helps to pack it.
        """
        start_ns = max(replaced.from_ns if replaced else 0, hour * HOUR_NS)
        is_flagged = bool((stretches.flags & KIND).any() or (replaced and replaced.is_flagged))
        parts = []
        for first_ns, end_ns in pairwise([start_ns, *_cuts_ns(stretches)]):
            part, stretches = stretches.split(end_ns)
            parts.append(Part(first_ns, end_ns, codec.pack_stretches(part, weight_mpa)))
        if parts or not replaced:
            self._put_parts(start_ns, (hour + 1) * HOUR_NS, parts)
        from_ns = parts[-1].end_ns if parts else replaced.from_ns if replaced else 0
        tail = Tail(from_ns, is_flagged, codec.pack_stretches(stretches, weight_mpa))
        self._put_tail(hour, tail)
        return from_ns

    def hours_without_block(self) -> list[int]:
        """Those that have a summary all the same. There are none, unless the file was damaged."""
        return self._db.column(
            "SELECT position FROM summaries WHERE detail = ?1 AND level = 0 "
            "EXCEPT SELECT hour FROM blocks WHERE detail = ?1 ORDER BY 1",
            (self.key,),
        )

    def drop_hour(self, hour: int) -> None:
        self._put_parts(hour * HOUR_NS, (hour + 1) * HOUR_NS, [])
        self.drop_summary_before_tail()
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

    def drop_summary_before_tail(self) -> None:
        statement = "DELETE FROM summaries WHERE detail = ? AND level = ?"
        self._db.run(statement, (self.key, BEFORE_TAIL))

    def overlaps(self, start_ns: int, end_ns: int) -> list[Overlap]:
        """Those that reach into this time. No two share a time, so one at most starts earlier."""
        blobs = self._db.column(
            "SELECT fringe FROM fringes WHERE detail = ?1 AND last_ns >= ?2 AND first_ns BETWEEN "
            "coalesce((SELECT max(first_ns) FROM fringes WHERE detail = ?1 AND first_ns <= ?2), ?2)"
            " AND ?3 ORDER BY first_ns",
            (self.key, start_ns, end_ns),
        )
        return [codec.unpack_overlap(blob) for blob in blobs]

    def overlap_hours(self) -> set[int]:
        """Those in which an overlap starts or ends."""
        return {time_ns // HOUR_NS for span_ns in self._overlap_spans_ns() for time_ns in span_ns}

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
            "INSERT INTO fringes VALUES (?, ?, ?, ?, ?)",
            [
                (self.key, one.first_ns, one.last_ns, codec.pack_overlap(one), one.count_runs())
                for one in new
            ],
        )

    def drop_overlaps(self, keep: int = 0) -> None:
        """Drop all but the last written. The samples beside the others are not screened again."""
        self._db.run(
            "DELETE FROM fringes WHERE rowid IN (SELECT id FROM (SELECT rowid AS id, "
            "sum(runs) OVER (ORDER BY rowid DESC) - runs AS newer FROM fringes WHERE detail = ?) "
            "AS counted WHERE newer >= ?)",
            (self.key, keep),
        )

    def _head_and_epoch(self) -> tuple[int | None, int]:
        rows = self._db.rows("SELECT head_hour, era FROM details WHERE key = ?", (self.key,))
        return rows[0] if rows else (None, 0)

    def _overlap_spans_ns(self) -> list[tuple[int, int]]:
        return self._db.rows("SELECT first_ns, last_ns FROM fringes WHERE detail = ?", (self.key,))

    def _tails(
        self, first_hour: int, last_hour: int, only_flagged: bool
    ) -> Iterator[tuple[int, Tail]]:
        rows = self._db.stream(
            "SELECT hour, from_ns, flagged, stretches FROM blocks "
            "WHERE detail = ? AND hour BETWEEN ? AND ? AND flagged >= ? ORDER BY hour",
            (self.key, first_hour, last_hour, only_flagged),
        )
        return ((hour, Tail(*tail)) for hour, *tail in rows)

    def _put_tail(self, hour: int, tail: Tail) -> None:
        self._db.run(
            "INSERT INTO blocks VALUES (?1, ?2, ?4, ?5, ?3) "
            "ON CONFLICT (detail, hour) DO UPDATE SET from_ns = ?3, flagged = ?4, stretches = ?5",
            (self.key, hour, *tail),
        )

    def _parts(self, start_ns: int, end_ns: int) -> list[Part]:
        """Those that hold this time, which lies in one hour and ends where its tail starts."""
        if start_ns >= end_ns:
            return []
        parts = self._parts_reaching(start_ns, end_ns)
        ends_ns = [min(parts[0].start_ns, start_ns) if parts else 0, *(o.end_ns for o in parts)]
        if ends_ns != [*(part.start_ns for part in parts), end_ns]:
            raise StoreDamaged("a part of a block is missing: restore a backup")
        return parts

    def _parts_reaching(self, start_ns: int, end_ns: int) -> list[Part]:
        if not self._may_have_rows("block_parts"):
            return []
        rows = self._db.rows(
            "SELECT start_ns, end_ns, stretches FROM block_parts WHERE detail = ? "
            "AND start_ns >= ? AND start_ns < ? AND end_ns > ? ORDER BY start_ns",
            (self.key, start_ns - start_ns % HOUR_NS, end_ns, start_ns),
        )
        return list(map(Part._make, rows))

    def _put_parts(self, start_ns: int, end_ns: int, parts: Sequence[Part]) -> None:
        """In place of those in this time. One that is as before is not written."""
        stored = self._parts_reaching(start_ns, end_ns)
        if spent := [(self.key, one.start_ns) for one in stored if one not in parts]:
            self._db.run_many("DELETE FROM block_parts WHERE detail = ? AND start_ns = ?", spent)
        if new := [(self.key, *one) for one in parts if one not in stored]:
            self._note_rows("block_parts")
            self._db.run_many("INSERT INTO block_parts VALUES (?, ?, ?, ?)", new)

    def _packed_summaries(self, level: int, start: int, end: int, limit: int) -> list[Packed]:
        return self._db.rows(
            "SELECT position, summary FROM summaries WHERE detail = ? AND level = ? "
            "AND position >= ? AND position < ? ORDER BY position LIMIT ?",
            (self.key, level, start, end, most(limit)),
        )


class ScratchBlocks(Blocks):
    """The stored blocks, with what new samples change kept in memory on top of them."""

    def __init__(self, db: Database, bridge: str, key: int) -> None:
        super().__init__(db, bridge, key)
        self._head_hour = super().head_hour()
        self._blocks: dict[int, Tail] = {}
        self._new_parts: dict[int, list[Part]] = {}
        """All of an hour's, if any has changed."""
        self._has_dropped_before_tail = False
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

    def next_hour(self, hour: int, step: int) -> list[int]:
        changed = [other for other in self._blocks if (other - hour) * step > 0]
        stored = super().next_hour(hour, step)
        while stored and stored[0] in self._dropped:
            stored = super().next_hour(stored[0], step)
        return sorted(changed + stored, reverse=step < 0)[:1]

    def drop_hour(self, hour: int) -> None:
        self.drop_summary_before_tail()
        self._blocks.pop(hour, None)
        self._summaries.get(0, {}).pop(hour, None)
        self._dropped.add(hour)

    def drop_summary_before_tail(self) -> None:
        self._summaries.pop(BEFORE_TAIL, None)
        self._has_dropped_before_tail = True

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

    def _overlap_spans_ns(self) -> list[tuple[int, int]]:
        spans_ns = [o for o in super()._overlap_spans_ns() if o[0] not in self._spent_overlaps_ns]
        return spans_ns + [(one.first_ns, one.last_ns) for one in self._new_overlaps.values()]

    def _tails(
        self, first_hour: int, last_hour: int, only_flagged: bool
    ) -> Iterator[tuple[int, Tail]]:
        stored = super()._tails(first_hour, last_hour, only_flagged)
        changed = sorted(
            (hour, tail)
            for hour, tail in self._blocks.items()
            if first_hour <= hour <= last_hour and tail.is_flagged >= only_flagged
        )
        hidden = {*self._blocks, *self._dropped}
        return iter(merge((row for row in stored if row[0] not in hidden), changed))

    def _put_tail(self, hour: int, tail: Tail) -> None:
        self._blocks[hour] = tail

    def _parts_reaching(self, start_ns: int, end_ns: int) -> list[Part]:
        if (parts := self._new_parts.get(start_ns // HOUR_NS)) is None:
            return super()._parts_reaching(start_ns, end_ns)
        return [one for one in parts if one.end_ns > start_ns and one.start_ns < end_ns]

    def _put_parts(self, start_ns: int, end_ns: int, parts: Sequence[Part]) -> None:
        hour = start_ns // HOUR_NS
        self._new_parts[hour] = [*self._parts_reaching(hour * HOUR_NS, start_ns), *parts]

    def _packed_summaries(self, level: int, start: int, end: int, limit: int) -> list[Packed]:
        dropped = self._dropped if level == 0 else set()
        stored = super()._packed_summaries(level, start, end, limit + len(dropped) * (limit >= 0))
        is_gone = level == BEFORE_TAIL and self._has_dropped_before_tail
        stored = [row for row in stored if row[0] not in dropped and not is_gone]
        changed = {
            at: blob for at, blob in self._summaries.get(level, {}).items() if start <= at < end
        }
        return sorted((dict(stored) | changed).items())[: limit if limit >= 0 else None]


def _cuts_ns(stretches: Stretches) -> list[int]:
    """Where parts end. New samples can change the last minute or so, which stays in the tail."""
    if len(stretches.values) <= PART_POINTS:
        return []
    minutes, before = stretches.first_ns // MINUTE_NS, np.cumsum(stretches.points)
    cuts_ns, reached = [], 0
    for row in np.flatnonzero(minutes[1:] != minutes[:-1]).tolist():
        if before[row] - reached >= PART_POINTS and minutes[row + 1] < minutes[-1] - 1:
            cuts_ns.append(int(minutes[row + 1]) * MINUTE_NS)
            reached = before[row]
    return cuts_ns
