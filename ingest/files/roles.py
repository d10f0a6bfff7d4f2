"""Which of a file's columns is the time, and which hold strain or stress."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from spanlife.core.statistics import is_no_history
from spanlife.core.times import SECOND_NS
from spanlife.core.units import MICROSTRAIN_PER, MPA_PER, canonical_unit, is_bare_ratio, known_unit
from spanlife.ingest.files.columns import NS_PER, Column, find_column, fold, listed, without
from spanlife.ingest.files.source import Source

_TIME_NAME = re.compile(
    r"((rel|relative|elapsed|abs|unix|epoch|utc|test|run|date) ?)?"
    r"(t|time|timestamp|stamp|zeit|temps|tid|tiempo|tempo|elapsed|seconds|secs?|epoch|unix|x value"
    r"|datenum|时间|時間|時刻|経過時間|시간|время)"
    r"( (stamp|utc|\d+))?( (?P<unit>\w+))?"
)
_COUNTER_NAME = re.compile(
    r"(record|rec|sample|scan|row|line|index|idx|seq|sequence|counter|count|id|no|nr|n|i|#|step)"
    r" ?(no|nr|number|id|index|#)?|unnamed: 0|index level 0"
)
_OTHER_NAME = re.compile(
    r"\b(\w?temp(erat\w*)?|\w?therm\w*|batt?(ery|v)?|volt(age|s)?|humidity|rh|status|flags?"
    r"|wind|speed|comments?|notes?|remarks?|acc(el\w*)?|year|month|day|hour|minute)\d*\b"
)
_STRAIN_NAME = re.compile(
    r"strain|dehnung|d[eé]formaci?|应变|應變|ひずみ|ε|(?<![a-z])(sg|dms|eps|gau?ge|e[xyz]{1,2})(?![a-z])"
)
_ANY_TIME = re.compile(r"\b(date ?time|time ?stamp|time|date|zeit)\d*\b")
_GAS_NAME = re.compile(r"\b(co2?|no[2x]?|so2|o3|gas|salt|salinity|chloride)\b")
_FRACTION_NAME = re.compile(r"(time )?(?P<unit>ms|msec|millis|milliseconds?|us|μs|microseconds)")
_ELECTRICAL = re.compile(r"m?v(/v)?|volts?")


@dataclass(frozen=True)
class Signal:
    column: Column
    unit: str
    """Canonical: a key of MICROSTRAIN_PER or of MPA_PER."""


@dataclass(frozen=True)
class Roles:
    time: list[Column]
    """Nothing, one column, or a date and a time of day. A fraction of a second may follow."""
    readings: list[Column]
    """Columns of numbers that are neither times nor counters."""
    seen: dict[Column, NDArray[np.float64]]
    """The first entries of each column of numbers."""
    clocks: dict[Column, Column] = field(default_factory=dict)
    """The time of each reading, where there are several."""
    has_own_rows: bool = False
    """Whether no two readings can be read side by side."""

    @property
    def seldom(self) -> list[Column]:
        """Nearly empty, and with no heading to say that it is a gauge."""
        unnamed = [column for column in self.readings[1:] if not column.heading]
        return [c for c in unnamed if 0 < np.isfinite(self.seen[c]).mean() < 0.05]

    def spacing(self, column: Column) -> tuple[int, int] | None:
        """Of a slower channel that fills only every so many rows: how many, and the first."""
        values = self.seen.get(column, np.zeros(0))
        steps = np.diff(filled := np.flatnonzero(np.isfinite(values)))
        if not len(steps) or steps[0] < 2 or (steps != steps[0]).any():
            return None
        is_throughout = max(filled[0], len(values) - 1 - filled[-1]) < steps[0]
        return (int(steps[0]), int(filled[0])) if is_throughout and len(values) >= 20 else None


def _words(column: Column) -> str:
    return fold(re.sub(r"[_.\-/]", " ", column.name))


def is_countable(unit: str | None) -> bool:
    return unit is not None and known_unit(unit) in MICROSTRAIN_PER.keys() | MPA_PER.keys()


def stated_time_unit(column: Column) -> str | None:
    named = _TIME_NAME.fullmatch(_words(column))
    units = (fold(column.unit or ""), named and named["unit"])
    return next((unit for unit in units if unit in NS_PER), None)


def _is_named_time(column: Column) -> bool:
    if column.unit and fold(column.unit) not in (*NS_PER, "ts"):
        return False
    named = _TIME_NAME.fullmatch(_words(column))
    return bool(stated_time_unit(column) or (named and not named["unit"]))


def _rises_steadily(values: NDArray[np.float64]) -> bool:
    with np.errstate(over="ignore"):
        steps = np.diff(values[np.isfinite(values)])
    if len(steps) < 2 or steps.min() < 0:
        return False
    moves = steps[steps > 0]
    if len(moves) < len(steps) and len(moves) < 2:
        # Whole seconds since 1970, with many rows to each.
        return bool(1e9 < values[0] < 2.5e9)
    usual = np.median(moves)
    return bool(np.mean((moves > 0.45 * usual) & (moves < 2.1 * usual)) >= 0.65)


def find_roles(source: Source, time_column: str | None, rate_given: bool) -> Roles:
    numbers = [column for column in source.columns if column.numeric]
    first_rows = next(source.read(numbers, [], glance=True), None) if numbers else None
    if first_rows is None:
        raise ValueError("no rows of numbers were found.")
    seen = dict(zip(numbers, first_rows.values[:, :1000], strict=True))
    row_numbers = [c for c in numbers if _is_counter(c, seen[c]) and _rises_steadily(seen[c])]
    own = without(numbers, [*_clocks_of(source.columns), *row_numbers])
    clock_of = {c: source.columns[c.clock] for c in own if c.clock is not None}
    if clock_of and time_column is None:
        first = likely_gauges([*clock_of]) or [*clock_of]
        return Roles([clock_of[first[0]]], own, seen, clock_of)
    counters = [c for c in numbers if _is_counter(c, seen[c])]
    clocks = [c for c in numbers if _is_clock(c, seen[c], len(numbers))]
    if stamps := _stamp_columns(source.columns):
        stamps += _fraction(stamps[-1], seen)
    # A Campbell table's only time is its TIMESTAMP, however steadily a gauge drifts.
    campbell = any(fold(c.unit or "") == "rn" or c.heading == "RECORD" for c in counters)
    if not stamps and not clocks and not campbell:
        # With no name to go by: a rising first column, or a row number and then a rising column.
        unnamed, named = without(numbers, counters), len(counters)
        for column in unnamed[: min(2, len(unnamed) - 1)]:
            if column.unit or not _rises_steadily(seen[column]) or clocks:
                break
            (counters if _counts_rows(seen[column]) else clocks).append(column)
        if clocks and clocks[0] != numbers[0] and clocks[0].heading and time_column is None:
            source.notes.append(
                f"{clocks[0].name!r} rises steadily, and was taken for the time. If it is a "
                "gauge, give --time-column none and name it with --column or --map."
            )
        if not clocks and not rate_given:
            # A blank over the first column, in a header, marks a data frame's row numbers.
            bare = not any(column.heading for column in numbers)
            clocks = [c for c in counters[named:] if c.heading or bare][:1]
    if stamps or clocks:
        rest = without(numbers, [*counters, *clocks])
        counters += [c for c in rest[:-1] if not c.unit and _is_row_number(seen[c])]
    time = stamps or clocks[:1]
    if time_column is not None:
        time = [] if fold(time_column) == "none" else _chosen(source.columns, time_column, stamps)
    for column in source.columns:
        awaited = (is_countable(column.unit) and _may_be_gauge(column)) or (
            _is_named_time(column) and not (time or time_column)
        )
        if awaited and not column.numeric and not column.stamp:
            source.notes.append(f"{column.name!r} holds text that is not understood: left out.")
    if (stamps or clocks) and (odd := [c for c in counters if (np.diff(seen[c]) < 0).mean() > 0.2]):
        source.notes.append(f"Left out as row numbers, by their names: {listed(odd)}.")
    readings = without(numbers, [*counters, *clocks, *time, *stamps, *_clocks_of(source.columns)])
    clock_of = {} if time_column else _nearest_clocks(source.columns, time, readings, seen)
    return Roles(time, readings, seen, clock_of)


def fraction_unit(column: Column) -> str | None:
    named = _FRACTION_NAME.fullmatch(_words(column))
    return named["unit"] if named else stated_time_unit(column)


def _fraction(stamp: Column, seen: dict[Column, NDArray[np.float64]]) -> list[Column]:
    """Milliseconds in a column of their own, beside the time of day."""
    for column, values in seen.items():
        if (unit := fraction_unit(column)) and NS_PER[unit] < SECOND_NS:
            is_part = np.nanmax(values, initial=0) * NS_PER[unit] < SECOND_NS
            is_beside = column.index == stamp.index + 1
            is_named = _FRACTION_NAME.fullmatch(_words(column))
            if is_part and is_beside and (is_named or (np.diff(values) < 0).any()):
                return [column]
    return []


def _nearest_clocks(
    columns: Sequence[Column],
    time: Sequence[Column],
    readings: Sequence[Column],
    seen: dict[Column, NDArray[np.float64]],
) -> dict[Column, Column]:
    """Where the time comes again, as it does for each rate, it is that of the columns after it."""
    if len(time) != 1:
        return {}

    def is_another(column: Column) -> bool:
        if time[0].stamp:
            return column.stamp == time[0].stamp and bool(_ANY_TIME.search(_words(column)))
        values = seen.get(column, np.zeros(0))
        return _is_named_time(column) and _rises_steadily(values)

    clocks, clock, is_read = {}, time[0], {column.index for column in readings}
    for before, column in pairwise(columns[time[0].index :]):
        if column.index in is_read:
            clocks[column] = clock
        elif before.index != clock.index and is_another(column):
            clock = column
    return clocks


def _clocks_of(columns: Sequence[Column]) -> list[Column]:
    return [columns[column.clock] for column in columns if column.clock is not None]


def _counts_rows(values: NDArray[np.float64]) -> bool:
    return bool(values[0] < 1e9 and values[0] % 1 == 0 and np.median(np.diff(values)) == 1)


def _is_row_number(values: NDArray[np.float64]) -> bool:
    return len(values) >= 8 and _counts_rows(values) and bool((np.diff(values) == 1).all())


def _is_counter(column: Column, values: NDArray[np.float64]) -> bool:
    named = _COUNTER_NAME.fullmatch(_words(column)) and not column.unit
    return fold(column.unit or "") == "rn" or bool(named and not (values % 1 > 0).any())


def _is_clock(column: Column, values: NDArray[np.float64], of: int) -> bool:
    # T is also a name for a temperature, and T 1 for a gauge.
    plain = _words(column).partition(" ")[0] != "t" or column.unit or _rises_steadily(values)
    if not plain and len(again := np.flatnonzero(values == values[:1])) > 1 and again[1] >= 8:
        # It begins anew for each gauge of a long table.
        plain = _rises_steadily(values[: again[1]])
    return of > 1 and _is_named_time(column) and bool(plain or len(values) < 3)


def _stamp_columns(columns: Sequence[Column]) -> list[Column]:
    def first(date: bool, clock: bool) -> list[Column]:
        found = [c for c in columns if c.stamp and c.stamp[:2] == (date, clock)]
        # InfluxDB puts the ends of the query before the time.
        return ([c for c in found if c.name not in ("_start", "_stop")] or found)[:1]

    clock = first(date=False, clock=True)
    return first(date=True, clock=True) or (clock and first(date=True, clock=False) + clock)


def _chosen(columns: Sequence[Column], wanted: str, stamps: list[Column]) -> list[Column]:
    column = find_column(columns, wanted)
    if not column.numeric and not column.stamp:
        raise ValueError(f"the column {column.name!r} holds no times in a form that is known.")
    return stamps if column in stamps else [column]


def likely_gauges(readings: Sequence[Column]) -> list[Column]:
    """Those that neither a unit nor a name shows to be something else."""
    readings = [column for column in readings if not is_no_history(column.statistic)]
    gauges = [column for column in readings if _may_be_gauge(column)]
    return gauges or [c for c in readings if _ELECTRICAL.fullmatch(fold(c.unit or ""))]


def _may_be_gauge(column: Column) -> bool:
    words = _words(column)
    if not column.unit:
        return not _OTHER_NAME.search(words)
    if is_bare_ratio(column.unit) and not _STRAIN_NAME.search(words):
        is_other = _OTHER_NAME.search(words) or _GAS_NAME.search(words)
        return known_unit(column.unit) == "microstrain" and not is_other
    return is_countable(column.unit)


def reading_column(columns: Sequence[Column], roles: Roles, wanted: str) -> Column:
    column = find_column(columns, wanted)
    if column in roles.time:
        raise ValueError(
            f"{wanted!r} is the time column. Positions count it; if it is no time, "
            "give --time-column none."
        )
    if not column.numeric:
        raise ValueError(f"the column {column.name!r} does not hold numbers.")
    return column


def with_units(
    columns: Sequence[Column], unit: str | None, asked_for: bool, notes: list[str]
) -> list[Signal]:
    """`unit` serves the columns that state none. If all of them do, it overrules them."""
    if unit is not None and not is_countable(unit := canonical_unit(unit)):
        raise ValueError(
            f"--unit must be a strain or a stress, not {unit}. A site file can convert a "
            "bridge's output, and `spanlife import` then reads it."
        )
    stated = [column for column in columns if is_countable(column.unit)]
    bare = without(columns, stated)
    if titled := next((c.title_unit for c in bare if not c.unit), None):
        if unit and unit != titled:
            notes.append(f"A line above the table says {titled}, but --unit {unit} was used.")
        elif not unit and not any(column.unit for column in bare):
            notes.append(f"The unit, {(unit := titled)}, is from a line above the table.")
    if unit is None and bare:
        if asked_for or not stated:
            found = f"is in {bare[0].unit}" if bare[0].unit else "has no unit"
            raise ValueError(
                f"{bare[0].name!r} {found}. Give a unit of strain or stress with --unit: "
                "microstrain, strain, MPa or ksi."
            )
        notes.append(f"Left out for want of a unit, which --unit gives: {listed(bare)}.")
        columns = stated
    signals = [
        Signal(
            c,
            unit if unit and not (bare and is_countable(c.unit)) else canonical_unit(c.unit or ""),
        )
        for c in columns
    ]
    if overruled := [s for s in signals if s.column.unit and known_unit(s.column.unit) != s.unit]:
        notes.append(
            f"The file gives {listed([s.column for s in overruled])} in "
            f"{overruled[0].column.unit}, but --unit {unit} was used."
        )
    return signals
