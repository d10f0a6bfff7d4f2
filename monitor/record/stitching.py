"""Join new samples to what is already counted, so that order and cutting change nothing.

A sample's stress and screening depend on `margin` neighbours on each side. Samples nearer than
that to a gap are counted, but are *unsettled*: they may change when adjacent data arrives. The
ledger keeps an *overlap* of raw readings there: the unsettled samples, and as many again for
context. When a neighbour arrives, the overlap is screened again with it, and its unsettled
stretches are replaced.

    ...settled | context | unsettled |  new samples  | unsettled | context | settled...
               `------ overlap ------'               `------ overlap ------'
                         `----------------- replaced ------------'
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from spanlife.core.frame import GAP_PERIODS, SAME_RATE
from spanlife.counting.stretches import FLAGS, PERIOD, Ints, Stretches
from spanlife.monitor.screening.flags import BREAK, KIND, PROVISIONAL, REMOVED, FaultKind
from spanlife.monitor.stress.formula import GAUGE_MASK, StressFormula
from spanlife.monitor.stress.samples import Samples, same_rate

UNSETTLED = 0x100
EPOCH_SHIFT = 16
"""A stretch's flags above this bit count the changes of gauges or weights before it."""
NEVER_MERGED = BREAK | UNSETTLED
PROVISIONAL_SAMPLES = 20
"""This near to a gap, screening can miss even a gross fault. Alerts do not rest on them."""


@dataclass(frozen=True, slots=True)
class Overlap:
    samples: Samples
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
    longest_step_ns = GAP_PERIODS * new.period_ns
    old = [
        overlap
        for overlap in nearby
        if overlap.margin == margin and same_rate(overlap.samples.period_ns, new.period_ns)
    ]
    fresh = [Overlap(run, margin, True, True) for run in new.split(longest_step_ns, taken_ns)]
    groups: list[list[Overlap]] = []
    for piece in sorted([*old, *fresh], key=lambda piece: piece.first_ns):
        if groups and _meet(groups[-1][-1], piece, longest_step_ns, taken_ns):
            groups[-1].append(piece)
        else:
            groups.append([piece])
    stitched, stored = StitchResult(), {id(overlap) for overlap in old}
    for group in groups:
        spent = [piece for piece in group if id(piece) in stored]
        if len(spent) < len(group):
            run = _joined(group, new.period_ns)
            stitched.spent += spent
            stitched.stretches.append(_judge(run, formula, gauge_epoch).reduce(gate, NEVER_MERGED))
            stitched.overlaps += _overlaps(run)
    # Drop saved overlap samples that data at another rate has replaced.
    for overlap in nearby:
        if id(overlap) not in stored and _any_between(
            new.times_ns, overlap.first_ns - 1, overlap.last_ns + 1
        ):
            stitched.spent.append(overlap)
    return stitched


def _meet(before: Overlap, after: Overlap, longest_step_ns: float, taken_ns: Ints) -> bool:
    near = after.first_ns - before.last_ns <= longest_step_ns
    facing = near and before.open_end and after.open_start
    return facing and not _any_between(taken_ns, before.last_ns, after.first_ns)


def _any_between(times_ns: Ints, after_ns: int, before_ns: int) -> bool:
    return bool(times_ns.searchsorted(before_ns) > times_ns.searchsorted(after_ns, side="right"))


def _joined(group: Sequence[Overlap], period_ns: int) -> Overlap:
    times_ns = np.concatenate([piece.samples.times_ns for piece in group])
    readings = np.concatenate([piece.samples.readings for piece in group], axis=1)
    samples = Samples(times_ns, readings, period_ns)
    return Overlap(samples, group[0].margin, group[0].open_start, group[-1].open_end)


def _judge(run: Overlap, formula: StressFormula, gauge_epoch: int) -> Stretches:
    samples, margin = run.samples, run.margin
    stress_mpa, flags = formula.derive(samples.readings, samples.period_ns)
    if gauge_epoch:
        flags |= gauge_epoch << EPOCH_SHIFT
    if run.open_start:
        flags[:margin] |= UNSETTLED
        flags[:PROVISIONAL_SAMPLES] |= PROVISIONAL
    if run.open_end:
        flags[-margin:] |= UNSETTLED
        flags[-PROVISIONAL_SAMPLES:] |= PROVISIONAL
    own = slice(0 if run.open_start else margin, None if run.open_end else -margin)
    return Stretches.from_run(samples.times_ns[own], stress_mpa[own], flags[own], samples.period_ns)


def _overlaps(run: Overlap) -> list[Overlap]:
    width = 2 * run.margin
    if run.open_start and run.open_end and len(run.samples) <= 2 * width:
        return [run]
    head = Overlap(run.samples.part(slice(width)), run.margin, True, False)
    tail = Overlap(run.samples.part(slice(-width, None)), run.margin, False, True)
    return [head] * run.open_start + [tail] * run.open_end


_HELD = (FaultKind.DROPOUT, FaultKind.RAIL, FaultKind.STUCK)


def may_spread(flags: int) -> bool:
    """Whether a stretch can take a verdict from its neighbour, or give one."""
    return flags & KIND in (FaultKind.FLAT, *_HELD)


def spread_faults(stretches: Stretches) -> Stretches:
    """The same object if nothing changes. A gap does not end a run that goes on after it."""
    if not (stretches.flags & KIND == FaultKind.FLAT.value).any():
        return stretches
    flags, ends = stretches.flags.tolist(), np.cumsum(stretches.points)[:-1]
    same_level = stretches.values[ends - 1] == stretches.values[ends]
    # In a sum, the other gauges go on moving: there a flat gauge is flagged and not removed.
    summed = stretches.flags & (KIND | REMOVED) == FaultKind.FLAT
    linked = stretches.touches_next() | same_level | summed[1:] | summed[:-1]
    links = [(row, row + 1) for row in np.flatnonzero(linked).tolist()]
    for source, target in [*links, *((later, earlier) for earlier, later in reversed(links))]:
        if (
            flags[target] & KIND == FaultKind.FLAT
            and flags[source] & KIND in _HELD
            and flags[source] & REMOVED
            and flags[source] & GAUGE_MASK == flags[target] & GAUGE_MASK
        ):
            flags[target] = flags[target] & ~KIND | flags[source] & KIND | REMOVED
    if flags == stretches.flags.tolist():
        return stretches
    table = stretches.table.copy()
    table[:, FLAGS] = flags
    return Stretches(table, stretches.times_ns, stretches.values)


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
