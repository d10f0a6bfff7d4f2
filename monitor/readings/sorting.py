"""Decide each reading's fate: it is kept, repeated, conflicting or set aside.

Readings are taken in order of arrival. One whose time no kept reading of its gauge covers is
*kept*. One that equals an earlier reading of its time, within the precision of the coarser of the
two, is *repeated*, and one that differs is *conflicting*. Where two rates cover one time, the
slower readings are *set aside*, whichever came first, or are *conflicting* if they are plainly
another signal. Live data and recounts use this one rule.
"""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spanlife.core.frame import GAP_PERIODS, SAME_RATE, Frame
from spanlife.core.raw import DIFFERS_FROM_POINTS, FUTURE, REPEATS_POINTS, TOO_OLD, UNPLACED
from spanlife.monitor.readings.corrections import Piece, Span
from spanlife.monitor.readings.two_rates import FLOAT32_STEP, Around, other_signal

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

_MOST_DIGITS = 7
_TELLING_STEPS = 8
"""Values show their rounding only if they span so many steps of it, or are 1,000 times one."""


class Fate(IntEnum):
    """The values are columns of the accounts."""

    KEPT = 0
    REPEATED = 1
    CONFLICTING = 2
    SET_ASIDE = 3
    MISSING = 4
    """A null, which is no reading."""


_FATE_OF_APART = {
    "": Fate.KEPT,
    REPEATS_POINTS: Fate.REPEATED,
    DIFFERS_FROM_POINTS: Fate.CONFLICTING,
}
_NEEDS_MENDING = (FUTURE, TOO_OLD, UNPLACED)


class Rivalry(NamedTuple):
    """Two sources that give one gauge different signals at different rates."""

    later: int
    earlier: int
    later_is_faster: bool


@dataclass(slots=True)
class Sorted:
    piece: Piece
    mixed: NDArray[np.int8] | None = None
    """A fate for each reading, unless they all have the one that `piece.apart` gives."""
    echoes: bool = True
    """Every earlier reading of its time has the same source."""
    rivalries: dict[Rivalry, Mask] | None = None
    """Its readings that conflict with faster ones."""

    @property
    def is_all_kept(self) -> bool:
        return self.mixed is None and not self.piece.apart

    def fates(self) -> NDArray[np.int8]:
        """A fate for each reading. The array is kept, so the caller may change a fate in it."""
        if self.mixed is None:
            fate = _FATE_OF_APART.get(self.piece.apart, Fate.SET_ASIDE)
            present = np.isfinite(self.piece.frame.values)
            self.mixed = np.where(present, np.int8(fate), np.int8(Fate.MISSING))
        return self.mixed

    def counts(self, columns: slice = slice(None)) -> Ints:
        """A row for each gauge, and a column for each fate."""
        frame = self.piece.frame
        counts = np.zeros((len(frame.gauges), Fate.MISSING), np.int64)
        if self.is_all_kept:
            counts[:, Fate.KEPT] = np.isfinite(frame.values[:, columns]).sum(axis=1)
        else:
            for fate in range(Fate.MISSING):
                counts[:, fate] = (self.fates()[:, columns] == fate).sum(axis=1)
        return counts

    def unmended(self) -> Mask:
        """The readings that wait for a correction."""
        fate = Fate.SET_ASIDE if self.piece.apart in _NEEDS_MENDING else Fate.CONFLICTING
        return np.asarray(self.fates() == fate)

    def outrun(self) -> Mask:
        """The readings that conflict with faster ones."""
        readings = np.zeros(self.piece.frame.values.shape, np.bool_)
        for own in (self.rivalries or {}).values():
            readings |= own
        return readings

    def unmended_at_own_rate(self) -> Mask:
        return self.unmended() & ~self.outrun()

    def give_way(self, fast: "Sorted", covered: Mask, around: Around, *, came_first: bool) -> None:
        """These of its readings have the time of faster ones."""
        fates, other = self.fates(), other_signal(self.piece, fast.piece, covered, around)
        fates[covered] = Fate.SET_ASIDE
        if other.any():
            fates[other] = Fate.CONFLICTING
            slower, faster = self.piece.raw.source, fast.piece.raw.source
            # Within one source, which is first may change with each frame.
            is_later = came_first or slower == faster
            rivalry = Rivalry(faster, slower, True) if is_later else Rivalry(slower, faster, False)
            self.rivalries = self.rivalries or {}
            self.rivalries[rivalry] = self.rivalries.get(rivalry, other) | other

    def extent(self, readings: Mask) -> Span:
        """The gauges and the time of these readings, of which there must be one."""
        frame = self.piece.frame
        first_ns, last_ns = frame.times_ns()[readings.any(axis=0)][[0, -1]].tolist()
        rows = np.flatnonzero(readings.any(axis=1))
        return Span(tuple(frame.gauges[row] for row in rows), first_ns, last_ns + 1)

    def kept(self) -> Frame | None:
        """With its corrections."""
        frame = self.piece.corrected()
        return frame if self.is_all_kept else frame.only(self.fates() == Fate.KEPT)

    def ever_kept(self) -> Frame | None:
        """Also those that faster readings have set aside, of which a record may hold the edges."""
        if self.is_all_kept or self.piece.apart:
            return self.kept()
        readings = np.isin(self.fates(), (Fate.KEPT, Fate.SET_ASIDE)) | self.outrun()
        return self.piece.corrected().only(readings)

    def countable(self) -> Frame | None:
        """What details are offered. Another detail may lack what repeats one's turning points."""
        return self.piece.corrected() if self.piece.apart == REPEATS_POINTS else self.kept()


