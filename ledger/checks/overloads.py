"""Passages over a detail's limit.

One passage is one overload, however its frames arrive and however often they are counted. So each
passage that has been told is stored with its alert. When its time is judged again, what is found
there is matched with what was told: it then updates that alert, joins two that a gap had parted,
or withdraws one whose cause has gone.
"""

import math
import string
from collections.abc import Iterator

from spanlife.alerts import lifecycle
from spanlife.alerts.kinds import AlertKind
from spanlife.alerts.model import Alert, Batch, State
from spanlife.alerts.rules import thresholds
from spanlife.alerts.rules.thresholds import Passage
from spanlife.alerts.settings import Rules
from spanlife.ledger.checks import traces
from spanlife.ledger.checks.check import Backtest, Check, Found
from spanlife.ledger.checks.recorder import Claim, DetailRecorder
from spanlife.ledger.checks.windows import AFTER_NS, Window
from spanlife.ledger.following import LONGEST_PASSAGE_NS, FlushThresholds
from spanlife.ledger.record import DetailRecord
from spanlife.monitor.record.passages import CONTEXT_NS, QUIET_NS, Passages
from spanlife.monitor.record.summary import Total
from spanlife.monitor.screening.flags import FaultKind
from spanlife.store.alerts.evidence import Overload

_APART_IN_BATCH = 3
"""More overloads than this in an import become one alert."""
_APART_UNANSWERED = 10
"""With so many firing on a detail, a further one joins the newest unless it is clearly worse."""
CLEARLY_WORSE = 1.1
SHRUNK_BELOW = 0.99
"""An overload is withdrawn only if its range falls under this share of what was told."""
NOT_COUNTED = "removed"
"""In place of an alert's id: the passage is stored only so that an edge device sends it."""


class OverloadCheck(Check):
    claims = (Claim(AlertKind.OVERLOAD, tuple(string.digits)),)  # A key is the time of a peak.
    backtest_keys = ("overload_mpa",)

    def in_window(self, alerts: DetailRecorder, window: Window, total: Total) -> None:
        told = window.record.store.overloads
        reach_ns = (window.start_ns - CONTEXT_NS, window.end_ns + AFTER_NS + CONTEXT_NS)
        known = counted_overloads(window.record, *reach_ns)
        suspected = known or _may_hold_one(window, alerts.rules)
        if not suspected or AlertKind.OVERLOAD in alerts.rules.disabled_alerts:
            return
        passages, new = window.passages(), []
        to_refresh: dict[str, str] = {}  # Each alert, and the reason if it has no passage left.
        # If what a gap had joined falls apart, its alert stays with the peak that was reported.
        peaks_ns = {old.passage.peak_ns for old in known}
        over = _over_limit(window, passages, alerts.rules)
        for passage in sorted(over, key=lambda passage: passage.peak_ns not in peaks_ns):
            same = [old for old in known if touch(old.passage, passage)]
            known = [old for old in known if old not in same]
            # Across a gap, two alerts may only seem to be one passage.
            unsure = passage.incomplete and len({old.alert_id for old in same}) > 1
            if unsure and passage.range_mpa <= max(old.passage.range_mpa for old in same):
                continue
            if not window.reaches(passage):
                continue
            if len(same) == 1 and same[0].passage == passage:
                to_refresh.setdefault(same[0].alert_id, "")
                continue
            for old in same:
                told.remove(old)
                to_refresh[old.alert_id] = f"it is the same passage as alert {same[0].alert_id}"
            if same:
                told.add(same[0].alert_id, passage)
            else:
                new.append(passage)
        for old in known:
            earlier_life = old.passage.peak_ns < window.record.policy.life_start_ns
            if window.reaches(old.passage) and not earlier_life and _shrunk(old.passage, passages):
                (told.set_aside if alerts.batch is Batch.RECOUNT else told.remove)(old)
                to_refresh[old.alert_id] = "no passage at that time is over the limit"
        for passage in new:
            to_refresh.setdefault(_report(alerts, passage), "")
        for alert_id, reason in to_refresh.items():
            if alert := alerts.get(alert_id):
                _refresh(alerts, alert, reason)

    def flush_thresholds(self, alerts: DetailRecorder, total: Total) -> FlushThresholds:
        if AlertKind.OVERLOAD in alerts.rules.disabled_alerts:
            return FlushThresholds()
        last_ns = total.last_ns or 0
        told = counted_overloads(alerts.record, last_ns - LONGEST_PASSAGE_NS, last_ns)
        limit_mpa = alerts.rules.overload_mpa or math.inf
        return FlushThresholds(range_mpa=limit_mpa, told=told[-1].passage if told else None)

    def backtest(self, history: Backtest) -> Iterator[Found]:
        for window, rules, _ in history.windows():
            if _may_hold_one(window, rules):
                for passage in _over_limit(window, window.passages(), rules):
                    if window.holds(passage.peak_ns):
                        finding = thresholds.overload([passage], rules.overload_mpa)
                        yield Found(AlertKind.OVERLOAD, window.record.detail.id, finding)


