"""Begin a recount for a caller who cannot wait, and leave the rest to the service's worker."""

import time
from collections.abc import Callable

from spanlife.ledger.ledger import Ledger
from spanlife.operations.readings.changing import Changed
from spanlife.operations.readings.jobs import Progress

_OWN = ("recount", "undo")


class _HandedOver(Exception):
    def __init__(self, begun: Changed) -> None:
        self.begun = begun


def work_for(
    ledger: Ledger, bridge: str, who: str, within_s: float, work: Callable[[Progress], Changed]
) -> tuple[Changed, bool]:
    """`work` makes a recount, or takes one back. Returns whether it has finished, too.

    It reports progress between transactions, with its job stored, so it may be left there.
    """
    deadline_s = time.monotonic() + within_s
    with ledger.reading() as store:
        earlier_id = store.audit.newest_id()

    def leave_when_late(_: float) -> None:
        if time.monotonic() < deadline_s:
            return
        with ledger.reading() as store:
            for job in store.bridge(bridge).rebuilds.all():
                entry = store.audit.entry(job.entry_id or 0)
                if entry and entry.id > earlier_id and entry.who == who and entry.action in _OWN:
                    raise _HandedOver(Changed(entry.id, bridge, job.what, [], entry.facts["notes"]))

    try:
        return work(leave_when_late), True
    except _HandedOver as left:
        return left.begun, False
