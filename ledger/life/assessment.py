"""Assess a detail: the one source of its total damage, its life and its standing.

A detail's damage has four parts. Closed and open cycles are *measured*. The damage in gaps is
estimated from the hours that were measured. The damage before monitoring is typed in the site
file, or estimated from past traffic, or unknown. The life is the time until that total reaches the
detail's limit, at the rate of the newest 52 weeks. Doubts are reasons, found in the readings, not
to trust these figures. The standing weighs the life, the doubts and the open alerts. Every page,
file, command, alert and InfluxDB point shows what `assess` returns, and works out none of it again.
It changes no figure in the ledger.
"""

import math
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, tzinfo
from typing import Any, NamedTuple

from spanlife.core.times import DAY_NS, date
from spanlife.damage.evidence import Traffic
from spanlife.damage.forecast import HORIZON_YEARS, Forecast, describe_years, forecast
from spanlife.damage.rate import YEAR_NS
from spanlife.damage.whatif import NO_CHANGE, Change
from spanlife.ledger.detail import MonitoredDetail, resolve_detail
from spanlife.ledger.doubts.find import Findings, find_doubts
from spanlife.ledger.life import standing
from spanlife.ledger.life.inputs import Inputs
from spanlife.ledger.life.standing import Conditions, Judgement, Standing
from spanlife.ledger.record import DetailRecord, stored_record
from spanlife.ledger.site import Site
from spanlife.monitor.doubts.doubt import Doubt
from spanlife.monitor.record.summary import Total
from spanlife.store.failures import STILL_COUNTING
from spanlife.store.stores import BridgeStore

_NOTHING_MEASURED, _NO_CONDITIONS, _NO_FINDINGS = Total(), Conditions(), Findings()
_STANDING_ORDER = {one: position for position, one in enumerate(Standing)}
_LIFE_WEIGHT = {"high": 0.5, "medium": 1.0, "low": 2.0}
"""Twenty years at a detail of high consequence rank with ten at one of medium."""


NOT_KNOWN = "not known"


class Damage(NamedTuple):
    closed: float
    open: float
    gaps: float
    prior: float | None
    """None if it is unknown, and then the total is a lower bound."""

    @classmethod
    def of(cls, measured: Total, gaps: float, prior: float | None) -> "Damage":
        return cls(measured.closed_damage, measured.open_damage, gaps, prior)

    @property
    def measured(self) -> float:
        return self.closed + self.open

    @property
    def total(self) -> float:
        return self.closed + self.open + self.gaps + (self.prior or 0.0)

    def scaled_to(self, measured: float, *, with_prior: bool) -> "Damage":
        """Had this much been measured. What is estimated from it changes in proportion."""
        share = measured / self.measured if self.measured else 0.0
        prior = self.prior and self.prior * (share if with_prior else 1.0)
        return Damage(measured, 0.0, self.gaps * share, prior)