def counted_overloads(record: DetailRecord, start_ns: int, end_ns: int) -> list[Overload]:
    """Those that have been told, and end in this time."""
    stored = record.store.overloads.ending_within(start_ns, end_ns)
    return [one for one in stored if one.alert_id != NOT_COUNTED]


def _may_hold_one(window: Window, rules: Rules) -> bool:
    return window.may_hold(rules.overload_mpa or math.inf) or window.has(FaultKind.CLIPPED)


def _over_limit(window: Window, passages: Passages, rules: Rules) -> list[Passage]:
    is_over = passages.range_mpa > (rules.overload_mpa or math.inf)
    return window.listed(passages[is_over | passages.clipped])


def touch(one: Passage, other: Passage) -> bool:
    return one.start_ns <= other.end_ns + QUIET_NS and other.start_ns <= one.end_ns + QUIET_NS


def _shrunk(old: Passage, passages: Passages) -> bool:
    """Whether the passage itself is smaller now. A limit that was raised undoes no overload."""
    same = (passages.end_ns >= old.start_ns) & (passages.start_ns <= old.end_ns)
    return bool(passages.range_mpa[same].max(initial=0.0) < SHRUNK_BELOW * old.range_mpa)


def _report(alerts: DetailRecorder, passage: Passage) -> str:
    """Store a new passage. Returns the id of the alert that takes it."""
    told = alerts.record.store.overloads
    alert = _alert_it_had(alerts, passage) or _alert_to_join(alerts, passage)
    if alert is None:
        key = str(passage.peak_ns)
        while (taken := alerts.latest(AlertKind.OVERLOAD, key)) and told.count_of(taken.id):
            key += "+"  # That alert began at this peak, and has since gone with another passage.
        finding = thresholds.overload([passage], alerts.rules.overload_mpa)
        alert = alerts.judge(AlertKind.OVERLOAD, finding, key) or taken
        assert alert is not None
    told.add(alert.id, passage)
    return alert.id


def _alert_it_had(alerts: DetailRecorder, passage: Passage) -> Alert | None:
    """For a passage that a correction took away, and that is back."""
    had = alerts.record.store.overloads.take_back(passage)
    if not had or not (alert := alerts.get(had)):
        return None
    finding = thresholds.overload([passage], alerts.rules.overload_mpa)
    return alert if not alert.cause_gone or alerts.restore(alert, finding) else None


def _alert_to_join(alerts: DetailRecorder, passage: Passage) -> Alert | None:
    firing = [alert for alert in alerts.open(AlertKind.OVERLOAD) if alert.state is State.FIRING]
    worst_mpa = max((alert.finding.value or 0 for alert in firing), default=0)
    if len(firing) >= _APART_UNANSWERED and passage.range_mpa < CLEARLY_WORSE * worst_mpa:
        return firing[0]
    told, waiting = alerts.record.store.overloads, alerts.untold()
    untold = [alert for alert in firing if alert.id in waiting]
    if sum(told.count_of(alert.id) for alert in untold) < _APART_IN_BATCH:
        return None
    *others, first = untold
    for other in others:
        told.move(other.id, first.id)
        alerts.save(lifecycle.withdraw(other, f"It is now part of {first.id}.", alerts.now_ns))
    return first


def _refresh(alerts: DetailRecorder, alert: Alert, reason: str) -> None:
    told = alerts.record.store.overloads
    if not (worst := told.worst_of(alert.id, thresholds.PASSAGES_SHOWN)):
        alerts.withdraw(alert, reason)
    elif alert.is_open:
        every = thresholds.Series(told.count_of(alert.id), *told.first_and_last_peak_ns(alert.id))
        alerts.update(alert, thresholds.overload(worst, alerts.rules.overload_mpa, every))
        traces.keep(alerts.bridge, worst[0])
