"""One passage is one overload, however its frames arrive and however often they are counted."""

import math

from spanlife.alerts import lifecycle
from spanlife.alerts.kinds import AlertKind
from spanlife.alerts.model import Alert, State
from spanlife.alerts.rules import thresholds
from spanlife.alerts.rules.thresholds import Passage
from spanlife.ledger.checks import traces
from spanlife.ledger.checks.recorder import Desk
from spanlife.ledger.checks.windows import AFTER_NS, Window
from spanlife.monitor.record.passages import CONTEXT_NS, QUIET_NS, Passages
from spanlife.monitor.screening.flags import FaultKind
from spanlife.store import alerts
from spanlife.store.alerts import outbox

_APART_IN_SUMMARY = 3
"""More overloads than this in an import become one alert."""
_APART_UNANSWERED = 10
"""With so many firing on a detail, a further one joins the newest unless it is clearly worse."""
_CLEARLY_WORSE = 1.1


def limit_mpa(desk: Desk) -> float:
    disabled = AlertKind.OVERLOAD in desk.rules.disabled_alerts
    return math.inf if disabled else desk.rules.overload_mpa or math.inf


def over_limit(window: Window, passages: Passages, limit: float) -> list[Passage]:
    return window.listed(passages[(passages.range_mpa > limit) | passages.clipped])


def judge(desk: Desk, window: Window) -> None:
    db, book, limit = desk.work.db, window.book, limit_mpa(desk)
    reach_ns = (window.start_ns - CONTEXT_NS, window.end_ns + AFTER_NS + CONTEXT_NS)
    known = alerts.overloads(db, book.detail.key, *reach_ns)
    suspected = known or window.may_hold(limit) or window.has(FaultKind.CLIPPED)
    if not suspected or AlertKind.OVERLOAD in desk.rules.disabled_alerts:
        return
    passages = window.passages()
    reasons: dict[str, str] = {}
    new = []
    # If what a gap had joined falls apart, its alert stays with the peak that was reported.
    peaks_ns = {old.passage.peak_ns for old in known}
    over = over_limit(window, passages, limit)
    for passage in sorted(over, key=lambda passage: passage.peak_ns not in peaks_ns):
        same = [old for old in known if _touch(old.passage, passage)]
        known = [old for old in known if old not in same]
        # Across a gap, two alerts may only seem to be one passage.
        unsure = passage.incomplete and len({old.alert_id for old in same}) > 1
        if unsure and passage.range_mpa <= max(old.passage.range_mpa for old in same):
            continue
        if not window.reaches(passage):
            continue
        for old in same:
            alerts.remove_overload(db, old)
            reasons[old.alert_id] = f"it is the same passage as alert {same[0].alert_id}"
        if same:
            alerts.add_overload(db, book.detail.key, same[0].alert_id, passage)
        else:
            new.append(passage)
    for old in known:
        earlier_life = old.passage.peak_ns < book.policy.life_start_ns
        if window.reaches(old.passage) and not earlier_life and _shrunk(old.passage, passages):
            alerts.remove_overload(db, old)
            reasons[old.alert_id] = "no passage at that time is over the limit"
    for passage in new:
        reasons.setdefault(_report(desk, window, passage), "")
    for alert_id, reason in reasons.items():
        if alert := alerts.get(db, alert_id):
            _refresh(desk, alert, reason)


def _touch(one: Passage, other: Passage) -> bool:
    return one.start_ns <= other.end_ns + QUIET_NS and other.start_ns <= one.end_ns + QUIET_NS


def _shrunk(old: Passage, passages: Passages) -> bool:
    """A limit that was raised since does not undo an overload."""
    same = (passages.end_ns >= old.start_ns) & (passages.start_ns <= old.end_ns)
    return bool(passages.range_mpa[same].max(initial=0.0) < 0.99 * old.range_mpa)


def _report(desk: Desk, window: Window, passage: Passage) -> str:
    """The id of the alert that takes a new passage."""
    alert = _alert_to_join(desk, window, passage)
    if alert is None:
        key, db = str(passage.peak_ns), desk.work.db
        while (taken := desk.latest(AlertKind.OVERLOAD, key)) and alerts.passages_of(db, taken.id):
            key += "+"  # That alert began at this peak, and has since gone with another passage.
        finding = thresholds.overload([passage], desk.rules.overload_mpa)
        alert = desk.judge(AlertKind.OVERLOAD, finding, key) or desk.latest(AlertKind.OVERLOAD, key)
        assert alert is not None
    alerts.add_overload(desk.work.db, window.book.detail.key, alert.id, passage)
    return alert.id


def _alert_to_join(desk: Desk, window: Window, passage: Passage) -> Alert | None:
    db, detail = desk.work.db, window.book.detail
    still_open = alerts.find(db, detail.bridge, detail.id, AlertKind.OVERLOAD)
    firing = [alert for alert in still_open if alert.state is State.FIRING]
    worst_mpa = max((alert.finding.value or 0 for alert in firing), default=0)
    if len(firing) >= _APART_UNANSWERED and passage.range_mpa < _CLEARLY_WORSE * worst_mpa:
        return firing[0]
    if desk.summary_of is None:
        return None
    waiting = outbox.untold(db, desk.summary_of)
    untold = [alert for alert in firing if alert.id in waiting]
    if sum(len(alerts.passages_of(db, alert.id)) for alert in untold) < _APART_IN_SUMMARY:
        return None
    *others, first = untold
    for other in others:
        alerts.move_overloads(db, other.id, first.id)
        desk.record(lifecycle.withdraw(other, f"It is now part of {first.id}.", desk.work.now_ns))
    return first


def _refresh(desk: Desk, alert: Alert, reason: str) -> None:
    if not (passages := alerts.passages_of(desk.work.db, alert.id)):
        desk.withdraw(alert, reason)
    elif alert.is_open:
        desk.update(alert, thresholds.overload(passages, desk.rules.overload_mpa))
        traces.keep(desk, max(passages, key=lambda passage: passage.range_mpa))
