"""What is still to be weighed, and what is still to be inferred."""

from collections.abc import Iterable, Sequence
from enum import IntEnum
from typing import NamedTuple

from spanlife.core.times import HOUR_NS, MINUTE_NS, merge_periods
from spanlife.monitor.readings.corrections import Period
from spanlife.store.tables import BridgeTables, SiteTables

_OWN_DETAILS = "to_infer JOIN details ON key = detail WHERE bridge = ?"


class Cause(IntEnum):
    """The values are stored. Where several meet, the highest counts."""

    LIVE = 0
    PAST = 1
    CORRECTION = 2


class Mark(NamedTuple):
    minute: int
    cause: Cause
    changes: int
    changed_ns: int


class ToInfer(NamedTuple):
    detail: int
    start_ns: int
    end_ns: int
    cause: Cause


class WeighingQueue(BridgeTables):
    def mark(self, periods: Iterable[Period], cause: Cause, now_ns: int) -> None:
        minutes = {m for a, b in periods for m in range(a // MINUTE_NS, (b - 1) // MINUTE_NS + 1)}
        self._db.run_many(
            "INSERT INTO to_weigh VALUES (?1, ?2, ?3, 1, ?4) ON CONFLICT (bridge, minute) "
            "DO UPDATE SET cause = CASE WHEN to_weigh.cause > ?3 THEN to_weigh.cause ELSE ?3 END, "
            "changes = to_weigh.changes + 1, changed_ns = ?4",
            [(self.bridge, minute, cause.value, now_ns) for minute in minutes],
        )

    def marks(
        self, limit: int, *, newest: bool = False, most: Cause = Cause.CORRECTION
    ) -> list[Mark]:
        """The oldest or the newest, in time order."""
        query = "SELECT minute, cause, changes, changed_ns FROM to_weigh WHERE bridge = ? "
        query += f"AND cause <= {most.value} "
        query += f"ORDER BY minute {'DESC' * newest} LIMIT ?"
        rows = sorted(self._db.rows(query, (self.bridge, limit)))
        return [Mark(minute, Cause(cause), *rest) for minute, cause, *rest in rows]

    def unmark(self, marks: Sequence[Mark]) -> None:
        """Remove these marks, except any that has changed since it was read."""
        statement = (
            "DELETE FROM to_weigh WHERE bridge = ? AND minute = ? AND changes = ? "
            "AND changed_ns = ?"
        )
        self._db.run_many(statement, [(self.bridge, one.minute, *one[2:]) for one in marks])

    def clear(self) -> None:
        self._db.run("DELETE FROM to_weigh WHERE bridge = ?", (self.bridge,))

    def has_past(self) -> bool:
        return bool(
            self._db.value("SELECT 1 FROM to_weigh WHERE bridge = ? AND cause > 0", (self.bridge,))
        )

    def mark_details(self, keys: Iterable[int], periods: Sequence[Period], cause: Cause) -> None:
        whole = merge_periods((a - a % MINUTE_NS, b + -b % MINUTE_NS) for a, b in periods)
        hours = [
            (hour, max(a, hour * HOUR_NS), min(b, (hour + 1) * HOUR_NS), cause.value)
            for a, b in whole
            for hour in range(a // HOUR_NS, (b - 1) // HOUR_NS + 1)
        ]
        self._db.run_many(
            "INSERT INTO to_infer VALUES (?1, ?2, ?3, ?4, ?5) ON CONFLICT (detail, hour) "
            "DO UPDATE SET "
            "start_ns = CASE WHEN to_infer.start_ns < ?3 THEN to_infer.start_ns ELSE ?3 END, "
            "end_ns = CASE WHEN to_infer.end_ns > ?4 THEN to_infer.end_ns ELSE ?4 END, "
            "cause = CASE WHEN to_infer.cause > ?5 THEN to_infer.cause ELSE ?5 END",
            [(key, *hour) for key in keys for hour in hours],
        )

    def next_to_infer(self) -> ToInfer | None:
        """Live data first. An hour of the past waits until all of it is weighed."""
        rows = self._db.rows(
            f"SELECT detail, start_ns, end_ns, cause FROM {_OWN_DETAILS} "
            "AND (cause = 0 OR NOT EXISTS "
            "(SELECT 1 FROM to_weigh WHERE to_weigh.bridge = details.bridge AND to_weigh.cause > 0 "
            "AND minute BETWEEN 60 * hour AND 60 * hour + 59)) ORDER BY cause, hour, detail "
            "LIMIT 1",
            (self.bridge,),
        )
        return next((ToInfer(key, a, b, Cause(cause)) for key, a, b, cause in rows), None)

    def inferred(self, done: ToInfer) -> None:
        statement = "DELETE FROM to_infer WHERE detail = ? AND hour = ?"
        self._db.run(statement, (done.detail, done.start_ns // HOUR_NS))

    def details_behind(self) -> set[str]:
        """Those whose past has yet to follow the passages."""
        query = f"SELECT DISTINCT id FROM {_OWN_DETAILS} AND cause > 0"
        return set(self._db.column(query, (self.bridge,)))


class SiteWeighingQueue(SiteTables):
    def bridges(self) -> list[str]:
        """Those with something to weigh or infer."""
        return self._db.column(
            "SELECT id FROM bridges WHERE EXISTS (SELECT 1 FROM to_weigh WHERE bridge = id) "
            f"AND {self._db.own('id')} "
            f"UNION SELECT bridge FROM to_infer JOIN details ON key = detail WHERE {self._db.own()}"
        )

    def details_behind(self) -> set[tuple[str, str]]:
        query = (
            "SELECT DISTINCT bridge, id FROM to_infer JOIN details ON key = detail WHERE cause > 0"
        )
        return set(self._db.rows(query))
