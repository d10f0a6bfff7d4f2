"""`spanlife alerts`: see and answer alerts, test receivers, and try rules on history."""

from __future__ import annotations

import csv
import json
import sys
import textwrap
import time
from typing import TYPE_CHECKING, Annotated

import typer

from spanlife.alerts.kinds import AlertKind
from spanlife.core.times import parse_time, rfc3339, when
from spanlife.service.cli.assignments import parse_assignments
from spanlife.service.cli.jobs import command_group
from spanlife.service.cli.options import (
    BridgeOption,
    DataOption,
    EndOption,
    JsonOption,
    OnlyBridgeOption,
    OnlyDetailOption,
    SiteArgument,
    StartOption,
    WhoOption,
    actor,
    open_ledger,
)

if TYPE_CHECKING:
    from spanlife.alerts.model import Alert

AlertId = Annotated[str, typer.Argument(metavar="ID", help="The alert, as `list` shows it.")]
ReceiverName = Annotated[
    str, typer.Option(metavar="NAME", help="The receiver, by its name in the site file.")
]
Note = Annotated[str, typer.Option(help="A remark for the audit log.")]


def register(app: typer.Typer) -> None:
    group = command_group("See and answer alerts.")
    group.command("list")(list_alerts)
    for command in (show, acknowledge, snooze, assign, resolve, passage):
        group.command()(command)
    for on_delivery in (test, receivers, retry, discard, digest, calendar):
        group.command()(on_delivery)
    group.command("try")(try_rules)
    app.add_typer(group, name="alerts")


def list_alerts(
    site: SiteArgument,
    data: DataOption,
    bridge: OnlyBridgeOption = None,
    detail: OnlyDetailOption = None,
    kind: Annotated[
        AlertKind | None, typer.Option("--kind", metavar="KIND", help="Only this kind of alert.")
    ] = None,
    everything: Annotated[bool, typer.Option("--all", help="List resolved alerts too.")] = False,
    as_json: JsonOption = False,
) -> None:
    """List the open alerts, gravest first."""
    from spanlife.alerts import view
    from spanlife.alerts.notify.messages import one_line
    from spanlife.operations.alerting import actions, today

    with open_ledger(site, data) as ledger:
        actions.require_place(ledger.site, bridge, detail)
        with ledger.reading() as store:
            found = actions.find(store, bridge, detail, kind, resolved=everything)
        found = today.assessed_now(ledger, found)
    if as_json:
        print(json.dumps({"alerts": [view.as_json(alert) for alert in found]}))
        return
    for alert in found:
        print(f"{alert.id}  {alert.finding.severity:8}  {alert.state:12}  {one_line(alert.title)}")
        print(_indented(alert.account))
    if not found:
        print("No alerts." if everything else "No open alerts.")


def show(
    site: SiteArgument, alert_id: AlertId, data: DataOption, as_json: JsonOption = False
) -> None:
    """Show an alert with its evidence and its history."""
    from spanlife.alerts.notify.messages import as_text, one_line
    from spanlife.operations.alerting import actions, today

    with open_ledger(site, data) as ledger:
        with ledger.reading() as store:
            stored = actions.get(store, alert_id)
        (as_today,) = today.assessed_now(ledger, [stored])
        with ledger.reading() as store:
            alert = actions.with_history(store, alert_id, as_today).model_dump(mode="json")
    if as_json:
        print(json.dumps(alert))
        return
    print(
        *as_text(alert | {"event": alert["state"], "note": "", "also": []}), "", sep="\n\n", end=""
    )
    for entry in alert["history"]:
        print(one_line("{time} {step} by {who}. {note}".format(**entry)))


def acknowledge(
    site: SiteArgument, alert_id: AlertId, data: DataOption, note: Note = "", who: WhoOption = None
) -> None:
    """Say that an alert has been seen, which stops its escalation."""
    from spanlife.operations.alerting import actions

    with open_ledger(site, data) as ledger:
        _confirm(actions.acknowledge(ledger, alert_id, actor(who), note))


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

    with open_ledger(site, data) as ledger:
        _confirm(actions.snooze(ledger, alert_id, parse_time(until), actor(who), note))


def assign(
    site: SiteArgument,
    alert_id: AlertId,
    data: DataOption,
    to: Annotated[str, typer.Option(metavar="NAME", help="A person or a team.")],
    due: Annotated[str | None, typer.Option(metavar="TIME", help="When it is due.")] = None,
    no_due: Annotated[bool, typer.Option("--no-due", help="Take its due date away.")] = False,
    who: WhoOption = None,
) -> None:
    """Give an alert to someone. It keeps its due date, unless you give another."""
    from spanlife.operations.alerting import actions

    with open_ledger(site, data) as ledger:
        due_ns = parse_time(due) if due else None
        _confirm(actions.assign(ledger, alert_id, to, due_ns, actor(who), clear_due=no_due))


