"""Named arrays, as MATLAB, HDF5 and NumPy keep them, made into channels.

These formats have no rule for units and times. Usual names are understood, and all else is named.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spanlife.ingest.files.binary.array_facts import Facts, Name, Value, split_origin
from spanlife.ingest.files.binary.channels import (
    LOCAL_STAMP,
    Channel,
    Channels,
    even_clock,
    holds_times,
)
from spanlife.ingest.files.binary.labels import places_among
from spanlife.ingest.files.columns import fold
from spanlife.ingest.files.limits import require_few_columns
from spanlife.ingest.files.notes import note_names

MOST_ARRAYS = 2000
MOST_TEXTS = 20_000
"""A longer array of text is neither a list of names nor one of units."""


class Array(NamedTuple):
    name: Name
    shape: tuple[int, ...]
    kind: np.dtype[Any]

    @property
    def axes(self) -> list[int]:
        """Those along which it has several values."""
        return [axis for axis, size in enumerate(self.shape) if size > 1]


@dataclass
class Contents:
    separator: str = "."
    arrays: list[Array] = field(default_factory=list)
    facts: dict[Name, Value] = field(default_factory=dict)
    """Single numbers, texts and attributes. An attribute's name begins with that of its owner."""
    unread: list[tuple[Name, str]] = field(default_factory=list)
    """With the reason."""
    notes: list[str] = field(default_factory=list)

    def add(self, array: Array, whole: Callable[[], Any]) -> None:
        """As samples, as a fact, or as something that is not read."""
        size, kind = np.prod(array.shape, dtype=float), array.kind.kind
        is_short_text = kind in "SU" and 0 < size <= MOST_TEXTS
        if is_short_text or (kind in "fiubM" and size == 1):
            self.add_fact(array.name, whole())
        elif kind not in "fiuMm" and not array.kind.names:
            self.unread.append((array.name, "no real numbers"))
        elif not size or not 1 <= len(array.axes) <= (1 if array.kind.names else 2):
            self.unread.append((array.name, " × ".join(map(str, array.shape)) or "one record"))
        else:
            self.arrays.append(array)
        require_few_arrays(len(self.arrays))

    def add_fact(self, name: Name, value: Any) -> None:
        values = np.ravel(value)
        if values.dtype.kind not in "fiubMSUO" or not 0 < len(values) <= MOST_TEXTS:
            self.unread.append((name, "no real numbers"))
            return
        plain: list[Any] = values.tolist() if values.dtype.kind in "fiub" else [*map(_text, values)]
        self.facts[name] = tuple(plain) if plain[1:] else plain[0]


def _text(value: Any) -> str:
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def require_few_arrays(count: int) -> None:
    if count > MOST_ARRAYS:
        raise ValueError(f"the file has over {MOST_ARRAYS:,} arrays. Save those of one record.")


Fetch = Callable[[Name, int, int, int], NDArray[Any]]
"""An array between two places along one of its axes."""


def rows_along(array: Any, axis: int, first: int, end: int) -> NDArray[Any]:
    return np.asarray(array[(slice(None),) * axis + (slice(first, end),)])


def as_channels(contents: Contents, fetch: Fetch, wanted: str | None) -> Channels:
    """`wanted` names an array or a group. Its times may lie outside it."""
    notes, shown = contents.notes, contents.separator.join
    facts = Facts(contents.facts, [array.name for array in contents.arrays], shown)
    maker = _Maker(contents, facts, lru_cache(1)(fetch))
    # Vectors first, since one of times shows which way a matrix lies.
    made = {a.name: maker.channels(a, ()) for a in contents.arrays if not a.axes[1:]}
    lengths = [c.length for own in made.values() for c in own if c.is_time]
    chosen = [array for array in contents.arrays if _is_within(array.name, wanted)]
    if wanted and not chosen:
        names = [shown(array.name) for array in contents.arrays]
        raise ValueError(f"--sheet takes a group or one of the arrays {names[:20]}.")
    made |= {a.name: maker.channels(a, lengths) for a in chosen if a.axes[1:]}
    require_few_columns(sum(map(len, made.values())))
    times = [(name, c) for name, own in made.items() for c in own if c.is_time]
    readings = [name for name, own in made.items() if not all(c.is_time for c in own)]
    channels = []
    for array in chosen:
        own = made[array.name]
        clock = None
        if array.name in readings:
            clock = _stored_clock(array.name, own[0].length, times)
            if not clock and (step_s := facts.step_s(array.name)):
                clock = even_clock(step_s, facts.start(array.name))
            if not any(c.unit for c in own if not c.is_time):
                units = zip(own, facts.shared_units(array.name, len(own), readings), strict=True)
                own = [c if c.is_time else replace(c, unit=unit) for c, unit in units]
        channels += [c if c.is_time else replace(c, clock=clock) for c in own]
    unread = (f"{shown(n)!r} ({why})" for n, why in contents.unread if _is_within(n, wanted))
    note_names(notes, "Not read", unread)
    channels = _without_strays(channels, notes)
    notes += facts.notes([array.name for array in chosen])
    source = _WithLabels(channels, notes)
    source.labels = maker.labels
    return source


class _WithLabels(Channels):
    """A field of text in a table may say which gauge each row belongs to."""

    labels: list[str]


