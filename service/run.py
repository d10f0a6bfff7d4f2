"""The run loop: take a batch of messages, commit it, and again. Workers run beside it.

The site file is reloaded here too, between two commits, so that no batch meets two sites.
"""

import gc
import logging
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Self

from spanlife.core.errors import UnknownError
from spanlife.core.status import Metric, Status
from spanlife.ingest.mqtt import Connection, Filter, Message
from spanlife.ingest.mqtt.builtin_broker import BuiltinBroker
from spanlife.ingest.settings import MqttSettings
from spanlife.ledger.ledger import Clock, Ledger
from spanlife.ledger.site_changes import narrowed
from spanlife.operations import reloading
from spanlife.operations.readings import upkeep
from spanlife.operations.routing import Routes
from spanlife.service import reload
from spanlife.service.commits import RETRY_S, THREAD_SWITCH_S, WAIT_S, Commits
from spanlife.service.metrics import ledger_metrics
from spanlife.service.site_file import SiteFile
from spanlife.service.warm_up import warm_up
from spanlife.service.workers.archive import Archiver, Recounter
from spanlife.service.workers.broker import BrokerWatch, SessionRecord
from spanlife.service.workers.delivery import check_receivers, delivery_workers, outbox_metrics
from spanlife.service.workers.influx import InfluxExporter
from spanlife.service.workers.loop import Worker
from spanlife.service.workers.weighing import Weigher
from spanlife.store.errors import StoreError, StoreUnavailable

log = logging.getLogger(__name__)

BUILTIN_BROKER_PORT = 1883
_CATCH_UP_S, _CATCH_UP_WAIT_S = 10.0, 0.05
"""The longest that a reload waits for the broker, and for each batch of what that has queued."""


