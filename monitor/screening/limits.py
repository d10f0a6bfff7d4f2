"""A gauge's screening thresholds, as a row in its own unit, and what the passes share.

Numba builds these constants into its cached kernels: after changing one, delete the cache.
"""

import math
from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

SMALLEST_JUMP_MICROSTRAIN = 20.0
OUT_OF_RANGE_MICROSTRAIN = 25_000.0
LOGGER_SENTINELS = (-6999.0, 6999.0, -7999.0, 7999.0, -9999.0, 9999.0, -99999.0, 99999.0)
MAX_SENTINELS = 8
# Instruments write 9.9e37 or infinity for an overflow, whatever they measure.
_OVERFLOW = 1e30
# No bridge is colder, or hotter even under fresh asphalt. Thermometers' error values, such as
# -127, -242, 850 and 988.8, lie outside.
_BRIDGE_DEGC = (-70.0, 150.0)
# What a DS18B20 gives until it has taken its first reading.
_POWER_ON_DEGC = 85.0

# The columns. A threshold that does not apply is infinite.
JUMP = 0
OUT_OF_RANGE = 1
RAIL = 2
LOWEST = 3
HIGHEST = 4
ORDINARY = 5
"""No reading of a smaller magnitude is a fault by its value."""
SENTINELS = 6
# The last is for a thermometer's value at power-on.
COLUMNS = SENTINELS + len(LOGGER_SENTINELS) + MAX_SENTINELS + 1

# In smallest jumps. 1,000 µε in one sample is more likely a fault than a load,
# and 3,000 µε is past the yield of structural steel.
LARGE = 50.0
IMPOSSIBLE = 150.0

FLANK = 20
STANDS_OUT = 3.0
"""A step stands out if it is so many times the largest in a calm FLANK of samples beside it."""

SLOW_HZ = 10.0
"""Below this rate a lorry can be a single sample."""
FAST_HZ = 50.0
"""Below this rate an axle can look like a spike, and a lorry like noise."""
WINDOW = 128
"""A verdict depends on no reading further away than this."""
BLOCK = 256
"""The first scan notes, for each block of this many samples, which rules need to look."""

_Function = TypeVar("_Function")
# For functions that only kernels call. They allocate nothing, so they can do without
# reference counting, which otherwise costs more than the rules do.
helper: Callable[[_Function], _Function] = register_jitable(_nrt=False)


def limits(
    microstrain_per_unit: float | None,
    enabled: bool = True,
    sentinels: Iterable[float] = (),
    rail: float | None = None,
) -> NDArray[np.float64]:
    """One gauge's thresholds. With None for a channel that is no strain, only values are checked.

    `sentinels` add to the loggers' usual ones. `rail` is the magnitude at which the amplifier
    saturates. Both are in the gauge's own unit.
    """
    listed = [*LOGGER_SENTINELS, *(set(sentinels) - set(LOGGER_SENTINELS))]
    if len(listed) > len(LOGGER_SENTINELS) + MAX_SENTINELS:
        raise ValueError(f"a gauge can list at most {MAX_SENTINELS} sentinels of its own")
    if rail is not None and not abs(rail) > 0:
        raise ValueError(f"the rail is the reading at which the amplifier saturates, not {rail:g}")
    if microstrain_per_unit is not None and not 0 < abs(microstrain_per_unit) < math.inf:
        raise ValueError(f"a gauge's unit cannot be worth {microstrain_per_unit:g} microstrain")
    row = np.full(COLUMNS, np.nan)
    row[:SENTINELS] = np.inf
    row[LOWEST] = -np.inf
    if not enabled:
        return row
    row[OUT_OF_RANGE] = _OVERFLOW
    if microstrain_per_unit is not None:
        row[JUMP] = SMALLEST_JUMP_MICROSTRAIN / abs(microstrain_per_unit)
        row[OUT_OF_RANGE] = OUT_OF_RANGE_MICROSTRAIN / abs(microstrain_per_unit)
    if rail is not None:
        row[RAIL] = abs(rail)
    row[SENTINELS : SENTINELS + len(listed)] = listed
    row[ORDINARY] = np.nanmin(np.abs(row[OUT_OF_RANGE:]))
    return row


def thermometer_limits(
    row: NDArray[np.float64], calibration: float, *, fahrenheit: bool
) -> NDArray[np.float64]:
    """A row from `limits` that also refuses a thermometer's error values, if it screens at all."""
    if row[ORDINARY] == np.inf:
        return row
    degrees = np.array([*_BRIDGE_DEGC, _POWER_ON_DEGC])
    coldest, hottest, power_on = 1.8 * degrees + 32 if fahrenheit else degrees
    row = row.copy()
    row[LOWEST], row[HIGHEST] = sorted((coldest / calibration, hottest / calibration))
    # In tenths of a degree, 85 is an ordinary reading.
    row[-1] = power_on if calibration > 0.8 else np.nan
    row[ORDINARY] = np.nanmin(np.abs(row[OUT_OF_RANGE:]))
    return row
