"""What a detail's checks remember: the passages told as overloads, and its baselines."""

from typing import NamedTuple

import msgspec

from spanlife.alerts.rules.baselines import BASELINE_NS, Baseline
from spanlife.alerts.rules.thresholds import Passage
from spanlife.store.tables import DetailTables

_PASSAGE = msgspec.json.Decoder(Passage)
_BASELINE = msgspec.msgpack.Decoder(Baseline)


class Overload(NamedTuple):
    row: int
    alert_id: str
    passage: Passage


class Overloads(DetailTables):
    def ending_within(self, start_ns: int, end_ns: int) -> list[Overload]:
        rows = self._db.rows(
            "SELECT rowid, alert, passage FROM overloads "
            "WHERE detail = ? AND end_ns BETWEEN ? AND ? ORDER BY end_ns",
            (self.key, start_ns, end_ns),
        )
        return [Overload(row, alert_id, _PASSAGE.decode(text)) for row, alert_id, text in rows]

    def passages_of(self, alert_id: str) -> list[Passage]:
        query = "SELECT passage FROM overloads WHERE alert = ? ORDER BY end_ns"
        return [_PASSAGE.decode(text) for text in self._db.column(query, (alert_id,))]

    def add(self, alert_id: str, passage: Passage) -> None:
        row = (self.key, passage.end_ns, alert_id, msgspec.json.encode(passage).decode())
        self._db.run("INSERT INTO overloads VALUES (?, ?, ?, ?)", row)

    def remove(self, overload: Overload) -> None:
        self._db.run("DELETE FROM overloads WHERE rowid = ?", (overload.row,))

    def move(self, from_id: str, to_id: str) -> None:
        self._db.run("UPDATE overloads SET alert = ? WHERE alert = ?", (to_id, from_id))


class Baselines(DetailTables):
    def between(self, start_ns: int, end_ns: int) -> list[Baseline]:
        blobs = self._db.column(
            "SELECT survey FROM surveys WHERE detail = ? AND start_ns >= ? AND start_ns < ? "
            "ORDER BY start_ns",
            (self.key, start_ns, end_ns),
        )
        return [_BASELINE.decode(blob) for blob in blobs]

    def starts_ns(self, from_ns: int) -> set[int]:
        query = "SELECT start_ns FROM surveys WHERE detail = ? AND start_ns >= ?"
        return set(self._db.column(query, (self.key, from_ns)))

    def put(self, baseline: Baseline) -> None:
        self._db.run(
            "INSERT INTO surveys VALUES (?1, ?2, ?3) "
            "ON CONFLICT (detail, start_ns) DO UPDATE SET survey = ?3",
            (self.key, baseline.start_ns, msgspec.msgpack.encode(baseline)),
        )

    def drop(self, start_ns: int, end_ns: int) -> None:
        """Those that reach into the time."""
        statement = "DELETE FROM surveys WHERE detail = ? AND start_ns > ? AND start_ns < ?"
        self._db.run(statement, (self.key, start_ns - BASELINE_NS, end_ns))
