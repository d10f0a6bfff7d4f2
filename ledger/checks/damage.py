"""Damage past set levels, and the first range over the fatigue limit."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from spanlife.alerts import lifecycle
from spanlife.alerts.kinds import AlertKind, Severity
from spanlife.alerts.model import Batch, Clear, Finding
from spanlife.alerts.rules import thresholds
from spanlife.alerts.rules.thresholds import Passage
from spanlife.core.times import HOUR_NS
from spanlife.ledger.checks import estimate, traces
from spanlife.ledger.checks.check import Backtest, Check, Found
from spanlife.ledger.checks.estimate import STALE_SHARE, Estimate
from spanlife.ledger.checks.recorder import Claim, DetailRecorder
from spanlife.ledger.checks.windows import Window, settled_total, windows
from spanlife.ledger.detail import MonitoredDetail
from spanlife.ledger.following import FlushThresholds
from spanlife.ledger.life.assessment import Damage, needs_estimate, total_damage
from spanlife.ledger.record import DetailRecord
from spanlife.ledger.writer import ChangedPeriod
from spanlife.monitor.record.passages import CONTEXT_NS
from spanlife.monitor.record.summary import Total

_WITHDRAWN_BELOW = 0.9
"""Late data moves the total a little either way. Short of a recount, it must fall this far."""
_NEAR_LEVEL = 0.98
_SAME_RANGE = 1.01
_CYCLES_AT_ENDS = 20
"""The most that the provisional samples at a record's two ends can hold."""


class DamageCheck(Check):
    claims = (Claim(AlertKind.DAMAGE),)
    judges_totals = True
    backtest_keys = ("damage_levels",)

    def after_change(self, alerts: DetailRecorder, change: ChangedPeriod, total: Total) -> None:
        record, store, now_ns = alerts.record, alerts.bridge.store, alerts.now_ns
        known, level = estimate.load(store, record.detail.id), _next_level(alerts)
        # Renew the estimate if the change may have moved it, or if an alert may hang on it.
        has_grown = abs(total.damage - known.measured) > STALE_SHARE * total.damage
        is_near = known.damage(record, total).total >= _NEAR_LEVEL * level
        is_used = known.estimated or needs_estimate(record.detail, total)
        if (is_used and (has_grown or is_near)) or known.gaps_moved(total) or alerts.batch:
            known = known.renewed(record, total, total_damage(record, alerts.site), now_ns)
            estimate.save(store, record.detail.id, known)
        if now_ns < known.gaps_stand_ns and known.damage(record, total).total >= level:
            estimate.reassess(store, record.detail.id, known.gaps_stand_ns)
        self.judge(alerts, total, known)

    def judge(self, alerts: DetailRecorder, total: Total, known: Estimate) -> None:
        record = alerts.record
        damage = known.damage(record, total)
        margin = 1.0 if alerts.batch is Batch.RECOUNT else _WITHDRAWN_BELOW
        detail, time_ns = record.detail, total.last_ns or alerts.now_ns
        limit = detail.settings.miner_limit
        for alert in alerts.all(AlertKind.DAMAGE):
            level = float(key := alert.subject.key)
            # One that was damaged in the ledger is shown as critical, and has no limit.
            told_used_up = alert.finding.severity is Severity.CRITICAL and alert.finding.limit
            if damage.total < margin * level:
                alerts.withdraw(alert, f"the damage is now {damage.total:.3g}")
            elif told_used_up and level < limit:
                alerts.withdraw(alert, f"the life ends at a damage of {limit:g}")
            elif alert.is_open:
                today = verdict(detail, total, damage, level, time_ns)
                if alert.cause_gone:  # It returns below, on damage that can be trusted.
                    alerts.show(alert, lifecycle.figure_of(today, alerts.now_ns))
                else:
                    alerts.judge(AlertKind.DAMAGE, today, key)
        reached = (level for level in _levels(alerts) if damage.total >= level)
        if not (passed := [one for one in reached if alerts.armed(AlertKind.DAMAGE, repr(one))]):
            return
        trusted = _had_it_measured(record, damage, _trusted_damage(record, total))
        certain = trusted if alerts.now_ns >= known.gaps_stand_ns else trusted._replace(gaps=0.0)
        for level in (level for level in passed if certain.total >= level):
            finding = verdict(detail, total, trusted, level, time_ns)
            alerts.judge(AlertKind.DAMAGE, finding, repr(level))

    def flush_thresholds(self, alerts: DetailRecorder, total: Total) -> FlushThresholds:
        if (level := _next_level(alerts)) == math.inf:
            return FlushThresholds()
        record = alerts.record
        known = estimate.load(alerts.bridge.store, record.detail.id)
        damage = known.damage(record, total)
        if damage.total >= level and total.last_ns is not None:
            # Samples beside an old gap may stay provisional for good. The newest settle at once.
            damage = _had_it_measured(record, damage, settled_total(record, total.last_ns).damage)
        # New damage raises the estimates with it.
        estimated_share = known.estimated / total.damage if total.damage else 0.0
        gain = max(1 + estimated_share, 1 / (total.coverage or 1.0))
        return FlushThresholds(measured_damage=total.damage + (level - damage.total) / gain)

    def backtest(self, history: Backtest) -> Iterator[Found]:
        for record in history.wanted:
            total, damage = record.total(), total_damage(record, history.site)
            if total.first_ns is None or total.last_ns is None:
                continue
            hours = record.history(total.first_ns, total.last_ns + 1, HOUR_NS)
            # The past was there from the start. The gaps are taken to grow with the damage.
            measured, of_hour = np.unique(hours.damage, return_inverse=True)
            scaled = [damage.scaled_to(one, with_prior=False).total for one in measured]
            totals = np.array(scaled)[of_hour]
            limit = record.detail.settings.miner_limit
            for level in history.rules[record.detail.id].levels_for(limit):
                for hour in np.flatnonzero(totals >= level)[:1]:
                    time_ns = min(int(hours.start_ns[hour]) + HOUR_NS, total.last_ns)
                    reached, past_known = float(totals[hour]), damage.prior is not None
                    finding = thresholds.damage(reached, level, limit, past_known, time_ns)
                    assert isinstance(finding, Finding)
                    yield Found(AlertKind.DAMAGE, record.detail.id, finding)


