"""A detail's record as the rules see it: without the samples that a neighbour could yet condemn."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from spanlife.alerts.rules.thresholds import Passage
from spanlife.core.times import DAY_NS, MINUTE_NS
from spanlife.counting.stretches import FLAGS, Stretches
from spanlife.ledger.record import Book
from spanlife.monitor.record import summary
from spanlife.monitor.record.passages import CONTEXT_NS, QUIET_NS, Passages, find_passages
from spanlife.monitor.record.policy import END_OF_TIME_NS, Points, Selection
from spanlife.monitor.record.stitching import PROVISIONAL_SAMPLES
from spanlife.monitor.screening.flags import KIND, PROVISIONAL, REMOVED, FaultKind
from spanlife.store.blocks import HOUR_NS, LAST_HOUR, DetailRows
from spanlife.store.edge import devices

AFTER_NS = 5 * MINUTE_NS
"""Read this far past a window, so that its last passage is whole."""
_HOURS_SETTLED = 24
_SMOOTH_STEPS = 10
"""Readings that take so many steps to cover their range hold no spike, rail or jump."""


def settled(stretches: Stretches, until_ns: int = END_OF_TIME_NS) -> Stretches:
    table = stretches.table.copy()
    table[(stretches.flags & PROVISIONAL != 0) & (stretches.last_ns < until_ns), FLAGS] |= REMOVED
    return Stretches(table, stretches.times_ns, stretches.values)


def without_smooth_provisionals(
    rows: DetailRows, stretches: Stretches, *, filtered: bool
) -> Stretches:
    """Provisional stretches are taken as settled where their raw readings run smoothly.

    Otherwise one missing sample beside a passage's peak would hide the peak for good.
    """
    doubted = np.flatnonzero(stretches.flags & PROVISIONAL)
    if filtered or not len(doubted):
        return stretches
    table = stretches.table.copy()
    for index in doubted:
        first_ns, last_ns = int(stretches.first_ns[index]), int(stretches.last_ns[index])
        for overlap in rows.overlaps(first_ns, first_ns):
            start, end = overlap.samples.times_ns.searchsorted([first_ns, last_ns + 1])
            around = slice(max(start - PROVISIONAL_SAMPLES, 0), end + PROVISIONAL_SAMPLES)
            readings = overlap.samples.readings[:, around]
            steps = np.abs(np.diff(readings)).max(axis=1, initial=0.0)
            if steps.any() and (_SMOOTH_STEPS * steps <= np.ptp(readings, axis=1)).all():
                table[index, FLAGS] &= ~PROVISIONAL
    return Stretches(table, stretches.times_ns, stretches.values)


def settled_total(book: Book, until_ns: int = END_OF_TIME_NS) -> summary.Total:
    """What was measured, less the part of provisional samples before `until_ns`."""
    hours = {
        hour
        for overlap in book.rows.overlaps(0, END_OF_TIME_NS)
        for hour in (overlap.first_ns // HOUR_NS, overlap.last_ns // HOUR_NS)
    } | devices.provisional_hours(book.db, book.detail.key)
    if len(hours) > _HOURS_SETTLED:
        # A false sample that matters gives its hour one of the largest ranges.
        hours = set(sorted(hours, key=lambda hour: _swing(book, hour))[-_HOURS_SETTLED:])
    parts, reached = [], 0
    for hour in sorted(hours):
        for _, block in book.rows.blocks(hour, hour):
            parts.append(book.summary_between(reached, hour))
            parts.append(summary.summarise(settled(block, until_ns), book.policy))
            reached = hour + 1
    parts.append(book.summary_between(reached, LAST_HOUR))
    return summary.total(summary.join(parts, book.policy), book.policy)[0]


def _swing(book: Book, hour: int) -> float:
    return summary.total(book.rows.summary(0, hour), book.policy)[0].max_range_mpa


@dataclass(frozen=True, slots=True)
class Window:
    """A time in the record, with enough around it to find its passages."""

    book: Book
    start_ns: int
    end_ns: int
    stretches: Stretches

    @classmethod
    def read(cls, book: Book, start_ns: int, end_ns: int, before_ns: int = CONTEXT_NS) -> "Window":
        return cls(book, start_ns, end_ns, book.stretches(start_ns - before_ns, end_ns + AFTER_NS))

    def has(self, kind: FaultKind) -> bool:
        return bool((self.stretches.flags & KIND == kind).any())

    def may_hold(self, range_mpa: float) -> bool:
        """A quick test that spares most windows the search for passages."""
        values = self.stretches.values
        return len(values) > 0 and bool(np.ptp(values) * self.book.policy.scale > range_mpa)

    def measured_at(self, time_ns: int) -> bool:
        selection = self.book.policy.select(self.stretches)
        return bool(selection.stretches.where(selection.usable).covers(np.array([time_ns]))[0])

    def points(self) -> Points:
        return self._selection().points()

    def passages(self) -> Passages:
        """Also those of the surrounding time, which may be cut short."""
        selection = self._selection()
        points, usable = selection.points(), selection.stretches.where(selection.usable)
        broken = ~usable.touches_next() if len(usable) else np.empty(0, bool)
        gaps = np.column_stack([usable.last_ns[:-1][broken], usable.first_ns[1:][broken]])
        return find_passages(
            points.times_ns,
            points.stress_mpa,
            points.flags,
            gate_mpa=self.book.policy.gate_mpa,
            gaps=gaps.tolist(),
        )

    def _selection(self) -> Selection:
        book = self.book
        stretches = without_smooth_provisionals(
            book.rows, self.stretches, filtered=book.detail.formula.filtered
        )
        return book.policy.select(settled(stretches))

    def reaches(self, passage: Passage) -> bool:
        return passage.end_ns >= self.start_ns and passage.start_ns < self.end_ns

    def listed(self, passages: Passages) -> list[Passage]:
        """Pieces that gaps have torn from one passage are joined again."""
        last_ns = int(self.stretches.last_ns.max(initial=0))
        columns = (passages.start_ns, passages.peak_ns, passages.end_ns, passages.range_mpa)
        flags = (passages.clipped, passages.incomplete, passages.end_ns > last_ns - QUIET_NS // 4)
        joined: list[Passage] = []
        for row in zip(*(column.tolist() for column in (*columns, *flags)), strict=True):
            piece = Passage(*row)
            if joined and joined[-1].is_torn_from(piece):
                piece = joined.pop().joined(piece)
            joined.append(piece)
        return joined


def windows(
    book: Book, start_ns: int, end_ns: int, before_ns: int = CONTEXT_NS
) -> Iterator[Window]:
    """A day at a time, which bounds the memory."""
    for from_ns in range(start_ns, end_ns, DAY_NS):
        yield Window.read(book, from_ns, min(from_ns + DAY_NS, end_ns), before_ns)
