"""Alerts, what planners do with them, and how they are delivered."""

from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Path, Query, Response
from pydantic import ConfigDict, Field, JsonValue

from spanlife.alerts import model
from spanlife.alerts.kinds import AlertKind, Severity
from spanlife.api.access import OWN_BRIDGES, Who, needs
from spanlife.api.context import API, BRIDGE, Action, Between, Body, Here, Offset, Text
from spanlife.api.views.base import TimeText, View
from spanlife.api.views.gauges import Signal, Trace
from spanlife.core.times import SECOND_NS, to_ns
from spanlife.operations.alerting import actions, backtest
from spanlife.store.tokens import Role

router = APIRouter(tags=["Alerts"])
_ONE = f"{API}/alerts/{{id}}"
_PLANNER = needs(Role.PLANNER, checks_bridges=True)


class Alert(View):
    """As a webhook receives it."""

    model_config = ConfigDict(extra="allow")

    id: str
    kind: AlertKind
    bridge: str | None
    detail: str | None
    state: model.State
    severity: Severity
    structural: bool
    """About the bridge, rather than the equipment that watches it."""
    title: str
    summary: str
    next_step: str
    value: float | None
    limit: float | None
    unit: str
    evidence: dict[str, Any]
    bridge_name: str | None
    time: TimeText
    raised_at: TimeText
    snoozed_until: TimeText | None
    assignee: str | None
    due: TimeText | None
    resolved_at: TimeText | None
    outcome: str | None

    @classmethod
    def of(cls, alert: model.Alert) -> "Alert":
        return cls.model_validate(alert.to_json())


class Alerts(View):
    count: int
    """Before paging."""
    alerts: list[Alert]


@router.get(f"{API}/alerts", openapi_extra=OWN_BRIDGES)
def list_alerts(
    here: Here,
    who: Who,
    period: Between,
    bridge: str | None = None,
    detail: str | None = None,
    kind: AlertKind | None = None,
    resolved: Annotated[bool, Query(description="Add the resolved ones.")] = False,
    offset: Offset = 0,
    limit: Annotated[int | None, Query(ge=1, le=10**9, description="By default, all.")] = None,
) -> Alerts:
    """Those not yet resolved: the gravest first, and then the newest."""
    if bridge is not None:
        who.require(bridge)
    with here.engine.reading() as db:
        if resolved or bridge is not None:
            found = actions.find(db, bridge, detail, kind, resolved=resolved)
        else:
            found = here.fleet.alerts.read(db).ordered
    start_ns, end_ns = period
    found = [
        alert
        for alert in found
        if who.sees(alert.subject.bridge)
        and detail in (None, alert.subject.detail)
        and kind in (None, alert.subject.kind)
        and start_ns <= alert.finding.time_ns < end_ns
    ]
    return Alerts(count=len(found), alerts=[Alert.of(one) for one in found[offset:][:limit]])


def _visible(here: Here, who: Who, alert_id: Annotated[str, Path(alias="id")]) -> model.Alert:
    with here.engine.reading() as db:
        alert = actions.get(db, alert_id)
    who.require(alert.subject.bridge)
    return alert


Visible = Annotated[model.Alert, Depends(_visible)]


class Step(View):
    time: TimeText
    who: str
    step: str
    note: str


class AlertWithHistory(Alert):
    history: list[Step]


@router.get(_ONE, openapi_extra=OWN_BRIDGES)
def one_alert(here: Here, alert: Visible) -> AlertWithHistory:
    """An alert, with each step that it has taken."""
    with here.engine.reading() as db:
        history = actions.history(db, alert.id)
    return AlertWithHistory.model_validate(alert.to_json() | {"history": history})


@router.get(f"{_ONE}/passage", openapi_extra=OWN_BRIDGES)
def passage(here: Here, alert: Visible) -> Trace:
    """Every raw reading of the bridge's gauges during the alert's passage."""
    with here.engine.reading() as db:
        traces = {g: t for g, t in actions.passage(db, alert.id).items() if len(t.times_ns)}
    start_ns = min((int(trace.times_ns[0]) for trace in traces.values()), default=0)
    end_ns = max((int(trace.times_ns[-1]) for trace in traces.values()), default=0)
    gauges = here.engine.site.bridge(alert.subject.bridge or "").gauges
    signals = [
        Signal(
            gauge=gauge,
            unit=gauges[gauge].unit if gauge in gauges else "",
            seconds=((trace.times_ns - start_ns) / SECOND_NS).tolist(),
            readings=trace.readings.tolist(),
        )
        for gauge, trace in traces.items()
    ]
    return Trace(start=start_ns, end=end_ns, signals=signals)


