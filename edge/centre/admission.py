"""Count a device's stretches at the centre, or hold them while the two sides disagree."""

from __future__ import annotations

import zlib
from typing import TYPE_CHECKING, NamedTuple

from spanlife.alerts.kinds import AlertKind, Severity
from spanlife.alerts.model import Clear, Finding
from spanlife.core.times import SECOND_NS
from spanlife.counting.stretches import SAME_RATE, Stretches
from spanlife.edge import shared
from spanlife.edge.protocol import merge
from spanlife.edge.protocol.detail_config import (
    MOST_EPOCHS,
    Terms,
    differences,
    epoch_at_centre,
    shown_weights,
)
from spanlife.ledger.checks.recorder import Desk
from spanlife.ledger.detail import Monitored
from spanlife.ledger.writer import Posting
from spanlife.monitor.screening.flags import PROVISIONAL
from spanlife.store import alerts, audit, timers
from spanlife.store.blocks import HOUR_NS
from spanlife.store.database import Database
from spanlife.store.edge import devices
from spanlife.store.edge.devices import Holding, Lot
from spanlife.store.timers import Duty

if TYPE_CHECKING:
    from spanlife.ledger.transaction import Work

DUTY = "uplink"
_LOOK_NS = 5 * SECOND_NS
_HOURS_AT_ONCE = 12
_LISTED = 5
_ALERT_KEY = "held "


class Fate(NamedTuple):
    gauge_epoch: int | None
    """The centre's era for a lot. None if the lot is held."""
    reason: str = ""


def fate(db: Database, lot: Lot, device: Terms, detail: Monitored | None) -> Fate:
    if detail is None:
        return Fate(None, "this site file has no such detail")
    if lot.ahead:
        return Fate(None, "its times were over an hour ahead of this machine's clock")
    if found := differences(device, shared.of_detail(db, detail)):
        return Fate(None, "; ".join(found))
    weights = device.gauge_epochs[lot.gauge_epoch]
    gauge_epoch = epoch_at_centre(
        weights, lot.gauge_epoch, device, devices.gauge_epochs(db, detail.key)
    )
    never = f"it was recorded as {shown_weights(weights)}, which this site file never had"
    return Fate(gauge_epoch, never if gauge_epoch is None else "")


def held(db: Database, bridge: str, details: list[Monitored]) -> list[tuple[Holding, Fate]]:
    """Each lot with its device's newest terms, and what they mean for it."""
    if not (holdings := devices.holdings(db, bridge)):
        return []
    ours = {detail.id: detail for detail in details}
    newest = {(d.id, t.detail): t for d in devices.devices(db, bridge) for t in d.terms}
    found = []
    for holding in holdings:
        lot = holding.lot
        terms = newest.get((lot.device, lot.detail), holding.terms)
        holding = (
            holding._replace(terms=terms) if lot.gauge_epoch in terms.gauge_epochs else holding
        )
        found.append((holding, fate(db, lot, holding.terms, ours.get(lot.detail))))
    return found


