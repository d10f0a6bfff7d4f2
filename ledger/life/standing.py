"""A detail's standing: what an owner should do about it, and why."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from enum import StrEnum
from functools import partial
from typing import NamedTuple

from spanlife.alerts.kinds import AlertKind, Severity
from spanlife.alerts.model import Alert
from spanlife.damage._schedule import SHORT_LIFE_YEARS
from spanlife.damage.forecast import Forecast
from spanlife.monitor.doubts.doubt import Doubt
from spanlife.monitor.record.summary import Total
from spanlife.store.failures import STILL_COUNTING, Failure
from spanlife.store.stores import BridgeStore

_NAME_THEIR_CAUSE = (AlertKind.CLOCK, AlertKind.CONFLICT)
_WAIT = "Look again in a few minutes."
INSPECT_AND_DECIDE = "Inspect it for cracks, and decide on a repair or a restriction of traffic."
DECIDE = "Decide on a repair or a restriction of traffic."
"""The same step, once the detail has been inspected."""


class Standing(StrEnum):
    """Most urgent first."""

    ACT = "act"
    PLAN = "plan"
    UNKNOWN = "unknown"
    OK = "ok"


class OpenAlerts(NamedTuple):
    number: int
    worst_kind: AlertKind | None
    """This field and the next describe the most severe of those that bear on the standing."""
    critical: bool
    next_step: str = ""


class Grounds(NamedTuple):
    cracked: bool
    used_up: bool
    measured: Total
    forecast: Forecast | None
    life: str
    """The design life in words."""
    campaign_over: bool
    """The last period in which the logger was armed has passed, and nothing came after it."""


class Judgement(NamedTuple):
    standing: Standing
    reason: str
    next_step: str
    """What the owner should do about it."""


class Conditions(NamedTuple):
    """What bears on a standing beside the figures. It can change with no new data."""

    alerts: OpenAlerts | None = None
    stale: bool = False
    """The newest sample is older than the silence rule allows."""
    failure: str | None = None
    """What Spanlife has failed to do or has yet to do, so that the figures may be too low."""


def open_alerts_by_detail(
    alerts: Iterable[Alert],
) -> dict[tuple[str | None, str | None], OpenAlerts]:
    """From open alerts, newest first."""
    about: dict[tuple[str | None, str | None], list[Alert]] = defaultdict(list)
    for alert in alerts:
        for detail in alert.details:
            about[alert.subject.bridge, detail].append(alert)
    found = {}
    for place, own in about.items():
        found[place] = OpenAlerts(len(own), None, False)
        if bearing := list(filter(_bears_on_standing, own)):
            worst = max(bearing, key=lambda one: (one.kind.structural, one.finding.severity.rank))
            is_critical = worst.finding.severity is Severity.CRITICAL
            found[place] = OpenAlerts(len(own), worst.kind, is_critical, worst.finding.next_step)
    return found


def failure_of(detail: str, of_bridge: Iterable[Failure]) -> str | None:
    return "; ".join(str(one) for one in of_bridge if one.detail in (None, detail)) or None


def shortfall(detail: str, store: BridgeStore) -> str | None:
    """Why its figures may be too low: a failure, or messages that wait."""
    is_behind = store.held_messages.any_untried() or detail in store.weighing_queue.details_behind()
    return failure_of(detail, store.failures.all()) or (STILL_COUNTING if is_behind else None)


def judge(grounds: Grounds, doubts: Sequence[Doubt], conditions: Conditions) -> Judgement:
    """The first test that the detail fails gives the standing, its reason and the next step."""
    cracked, used_up, measured, forecast, life, campaign_over = grounds
    alerts, stale, failure = conditions
    status, years = (forecast.status, forecast.design_years) if forecast else (None, None)
    kind = alerts.worst_kind if alerts else None
    alert = (
        (f"Open alert: {kind.replace('-', ' ')}", alerts.next_step) if alerts and kind else ("", "")
    )
    unknown = partial(Judgement, Standing.UNKNOWN)
    if cracked:
        step = "Have an engineer assess the crack, and repair it or restrict the traffic."
        return Judgement(Standing.ACT, "A crack was found", step)
    if used_up or status == "used-up":
        return Judgement(Standing.ACT, "The design life is used up", INSPECT_AND_DECIDE)
    if alerts and kind and kind.structural and alerts.critical:
        return Judgement(Standing.ACT, *alert)
    if years is not None and years < SHORT_LIFE_YEARS:
        step = "Budget for its repair or strengthening, or for a limit on the traffic's weight."
        return Judgement(Standing.PLAN, f"Design life left: {life}", step)
    if kind and kind.structural:
        return Judgement(Standing.PLAN, *alert)
    if failure == STILL_COUNTING:
        return unknown("Still counting: the figures may be too low", _WAIT)
    if failure:
        step = "Have whoever runs the service mend it: `spanlife doctor` gives the cause."
        return unknown("A fault in Spanlife: the figures may be too low", step)
    if kind in _NAME_THEIR_CAUSE:
        return unknown(*alert)
    if doubts:
        return unknown(doubts[0].kind.headline.capitalize(), doubts[0].advice)
    if kind:
        return unknown(*alert)
    if measured.last_ns is None:
        return unknown("No data yet", "Connect its logger, or import the logger's files.")
    if stale and campaign_over:
        step = "Confirm that the traffic is still as it was measured, or measure again."
        return unknown("The campaign has ended", step)
    if stale:
        step = "Check the logger, its link and the gauge, or import the newer files."
        return unknown("No recent data", step)
    if status is None:
        return unknown("Forecast pending", _WAIT)
    if status == "too-little-data":
        step = "Go on measuring: a forecast needs a full day of usable data."
        return unknown("Too little data for a forecast", step)
    if status == "upper-bound":
        step = "State its past in the site file, as prior_damage or past_traffic."
        return unknown("Damage before monitoring is unknown", step)
    return Judgement(Standing.OK, f"Design life left: {life}", "Go on monitoring.")


def _bears_on_standing(alert: Alert) -> bool:
    """A range over the fatigue limit is in the life. A doubt or a silence is judged itself."""
    is_told = alert.kind in (AlertKind.FATIGUE_LIMIT, AlertKind.DOUBT, AlertKind.SILENCE)
    return not (alert.cause_gone or is_told)
