"""What fails on a bridge, and the messages that are kept while it is held apart or floods."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from spanlife.core.message import Received
from spanlife.store import codec
from spanlife.store.tables import BridgeTables, SiteTables

WHOLE_STEP = ""
"""In place of a part's name: the whole step fails, so the bridge is held apart."""
PUT_BACK = "a kept message"
"""The part that fails while a message waits on which the bridge's step has failed."""
_SELECT = "SELECT bridge, part, detail, since_ns, cause FROM failures"


STILL_COUNTING = "some readings are kept, and are still being counted or weighed"


class Failure(NamedTuple):
    bridge: str
    part: str
    """Of the bridge's step, such as `counting north/weld`."""
    detail: str | None
    """None if it concerns all of the bridge's details."""
    since_ns: int
    cause: str

    @property
    def holds_bridge(self) -> bool:
        return self.part == WHOLE_STEP

    def __str__(self) -> str:
        if self.holds_bridge:
            return f"bridge {self.bridge} is held apart, and its messages are kept: {self.cause}"
        if self.part == PUT_BACK:
            return f"a message of bridge {self.bridge} cannot be counted, and is kept: {self.cause}"
        return f"{self.part} failed: {self.cause}"


class Kept(NamedTuple):
    messages: int
    size_bytes: int


class Failures(BridgeTables):
    def all(self) -> list[Failure]:
        rows = self._db.rows(f"{_SELECT} WHERE bridge = ? ORDER BY part", (self.bridge,))
        return [Failure(*row) for row in rows]

    def note(self, part: str, detail: str | None, now_ns: int, cause: str) -> bool:
        """Returns whether the failure is new: a part that worked until now, or another cause."""
        statement = (
            "INSERT INTO failures (bridge, part, detail, since_ns, cause) "
            "VALUES (?1, ?2, ?3, ?4, ?5) "
            "ON CONFLICT (bridge, part) DO UPDATE SET cause = ?5 WHERE failures.cause != ?5"
        )
        return bool(self._db.run(statement, (self.bridge, part, detail, now_ns, cause)))

    def note_missed(self, part: str, from_ns: int, to_ns: int) -> None:
        self._db.run(
            "UPDATE failures SET missed_from_ns = ?, missed_to_ns = ? "
            "WHERE bridge = ? AND part = ?",
            (from_ns, to_ns, self.bridge, part),
        )

    def missed(self, part: str) -> list[tuple[int, int]]:
        """The time in the record that a failing part has yet to see, if there is one."""
        return self._db.rows(
            "SELECT missed_from_ns, missed_to_ns FROM failures "
            "WHERE bridge = ? AND part = ? AND missed_from_ns IS NOT NULL",
            (self.bridge, part),
        )

    def clear(self, part: str) -> None:
        self._db.run("DELETE FROM failures WHERE bridge = ? AND part = ?", (self.bridge, part))


class SiteFailures(SiteTables):
    def all(self) -> list[Failure]:
        rows = self._db.rows(f"{_SELECT} WHERE {self._db.own()} ORDER BY bridge, part")
        return [Failure(*row) for row in rows]

    def held_bridges(self) -> set[str]:
        query = f"SELECT bridge FROM failures WHERE part = ? AND {self._db.own()}"
        return set(self._db.column(query, (WHOLE_STEP,)))

    def held_messages(self) -> dict[str, int]:
        """How many wait, for each bridge that has any."""
        query = f"SELECT bridge, count(*) FROM held_messages WHERE {self._db.own()} GROUP BY bridge"
        return dict(self._db.rows(query))

    def bridges_behind(self) -> set[str]:
        """Those with kept messages that have yet to be tried."""
        return set(
            self._db.column(
                "SELECT id FROM bridges WHERE EXISTS "
                "(SELECT 1 FROM held_messages WHERE bridge = bridges.id AND attempts = 0)"
            )
        )

    def untried_messages(self) -> dict[str, Kept]:
        """By bridge, without those that were put back."""
        rows = self._db.rows(
            "SELECT bridge, count(*), sum(length(payload)) FROM held_messages "
            f"WHERE attempts = 0 AND {self._db.own()} GROUP BY bridge"
        )
        return {bridge: Kept(count, size_bytes) for bridge, count, size_bytes in rows}


class HeldMessages(BridgeTables):
    def add(self, messages: Iterable[Received]) -> None:
        self._db.run_many(
            "INSERT INTO held_messages (bridge, topic, payload, received_ns) VALUES (?, ?, ?, ?)",
            [
                (self.bridge, topic, codec.seal(payload), at_ns)
                for topic, payload, at_ns in messages
            ],
        )

    def first(
        self, most: int, most_bytes: int, on_loss: Callable[[list[int]], None], *, put_back: bool
    ) -> dict[int, Received]:
        """By id, in turn: those that were put back, or the others in order of arrival.

        Damaged ones are removed, and `on_loss` is told when they had arrived.
        """
        rows = self._db.stream(
            "SELECT id, topic, payload, received_ns FROM held_messages WHERE bridge = ? "
            f"AND attempts {'>' if put_back else '='} 0 ORDER BY attempts, id LIMIT ?",
            (self.bridge, most),
        )
        found: dict[int, Received] = {}
        lost_ns: dict[int, int] = {}
        for message_id, topic, blob, received_ns in rows:
            if not codec.is_sealed(blob):
                lost_ns[message_id] = received_ns
                continue
            found[message_id] = Received(topic, payload := codec.unseal(blob), received_ns)
            if (most_bytes := most_bytes - len(payload)) <= 0:
                break
        rows.close()
        if lost_ns:
            self.remove(lost_ns)
            on_loss(list(lost_ns.values()))
        return found

    def any_untried(self, after_id: int = 0) -> bool:
        query = "SELECT 1 FROM held_messages WHERE bridge = ? AND attempts = 0 AND id > ? LIMIT 1"
        return bool(self._db.value(query, (self.bridge, after_id)))

    def any_put_back(self) -> bool:
        query = "SELECT 1 FROM held_messages WHERE bridge = ? AND attempts > 0 LIMIT 1"
        return bool(self._db.value(query, (self.bridge,)))

    def put_back(self, message_id: int) -> None:
        statement = "UPDATE held_messages SET attempts = attempts + 1 WHERE id = ?"
        self._db.run(statement, (message_id,))

    def remove(self, ids: Iterable[int]) -> None:
        self._db.run_many("DELETE FROM held_messages WHERE id = ?", [(one,) for one in ids])
