"""What the rules on doubts keep of a detail: its cached signs and probes, and acceptances."""

import zlib
from collections.abc import Mapping

import msgspec
import numpy as np

from spanlife.monitor.doubts.days import DAY
from spanlife.monitor.doubts.doubt import Acceptance, Rows
from spanlife.monitor.doubts.minutes import MINUTE
from spanlife.monitor.doubts.probe import Probe
from spanlife.store import codec
from spanlife.store.database.base import Database
from spanlife.store.readings import documents
from spanlife.store.tables import DetailTables

_PROBE: msgspec.msgpack.Decoder[Probe | None] = msgspec.msgpack.Decoder(Probe | None)


class SignsCache(DetailTables):
    """Triggers empty it where the record changes. A damaged value counts as missing."""

    def __init__(self, db: Database, bridge: str, key: int, unsaved_hours: set[int]) -> None:
        """For this reader, what is stored of the `unsaved_hours` is out of date."""
        super().__init__(db, bridge, key)
        self._unsaved_hours, self._unsaved_days = unsaved_hours, {h // 24 for h in unsaved_hours}

    def measured_days(self, end_day: int) -> list[int]:
        query = "SELECT position FROM summaries WHERE detail = ? AND level = 1"
        stored = self._db.column(query, (self.key,))
        query = "SELECT head_hour / 24 FROM details WHERE key = ? AND head_hour IS NOT NULL"
        days = {*stored, *self._db.column(query, (self.key,)), *self._unsaved_days}
        return sorted(day for day in days if day < end_day)

    def measured_hours(self, start_hour: int, end_hour: int) -> list[int]:
        query = "SELECT hour FROM blocks WHERE detail = ? AND hour >= ? AND hour < ?"
        unsaved = (hour for hour in self._unsaved_hours if start_hour <= hour < end_hour)
        return sorted({*self._db.column(query, (self.key, start_hour, end_hour)), *unsaved})

    def days(self) -> dict[int, bytes]:
        """Each as its row's bytes, of which there are none for a day with no readings."""
        found = self._read(24, 0, 2**31, self._unsaved_days)
        return {day: row for day, row in found.items() if len(row) in (0, DAY.itemsize)}

    def hours(self, start_hour: int, end_hour: int) -> dict[int, Rows]:
        found = self._read(1, start_hour, end_hour, self._unsaved_hours)
        return {hour: np.frombuffer(zlib.decompress(blob), MINUTE) for hour, blob in found.items()}

    def keep_day(self, day: int, row: Rows) -> None:
        """It takes the place of its hours."""
        if self._keep(24, {day: row.tobytes()}, self._unsaved_days):
            self._db.run(
                "DELETE FROM signs WHERE detail = ? AND hours = 1 AND position / 24 = ?",
                (self.key, day),
            )

    def keep_hours(self, by_hour: Mapping[int, Rows]) -> None:
        packed = {hour: zlib.compress(rows.tobytes(), 1) for hour, rows in by_hour.items()}
        self._keep(1, packed, self._unsaved_hours)

    def probes(self) -> dict[int, Probe | None]:
        """By the minute. None where the raw readings could not tell."""
        rows = self._db.rows(
            "SELECT minute, probe FROM probes WHERE detail = ? ORDER BY minute", (self.key,)
        )
        return {
            minute: _PROBE.decode(codec.unseal(blob))
            for minute, blob in rows
            if codec.is_sealed(blob) and minute // 60 not in self._unsaved_hours
        }

    def keep_probe(self, minute: int, probe: Probe | None) -> None:
        """It takes the place of the day's earlier one."""
        if not self._db.read_only and minute // 60 not in self._unsaved_hours:
            first = minute - minute % 1440
            statement = "DELETE FROM probes WHERE detail = ? AND minute >= ? AND minute < ?"
            self._db.run(statement, (self.key, first, first + 1440))
            blob = codec.seal(msgspec.msgpack.encode(probe))
            self._db.run("INSERT INTO probes VALUES (?, ?, ?)", (self.key, minute, blob))

    def _read(self, hours: int, start: int, end: int, unsaved: set[int]) -> dict[int, bytes]:
        rows = self._db.rows(
            "SELECT position, signs FROM signs "
            "WHERE detail = ? AND hours = ? AND position >= ? AND position < ? ORDER BY position",
            (self.key, hours, start, end),
        )
        return {at: codec.unseal(b) for at, b in rows if at not in unsaved and codec.is_sealed(b)}

    def _keep(self, hours: int, blobs: Mapping[int, bytes], unsaved: set[int]) -> bool:
        rows = [
            (self.key, hours, at, codec.seal(b)) for at, b in blobs.items() if at not in unsaved
        ]
        if self._db.read_only or not rows:
            return False
        self._db.run_many(
            "INSERT INTO signs VALUES (?, ?, ?, ?) "
            "ON CONFLICT (detail, hours, position) DO UPDATE SET signs = excluded.signs",
            rows,
        )
        return True


class AcceptedDoubts(DetailTables):
    def all(self) -> list[Acceptance]:
        """The newest first. A damaged one counts as missing, so that its doubt returns."""
        query = "SELECT acceptance FROM accepted_doubts WHERE detail = ? ORDER BY id DESC"
        blobs = self._db.column(query, (self.key,))
        return [documents.unpack(blob, Acceptance) for blob in blobs if codec.is_sealed(blob)]

    def add(self, acceptance: Acceptance) -> None:
        row = (acceptance.id, self.key, documents.pack(acceptance))
        self._db.run("INSERT INTO accepted_doubts VALUES (?, ?, ?)", row)

    def remove(self, acceptance: Acceptance) -> None:
        self._db.run("DELETE FROM accepted_doubts WHERE id = ?", (acceptance.id,))
