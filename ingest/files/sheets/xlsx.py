"""The cells of an xlsx workbook, streamed row by row.

A workbook is a zip archive of XML parts, and a sheet's part lists only the cells that are in use.
Reading just those makes the cost follow the cells, and not the rectangle around them.
"""

import re
from array import array
from collections.abc import Callable, Iterator
from datetime import date, datetime, time, timedelta
from functools import lru_cache, partial
from typing import IO, Literal
from xml.parsers import expat
from zipfile import ZipFile

from spanlife.ingest.files.limits import LARGEST_SHEET_TEXT_BYTES, LONGEST_LINE_BYTES
from spanlife.ingest.files.sheets.sheet_text import Sheet, SheetRow
from spanlife.ingest.files.stamps import SERIAL_DAY_0

Attributes = dict[str, str]
Shown = Literal["number", "date", "duration"]

_CHUNK_BYTES = 1 << 16
_ROWS_OF_A_SHEET = 1 << 20
_BUILT_IN: dict[str, Shown] = {str(number): "date" for number in (*range(14, 23), 45, 47)}
_BUILT_IN["46"] = "duration"
_LITERAL = re.compile(r'[_\\*].|"[^"]*"?')
_ESCAPED = re.compile(r"_x(00[0-9A-Fa-f]{2})_")
# Rows of numbers and shared texts, as nearly every program writes them, need no XML parser.
_PLAIN_CELL = r'<c r="([A-Z]+)\d+"(?: s="(\d+)")?(?: t="([ns])")?(?:><v>([\w.+-]+)</v></c>|/>)'
_PLAIN_ROW = r'<row r="(\d+)"[^<>/]*>'
_PLAIN_ROWS = re.compile(f"(?:{_PLAIN_ROW}(?:{_PLAIN_CELL})*</row>)+".encode())
_PLAIN_PARTS = re.compile(f"{_PLAIN_ROW}|{_PLAIN_CELL}")
_DAY_MS = 86_400_000
_DAYS_FROM_1900_TO_1904 = 1462


class Damaged(Exception):
    pass


def is_xlsx(archive: ZipFile) -> bool:
    return any(_part_name(name).endswith("/workbook.xml") for name in archive.namelist())


