"""`spanlife alerts`: see and answer alerts, test receivers, and try rules on history."""

from __future__ import annotations

import csv
import json
import sys
import textwrap
import time
import tomllib
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spanlife.alerts.kinds import AlertKind
from spanlife.core.times import parse_time, rfc3339, when
from spanlife.service.cli.options import (
    BridgeOption,
    DataOption,
    JsonOption,
    SiteArgument,
    WhoOption,
    actor,
    open_engine,
)

if TYPE_CHECKING:
    from spanlife.alerts.model import Alert

AlertId = Annotated[str, typer.Argument(metavar="ID", help="The alert, as `list` shows it.")]
AnyId = Annotated[str | None, typer.Option(metavar="ID")]
AnyTime = Annotated[str | None, typer.Option(metavar="TIME", help="UTC unless it names a zone.")]
Note = Annotated[str, typer.Option(help="A remark for the audit log.")]


def register(app: typer.Typer) -> None:
    group = typer.Typer(help="See and answer alerts.", no_args_is_help=True)
    group.command("list")(list_alerts)
    for command in (show, acknowledge, snooze, assign, resolve, passage, test, digest, calendar):
        group.command()(command)
    group.command("try")(try_rules)
    app.add_typer(group, name="alerts")


def list_alerts(
    site: SiteArgument,
    data: DataOption,
    bridge: AnyId = None,
    detail: AnyId = None,
    kind: AlertKind | None = None,
    everything: Annotated[bool, typer.Option("--all", help="Resolved ones too.")] = False,
    as_json: JsonOption = False,
) -> None:
    """List the open alerts, gravest first."""
    from spanlife.alerts.notify.messages import one_line
    from spanlife.operations.alerting import actions

    with open_engine(site, data) as engine, engine.reading() as db:
        actions.require_place(engine.site, bridge, detail)
        found = actions.find(db, bridge, detail, kind, resolved=everything)
    if as_json:
        print(json.dumps({"alerts": [alert.to_json() for alert in found]}))
        return
    for alert in found:
        print(f"{alert.id}  {alert.finding.severity:8}  {alert.state:12}  {one_line(alert.title)}")
        print(_indented(alert.finding.summary))
    if not found:
        print("No alerts." if everything else "No open alerts.")


def show(
    site: SiteArgument, alert_id: AlertId, data: DataOption, as_json: JsonOption = False
) -> None:
    """Show an alert with its evidence and its history."""
    from spanlife.alerts.notify.messages import as_text, one_line
    from spanlife.operations.alerting import actions

    with open_engine(site, data) as engine, engine.reading() as db:
        alert, history = actions.get(db, alert_id).to_json(), actions.history(db, alert_id)
    if as_json:
        print(json.dumps(alert | {"history": history}))
        return
    print(
        *as_text(alert | {"event": alert["state"], "note": "", "also": []}), "", sep="\n\n", end=""
    )
    for entry in history:
        print(one_line("{time} {step} by {who}. {note}".format(**entry)))


def acknowledge(
    site: SiteArgument, alert_id: AlertId, data: DataOption, note: Note = "", who: WhoOption = None
) -> None:
    """Say that an alert has been seen, which stops its escalation."""
    from spanlife.operations.alerting import actions

    with open_engine(site, data) as engine:
        _confirm(actions.acknowledge(engine, alert_id, actor(who), note))


def snooze(
    site: SiteArgument,
    alert_id: AlertId,
    data: DataOption,
    until: Annotated[str, typer.Option(metavar="TIME", help="When it fires again.")],
    note: Note = "",
    who: WhoOption = None,
) -> None:
    """Put an alert aside until a date."""
    from spanlife.operations.alerting import actions

    with open_engine(site, data) as engine:
        _confirm(actions.snooze(engine, alert_id, parse_time(until), actor(who), note))


def assign(
    site: SiteArgument,
    alert_id: AlertId,
    data: DataOption,
    to: Annotated[str, typer.Option(metavar="NAME", help="A person or a team.")],
    due: AnyTime = None,
    who: WhoOption = None,
) -> None:
    """Give an alert to someone."""
    from spanlife.operations.alerting import actions

    with open_engine(site, data) as engine:
        _confirm(actions.assign(engine, alert_id, to, parse_time(due) if due else None, actor(who)))


