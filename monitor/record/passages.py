"""Turning points to passages: one truck, one train, or vehicles too close to tell apart.

A point is *loaded* when it stands clear of the unloaded level. Loaded points that follow each other
closely form a passage. The level follows temperature, so drift loads nothing. Only loaded points
have exact times: between passages, the ledger keeps one valley from anywhere in the quiet.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from spanlife.core.times import MINUTE_NS, SECOND_NS
from spanlife.monitor.screening.flags import BREAK, CUT, KIND, FaultKind

Times = NDArray[np.int64]
Stresses = NDArray[np.float64]
Mask = NDArray[np.bool_]
Intervals = Sequence[tuple[int, int]] | Times

QUIET_NS = 8 * SECOND_NS
"""A longer time with no load ends a passage."""
_LEVEL_MINUTES = 9
"""The level is the median of this many minutes, so a train may last for four."""
CONTEXT_NS = (_LEVEL_MINUTES + 6) * MINUTE_NS
"""Load this much before a window, and its passages are those of the whole record."""
_RINGING = 0.15
"""Near a large passage, points under this share of it are its noise and ringing."""
_LONG_NS = 4 * MINUTE_NS


@dataclass(frozen=True, slots=True)
class Passages:
    """Arrays with one entry for each passage, in time order. Index with a mask or positions."""

    start_ns: Times
    peak_ns: Times
    end_ns: Times
    range_mpa: Stresses
    clipped: Mask
    """It ran into the amplifier's rail, so the range is a lower bound."""
    incomplete: Mask
    """A fault, a gap or a level shift fell inside it."""

    def __len__(self) -> int:
        return len(self.peak_ns)

    def __getitem__(self, chosen: Mask | NDArray[np.intp]) -> "Passages":
        return Passages(*(getattr(self, column.name)[chosen] for column in fields(self)))

    def between(self, start_ns: int, end_ns: int) -> "Passages":
        return self[(self.peak_ns >= start_ns) & (self.peak_ns < end_ns)]

    def worst(self, count: int) -> "Passages":
        return self[np.argsort(-self.range_mpa, kind="stable")[:count]]


