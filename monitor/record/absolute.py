"""Count points that carry their load, for a detail whose damage depends on absolute stress.

Such a point is a complex number, so that the pair stays together wherever points are cut and
joined. Its real part is the measured stress, which alone decides the cycles. Its imaginary part is
the load: that stress less the unloaded level. NaN is a level shift, as in `kernel.py`.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from spanlife.counting.stretches import Floats, Ints
from spanlife.damage.absolute import DeadLoadCurve
from spanlife.monitor.record import kernel
from spanlife.monitor.record.unloaded import cycle_levels

LoadedPoints = NDArray[np.complex128]

_WHOLE, _HALF, _OPEN = range(3)
_PLACES = 1024
_PLACES_PER_RANGE = 16
"""Near the unloaded level a bin of means is a sixteenth of the range wide. Far off it is 6 %."""


@dataclass(frozen=True, slots=True)
class Cells:
    """Cycles by range and by mean, in the cells that hold any. For estimates, not for totals."""

    keys: NDArray[np.int32] = field(default_factory=lambda: np.empty(0, np.int32))
    counts: Floats = field(default_factory=lambda: np.empty(0))
    range_mpa: NDArray[np.float32] = field(default_factory=lambda: np.empty(0, np.float32))
    """Each cell's root-mean-cube range."""
    mean_mpa: NDArray[np.float32] = field(default_factory=lambda: np.empty(0, np.float32))
    """Each cell's average, from the unloaded level."""

    @classmethod
    def joined(cls, parts: list["Cells"]) -> "Cells":
        columns = zip(*((p.keys, p.counts, p.range_mpa, p.mean_mpa) for p in parts), strict=True)
        return cls._gathered(*map(np.concatenate, columns))

    @classmethod
    def of(cls, range_mpa: Floats, mean_mpa: Floats, counts: Floats) -> "Cells":
        places = np.rint(_PLACES_PER_RANGE * np.arcsinh(mean_mpa / range_mpa)) + _PLACES // 2
        keys = range_bins(range_mpa) * _PLACES + places.clip(0, _PLACES - 1).astype(np.int64)
        return cls._gathered(keys, counts, range_mpa, mean_mpa)

    @classmethod
    def _gathered(cls, keys: Ints, counts: Floats, range_mpa: Floats, mean_mpa: Floats) -> "Cells":
        keys, cell = np.unique(keys, return_inverse=True)
        sums = np.bincount(cell, counts).astype(np.float64)
        cubes, means = np.asarray(range_mpa, np.float64) ** 3, np.asarray(mean_mpa, np.float64)
        return cls(
            keys.astype(np.int32),
            sums,
            np.cbrt(np.bincount(cell, counts * cubes) / sums).astype(np.float32),
            (np.bincount(cell, counts * means) / sums).astype(np.float32),
        )


class Folded(NamedTuple):
    tallies: Floats
    """As `kernel.fold` gives them."""
    residue: LoadedPoints
    range_mpa: Floats
    """This and the next two are the closed cycles."""
    mean_mpa: Floats
    counts: Floats


def with_loads(stress_mpa: Floats, levels_mpa: Floats | float) -> LoadedPoints:
    return np.asarray(stress_mpa + 1j * (stress_mpa - levels_mpa))


def range_bins(range_mpa: Floats) -> Ints:
    """The bins of `kernel.py`."""
    position = (np.log10(range_mpa) - kernel.LOWEST_DECADE) * kernel.BINS_PER_DECADE
    return np.asarray(position.astype(np.int64).clip(0, kernel.BINS - 1))


def fold(points: LoadedPoints, marks: Ints, gate_mpa: float, curve: DeadLoadCurve) -> Folded:
    """As `kernel.fold`, with each cycle weighed at its own absolute stress."""
    stress_mpa, loads_mpa = points.real.copy(), points.imag.copy()
    pairs, left = _pair(stress_mpa, loads_mpa, marks)
    one, other, row, kind = pairs[np.ptp(stress_mpa[pairs[:, :2]], axis=1) >= gate_mpa].T
    levels_mpa = stress_mpa - loads_mpa
    range_mpa = np.abs(stress_mpa[one] - stress_mpa[other])
    mean_mpa = (stress_mpa[one] + stress_mpa[other]) / 2 - cycle_levels(
        levels_mpa[one], levels_mpa[other], in_compression=curve.in_compression
    )
    counts, closed = np.where(kind == _WHOLE, 1.0, 0.5), kind != _OPEN
    damages = counts / curve.lives(range_mpa, mean_mpa)
    # The columns of ranges are the same on any curve.
    tallies, _ = kernel.fold(stress_mpa, marks, gate_mpa, np.empty((0, 4)), np.empty((2, 0)))
    tallies[:, kernel.CLOSED] = np.bincount(row, damages * closed, len(marks)).cumsum()
    tallies[:, kernel.CYCLES] = np.bincount(row, counts * closed, len(marks)).cumsum()
    tallies[:, kernel.OPEN] = np.bincount(row, damages * ~closed, len(marks))
    return Folded(tallies, points[left], range_mpa[closed], mean_mpa[closed], counts[closed])


@njit(cache=True, nogil=True)
def _pair(stress_mpa: Floats, loads_mpa: Floats, marks: Ints) -> tuple[Ints, Ints]:
    """The four-point rule on positions, choosing among equal points as the public counter does.

    Equal points may differ in load. A run of them is its last, or its first if nothing precedes
    it. Before the first shift, a choice that earlier data could alter is left to the residue.

    Returns a row for each cycle (its two points, its mark and its kind), and the residue's points.
    """
    found = [(0, 0, 0, 0)][:0]
    stack = np.empty(len(stress_mpa), np.int64)
    floor = top = start = 0
    has_shifted = False
    for row in range(len(marks)):
        for at in range(start, marks[row]):
            stress = stress_mpa[at]
            if np.isnan(stress):
                if has_shifted:
                    for index in range(floor + 1, top):
                        found.append((stack[index - 1], stack[index], row, _HALF))
                else:
                    stack[top], floor, has_shifted = at, top + 1, True
                top = floor
                continue
            if top > floor and stress == stress_mpa[stack[top - 1]]:
                if top == 1 and not has_shifted:
                    floor, top = 1, 2
                if top > floor + 1 or not has_shifted:
                    stack[top - 1] = at
                continue
            if top > floor + 1:
                last = stress_mpa[stack[top - 1]]
                top -= (stress > last) == (last > stress_mpa[stack[top - 2]])
            while top > floor + 2:
                before, one, other = stack[top - 3], stack[top - 2], stack[top - 1]
                first, second, third = stress_mpa[before], stress_mpa[one], stress_mpa[other]
                if min(second, third) < min(first, stress):
                    break
                if max(second, third) > max(first, stress):
                    break
                may_differ = top == floor + 3 or loads_mpa[before] != loads_mpa[other]
                if first == third and may_differ and not has_shifted:
                    break
                found.append((one, other, row, _WHOLE))
                top -= 2
            stack[top] = at
            top += 1
        start = max(start, marks[row])
        for index in range(floor + 1, top):
            found.append((stack[index - 1], stack[index], row, _OPEN))
    pairs = np.empty((len(found), 4), np.int64)
    for index, pair in enumerate(found):
        for column in range(4):
            pairs[index, column] = pair[column]
    return pairs, stack[:top]
