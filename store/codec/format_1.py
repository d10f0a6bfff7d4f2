"""Reading the varints of format 1, whose blocks and overlaps stay as they were written."""

import numpy as np
from numba import njit

from spanlife.counting.stretches import FIRST, LAST, PERIOD, POINTS, Floats, Ints, Stretches
from spanlife.monitor.stress.formula import GRID_MPA
from spanlife.store.errors import StoreDamaged


def times(encoded: bytes, length: int) -> Ints:
    times_ns: Ints = _from_steps(_integers(encoded, length + 2))
    return times_ns


def stretches(encoded: bytes, rows: int, points: int) -> Stretches:
    integers = _integers(encoded, 4 * rows + 2 * points + 2)
    table, times_ns, values = _from_layout(integers, rows, points)
    if len(table) != rows:
        raise StoreDamaged("stored stretches disagree with their number of points")
    return Stretches(table, times_ns, values)


def _integers(encoded: bytes, count: int) -> Ints:
    integers: Ints = _from_varints(encoded)
    if len(integers) != count:
        raise StoreDamaged("a stored value is not as long as it says")
    return integers


@njit(cache=True, nogil=True)
def _from_steps(steps: Ints) -> Ints:
    times_ns, time_ns = np.empty(len(steps) - 2, np.int64), steps[0]
    for index in range(len(times_ns)):
        time_ns += steps[index + 2] * steps[1]
        times_ns[index] = time_ns
    return times_ns


@njit(cache=True, nogil=True)
def _from_layout(integers: Ints, rows: int, points: int) -> tuple[Ints, Ints, Floats]:
    """The table comes back short if its rows do not share out the points."""
    table, values = np.empty((rows, 6), np.int64), np.empty(points)
    times_ns = _from_steps(integers[4 * rows + points :])
    level = point = 0
    for index in range(points):
        level += integers[4 * rows + index]
        values[index] = level * GRID_MPA
    for row in range(rows):
        for column in range(PERIOD, POINTS + 1):
            earlier = table[row - 1, column] if row else 0
            table[row, column] = earlier + integers[(column - PERIOD) * rows + row]
        if not 0 < table[row, POINTS] <= points - point:
            return table[:row], times_ns, values
        table[row, FIRST] = times_ns[point]
        point += table[row, POINTS]
        table[row, LAST] = times_ns[point - 1]
    return table, times_ns, values


@njit(cache=True, nogil=True)
def _from_varints(encoded: bytes) -> Ints:
    integers, size = np.empty(len(encoded), np.int64), 0
    zigzag, shift = np.uint64(0), np.uint64(0)
    for byte in encoded:
        zigzag |= np.uint64(byte & 0x7F) << shift
        shift += np.uint64(7)
        if byte < 0x80:
            integers[size] = np.int64(zigzag >> np.uint64(1)) ^ -np.int64(zigzag & np.uint64(1))
            zigzag, shift, size = np.uint64(0), np.uint64(0), size + 1
    return integers[:size]