def take(work: Work, lot: Lot, terms: Terms, stretches: Stretches) -> None:
    """`stretches` lie in one hour and one of the device's eras."""
    hour, live = int(stretches.first_ns[0] // HOUR_NS), work.live(lot.bridge)
    known = lot.detail in live.settings.details
    gauge_epoch = fate(
        work.db, lot, terms, live.details[live.position(lot.detail)] if known else None
    ).gauge_epoch
    # What is held of this hour is older, and must not be counted after what replaces it.
    earlier = devices.take_held(work.db, lot, hour)
    stretches = merge.merge(earlier, merge.as_uplinked(stretches, lot.gauge_epoch))
    if gauge_epoch is None:
        devices.hold(work.db, lot, hour, terms, stretches)
    else:
        _count(work, lot, stretches, gauge_epoch)
    if gauge_epoch is None or len(earlier):
        timers.schedule(work.db, Duty(DUTY, lot.bridge), work.now_ns)


def review(work: Work, duty: Duty) -> int | None:
    """Count some of what the sides have come to agree on, and tell the owner of the rest."""
    lots = held(work.db, duty.bridge, work.live(duty.bridge).details)
    for holding, (gauge_epoch, _) in lots:
        if gauge_epoch is not None:
            _release(work, holding.lot, gauge_epoch, _HOURS_AT_ONCE)
            return work.now_ns + 1
    _judge(Desk.of(work, duty.bridge), sorted({f"{h.lot.detail}: {f.reason}" for h, f in lots}))
    return work.now_ns + _LOOK_NS if lots else None


def accept(work: Work, bridge: str, detail: str, who: str, why: str) -> int:
    """Count all that is held for a detail, whatever the difference. Returns its samples."""
    book, samples = work.book(bridge, detail), 0
    before, reasons = book.total().damage, []
    for holding, (_, reason) in held(work.db, bridge, [book.detail]):
        if (lot := holding.lot).detail == detail:
            weights, known = (
                holding.terms.gauge_epochs[lot.gauge_epoch],
                devices.gauge_epochs(work.db, book.detail.key),
            )
            if (
                gauge_epoch := epoch_at_centre(weights, lot.gauge_epoch, holding.terms, known)
            ) is None:
                gauge_epoch = max(MOST_EPOCHS, max(known) + 1)
                devices.add_epoch(work.db, book.detail.key, gauge_epoch, weights)
            _release(work, lot, gauge_epoch, hours=-1)
            samples += holding.samples
            reasons.append(reason)
    if not samples:
        raise ValueError(f"nothing from an edge device is held for {bridge}/{detail}")
    facts = {"notes": reasons, "damage_before": before, "damage_after": book.total().damage}
    audit.record(work.db, work.now_ns, who, "uplink-accepted", bridge, detail, why, facts)
    return samples


def _release(work: Work, lot: Lot, gauge_epoch: int, hours: int) -> None:
    for hour in devices.held_hours(work.db, lot, hours):
        _count(work, lot, devices.take_held(work.db, lot, hour), gauge_epoch)


def _count(work: Work, lot: Lot, stretches: Stretches, gauge_epoch: int) -> None:
    book = work.book(lot.bridge, lot.detail)
    first_ns, last_ns = int(stretches.first_ns[0]), int(stretches.last_ns[-1])
    reach_ns, posting = 2 * int(stretches.period_ns.max()), Posting(book)
    stored = posting.stored(first_ns - reach_ns, last_ns + reach_ns)
    merged = merge.merge(stored, merge.as_uplinked(stretches, gauge_epoch))
    # As in `stitch`, a fringe whose time a faster rate has taken no longer tells the whole story.
    slowest_ns = SAME_RATE * int(stretches.period_ns.min())
    overlaps = book.rows.overlaps(first_ns, last_ns)
    book.rows.replace_overlaps([f for f in overlaps if f.samples.period_ns > slowest_ns], [])
    posting.put(merged, first_ns, last_ns)
    hour = first_ns // HOUR_NS
    flags = merged.flags[merged.first_ns // HOUR_NS == hour]
    devices.set_provisional(work.db, book.detail.key, hour, bool((flags & PROVISIONAL).any()))
    work.judge(book, posting.save())
    live = work.live(lot.bridge)
    work.restart_totals(live, live.position(lot.detail))


def _judge(desk: Desk, reasons: list[str]) -> None:
    """Each set of differences has its own alert, so that closing one hides no other."""
    key = f"{_ALERT_KEY}{zlib.crc32(repr(reasons).encode()):08x}"
    for alert in alerts.find(desk.work.db, desk.bridge, kind=AlertKind.DEVICE, resolved=True):
        old = alert.subject.key
        if old.startswith(_ALERT_KEY) and old != key and alert.cleared_ns is None:
            why = "The difference has changed." if reasons else "What was held is now counted."
            desk.judge(AlertKind.DEVICE, Clear(why), old)
    if reasons:
        more = f" And {len(reasons) - _LISTED} more." * (len(reasons) > _LISTED)
        finding = Finding(
            Severity.CRITICAL,
            desk.work.now_ns,
            "Data from the edge device is kept but not counted, so its overloads go unseen here. "
            f"{'. '.join(reasons[:_LISTED])}.{more}",
            "Make the two site files agree and restart the side that changed. To count the data "
            "as it is, run `spanlife accept-uplink`.",
            evidence={"differences": reasons},
        )
        desk.judge(AlertKind.DEVICE, finding, key)
