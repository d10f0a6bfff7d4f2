"""A bridge's edge devices."""

from fastapi import APIRouter

from spanlife.api.context import BRIDGE, Here
from spanlife.api.views import devices as uplink_status
from spanlife.api.views.base import View

router = APIRouter(tags=["Fleet"])


class Devices(View):
    devices: list[uplink_status.Device]


@router.get(f"{BRIDGE}/devices")
def devices(here: Here, bridge: str) -> Devices:
    """The edge devices that send for this bridge, the last heard first."""
    return Devices(devices=uplink_status.of_bridge(here.engine, bridge))
