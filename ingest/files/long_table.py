"""A table with a row for each gauge and time, turned into one with a column for each gauge.

Counted as it stands, it would be one gauge that jumps between them all. Gauges may first appear
anywhere, so the whole table is sorted into a temporary file before any of it is read.
"""

import os
import re
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto

import numpy as np
from numpy.typing import NDArray

from spanlife.core.units import known_unit
from spanlife.ingest.files.columns import Column, find_column, fold, listed, named_column, without
from spanlife.ingest.files.limits import MOST_LABELS, require_few_columns, too_many_labels
from spanlife.ingest.files.options import ReadOptions
from spanlife.ingest.files.roles import Roles
from spanlife.ingest.files.source import Labelled, Rows, Source
from spanlife.ingest.files.stamps import Shape
from spanlife.ingest.files.timing import stamped_rows

_LABEL = re.compile(
    r"_?(sensor|gauge|gage|channel|chan|ch|kanal|field|variable|tags?|node|device|series|signal"
    r"|measurement|parameter|messstelle|测点|通道)[ _]?(id|name|no|nr|number|#)?|id|name"
)
_UNIT = re.compile(r"_?units?|einheit|uom")
_INFLUX_OWN = ("", "result", "table", "_start", "_stop", "_time", "_value")
_FEWEST_ROWS = 8


@dataclass
class _Series:
    chunks: list[tuple[int, int]] = field(default_factory=list)
    """Where each is in the temporary file, and its rows."""
    rows: int = 0


class LongTable:
    def __init__(self, source: Source, roles: Roles, labels: Sequence[Column]) -> None:
        self.notes, self._time = source.notes, roles.time
        self._values = without(roles.readings, labels)
        handle, self._path = tempfile.mkstemp(prefix="spanlife-gauges-")
        weakref.finalize(self, os.unlink, self._path)
        self.series: dict[tuple[float, ...], _Series] = {}
        self.shares_times = False
        """Whether the gauges' rows overlap in time, which proves that they are several."""
        with open(handle, "wb") as out:
            last: NDArray[np.float64] | NDArray[np.int64] | None = None
            for rows, times in _timed_rows(source, [*labels, *self._values], roles.time):
                if times is not None:
                    joined = times if last is None else np.append(last, times)
                    self.shares_times |= bool((joined[1:] <= joined[:-1]).any())
                    last = times[-1:]
                _join_spellings(rows, labels, source)
                for key, own in _by_label(rows, labels):
                    series = self.series.setdefault(key, _Series())
                    series.chunks.append((out.tell(), len(own)))
                    series.rows += len(own)
                    out.write((np.zeros(len(own)) if times is None else times[own]).tobytes())
                    out.write(rows.values[len(labels) :, own].tobytes())
                if len(self.series) > MOST_LABELS:
                    raise too_many_labels()
        require_few_columns(len(self.series) * (len(self._values) + 1))
        self._name_columns(source, labels)

    def _name_columns(self, source: Source, labels: Sequence[Column]) -> None:
        """The gauges follow one column of time, as in a plain table. The other times come last."""
        texts = source.labels if isinstance(source, Labelled) else []
        keys = [
            [
                f"{c.name} {code:.15g}" if c.numeric else texts[int(code)]
                for c, code in zip(labels, key, strict=True)
            ]
            for key in self.series
        ]
        units = [at for at, label in enumerate(labels) if _UNIT.fullmatch(fold(label.name))]
        named = [at for at in range(len(labels)) if at not in units]
        telling = [at for at in named if len({key[at] for key in keys}) > 1]
        telling = telling or [at for at in named if labels[at].name == "_field"] or named[:1]
        count, timed = len(keys) * len(self._values), bool(self._time)
        clocks = [0, *range(count + 1, count + len(keys))]
        gauges, self._places = list[Column](), dict[int, tuple[_Series, int]]()
        for key, series, clock in zip(keys, self.series.values(), clocks, strict=False):
            name = " ".join(filter(None, (key[at] for at in telling))) or "unnamed"
            self._places[clock if timed else -1] = series, 0
            for row, value in enumerate(self._values, 1):
                heading = f"{name} {value.name}" if self._values[1:] else name
                unit = "".join(key[at] for at in units[:1]) or value.unit or ""
                column = named_column(len(gauges) + timed, heading, unit)
                self._places[column.index] = series, row
                own = {
                    "zero": value.zero,
                    "statistic": column.statistic or value.statistic,
                    "title_unit": value.title_unit,
                }
                gauges.append(replace(column, clock=clock if timed else None, **own))  # type: ignore[arg-type]
        times = [replace(_as_one(self._time), index=at) for at in clocks] if timed else []
        self.columns, self._gauges = [*times[:1], *gauges, *times[1:]], gauges
        if len(keys) > 1:
            self.notes.append(
                f"The rows were sorted into {len(keys):,} gauges by "
                f"{listed([labels[at] for at in telling])}."
            )

    def roles(self) -> Roles:
        numbers = [column for column in self.columns if column.numeric]
        seen = {c: next(self.read([c], [])).values[0, :1000].copy() for c in numbers}
        clocks = {c: self.columns[c.clock] for c in self._gauges if c.clock is not None}
        time = self.columns[:1] if self._time else []
        return Roles(time, self._gauges, seen, clocks, has_own_rows=not time)

    def read(
        self, numbers: Sequence[Column], stamps: Sequence[Column], glance: bool = False
    ) -> Iterator[Rows]:
        if len({id(self._places[column.index][0]) for column in numbers}) > 1:
            raise ValueError("each gauge has rows of its own. Choose one with --column.")
        series, done = self._places[numbers[0].index][0], 0
        rows = [self._places[column.index][1] for column in numbers]
        for offset, count in series.chunks:
            size = count * (len(self._values) + 1)
            chunk = np.fromfile(self._path, np.float64, size, offset=offset).reshape(-1, count)
            stamps_ns = chunk[0].view(np.int64) if stamps else None

            def place(row: int, first: int = done) -> str:
                return f"row {first + row + 1} of {numbers[0].name!r}"

            done += count
            yield Rows(chunk[rows], stamps_ns, place, done / series.rows)