def resolve(
    site: SiteArgument,
    alert_id: AlertId,
    data: DataOption,
    outcome: Annotated[str, typer.Option(help="What was found or done.")] = "",
    who: WhoOption = None,
) -> None:
    """Close an alert. One about the structure needs an outcome."""
    from spanlife.operations.alerting import actions

    with open_engine(site, data) as engine:
        _confirm(actions.resolve(engine, alert_id, outcome, actor(who)))


def passage(site: SiteArgument, alert_id: AlertId, data: DataOption) -> None:
    """Print the raw readings of an alert's passage, from all gauges, as CSV."""
    from spanlife.operations.alerting import actions

    with open_engine(site, data) as engine, engine.reading() as db:
        csv.writer(sys.stdout, lineterminator="\n").writerows(
            actions.passage_table(db, engine.site, alert_id)
        )


def test(
    site: SiteArgument,
    receiver: Annotated[str | None, typer.Option(metavar="NAME", help="Default: all.")] = None,
) -> None:
    """Send a test alert now. Exit status 1 if a receiver did not take it."""
    from spanlife.operations.alerting import actions
    from spanlife.service.site_file import load_site

    problems = actions.send_test(load_site(site), time.time_ns(), receiver)
    for name, problem in problems.items():
        print(f"{name}: {f'failed: {problem}' if problem else 'delivered'}")
    raise typer.Exit(int(any(problems.values())))


def digest(site: SiteArgument, data: DataOption) -> None:
    """Print the weekly digest as it would read now."""
    from spanlife.alerts.notify.messages import as_text
    from spanlife.operations.alerting import dispatch

    with open_engine(site, data) as engine, engine.reading() as db:
        print(*as_text(dispatch.digest(db, engine.site, None, engine.clock())), sep="\n\n")


def calendar(site: SiteArgument, data: DataOption) -> None:
    """Print the inspection dates as iCalendar."""
    from spanlife.operations.alerting import actions

    with open_engine(site, data) as engine, engine.reading() as db:
        sys.stdout.buffer.write(actions.calendar(db, engine.site, engine.clock()).encode())


def try_rules(
    site: SiteArgument,
    data: DataOption,
    bridge: BridgeOption,
    detail: AnyId = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Such as overload_mpa=60."),
    ] = None,
    start: AnyTime = None,
    end: AnyTime = None,
    as_json: JsonOption = False,
) -> None:
    """Show what the rules would have raised on the stored history. Nothing is stored or sent."""
    from spanlife.operations.alerting import backtest

    settings = _settings(assignments or [])
    period = {key: parse_time(text) for key, text in (("start_ns", start), ("end_ns", end)) if text}
    with open_engine(site, data) as engine:
        raised = backtest.try_rules(engine, bridge, detail, settings, **period)
    if as_json:
        print(json.dumps({"alerts": [one.to_json() for one in raised]}))
        return
    for one in raised:
        print(f"{when(one.finding.time_ns)}  {one.kind}  {one.detail}")
        print(_indented(one.finding.summary))
    print(f"Alerts that would have been raised: {len(raised)}")


def _settings(assignments: list[str]) -> dict[str, Any]:
    try:
        return tomllib.loads("\n".join(assignments))
    except tomllib.TOMLDecodeError:
        raise ValueError(
            "--set takes each KEY=VALUE once, such as overload_mpa=60 or damage_levels=[0.3,0.6]"
        ) from None


def _indented(text: str) -> str:
    return textwrap.fill(text, 100, initial_indent="    ", subsequent_indent="    ")


def _confirm(alert: Alert) -> None:
    until = f" until {rfc3339(alert.snoozed_until_ns)}" if alert.snoozed_until_ns else ""
    holder = f", with {alert.assignee}" if alert.assignee else ""
    print(f"Alert {alert.id} is {alert.state}{until}{holder}.")