def find_passages(
    times_ns: Times,
    stress_mpa: Stresses,
    flags: NDArray[np.uint8],
    *,
    gate_mpa: float = 2.0,
    faults: Intervals = (),
    gaps: Intervals = (),
) -> Passages:
    """The passages in one detail's points. `faults` and `gaps` are intervals of time."""
    if not len(times_ns):
        return _none()
    stress = np.asarray(stress_mpa, np.float64)
    faults, gaps = (np.asarray(each, np.int64).reshape(-1, 2) for each in (faults, gaps))
    fresh = _fresh_starts(times_ns, flags, gaps)
    floor_mpa = max(gate_mpa, 1.0)
    level, is_backed = _unloaded_level(times_ns, stress, flags, fresh, floor_mpa)
    load = stress - level
    clipped = (flags & KIND) == FaultKind.CLIPPED
    threshold = np.maximum(floor_mpa, _RINGING * _largest_nearby(times_ns, np.abs(load)))
    loaded = np.flatnonzero((np.abs(load) > threshold) | clipped)
    if not len(loaded):
        return _none()

    # A load that has not come back to the level is still on the bridge, however long it takes.
    pause_ns = np.diff(times_ns[loaded])
    held = (np.diff(loaded) == 1) & (load[loaded[1:]] * load[loaded[:-1]] > 0)
    held &= (pause_ns <= MINUTE_NS + SECOND_NS) & ~fresh[loaded[1:]]
    opens = np.flatnonzero(np.r_[True, (pause_ns > QUIET_NS) & ~held])
    first, last = loaded[opens], loaded[np.r_[opens[1:], len(loaded)] - 1]
    start_ns, end_ns = times_ns[first], times_ns[last]

    passage_of = np.searchsorted(opens, np.arange(len(loaded)), "right")
    peak = loaded[np.lexsort((-np.abs(load[loaded]), passage_of))[opens]]

    low = np.searchsorted(times_ns, start_ns - QUIET_NS // 2)
    high = np.searchsorted(times_ns, end_ns + QUIET_NS // 2, "right")
    # The valley beside a passage belongs to its range, wherever in the quiet it was found.
    linked = np.r_[False, np.diff(times_ns) <= MINUTE_NS + SECOND_NS] & ~fresh
    quiet = np.abs(load) <= floor_mpa
    before, after = np.maximum(first - 1, 0), np.minimum(last + 1, len(stress) - 1)

    def is_valley(at: NDArray[np.intp]) -> Mask:
        # A level that no second vote backs may be a load, and the true valley then seems loaded.
        is_lesser = np.abs(load[at]) < np.abs(load[peak])
        return np.asarray(quiet[at] | (is_lesser & ~is_backed[peak]))

    low = np.minimum(low, first - (is_valley(before) & linked[first]))
    high = np.maximum(high, last + 1 + (is_valley(after) & linked[after] & (after > last)))

    rests = np.r_[0, np.cumsum(quiet)]
    seen_unloaded = rests[high] > rests[low]
    range_mpa = _spread(stress, low, high, np.where(seen_unloaded, stress[peak], level[first]))
    shifts = np.r_[0, np.cumsum(fresh)]
    broken = shifts[high] > shifts[low + 1]
    for index in np.flatnonzero(broken | (end_ns - start_ns > _LONG_NS)):
        # No range spans a level shift, and a very long passage is measured without its drift.
        inside = np.arange(low[index], high[index])
        parts = np.split(inside, np.flatnonzero(fresh[inside][1:]) + 1)
        # Under a load that never rests the level jumps about, which must not widen the range.
        range_mpa[index] = max(
            min(np.ptp(np.r_[load[part], 0.0]), np.ptp(np.r_[stress[part], level[part]]))
            for part in parts
        )

    spoilt = overlaps(start_ns - SECOND_NS, end_ns + SECOND_NS, np.concatenate((faults, gaps)))
    rails = np.r_[0, np.cumsum(clipped)]
    return Passages(
        start_ns, times_ns[peak], end_ns, range_mpa, rails[last + 1] > rails[first], broken | spoilt
    )


def minute_samples(times_ns: Times, flags: NDArray[np.uint8]) -> NDArray[np.intp]:
    """The first sample of each minute. Traffic does not choose them, so most are unloaded."""
    cuts = np.flatnonzero(flags & CUT)
    return cuts[np.flatnonzero(np.diff(times_ns[cuts] // MINUTE_NS, prepend=-1))]


def overlaps(start_ns: Times, end_ns: Times, intervals: Intervals) -> Mask:
    """Whether each span touches any of the intervals."""
    if not len(intervals):
        return np.zeros(len(start_ns), bool)
    starts, ends = np.sort(np.asarray(intervals, np.int64), axis=0).T
    return np.searchsorted(starts, end_ns, "right") > np.searchsorted(ends, start_ns)


def _none() -> Passages:
    times, mask = np.empty(0, np.int64), np.empty(0, bool)
    return Passages(times, times, times, np.empty(0), mask, mask)


def _fresh_starts(times_ns: Times, flags: NDArray[np.uint8], gaps: Times) -> Mask:
    """Points before which the level may have moved unseen."""
    fresh: Mask = (flags & BREAK) != 0
    fresh[0] = True
    starts_ns, ends_ns = gaps[gaps[:, 1] - gaps[:, 0] > QUIET_NS].T
    resumed = np.searchsorted(times_ns, starts_ns + (ends_ns - starts_ns) // 2)
    fresh[resumed[resumed < len(times_ns)]] = True
    return fresh


def _unloaded_level(
    times_ns: Times, stress: Stresses, flags: NDArray[np.uint8], fresh: Mask, floor_mpa: float
) -> tuple[Stresses, Mask]:
    """And where two votes agree on it. It looks only backwards, so live data and imports agree."""
    voting = fresh.copy()
    voting[minute_samples(times_ns, flags)] = True
    voters = np.flatnonzero(voting)
    times, position = times_ns[voters], np.arange(len(voters))
    since_fresh = np.maximum.accumulate(np.where(fresh[voters], position, 0))
    # A shift may fall in mid-passage, so its own sample votes only until there is another.
    since_fresh += (flags[voters[since_fresh]] & BREAK != 0) & (since_fresh < position)
    oldest = np.searchsorted(times, times - _LEVEL_MINUTES * MINUTE_NS + MINUTE_NS // 2)
    oldest = np.maximum.reduce([oldest, since_fresh, position - _LEVEL_MINUTES + 1])
    # With an even number of votes the newest is left out: it may be the load itself.
    middle = (position - oldest) // 2
    column = np.arange(_LEVEL_MINUTES)
    votes = stress[voters[np.minimum(oldest[:, None] + column, len(voters) - 1)]]
    votes[column > 2 * middle[:, None]] = np.inf
    votes.sort(axis=1)
    chosen, voter_of = votes[position, middle], np.cumsum(voting) - 1
    is_backed = (np.abs(votes - chosen[:, None]) <= floor_mpa).sum(axis=1) > 1
    level: Stresses = chosen[voter_of]
    ends = np.r_[voters[1:], len(stress)]
    for vote in np.flatnonzero(flags[voters] & BREAK):
        shift, end = voters[vote], ends[vote]
        if shift and abs(stress[shift - 1] - level[shift - 1]) > floor_mpa:
            level[shift:end] = stress[end - 1]
    return level, is_backed[voter_of]


def _largest_nearby(times_ns: Times, size: Stresses) -> Stresses:
    """For each point, the largest size within 12 to 16 s."""
    slot = times_ns // (QUIET_NS // 2)
    opens = np.r_[True, np.diff(slot) != 0]
    slots, own = slot[opens], np.maximum.reduceat(size, np.flatnonzero(opens))
    largest = own.copy()
    for step in (1, 2, 3):
        near = slots[step:] - slots[:-step] <= 3
        np.maximum(largest[step:], own[:-step] * near, out=largest[step:])
        np.maximum(largest[:-step], own[step:] * near, out=largest[:-step])
    nearby: Stresses = largest[np.cumsum(opens) - 1]
    return nearby


def _spread(
    stress: Stresses, low: NDArray[np.intp], high: NDArray[np.intp], also: Stresses
) -> Stresses:
    """Highest less lowest of each `stress[low:high]` and one more value."""
    bounds, padded = np.column_stack([low, high]).ravel(), np.r_[stress, 0.0]
    top = np.maximum(np.maximum.reduceat(padded, bounds)[::2], also)
    spread: Stresses = top - np.minimum(np.minimum.reduceat(padded, bounds)[::2], also)
    return spread
