"""The summary of a span of time: what closed inside it, and the residue that it leaves open.

A rainflow cycle that closes inside a span closes there whatever comes before or after. Only the
residue, a few dozen turning points, can pair with other spans. So the summary of two spans is the
sum of their closed cycles, plus a count of their two residues end to end. That is exact, and a
total never needs to read old points.

Where damage depends on absolute stress, the residue's points also carry their loads. The first of
them may wait, uncounted, for the unloaded level that the span before hands over.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spanlife.core.times import HOUR_NS
from spanlife.counting.stretches import Floats, Ints, Stretches
from spanlife.damage.absolute import AbsoluteLoading
from spanlife.damage.loading import Loading
from spanlife.monitor.record import absolute, kernel
from spanlife.monitor.record.absolute import Cells
from spanlife.monitor.record.policy import CountingPolicy, Stresses
from spanlife.monitor.record.unloaded import Handover

SHIFT = np.array([np.nan])
NO_SPECTRUM = np.empty((2, 0))


@dataclass(frozen=True, slots=True)
class Spectrum:
    """Cycles by measured range, in the bins that hold any. For pictures and estimates only."""

    bins: NDArray[np.int16] = field(default_factory=lambda: np.empty(0, np.int16))
    counts: Floats = field(default_factory=lambda: np.empty(0))
    cubes_mpa3: NDArray[np.float32] = field(default_factory=lambda: np.empty(0, np.float32))
    """The sum of count × range³ in each bin."""
    cells: Cells | None = None
    """The same cycles with their means, if damage depends on absolute stress."""

    @classmethod
    def from_dense(cls, dense: Floats, cells: Cells | None = None) -> "Spectrum":
        bins = dense[0].nonzero()[0]
        return cls(bins.astype(np.int16), dense[0, bins], dense[1, bins].astype(np.float32), cells)

    def loading(self, policy: CountingPolicy) -> Loading:
        """What a forecast or a picture weighs on the design curve."""
        if not policy.absolute or (cells := self.cells) is None:
            return Loading(self.range_mpa, self.counts)
        range_mpa, mean_mpa = np.array((cells.range_mpa, cells.mean_mpa), np.float64)
        return AbsoluteLoading.of(range_mpa, mean_mpa, cells.counts, policy.absolute)

    def add_to(self, dense: Floats) -> None:
        dense[0, self.bins] += self.counts
        dense[1, self.bins] += self.cubes_mpa3

    @property
    def range_mpa(self) -> Floats:
        """Each bin's root-mean-cube range."""
        return np.asarray(np.cbrt(self.cubes_mpa3 / self.counts))

    @property
    def lower_edges_mpa(self) -> Floats:
        return np.asarray(10.0 ** (self.bins / kernel.BINS_PER_DECADE + kernel.LOWEST_DECADE))


@dataclass(frozen=True, slots=True)
class Summary:
    samples: int = 0
    """Every distinct sample, counted or not. The other fields concern the present life."""
    usable_ns: int = 0
    first_ns: int = 0
    last_ns: int = 0
    start_ns: int = 0
    """Half a period before the first sample, as `end_ns` is half a period after the last."""
    end_ns: int = 0
    first_epoch: int = 0
    last_epoch: int = 0
    ends_sound: bool = True
    closed_damage: float = 0.0
    closed_cycles: float = 0.0
    max_range_mpa: float = 0.0
    residue_mpa: Stresses = field(default_factory=lambda: np.empty(0))
    spectrum: Spectrum = field(default_factory=Spectrum)
    tension_mpa: float = 0.0
    """How far the closed cycles of concrete went into tension."""
    waiting: int = 0
    """How many of the residue's first points would take a level that was handed over."""
    handover: Handover | None = None

    @property
    def has_samples(self) -> bool:
        return self.end_ns > self.start_ns


@dataclass(frozen=True, slots=True)
class Total:
    """A detail's measured figures. Open cycles count as halves."""

    samples: int = 0
    usable_ns: int = 0
    first_ns: int | None = None
    last_ns: int | None = None
    span_ns: int = 0
    closed_damage: float = 0.0
    open_damage: float = 0.0
    max_range_mpa: float = 0.0

    @property
    def damage(self) -> float:
        return self.closed_damage + self.open_damage

    @property
    def coverage(self) -> float:
        return min(max(self.usable_ns / self.span_ns, 0.0), 1.0) if self.span_ns else 0.0


class _Counted(NamedTuple):
    tally: list[float]
    residue_mpa: Stresses
    cells: Cells | None = None
    tension_mpa: float = 0.0


