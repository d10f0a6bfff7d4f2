"""How a bridge's edge devices stand, as the centre shows it."""

from collections.abc import Iterator

from spanlife.api.views.base import Time, View
from spanlife.core.status import Metric
from spanlife.core.times import SECOND_NS
from spanlife.edge.centre import admission
from spanlife.ledger.ledger import Engine
from spanlife.store.blocks import HOUR_NS
from spanlife.store.edge import devices as uplink

_GRACE_NS = 30 * SECOND_NS


class HeldData(View):
    """Kept at the centre and not counted, within these whole hours."""

    detail: str
    samples: int
    start: Time
    end: Time
    reason: str


class Device(View):
    """All but the time of contact and the held data are the device's own words."""

    id: str
    version: str
    last_contact: Time
    late: bool
    """It has missed two intervals."""
    replaced: bool
    """A newer device sends its details, as after a change of disk."""
    interval_s: float
    backlog_s: int
    """Measured time that it had yet to send at its last contact."""
    disk_free_mb: int
    clock_offset_s: float | None
    """How far its clock is ahead of the centre's."""
    held: list[HeldData]


def of_bridge(engine: Engine, bridge: str) -> list[Device]:
    """The last heard first."""
    details, now_ns = engine.details(bridge), engine.clock()
    with engine.reading() as db:
        devices, serving = uplink.devices(db, bridge), uplink.serving(db, bridge)
        held = admission.held(db, bridge, details)
    return [
        Device(
            id=device.id,
            version=(report := device.report).version,
            last_contact=device.heard_ns,
            late=now_ns - device.heard_ns > 2 * report.interval_s * SECOND_NS + _GRACE_NS,
            replaced=device not in serving,
            interval_s=report.interval_s,
            backlog_s=report.backlog_s,
            disk_free_mb=report.disk_free_mb,
            clock_offset_s=None if report.clock_offset_ms is None else report.clock_offset_ms / 1e3,
            held=[
                HeldData(
                    detail=holding.lot.detail,
                    samples=holding.samples,
                    start=holding.first_hour * HOUR_NS,
                    end=(holding.last_hour + 1) * HOUR_NS,
                    reason=fate.reason or "the sides now agree, and it is being counted",
                )
                for holding, fate in held
                if holding.lot.device == device.id
            ],
        )
        for device in devices
    ]


def metrics(engine: Engine) -> Iterator[Metric]:
    with engine.reading() as db:
        bridges = [(uplink.serving(db, b), uplink.holdings(db, b)) for b in engine.site.bridges]
    for devices, holdings in bridges:
        for device in devices:
            labels = {"bridge": device.bridge, "device": device.id}
            for name, meaning, value in _figures(device):
                yield Metric(f"device_{name}", meaning, value, labels)
            yield Metric(
                "device_info", "Its release.", 1, labels | {"version": device.report.version}
            )
        if devices:
            held, bridge = sum(holding.samples for holding in holdings), devices[0].bridge
            yield Metric("uplink_held_samples", "Kept but not counted.", held, {"bridge": bridge})


def _figures(device: uplink.Device) -> Iterator[tuple[str, str, float]]:
    report = device.report
    yield "last_contact_timestamp_seconds", "When it was last heard.", device.heard_ns / 1e9
    yield "interval_seconds", "How often it sends.", report.interval_s
    yield "backlog_seconds", "Measured time that it has yet to send.", report.backlog_s
    yield "disk_free_bytes", "Free on its disk.", report.disk_free_mb * 1e6
    if report.clock_offset_ms is not None:
        yield "clock_offset_seconds", "How far its clock is ahead.", report.clock_offset_ms / 1e3
