"""News of alerts, and the messages that wait for each receiver."""

import json
from typing import NamedTuple

from spanlife.alerts.lifecycle import Step
from spanlife.alerts.notify.messages import Message
from spanlife.store.database import Database


class News(NamedTuple):
    id: int
    alert_id: str
    step: Step
    note: str
    summary_of: str | None


class Letter(NamedTuple):
    id: int
    attempts: int
    message: Message


class Queue(NamedTuple):
    waiting: int
    failing_since_ns: int | None
    problem: str | None


def add_news(
    db: Database, alert_id: str, step: Step, note: str, summary_of: str | None, at_ns: int
) -> None:
    row = (alert_id, step, note, summary_of, at_ns)
    db.execute("INSERT INTO news VALUES (NULL, ?, ?, ?, ?, ?)", row)


def hold_news(db: Database, summary_of: str, at_ns: int) -> None:
    """Note that the work which this news comes from is still going on."""
    db.execute(
        "UPDATE news SET at_ns = ? WHERE id = (SELECT max(id) FROM news WHERE summary_of = ?)",
        (at_ns, summary_of),
    )


def ready_news(db: Database, quiet_since_ns: int) -> list[News]:
    """News for a summary is ready once none has been added for a while."""
    rows = db.execute(
        "SELECT id, alert, step, note, summary_of FROM news WHERE summary_of IS NULL OR summary_of "
        "IN (SELECT summary_of FROM news GROUP BY summary_of HAVING max(at_ns) <= ?) ORDER BY id",
        (quiet_since_ns,),
    )
    return [News(row, alert, Step(step), *rest) for row, alert, step, *rest in rows]


def untold(db: Database, summary_of: str) -> set[str]:
    """The alerts whose raising still waits for this summary."""
    query = "SELECT alert FROM news WHERE summary_of = ? AND step = ?"
    return {alert_id for (alert_id,) in db.execute(query, (summary_of, Step.RAISED))}


def remove_news(db: Database, news: list[News]) -> None:
    db.executemany("DELETE FROM news WHERE id = ?", [(item.id,) for item in news])


def enqueue(db: Database, receiver: str, message: Message, now_ns: int) -> None:
    db.execute(
        "INSERT INTO outbox (receiver, alert, queued_ns, message) VALUES (?, ?, ?, ?)",
        (receiver, message["id"], now_ns, json.dumps(message)),
    )


def next_letter(db: Database, receiver: str) -> Letter | None:
    """One alert's messages keep their order. One that is refused does not block other alerts."""
    row = db.execute(
        "SELECT id, attempts, message FROM outbox WHERE id IN "
        "(SELECT min(id) FROM outbox WHERE receiver = ? GROUP BY alert) "
        "ORDER BY attempts, id LIMIT 1",
        (receiver,),
    ).fetchone()
    return Letter(row[0], row[1], json.loads(row[2])) if row else None


def delivered(db: Database, letter: Letter) -> None:
    db.execute("DELETE FROM outbox WHERE id = ?", (letter.id,))


def failed(db: Database, letter: Letter, problem: str) -> None:
    query = "UPDATE outbox SET attempts = attempts + 1, problem = ? WHERE id = ?"
    db.execute(query, (problem, letter.id))


def queues(db: Database) -> dict[str, Queue]:
    """Of the receivers for which anything waits."""
    rows = db.execute(
        "SELECT receiver, count(*), min(iif(attempts, queued_ns, NULL)), max(problem) "
        "FROM outbox GROUP BY receiver"
    )
    return {receiver: Queue(*rest) for receiver, *rest in rows}


def discard(db: Database, receiver: str) -> None:
    db.execute("DELETE FROM outbox WHERE receiver = ?", (receiver,))
