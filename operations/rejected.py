"""Try set-aside messages again, once the site file has what they lacked."""

from spanlife.core.message import Received
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.transaction import Transaction
from spanlife.operations.routing import Routes
from spanlife.operations.step import step
from spanlife.store.errors import StoreDamaged
from spanlife.store.rejected import Rejected

_PER_COMMIT = 500


def replay(transaction: Transaction, routes: Routes, entry: Rejected) -> bool:
    """Returns whether all of the message is now used. If so, it leaves the list."""
    try:
        payload = transaction.store.rejected.payload(entry.id)
    except StoreDamaged:
        return False  # It must not stop the others. `verify` names it.
    bridges = routes.bridges_of(entry.topic)
    if payload is None or len(payload) < entry.size or not bridges:
        return False
    # By the time it arrived: a frame stamped ahead stays wrong when that time comes.
    message = Received(entry.topic, payload, entry.received_ns)
    outcomes = [step(transaction.bridge(bridge), [message]) for bridge in bridges]
    if any(outcome.unusable for outcome in outcomes):
        return False
    transaction.store.rejected.remove(entry.id)
    return True


def replay_all(ledger: Ledger) -> int:
    """Oldest first. Returns how many are now wholly used."""
    routes, used = Routes(ledger.site), 0
    with ledger.reading() as store:
        entries = store.rejected.listing()[::-1]
    for start in range(0, len(entries), _PER_COMMIT):
        with ledger.writing(importing=True) as transaction:
            used += sum(
                replay(transaction, routes, e) for e in entries[start : start + _PER_COMMIT]
            )
            for bridge in transaction.opened.values():
                bridge.flush()
    return used
