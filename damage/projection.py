"""Carry a detail's evidence forward: on its S-N curve, or as a crack that was found."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from spanlife.damage.checks import Floats
from spanlife.damage.cracks import UPPER_BOUND_OVER_MEAN, repeats_to_critical
from spanlife.damage.evidence import Basis, Pace, Traffic
from spanlife.damage.inspection import METHODS, Inspection, NothingFound
from spanlife.damage.loading import Loading
from spanlife.damage.rate import YEAR_NS, YEAR_S, Rate, ln_sd
from spanlife.damage.reliability import Failure, Wear, Z
from spanlife.damage.traffic import Growth
from spanlife.damage.whatif import NO_CHANGE, Change

MINER_COV = 0.3
"""Of the damage sum at failure, whose mean is the Miner limit (JCSS Probabilistic Model Code)."""
GEOMETRY_COV = 0.1
"""Of a crack's geometry factor."""

_Rate = TypeVar("_Rate", float, Floats)
_LEAST_SD_LN = 0.02
_NOTHING = np.zeros(len(Z))


@dataclass(frozen=True)
class DesignLine:
    """The share of the design life that is used, against time."""

    used: float
    per_year: float
    growth: Growth

    @property
    def years_left(self) -> float:
        if self.used >= 1:
            return 0.0
        return self.growth.years((1 - self.used) / self.per_year if self.per_year else math.inf)


