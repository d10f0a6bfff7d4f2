"""The fleet by detail, by bridge and on a map, most urgent first."""

import math
from collections.abc import Sequence
from typing import Annotated

from fastapi import APIRouter, Depends, Query
from fastapi.responses import JSONResponse

from spanlife.api.access import OWN_BRIDGES, CurrentCaller
from spanlife.api.context import API, AppContext, Context, Limit, Offset
from spanlife.api.downloads import Csv, Rows
from spanlife.api.views.fleet import Counts, Ranked, Row
from spanlife.api.views.outlines import Box, Outlines, outlines
from spanlife.api.views.portfolio import BridgeRow, FeatureCollection, RankedBridge, ranked_bridges
from spanlife.api.views.search import found, searched_text
from spanlife.core.text import plain
from spanlife.core.times import rfc3339
from spanlife.core.view import Time, View
from spanlife.ledger.detail import MonitoredDetail
from spanlife.ledger.life.standing import Standing
from spanlife.ledger.site import Site

router = APIRouter(tags=["Fleet"])
_WIDEST_MAP_TILES = 32


class Filter:
    def __init__(
        self,
        caller: CurrentCaller,
        bridge: str | None = None,
        detail: str | None = None,
        search: Annotated[
            str,
            Query(max_length=200, description="Words in a name, asset id, place, curve or reason."),
        ] = "",
        standing: Standing | None = None,
        stale: bool | None = None,
    ) -> None:
        if bridge is not None:
            caller.require(bridge)
        self._caller, self.bridge, self._detail = caller, bridge, detail
        self._search, self._standing, self._stale = search, standing, stale

    def covers(self, detail: MonitoredDetail) -> bool:
        return (
            self._caller.sees(detail.bridge)
            and self.bridge in (None, detail.bridge)
            and self._detail in (None, detail.id)
        )

    def scope(self, ranking: list[Ranked]) -> list[Ranked]:
        if (self._caller.bridges, self.bridge, self._detail) == (None, None, None):
            return ranking
        return [one for one in ranking if self.covers(one.assessment.detail)]

    def matching(self, ranking: list[Ranked]) -> list[Ranked]:
        if (self._search, self._standing, self._stale) == ("", None, None):
            return ranking
        return [
            one
            for one in found(self._search, ranking, lambda one: f"{one.words}\n{plain(one.reason)}")
            if self._standing in (None, one.standing)
            and self._stale in (None, one.assessment.conditions.stale)
        ]

    def bridges(self, site: Site, ranking: list[Ranked]) -> list[RankedBridge]:
        """Those with a detail that passes, each with all its details."""
        names = self._caller.among(site, self.bridge)
        wanted = {one.assessment.detail.bridge for one in self.matching(self.scope(ranking))}
        if self._standing in (None, Standing.UNKNOWN) and not (self._stale or self._detail):
            bare = [name for name in names if not site.bridge(name).details]
            wanted.update(
                found(self._search, bare, lambda one: searched_text((one, site.bridge_name(one))))
            )
        return ranked_bridges((name for name in names if name in wanted), ranking)


Filtered = Annotated[Filter, Depends()]


class Fleet(View):
    now: Time
    counts: Counts
    count: int
    """Of the details that pass every filter, before paging."""
    details: list[Row]


@router.get(f"{API}/fleet", openapi_extra=OWN_BRIDGES)
def fleet(app: AppContext, chosen: Filtered, offset: Offset = 0, limit: Limit = 50) -> Fleet:
    """Details, most urgent first. A forecast is renewed when its data moves by 1 % or pauses."""
    if chosen.bridge is not None:
        app.ledger.site.bridge(chosen.bridge)
    scope = chosen.scope(app.fleet.ranking())
    counts, matching = app.fleet.counts(scope), chosen.matching(scope)
    rows = [
        Row.showing(app.ledger.site, one.assessment) for one in matching[offset : offset + limit]
    ]
    return Fleet(now=app.ledger.clock(), counts=counts, count=len(matching), details=rows)


