"""A detail's record as the rules see it.

Screening judges a sample by its neighbours. One within 20 samples of a gap, or of the newest
sample, is *provisional*: its verdict may change when adjacent data arrives. The damage includes
such samples, but an alert must not rest on one, so the rules read the record without them.
Screening looks across a hole of a few samples, which therefore makes none provisional.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spanlife.alerts.rules.thresholds import Passage
from spanlife.core.times import DAY_NS, MINUTE_NS, SECOND_NS
from spanlife.counting.stretches import Stretches
from spanlife.ledger.record import DetailRecord
from spanlife.monitor.record import summary
from spanlife.monitor.record.passages import CONTEXT_NS, QUIET_NS, Passages, find_passages
from spanlife.monitor.record.policy import END_OF_TIME_NS, Points, Selection
from spanlife.monitor.record.stitching import removing
from spanlife.monitor.screening.flags import KIND, PROVISIONAL, FaultKind
from spanlife.monitor.stress.holes import HOLE_PERIODS
from spanlife.store.blocks import LAST_HOUR, Blocks

AFTER_NS = 5 * MINUTE_NS
"""Read this far past a window, so that its last passage is whole."""
SWAYED_NS = 10 * MINUTE_NS
"""New samples can change the unloaded level, and so the passages, for this long after them."""
_HOURS_SETTLED = 24


def settled(stretches: Stretches, until_ns: int = END_OF_TIME_NS) -> Stretches:
    is_provisional = stretches.flags & PROVISIONAL != 0
    return removing(stretches, is_provisional & (stretches.last_ns < until_ns))


def without_smooth_provisionals(
    blocks: Blocks, stretches: Stretches, *, filtered: bool
) -> Stretches:
    """Clear the provisional flag where the raw readings run too smoothly to hold a fault.

    Otherwise a gap beside a passage's peak would hide the peak for good.
    """
    doubted = np.flatnonzero(stretches.flags & PROVISIONAL)
    if filtered or not len(doubted):
        return stretches
    flags, done = stretches.flags.copy(), 0
    firsts_ns, lasts_ns = stretches.first_ns[doubted], stretches.last_ns[doubted]
    while done < len(doubted):
        stop, first_ns = done + 1, int(firsts_ns[done])
        for overlap in blocks.overlaps(first_ns, first_ns):
            stop = int(firsts_ns.searchsorted(overlap.last_ns, "right"))
            is_smooth = overlap.is_smooth_around(firsts_ns[done:stop], lasts_ns[done:stop])
            flags[doubted[done:stop][is_smooth]] &= ~PROVISIONAL
        done = stop
    return stretches.with_flags(flags)


def settled_total(record: DetailRecord, until_ns: int = END_OF_TIME_NS) -> summary.Total:
    """The measured figures without the provisional samples before `until_ns`."""
    hours = record.blocks.overlap_hours() | record.store.uplinked.provisional_hours()
    if len(hours) > _HOURS_SETTLED:
        # A false sample that matters gives its hour one of the largest ranges.
        hours = set(sorted(hours, key=lambda hour: _swing(record, hour))[-_HOURS_SETTLED:])
    parts, reached = [], 0
    for hour in sorted(hours):
        for _, block in record.blocks.read(hour, hour):
            parts.append(record.summary_between(reached, hour))
            parts.append(summary.summarise(settled(block, until_ns), record.policy))
            reached = hour + 1
    parts.append(record.summary_between(reached, LAST_HOUR))
    return summary.total(summary.join(parts, record.policy), record.policy)[0]


def _swing(record: DetailRecord, hour: int) -> float:
    return summary.total(record.blocks.summary(0, hour), record.policy)[0].max_range_mpa


@dataclass(frozen=True)
class Window:
    """A time in the record, with enough around it to find its passages."""

    record: DetailRecord
    start_ns: int
    end_ns: int
    stretches: Stretches

    @classmethod
    def read(
        cls, record: DetailRecord, start_ns: int, end_ns: int, before_ns: int = CONTEXT_NS
    ) -> "Window":
        return cls(
            record, start_ns, end_ns, record.stretches(start_ns - before_ns, end_ns + AFTER_NS)
        )

    def holds(self, time_ns: int) -> bool:
        return self.start_ns <= time_ns < self.end_ns

    def has(self, kind: FaultKind) -> bool:
        return bool((self.stretches.flags & KIND == kind.value).any())

    def may_hold(self, range_mpa: float) -> bool:
        """A quick test that spares most windows the search for passages."""
        values = self.stretches.values
        return len(values) > 0 and bool(np.ptp(values) * self.record.policy.scale > range_mpa)

    def measured_at(self, time_ns: int) -> bool:
        selection = self.record.policy.select(self.stretches)
        return bool(selection.stretches.where(selection.usable).covers(np.array([time_ns]))[0])

    def points(self) -> Points:
        return self._selection.points()

    def passages(self) -> Passages:
        """Also those of the surrounding time, which may be cut short."""
        return self._passages

    @cached_property
    def _passages(self) -> Passages:
        selection = self._selection
        points, usable = selection.points(), selection.stretches.where(selection.usable)
        broken = ~usable.touches_next() if len(usable) else np.empty(0, bool)
        gaps = np.column_stack([usable.last_ns[:-1][broken], usable.first_ns[1:][broken]])
        return find_passages(
            points.times_ns,
            points.stress_mpa,
            points.flags,
            gate_mpa=self.record.policy.gate_mpa,
            gaps=gaps,
        )

    @cached_property
    def _selection(self) -> Selection:
        record = self.record
        stretches = without_smooth_provisionals(
            record.blocks, self.stretches, filtered=record.detail.formula.filtered
        )
        return record.policy.select(settled(stretches))

    def reaches(self, passage: Passage) -> bool:
        return passage.end_ns >= self.start_ns and passage.start_ns < self.end_ns

    def listed(self, passages: Passages) -> list[Passage]:
        """Pieces that gaps have torn from one passage are joined again. A hole tears none."""
        last_ns = int(self.stretches.last_ns.max(initial=0))
        columns = (passages.start_ns, passages.peak_ns, passages.end_ns, passages.range_mpa)
        flags = (passages.clipped, passages.incomplete, passages.end_ns > last_ns - QUIET_NS // 4)
        joined: list[Passage] = []
        for row in zip(*(column.tolist() for column in (*columns, *flags)), strict=True):
            piece = Passage(*row)
            if joined and joined[-1].is_torn_from(piece) and self._is_broken(joined[-1], piece):
                piece = joined.pop().joined(piece)
            joined.append(piece)
        return joined

    def _is_broken(self, earlier: Passage, later: Passage) -> bool:
        """Whether more than a hole lies between these two passages."""
        selection = self._selection
        usable = selection.stretches.where(selection.usable)
        steps_ns = usable.first_ns[1:] - usable.last_ns[:-1]
        breaks = steps_ns > HOLE_PERIODS * usable.period_ns[1:]
        breaks |= np.diff(np.cumsum(selection.shifted)[selection.usable]) > 0
        breaks &= usable.first_ns[1:] >= earlier.end_ns - SECOND_NS
        return bool((breaks & (usable.last_ns[:-1] <= later.start_ns + SECOND_NS)).any())


def windows(
    record: DetailRecord, start_ns: int, end_ns: int, before_ns: int = CONTEXT_NS
) -> Iterator[Window]:
    """A day at a time, which bounds the memory."""
    for from_ns in range(start_ns, end_ns, DAY_NS):
        yield Window.read(record, from_ns, min(from_ns + DAY_NS, end_ns), before_ns)
