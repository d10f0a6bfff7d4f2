"""A small xlsx workbook as its author sees it, for tables in which no cell may go missing.

In a logger's record an error is only a missing reading. Here it is kept, and so are merged cells
and the zeros that a number format puts in front of an id.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from zipfile import ZipFile

from spanlife.ingest.files.sheets.sheet_text import SheetRow
from spanlife.ingest.files.sheets.xlsx import Xlsx, column_number

NOT_CALCULATED = "#not calculated"
MOST_CELLS = 2_000_000
_PLACE = re.compile(r"([A-Z]{1,3})(\d+)")


class Padded(float):
    """A number that is shown with zeros in front."""

    shown: str


class XlsxAsShown(Xlsx):
    def __init__(self, archive: ZipFile) -> None:
        super().__init__(archive)
        settings = self._elements(f"{self._folder}/workbook.xml", "calcPr")
        # A program that writes formulas and cannot work them out stores 0, and sets this.
        self._has_stand_ins = any(own.get("fullCalcOnLoad") in ("1", "true") for _, own in settings)

    def _value(self, text: str, kind: str, style: str) -> object:
        value, code = super()._value(text, kind, style), self._codes.get(style, "")
        if isinstance(value, float) and value.is_integer() and re.fullmatch("00+", code):
            value = Padded(value)
            value.shown = f"{value:0{len(code)}.0f}"
        return text if kind == "e" else value

    def _rows(self, part: str) -> Iterator[SheetRow]:
        rows: dict[int, dict[int, object]] = defaultdict(dict)
        left, cell = MOST_CELLS, dict[str, str]()
        for number, cells in super()._rows(part):
            rows[number], left = cells, _spend(left, len(cells))
        for tag, own in self._elements(part, "c", "f", "mergeCell"):
            if tag == "c":
                cell = own
            elif tag == "f":
                for row, column in _places(cell.get("r", "")):
                    value = rows[row].get(column)
                    is_empty = value is None and cell.get("t") != "str"
                    if is_empty or (value == 0 and self._has_stand_ins):
                        rows[row][column] = NOT_CALCULATED
            elif len(corners := _places(own.get("ref", ""))) == 2:
                (top, first), (bottom, _) = corners
                # Only downwards: a cell that is merged sideways is a title, or one wide column.
                if (value := rows[top].get(first)) is not None:
                    left = _spend(left, bottom - top)
                    for row in range(top + 1, bottom + 1):
                        rows[row][first] = value
        return iter(sorted(rows.items()))


def _places(text: str) -> list[tuple[int, int]]:
    return [(int(row), column_number(letters)) for letters, row in _PLACE.findall(text)]


def _spend(left: int, cells: int) -> int:
    if cells > left:
        raise ValueError(f"a sheet may hold {MOST_CELLS:,} cells at most")
    return left - cells
