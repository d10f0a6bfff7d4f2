"""Runs of samples, and the raw readings that the ledger keeps beside their ends.

A *run* has no gap. The *overlap* at its end holds the samples that may be judged again, and as many
more for context. With many nulls there are many short runs, so those that only holes part are kept
and handled together, as arrays: nothing here does Python work for each run.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from spanlife.core.frame import GAP_PERIODS
from spanlife.core.times import SECOND_NS
from spanlife.counting.stretches import Floats, Ints
from spanlife.monitor.stress.holes import HOLE_PERIODS
from spanlife.monitor.stress.samples import Samples, same_rate

Mask = NDArray[np.bool_]

PROVISIONAL_SAMPLES = 20
"""This near to a chain's end, screening can miss even a gross fault. No alert rests on them."""
_SMOOTH_STEPS = 10
"""Readings that take so many steps to cover their range hold no spike, rail or jump."""
_REACH_MARGINS = 7
"""A margin is judged again, which may end in a run of four. The rest is their context."""
_TOGETHER_SAMPLES = 2048
_TOGETHER_S = (60, 30, 20, 10, 5, 2, 1)
"""Runs share an overlap within such a part of a minute, so that a recount's window divides none."""


@dataclass(frozen=True, slots=True)
class Overlap:
    samples: Samples
    """There may be holes among them, and a hole has an open end on either side."""
    margin: int
    open_start: bool
    """Whether a gap lies before it, and not settled samples."""
    open_end: bool

    @property
    def first_ns(self) -> int:
        return int(self.samples.times_ns[0])

    @property
    def last_ns(self) -> int:
        return int(self.samples.times_ns[-1])

    @property
    def beside_gap_ns(self) -> int:
        """The time of its first sample that has a gap on one side."""
        return int(self.samples.times_ns[0 if self.open_start else self._bounds()[1] - 1])

    def meets(self, other: "Overlap") -> bool:
        return self.first_ns <= other.last_ns and other.first_ns <= self.last_ns

    def count_runs(self) -> int:
        return len(self._bounds()) - 1

    def runs(self) -> list["Overlap"]:
        return [self._run(start, end) for start, end in pairwise(self._bounds().tolist())]

    def is_smooth_around(self, firsts_ns: Ints, lasts_ns: Ints) -> Mask:
        """For each period: whether the readings in and near it, in its run, can hold no fault."""
        samples = self.samples
        starts, ends = samples.times_ns.searchsorted((firsts_ns, lasts_ns + 1))
        readings = np.array(samples.readings, order="C")
        return np.asarray(_is_smooth(readings, self._bounds(), starts, ends))

    def _run(self, start: int, end: int) -> "Overlap":
        opens = self.open_start or start > 0, self.open_end or end < len(self.samples)
        return Overlap(self.samples.part(slice(start, end)), self.margin, *opens)

    def _bounds(self) -> NDArray[np.intp]:
        times_ns, is_bound = self.samples.times_ns, np.ones(len(self.samples) + 1, np.bool_)
        is_bound[1:-1] = times_ns[1:] - times_ns[:-1] > int(GAP_PERIODS * self.samples.period_ns)
        return is_bound.nonzero()[0]


@njit(cache=True, nogil=True)
def _is_smooth(readings: Floats, bounds: Ints, starts: Ints, ends: Ints) -> Mask:
    is_smooth, run = np.zeros(len(starts), np.bool_), 0
    for at in range(len(starts)):
        while run + 2 < len(bounds) and bounds[run + 1] <= starts[at]:
            run += 1
        start = max(starts[at] - PROVISIONAL_SAMPLES, bounds[run])
        end = min(ends[at] + PROVISIONAL_SAMPLES, bounds[run + 1])
        moves, is_ragged = False, False
        for row in readings:
            low, high, step = row[start], row[start], 0.0
            for index in range(start + 1, end):
                low, high = min(low, row[index]), max(high, row[index])
                step = max(step, abs(row[index] - row[index - 1]))
            moves, is_ragged = moves or step > 0, is_ragged or _SMOOTH_STEPS * step > high - low
        is_smooth[at] = moves and not is_ragged
    return is_smooth


def without_runs(
    overlaps: Iterable[Overlap], is_spent: Callable[[Overlap], bool]
) -> tuple[list[Overlap], list[Overlap]]:
    """The overlaps that have a spent run, and their other runs, which take their place."""
    spent, left = [], []
    for overlap in overlaps:
        runs = overlap.runs()
        if len(kept := [run for run in runs if not is_spent(run)]) < len(runs):
            spent.append(overlap)
            left += kept
    return spent, left


def context(new: Samples, margin: int, load: Callable[[int, int], list[Overlap]]) -> list[Overlap]:
    """The stored overlaps that `stitch` needs. Only a chain that goes on is followed further."""
    hole_ns, wanted = int(HOLE_PERIODS * new.period_ns), _REACH_MARGINS * margin
    start_ns, end_ns = int(new.times_ns[0]), int(new.times_ns[-1])
    found = {one.first_ns: one for one in load(start_ns - hole_ns, end_ns + hole_ns)}
    for way, edge_ns in ((-1, start_ns), (1, end_ns)):
        reached_ns = edge_ns + way * hole_ns
        while beyond := [
            one
            for one in found.values()
            if (one.last_ns > edge_ns if way > 0 else one.first_ns < edge_ns)
            and same_rate(one.samples.period_ns, new.period_ns)
        ]:
            far_ns = max(o.last_ns for o in beyond) if way > 0 else min(o.first_ns for o in beyond)
            has_ended = way * (reached_ns - far_ns) > hole_ns
            has_ended |= not all(one.open_end if way > 0 else one.open_start for one in beyond)
            if has_ended or sum(_count_beyond(one, edge_ns, way) for one in beyond) >= wanted:
                break
            reached_ns = far_ns + way * wanted * new.period_ns
            found |= {one.first_ns: one for one in load(*sorted((far_ns, reached_ns)))}
    return list(found.values())


