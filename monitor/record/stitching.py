"""Join new samples to what is already counted, so that order and cutting change nothing.

A sample's stress and screening depend on `margin` neighbours on each side. Samples nearer than
that to a gap are counted, but are *unsettled*: they may change when adjacent data arrives. The
ledger keeps an *overlap* of raw readings there: the unsettled samples, and as many again for
context. When a neighbour arrives, the overlap is screened again with it, and its unsettled
stretches are replaced.

    ...settled | context | unsettled |  new samples  | unsettled | context | settled...
               `------ overlap ------'               `------ overlap ------'
                         `----------------- replaced ------------'

A hole of a few samples ends a run and its overlap like any gap, so that late data can fill it. But
screening looks across it: runs that only holes part form a *chain*, and are screened in one go.
New samples therefore also unsettle the runs of their chain that lie within the margin.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from numba import njit
from numpy.typing import NDArray

from spanlife.core.frame import SAME_RATE
from spanlife.counting.stretches import FLAGS, PERIOD, Ints, Stretches
from spanlife.monitor.record import holds
from spanlife.monitor.record.overlaps import PROVISIONAL_SAMPLES, Overlap, Runs
from spanlife.monitor.screening.flags import BREAK, HELD, KIND, PROVISIONAL, REMOVED, FaultKind
from spanlife.monitor.stress import holes
from spanlife.monitor.stress.formula import GAUGE_MASK, StressFormula
from spanlife.monitor.stress.samples import Samples, same_rate

UNSETTLED = 0x100
EPOCH_SHIFT = 16
"""A stretch's flags above this bit count the changes of gauges or weights before it."""
NEVER_MERGED = BREAK | UNSETTLED
_IS_HELD = np.isin(np.arange(KIND + 1), HELD)


@dataclass(slots=True)
class StitchResult:
    """Stretches to put in place of any in their time, and the overlaps to drop and to save."""

    stretches: list[Stretches] = field(default_factory=list)
    spent: list[Overlap] = field(default_factory=list)
    overlaps: list[Overlap] = field(default_factory=list)


def stitch(
    new: Samples,
    nearby: Sequence[Overlap],
    formula: StressFormula,
    gauge_epoch: int,
    gate: float,
    taken_ns: Ints,
) -> StitchResult:
    """No sample in `new` is covered yet. No run is joined across a time in `taken_ns`."""
    margin = formula.margin(new.period_ns)
    old = [overlap for overlap in nearby if _goes_with(overlap, new, margin)]
    runs, stitched = Runs.of(new, old, taken_ns), StitchResult()
    for chain in runs.chains():
        judged = _judge(chain, margin, formula, gauge_epoch)
        stitched.stretches += (one.reduce(gate, NEVER_MERGED) for one in judged)
    before, after = ({_shape(one): one for one in each} for each in (old, runs.overlaps(margin)))
    stitched.spent += (one for shape, one in before.items() if shape not in after)
    stitched.overlaps += (one for shape, one in after.items() if shape not in before)
    # Drop saved overlap samples that data at another rate has replaced.
    for other in nearby:
        if not any(other is one for one in old) and _reaches_into(new, other):
            stitched.spent.append(other)
            stitched.overlaps += (run for run in other.runs() if not _reaches_into(new, run))
    return stitched


def _goes_with(overlap: Overlap, new: Samples, margin: int) -> bool:
    is_alike = overlap.margin == margin and same_rate(overlap.samples.period_ns, new.period_ns)
    if is_alike and _reaches_into(new, overlap):
        # New samples may fill its holes, but it is out of date if they have one of its times.
        return not np.isin(overlap.samples.times_ns, new.times_ns, assume_unique=True).any()
    return is_alike


def _reaches_into(new: Samples, overlap: Overlap) -> bool:
    start, end = new.times_ns.searchsorted((overlap.first_ns, overlap.last_ns + 1))
    return bool(end > start)


