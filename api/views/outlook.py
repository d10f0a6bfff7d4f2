"""An assessment as replies, commands and the report show it."""

import math
from typing import Any, Self

import numpy as np

from spanlife.api.views.doubts import DoubtView
from spanlife.core.view import Time, View
from spanlife.damage.caveats import Caveat
from spanlife.damage.forecast import HORIZON_YEARS, Forecast, describe_years
from spanlife.damage.rate import DAY_S, YEAR_S
from spanlife.ledger.life.aashto import Evaluation
from spanlife.ledger.life.assessment import NOT_KNOWN, Assessment, Damage
from spanlife.ledger.life.outlook import Comparison, DetailOutlook
from spanlife.ledger.life.standing import Standing
from spanlife.store.inspections import RecordedInspection

_CHART_POINTS = 61
_UNKNOWN_PAST, _LONGEST_SHOWN_YEARS = describe_years(math.inf, upper_bound=True), 999


class DamageView(View):
    closed: float
    open: float
    """Cycles that have not closed yet, as halves."""
    gaps: float
    """An estimate for the time that was not measured."""
    prior: float | None
    """Before monitoring. Null when unknown."""
    total: float
    """The sum of the known parts."""

    @classmethod
    def of(cls, damage: Damage) -> Self:
        return cls(**damage._asdict(), total=damage.total)


class Life(View):
    years: float | None
    """Null with too little data, and for an endless life. `text` says which."""
    text: str

    @classmethod
    def of(cls, assessment: Assessment, years: float | None) -> Self:
        return cls(years=None if years == math.inf else years, text=assessment.life_text(years))


class YearlyDamage(View):
    value: float
    low: float
    high: float


class Headline(View):
    bridge: str
    detail: str
    at: Time
    status: str
    """`estimated`, `upper-bound`, `too-little-data`, `used-up` or `cracked`."""
    upper_bound: bool
    """Every life is at most what is given: the past is unknown, or a doubt flatters."""
    held: bool
    """A fall in response is open, so the life is not allowed to lengthen."""
    prior: float | None
    gaps: float
    yearly_damage: YearlyDamage | None
    design_life: Life
    low_life: Life
    median_life: Life
    high_life: Life
    life_band: str
    """From `low_life` to `high_life`, in words."""
    beta: float | None
    target_beta_at: Time | None
    next_inspection: Time | None
    """At or before `at` if it is overdue."""
    inspection_why: str | None
    """The rule that sets that date."""

    @classmethod
    def of(cls, assessment: Assessment, **more: Any) -> Self:
        forecast = assessment.forecast
        if forecast is None:
            raise ValueError(f"{assessment.detail.name}: {assessment.conditions.failure}")
        rate = forecast.rate
        yearly = YearlyDamage(value=rate.per_year, low=rate.low, high=rate.high) if rate else None
        return cls(
            bridge=assessment.detail.bridge,
            detail=assessment.detail.id,
            at=assessment.at_ns,
            status=forecast.status,
            upper_bound=assessment.upper_bound,
            held=forecast.held,
            prior=assessment.damage.prior,
            gaps=assessment.damage.gaps,
            yearly_damage=yearly,
            design_life=Life.of(assessment, forecast.design_years),
            low_life=Life.of(assessment, forecast.low_years),
            median_life=Life.of(assessment, forecast.median_years),
            high_life=Life.of(assessment, forecast.high_years),
            life_band=assessment.band_text(),
            beta=forecast.beta,
            target_beta_at=assessment.time_after(forecast.target_years),
            next_inspection=assessment.inspection_ns,
            inspection_why=assessment.inspection_why,
            **more,
        )


class Verdict(Headline):
    inferred: bool
    """It has no gauge: its stress comes from weighed traffic and its influence line."""
    damage: DamageView
    standing: Standing
    reason: str
    failure: str | None
    """What Spanlife has failed to do for this detail, so that its figures may be too low."""
    doubts: list[DoubtView]

    @classmethod
    def of(cls, assessment: Assessment, **more: Any) -> Self:
        more |= {"doubts": DoubtView.all_of(assessment), "inferred": assessment.detail.is_inferred}
        standing, reason = assessment.standing()
        damage, failure = DamageView.of(assessment.damage), assessment.conditions.failure
        return super().of(
            assessment, damage=damage, standing=standing, reason=reason, failure=failure, **more
        )


class CaveatView(View):
    kind: str
    text: str

    @classmethod
    def of(cls, caveat: Caveat) -> Self:
        return cls(kind=caveat.kind, text=caveat.text)


class InspectionView(View):
    id: int
    at: Time
    method: str
    crack_depth_mm: float | None
    """Null if it found nothing."""
    who: str
    note: str
    has_photo: bool

    @classmethod
    def of(cls, done: RecordedInspection, **more: Any) -> Self:
        return cls(
            id=done.id,
            at=done.at_ns,
            method=done.method,
            crack_depth_mm=done.crack_depth_mm,
            who=done.who,
            note=done.note,
            has_photo=done.has_photo,
            **more,
        )


class NewInspectionView(InspectionView):
    warnings: list[CaveatView]


class TrafficReference(View):
    start: Time
    end: Time
    given: bool
    """False if Spanlife chose it."""
    measured_days: float
    yearly_damage: float

    @classmethod
    def of(cls, forecast: Forecast) -> Self | None:
        """While a fall in response is open, the one that gives the larger past."""
        known = (view.traffic for view, _ in forecast.views if view.traffic.reference)
        traffic = max(known, key=lambda traffic: traffic.prior() or 0.0, default=None)
        if traffic is None or (then := traffic.reference) is None:
            return None
        return cls(
            start=then.evidence.first_ns,
            end=then.evidence.last_ns,
            given=traffic.basis.settings.traffic_reference is not None,
            measured_days=then.evidence.usable_s / DAY_S,
            yearly_damage=then.mean.damage,
        )


