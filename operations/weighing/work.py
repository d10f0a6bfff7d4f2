"""Work through what a bridge has waiting to be weighed and inferred.

Weighing reads a snapshot. Only storing its result and following it in the inferred details take
the ledger's turn, and those in short transactions.
"""

import math
import time
from collections.abc import Sequence
from itertools import takewhile

from spanlife.core.times import MINUTE_NS
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.pace import TURN_S
from spanlife.ledger.transaction import note_failure
from spanlife.store.errors import StoreUnavailable
from spanlife.store.weighing.queue import Cause, Mark

_MOST_MINUTES, _MOST_READINGS = 30, 2_000_000
_LIVE_MINUTES = 3


def catch_up(ledger: Ledger, bridge: str, within_s: float = math.inf) -> bool:
    """Weigh the newest live minutes, then the past for `within_s`. Returns whether any is left."""
    if not ledger.site.bridge(bridge).weighing:
        return False
    until_s = time.monotonic() + within_s
    with ledger.reading() as store:
        newest = store.bridge(bridge).weighing_queue.marks(_LIVE_MINUTES, newest=True)
    if live := _consecutive([mark for mark in reversed(newest) if mark.cause is Cause.LIVE])[::-1]:
        _weigh(ledger, bridge, live)
    while True:
        while _infer(ledger, bridge, live_only=time.monotonic() > until_s):
            pass
        older = _next_marks(ledger, bridge, live[0].minute if live else math.inf)
        if not older or time.monotonic() > until_s:
            return bool(older) or _next_cause(ledger, bridge) is not None
        if not _weigh(ledger, bridge, _consecutive(older)):
            return True


def catch_up_or_note(ledger: Ledger, bridge: str, within_s: float) -> bool:
    """`catch_up` for the service. A failure shows on the inferred details, and is not raised."""
    details = [name for name, one in ledger.site.bridge(bridge).details.items() if one.is_inferred]
    parts = {f"weighing for {bridge}/{name}": name for name in details}
    try:
        is_left = catch_up(ledger, bridge, within_s)
    except StoreUnavailable:
        raise
    except Exception as error:
        with ledger.writing() as transaction:
            for part, detail in parts.items() or [(f"weighing on {bridge}", None)]:
                note_failure(
                    transaction.store.bridge(bridge), part, detail, transaction.now_ns, error
                )
        return False
    with ledger.reading() as store:
        failed = [
            one.part
            for one in store.bridge(bridge).failures.all()
            if one.part.startswith("weighing ")
        ]
    if failed:
        with ledger.writing() as transaction:
            for part in failed:
                transaction.store.bridge(bridge).failures.clear(part)
    return is_left


def _next_marks(ledger: Ledger, bridge: str, live_from_minute: float) -> list[Mark]:
    """Live minutes that were passed over go before an import, however long that is."""
    with ledger.reading() as store:
        queue, limit = store.bridge(bridge).weighing_queue, _minutes_at_once(ledger, bridge)
        for most in (Cause.LIVE, Cause.CORRECTION):
            marks = queue.marks(limit, most=most)
            if older := [one for one in marks if one.cause or one.minute < live_from_minute]:
                break
    return older


def _consecutive(marks: Sequence[Mark]) -> list[Mark]:
    in_a_row = takewhile(
        lambda one: abs(one[1].minute - marks[0].minute) == one[0], enumerate(marks)
    )
    return [mark for _, mark in in_a_row]


def _minutes_at_once(ledger: Ledger, bridge: str) -> int:
    table = ledger.site.bridge(bridge)
    gauges = table.weighing.gauges if table.weighing else ()
    per_minute = 60 * sum(table.gauges[name].rate_hz or 200.0 for name in gauges)
    return int(min(max(_MOST_READINGS / (per_minute or 1), 3), _MOST_MINUTES))


def _weigh(ledger: Ledger, bridge: str, marks: Sequence[Mark]) -> bool:
    """Returns False if it must wait for more readings."""
    from spanlife.ledger.weighing.keeping import keep
    from spanlife.ledger.weighing.window import weigh_minutes

    table, cause = ledger.site.bridge(bridge), max(mark.cause for mark in marks)
    with ledger.reading() as snapshot:
        revision = (store := snapshot.bridge(bridge)).passages.revision()
        weighed, is_final = weigh_minutes(store, table, marks, ledger.clock())
    if ledger.clock() - weighed.end_ns > 10 * MINUTE_NS:
        cause = max(cause, Cause.PAST)
    with ledger.writing(importing=cause is not Cause.LIVE) as transaction:
        is_current = transaction.site.bridge(bridge).weighing == table.weighing
        if is_current and transaction.store.bridge(bridge).passages.revision() == revision:
            keep(opened := transaction.bridge(bridge), weighed, cause)
            opened.store.weighing_queue.unmark(marks if is_final else marks[:-1])
    return is_final and is_current


def _next_cause(ledger: Ledger, bridge: str) -> Cause | None:
    with ledger.reading() as store:
        waiting = store.bridge(bridge).weighing_queue.next_to_infer()
    return waiting.cause if waiting else None


def _infer(ledger: Ledger, bridge: str, *, live_only: bool) -> bool:
    if (cause := _next_cause(ledger, bridge)) is None or (live_only and cause is not Cause.LIVE):
        return False
    from spanlife.ledger.weighing.keeping import infer

    with ledger.writing(importing=cause is not Cause.LIVE) as transaction:
        until_s = time.monotonic() + (TURN_S if ledger.is_shared else 2.0)
        infer(transaction.bridge(bridge), lambda: time.monotonic() < until_s)
    return True
