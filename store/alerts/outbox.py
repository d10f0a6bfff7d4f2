"""The messages that wait for each receiver, and how far each of its recipients has got."""

import json
import math
from collections.abc import Mapping
from typing import NamedTuple

from spanlife.alerts.notify.failures import Fault
from spanlife.alerts.notify.messages import Message
from spanlife.alerts.notify.recipients import WHOLE
from spanlife.alerts.notify.retries import FIRST_PAUSE_S, Failure, Head
from spanlife.store.tables import SiteTables

_FAILURE = ", ".join(Failure._fields)
_OF_RECEIVER = "message IN (SELECT id FROM outbox WHERE receiver = ?1)"
_FORGET_FAILURE = "DELETE FROM delivery_failures WHERE message = ? AND recipient = ?"
_LACKS = "NOT EXISTS (SELECT 1 FROM deliveries WHERE deliveries.message = id AND recipient = ?2)"


class Queue(NamedTuple):
    waiting: int = 0
    failing_since_ns: int | None = None
    problem: str | None = None


class RecipientQueue(NamedTuple):
    key: str
    label: str
    """Empty for a receiver's only recipient."""
    waiting: int
    failing_since_ns: int | None
    failure: Failure | None
    """The latest."""

    @property
    def is_given_up(self) -> bool:
        return self.failure is not None and math.isinf(self.failure.pause_s)

    @property
    def problem(self) -> str | None:
        """With the label before it."""
        return self.failure and ": ".join(filter(None, (self.label, self.failure.problem)))