def _is_within(name: Name, wanted: str | None) -> bool:
    parts = [fold(part) for part in re.split(r"[./]", wanted or "") if part]
    return [fold(one) for part in name for one in re.split(r"[./]", part)][: len(parts)] == parts


def _stored_clock(name: Name, length: int, times: Sequence[tuple[Name, Channel]]) -> Channel | None:
    """Of the times that are as long, the nearest in the tree, and then the most alike in name."""

    def nearness(other: Name) -> tuple[int, bool, int]:
        depth = next((n for n in range(len(name), 0, -1) if name[:n] == other[:n]), 0)
        words = [set(re.findall(r"[^\W\d_]+|\d+", fold(one[-1]))) for one in (name, other)]
        return depth, depth == len(other) - 1, len(words[0] & words[1])

    fitting = [(nearness(other), clock) for other, clock in times if clock.length == length]
    best = [clock for near, clock in fitting if near == max(near for near, _ in fitting)]
    firsts = {clock.cells(0, min(length, 2)).tobytes() for clock in best} if best[1:] else ()
    # Rather no times, which the user is asked for, than those of another record.
    return best[0] if best and len(firsts) < 2 else None


def _without_strays(channels: list[Channel], notes: list[str]) -> list[Channel]:
    """Beside a long record, a few numbers with no times or unit are coefficients or the like."""
    longest = max((channel.length for channel in channels), default=0)
    strays = [
        c
        for c in channels
        if not (c.unit or c.is_time or (c.clock and c.clock.length == c.length))
        and c.length < min(longest / 10, 100)
    ]
    what = "Too short to be readings, and not applied to any"
    note_names(notes, what, (f"{c.name!r} ({c.length} values)" for c in strays))
    return [channel for channel in channels if channel not in strays]


class _Maker:
    def __init__(self, contents: Contents, facts: Facts, fetch: Fetch) -> None:
        self._facts, self._fetch = facts, fetch
        self._shown, self._notes = contents.separator.join, contents.notes
        self.labels: list[str] = []

    def channels(self, array: Array, time_lengths: Sequence[int]) -> list[Channel]:
        """One for a vector, and one for each column of a matrix or field of a table."""
        name, facts = self._shown(array.name), self._facts
        axis = self._time_axis(array, time_lengths)
        length = array.shape[axis]
        width = len(array.kind.names or ()) or int(np.prod(array.shape, dtype=float)) // length
        require_few_columns(width)
        parts: Sequence[int | str] = array.kind.names or range(width)
        names = array.kind.names or facts.names(array.name, width)
        names = names or [f"{name} {n + 1}".strip() if width > 1 else name for n in range(width)]
        units, decoding = facts.units(array.name, width), facts.decoding(array.name, width)
        fetched, channels = max(width, array.kind.itemsize // 8), []
        for at, part in enumerate(parts):
            kind = array.kind[part] if isinstance(part, str) else array.kind
            cells = partial(self._cells, array, axis, part, decoding[at])
            unit, zero = split_origin("s" if kind.kind == "m" else units[at])
            channel = Channel(
                names[at], unit, length, cells, numeric=kind.kind in "fium", width=fetched
            )
            channel = replace(channel, stamp=LOCAL_STAMP if kind.kind == "M" else None)
            own_name = names[at] if width > 1 else array.name[-1]
            if holds_times(replace(channel, name=own_name)):
                zero = None if channel.stamp else zero or facts.start(array.name)
                channel = replace(channel, is_time=True, zero=zero)
            channels.append(channel)
        return channels

    def _time_axis(self, array: Array, time_lengths: Sequence[int]) -> int:
        axes, shape = array.axes, array.shape
        if len(timed := [axis for axis in axes if shape[axis] in time_lengths] or axes) == 1:
            return timed[0]
        axis, other = sorted(axes, key=lambda axis: -shape[axis])
        if not self._facts.names(array.name, shape[other]):
            self._notes.append(
                f"{self._shown(array.name) or 'The array'} was read as {shape[other]:,} channels "
                f"of {shape[axis]:,} samples, along its longer side."
            )
        return axis

    def _cells(
        self,
        array: Array,
        axis: int,
        part: int | str,
        decode: Callable[[NDArray[Any]], NDArray[Any]],
        first: int,
        end: int,
    ) -> NDArray[Any]:
        block = np.moveaxis(self._fetch(array.name, axis, first, end), axis, 0)
        block = block.reshape(end - first, -1)
        values = block[part][:, 0] if isinstance(part, str) else block[:, part]
        if values.dtype.kind == "m":
            return np.asarray(values / np.timedelta64(1, "s"))
        if values.dtype.kind in "SUO":
            return places_among(self.labels, [*map(_text, values)])
        if values.dtype.kind not in "fiuM" or values.ndim > 1:
            raise ValueError(f"the field {part!r} holds neither single numbers nor text.")
        if values.dtype.kind != "M":
            return decode(values)
        days = values.astype("datetime64[D]")
        for row in np.flatnonzero(~(np.abs(days.view(np.int64) / 365) < 230))[:1]:
            raise ValueError(f"row {first + row + 1} has no time that can be read.")
        return values.astype("datetime64[ns]").view(np.int64)
