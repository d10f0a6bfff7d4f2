"""A bridge's edge devices."""

from fastapi import APIRouter

from spanlife.api.context import BRIDGE, AppContext
from spanlife.api.views.devices import Device, of_bridge
from spanlife.core.view import View

router = APIRouter(tags=["Fleet"])


class Devices(View):
    devices: list[Device]


@router.get(f"{BRIDGE}/devices")
def devices(app: AppContext, bridge: str) -> Devices:
    """The edge devices that send for this bridge, the last heard first."""
    return Devices(devices=of_bridge(app.ledger, bridge))
