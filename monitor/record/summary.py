"""The summary of a span of time: what closed inside it, and the residue that it leaves open.

A rainflow cycle that closes inside a span closes there whatever comes before or after. Only the
residue, a few dozen turning points, can pair with other spans. So the summary of two spans is the
sum of their closed cycles, plus a count of their two residues end to end. That is exact, and a
total never needs to read old points.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from spanlife.counting.stretches import Floats, Stretches
from spanlife.monitor.record import kernel
from spanlife.monitor.record.policy import CountingPolicy

SHIFT = np.array([np.nan])
NO_SPECTRUM = np.empty((2, 0))


@dataclass(frozen=True, slots=True)
class Spectrum:
    """Cycles by range, in the bins that hold any. For pictures and estimates, not for totals."""

    bins: NDArray[np.int16] = field(default_factory=lambda: np.empty(0, np.int16))
    counts: Floats = field(default_factory=lambda: np.empty(0))
    cubes_mpa3: NDArray[np.float32] = field(default_factory=lambda: np.empty(0, np.float32))
    """The sum of count × range³ in each bin."""

    @classmethod
    def from_dense(cls, dense: Floats) -> "Spectrum":
        bins = dense[0].nonzero()[0]
        return cls(bins.astype(np.int16), dense[0, bins], dense[1, bins].astype(np.float32))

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
    residue_mpa: Floats = field(default_factory=lambda: np.empty(0))
    spectrum: Spectrum = field(default_factory=Spectrum)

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
    counted, residue_mpa = _count(selection.sequence()[1], policy, dense)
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
        Spectrum.from_dense(dense),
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
    counted, residue_mpa = _count(np.concatenate(residues(alive)), policy, dense)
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
        Spectrum.from_dense(dense),
    )


def residues(parts: Sequence[Summary]) -> list[Floats]:
    """Each part's residue, led by a level shift where the gauge epoch changes."""
    return [
        np.concatenate((SHIFT, part.residue_mpa))
        if index and part.first_epoch != parts[index - 1].last_epoch
        else part.residue_mpa
        for index, part in enumerate(parts)
    ]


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
    counted, residue_mpa = _count(np.concatenate((SHIFT, summary.residue_mpa)), policy, NO_SPECTRUM)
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
    return figures, residue_mpa[1:]


def whole_spectrum(summary: Summary, policy: CountingPolicy) -> Spectrum:
    """The closed cycles, and the open ones as halves."""
    dense = np.zeros((2, kernel.BINS))
    summary.spectrum.add_to(dense)
    _count(np.concatenate((SHIFT, summary.residue_mpa, SHIFT)), policy, dense)
    return Spectrum.from_dense(dense)


def _count(stress_mpa: Floats, policy: CountingPolicy, dense: Floats) -> tuple[list[float], Floats]:
    end = np.array([len(stress_mpa)])
    tallies, residue_mpa = kernel.fold(stress_mpa, end, policy.gate_mpa, policy.curve, dense)
    return tallies[0].tolist(), residue_mpa