class Sorter:
    def __init__(self, pieces: Iterable[Piece] = ()) -> None:
        self.sorted: list[Sorted] = []
        self._spans_ns = np.empty((64, 2), np.int64)
        self._newest_ns: dict[tuple[str, ...], int] = {}
        self._sharing: dict[tuple[str, ...], list[tuple[str, ...]]] = {}
        for piece in pieces:
            self.add(piece)

    def add(self, piece: Piece, earlier: Around | None = None) -> Sorted:
        """It may also displace earlier readings that are slower.

        A sorter that lacks `two_rates.CONTEXT_NS` around the piece needs the `earlier` pieces.
        """
        frame, new = piece.frame, Sorted(piece)
        last_ns, reach_ns = frame.last_ns, round(frame.period_ns / 2)
        if not piece.apart and frame.t0_ns - reach_ns <= self._note_newest(frame.gauges, last_ns):

            def around(start_ns: int, end_ns: int) -> list[Piece]:
                own = (one.piece for one in self._near(frame.gauges, start_ns, end_ns, 0))
                return [*(earlier(start_ns, end_ns) if earlier else own), piece]

            _judge(new, list(self._near(frame.gauges, frame.t0_ns, last_ns, reach_ns)), around)
        if len(self.sorted) == len(self._spans_ns):
            self._spans_ns = np.concatenate((self._spans_ns, self._spans_ns))
        self._spans_ns[len(self.sorted)] = frame.t0_ns - reach_ns, last_ns + reach_ns
        self.sorted.append(new)
        return new

    def _note_newest(self, gauges: tuple[str, ...], last_ns: int) -> int:
        """Returns the newest time that any of these gauges had before."""
        if gauges not in self._newest_ns:
            self._newest_ns[gauges], self._sharing[gauges] = -(2**63), []
            for other in self._newest_ns:
                if not set(gauges).isdisjoint(other):
                    self._sharing[gauges].append(other)
                    self._sharing[other].append(gauges)
        before_ns = max(map(self._newest_ns.__getitem__, self._sharing[gauges]))
        self._newest_ns[gauges] = max(self._newest_ns[gauges], last_ns)
        return before_ns

    def _near(
        self, gauges: Collection[str], first_ns: int, last_ns: int, reach_ns: int
    ) -> Iterator[Sorted]:
        starts_ns, ends_ns = self._spans_ns[: len(self.sorted)].T
        names = set(gauges)
        for at in np.flatnonzero(
            (starts_ns <= last_ns + reach_ns) & (ends_ns >= first_ns - reach_ns)
        ):
            earlier = self.sorted[at]
            if not earlier.piece.apart and not names.isdisjoint(earlier.piece.frame.gauges):
                yield earlier


