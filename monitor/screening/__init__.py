"""Tell a gauge's faults from the bridge's loads, before anything is counted.

Five passes. The second and third are blind to the samples that an earlier one removed:

1. values: sentinels, readings out of range or at a declared rail (here);
2. runs of equal values: dropouts, rails, stuck channels, clipping (`flats.py`);
3. jumps: spikes, short bursts, level shifts (`jumps.py`);
4. spread faults: long bursts and filtered spikes, which are only flagged (`spread.py`);
5. loads: ring-downs and axle groups, which are taken back from 3 and 4 (`loads.py`).

The verdict of sample i is a pure function of readings[i - WINDOW : i + WINDOW + 1]. A NaN
or the array's end closes a run, and nothing beyond it is looked at. That is why no verdict
depends on how a record was cut, and why the reaches of passes 2 and 3 must sum to WINDOW
at most. Passes 4 and 5 go by the readings alone, so each has the whole of it.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from spanlife.monitor.screening.flags import REMOVED, FaultKind
from spanlife.monitor.screening.flats import judge_flats
from spanlife.monitor.screening.jumps import judge_jumps
from spanlife.monitor.screening.limits import (
    BLOCK,
    COLUMNS,
    FAST_HZ,
    HIGHEST,
    JUMP,
    LOWEST,
    ORDINARY,
    OUT_OF_RANGE,
    RAIL,
    SENTINELS,
    SLOW_HZ,
    WINDOW,
    helper,
    limits,
)
from spanlife.monitor.screening.loads import keep_loads
from spanlife.monitor.screening.spread import judge_spread

__all__ = ["WINDOW", "limits", "screen", "warm_up"]


def screen(
    readings: NDArray[np.float64], limits: NDArray[np.float64], rate_hz: float | None
) -> NDArray[np.uint8]:
    """A byte for each reading, as in `flags.py`. Both arrays have a row per gauge."""
    # One layout only, since Numba would compile every kernel again for another.
    readings = np.ascontiguousarray(readings, np.float64).view()
    readings.flags.writeable = False
    rows = np.array(limits, np.float64, order="C")
    if readings.ndim != 2 or rows.shape != (len(readings), COLUMNS):
        raise ValueError(
            f"screening needs a row of readings and a row of limits for each gauge, "
            f"not shapes {readings.shape} and {rows.shape}"
        )
    verdicts = np.zeros(readings.shape, np.uint8)
    flats, jumps = np.zeros((2, len(readings), -(-readings.shape[1] // BLOCK)), np.bool_)
    any_flat, any_jump = _scan(readings, rows, verdicts, flats, jumps)
    rate_hz = float(rate_hz or 0)
    if any_flat:
        judge_flats(readings, rows, rate_hz, flats, verdicts)
    if any_flat or any_jump:
        earlier = verdicts.copy() if any_flat else np.zeros(readings.shape, np.uint8)
        least = judge_jumps(readings, rows, rate_hz, jumps, flats, verdicts)
        if any_jump and rate_hz >= FAST_HZ:
            judge_spread(readings, rows, rate_hz, least, verdicts)
        if rate_hz >= SLOW_HZ:
            keep_loads(readings, rows, jumps, flats, earlier, verdicts)
    return verdicts


def warm_up() -> None:
    """Compile or load every kernel now, which otherwise happens at the first fault."""
    screen(np.repeat([[0.0, 100.0]], WINDOW, axis=1), limits(1.0)[None], FAST_HZ)


@njit(cache=True, nogil=True)
def _scan(
    readings: NDArray[np.float64],
    rows: NDArray[np.float64],
    verdicts: NDArray[np.uint8],
    flats: NDArray[np.bool_],
    jumps: NDArray[np.bool_],
) -> tuple[bool, bool]:
    """Judge values, and note the blocks with a flat run or a jump. Clean data ends here."""
    any_flat = any_jump = False
    for g in range(len(readings)):
        jump, ordinary = rows[g, JUMP], rows[g, ORDINARY]
        if ordinary == np.inf:
            continue
        for b in range(flats.shape[1]):
            start = b * BLOCK
            x = readings[g, max(start - 3, 0) : start + BLOCK]
            # No branch and no early exit, so that these loops are vectorised.
            odd = zeros = steep = ties = 0
            for i in range(len(x)):
                odd += abs(x[i]) >= ordinary
                zeros += x[i] == 0
            for i in range(len(x) - 1):
                steep += abs(x[i + 1] - x[i]) > jump
            for i in range(len(x) - 3):
                ties += (x[i] == x[i + 1]) & (x[i] == x[i + 2]) & (x[i] == x[i + 3])
            if odd:
                for i in range(start, min(start + BLOCK, readings.shape[1])):
                    verdicts[g, i] = _by_value(readings[g, i], rows[g])
            if jump < np.inf:
                flats[g, b] = ties > 0 or odd > 0 or (zeros > 0 and steep > 0)
                jumps[g, b] = steep > 0
                any_flat |= flats[g, b]
                any_jump |= jumps[g, b]
    return any_flat, any_jump


@helper
def _by_value(reading: float, row: NDArray[np.float64]) -> int:
    for column in range(SENTINELS, COLUMNS):
        if reading == row[column]:
            return FaultKind.SENTINEL.value | REMOVED
    if abs(reading) >= row[RAIL] and row[RAIL] <= row[OUT_OF_RANGE]:
        return FaultKind.RAIL.value | REMOVED
    if abs(reading) > row[OUT_OF_RANGE] or reading < row[LOWEST] or reading > row[HIGHEST]:
        return FaultKind.OUT_OF_RANGE.value | REMOVED
    return 0
