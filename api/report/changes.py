"""The corrections that a report lists for a detail: its own, and those of its gauges' readings."""

from collections.abc import Sequence
from typing import NamedTuple

from spanlife.ledger.record import DetailRecord
from spanlife.monitor.readings.corrections import ReadingCorrection, Replacement
from spanlife.store.audit import Entry
from spanlife.store.stores import Store

OfReadings = tuple[Entry, ReadingCorrection]


class Listed(NamedTuple):
    entry: Entry
    what: str
    in_force: bool
    damage_before: float | None = None
    damage_after: float | None = None


def of_readings(store: Store, bridge: str) -> list[OfReadings]:
    """The bridge's corrections of readings that are in force, each with its audit entry."""
    in_force = store.bridge(bridge).reading_corrections.in_force()
    return [
        (entry, correction)
        for number, correction in in_force.by_id.items()
        if not in_force.is_withdrawn(number) and (entry := store.audit.entry(number))
    ]


def of_detail(record: DetailRecord, of_bridge: Sequence[OfReadings]) -> list[Listed]:
    """Oldest first."""
    detail, found = record.detail, []
    for entry in record.bridge_store.audit.of_detail(detail.id):
        if "damage_after" in (facts := entry.facts):
            what = facts.get("description", entry.action)
            kind = "total" if "total_after" in facts else "damage"
            damages = facts[f"{kind}_before"], facts[f"{kind}_after"]
            found.append(Listed(entry, what, entry.id in detail.corrections, *damages))
    for entry, correction in of_bridge:
        if isinstance(correction, Replacement):
            if any(set(span.gauges) & set(detail.gauges) for span in correction.spans):
                found.append(Listed(entry, correction.describe(), True))
        elif entry.facts.get("finished") and (own := entry.facts["details"].get(detail.id)):
            found.append(Listed(entry, correction.describe(), True, own["before"], own["after"]))
    return sorted(found, key=lambda one: one.entry.id)
