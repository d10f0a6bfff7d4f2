"""Edit the site file: from a register, or a key at a time. A mistake changes nothing."""

import copy
import hashlib
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

from spanlife.core.files import write_whole
from spanlife.core.site_toml import decode, parse_tables
from spanlife.ledger.portfolio import BridgeAsset, DetailAsset
from spanlife.ledger.site import Site
from spanlife.operations import pictures
from spanlife.operations.register.reading import KeyPath, Register, read_register, value_at
from spanlife.operations.register.sheets import read_sheets
from spanlife.operations.register.site_text import edited_text, with_keys
from spanlife.operations.register.values import REMOVE, as_toml

Check = Callable[[dict[str, Any], Path], tuple[Site | None, list[str]]]
"""Given a site file's tables and its folder: the site, or else mistakes as `key: cause`."""

_MOST_LISTED = 40
_DESCRIPTIVE = {*BridgeAsset.model_fields, *DetailAsset.model_fields, "name", "location"}
_NAME_FILES = ("drawing", "photo", "influence_line", "weighing", "past_vehicles")


class ChangedValue(NamedTuple):
    key: KeyPath
    was: object
    now: object

    def __str__(self) -> str:
        was, now = ("not set" if one is None else as_toml(one) for one in (self.was, self.now))
        return f"{label(self.key[:-1])}: {self.key[-1]} was {was}, and becomes {now}"


@dataclass(frozen=True)
class Edit:
    was: bytes
    text: str
    added: dict[KeyPath, dict[str, object]]
    """Each new bridge, gauge and detail, with its keys."""
    changed: list[ChangedValue]
    notes: list[str] = field(default_factory=list)

    @property
    def is_empty(self) -> bool:
        return not (self.added or self.changed)

    @property
    def digest(self) -> str:
        """Of the file before and after, to tell that what is applied is what was shown."""
        return hashlib.sha256(self.was + b"\0" + self.text.encode()).hexdigest()

    def additions(self) -> Iterator[str]:
        for path, keys in self.added.items():
            pairs = ", ".join(f"{key} = {as_toml(value)}" for key, value in keys.items())
            yield f"{label(path)}: {pairs}" if pairs else label(path)

    def summary(self) -> str:
        kinds = Counter(path[-2] for path in self.added)
        new = ", ".join(_count(number, kind[:-1]) for kind, number in kinds.items())
        parts = [f"New: {new}."] * bool(new)
        parts += [f"Changed: {_count(len(self.changed), 'value')}."] * bool(self.changed)
        return " ".join(parts) or "The site file already says all that the register does."


def label(table: KeyPath) -> str:
    """`bridge north`, or `detail north/weld`."""
    return f"{table[-2][:-1]} {'/'.join(table[1::2])}"


@dataclass(frozen=True)
class SiteEditor:
    path: Path
    check: Check
    is_in_force: Callable[[], bool] = lambda: True
    """Whether the service that runs on the file has applied all that it says."""

    def tables(self) -> dict[str, Any]:
        """The file's tables as typed. Raises ValueError if the file has a mistake."""
        tables = parse_tables(decode(self.path.read_bytes()), self.path)
        if mistakes := self.check(copy.deepcopy(tables), self.path.parent)[1]:
            raise _refusal(self.path, mistakes)
        return tables

    def from_register(
        self,
        file: Path,
        decimal: str | None = None,
        corrected: Mapping[KeyPath, Any] | None = None,
        *,
        confined: bool = False,
    ) -> Edit:
        """The site file may be new. If `confined`, no cell may name a file outside its folder."""
        was = self.path.read_bytes() if self.path.exists() else b""
        tables = parse_tables(decode(was), self.path)
        try:
            register = read_register(read_sheets(file), tables, decimal)
        except ValueError as error:
            raise _refusal(file, [str(error)]) from None
        keys = {
            k: one.value for k, one in register.keys.items() if one.value != value_at(tables, k)
        }
        new = _in_order([path for path in register.tables if value_at(tables, path) is None])
        mistakes = register.mistakes + [
            f"{register.keys[key].cell}: name a file inside the site file's folder"
            for key, value in keys.items()
            if confined and key[-1] in _NAME_FILES and _leaves_folder(value)
        ]
        if not (mistakes or register.tables):
            mistakes = ["there is no row under its headings"]
        if mistakes:
            raise _refusal(file, mistakes)
        site, mistakes = self.check(with_keys(tables, new, keys), self.path.parent)
        if site is None:
            raise _refusal(file, [self._placed(one, register) for one in mistakes])
        edit = _edit(was, tables, new, keys)
        edit.notes.extend(
            [*register.notes, *_notes(register, tables, edit), *_of_corrected(edit, corrected)]
        )
        edit.notes.extend(
            self._placed(f"{k}: {v}", register) for k, v in pictures.problems(site).items()
        )
        return edit

    def from_keys(self, keys: Mapping[KeyPath, object]) -> Edit:
        """An edit that sets keys in tables that the file has. None takes a key away."""
        tables = parse_tables(decode(was := self.path.read_bytes()), self.path)
        if mistakes := self.check(with_keys(tables, [], keys), self.path.parent)[1]:
            raise _refusal(self.path, mistakes)
        return _edit(was, tables, [], {k: v for k, v in keys.items() if v != value_at(tables, k)})

    def apply(self, edit: Edit) -> None:
        """Save the edited file as UTF-8, with the line ends that it had."""
        if (self.path.read_bytes() if self.path.exists() else b"") != edit.was:
            raise ValueError(f"{self.path} has changed meanwhile: try again")
        text = edit.text.replace("\n", "\r\n") if b"\r" in edit.was else edit.text
        write_whole(self.path, text.encode())

    def _placed(self, mistake: str, register: Register) -> str:
        """The mistake with the cell that its key came from, or else the one naming its table."""
        key, _, cause = mistake.partition(": ")
        path = tuple(key.split("."))
        table = path[:4] if path[2:3] in (("gauges",), ("details",)) else path[:2]
        if table not in register.tables:
            return f"{self.path}: {mistake}"
        cells = register.blanks | {own: one.cell for own, one in register.keys.items()}
        named = (*path[len(table) :], *re.findall(r"\w+", cause))
        blamed = next((name for name in named if (*table, name) in cells), None)
        cell = cells[*table, blamed] if blamed else register.tables[table]
        what = ", ".join((label(table), *path[len(table) : len(table) + 1]))
        return f"{cell}: {what}: {cause.replace('this key is required', 'a value is required')}"