def _shape(overlap: Overlap) -> tuple[int, int, int, bool, bool]:
    ends = overlap.open_start, overlap.open_end
    return overlap.first_ns, overlap.last_ns, len(overlap.samples), *ends


def _judge(
    chain: Runs, margin: int, formula: StressFormula, gauge_epoch: int
) -> Iterator[Stretches]:
    """The runs that the new samples can change. No part spans a stretch that is to stay."""
    times_ns, period_ns = chain.samples.times_ns, chain.samples.period_ns
    stress_mpa, flags = holes.derive(chain.samples, formula)
    if gauge_epoch:
        flags |= gauge_epoch << EPOCH_SHIFT
    if chain.open_start[0]:
        flags[:PROVISIONAL_SAMPLES] |= PROVISIONAL
    if chain.open_end[-1]:
        flags[-PROVISIONAL_SAMPLES:] |= PROVISIONAL
    _mark_unsettled(flags, chain.starts, chain.ends, chain.open_start, chain.open_end, margin)
    new, reach = chain.is_new.nonzero()[0], margin + 2  # A hole is filled from two more readings.
    first = int(chain.ends.searchsorted(chain.starts[new[0]] - reach, "right"))
    stop = int(chain.starts.searchsorted(chain.ends[new[-1]] + reach))
    parted = first + 1 + chain.is_parted[first + 1 : stop].nonzero()[0]
    for one, after in pairwise([first, *parted.tolist(), stop]):
        own = slice(
            chain.starts[one] + (0 if chain.open_start[one] else margin),
            chain.ends[after - 1] - (0 if chain.open_end[after - 1] else margin),
        )
        yield Stretches.from_samples(times_ns[own], stress_mpa[own], flags[own], period_ns)


@njit(cache=True, nogil=True)
def _mark_unsettled(
    flags: Ints,
    starts: Ints,
    ends: Ints,
    open_start: NDArray[np.bool_],
    open_end: NDArray[np.bool_],
    margin: int,
) -> None:
    for run in range(len(starts)):
        start, end = starts[run], ends[run]
        for index in range(start, min(start + margin * open_start[run], end)):
            flags[index] |= UNSETTLED
        for index in range(max(end - margin * open_end[run], start), end):
            flags[index] |= UNSETTLED


def may_spread(flags: int) -> bool:
    """Whether a stretch can take a verdict from its neighbour, or give one."""
    return flags & KIND in (FaultKind.FLAT, *HELD)


def first_barrier_ns(stretches: Stretches) -> int | None:
    """The start of the first stretch that no verdict can spread through."""
    kinds = stretches.flags & KIND
    rows = np.flatnonzero(~_IS_HELD[kinds] & (kinds != FaultKind.FLAT.value))
    return int(stretches.first_ns[rows[0]]) if len(rows) else None


def spread_faults(stretches: Stretches) -> Stretches:
    """The same object if nothing changes. A gap does not end a run that goes on after it."""
    # What screening saw at a run's end names it better than its history does.
    kinds = stretches.flags & KIND
    marked = holds.is_marked(stretches.flags)
    is_held = _IS_HELD[kinds] & (stretches.flags & REMOVED != 0) & ~marked
    if not (is_held.any() and (marked | (kinds == FaultKind.FLAT.value)).any()):
        return stretches
    as_flat = stretches.flags & ~(KIND | holds.BY_HISTORY) | FaultKind.FLAT
    before = np.where(marked, as_flat, stretches.flags)
    flags, ends = before.tolist(), np.cumsum(stretches.points)[:-1]
    same_level = stretches.values[ends - 1] == stretches.values[ends]
    # In a sum, the other gauges go on moving: there a flat gauge is flagged and not removed.
    summed = stretches.flags & (KIND | REMOVED) == FaultKind.FLAT
    linked = stretches.touches_next() | same_level | summed[1:] | summed[:-1]
    takes_part = _IS_HELD[kinds] | (kinds == FaultKind.FLAT.value)
    linked &= takes_part[1:] & takes_part[:-1]
    links = [(row, row + 1) for row in np.flatnonzero(linked).tolist()]
    for source, target in [*links, *((later, earlier) for earlier, later in reversed(links))]:
        if (
            flags[target] & KIND == FaultKind.FLAT
            and flags[source] & KIND in HELD
            and flags[source] & REMOVED
            and flags[source] & GAUGE_MASK == flags[target] & GAUGE_MASK
        ):
            flags[target] = flags[target] & ~KIND | flags[source] & KIND | REMOVED
    if not (changed := before != flags).any():
        return stretches
    return stretches.with_flags(np.where(changed, flags, stretches.flags))


