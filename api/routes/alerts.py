"""Alerts, what planners do with them, and how they are delivered."""

from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Depends, Path, Query
from pydantic import ConfigDict, Field, JsonValue

from spanlife.alerts import model
from spanlife.alerts.kinds import AlertKind
from spanlife.alerts.view import AlertView
from spanlife.api.access import OWN_BRIDGES, CurrentCaller, needs
from spanlife.api.context import (
    API,
    BRIDGE,
    Action,
    AppContext,
    Between,
    Body,
    Context,
    Offset,
    Text,
)
from spanlife.api.views.gauges import Signal, Trace
from spanlife.core.times import SECOND_NS, to_ns
from spanlife.core.view import View
from spanlife.operations.alerting import actions, backtest, today
from spanlife.operations.alerting.receivers import Receiver, retry, standing, try_out
from spanlife.store.tokens import Role

router = APIRouter(tags=["Alerts"])
_ONE = f"{API}/alerts/{{id}}"
_PLANNER = needs(Role.PLANNER, checks_bridges=True)
_FEW_DETAILS = 8


class Alerts(View):
    count: int
    """Before paging."""
    alerts: list[AlertView]


@router.get(f"{API}/alerts", openapi_extra=OWN_BRIDGES)
def list_alerts(
    app: AppContext,
    caller: CurrentCaller,
    period: Between,
    bridge: str | None = None,
    detail: str | None = None,
    kind: AlertKind | None = None,
    resolved: Annotated[bool, Query(description="Add the resolved ones.")] = False,
    affecting: Annotated[
        bool, Query(description="With `detail`: add its bridge's alerts that affect it.")
    ] = False,
    offset: Offset = 0,
    limit: Annotated[int | None, Query(ge=1, le=10**9, description="By default, all.")] = None,
) -> Alerts:
    """Those not yet resolved: the gravest first, and then the newest."""
    if bridge is not None:
        caller.require(bridge)
    actions.require_place(app.ledger.site, bridge, detail, caller.sees)
    with app.ledger.reading() as store:
        if resolved or bridge is not None:
            found = actions.find(
                store, bridge, None if affecting else detail, kind, resolved=resolved
            )
        else:
            found = actions.gravest_first(app.fleet.open_alerts(store))
    start_ns, end_ns = period
    found = [
        alert
        for alert in found
        if caller.sees(alert.subject.bridge)
        and (detail in (None, alert.subject.detail) or (affecting and _affects(alert, detail)))
        and kind in (None, alert.subject.kind)
        and start_ns <= alert.finding.time_ns < end_ns
    ]
    afresh = detail is not None or app.ledger.site.detail_count() <= _FEW_DETAILS
    shown = _as_today(app, found[offset:][:limit], afresh=afresh)
    return Alerts(count=len(found), alerts=[AlertView.of(one) for one in shown])


def _affects(alert: model.Alert, detail: str | None) -> bool:
    """One about a bridge that names no detail, such as a broken uplink, affects them all."""
    is_of_bridge = alert.subject.bridge is not None and alert.subject.detail is None
    return is_of_bridge and (not alert.details or detail in alert.details)


def _as_today(app: Context, alerts: list[model.Alert], *, afresh: bool) -> list[model.Alert]:
    """The alerts with today's figures: assessed `afresh`, or else from the latest ranking."""
    site = app.ledger.site
    if not (wanted := today.to_assess(site, alerts)):
        return alerts
    details = (d for bridge in wanted for d in app.ledger.details(bridge) if d.id in wanted[bridge])
    ranked = app.fleet.assessed_now(details) if afresh else app.fleet.ranking()
    return today.beside(site, alerts, (one.assessment for one in ranked))


def _view(app: Context, alert: model.Alert) -> AlertView:
    return AlertView.of(*_as_today(app, [alert], afresh=True))


def _visible(
    app: AppContext, caller: CurrentCaller, alert_id: Annotated[str, Path(alias="id")]
) -> model.Alert:
    with app.ledger.reading() as store:
        alert = actions.get(store, alert_id)
    caller.require(alert.subject.bridge)
    return alert


Visible = Annotated[model.Alert, Depends(_visible)]


@router.get(_ONE, openapi_extra=OWN_BRIDGES)
def one_alert(app: AppContext, alert: Visible) -> actions.AlertWithHistory:
    """An alert, with each step that it has taken."""
    (as_today,) = _as_today(app, [alert], afresh=True)
    with app.ledger.reading() as store:
        return actions.with_history(store, alert.id, as_today)