class Projection:
    """One way for the detail to fail. Time runs from now; a silence up to now counts as traffic."""

    def __init__(
        self,
        traffic: Traffic,
        now_ns: int,
        inspections: Sequence[Inspection] = (),
        change: Change = NO_CHANGE,
    ) -> None:
        self.traffic, self._change = traffic, change
        self._basis, self._evidence = traffic.basis, traffic.evidence
        settings, last_ns = traffic.basis.settings, traffic.evidence.last_ns
        self._now_ns = max(now_ns, last_ns)
        self._inspections = () if change.renewed else inspections
        found = [seen for seen in self._inspections if seen.crack_depth_mm is not None]
        self.crack = max(found, key=lambda seen: (seen.time_ns, seen.crack_depth_mm), default=None)
        lead_years = (last_ns - traffic.middle_ns) / YEAR_NS
        silent_years = (self._now_ns - last_ns) / YEAR_NS
        so_far = Growth(settings.traffic_growth, settings.traffic_cap, lead_years)
        self.silent_traffic_years = so_far.traffic_years(silent_years)
        self.growth = Growth(so_far.yearly, so_far.cap, lead_years + silent_years)
        self._volume = change.volume
        if change.traffic_growth is not None and change.traffic_growth != so_far.yearly:
            # The other growth starts today, from the volume that the old one has reached.
            reached = self.growth.volume_now
            cap = so_far.cap and max(so_far.cap / reached, 1.0)
            self.growth, self._volume = Growth(change.traffic_growth, cap), change.volume * reached
        self._future = change.loading(traffic.evidence.loading)

    def design(self, stress_factor: float = 1.0) -> DesignLine:
        """With the owner's factors, had every range been this multiple of what was measured."""
        if self.crack:
            scale = stress_factor * self._basis.partial_factor
            today, future = (float(rate[0]) for rate in self._crack_per_year(np.array([scale])))
            return DesignLine(self._crack_used(today), future * self._volume, self.growth)
        traffic, evidence, after = self.traffic, self._evidence, self._change.basis or self._basis
        so_far = Pace(
            evidence.damage + evidence.gaps + self.silent_traffic_years * traffic.today.damage,
            1 + self._unmeasured_repeats,
        )
        used, per_year = so_far.damage, traffic.today.damage
        if stress_factor != 1 or self._change is not NO_CHANGE:
            used = traffic.restated(so_far, evidence.loading.scaled(stress_factor))
            loading = self._future.scaled(stress_factor)
            per_year = traffic.restated(traffic.today, loading, after.design)
        used = 0.0 if self._change.renewed else used + (traffic.prior(stress_factor) or 0.0)
        return DesignLine(
            used / self._basis.miner_limit, per_year * self._volume / after.miner_limit, self.growth
        )

    @property
    def future_rate(self) -> Rate:
        """Design damage a year from now on, before any growth."""
        traffic, change = self.traffic, self._change
        if change is NO_CHANGE:
            return traffic.rate
        curve = (change.basis or self._basis).design
        per_year = traffic.restated(traffic.today, self._future, curve) * change.volume
        return replace(traffic.rate, per_year=per_year)

    def uncracked(self) -> "Projection":
        return Projection(self.traffic, self._now_ns, (), self._change)

    def failure(self) -> Failure:
        if self.crack:
            return self._crack_wear()
        wear = self._curve_wear()
        looks = [(self._years_since(seen), METHODS[seen.method]) for seen in self._inspections]
        return NothingFound(wear, self._basis.settings.crack, looks) if looks else wear

    @property
    def _unmeasured_repeats(self) -> float:
        evidence, traffic = self._evidence, self.traffic
        gaps = max(evidence.span_s - evidence.usable_s, 0.0) / YEAR_S * traffic.mean.repeats
        if evidence.damage:
            # Gaps in busier times than the mean keep their weight.
            gaps = max(gaps, evidence.gaps / evidence.damage)
        return gaps + self.silent_traffic_years * traffic.today.repeats

    def _years_since(self, seen: Inspection) -> float:
        return self.traffic.years_since(seen.time_ns, self._now_ns, seen.damage_since)

    def _curve_wear(self) -> Wear:
        basis, traffic, change = self._basis, self.traffic, self._change
        settings, after = basis.settings, change.basis or basis
        measured = _damage_by_z(basis, self._evidence.loading)
        future = measured if change is NO_CHANGE else _damage_by_z(after, self._future)
        past, past_sd_ln = _NOTHING, ln_sd(settings.prior_cov)
        if then := traffic.reference:
            past = _damage_by_z(basis, traffic.past_loading) * then.mean.repeats
            # A short reference stays as uncertain as it was, however much is measured later.
            extra = max(then.rate.sd_ln**2 - traffic.rate.sd_ln**2, 0.0)
            past_sd_ln = math.sqrt(past_sd_ln**2 + extra)
        elif settings.prior_damage is not None:
            # Its spectrum is not known. The top slope gives the least credit for a strong detail.
            ratio = np.exp(_ln_scales(basis)) / basis.partial_factor
            past = settings.prior_damage * ratio**basis.slope
        kept = 0.0 if change.renewed else 1 / basis.miner_limit
        return Wear(
            past=past * kept,
            measured=measured * kept,
            unmeasured=measured * (self._unmeasured_repeats * kept),
            per_year=measured * (traffic.today.repeats * kept),
            future_per_year=future * (traffic.today.repeats * self._volume / after.miner_limit),
            rate=traffic.rate,
            past_sd_ln=past_sd_ln,
            past_follows_rate=bool(settings.past_traffic),
            capacity_median=1 / math.hypot(1, MINER_COV),
            capacity_sd_ln=ln_sd(MINER_COV),
        )

    def _crack_wear(self) -> Wear:
        sd_ln = math.hypot(ln_sd(self._basis.settings.measurement_cov), ln_sd(GEOMETRY_COV))
        today, future = self._crack_per_year(np.exp(sd_ln * Z))
        return Wear(
            past=_NOTHING,
            measured=_NOTHING,
            unmeasured=_NOTHING + self._crack_used(today),
            per_year=today,
            future_per_year=future * self._volume,
            rate=self.traffic.rate,
            past_sd_ln=0.0,
            past_follows_rate=False,
            capacity_median=UPPER_BOUND_OVER_MEAN,
            capacity_sd_ln=math.log(UPPER_BOUND_OVER_MEAN) / 2,
        )

    def _crack_per_year(self, scales: Floats) -> tuple[Floats, Floats]:
        """The share of the crack's life that a year uses, today and in the future."""
        assert self.crack and self.crack.crack_depth_mm
        shape, depth_mm = self._basis.settings.crack, self.crack.crack_depth_mm
        scales = scales * self._basis.net_section_factor

        def per_year(loading: Loading) -> Floats:
            repeats = repeats_to_critical(shape, depth_mm, loading.on(None), scales)
            return self.traffic.today.repeats / np.maximum(repeats, 1e-12)

        today = per_year(self._evidence.loading)
        return today, today if self._future is self._evidence.loading else per_year(self._future)

    def _crack_used(self, per_year: _Rate) -> _Rate:
        assert self.crack and self.crack.crack_depth_mm
        critical = self.crack.crack_depth_mm >= self._basis.settings.crack.critical_depth_mm
        return per_year * self._years_since(self.crack) + (1e6 if critical else 0.0)


def _ln_scales(basis: Basis) -> Floats:
    """ln(true stress / measured stress × the curve's strength / true strength) at each z.

    Scatter in life moves the whole curve along the stress axis, knee and cut-off with it.
    """
    curve = basis.plain
    strength_sd_ln = curve.sd_log_n * math.log(10) / basis.slope
    sd_ln = max(math.hypot(strength_sd_ln, ln_sd(basis.settings.measurement_cov)), _LEAST_SD_LN)
    return sd_ln * Z - curve.deviations_below_mean * strength_sd_ln


def _damage_by_z(basis: Basis, loading: Loading) -> Floats:
    felt = loading.on(basis.plain)
    return felt.sweep(lambda range_mpa: 1 / basis.plain.life(range_mpa), _ln_scales(basis))
