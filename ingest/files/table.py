"""A small table of numbers, such as a histogram, read whole from text or a workbook."""

import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from spanlife.ingest.files.columns import Column, find_column, fold
from spanlife.ingest.files.errors import naming
from spanlife.ingest.files.limits import LARGEST_TABLE_BYTES, MOST_TABLE_ROWS
from spanlife.ingest.files.options import ReadOptions
from spanlife.ingest.files.packing import CUT_SHORT, unpack
from spanlife.ingest.files.sheets.workbook import SIGNATURES, SheetText
from spanlife.ingest.files.text.header import Header
from spanlife.ingest.files.text.layout import (
    Layout,
    Row,
    data_rows,
    find_layout,
    holds_nothing,
    split,
)
from spanlife.ingest.files.text.lines import decoded_lines, line_blocks
from spanlife.ingest.files.text.numbers import NumberStyle, number_style

_BLOCK_BYTES, _WHOLE_BLOCKS = 1 << 16, 32


@dataclass(frozen=True)
class Table:
    """`table["range"]` is a column of floats, with NaN for empty cells. Names ignore case.

    A column is parsed when it is asked for, so a column of remarks does no harm.
    """

    path: Path
    _layout: Layout
    _blocks: Sequence[bytes]
    """The text. Split into cells, it would take twenty times the room."""
    _decimal: str | None = None

    @property
    def names(self) -> list[str]:
        """Without their units. `column 1`, `column 2` and so on where there is no header."""
        return [column.name for column in self._layout.columns]

    @property
    def columns(self) -> list[Column]:
        return self._layout.columns

    @cached_property
    def remarks(self) -> Header:
        """What the lines above the table say, and any comments among or below its rows."""
        layout = self._layout
        rows = [
            Row(line, split(text, layout.separator))
            for line, text in enumerate(self._lines(), 1)
            if line not in (layout.names_line, layout.units_line)
            if line < layout.first_line or (holds_nothing(text) and text.strip(' \t,;|"'))
        ]
        return Header.read(rows, layout.separator, None)

    @property
    def lines(self) -> list[int]:
        """Each row's line in the file, for messages."""
        return [row.line for row in self._rows()]

    def __contains__(self, name: str) -> bool:
        return any(fold(name) in (fold(c.name), fold(c.heading)) for c in self._layout.columns)

    def unit(self, name: str) -> str | None:
        """The column's unit as the header writes it."""
        with naming(self.path):
            return find_column(self._layout.columns, name).unit

    def __getitem__(self, name: str) -> NDArray[np.float64]:
        with naming(self.path):
            column = find_column(self._layout.columns, name)
        return self.numbers(column)

    def cells(self, column: Column) -> Iterator[str]:
        return (_cell(row, column) for row in self._rows())

    def numbers(self, column: Column) -> NDArray[np.float64]:
        style = self._layout.style.of(column.index)
        found = (_number(style, row.line, _cell(row, column), column) for row in self._rows())
        with naming(self.path):
            return np.fromiter(found, np.float64)

    def parsed(self, column: Column, parts: Sequence[Sequence[str]]) -> NDArray[np.float64]:
        """The numbers that stand inside each cell of a column, such as the ends of `30-40`."""
        rows = list(zip(self.lines, parts, strict=True))
        cells = [(line, part) for line, own in rows for part in own]
        with naming(self.path):
            style = number_style({0: cells}, self._layout.separator, self._decimal).of(0)
            return np.array([[_number(style, n, part, column) for part in own] for n, own in rows])

    def _lines(self) -> Iterator[str]:
        return (line for block in self._blocks for line in decoded_lines(block))

    def _rows(self) -> Iterator[Row]:
        return data_rows(self._lines(), self._layout)


def _cell(row: Row, column: Column) -> str:
    return row.cells[column.index] if column.index < len(row.cells) else ""


def _number(style: NumberStyle, line: int, cell: str, column: Column) -> float:
    if (value := style.read(cell)) is None:
        raise ValueError(f"line {line}: {cell[:40]!r} under {column.name!r} is no number.")
    return value


def read_table(path: Path | str, decimal: str | None = None, sheet: str | None = None) -> Table:
    """Read a table. `decimal` and `sheet` are the flags that its messages may ask for."""
    path = Path(path)
    options = ReadOptions(decimal=decimal, sheet=sheet)
    with naming(path):
        blocks = _read_blocks(path, options.sheet)
        lines = _thinned_lines(blocks)
        layout = find_layout(lines, options.decimal)
        for line in layout.passed_over:
            raise ValueError(f"line {line}: {lines[line - 1]!r} is not a row of numbers.")
        table = Table(path, layout, blocks, options.decimal)
        for line, cells in table._rows():
            if any(cells[len(layout.columns) :]):
                raise ValueError(
                    f"line {line} has {len(cells)} cells, but the table has "
                    f"{len(layout.columns)} columns: {layout.separator.join(cells)[:200]!r}."
                )
    return table


def _read_blocks(path: Path, sheet: str | None) -> list[bytes]:
    too_large = ValueError(
        f"a table may hold {MOST_TABLE_ROWS:,} rows and {LARGEST_TABLE_BYTES >> 20} MB. If these "
        "are samples, count them with `spanlife assess`. If they are cycles, sum them in bins."
    )
    file = unpack(path)
    if file.notes:
        raise ValueError(CUT_SHORT)  # A part of a record is of use, but not a part of a histogram.
    with file.path.open("rb") as stream:
        data = stream.read(LARGEST_TABLE_BYTES + 1)
    if data.startswith(SIGNATURES):
        text = SheetText(file.path, sheet)
        with text.open() as stream:
            data = stream.read(LARGEST_TABLE_BYTES + 1)
    if len(data) > LARGEST_TABLE_BYTES:
        raise too_large
    blocks = list(line_blocks(io.BytesIO(data), _BLOCK_BYTES))
    if sum(block.count(b"\n") for block in blocks) > MOST_TABLE_ROWS:
        raise too_large
    return blocks


def _thinned_lines(blocks: Sequence[bytes]) -> list[str]:
    """Every line, but blank in the middle of a long table. Its ends show the layout."""
    filled = [at for at, block in enumerate(blocks) if block.strip(b' \t\r\n,;|"')]
    middle = set(filled[_WHOLE_BLOCKS:-_WHOLE_BLOCKS])
    lines: list[str] = []
    for at, block in enumerate(blocks):
        lines += [""] * block.count(b"\n") if at in middle else decoded_lines(block)
    return lines
