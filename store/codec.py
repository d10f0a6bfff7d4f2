"""The ledger's binary values, all little-endian. docs/ledger.md describes each layout."""

import struct
import zlib
from dataclasses import replace
from functools import lru_cache
from typing import TypeGuard

import numpy as np
from numba import njit
from numpy.typing import NDArray

from spanlife.core.frame import Frame
from spanlife.counting.stretches import FIRST, LAST, PERIOD, POINTS, Stretches
from spanlife.monitor.record.absolute import Cells
from spanlife.monitor.record.stitching import Overlap
from spanlife.monitor.record.summary import Spectrum, Summary
from spanlife.monitor.record.unloaded import Handover
from spanlife.monitor.stress.formula import GRID_MPA
from spanlife.monitor.stress.samples import Samples
from spanlife.store.errors import StoreDamaged

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Bytes = NDArray[np.uint8]

_CHECKSUM = struct.Struct("<I")
_STRETCHES = struct.Struct("<II")
_SUMMARY = struct.Struct("<9q3dII")
_ENDS_SOUND = 8
"""The place, among a summary's numbers, of the one that is a truth value."""
_LOADS = struct.Struct("<dqdII")
"""Leads what a summary adds if its damage depends on absolute stress."""
_OVERLAP = struct.Struct("<qIIH??")
_FRAME = struct.Struct("<qdIIB?6x")

GIVEN_UP = bytes(_CHECKSUM.size)
"""No bytes, sealed. It takes the place of a damaged value whose row must stay."""


def seal(body: bytes) -> bytes:
    return body + _CHECKSUM.pack(zlib.crc32(body))


def unseal(blob: bytes) -> bytes:
    """Raises StoreDamaged unless it is what `seal` gave."""
    _check(blob, _CHECKSUM.size)
    return blob[: -_CHECKSUM.size]


def is_sealed(blob: object) -> TypeGuard[bytes]:
    """Damage can also change a value's type."""
    # The CRC-32 of any bytes followed by their own CRC-32 is this constant.
    return isinstance(blob, bytes) and zlib.crc32(blob) == 0x2144DF1C


def pack_stretches(stretches: Stretches) -> bytes:
    """Values are rounded to the grid, on which `StressFormula.derive` has already put them."""
    integers = _layout(stretches.table, stretches.times_ns, stretches.values)
    head = _STRETCHES.pack(len(stretches), len(stretches.values))
    return _sealed(head, _to_varints(integers).tobytes())


def unpack_stretches(blob: bytes) -> Stretches:
    _check(blob)
    rows, points = _STRETCHES.unpack_from(blob)
    integers = _integers(blob, _STRETCHES.size, 4 * rows + 2 * points + 2)
    table, times_ns, values = _from_layout(integers, rows, points)
    if len(table) != rows:
        raise StoreDamaged("stored stretches disagree with their number of points")
    return Stretches(table, times_ns, values)


def pack_summary(summary: Summary) -> bytes:
    spectrum = summary.spectrum
    head = _SUMMARY.pack(
        *(summary.samples, summary.usable_ns, summary.first_ns, summary.last_ns),
        *(summary.start_ns, summary.end_ns, summary.first_epoch, summary.last_epoch),
        summary.ends_sound,
        *(summary.closed_damage, summary.closed_cycles, summary.max_range_mpa),
        *(len(summary.residue_mpa), len(spectrum.bins)),
    )
    arrays = (summary.residue_mpa.real, spectrum.counts, spectrum.cubes_mpa3, spectrum.bins)
    loads = _pack_loads(summary) if np.iscomplexobj(summary.residue_mpa) else b""
    return _sealed(head, *(array.tobytes() for array in arrays), loads)


def unpack_summary(blob: bytes) -> Summary:
    _check(blob)
    *numbers, points, bins = _SUMMARY.unpack_from(blob)
    doubles = np.frombuffer(blob, "<f8", points + bins, _SUMMARY.size)
    cubes_at = _SUMMARY.size + doubles.nbytes
    spectrum = Spectrum(
        np.frombuffer(blob, "<i2", bins, cubes_at + 4 * bins),
        doubles[points:],
        np.frombuffer(blob, "<f4", bins, cubes_at),
    )
    numbers[_ENDS_SOUND] = bool(numbers[_ENDS_SOUND])
    numbers += (doubles[:points], spectrum)
    if (loads_at := cubes_at + 6 * bins) < len(blob) - _CHECKSUM.size:
        return _with_loads(Summary(*numbers), blob, loads_at)
    return Summary(*numbers)