class RecordLength(View):
    months: float
    passages: float | None
    coverage: float


class Chart(View):
    years: list[float]
    at: list[Time]
    beta: list[float]
    life_used: list[float]
    """As a share of the design life."""
    life_used_low: list[float]
    life_used_high: list[float]

    @classmethod
    def of(cls, assessment: Assessment, forecast: Forecast) -> Self:
        """From now until a little after the design life ends or β reaches its target."""
        ends = [
            years for years in (forecast.design_years, forecast.target_years) if years is not None
        ]
        least = 1.0 if forecast.status == "cracked" else 10.0
        horizon = min(max(1.25 * max(ends), least), HORIZON_YEARS)
        years = np.linspace(0, horizon, _CHART_POINTS).tolist()
        low, used, high = forecast.used_at(years).tolist()
        return cls(
            years=years,
            at=[assessment.time_after(ahead) or 0 for ahead in years],
            beta=forecast.beta_at(years).tolist(),
            life_used=used,
            life_used_low=low,
            life_used_high=high,
        )


class AtStake(View):
    """The measured damage, had screening judged its pulses otherwise."""

    if_flagged_are_false: float
    if_removed_are_real: float


class AashtoLife(View):
    """By the AASHTO Manual for Bridge Evaluation, from the measured spectrum."""

    category: str
    effective_range_mpa: float
    cycles_per_year: float
    infinite_life: bool
    """Whether no range so far exceeds the threshold. The lives below then need not apply."""
    minimum: Life
    evaluation_1: Life
    evaluation_2: Life
    mean: Life
    notes: list[str]

    @classmethod
    def of(cls, found: Evaluation, assessment: Assessment) -> Self:
        in_doubt = assessment.findings.flatter or assessment.findings.blind
        lives = {
            level.replace("-", "_"): Life(
                years=None if years == math.inf else years,
                text=NOT_KNOWN
                if in_doubt and years > HORIZON_YEARS
                else describe_years(years, found.upper_bound),
            )
            for level, years in found.years.items()
        }
        shown = found._asdict() | {"infinite_life": found.infinite_life and not in_doubt}
        return cls.model_validate(shown | lives)


class Outlook(Verdict):
    aashto: AashtoLife | None
    """For a detail with an AASHTO category, a day of traffic and no crack."""
    screening: AtStake | None
    target_beta: float
    scatter_source: str | None
    """Where the curve's scatter comes from, on which the median, its band and β rest."""
    measured: float
    record: RecordLength
    traffic_reference: TrafficReference | None
    """The measured period that `past_traffic` is a multiple of."""
    traffic_risen_since: Time | None
    """If traffic has risen for good, the yearly damage is that from this time on."""
    fatigue_limit_mpa: float | None
    fatigue_limit_passed: bool | None
    """Whether any range has exceeded it."""
    life_at_10_percent_less_stress: Life
    life_at_10_percent_more_stress: Life
    chart: Chart | None
    inspections: list[InspectionView]
    assumptions: list[str]
    warnings: list[CaveatView]

    @classmethod
    def in_full(cls, outlook: DetailOutlook) -> Self:
        assessment, forecast, inputs = outlook.assessment, outlook.forecast, outlook.inputs
        measured, limit_mpa = assessment.measured, inputs.basis.design.limit_mpa
        bracket = assessment.findings.bracket
        months = 12 * inputs.seen.usable_s / YEAR_S
        return cls.of(
            assessment,
            aashto=outlook.aashto and AashtoLife.of(outlook.aashto, assessment),
            screening=AtStake(**bracket._asdict()) if bracket else None,
            target_beta=assessment.detail.settings.target_beta,
            scatter_source=None
            if forecast.status == "cracked"
            else inputs.basis.plain.scatter_source,
            measured=assessment.damage.measured,
            record=RecordLength(
                months=months, passages=inputs.seen.passages, coverage=measured.coverage
            ),
            traffic_reference=TrafficReference.of(forecast),
            traffic_risen_since=forecast.views[0][0].traffic.risen_ns,
            fatigue_limit_mpa=limit_mpa,
            fatigue_limit_passed=measured.max_range_mpa > limit_mpa if limit_mpa else None,
            life_at_10_percent_less_stress=Life.of(assessment, forecast.design_years_at(0.9)),
            life_at_10_percent_more_stress=Life.of(assessment, forecast.design_years_at(1.1)),
            chart=Chart.of(assessment, forecast) if forecast.rate else None,
            inspections=[InspectionView.of(done) for done in inputs.recorded],
            assumptions=outlook.assumptions,
            warnings=[CaveatView.of(warning) for warning in outlook.warnings],
        )


class WhatIf(View):
    today: Headline
    changed: Headline
    doubts: list[DoubtView]
    warnings: list[CaveatView]

    @classmethod
    def of(cls, comparison: Comparison) -> Self:
        today, changed, warnings = comparison
        shown = [CaveatView.of(warning) for warning in warnings]
        before, after = Headline.of(today), Headline.of(changed)
        for key in ("design_life", "low_life", "median_life", "high_life"):
            if (life := getattr(after, key)).text == _UNKNOWN_PAST != getattr(before, key).text:
                life.text = _long_bound(life.years)
        return cls(
            today=before,
            changed=after,
            doubts=DoubtView.all_of(today),
            warnings=shown,
        )


def _long_bound(years: float | None) -> str:
    """Beside a figure, "unknown past" would hide that the change has lengthened the life."""
    if years is None or years > _LONGEST_SHOWN_YEARS:
        return f"over {_LONGEST_SHOWN_YEARS:,} years at best"
    return f"at most {years:.0f} years"
