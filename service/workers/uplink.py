"""`spanlife edge`: the service on site, with a worker that keeps the uplink to the centre."""

import logging
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from spanlife.core.status import Metric
from spanlife.edge.device import batching, disk_budget
from spanlife.edge.device.device import Edge
from spanlife.edge.protocol.settings import UplinkSettings
from spanlife.ingest.mqtt import Connection
from spanlife.ledger.ledger import Engine
from spanlife.service.run import Service
from spanlife.service.site_file import SiteFile
from spanlife.store.edge import send_queue

log = logging.getLogger(__name__)

COMMIT_INTERVAL_S = 2.0
"""Eight times the centre's, which spares flash memory and holds an overload back little."""
_WAIT_S, _RETRY_S = 0.2, 1.0


def for_device(site: SiteFile) -> SiteFile:
    """The site with the storage settings of a small computer, where the file leaves them open."""
    storage = site.storage
    changes = {}
    if "commit_interval_s" not in storage.model_fields_set:
        changes["commit_interval_s"] = COMMIT_INTERVAL_S
    if site.uplink and site.uplink.disk_mb:
        changes["spool_mb"] = min(storage.spool_mb, disk_budget.SPOOL_SHARE * site.uplink.disk_mb)
    return site.model_copy(update={"storage": storage.model_copy(update=changes)})


def edge_service(site: SiteFile, folder: Path, broker_port: int) -> Service:
    if (settings := site.uplink) is None:
        raise ValueError(
            'the site file has no [uplink]: add one with url = "mqtts://HOST:8883", the centre\'s '
            "broker, or use `spanlife run`"
        )
    return Service(
        for_device(site),
        folder,
        broker_port=broker_port,
        uplink=lambda engine: UplinkWorker(engine, settings),
    )


class UplinkWorker:
    def __init__(self, engine: Engine, settings: UplinkSettings) -> None:
        self._engine, self._edge = engine, Edge(engine, settings)
        client_id = f"spanlife-edge-{self._edge.device}"
        self._connection = Connection(settings, client_id, list(self._edge.senders))
        self._connections = self._sent_bytes = self._received_bytes = 0
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="uplink", daemon=True)

    def start(self) -> None:
        self._connection.start()
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._connection.stop()
        self._thread.join(10)

    def metrics(self) -> Iterator[Metric]:
        linked = self._connection.problem() is None
        yield Metric("uplink_connected", "1 while the centre's broker is reached.", linked)
        yield Metric("uplink_sent_bytes_total", "Payloads sent up.", self._sent_bytes)
        yield Metric("uplink_received_bytes_total", "Payloads received.", self._received_bytes)
        meaning = "Share of the disk budget taken by what cannot be dropped."
        yield Metric("uplink_disk_budget_ratio", meaning, self._edge.room.percent / 100)
        for sender in self._edge.senders.values():
            labels = {"bridge": sender.bridge}
            with self._engine.reading() as db:
                units = send_queue.unsent(db, sender.bridge) + send_queue.flying(db, sender.bridge)
            meaning = "Counted minutes that the centre has not confirmed."
            yield Metric("uplink_backlog_seconds", meaning, batching.span_s(units), labels)
            if sender.answered_ns:
                name, meaning = "uplink_confirmed_timestamp_seconds", "The latest confirmation."
                yield Metric(name, meaning, sender.answered_ns / 1e9, labels)

    def _run(self) -> None:
        failing = False
        while not self._stopping.is_set():
            try:
                self._turn()
                failing = False
            except Exception:
                if not failing and not self._stopping.is_set():
                    log.exception("The uplink failed, and will go on trying")
                failing = True
                self._stopping.wait(_RETRY_S)

    def _turn(self) -> None:
        connection, edge = self._connection, self._edge
        answers = connection.take(_WAIT_S)
        # A lost answer costs only a probe, so none is left to clog the broker's window.
        connection.acknowledge(answers)
        for answer in answers:
            self._received_bytes += len(answer.payload)
            edge.hear(answer.topic, answer.payload, time.monotonic())
        edge.tend(time.monotonic(), problem := connection.problem())
        # Until the broker has the last message, another would only queue behind it.
        if problem or connection.waiting.unconfirmed:
            return
        if self._connections != connection.connections:
            self._connections = connection.connections
            for sender in edge.senders.values():
                sender.reconnected()
        for topic, payload in edge.messages(time.monotonic()):
            self._sent_bytes += len(payload) * connection.publish(topic, payload)