def summarise(stretches: Stretches, policy: CountingPolicy) -> Summary:
    samples = int(stretches.samples.sum())
    selection = policy.select(stretches)
    alive = selection.stretches
    if not len(alive):
        return Summary(samples)
    starts_ns, ends_ns = alive.extents_ns()
    usable_ns = int(np.dot(ends_ns - starts_ns, selection.usable))
    if policy.armed:
        usable_ns += int(np.dot(policy.armed_ns(ends_ns[:-1], starts_ns[1:]), selection.sound[:-1]))
    dense = np.zeros((2, kernel.BINS))
    sequence: Stresses
    (times_ns, sequence), waiting, handover = selection.sequence(), 0, None
    if policy.absolute:
        unloaded = selection.unloaded(None, in_compression=policy.absolute.in_compression)
        sequence = unloaded.with_loads(times_ns, sequence)
        waiting, handover = unloaded.waiting, unloaded.handover
    counted, residue_mpa, cells, tension_mpa = _count(sequence, policy, dense, waiting)
    return Summary(
        samples,
        usable_ns,
        int(alive.first_ns[0]),
        int(alive.last_ns[-1]),
        int(starts_ns[0]),
        int(ends_ns[-1]),
        int(selection.gauge_epochs[0]),
        int(selection.gauge_epochs[-1]),
        bool(selection.sound[-1]),
        counted[kernel.CLOSED],
        counted[kernel.CYCLES],
        counted[kernel.LARGEST],
        residue_mpa,
        Spectrum.from_dense(dense, cells),
        tension_mpa,
        waiting,
        handover,
    )


def join(parts: Sequence[Summary], policy: CountingPolicy) -> Summary:
    """One summary for consecutive spans."""
    samples = sum(part.samples for part in parts)
    alive = [part for part in parts if part.has_samples]
    if not alive:
        return Summary(samples)
    dense = np.zeros((2, kernel.BINS))
    for part in alive:
        part.spectrum.add_to(dense)
    sequence = np.concatenate(residues(alive))
    counted, residue_mpa, cells, tension_mpa = _count(sequence, policy, dense, alive[0].waiting)
    return Summary(
        samples,
        sum(part.usable_ns for part in alive) + int(usable_between_ns(alive, policy).sum()),
        alive[0].first_ns,
        alive[-1].last_ns,
        alive[0].start_ns,
        alive[-1].end_ns,
        alive[0].first_epoch,
        alive[-1].last_epoch,
        alive[-1].ends_sound,
        sum(part.closed_damage for part in alive) + counted[kernel.CLOSED],
        sum(part.closed_cycles for part in alive) + counted[kernel.CYCLES],
        max(counted[kernel.LARGEST], *(part.max_range_mpa for part in alive)),
        residue_mpa,
        Spectrum.from_dense(dense, cells and _with_cells_of(alive, cells)),
        max(tension_mpa, *(part.tension_mpa for part in alive)) if cells else 0.0,
        alive[0].waiting,
        alive[-1].handover,
    )


def join_exactly(earlier: Stretches, later: Stretches, policy: CountingPolicy) -> bool:
    """Whether, within one hour, their summaries join into the one that they have together."""
    seam = Stretches.join([earlier.take(np.array([len(earlier) - 1])), later.take(np.array([0]))])
    is_usable = policy.select(seam).usable.tolist() == [True, True]
    return is_usable and not policy.absolute and seam.period_ns[0] == seam.period_ns[1]


def residues(parts: Sequence[Summary]) -> list[Stresses]:
    """Each part's residue, led by a level shift where the gauge epoch changes."""
    return [
        _residue_after(parts[index - 1], part) if index else part.residue_mpa
        for index, part in enumerate(parts)
    ]


