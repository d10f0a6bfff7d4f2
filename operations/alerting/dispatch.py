"""From alerts' events to each receiver's outbox, and the weekly digest."""

from collections.abc import Iterable, Sequence

from spanlife.alerts.lifecycle import Step, Transition
from spanlife.alerts.model import Batch
from spanlife.alerts.notify import digest, messages
from spanlife.alerts.notify.messages import Message
from spanlife.alerts.settings import ReceiverSettings
from spanlife.core.times import WEEK_NS
from spanlife.ledger.checks import estimate
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.life.assessment import Assessment
from spanlife.ledger.transaction import Transaction
from spanlife.operations.alerting import today
from spanlife.operations.fleet import assess_bridges
from spanlife.store.alerts.alerts import AlertEvent

BATCH_WAIT_S = 10
"""An import is taken to be over when it has counted nothing for this long."""


def dispatch_events(transaction: Transaction, quiet_since_ns: int) -> None:
    """Word the events as messages. That is done now, so they hold the latest evidence.

    A bridge's import or recount waits if it was at work after `quiet_since_ns`.
    """
    store, now_ns = transaction.store, transaction.now_ns
    events = store.alerts.ready_events(quiet_since_ns)
    never_told: set[str] = set()
    batches: dict[Batch | None, list[Transition]] = {}
    for event in _without_those_undone(events):
        alert = store.alerts.get(event.alert_id)
        if alert and event.step is Step.RAISED and alert.withdrawn:
            never_told.add(alert.id)
        if alert and alert.id not in never_told:
            batches.setdefault(event.batch, []).append(Transition(event.step, alert, event.note))
    for batch, transitions in batches.items():
        for name, message in messages.route(transitions, transaction.site.receivers, now_ns, batch):
            store.outbox.add(name, message, now_ns)
    store.alerts.remove_events(events)


def _without_those_undone(events: Sequence[AlertEvent]) -> list[AlertEvent]:
    """Drop both events of an alert that was ended and restored before anyone was told."""
    kept, ended = {event.id: event for event in events}, dict[str, int]()
    for event in events:
        if event.step in (Step.WITHDRAWN, Step.RESOLVED):
            ended[event.alert_id] = event.id
        elif event.step is Step.RESTORED and event.alert_id in ended:
            del kept[ended.pop(event.alert_id)], kept[event.id]
    return list(kept.values())


def weekly_digest(ledger: Ledger, receiver: ReceiverSettings | None = None) -> Message:
    """Write the digest. That assesses every detail, so call it outside a transaction."""
    site, now_ns = ledger.site, ledger.clock()
    with ledger.reading() as store:
        found = store.alerts.find() + store.alerts.resolved_since(now_ns - WEEK_NS)
    wanted = [alert for alert in found if receiver is None or messages.wants(receiver, alert)]
    chosen = (receiver and receiver.bridges) or site.bridges
    assessments = list(assess_bridges(ledger, [one for one in site.bridges if one in chosen]))
    wanted = today.beside(site, wanted, assessments)
    return digest.digest(wanted, _due(ledger, assessments), now_ns, site.link())


def dispatch_digests(ledger: Ledger) -> None:
    """Queue the digests that are due. A new receiver gets its first on its next digest day."""
    for name, receiver in ledger.site.receivers.items():
        if receiver.digest_day is None:
            continue
        key, due_ns = f"digest {name}", digest.last_digest_ns(receiver.digest_day, ledger.clock())
        with ledger.reading() as store:
            sent_ns = store.meta.get(key)
        if sent_ns is not None and sent_ns > due_ns + WEEK_NS:
            sent_ns = None  # The clock was ahead.
        if sent_ns is None or sent_ns < due_ns:
            message = None if sent_ns is None else weekly_digest(ledger, receiver)
            with ledger.writing() as transaction:
                transaction.store.meta.put(key, due_ns)
                if message:
                    transaction.store.outbox.add(name, message, transaction.now_ns)


def _due(ledger: Ledger, assessments: Iterable[Assessment]) -> list[digest.DueInspection]:
    """Each detail's own next date, which the plan may bring forward to share a visit."""
    found = []
    with ledger.reading() as store:
        for one in assessments:
            bridge, detail = one.detail.bridge, one.detail.id
            planned_ns = estimate.load(store.bridge(bridge), detail).inspection_ns
            if due_ns := one.planned_inspection_ns(planned_ns):
                name = ledger.site.bridge_name(bridge)
                found.append(digest.DueInspection(bridge, name, detail, due_ns))
    return found
