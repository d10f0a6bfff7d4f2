"""Whatever a user has, as a `Record`: a file, a data frame, arrays, or what `read` gave."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple, Self, TypedDict

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from spanlife import damage
from spanlife.analysis.results.result import Result
from spanlife.ingest.files.binary.parquet import Parquet
from spanlife.ingest.files.options import ReadOptions
from spanlife.ingest.files.record import Record

Names = str | int | Sequence[str | int] | None
"""Each a column's name, or its position from 1."""
Units = str | Mapping[str, str | None] | None
"""One for every column that states none, or one for each column of a table."""


class FileOptions(TypedDict, total=False):
    """What a file leaves open. Each is the flag of that name in `spanlife assess`."""

    rate_hz: float | None
    timezone: str | None
    decimal: str | None
    date_order: str | None
    time_column: str | int | None
    time_unit: str | None
    sheet: str | None
    skip_bad_lines: bool
    gauge_column: str | None
    encoding: str | None


class Origin(NamedTuple):
    """A source as it was given."""

    data: Path | pa.Buffer
    name: str
    options: ReadOptions
    columns: list[str]
    """Those chosen. If it is empty, all."""
    unit: str | None
    units: Mapping[str, str | None] = {}
    """Of a data frame's columns, where they are known."""
    stamp: tuple[int, int] | None = None
    """A file's size and time of change."""
    is_bare: bool = False
    """It is only readings, so that no column is taken for the time or left out by its name."""

    @classmethod
    def of(cls, source: Any, columns: Names, unit: Units, options: FileOptions) -> Self:
        if unknown := options.keys() - FileOptions.__annotations__.keys():
            known = ", ".join(FileOptions.__annotations__)
            raise TypeError(f"there is no argument {min(unknown)!r}. A file's options: {known}.")
        wanted = [*map(str, [columns] if isinstance(columns, str | int) else columns or ())]
        if isinstance(unit, Mapping):
            if isinstance(source, str | os.PathLike):
                raise ValueError("a unit for each column goes with a table: `read` the file first.")
            origin, unit = cls._in_memory(source)._replace(units=unit), None
        elif isinstance(source, str | os.PathLike):
            path = Path(source).expanduser().absolute()
            origin = cls(path, path.name, ReadOptions(), [], None, stamp=_stamp(path))
        elif isinstance(source, Channels) and source.is_as_read():
            origin = cls(*source.origin)
        else:
            origin = cls._in_memory(source)
        given = {key: _checked(key, value) for key, value in options.items()}
        return origin._replace(
            options=replace(origin.options, **given),
            columns=wanted or ([] if origin.is_bare and "time_column" in given else origin.columns),
            unit=unit or origin.unit,
        )

    @classmethod
    def _in_memory(cls, source: Any) -> Self:
        """It is read as a Parquet file is, so that its times and units are found the same way."""
        table, is_bare = _as_table(source)
        if not table.num_rows:
            raise ValueError("the data has no rows.")
        pq.write_table(table, stream := pa.BufferOutputStream(), compression="none")
        units = source.units_still_known() if isinstance(source, Channels) else {}
        options = ReadOptions(time_column="none" if is_bare else None)
        columns = table.column_names if is_bare else []
        return cls(stream.getvalue(), "the data", options, columns, None, units, is_bare=is_bare)

    def record(self) -> Record:
        if isinstance(self.data, Path):
            return Record(self.data, self.options)
        source = Parquet(self.data, self.options.date_order)
        source.columns = [
            replace(one, unit=self.units.get(one.heading) or one.unit) for one in source.columns
        ]
        return Record(Path(self.name), self.options, source)


class Channels(Result):
    """`time`, and a column for each channel.

    Given to another function, it stands for its origin. So `assess(read(path))` is `assess(path)`,
    though a table cannot hold several clocks, nor the level shifts that screening found.
    """

    units: dict[str, str | None]
    origin: Origin

    def remember(self, origin: Origin, units: dict[str, str | None]) -> Self:
        self.origin, self.units, self._as_read = origin, units, self.table
        return self

    def units_still_known(self) -> dict[str, str | None]:
        """A column that was changed in place may have been scaled to another unit."""
        was = {one.name: one for one in self._as_read}
        return {
            one.name: self.units.get(one.name)
            for one in self.table
            if one.name in was and one.equals(was[one.name])
        }

    def is_as_read(self) -> bool:
        """False once the table was changed in place, or its file was changed."""
        data = self.origin.data
        is_same_file = not isinstance(data, Path) or (
            data.exists() and _stamp(data) == self.origin.stamp
        )
        return is_same_file and self.table.equals(self._as_read)


