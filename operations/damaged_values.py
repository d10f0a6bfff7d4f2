"""Say what can be done about a stored value that fails its checksum, and do it."""

from collections.abc import Sequence

from spanlife.ledger import site_changes
from spanlife.ledger.checks import losses
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.transaction import Transaction
from spanlife.store.audit import SELF
from spanlife.store.integrity.damage import DamagedValue
from spanlife.store.integrity.registry import HELD, SETTINGS, SPOOL, Remedy

_GAP = "is given up as a gap. Import the logger's file to fill it"
_ADVICE = {
    Remedy.BACKUP: "it needs a backup",
    Remedy.DERIVE: "`verify --mend` mends it, if the site file lists the detail",
    Remedy.FORGET: "`verify --mend` has it made again",
}


def with_advice(value: DamagedValue) -> str:
    return f"{value}: {_ADVICE.get(value.sealed.remedy, '`verify --mend` gives it up')}"


def remaining(ledger: Ledger, damaged: Sequence[DamagedValue]) -> list[DamagedValue]:
    with ledger.reading() as store:
        return list(filter(store.integrity.is_still_damaged, damaged))


def mend(ledger: Ledger, damaged: Sequence[DamagedValue]) -> list[str]:
    """Mend the values that need neither a recount nor a backup. Returns a line for each."""
    done = []
    with ledger.writing() as transaction:
        store = transaction.store
        for value in damaged:
            if store.integrity.is_still_damaged(value) and (outcome := _mend(transaction, value)):
                done.append(f"{value.place}: {value.name} {outcome}")
        for bridge in {value.bridge for value in damaged if value.bridge}:
            store.bridge(bridge).details.raise_revision()
    return done


def _mend(transaction: Transaction, value: DamagedValue) -> str | None:
    site, now_ns, sealed = transaction.site, transaction.now_ns, value.sealed
    store, integrity = transaction.store.bridge(value.bridge or ""), transaction.store.integrity
    if sealed is SETTINGS:
        table = site.bridges.get(store.bridge)
        if table is None or value.detail is None or value.detail not in table.details:
            return None
        site_changes.describe_again(store, site, value.detail)
        return "is stored again, from the site file"
    if sealed.remedy in (Remedy.BACKUP, Remedy.DERIVE):
        return None
    if sealed is SPOOL and value.key[0] in store.spool.backlog():
        losses.give_up_frames(store, site, now_ns, value.key)
        return _GAP
    remains = integrity.remains(value)
    integrity.give_up(value)
    if sealed.remedy is Remedy.FORGET:
        return "is dropped, and will be made again"
    if sealed is HELD:
        losses.note_lost_messages(store, site, now_ns, value.times_ns)
        return _GAP
    facts = {"description": f"{value.name} is given up", "row": value.row, "remains": remains}
    transaction.store.audit.add(
        now_ns, SELF, "value-given-up", value.bridge, value.detail, "verify --mend", facts
    )
    return "is given up"
