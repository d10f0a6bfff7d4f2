"""HBK catman's binary format: a header for each channel, then all of each channel in turn."""

import struct
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanlife.ingest.files.binary.channels import (
    Channel,
    Channels,
    even_clock,
    from_serial_days,
    holds_times,
    is_step,
    read_from,
)
from spanlife.ingest.files.binary.header import Header
from spanlife.ingest.files.columns import fold
from spanlife.ingest.files.notes import note_names, note_once

_FIRST_VERSION, _WITH_SENSORS = 5010, 5012
SIGNATURES = tuple(struct.pack("<h", version) for version in range(5000, 5013))
_SETTINGS_BYTES, _EXPORT_FORMAT_AT = 148, 140
_KINDS: dict[int, np.dtype[Any]] = {0: np.dtype("<f8"), 1: np.dtype("<f4"), 2: np.dtype("<u2")}
_OVERFLOW = -1e6
_TRAILER_BYTES = 4096
"""catman ends a file with a few settings."""


@dataclass(frozen=True)
class _Entry:
    name: str
    unit: str
    length: int
    kind: np.dtype[Any]
    start_days: float
    step_s: float

    @property
    def packed(self) -> bool:
        """Whether its values are steps between a least and a greatest, which precede them."""
        return self.kind == _KINDS[2]


def open_catman(path: Path) -> Channels:
    notes: list[str] = []
    with path.open("rb") as stream:
        header = Header(stream, "catman")
        offset, entries = _entries(header, notes)
    found = []
    for entry in entries:
        offset += 16 * entry.packed
        held = min(entry.length, (header.file_bytes - offset) // entry.kind.itemsize)
        if held > 0:
            found.append((entry, _channel(path, entry, offset, held, notes)))
        offset += entry.length * entry.kind.itemsize
    spare_bytes = header.file_bytes - offset
    if not 0 <= spare_bytes <= _TRAILER_BYTES and any(e.kind.kind == "V" for e in entries):
        raise ValueError("the catman file's text channels are not understood. Save it without.")
    whole = {entry for entry, channel in found if channel.length == entry.length}
    short = (repr(entry.name) for entry in entries if entry not in whole)
    note_names(notes, "The file is shorter than its header claims. Cut short or lost", short)
    if spare_bytes > _TRAILER_BYTES:
        notes.append(f"{spare_bytes:,} bytes follow the last channel, and were not read.")
    return Channels(_timed(found), notes)


def _entries(header: Header, notes: list[str]) -> tuple[int, list[_Entry]]:
    """Where the samples start, and the channels that have any."""
    version, offset = header.numbers("hI")
    if version < _FIRST_VERSION:
        raise ValueError(f"catman's old format {version} is not read. Save the file again.")
    for _ in range(1 + 32):  # A comment, and reserved texts.
        header.counted()
    count, _ = header.numbers("Hi")
    header.take(4 * count)
    if (reduction := header.number("i")) > 1:
        notes.append(f"The header gives a reduction factor of {reduction}: peaks may be lost.")
    entries = [_entry(header, version) for _ in range(count)]
    if header.stream.tell() > offset:
        raise header.damaged
    note_names(notes, "Channels with no samples", (repr(e.name) for e in entries if not e.length))
    return offset, [entry for entry in entries if entry.length]


def _entry(header: Header, version: int) -> _Entry:
    _, length = header.numbers("hI")
    name, unit, _ = header.text(), header.text(), header.text()
    form, width_bytes, _ = header.numbers("hHd")
    settings = header.counted("I")
    header.take(8 * header.numbers("BBB")[2] + 2)  # The sensor's scale, which catman has applied.
    header.counted()
    if version >= _WITH_SENSORS:
        header.counted("I")
    if len(settings) < 16 or not width_bytes:
        raise header.damaged
    start_days, step_ms = struct.unpack_from("<dd", settings)
    precision = settings[_EXPORT_FORMAT_AT] if len(settings) >= _SETTINGS_BYTES else 0
    kind: np.dtype[Any] | None = np.dtype(f"V{width_bytes}") if form else _KINDS.get(precision)
    if kind is None:
        raise header.damaged
    return _Entry(name, unit, length, kind, start_days, step_ms / 1000)


def _channel(path: Path, entry: _Entry, offset: int, length: int, notes: list[str]) -> Channel:
    def cells(first: int, end: int) -> NDArray[np.float64]:
        with np.errstate(invalid="ignore"):
            values = read_from(path, entry.kind, offset, first, end).astype(np.float64)
        if entry.packed:
            least, greatest = np.fromfile(path, "<f8", 2, offset=offset - 16)
            with np.errstate(all="ignore"):
                values = least + values * ((greatest - least) / 32767)
            if least == _OVERFLOW:
                note_once(notes, f"An overflow has left {entry.name!r} with very coarse steps.")
        if (overflows := values == _OVERFLOW).any():
            note_once(notes, f"{entry.name!r} has overflows (-1000000), taken as missing values.")
            values[overflows] = np.nan
        return values

    channel = Channel(entry.name, entry.unit, length, cells, numeric=entry.kind.kind != "V")
    if not holds_times(channel):
        return channel
    channel = replace(channel, is_time=True, zero=from_serial_days(entry.start_days))
    # catman sums its times from a step in single precision, which makes 20 Hz 19.999999.
    first_s, last_s = float(cells(0, 1)[0]), float(cells(length - 1, length)[0])
    span_s = (length - 1) * entry.step_s
    if fold(entry.unit) == "s" and abs(last_s - first_s - span_s) < 2e-7 * span_s:
        return replace(channel, cells=even_clock(entry.step_s, first_s=first_s).cells)
    return channel


def _timed(found: list[tuple[_Entry, Channel]]) -> list[Channel]:
    """A stored time comes before the header's step, since it alone shows the pauses."""
    times = [(at, entry, channel) for at, (entry, channel) in enumerate(found) if channel.is_time]
    channels = []
    for at, (entry, channel) in enumerate(found):
        stepped = is_step(entry.step_s)
        fitting = [
            (other.start_days != entry.start_days, place > at, abs(at - place), place)
            for place, other, _ in times
            if other.length == entry.length and (other.step_s == entry.step_s or not stepped)
        ]
        clock = found[min(fitting)[-1]][1] if fitting else None
        if stepped and not clock:
            clock = even_clock(entry.step_s, from_serial_days(entry.start_days))
        channels.append(channel if channel.is_time else replace(channel, clock=clock))
    return channels