def names_gauges(heading: str) -> bool:
    """Whether a column of this name may say which gauge a row belongs to."""
    return bool(_LABEL.fullmatch(fold(heading)))


def as_columns(source: Source, roles: Roles, options: ReadOptions) -> LongTable | None:
    """None unless the rows belong to several gauges, or the table names its only one."""
    if (wanted := options.gauge_column) and fold(wanted) == "none":
        return None
    texts = [c for c in source.columns if not (c.numeric or c.stamp)]
    texts = texts if isinstance(source, Labelled) else []
    units = [c for c in texts if _UNIT.fullmatch(fold(c.name))]
    if wanted:
        if (label := find_column(source.columns, wanted)) not in [*texts, *roles.seen]:
            raise ValueError(f"the column {label.name!r} cannot name gauges.")
        return LongTable(source, roles, [label, *without(units, [label])])
    if {"_time", "_value"} <= {column.name for column in source.columns}:
        tags = [c for c in [*texts, *roles.seen] if c.heading not in _INFLUX_OWN]
        values = [c for c in roles.readings if c.name == "_value"]
        return LongTable(source, replace(roles, readings=values), tags) if tags else None
    whole = [c for c in without(roles.seen, roles.time) if _may_number_gauges(c, roles.seen[c])]
    candidates = [c for c in without([*texts, *whole], units) if without(roles.readings, [c])]
    if not candidates or len(set(roles.clocks.values())) > 1:
        return None
    named = [c for c in candidates if names_gauges(c.name)]
    signs = {column: _sign(source, roles, column) for column in candidates}
    # In a Campbell table, a flag may go on and off.
    is_campbell = any(fold(column.unit or "") == "rn" for column in source.columns)
    for column in () if named or is_campbell else candidates:
        if signs[column] is (_Sign.PARTS_A_TIME if column.numeric else _Sign.GOES_ROUND):
            raise ValueError(
                f"the rows may belong to several gauges, which {column.name!r} tells apart. If so, "
                f"give --gauge-column {column.index + 1}. If that column is something else, give "
                "--gauge-column none."
            )
    proven = [c for c in candidates if not c.numeric and signs[c] is _Sign.PARTS_A_TIME]
    labels = named + without(proven, named)
    taking_turns = any(signs[column] for column in labels)
    if not labels or not without(roles.readings, labels):
        return None
    try:
        table = LongTable(source, roles, [*labels, *units])
    except _NoLabel:
        if taking_turns:
            raise
        return None
    # One after the other in time, they may as well be the phases of one gauge's test.
    is_sure = taking_turns or table.shares_times
    if len(table.series) > 1 and not is_sure and (labels[0].numeric or options.time_column):
        source.notes[-1] = f"{labels[0].name!r} changes, but all rows were taken as of one gauge."
        return None
    return table if len(table.series) > 1 or units else None


