"""Dewesoft's data files, through dwdatareader, which wraps the maker's own library."""

import atexit
import ctypes
import os
import re
import shutil
import struct
import tempfile
import weakref
import zipfile
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spanlife.core.times import since_epoch_ns
from spanlife.ingest.files.binary.channels import UTC_STAMP, Channel, Channels
from spanlife.ingest.files.binary.extras import require_extra
from spanlife.ingest.files.binary.isolation import Isolated, Refused
from spanlife.ingest.files.limits import MOST_RECORD_PACKING, SMALL_UNPACKED_BYTES
from spanlife.ingest.files.notes import note_names

_INDEX_MARK, _PAGE_HEAD_BYTES = b"___INDEX", 32
_STREAM = struct.Struct("<8sqqi17x")
"""In the index: a name, where its first and last pages lie, and the bytes used of the last."""
_LAST_NUMBER_TYPE = 8
_LONGEST_S = 1e9
_MOST_ARRIVING_TOGETHER = 3


class _Stored(NamedTuple):
    number: int
    name: str
    unit: str
    length: int
    timing: tuple[float, ...]
    """Equal for channels that share their times."""


def open_dewesoft(path: Path, suffix: str) -> Channels:
    require_extra("dewesoft", "Dewesoft")
    if suffix != "dxz" and (claimed := _claimed_bytes(path)) > (size := path.stat().st_size):
        raise ValueError(
            f"the Dewesoft file is cut short: it has {size:,} of {claimed:,} bytes. Copy it again."
        )
    # The library goes by the suffix, which an unpacked file has lost.
    link = Path(tempfile.mkdtemp(prefix="spanlife-dewesoft-")) / f"record.{suffix}"
    try:
        link.symlink_to(path.absolute())
    except OSError:
        shutil.copyfile(path, link)
    file = Isolated(_File, link, "Dewesoft")
    weakref.finalize(file, shutil.rmtree, link.parent, ignore_errors=True)
    stored, zero_ns, notes = file.call("contents")
    samples = lru_cache(1)(partial(file.call, "samples"))

    def values(number: int, first: int, end: int) -> Any:
        return samples(number, first, end)[0]

    def times(number: int, first: int, end: int) -> Any:
        lead = min(first, _MOST_ARRIVING_TOGETHER)
        times_ns = _apart_ns(samples(number, first - lead, end)[1])[lead:]
        return times_ns / 1e9 if zero_ns is None else times_ns + zero_ns

    stamp, clocks, channels = None if zero_ns is None else UTC_STAMP, {}, []
    for number, name, unit, length, timing in stored:
        if timing not in clocks:
            own = partial(times, number)
            clocks[timing] = Channel("time", "s", length, own, is_time=True, stamp=stamp)
        channels.append(Channel(name, unit, length, partial(values, number), clocks[timing]))
    return Channels(channels, notes)


def _apart_ns(times_s: NDArray[np.float64]) -> NDArray[np.int64]:
    """Asynchronous samples that arrived together share a time. They are set a nanosecond apart."""
    if not (np.abs(times_s) < _LONGEST_S).all():
        raise ValueError("a sample has an impossible time: the file is damaged.")
    times_ns, rows = np.rint(times_s * 1e9).astype(np.int64), np.arange(len(times_s))
    run_starts = np.maximum.accumulate(rows * (np.diff(times_ns, prepend=times_ns[0]) != 0))
    return np.asarray(times_ns + np.minimum(rows - run_starts, _MOST_ARRIVING_TOGETHER), np.int64)


def _claimed_bytes(path: Path) -> int:
    """By the index, or 0 if its layout is not known. The library hangs on a file that is cut."""
    with path.open("rb") as stream:
        _, found, rest = stream.read(512).partition(_INDEX_MARK)
        if not found or (page_at := int.from_bytes(rest[:8], "little")) > 1 << 20:
            return 0
        stream.seek(page_at + _PAGE_HEAD_BYTES)
        count = min(int.from_bytes(stream.read(12)[:4], "little"), 40)
        index = stream.read(count * _STREAM.size)
    if not index or len(index) % _STREAM.size:
        return page_at + _PAGE_HEAD_BYTES + 12 + count * _STREAM.size
    streams = list(_STREAM.iter_unpack(index))
    if not all(re.fullmatch(rb"\w+\0*", name) for name, *_ in streams):
        return 0
    return int(max(last + _PAGE_HEAD_BYTES + used for *_, last, used in streams))


