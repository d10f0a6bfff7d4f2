"""What a forecast starts from: a detail's curves and settings, and what was measured on it."""

import math
from dataclasses import dataclass
from functools import cached_property

from spanlife.core.times import HOUR_NS, SECOND_NS
from spanlife.damage._days import lasting_rise_day
from spanlife.damage._gaps import gaps_between
from spanlife.damage._reference import calendar_year, choose, given_hours
from spanlife.damage.checks import not_negative
from spanlife.damage.life_settings import LifeSettings
from spanlife.damage.loading import Loading
from spanlife.damage.rate import (
    DAY_S,
    HOUR_S,
    YEAR_NS,
    YEAR_S,
    Hours,
    Rate,
    rate_from_passages,
    yearly_rate,
)
from spanlife.damage.sn import Curve

FEWEST_PASSAGES = 20
_TRUSTED_CYCLES = 3.0
_REFERENCE_CYCLES = 1e6


@dataclass(frozen=True)
class Basis:
    design: Curve
    """With the owner's partial factors: it gives the headline."""
    plain: Curve
    """Without them: it gives the median, the band and β."""
    settings: LifeSettings
    miner_limit: float = 1.0
    net_section_factor: float = 1.0
    """The curves hold it already. A crack, which has no curve, needs it apart."""
    in_doubt: bool = False
    """The readings may flatter, so the life may be short whatever they give."""

    @cached_property
    def slope(self) -> float:
        """Of the top of the curve; for a semi-log curve, its tangent at a million cycles."""
        top = self.plain.segments[0]
        return top.slope or math.log(10) * top.per_mpa * self.plain.strength(_REFERENCE_CYCLES)

    @cached_property
    def partial_factor(self) -> float:
        return self.plain.strength(_REFERENCE_CYCLES) / self.design.strength(_REFERENCE_CYCLES)


@dataclass(frozen=True, eq=False)
class Evidence:
    """Everything but `hours` covers the whole time from the first sample to the last."""

    hours: Hours
    """All of them, or at least the newest `WINDOW_HOURS`."""
    loading: Loading
    damage: float
    """From exact ranges on the design curve, open cycles included."""
    usable_s: float
    first_ns: int
    last_ns: int
    passages: float | None = None
    reference: "Evidence | None" = None
    """Of the period that `past_traffic` is a multiple of. Without it, `hours` must hold that."""
    older_gaps: tuple[int, float] | None = None
    """A whole hour, in ns, and the damage in the gaps before it, which `hours` may not reach."""
    began_ns: int | None = None
    """When monitoring began or the detail was repaired, if that was not at the first sample."""

    def __post_init__(self) -> None:
        not_negative("measured damage and time", (self.damage, self.usable_s))
        not_negative("a count of cycles", self.loading.count)
        if self.last_ns < self.first_ns:
            raise ValueError("the last sample must not come before the first")

    @property
    def span_s(self) -> float:
        return (self.last_ns - self.first_ns) / 1e9

    @cached_property
    def gaps(self) -> float:
        """Estimated damage between the first sample and the last. It is never accumulated."""
        if not self.usable_s or not len(self.hours.hour) or self.span_s - self.usable_s < 1e-6:
            return 0.0
        if self.older_gaps:
            return self.older_gaps[1] + gaps_between(self.hours, self.older_gaps[0], self.last_ns)
        start_ns = int(self.hours.hour[0]) * HOUR_NS
        older_usable_s = self.usable_s - float(self.hours.usable_s.sum())
        if start_ns - self.first_ns < SECOND_NS or older_usable_s < 1:
            return gaps_between(self.hours, self.first_ns, self.last_ns)
        older_missing_s = max((start_ns - self.first_ns) / 1e9 - older_usable_s, 0.0)
        older_damage = max(self.damage - float(self.hours.damage.sum()), 0.0)
        older = older_missing_s * older_damage / older_usable_s
        return older + gaps_between(self.hours, start_ns, self.last_ns)

    def _part(self, start_hour: int, end_hour: int) -> "Evidence":
        """From the hours alone, which must borrow the whole record's spectrum."""
        hours = self.hours.between(start_hour, end_hour)
        if len(hours.hour) == len(self.hours.hour):
            return self
        damage, usable_s = max(float(hours.damage.sum()), 0.0), float(hours.usable_s.sum())
        share = damage / self.damage if damage and self.damage else usable_s / self.usable_s
        first_ns = max(start_hour * HOUR_NS, self.first_ns)
        last_ns = max(min(end_hour * HOUR_NS, self.last_ns), first_ns)
        passages = self.passages and self.passages * share
        loading = self.loading.scaled(volume=share)
        return Evidence(hours, loading, damage, usable_s, first_ns, last_ns, passages)


@dataclass(frozen=True)
class Pace:
    """Design damage in a year, and how many times the measured loading passes in it."""

    damage: float
    repeats: float


