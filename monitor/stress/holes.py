"""Let screening and filters look across a few missing readings.

A *hole* is a gap of at most `LONGEST_HOLE` samples. It gets stand-in readings, which serve as their
neighbours' context and are never counted or stored. A stand-in must neither hide a fault nor make
one, so a smooth signal gets a straight line, and a jump stays one step:

    1  2  .  4  5   ->   1  2  3  4  5            1  1  .  9  1   ->   1  1  1  9  1
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanlife.core.frame import GAP_PERIODS
from spanlife.counting.stretches import Floats, Ints
from spanlife.monitor.screening.faults import fault_runs
from spanlife.monitor.screening.flags import BREAK, KIND, FaultKind
from spanlife.monitor.stress.formula import StressFormula
from spanlife.monitor.stress.samples import Samples

Mask = NDArray[np.bool_]

LONGEST_HOLE = 4
"""A longer one could hide a whole axle."""
HOLE_PERIODS = GAP_PERIODS + LONGEST_HOLE
"""The longest step from one sample to the next across a hole."""
_STANDS_OUT = 3.0
_BRIEF = 24
"""Samples. Screening names more than these at each end of a long run of equal readings."""


def missing(steps_ns: Ints, period_ns: float) -> Ints:
    """How many samples each step lacks."""
    return np.asarray(np.ceil(steps_ns / period_ns - GAP_PERIODS).clip(0), np.int64)


def derive(samples: Samples, formula: StressFormula) -> tuple[Floats, Ints]:
    """The reference stress and the flags of each sample in a run with no gap but holes."""
    steps_ns = np.diff(samples.times_ns)
    if steps_ns.max(initial=0) <= GAP_PERIODS * samples.period_ns:
        return formula.derive(samples.readings, samples.period_ns)
    places = np.append(0, np.cumsum(1 + missing(steps_ns, samples.period_ns)))
    spaced = np.full((len(samples.readings), places[-1] + 1), np.nan)
    spaced[:, places] = samples.readings
    readings = np.array([_filled(row) for row in spaced])
    stress_mpa, flags = formula.derive(readings, samples.period_ns)
    _drop_unfounded(flags, np.isnan(spaced[0]))
    return stress_mpa[places], flags[places]


def screen(readings: Floats, formula: StressFormula, rate_hz: float | None) -> NDArray[np.uint8]:
    """A verdict on each reading of a formula's only gauge. NaN stands for a missing one."""
    if not (is_missing := np.isnan(readings)).any():
        return np.asarray(formula.screen(readings[np.newaxis], rate_hz)[0])
    verdicts: NDArray[np.uint8] = formula.screen(_filled(readings)[np.newaxis], rate_hz)[0]
    _drop_unfounded(verdicts, is_missing)
    verdicts[is_missing] = 0
    return verdicts


def _filled(readings: Floats) -> Floats:
    is_missing = np.isnan(readings)
    places = np.flatnonzero(~is_missing)
    values, steps = readings[places], np.diff(places)
    is_near = steps <= LONGEST_HOLE + 1
    holes = np.flatnonzero(is_near & (steps > 1))
    filled = readings.copy()
    with np.errstate(over="ignore", invalid="ignore"):
        slopes = np.concatenate(([0.0], np.where(is_near, np.diff(values) / steps, 0.0), [0.0]))
        before, across, after = slopes[holes], slopes[holes + 1], slopes[holes + 2]
        # A load leads into the step or carries it on. Otherwise the calmer side fills the hole.
        follows = np.maximum(before * np.sign(across), after * np.sign(across))
        jumps = _STANDS_OUT * follows < np.abs(across)
        from_after = jumps & (np.abs(after) < np.abs(before))
        slope = np.where(from_after, after, np.where(jumps, before, across))
        anchors = holes + from_after
        for offset in range(1, LONGEST_HOLE + 1):
            at, inside = places[holes] + offset, offset < steps[holes]
            filled[at[inside]] = (values[anchors] + slope * (at - places[anchors]))[inside]
    return filled


def _drop_unfounded(flags: NDArray[Any], is_missing: Mask) -> None:
    """Clear the verdicts that rest on stand-ins."""
    if not flags.any():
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
