"""Gantner Instruments' UDBF: a header, a row of asterisks, then records of one size."""

from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spanlife.core.times import DAY_NS
from spanlife.ingest.files.binary.channels import (
    LOCAL_STAMP,
    Cells,
    Channel,
    Channels,
    even_clock,
    from_serial_days,
    is_step,
    read_from,
)
from spanlife.ingest.files.binary.header import Header
from spanlife.ingest.files.notes import note_names
from spanlife.ingest.files.source import BLOCK_VALUES, require_possible_times
from spanlife.ingest.files.stamps import SERIAL_DAY_OF_1970

_NUMBERS = {2: "i1", 3: "u1", 4: "i2", 5: "u2", 6: "i4", 7: "u4", 8: "f4", 12: "f8"}
_NUMBERS |= {13: "i8", 14: "u8"}
_FLAGS = {1: "V1", 9: "V1", 10: "V2", 11: "V4", 15: "V8"}
_INPUTS = (0, 2)
"""Variables of other directions are listed, but take no room in a record."""
_NAMES_ITS_TIME_TYPE, _OLDER_TIME_TYPE = 107, 7
_CHECKSUM_BYTES = 4


class _Variable(NamedTuple):
    name: str
    unit: str
    kind: str
    decimals: int


def is_udbf(start: bytes) -> bool:
    """By the maker's mark, which follows the byte order, the version and its own length."""
    return start[5:].lower().startswith(b"universaldatabinfile")


def open_udbf(path: Path) -> Channels:
    notes: list[str] = []
    with path.open("rb") as stream:
        header = Header(stream, "UDBF", "<" if stream.read(1) == b"\0" else ">")
        version, _, summed = header.number("H"), header.counted(), header.number("B")
        header.counted()
        day_factor = header.number("d")
        time_type = header.number("H") if version >= _NAMES_ITS_TIME_TYPE else _OLDER_TIME_TYPE
        tick_s, start, rate_hz, count = header.numbers("dddH")
        variables = [found for _ in range(count) if (found := _variable(header, notes))]
        if header.take(8 + -(stream.tell() + 8) % 16).strip(b"*") or not variables:
            raise header.damaged
        offset = stream.tell()
    fields = [(str(at), header.order + variable.kind) for at, variable in enumerate(variables)]
    if stamped := time_type and tick_s > 0:
        if time_type not in _NUMBERS:
            raise header.damaged
        fields.insert(0, ("time", header.order + _NUMBERS[time_type]))
    record = np.dtype(fields)
    data_bytes = header.file_bytes - offset - _CHECKSUM_BYTES * bool(summed)
    length, spare = divmod(max(data_bytes, 0), record.itemsize)
    if not length:
        raise ValueError("the UDBF file holds no samples.")
    if spare:
        notes.append("The last record is cut short and was left out.")
    elif summed and not _sum_is_right(header, path):
        notes.append("The file's checksum is wrong: it may be damaged or cut short.")

    records = lru_cache(1)(partial(read_from, path, record, offset))

    def cells(field: str, first: int, end: int) -> NDArray[Any]:
        return records(first, end)[field]

    clock = None
    if stamped:
        clock = _clock(partial(cells, "time"), length, tick_s, start * day_factor)
    elif rate_hz > 0 and is_step(1 / rate_hz):
        clock = even_clock(1 / rate_hz, from_serial_days(start * day_factor))
    whole = (f"{v.name!r} ({v.decimals})" for v in variables if v.decimals and v.kind[0] in "iu")
    note_names(notes, "Whole numbers, read as stored although the header gives decimals", whole)
    width = len(fields)
    channels = [
        Channel(
            name, unit, length, partial(cells, str(at)), clock, numeric=kind[0] != "V", width=width
        )
        for at, (name, unit, kind, _) in enumerate(variables)
    ]
    return Channels(channels, notes)


def _variable(header: Header, notes: list[str]) -> _Variable | None:
    name = header.text()
    direction, code, _, decimals = header.numbers("HHHH")
    unit, _ = header.text(), header.counted()
    if direction not in _INPUTS or not code:
        notes.append(f"{name!r} is listed in the header, but has no samples.")
        return None
    if not (kind := _NUMBERS.get(code) or _FLAGS.get(code)):
        raise ValueError(f"{name!r} has the UDBF type {code}, which is not known.")
    return _Variable(name, unit, kind, decimals)


def _sum_is_right(header: Header, path: Path) -> bool:
    end, step = header.file_bytes - _CHECKSUM_BYTES, 8 * BLOCK_VALUES
    total = sum(
        int(np.fromfile(path, np.uint8, min(step, end - at), offset=at).sum(dtype=np.uint64))
        for at in range(0, end, step)
    )
    return total % 2**32 == int(np.fromfile(path, header.order + "u4", 1, offset=end)[0])


def _clock(ticks: Cells, length: int, tick_s: float, start_days: float) -> Channel:
    """Stamps to the microsecond, or elapsed seconds if the logger had no date."""

    def elapsed_s(first: int, end: int) -> NDArray[np.float64]:
        with np.errstate(all="ignore"):
            return ticks(first, end).astype(np.float64) * tick_s

    def stamps_ns(first: int, end: int) -> NDArray[np.int64]:
        stamps_us = np.rint(elapsed_s(first, end) * 1e6) + np.rint(start_us)
        require_possible_times(np.abs(stamps_us) < 8e15, first)
        return np.asarray(stamps_us, np.int64) * 1000

    start_us = (start_days - SERIAL_DAY_OF_1970) * (DAY_NS / 1000)
    if from_serial_days(start_days + float(elapsed_s(0, 1)[0]) / 86_400):
        return Channel("time", "", length, stamps_ns, is_time=True, stamp=LOCAL_STAMP)
    return Channel("time", "s", length, elapsed_s, is_time=True)
