"""The alert on a gauge that comes back from a gap at another level."""

from collections.abc import Mapping

from spanlife.alerts.kinds import AlertKind
from spanlife.alerts.model import Batch, Finding
from spanlife.alerts.rules import gap_steps
from spanlife.alerts.settings import Rules
from spanlife.core.times import HOUR_NS, MINUTE_NS
from spanlife.counting.stretches import Stretches
from spanlife.ledger.checks.check import WindowCheck
from spanlife.ledger.checks.recorder import Claim, DetailRecorder
from spanlife.ledger.checks.windows import Window
from spanlife.monitor.record.summary import Total

_KEY = "unseen-step-"
_REJUDGED_NS = 5 * MINUTE_NS
"""A step this long before the window may have been too young to judge."""


class GapStepCheck(WindowCheck):
    claims = (Claim(AlertKind.SUSPECT_RANGE, (_KEY,)),)
    withdrawn_because = "no cycle spans an unseen step at that time"

    def in_window(self, alerts: DetailRecorder, window: Window, total: Total) -> None:
        # A batch is told after a wait, so a gap that late frames soon fill tells nobody.
        alerts.batch = alerts.batch or Batch.GAPS
        super().in_window(alerts, window, total)

    def find(self, window: Window, rules: Rules, total: Total) -> Mapping[str, Finding]:
        if not len(window.stretches):
            return {}
        selection = window.record.policy.select(_with_neighbours(window, total))
        return {
            f"{_KEY}{step.after_ns}": gap_steps.finding(step)
            for step in gap_steps.unseen_steps(selection)
            if step.after_ns >= window.start_ns - _REJUDGED_NS and step.before_ns < window.end_ns
        }


def _with_neighbours(window: Window, total: Total) -> Stretches:
    """Where the window's data starts or ends at a long gap, add the block beyond that gap."""
    own, blocks = window.stretches, window.record.blocks
    start_ns, end_ns = int(own.first_ns[0]), int(own.last_ns[-1])
    if (total.first_ns or 0) < start_ns > window.start_ns - _REJUDGED_NS:
        hour = start_ns // HOUR_NS
        start_ns = HOUR_NS * min([hour, *blocks.next_hour(hour, -1)])
    if (total.last_ns or 0) > end_ns < window.end_ns:
        hour = end_ns // HOUR_NS
        end_ns = HOUR_NS * (max([hour, *blocks.next_hour(hour, 1)]) + 1)
    if (start_ns, end_ns) == (own.first_ns[0], own.last_ns[-1]):
        return own
    return window.record.stretches(start_ns, end_ns + 1)
