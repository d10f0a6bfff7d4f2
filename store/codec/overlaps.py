"""The raw readings that are kept beside a gap."""

import struct

import numpy as np

from spanlife.monitor.record.overlaps import Overlap
from spanlife.monitor.stress.samples import Samples
from spanlife.store.codec import bits, format_1
from spanlife.store.codec.seals import seal, unseal

_HEAD = struct.Struct("<qIIH?B")
_OPEN_END, _PACKED = 1, 2


def pack_overlap(overlap: Overlap) -> bytes:
    period_ns, readings = overlap.samples.period_ns, overlap.samples.readings
    gauges, length = readings.shape
    marks = _PACKED | _OPEN_END * bool(overlap.open_end)
    head = _HEAD.pack(period_ns, overlap.margin, length, gauges, overlap.open_start, marks)
    times = overlap.samples.times_ns.tobytes()
    packed = bits.pack_samples(times, int(period_ns), readings.tobytes(), gauges, length)
    return seal(head + packed.data)


def unpack_overlap(blob: bytes) -> Overlap:
    body = unseal(blob, _HEAD.size)
    period_ns, margin, length, gauges, open_start, marks = _HEAD.unpack_from(body)
    if marks & _PACKED:
        times_ns, readings, _ = bits.unpack_samples(body, _HEAD.size, True, gauges, length)
    else:
        times_ns = format_1.times(body[_HEAD.size + 8 * gauges * length :], length)
        readings = np.ndarray((gauges, length), "<f8", body, _HEAD.size).copy()
    samples = Samples(times_ns, readings, period_ns)
    return Overlap(samples, margin, open_start, bool(marks & _OPEN_END))
