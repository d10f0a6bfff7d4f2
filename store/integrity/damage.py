"""Find the stored values that fail their checksum, in a ledger of any format, and give them up."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from spanlife.core.times import when
from spanlife.store import codec
from spanlife.store.alerts.alerts import BridgeAlerts
from spanlife.store.audit import AuditLog
from spanlife.store.errors import StoreDamaged
from spanlife.store.integrity.registry import ALERTS, AUDIT, SEALED, SPOOL, Blob, Remedy, Sealed
from spanlife.store.tables import SiteTables


@dataclass(frozen=True)
class DamagedValue:
    sealed: Sealed
    key: tuple[Any, ...]
    bridge: str | None
    detail: str | None
    times_ns: tuple[int, ...]

    @property
    def place(self) -> str:
        return "/".join(filter(None, (self.bridge, self.detail))) or "site"

    @property
    def name(self) -> str:
        # Its times may be damaged too.
        with suppress(ValueError, OverflowError, OSError, TypeError):
            if times := " to ".join(map(when, self.times_ns)):
                return f"{self.sealed.name} from {times}"
        return self.sealed.name

    @property
    def row(self) -> str:
        return " ".join(map(str, (self.sealed.table, *self.key)))

    def __str__(self) -> str:
        return f"{self.place}: {self.name} is damaged ({self.row})"


class Integrity(SiteTables):
    def damaged(self) -> list[DamagedValue]:
        """It reads every value, one at a time."""
        version = self._db.format_version()
        found: list[DamagedValue] = []
        for sealed in SEALED:
            if columns := self._db.columns_of(sealed.table):
                has_checksum = version >= sealed.since
                if has_checksum or set(sealed.columns.split(", ")) <= set(columns):
                    keys = list(self._damaged_keys(sealed, has_checksum))
                    found += (self._describe(sealed, key, columns) for key in keys)
        return found

    def is_still_damaged(self, value: DamagedValue) -> bool:
        """It may have been replaced or removed since it was found."""
        sealed = value.sealed
        rows = self._db.rows(f"SELECT {sealed.stored} {_this_row(sealed)}", value.key)
        return bool(rows) and not sealed.is_sound(self._content(sealed, rows[0]))

    def remains(self, value: DamagedValue) -> list[str]:
        """What its text and numbers read as now. Empty for a binary value."""
        if isinstance(sealed := value.sealed, Blob):
            return []
        [row] = self._db.rows(f"SELECT {sealed.columns} {_this_row(sealed)}", value.key)
        return list(map(str, row))

    def give_up(self, value: DamagedValue) -> None:
        sealed, key = value.sealed, value.key
        if sealed.remedy in (Remedy.DELETE, Remedy.FORGET):
            self._db.run(f"DELETE {_this_row(sealed)}", key)
        elif sealed.remedy is Remedy.EMPTY:
            columns = sealed.stored.split(", ")
            nothing = [codec.GIVEN_UP if isinstance(sealed, Blob) else None] * len(columns)
            changes = ", ".join(f"{column} = ?" for column in columns)
            self._db.run(
                f"UPDATE {sealed.table} SET {changes} {sealed.where_key()}", (*nothing, *key)
            )
        elif sealed is AUDIT:
            AuditLog(self._db).keep_as_shown(*key)
        elif sealed is ALERTS:
            BridgeAlerts(self._db, value.bridge).keep_as_shown(*key)
        else:
            raise ValueError(f"{value.name} cannot be given up")

    def _damaged_keys(self, sealed: Sealed, has_checksum: bool) -> Iterator[tuple[Any, ...]]:
        width = sealed.key_width
        columns = sealed.stored if has_checksum else sealed.columns
        is_sound = sealed.is_sound if has_checksum else sealed.is_legible
        for row in self._db.stream(f"SELECT {sealed.key}, {columns} FROM {sealed.table}"):
            if not is_sound(self._content(sealed, row[width:])):
                yield row[:width]

    def _content(self, sealed: Sealed, stored: Sequence[Any]) -> Sequence[Any]:
        """A raw frame may be kept outside its row. One that is missing there fails its checksum."""
        try:
            return self._db.frames(list(stored)) if sealed is SPOOL else stored
        except StoreDamaged:
            return [b""]

    def _describe(self, sealed: Sealed, key: tuple[Any, ...], columns: list[str]) -> DamagedValue:
        place = [name if name in columns else "NULL" for name in ("bridge", "detail")]
        if sealed.table == "details":
            place[1] = "id"
        query = f"SELECT {', '.join(place)}, {sealed.times} {_this_row(sealed)}"
        bridge, detail, *times_ns = next(iter(self._db.rows(query, key)), (None, None))
        if isinstance(detail, int):
            named = self._db.rows("SELECT bridge, id FROM details WHERE key = ?", (detail,))
            bridge, detail = named[0] if named else (bridge, None)
        known_ns = tuple(time_ns for time_ns in times_ns if time_ns is not None)
        return DamagedValue(sealed, key, bridge and str(bridge), detail and str(detail), known_ns)


def _this_row(sealed: Sealed) -> str:
    return f"FROM {sealed.table} {sealed.where_key()}"