def _pack_loads(summary: Summary) -> bytes:
    cells = summary.spectrum.cells or Cells()
    arrays = (summary.residue_mpa.imag, cells.counts, cells.range_mpa, cells.mean_mpa, cells.keys)
    handover = summary.handover or Handover(0, 0.0)
    head = _LOADS.pack(summary.tension_mpa, *handover, summary.waiting, len(cells.keys))
    return b"".join((head, *(array.tobytes() for array in arrays)))


def _with_loads(summary: Summary, blob: bytes, offset: int) -> Summary:
    tension_mpa, hour, level_mpa, waiting, size = _LOADS.unpack_from(blob, offset)
    points = len(summary.residue_mpa)
    doubles = np.frombuffer(blob, "<f8", points + size, offset + _LOADS.size)
    singles_at = offset + _LOADS.size + doubles.nbytes
    range_mpa, mean_mpa = np.frombuffer(blob, "<f4", 2 * size, singles_at).reshape(2, size)
    keys = np.frombuffer(blob, "<i4", size, singles_at + 8 * size)
    cells = Cells(keys, doubles[points:], range_mpa, mean_mpa)
    return replace(
        summary,
        residue_mpa=summary.residue_mpa + 1j * doubles[:points],
        spectrum=replace(summary.spectrum, cells=cells),
        tension_mpa=tension_mpa,
        waiting=waiting,
        handover=Handover(hour, level_mpa) if hour else None,
    )


def pack_overlap(overlap: Overlap) -> bytes:
    samples = overlap.samples
    shape = (len(samples), len(samples.readings))
    return _sealed(
        _OVERLAP.pack(
            samples.period_ns, overlap.margin, *shape, overlap.open_start, overlap.open_end
        ),
        samples.readings.tobytes(),
        _to_varints(_steps(samples.times_ns)).tobytes(),
    )


def unpack_overlap(blob: bytes) -> Overlap:
    _check(blob)
    period_ns, margin, length, gauges, open_start, open_end = _OVERLAP.unpack_from(blob)
    readings = np.frombuffer(blob, "<f8", gauges * length, _OVERLAP.size).reshape(gauges, length)
    times_ns = _from_steps(_integers(blob, _OVERLAP.size + readings.nbytes, length + 2))
    return Overlap(Samples(times_ns, readings, period_ns), margin, open_start, open_end)


def pack_placing(apart: str, logger_stamps_ns: Ints | None) -> bytes | None:
    """None for the usual frame, which is placed as it was stamped and not kept apart."""
    if not apart and logger_stamps_ns is None:
        return None
    stamps = (
        b"" if logger_stamps_ns is None else _to_varints(_steps(logger_stamps_ns.copy())).tobytes()
    )
    return seal(apart.encode() + b"\0" + stamps)


def unpack_placing(blob: bytes | None) -> tuple[str, Ints | None] | None:
    """None if it is damaged."""
    if blob is None:
        return "", None
    if not is_sealed(blob) or blob == GIVEN_UP:
        return None
    apart, _, stamps = unseal(blob).partition(b"\0")
    steps = _from_varints(np.frombuffer(stamps, np.uint8))
    return apart.decode(), _from_steps(steps) if stamps else None


def pack_frame(frame: Frame) -> bytes:
    values, stamps_ns = frame.values, frame.stamps_ns
    head = _FRAME.pack(
        frame.t0_ns, frame.rate_hz, *values.shape, values.itemsize, stamps_ns is not None
    )
    stamps = b"" if stamps_ns is None else stamps_ns.tobytes()
    return _sealed(head, stamps, np.ascontiguousarray(values).data, " ".join(frame.gauges).encode())


def unpack_frame(blob: bytes) -> Frame | None:
    """None if it is damaged or was given up, since no reader can do more than go on without it."""
    if not is_sealed(blob) or blob == GIVEN_UP:
        return None
    return _unpack_frame(blob, len(blob) - _CHECKSUM.size)


def unpack_bare_frame(body: bytes) -> Frame:
    """A frame with no checksum, as format 1 stored it."""
    try:
        frame = _unpack_frame(body, len(body))
    except (struct.error, TypeError, ValueError) as error:
        raise StoreDamaged(f"a raw frame is damaged: {error}") from None
    if len(frame.gauges) != len(frame.values) or not all(frame.gauges):
        raise StoreDamaged("a raw frame is damaged: it does not name each of its gauges")
    return frame


def _unpack_frame(blob: bytes, end: int) -> Frame:
    t0_ns, rate_hz, gauges, length, itemsize, stamped = _FRAME.unpack_from(blob)
    stamps_ns = np.frombuffer(blob, "<i8", length, _FRAME.size) if stamped else None
    values_at = _FRAME.size + 8 * length * stamped
    values = np.ndarray((gauges, length), "<f8" if itemsize == 8 else "<f4", blob, values_at)
    ids = _gauge_ids(blob[values_at + values.nbytes : end])
    return Frame(ids, values, t0_ns, rate_hz, stamps_ns)