class Assessment(NamedTuple):
    detail: MonitoredDetail
    at_ns: int
    """Lives count from this time."""
    measured: Total
    damage: Damage
    forecast: Forecast | None
    """None while it is `pending`, or if it has failed."""
    conditions: Conditions
    inputs: Inputs | None = None
    cracked: bool = False
    """A crack was found since the latest repair. This is known even with no forecast."""
    findings: Findings = _NO_FINDINGS

    @classmethod
    def pending(cls, detail: MonitoredDetail, now_ns: int) -> "Assessment":
        """Stands in until `assess` has run. It has no forecast and no estimate."""
        damage = Damage(0.0, 0.0, 0.0, detail.settings.prior_damage)
        return cls(detail, now_ns, _NOTHING_MEASURED, damage, None, _NO_CONDITIONS)

    def compact(self) -> "Assessment":
        """Without the hourly history that it was made from, so that thousands fit in memory."""
        return self._replace(
            forecast=self.forecast and replace(self.forecast, views=()), inputs=None
        )

    def carried_forward(
        self, detail: MonitoredDetail, measured: Total, conditions: Conditions
    ) -> "Assessment":
        """With today's settings, measured figures and conditions. Estimates and life stay."""
        gaps = self.damage.gaps if measured.usable_ns < measured.span_ns else 0.0
        prior = self.damage.prior if detail.settings.past_traffic else detail.settings.prior_damage
        damage = Damage.of(measured, gaps, prior)
        kept = self.forecast, conditions, None, self.cracked, self.findings
        return Assessment(detail, self.at_ns, measured, damage, *kept)

    @property
    def doubts(self) -> tuple[Doubt, ...]:
        """The gravest first, with the accepted ones among them."""
        return self.findings.doubts

    @property
    def upper_bound(self) -> bool:
        """Every life and β is at most what is given: the past is unknown, or a doubt flatters."""
        return self.findings.flatter or bool(self.forecast and self.forecast.upper_bound)

    def standing(self) -> tuple[Standing, str]:
        """With the reason for it."""
        return self.judgement()[:2]

    def next_step(self, zone: tzinfo = UTC) -> str:
        """What the owner should do, with the inspection's date in that zone."""
        step, due_ns = self.judgement().next_step, self.inspection_ns
        if due_ns is None:
            return step
        if not self.is_overdue:
            return f"{step} Its next inspection is due by {date(due_ns, zone)}."
        return step if step.startswith("Inspect") else f"Inspect it now. {step}"

    def judgement(self) -> Judgement:
        used_up = self.damage.total >= self.detail.settings.miner_limit
        life = self.life_text(self.forecast.design_years if self.forecast else None)
        armed_until_ns = max((end_ns for _, end_ns in self.detail.policy.armed), default=0)
        is_over = 0 < (self.measured.last_ns or 0) <= armed_until_ns <= self.at_ns
        grounds = standing.Grounds(
            self.cracked, used_up, self.measured, self.forecast, life, is_over
        )
        return standing.judge(grounds, self.findings.standing, self.conditions)

    def urgency(self, known: Standing | None = None) -> tuple[float, ...]:
        """Sorts the most urgent first. `known` spares judging the standing again."""
        result, weight = self.forecast, _LIFE_WEIGHT[self.detail.settings.consequence]
        has_ended = self.cracked or (result is not None and result.status == "used-up")
        years = result.design_years if result else None
        years = (0.0 if has_ended else math.inf) if years is None else years
        order = _STANDING_ORDER[known or self.standing()[0]]
        return order, not has_ended, years * weight, weight, -self.damage.total

    def life_text(self, years: float | None) -> str:
        """One of the forecast's lives in words."""
        is_in_doubt = self.findings.flatter or self.findings.blind
        if is_in_doubt and (years is None or years > HORIZON_YEARS):
            return NOT_KNOWN
        return describe_years(years, self.upper_bound)

    def band_text(self) -> str:
        """The life's 90 % band in words."""
        ends = (
            (self.forecast.low_years, self.forecast.high_years) if self.forecast else (None, None)
        )
        if (low := self.life_text(ends[0])) == self.life_text(ends[1]):
            return low
        return f"{low} to {describe_years(ends[1])}" + " at most" * (
            self.upper_bound and ends[0] == 0
        )

    def doubts_text(self) -> str:
        """A sentence to put beside a figure, or nothing if no doubt stands."""
        headlines = [one.kind.headline for one in self.findings.standing]
        return f"In doubt: {'; '.join(headlines)}." if headlines else ""

    def time_after(self, years: float | None) -> int | None:
        """None if that is not known, or lies over 200 years ahead."""
        if years is None or years > HORIZON_YEARS:
            return None
        return self.at_ns + round(years * YEAR_NS)

    @property
    def inspection_ns(self) -> int | None:
        """When the next inspection is due. One that is overdue lies at or before `at_ns`."""
        if self.forecast is None or self.time_after(self.forecast.inspection_years) is None:
            return None
        return self.forecast.inspection_ns

    @property
    def is_overdue(self) -> bool:
        """For its inspection."""
        return self.inspection_ns is not None and self.inspection_ns <= self.at_ns

    @property
    def inspection_why(self) -> str | None:
        """The rule that sets that date, as a sentence."""
        return self.forecast.inspection_why if self.forecast and self.inspection_ns else None

    def planned_inspection_ns(self, planned_before_ns: int | None) -> int | None:
        """For a calendar, in which a date stays if it has passed or the forecast has failed."""
        if self.forecast is None:
            return planned_before_ns
        if (due_ns := self.inspection_ns) is None or due_ns > self.at_ns:
            return due_ns
        return min(due_ns, planned_before_ns or due_ns)


