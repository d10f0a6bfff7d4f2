"""How a bridge's edge devices stand, as the centre shows it."""

from collections.abc import Iterator

from spanlife.core.status import Metric
from spanlife.core.times import HOUR_NS, SECOND_NS
from spanlife.core.view import Time, View
from spanlife.edge.centre import admission
from spanlife.ledger.ledger import Ledger
from spanlife.store.edge import devices as stored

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


def of_bridge(ledger: Ledger, bridge: str) -> list[Device]:
    """The last heard first."""
    details, now_ns = ledger.details(bridge), ledger.clock()
    with ledger.reading() as store:
        own = store.bridge(bridge)
        devices, serving = own.devices.all(), own.devices.serving()
        quarantined = admission.quarantined(own, details)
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
                    detail=kept.key.detail,
                    samples=kept.samples,
                    start=kept.first_hour * HOUR_NS,
                    end=(kept.last_hour + 1) * HOUR_NS,
                    reason=verdict.reason or "the sides now agree, and it is being counted",
                )
                for kept, verdict in quarantined
                if kept.key.device == device.id
            ],
        )
        for device in devices
    ]


def metrics(ledger: Ledger) -> Iterator[Metric]:
    with ledger.reading() as store:
        own = map(store.bridge, ledger.site.bridges)
        bridges = [(one.bridge, one.devices.serving(), one.quarantine.all()) for one in own]
    for bridge, devices, quarantined in bridges:
        for device in devices:
            labels = {"bridge": bridge, "device": device.id}
            for name, meaning, value in _figures(device):
                yield Metric(f"device_{name}", meaning, value, labels)
            yield Metric(
                "device_info", "Its release.", 1, labels | {"version": device.report.version}
            )
        if devices:
            held = sum(kept.samples for kept in quarantined)
            yield Metric("uplink_held_samples", "Kept but not counted.", held, {"bridge": bridge})


def _figures(device: stored.Device) -> Iterator[tuple[str, str, float]]:
    report = device.report
    yield "last_contact_timestamp_seconds", "When it was last heard.", device.heard_ns / 1e9
    yield "interval_seconds", "How often it sends.", report.interval_s
    yield "backlog_seconds", "Measured time that it has yet to send.", report.backlog_s
    yield "disk_free_bytes", "Free on its disk.", report.disk_free_mb * 1e6
    if report.clock_offset_ms is not None:
        yield "clock_offset_seconds", "How far its clock is ahead.", report.clock_offset_ms / 1e3