def _checked(option: str, value: Any) -> Any:
    if value is None or option == "skip_bad_lines":
        return value
    if option != "rate_hz":
        return str(value)
    if not isinstance(value, Real):
        raise ValueError(f"--rate is a number of samples a second, not {value!r}.")
    return float(value)


def curve_of(curve: str | damage.Curve) -> damage.Curve:
    return curve if isinstance(curve, damage.Curve) else damage.curve(str(curve))


def _stamp(path: Path) -> tuple[int, int] | None:
    # A member of an archive has no stamp of its own, and a missing file is the reader's to name.
    found = next(one for one in (path, *path.parents) if one.exists()).stat()
    return found.st_size, found.st_mtime_ns


def _as_table(source: Any) -> tuple[pa.Table, bool]:
    """And whether it is bare: only readings, with no column that could be their time."""
    if isinstance(source, pl.LazyFrame):
        source = source.collect()
    if isinstance(source, pl.Series):
        return source.to_frame(source.name or "signal").to_arrow(), True
    if isinstance(source, pl.DataFrame):
        untimed = "time" in source and source["time"].null_count() == source.height
        return (source.drop("time") if untimed else source).to_arrow(), False
    if type(source).__module__.partition(".")[0] == "pandas":
        return _from_pandas(source)
    if isinstance(source, pa.Table):
        return source, False
    if isinstance(source, Mapping):
        arrays = {str(name): _array(values, repr(name)) for name, values in source.items()}
        if len({len(one) for one in arrays.values()}) > 1:
            lengths = ", ".join(f"{name!r} has {len(one):,}" for name, one in arrays.items())
            raise ValueError(f"the arrays differ in length: {lengths}.")
        return pa.table(arrays), False
    values = _numbers(source)
    if values.ndim == 1:
        return pa.table({"signal": values}), True
    if values.ndim != 2 or values.shape[1] > values.shape[0]:
        raise ValueError(
            f"an array needs a row for each sample and a column for each channel, but this one "
            f"has the shape {values.shape}."
        )
    return pa.table({f"signal {n}": row for n, row in enumerate(values.T, 1)}), True


def _from_pandas(source: Any) -> tuple[pa.Table, bool]:
    """An index that holds times, or has a name, becomes a column."""
    is_lone = source.ndim == 1
    frame = source.to_frame("signal" if source.name is None else source.name) if is_lone else source
    index = frame.index
    if is_indexed := index.nlevels > 1 or index.dtype.kind in "fMm" or index.name is not None:
        frame = frame if index.nlevels > 1 else frame.rename_axis(index.name or "time")
        twice = [name for name in frame.index.names if name in frame.columns]
        frame = frame.drop(columns=twice).reset_index()
    # Arrow takes no column of both numbers and words.
    mixed = {name: "string" for name, kind in frame.dtypes.items() if kind == "object"}
    table = pa.Table.from_pandas(frame.astype(mixed).rename(columns=str), preserve_index=False)
    return table.replace_schema_metadata(), is_lone and not is_indexed


def _numbers(values: Any) -> Any:
    try:
        if np.asarray(values).dtype.kind in "cMmb":
            raise TypeError
        return np.ma.filled(np.ma.asarray(values, np.float64), np.nan)
    except (TypeError, ValueError):
        raise ValueError(
            "give a file's path, a data frame, a dict of arrays or an array of real numbers, not "
            f"this {type(values).__name__}."
        ) from None


def _array(values: Any, name: str) -> pa.Array:
    if np.ndim(values) != 1:
        raise ValueError(f"{name} must be a list of values, one for each sample.")
    return values.to_arrow() if isinstance(values, pl.Series) else pa.array(values)
