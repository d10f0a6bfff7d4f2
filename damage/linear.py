"""Miner's linear damage sum."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from spanlife.damage.checks import Floats, not_negative
from spanlife.damage.sn import Curve


class Counted(Protocol):
    """Ranges in MPa and how often each occurs, such as the result of `count`."""

    @property
    def range(self) -> ArrayLike: ...
    @property
    def count(self) -> ArrayLike: ...


def miner(cycles: Counted, curve: Curve, min_mpa: ArrayLike | None = None) -> float:
    """The sum of n/N. `min_mpa` is each cycle's absolute minimum, for curves that need it."""
    return float(damage_shares(cycles, curve, min_mpa).sum())


def damage_shares(cycles: Counted, curve: Curve, min_mpa: ArrayLike | None = None) -> Floats:
    """n/N of each cycle or row."""
    if curve.needs_minimum and min_mpa is None:
        raise ValueError(
            f"{curve.name} depends on the minimum stress, which a gauge does not see: "
            "give the dead-load stress"
        )
    ranges, counts = ranges_and_counts(cycles)
    lives = curve.life(ranges, 0.0 if min_mpa is None else min_mpa)
    with np.errstate(divide="ignore", over="ignore"):
        # An empty row does no harm, even at a range so large that its life rounds to zero.
        return np.divide(
            counts, lives, out=lives, where=True if counts.all() else lives + counts > 0
        )


def freudenthal_shares(shares: ArrayLike, initiation: ArrayLike, interaction: ArrayLike) -> Floats:
    """ω (n - N0) / (N - N0) of each stress level, from its n/N, N0/N and ω.

    A level that has reached its own life has failed, however small its ω.
    """
    used, start = np.asarray(shares), np.asarray(initiation)
    damages = np.asarray(interaction) * np.maximum(used - start, 0.0) / (1 - start)
    return np.asarray(np.where(used >= 1, np.maximum(damages, 1.0), damages))


def ranges_and_counts(cycles: Counted) -> tuple[Floats, Floats]:
    ranges = np.atleast_1d(not_negative("a stress range", cycles.range))
    counts = np.atleast_1d(not_negative("a count of cycles", cycles.count))
    if ranges.shape != counts.shape:
        raise ValueError(f"there are {ranges.size} ranges but {counts.size} counts")
    return ranges, counts