def removing(stretches: Stretches, chosen: NDArray[np.bool_]) -> Stretches:
    return stretches.with_flags(np.where(chosen, stretches.flags | REMOVED, stretches.flags))


def putting_back(stretches: Stretches, chosen: NDArray[np.bool_]) -> Stretches:
    return stretches.with_flags(np.where(chosen, stretches.flags & ~REMOVED, stretches.flags))


def slower_than(stored: Stretches, period_ns: int) -> NDArray[np.bool_]:
    return stored.period_ns > SAME_RATE * period_ns


def mark_slow(stretches: Stretches, slowest_period_ns: int) -> Stretches:
    """Flag those too slow to see the traffic. They then cover no time beside their samples."""
    is_slow = stretches.period_ns > slowest_period_ns
    if not is_slow.any():
        return stretches
    table = stretches.table.copy()
    table[is_slow, FLAGS] = table[is_slow, FLAGS] & ~KIND | FaultKind.SLOW
    table[is_slow, PERIOD] = np.minimum(table[is_slow, PERIOD], 2 * slowest_period_ns)
    return Stretches(table, stretches.times_ns, stretches.values)


def make_room(stored: Stretches, fast: Samples) -> Stretches:
    """Cut the time of these samples out of slower stretches. The same object if none is there."""
    half_ns = fast.period_ns // 2
    start_ns, end_ns = int(fast.times_ns[0]) - half_ns, int(fast.times_ns[-1]) + half_ns - 1
    in_the_way = slower_than(stored, fast.period_ns)
    in_the_way &= (stored.last_ns >= start_ns) & (stored.first_ns <= end_ns)
    if not in_the_way.any():
        return stored
    outside, _ = divide(stored.where(in_the_way), [(start_ns, end_ns + 1)])
    return Stretches.join([stored.where(~in_the_way), outside])


def divide(stretches: Stretches, periods: Sequence[tuple[int, int]]) -> tuple[Stretches, Stretches]:
    """The parts outside these periods, and those inside. The periods are in order, and apart."""
    edges_ns = np.array(periods, np.int64).ravel()
    firsts, lasts = (
        edges_ns.searchsorted(ns, "right") for ns in (stretches.first_ns, stretches.last_ns)
    )
    sides = [[stretches.where((firsts == lasts) & (firsts % 2 == side))] for side in (0, 1)]
    for row in np.flatnonzero(firsts != lasts):
        one = stretches.take(np.array([row]))
        first_ns, last_ns, period_ns, samples, flags, _ = one.table[0].tolist()
        places = edges_ns.searchsorted(one.times_ns, "right")
        for place in np.unique(places):
            times_ns = one.times_ns[places == place]
            share = (times_ns[-1] - times_ns[0]) / (last_ns - first_ns)
            own = max(round(share * (samples - 1)) + 1, len(times_ns))
            table = np.array(
                [[times_ns[0], times_ns[-1], period_ns, own, flags, len(times_ns)]], np.int64
            )
            sides[place % 2].append(Stretches(table, times_ns, one.values[places == place]))
    return Stretches.join(sides[0]), Stretches.join(sides[1])