@router.get(f"{_ONE}/passage", openapi_extra=OWN_BRIDGES)
def passage(app: AppContext, alert: Visible) -> Trace:
    """Every raw reading of the bridge's gauges during the alert's passage."""
    with app.ledger.reading() as store:
        traces = {g: t for g, t in actions.passage(store, alert.id).items() if len(t.times_ns)}
    start_ns = min((int(trace.times_ns[0]) for trace in traces.values()), default=0)
    end_ns = max((int(trace.times_ns[-1]) for trace in traces.values()), default=0)
    gauges = app.ledger.site.bridge(alert.subject.bridge or "").gauges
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
def acknowledge(
    app: AppContext, caller: CurrentCaller, alert: Visible, body: Note | None = None
) -> AlertView:
    """Say that it has been seen, which stops its escalation. It stays open."""
    body = body or Note()
    return _view(
        app, actions.acknowledge(app.ledger, alert.id, caller.signs_as(body.who), body.note)
    )


class Snooze(Action):
    until: datetime
    note: Text = ""


@router.post(f"{_ONE}/snooze", openapi_extra=_PLANNER)
def snooze(app: AppContext, caller: CurrentCaller, alert: Visible, body: Snooze) -> AlertView:
    """Silence it until a time. It fires sooner if it gets worse."""
    name = caller.signs_as(body.who)
    return _view(app, actions.snooze(app.ledger, alert.id, to_ns(body.until), name, body.note))


class Assignment(Action):
    assignee: Text
    due: datetime | None = None
    """Left out, the alert keeps the date that it has. Null takes that away."""


@router.post(f"{_ONE}/assign", openapi_extra=_PLANNER)
def assign(app: AppContext, caller: CurrentCaller, alert: Visible, body: Assignment) -> AlertView:
    """Give it to a person or a team."""
    due_ns, name = to_ns(body.due) if body.due else None, caller.signs_as(body.who)
    clear = "due" in body.model_fields_set
    given = actions.assign(app.ledger, alert.id, body.assignee, due_ns, name, clear_due=clear)
    return _view(app, given)


class Resolution(Action):
    outcome: Text = ""
    """What was found or done. An alert about the structure needs one."""


@router.post(f"{_ONE}/resolve", openapi_extra=_PLANNER)
def resolve(app: AppContext, caller: CurrentCaller, alert: Visible, body: Resolution) -> AlertView:
    """Close it."""
    return AlertView.of(
        actions.resolve(app.ledger, alert.id, body.outcome, caller.signs_as(body.who))
    )


class Rules(Body):
    detail: Text | None = None
    settings: dict[str, JsonValue] = Field(default_factory=dict)
    """Keys that stand in for the site file's, such as `overload_mpa`."""


class Tried(View):
    raised: list[backtest.WouldRaise]


@router.post(f"{BRIDGE}/rule-trials", openapi_extra=needs(Role.PLANNER))
def try_rules(app: AppContext, bridge: str, period: Between, body: Rules) -> Tried:
    """What these settings would have raised on the stored history. Nothing is stored or sent."""
    raised = backtest.try_rules(app.ledger, bridge, body.detail, body.settings, *period)
    return Tried(raised=raised)


class Receivers(View):
    receivers: list[Receiver]


@router.get(f"{API}/receivers")
def receivers(app: AppContext) -> Receivers:
    """How delivery stands."""
    return Receivers(receivers=standing(app.ledger))


class Retried(View):
    waiting: int


@router.post(f"{API}/receivers/{{receiver}}/retry", openapi_extra=needs(Role.PLANNER))
def retry_delivery(
    app: AppContext, caller: CurrentCaller, receiver: str, body: Action | None = None
) -> Retried:
    """Try its waiting messages now, also for recipients that were given up."""
    return Retried(waiting=retry(app.ledger, receiver, caller.signs_as(body.who if body else None)))


class Delivery(View):
    problem: str | None
    """Null if the test arrived."""


@router.post(f"{API}/receivers/{{receiver}}/test", openapi_extra=needs(Role.PLANNER))
def send_test(app: AppContext, receiver: str) -> Delivery:
    """Send a test alert now. The receiver's `last_test` keeps the result."""
    return Delivery(problem=try_out(app.ledger, receiver))
