"""Try set-aside messages again, once the site file has what they lacked."""

from collections.abc import Sequence
from dataclasses import asdict

from spanlife.core.message import Received
from spanlife.core.times import YEAR_2000_NS
from spanlife.ledger.intake import KEPT_AS_READINGS
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.readings.blame import unmended_incidents
from spanlife.ledger.transaction import Transaction
from spanlife.monitor.readings.incidents import Cause, Incident
from spanlife.operations.readings import changing, corrections, jobs, upkeep
from spanlife.operations.routing import NO_BRIDGE, Routes
from spanlife.operations.step import step
from spanlife.store.audit import SELF
from spanlife.store.errors import StoreDamaged
from spanlife.store.rejected import Rejected

_PER_COMMIT = 500


def replay_all(ledger: Ledger, who: str = SELF) -> int:
    """Try every set-aside message again, oldest first. Returns how many are now wholly used."""
    with ledger.reading() as store:
        entries = store.rejected.listing()[::-1]
    return replay(ledger, entries, who)


def replay(ledger: Ledger, entries: Sequence[Rejected], who: str) -> int:
    """Returns how many are now wholly used. Those have left the list."""
    routes = Routes(ledger.site)
    bridges = {bridge for entry in entries for bridge in routes.bridges_of(entry.topic) or ()}
    with ledger.reading() as store:
        incidents = {name: list(store.bridge(name).incidents.newest_first()) for name in bridges}

    def incidents_of(entry: Rejected) -> list[Incident]:
        own = routes.bridges_of(entry.topic) if entry.cause in KEPT_AS_READINGS else None
        return [one for name in own or () for one in incidents[name] if _lists(one, entry)]

    # The archive has the readings of the others, which count by a correction and not a second time.
    again = [entry for entry in entries if not incidents_of(entry)]
    for start in range(0, len(again), _PER_COMMIT):
        with ledger.writing(importing=True) as transaction:
            for entry in again[start : start + _PER_COMMIT]:
                _take_again(transaction, routes, entry)
            for opened in transaction.opened.values():
                opened.flush()
    asked = {one.id for entry in entries for one in incidents_of(entry)}
    for bridge in bridges:
        _admit(ledger, bridge, asked, who)
    with ledger.reading() as store:
        return sum(store.rejected.get(entry.id) is None for entry in entries)


def dismiss(ledger: Ledger, entry: Rejected, who: str, why: str) -> None:
    """Delete a message that will never be used. The audit log keeps what it was."""
    if not why.strip():
        raise ValueError("say why the message is dismissed")
    with ledger.writing() as transaction:
        transaction.store.rejected.remove(entry.id)
        facts = {"message": entry.id} | {k: v for k, v in asdict(entry).items() if k != "id"}
        transaction.store.audit.add(transaction.now_ns, who, "dismiss", why=why, facts=facts)


def _lists(incident: Incident, entry: Rejected) -> bool:
    has_come_then = incident.received_ns <= entry.received_ns <= incident.latest_received_ns
    return incident.set_aside_as == entry.cause and has_come_then


def _take_again(transaction: Transaction, routes: Routes, entry: Rejected) -> None:
    try:
        payload = transaction.store.rejected.payload(entry.id)
    except StoreDamaged:
        return  # It must not stop the others. `verify` names it.
    bridges = routes.bridges_of(entry.topic)
    if bridges == []:
        transaction.store.rejected.restate(entry.id, NO_BRIDGE.cause, str(NO_BRIDGE))
    if payload is None or len(payload) < entry.size or not bridges:
        return
    message = Received(entry.topic, payload, entry.received_ns)
    outcomes = [
        step(transaction.bridge(one), [message], replayed_cause=entry.cause) for one in bridges
    ]
    if errors := [error for outcome in outcomes for _, error in outcome.unusable]:
        transaction.store.rejected.restate(entry.id, errors[-1].cause, str(errors[-1]))
    else:
        transaction.store.rejected.remove(entry.id)


def _admit(ledger: Ledger, bridge: str, asked: set[int], who: str) -> None:
    """Count readings that were set aside for their time. A replay says their stamps are right."""
    with ledger.reading() as store:
        if bridge in store.failures.held_bridges():
            return
        incidents = unmended_incidents(store.bridge(bridge))
    old = [
        o
        for o in incidents
        if o.id in asked and o.cause is Cause.TOO_OLD and o.first_ns >= YEAR_2000_NS
    ]
    if old:
        change = corrections.mend_clock(ledger, bridge, old, as_stamped=True)
        changing.start(ledger, change, who, "their messages were replayed")
    upkeep.admit_what_is_due(ledger, bridge)
    jobs.finish(ledger, bridge)
