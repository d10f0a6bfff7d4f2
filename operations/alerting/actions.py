"""What planners do with alerts, from the API and the command line alike.

An unknown id raises `UnknownError`, and a step on a resolved alert `AlreadyResolved`. Both are
ValueErrors, as is any other bad request.
"""

from collections.abc import Callable, Iterator

import numpy as np

from spanlife.alerts import lifecycle
from spanlife.alerts.kinds import AlertKind
from spanlife.alerts.lifecycle import Transition
from spanlife.alerts.model import Alert, State
from spanlife.alerts.notify import messages, senders
from spanlife.alerts.notify.failures import DeliveryError
from spanlife.alerts.view import AlertView
from spanlife.core.errors import UnknownError, require_known
from spanlife.core.spreadsheets import as_text_cell
from spanlife.core.view import Time, View
from spanlife.ledger.checks import estimate, traces
from spanlife.ledger.checks.traces import RawReadings
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.life.inputs import FALLS_IN_RESPONSE
from spanlife.ledger.site import Site
from spanlife.store.stores import Store


class AlertStep(View):
    time: Time
    who: str
    step: str
    note: str


class AlertWithHistory(AlertView):
    history: list[AlertStep]
    """Oldest first."""


def find(
    store: Store,
    bridge: str | None = None,
    detail: str | None = None,
    kind: AlertKind | None = None,
    *,
    resolved: bool = False,
) -> list[Alert]:
    """Open alerts, gravest first and then newest. With `resolved`, the others follow them."""
    return gravest_first(store.alerts.find(bridge, detail, kind, resolved=resolved))


def gravest_first(alerts: list[Alert]) -> list[Alert]:
    return sorted(alerts, key=lambda a: -a.finding.severity.rank if a.is_open else 1)


def require_place(
    site: Site, bridge: str | None, detail: str | None, sees: Callable[[str], bool] = bool
) -> None:
    """Refuse a mistyped filter, which would read as "no alerts". Only visible bridges are named."""
    bridges = [name for name in site.bridges if sees(name)]
    if bridge is not None:
        require_known("bridge", bridge, bridges)
        bridges = [bridge]
    if detail is not None:
        known = dict.fromkeys(name for one in bridges for name in site.bridges[one].details)
        require_known("detail", detail, known)


def get(store: Store, alert_id: str) -> Alert:
    if (alert := store.alerts.get(alert_id)) is None:
        raise UnknownError(f"there is no alert {alert_id[:100]!r}")
    return alert


def with_history(store: Store, alert_id: str, as_today: Alert | None = None) -> AlertWithHistory:
    alert = as_today or get(store, alert_id)
    history = [
        AlertStep(time=one.at_ns, who=one.who, step=one.action.removeprefix("alert-"), note=one.why)
        for one in store.audit.of_alert(alert.subject.bridge, alert.subject.detail, alert.id)
    ]
    return AlertWithHistory.of(alert, history=history)


def passage(store: Store, alert_id: str) -> dict[str, RawReadings]:
    """Each gauge's raw readings during the alert's passage."""
    alert = get(store, alert_id)
    if not (readings := traces.read(store.bridge(alert.subject.bridge or ""), alert)):
        raise UnknownError(f"no raw passage is kept for alert {alert_id}")
    return readings


def passage_table(store: Store, site: Site, alert_id: str) -> Iterator[list[str]]:
    """The passage as rows for a CSV file, header first, which `spanlife assess` reads."""
    by_gauge = passage(store, alert_id)
    bridge = site.bridges.get(get(store, alert_id).subject.bridge or "")
    gauges = bridge.gauges if bridge else {}
    times_ns = np.unique(np.concatenate([trace.times_ns for trace in by_gauge.values()]))
    cells = np.full((len(times_ns), 1 + len(by_gauge)), "", object)
    cells[:, 0] = np.datetime_as_string(times_ns.astype("datetime64[ns]"), "us", "UTC")
    for column, trace in enumerate(by_gauge.values(), 1):
        cells[np.searchsorted(times_ns, trace.times_ns), column] = trace.readings.astype(str)
    names = [name + (f" ({gauges[name].unit})" if name in gauges else "") for name in by_gauge]
    yield ["time", *map(as_text_cell, names)]
    yield from cells.tolist()


def acknowledge(ledger: Ledger, alert_id: str, who: str, note: str = "") -> Alert:
    def step(alert: Alert, now_ns: int) -> Transition | None:
        repeated = alert.state is State.ACKNOWLEDGED and not note
        return None if repeated else lifecycle.acknowledge(alert, note)

    return _take(ledger, alert_id, who, step)


def snooze(ledger: Ledger, alert_id: str, until_ns: int, who: str, note: str = "") -> Alert:
    return _take(
        ledger, alert_id, who, lambda a, now_ns: lifecycle.snooze(a, until_ns, now_ns, note)
    )


def assign(
    ledger: Ledger,
    alert_id: str,
    assignee: str,
    due_ns: int | None,
    who: str,
    *,
    clear_due: bool = False,
) -> Alert:
    """Give the alert to someone. With no `due_ns` it keeps its date, unless `clear_due`."""

    def step(alert: Alert, now_ns: int) -> Transition:
        return lifecycle.assign(
            alert, assignee, due_ns or (None if clear_due else alert.due_ns), now_ns
        )

    return _take(ledger, alert_id, who, step)


def resolve(ledger: Ledger, alert_id: str, outcome: str, who: str) -> Alert:
    return _take(
        ledger, alert_id, who, lambda alert, now_ns: lifecycle.close(alert, outcome, now_ns)
    )


def _take(
    ledger: Ledger, alert_id: str, who: str, step: Callable[[Alert, int], Transition | None]
) -> Alert:
    with ledger.writing() as transaction:
        store, now_ns = transaction.store, transaction.now_ns
        # Read again as its bridge's writer, since a worker may be changing it just now.
        store.alerts_of(get(store, alert_id).subject.bridge)
        alert = get(store, alert_id)
        if (transition := step(alert, now_ns)) is None:
            return alert
        bridge, detail = alert.subject.bridge, alert.subject.detail
        store.alerts_of(bridge).save(transition, who, now_ns, None)
        if bridge and detail and not transition.alert.is_open:
            from_ns = now_ns if alert.kind in FALLS_IN_RESPONSE else None
            estimate.reassess(store.bridge(bridge), detail, now_ns, from_ns)
        return transition.alert


def send_test(site: Site, now_ns: int, receiver: str | None = None) -> dict[str, str | None]:
    """Send at once to one receiver or all. For each, what went wrong, or None if it arrived."""
    if receiver is not None:
        require_known("receiver", receiver, site.receivers)
    if not site.receivers:
        raise ValueError("the site file has no receivers: add a [receivers.NAME] table with a url")
    summary = "This is a test. Alerts will arrive the same way. Nothing needs to be done."
    message = messages.notice("test", "Spanlife: a test alert", summary, now_ns, site.link())
    problems: dict[str, str | None] = {}
    for name in [receiver] if receiver else site.receivers:
        try:
            senders.send(site.receivers[name], message)
            problems[name] = None
        except DeliveryError as error:
            problems[name] = str(error)
    return problems
