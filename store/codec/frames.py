"""Raw frames as they are spooled, and where they were placed."""

import struct
from functools import lru_cache

import numpy as np

from spanlife.core.frame import Frame
from spanlife.store.codec import bits
from spanlife.store.codec.bits import Ints
from spanlife.store.codec.seals import GIVEN_UP, SEAL_BYTES, is_sealed, seal, unseal
from spanlife.store.errors import StoreDamaged

_HEAD = struct.Struct("<qdIIB??5x")
FRAME_HEAD_BYTES = _HEAD.size
_STAMP = struct.Struct("<q")
_MOST_PLAIN = 8
"""So few readings take no more room as they are, and less time."""


def pack_frame(frame: Frame) -> bytes:
    values, stamps_ns = frame.values, frame.stamps_ns
    if values.size > _MOST_PLAIN:
        stamps = b"" if stamps_ns is None else stamps_ns.tobytes()
        period_ns = int(min(1e9 / (frame.rate_hz or 1e9), 1e18) + 0.5)
        packed = bits.pack_samples(stamps, period_ns, values.tobytes(), *values.shape)
        if 0 < len(packed) < values.nbytes + len(stamps):
            return seal(b"".join((_head(frame, True), packed, " ".join(frame.gauges).encode())))
    return seal(pack_bare_frame(frame))


def unpack_frame(blob: bytes) -> Frame | None:
    """None if it is damaged or was given up, since no reader can do more than go on without it."""
    if not is_sealed(blob):
        return None
    try:
        return unpack_bare_frame(blob[:-SEAL_BYTES])
    except StoreDamaged:
        return None


def pack_bare_frame(frame: Frame) -> bytes:
    """With plain readings and no checksum, as format 1 stored it."""
    stamps = b"" if frame.stamps_ns is None else frame.stamps_ns.tobytes()
    ids = " ".join(frame.gauges).encode()
    return b"".join((_head(frame, False), stamps, frame.values.tobytes(), ids))


def unpack_bare_frame(body: bytes) -> Frame:
    try:
        t0_ns, rate_hz, gauges, length, itemsize, stamped, is_packed = _HEAD.unpack_from(body)
        if is_packed:
            stamps_ns, values, end = bits.unpack_samples(body, _HEAD.size, stamped, gauges, length)
            values = values if itemsize == 8 else values.astype(np.float32)
        else:
            stamps_ns = np.frombuffer(body, "<i8", length, _HEAD.size) if stamped else None
            start = _HEAD.size + 8 * length * stamped
            values = np.ndarray((gauges, length), "<f8" if itemsize == 8 else "<f4", body, start)
            end = start + values.nbytes
        ids = _gauge_ids(body[end:])
    except (struct.error, TypeError, ValueError) as error:
        raise StoreDamaged(f"a raw frame is damaged: {error}") from None
    if len(ids) != gauges:
        raise StoreDamaged("a raw frame is damaged: it does not name each of its gauges")
    return Frame(ids, values, t0_ns, rate_hz, stamps_ns if stamped else None)


def unpacked_bytes(head: object) -> int:
    """The memory that a frame's readings and times take, from its first bytes. It is unchecked."""
    if not isinstance(head, bytes) or len(head) < _HEAD.size:
        return 0
    _, _, gauges, length, itemsize, stamped, _ = _HEAD.unpack_from(head)
    return int(length * (gauges * itemsize + 8 * stamped))


def pack_placing(apart: str, logger_stamps_ns: Ints | None) -> bytes | None:
    """None for the usual frame, which is placed as it was stamped and not kept apart."""
    if logger_stamps_ns is None:
        return seal(apart.encode() + b"\0") if apart else None
    stamps = logger_stamps_ns.tobytes()
    if len(logger_stamps_ns) > 1:
        packed = bits.pack_samples(stamps, 0, b"", 0, len(logger_stamps_ns))
        stamps = _STAMP.pack(len(logger_stamps_ns)) + packed.tobytes()
    return seal(apart.encode() + b"\0" + stamps)


def unpack_placing(blob: bytes | None) -> tuple[str, Ints | None] | None:
    """None if it is damaged."""
    if blob is None:
        return "", None
    if blob == GIVEN_UP:
        return None
    try:
        apart, _, stamps = unseal(blob).partition(b"\0")
        if len(stamps) <= _STAMP.size:
            return apart.decode(), np.frombuffer(stamps, "<i8").copy() if stamps else None
        (length,) = _STAMP.unpack_from(stamps)
        return apart.decode(), bits.unpack_samples(stamps, _STAMP.size, True, 0, length)[0]
    except ValueError:
        return None


def _head(frame: Frame, is_packed: bool) -> bytes:
    values, stamped = frame.values, frame.stamps_ns is not None
    return _HEAD.pack(
        frame.t0_ns, frame.rate_hz, *values.shape, values.itemsize, stamped, is_packed
    )


@lru_cache(maxsize=4096)
def _gauge_ids(packed: bytes) -> tuple[str, ...]:
    if not all(ids := tuple(packed.decode().split(" "))):
        raise ValueError("it does not name each of its gauges")
    return ids