class Traffic:
    """A detail's traffic as the evidence shows it: today's, its mean, and that of its past."""

    def __init__(self, evidence: Evidence, basis: Basis, *, _fewest: int = FEWEST_PASSAGES) -> None:
        settings, hours = basis.settings, evidence.hours.newest()
        self.evidence, self.basis = evidence, basis
        damages = evidence.loading.damages(basis.design)
        self._binned = float(damages.sum())
        self.by_passages = bool(settings.passages_per_year) and (
            (evidence.passages or 0) >= _fewest
        )
        window_s = float(hours.usable_s.sum())
        self.enough = self.by_passages or window_s >= DAY_S - 1
        self.middle_ns = evidence.last_ns
        self.risen_ns: int | None = None
        """If traffic has risen for good, today's is that from this time on."""
        self._priors: dict[float, float] = {}
        if self.by_passages and settings.passages_per_year and evidence.passages:
            yearly, seen = settings.passages_per_year, evidence.passages
            self.rate = rate_from_passages(evidence.damage, seen, yearly, settings.season_cov)
            self.today = self.mean = Pace(self.rate.per_year, yearly / seen)
        elif self.enough:
            self.rate = yearly_rate(hours, settings.season_cov)
            self.middle_ns = _middle_ns(hours)
            squares = float((damages**2 / evidence.loading.count.clip(1e-300)).sum())
            cycles = self._binned**2 / squares * window_s / evidence.usable_s if squares else 0.0
            self.today = self.mean = self._pace(self.rate.per_year, cycles)
            if evidence.usable_s - window_s >= HOUR_S:
                mean = (evidence.damage + evidence.gaps) / evidence.span_s * YEAR_S
                self.mean = self._pace(mean, cycles)
        else:
            self.rate, self.today, self.mean = Rate(0.0), Pace(0.0, 0.0), Pace(0.0, 0.0)
        if self.enough and (day := lasting_rise_day(hours, settings.season_cov)) is not None:
            risen = hours.between(24 * day, int(hours.hour[-1]) + 1)
            rate = yearly_rate(risen, settings.season_cov)
            if rate.per_year > self.rate.per_year > 0 and risen.usable_s.sum() >= DAY_S - 1:
                repeats = self.today.repeats * rate.per_year / self.today.damage
                self.rate, self.today = rate, Pace(rate.per_year, repeats)
                self.middle_ns, self.risen_ns = _middle_ns(risen), int(risen.hour[0]) * HOUR_NS

    @cached_property
    def reference(self) -> "Traffic | None":
        """What `past_traffic` is a multiple of. None if too little of it was measured."""
        evidence, settings = self.evidence, self.basis.settings
        if not settings.past_traffic or not self.enough:
            return None
        if (seen := evidence.reference) is None:
            hours = given_hours(settings) or choose(evidence.hours).hours
            seen = evidence._part(*hours) if hours else evidence
        # However few its passages are, later ones must not stand in for them.
        fewest = 1 if self.by_passages else FEWEST_PASSAGES
        then = self if seen is evidence else Traffic(seen, self.basis, _fewest=fewest)
        if settings.traffic_reference is None:
            return then if then.enough else self
        # A period with no damage, on a detail that takes some, would make any past harmless.
        is_blank = evidence.damage > 0 and not then._damage_of(self._past)
        return then if then.enough and not is_blank else None

    @cached_property
    def past_loading(self) -> Loading:
        """What one pass of the reference's loading in each year of `past_traffic` adds up to."""
        loading = (self.reference or self).evidence.loading
        return Loading.joined(loading.scaled(*period) for period in self._past)

    def prior(self, stress_factor: float = 1.0) -> float | None:
        """Design damage before monitoring; None while it is unknown."""
        settings = self.basis.settings
        if settings.prior_damage is not None:
            return float(settings.prior_damage * stress_factor**self.basis.slope)
        if not self._past or (then := self.reference) is None:
            return None
        if stress_factor not in self._priors:
            self._priors[stress_factor] = then._damage_of(self._past, stress_factor)
        return self._priors[stress_factor]

    def _damage_of(self, past: list[tuple[float, float]], stress_factor: float = 1.0) -> float:
        loading = self.evidence.loading.scaled(stress_factor)
        return sum(years * self.restated(self.mean, loading.scaled(load)) for load, years in past)

    @cached_property
    def _past(self) -> list[tuple[float, float]]:
        """Each period's load factor, and its length in years of the reference's volume."""
        year = calendar_year(self.evidence.first_ns)
        return [
            (period.load_factor, years * period.volume)
            for period in self.basis.settings.past_traffic
            if (years := period.years_before(year))
        ]

    def restated(self, pace: Pace, loading: Loading, curve: Curve | None = None) -> float:
        """A design damage under other loads or on another curve.

        Only the change comes from bins, so that no change gives back the exact figure.
        """
        binned = loading.damage(curve or self.basis.design)
        if binned >= self._binned:
            return pace.damage + pace.repeats * (binned - self._binned)
        return pace.damage * binned / self._binned

    def years_since(self, time_ns: int, now_ns: int, damage_since: float = 0.0) -> float:
        """In years of today's traffic: by the clock or by measured damage, whichever is more."""
        by_clock = max(now_ns - time_ns, 0) / YEAR_NS
        if not self.today.damage:
            return by_clock
        silent = max(now_ns - max(self.evidence.last_ns, time_ns), 0) / YEAR_NS
        return max(by_clock, damage_since / self.today.damage + silent)

    def _pace(self, per_year: float, damaging_cycles: float) -> Pace:
        evidence = self.evidence
        by_clock = YEAR_S / evidence.usable_s
        ratio = per_year / (evidence.damage * by_clock) if evidence.damage else 1.0
        if ratio < 1:
            # A handful of damaging cycles that fail to recur does not show that traffic has eased.
            trust = damaging_cycles / (damaging_cycles + _TRUSTED_CYCLES)
            ratio = 1 - trust * (1 - ratio)
        return Pace(per_year, by_clock * ratio)


def _middle_ns(hours: Hours) -> int:
    return int((hours.hour @ hours.usable_s / hours.usable_s.sum() + 0.5) * HOUR_NS)
