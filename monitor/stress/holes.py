"""Let screening and filters look across a few missing readings.

A *hole* is a gap of at most `LONGEST_HOLE` samples. It gets stand-in readings, which serve as their
neighbours' context and are never counted or stored. A stand-in must neither hide a fault nor make
one, so a smooth signal gets a straight line, and a jump stays one step:

    1  2  .  4  5   ->   1  2  3  4  5            1  1  .  9  1   ->   1  1  1  9  1
"""

from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from spanlife.core.frame import GAP_PERIODS
from spanlife.counting.stretches import Floats, Ints
from spanlife.monitor.screening.faults import fault_runs
from spanlife.monitor.screening.flags import BREAK, KIND, FaultKind
from spanlife.monitor.screening.limits import helper
from spanlife.monitor.stress.formula import StressFormula
from spanlife.monitor.stress.samples import Samples

Mask = NDArray[np.bool_]

LONGEST_HOLE = 4
"""A longer one could hide a whole axle."""
HOLE_PERIODS = GAP_PERIODS + LONGEST_HOLE
"""The longest step from one sample to the next across a hole."""
_NEAR = LONGEST_HOLE + 1
_NOT_JUST_FLAT = KIND & ~FaultKind.FLAT.value | BREAK
_STANDS_OUT = 3.0
_BRIEF = 24
"""Samples. Screening names more than these at each end of a long run of equal readings."""


def missing(steps_ns: Ints, period_ns: float) -> Ints:
    """How many samples each step lacks."""
    return np.asarray(np.ceil(steps_ns / period_ns - GAP_PERIODS).clip(0), np.int64)


def places(samples: Samples, most_missing: int = LONGEST_HOLE) -> Ints:
    """Each sample's position once the missing ones have theirs."""
    times_ns = np.require(samples.times_ns, np.int64, ["C", "W"])
    return np.asarray(_places(times_ns, samples.period_ns, most_missing))


def derive(samples: Samples, formula: StressFormula) -> tuple[Floats, Ints]:
    """The reference stress and the flags of each sample in a run with no gap but holes."""
    at = places(samples)
    if at[-1] < len(samples):
        return formula.derive(samples.readings, samples.period_ns)
    readings = np.full((len(samples.readings), at[-1] + 1), np.nan)
    for row, own in zip(readings, samples.readings, strict=True):
        row[at] = own
    is_missing = np.isnan(readings[0])
    fill(readings)
    stress_mpa, flags = formula.derive(readings, samples.period_ns)
    _drop_unfounded(flags, is_missing)
    return stress_mpa[at], flags[at]


def screen(readings: Floats, formula: StressFormula, rate_hz: float | None) -> NDArray[np.uint8]:
    """A verdict on each reading of a formula's only gauge. NaN stands for a missing one."""
    if not (is_missing := np.isnan(readings)).any():
        return np.asarray(formula.screen(readings[np.newaxis], rate_hz)[0])
    fill(filled := np.array(readings[np.newaxis], np.float64))
    verdicts: NDArray[np.uint8] = formula.screen(filled, rate_hz)[0]
    _drop_unfounded(verdicts, is_missing)
    verdicts[is_missing] = 0
    return verdicts


@njit(cache=True, nogil=True)
def fill(readings: Floats) -> None:
    """Put stand-ins in each row's holes. NaN stands for a missing reading."""
    for row in readings:
        absent = 0
        for reading in row:
            absent += reading != reading
        last = place = -_NEAR - 1
        index = 0
        while absent:
            while row[index] == row[index]:
                index += 1
            # The reading before `last` may lie beyond the hole that was just filled.
            earlier = last if index - 1 == place else index - 2
            last = index - 1 if index else last
            while index < len(row) and row[index] != row[index]:
                index, absent = index + 1, absent - 1
            place = index
            if last >= 0 and place < len(row) and place - last <= _NEAR:
                _fill_hole(row, earlier, last, place)


@helper
def _fill_hole(row: Floats, earlier: int, last: int, place: int) -> None:
    """Between `last` and `place`. `earlier` is the reading before those, or negative."""
    later = place + 1
    while later < len(row) and later - place <= _NEAR and np.isnan(row[later]):
        later += 1
    before = _slope(row, earlier, last) if earlier >= 0 else 0.0
    across, after = _slope(row, last, place), _slope(row, place, later) if later < len(row) else 0.0
    # A load leads into the step or carries it on. Otherwise the calmer side fills the hole.
    follows = np.maximum(before * np.sign(across), after * np.sign(across))
    anchor, slope = last, across
    if _STANDS_OUT * follows < abs(across):
        anchor, slope = (place, after) if abs(after) < abs(before) else (last, before)
    for inside in range(last + 1, place):
        row[inside] = row[anchor] + slope * (inside - anchor)


@helper
def _slope(row: Floats, start: int, end: int) -> float:
    """0 across more than a hole."""
    return float(row[end] - row[start]) / (end - start) if end - start <= _NEAR else 0.0


@njit(cache=True, nogil=True)
def _places(times_ns: Ints, period_ns: int, most_missing: int) -> Ints:
    at, longest_step_ns = np.zeros(len(times_ns), np.int64), int(GAP_PERIODS * period_ns)
    for index in range(1, len(times_ns)):
        step_ns = times_ns[index] - times_ns[index - 1]
        lacking = np.ceil(step_ns / period_ns - GAP_PERIODS) if step_ns > longest_step_ns else 0.0
        at[index] = at[index - 1] + 1 + int(min(lacking, most_missing))
    return at


def _drop_unfounded(flags: NDArray[Any], is_missing: Mask) -> None:
    """Clear the verdicts that rest on stand-ins."""
    if not (flags & _NOT_JUST_FLAT).any():
        return
    kinds, unseen = flags & KIND, is_missing | np.append(False, is_missing[:-1])
    # A change of level in a hole may be a load, as in any gap, so cycles still span it.
    for first, last, _ in zip(*fault_runs(kinds == FaultKind.LEVEL_SHIFT.value), strict=True):
        if unseen[first]:
            flags[first : last + 1] = 0
    flags[unseen & (kinds == FaultKind.SPIKE.value) & (flags & BREAK != 0)] ^= BREAK
    # A shift that was seen to begin ends at the next reading.
    for place in np.flatnonzero(is_missing & (flags & BREAK != 0)):
        resumed = place + is_missing[place:].argmin()
        flags[resumed] = flags[resumed] | BREAK if flags[resumed] else flags[place]
    # Stand-ins lengthen a chance run of equal readings, and make a coarse gauge look finer.
    for first, last, _ in zip(*fault_runs(kinds == FaultKind.STUCK.value), strict=True):
        if last - first < _BRIEF and is_missing[max(first - _BRIEF, 0) : last + _BRIEF].any():
            flags[first : last + 1] = 0
