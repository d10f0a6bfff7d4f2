"""A small table of numbers, such as a histogram, read whole from text or a workbook."""

import io
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from spanlife.ingest.files.columns import find_column, fold
from spanlife.ingest.files.errors import naming
from spanlife.ingest.files.layout import Layout, find_layout
from spanlife.ingest.files.options import ReadOptions
from spanlife.ingest.files.text import decoded_lines, line_blocks
from spanlife.ingest.files.workbook import SIGNATURES, sheet_as_text


@dataclass(frozen=True)
class Table:
    """`table["range"]` is a column of floats, with NaN for empty cells. Names ignore case.

    A column is parsed when it is asked for, so a column of remarks does no harm.
    """

    path: Path
    _layout: Layout

    @property
    def names(self) -> list[str]:
        """Without their units. `column 1`, `column 2` and so on where there is no header."""
        return [column.name for column in self._layout.columns]

    @property
    def lines(self) -> list[int]:
        """Each row's line in the file, for messages."""
        return [row.line for row in self._layout.sample]

    def __contains__(self, name: str) -> bool:
        return any(fold(name) in (fold(c.name), fold(c.heading)) for c in self._layout.columns)

    def unit(self, name: str) -> str | None:
        """The column's unit as the header writes it."""
        with naming(self.path):
            return find_column(self._layout.columns, name).unit

    def __getitem__(self, name: str) -> NDArray[np.float64]:
        with naming(self.path):
            column = find_column(self._layout.columns, name)
            values = []
            for line, cells in self._layout.sample:
                cell = cells[column.index] if column.index < len(cells) else ""
                if (value := self._layout.style.read(cell)) is None:
                    raise ValueError(f"line {line}: {cell!r} under {column.name!r} is no number.")
                values.append(value)
        return np.array(values, dtype=np.float64)


def read_table(path: Path | str, decimal: str | None = None, sheet: str | None = None) -> Table:
    """Read a table. `decimal` and `sheet` are the flags that its messages may ask for."""
    path = Path(path)
    options = ReadOptions(decimal=decimal, sheet=sheet)
    with naming(path):
        data = path.read_bytes()
        if data.startswith(SIGNATURES):
            data = sheet_as_text(path, options.sheet)
        lines = decoded_lines(b"".join(line_blocks(io.BytesIO(data), 1 << 20)))
        layout = find_layout(lines, options.decimal)
        for line in layout.passed_over:
            raise ValueError(f"line {line}: {lines[line - 1]!r} is not a row of numbers.")
        for line, cells in layout.sample:
            if any(cells[len(layout.columns) :]):
                raise ValueError(
                    f"line {line} has {len(cells)} cells, but the table has "
                    f"{len(layout.columns)} columns: {lines[line - 1]!r}."
                )
    return Table(path, layout)
