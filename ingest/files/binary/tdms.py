"""National Instruments' TDMS, through npTDMS. Channels are scaled as each segment says."""

import io
import logging
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanlife.core.units import MICROSTRAIN_PER, MPA_PER, known_unit
from spanlife.ingest.files.binary.channels import (
    GLANCE_ROWS,
    UTC_STAMP,
    Cells,
    Channel,
    Channels,
    holds_times,
)
from spanlife.ingest.files.binary.extras import require_extra
from spanlife.ingest.files.binary.tdms_history import History
from spanlife.ingest.files.binary.tdms_segments import Segments
from spanlife.ingest.files.limits import require_few_columns
from spanlife.ingest.files.notes import note_names, note_once

_BLOCKS_READ_AHEAD = 24
_MOST_SCALES = 100
"""For one channel. Each takes a pass over the file's metadata."""
_SCALE_KIND = re.compile(r"NI_Scale\[\d+\]_(Scale_Type|Strain_Configuration)")
_KNOWN_SCALES = {"Linear", "Polynomial", "Table", "Strain", "RTD", "Thermistor", "Thermocouple"}
_KNOWN_SCALES |= {"Add", "Subtract", "AdvancedAPI"}
_KNOWN_BRIDGES = {10183, 10184, 10185, 10188, 10189, 10271, 10272}
_OWN_FACTOR = re.compile(r"(?!NI_).*(scal(e|ing)|gain|multiplier|slope|sensitivity).*", re.I)
_SAVE_SCALED = "Save the file with scaled values, or choose other channels with --column or --map."


class _Notes(logging.Handler):
    def __init__(self, notes: list[str]) -> None:
        super().__init__(logging.WARNING)
        self._notes = notes

    def emit(self, record: logging.LogRecord) -> None:
        # A cut file and an unknown scale have their own words.
        if not record.getMessage().startswith(("Last segment", "Data size", "Unsupported scale")):
            note_once(self._notes, f"TDMS: {record.getMessage()[:200]}")


@contextmanager
def _guarded(notes: list[str]) -> Iterator[None]:
    from nptdms.log import log_manager

    log_manager.console_handler.setLevel(logging.CRITICAL)
    logger, handler = logging.getLogger("nptdms"), _Notes(notes)
    logger.addHandler(handler)
    try:
        with np.errstate(all="ignore"):
            yield
    except Exception as error:  # npTDMS raises the base class too.
        raise ValueError(f"the TDMS file is damaged or cut short: {error!r}") from None
    finally:
        logger.removeHandler(handler)


class _Start(io.FileIO):
    """A file as if it ended early. npTDMS then scales by the properties as they were there."""

    def __init__(self, path: Path, size_bytes: int) -> None:
        super().__init__(path)
        self._size_bytes = size_bytes

    def readinto(self, buffer: Any) -> int | None:
        return super().readinto(memoryview(buffer)[: max(self._size_bytes - self.tell(), 0)])

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if whence == os.SEEK_END:
            return super().seek(self._size_bytes + offset)
        return super().seek(offset, whence)


class _Buffered(io.BufferedReader):
    def __del__(self) -> None:
        self.close()  # npTDMS leaves open what it did not open.


def _open_until(path: Path, notes: list[str], end_at: int) -> Any:
    from nptdms import TdmsFile

    with _guarded(notes):
        return TdmsFile.open(_Buffered(_Start(path, end_at)))


def open_tdms(path: Path, group: str | None) -> Channels:
    require_extra("tdms", "TDMS")
    file = _File(path)
    found = file.channels(group)
    require_few_columns(len(found))
    channels = [file.channel(one) for one in found]
    clocks = [file.histories[one.path].clock(len(one)) for one in found]
    return Channels(_timed(channels, clocks, file.is_cut), file.notes)


