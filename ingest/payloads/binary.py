"""The binary frame: a header, gauge ids, optional stamps and readings, all little-endian."""

import struct

import numpy as np

from spanlife.core.frame import Frame
from spanlife.ingest.payloads.errors import PayloadError, check_gauge_count
from spanlife.ingest.payloads.frames import (
    check_distinct,
    checked_rate_hz,
    regular_frame,
    stamped_frame,
)

MAGIC = b"\x89SPL"
_VERSION = 1
_FLOAT64, _STAMPED = 1, 2
# Magic, version, flags, gauges, samples per gauge, bytes of ids, t0 in ns, rate in Hz (0: none).
_HEADER = struct.Struct("<4sBBHIIqd")


def encode_binary(frame: Frame) -> bytes:
    """The frame with its readings as they are, float32 or float64."""
    check_gauge_count(len(frame.gauges))
    if not all(gauge and gauge.isprintable() for gauge in frame.gauges):
        raise ValueError("a gauge id in a binary frame must be printable text")
    ids = "\n".join(frame.gauges).encode()
    ids += bytes(-len(ids) % 8)
    wide = frame.values.dtype != np.float32
    flags = _FLOAT64 * wide | _STAMPED * (frame.stamps_ns is not None)
    shape = frame.values.shape
    header = _HEADER.pack(MAGIC, _VERSION, flags, *shape, len(ids), frame.t0_ns, frame.rate_hz or 0)
    stamps = b"" if frame.stamps_ns is None else frame.stamps_ns.astype("<i8").tobytes()
    values = frame.values.astype("<f8" if wide else "<f4", copy=False)
    return b"".join((header, ids, stamps, values.tobytes()))


def decode_binary(payload: bytes) -> list[Frame]:
    """The arrays are read-only views of the payload."""
    if len(payload) < _HEADER.size or not payload.startswith(MAGIC):
        raise PayloadError("the message does not start with the header of a binary frame")
    _, version, flags, count, length, id_bytes, t0_ns, rate = _HEADER.unpack_from(payload)
    if version != _VERSION or flags & ~(_FLOAT64 | _STAMPED):
        raise PayloadError(
            f"the binary frame has version {version} and flags {flags}, which this release "
            "cannot read: upgrade Spanlife",
            "unknown-format",
        )
    width = 8 if flags & _FLOAT64 else 4
    stamps_at = _HEADER.size + id_bytes
    values_at = stamps_at + (8 * length if flags & _STAMPED else 0)
    size = values_at + width * count * length
    if len(payload) != size:
        raise PayloadError(f"the binary frame has {len(payload)} bytes, but its header says {size}")
    if id_bytes % 8:
        raise PayloadError("the binary frame's gauge ids are not padded to a multiple of 8 bytes")
    if not count or not length:
        return []
    gauges = _gauge_ids(payload[_HEADER.size : stamps_at], count)
    values = np.ndarray((count, length), "<f8" if width == 8 else "<f4", payload, values_at)
    rate_hz = checked_rate_hz(rate or None)
    if flags & _STAMPED:
        stamps_ns = np.frombuffer(payload, "<i8", length, stamps_at)
        return [stamped_frame(gauges, values, stamps_ns, rate_hz)]
    return [regular_frame(gauges, values, t0_ns, rate_hz)]


def _gauge_ids(padded: bytes, count: int) -> tuple[str, ...]:
    try:
        gauges = tuple(padded.rstrip(b"\0").decode().split("\n", count))
    except UnicodeDecodeError:
        raise PayloadError("the binary frame's gauge ids are not UTF-8") from None
    if len(gauges) != count:
        raise PayloadError(f"the binary frame does not name the {count} gauges of its header")
    if len(set(gauges)) != count:
        check_distinct(gauges)
    return gauges
