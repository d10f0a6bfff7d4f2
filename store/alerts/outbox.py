"""The messages that wait for each receiver."""

import json
from typing import NamedTuple

from spanlife.alerts.notify.messages import Message
from spanlife.store.tables import SiteTables


class QueuedMessage(NamedTuple):
    id: int
    attempts: int
    message: Message


class Queue(NamedTuple):
    waiting: int = 0
    failing_since_ns: int | None = None
    problem: str | None = None


class Outbox(SiteTables):
    def add(self, receiver: str, message: Message, now_ns: int) -> None:
        self._db.run(
            "INSERT INTO outbox (receiver, alert, queued_ns, message) VALUES (?, ?, ?, ?)",
            (receiver, message["id"], now_ns, json.dumps(message)),
        )

    def next_for(self, receiver: str) -> QueuedMessage | None:
        """One alert's messages keep their order. One that is refused blocks no other alert's."""
        rows = self._db.rows(
            "SELECT id, attempts, message FROM outbox WHERE id IN "
            "(SELECT min(id) FROM outbox WHERE receiver = ? GROUP BY alert) "
            "ORDER BY attempts, id LIMIT 1",
            (receiver,),
        )
        return next((QueuedMessage(row[0], row[1], json.loads(row[2])) for row in rows), None)

    def note_delivered(self, queued: QueuedMessage) -> None:
        self._db.run("DELETE FROM outbox WHERE id = ?", (queued.id,))

    def note_failed(self, queued: QueuedMessage, problem: str) -> None:
        statement = "UPDATE outbox SET attempts = attempts + 1, problem = ? WHERE id = ?"
        self._db.run(statement, (problem, queued.id))

    def queues(self) -> dict[str, Queue]:
        """Of the receivers for which anything waits."""
        rows = self._db.rows(
            "SELECT receiver, count(*), min(CASE WHEN attempts > 0 THEN queued_ns END), "
            "max(problem) FROM outbox GROUP BY receiver"
        )
        return {receiver: Queue(*rest) for receiver, *rest in rows}

    def discard(self, receiver: str) -> None:
        self._db.run("DELETE FROM outbox WHERE receiver = ?", (receiver,))