@lru_cache(maxsize=64)
def _gauge_ids(packed: bytes) -> tuple[str, ...]:
    return tuple(packed.decode().split(" "))


def _sealed(*parts: bytes | memoryview) -> bytes:
    return seal(b"".join(parts))


def _check(blob: bytes, least_bytes: int = 12) -> None:
    if not is_sealed(blob) or len(blob) < least_bytes:
        raise StoreDamaged(
            "a stored value fails its checksum: run `spanlife verify`, and restore a backup"
        )


def _integers(blob: bytes, offset: int, count: int) -> Ints:
    encoded = np.frombuffer(blob, np.uint8, len(blob) - _CHECKSUM.size - offset, offset)
    integers: Ints = _from_varints(encoded)
    if len(integers) != count:
        raise StoreDamaged("a stored value is not as long as it says")
    return integers


@njit(cache=True, nogil=True)
def _steps(times_ns: Ints) -> Ints:
    """The first time, the steps' common divisor, then each step in that unit."""
    steps = np.zeros(len(times_ns) + 2, np.int64)
    unit_ns = 0
    for index in range(1, len(times_ns)):
        other_ns = steps[index + 2] = times_ns[index] - times_ns[index - 1]
        while other_ns:
            unit_ns, other_ns = other_ns, unit_ns % other_ns
    if len(times_ns):
        steps[0], steps[1] = times_ns[0], unit_ns
    for index in range(3, len(steps)):
        steps[index] //= max(unit_ns, 1)
    return steps


@njit(cache=True, nogil=True)
def _from_steps(steps: Ints) -> Ints:
    times_ns, time_ns = np.empty(len(steps) - 2, np.int64), steps[0]
    for index in range(len(times_ns)):
        time_ns += steps[index + 2] * steps[1]
        times_ns[index] = time_ns
    return times_ns


@njit(cache=True, nogil=True)
def _layout(table: Ints, times_ns: Ints, values: Floats) -> Ints:
    """Period, samples, flags, points and values, each as changes; then the times."""
    rows, steps = len(table), _steps(times_ns)
    integers = np.empty(4 * rows + len(values) + len(steps), np.int64)
    for column in range(PERIOD, POINTS + 1):
        for row in range(rows):
            earlier = table[row - 1, column] if row else 0
            integers[(column - PERIOD) * rows + row] = table[row, column] - earlier
    level = 0
    for index in range(len(values)):
        integers[4 * rows + index] = np.int64(np.rint(values[index] * (1 / GRID_MPA))) - level
        level += integers[4 * rows + index]
    for index in range(len(steps)):
        integers[4 * rows + len(values) + index] = steps[index]
    return integers


@njit(cache=True, nogil=True)
def _from_layout(integers: Ints, rows: int, points: int) -> tuple[Ints, Ints, Floats]:
    """The table comes back short if its rows do not share out the points."""
    table, values = np.empty((rows, 6), np.int64), np.empty(points)
    times_ns = _from_steps(integers[4 * rows + points :])
    level = point = 0
    for index in range(points):
        level += integers[4 * rows + index]
        values[index] = level * GRID_MPA
    for row in range(rows):
        for column in range(PERIOD, POINTS + 1):
            earlier = table[row - 1, column] if row else 0
            table[row, column] = earlier + integers[(column - PERIOD) * rows + row]
        if not 0 < table[row, POINTS] <= points - point:
            return table[:row], times_ns, values
        table[row, FIRST] = times_ns[point]
        point += table[row, POINTS]
        table[row, LAST] = times_ns[point - 1]
    return table, times_ns, values


@njit(cache=True, nogil=True)
def _to_varints(integers: Ints) -> Bytes:
    """Zigzag varints, as in Protocol Buffers."""
    encoded, size = np.empty(10 * len(integers), np.uint8), 0
    for integer in integers:
        rest = np.uint64((integer << 1) ^ (integer >> 63))
        while rest >= np.uint64(0x80):
            encoded[size] = rest & np.uint64(0x7F) | np.uint64(0x80)
            rest >>= np.uint64(7)
            size += 1
        encoded[size] = rest
        size += 1
    return encoded[:size]


@njit(cache=True, nogil=True)
def _from_varints(encoded: Bytes) -> Ints:
    integers, size = np.empty(len(encoded), np.int64), 0
    zigzag, shift = np.uint64(0), np.uint64(0)
    for byte in encoded:
        zigzag |= np.uint64(byte & 0x7F) << shift
        shift += np.uint64(7)
        if byte < 0x80:
            integers[size] = np.int64(zigzag >> np.uint64(1)) ^ -np.int64(zigzag & np.uint64(1))
            zigzag, shift, size = np.uint64(0), np.uint64(0), size + 1
    return integers[:size]