def _judge(new: Sorted, earlier: list[Sorted], around: Around) -> None:
    frame, fates = new.piece.frame, new.fates()
    times_ns, is_present = frame.times_ns(), fates == Fate.KEPT
    first_values = np.full(frame.values.shape, np.nan)
    is_echo = np.zeros(frame.values.shape, np.bool_)
    slower, faster = [], []
    for one in earlier:
        other = one.piece.frame
        rows, other_rows = _shared_rows(frame, other)
        if other.period_ns > SAME_RATE * frame.period_ns:
            slower.append((one, rows, other_rows))
            continue
        columns, nearest = _covered(times_ns, other)
        if not len(columns):
            continue
        here, there = np.ix_(rows, columns), np.ix_(other_rows, nearest)
        new.echoes &= one.piece.raw.source == new.piece.raw.source
        is_kept, values = one.fates()[there] == Fate.KEPT, other.values[there]
        if frame.period_ns > SAME_RATE * other.period_ns:
            faster.append((one, here, is_kept))
        else:
            is_first = is_kept & np.isnan(first_values[here])
            first_values[here] = np.where(is_first, values, first_values[here])
            is_echo[here] |= values == frame.values[here]
    is_covered = is_present & np.isfinite(first_values)
    fates[is_covered] = Fate.REPEATED
    for row in np.flatnonzero((is_covered & ~is_echo).any(axis=1)):
        columns = np.flatnonzero(is_covered[row])
        differ = _differ(frame.values[row, columns].astype(np.float64), first_values[row, columns])
        fates[row, columns[differ & ~is_echo[row, columns]]] = Fate.CONFLICTING
    for one, here, is_kept in faster:
        taken = np.zeros(fates.shape, np.bool_)
        taken[here] = is_kept & (fates[here] == Fate.KEPT)
        new.give_way(one, taken, around, came_first=False)
    for one, rows, other_rows in slower:
        columns, nearest = _covered(one.piece.frame.times_ns(), frame)
        there = np.ix_(other_rows, columns)
        taken = np.zeros(one.fates().shape, np.bool_)
        taken[there] = (fates[np.ix_(rows, nearest)] == Fate.KEPT) & (
            one.fates()[there] == Fate.KEPT
        )
        one.give_way(new, taken, around, came_first=True)


def _shared_rows(frame: Frame, other: Frame) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    rows = [row for row, gauge in enumerate(frame.gauges) if gauge in other.gauges]
    return np.array(rows), np.array([other.gauges.index(frame.gauges[row]) for row in rows])


def _covered(times_ns: Ints, frame: Frame) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The positions of the times that the frame's rows cover, and the row that covers each."""
    period_ns, own_ns = frame.period_ns, frame.times_ns()
    half_ns = round(period_ns / 2)
    columns = np.arange(*times_ns.searchsorted([own_ns[0] - half_ns, own_ns[-1] + half_ns]))
    if not len(columns):
        return columns, columns
    low, high = own_ns.searchsorted(times_ns[columns[[0, -1]]])
    low = max(low - 1, 0)
    own_ns = own_ns[low : high + 1]
    steps_ns = np.diff(own_ns)
    nearest = (own_ns[:-1] + (steps_ns + 1) // 2).searchsorted(times_ns[columns], side="right")
    after_ns = times_ns[columns] - own_ns[nearest]
    unbroken = np.concatenate(([False], steps_ns <= GAP_PERIODS * period_ns, [False]))
    covered = (after_ns >= -half_ns) & (after_ns < half_ns) | unbroken[nearest + (after_ns > 0)]
    return columns[covered], nearest[covered] + low


def _differ(values: Floats, others: Floats) -> Mask:
    """Beyond what float32, or the rounding of either series, explains."""
    differences = np.abs(values - others) - FLOAT32_STEP * np.abs(values)
    if (differences <= 0).all():
        return np.zeros(len(values), np.bool_)
    steps, other_steps = _rounding(values), _rounding(others)
    # Two series that are rounded alike agree exactly, or not at all.
    allowed = np.where(np.isclose(steps, other_steps, 0.01, 0), 0.0, (steps + other_steps) / 2)
    return np.asarray(differences > allowed)


def _rounding(values: Floats) -> Floats:
    """For each value, the step of the last decimal place or significant digit that it was given."""
    sizes = np.abs(values)
    if not (largest := float(sizes.max())):
        return np.zeros(len(values))
    coarsest = max(float(np.ptp(values)) / _TELLING_STEPS, largest / 1000)
    powers = np.floor(np.log10(np.where(sizes > 0, sizes, largest)))
    found = np.zeros(len(values))
    for exponents in (np.full(len(values), powers.max()), powers):
        for digits in range(_MOST_DIGITS):
            steps = 10.0 ** (exponents - digits)
            rests = np.abs(values - np.rint(values / steps) * steps)
            if steps.max() <= coarsest and (rests <= FLOAT32_STEP * sizes).all():
                found = np.maximum(found, steps)
                break
    return found