def _count_beyond(overlap: Overlap, edge_ns: int, way: int) -> int:
    before = int(overlap.samples.times_ns.searchsorted(edge_ns))
    return before if way < 0 else len(overlap.samples) - before


class Runs(NamedTuple):
    """New samples and stored ones in time order. The arrays have an entry for each run."""

    samples: Samples
    starts: Ints
    ends: Ints
    open_start: Mask
    open_end: Mask
    is_new: Mask
    """Whether any of its samples is."""
    goes_on: Mask
    """Only a hole parts it from the run before, so the two are in one chain."""
    is_parted: Mask
    """A stretch that is to stay lies between it and the run before."""

    @classmethod
    def of(cls, new: Samples, old: Sequence[Overlap], taken_ns: Ints) -> "Runs":
        """No run is joined across a time in `taken_ns`."""
        samples = _merged(new, [one.samples for one in old])
        times_ns, count = samples.times_ns, len(samples)
        # Each of these is about the place before a sample, and the one after the last.
        is_bound, closes_before, closes_after, is_parted = np.zeros((4, count + 1), np.bool_)
        is_bound[1:-1] = times_ns[1:] - times_ns[:-1] > int(GAP_PERIODS * new.period_ns)
        is_bound[0] = is_bound[-1] = True
        for one in old:
            if not one.open_start:
                closes_before[times_ns.searchsorted(one.first_ns)] = True
            if not one.open_end:
                closes_after[times_ns.searchsorted(one.last_ns) + 1] = True
        taken_ns = taken_ns[slice(*taken_ns.searchsorted(times_ns[[0, -1]]))]
        places = times_ns.searchsorted(taken_ns)
        is_parted[places[times_ns[places] != taken_ns]] = True
        is_closed = closes_before | closes_after
        bounds = (is_bound | is_closed | is_parted).nonzero()[0]
        starts, ends = bounds[:-1], bounds[1:]
        firsts_ns, lasts_ns = times_ns[starts], times_ns[ends - 1]
        is_new = new.times_ns.searchsorted(firsts_ns) < new.times_ns.searchsorted(lasts_ns, "right")
        goes_on = ~is_closed[starts]
        goes_on[1:] &= firsts_ns[1:] - lasts_ns[:-1] <= int(HOLE_PERIODS * new.period_ns)
        goes_on[0] = False
        opens = ~closes_before[starts], ~closes_after[ends]
        return cls(samples, starts, ends, *opens, is_new, goes_on, is_parted[starts])

    def chains(self) -> Iterator["Runs"]:
        """Those with a new sample."""
        if len(firsts := (~self.goes_on).nonzero()[0].tolist()) == 1:
            yield self
            return
        for first, stop in pairwise([*firsts, len(self.starts)]):
            if self.is_new[first:stop].any():
                starts, ends = self.starts[first:stop], self.ends[first:stop]
                samples = self.samples.part(slice(starts[0], ends[-1]))
                masks = (mask[first:stop] for mask in self[3:])
                yield Runs(samples, starts - starts[0], ends - starts[0], *masks)

    def overlaps(self, margin: int) -> list[Overlap]:
        """What is kept of each: a short run whole, and of a longer one each end that is open."""
        width, times_ns = 2 * margin, self.samples.times_ns
        is_whole = self.open_start & self.open_end & (self.ends - self.starts <= 2 * width)
        kept = np.column_stack((self.open_start, self.open_end & ~is_whole)).ravel().nonzero()[0]
        if not len(kept):
            return []
        run, is_head = kept // 2, kept % 2 == 0
        starts, ends, open_end = self.starts[run], self.ends[run], is_whole[run] | ~is_head
        starts, ends = (
            np.where(is_head, starts, np.maximum(ends - width, starts)),
            np.where(open_end, ends, np.minimum(starts + width, ends)),
        )
        cells = times_ns[np.where(is_head, starts, ends - 1)] // self._cell_ns()
        joins = is_head & self.goes_on[run] & ~self.is_parted[run]
        joins[1:] &= cells[1:] == cells[:-1]
        return [
            Overlap(
                self.samples.part(slice(starts[first], ends[stop - 1])),
                margin,
                bool(is_head[first]),
                bool(open_end[stop - 1]),
            )
            for first, stop in pairwise([*(~joins).nonzero()[0].tolist(), len(kept)])
        ]

    def _cell_ns(self) -> int:
        longest_s = _TOGETHER_SAMPLES * self.samples.period_ns / SECOND_NS
        return SECOND_NS * next((seconds for seconds in _TOGETHER_S if seconds <= longest_s), 1)


def _merged(new: Samples, old: list[Samples]) -> Samples:
    if not old:
        return new
    pieces = sorted([*old, new], key=lambda piece: int(piece.times_ns[0]))
    merged = Samples.join(pieces, new.period_ns)
    if all(one.times_ns[-1] < later.times_ns[0] for one, later in pairwise(pieces)):
        return merged
    return merged.part(np.argsort(merged.times_ns, kind="stable"))
