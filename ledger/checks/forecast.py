"""The rules on a detail's remaining life, its reliability and its next inspection.

They are judged once a day, every hour while one has an alert open, and after any change to what
the forecast rests on.
"""

from collections.abc import Mapping

from msgspec.structs import replace

from spanlife.alerts import lifecycle
from spanlife.alerts.kinds import AlertKind
from spanlife.alerts.model import Alert, Batch, Clear, Figure, Finding
from spanlife.alerts.rules import thresholds
from spanlife.alerts.settings import Rules
from spanlife.alerts.worsening import is_clearly_worse
from spanlife.core.times import DAY_NS, HOUR_NS, MINUTE_NS, SECOND_NS, date, parse_time
from spanlife.ledger.checks import estimate
from spanlife.ledger.checks.check import Check, TimerHandler
from spanlife.ledger.checks.context import BridgeContext
from spanlife.ledger.checks.damage import DamageCheck
from spanlife.ledger.checks.doubts import DAYS_AT_ONCE, DAYS_IN_A_COMMAND
from spanlife.ledger.checks.estimate import TIMER, Estimate
from spanlife.ledger.checks.recorder import Claim, DetailRecorder
from spanlife.ledger.checks.windows import settled_total
from spanlife.ledger.doubts.find import prepare
from spanlife.ledger.life import inputs
from spanlife.ledger.life.assessment import Assessment, assess
from spanlife.ledger.writer import ChangedPeriod
from spanlife.monitor.record.summary import Total
from spanlife.store.timers import Timer

KINDS = (AlertKind.LIFE, AlertKind.RELIABILITY, AlertKind.INSPECTION)
_UNSETTLED = "unsettled"
_APART_NS = 2 * SECOND_NS
"""Between two details' first forecasts, so that a large fleet's do not all fall due at once."""
_AFTER_BATCH_NS = 3 * SECOND_NS
_SETTLED_SHARE = 0.9
_GROWN = 1.05
"""New damage of this size may have made an open alert clearly worse."""

Verdicts = Mapping[AlertKind, Finding | Clear | Figure]


class ForecastCheck(Check):
    claims = (*map(Claim, KINDS), Claim(AlertKind.SUSPECT_RANGE, (_UNSETTLED,)))
    judges_totals = True

    def start(self, bridge: BridgeContext) -> None:
        earlier = bridge.site.detail_count(before_bridge=bridge.id)
        alerted = {alert.subject.detail for alert in bridge.store.alerts.all_open()}
        for place, detail in enumerate(bridge.state.details, earlier):
            in_turn_ns = bridge.state.with_a_flush_ns(bridge.now_ns + place * _APART_NS)
            due_ns = bridge.now_ns if detail.id in alerted else in_turn_ns
            bridge.store.timers.due_by(Timer(TIMER, detail.id), due_ns)

    def timers(self) -> Mapping[str, TimerHandler]:
        return {TIMER: self._assess}

    def after_change(self, alerts: DetailRecorder, change: ChangedPeriod, total: Total) -> None:
        """An import or a recount is judged as soon as it pauses."""
        store, detail = alerts.bridge.store, alerts.record.detail.id
        if alerts.batch:
            estimate.save(store, detail, replace(estimate.load(store, detail), batch=alerts.batch))
            store.timers.move(Timer(TIMER, detail), alerts.now_ns + _AFTER_BATCH_NS)
            # Only a writer can fill the daily cache, and there may be no service to do it.
            inputs.evidence(alerts.record)
        elif total.damage > _GROWN * estimate.load(store, detail).judged and _open(alerts):
            store.timers.due_by(Timer(TIMER, detail), alerts.now_ns + MINUTE_NS)

    def judge_again(self, bridge: BridgeContext, detail: str) -> None:
        """Judge a detail at once if it has had alerts. A first alert is left to the timer."""
        told = (bridge.store.alerts.of_kind(detail, kind) for kind in (AlertKind.DAMAGE, *KINDS))
        if any(told) and prepare(bridge.record(detail), bridge.site, DAYS_IN_A_COMMAND):
            self._assess(bridge, Timer(TIMER, detail))

    def _assess(self, bridge: BridgeContext, timer: Timer) -> int | None:
        if timer.name not in bridge.state.positions:
            return None
        record, now_ns = bridge.record(timer.name), bridge.now_ns
        if not prepare(record, bridge.site, DAYS_AT_ONCE):
            return now_ns + 1
        assessment = assess(record, bridge.site, now_ns)
        total, known = assessment.measured, estimate.load(bridge.store, timer.name)
        known = known.renewed(record, total, assessment.damage, now_ns)
        levels = DamageCheck()
        levels.judge(DetailRecorder(levels.claims, bridge, record, known.batch), total, known)
        alerts = DetailRecorder(self.claims, bridge, record, known.batch)
        if total.span_ns:
            known = _judge(alerts, assessment, known)
        elif record.policy.life_start_ns:
            known = Estimate()
            _withdraw(alerts, {})
        wait_ns = DAY_NS if total.usable_ns >= DAY_NS and not _open(alerts) else HOUR_NS
        if is_waiting := now_ns < known.gaps_stand_ns:
            wait_ns = known.gaps_stand_ns - now_ns
        if known.doubted:
            wait_ns = min(wait_ns, 10 * MINUTE_NS)
        known = replace(known, batch=known.batch if is_waiting else None, judged=total.damage)
        estimate.save(bridge.store, timer.name, known)
        # InfluxDB's newest day shows today's assessment, which changes even with no new data.
        record.store.influx_marks.mark_stale(total.last_ns or now_ns)
        bridge.restart_totals(record)
        due_ns = now_ns + wait_ns
        return bridge.state.with_a_flush_ns(due_ns) if wait_ns >= HOUR_NS else due_ns


