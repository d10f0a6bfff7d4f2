"""Damage over time, on a regular grid, for charts and exports.

The damage at a time is what a count that stopped there would give: the closed cycles, and the open
ones as halves. One pass counts the whole sequence and notes that figure at each edge of the grid.
Steps of whole hours need only the hours' summaries. Shorter steps read the turning points.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from spanlife.core.times import DAY_NS, HOUR_NS
from spanlife.counting.stretches import Floats, Ints, Stretches
from spanlife.monitor.record import kernel
from spanlife.monitor.record.policy import CountingPolicy, Stresses
from spanlife.monitor.record.summary import SHIFT, Summary, fold, residues, usable_between_ns

POINTS_AT_ONCE = 2_000_000
MOST_POINTS_IN_A_STEP = 8_000_000


@dataclass(frozen=True, slots=True)
class History:
    """A value for every step, measured or not. Damage is what was known at the step's end."""

    start_ns: Ints
    measured: NDArray[np.bool_]
    """Whether the step holds any sample."""
    usable_s: Floats
    closed_damage: Floats
    open_damage: Floats
    added_damage: Floats
    """The rise of closed plus open damage during the step."""
    max_range_mpa: Floats
    """The largest range that lies wholly within the step."""

    @property
    def damage(self) -> Floats:
        return self.closed_damage + self.open_damage

    @classmethod
    def join(cls, runs: Sequence["History"]) -> "History":
        return cls(*(np.concatenate([getattr(run, f.name) for run in runs]) for f in fields(cls)))


def first_run(
    blocks: Iterable[tuple[int, Stretches]], edges_ns: Ints, end_hour: int
) -> tuple[Stretches, int, int]:
    """As many blocks as memory allows, the hour after them, and how many steps they settle."""
    run, points = [], 0
    for hour, block in blocks:
        run.append(block)
        if (points := points + len(block.values)) <= POINTS_AT_ONCE:
            continue
        if (steps := int(np.searchsorted(edges_ns, hour * HOUR_NS, "right")) - 1) > 0:
            return Stretches.join(run), hour + 1, steps
        if points > MOST_POINTS_IN_A_STEP and edges_ns[1] - edges_ns[0] > DAY_NS:
            raise ValueError(
                f"a step holds over {MOST_POINTS_IN_A_STEP:,} turning points: take shorter steps, "
                "or steps of whole hours, which have no limit"
            )
    return Stretches.join(run), end_hour, len(edges_ns) - 1


def from_summaries(
    before: Summary,
    parts: Sequence[Summary],
    edges_ns: Ints,
    next_ns: int | None,
    policy: CountingPolicy,
) -> History:
    """No part crosses an edge. `next_ns` is where covered time resumes after the last part."""
    parts = [part for part in parts if part.has_samples]
    lead = [before] if before.has_samples else []
    pieces = [SHIFT, *residues([*lead, *parts])]
    firsts_ns = np.array([part.first_ns for part in parts], np.int64)
    done = np.searchsorted(firsts_ns, edges_ns)
    marks = np.cumsum([len(piece) for piece in pieces])[len(lead) + done]
    own = np.array([(p.closed_damage, p.usable_ns, p.max_range_mpa) for p in parts]).reshape(-1, 3)
    closed = before.closed_damage + np.concatenate(([0], np.cumsum(own[:, 0])))[done]
    step = np.searchsorted(edges_ns, firsts_ns, side="right") - 1
    usable_ns = np.bincount(step, own[:, 1], len(edges_ns) - 1).astype(np.float64)
    ranges_mpa = np.zeros(len(edges_ns) - 1)
    np.maximum.at(ranges_mpa, step, own[:, 2])
    if policy.armed and (spans := [*lead, *parts]):
        spans += [Summary(start_ns=next_ns)] if next_ns else []
        bounds_ns = np.array([(span.start_ns, span.end_ns) for span in spans], np.int64)
        armed_ns = usable_between_ns(spans, policy)
        usable_ns += _spread(bounds_ns[:-1, 1], bounds_ns[1:, 0], armed_ns, edges_ns)
    sequence = np.concatenate(pieces)
    return _history(
        sequence, marks, closed, edges_ns, np.diff(done) > 0, usable_ns, ranges_mpa, policy
    )


