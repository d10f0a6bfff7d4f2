"""The slow rules, which compare a detail with its own past weeks and with its neighbours.

Each six hours of a detail are boiled down to a baseline, which is stored. A timer for each group
of neighbours makes one missing baseline at a time, so that no step is long, and judges once none
is missing. New data or a recount drops the baselines of its time, and so has them judged again.
"""

import string
import zlib
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from msgspec.structs import replace

from spanlife.alerts.kinds import AlertKind
from spanlife.alerts.model import Alert, Clear, Figure, Finding, Verdict
from spanlife.alerts.rules import equipment, trends
from spanlife.alerts.rules.baselines import BASELINE_NS, HISTORY_NS, Baseline
from spanlife.alerts.rules.slow import SLOW_KINDS, SlowRules
from spanlife.alerts.rules.thresholds import Passage
from spanlife.alerts.settings import Rules
from spanlife.core.times import DAY_NS, MINUTE_NS, SECOND_NS, WEEK_NS
from spanlife.ledger.checks import estimate, traces
from spanlife.ledger.checks.check import Backtest, Check, Found, TimerHandler, near_samples
from spanlife.ledger.checks.context import BridgeContext
from spanlife.ledger.checks.neighbours import Neighbours, Past, groups
from spanlife.ledger.checks.recorder import AlertRecorder, Claim, DetailRecorder
from spanlife.ledger.checks.steps import StepCheck
from spanlife.ledger.checks.windows import AFTER_NS
from spanlife.ledger.life.inputs import FALLS_IN_RESPONSE
from spanlife.ledger.record import DetailRecord
from spanlife.ledger.writer import ChangedPeriod
from spanlife.monitor.record.summary import Total
from spanlife.store.timers import Timer

_TIMER = "survey"
_LOOK_NS = 30 * MINUTE_NS
_BECOME_USUAL = (
    "The newest days are like the weeks before them, as they also are once a change has lasted."
)

_Recorders = Mapping[str, DetailRecorder]


class BaselineCheck(Check):
    needs_gauge = True
    claims = (
        *map(Claim, SLOW_KINDS),
        Claim(AlertKind.COVERAGE),
        Claim(AlertKind.SUSPECT_RANGE, tuple(string.digits)),  # A lone range's key is its time.
    )
    backtest_keys = ("rate_ratio", "response_drop", "sharing_shift")

    def start(self, bridge: BridgeContext) -> None:
        for number in range(len(groups(bridge.state.gauged))):
            offset_ns = zlib.crc32(f"{bridge.id} {number}".encode()) * _LOOK_NS >> 32
            bridge.store.timers.due_by(Timer(_TIMER, str(number)), bridge.now_ns + offset_ns)

    def timers(self) -> Mapping[str, TimerHandler]:
        return {_TIMER: self._look}

    def after_change(self, alerts: DetailRecorder, change: ChangedPeriod, total: Total) -> None:
        alerts.record.store.baselines.drop(change.start_ns, change.end_ns)

    def backtest(self, history: Backtest) -> Iterator[Found]:
        for group in groups(history.records):
            if any(record in history.wanted for record in group):
                yield from _backtest(group, history)

    def _look(self, bridge: BridgeContext, timer: Timer) -> int | None:
        """Make one missing baseline, or judge once none is missing."""
        state, store, now_ns = bridge.state, bridge.store, bridge.now_ns
        if int(timer.name) >= len(all_groups := groups(state.gauged)):
            return None
        details, snapshot = all_groups[int(timer.name)], state.running_totals.snapshot()
        totals = [snapshot.total(state.positions[detail.id]) for detail in details]
        if not (firsts_ns := [total.first_ns for total in totals if total.first_ns is not None]):
            return now_ns + _LOOK_NS
        end_ns = _floor(max(total.last_ns or 0 for total in totals) - AFTER_NS)
        start_ns = max(end_ns - HISTORY_NS - DAY_NS, _floor(min(firsts_ns)))
        done = set.intersection(
            *(store.detail(d.key).baselines.starts_ns(start_ns) for d in details)
        )
        missing_ns = next(
            (ns for ns in range(start_ns, end_ns, BASELINE_NS) if ns not in done), None
        )
        judged_ns, renewed = store.timers.load_state(timer) or (0, False)
        if missing_ns is None and judged_ns >= end_ns and not renewed:
            return now_ns + _LOOK_NS
        bridge.flush(d for d in details if state.has_backlog(state.positions[d.id]))
        group = {d.id: DetailRecorder(self.claims, bridge, bridge.record(d.id)) for d in details}
        if missing_ns is not None:
            _add_baselines(bridge, group, missing_ns)
            store.timers.save_state(timer, (judged_ns, renewed or missing_ns < judged_ns))
            return now_ns + 1
        for alerts in group.values():
            alerts.record.store.baselines.drop(0, start_ns)
        past = _past(group, start_ns, end_ns)
        if renewed:
            _reconsider(group, past, end_ns - HISTORY_NS)
        for at_ns in sorted({end_ns - end_ns % DAY_NS, end_ns}):
            if at_ns > judged_ns:
                _judge(group, past, at_ns)
        if now_ns - end_ns < DAY_NS:
            _judge_coverage(self.bridge_recorder(bridge), group, past, timer.name)
        store.timers.save_state(timer, (end_ns, False))
        return now_ns + _LOOK_NS


