"""Record and withdraw inspections. Both go into the audit log, and work on a held bridge."""

import hashlib
from datetime import UTC, timedelta

from spanlife.core.errors import UnknownError
from spanlife.core.times import (
    DAY_NS,
    HOUR_NS,
    MINUTE_NS,
    SECOND_NS,
    as_datetime,
    date,
    rfc3339,
    when,
)
from spanlife.damage.inspection import Inspection
from spanlife.ingest.settings import zone_named
from spanlife.ledger.checks import estimate
from spanlife.ledger.checks.cracks import CrackCheck
from spanlife.ledger.transaction import Transaction
from spanlife.operations.pictures import Picture
from spanlife.store.inspections import RecordedInspection

RECORD = "inspection"
WITHDRAW = "inspection-withdrawn"
PHOTO = "inspection-photo"
_CLOCKS_DIFFER_NS = 5 * MINUTE_NS
_EARLIEST_ZONE_NS = 14 * HOUR_NS


def add(
    transaction: Transaction,
    bridge: str,
    detail: str,
    *,
    method: str,
    who: str,
    at_ns: int | None = None,
    crack_depth_mm: float | None = None,
    note: str = "",
) -> RecordedInspection:
    """Record an inspection. With no `crack_depth_mm`, it found nothing."""
    record, now_ns = transaction.stored_record(bridge, detail), transaction.now_ns
    at_ns = now_ns if at_ns is None else _not_ahead(transaction, bridge, at_ns)
    Inspection(at_ns, method, crack_depth_mm)  # It refuses an unknown method or an unreal depth.
    if (repair_ns := record.detail.repair_ns) and at_ns <= repair_ns:
        raise ValueError(
            f"the detail was repaired at {rfc3339(repair_ns)}, and only a later "
            "inspection bears on its present life. On the same day, give the time too"
        )
    if crack_depth_mm is None and at_ns <= record.policy.life_start_ns:
        raise ValueError(
            f"the detail is monitored since {rfc3339(record.policy.life_start_ns)}, and of earlier "
            "inspections only one that found a crack bears on it"
        )
    for earlier in record.store.inspections.since(repair_ns):
        # Two misses weigh more than one, so a repeated request would overstate the reliability.
        same = (earlier.method, earlier.crack_depth_mm) == (method, crack_depth_mm)
        if same and abs(earlier.at_ns - at_ns) < DAY_NS:
            raise ValueError(
                f"this inspection is already recorded, as number {earlier.id} on "
                f"{date(earlier.at_ns)}"
            )
    facts = {"at_ns": at_ns, "method": method, "crack_depth_mm": crack_depth_mm}
    entry_id = record.bridge_store.audit.add(now_ns, who, RECORD, detail, note, facts)
    inspection = RecordedInspection(entry_id, at_ns, method, crack_depth_mm, who, note)
    record.store.inspections.add(inspection)
    CrackCheck().judge(record, transaction.site, now_ns)
    estimate.reassess(record.bridge_store, detail, now_ns, at_ns)
    return inspection


def _not_ahead(transaction: Transaction, bridge: str, at_ns: int) -> int:
    """A date with no time is midnight UTC, and today may have begun before that at the bridge."""
    site, now_ns, leeway_ns = transaction.site, transaction.now_ns, _CLOCKS_DIFFER_NS
    if at_ns % DAY_NS == 0:
        zones = {site.owner.zone, zone_named(site.bridge(bridge).timezone)} - {UTC}
        offsets = (zone.utcoffset(as_datetime(now_ns)) or timedelta() for zone in zones)
        ahead_ns = (round(offset.total_seconds()) * SECOND_NS for offset in offsets)
        leeway_ns += max(0, max(ahead_ns, default=_EARLIEST_ZONE_NS))
    if not 0 <= at_ns <= now_ns + leeway_ns:
        raise ValueError(
            f"an inspection is recorded once it is done, and {when(at_ns)} lies in the future"
        )
    return min(at_ns, now_ns)


def add_photo(
    transaction: Transaction, bridge: str, detail: str, number: int, photo: Picture, who: str
) -> None:
    """Keep a photo with an inspection. It is evidence, so none is ever replaced."""
    record = transaction.stored_record(bridge, detail)
    done = {one.id: one for one in record.store.inspections.since(0, skip_damaged=True)}
    if number not in done:
        raise UnknownError(f"{bridge}/{detail} has no inspection number {number} in force")
    if done[number].has_photo:
        raise ValueError(f"inspection {number} has a photo already, which is kept as it is")
    record.store.photos.add(number, photo.content)
    facts = {"inspection": number, "sha256": hashlib.sha256(photo.content).hexdigest()}
    record.bridge_store.audit.add(transaction.now_ns, who, PHOTO, detail, "", facts)


def withdraw(
    transaction: Transaction, bridge: str, detail: str, number: int, *, who: str, why: str
) -> None:
    """Undo an inspection that was recorded by mistake. Its entry stays in the audit log."""
    if not why.strip():
        raise ValueError("say why the inspection is withdrawn")
    record, now_ns = transaction.stored_record(bridge, detail), transaction.now_ns
    if (at_ns := record.store.inspections.remove(number)) is None:
        raise UnknownError(f"{bridge}/{detail} has no inspection number {number} in force")
    record.bridge_store.audit.add(now_ns, who, WITHDRAW, detail, why, {"undoes": number})
    CrackCheck().judge(record, transaction.site, now_ns)
    estimate.reassess(record.bridge_store, detail, now_ns, at_ns)
