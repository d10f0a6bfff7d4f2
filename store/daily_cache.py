"""What a forecast reads of each finished UTC day. Any of it can be worked out again.

A trigger empties the cache from any hour that changes. A snapshot reads it and keeps nothing.
A damaged value counts as missing.
"""

from collections.abc import Iterable, Mapping

from spanlife.monitor.record.summary import Summary
from spanlife.store import codec
from spanlife.store.checksums import checksum, is_sound
from spanlife.store.database.base import Database, Values
from spanlife.store.tables import DetailTables


class DailyCache(DetailTables):
    def __init__(self, db: Database, bridge: str, key: int, end_day: int) -> None:
        """Days from `end_day` on are out of date for this reader, and so count as missing."""
        super().__init__(db, bridge, key)
        self._end_day = end_day

    def hours(self, start_day: int, end_day: int) -> dict[int, bytes]:
        query = "SELECT day, hours FROM measured_days WHERE detail = ? AND day >= ? AND day < ?"
        rows = self._db.rows(
            f"{query} ORDER BY day", (self.key, start_day, min(end_day, self._end_day))
        )
        return {day: codec.unseal(blob) for day, blob in rows if codec.is_sealed(blob)}

    def keep_hours(self, by_day: Mapping[int, bytes]) -> None:
        self._keep(
            "INSERT INTO measured_days (hours, detail, day) VALUES (?, ?, ?) "
            "ON CONFLICT (detail, day) DO UPDATE SET hours = excluded.hours",
            ((codec.seal(hours), self.key, day) for day, hours in by_day.items()),
        )

    def closing(self, day: int) -> Summary | None:
        """The summary of everything up to the day's end, without its spectrum."""
        query = "SELECT closing FROM measured_days WHERE detail = ? AND day = ?"
        blob = self._db.value(query, (self.key, day)) if day < self._end_day else None
        return codec.unpack_summary(blob) if codec.is_sealed(blob) else None

    def keep_closing(self, day: int, closing: Summary) -> None:
        statement = "UPDATE measured_days SET closing = ? WHERE detail = ? AND day = ?"
        self._keep(statement, [(codec.pack_summary(closing), self.key, day)])

    def passages(self) -> dict[int, int]:
        query = (
            "SELECT day, passages, checksum FROM measured_days "
            "WHERE detail = ? AND day < ? AND passages IS NOT NULL ORDER BY day"
        )
        rows = self._db.rows(query, (self.key, self._end_day))
        return {day: count for day, count, stored in rows if is_sound(stored, count)}

    def keep_passages(self, by_day: Mapping[int, int]) -> None:
        statement = (
            "UPDATE measured_days SET passages = ?, checksum = ? WHERE detail = ? AND day = ?"
        )
        self._keep(statement, ((n, checksum(n), self.key, day) for day, n in by_day.items()))

    def _keep(self, statement: str, rows: Iterable[Values]) -> None:
        if not self._db.read_only:
            self._db.run_many(statement, rows)