class Service:
    """Enter it to connect, then `run` until `stop` is called."""

    def __init__(
        self,
        site: SiteFile,
        folder: Path,
        clock: Clock = time.time_ns,
        *,
        broker_port: int = BUILTIN_BROKER_PORT,
        bridges: Sequence[str] | None = None,
        simulated: bool = False,
        uplink: Callable[[Ledger], Worker] | None = None,
        site_path: Path | None = None,
        adapt: Callable[[SiteFile], SiteFile] = lambda site: site,
    ) -> None:
        """With `bridges`, other services count the site's other bridges on the same broker.

        `uplink` makes the worker that turns this service into an edge device. A reload reads
        `site_path`. Every site, the first too, passes through `adapt`.
        """
        if site.cluster:
            raise ValueError(
                "the site file has a [cluster]: start `spanlife worker` and `spanlife serve`"
            )
        self.site = site = adapt(site)
        """The whole file as it is in force. `ledger.site` has only this service's bridges."""
        self.site_path = site_path
        self._adapt, self._bridges, self._is_centre = adapt, bridges, uplink is None
        self._reloads = reload.Requests()
        self._stopping = threading.Event()
        self._uncommitted: list[Message] = []
        with ExitStack() as stack:
            self.ledger = stack.enter_context(
                Ledger(site, folder, clock, as_service=True, bridges=bridges)
            )
            self.ledger.is_shared = True
            mqtt = site.mqtt
            if mqtt is None:
                broker = BuiltinBroker()
                stack.callback(broker.stop)
                mqtt = MqttSettings(url=broker.start(broker_port))
            routes = Routes(self.ledger.site, uplinks=self._is_centre)
            self._commits = Commits(self.ledger, routes)
            self._committer = self._commits.committer
            self.connection, self._watch = self._prepare_connection(mqtt)
            warnings = self._watch.warnings if self._watch else list
            self.status = Status(self.problems, self.metrics, mqtt.url, simulated, warnings)
            self._workers = delivery_workers(self.ledger)
            self._workers += [self._watch] if self._watch else []
            self._workers += [Archiver(self.ledger), Recounter(self.ledger), Weigher(self.ledger)]
            self._workers += [uplink(self.ledger)] if uplink else []
            self._exporter = InfluxExporter(self.ledger, site.influxdb) if site.influxdb else None
            self._closing = stack.pop_all()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.push(self._closing)
            stack.callback(self.connection.stop)
            self.connection.start()
            for worker in self._workers:
                worker.start()
                stack.callback(worker.stop)
            stack.callback(lambda: self._exporter.stop() if self._exporter else None)
            self._closing = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.close()

    def stop(self) -> None:
        """Safe in a signal handler."""
        self._stopping.set()

    def ask_for_reload(self, who: str) -> Future[reloading.Reloaded]:
        """Safe in a signal handler. A refused edit is a ValueError, and changes nothing."""
        return self._reloads.add(who)

    def has_file_in_force(self) -> bool:
        """Whether a reload would change nothing. Raises ValueError if the file has a mistake."""
        return not reloading.compare(self.site, self._read_edit()[0]).has_changes

    def run(self) -> None:
        try:
            self._run()
        finally:
            self._reloads.close()

    def _run(self) -> None:
        warm_up()
        sys.setswitchinterval(THREAD_SWITCH_S)
        self._commit_until_done([])
        gc.freeze()  # The loaded bridges stay, and each full collection would walk them again.
        if self._commits.count:
            log.info("Ready: messages are counted from now on")
        if self._exporter:
            # It reads every detail's total, which costs nothing once the bridges are loaded.
            self._exporter.start()
        while not self._stopping.is_set():
            if request := self._reloads.next():
                self._reload(request)
            else:
                self._commit_until_done(self._take(WAIT_S, self.site.storage.commit_interval_s))
        if self._commits.commit(self.connection, self._uncommitted + self.connection.take(0.0)):
            with suppress(StoreError, ValueError):  # What is left stays in the spool.
                upkeep.archive_what_is_little(self.ledger)

    def _take(self, wait_s: float, gather_s: float = 0.0) -> list[Message]:
        return self._commits.take(self.connection, wait_s, gather_s)

    def problems(self) -> list[str]:
        return [*filter(None, [self.connection.problem()]), *self._commits.problems()]

    def metrics(self) -> Iterator[Metric]:
        yield Metric("healthy", "1 when subscribed and able to commit.", not self.problems())
        yield from self._commits.metrics(self.connection.waiting.unacknowledged)
        yield Metric("broker_connections_total", "Connections made.", self.connection.connections)
        yield from ledger_metrics(self.ledger)
        yield from outbox_metrics(self.ledger)
        for worker in filter(None, (*self._workers, self._exporter)):
            yield from worker.metrics()

    def _reload(self, request: reload.Request) -> None:
        was = self.ledger.site
        try:
            site, changes = self._read_edit()
            self._catch_up()  # What was sent under the old file is counted by it.
            if self._stopping.is_set():
                raise StoreUnavailable(reload.STOPPING)
            reloading.require_read_alike(was, site, self._committer.shares.waiting)
            touched = reloading.apply(self.ledger, site, changes, request.who)
        except Exception as error:
            request.refuse(error)
            return
        self.site = site
        self._committer.start_anew(touched)
        self._committer.routes = Routes(self.ledger.site, uplinks=self._is_centre, earlier=was)
        self.connection.change_topics(self._topics())
        self._catch_up()
        if not (problem := self.connection.problem()) and self.connection.is_changing_topics:
            problem = f"MQTT broker {self.status.broker_url}: it has yet to confirm the topics"
        if not problem:
            self._committer.routes = Routes(self.ledger.site, uplinks=self._is_centre)
        if self._exporter:
            self._exporter.follow(site.influxdb)
        elif site.influxdb:
            self._exporter = InfluxExporter(self.ledger, site.influxdb)
            self._exporter.start()
        request.grant(replace(changes, problems=[problem] if problem else []))

    def _read_edit(self) -> tuple[SiteFile, reloading.Reloaded]:
        if self.site_path is None:
            raise ValueError(reloading.NO_FILE)
        site, needs_restart = reload.without_restart(reload.read_again(self.site_path), self.site)
        try:
            served = narrowed(site := self._adapt(site), self._bridges)
        except UnknownError as error:
            raise ValueError(f"{self.site_path} must keep what --bridges names: {error}") from None
        check_receivers(site)
        return site, reloading.compare(self.ledger.site, served, needs_restart)

    def _catch_up(self) -> None:
        """Commit until the broker has confirmed the topics and handed over what it has queued."""
        connection, deadline_s = self.connection, time.monotonic() + _CATCH_UP_S
        shares = self._committer.shares
        while time.monotonic() < deadline_s and not self._stopping.is_set():
            was_unsettled = connection.is_changing_topics or bool(shares.waiting)
            self._commit_until_done(batch := self._take(_CATCH_UP_WAIT_S))
            if not (was_unsettled or shares.waiting or (batch and connection.may_be_behind)):
                return

    def _topics(self) -> list[Filter]:
        with self.ledger.reading() as store:
            with_devices = store.devices.delays_ns()
        routes = self._committer.routes
        return routes.topics(others=self._bridges is None, with_devices=with_devices)

    def _commit_until_done(self, batch: list[Message]) -> None:
        """If the service is stopped first, the batch is left for its last commit."""
        while not self._commits.commit(self.connection, batch):
            self._reloads.refuse_all(StoreUnavailable(self._commits.failure))
            if self._stopping.wait(RETRY_S):
                self._uncommitted += batch
                return

    def _prepare_connection(self, mqtt: MqttSettings) -> tuple[Connection, BrokerWatch | None]:
        topics, earlier = self._topics(), None
        with self.ledger.writing() as transaction:
            store, unrecorded = transaction.store, []
            # The broker keeps this ledger's messages under this name while the service is down.
            if name := store.meta.get("client_id"):
                # A ledger of format 1 does not say how the fleet was split.
                routes = Routes(self.site)
                unrecorded = [one.topic for one in routes.topics() + routes.topics(others=False)]
            else:
                store.meta.put("client_id", name := f"spanlife-{uuid.uuid4().hex[:12]}")
            record = SessionRecord("mqtt_session", mqtt, name)
            if self.site.mqtt:  # The built-in broker keeps no session.
                earlier = record.begin(store, [one.topic for one in topics], unrecorded)
        connection = Connection(mqtt, name, topics, earlier=earlier)
        if earlier is None:
            return connection, None
        return connection, BrokerWatch(self.ledger, connection, record, mqtt.url)
