"""The worker that remembers the session at the broker, and raises the alerts about it."""

import json
import time
from collections.abc import Iterable, Iterator
from typing import Any

from spanlife.core.status import Metric
from spanlife.ingest.mqtt import Connection, Session
from spanlife.ingest.settings import MqttSettings
from spanlife.ledger.checks.broker import BrokerCheck
from spanlife.ledger.ledger import Ledger
from spanlife.service.workers.loop import Worker
from spanlife.store.stores import Store

_TURN_S, _LOOK_AGAIN_S = 0.25, 5.0


class SessionRecord:
    """What the next run must know of a session, kept in the ledger under `key`."""

    def __init__(self, key: str, settings: MqttSettings, client_id: str) -> None:
        # Without the port, since one broker may be reached in several ways.
        self._key, self._name = key, [settings.host, settings.client_id or client_id]

    def begin(
        self, store: Store, filters: Iterable[str], unrecorded: Iterable[str] = ()
    ) -> Session:
        """The session as the last run left it. With no record, it had the `unrecorded` filters.

        This run's `filters` are recorded before the broker hears of them.
        """
        text = store.meta.get(self._key)
        kept: dict[str, Any] = json.loads(text) if text else {"name": None, "filters": unrecorded}
        earlier = Session(kept["name"] == self._name and kept["exists"], frozenset(kept["filters"]))
        self.save(store, earlier._replace(filters=earlier.filters.union(filters)))
        return earlier

    def save(self, store: Store, session: Session) -> None:
        kept = {"name": self._name, "exists": session.exists, "filters": sorted(session.filters)}
        store.meta.put(self._key, json.dumps(kept))


class BrokerWatch(Worker):
    def __init__(
        self, ledger: Ledger, connection: Connection, record: SessionRecord, url: str
    ) -> None:
        super().__init__("the watch on the broker", farewell_s=5)
        self._ledger, self._connection, self._record, self._url = ledger, connection, record, url
        self._stored = connection.session
        self._open_loss: str | None = None
        self._looked_s = -float("inf")

    def warnings(self) -> list[str]:
        session = self._connection.session
        limits = filter(None, (session.weakness, *session.notes))
        notes = [f"MQTT broker {self._url}: {limit}" for limit in limits]
        return [self._open_loss, *notes] if self._open_loss else notes

    def metrics(self) -> Iterator[Metric]:
        meaning = "Times that the broker had lost the session, since the start."
        yield Metric("broker_sessions_lost_total", meaning, self._connection.session.losses)

    def turn(self) -> float:
        session, check = self._connection.session, BrokerCheck()
        is_due = time.monotonic() - self._looked_s > _LOOK_AGAIN_S
        # A weakness is judged again, since planned work may have held its alert back.
        if session != self._stored or (is_due and session.weakness):
            self._store(session)
        elif not is_due and not self._open_loss:
            return _TURN_S
        with self._ledger.reading() as store:
            self._open_loss = check.open_loss(store.alerts_of(None))
        if is_due:
            self._looked_s = time.monotonic()
        return _TURN_S

    def farewell(self) -> None:
        if (session := self._connection.session) != self._stored:
            self._store(session)

    def _store(self, session: Session) -> None:
        with self._ledger.writing() as transaction:
            alerts = transaction.store.alerts_of(None)
            where = alerts, transaction.site, transaction.now_ns, self._url
            if losses := session.losses - self._stored.losses:
                BrokerCheck().note_losses(*where, losses)
            if session.is_current:
                BrokerCheck().judge_delivery(*where, session.weakness)
            self._record.save(transaction.store, session)
        self._stored = session
