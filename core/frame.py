"""The one shape in which samples enter Spanlife, whatever their source."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

GAP_PERIODS = 1.5
"""A step longer than this many periods is a gap."""
SAME_RATE = 1.25
"""Periods within this ratio of each other are one rate on a wandering clock."""


@dataclass(frozen=True, slots=True)
class Frame:
    """Readings of some gauges at shared, strictly rising times, in the gauges' own units."""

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
        offsets_ns: NDArray[np.int64] = np.rint(np.arange(self.length) * self.period_ns).astype(
            np.int64
        )
        offsets_ns += self.t0_ns
        return offsets_ns
