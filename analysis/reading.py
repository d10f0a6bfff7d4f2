"""A record's channels side by side, as the file has them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, Unpack

import numpy as np
import polars as pl
from numpy.typing import NDArray

from spanlife.analysis.results import charts
from spanlife.analysis.sources import Channels, FileOptions, Names, Origin
from spanlife.analysis.wording import in_python_terms, naming_arguments
from spanlife.core.times import to_ns
from spanlife.ingest.files.columns import Column
from spanlife.ingest.files.record import Record


class Trace(NamedTuple):
    """One channel."""

    name: str
    part: Record
    """What it was read from."""
    column: Column
    times_ns: NDArray[np.int64]
    """The samples' numbers, if it `is_untimed`."""
    is_untimed: bool
    values: NDArray[np.float64]


@naming_arguments
def read(source: Any, *, columns: Names = (), **options: Unpack[FileOptions]) -> Channels:
    """A logger file of any supported format: `time`, and a column for each channel.

    The readings are those of the file, in its own `units`, and are not screened. A missing one is
    null. `time` holds dates if the rows have them, and otherwise seconds.
    """
    origin = Origin.of(source, columns, None, options)
    record = origin.record()
    chosen = list(dict.fromkeys(map(record.column, origin.columns))) or record.readings
    traces = list(traces_of(record, chosen))
    units = {one.name: one.column.unit for one in traces}
    table = side_by_side(traces)
    draw = partial(charts.traces, units=units)
    warnings = map(in_python_terms, notes_on(record, traces))
    return Channels(table, origin.name, warnings, draw).remember(origin, units)


def traces_of(record: Record, columns: Sequence[Column]) -> Iterator[Trace]:
    found, names = {}, names_of(columns)
    for part, own in record.parts(columns):
        times, values = [], []
        for block in part.blocks(own):
            times.append(block.times_ns)
            values.append(block.values.copy())  # The reader may use its buffer again.
        rows, is_untimed = np.hstack(values), times[0] is None
        times_ns = np.arange(rows.shape[1]) if is_untimed else np.concatenate(times)  # type: ignore[arg-type]
        for column, row in zip(own, rows, strict=True):
            found[column] = Trace(names[column], part, column, times_ns, is_untimed, row)
    return (found[column] for column in columns)


def names_of(columns: Sequence[Column]) -> dict[Column, str]:
    """A name that stands twice gets its position in the file."""
    uses = Counter(["time", *(column.name for column in columns)])
    return {c: c.name if uses[c.name] == 1 else f"{c.name} ({c.index + 1})" for c in columns}


def side_by_side(traces: Sequence[Trace]) -> pl.DataFrame:
    """Channels of different rates share the rows at which their times agree."""
    if len({(one.is_untimed, one.part.dated) for one in traces}) > 1:
        raise ValueError("the channels have times of different kinds. Choose some with --column.")
    clocks = [
        one.times_ns + late_ns for one, late_ns in zip(traces, delays_ns(traces), strict=True)
    ]
    is_shared = all(np.array_equal(clock, clocks[0]) for clock in clocks[1:])
    times_ns = clocks[0] if is_shared else np.unique(np.concatenate(clocks))
    time = time_column("time", times_ns, traces[0].part)
    table = {"time": time.clear(len(time)) if traces[0].is_untimed else time}
    for trace, clock in zip(traces, clocks, strict=True):
        values = np.full(len(times_ns), np.nan)
        values[slice(None) if is_shared else times_ns.searchsorted(clock)] = trace.values
        table[trace.name] = pl.Series(values).fill_nan(None)
    return pl.DataFrame(table)


def delays_ns(traces: Sequence[Trace]) -> list[int]:
    """Where channels count their seconds from different moments: how much later than the first."""
    starts = [one.part.start([one.column]) for one in traces]
    if not all(starts):
        return [0] * len(traces)
    starts_ns = [to_ns(start) for start in starts if start]
    return [start_ns - min(starts_ns) for start_ns in starts_ns]


def time_column(name: str, times_ns: NDArray[np.int64] | pl.Series, record: Record) -> pl.Series:
    """As the record tells time: by dates, which are UTC if its zone is known, or in seconds."""
    times = pl.Series(name, times_ns, pl.Int64)
    if not record.dated:
        return pl.Series(name, times.to_numpy() / 1e9)
    return times.cast(pl.Datetime("ns", "UTC" if record.is_utc else None))


def notes_on(record: Record, traces: Sequence[Trace]) -> list[str]:
    untimed = "It has no times, so `time` is empty. Give --rate."
    return [*record.notes, *[untimed] * traces[0].is_untimed]
