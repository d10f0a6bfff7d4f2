"""A spreadsheet as tab-separated text, so that one reader finds the table in both."""

from datetime import date, datetime, time, timedelta
from pathlib import Path

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_NO_SEPARATORS = str.maketrans('\t\r\n;"', "    '")


def sheet_as_text(path: Path, sheet: str | None) -> bytes:
    """The named sheet, or the only one that holds a table. Lines are numbered as its rows are."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with path.open("rb") as stream:
            book = CalamineWorkbook.from_filelike(stream)
        names = [n for n in book.sheet_names if not sheet or n.casefold() == sheet.casefold()]
        sheets = {n: book.get_sheet_by_name(n).to_python(skip_empty_area=False) for n in names}
    except CalamineError as error:
        raise ValueError(f"this is a damaged workbook, or an archive to unpack: {error}") from None
    if not sheets:
        raise ValueError(f"there is no sheet {sheet!r}. The sheets are {book.sheet_names}.")
    tables = [
        name
        for name, rows in sheets.items()
        if sum(any(isinstance(cell, float | int) for cell in row) for row in rows[:200]) > 1
    ]
    if len(tables) > 1:
        raise ValueError(f"the sheets {tables} all hold numbers. Choose one with --sheet.")
    rows = sheets[tables[0] if tables else max(sheets, key=lambda name: len(sheets[name]))]
    filled = [i for i, cells in enumerate(zip(*rows, strict=True)) if any(c != "" for c in cells)]
    # A stamp at midnight arrives as a bare date.
    stamped = {i for row in rows[:200] for i, cell in enumerate(row) if isinstance(cell, datetime)}
    return "".join(
        "".join(_text(row[i], i in stamped) + "\t" for i in filled) + "\n" for row in rows
    ).encode()


def _text(cell: object, stamped: bool) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        # The exponent keeps 1.234 from looking like 1234 with a mark between thousands.
        return text + "e0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(cell, datetime | time):
        return cell.isoformat()
    if isinstance(cell, date):
        return cell.isoformat() + ("T00:00:00" if stamped else "")
    if isinstance(cell, timedelta):
        return repr(cell.total_seconds())
    return str(cell).translate(_NO_SEPARATORS)
