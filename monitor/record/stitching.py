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

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spanlife.core.frame import GAP_PERIODS, SAME_RATE
from spanlife.counting.stretches import FLAGS, PERIOD, Floats, Ints, Stretches
from spanlife.monitor.record import holds
from spanlife.monitor.screening.flags import BREAK, KIND, PROVISIONAL, REMOVED, FaultKind
from spanlife.monitor.stress import holes
from spanlife.monitor.stress.formula import GAUGE_MASK, StressFormula
from spanlife.monitor.stress.samples import Samples, same_rate

UNSETTLED = 0x100
EPOCH_SHIFT = 16
"""A stretch's flags above this bit count the changes of gauges or weights before it."""
NEVER_MERGED = BREAK | UNSETTLED
PROVISIONAL_SAMPLES = 20
"""This near to a chain's end, screening can miss even a gross fault. No alert rests on them."""
_REACH_MARGINS = 7
"""A margin is judged again, which may end in a run of four. The rest is their context."""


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


class _Run(NamedTuple):
    """Samples with no gap."""

    whole: Overlap
    is_new: bool
    """Whether any of them is."""


def context(
    new: Samples, formula: StressFormula, load: Callable[[int, int], list[Overlap]]
) -> list[Overlap]:
    """The stored overlaps that `stitch` needs. Only a chain that goes on is followed further."""
    hole_ns, margin = int(holes.HOLE_PERIODS * new.period_ns), formula.margin(new.period_ns)
    start_ns, end_ns = int(new.times_ns[0]), int(new.times_ns[-1])
    found = {one.first_ns: one for one in load(start_ns - hole_ns, end_ns + hole_ns)}
    for way, edge_ns in ((-1, start_ns), (1, end_ns)):
        reached_ns = edge_ns + way * hole_ns
        while beyond := [
            one
            for one in found.values()
            if way * (one.first_ns - edge_ns) > 0
            and same_rate(one.samples.period_ns, new.period_ns)
        ]:
            far_ns = max(o.last_ns for o in beyond) if way > 0 else min(o.first_ns for o in beyond)
            has_ended = way * (reached_ns - far_ns) > hole_ns
            has_ended |= not all(one.open_start and one.open_end for one in beyond)
            if has_ended or sum(len(one.samples) for one in beyond) >= _REACH_MARGINS * margin:
                break
            reached_ns = far_ns + way * _REACH_MARGINS * margin * new.period_ns
            found |= {one.first_ns: one for one in load(*sorted((far_ns, reached_ns)))}
    return list(found.values())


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
    stitched, stored = StitchResult(), {id(overlap) for overlap in old}
    chains: list[list[_Run]] = []
    for group in _groups([*old, *fresh], longest_step_ns, taken_ns):
        spent = [piece for piece in group if id(piece) in stored]
        run = _Run(_joined(group, new.period_ns), is_new=len(spent) < len(group))
        if run.is_new:
            stitched.spent += spent
            stitched.overlaps += _overlaps(run.whole)
        if chains and _face(chains[-1][-1].whole, run.whole, holes.HOLE_PERIODS * new.period_ns):
            chains[-1].append(run)
        else:
            chains.append([run])
    for chain in chains:
        if any(run.is_new for run in chain):
            judged = _judge(chain, new.period_ns, formula, gauge_epoch, taken_ns)
            stitched.stretches += (one.reduce(gate, NEVER_MERGED) for one in judged)
    # Drop saved overlap samples that data at another rate has replaced.
    for overlap in nearby:
        if id(overlap) not in stored and _any_between(
            new.times_ns, overlap.first_ns - 1, overlap.last_ns + 1
        ):
            stitched.spent.append(overlap)
    return stitched


def _groups(pieces: list[Overlap], longest_step_ns: float, taken_ns: Ints) -> list[list[Overlap]]:
    """Those that follow each other with no gap, in time order."""
    groups: list[list[Overlap]] = []
    for piece in sorted(pieces, key=lambda piece: piece.first_ns):
        meets = groups and _face(groups[-1][-1], piece, longest_step_ns)
        if meets and not _any_between(taken_ns, groups[-1][-1].last_ns, piece.first_ns):
            groups[-1].append(piece)
        else:
            groups.append([piece])
    return groups


def _face(before: Overlap, after: Overlap, longest_step_ns: float) -> bool:
    near = 0 < after.first_ns - before.last_ns <= longest_step_ns
    return near and before.open_end and after.open_start


def _any_between(times_ns: Ints, after_ns: int, before_ns: int) -> bool:
    return bool(times_ns.searchsorted(before_ns) > times_ns.searchsorted(after_ns, side="right"))


