"""The centre's end of the uplink: take each message that follows on, and answer it."""

from spanlife.edge.centre import admission
from spanlife.edge.device import disk_budget
from spanlife.edge.protocol import merge
from spanlife.edge.protocol.detail_config import Terms
from spanlife.edge.protocol.messages import (
    Confirmation,
    Head,
    Uplink,
    decode_uplink,
    encode_confirmation,
)
from spanlife.ingest.payloads.errors import PayloadError
from spanlife.ledger.transaction import Work
from spanlife.store.edge import devices
from spanlife.store.edge.devices import Device, Lot


def receive(work: Work, bridge: str, payload: bytes, latest_ns: int) -> tuple[str, bytes]:
    """The device, and the answer to publish once `work` is committed.

    Raises PayloadError before it writes anything. Stretches after `latest_ns` are held.
    """
    message = decode_uplink(payload)
    head = message.head
    known = next(iter(devices.devices(work.db, bridge, head.device)), None)
    if (terms := _terms_if_next(head, known)) is not None:
        _check(message, terms)
        first_ns = known.first_ns if known else work.now_ns
        numbers = (head.run, head.sequence, first_ns, work.now_ns)
        device = Device(bridge, head.device, *numbers, head.report, terms)
        work.live(bridge)
        with work.isolated(f"the uplink of {bridge}"):
            _apply(work, device, message, latest_ns)
            known = device
        if known is not device:
            # It was undone, so the bridge's figures in memory may be ahead of the ledger.
            del work.loaded[bridge]
    held = known.sequence if known else 0
    in_step = known is not None and known.run == head.run and held >= head.sequence
    answer = Confirmation(head.device, head.run, head.sequence, held, in_step, work.now_ns // 10**6)
    return head.device, encode_confirmation(answer)


def _terms_if_next(head: Head, known: Device | None) -> list[Terms] | None:
    """None for a message that is older than the newest, or that builds on a missing one."""
    if head.terms is not None:
        return (
            head.terms if head.after <= (known.sequence if known else 0) < head.sequence else None
        )
    return known.terms if known and (known.run, known.sequence) == (head.run, head.after) else None


def _check(message: Uplink, terms: list[Terms]) -> None:
    for parcel in message.parcels:
        gauge_epochs = terms[parcel.detail].gauge_epochs if parcel.detail < len(terms) else {}
        if any(
            gauge_epoch not in gauge_epochs for gauge_epoch, _ in merge.by_epoch(parcel.stretches)
        ):
            raise PayloadError("the uplink holds stretches of a detail that it does not describe")


def _apply(work: Work, device: Device, message: Uplink, latest_ns: int) -> None:
    devices.put_device(work.db, device)
    for frame in message.frames:
        devices.keep_frame(work.db, device.bridge, frame)
    for parcel in message.parcels:
        terms = device.terms[parcel.detail]
        for gauge_epoch, stretches in merge.by_epoch(parcel.stretches):
            for ahead in (False, True):
                if len(part := stretches.where((stretches.last_ns > latest_ns) == ahead)):
                    lot = Lot(device.bridge, device.id, terms.detail, gauge_epoch, ahead)
                    admission.take(work, lot, terms, part)
    fullest = max(other.report.disk_percent for other in devices.serving(work.db, device.bridge))
    disk_budget.judge(work, device.bridge, fullest)
