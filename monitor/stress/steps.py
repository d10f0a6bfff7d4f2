"""Stress as whole numbers of a gauge's step, which take less room than steps of the grid."""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from spanlife.monitor.stress.formula import GRID_MPA, Floats

Ints = NDArray[np.int64]

MOST_DECIMALS = 6
_TRIED_FIRST = 8
_MOST_STEPS = 2.0**52


class Step(NamedTuple):
    """Stress is `weight_mpa` times a reading with this many decimals, put on the grid."""

    weight_mpa: float
    decimals: int
    is_float32: bool = False
    """The logger rounded the reading to a float32 as well."""

    def stress_mpa(self, counts: Ints) -> Floats:
        stress_mpa: Floats = _stress_mpa(counts, float(self.weight_mpa), *self[1:])
        return stress_mpa


GRID = Step(GRID_MPA, 0)


def in_steps(stress_mpa: Floats, weight_mpa: float) -> tuple[Step, Ints]:
    """The longest step that gives back exactly these values, and each as a number of it.

    That is `GRID` unless they come from short readings of this weight.
    """
    counts, decimals, is_float32 = _find(stress_mpa.tobytes(), float(weight_mpa))
    return GRID if decimals < 0 else Step(weight_mpa, decimals, is_float32), counts


@njit(cache=True, nogil=True, error_model="numpy")
def _find(stress: bytes, weight_mpa: float) -> tuple[Ints, int, bool]:
    stress_mpa = np.frombuffer(stress, np.float64)
    counts = np.empty(len(stress_mpa), np.int64)
    for is_float32 in (False, True):
        for decimals in range(MOST_DECIMALS + 1):
            step = weight_mpa, 10.0**decimals, is_float32
            few = stress_mpa[:_TRIED_FIRST]
            if _count(few, counts, *step) and _count(stress_mpa, counts, *step):
                return counts, decimals, is_float32
    for index in range(len(counts)):
        counts[index] = np.rint(stress_mpa[index] * (1 / GRID_MPA))
    return counts, -1, False


@njit(cache=True, nogil=True, error_model="numpy")
def _count(
    stress_mpa: Floats, counts: Ints, weight_mpa: float, scale: float, is_float32: bool
) -> bool:
    """Fill in the counts, and say whether they give back every value."""
    per_mpa, is_exact = scale / weight_mpa, True
    for index in range(len(stress_mpa)):
        count = np.rint(stress_mpa[index] * per_mpa)
        count = count if abs(count) < _MOST_STEPS else 0.0
        is_exact &= _one_mpa(count, weight_mpa, scale, is_float32) == stress_mpa[index]
        counts[index] = count
    return is_exact


@njit(cache=True, nogil=True, error_model="numpy")
def _stress_mpa(counts: Ints, weight_mpa: float, decimals: int, is_float32: bool) -> Floats:
    stress_mpa, scale = np.empty(len(counts)), 10.0**decimals
    for index in range(len(counts)):
        stress_mpa[index] = counts[index]
    for index in range(len(counts)):
        stress_mpa[index] = _one_mpa(stress_mpa[index], weight_mpa, scale, is_float32)
    return stress_mpa


@njit(cache=True, nogil=True, error_model="numpy")
def _one_mpa(count: float, weight_mpa: float, scale: float, is_float32: bool) -> float:
    reading = float(np.float64(np.float32(count / scale))) if is_float32 else count / scale
    # Adding zero leaves no negative zero.
    return float(np.rint(reading * weight_mpa * (1 / GRID_MPA)) * GRID_MPA + 0.0)
