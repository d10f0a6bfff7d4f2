"""An S-N curve as data: a few segments, each straight on log-log or semi-log axes.

    log range
      |  .
      |     .  slope 3
      |        .
      |  knee    +  .   slope 5
      |                   .   .
      |  cut-off                  +----------
      +--------------------------------------- log N

A segment holds from its `from_mpa` up to the segment above it. Under the last there is no damage.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike

from spanlife.damage.checks import Floats, finite, not_negative, positive


class Segment(NamedTuple):
    """log10 N = log10_a - slope * log10(range) - per_mpa * range, for ranges from `from_mpa`."""

    from_mpa: float
    log10_a: float
    slope: float
    per_mpa: float = 0.0

    def life(self, ranges_mpa: Floats) -> Floats:
        with np.errstate(over="ignore", divide="ignore"):
            if self.per_mpa:
                lives = 10 ** (self.log10_a - self.per_mpa * ranges_mpa)
                return np.where(ranges_mpa > 0, lives, np.inf)
            powers = ranges_mpa**self.slope
            return np.divide(10**self.log10_a, powers, out=powers)

    def range_at(self, cycles: float) -> float:
        excess = self.log10_a - math.log10(cycles)
        return excess / self.per_mpa if self.per_mpa else math.pow(10, excess / self.slope)


@dataclass(frozen=True)
class Curve:
    """Cycles to failure against stress range in MPa.

    >>> from spanlife.damage import curve
    >>> round(curve("en1993:71").life(100.0))
    715822
    """

    name: str
    source: str
    segments: tuple[Segment, ...]
    limit_mpa: float | None = None
    """The constant-amplitude fatigue limit. Damage does not stop there, only at `cutoff_mpa`."""
    sd_log_n: float = 0.2
    deviations_below_mean: float = 2.0
    scatter_source: str = "Assumed: the deviation of DNV-RP-C203."
    notes: tuple[str, ...] = ()
    """Warnings that go with every result on this curve, such as an unconfirmed constant."""
    description: str = ""
    joints: tuple[str, ...] = ()
    """The joints it was made for; empty if it does not say."""
    stress_bases: tuple[str, ...] = ()
    calibrated_mpa: tuple[float, float] | None = None
    yield_multiple: float = 1.0
    """The curve holds for ranges up to this multiple of the yield stress."""
    thickness_mm: float | None = None
    """Thicker plates lose strength, by (thickness_mm / t) ** thickness_exponent."""
    thickness_exponent: float = 0.0
    thickness_note: str = ""
    partial_factors: str = ""
    miner_limit: float = 1.0
    """The damage sum at which the source puts the end of life."""
    range_per_minimum: float = 0.0
    """One MPa of minimum stress harms as much as this much range (semi-log curves)."""
    strength_per_minimum: float = 0.0
    """The share of its strength that the curve loses to one MPa of minimum stress.

    Negative for concrete, whose "minimum" is the smaller compression of a cycle.
    """

    def __post_init__(self) -> None:
        table = finite(f"each constant of curve {self.name}", self.segments)
        if not self.segments or table[-1, 0] < 0 or (np.diff(table[:, 0]) >= 0).any():
            raise ValueError(f"the segments of curve {self.name} must start at falling ranges")
        if (table[:, 2:] < 0).any() or ((table[:, 2] > 0) == (table[:, 3] > 0)).any():
            raise ValueError(f"each segment of curve {self.name} needs one slope above zero")

    @property
    def table(self) -> Floats:
        """Rows of (from_mpa, log10_a, slope, per_mpa), for compiled kernels."""
        return np.array(self.segments, dtype=np.float64)

    @property
    def cutoff_mpa(self) -> float | None:
        """Smaller ranges do no damage. None if every range counts."""
        return self.segments[-1].from_mpa or None

    @property
    def knees_mpa(self) -> tuple[float, ...]:
        return tuple(segment.from_mpa for segment in self.segments[:-1])

    @property
    def needs_minimum(self) -> bool:
        """Whether life depends on the minimum stress, which `at_minimum` fixes."""
        return bool(self.range_per_minimum or self.strength_per_minimum)

    @property
    def in_compression(self) -> bool:
        """Whether it is for concrete, whose cycles start from their smaller compression."""
        if self.needs_minimum:
            return self.strength_per_minimum < 0
        return self.joints == ("concrete",)

    @overload
    def life(self, range_mpa: float, min_mpa: float = 0.0) -> float: ...
    @overload
    def life(self, range_mpa: ArrayLike, min_mpa: ArrayLike = 0.0) -> Floats: ...
    def life(self, range_mpa: ArrayLike, min_mpa: ArrayLike = 0.0) -> float | Floats:
        """Cycles to failure; infinite where a range is harmless."""
        ranges = not_negative("a stress range", range_mpa)
        if self.needs_minimum:
            harm = self.same_harm_mpa(ranges, finite("a minimum stress", min_mpa), 0.0)
            ranges = np.where(ranges > 0, np.maximum(harm, 0.0), 0.0)
        flat = ranges.ravel()
        *upper, last = self.segments
        # Most ranges are small: each segment overwrites the one under it, for the few above.
        cycles = np.full(flat.shape, np.inf) if last.from_mpa else last.life(flat)
        for segment in reversed(self.segments if last.from_mpa else upper):
            above = np.flatnonzero(flat >= segment.from_mpa)
            cycles[above] = segment.life(flat[above])
        return float(cycles[0]) if ranges.ndim == 0 else cycles.reshape(ranges.shape)

    def same_harm_mpa(self, range_mpa: Floats, min_mpa: Floats, other_min_mpa: float) -> Floats:
        """The ranges that do the same harm from another minimum stress. Some may be negative."""
        harm = (range_mpa + self.range_per_minimum * min_mpa) / self._strength_left(min_mpa)
        other = np.asarray(other_min_mpa, np.float64)
        return harm * self._strength_left(other) - self.range_per_minimum * other

    def strength(self, cycles: float) -> float:
        """The range in MPa that lasts this many cycles; the cut-off for any longer life."""
        positive("a number of cycles", cycles)
        top_mpa = math.inf
        for segment in self.segments:
            range_mpa = segment.range_at(cycles)
            if range_mpa >= segment.from_mpa:
                return min(range_mpa, top_mpa)
            top_mpa = segment.from_mpa
        return top_mpa

    def scaled(self, strength_factor: float) -> "Curve":
        """The curve with every stress on it, knees and cut-off included, times the factor."""
        factor = float(positive("a strength factor", strength_factor))
        span = self.calibrated_mpa
        return replace(
            self,
            segments=tuple(
                Segment(start * factor, log10_a + slope * math.log10(factor), slope, per / factor)
                for start, log10_a, slope, per in self.segments
            ),
            limit_mpa=self.limit_mpa and self.limit_mpa * factor,
            calibrated_mpa=span and (span[0] * factor, span[1] * factor),
            range_per_minimum=self.range_per_minimum * factor,
        )

    def at_minimum(self, min_mpa: float) -> "Curve":
        """The curve for cycles that start from this absolute stress, tension positive."""
        minimum = finite("the minimum stress", min_mpa)
        if not self.needs_minimum:
            return self
        shift_mpa = self.range_per_minimum * float(minimum)
        shifted = tuple(
            Segment(max(start - shift_mpa, 0.0), log10_a - per * shift_mpa, slope, per)
            for start, log10_a, slope, per in self.segments
        )
        fixed = replace(
            self,
            segments=shifted,
            limit_mpa=self.limit_mpa and max(self.limit_mpa - shift_mpa, 0.0),
            range_per_minimum=0.0,
            strength_per_minimum=0.0,
        ).scaled(float(self._strength_left(minimum)))
        return replace(fixed, calibrated_mpa=self.calibrated_mpa)

    def range_warnings(
        self, smallest_mpa: float, largest_mpa: float, yield_mpa: float | None = None
    ) -> list[str]:
        """Where damaging ranges between these two leave what the curve was made for."""
        warnings = []
        if self.calibrated_mpa:
            low, high = self.calibrated_mpa
            # The bounds are printed to three or four figures.
            if smallest_mpa < low * 0.999 or largest_mpa > high * 1.001:
                warnings.append(
                    f"{self.name} was calibrated from {low:.4g} to {high:.4g} MPa; ranges from "
                    f"{smallest_mpa:.4g} to {largest_mpa:.4g} MPa run outside that."
                )
        if yield_mpa is not None and largest_mpa > self.yield_multiple * yield_mpa:
            warnings.append(
                f"A range of {largest_mpa:.4g} MPa is past {self.yield_multiple * yield_mpa:.4g} "
                f"MPa ({self.yield_multiple:.3g} × yield), where {self.name} ends: its damage is "
                "an extrapolation and may be too low."
            )
        return warnings

    def _strength_left(self, minimum: Floats) -> Floats:
        if self.strength_per_minimum < 0 and (minimum > 0).any():
            raise ValueError(
                f"{self.name} is for concrete in compression, which is negative here; "
                f"{minimum.max():g} MPa is tension"
            )
        # A bar gains nothing from a permanent compression, which its equation does not cover.
        left = np.minimum(1 - self.strength_per_minimum * minimum, 1.0)
        if (left <= 0).any():
            raise ValueError(
                f"{self.name} has no strength left at {minimum[left <= 0].flat[0]:g} MPa"
            )
        return left
