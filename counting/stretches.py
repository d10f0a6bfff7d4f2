"""Stretches: unbroken pieces of a signal, reduced to the points that can matter.

Reducing keeps a stretch's first and last sample and every turning point that belongs to a
cycle at or above the gate. Reduced stretches can be joined in time order and reduced again,
in any grouping, and each such cycle stays what it was in the raw samples.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from numba import njit
from numpy.typing import NDArray

from spanlife.core.frame import GAP_PERIODS, SAME_RATE
from spanlife.core.times import MINUTE_NS

FIRST, LAST, PERIOD, SAMPLES, FLAGS, POINTS = range(6)
_NEVER_NS = 2**63 - 1

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]


@dataclass(frozen=True, slots=True)
class Stretches:
    """Stretches in time order. None overlaps another or crosses a UTC minute."""

    table: Ints
    """A row per stretch: first and last time, period, samples, flags, number of points."""
    times_ns: Ints
    values: Floats

    @classmethod
    def empty(cls) -> Self:
        return cls(np.empty((0, 6), np.int64), np.empty(0, np.int64), np.empty(0))

    @classmethod
    def from_run(cls, times_ns: Ints, values: Floats, flags: Ints, period_ns: int) -> Self:
        """Cut samples that have no gap at each minute and each change of flags."""
        return cls(_cut(times_ns, flags, period_ns, _NEVER_NS), times_ns, values)

    @classmethod
    def from_samples(cls, times_ns: Ints, values: Floats, flags: Ints, period_ns: int) -> Self:
        """As `from_run`, and at each gap."""
        longest_step_ns = int(GAP_PERIODS * period_ns)
        return cls(_cut(times_ns, flags, period_ns, longest_step_ns), times_ns, values)

    @classmethod
    def join(cls, parts: Sequence["Stretches"]) -> "Stretches":
        """Put parts that do not overlap into time order."""
        parts = [part for part in parts if len(part)]
        if len(parts) < 2:
            return parts[0] if parts else cls.empty()
        joined = cls(
            np.concatenate([part.table for part in parts]),
            np.concatenate([part.times_ns for part in parts]),
            np.concatenate([part.values for part in parts]),
        )
        if all(one.table[-1, FIRST] <= later.table[0, FIRST] for one, later in pairwise(parts)):
            return joined
        return joined.take(np.argsort(joined.first_ns, kind="stable"))

    def __len__(self) -> int:
        return len(self.table)

    @property
    def first_ns(self) -> Ints:
        return self.table[:, FIRST]

    @property
    def last_ns(self) -> Ints:
        return self.table[:, LAST]

    @property
    def period_ns(self) -> Ints:
        return self.table[:, PERIOD]

    @property
    def samples(self) -> Ints:
        return self.table[:, SAMPLES]

    @property
    def flags(self) -> Ints:
        return self.table[:, FLAGS]

    @property
    def points(self) -> Ints:
        return self.table[:, POINTS]

    def take(self, rows: NDArray[np.intp]) -> "Stretches":
        return Stretches(*_take(self.table, self.times_ns, self.values, rows))

    def where(self, wanted: NDArray[np.bool_]) -> "Stretches":
        return self if wanted.all() else self.take(np.flatnonzero(wanted))

    def split(self, time_ns: int) -> tuple["Stretches", "Stretches"]:
        """Those that start before this time, and the others. They share the arrays."""
        row = int(self.first_ns.searchsorted(time_ns))
        point = int(self.points[:row].sum())
        return (
            Stretches(self.table[:row], self.times_ns[:point], self.values[:point]),
            Stretches(self.table[row:], self.times_ns[point:], self.values[point:]),
        )

    def with_flags(self, flags: Ints) -> "Stretches":
        table = self.table.copy()
        table[:, FLAGS] = flags
        return Stretches(table, self.times_ns, self.values)

    def reduce(self, gate: float, apart: int = 0) -> "Stretches":
        """Merge neighbours and drop cycles under the gate. Flags in `apart` never merge."""
        return Stretches(*_reduce(self.table, self.times_ns, self.values, gate, apart))

    def touches_next(self) -> NDArray[np.bool_]:
        """For each stretch but the last, whether the next one follows without a gap."""
        touching: NDArray[np.bool_] = _extents(self.table)[2][:-1]
        return touching

    def extents_ns(self) -> tuple[Ints, Ints]:
        """The time each stretch covers: half a period past each end, or up to its neighbour."""
        starts_ns, ends_ns, _ = _extents(self.table)
        return starts_ns, ends_ns

    def covers(self, times_ns: Ints) -> NDArray[np.bool_]:
        """Which of these rising times lie in covered time."""
        covered: NDArray[np.bool_] = _covers(*self.extents_ns(), times_ns)
        return covered


@njit(cache=True, nogil=True)
def _cut(times_ns: Ints, flags: Ints, period_ns: int, longest_step_ns: int) -> Ints:
    starts = [0][:0]
    minute_end_ns = 0
    for index in range(len(times_ns)):
        if (
            index == 0
            or times_ns[index] >= minute_end_ns
            or flags[index] != flags[index - 1]
            or times_ns[index] - times_ns[index - 1] > longest_step_ns
        ):
            starts.append(index)
            minute_end_ns = (times_ns[index] // MINUTE_NS + 1) * MINUTE_NS
    starts.append(len(times_ns))
    table = np.empty((len(starts) - 1, 6), np.int64)
    for row in range(len(table)):
        start, end = starts[row], starts[row + 1]
        table[row, FIRST] = times_ns[start]
        table[row, LAST] = times_ns[end - 1]
        table[row, PERIOD] = period_ns
        table[row, SAMPLES] = table[row, POINTS] = end - start
        table[row, FLAGS] = flags[start]
    return table


@njit(cache=True, nogil=True)
def _take(
    table: Ints, times_ns: Ints, values: Floats, rows: NDArray[np.intp]
) -> tuple[Ints, Ints, Floats]:
    offsets = np.empty(len(table), np.int64)
    size = 0
    for row in range(len(table)):
        offsets[row] = size
        size += table[row, POINTS]
    size = 0
    for row in rows:
        size += table[row, POINTS]
    new_table = np.empty((len(rows), 6), np.int64)
    new_times_ns, new_values = np.empty(size, np.int64), np.empty(size)
    size = 0
    for position in range(len(rows)):
        row = rows[position]
        for column in range(6):
            new_table[position, column] = table[row, column]
        for index in range(offsets[row], offsets[row] + table[row, POINTS]):
            new_times_ns[size], new_values[size] = times_ns[index], values[index]
            size += 1
    return new_table, new_times_ns, new_values


@njit(cache=True, nogil=True)
def _touching(table: Ints, row: int) -> bool:
    longer_ns = max(table[row, PERIOD], table[row + 1, PERIOD])
    return bool(table[row + 1, FIRST] - table[row, LAST] <= GAP_PERIODS * longer_ns)


@njit(cache=True, nogil=True)
def _extents(table: Ints) -> tuple[Ints, Ints, NDArray[np.bool_]]:
    starts_ns, ends_ns = np.empty(len(table), np.int64), np.empty(len(table), np.int64)
    touching = np.zeros(len(table), np.bool_)
    for row in range(len(table)):
        starts_ns[row] = table[row, FIRST] - table[row, PERIOD] // 2
        ends_ns[row] = table[row, LAST] + (table[row, PERIOD] + 1) // 2
        if row > 0 and _touching(table, row - 1):
            touching[row - 1] = True
            step_ns = table[row, FIRST] - table[row - 1, LAST]
            starts_ns[row] = ends_ns[row - 1] = table[row, FIRST] - step_ns // 2
    return starts_ns, ends_ns, touching


@njit(cache=True, nogil=True)
def _covers(starts_ns: Ints, ends_ns: Ints, times_ns: Ints) -> NDArray[np.bool_]:
    covered = np.zeros(len(times_ns), np.bool_)
    row = 0
    for index in range(len(times_ns)):
        while row < len(ends_ns) and ends_ns[row] <= times_ns[index]:
            row += 1
        if row == len(ends_ns):
            break
        covered[index] = times_ns[index] >= starts_ns[row]
    return covered


@njit(cache=True, nogil=True)
def _mergeable(table: Ints, row: int, apart: int) -> bool:
    period_ns, next_period_ns = table[row, PERIOD], table[row + 1, PERIOD]
    return bool(
        table[row, FLAGS] == table[row + 1, FLAGS]
        and not table[row, FLAGS] & apart
        and table[row, FIRST] // MINUTE_NS == table[row + 1, FIRST] // MINUTE_NS
        and max(period_ns, next_period_ns) <= SAME_RATE * min(period_ns, next_period_ns)
        and _touching(table, row)
    )


@njit(cache=True, nogil=True)
def _keep(values: Floats, start: int, end: int, gate: float, kept: Ints, size: int) -> int:
    """Append to `kept` the positions that matter in values[start:end]; return its new size."""
    gate = max(gate, 5e-324)  # equal samples are no reversal, even with no gate
    kept[size] = start
    size += 1
    low = high = index = start
    while index < end - 1 and values[high] - values[low] < gate:
        index += 1
        if values[index] > values[high]:
            high = index
        elif values[index] < values[low]:
            low = index
    if min(low, high) != start:
        kept[size] = min(low, high)
        size += 1
    turn = max(low, high)
    direction = 1.0 if high > low else -1.0
    extreme = direction * values[turn]
    for later in range(index + 1, end):
        value = direction * values[later]
        if value > extreme:
            turn, extreme = later, value
        elif extreme - value >= gate:
            kept[size] = turn
            size += 1
            turn, extreme, direction = later, -value, -direction
    for position in (turn, end - 1):
        if position != kept[size - 1]:
            kept[size] = position
            size += 1
    return size


@njit(cache=True, nogil=True)
def _reduce(
    table: Ints, times_ns: Ints, values: Floats, gate: float, apart: int
) -> tuple[Ints, Ints, Floats]:
    merged = np.empty_like(table)
    kept = np.empty(len(values), np.int64)
    rows = size = start = row = 0
    while row < len(table):
        for column in range(6):
            merged[rows, column] = table[row, column]
        end = start + table[row, POINTS]
        while row + 1 < len(table) and _mergeable(table, row, apart):
            row += 1
            merged[rows, LAST] = table[row, LAST]
            merged[rows, SAMPLES] += table[row, SAMPLES]
            end += table[row, POINTS]
        grown = _keep(values, start, end, gate, kept, size)
        merged[rows, POINTS] = grown - size
        rows, row, size, start = rows + 1, row + 1, grown, end
    new_times_ns, new_values = np.empty(size, np.int64), np.empty(size)
    for position in range(size):
        new_times_ns[position] = times_ns[kept[position]]
        new_values[position] = values[kept[position]]
    return merged[:rows], new_times_ns, new_values
