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

# The columns. A threshold that does not apply is infinite.
JUMP = 0
OUT_OF_RANGE = 1
RAIL = 2
ORDINARY = 3
"""No reading of a smaller magnitude is a fault by its value."""
SENTINELS = 4
COLUMNS = SENTINELS + len(LOGGER_SENTINELS) + MAX_SENTINELS

# In smallest jumps. 1,000 µε in one sample is more likely a fault than a load,
# and 3,000 µε is past the yield of structural steel.
LARGE = 50.0
IMPOSSIBLE = 150.0

SLOW_HZ = 10.0
"""Below this rate a lorry can be a single sample."""
FAST_HZ = 50.0
"""Below this rate an axle can look like a spike, and a lorry like noise."""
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
    if len(listed) > COLUMNS - SENTINELS:
        raise ValueError(f"a gauge can list at most {MAX_SENTINELS} sentinels of its own")
    if rail is not None and not abs(rail) > 0:
        raise ValueError(f"the rail is the reading at which the amplifier saturates, not {rail:g}")
    if microstrain_per_unit is not None and not 0 < abs(microstrain_per_unit) < math.inf:
        raise ValueError(f"a gauge's unit cannot be worth {microstrain_per_unit:g} microstrain")
    row = np.full(COLUMNS, np.nan)
    row[:SENTINELS] = np.inf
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