class Xlsx:
    def __init__(self, archive: ZipFile) -> None:
        self._archive = archive
        self._parts = {_part_name(name): name for name in archive.namelist()}
        folder = next(p for p in self._parts if p.endswith("/workbook.xml")).rpartition("/")[0]
        links = self._elements(f"{folder}/_rels/workbook.xml.rels", "Relationship")
        targets = {link["Id"]: link["Target"] for _, link in links}
        self._folder, self._first_day = folder, 0
        self.sheets: dict[str, Sheet] = {}
        for tag, own in self._elements(f"{folder}/workbook.xml", "workbookPr", "sheet"):
            if tag == "sheet":
                target = targets[next((own[key] for key in own if _local(key) == "id"), "")]
                is_whole = _part_name(target).startswith(f"{folder}/") or target.startswith("/")
                part = _part_name(target if is_whole else f"{folder}/{target}")
                self.sheets[own["name"]] = partial(self._rows, part)
            elif own.get("date1904") in ("1", "true"):
                self._first_day = _DAYS_FROM_1900_TO_1904
        self._codes: dict[str, str] = {}
        """Each style's own number format."""
        self._shown = self._read_styles(f"{folder}/styles.xml")
        # One buffer, since a million stamps as Python's strings take several times the room.
        self._strings, self._string_ends = bytearray(), array("I", [0])
        if (part := f"{folder}/sharedstrings.xml") in self._parts:
            self._read_strings(part)

    def _parse(
        self,
        part: str,
        start: Callable[[str, Attributes], None],
        end: Callable[[str], None] | None = None,
        texts: list[str] | None = None,
        plain_rows: Callable[[str], None] | None = None,
    ) -> Iterator[None]:
        """Calls the handlers and gathers text in `texts`. It pauses after each chunk."""
        parser, fed_bytes = expat.ParserCreate(), 0
        parser.StartElementHandler, parser.EndElementHandler = start, end
        parser.buffer_text = True
        if texts is not None:
            parser.CharacterDataHandler = texts.append
        with self._archive.open(self._parts[part]) as stream:
            for chunk in _cut_after_rows(stream):
                if plain_rows and _PLAIN_ROWS.fullmatch(chunk):
                    plain_rows(chunk.decode())
                else:
                    parser.Parse(chunk)
                    fed_bytes += len(chunk)
                held = fed_bytes - parser.CurrentByteIndex + sum(map(len, texts or ()))
                if held > LONGEST_LINE_BYTES:
                    raise Damaged(f"a value in {part} is over {LONGEST_LINE_BYTES >> 20} MB long")
                yield
        parser.Parse(b"", True)
        yield

    def _elements(self, part: str, *tags: str) -> Iterator[tuple[str, Attributes]]:
        found: list[tuple[str, Attributes]] = []
        for _ in self._parse(part, lambda tag, own: found.append((_local(tag), own))):
            yield from (element for element in found if element[0] in tags)
            found.clear()

    def _read_styles(self, part: str) -> dict[str, Shown]:
        """The styles that show a number as a date or a duration, by their position."""
        formats, codes, position = dict(_BUILT_IN), {}, None
        shown: dict[str, Shown] = {}
        tags = "numFmt", "cellXfs", "xf", "cellStyles", "dxfs"
        for tag, own in self._elements(part, *tags) if part in self._parts else ():
            if tag == "numFmt" and position is None and own.get("formatCode"):
                formats[own["numFmtId"]] = _shown_by(own["formatCode"])
                codes[own["numFmtId"]] = own["formatCode"]
            elif tag == "cellXfs":
                position = 0
            elif position is not None:
                if tag != "xf":
                    break
                if (kind := formats.get(own.get("numFmtId", ""), "number")) != "number":
                    shown[str(position)] = kind
                if code := codes.get(own.get("numFmtId", "")):
                    self._codes[str(position)] = code
                position += 1
        return shown

    def _read_strings(self, part: str) -> None:
        texts: list[str] = []
        is_phonetic = False

        def start(tag: str, _: Attributes) -> None:
            nonlocal is_phonetic
            texts.clear()
            is_phonetic |= _local(tag) == "rPh"

        def end(tag: str) -> None:
            nonlocal is_phonetic
            if (tag := _local(tag)) == "t" and not is_phonetic:
                self._strings += "".join(texts).encode()
            elif tag == "si":
                self._string_ends.append(len(self._strings))
            is_phonetic &= tag != "rPh"

        for _ in self._parse(part, start, end, texts):
            if len(self._strings) + 4 * len(self._string_ends) > LARGEST_SHEET_TEXT_BYTES:
                raise ValueError(
                    f"the workbook holds over {LARGEST_SHEET_TEXT_BYTES >> 20} MB of text, which "
                    "is the limit. Save the sheet as CSV."
                )

    def _rows(self, part: str) -> Iterator[SheetRow]:
        rows: list[SheetRow] = []
        texts: list[str] = []
        cells: dict[int, object] = {}
        cell: Attributes = {}
        row = column = count = 0
        inline, is_phonetic = "", False

        def begin_row(number: int) -> None:
            nonlocal cells, row, column, count
            if not max(row, 1) <= number <= _ROWS_OF_A_SHEET + count:
                raise Damaged(f"row {number:,} follows row {row:,}")
            if cells:
                rows.append((row, cells))
            cells, row, column, count = {}, number, 0, count + 1

        def plain_rows(xml: str) -> None:
            for number, letters, style, kind, text in _PLAIN_PARTS.findall(xml):
                if number:
                    begin_row(int(number))
                elif (value := self._value(text, kind or "n", style)) != "":
                    cells[column_number(letters)] = value

        def start(tag: str, own: Attributes) -> None:
            nonlocal cell, column, inline, is_phonetic
            texts.clear()
            if (tag := _local(tag)) == "c":
                cell, inline = own, ""
                column = column_number(own["r"].rstrip("0123456789")) if "r" in own else column + 1
            elif tag == "row":
                begin_row(int(own.get("r", row + 1)))
            elif tag == "rPh":
                is_phonetic = True

        def end(tag: str) -> None:
            nonlocal inline, is_phonetic
            if (tag := _local(tag)) == "v":
                kind, style = cell.get("t", "n"), cell.get("s", "")
                if (value := self._value("".join(texts), kind, style)) != "":
                    cells[column] = value
            elif tag == "t" and not is_phonetic and (inline := inline + "".join(texts)):
                cells[column] = _unescaped(inline)
            elif tag == "rPh":
                is_phonetic = False

        for _ in self._parse(part, start, end, texts, plain_rows):
            yield from rows
            rows.clear()
        if cells:
            yield row, cells

    def _value(self, text: str, kind: str, style: str) -> object:
        """An empty text stands for no value."""
        if kind == "n" or not text:
            try:
                number = float(text)
            except ValueError:
                return text
            shown = self._shown.get(style)
            return _as_time(number, shown, self._first_day) if shown else number
        if kind == "s":
            if not text.isdecimal() or (at := int(text)) + 1 >= len(self._string_ends):
                raise Damaged(f"a cell names the text {text[:20]!r}, which is not there")
            first, end = self._string_ends[at], self._string_ends[at + 1]
            return _unescaped(self._strings[first:end].decode())
        if kind == "b":
            return text != "0"
        return "" if kind == "e" else _iso_time(text) if kind == "d" else text