class _File:
    def __init__(self, path: Path) -> None:
        self.notes: list[str] = []
        self.histories: dict[str, History] = defaultdict(History)
        self._size_bytes = path.stat().st_size
        self._opened = lru_cache(2)(partial(_open_until, path, self.notes))
        with path.open("rb") as stream:
            segments = Segments(stream)
            for written in segments:
                self.histories[written.path].add(written)
        self._uneven, self.is_cut = segments.uneven, segments.cut or segments.uneven
        if self.is_cut:
            self.notes.append("The file is shorter than it claims, and gives the samples it holds.")

    def channels(self, group: str | None) -> list[Any]:
        with _guarded(self.notes):
            every = self._opened(self._size_bytes).groups()
            groups = {g.name: [c for c in g.channels() if len(c)] for g in every}
        groups = {name: channels for name, channels in groups.items() if channels}
        chosen = [name for name in groups if not group or name.casefold() == group.casefold()]
        if len(chosen) != 1:
            raise ValueError(
                f"choose one of the groups {list(groups)} with --sheet."
                if groups
                else "the TDMS file holds no samples."
            )
        return groups[chosen[0]]

    def channel(self, found: Any) -> Channel:
        history, name = self.histories[found.path], found.name
        if not self.is_cut:
            history.settle(len(found))
        if history.scales or history.units:
            self.notes.append(
                f"The scale or unit of {name!r} changes within the file. Each part was read with "
                "its own, although NI's programs apply the last to all."
            )
        is_raw = history.now.get("NI_Scaling_Status") == "unscaled"
        if is_raw and not any(
            k.startswith("NI_Scale[") for h in self._lineage(found) for k in h.now
        ):
            self.notes.append(f"{name!r} is marked as unscaled, but has no scale: read as stored.")
        factors = (
            f"{key} = {value:g}"
            for key, value in history.now.items()
            if isinstance(value, int | float) and value not in (0, 1) and _OWN_FACTOR.fullmatch(key)
        )
        note_names(self.notes, "Properties that were not applied to the values", factors)
        unit, refusal = str(history.now.get("unit_string", "")), self._refusal(found)
        with _guarded(self.notes):
            kind = "f" if refusal else found.dtype.kind
        cells = _ReadAhead(partial(self._cells, found.group_name, name, history), len(found))
        stamp = UTC_STAMP if kind == "M" else None
        return Channel(
            name, unit, len(found), cells, stamp=stamp, numeric=kind in "fiu", refusal=refusal
        )

    def _lineage(self, found: Any) -> list[History]:
        """A scale may be the channel's, its group's or the file's."""
        group = self._opened(self._size_bytes)[found.group_name]
        return [self.histories[path] for path in (found.path, group.path, "/")]

    def _refusal(self, found: Any) -> str:
        history, *above = self._lineage(found)
        every = [one.now for one in (history, *above)] + [e.properties for e in history.scales]
        for properties in every:
            if unknown := _unknown_scale(properties):
                return f"is stored unscaled, with {unknown}, which is not known. {_SAVE_SCALED}"
        if len(history.scales) > _MOST_SCALES or any(one.rescaled for one in above):
            return f"has a scale that changes in a way that cannot be followed. {_SAVE_SCALED}"
        if self._uneven and (history.scales or history.units or history.runs[1:]):
            return (
                "changes its start or scale after a damaged segment, at a sample that is unknown."
            )
        for earlier in history.units:
            if _unit_ratio(earlier.properties, history.now) is None:
                units = (f"{one['unit_string']!r}" for one in (earlier.properties, history.now))
                return f"changes its unit from {' to '.join(units)}. Save each part apart."
        return ""

    def _cells(self, group: str, name: str, history: History, first: int, end: int) -> NDArray[Any]:
        pieces, at = [], first
        for until, end_at in [*(one[:2] for one in history.scales), (end, self._size_bytes)]:
            if (count := min(until, end) - at) > 0:
                file = self._opened(end_at)
                with _guarded(self.notes):
                    pieces.append(np.asarray(file[group][name].read_data(at, count)))
                at += count
        values = np.concatenate(pieces) if pieces[1:] else pieces[0]
        if len(values) != end - first:
            raise ValueError(f"the TDMS file is damaged: {name!r} lacks samples that it claims.")
        if values.dtype.kind == "M":
            if not np.datetime64("1700") < values.min() <= values.max() < np.datetime64("2200"):
                raise ValueError(f"{name!r} holds an impossible time: the file is damaged.")
            return values.astype("datetime64[ns]").view(np.int64)
        at = 0
        for earlier in history.units:
            values, until = values.astype(np.float64, copy=False), max(earlier.end - first, 0)
            values[at:until] *= _unit_ratio(earlier.properties, history.now)
            at = until
        return values


class _ReadAhead:
    """npTDMS reads a channel's whole chunk for any part of it, so each read serves many blocks."""

    def __init__(self, cells: Cells, length: int) -> None:
        self._cells, self._length = cells, length
        self._first, self._held = 0, np.empty(0)

    def __call__(self, first: int, end: int) -> NDArray[Any]:
        if not self._first <= first < end <= self._first + len(self._held):
            blocks = 1 if not first and end <= GLANCE_ROWS else _BLOCKS_READ_AHEAD
            self._first, self._held = first, np.empty(0)
            self._held = self._cells(first, min(first + blocks * (end - first), self._length))
        values = self._held[first - self._first : end - self._first]
        if end == self._length:
            self._held = np.empty(0)
        return values


def _unknown_scale(properties: dict[str, Any]) -> str:
    if properties.get("NI_Scaling_Status") == "scaled":
        return ""
    for key, value in properties.items():
        if _SCALE_KIND.fullmatch(key) and value not in _KNOWN_SCALES | _KNOWN_BRIDGES:
            return f"the {'scale' if key.endswith('Type') else 'strain bridge'} {value!r}"
    return ""


def _unit_ratio(earlier: dict[str, Any], later: dict[str, Any]) -> float | None:
    old, new = (known_unit(str(one["unit_string"])) for one in (earlier, later))
    for sizes in (MICROSTRAIN_PER, MPA_PER):
        if old in sizes and new in sizes:
            return sizes[old] / sizes[new]
    return 1.0 if earlier["unit_string"] == later["unit_string"] or (old and old == new) else None


def _timed(
    channels: Sequence[Channel], clocks: Sequence[Channel | None], is_cut: bool
) -> list[Channel]:
    """Stored stamps come first, then a dated waveform, then stored numbers, then any waveform.

    LabVIEW gives a step of 1 s to data that is no waveform, so stored times count for more.
    """
    channels = [replace(one, is_time=holds_times(one)) for one in channels]
    times = [(at, one) for at, one in enumerate(channels) if one.is_time]
    waveforms = {clock for clock in clocks if clock}
    lengths = {one.length for one, clock in zip(channels, clocks, strict=True) if clock}
    timed = []
    for at, (channel, clock) in enumerate(zip(channels, clocks, strict=True)):
        if not clock and len(waveforms) == 1 and channel.length in lengths:
            clock = next(iter(waveforms))
        fitting = [
            (one.length != channel.length, not one.stamp, place > at, abs(at - place), place)
            for place, one in times
            if one.length == channel.length or (not clock and (is_cut or not times[1:]))
        ]
        stored = channels[min(fitting)[-1]] if fitting else None
        if stored and (stored.stamp or not (clock and clock.stamp)):
            clock = stored
        timed.append(channel if channel.is_time else replace(channel, clock=clock))
    return timed
