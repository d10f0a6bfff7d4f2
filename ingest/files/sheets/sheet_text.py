"""A sheet's cells as tab-separated text, so that one reader finds the table in both."""

import pickle
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import date, datetime, time, timedelta
from itertools import takewhile
from tempfile import TemporaryFile
from typing import IO

from spanlife.core.text import first_few
from spanlife.ingest.files.limits import MOST_SHEET_CELLS, require_few_columns

SheetRow = tuple[int, dict[int, object]]
"""A row's number, and the cells that hold a value by their column. Both count from 1."""
Sheet = Callable[[], Iterator[SheetRow]]
"""Gives the rows that hold a value, in order."""

_TOP_ROWS = 200
_STRAY_AFTER_ROWS, _MOST_STRAY_ROWS = 1000, 20
_CHARACTERS_AT_ONCE = 1 << 18
_NO_SEPARATORS = str.maketrans('\t\r\n;"', "    '")


def write_table(sheets: Mapping[str, Sheet], wanted: str | None, out: IO[bytes]) -> list[str]:
    """The named sheet, or the only one that holds a table. Returns what the user should know.

    Lines are numbered as the rows are. Columns that hold nothing are left out.
    """
    names = [name for name in sheets if not wanted or name.casefold() == wanted.casefold()]
    if not names:
        raise ValueError(f"there is no sheet {wanted!r}. The sheets are {list(sheets)}.")
    sheet = sheets[names[0] if len(names) == 1 else _with_the_table(sheets, names)]
    # A stamp at midnight arrives as a bare date.
    stamped = {at for cells in _top(sheet) for at in cells if isinstance(cells[at], datetime)}
    filled: set[int] = set()
    strays: list[SheetRow] = []
    # The rows wait on disk, since the last of them may still add a column.
    with TemporaryFile() as waiting:
        batches = _write_batches(_without_strays(sheet(), filled, strays), stamped, waiting)
        waiting.seek(0)
        columns, written = sorted(filled), 0
        for _ in range(batches):
            for number, own, line in pickle.load(waiting):
                if own != columns:
                    texts = dict(zip(own, line.split("\t"), strict=True))
                    line = "\t".join(texts.get(at, "") for at in columns)
                out.write(b"\n" * (number - written - 1) + line.encode() + b"\t\n")
                written = number
    places = [f"{column_letters(at)}{number}" for number, cells in strays for at in cells]
    return [f"Left out, far from the table: cell {first_few(places, 3)}."] if places else []


def _top(sheet: Sheet) -> Iterator[dict[int, object]]:
    return (cells for _, cells in takewhile(lambda row: row[0] <= _TOP_ROWS, sheet()))


def _with_the_table(sheets: Mapping[str, Sheet], names: list[str]) -> str:
    def has_number(cells: dict[int, object]) -> bool:
        return any(isinstance(cell, float | int) for cell in cells.values())

    tables = [name for name in names if sum(map(has_number, _top(sheets[name]))) > 1]
    if len(tables) > 1:
        raise ValueError(f"the sheets {tables} all hold numbers. Choose one with --sheet.")
    return tables[0] if tables else max(names, key=lambda name: sum(1 for _ in sheets[name]()))


def _without_strays(
    rows: Iterable[SheetRow], filled: set[int], strays: list[SheetRow]
) -> Iterator[SheetRow]:
    """A few last rows are `strays` if they lie far below the table, in none of its columns."""
    last = count = 0
    for row in rows:
        number, cells = row
        if number > last + _STRAY_AFTER_ROWS:
            if not any(str(cell).strip() for cell in cells.values()):
                continue
            if filled.isdisjoint(cells) and len(strays) < min(count - 1, _MOST_STRAY_ROWS):
                strays.append(row)
                continue
        strays.append(row)
        for last, cells in strays:
            filled.update(cells)
            count += 1
            yield last, cells
        strays.clear()
        require_few_columns(len(filled))
        if count * len(filled) > MOST_SHEET_CELLS:
            raise ValueError(
                f"the sheet's rows and columns make over {MOST_SHEET_CELLS:,} cells, which is the "
                "limit. Save it as CSV."
            )


def _write_batches(rows: Iterable[SheetRow], stamped: set[int], file: IO[bytes]) -> int:
    """Pickle each row's number, columns and text. Returns the number of batches."""
    batch, batches, size = [], 1, 0
    for number, cells in rows:
        own = sorted(cells)
        batch.append((number, own, "\t".join([_text(cells[at], at in stamped) for at in own])))
        if (size := size + len(batch[-1][2])) > _CHARACTERS_AT_ONCE:
            pickle.dump(batch, file)
            batch, batches, size = [], batches + 1, 0
    pickle.dump(batch, file)
    return batches


def column_letters(column: int) -> str:
    before, last = divmod(column - 1, 26)
    return (column_letters(before) if before else "") + chr(ord("A") + last)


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
