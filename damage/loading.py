"""A spectrum of stress ranges, and what it does when every range is larger or smaller."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from spanlife.damage.checks import Floats
from spanlife.damage.sn import Curve

PerCycle = Callable[[Floats], Floats]

_LN_SPAN = math.log(1000)


@dataclass(frozen=True, eq=False)
class Loading:
    """Ranges in MPa and how often each occurs: exact cycles, or one row for each fine bin."""

    range: Floats
    count: Floats

    @classmethod
    def joined(cls, parts: Iterable["Loading"]) -> "Loading":
        listed = [cls(np.empty(0), np.empty(0)), *parts]
        return cls(
            np.concatenate([part.range for part in listed]),
            np.concatenate([part.count for part in listed]),
        )

    @property
    def largest_mpa(self) -> float:
        return float(self.range[self.count > 0].max(initial=0.0))

    def on(self, curve: Curve | None) -> "Loading":
        """The ranges as a curve feels them. With no curve, as they were measured."""
        return self

    def scaled(self, load_factor: float = 1.0, volume: float = 1.0) -> "Loading":
        return Loading(self.range * load_factor, self.count * volume)

    def capped(self, limit_mpa: float) -> "Loading":
        return Loading(np.minimum(self.range, limit_mpa), self.count)

    def damages(self, curve: Curve) -> Floats:
        return self.count / curve.life(self.range)

    def damage(self, curve: Curve) -> float:
        return float(self.damages(curve).sum())

    def sweep(self, per_cycle: PerCycle, ln_scales: Floats) -> Floats:
        """Σ count · per_cycle(range · scale), for evenly spaced, rising logarithms of scale.

        With the ranges moved onto a grid of the same step, all the sums are one correlation.
        """
        occurs = (self.count > 0) & (self.range > 0)
        if not occurs.any():
            return np.zeros(len(ln_scales))
        step = float(ln_scales[1] - ln_scales[0])
        ln_range = np.log(self.range[occurs])
        lowest = max(ln_range.min(), ln_range.max() - _LN_SPAN)
        node = np.rint(np.maximum(ln_range - lowest, 0) / step).astype(np.int64)
        cubes_kept = self.count[occurs] * np.exp(3 * (ln_range - lowest - node * step))
        counts = np.bincount(node, cubes_kept)
        grid = lowest + ln_scales[0] + step * np.arange(len(counts) + len(ln_scales) - 1)
        sums: Floats = np.correlate(per_cycle(np.exp(grid)), counts)
        return sums
