"""The fleet by bridge. A bridge stands as its worst detail does."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from datetime import tzinfo
from typing import Literal, NamedTuple, Self

from spanlife.api.views.fleet import Ranked, Row
from spanlife.core.view import Time, TwoNumbers, View
from spanlife.ledger.life.standing import Standing
from spanlife.ledger.site import Site

_MOST_NAMED = 3


class RankedBridge(NamedTuple):
    id: str
    details: list[Ranked]
    """The most urgent first."""

    @property
    def standing(self) -> Standing:
        return self.details[0].standing if self.details else Standing.UNKNOWN

    def next_step(self, zone: tzinfo) -> str:
        """That of its worst detail, and the inspections that its others are due for."""
        if not self.details:
            return "Add its details to the register."
        worst, *others = (one.assessment for one in self.details)
        due = [one.detail.id for one in others if one.is_overdue]
        named = ", ".join(due[:_MOST_NAMED]) + f" and {len(due) - _MOST_NAMED} more" * (
            len(due) > _MOST_NAMED
        )
        return worst.next_step(zone) + f" Also due for inspection now: {named}." * bool(due)


def ranked_bridges(bridges: Iterable[str], ranking: Sequence[Ranked]) -> list[RankedBridge]:
    """The most urgent first."""
    own: dict[str, list[Ranked]] = defaultdict(list)
    for one in ranking:
        own[one.assessment.detail.bridge].append(one)
    order = list(Standing).index
    listed = (RankedBridge(bridge, own[bridge]) for bridge in bridges)
    return sorted(
        listed, key=lambda one: one.details[0].urgency if one.details else (order(one.standing), 2)
    )


class BridgeFacts(View):
    bridge: str
    name: str
    asset_id: str
    year_built: int | None
    standing: Standing
    reason: str
    next_step: str
    details: int

    @staticmethod
    def _facts(site: Site, bridge: RankedBridge) -> dict[str, object]:
        table, worst = site.bridge(bridge.id), next(iter(bridge.details), None)
        return {
            "bridge": bridge.id,
            "name": site.bridge_name(bridge.id),
            "asset_id": table.asset_id,
            "year_built": table.year_built,
            "standing": bridge.standing,
            "reason": worst.reason if worst else "It has no details",
            "next_step": bridge.next_step(site.owner.zone),
            "details": len(bridge.details),
        }


class BridgeRow(BridgeFacts):
    latitude: float | None
    longitude: float | None
    standings: dict[Standing, int]
    """How many of its details have each."""
    worst: Row | None
    next_inspection: Time | None
    """The earliest of its details'."""

    @classmethod
    def of(cls, site: Site, bridge: RankedBridge) -> Self:
        table, counts = site.bridge(bridge.id), Counter(one.standing for one in bridge.details)
        dues_ns = (one.assessment.inspection_ns for one in bridge.details)
        own = {
            "latitude": table.latitude,
            "longitude": table.longitude,
            "standings": {standing: counts[standing] for standing in Standing},
            "worst": Row.showing(site, bridge.details[0].assessment) if bridge.details else None,
            "next_inspection": min(filter(None, dues_ns), default=None),
        }
        return cls.model_validate(cls._facts(site, bridge) | own)


class BridgeProperties(BridgeFacts):
    """Flat, as a GIS wants them."""

    worst_detail: str | None
    design_life: str | None
    """Of the worst detail, in words. Null while it is being worked out."""
    doubts: str
    """Of the worst detail."""

    @classmethod
    def of(cls, site: Site, bridge: RankedBridge) -> Self:
        worst = bridge.details[0].assessment if bridge.details else None
        own = {
            "worst_detail": worst and worst.detail.id,
            "design_life": worst
            and worst.forecast
            and worst.life_text(worst.forecast.design_years),
            "doubts": worst.doubts_text() if worst else "",
        }
        return cls.model_validate(cls._facts(site, bridge) | own)


class Point(View):
    type: Literal["Point"] = "Point"
    coordinates: TwoNumbers
    """Longitude, then latitude."""


class Feature(View):
    type: Literal["Feature"] = "Feature"
    id: str
    geometry: Point
    properties: BridgeProperties


class FeatureCollection(View):
    type: Literal["FeatureCollection"] = "FeatureCollection"
    features: list[Feature]
    """The most urgent first."""
    unplaced: list[str]
    """The bridges that have no coordinates, and so are not among them."""

    @classmethod
    def of(cls, site: Site, bridges: Iterable[RankedBridge]) -> Self:
        found = cls(features=[], unplaced=[])
        for one in bridges:
            table = site.bridge(one.id)
            if table.latitude is None or table.longitude is None:
                found.unplaced.append(one.id)
            else:
                point, properties = (
                    Point(coordinates=[table.longitude, table.latitude]),
                    BridgeProperties.of(site, one),
                )
                found.features.append(Feature(id=one.id, geometry=point, properties=properties))
        return found
