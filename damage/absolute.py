"""Damage that depends on where a cycle lies, and not only on its range.

Concrete and bars lose strength to the stress that a cycle starts from, and a stress-relieved
detail feels only 60 % of a compression. A gauge does not see the dead load, so absolute stress is
the dead load plus the reading less the unloaded level. Here a cycle is its measured range and its
*mean*, which is counted from the unloaded level.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from spanlife.damage.checks import Floats
from spanlife.damage.loading import Loading
from spanlife.damage.sn import Curve
from spanlife.damage.spectrum import Spectrum

_LEAST_STRENGTH_LEFT = 0.01
_SHORTEST_LIFE = 1e-100
"""A reading past the material's strength must give a huge damage, and not stop the count."""
_LEAST_EQUIVALENT_SHARE = 1e-3
_ROUNDING_MPA = 1e-6


@dataclass(frozen=True, kw_only=True)
class DeadLoadCurve(Curve):
    """The curve for cycles that start at a detail's dead load. It can weigh any other cycle too."""

    general: Curve
    """Before its minimum was fixed. If it depends on none, the 60 % rule applies."""
    dead_load_mpa: float
    net_section_factor: float = 1.0

    @classmethod
    def of(
        cls, general: Curve, dead_load_mpa: float, net_section_factor: float = 1.0
    ) -> "DeadLoadCurve":
        fixed = general.at_minimum(dead_load_mpa)
        return cls(
            **{part.name: getattr(fixed, part.name) for part in fields(Curve)},
            general=general,
            dead_load_mpa=dead_load_mpa,
            net_section_factor=net_section_factor,
        )

    @property
    def in_compression(self) -> bool:
        return self.general.in_compression

    @property
    def constants(self) -> tuple[float, ...]:
        """What decides a cycle's damage, besides the table."""
        general = self.general
        return (
            float(self.dead_load_mpa),
            float(self.net_section_factor),
            general.range_per_minimum,
            general.strength_per_minimum,
        )

    def scaled(self, strength_factor: float) -> "DeadLoadCurve":
        fixed = super().scaled(strength_factor)
        assert isinstance(fixed, DeadLoadCurve), "`replace` keeps the class"
        return replace(fixed, general=self.general.scaled(strength_factor))

    def lives(self, range_mpa: Floats, mean_mpa: Floats) -> Floats:
        """Cycles to failure, each at its own absolute stress."""
        if self.general.needs_minimum:
            lives = self.general.life(range_mpa, self._minima_mpa(range_mpa, mean_mpa))
        else:
            lives = self.life(self.equivalent_mpa(range_mpa, mean_mpa))
        return np.maximum(lives, _SHORTEST_LIFE)

    def equivalent_mpa(self, range_mpa: Floats, mean_mpa: Floats) -> Floats:
        """The ranges that harm as much on this curve, which is drawn for the dead load."""
        minima_mpa = self._minima_mpa(range_mpa, mean_mpa)
        if not self.general.needs_minimum:
            cycles = Spectrum(range_mpa, np.ones(len(range_mpa)), minima_mpa)
            return cycles.with_compression_reduced(self.net_section_factor).range
        ranges_mpa = self.general.same_harm_mpa(range_mpa, minima_mpa, self.dead_load_mpa)
        return np.maximum(ranges_mpa, _LEAST_EQUIVALENT_SHARE * range_mpa)

    def tension_mpa(self, range_mpa: Floats, mean_mpa: Floats) -> float:
        """How far the cycles go into tension, on a curve that is for compression alone."""
        if not self.in_compression:
            return 0.0
        highest_mpa = float(self._absolute_mpa(mean_mpa + range_mpa / 2).max(initial=0.0))
        return highest_mpa if highest_mpa > _ROUNDING_MPA else 0.0

    def _absolute_mpa(self, load_mpa: Floats) -> Floats:
        return self.dead_load_mpa + self.net_section_factor * load_mpa

    def _minima_mpa(self, range_mpa: Floats, mean_mpa: Floats) -> Floats:
        if self.in_compression:
            # A cycle that reaches tension counts with its whole range, as if all were compression.
            minima_mpa = np.minimum(self._absolute_mpa(mean_mpa + range_mpa / 2), 0.0)
        else:
            minima_mpa = self._absolute_mpa(mean_mpa - range_mpa / 2)
        if share := self.general.strength_per_minimum:
            return np.minimum(share * minima_mpa, 1 - _LEAST_STRENGTH_LEFT) / share
        return minima_mpa


@dataclass(frozen=True, eq=False)
class AbsoluteLoading(Loading):
    """Cycles with their means. `range` holds the equivalent ranges on `curve`.

    A heavier load moves a cycle's mean as well as its range, so the equivalents are found anew.
    """

    measured_mpa: Floats
    mean_mpa: Floats
    curve: DeadLoadCurve

    @classmethod
    def of(
        cls, measured_mpa: Floats, mean_mpa: Floats, count: Floats, curve: DeadLoadCurve
    ) -> "AbsoluteLoading":
        equivalent_mpa = curve.equivalent_mpa(measured_mpa, mean_mpa)
        return cls(equivalent_mpa, count, measured_mpa, mean_mpa, curve)

    @property
    def largest_mpa(self) -> float:
        return self.on(None).largest_mpa

    def on(self, curve: Curve | None) -> Loading:
        """The ranges as a curve feels them. With no curve, as they were measured."""
        if isinstance(curve, DeadLoadCurve):
            return Loading(curve.equivalent_mpa(self.measured_mpa, self.mean_mpa), self.count)
        return Loading(self.measured_mpa, self.count)

    def scaled(self, load_factor: float = 1.0, volume: float = 1.0) -> "AbsoluteLoading":
        return self._times(load_factor, volume)

    def capped(self, limit_mpa: float) -> "AbsoluteLoading":
        return self._times(np.minimum(limit_mpa / self.measured_mpa, 1.0), 1.0)

    def damages(self, curve: Curve) -> Floats:
        return self.count / lives_on(curve, self.measured_mpa, self.mean_mpa)

    def _times(self, factor: Floats | float, volume: float) -> "AbsoluteLoading":
        return self.of(
            self.measured_mpa * factor, self.mean_mpa * factor, self.count * volume, self.curve
        )


def lives_on(curve: Curve, range_mpa: Floats, mean_mpa: Floats) -> Floats:
    """Cycles to failure on any detail's curve. Most curves take no notice of the means."""
    if isinstance(curve, DeadLoadCurve):
        return curve.lives(range_mpa, mean_mpa)
    return curve.life(range_mpa)
