"""A detail's standing: what an owner should do about it, and why."""

from collections import defaultdict
from collections.abc import Iterable
from enum import StrEnum
from typing import NamedTuple

from spanlife.alerts.kinds import AlertKind, Severity
from spanlife.alerts.model import Alert
from spanlife.damage.forecast import Forecast, describe_years
from spanlife.monitor.record.summary import Total
from spanlife.store.failures import Failure

SHORT_LIFE_YEARS = 30.0


class Standing(StrEnum):
    """Most urgent first."""

    ACT = "act"
    PLAN = "plan"
    UNKNOWN = "unknown"
    OK = "ok"


class OpenAlerts(NamedTuple):
    number: int
    worst_kind: AlertKind
    """This field and the next describe the most severe. Any about the structure comes first."""
    critical: bool


class Conditions(NamedTuple):
    """What bears on a standing beside the figures. It can change with no new data."""

    alerts: OpenAlerts | None = None
    stale: bool = False
    """The newest sample is older than the silence rule allows."""
    failure: str | None = None
    """What Spanlife has failed to do for the detail, so that its figures may be too low."""


def open_alerts_by_detail(
    alerts: Iterable[Alert],
) -> dict[tuple[str | None, str | None], OpenAlerts]:
    """From open alerts, newest first."""
    about: dict[tuple[str | None, str | None], list[Alert]] = defaultdict(list)
    for alert in alerts:
        # Low coverage or a conflict is one alert for the bridge, which names the details.
        evidence = alert.finding.evidence
        for detail in evidence.get("coverage") or evidence.get("affects") or [alert.subject.detail]:
            about[alert.subject.bridge, detail].append(alert)
    found = {}
    for place, own in about.items():
        worst = max(own, key=lambda alert: (alert.kind.structural, alert.finding.severity.rank))
        found[place] = OpenAlerts(len(own), worst.kind, worst.finding.severity is Severity.CRITICAL)
    return found


def failure_of(detail: str, of_bridge: Iterable[Failure]) -> str | None:
    return "; ".join(str(one) for one in of_bridge if one.detail in (None, detail)) or None


def judge(
    cracked: bool, used_up: bool, measured: Total, forecast: Forecast | None, conditions: Conditions
) -> tuple[Standing, str]:
    """The first test that the detail fails gives the standing and its reason."""
    alerts, stale, failure = conditions
    status, years = (forecast.status, forecast.design_years) if forecast else (None, None)
    alert = f"Open alert: {alerts.worst_kind.replace('-', ' ')}" if alerts else ""
    if cracked:
        return Standing.ACT, "A crack was found"
    if used_up or status == "used-up":
        return Standing.ACT, "The design life is used up"
    if alerts and alerts.worst_kind.structural and alerts.critical:
        return Standing.ACT, alert
    if years is not None and years < SHORT_LIFE_YEARS:
        return Standing.PLAN, _life_left(years, status)
    if alerts and alerts.worst_kind.structural:
        return Standing.PLAN, alert
    if failure:
        return Standing.UNKNOWN, "A fault in Spanlife: the figures may be too low"
    if alerts:
        return Standing.UNKNOWN, alert
    if measured.last_ns is None:
        return Standing.UNKNOWN, "No data yet"
    if stale:
        return Standing.UNKNOWN, "No recent data"
    if status is None:
        return Standing.UNKNOWN, "Forecast pending"
    if status == "too-little-data":
        return Standing.UNKNOWN, "Too little data for a forecast"
    if status == "upper-bound":
        return Standing.UNKNOWN, "Damage before monitoring is unknown"
    return Standing.OK, _life_left(years, status)


def _life_left(years: float | None, status: str | None) -> str:
    return f"Design life left: {describe_years(years, status == 'upper-bound')}"
