"""Keep an edge device within its disk budget. Nothing unconfirmed is ever dropped."""

import logging
import shutil
from typing import NamedTuple

from spanlife.alerts.kinds import AlertKind, Severity
from spanlife.alerts.model import Clear, Finding, Verdict
from spanlife.core.times import when
from spanlife.ledger import writer
from spanlife.ledger.checks.recorder import Desk
from spanlife.ledger.ledger import Engine
from spanlife.ledger.transaction import SELF, Work
from spanlife.store import audit, database, spool
from spanlife.store.blocks import HOUR_NS
from spanlife.store.edge import disk_usage
from spanlife.store.edge.send_queue import FRAMES

log = logging.getLogger(__name__)

SPOOL_SHARE = 0.25
"""Of the budget, the most that raw frames take."""
_LEAST_SPOOL_SHARE = 0.02
_FULL, _ROOMY = 0.9, 0.8
"""Dropping starts at the first share of the budget, and goes down to the second."""
_CLEAR_PERCENT, _WARNING_PERCENT, _CRITICAL_PERCENT = 60, 70, 90
_RESERVE_BYTES = 200 * 10**6
"""Left free on the disk, for the write-ahead log and for the system."""
_UNITS_AT_ONCE = 500


class Room(NamedTuple):
    free_mb: int
    percent: int
    """Of the budget, what is taken and cannot be dropped. 0 while over half is unused."""


def keep_within(engine: Engine, disk_mb: float | None) -> Room:
    free_bytes = shutil.disk_usage(engine.folder).free
    file_bytes = (engine.folder / database.FILE_NAME).stat().st_size
    budget = max(min((disk_mb or 1e12) * 1e6, file_bytes + free_bytes - _RESERVE_BYTES), 1e6)
    with engine.reading() as db:
        used = disk_usage.used_bytes(db)
    if used > _FULL * budget:
        with engine.writing() as work:
            _make_room(work, budget)
    needed = 0
    if used > budget / 2:
        with engine.reading() as db:
            spare = disk_usage.spool_bytes(db) + disk_usage.droppable_bytes(db)
            needed = max(disk_usage.used_bytes(db) - spare, 0)
    return Room(free_bytes // 10**6, round(100 * needed / budget))


def judge(work: Work, bridge: str, percent: int) -> None:
    """On the device, and at the centre from the device's report."""
    verdict: Verdict = Clear("The disk has room again.") if percent < _CLEAR_PERCENT else None
    if percent >= _WARNING_PERCENT:
        verdict = Finding(
            Severity.CRITICAL if percent >= _CRITICAL_PERCENT else Severity.WARNING,
            work.now_ns,
            f"Data that the edge device cannot drop takes {percent} % of its disk budget. It "
            "keeps all that the centre has not confirmed, and stops counting if the disk fills.",
            "Restore the link to the centre, or free the disk and raise disk_mb in [uplink].",
            percent,
            _WARNING_PERCENT,
            "%",
        )
    Desk.of(work, bridge).judge(AlertKind.DEVICE, verdict, "disk")


def _make_room(work: Work, budget: float) -> None:
    def excess_bytes() -> float:
        return disk_usage.used_bytes(work.db) - _ROOMY * budget

    for bridge in work.site.bridges:
        if (live := work.live(bridge)).backlog:
            work.count_backlog(live)
    keep_bytes = max(disk_usage.spool_bytes(work.db) - excess_bytes(), _LEAST_SPOOL_SHARE * budget)
    spool.trim(work.db, int(keep_bytes))
    details = {d.key: d for bridge in work.site.bridges for d in work.live(bridge).details}
    left_bytes, hours = excess_bytes(), dict[int, list[int]]()
    for unit in disk_usage.droppable(work.db, _UNITS_AT_ONCE, details):
        if left_bytes <= 0:
            break
        disk_usage.forget(work.db, unit)
        left_bytes -= unit.size_bytes
        if unit.detail != FRAMES:
            hours.setdefault(unit.detail, []).append(unit.position)
    for key, dropped in hours.items():
        _drop(work, details[key].bridge, details[key].id, dropped)


def _drop(work: Work, bridge: str, detail: str, hours: list[int]) -> None:
    book, live = work.book(bridge, detail), work.live(bridge)
    before = book.total().damage
    writer.drop_hours(book, hours)
    work.restart_totals(live, live.position(detail))
    why = (
        f"the disk budget is reached, so confirmed hours before {when((max(hours) + 1) * HOUR_NS)} "
        "now count at the centre alone"
    )
    facts = {"hours": len(hours), "damage_before": before, "damage_after": book.total().damage}
    audit.record(work.db, work.now_ns, SELF, "edge-dropped", bridge, detail, why, facts)
    log.warning("%s/%s: %s", bridge, detail, why)