def _cut_after_rows(stream: IO[bytes]) -> Iterator[bytes]:
    """In chunks, each of which ends with a row's end if it holds one."""
    rest = b""
    while chunk := rest + stream.read(_CHUNK_BYTES):
        rows, row_end, rest = chunk.rpartition(b"</row>")
        if not row_end:
            rows, rest = rest, b""
        yield rows + row_end


def _part_name(name: str) -> str:
    return name.replace("\\", "/").lstrip("/").lower()


@lru_cache(maxsize=256)
def _local(name: str) -> str:
    """Without the prefix of its namespace."""
    return name.rpartition(":")[2]


@lru_cache(maxsize=1 << 15)
def column_number(letters: str) -> int:
    """From 1, for A."""
    if not (letters.isascii() and letters.isalpha() and len(letters) <= 4):
        raise Damaged(f"{letters[:20]!r} is no column")
    return sum((ord(one) - 64) * 26**power for power, one in enumerate(letters.upper()[::-1]))


def _unescaped(text: str) -> str:
    return _ESCAPED.sub(lambda code: chr(int(code[1], 16)), text) if "_x" in text else text


def _shown_by(code: str) -> Shown:
    """By the first of a number format's sections, such as `[h]:mm` or `0.0 "ms"`."""
    section = _LITERAL.sub("", code[:1000].lower()).partition(";")[0]
    for word in re.findall(r"\[[^\]]*\]|[^\[]+", section):
        if re.fullmatch(r"\[(h+|m+|s+)\]", word):
            return "duration"
        if word[0] != "[" and re.match(r"[^a]*[dmhys]|[^a]*a.*[pm/]", word):
            return "date"
    return "number"


def _as_time(days: float, shown: Shown, first_day: int) -> object:
    """To the millisecond, which is all that a spreadsheet keeps."""
    try:
        if shown == "duration":
            return timedelta(milliseconds=_rounded(days * _DAY_MS))
        # Spreadsheets count a 29 February 1900, which never was.
        since = days + first_day + (days + first_day < 60)
        moment = SERIAL_DAY_0 + timedelta(milliseconds=_rounded(since * _DAY_MS))
    except (OverflowError, ValueError):
        return days
    return moment.time() if days < 1 else moment.date() if days.is_integer() else moment


def _rounded(value: float) -> int:
    """Halves go away from zero."""
    return int(value + 0.5) if value >= 0 else int(value - 0.5)


def _iso_time(text: str) -> object:
    kind = datetime if "T" in text else time if ":" in text else date
    try:
        return text if text.endswith("Z") else kind.fromisoformat(text)
    except ValueError:
        return text