def _floor(time_ns: int) -> int:
    return time_ns - time_ns % BASELINE_NS


def _past(group: _Recorders, start_ns: int, end_ns: int) -> Past:
    return {
        name: one.record.store.baselines.between(start_ns, end_ns) for name, one in group.items()
    }


def _add_baselines(bridge: BridgeContext, group: _Recorders, start_ns: int) -> None:
    neighbours = Neighbours([alerts.record for alerts in group.values()], start_ns)
    past, steps = _past(group, start_ns - HISTORY_NS, start_ns), StepCheck()
    for name, alerts in group.items():
        window = neighbours.windows[name]
        alerts.record.store.baselines.put(neighbours.baseline(name))
        steps.judge(DetailRecorder(steps.claims, bridge, alerts.record), window)
        for finding in neighbours.lone_ranges(name, past):
            if alerts.judge(AlertKind.SUSPECT_RANGE, finding, str(finding.time_ns), recounted=True):
                traces.keep(bridge, Passage.at(finding.time_ns, finding.value or 0))
        for alert in alerts.open(AlertKind.SUSPECT_RANGE):
            finding = alert.finding
            if window.holds(finding.time_ns) and not neighbours.still_counts(name, finding):
                alerts.withdraw(alert, "that range is no longer counted")


def _slow_rules(rules: Mapping[str, Rules], past: Past, at_ns: int) -> SlowRules:
    slow = SlowRules({name: rules[name] for name in past}, at_ns)
    for name, history in past.items():
        slow.add(name, [baseline for baseline in history if baseline.start_ns < at_ns])
    return slow


def _rules(group: _Recorders) -> dict[str, Rules]:
    return {name: alerts.rules for name, alerts in group.items()}


def _judge(group: _Recorders, past: Past, at_ns: int) -> None:
    alerted = {name for name, alerts in group.items() if alerts.open(AlertKind.SHARING)}
    for kind, name, verdict in _slow_rules(_rules(group), past, at_ns).verdicts(alerted):
        alerts = group[name]
        if told := next(iter(alerts.open(kind)), None):
            _follow(alerts, told, verdict, past[name], at_ns)
        elif alert := alerts.judge(kind, verdict):
            _reassess_if_it_holds_the_life(alerts, alert)


def _follow(
    alerts: DetailRecorder, told: Alert, verdict: Verdict, past: Sequence[Baseline], at_ns: int
) -> None:
    """Update an open alert. It stays open when its change has merely come to look usual."""
    if isinstance(verdict, Finding):
        # The forecast is held from the time of the first finding.
        alerts.judge(told.kind, replace(verdict, time_ns=told.finding.time_ns))
    elif told.kind is AlertKind.RATE:
        since = trends.rate_since(told.finding, trends.days(past, at_ns), alerts.rules.rate_ratio)
        if isinstance(since, Figure):
            alerts.show(told, since)
        else:
            alerts.judge(told.kind, since)
    elif verdict:
        alerts.show(told, Figure(at_ns, _BECOME_USUAL))


