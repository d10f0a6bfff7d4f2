"""The bridges of the site file, and their gauges."""

from pathlib import PureWindowsPath
from typing import Annotated

from fastapi import APIRouter, Query

from spanlife.api.access import OWN_BRIDGES, CurrentCaller
from spanlife.api.context import API, BRIDGE, AppContext, Between
from spanlife.api.views import gauges as view_gauges
from spanlife.api.views.first_frame import FirstFrame, first_frame
from spanlife.api.views.period import WHOLE_RECORD
from spanlife.core.times import SECOND_NS
from spanlife.core.view import View
from spanlife.ledger.site import Site

router = APIRouter(tags=["Fleet"])
_LIVE_TRACE_NS = 60 * SECOND_NS


class Bridge(View):
    id: str
    name: str
    topic: str
    gauges: list[str]
    details: list[str]
    weighs: bool
    """Whether it weighs its traffic."""
    asset_id: str
    latitude: float | None
    longitude: float | None
    year_built: int | None
    drawing: str | None
    """Its file's name."""


class Bridges(View):
    broker_url: str
    bridges: list[Bridge]


def _bridge(site: Site, bridge: str) -> Bridge:
    settings = site.bridge(bridge)
    return Bridge(
        id=bridge,
        name=site.bridge_name(bridge),
        topic=settings.topic_filter(bridge),
        gauges=list(settings.gauges),
        details=list(settings.details),
        weighs=settings.weighing is not None,
        asset_id=settings.asset_id,
        latitude=settings.latitude,
        longitude=settings.longitude,
        year_built=settings.year_built,
        drawing=settings.drawing and PureWindowsPath(settings.drawing).name,
    )


@router.get(f"{API}/bridges", openapi_extra=OWN_BRIDGES)
def bridges(app: AppContext, caller: CurrentCaller) -> Bridges:
    """The bridges of the site file, and where their strain is expected."""
    site = app.ledger.site
    seen = [_bridge(site, bridge) for bridge in site.bridges if caller.sees(bridge)]
    return Bridges(broker_url=app.status.broker_url, bridges=seen)


@router.get(BRIDGE)
def one_bridge(app: AppContext, bridge: str) -> Bridge:
    """A bridge's name, topic, gauges and details."""
    return _bridge(app.ledger.site, bridge)


@router.get(f"{BRIDGE}/first-frame")
def frame_to_try(app: AppContext, bridge: str) -> FirstFrame:
    """A message that would be counted here, and what has come instead."""
    return first_frame(app.ledger, bridge)


class Gauges(View):
    gauges: list[view_gauges.Gauge]


@router.get(f"{BRIDGE}/gauges")
def gauges(app: AppContext, bridge: str) -> Gauges:
    """Each gauge's health and latest reading."""
    return Gauges(gauges=view_gauges.gauges(app.ledger, bridge, app.fleet.gauge_faults(bridge)))


@router.get(f"{BRIDGE}/trace")
def trace(
    app: AppContext,
    bridge: str,
    period: Between,
    gauge: Annotated[list[str] | None, Query(description="Up to eight.")] = None,
) -> view_gauges.Trace:
    """Raw readings of up to ten minutes, while they are kept. By default the newest minute."""
    if period == WHOLE_RECORD:
        period = view_gauges.newest_period(app.ledger, bridge, _LIVE_TRACE_NS)
    return view_gauges.trace(app.ledger, bridge, period, gauge or ())
