"""The run loop: take messages, commit them, acknowledge them."""

import logging
import random
import sqlite3
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from spanlife.api.views import devices
from spanlife.core.status import Metric, Status, Worker
from spanlife.ingest.mqtt import Connection, Message
from spanlife.ingest.mqtt.builtin_broker import BuiltinBroker
from spanlife.ingest.settings import MqttSettings
from spanlife.ledger.checks import registry
from spanlife.ledger.intake import Intake
from spanlife.ledger.ledger import Clock, Engine
from spanlife.ledger.transaction import Work
from spanlife.service import metrics as ledger_metrics
from spanlife.service.site_file import SiteFile
from spanlife.service.warm_up import warm_up
from spanlife.service.workers import delivery, influx
from spanlife.store import database

log = logging.getLogger(__name__)

BUILTIN_BROKER_PORT = 1883
_BACKLOG_S = (120.0, 600.0)
"""How often a bridge's frames are counted into blocks: on a large fleet, less often."""
_DETAILS_COUNTED_PER_S = 50
_TICK_S = 1.0
_WAIT_S = 0.25
_RETRY_S = 0.5
_STALLED_S = 30.0


class Service:
    """Enter it to connect and start its workers, then `run` until `stop` is called."""

    def __init__(
        self,
        site: SiteFile,
        folder: Path,
        clock: Clock = time.time_ns,
        *,
        broker_port: int = BUILTIN_BROKER_PORT,
        whole_fleet: bool = True,
        simulated: bool = False,
        uplink: Callable[[Engine], Worker] | None = None,
    ) -> None:
        """Without `whole_fleet`, other services count other bridges on the same broker.

        `uplink` makes the worker that turns this service into an edge device.
        """
        self.site = site
        self._intake = Intake(site, uplinks=uplink is None)
        self._stopping = threading.Event()
        self._commit_failure: str | None = None
        self._turned_s = self._ticked_s = time.monotonic()
        details = sum(len(bridge.details) for bridge in site.bridges.values())
        self._backlog_s = min(max(details / _DETAILS_COUNTED_PER_S, _BACKLOG_S[0]), _BACKLOG_S[1])
        self._backlogs_due_s = {
            bridge: self._turned_s + random.uniform(0, self._backlog_s) for bridge in site.bridges
        }
        self._messages = self._commits = 0
        self._commit_s = self._lag_s = 0.0
        with ExitStack() as stack:
            self.engine = stack.enter_context(Engine(site, folder, clock, as_service=True))
            mqtt = site.mqtt
            if mqtt is None:
                broker = BuiltinBroker()
                stack.callback(broker.stop)
                mqtt = MqttSettings(url=broker.start(broker_port))
            topics = self._intake.topics(others=whole_fleet)
            self.connection = Connection(mqtt, self._client_id(), topics)
            self.status = Status(self.problems, self.metrics, mqtt.url, simulated)
            self._workers: list[Worker] = [*delivery.workers(self), *influx.workers(self)]
            self._workers += [uplink(self.engine)] if uplink else []
            self._closing = stack.pop_all()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.push(self._closing)
            stack.callback(self.connection.stop)
            self.connection.start()
            for worker in self._workers:
                worker.start()
                stack.callback(worker.stop)
            self._closing = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.close()

    def stop(self) -> None:
        """Safe in a signal handler."""
        self._stopping.set()

    def run(self) -> None:
        warm_up()
        batch: list[Message] = []
        while not self._stopping.is_set():
            batch = batch or self.connection.take(_WAIT_S, self.site.storage.commit_interval_s)
            if self._commit(batch):
                batch = []
            else:
                self._stopping.wait(_RETRY_S)
        self._commit(batch + self.connection.take(0.0))

    def problems(self) -> list[str]:
        stalled_s = time.monotonic() - self._turned_s
        causes = [
            self.connection.problem(),
            self._commit_failure,
            None if self._commits or self._commit_failure else "starting",
            f"nothing was committed for {stalled_s:.0f} s" if stalled_s > _STALLED_S else None,
            *self.engine.failures.copy().values(),
        ]
        return [cause for cause in causes if cause]

    def metrics(self) -> Iterator[Metric]:
        waiting = self.connection.waiting
        yield Metric("healthy", "1 when subscribed and able to commit.", not self.problems())
        yield Metric("messages_total", "Messages committed since the start.", self._messages)
        yield Metric("commits_total", "Commits since the start.", self._commits)
        yield Metric("commit_seconds_total", "Time spent on commits.", self._commit_s)
        yield Metric("lag_seconds", "Age of the latest frame when it was committed.", self._lag_s)
        yield Metric("waiting_messages", "Received and not yet committed.", waiting.unacknowledged)
        yield Metric("broker_connections_total", "Connections made.", self.connection.connections)
        yield from ledger_metrics.collect(self.engine)
        yield from devices.metrics(self.engine)
        for worker in self._workers:
            yield from worker.metrics()

    def _commit(self, batch: Sequence[Message]) -> bool:
        """Make the batch durable, and only then let the broker forget it."""
        began_s = time.monotonic()
        try:
            if not self._commits:
                self.engine.load(self.site.bridges)
            with self.engine.writing() as work:
                self._intake.receive(work, [(message.topic, message.payload) for message in batch])
                if began_s - self._ticked_s >= _TICK_S:
                    self._ticked_s = began_s
                    self._tick(work, began_s)
                if self._commit_failure:
                    # An empty transaction succeeds even on a full disk.
                    database.set_meta(work.db, "recovered_ns", work.now_ns)
        except sqlite3.Error as error:
            self._intake.confirmations.clear()
            self._note_failure(error)
            return False
        while self._intake.confirmations:
            (topic, _), answer = self._intake.confirmations.popitem()
            self.connection.publish(topic, answer)
        self.connection.acknowledge(batch)
        if self._commit_failure:
            log.warning("The ledger can be written again")
        self._commit_failure, self._turned_s = None, time.monotonic()
        self._messages, self._commits = self._messages + len(batch), self._commits + 1
        self._commit_s += self._turned_s - began_s
        if batch and self._intake.newest_ns:
            self._lag_s = (self.engine.clock() - self._intake.newest_ns) / 1e9
        return True

    def _tick(self, work: Work, now_s: float) -> None:
        for bridge, due_s in self._backlogs_due_s.items():
            if due_s <= now_s:
                self._backlogs_due_s[bridge] = now_s + self._backlog_s
                if (live := work.live(bridge)).backlog:
                    work.count_backlog(live)
        with work.isolated("the alert rules"):
            registry.tick(work)

    def _note_failure(self, error: sqlite3.Error) -> None:
        cause = f"the ledger cannot be written, so nothing is acknowledged: {error}"
        if "I/O" in str(error):
            cause += " (is the disk full, or a quota reached?)"
        if cause != self._commit_failure:
            log.error("%s", cause)
        self._commit_failure = cause
        self.engine.free_space()

    def _client_id(self) -> str:
        """The broker keeps this ledger's messages under this name while the service is down."""
        with self.engine.writing() as work:
            if not (name := database.get_meta(work.db, "client_id")):
                name = f"spanlife-{uuid.uuid4().hex[:12]}"
                database.set_meta(work.db, "client_id", name)
        return str(name)