def verdict(
    detail: MonitoredDetail, measured: Total, damage: Damage, level: float, time_ns: int
) -> Finding | Clear:
    limit, past_known = detail.settings.miner_limit, damage.prior is not None
    return thresholds.damage(
        damage.total, level, limit, past_known, time_ns, damage.gaps, measured.coverage
    )


def _levels(alerts: DetailRecorder) -> tuple[float, ...]:
    return alerts.rules.levels_for(alerts.record.detail.settings.miner_limit)


def _next_level(alerts: DetailRecorder) -> float:
    armed = (one for one in _levels(alerts) if alerts.armed(AlertKind.DAMAGE, repr(one)))
    return next(armed, math.inf)


def _had_it_measured(record: DetailRecord, damage: Damage, measured: float) -> Damage:
    return damage.scaled_to(measured, with_prior=bool(record.detail.settings.past_traffic))


def _trusted_damage(record: DetailRecord, total: Total) -> float:
    """The measured damage, with provisional samples only if they add a few cycles of a known size.

    Without them, a level that a record passes in its last samples would never be told.
    """
    settled = settled_total(record)
    known_mpa = _SAME_RANGE * settled.max_range_mpa
    if not known_mpa or total.max_range_mpa > known_mpa:
        return settled.damage
    most = _CYCLES_AT_ENDS / float(record.detail.curve.life(known_mpa))
    return total.damage if total.damage - settled.damage <= most else settled.damage


class FatigueLimitCheck(Check):
    claims = (Claim(AlertKind.FATIGUE_LIMIT),)

    def in_window(self, alerts: DetailRecorder, window: Window, total: Total) -> None:
        record, latest = window.record, alerts.latest(AlertKind.FATIGUE_LIMIT)
        limit_mpa = record.detail.curve.limit_mpa or math.inf
        told = latest if latest and latest.cleared_ns is None else None
        if told and told.finding.time_ns < record.policy.life_start_ns:
            alerts.withdraw(told, "it lies before a repair or monitored_since")
            told = None
        if told is None:
            first = _first_over([window], limit_mpa) if total.max_range_mpa > limit_mpa else None
        elif (told_ns := told.finding.time_ns) < window.start_ns - CONTEXT_NS:
            return  # Later passages are not the first.
        else:
            first = _first_over([window], limit_mpa) if window.start_ns <= told_ns else None
            if first is None or first.peak_ns > told_ns:
                if told_ns >= window.end_ns:
                    return
                around = Window.read(record, told_ns, told_ns + 1)
                first = _first_over([around], limit_mpa) or _first_of_life(record, total)
        if first is None:
            if told:
                alerts.withdraw(told, "no passage is over the fatigue limit")
            return
        finding = thresholds.fatigue_limit(first, limit_mpa, alerts.record.detail.is_inferred)
        if told is None:
            if alerts.judge(AlertKind.FATIGUE_LIMIT, finding):
                traces.keep(alerts.bridge, first)
        elif finding != told.finding:
            # An earlier passage is not worth a second alert.
            alerts.amend(told, finding)
            traces.keep(alerts.bridge, first)

    def flush_thresholds(self, alerts: DetailRecorder, total: Total) -> FlushThresholds:
        limit_mpa = alerts.record.detail.curve.limit_mpa
        if limit_mpa and alerts.armed(AlertKind.FATIGUE_LIMIT):
            return FlushThresholds(range_mpa=limit_mpa)
        return FlushThresholds()

    def backtest(self, history: Backtest) -> Iterator[Found]:
        for record in history.wanted:
            if first := _first_of_life(record, record.total()):
                limit_mpa = record.detail.curve.limit_mpa or math.inf
                finding = thresholds.fatigue_limit(first, limit_mpa, record.detail.is_inferred)
                yield Found(AlertKind.FATIGUE_LIMIT, record.detail.id, finding)


def _first_of_life(record: DetailRecord, total: Total) -> Passage | None:
    limit_mpa = record.detail.curve.limit_mpa or math.inf
    if total.max_range_mpa <= limit_mpa:
        return None
    return _first_over(windows(record, total.first_ns or 0, (total.last_ns or 0) + 1), limit_mpa)


def _first_over(seen: Iterable[Window], limit_mpa: float) -> Passage | None:
    for window in seen:
        if window.may_hold(limit_mpa):
            passages = window.passages()
            over = window.listed(passages[passages.range_mpa > limit_mpa])
            if first := next(filter(window.reaches, over), None):
                return first
    return None
