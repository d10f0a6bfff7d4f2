"""Finds the table in the first lines of a text: separator, header, units and kinds of column."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

from spanlife.ingest.files.columns import (
    Column,
    is_plainly_unit,
    is_unit,
    named_column,
    with_processing,
)
from spanlife.ingest.files.limits import (
    LONGEST_WORD_CHARACTERS,
    MOST_COLUMNS,
    require_few_columns,
    too_many_columns,
)
from spanlife.ingest.files.stamps import Shape, stamp_shape
from spanlife.ingest.files.text.numbers import NumberStyle, is_missing, is_number, number_style

SPACES = " "
"""The separator that stands for any run of blanks."""

_COMMENT = re.compile(r"\s*(#(?![A-Z/0]{2,}[!?]|N/A|NV\b|##+\s*[,;\t])|%|//|```)+")
_TOTAL = re.compile(r'[\s,;|"]*(grand total|totals?|sum|summe|gesamt)\b', re.IGNORECASE)
_STATED = re.compile(r'"?sep=([,;|\t])"?\s*', re.IGNORECASE)
_SPOILT_NUMBER = re.compile(r"#.*|([^\d\s]* ?)[+-]?\d+[.,]\d+\D*")
_WORD = re.compile(r'"([^"]*)"|([^ \t]+)')
_BIN = re.compile(r"[<>≤≥(\[]\s*\d|[\d.,]+\s*(-|–|to)\s*[\d.,]+$")
_DASHES = re.compile(r"[-–—=_:+()\[\]\s]*")
_TOA5_PROCESSING = re.compile(r"(smp|avg|max|min|tot|std|tmx|tmn|wvc|med|hst.*)?", re.IGNORECASE)
_SAMPLE_CELLS = 4000
_BETWEEN_SEPARATORS = re.compile(r"[^,;\t| ]+")
_MOST_WORDS = 10 * MOST_COLUMNS

Kind = Shape | str
"""A stamp's shape, or "number", "text" or "missing"."""


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Layout:
    separator: str
    style: NumberStyle
    columns: list[Column]
    usual_width: int
    """How many cells of a row are in use. The header may name more."""
    first_line: int
    """Of the data, counted from 1."""
    sample: list[Row]
    passed_over: list[int]
    """Lines with numbers that stand between the header and the data."""
    names_line: int = 0
    units_line: int = 0
    """Either is 0 if there is none."""
    is_toa5: bool = False