def _check_zipped(path: Path) -> None:
    """The library would unpack whatever it holds."""
    with zipfile.ZipFile(path) as zipped:
        size_bytes = sum(part.file_size for part in zipped.infolist())
        most_bytes = max(MOST_RECORD_PACKING * path.stat().st_size, SMALL_UNPACKED_BYTES)
        if size_bytes > min(most_bytes, shutil.disk_usage(path.parent).free * 9 // 10):
            raise Refused(f"it unpacks to {size_bytes:,} bytes, too many. Save it uncompressed.")
        names = zipped.namelist()
        strays = [n for n in names if n == path.name or not re.fullmatch(r"\w[^/\\:]*", n)]
        if damaged := next(iter(strays), None) or zipped.testzip():
            raise Refused(f"the Dewesoft file is damaged, in its part {damaged!r}.")


class _File:
    """Lives in the other process."""

    def __init__(self, path: Path) -> None:
        try:
            import dwdatareader
        except (NotImplementedError, OSError) as error:
            raise ImportError(error) from None
        if path.suffix == ".dxz":
            _check_zipped(path)
        os.chdir(path.parent)  # The library unpacks a zipped file into the working folder.
        self._library, self._file = dwdatareader, dwdatareader.DWFile(str(path))
        atexit.unregister(self._file.close)
        weakref.finalize(self, self._file.close)

    def contents(self) -> tuple[list[_Stored], int | None, list[str]]:
        stored, notes, left_out = [], list[str](), dict[str, list[str]]()
        for name, channel in self._file.items():
            if reason := self._why_not(channel):
                left_out.setdefault(reason, []).append(repr(name))
                continue
            number, length = channel.index, channel.number_of_samples
            ends_s = [float(self.samples(number, at, at + 1)[1][0]) for at in (0, length - 1)]
            # Only synchronous channels have a rate. Each of the others has times of its own.
            timing = (channel.sample_rate or -number - 1, length, *ends_s)
            stored.append(_Stored(number, name, channel.unit, length, timing))
        for reason, names in left_out.items():
            note_names(notes, f"Left out as {reason}", names)
        if self._file.storing_type != self._library.DWStoringType.ST_ALWAYS_FAST:
            notes.append(
                "The logger kept samples only on a trigger, or only statistics. The statistics "
                "were not read, so their time adds no damage."
            )
        return stored, self._zero_ns(notes), notes

    def _why_not(self, channel: Any) -> str:
        if channel.array_size != 1 or channel.data_type > _LAST_NUMBER_TYPE:
            return "arrays, text or complex numbers"
        if channel.channel_type == self._library.DWChannelType.DW_CH_TYPE_SV:
            return "single values"
        if channel.number_of_samples < 1:
            return "having no samples"
        try:
            self.samples(channel.index, 0, 1)
        except self._library.DWError as error:
            if error.status != self._library.DWStatus.DWSTAT_ERROR_CAN_NOT_SUPPORTED:
                raise
            return "CAN channels, which Dewesoft's library does not decode"
        return ""

    def _zero_ns(self, notes: list[str]) -> int | None:
        info = self._file.info
        if (zero := info.start_store_time).year not in range(1980, 2200):
            return None
        if abs(wait_s := (zero - info.start_measure_time).total_seconds()) > 1e-3:
            # The first event, the start of storing, shows which of the two the times count from.
            first_s = next(iter(self._file.events().index), 0.0)
            zero = info.start_measure_time if abs(first_s - wait_s) < abs(first_s) else zero
            notes.append(f"Its times were counted from {zero:%Y-%m-%d %H:%M:%S} UTC.")
        # A count of days in a float holds no finer time than this.
        return round(since_epoch_ns(zero), -6)

    def samples(self, number: int, first: int, end: int) -> NDArray[np.float64]:
        """Values and seconds. dwdatareader's own call would fetch an asynchronous channel whole."""
        found = np.full((2, end - first), np.nan)
        span = map(ctypes.c_longlong, (first, end - first))
        if status := self._library.DLL.DWIGetScaledSamples(
            self._file.reader_handle, number, *span, found[0].ctypes, found[1].ctypes
        ):
            raise self._library.DWError(status)
        return found
