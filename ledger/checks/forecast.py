"""The rules on a detail's remaining life, its reliability and its next inspection, once a day."""

from collections.abc import Mapping

from msgspec.structs import replace

from spanlife.alerts.kinds import AlertKind
from spanlife.alerts.model import Batch, Clear, Finding, Verdict
from spanlife.alerts.rules import thresholds
from spanlife.core.times import DAY_NS, HOUR_NS, MINUTE_NS, SECOND_NS
from spanlife.damage.forecast import Forecast
from spanlife.ledger.checks import estimate
from spanlife.ledger.checks.check import Check, TimerHandler
from spanlife.ledger.checks.context import BridgeContext
from spanlife.ledger.checks.damage import DamageCheck
from spanlife.ledger.checks.estimate import TIMER, Estimate
from spanlife.ledger.checks.recorder import Claim, DetailRecorder
from spanlife.ledger.checks.windows import settled_total
from spanlife.ledger.life import inputs
from spanlife.ledger.life.assessment import Assessment, assess
from spanlife.ledger.writer import ChangedPeriod
from spanlife.monitor.record.summary import Total
from spanlife.store.timers import Timer

_KINDS = (AlertKind.LIFE, AlertKind.RELIABILITY, AlertKind.INSPECTION)
_UNSETTLED = "unsettled"
_APART_NS = 2 * SECOND_NS
"""Between two details' first forecasts, so that a large fleet's do not all fall due at once."""
_AFTER_BATCH_NS = 3 * SECOND_NS
_SETTLED_SHARE = 0.9


class ForecastCheck(Check):
    claims = (*map(Claim, _KINDS), Claim(AlertKind.SUSPECT_RANGE, (_UNSETTLED,)))

    def start(self, bridge: BridgeContext) -> None:
        earlier = bridge.site.detail_count(before_bridge=bridge.id)
        for place, detail in enumerate(bridge.state.details, earlier):
            estimate.reassess(bridge.store, detail.id, bridge.now_ns + place * _APART_NS)

    def timers(self) -> Mapping[str, TimerHandler]:
        return {TIMER: self._assess}

    def after_change(self, alerts: DetailRecorder, change: ChangedPeriod, total: Total) -> None:
        """An import or a recount is judged as soon as it pauses."""
        if alerts.batch:
            store, detail = alerts.bridge.store, alerts.record.detail.id
            estimate.save(store, detail, replace(estimate.load(store, detail), batch=alerts.batch))
            store.timers.move(Timer(TIMER, detail), alerts.now_ns + _AFTER_BATCH_NS)
            # Only a writer can fill the daily cache, and there may be no service to do it.
            inputs.evidence(alerts.record)

    def _assess(self, bridge: BridgeContext, timer: Timer) -> int | None:
        if timer.name not in bridge.state.positions:
            return None
        record, now_ns = bridge.record(timer.name), bridge.now_ns
        assessment = assess(record, bridge.site, now_ns)
        total, known = assessment.measured, estimate.load(bridge.store, timer.name)
        known = known.renewed(record, total, assessment.damage, now_ns)
        levels = DamageCheck()
        levels.judge(DetailRecorder(levels.claims, bridge, record, known.batch), total, known)
        alerts = DetailRecorder(self.claims, bridge, record, known.batch)
        wait_ns = DAY_NS if total.usable_ns >= DAY_NS else HOUR_NS
        if now_ns < known.gaps_stand_ns:
            wait_ns = known.gaps_stand_ns - now_ns
        if total.span_ns and assessment.forecast:
            known = _judge(alerts, assessment, assessment.forecast, known)
            wait_ns = min(wait_ns, 10 * MINUTE_NS) if known.doubted else wait_ns
        elif record.policy.life_start_ns:
            known = Estimate()
            _withdraw(alerts, dict.fromkeys(_KINDS))
        estimate.save(bridge.store, timer.name, replace(known, batch=None))
        # InfluxDB's newest day shows today's assessment, which changes even with no new data.
        record.store.influx_marks.mark_stale(total.last_ns or now_ns)
        bridge.restart_totals(record)
        return now_ns + wait_ns


def _judge(
    alerts: DetailRecorder, assessment: Assessment, forecast: Forecast, known: Estimate
) -> Estimate:
    record, total = alerts.record, assessment.measured
    without_gaps = assessment.damage._replace(gaps=0.0).total
    by_gaps = forecast.status == "used-up" and without_gaps < record.detail.settings.miner_limit
    if by_gaps and total.usable_ns < DAY_NS:
        # Only an estimate for gaps from a few passages ends this life. The `damage` alert says so.
        return known
    verdicts = _verdicts(alerts, assessment, forecast)
    alarming = any(isinstance(v, Finding) and alerts.armed(kind) for kind, v in verdicts.items())
    share = settled_total(record).damage / total.damage if alarming and total.damage else 1.0
    if share < _SETTLED_SHARE:
        if known.doubted:
            finding = thresholds.unsettled_damage(1 - share, alerts.now_ns)
            alerts.judge(AlertKind.SUSPECT_RANGE, finding, _UNSETTLED)
        return replace(known, doubted=True)
    alerts.judge(AlertKind.SUSPECT_RANGE, Clear("The forecast is judged again."), _UNSETTLED)
    if alerts.batch is Batch.RECOUNT:
        _withdraw(alerts, verdicts)
    for kind, verdict in verdicts.items():
        alerts.judge(kind, verdict)
    due_ns = assessment.planned_inspection_ns(known.inspection_ns)
    return replace(known, inspection_ns=due_ns, doubted=False)


def _verdicts(
    alerts: DetailRecorder, assessment: Assessment, forecast: Forecast
) -> dict[AlertKind, Verdict]:
    rules, now_ns = alerts.rules, alerts.now_ns
    verdicts: dict[AlertKind, Verdict] = dict.fromkeys(_KINDS)
    if (years := forecast.design_years) is not None:
        past_known = assessment.damage.prior is not None
        verdict = thresholds.remaining_life(years, rules.min_life_years, past_known, now_ns)
        verdicts[AlertKind.LIFE] = verdict
    if forecast.beta is not None:
        verdict = thresholds.reliability(forecast.beta, rules.min_beta, now_ns)
        verdicts[AlertKind.RELIABILITY] = verdict
    if forecast.inspection_years is not None:
        due_ns = now_ns if forecast.inspection_years == 0 else assessment.inspection_ns
        verdict = thresholds.inspection_due(due_ns, rules.inspection_notice_days, now_ns)
        verdicts[AlertKind.INSPECTION] = verdict
    return verdicts


def _withdraw(alerts: DetailRecorder, verdicts: Mapping[AlertKind, Verdict]) -> None:
    for kind, verdict in verdicts.items():
        if not isinstance(verdict, Finding) and (alert := alerts.latest(kind)):
            alerts.withdraw(alert, "the forecast no longer falls short")
