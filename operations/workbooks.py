"""Tables as an xlsx or CSV file, in which text stays text."""

import csv
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date

from spanlife.core.spreadsheets import as_text_cell

XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_WIDEST, _SPARE_ROWS = 70, 1000

Value = str | float | date | None


@dataclass(frozen=True, slots=True)
class Worksheet:
    name: str
    headings: Sequence[str]
    rows: Sequence[Sequence[Value]]
    choices: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """By heading, what its cells offer in a list."""
    texts: Sequence[str] = ()
    """The headings under which `007` or `3-1` must stay as typed."""


def as_csv(sheet: Worksheet) -> bytes:
    """It starts with a byte order mark, or Excel would read UTF-8 as the local code page."""
    csv.writer(text := io.StringIO()).writerows(
        [as_text_cell(cell) if isinstance(cell, str) else cell for cell in row]
        for row in (sheet.headings, *sheet.rows)
    )
    return text.getvalue().encode("utf-8-sig")


def as_xlsx(*sheets: Worksheet) -> bytes:
    import xlsxwriter

    with xlsxwriter.Workbook(saved := io.BytesIO(), {"in_memory": True}) as book:
        head = book.add_format({"bold": True, "bg_color": "#e3f0f7", "bottom": 1})
        plain, day = (
            book.add_format({"valign": "top", **more})
            for more in ({}, {"num_format": "yyyy-mm-dd"})
        )
        text = book.add_format({"valign": "top", "num_format": "@"})
        wrapped = book.add_format({"valign": "top", "text_wrap": True})
        for sheet in sheets:
            page = book.add_worksheet(sheet.name)
            page.freeze_panes(1, 0)
            for column, heading in enumerate(sheet.headings):
                cells = [row[column] for row in sheet.rows]
                width = max(len(str(one)) for one in (heading, *cells) if one is not None) + 3
                style = wrapped if width > _WIDEST else text if heading in sheet.texts else plain
                page.set_column(column, column, max(min(width, _WIDEST), 12), style)
                page.write_string(0, column, heading, head)
                for row, cell in enumerate(cells, 1):
                    if isinstance(cell, str) and cell:
                        page.write_string(row, column, cell, style)
                    elif isinstance(cell, date):
                        page.write_datetime(row, column, cell, day)
                    elif isinstance(cell, int | float):
                        page.write_number(row, column, cell, plain)
                if offered := sheet.choices.get(heading):
                    rule = {"validate": "list", "source": list(offered), "show_error": False}
                    page.data_validation(1, column, len(cells) + _SPARE_ROWS, column, rule)
    return saved.getvalue()
