"""Parquet, a batch of rows at a time."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from spanlife.ingest.files.binary.labels import places_among
from spanlife.ingest.files.columns import Column, named_column
from spanlife.ingest.files.limits import (
    LONGEST_LINE_BYTES,
    LONGEST_WORD_CHARACTERS,
    require_few_columns,
)
from spanlife.ingest.files.long_table import names_gauges
from spanlife.ingest.files.source import BLOCK_VALUES, Rows, rows_from
from spanlife.ingest.files.stamps import Shape, date_order, read_stamp, stamp_shape
from spanlife.ingest.files.text.numbers import NumberStyle, is_missing, is_number

_DAMAGED = "the Parquet file is damaged or cut short"
_GLANCED_ROWS, _GLANCED_CELLS = 1000, 5
_BUFFER_BYTES = 1 << 14
"""Without a buffer, a column's whole row group is read at once."""


class Parquet:
    def __init__(self, path: Path | pa.Buffer, order: str | None) -> None:
        self._path, self._order = path, order
        with self._opened() as file:
            schema, footer = file.schema_arrow, file.metadata
            require_few_columns(footer.num_columns)
            groups = [footer.row_group(number) for number in range(footer.num_row_groups)]
            self._names, self._count = schema.names, footer.num_rows
            if self._count != sum(group.num_rows for group in groups):
                raise ValueError(f"{_DAMAGED}: its row groups do not hold {self._count:,} rows")
            if len(set(self._names)) < len(self._names):
                raise ValueError("several columns have the same name. Rename them.")
            texts = {field.name for field in schema if _is_text(field.type)}
            self._long = _with_long_values(groups) if texts else set()
            texts -= self._long
            first_cells = _first_cells(file, texts)
        self.columns = [
            _column(index, field.name, field.type, first_cells.get(field.name, []))
            for index, field in enumerate(schema)
        ]
        self.notes: list[str] = []
        self.labels: list[str] = []

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        try:
            with pq.ParquetFile(self._path, buffer_size=_BUFFER_BYTES, pre_buffer=False) as file:
                yield file
        except (pa.ArrowException, OSError, MemoryError, UnicodeError) as error:
            raise ValueError(f"{_DAMAGED}: {error}") from None

    def read(
        self, numbers: Sequence[Column], stamps: Sequence[Column], glance: bool = False
    ) -> Iterator[Rows]:
        names = [self._names[column.index] for column in (*numbers, *stamps)]
        step, first = 200 if glance else 1 + 4 * BLOCK_VALUES // len(names), 0
        with self._opened() as file:
            for batch in file.iter_batches(
                step, columns=[*dict.fromkeys(names)], use_threads=False
            ):
                count, cells = batch.num_rows, [batch.column(name) for name in names]
                values = np.array(
                    [
                        _numbers(column, own, first) if column.numeric else self._codes(column, own)
                        for column, own in zip(numbers, cells, strict=False)
                    ]
                )
                stamps_ns = np.zeros(count, dtype=np.int64) if stamps else None
                for column, own in zip(stamps, cells[len(numbers) :], strict=True):
                    stamps_ns += self._stamps_ns(column, own, first)
                yield Rows(values, stamps_ns, rows_from(first), (first + count) / self._count)
                first += count
        if first != self._count:
            raise ValueError(f"{_DAMAGED}: it holds {first:,} of its {self._count:,} rows")

    def _codes(self, column: Column, cells: Any) -> NDArray[np.float64]:
        """Places among the labels, and NaN where a cell is empty."""
        if self._names[column.index] in self._long or not _is_text(cells.type):
            raise ValueError(f"the column {column.name!r} cannot name gauges.")
        coded = cells.cast(pa.large_string()).dictionary_encode()
        codes = np.append(places_among(self.labels, coded.dictionary.to_pylist()), np.nan)
        return np.asarray(codes[coded.indices.fill_null(-1).to_numpy()], np.float64)

    def _stamps_ns(self, column: Column, cells: Any, first: int) -> Any:
        assert column.stamp is not None
        if _is_text(cells.type):
            texts = [text or "" for text in cells.to_pylist()]
            order = self._order = self._order or date_order(enumerate(texts, 1))
            cells = pa.array([read_stamp(text, column.stamp, order) for text in texts], pa.int64())
        else:
            cells = cells.cast(pa.timestamp("ns") if column.stamp.date else pa.time64("ns"))
        if cells.null_count:
            row = first + cells.is_null().to_pylist().index(True)
            raise ValueError(f"row {row + 1} has no time that can be read.")
        return cells.view(pa.int64()).to_numpy()


def _is_text(kind: Any) -> bool:
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def _with_long_values(groups: Sequence[Any]) -> set[str]:
    """They hold no stamps, and a few bytes of them may unpack to gigabytes."""
    return {
        chunk.path_in_schema
        for group in groups[:1]
        for chunk in map(group.column, range(group.num_columns))
        if chunk.total_uncompressed_size
        > LONGEST_LINE_BYTES + LONGEST_WORD_CHARACTERS * group.num_rows
    }


def _first_cells(file: Any, names: set[str]) -> dict[str, list[str]]:
    """A few of each column of text, without its missing values."""
    found: dict[str, list[str]] = {name: [] for name in names}
    rows = file.iter_batches(1, columns=list(names), use_threads=False) if names else ()
    for row in islice(rows, _GLANCED_ROWS):
        for name, cell in row.to_pylist()[0].items():
            if cell and len(found[name]) < _GLANCED_CELLS and not is_missing(cell):
                found[name].append(cell)
        if all(len(cells) == _GLANCED_CELLS for cells in found.values()):
            break
    return found


def _numbers(column: Column, cells: Any, first: int) -> NDArray[np.float64]:
    if _is_text(cells.type):
        texts = cells.to_pylist()
        numbers = [NumberStyle().read(text or "") for text in texts]
        if None in numbers:
            row = numbers.index(None)
            raise ValueError(
                f"row {first + row + 1}: {texts[row][:40]!r} under {column.name!r} is not a number."
            )
        return np.array(numbers, np.float64)
    if pa.types.is_duration(cells.type):
        return _numbers(column, cells.cast(pa.duration("ns")).view(pa.int64()), first) / 1e9
    if pa.types.is_decimal(cells.type):
        # Through its digits, since Arrow's own conversion may miss the nearest float.
        cells = cells.cast(pa.string()).cast(pa.float64())
    return np.asarray(cells.to_numpy(zero_copy_only=False), np.float64)


def _column(index: int, name: str, kind: Any, first_cells: list[str]) -> Column:
    types = pa.types
    if _is_text(kind):
        # One odd cell makes a data frame hold a whole gauge as text.
        stamp = stamp_shape(first_cells[0]) if first_cells else None
        is_label = names_gauges(name) and all(cell.isalnum() for cell in first_cells)
        is_gauge = 2 * sum(map(is_number, first_cells)) > len(first_cells)
        return named_column(index, name, "", is_gauge and not (stamp or is_label), stamp)
    if types.is_timestamp(kind):
        return named_column(index, name, "", False, Shape(True, True, kind.tz is not None))
    if types.is_date(kind) or types.is_time(kind):
        shape = Shape(types.is_date(kind), types.is_time(kind), False)
        return named_column(index, name, "", False, shape)
    if types.is_duration(kind):
        return named_column(index, name, "s")
    is_numeric = types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind)
    return named_column(index, name, "", is_numeric)
