"""A bridge's edge devices."""

from fastapi import APIRouter

from spanlife.api.context import BRIDGE, AppContext
from spanlife.api.views import devices as uplink_status
from spanlife.core.view import View

router = APIRouter(tags=["Fleet"])


class Devices(View):
    devices: list[uplink_status.Device]


@router.get(f"{BRIDGE}/devices")
def devices(app: AppContext, bridge: str) -> Devices:
    """The edge devices that send for this bridge, the last heard first."""
    return Devices(devices=uplink_status.of_bridge(app.ledger, bridge))