def resolve(
    site: SiteArgument,
    alert_id: AlertId,
    data: DataOption,
    outcome: Annotated[str, typer.Option(help="What was found or done.")] = "",
    who: WhoOption = None,
) -> None:
    """Close an alert. One about the structure needs an outcome."""
    from spanlife.operations.alerting import actions

    with open_ledger(site, data) as ledger:
        _confirm(actions.resolve(ledger, alert_id, outcome, actor(who)))


def passage(site: SiteArgument, alert_id: AlertId, data: DataOption) -> None:
    """Print the raw readings of an alert's passage, from all gauges, as CSV."""
    from spanlife.operations.alerting import actions

    with open_ledger(site, data) as ledger, ledger.reading() as store:
        rows = list(actions.passage_table(store, ledger.site, alert_id))
    csv.writer(sys.stdout, lineterminator="\n").writerows(rows)


def test(
    site: SiteArgument,
    receiver: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only this receiver. Default: all.")
    ] = None,
) -> None:
    """Send a test alert now. Exit status 1 if a receiver did not take it."""
    from spanlife.operations.alerting import actions
    from spanlife.service.site_file import load_site

    problems = actions.send_test(load_site(site), time.time_ns(), receiver)
    for name, problem in problems.items():
        print(f"{name}: {f'failed: {problem}' if problem else 'delivered'}")
    raise typer.Exit(int(any(problems.values())))


def receivers(site: SiteArgument, data: DataOption, as_json: JsonOption = False) -> None:
    """Show what waits for each receiver, and which recipients are failing."""
    from spanlife.operations.alerting.receivers import standing

    with open_ledger(site, data) as ledger:
        found = standing(ledger)
    if as_json:
        print(json.dumps({"receivers": [one.model_dump(mode="json") for one in found]}))
        return
    for one in found:
        print(f"{one.name}: {one.waiting} waiting")
        for recipient in one.failing:
            state = "given up" if recipient.given_up else "failing"
            print(_indented(f"{recipient.label} {state}: {recipient.problem}".strip()))
    if not found:
        print("The site file has no receivers.")


def retry(
    site: SiteArgument, data: DataOption, receiver: ReceiverName, who: WhoOption = None
) -> None:
    """Have the service try a receiver's messages now, also for recipients that it gave up."""
    from spanlife.operations.alerting import receivers

    with open_ledger(site, data) as ledger:
        print(f"Messages to be tried again: {receivers.retry(ledger, receiver, actor(who))}")


def discard(
    site: SiteArgument, data: DataOption, receiver: ReceiverName, who: WhoOption = None
) -> None:
    """Drop the messages that a receiver has refused, and all for recipients that were given up."""
    from spanlife.operations.alerting import receivers

    with open_ledger(site, data) as ledger:
        print(f"Messages dropped: {receivers.discard(ledger, receiver, actor(who))}")


def digest(site: SiteArgument, data: DataOption) -> None:
    """Print the weekly digest as it would read now."""
    from spanlife.alerts.notify.messages import as_text
    from spanlife.operations.alerting import dispatch

    with open_ledger(site, data) as ledger:
        print(*as_text(dispatch.weekly_digest(ledger)), sep="\n\n")


def calendar(site: SiteArgument, data: DataOption) -> None:
    """Print the inspection plan as iCalendar."""
    from spanlife.operations.plan import USUAL_YEARS
    from spanlife.operations.plan.calendar import icalendar
    from spanlife.operations.plan.years import plan

    with open_ledger(site, data) as ledger:
        text = icalendar(plan(ledger, ledger.site.bridges, USUAL_YEARS), ledger.site)
    sys.stdout.buffer.write(text.encode())


def try_rules(
    site: SiteArgument,
    data: DataOption,
    bridge: BridgeOption,
    detail: OnlyDetailOption = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="A rule to try, such as overload_mpa=60. The keys are damage_levels, "
            "overload_mpa, step_mpa, sharing_shift, response_drop and rate_ratio.",
        ),
    ] = None,
    start: StartOption = None,
    end: EndOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show what the rules would have raised on the stored history. Nothing is stored or sent."""
    from spanlife.operations.alerting import backtest

    settings = parse_assignments(assignments)
    period = {key: parse_time(text) for key, text in (("start_ns", start), ("end_ns", end)) if text}
    with open_ledger(site, data) as ledger:
        raised = backtest.try_rules(ledger, bridge, detail, settings, **period)
    if as_json:
        print(json.dumps({"alerts": [one.model_dump(mode="json") for one in raised]}))
        return
    for one in raised:
        print(f"{when(one.time)}  {one.kind}  {one.detail}")
        print(_indented(one.summary))
    print(f"Alerts that would have been raised: {len(raised)}")


def _indented(text: str) -> str:
    return textwrap.fill(text, 100, initial_indent="    ", subsequent_indent="    ")


def _confirm(alert: Alert) -> None:
    until = f" until {rfc3339(alert.snoozed_until_ns)}" if alert.snoozed_until_ns else ""
    holder = f", with {alert.assignee}" if alert.assignee else ""
    print(f"Alert {alert.id} is {alert.state}{until}{holder}.")