class Note(Action):
    model_config = ConfigDict(extra="ignore")

    note: Text = ""


@router.post(f"{_ONE}/acknowledge", openapi_extra=_PLANNER)
def acknowledge(here: Here, who: Who, alert: Visible, body: Note | None = None) -> Alert:
    """Say that it has been seen, which stops its escalation. It stays open."""
    body = body or Note()
    return Alert.of(actions.acknowledge(here.engine, alert.id, who.signs_as(body.who), body.note))


class Snooze(Action):
    until: datetime
    note: Text = ""


@router.post(f"{_ONE}/snooze", openapi_extra=_PLANNER)
def snooze(here: Here, who: Who, alert: Visible, body: Snooze) -> Alert:
    """Silence it until a time. It fires sooner if it gets worse."""
    name = who.signs_as(body.who)
    return Alert.of(actions.snooze(here.engine, alert.id, to_ns(body.until), name, body.note))


class Assignment(Action):
    assignee: Text
    due: datetime | None = None


@router.post(f"{_ONE}/assign", openapi_extra=_PLANNER)
def assign(here: Here, who: Who, alert: Visible, body: Assignment) -> Alert:
    """Give it to a person or a team."""
    due_ns, name = to_ns(body.due) if body.due else None, who.signs_as(body.who)
    return Alert.of(actions.assign(here.engine, alert.id, body.assignee, due_ns, name))


class Resolution(Action):
    outcome: Text = ""
    """What was found or done. An alert about the structure needs one."""


@router.post(f"{_ONE}/resolve", openapi_extra=_PLANNER)
def resolve(here: Here, who: Who, alert: Visible, body: Resolution) -> Alert:
    """Close it."""
    return Alert.of(actions.resolve(here.engine, alert.id, body.outcome, who.signs_as(body.who)))


class Rules(Body):
    detail: Text | None = None
    settings: dict[str, JsonValue] = Field(default_factory=dict)
    """Keys that stand in for the site file's, such as `overload_mpa`."""


class WouldRaise(View):
    kind: AlertKind
    bridge: str
    detail: str
    time: TimeText
    severity: Severity
    summary: str
    value: float | None
    limit: float | None


class Tried(View):
    raised: list[WouldRaise]


@router.post(f"{BRIDGE}/rule-trials", openapi_extra=needs(Role.PLANNER))
def try_rules(here: Here, bridge: str, period: Between, body: Rules) -> Tried:
    """What these settings would have raised on the stored history. Nothing is stored or sent."""
    raised = backtest.try_rules(here.engine, bridge, body.detail, body.settings, *period)
    return Tried(raised=[WouldRaise.model_validate(one.to_json()) for one in raised])


class Receiver(View):
    name: str
    waiting: int
    failing_since: TimeText | None
    problem: str | None


class Receivers(View):
    receivers: list[Receiver]


@router.get(f"{API}/receivers")
def receivers(here: Here) -> Receivers:
    """How delivery stands."""
    with here.engine.reading() as db:
        return Receivers.model_validate({"receivers": actions.receivers(db, here.engine.site)})


class Delivery(View):
    problem: str | None
    """Null if the test arrived."""


@router.post(f"{API}/receivers/{{receiver}}/test", openapi_extra=needs(Role.PLANNER))
def send_test(here: Here, receiver: str) -> Delivery:
    """Send a test alert now."""
    problems = actions.send_test(here.engine.site, here.engine.clock(), receiver)
    return Delivery(problem=problems[receiver])


class Calendar(Response):
    media_type = "text/calendar"


@router.get(f"{API}/inspections.ics", response_class=Calendar, openapi_extra=OWN_BRIDGES)
def calendar(here: Here, who: Who) -> Calendar:
    """The dates of the next inspections. A calendar program gives the token as its password."""
    with here.engine.reading() as db:
        return Calendar(actions.calendar(db, here.engine.site, here.engine.clock(), who.bridges))