def split(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return [quoted or bare for quoted, bare in _WORD.findall(line)]
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def holds_nothing(line: str) -> bool:
    return not line.strip(' \t,;|"\u00a0') or _COMMENT.match(line) is not None


def is_total(line: str) -> bool:
    """Whether this is a spreadsheet's row of totals."""
    return _TOTAL.match(line) is not None


@lru_cache(maxsize=2 * _SAMPLE_CELLS)
def _kind(cell: str) -> Kind:
    if len(cell) > LONGEST_WORD_CHARACTERS:
        return "text"
    if is_missing(cell):
        return "missing"
    return "number" if is_number(cell) else stamp_shape(cell) or "text"


def is_text(cell: str) -> bool:
    return _kind(cell) == "text"


def _is_value(cell: str) -> bool:
    return _kind(cell) not in ("text", "missing")


def _is_dashes(row: Row) -> bool:
    """A rule under the header, or a row that says that there are no units."""
    return _DASHES.fullmatch("".join(row.cells)) is not None


def _is_toa5(rows: Sequence[Row]) -> bool:
    return next(filter(None, rows[0].cells), "").upper() == "TOA5"


def _filled_width(cells: Sequence[str]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)


def find_layout(lines: Sequence[str], decimal: str | None = None) -> Layout:
    """The layout of the table that starts somewhere in `lines`."""
    content = [(n, line) for n, line in enumerate(lines, 1) if not holds_nothing(line)]
    if not content:
        raise ValueError("the file is empty.")
    if len(content) > 1 and is_total(content[-1][1]):
        content.pop()
    for _, line in content:
        # Before a line is split in any way, since millions of cells fill the memory.
        if len(line) > _MOST_WORDS and any(
            islice(_BETWEEN_SEPARATORS.finditer(line), _MOST_WORDS, None)
        ):
            raise too_many_columns(f"far over {MOST_COLUMNS:,}")
    separator = _separator([line for _, line in content], decimal)
    rows = [Row(n, split(line, separator)) for n, line in content if not _STATED.fullmatch(line)]
    kinds = _column_kinds(rows)
    start = _data_start(rows, kinds)
    first_line = rows[start].line
    comments = [
        Row(n, split(line[match.end() :], separator))
        for n, line in enumerate(lines[: first_line - 1], 1)
        if (match := _COMMENT.match(line))
    ]
    comments = [row for row in comments if not any(map(_is_value, row.cells))]
    above = [row for row in rows[:start] if not _is_dashes(row)]
    names, units = _header(above, comments, kinds, separator)
    usual_width = len(kinds)
    width = max(_filled_width(names.cells), usual_width)
    if not names.cells and separator != SPACES:
        # A last column that is nearly always empty still has its separator in every row.
        cells = len(rows[-1].cells)
        width = max(width, *(_filled_width(row.cells[:cells]) for row in rows[start:]))
    require_few_columns(width)
    kinds += ["missing"] * (width - len(kinds))
    headings, unit_cells = ([*row.cells, *[""] * width] for row in (names, units))
    columns = [
        named_column(
            index,
            headings[index],
            unit_cells[index],
            numeric=kind == "number"
            or (kind == "missing" and bool(headings[index] or not names.cells)),
            stamp=kind if isinstance(kind, Shape) else None,
        )
        for index, kind in enumerate(kinds)
    ]
    if is_toa5 := bool(above) and _is_toa5(above):
        columns = toa5_columns(columns, [row.cells for row in above[2:]])
    sample = rows[start:]
    spread = sample[:: 1 + len(sample) * width // _SAMPLE_CELLS]
    numbers = {column.index: cells_of(spread, column) for column in columns if column.numeric}
    passed_over = [
        row.line
        for row in above
        if 0 < names.line < row.line != units.line and any(map(_is_value, row.cells))
    ]
    style = number_style(numbers, separator, decimal)
    lines_of_header = names.line, units.line, is_toa5
    return Layout(
        separator, style, columns, usual_width, first_line, sample, passed_over, *lines_of_header
    )


def toa5_columns(columns: Sequence[Column], rows: Sequence[Sequence[str]]) -> list[Column]:
    """With what the last of these rows, which follow the names, says of their processing."""
    cells = rows[-1] if rows and (rows[1:] or all(map(_TOA5_PROCESSING.fullmatch, rows[0]))) else []
    return [
        with_processing(column, cell)
        for column, cell in zip(columns, [*cells, *[""] * len(columns)], strict=False)
    ]


def data_rows(lines: Iterable[str], layout: Layout) -> Iterator[Row]:
    """From the first of the layout's sample to its last, with any that the sample lacks."""
    first, last = layout.first_line, layout.sample[-1].line
    for number, line in enumerate(islice(lines, first - 1, last), first):
        if not holds_nothing(line) and not _STATED.fullmatch(line):
            yield Row(number, split(line, layout.separator))


def cells_of(rows: Sequence[Row], column: Column) -> list[tuple[int, str]]:
    return [(row.line, row.cells[column.index]) for row in rows if column.index < len(row.cells)]


def _separator(lines: Sequence[str], decimal: str | None) -> str:
    if stated := _STATED.fullmatch(lines[0]):
        return stated[1]
    last = [line for line in lines[-40:] if re.search(r"\d", line)][-20:] or lines[-1:]

    def share_of_values(separator: str) -> float:
        cells = [cell for line in last for cell in split(line, separator)[:40] if cell]
        return sum(_kind(cell) != "text" for cell in cells) / max(len(cells), 1)

    def splits_most(separator: str) -> bool:
        return sum(len(split(line, separator)) > 1 for line in last) * 2 > len(last)

    for separator in ";\t|":
        if splits_most(separator) and share_of_values(separator) > 0:
            return separator
    if not splits_most(","):
        return SPACES
    by_commas, by_spaces = share_of_values(","), share_of_values(SPACES)
    # Blanks may stand inside cells, as in "30 to 40". The header then fits only the commas.
    commas, blanks = ({len(split(line, one)) for line in (lines[0], *last)} for one in ", ")
    if by_spaces < 1 and by_commas > 0 and len(commas) < len(blanks):
        return ","
    if by_commas != by_spaces or by_spaces < 1:
        return "," if by_commas >= by_spaces else SPACES
    # Lines such as "12,5" are one number or two.
    words = [line for line in lines if any(_kind(cell) == "text" for cell in split(line, SPACES))]
    if words and len(split(words[-1], ",")) > 1:
        return ","
    if decimal:
        return SPACES if decimal == "comma" else ","
    if words and "," not in words[-1]:
        return SPACES
    raise ValueError(
        f"{last[0]!r} could hold a decimal comma or two columns. "
        "Give --decimal comma for the first, or --decimal point for the second."
    )


def _column_kinds(rows: Sequence[Row]) -> list[Kind]:
    """What each column mostly holds, judged on the last rows, which are surely data."""
    last = [row.cells for row in rows[-200:] if any(map(_is_value, row.cells))]
    if not last:
        raise ValueError("no rows of numbers were found.")
    last = last[-max(8, _SAMPLE_CELLS // len(last[-1]) // 4) :]
    width = Counter(map(len, reversed(last))).most_common(1)[0][0]
    last = [cells for cells in last if len(cells) == width]
    kinds: list[Kind] = []
    require_few_columns(filled := max(map(_filled_width, last)))
    for index in range(filled):
        seen = Counter(_kind(cells[index]) for cells in reversed(last))
        words = seen.pop("text", 0)
        seen.pop("missing", 0)
        # A column of numbers with bad cells must be refused, not left out as text.
        if seen and seen.total() * 4 >= words:
            kinds.append(seen.most_common(1)[0][0])
        else:
            kinds.append("text" if words else "missing")
    return kinds


def _data_start(rows: Sequence[Row], kinds: Sequence[Kind]) -> int:
    typed = [index for index, kind in enumerate(kinds) if kind not in ("text", "missing")]

    def fits(row: Row) -> list[bool]:
        cells = [*row.cells, *[""] * len(kinds)]
        return [_kind(cells[i]) == kinds[i] for i in typed if _kind(cells[i]) != "missing"]

    def is_unmeasured(row: Row) -> bool:
        # A bin of a histogram, such as "30-40", is text that is no heading.
        cells = [
            c
            for c, kind in zip(row.cells, kinds, strict=False)
            if not (kind == "text" and _BIN.match(c))
        ]
        is_whole = len(cells) == len(row.cells) or len(row.cells) == len(kinds)
        return (
            is_whole
            and all(map(is_missing, cells + row.cells[len(kinds) :]))
            and not _is_dashes(row)
        )

    def is_damaged_data(at: int) -> bool:
        row = rows[at]
        whole = " ".join(row.cells)[:LONGEST_WORD_CHARACTERS]
        if len(kinds) == 1 and at > 0 and _SPOILT_NUMBER.fullmatch(whole):
            return True
        if len(row.cells) < len(kinds) or not any(fits(row)):
            return bool(fits(row)) and all(fits(row)) and at > 0 and not any(fits(rows[at - 1]))
        first = row.cells[typed[0]]
        return fits(row)[0] or re.search(r"(?<![^\W_])\d|^#", first) is not None

    if _is_toa5(rows):
        # The header has four lines, but those of units and processing may be blank, and gone.
        measured = (at for at, row in enumerate(rows[2:4], 2) if fits(row) and all(fits(row)))
        if (start := next(measured, 4)) < len(rows):
            return start
        raise ValueError("no rows of numbers were found.")
    for start, row in enumerate(rows):
        if len(row.cells) >= len(kinds) and fits(row) and all(fits(row)):
            while start and (is_damaged_data(start - 1) or is_unmeasured(rows[start - 1])):
                start -= 1
            return start
    for start, row in enumerate(rows):
        if any(fits(row)):
            return start
    raise ValueError("no rows of numbers were found.")


def _header(
    above: Sequence[Row], comments: Sequence[Row], kinds: Sequence[Kind], separator: str
) -> tuple[Row, Row]:
    """The row of names and the row of units. Either may be empty."""
    nothing = Row(0, [])
    if 2 <= len(above) <= 4 and _is_toa5(above):
        units = [*above, nothing][2]
        return above[1], nothing if all(map(_TOA5_PROCESSING.fullmatch, units.cells)) else units
    width = len(kinds)
    for rows in (above, comments):
        if separator == SPACES:
            rows = [Row(row.line, _regroup(row.cells, kinds)) for row in rows]
        wide = [row for row in rows if len(row.cells) >= width and "|" not in row.cells]
        if separator == SPACES or rows is comments:
            wide = [row for row in wide if _filled_width(row.cells) == width]
        units = next((row for row in reversed(wide) if _is_units(row.cells)), nothing)
        wordy = [row for row in wide if not any(map(_is_value, row.cells))]
        for candidates in (wordy, wide[-1:]):
            named = [
                row
                for row in candidates
                if row is not units and sum(map(bool, row.cells)) * 2 > width - (width > 2)
            ]
            over_units = [row for row in named if row.line < units.line]
            if named:
                return (over_units or named)[-1], units
        if units.cells:
            return units, nothing
        if rows is above and wide and not wide[-1].cells[0]:
            return wide[-1], nothing
    if above and separator == "," and 1 < len(above[-1].cells) < width:
        raise ValueError(
            f"line {above[-1].line} names {len(above[-1].cells)} columns, but the rows have "
            f"{width}. If the commas are decimal marks too, save the file with semicolons."
        )
    return nothing, nothing


def _is_units(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell.strip("-()[]")]
    units = [cell for cell in filled if is_unit(cell) or re.fullmatch(r"[(\[].*[)\]]", cell)]
    # A, F and G may be units, but a row of them is a row of names.
    telling = [cell for cell in units if is_plainly_unit(cell) and (len(cell) > 1 or cell == "s")]
    return len(units) * 2 >= len(filled) and bool(telling or not filled)


def _regroup(words: Sequence[str], kinds: Sequence[Kind]) -> list[str]:
    """Header cells from words, where blanks separate the columns and stand inside names too."""
    if len(kinds) == 1:
        return [" ".join(words)]
    cells: list[str] = []
    for word in words:
        if cells and word.startswith(("(", "[")) and not cells[-1].endswith((")", "]")):
            cells[-1] += f" {word}"
        else:
            cells.append(word)
    date_then_clock = all(isinstance(kind, Shape) for kind in kinds[:2])
    return cells[:1] + cells if date_then_clock and len(cells) == len(kinds) - 1 else cells