def verdicts(assessment: Assessment, rules: Rules) -> Verdicts:
    """A bare figure where there is too little data to judge."""
    forecast, now_ns = assessment.forecast, assessment.at_ns
    found: dict[AlertKind, Finding | Clear | Figure] = dict.fromkeys(
        KINDS, Figure(now_ns, "There is too little data for a forecast.")
    )
    if forecast is None:
        return found
    if (years := forecast.design_years) is not None:
        found[AlertKind.LIFE] = thresholds.remaining_life(
            years, rules.min_life_years, assessment.life_text(years), now_ns
        )
    if forecast.beta is not None:
        found[AlertKind.RELIABILITY] = thresholds.reliability(forecast.beta, rules.min_beta, now_ns)
    if forecast.inspection_years is not None:
        recorded = assessment.inputs.recorded if assessment.inputs else ()
        last = max((one.id for one in recorded), default=0)
        found[AlertKind.INSPECTION] = thresholds.inspection_due(
            assessment.inspection_ns, rules.inspection_notice_days, now_ns, last
        )
    return {kind: _with_doubts(verdict, assessment) for kind, verdict in found.items()}


def _with_doubts(
    verdict: Finding | Clear | Figure, assessment: Assessment
) -> Finding | Clear | Figure:
    """Add the doubts to the words. No alert clears while a later fault may flatter its figure."""
    if not (doubts := assessment.doubts_text()):
        return verdict
    if not isinstance(verdict, Clear):
        return replace(verdict, summary=f"{verdict.summary} {doubts}")
    began_ns = (assessment.measured.first_ns or 0) + HOUR_NS
    if any(d.since_ns > began_ns and not d.kind.overstates for d in assessment.findings.standing):
        return Figure(assessment.at_ns, f"{verdict.reason} {doubts}", verdict.value)
    return verdict


def _open(alerts: DetailRecorder) -> list[Alert]:
    return [alert for kind in KINDS for alert in alerts.open(kind)]


def _judge(alerts: DetailRecorder, assessment: Assessment, known: Estimate) -> Estimate:
    record, total, found = alerts.record, assessment.measured, verdicts(assessment, alerts.rules)
    without_gaps = assessment.damage._replace(gaps=0.0).total
    used_up = assessment.forecast and assessment.forecast.status == "used-up"
    if used_up and without_gaps < record.detail.settings.miner_limit and total.usable_ns < DAY_NS:
        # Only an estimate for gaps from a few passages ends this life. The `damage` alert says so.
        _show(alerts, found)
        return known
    alarming = any(_would_be_told(alerts, kind, verdict) for kind, verdict in found.items())
    share = settled_total(record).damage / total.damage if alarming and total.damage else 1.0
    if share < _SETTLED_SHARE:
        if known.doubted:
            finding = thresholds.unsettled_damage(1 - share, alerts.now_ns)
            alerts.judge(AlertKind.SUSPECT_RANGE, finding, _UNSETTLED)
        _show(alerts, found)
        return replace(known, doubted=True)
    alerts.judge(AlertKind.SUSPECT_RANGE, Clear("The forecast is judged again."), _UNSETTLED)
    _end_if_inspected(alerts, assessment)
    if alerts.batch is Batch.RECOUNT:
        _withdraw(alerts, found)
    for kind, verdict in found.items():
        if not isinstance(verdict, Figure):
            alerts.judge(kind, verdict)
    _show(alerts, found)
    due_ns = assessment.planned_inspection_ns(known.inspection_ns)
    return replace(known, inspection_ns=due_ns, doubted=False)


def _would_be_told(
    alerts: DetailRecorder, kind: AlertKind, verdict: Finding | Clear | Figure
) -> bool:
    if not isinstance(verdict, Finding):
        return False
    latest = alerts.latest(kind)
    return alerts.armed(kind) or bool(latest and is_clearly_worse(kind, latest.finding, verdict))


def _show(alerts: DetailRecorder, found: Verdicts) -> None:
    for alert in _open(alerts):
        alerts.show(alert, lifecycle.figure_of(found[alert.kind], alerts.now_ns))


def _end_if_inspected(alerts: DetailRecorder, assessment: Assessment) -> None:
    """An inspection that puts the date off is the alert's outcome. The next date has its own."""
    alert = alerts.latest(AlertKind.INSPECTION)
    if alert is None or (alert.cause_gone and not alert.is_open) or not assessment.inputs:
        return
    evidence, audit = alert.finding.evidence, alerts.bridge.store.audit
    done = [
        one
        for one in assessment.inputs.recorded
        if one.id > evidence.get("last_inspection", 0)
        # An alert of an earlier release does not name the last inspection.
        if (entry := audit.entry(one.id)) and entry.at_ns >= alert.raised_ns
    ]
    told_ns = parse_time(evidence["due"]) if "due" in evidence else 0
    due_ns = assessment.inspection_ns
    is_put_off = due_ns is None or due_ns > max(told_ns, assessment.at_ns) + DAY_NS
    if (
        not done
        or not is_put_off
        or assessment.forecast is None
        or assessment.forecast.inspection_years is None
    ):
        return
    outcome = f"The detail was inspected on {date(done[-1].at_ns)}."
    if alert.is_open:
        ended = replace(alert, cleared_ns=alerts.now_ns)
        alerts.save(lifecycle.close(ended, outcome, alerts.now_ns))
    else:
        alerts.judge(AlertKind.INSPECTION, Clear(outcome))


def _withdraw(alerts: DetailRecorder, found: Verdicts) -> None:
    for kind in KINDS:
        if not isinstance(found.get(kind), Finding) and (alert := alerts.latest(kind)):
            alerts.withdraw(alert, "the forecast no longer falls short")
