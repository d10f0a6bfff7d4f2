"""The one shape in which samples enter Spanlife, whatever their source."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

GAP_PERIODS = 1.5
"""A step longer than this many periods is a gap."""
SAME_RATE = 1.25
"""Periods within this ratio of each other are one rate on a wandering clock."""


def offsets_ns(length: int, period_ns: float) -> NDArray[np.int64]:
    """The times of evenly spaced samples, from the first."""
    return np.asarray(np.rint(np.arange(length) * period_ns), np.int64)


@dataclass(frozen=True, slots=True)
class Frame:
    """Readings of some gauges at shared times, in the gauges' own units.

    The times rise strictly, except that rows of a message may share a stamp until they are placed.
    """

    gauges: tuple[str, ...]
    values: NDArray[np.float64] | NDArray[np.float32]
    """One C-ordered row per gauge. A value that is not finite is a missing sample."""
    t0_ns: int
    rate_hz: float | None
    """None when the source states no rate: the site file's then applies."""
    stamps_ns: NDArray[np.int64] | None = None
    """Each sample's own time, from sources that stamp every row. Starts at `t0_ns`."""

    @property
    def length(self) -> int:
        return int(self.values.shape[1])

    @property
    def period_ns(self) -> float:
        if self.rate_hz is None:
            raise ValueError("the frame has no rate")
        return 1e9 / self.rate_hz

    @property
    def last_ns(self) -> int:
        if self.stamps_ns is not None:
            return int(self.stamps_ns[-1])
        return self.t0_ns + round((self.length - 1) * self.period_ns)

    def times_ns(self) -> NDArray[np.int64]:
        if self.stamps_ns is not None:
            return self.stamps_ns
        times_ns = offsets_ns(self.length, self.period_ns)
        times_ns += self.t0_ns
        return times_ns

    def part(self, columns: slice | NDArray[np.bool_]) -> "Frame":
        """These rows, of which there must be one at least."""
        stamps_ns = self.times_ns()[columns]
        values = self.values[:, columns].copy(order="C")
        return Frame(self.gauges, values, int(stamps_ns[0]), self.rate_hz, stamps_ns)

    def columns_within(self, start_ns: int, end_ns: int) -> slice:
        if start_ns <= self.t0_ns and self.last_ns < end_ns:
            return slice(0, self.length)
        return slice(*self.times_ns().searchsorted([start_ns, end_ns]).tolist())

    def within(self, start_ns: int, end_ns: int) -> "Frame | None":
        columns = self.columns_within(start_ns, end_ns)
        if columns.stop - columns.start == self.length:
            return self
        return self.part(columns) if columns.stop > columns.start else None

    def only(self, readings: NDArray[np.bool_]) -> "Frame | None":
        """With the other readings missing, and without the gauges and ends that leaves empty."""
        if readings.all():
            return self
        rows, columns = np.flatnonzero(readings.any(axis=1)), np.flatnonzero(readings.any(axis=0))
        if not len(rows):
            return None
        gauges, values = tuple(self.gauges[row] for row in rows), self.values[rows]
        values[~readings[rows]] = np.nan
        whole = Frame(gauges, values, self.t0_ns, self.rate_hz, self.stamps_ns)
        ends = slice(int(columns[0]), int(columns[-1]) + 1)
        return whole if ends == slice(0, self.length) else whole.part(ends)

    def moved(self, by_ns: int) -> "Frame":
        stamps_ns = None if self.stamps_ns is None else self.stamps_ns + by_ns
        return Frame(self.gauges, self.values, self.t0_ns + by_ns, self.rate_hz, stamps_ns)