@router.get(f"{API}/fleet.csv", response_class=Csv, openapi_extra=OWN_BRIDGES)
def fleet_table(app: AppContext, chosen: Filtered) -> Csv:
    """The same as a table, with every forecast worked out afresh."""
    ranked = _assessed_now(app, chosen)
    rows = [Row.showing(app.ledger.site, one.assessment) for one in chosen.matching(ranked)]
    return Csv("fleet", _cells(rows))


def _assessed_now(app: Context, chosen: Filter) -> list[Ranked]:
    site = app.ledger.site
    if chosen.bridge is not None:
        site.bridge(chosen.bridge)
    details = (detail for bridge in site.bridges for detail in app.ledger.details(bridge))
    return app.fleet.assessed_now(filter(chosen.covers, details))


def _cells(rows: Sequence[Row]) -> Rows:
    named = ["bridge", "bridge_name", "detail", "location", "consequence", "curve", "standing"]
    named += ["reason", "open_alerts", "samples", "coverage", "max_range_mpa"]
    parts = ["prior", "closed", "open", "gaps", "total"]
    ahead = ["yearly_damage", "design_life_years", "design_life", "next_inspection"]
    notes = ["failure", "life_is_upper_bound", "doubts", "inferred", "asset_id", "next_step"]
    yield [*named, *(f"{part}_damage" for part in parts), "last_sample", *ahead, *notes]
    for row in rows:
        cells = [getattr(row, name) for name in named]
        cells += [*(getattr(row.damage, part) for part in parts), rfc3339(row.last_sample)]
        if head := row.forecast:
            cells += [head.yearly_damage and head.yearly_damage.value, head.design_life.years]
            cells += [head.design_life.text, rfc3339(head.next_inspection)]
        else:
            cells += [None] * len(ahead)
        doubts = " ".join(doubt.in_words for doubt in row.doubts)
        yield [
            *cells,
            row.failure,
            head and head.upper_bound,
            doubts,
            row.inferred,
            row.asset_id,
            row.next_step,
        ]


class Portfolio(View):
    count: int
    """Of the bridges with a detail that passes every filter, before paging."""
    bridges: list[BridgeRow]


@router.get(f"{API}/fleet/bridges", openapi_extra=OWN_BRIDGES)
def fleet_by_bridge(
    app: AppContext, chosen: Filtered, offset: Offset = 0, limit: Limit = 50
) -> Portfolio:
    """Bridges, most urgent first, each with its worst detail and what to do next."""
    site = app.ledger.site
    ranked = chosen.bridges(site, app.fleet.ranking())
    return Portfolio(
        count=len(ranked), bridges=[BridgeRow.of(site, one) for one in ranked[offset:][:limit]]
    )


class GeoJson(JSONResponse):
    media_type = "application/geo+json"


@router.get(f"{API}/fleet.geojson", response_class=GeoJson, openapi_extra=OWN_BRIDGES)
def fleet_points(
    app: AppContext,
    chosen: Filtered,
    fresh: Annotated[
        bool, Query(description="False takes the forecasts that `/fleet` has.")
    ] = True,
) -> FeatureCollection:
    """A point for each bridge that has coordinates, with its standing."""
    ranking = _assessed_now(app, chosen) if fresh else app.fleet.ranking()
    return FeatureCollection.of(app.ledger.site, chosen.bridges(app.ledger.site, ranking))


_Degrees = Annotated[float, Query(ge=-1e4, le=1e4)]


@router.get(f"{API}/map/outlines", openapi_extra=OWN_BRIDGES)
def map_outlines(
    west: _Degrees = -180,
    south: _Degrees = -90,
    east: _Degrees = 180,
    north: _Degrees = 90,
    zoom: Annotated[int, Query(ge=0, le=24, description="As a web map's.")] = 0,
) -> Outlines:
    """The coasts, lakes, borders and rivers that the dashboard's map draws."""
    widest_zoom = math.floor(
        math.log2(_WIDEST_MAP_TILES * 360 / max(east - west, north - south, 1e-6))
    )
    return outlines(Box(west, south, east, north), max(min(zoom, widest_zoom), 0))
