"""What the attributes, single numbers and texts of a file say about its arrays."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanlife.ingest.files.binary.channels import is_step
from spanlife.ingest.files.columns import NS_PER, fold
from spanlife.ingest.files.notes import note_names

Name = tuple[str, ...]
"""Groups or structs, and then the name within the last."""
Value = float | str | tuple[float | str, ...]

_UNIT = "unit units unitstring yunit yunits engineeringunits"
_NAMES = "names channelnames channels columns columnnames labels"
_RATE = "fs fshz rate ratehz samplerate sampleratehz samplingrate samplingratehz samplingfrequency"
_STEP = "dt dts deltat timestep sampleinterval samplinginterval wfincrement"
_START = "start starttime t0 wfstarttime"
_MAY_SCALE = re.compile(r"scal|gain|factor|offset|cal|sens|slope|mult|unit|rate|freq|valid", re.I)


def _key(word: str) -> str:
    return re.sub(r"[\W_]", "", fold(word))


class Facts:
    """It remembers which were used, so that the others can be named."""

    def __init__(
        self, facts: dict[Name, Value], arrays: Iterable[Name], shown: Callable[[Name], str]
    ) -> None:
        self._facts, self._shown, self._arrays = facts, shown, list(arrays)
        self._by_key = {(*name[:-1], _key(name[-1])): name for name in facts}
        self._used: set[Name] = set()
        self._timing: dict[Name, str] = {}

    def _own(self, array: Name, keys: str) -> Iterator[Name]:
        """The array's attribute, or a neighbour such as `strain_unit`."""
        for key in keys.split():
            for name in ((*array, key), (*array[:-1], _key(array[-1]) + key)):
                if name in self._by_key:
                    yield self._by_key[name]

    def _in(self, group: Name, keys: str) -> Iterator[Name]:
        return filter(None, (self._by_key.get((*group, key)) for key in keys.split()))

    def _nearest(self, array: Name, keys: str) -> Iterator[Name]:
        yield from self._own(array, keys)
        for depth in reversed(range(len(array))):
            yield from self._in(array[:depth], keys)

    def _each(self, names: Iterable[Name], width: int, kind: Any) -> Sequence[Any]:
        """The first fact of this type that has one value, or one for each column."""
        for name in names:
            value = self._facts[name]
            values = value if isinstance(value, tuple) else (value,) * width
            if len(values) == width and all(isinstance(one, kind) for one in values):
                self._used.add(name)
                return values
        return ()

    def names(self, array: Name, width: int) -> Sequence[str]:
        found = (*self._own(array, _NAMES), *self._in(array[:-1], _NAMES))
        return self._each((n for n in found if isinstance(self._facts[n], tuple)), width, str)

    def units(self, array: Name, width: int) -> Sequence[str]:
        return self._each(self._own(array, _UNIT), width, str) or [""] * width

    def shared_units(self, array: Name, width: int, readings: Sequence[Name]) -> Sequence[str]:
        """A group's unit serves its only array. Of several, one might be strain and one stress."""
        is_alone = [name for name in readings if name[:-1] == array[:-1]] == [array]
        return self._each(self._in(array[:-1], _UNIT * is_alone), width, str) or [""] * width

    def decoding(self, array: Name, width: int) -> list[Callable[[NDArray[Any]], NDArray[Any]]]:
        """For each column, by the attributes that netCDF has made usual."""
        scales, offsets, fills, missings = (
            self._each(self._in(array, key), width, int | float) or [otherwise] * width
            for key, otherwise in (
                ("scalefactor", 1),
                ("addoffset", 0),
                ("fillvalue", np.nan),
                ("missingvalue", np.nan),
            )
        )
        return [
            partial(_decoded, *own) for own in zip(scales, offsets, fills, missings, strict=True)
        ]

    def step_s(self, array: Name) -> float | None:
        for name in self._nearest(array, f"{_RATE} {_STEP}"):
            value, unit = self._facts[name], fold(str(self.units(name, 1)[0]))
            if not isinstance(value, int | float) or not value > 0:
                continue
            if _key(name[-1]).endswith(tuple(_STEP.split())):
                step_s = value * NS_PER.get(unit or "s", 0) / 1e9
            else:
                step_s = {"": 1, "hz": 1, "s/s": 1, "khz": 1e-3}.get(unit, 0) / value
            if is_step(step_s):
                self._timing[name] = f"a rate of {1 / step_s:g} Hz"
                return step_s
        return None

    def start(self, array: Name) -> datetime | None:
        for name in self._nearest(array, _START):
            if isinstance(text := self._facts[name], str) and (moment := _moment(text)):
                self._timing[name] = f"the start, {moment.isoformat()}"
                return moment
        return None

    def notes(self, chosen: Sequence[Name]) -> list[str]:
        notes: list[str] = []
        taken = (f"{self._shown(name)!r} as {what}" for name, what in self._timing.items())
        note_names(notes, "Taken by their names", taken)
        elsewhere = {name[:depth] for name in self._arrays for depth in range(1, len(name) + 1)}
        elsewhere -= {name[:depth] for name in chosen for depth in range(1, len(name) + 1)}
        unused = [n for n in self._facts if not (n in self._used or n in self._timing)]
        unused = [name for name in unused if name[:-1] not in elsewhere]
        # The list is cut short, so what may change a figure comes first.
        unused.sort(key=lambda n: (not _MAY_SCALE.search(n[-1]), isinstance(self._facts[n], str)))
        said = (f"{self._shown(name)} = {_brief(self._facts[name])}" for name in unused)
        note_names(notes, "Not applied to the values", said)
        return notes


def split_origin(unit: str) -> tuple[str, datetime | None]:
    """A unit such as `seconds since 2024-03-14 10:15`, whose time is UTC unless it says."""
    elapsed, _, origin = unit.partition(" since ")
    if not (moment := _moment(origin)):
        return unit, None
    return elapsed, moment.replace(tzinfo=moment.tzinfo or UTC)


def _moment(text: str) -> datetime | None:
    with suppress(ValueError):
        moment = datetime.fromisoformat(text.removesuffix("UTC").strip() + "Z" * ("UTC" in text))
        return moment if 1700 < moment.year < 2200 else None
    return None


def _decoded(
    scale: float, offset: float, fill: float, missing: float, stored: NDArray[Any]
) -> NDArray[np.float64]:
    with np.errstate(all="ignore"):
        values = stored.astype(np.float64) * scale + offset
        values[(stored == fill) | (stored == missing)] = np.nan
    return values


def _brief(value: Value) -> str:
    text = repr(list(value) if isinstance(value, tuple) else value)
    return text if len(text) <= 40 else f"{text[:39]}…"
