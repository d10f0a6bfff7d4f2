"""A source made of channels that are stored apart, and may each have their own times."""

import re
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanlife.ingest.files.columns import NS_PER, Column, fold, listed, named_column
from spanlife.ingest.files.limits import require_few_columns
from spanlife.ingest.files.notes import note_names, note_once
from spanlife.ingest.files.source import BLOCK_VALUES, Rows, rows_from
from spanlife.ingest.files.stamps import SERIAL_DAY_0, SERIAL_DAY_OF_1970, Shape

Cells = Callable[[int, int], NDArray[Any]]
"""A channel's values from one row up to another, both within its length."""

ENDLESS = sys.maxsize
"""The length of times that are computed."""
GLANCE_ROWS = 1000
LOCAL_STAMP = Shape(date=True, clock=True, zone=False)
UTC_STAMP = Shape(date=True, clock=True, zone=True)
_TIME_WORD = re.compile(r"(t|times?|timestamps?|datetime|datenum|zeit|temps|tid|tiempo|tempo)\d*")


@dataclass(frozen=True)
class Channel:
    name: str
    unit: str
    length: int
    cells: Cells
    clock: "Channel | None" = None
    is_time: bool = False
    stamp: Shape | None = None
    """If it has one, its cells are nanoseconds since 1970."""
    zero: datetime | None = None
    numeric: bool = True
    width: int = 1
    """How many values are fetched for each of its own, as from the rows of a matrix."""
    refusal: str = ""
    """Why its values cannot be had. The file's other channels can still be read."""


@dataclass(frozen=True)
class _Even:
    step_s: float
    first_s: float

    def __call__(self, first: int, end: int) -> NDArray[np.float64]:
        return self.first_s + np.arange(first, end) * self.step_s


def even_clock(step_s: float, zero: datetime | None = None, first_s: float = 0.0) -> Channel:
    return Channel("time", "s", ENDLESS, _Even(step_s, first_s), is_time=True, zero=zero)


def is_step(step_s: float) -> bool:
    return 1e-9 <= step_s <= 1e6


def from_serial_days(days: float) -> datetime | None:
    """A date as Windows programs keep it, if it is one that a logger could have written."""
    if not SERIAL_DAY_OF_1970 < days < 109_574:  # 2200
        return None
    return SERIAL_DAY_0 + timedelta(milliseconds=round(days * 86_400_000))


def words_of(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", fold(name))


def is_time_word(word: str) -> bool:
    return bool(_TIME_WORD.fullmatch(word))


def first_steps(channel: Channel) -> NDArray[np.float64]:
    with np.errstate(all="ignore"):
        return np.diff(channel.cells(0, min(channel.length, GLANCE_ROWS)).astype(np.float64))


def holds_times(channel: Channel) -> bool:
    """By its name or unit, if it also rises: T is a temperature too, and T1 a gauge."""
    if channel.stamp or channel.refusal or not channel.numeric:
        return channel.stamp is not None
    words = words_of(channel.name)
    if not (fold(channel.unit) in NS_PER if channel.unit else any(map(is_time_word, words))):
        return False
    steps = first_steps(channel)
    if words == ["time"] or not steps.any():
        return words == ["time"]
    # A quiet gauge repeats its value, as coarse times do.
    may_repeat = bool(channel.unit) or any(is_time_word(w) and w[1:2].isalpha() for w in words)
    return bool(np.mean(steps > 0) > 0.95 or (may_repeat and (steps >= 0).all()))


class Channels:
    """Times that are computed follow the stored channels, as further columns."""

    def __init__(self, channels: Sequence[Channel], notes: list[str]) -> None:
        require_few_columns(len(channels))
        if not channels:
            raise ValueError(" ".join(["the file holds no samples.", *notes]))
        stored = set(channels)
        computed = dict.fromkeys(c.clock for c in channels if c.clock and c.clock not in stored)
        self._channels = [*channels, *computed]
        places = {channel: index for index, channel in enumerate(self._channels)}
        self.notes = notes
        if used := {channel.clock for channel in channels if channel.clock}:
            idle = (c for c in channels if c.is_time and not (c.unit or c.stamp or c in used))
            note_names(notes, "Left out as times, by their names", (repr(c.name) for c in idle))
        self.columns = []
        for index, own in enumerate(self._channels):
            name = f"time {index - len(channels) + 1}" if index > len(channels) else own.name
            column = named_column(index, name, own.unit, own.numeric and not own.stamp, own.stamp)
            clock = index if own.is_time else places[own.clock] if own.clock else None
            self.columns.append(replace(column, clock=clock, zero=own.zero))

    def read(
        self, numbers: Sequence[Column], stamps: Sequence[Column], glance: bool = False
    ) -> Iterator[Rows]:
        asked = [self._channels[column.index] for column in (*numbers, *stamps)]
        counted = asked if glance else [one for one in asked if not one.is_time] or asked
        stored = [channel.length for channel in counted if channel.length != ENDLESS]
        length = max(stored, default=GLANCE_ROWS)
        if glance:
            length = min(length, GLANCE_ROWS)
        else:
            for channel in asked:
                if channel.refusal:
                    raise ValueError(f"{channel.name!r} {channel.refusal}")
            self._require_one_clock([*numbers, *stamps])
            length = self._timed_length(asked, length)
        step = 1 + BLOCK_VALUES // max(len(asked), *(channel.width for channel in asked))
        for first in range(0, length, step):
            end = min(first + step, length)
            values = np.full((len(numbers), end - first), np.nan)
            stamps_ns = np.zeros(end - first, np.int64) if stamps else None
            rows: list[Any] = [*values, *[stamps_ns] * len(stamps)]
            for row, channel in zip(rows, asked, strict=True):
                if (own_end := min(end, channel.length)) > first and not channel.refusal:
                    with np.errstate(all="ignore"):
                        row[: own_end - first] = channel.cells(first, own_end)
            yield Rows(values, stamps_ns, rows_from(first), end / length)

    def _require_one_clock(self, columns: Sequence[Column]) -> None:
        untimed = [column for column in columns if column.clock is None]
        clocks = {column.clock for column in columns} - {None}
        if len(clocks) > 1:
            raise ValueError(
                "the channels differ in rate or start. Leave out --time-column, or choose "
                "channels that share their times with --column or --map."
            )
        differ = len({self._channels[column.index].length for column in columns}) > 1
        timed = any(column.index == column.clock for column in columns)
        if untimed and timed and differ:
            raise ValueError(
                f"the file gives no times for {listed(untimed)}. Choose channels with --column or "
                "--map, and give --time-column none and --rate for those that have no times."
            )
        if untimed and timed:
            borrowed = "The file gives no times for these, so those of the others were used"
            note_names(self.notes, borrowed, (repr(column.name) for column in untimed))
        elif untimed and differ:
            note_once(
                self.notes,
                "The channels differ in length, but were taken to share their start and rate.",
            )

    def _timed_length(self, asked: Sequence[Channel], length: int) -> int:
        timed = min((channel.length for channel in asked if channel.is_time), default=length)
        if timed < length:
            note_once(self.notes, f"The last {length - timed:,} samples have no time: left out.")
        return min(length, timed)


def read_from(path: Path, kind: np.dtype[Any], offset: int, first: int, end: int) -> NDArray[Any]:
    """Some of the items that follow each other from a byte of a file."""
    return np.fromfile(path, kind, end - first, offset=offset + first * kind.itemsize)
