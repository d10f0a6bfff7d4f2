"""The alert on a gauge that comes back from a gap at another level."""

from dataclasses import replace

from spanlife.alerts.kinds import AlertKind, Severity
from spanlife.alerts.model import Finding
from spanlife.alerts.rules.gap_steps import UnseenStep, unseen_steps
from spanlife.core.times import MINUTE_NS, rfc3339, when
from spanlife.counting.stretches import Stretches
from spanlife.ledger.checks.recorder import Desk
from spanlife.ledger.checks.windows import Window
from spanlife.store import alerts
from spanlife.store.blocks import HOUR_NS

_KEY = "unseen-step-"
_REJUDGED_NS = 5 * MINUTE_NS
"""A step this long before the window may have been too young to judge."""


def judge(desk: Desk, window: Window, first_ns: int, last_ns: int) -> None:
    """`first_ns` and `last_ns` are the ends of the detail's whole record."""
    if not len(window.stretches):
        return
    # Told after a summary's wait, so that gaps which frames out of order soon fill tell nobody.
    desk = replace(desk, summary_of=desk.summary_of or "gaps in the record")
    book, stretches = window.book, _with_neighbours(window, first_ns, last_ns)
    found = {f"{_KEY}{step.after_ns}": step for step in unseen_steps(book.policy.select(stretches))}
    start_ns, end_ns = window.start_ns - _REJUDGED_NS, window.end_ns
    for key, step in found.items():
        if step.after_ns >= start_ns and step.before_ns < end_ns:
            desk.judge(AlertKind.SUSPECT_RANGE, _finding(step), key)
    for alert in alerts.find(book.db, book.detail.bridge, book.detail.id, AlertKind.SUSPECT_RANGE):
        key = alert.subject.key
        judged = window.start_ns <= alert.finding.time_ns < end_ns
        if judged and key.startswith(_KEY) and key not in found:
            desk.withdraw(alert, "no cycle spans an unseen step at that time")


def _with_neighbours(window: Window, first_ns: int, last_ns: int) -> Stretches:
    """Where the window's data starts or ends at a long gap, add the block beyond that gap."""
    own, rows = window.stretches, window.book.rows
    start_ns, end_ns = int(own.first_ns[0]), int(own.last_ns[-1])
    if first_ns < start_ns > window.start_ns - _REJUDGED_NS:
        start_ns = HOUR_NS * min([start_ns // HOUR_NS, *rows.next_hour(start_ns // HOUR_NS, -1)])
    if last_ns > end_ns < window.end_ns:
        end_ns = HOUR_NS * (max([end_ns // HOUR_NS, *rows.next_hour(end_ns // HOUR_NS, 1)]) + 1)
    if (start_ns, end_ns) == (own.first_ns[0], own.last_ns[-1]):
        return own
    return window.book.stretches(start_ns, end_ns + 1)


def _finding(step: UnseenStep) -> Finding:
    return Finding(
        Severity.WARNING,
        step.after_ns,
        f"The unloaded level moved by {step.size_mpa:+.0f} MPa between {when(step.before_ns)} and "
        f"{when(step.after_ns)}, while nothing usable was recorded. The step counts as a cycle.",
        "If the gauge was re-zeroed or replaced, record that: spanlife correct --rezero "
        f"{rfc3339(step.after_ns)}. If it was not, inspect the detail.",
        abs(step.size_mpa),
        unit="MPa",
    )
