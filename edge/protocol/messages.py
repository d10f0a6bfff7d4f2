"""The two messages between an edge device and the centre. See docs/reference/edge.md.

Fields travel by position: add them at the end, with defaults. Anything else is a new version.
"""

import zlib
from collections.abc import Sequence
from typing import Annotated, NamedTuple, TypeVar

import msgspec
from msgspec import Meta, Struct

from spanlife.core.frame import Frame
from spanlife.core.times import HOUR_NS
from spanlife.edge.protocol import packing
from spanlife.edge.protocol.detail_config import DetailConfig, Id
from spanlife.edge.protocol.packing import FIRST_HOUR, LAST_HOUR, Label, Parcel
from spanlife.edge.protocol.settings import LONGEST_INTERVAL_S
from spanlife.ingest.payloads.binary import decode_binary, encode_binary
from spanlife.ingest.payloads.errors import PayloadError
from spanlife.loads.weighing.passage import Weighed

UPLINK_MAGIC, CONFIRM_MAGIC = b"\x89SPU", b"\x89SPC"
VERSION = 1
MOST_BYTES = 64 * 2**20
"""Of a message, both as it is sent and unpacked."""
MOST_PARCELS = 1000
MOST_DOUBTS = 4000
_OWN_BLOCK_BYTES = 256

Whole = Annotated[int, Meta(ge=0, le=2**53)]
_Time = Annotated[int, Meta(ge=0, le=2**62)]
_Text = Annotated[str, Meta(max_length=1000)]
T = TypeVar("T")


class SentDoubt(NamedTuple):
    detail: Id
    kind: Id
    seen: _Text
    advice: _Text
    start_ns: _Time
    end_ns: _Time | None
    renewed_ns: _Time
    size: Annotated[float, Meta(ge=0, le=1e300)]


class Report(Struct, frozen=True, array_like=True):
    """What a device says about itself."""

    version: Annotated[str, Meta(pattern=r"^[\w.+!-]{0,100}\Z")]
    interval_s: Annotated[float, Meta(gt=0, le=LONGEST_INTERVAL_S)]
    backlog_s: Whole
    """Measured time that waits to be sent, in whole minutes."""
    disk_free_mb: Whole
    disk_percent: Whole
    """How much of the disk budget is taken by what cannot be dropped."""
    clock_offset_ms: Annotated[int, Meta(ge=-(2**53), le=2**53)] | None
    """How far its clock is ahead of the centre's."""
    doubts: Annotated[list[SentDoubt], Meta(max_length=MOST_DOUBTS)] | None = None
    """Those that need raw readings. None if they are as last sent, or if it looks for none."""


class Head(Struct, frozen=True, array_like=True):
    device: Id
    """Belongs to the device's ledger, so a new disk is a new device."""
    run: Whole
    """Drawn at each start, so that nothing from an earlier one is taken for an answer."""
    sequence: Whole
    after: Whole
    """The message builds on all those up to this one."""
    report: Report
    configs: list[DetailConfig] | None = None
    """Given by the first message of a chain, and good for the rest."""


class Uplink(NamedTuple):
    head: Head
    parcels: Sequence[Parcel] = ()
    frames: Sequence[Frame] = ()
    """Raw readings of alerts' passages. They are shown, and never counted."""
    weighed: Sequence[Weighed] = ()


class Confirmation(Struct, frozen=True, array_like=True):
    device: Id
    run: Whole
    sequence: Whole
    """Of the message that this answers."""
    held: Whole
    """The newest message that the centre has committed."""
    in_step: bool
    """If not, the device must start a new chain from what both know to be committed."""
    centre_ms: Whole


class _Body(Struct, array_like=True, omit_defaults=True):
    head: Head
    labels: Annotated[list[Label], Meta(max_length=MOST_PARCELS)]
    frames: Annotated[list[bytes], Meta(max_length=MOST_PARCELS)]
    weighed: list[Weighed] = []


def encode_uplink(uplink: Uplink) -> bytes:
    labels, pieces = packing.pack(uplink.parcels)
    frames = [encode_binary(frame) for frame in uplink.frames]
    body = msgspec.msgpack.encode(_Body(uplink.head, labels, frames, list(uplink.weighed)))
    deflate, parts = zlib.compressobj(), [UPLINK_MAGIC, bytes([VERSION])]
    for piece in (len(body).to_bytes(4, "little") + body, *pieces):
        parts.append(deflate.compress(piece))
        if pieces and len(piece) >= _OWN_BLOCK_BYTES:
            parts.append(deflate.flush(zlib.Z_BLOCK))
    return b"".join((*parts, deflate.flush()))


def decode_uplink(payload: bytes) -> Uplink:
    """Raises only PayloadError."""
    plain = _inflated(_opened(payload, UPLINK_MAGIC))
    end = 4 + int.from_bytes(plain[:4], "little")
    body = _decoded(plain[4:end], _Body)
    if body.head.after >= body.head.sequence:
        raise PayloadError("the uplink builds on a message that is not before it")
    frames = [_checked(frame) for binary in body.frames for frame in decode_binary(binary)]
    return Uplink(body.head, packing.unpack(body.labels, plain[end:]), frames, body.weighed)


def encode_confirmation(confirmation: Confirmation) -> bytes:
    return CONFIRM_MAGIC + bytes([VERSION]) + msgspec.msgpack.encode(confirmation)


def decode_confirmation(payload: bytes) -> Confirmation:
    """Raises only PayloadError."""
    return _decoded(_opened(payload, CONFIRM_MAGIC), Confirmation)


def _opened(payload: bytes, magic: bytes) -> bytes:
    if len(payload) > MOST_BYTES:
        raise PayloadError(f"the uplink has more than {MOST_BYTES:,} bytes", "too-large")
    if len(payload) <= len(magic) or not payload.startswith(magic):
        raise PayloadError("this topic is for Spanlife's uplink, and the message is not part of it")
    if (version := payload[len(magic)]) != VERSION:
        raise PayloadError(
            f"the uplink has version {version}, which this release cannot read: upgrade Spanlife",
            "unknown-format",
        )
    return payload[len(magic) + 1 :]


def _inflated(deflated: bytes) -> bytes:
    inflate = zlib.decompressobj()
    try:
        plain = inflate.decompress(deflated, MOST_BYTES + 1)
    except zlib.error as error:
        raise PayloadError(f"the uplink is damaged: {error}") from None
    if len(plain) > MOST_BYTES:
        raise PayloadError(f"the uplink unpacks to more than {MOST_BYTES:,} bytes", "too-large")
    if not inflate.eof or inflate.unused_data:
        raise PayloadError("the uplink is cut short, or has bytes after its end")
    return plain


def _decoded(packed: bytes, shape: type[T]) -> T:
    try:
        return msgspec.msgpack.decode(packed, type=shape)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise PayloadError(f"the uplink cannot be read: {error}") from None


def _checked(frame: Frame) -> Frame:
    try:
        msgspec.convert(frame.gauges, tuple[Id, ...])
    except msgspec.ValidationError:
        raise PayloadError("a passage in the uplink names a gauge that is no id") from None
    if frame.rate_hz is None or not FIRST_HOUR <= frame.t0_ns // HOUR_NS <= LAST_HOUR:
        raise PayloadError("a passage in the uplink has no rate, or an impossible time")
    return frame
