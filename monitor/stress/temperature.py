"""Give each strain sample its temperature, and go on at the last one when the thermometer dies."""

import numpy as np
from numpy.typing import NDArray

from spanlife.core.times import SECOND_NS
from spanlife.monitor.screening.limits import HIGHEST, LOWEST, OUT_OF_RANGE, RAIL, SENTINELS
from spanlife.monitor.stress.samples import Samples, fill

Floats = NDArray[np.float64]

_LEAST_PATIENCE_NS = 10 * SECOND_NS
DROP_TO_ZERO = 2.0
"""In degrees. A reading of exactly 0 this far from the last one is a dead channel."""
MATTERS_MPA = 2.0
"""The usual gate. A smaller step in the compensation makes no cycle of its own."""


def patience_ns(period_ns: int) -> int:
    """How long after a reading the next is overdue. No reading is the nearest for that long."""
    return max(2 * period_ns, _LEAST_PATIENCE_NS)


def may_read_zero(last: float) -> bool:
    return abs(last) <= DROP_TO_ZERO


def sound(readings: Samples, limits: Floats, before: float | None) -> Samples:
    """Without what no working thermometer reads. `before` is its last sound reading."""
    values = readings.readings[0]
    is_sound = np.abs(values) < min(limits[OUT_OF_RANGE], limits[RAIL])
    is_sound &= (values >= limits[LOWEST]) & (values <= limits[HIGHEST])
    is_sound &= ~np.isin(values, limits[SENTINELS:])
    if (is_zero := is_sound & (values == 0)).any():
        known = np.maximum.accumulate(np.where(is_sound & ~is_zero, np.arange(len(values)), -1))
        last = np.where(known >= 0, values[known], np.inf if before is None else before)
        is_sound &= ~is_zero | (np.abs(last) <= DROP_TO_ZERO)
    return readings if is_sound.all() else readings.part(is_sound)


def compensate(strain: Samples, thermometer: Samples, stand_in: float | None) -> Samples:
    """Add a row with the sound reading that covers each sample, or else the last before it.

    `stand_in` serves until the first of them. With none, that first reading does.
    """
    times_ns, row = strain.times_ns, np.full(len(strain), np.nan)
    fill(row, times_ns, thermometer)
    if (is_held := np.isnan(row)).any():
        values = thermometer.readings[0]
        first = stand_in if stand_in is not None else values[0] if len(values) else 0.0
        earlier = thermometer.times_ns.searchsorted(times_ns[is_held], side="right")
        row[is_held] = np.append(first, values)[earlier]
    return Samples(times_ns, np.vstack((strain.readings, row)), strain.period_ns)
