"""One detail under one spectrum, and one method's answer for it."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

from spanlife.damage import catalogue, rules
from spanlife.damage.checks import Floats
from spanlife.damage.linear import miner
from spanlife.damage.settings import CurveSettings
from spanlife.damage.sn import Curve
from spanlife.damage.spectrum import Spectrum


@dataclass(frozen=True)
class Row:
    """A life counts from new, with the spectrum repeated, and is infinite if nothing harms."""

    method: str
    damage: float | None = None
    """Of the spectrum once, in the method's own measure."""
    cycles_to_failure: float | None = None
    life_years: float | None = None
    effective_range_mpa: float | None = None
    utilisation: float | None = None
    """For a method that gives a limit and no life: the largest range over that limit."""
    notes: tuple[str, ...] = ()
    why_not: str | None = None
    """Why the method does not apply. The row then has no figures."""

    def as_dict(self) -> dict[str, Any]:
        """For JSON, which has no infinity: an endless life is null, with `unlimited` true."""
        plain = {key: None if value == math.inf else value for key, value in asdict(self).items()}
        return {**plain, "notes": list(self.notes), "unlimited": self.cycles_to_failure == math.inf}


@dataclass(frozen=True)
class Case:
    spectrum: Spectrum
    """Measured ranges. Its minima, if it has any, are absolute stresses at the detail."""
    settings: CurveSettings
    custom: Mapping[str, Curve] | None = None
    cycles_per_year: float | None = None
    mixed: bool = False
    prior_damage: float | None = None
    recorded: bool = False
    """The cycles are a record of traffic, whose order means nothing to a linear rule."""

    @cached_property
    def listed_curve(self) -> Curve:
        """With no factors on it."""
        return catalogue.curve(self.settings.curve, self.custom)

    @cached_property
    def design_factor(self) -> float:
        partial = self.settings.gamma_mf * self.settings.gamma_ff
        return self.settings.strength_factor(self.listed_curve) / partial

    @cached_property
    def curve(self) -> Curve:
        """The design curve, which follows each cycle's own minimum if that is known."""
        if self.spectrum.min is None:
            return self.settings.design_curve(self.custom)
        return self.listed_curve.scaled(self.design_factor)

    @property
    def joint(self) -> str:
        return self.settings.joint or (*self.listed_curve.joints, "welded")[0]

    @cached_property
    def median_damage(self) -> float:
        """Miner's sum on the mean curve, without the owner's partial factors."""
        plain = self.curve.scaled(self.settings.gamma_mf * self.settings.gamma_ff)
        margin = plain.deviations_below_mean * plain.sd_log_n
        return miner(self.spectrum, plain, self.spectrum.min) * math.pow(10, -margin)

    @property
    def minima(self) -> Floats:
        if self.spectrum.min is None:
            known = self.settings.dead_load_mpa is not None
            remedy = "no unloaded baseline is known" if known else "give the dead-load stress"
            raise ValueError(f"it needs absolute stress, which a gauge does not see: {remedy}")
        return self.spectrum.min

    @property
    def why_full_ranges(self) -> str | None:
        """Why the 60 % rule cannot apply, even if the detail is called stress-relieved."""
        return self.settings.why_full_ranges(self.listed_curve)

    def require(self, *joints: str) -> None:
        if self.joint not in joints:
            raise ValueError(f"it is for {' or '.join(joints)} details")

    def by_rule(
        self,
        rule: str = "miner",
        curve: Curve | None = None,
        spectrum: Spectrum | None = None,
        options: rules.RuleOptions | None = None,
    ) -> Row:
        """A row by a rule, on another curve or a part of the spectrum if those are given."""
        part = spectrum or self.spectrum
        mixed = self.mixed or (self.recorded and rule in ("miner", "freudenthal-sum"))
        options = options or rules.RuleOptions(self.settings.miner_limit, mixed)
        life = rules.life(part, curve or self.curve, rule, options)
        cycles = life.cycles_to_failure * (self.spectrum.cycles / part.cycles)
        # On a semi-log curve no constant range may last so long.
        range_mpa = life.effective_range_mpa or (None if life.damage else 0.0)
        notes = (*(curve.notes if curve else ()), *life.notes)
        return Row(rule, life.damage, cycles, self.years(cycles), range_mpa, None, notes)

    def by_damage(self, damage: float, *notes: str, limit: float | None = None) -> Row:
        """A row from a linear damage sum."""
        limit = limit or self.settings.miner_limit
        cycles = self.spectrum.cycles * limit / damage if damage else math.inf
        return Row("", damage, cycles, self.years(cycles), notes=notes)

    def years(self, cycles: float) -> float | None:
        return cycles / self.cycles_per_year if self.cycles_per_year else None