def assess(
    record: DetailRecord,
    site: Site,
    now_ns: int,
    *,
    before_day: int | None = None,
    change: Change = NO_CHANGE,
    count_passages: bool = False,
) -> Assessment:
    """With `before_day`, as it stood at the last sample before that UTC day.

    `change` is a what-if, which alters the forecast alone.
    """
    inputs = Inputs.read(record, site, before_day=before_day, count_passages=count_passages)
    measured = record.total() if before_day is None else record.total_before(before_day * DAY_NS)
    at_ns = max(now_ns if before_day is None else 0, inputs.seen.last_ns)
    findings = _NO_FINDINGS
    if before_day is None:
        findings = find_doubts(record, site, measured, inputs.seen)
    if findings.flatter or findings.blind:
        inputs = replace(inputs, basis=replace(inputs.basis, in_doubt=True))
    ahead = forecast(
        inputs.seen, inputs.basis, at_ns, inputs.inspections, inputs.before_fall, change
    )
    if findings.blind:
        ahead = _without_life(ahead)
    return Assessment(
        record.detail,
        at_ns,
        measured,
        _damage(measured, inputs),
        ahead,
        _conditions(record, site, measured, now_ns) if before_day is None else Conditions(),
        inputs,
        cracked=ahead.status == "cracked",
        findings=findings,
    )


def assess_failed(
    store: BridgeStore, site: Site, name: str, now_ns: int, error: Exception
) -> Assessment:
    """For a detail that cannot be assessed: the cause, its alerts, and what can still be read."""
    detail = resolve_detail(site, store.bridge, name, store.details.get(name).key)
    measured = Total()
    with suppress(ValueError):
        detail = (record := stored_record(store, site, name)).detail
        measured = record.total()
    conditions = _conditions(record := DetailRecord(store, detail), site, measured, now_ns)
    if conditions.failure in (None, STILL_COUNTING):
        conditions = conditions._replace(failure=cannot_be_assessed(error))
    cracked = any(one.crack_depth_mm is not None for one in record.inspections(skip_damaged=True))
    pending = Assessment.pending(detail, now_ns)._replace(cracked=cracked)
    return pending.carried_forward(detail, measured, conditions)


def cannot_be_assessed(error: Exception) -> str:
    return f"it cannot be assessed: {error}"


def total_damage(record: DetailRecord, site: Site) -> Damage:
    """The same as `assess(...).damage`, without the cost of a forecast."""
    measured = record.total()
    if needs_estimate(record.detail, measured):
        return _damage(measured, Inputs.read(record, site))
    return Damage.of(measured, 0.0, record.detail.settings.prior_damage)


def needs_estimate(detail: MonitoredDetail, measured: Total) -> bool:
    """Whether part of the damage must be estimated, for gaps or for past traffic."""
    has_past_traffic = bool(detail.settings.past_traffic) and measured.span_ns > 0
    return measured.span_ns > measured.usable_ns or has_past_traffic


def is_stale(measured: Total, now_ns: int, allowed_ns: int) -> bool:
    return now_ns - (measured.last_ns or 0) > allowed_ns


def _without_life(ahead: Forecast) -> Forecast:
    """A gauge that feels no load gives an endless life and a high β, which mean nothing."""
    if ahead.status == "cracked" or (ahead.design_years or 0) <= HORIZON_YEARS:
        return ahead
    lives = ("design_years", "low_years", "median_years", "high_years", "target_years")
    unknown: dict[str, Any] = dict.fromkeys((*lives, "beta", "rate"))
    return replace(ahead, status="too-little-data", **unknown)


def _damage(measured: Total, inputs: Inputs) -> Damage:
    if not (settings := inputs.basis.settings).past_traffic:
        return Damage.of(measured, inputs.seen.gaps, settings.prior_damage)
    # While a fall in response is open, the past is never lower than it was before the fall.
    traffics = (Traffic(seen, inputs.basis) for seen in (inputs.seen, inputs.before_fall) if seen)
    priors = [prior for traffic in traffics if (prior := traffic.prior()) is not None]
    return Damage.of(measured, inputs.seen.gaps, max(priors, default=None))


def _conditions(record: DetailRecord, site: Site, measured: Total, now_ns: int) -> Conditions:
    detail, store = record.detail, record.bridge_store
    alerts = standing.open_alerts_by_detail(store.alerts.open(detail.id) + store.alerts.open(None))
    allowed_ns = site.stale_after_ns(detail.bridge, detail.id, detail.gauges)
    return Conditions(
        alerts.get((detail.bridge, detail.id)),
        is_stale(measured, now_ns, allowed_ns + store.devices.delay_ns()),
        standing.shortfall(detail.id, store),
    )