def _edit(
    was: bytes, tables: Mapping[str, Any], new: Sequence[KeyPath], keys: Mapping[KeyPath, object]
) -> Edit:
    added: dict[KeyPath, dict[str, object]] = {path: {} for path in new}
    changed = []
    for key, value in keys.items():
        if key[:-1] in added:
            added[key[:-1]][key[-1]] = value
        else:
            changed.append(ChangedValue(key, value_at(tables, key), value))
    return Edit(was, edited_text(decode(was), new, keys), added, changed)


def _in_order(tables: list[KeyPath]) -> list[KeyPath]:
    """Each bridge is followed by its gauges, and then by its details."""
    places = {bridge: at for at, bridge in enumerate(dict.fromkeys(path[1] for path in tables))}
    return sorted(tables, key=lambda path: (places[path[1]], len(path), path[-2] == "details"))


def _notes(register: Register, tables: Mapping[str, Any], edit: Edit) -> Iterator[str]:
    left = [
        cell
        for key, cell in register.blanks.items()
        if key not in register.keys and value_at(tables, key) not in (None, "")
    ]
    if left:
        yield (
            f"Where a cell is blank, the site file keeps its value: {left[0]}"
            f"{f' and {len(left) - 1} more' * (len(left) > 1)}. Write {REMOVE} to take one out."
        )
    if bearing := sorted({one.key[-1] for one in edit.changed} - _DESCRIPTIVE):
        yield (
            f"The change of {', '.join(bearing)} may move figures or alerts. The audit log will "
            "show a detail's damage before and after."
        )


def _of_corrected(edit: Edit, corrected: Mapping[KeyPath, Any] | None) -> Iterator[str]:
    """`corrected` is None where the ledger was not read."""
    bearing = [
        one
        for one in edit.changed
        if one.key[2:3] == ("details",) and one.key[-1] not in _DESCRIPTIVE
    ]
    if corrected is None and bearing:
        yield (
            "A correction may have set another value than the site file's. Give --data to see that."
        )
    for one in bearing:
        if corrected and one.key in corrected:
            in_force = as_toml(corrected[one.key])
            told = f"{label(one.key[:-1])}: the {one.key[-1]} in force is {in_force}"
            unless = "" if corrected[one.key] else ", unless it is the fresh start of a repair"
            yield f"{told}, by a correction. This import replaces it{unless}."


def _leaves_folder(value: object) -> bool:
    if isinstance(value, dict | list):
        return any(map(_leaves_folder, value.values() if isinstance(value, dict) else value))
    path = PureWindowsPath(value if isinstance(value, str) else "")
    return bool(path.anchor) or ".." in path.parts or str(path).startswith("~")


def _refusal(file: Path, mistakes: Sequence[str]) -> ValueError:
    lines = [f"{file}: {one}" for one in dict.fromkeys(mistakes)]
    more = len(lines) - _MOST_LISTED
    return ValueError("\n".join(lines[:_MOST_LISTED] + [f"and {more} more"] * (more > 0)))


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"