def _joined(group: Sequence[Overlap], period_ns: int) -> Overlap:
    if len(group) == 1 and group[0].samples.period_ns == period_ns:
        return group[0]
    times_ns = np.concatenate([piece.samples.times_ns for piece in group])
    readings = np.concatenate([piece.samples.readings for piece in group], axis=1)
    samples = Samples(times_ns, readings, period_ns)
    return Overlap(samples, group[0].margin, group[0].open_start, group[-1].open_end)


def _judge(
    chain: Sequence[_Run], period_ns: int, formula: StressFormula, gauge_epoch: int, taken_ns: Ints
) -> Iterator[Stretches]:
    """The runs that the new samples can change. No part spans a stretch that is to stay."""
    whole = _joined([run.whole for run in chain], period_ns)
    times_ns, margin = whole.samples.times_ns, whole.margin
    stress_mpa, flags = holes.derive(whole.samples, formula)
    if gauge_epoch:
        flags |= gauge_epoch << EPOCH_SHIFT
    if whole.open_start:
        flags[:PROVISIONAL_SAMPLES] |= PROVISIONAL
    if whole.open_end:
        flags[-PROVISIONAL_SAMPLES:] |= PROVISIONAL
    ends = list(accumulate(len(run.whole.samples) for run in chain))
    spans = list(zip(chain, [0, *ends], ends, strict=False))
    new = [(start, end) for run, start, end in spans if run.is_new]
    parts: list[list[int]] = []
    reach = margin + 2  # A hole at the margin's end is filled from two more readings.
    for run, start, end in spans:
        if end <= new[0][0] - reach or start >= new[-1][1] + reach:
            continue
        if run.whole.open_start:
            flags[start : min(start + margin, end)] |= UNSETTLED
        if run.whole.open_end:
            flags[max(end - margin, start) : end] |= UNSETTLED
        if not parts or _any_between(taken_ns, times_ns[start - 1], times_ns[start]):
            parts.append([start if run.whole.open_start else start + margin])
        parts[-1].append(end if run.whole.open_end else end - margin)
    for bounds in parts:
        own = slice(bounds[0], bounds[-1])
        yield _cut(times_ns[own], stress_mpa[own], flags[own], period_ns, np.diff(bounds))


def _cut(
    times_ns: Ints, stress_mpa: Floats, flags: Ints, period_ns: int, lengths: Ints
) -> Stretches:
    """As `Stretches.from_run`, for several runs of these lengths."""
    if len(lengths) == 1:
        return Stretches.from_run(times_ns, stress_mpa, flags, period_ns)
    parity = np.repeat(np.arange(len(lengths)) % 2, lengths)
    stretches = Stretches.from_run(times_ns, stress_mpa, flags << 1 | parity, period_ns)
    stretches.table[:, FLAGS] >>= 1
    return stretches


def _overlaps(run: Overlap) -> list[Overlap]:
    width = 2 * run.margin
    if run.open_start and run.open_end and len(run.samples) <= 2 * width:
        return [run]
    head = Overlap(run.samples.part(slice(width)), run.margin, True, False)
    tail = Overlap(run.samples.part(slice(-width, None)), run.margin, False, True)
    return [head] * run.open_start + [tail] * run.open_end


def may_spread(flags: int) -> bool:
    """Whether a stretch can take a verdict from its neighbour, or give one."""
    return flags & KIND in (FaultKind.FLAT, *holds.HELD)


def spread_faults(stretches: Stretches) -> Stretches:
    """The same object if nothing changes. A gap does not end a run that goes on after it."""
    # What screening saw at a run's end names it better than its history does.
    marked = holds.is_marked(stretches.flags)
    if not (marked | (stretches.flags & KIND == FaultKind.FLAT.value)).any():
        return stretches
    as_flat = stretches.flags & ~(KIND | holds.BY_HISTORY) | FaultKind.FLAT
    before = np.where(marked, as_flat, stretches.flags)
    flags, ends = before.tolist(), np.cumsum(stretches.points)[:-1]
    same_level = stretches.values[ends - 1] == stretches.values[ends]
    # In a sum, the other gauges go on moving: there a flat gauge is flagged and not removed.
    summed = stretches.flags & (KIND | REMOVED) == FaultKind.FLAT
    linked = stretches.touches_next() | same_level | summed[1:] | summed[:-1]
    links = [(row, row + 1) for row in np.flatnonzero(linked).tolist()]
    for source, target in [*links, *((later, earlier) for earlier, later in reversed(links))]:
        if (
            flags[target] & KIND == FaultKind.FLAT
            and flags[source] & KIND in holds.HELD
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