def from_stretches(
    before: Summary,
    stretches: Stretches,
    edges_ns: Ints,
    next_ns: int | None,
    policy: CountingPolicy,
) -> History:
    """The stretches are whole hours that follow `before`, and may start ahead of the first edge."""
    selection = policy.select(stretches)
    alive = selection.stretches
    stress_mpa: Stresses
    times_ns, stress_mpa = selection.sequence()
    new_epoch = (
        before.has_samples and len(alive) > 0 and selection.gauge_epochs[0] != before.last_epoch
    )
    if policy.absolute:
        handover = None if new_epoch else before.handover
        unloaded = selection.unloaded(handover, in_compression=policy.absolute.in_compression)
        stress_mpa = unloaded.with_loads(times_ns, stress_mpa)
    lead = np.concatenate([SHIFT, before.residue_mpa, SHIFT[: int(new_epoch)]])
    marks = len(lead) + np.searchsorted(times_ns, edges_ns)
    starts_ns, ends_ns = alive.extents_ns()
    usable_ns = _spread(starts_ns, ends_ns, (ends_ns - starts_ns) * selection.usable, edges_ns)
    if policy.armed:
        pauses_ns = np.append(before.end_ns, ends_ns), np.append(starts_ns, next_ns or 0)
        known = (pauses_ns[0] > 0) & (pauses_ns[1] > pauses_ns[0])
        known &= np.append(before.ends_sound, selection.sound)
        froms_ns, tos_ns = pauses_ns[0][known], pauses_ns[1][known]
        usable_ns += _spread(froms_ns, tos_ns, policy.armed_ns(froms_ns, tos_ns), edges_ns)
    begun = np.searchsorted(alive.first_ns, edges_ns[1:])
    measured = begun > np.searchsorted(alive.last_ns, edges_ns[:-1])
    closed = np.full(len(edges_ns), before.closed_damage)
    sequence = np.concatenate((lead, stress_mpa))
    return _history(sequence, marks, closed, edges_ns, measured, usable_ns, 0.0, policy)


def _history(
    sequence_mpa: Stresses,
    marks: NDArray[np.intp],
    closed_elsewhere: Floats,
    edges_ns: Ints,
    measured: NDArray[np.bool_],
    usable_ns: Floats,
    ranges_mpa: Floats | float,
    policy: CountingPolicy,
) -> History:
    tallies, _ = fold(sequence_mpa, marks, policy)
    closed, still_open = closed_elsewhere + tallies[:, kernel.CLOSED], tallies[:, kernel.OPEN]
    return History(
        start_ns=edges_ns[:-1],
        measured=measured,
        usable_s=usable_ns / 1e9,
        closed_damage=closed[1:],
        open_damage=still_open[1:],
        added_damage=np.diff(closed + still_open).clip(0),
        max_range_mpa=np.maximum(ranges_mpa, tallies[1:, kernel.SWING]),
    )


def _spread(starts_ns: Ints, ends_ns: Ints, amounts: Ints, edges_ns: Ints) -> Floats:
    """Share each interval's amount among the steps that it overlaps."""
    if not len(amounts):
        return np.zeros(len(edges_ns) - 1)
    knots_ns = np.maximum.accumulate(np.column_stack((starts_ns, ends_ns)).ravel() - edges_ns[0])
    reached = np.cumsum(np.column_stack((np.zeros(len(amounts)), amounts.clip(0))).ravel())
    return np.asarray(np.diff(np.interp(edges_ns - edges_ns[0], knots_ns, reached)))
