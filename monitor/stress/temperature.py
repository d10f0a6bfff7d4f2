"""Give each strain sample its temperature, and go on at the last one when the thermometer dies."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spanlife.core.times import SECOND_NS
from spanlife.monitor.screening.limits import OUT_OF_RANGE, RAIL, SENTINELS
from spanlife.monitor.stress.samples import Samples, fill

Floats = NDArray[np.float64]

_LEAST_PATIENCE_NS = 10 * SECOND_NS
_DROP_TO_ZERO = 2.0
"""In degrees. A reading of exactly 0 this far from the last one is a dead channel."""


class Compensated(NamedTuple):
    samples: Samples
    """With the temperature as their last row, and NaN where it may still come."""
    is_held: NDArray[np.bool_]
    """The sample has no temperature of its own time."""


def patience_ns(period_ns: int) -> int:
    """How long strain waits for its thermometer."""
    return max(2 * period_ns, _LEAST_PATIENCE_NS)


def sound(readings: Samples, limits: Floats, before: float | None) -> Samples:
    """Without what no working thermometer reads. `before` is its last sound reading."""
    values = readings.readings[0]
    is_sound = np.abs(values) < min(limits[OUT_OF_RANGE], limits[RAIL])
    is_sound &= ~np.isin(values, limits[SENTINELS:])
    if (is_zero := is_sound & (values == 0)).any():
        known = np.maximum.accumulate(np.where(is_sound & ~is_zero, np.arange(len(values)), -1))
        last = np.where(known >= 0, values[known], before or 0.0)
        is_sound &= ~is_zero | (np.abs(last) <= _DROP_TO_ZERO)
    return readings if is_sound.all() else readings.part(is_sound)


def compensate(
    strain: Samples, thermometer: Samples, stand_in: float | None, known_ns: tuple[int, int]
) -> Compensated:
    """`thermometer` has its sound readings of the time `known_ns`, in which strain has come.

    `stand_in` serves until the first of them. With none, that first reading does.
    """
    times_ns, row = strain.times_ns, np.full(len(strain), np.nan)
    fill(row, times_ns, thermometer)
    is_held = np.isnan(row)
    if is_held.any():
        values = thermometer.readings[0]
        first = stand_in if stand_in is not None else values[0] if len(values) else 0.0
        earlier = thermometer.times_ns.searchsorted(times_ns, side="right")
        last_ns = int(thermometer.times_ns[-1]) if len(values) else known_ns[0]
        if known_ns[1] - last_ns <= patience_ns(thermometer.period_ns):
            is_held &= earlier < len(values)
        row[is_held] = np.append(first, values)[earlier[is_held]]
    readings = np.vstack((strain.readings, row))
    return Compensated(Samples(times_ns, readings, strain.period_ns), is_held)
