"""Keep an edge device within its disk budget. Nothing unconfirmed is ever dropped."""

import logging
import shutil
from typing import NamedTuple

from spanlife.core.times import HOUR_NS, when
from spanlife.ledger.checks import estimate
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.transaction import BridgeTransaction, Transaction
from spanlife.ledger.writer import drop_hours
from spanlife.store.audit import SELF
from spanlife.store.edge.send_queue import FRAMES

log = logging.getLogger(__name__)

SPOOL_SHARE = 0.25
"""Of the budget, the most that raw frames take."""
_LEAST_SPOOL_SHARE = 0.02
_FULL, _ROOMY = 0.9, 0.8
"""Dropping starts at the first share of the budget, and goes down to the second."""
_RESERVE_BYTES = 200 * 10**6
"""Left free on the disk, for the write-ahead log and for the system."""
_UNITS_AT_ONCE = 500


class Room(NamedTuple):
    free_mb: int
    percent: int
    """Of the budget, what is taken and cannot be dropped. 0 while over half is unused."""


def keep_within(ledger: Ledger, disk_mb: float | None) -> Room:
    free_bytes, file_bytes = shutil.disk_usage(ledger.folder).free, ledger.file.size_bytes()
    budget = max(min((disk_mb or 1e12) * 1e6, file_bytes + free_bytes - _RESERVE_BYTES), 1e6)
    with ledger.reading() as store:
        used = store.disk_usage.used_bytes()
    if used > _FULL * budget:
        with ledger.writing() as transaction:
            _make_room(transaction, budget)
    needed = 0
    if used > budget / 2:
        with ledger.reading() as store:
            usage = store.disk_usage
            needed = max(usage.used_bytes() - usage.spool_bytes() - usage.droppable_bytes(), 0)
    return Room(free_bytes // 10**6, round(100 * needed / budget))


def _make_room(transaction: Transaction, budget: float) -> None:
    usage, bridges = transaction.store.disk_usage, transaction.working_bridges()

    def excess_bytes() -> float:
        return usage.used_bytes() - _ROOMY * budget

    for bridge in bridges:
        bridge.flush()
    keep_bytes = max(usage.spool_bytes() - excess_bytes(), _LEAST_SPOOL_SHARE * budget)
    transaction.store.spool.trim(int(keep_bytes))
    details = {detail.key: detail for bridge in bridges for detail in bridge.state.details}
    left_bytes, hours = excess_bytes(), dict[int, list[int]]()
    for unit in usage.droppable(_UNITS_AT_ONCE, details):
        if left_bytes <= 0:
            break
        usage.forget(unit)
        left_bytes -= unit.size_bytes
        if unit.detail != FRAMES:
            hours.setdefault(unit.detail, []).append(unit.position)
    for key, dropped in hours.items():
        _drop(transaction.bridge(details[key].bridge), details[key].id, dropped)


def _drop(bridge: BridgeTransaction, detail: str, hours: list[int]) -> None:
    record = bridge.record(detail)
    before = record.total().damage
    drop_hours(record, hours)
    bridge.restart_totals(record)
    estimate.reassess(bridge.store, detail, bridge.now_ns)
    why = (
        f"the disk budget is reached, so confirmed hours before {when((max(hours) + 1) * HOUR_NS)} "
        "now count at the centre alone"
    )
    facts = {"hours": len(hours), "damage_before": before, "damage_after": record.total().damage}
    bridge.store.audit.add(bridge.now_ns, SELF, "edge-dropped", detail, why, facts)
    log.warning("%s: %s", record.detail.name, why)
