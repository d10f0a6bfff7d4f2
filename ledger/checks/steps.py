"""Alerts on lasting steps, and the withdrawal of those that the record no longer shows."""

from spanlife.alerts.kinds import AlertKind
from spanlife.alerts.rules import steps
from spanlife.alerts.rules.thresholds import Passage
from spanlife.alerts.settings import Rules
from spanlife.core.times import MINUTE_NS
from spanlife.ledger.checks import traces
from spanlife.ledger.checks.recorder import Desk
from spanlife.ledger.checks.windows import Window
from spanlife.ledger.record import Book
from spanlife.store import alerts

SIDE_NS = steps.GRADUAL_LASTS_NS + 10 * MINUTE_NS
"""How much record a step needs on each side."""
_SAME_NS = 2 * MINUTE_NS


def found_in(window: Window, rules: Rules, lag_ns: int = SIDE_NS) -> list[steps.LevelStep]:
    """Steps from `lag_ns` before the window, where they were too young to judge, to its end."""
    policy = window.book.policy
    if not window.may_hold(rules.step_mpa):
        return []
    return [
        step
        for step in steps.lasting_steps(window.points(), rules.step_mpa, policy.gate_mpa)
        if window.start_ns - lag_ns <= step.time_ns < window.end_ns
        and all(abs(step.time_ns - rezero_ns) > _SAME_NS for rezero_ns in policy.shifts_ns)
    ]


def judge(desk: Desk, window: Window, lag_ns: int = SIDE_NS) -> None:
    detail = window.book.detail
    for step in found_in(window, desk.rules, lag_ns):
        known = alerts.of_kind(desk.work.db, detail.bridge, detail.id, AlertKind.STEP)
        same = (a for a in known if abs(a.finding.time_ns - step.time_ns) <= _SAME_NS)
        key = next((alert.subject.key for alert in same), str(step.time_ns))
        if desk.judge(AlertKind.STEP, steps.finding(step, desk.rules.step_mpa), key):
            traces.keep(desk, Passage.at(step.time_ns, abs(step.size_mpa)))


def reconsider(desk: Desk, book: Book, start_ns: int, end_ns: int) -> None:
    """After a recount of this time."""
    for alert in alerts.find(book.db, book.detail.bridge, book.detail.id, AlertKind.STEP):
        time_ns = alert.finding.time_ns
        if start_ns - SIDE_NS <= time_ns < end_ns + SIDE_NS and time_ns > book.policy.life_start_ns:
            window = Window.read(book, time_ns - _SAME_NS, time_ns + SIDE_NS, SIDE_NS)
            found = found_in(window, desk.rules, 0)
            if not any(abs(step.time_ns - time_ns) <= _SAME_NS for step in found):
                desk.withdraw(alert, "the record shows no lasting step at that time")
