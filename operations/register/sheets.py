"""A register's file as cells that know their place."""

import csv
import io
from dataclasses import dataclass
from pathlib import Path

from spanlife.core.spreadsheets import from_text_cell
from spanlife.ingest.files.sheets.as_shown import Padded, XlsxAsShown
from spanlife.ingest.files.sheets.sheet_text import column_letters
from spanlife.ingest.files.sheets.workbook import SIGNATURES, xlsx_sheets
from spanlife.ingest.files.text.lines import decoded_lines, line_blocks

LARGEST_BYTES = 32 * 2**20
_SEPARATORS = ",;\t|"


@dataclass(frozen=True, slots=True)
class Cell:
    sheet: str
    row: int
    column: int
    value: object

    def __str__(self) -> str:
        place = f"{column_letters(self.column)}{self.row}"
        return f"{self.sheet}, cell {place}" if self.sheet else f"cell {place}"

    @property
    def text(self) -> str:
        if isinstance(self.value, Padded):
            return self.value.shown
        if isinstance(self.value, float):
            return f"{self.value:.15g}"
        return str(self.value).strip()


Row = dict[int, Cell]
"""Its cells that hold something, by their column."""


@dataclass(frozen=True, slots=True)
class Sheet:
    name: str
    rows: list[Row]
    separator: str = ""


def read_sheets(path: Path) -> list[Sheet]:
    """Raises ValueError, without the file's name."""
    with path.open("rb") as file:
        if len(content := file.read(LARGEST_BYTES + 1)) > LARGEST_BYTES:
            raise ValueError(f"a register may hold {LARGEST_BYTES >> 20} MB at most")
    if not content.startswith(SIGNATURES):
        return [_of_text(content)]
    with xlsx_sheets(path, XlsxAsShown) as found:
        if found is None:
            raise ValueError("save this workbook as xlsx or CSV")
        return [
            Sheet(name, [row for one in sheet() for row in _row(name, *one)])
            for name, sheet in found.items()
        ]


def _row(sheet: str, number: int, values: dict[int, object]) -> list[Row]:
    row = {at: Cell(sheet, number, at, value) for at, value in values.items() if str(value).strip()}
    return [row] if row else []


def _of_text(content: bytes) -> Sheet:
    try:
        blocks = list(line_blocks(io.BytesIO(content), 1 << 16))
    except ValueError:
        raise ValueError("this is neither xlsx nor CSV") from None
    lines = [line for block in blocks for line in decoded_lines(block)]
    if lines and lines[0].lower().startswith("sep="):
        lines[0] = ""
    separator = max(_SEPARATORS, key=lambda one: _fit(lines[:50], one))
    rows: list[Row] = []
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    try:
        for number, texts in enumerate(reader, 1):
            if any("\n" in text and text.count(separator) >= max(len(texts), 3) for text in texts):
                raise ValueError(f"row {number} opens a quote that takes in the rows below it")
            if texts and not texts[0].startswith("# "):
                rows += _row("", number, dict(enumerate(map(from_text_cell, texts), 1)))
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num}: {error}") from None
    return Sheet("", rows, separator)


def _fit(lines: list[str], separator: str) -> int:
    """How many headings this separator gives. They hold few digits, so no decimal comma can win."""
    headings = (line for line in lines if "bridge" in line.casefold())
    return max(
        (len(line.split(separator)) for line in headings if not _has_number(line)), default=0
    )


def _has_number(line: str) -> bool:
    return sum(map(str.isdigit, line)) > max(3, len(line) // 20)
