"""What planners do with alerts, from the API and the command line alike.

`Alert.to_json()` is the shape to show. An unknown id raises `UnknownError`, and a step on a
resolved alert `AlreadyResolved`. Both are ValueErrors, as is any other bad request.
"""

from collections.abc import Callable, Collection, Iterator
from typing import Any

import numpy as np

from spanlife.alerts import lifecycle
from spanlife.alerts.kinds import AlertKind
from spanlife.alerts.lifecycle import Transition
from spanlife.alerts.model import Alert, State
from spanlife.alerts.notify import digest, messages, senders
from spanlife.core.times import rfc3339
from spanlife.ledger.checks import forecast, recorder
from spanlife.ledger.checks import traces as alert_traces
from spanlife.ledger.checks.traces import Trace
from spanlife.ledger.ledger import Engine
from spanlife.ledger.site import Site, UnknownError, require_known
from spanlife.store import alerts
from spanlife.store.alerts import outbox
from spanlife.store.database import Database


def find(
    db: Database,
    bridge: str | None = None,
    detail: str | None = None,
    kind: AlertKind | None = None,
    *,
    resolved: bool = False,
) -> list[Alert]:
    """Open alerts, gravest first and then newest. With `resolved`, the others follow them."""
    found = alerts.find(db, bridge, detail, kind, resolved=resolved)
    return sorted(found, key=lambda a: -a.finding.severity.rank if a.is_open else 1)


def require_place(site: Site, bridge: str | None, detail: str | None) -> None:
    """A mistyped filter must not read as "no alerts"."""
    tables = [site.bridge(bridge)] if bridge else list(site.bridges.values())
    if detail:
        require_known("detail", detail, [name for table in tables for name in table.details])


def get(db: Database, alert_id: str) -> Alert:
    if (alert := alerts.get(db, alert_id)) is None:
        raise UnknownError(f"there is no alert {alert_id[:100]!r}")
    return alert


def history(db: Database, alert_id: str) -> list[dict[str, Any]]:
    """The alert's steps from the audit log, oldest first."""
    return [
        {
            "time": rfc3339(entry.at_ns),
            "who": entry.who,
            "step": entry.action.removeprefix("alert-"),
            "note": entry.why,
        }
        for entry in alerts.history(db, get(db, alert_id))
    ]


def passage(db: Database, alert_id: str) -> dict[str, Trace]:
    """Each gauge's raw readings during the alert's passage."""
    if not (traces := alert_traces.read(db, get(db, alert_id))):
        raise UnknownError(f"no raw passage is kept for alert {alert_id}")
    return traces


def passage_table(db: Database, site: Site, alert_id: str) -> Iterator[list[str]]:
    """The passage as rows for a CSV file, header first, which `spanlife assess` reads."""
    traces, bridge = passage(db, alert_id), site.bridges.get(get(db, alert_id).subject.bridge or "")
    gauges = bridge.gauges if bridge else {}
    times_ns = np.unique(np.concatenate([trace.times_ns for trace in traces.values()]))
    cells = np.full((len(times_ns), 1 + len(traces)), "", object)
    cells[:, 0] = np.datetime_as_string(times_ns.astype("datetime64[ns]"), "us", "UTC")
    for column, trace in enumerate(traces.values(), 1):
        cells[np.searchsorted(times_ns, trace.times_ns), column] = trace.readings.astype(str)
    # An id may start with a minus, which a spreadsheet would take for a formula.
    names = [name + (f" ({gauges[name].unit})" if name in gauges else "") for name in traces]
    yield ["time", *("'" * name.startswith("-") + name for name in names)]
    yield from cells.tolist()


def acknowledge(engine: Engine, alert_id: str, who: str, note: str = "") -> Alert:
    def step(alert: Alert, now_ns: int) -> Transition | None:
        repeated = alert.state is State.ACKNOWLEDGED and not note
        return None if repeated else lifecycle.acknowledge(alert, note)

    return _take(engine, alert_id, who, step)


def snooze(engine: Engine, alert_id: str, until_ns: int, who: str, note: str = "") -> Alert:
    return _take(
        engine, alert_id, who, lambda a, now_ns: lifecycle.snooze(a, until_ns, now_ns, note)
    )


def assign(engine: Engine, alert_id: str, assignee: str, due_ns: int | None, who: str) -> Alert:
    return _take(
        engine, alert_id, who, lambda a, now_ns: lifecycle.assign(a, assignee, due_ns, now_ns)
    )


def resolve(engine: Engine, alert_id: str, outcome: str, who: str) -> Alert:
    return _take(
        engine, alert_id, who, lambda alert, now_ns: lifecycle.close(alert, outcome, now_ns)
    )


def _take(
    engine: Engine, alert_id: str, who: str, step: Callable[[Alert, int], Transition | None]
) -> Alert:
    with engine.writing() as work:
        alert = get(work.db, alert_id)
        change = step(alert, work.now_ns)
        return recorder.record(work, change, who) if change else alert


def send_test(site: Site, now_ns: int, receiver: str | None = None) -> dict[str, str | None]:
    """Send at once to one receiver or all. For each, what went wrong, or None if it arrived."""
    if receiver is not None:
        require_known("receiver", receiver, site.receivers)
    if not site.receivers:
        raise ValueError("the site file has no receivers: add a [receivers.NAME] table with a url")
    summary = "This is a test. Alerts will arrive the same way. Nothing needs to be done."
    message = messages.notice(
        "test", "Spanlife: a test alert", summary, now_ns, recorder.link(site)
    )
    problems: dict[str, str | None] = {}
    for name in [receiver] if receiver else site.receivers:
        try:
            senders.send(site.receivers[name], message)
            problems[name] = None
        except senders.DeliveryError as error:
            problems[name] = str(error)
    return problems


def receivers(db: Database, site: Site) -> list[dict[str, Any]]:
    """How delivery stands. It holds no URL."""
    queues, idle = outbox.queues(db), outbox.Queue(0, None, None)
    return [
        {
            "name": name,
            "waiting": (queue := queues.get(name, idle)).waiting,
            "failing_since": rfc3339(queue.failing_since_ns),
            "problem": queue.problem,
        }
        for name in site.receivers
    ]


def inspections(
    db: Database, site: Site, bridges: Collection[str] | None = None
) -> list[digest.Inspection]:
    """The dates that the service last worked out."""
    return [
        digest.Inspection(
            bridge,
            site.bridge_name(bridge),
            detail,
            memory.inspection_ns,
            f"{settings.location}\nDesign life: {memory.life}.".strip(),
            recorder.link(site, bridge, detail),
        )
        for bridge, table in site.bridges.items()
        if bridges is None or bridge in bridges
        for detail, settings in table.details.items()
        if (memory := forecast.recall(db, bridge, detail)).inspection_ns
    ]


def calendar(db: Database, site: Site, now_ns: int, bridges: Collection[str] | None = None) -> str:
    """The text of an iCalendar feed, to serve as text/calendar."""
    return digest.icalendar(inspections(db, site, bridges), now_ns)
