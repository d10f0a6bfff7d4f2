"""What a detail's checks remember: the passages told as overloads, and its baselines."""

from typing import NamedTuple

import msgspec

from spanlife.alerts.rules.baselines import BASELINE_NS, Baseline
from spanlife.alerts.rules.thresholds import Passage
from spanlife.store import codec
from spanlife.store.checksums import checksum, require_sound
from spanlife.store.tables import DetailTables

_PASSAGE = msgspec.json.Decoder(Passage)
_BASELINE = msgspec.msgpack.Decoder(Baseline)


class Overload(NamedTuple):
    row: int
    alert_id: str
    passage: Passage


class Overloads(DetailTables):
    def ending_within(self, start_ns: int, end_ns: int) -> list[Overload]:
        if not self._may_have_rows("overloads"):
            return []
        rows = self._db.rows(
            "SELECT rowid, alert, passage, checksum FROM overloads "
            "WHERE detail = ? AND end_ns BETWEEN ? AND ? AND alert NOT LIKE '-%' ORDER BY end_ns",
            (self.key, start_ns, end_ns),
        )
        return [Overload(row, alert_id, _passage(*stored)) for row, alert_id, *stored in rows]

    def worst_of(self, alert_id: str, limit: int) -> list[Passage]:
        query = "SELECT passage, checksum FROM overloads WHERE alert = ? "
        query += "ORDER BY range_mpa DESC, end_ns LIMIT ?"
        return [_passage(*stored) for stored in self._db.rows(query, (alert_id, limit))]

    def count_of(self, alert_id: str) -> int:
        return int(self._db.value("SELECT count(*) FROM overloads WHERE alert = ?", (alert_id,)))

    def first_and_last_peak_ns(self, alert_id: str) -> tuple[int, int]:
        own = "(peak_ns) FROM overloads WHERE alert = ?1"
        [(first_ns, last_ns)] = self._db.rows(
            f"SELECT (SELECT min{own}), (SELECT max{own})", (alert_id,)
        )
        return first_ns, last_ns

    def add(self, alert_id: str, passage: Passage) -> None:
        text = msgspec.json.encode(passage).decode()
        row = (self.key, passage.end_ns, alert_id, text, checksum(text))
        self._note_rows("overloads")
        statement = "INSERT INTO overloads VALUES (?, ?, ?, ?, ?, ?, ?)"
        self._db.run(statement, (*row, passage.range_mpa, passage.peak_ns))

    def remove(self, overload: Overload) -> None:
        self._db.run("DELETE FROM overloads WHERE rowid = ?", (overload.row,))

    def set_aside(self, overload: Overload) -> None:
        """As `remove`, but `take_back` can still name its alert. A minus sign marks the row."""
        self._db.run("UPDATE overloads SET alert = '-' || alert WHERE rowid = ?", (overload.row,))

    def take_back(self, passage: Passage) -> str | None:
        """The id of the alert that had this passage before it was set aside."""
        ids = self._db.column(
            "DELETE FROM overloads WHERE detail = ? AND end_ns BETWEEN ? AND ? "
            "AND alert LIKE '-%' RETURNING substr(alert, 2)",
            (self.key, passage.start_ns, passage.end_ns),
        )
        return next(iter(ids), None)

    def move(self, from_id: str, to_id: str) -> None:
        self._db.run("UPDATE overloads SET alert = ? WHERE alert = ?", (to_id, from_id))


def _passage(text: str, stored: int | None) -> Passage:
    require_sound("a stored overload", stored, text)
    return _PASSAGE.decode(text)


class Baselines(DetailTables):
    """A damaged one counts as missing, and so is made again."""

    def between(self, start_ns: int, end_ns: int) -> list[Baseline]:
        blobs = self._db.column(
            "SELECT survey FROM surveys WHERE detail = ? AND start_ns >= ? AND start_ns < ? "
            "ORDER BY start_ns",
            (self.key, start_ns, end_ns),
        )
        return [_BASELINE.decode(codec.unseal(blob)) for blob in blobs if codec.is_sealed(blob)]

    def starts_ns(self, from_ns: int) -> set[int]:
        query = "SELECT start_ns, survey FROM surveys WHERE detail = ? AND start_ns >= ?"
        rows = self._db.rows(query, (self.key, from_ns))
        return {start_ns for start_ns, blob in rows if codec.is_sealed(blob)}

    def put(self, baseline: Baseline) -> None:
        self._db.run(
            "INSERT INTO surveys VALUES (?1, ?2, ?3) "
            "ON CONFLICT (detail, start_ns) DO UPDATE SET survey = ?3",
            (self.key, baseline.start_ns, codec.seal(msgspec.msgpack.encode(baseline))),
        )

    def drop(self, start_ns: int, end_ns: int) -> None:
        """Those that reach into the time."""
        statement = "DELETE FROM surveys WHERE detail = ? AND start_ns > ? AND start_ns < ?"
        self._db.run(statement, (self.key, start_ns - BASELINE_NS, end_ns))
