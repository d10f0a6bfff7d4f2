"""The alert on a crack that an inspection found.

It needs neither the bridge's readings nor a forecast, so that no failure of those can hide it.
"""

from collections.abc import Mapping

from spanlife.alerts.kinds import AlertKind
from spanlife.alerts.model import Clear
from spanlife.alerts.rules import thresholds
from spanlife.alerts.rules.thresholds import Crack
from spanlife.ledger.checks.check import Check, TimerHandler
from spanlife.ledger.checks.context import BridgeContext
from spanlife.ledger.checks.estimate import CRACK_TIMER
from spanlife.ledger.checks.recorder import Claim, StoredDetailRecorder
from spanlife.ledger.record import DetailRecord
from spanlife.ledger.site import Site
from spanlife.store.errors import StoreDamaged
from spanlife.store.stores import BridgeStore
from spanlife.store.timers import Timer

_KIND = AlertKind.CRACK


class CrackCheck(Check):
    claims = (Claim(_KIND, ()),)

    def start(self, bridge: BridgeContext) -> None:
        """An earlier release recorded cracks and raised nothing."""
        for detail in details_concerned(bridge.store):
            bridge.store.timers.due_by(Timer(CRACK_TIMER, detail), bridge.now_ns)

    def timers(self) -> Mapping[str, TimerHandler]:
        return {CRACK_TIMER: self._look}

    def _look(self, bridge: BridgeContext, timer: Timer) -> None:
        if (position := bridge.state.positions.get(timer.name)) is not None:
            record = DetailRecord(bridge.store, bridge.state.details[position])
            self.judge(record, bridge.site, bridge.now_ns)

    def judge(self, record: DetailRecord, site: Site, now_ns: int) -> None:
        alerts = StoredDetailRecorder(self.claims, record, site, now_ns)
        cracks, is_whole = _in_force(record)
        in_force = {crack.inspection for crack in cracks}
        latest = alerts.latest(_KIND)
        told = set(latest.finding.evidence.get("inspections", ())) if latest else set()
        if latest and latest.cleared_ns is None:
            is_repaired = latest.finding.time_ns <= record.detail.repair_ns
            if is_whole and (is_repaired or not cracks):
                why = "the detail was repaired" if is_repaired else "the inspection was withdrawn"
                alerts.withdraw(latest, why)
            elif not latest.is_open and in_force - told:
                # Whoever closed the alert knew nothing of this inspection.
                alerts.judge(_KIND, Clear("Another inspection has found a crack."))
        if not cracks:
            return
        finding = thresholds.crack(cracks)
        latest = alerts.latest(_KIND)
        if latest and latest.is_open and is_whole and not _is_deeper(cracks, latest.finding.value):
            alerts.update(latest, finding)
        else:
            alerts.judge(_KIND, finding, recounted=in_force <= told)


def details_concerned(store: BridgeStore) -> list[str]:
    """Those with a crack on record in any life, or with an open alert on one."""
    alerted = {one.subject.detail for one in store.alerts.all_open() if one.kind is _KIND}
    return [
        name
        for name, row in store.details.all().items()
        if name in alerted
        or any(
            one.crack_depth_mm is not None
            for one in store.detail(row.key).inspections.since(0, skip_damaged=True)
        )
    ]


def _is_deeper(cracks: list[Crack], told_mm: float | None) -> bool:
    return told_mm is not None and max(crack.depth_mm for crack in cracks) > told_mm


def _in_force(record: DetailRecord) -> tuple[list[Crack], bool]:
    """Oldest first, and whether every inspection could be read."""
    try:
        recorded, is_whole = record.inspections(), True
    except StoreDamaged:
        recorded, is_whole = record.inspections(skip_damaged=True), False
    return [
        Crack(one.id, one.at_ns, one.method, one.crack_depth_mm)
        for one in recorded
        if one.crack_depth_mm is not None
    ], is_whole