class _Sign(Enum):
    PARTS_A_TIME = auto()
    """Rows share their time, and no two of them have the same entry."""
    GOES_ROUND = auto()
    CHANGES_OFTEN = auto()


class _NoLabel(ValueError):
    pass


def _may_number_gauges(column: Column, values: NDArray[np.float64]) -> bool:
    """Whole numbers that go round, or under such a name, stay the same for many rows."""
    if column.unit or len(values) < _FEWEST_ROWS or not _are_whole(values):
        return False
    distinct = len(np.unique(values))
    if 1 < distinct <= len(values) / 2 and (values[distinct:] == values[:-distinct]).all():
        return True
    return bool(_LABEL.fullmatch(fold(column.name))) and distinct <= len(values) / 2


def _are_whole(values: NDArray[np.float64]) -> bool:
    return bool(np.isfinite(values).all() and (values % 1 == 0).all())


def _sign(source: Source, roles: Roles, column: Column) -> _Sign | None:
    """What the first rows show of a column that may name gauges."""
    try:
        rows, times = next(_timed_rows(source, [column], roles.time))
    except (ValueError, StopIteration):
        return None  # Such as free text. A bad line is refused when the readings are read.
    codes = rows.values[0, :5000]
    distinct = len(np.unique(codes))
    if not 1 < distinct <= len(codes) / 2:
        return None
    if times is not None:
        moments = np.unique(times[:5000], return_inverse=True)[1]
        pairs = np.unique(np.vstack((moments, codes)), axis=1).shape[1]
        if moments.max() + 1 < len(codes) * 0.9 and pairs >= len(codes) * 0.99:
            return _Sign.PARTS_A_TIME
    if len(codes) >= _FEWEST_ROWS and (codes[distinct:] == codes[:-distinct]).all():
        return _Sign.GOES_ROUND
    changes_often = not column.numeric and np.mean(codes[1:] != codes[:-1]) > 0.25
    return _Sign.CHANGES_OFTEN if changes_often else None


def _timed_rows(
    source: Source, columns: Sequence[Column], time: Sequence[Column]
) -> Iterator[tuple[Rows, NDArray[np.float64] | NDArray[np.int64] | None]]:
    if not time:
        return ((rows, None) for rows in source.read(columns, []))
    if time[0].stamp:
        return ((rows, rows.stamps_ns) for rows in stamped_rows(source, columns, time))
    read = source.read([*columns, time[0]], [])
    return ((replace(rows, values=rows.values[:-1]), rows.values[-1]) for rows in read)


def _join_spellings(rows: Rows, labels: Sequence[Column], source: Source) -> None:
    """`G1` is `g1`, and `µε` is `microstrain`. Each gets the code of its first spelling."""
    texts = source.labels if isinstance(source, Labelled) else []
    for codes, label in zip(rows.values, labels, strict=False):
        if not label.numeric:
            is_unit, firsts = _UNIT.fullmatch(fold(label.name)), dict[str, int]()
            keys = ((is_unit and known_unit(text)) or fold(text) for text in texts)
            same = np.array([firsts.setdefault(key, code) for code, key in enumerate(keys)])
            named = np.isfinite(codes)
            codes[named] = same[codes[named].astype(np.intp)]


def _by_label(
    rows: Rows, labels: Sequence[Column]
) -> Iterator[tuple[tuple[float, ...], NDArray[np.intp]]]:
    """Each gauge's rows, in the order in which the gauges first appear."""
    codes = rows.values[: len(labels)]
    for label, row in np.argwhere(np.isnan(codes))[:1]:
        raise _NoLabel(f"{rows.place(row)}: {labels[label].name!r} names no gauge. Mend it.")
    order = np.lexsort(codes)
    edges = np.flatnonzero((np.diff(codes[:, order]) != 0).any(axis=0)) + 1
    for own in sorted(np.split(order, edges), key=lambda own: own[0]):
        yield tuple(codes[:, own[0]].tolist()), own


def _as_one(time: Sequence[Column]) -> Column:
    """A date, a time of day and a fraction have been summed."""
    if not (shapes := [column.stamp for column in time if column.stamp]):
        return time[0]
    return replace(time[0], stamp=Shape(*map(any, zip(*shapes, strict=True))))