def _reconsider(group: _Recorders, past: Past, start_ns: int) -> None:
    """Withdraw what the baselines, renewed by a recount or by late data, no longer bear out.

    Bring it back if they do so again.
    """
    for name, alerts in group.items():
        for alert in filter(None, map(alerts.latest, SLOW_KINDS)):
            at_ns = alert.finding.time_ns
            if at_ns <= start_ns + 4 * WEEK_NS or not (alert.is_open or alert.before_recount):
                continue
            verdicts = _slow_rules(_rules(group), past, at_ns).verdicts({name})
            verdict = next((v[2] for v in verdicts if v[:2] == (alert.kind, name)), None)
            if alert.is_open and isinstance(verdict, Clear):
                alerts.withdraw(alert, "the record now shows no such change")
            elif not (isinstance(verdict, Finding) and alerts.restore(alert, verdict)):
                continue
            _reassess_if_it_holds_the_life(alerts, alert)


def _reassess_if_it_holds_the_life(alerts: DetailRecorder, alert: Alert) -> None:
    if alert.kind in FALLS_IN_RESPONSE:
        detail = alerts.record.detail.id
        estimate.reassess(alerts.bridge.store, detail, alerts.now_ns, alert.finding.time_ns)


def _judge_coverage(of_bridge: AlertRecorder, group: _Recorders, past: Past, key: str) -> None:
    coverage = {}
    for name, alerts in group.items():
        day, rules = past[name][-DAY_NS // BASELINE_NS :], alerts.rules
        shares = np.array([baseline.usable_s * SECOND_NS / BASELINE_NS for baseline in day])
        fault = alerts.latest(AlertKind.GAUGE_FAULT)
        told = (fault and fault.is_open) or AlertKind.COVERAGE in rules.disabled_alerts
        planned = any(rules.in_maintenance(one.start_ns + BASELINE_NS // 2) for one in day)
        if len(day) * BASELINE_NS < DAY_NS or told or planned:
            continue
        # One outage is a silence, and has had its alert.
        target = rules.min_coverage
        if shares.mean() >= target or (shares.all() and (shares < target).sum() >= 3):
            coverage[name] = (min(float(shares.mean()), 1.0), target)
    of_bridge.judge(AlertKind.COVERAGE, equipment.low_coverage(coverage, of_bridge.now_ns), key)


def _backtest(group: Sequence[DetailRecord], history: Backtest) -> Iterator[Found]:
    """As if each alert had been closed at once, which gives the most that there could be."""
    totals = [total for record in group if (total := record.total()).samples]
    first_ns = max(min((t.first_ns or 0 for t in totals), default=0), history.start_ns - HISTORY_NS)
    last_ns = min(max((t.last_ns or 0 for t in totals), default=0), history.end_ns)
    past: dict[str, list[Baseline]] = {record.detail.id: [] for record in group}
    present: dict[AlertKind, set[str]] = {kind: set() for kind in SLOW_KINDS}
    starts_ns = range(_floor(first_ns), last_ns - BASELINE_NS + 1, BASELINE_NS)
    for start_ns in near_samples(group, starts_ns, HISTORY_NS + DAY_NS):
        neighbours = Neighbours(group, start_ns)
        for name, earlier in past.items():
            for finding in neighbours.lone_ranges(name, past):
                yield Found(AlertKind.SUSPECT_RANGE, name, finding)
            earlier[:] = [*earlier[1 - HISTORY_NS // BASELINE_NS :], neighbours.baseline(name)]
        slow = _slow_rules(history.rules, past, start_ns + BASELINE_NS)
        for kind, name, verdict in slow.verdicts(present[AlertKind.SHARING]):
            if isinstance(verdict, Clear):
                present[kind].discard(name)
            elif verdict and name not in present[kind]:
                present[kind].add(name)
                yield Found(kind, name, verdict)