class Outbox(SiteTables):
    def add(self, receiver: str, message: Message, now_ns: int) -> None:
        self._db.run(
            "INSERT INTO outbox (receiver, alert, queued_ns, message) VALUES (?, ?, ?, ?)",
            (receiver, message["id"], now_ns, json.dumps(message)),
        )

    def message(self, message_id: int) -> Message:
        text = self._db.value("SELECT message FROM outbox WHERE id = ?", (message_id,))
        return dict(json.loads(text))

    def heads(self, receiver: str, key: str = WHOLE) -> list[Head]:
        """Oldest first."""
        rows = self._db.rows(
            f"SELECT head, queued_ns, length, {_FAILURE} FROM "
            "(SELECT min(id) AS head, count(*) AS length FROM outbox "
            f"WHERE receiver = ?1 AND {_LACKS} GROUP BY alert) AS heads JOIN outbox ON id = head "
            "LEFT JOIN delivery_failures AS failed ON failed.message = head AND recipient = ?2 "
            "ORDER BY head",
            (receiver, key),
        )
        return [
            Head(head, queued_ns, length, attempts and Failure(attempts, Fault(fault), *rest))
            for head, queued_ns, length, attempts, fault, *rest in rows
        ]

    def note_delivered(self, receiver: str, message_id: int, key: str = WHOLE) -> None:
        """The recipient works, so its other messages start their pauses afresh."""
        self._strike_off(message_id, key)
        self._cut_pauses(receiver, key, FIRST_PAUSE_S)
        self._remove_finished(receiver, message_id)

    def note_failed(self, message_id: int, failure: Failure, key: str = WHOLE) -> None:
        self._db.run(_FORGET_FAILURE, (message_id, key))
        self._db.run(
            f"INSERT INTO delivery_failures (message, recipient, {_FAILURE}) "
            f"SELECT id, ?{', ?' * len(failure)} FROM outbox WHERE id = ?",
            (key, *failure, message_id),
        )

    def retry(self, receiver: str) -> None:
        """End every pause, also that of a recipient who was given up."""
        for key in self.recipients(receiver):
            self._cut_pauses(receiver, key, 0.0)

    def discard_refused(self, receiver: str) -> int:
        """Drop the messages that were refused, and all of a recipient who is given up.

        Returns how many, counted for each recipient.
        """
        dropped = 0
        for queue in self.recipient_queues(receiver):
            heads = self.heads(receiver, queue.key)
            ids = [h.id for h in heads if h.failure and h.failure.fault is not Fault.OUTAGE]
            if queue.is_given_up:
                query = f"SELECT id FROM outbox WHERE receiver = ?1 AND {_LACKS}"
                ids = self._db.column(query, (receiver, queue.key))
            for message_id in ids:
                self._strike_off(message_id, queue.key)
            dropped += len(ids)
        self._remove_finished(receiver)
        return dropped

    def recipients(self, receiver: str) -> dict[str, str]:
        """Labels by key."""
        query = "SELECT recipient, label FROM recipients WHERE receiver = ? ORDER BY rowid"
        return dict(self._db.rows(query, (receiver,))) or {WHOLE: ""}

    def set_recipients(self, receiver: str, labels: Mapping[str, str]) -> int:
        """A newcomer is owed whatever still waits. Returns how many messages nobody is owed now."""
        self._db.run("DELETE FROM recipients WHERE receiver = ?", (receiver,))
        for key, label in labels.items():
            self._db.run("INSERT INTO recipients VALUES (?, ?, ?)", (receiver, key, label))
            # What failed for the whole URL, as all did in format 1, is failing for its parts.
            self._db.run(
                f"INSERT INTO delivery_failures (message, recipient, {_FAILURE}) "
                f"SELECT message, ?2, {_FAILURE} FROM delivery_failures "
                f"WHERE recipient = ?3 AND {_OF_RECEIVER} ON CONFLICT DO NOTHING",
                (receiver, key, WHOLE),
            )
        if WHOLE not in labels:
            statement = f"DELETE FROM delivery_failures WHERE recipient = ?2 AND {_OF_RECEIVER}"
            self._db.run(statement, (receiver, WHOLE))
        return self._remove_finished(receiver)

    def recipient_queues(self, receiver: str) -> list[RecipientQueue]:
        labels, queues = self.recipients(receiver), []
        for key, label in labels.items():
            heads = self.heads(receiver, key)
            failures = [head.failure for head in heads if head.failure]
            latest = max(failures, key=lambda f: (math.isinf(f.pause_s), f.tried_ns), default=None)
            since_ns = min((head.queued_ns for head in heads if head.failure), default=None)
            waiting, shown = sum(head.waiting for head in heads), label if len(labels) > 1 else ""
            queues.append(RecipientQueue(key, shown, waiting, since_ns, latest))
        return queues

    def queues(self) -> dict[str, Queue]:
        """Of the receivers for which anything waits."""
        queues = {}
        for name, waiting in self._db.rows("SELECT receiver, count(*) FROM outbox GROUP BY 1"):
            own = self.recipient_queues(name)
            times_ns = [one.failing_since_ns for one in own if one.failing_since_ns is not None]
            problem = "; ".join(one.problem for one in own if one.problem)
            queues[name] = Queue(waiting, min(times_ns, default=None), problem or None)
        return queues

    def receivers(self) -> list[str]:
        """All of which anything is stored."""
        return self._db.column("SELECT receiver FROM outbox UNION SELECT receiver FROM recipients")

    def forget(self, receiver: str) -> int:
        """Returns how many messages were dropped."""
        self._db.run("DELETE FROM recipients WHERE receiver = ?", (receiver,))
        ids = self._db.column("SELECT id FROM outbox WHERE receiver = ?", (receiver,))
        return self._remove(ids)

    def _strike_off(self, message_id: int, key: str) -> None:
        values = (message_id, key)
        statement = "INSERT INTO deliveries SELECT id, ?2 FROM outbox WHERE id = ?1"
        self._db.run(f"{statement} ON CONFLICT DO NOTHING", values)
        self._db.run(_FORGET_FAILURE, values)

    def _cut_pauses(self, receiver: str, key: str, pause_s: float) -> None:
        self._db.run(
            "UPDATE delivery_failures SET pause_s = ?3, asked_s = 0 WHERE recipient = ?2 "
            f"AND (pause_s > ?3 OR asked_s > 0) AND {_OF_RECEIVER}",
            (receiver, key, pause_s),
        )

    def _remove_finished(self, receiver: str, message_id: int | None = None) -> int:
        keys = list(self.recipients(receiver))
        chosen = "receiver = ?" if message_id is None else "id = ?"
        query = (
            f"SELECT id FROM outbox WHERE {chosen} AND ? = (SELECT count(*) FROM deliveries "
            f"WHERE deliveries.message = id AND recipient IN ({', '.join('?' * len(keys))}))"
        )
        return self._remove(self._db.column(query, (message_id or receiver, len(keys), *keys)))

    def _remove(self, ids: list[int]) -> int:
        rows = [(one,) for one in ids]
        self._db.run_many("DELETE FROM deliveries WHERE message = ?", rows)
        self._db.run_many("DELETE FROM delivery_failures WHERE message = ?", rows)
        self._db.run_many("DELETE FROM outbox WHERE id = ?", rows)
        return len(ids)