def _residue_after(earlier: Summary, part: Summary) -> Stresses:
    if part.first_epoch != earlier.last_epoch:
        return np.concatenate((SHIFT, part.residue_mpa))
    handover = earlier.handover
    if not (part.waiting and handover and handover.hour == part.first_ns // HOUR_NS):
        return part.residue_mpa
    waiting, rest = np.split(part.residue_mpa, [part.waiting])
    return np.concatenate((absolute.with_loads(waiting.real, handover.level_mpa), rest))


def usable_between_ns(parts: Sequence[Summary], policy: CountingPolicy) -> NDArray[np.int64]:
    """Usable time between each part and the next: a clock's jitter, or an armed pause."""
    edges = np.array([(p.start_ns, p.end_ns, p.last_ns, p.ends_sound) for p in parts], np.int64)
    starts_ns, (_, ends_ns, lasts_ns, sound) = edges[1:, 0], edges[:-1].T
    # A slow sample's time may reach far into its fast neighbour, which takes nothing from that.
    firsts_ns = np.array([part.first_ns for part in parts[1:]], np.int64)
    steps_ns = np.maximum(
        starts_ns - ends_ns, np.maximum(lasts_ns - ends_ns, starts_ns - firsts_ns)
    )
    armed_ns = policy.armed_ns(ends_ns, starts_ns) * sound if policy.armed else 0
    return np.where(steps_ns <= ends_ns - lasts_ns, steps_ns, armed_ns)


def total(summary: Summary, policy: CountingPolicy) -> tuple[Total, Floats]:
    """The figures if nothing comes before or after, and the stack of open cycles."""
    if not summary.has_samples:
        return Total(summary.samples), np.empty(0)
    sequence = np.concatenate((SHIFT, summary.residue_mpa))
    tallies, residue_mpa = fold(sequence, np.array([len(sequence)]), policy)
    counted = tallies[0].tolist()
    figures = Total(
        summary.samples,
        summary.usable_ns,
        summary.first_ns,
        summary.last_ns,
        summary.end_ns - summary.start_ns,
        summary.closed_damage + counted[kernel.CLOSED],
        counted[kernel.OPEN],
        max(summary.max_range_mpa, counted[kernel.LARGEST]),
    )
    return figures, residue_mpa[1:].real


def whole_spectrum(summary: Summary, policy: CountingPolicy) -> Spectrum:
    """The closed cycles, and the open ones as halves."""
    dense = np.zeros((2, kernel.BINS))
    summary.spectrum.add_to(dense)
    cells = _count(np.concatenate((SHIFT, summary.residue_mpa, SHIFT)), policy, dense).cells
    return Spectrum.from_dense(dense, cells and _with_cells_of([summary], cells))


def tension_mpa(summary: Summary, policy: CountingPolicy) -> float:
    """How far the cycles of concrete, open or closed, went into tension. Otherwise 0."""
    if not policy.absolute:
        return 0.0
    sequence = np.concatenate((SHIFT, summary.residue_mpa, SHIFT))
    still_open = _count(sequence, policy, np.zeros((2, kernel.BINS)))
    return max(summary.tension_mpa, still_open.tension_mpa)


def fold(
    sequence: Stresses, marks: Ints, policy: CountingPolicy, dense: Floats = NO_SPECTRUM
) -> tuple[Floats, Stresses]:
    """A tally after each mark's number of points, and the residue. See `kernel.fold`."""
    if policy.absolute and np.iscomplexobj(sequence):
        points = np.asarray(sequence, np.complex128)
        return absolute.fold(points, marks, policy.gate_mpa, policy.absolute)[:2]
    # Just before a recount, the summaries may be those of another kind of curve.
    stress_mpa = np.ascontiguousarray(sequence.real)
    tallies, residue_mpa = kernel.fold(stress_mpa, marks, policy.gate_mpa, policy.curve, dense)
    return tallies, residue_mpa


def _count(sequence: Stresses, policy: CountingPolicy, dense: Floats, waiting: int = 0) -> _Counted:
    """Adds the cycles that close to `dense`. The points that are `waiting` stay in the residue."""
    if not (policy.absolute and np.iscomplexobj(sequence)):
        tallies, residue_mpa = fold(sequence, np.array([len(sequence)]), policy, dense)
        return _Counted(tallies[0].tolist(), residue_mpa)
    points, curve = np.asarray(sequence[waiting:], np.complex128), policy.absolute
    tallies, residue_mpa, range_mpa, mean_mpa, counts = absolute.fold(
        points, np.array([len(points)]), policy.gate_mpa, curve
    )
    residue_mpa = np.concatenate((sequence[:waiting], residue_mpa))
    bins = absolute.range_bins(range_mpa)
    dense += [np.bincount(bins, counts * range_mpa**power, kernel.BINS) for power in (0, 3)]
    cells = Cells.of(range_mpa, mean_mpa, counts)
    return _Counted(tallies[0].tolist(), residue_mpa, cells, curve.tension_mpa(range_mpa, mean_mpa))


def _with_cells_of(parts: Sequence[Summary], cells: Cells) -> Cells:
    return Cells.joined([cells, *filter(None, (part.spectrum.cells for part in parts))])
