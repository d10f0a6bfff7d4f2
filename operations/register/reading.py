"""A register's rows as keys of the site file.

A row names a bridge, and perhaps a gauge and a detail. Each of its cells goes to the one of them
that has such a key, and to the detail first. So one flat table does as well as a sheet for each.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from spanlife.core.text import as_id, plain
from spanlife.ingest.files.text.numbers import NumberStyle, number_style
from spanlife.operations.register import values
from spanlife.operations.register.columns import (
    ACROSS,
    DOWN,
    ID,
    KEYS,
    Column,
    Kind,
    column_of,
    nearest_key,
)
from spanlife.operations.register.currencies import currency_in, may_be_the_same
from spanlife.operations.register.sheets import Cell, Row, Sheet

KeyPath = tuple[str, ...]
"""Of a table or a key in the site file."""
GUIDE_SHEET = "How to fill it in"
CORRECTED = "in force by a correction (not read)"
_HEADINGS_WITHIN_ROWS = 30
_IS_ID = re.compile(r"[A-Za-z0-9_-]{1,100}").fullmatch
_TOTAL = re.compile(r"(grand )?(total|sum)s?:?", re.IGNORECASE).fullmatch


class Given(NamedTuple):
    value: object
    """None takes the key away."""
    cell: Cell


@dataclass
class Register:
    tables: dict[KeyPath, Cell] = field(default_factory=dict)
    """Each bridge, gauge and detail, with the cell that first names it."""
    keys: dict[KeyPath, Given] = field(default_factory=dict)
    blanks: dict[KeyPath, Cell] = field(default_factory=dict)
    """Keys that have a column, and no value in it."""
    notes: list[str] = field(default_factory=list)
    mistakes: list[str] = field(default_factory=list)


def read_register(
    sheets: Sequence[Sheet], site_tables: Mapping[str, Any], decimal: str | None = None
) -> Register:
    reader = _Reader(site_tables, decimal)
    found = [
        reader.add_sheet(sheet) for sheet in sheets if sheet.rows and sheet.name != GUIDE_SHEET
    ]
    if not any(found):
        raise ValueError(
            "no row of headings has a column `bridge`. Others are gauge, unit, detail and curve: "
            "`spanlife register template` writes them all"
        )
    reader.join_positions()
    return reader.register


class _Reader:
    def __init__(self, site_tables: Mapping[str, Any], decimal: str | None) -> None:
        self.register, self._site, self._decimal = Register(), site_tables, decimal
        self._currency = str(value_at(site_tables, ("owner", "currency")) or "")
        self._ids: dict[KeyPath, dict[str, str]] = {}

    def add_sheet(self, sheet: Sheet) -> bool:
        tops = sheet.rows[:_HEADINGS_WITHIN_ROWS]
        at = max(range(len(tops)), key=lambda row: _known_headings(tops[row]))
        if not _known_headings(tops[at]):
            self.register.notes.append(
                f"The sheet {sheet.name} has no column `bridge`, and was not read."
            )
            return False
        headings, columns = tops[at], self._columns(tops[at])
        texts = [cell.text for cell in headings.values()]
        rows = [row for row in sheet.rows[at + 1 :] if [c.text for c in row.values()] != texts]
        try:
            style = self._style(sheet, rows, columns)
        except ValueError as error:
            self.register.mistakes.append(
                f"{sheet.name} {error}".strip().replace("line ", "row ", 1)
            )
            return True
        bridge = None
        for row in rows:
            if self._refuses_cells(row, columns):
                continue
            if stray := next((cell for at, cell in row.items() if at not in headings), None):
                self._refuse(stray, f"{stray.text!r} stands under no heading")
            else:
                bridge = self._add_row(row, columns, style, bridge)
        return True

    def _refuses_cells(self, row: Row, columns: dict[int, Column]) -> bool:
        before = len(self.register.mistakes)
        for at, cell in row.items() if not _TOTAL(next(iter(row.values())).text) else ():
            if at in columns and (cause := values.why_unusable(cell)):
                self._refuse(cell, cause)
            elif at in columns and columns[at].key.endswith("_cost"):
                self._check_currency(cell)
        return len(self.register.mistakes) > before

    def _check_currency(self, cell: Cell) -> None:
        if own := currency_in(cell.text):
            self._currency = self._currency or own
            if not may_be_the_same(own, self._currency):
                self._refuse(cell, f"it is in {own}, and costs are in {self._currency}: convert it")

    def _columns(self, headings: Row) -> dict[int, Column]:
        columns: dict[int, Column] = {}
        unused = []
        for at, cell in headings.items():
            try:
                column = column_of(cell.text)
            except ValueError as error:
                self._refuse(cell, str(error))
                continue
            if column:
                columns[at] = column
                if column.key.endswith("_cost") and cell.text.endswith((")", "]")):
                    self._check_currency(cell)
            elif close := nearest_key(cell.text):
                self._refuse(cell, f"there is no key {cell.text!r}. Did you mean {close}?")
            elif cell.text != CORRECTED:
                unused.append(f"{cell.text!r} ({cell})")
        if Column(ID, Kind.BRIDGE) not in columns.values():
            columns[next(at for at, one in columns.items() if one == _NAME)] = Column(
                ID, Kind.BRIDGE
            )
        if unused:
            self.register.notes.append(f"These columns were not read: {', '.join(unused)}.")
        return columns

    def _style(self, sheet: Sheet, rows: list[Row], columns: dict[int, Column]) -> NumberStyle:
        written = {
            at: [
                (cell.row, values.digits_of(cell, key))
                for row in rows
                if (cell := row.get(at)) and isinstance(cell.value, str)
            ]
            for at, (key, _) in columns.items()
            if any(key in KEYS[kind] and values.is_number(kind, key) for kind in Kind)
        }
        return number_style(written, sheet.separator, self._decimal)

    def _add_row(
        self, row: Row, columns: dict[int, Column], style: NumberStyle, above: Cell | None
    ) -> Cell | None:
        """Returns the cell that names its bridge. People leave that out under the first."""
        cells = {
            at: cell for at, cell in row.items() if at in columns and not values.is_blank(cell)
        }
        named = {columns[at].kind: cell for at, cell in cells.items() if columns[at].key == ID}
        first = next(iter(row.values()))
        if not cells or (_TOTAL(first.text) and named.keys() <= {Kind.BRIDGE}):
            return above
        if not (bridge := named.get(Kind.BRIDGE) or (above if named else None)):
            self._refuse(first, "this row names no bridge, gauge or detail")
            return above
        if len(row) == 1 and not _IS_ID(bridge.text) and Kind.BRIDGE in named and len(columns) > 1:
            self.register.notes.append(f"{bridge} stands alone, and only names the rows under it.")
            return bridge
        gauge = named.get(Kind.GAUGE)
        if loses_gauge := gauge and gauge.text.casefold() == values.REMOVE and Kind.DETAIL in named:
            del named[Kind.GAUGE]
        try:
            tables = {Kind.BRIDGE: self._table(("bridges",), bridge)}
            for kind in (Kind.GAUGE, Kind.DETAIL):
                if kind in named:
                    tables[kind] = self._table((*tables[Kind.BRIDGE], f"{kind}s"), named[kind])
        except ValueError as error:
            self.register.mistakes.append(str(error))
            return bridge
        if len(tables) == len(Kind):
            self._give((*tables[Kind.DETAIL], "gauge"), tables[Kind.GAUGE][-1], named[Kind.GAUGE])
        elif gauge and loses_gauge:
            self._give((*tables[Kind.DETAIL], "gauge"), None, gauge)
        elif Kind.DETAIL in tables:
            self._note_blank(
                (*tables[Kind.DETAIL], "gauge"), Column(ID, Kind.GAUGE), columns, first
            )
        for at, column in columns.items():
            if column.key != ID:
                cell = cells.get(at) or Cell(first.sheet, first.row, at, "")
                self._add_cell(cell, column, tables, style.of(at))
        return bridge

    def _add_cell(
        self, cell: Cell, column: Column, tables: dict[Kind, KeyPath], style: NumberStyle
    ) -> None:
        key, said = column
        owners = [kind for kind in reversed(Kind) if key in KEYS[kind] and said in (None, kind)]
        if (kind := next((one for one in owners if one in tables), None)) is None:
            if cell.text:
                self._refuse(cell, f"{key} belongs to a {owners[0]}, and this row names none")
        elif not cell.text:
            self.register.blanks.setdefault((*tables[kind], key), cell)
        elif cell.text.casefold() == values.REMOVE:
            self._give((*tables[kind], key), None, cell)
        else:
            try:
                self._give(
                    (*tables[kind], key),
                    values.value_of(cell, kind, key, style, is_told=bool(self._decimal)),
                    cell,
                )
            except ValueError as error:
                self._refuse(cell, f"{key}: {error}")

    def _note_blank(
        self, path: KeyPath, column: Column, columns: dict[int, Column], beside: Cell
    ) -> None:
        for at in (at for at, one in columns.items() if one == column):
            self.register.blanks.setdefault(path, Cell(beside.sheet, beside.row, at, ""))

    def _table(self, parent: KeyPath, cell: Cell) -> KeyPath:
        """A bridge may be given by its name, and an id in other capitals is the same id."""
        if parent not in self._ids:
            self._ids[parent] = dict(_spellings(_at(self._site, parent)))
        text, known = cell.text, self._ids[parent]
        if (name := known.get(text) or known.get(plain(text))) is None:
            name = text if _IS_ID(text) else as_id(text)
            if not name or (name != text and parent[-1] == "gauges"):
                advice = f", such as {name}" if name else ""
                raise ValueError(
                    f"{cell}: an id holds only letters, digits, _ and -{advice}, not {text!r}"
                )
            first = self.register.tables.get((*parent, known.get(name, "")))
            if first and not _IS_ID(first.text):
                raise ValueError(
                    f"{cell}: {text!r} and {first.text!r} in {first} would share the id {name}"
                )
            if name != text and name not in known and parent == ("bridges",):
                self.register.keys[*parent, name, "name"] = Given(text, cell)
            name = known.get(name, name)
            known |= {text: name, plain(text): name, plain(name): name}
        self.register.tables.setdefault(path := (*parent, name), cell)
        return path

    def _give(self, path: KeyPath, value: object, cell: Cell) -> None:
        earlier = self.register.keys.get(path)
        is_stand_in = earlier and earlier.cell is self.register.tables[path[:-1]]
        if earlier and not is_stand_in and earlier.value != value:
            self._refuse(
                cell,
                f"{path[-1]} of {path[-2]} is {cell.text!r} here, and {earlier.cell.text!r} "
                f"in {earlier.cell}",
            )
        elif not earlier or is_stand_in:
            self.register.keys[path] = Given(value, cell)
            if path[-1] == "name" and isinstance(value, str):
                self._ids["bridges",].setdefault(plain(value), path[1])

    def join_positions(self) -> None:
        keys = self.register.keys
        for table in dict.fromkeys(path[:-1] for path in keys if path[-1] in (ACROSS, DOWN)):
            both = [keys.pop(path) for key in (ACROSS, DOWN) if (path := (*table, key)) in keys]
            if any(one.value is None for one in both):
                self._give((*table, "on_drawing"), None, both[0].cell)
            elif len(both) == 1:
                self._refuse(both[0].cell, f"give {ACROSS} and {DOWN} together")
            else:
                self._give((*table, "on_drawing"), [one.value for one in both], both[0].cell)

    def _refuse(self, cell: Cell, cause: str) -> None:
        self.register.mistakes.append(f"{cell}: {cause}")


_NAME = Column("name", Kind.BRIDGE)


def _known_headings(row: Row) -> int:
    """How many of the row's cells are known headings. 0 unless one of them names the bridge."""
    known = []
    for cell in row.values():
        try:
            known.append(column_of(cell.text))
        except ValueError:
            continue
    return sum(map(bool, known)) if {Column(ID, Kind.BRIDGE), _NAME} & set(known) else 0


def _spellings(tables: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Each way to write an id, with that id. Later ones win, and a shared name means neither."""
    names = [plain(str(_at(tables, (key,)).get("name", ""))) for key in tables]
    yield from (
        (name, key) for name, key in zip(names, tables, strict=True) if names.count(name) == 1
    )
    yield from ((plain(key), key) for key in tables)
    yield from ((key, key) for key in tables)


def _at(tables: Mapping[str, Any], path: KeyPath) -> Mapping[str, Any]:
    found = value_at(tables, path)
    return found if isinstance(found, dict) else {}


def value_at(tables: Mapping[str, Any], path: KeyPath) -> Any:
    found: Any = tables
    for key in path:
        found = found.get(key) if isinstance(found, dict) else None
    return found
