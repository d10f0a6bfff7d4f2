"""Bring forward the timers that were set while this machine's clock was ahead.

The service does this when it starts, and when it sees its clock go back. Each time is only brought
to the latest that a right clock could have set, so it needs no record of what the clock once read.
"""

from msgspec.structs import replace

from spanlife.core.times import HOUR_NS, MINUTE_NS
from spanlife.ledger.checks import estimate
from spanlife.ledger.site import Site
from spanlife.ledger.transaction import BridgeTransaction
from spanlife.monitor.record.policy import END_OF_TIME_NS
from spanlife.store.alerts.alerts import BridgeAlerts

_HARMLESS_STEP_NS = MINUTE_NS


class ClockWatch:
    def __init__(self) -> None:
        self._latest_ns = 0

    def went_back_ns(self, now_ns: int) -> int:
        """How far the clock was put back since the last call. Small steps add up."""
        back_ns = self._latest_ns - now_ns
        if 0 <= back_ns <= _HARMLESS_STEP_NS:
            return 0
        self._latest_ns = now_ns
        return max(back_ns, 0)


def wake_timers(bridge: BridgeTransaction) -> None:
    """Call it before the checks' `start`, which has the urgent ones run at once."""
    store, now_ns = bridge.store, bridge.now_ns
    store.timers.bring_within(now_ns, HOUR_NS)
    for detail in bridge.state.details:
        known = estimate.load(store, detail.id)
        if known.gaps_stand_ns > now_ns + _HARMLESS_STEP_NS:
            estimate.save(store, detail.id, replace(known, gaps_stand_ns=now_ns))


def wake_reminders(alerts: BridgeAlerts, site: Site, now_ns: int) -> None:
    """Bring escalations and settling forward. Snoozes and due dates stay: people chose them."""
    for alert in alerts.timers_due(END_OF_TIME_NS):
        wait_h = site.rules(alerts.bridge, alert.subject.detail).escalate_after_h
        woken = replace(
            alert,
            escalate_ns=_at_most(alert.escalate_ns, now_ns + round(wait_h * HOUR_NS)),
            cleared_ns=_at_most(alert.cleared_ns, now_ns),
        )
        if woken != alert:
            alerts.put(woken)


def _at_most(time_ns: int | None, latest_ns: int) -> int | None:
    return None if time_ns is None else min(time_ns, latest_ns)
