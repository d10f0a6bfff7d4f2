"""A bridge's timers: what its checks do at set times, and what each keeps between two runs."""

from collections.abc import Collection
from typing import Any, NamedTuple

import msgspec

from spanlife.store.checksums import checksum, is_sound
from spanlife.store.tables import BridgeTables, SiteTables

_THIS = "bridge = ?1 AND duty = ?2 AND name = ?3"
_DUE = "timers due"
"""A transaction's note of the bridges that may have any, which spares asking for each."""
_OR_UPDATE = "ON CONFLICT (duty, bridge, name) DO UPDATE SET"


class Timer(NamedTuple):
    kind: str
    """Names its handler. These names are stored."""
    name: str = ""
    """Tells a bridge's timers of one kind apart, such as by a detail's id."""


class Timers(BridgeTables):
    def due_by(self, timer: Timer, due_ns: int) -> None:
        """Set the timer, unless it is already set for an earlier time."""
        self._note_set()
        self._db.run(
            "INSERT INTO duties (bridge, duty, name, due_ns) VALUES (?1, ?2, ?3, ?4) "
            f"{_OR_UPDATE} due_ns = ?4 WHERE duties.due_ns > ?4",
            (self.bridge, *timer, due_ns),
        )

    def move(self, timer: Timer, due_ns: int | None) -> None:
        """Give a timer a new time. None removes it, with its state."""
        self._note_set()
        if due_ns is None:
            self._db.run(f"DELETE FROM duties WHERE {_THIS}", (self.bridge, *timer))
        else:
            statement = f"UPDATE duties SET due_ns = ?4 WHERE {_THIS}"
            self._db.run(statement, (self.bridge, *timer, due_ns))

    def bring_within(self, now_ns: int, span_ns: int) -> None:
        """Timers that are due later than this span are spread over it."""
        self._note_set()
        self._db.run(
            "UPDATE duties SET due_ns = ?2 + due_ns % ?3 WHERE bridge = ?1 AND due_ns > ?2 + ?3",
            (self.bridge, now_ns, span_ns),
        )

    def due(self, now_ns: int) -> list[Timer]:
        """The longest overdue first."""
        if not self._db.notes.may_have_rows(_DUE, self.bridge, as_of_ns=now_ns):
            return []
        query = "SELECT duty, name FROM duties WHERE due_ns <= ? AND bridge = ? "
        query += "ORDER BY due_ns, duty, name"
        return [Timer(*row) for row in self._db.rows(query, (now_ns, self.bridge))]

    def load_state(self, timer: Timer) -> Any:
        """None also for a damaged state, so that the check starts afresh."""
        query = f"SELECT checksum, memory FROM duties WHERE {_THIS}"
        stored, text = next(iter(self._db.rows(query, (self.bridge, *timer))), (None, None))
        return msgspec.json.decode(text) if text and is_sound(stored, text) else None

    def save_state(self, timer: Timer, state: Any) -> None:
        """A timer that did not exist is due at once."""
        self._note_set()
        text = msgspec.json.encode(state).decode()
        self._db.run(
            "INSERT INTO duties (bridge, duty, name, due_ns, memory, checksum) "
            f"VALUES (?1, ?2, ?3, 0, ?4, ?5) {_OR_UPDATE} memory = ?4, checksum = ?5",
            (self.bridge, *timer, text, checksum(text)),
        )

    def _note_set(self) -> None:
        self._db.notes.add(_DUE, self.bridge)


class SiteTimers(SiteTables):
    def bridges_due(self, now_ns: int) -> list[str]:
        """The bridge with the longest overdue timer first."""
        query = f"SELECT bridge FROM duties WHERE due_ns <= ? AND {self._db.own()} ORDER BY due_ns"
        due = list(dict.fromkeys(self._db.column(query, (now_ns,))))
        self._db.notes.keep(_DUE, due, now_ns)
        return due

    def keep_only(self, bridges: Collection[str]) -> None:
        query = f"SELECT DISTINCT bridge FROM duties WHERE {self._db.own()}"
        others = set(self._db.column(query)).difference(bridges)
        self._db.run_many("DELETE FROM duties WHERE bridge = ?", [(bridge,) for bridge in others])
