"""`spanlife serve`: the dashboard and the API for a whole cluster. It counts nothing itself."""

import gc
import shutil
import socket
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path

from spanlife.api.views.cluster_fleet import ClusterFleet
from spanlife.core.status import Metric, PartitionState, Status
from spanlife.ingest.amqp import topology
from spanlife.ingest.amqp.nodes import BrokerError, Nodes
from spanlife.operations import reloading
from spanlife.operations.cluster import standing
from spanlife.service import serve
from spanlife.service.cluster.member import Member
from spanlife.service.metrics import site_metrics
from spanlife.service.site_file import SiteFile
from spanlife.service.warm_up import warm_up
from spanlife.service.workers.delivery import check_receivers, outbox_metrics
from spanlife.service.workers.loop import Worker
from spanlife.store.errors import StoreUnavailable
from spanlife.store.partitions.partitions import SITE

_STATES_S, _QUEUES_S = 1.0, 3.0
_MOST_TOLD = 5
_LARGE_FLEET, _COLLECT_EVERY_S = 5000, 1800.0
"""A full collection stops every request while it walks a national fleet's millions of objects."""


class ClusterDashboard(Member):
    def __init__(self, site_path: Path, *, simulated: bool = False) -> None:
        super().__init__(site_path)
        self._queues = _QueueWatch(self.cluster.nodes, self)
        self._states: list[PartitionState] = []
        self._looked_s, self._collected_s, self._is_warm = 0.0, time.monotonic(), False
        self._matched_edition = None if self.applied.warnings() else self.applied.edition
        """The latest edition at which this process's file was the one in force."""
        self.status = Status(
            self.problems,
            self.metrics,
            self.site.mqtt.url if self.site.mqtt else f"the MQTT port of {self.broker_url}",
            simulated,
            self.warnings,
            self.stoppages,
            self.partitions,
        )

    def serving(self, listener: socket.socket) -> AbstractContextManager[None]:
        return serve.serving(
            self,
            listener,
            lambda _, local: serve.dashboard_app(self, local, ClusterFleet(self.ledger)),
        )

    def run(self) -> None:
        self._queues.start()
        if self.site.detail_count() >= _LARGE_FLEET:
            gc.set_threshold(*gc.get_threshold()[:2], 2**30)
        try:
            self._look()
            warm_up()
            self._is_warm = True
            super().run()
        finally:
            self._queues.stop()

    def problems(self) -> list[str]:
        return list(filter(None, (self._database_problem, None if self._is_warm else "starting")))

    def warnings(self) -> list[str]:
        return [*filter(None, [self._queues.problem]), *self.applied.warnings()]

    def stoppages(self) -> list[str]:
        failing = [cause for one in self._states if not one.is_stalled for cause in one.problems]
        more = [f"{len(failing) - _MOST_TOLD} more are on the Service page"] * (
            len(failing) > _MOST_TOLD
        )
        return [*filter(None, [standing.stoppage(self._states)]), *failing[:_MOST_TOLD], *more]

    def partitions(self) -> list[PartitionState]:
        with self.ledger.reading() as store:
            return standing.states(store, self.ledger.site, self._queues.waiting)

    def metrics(self) -> Iterator[Metric]:
        is_healthy = not (self.problems() or self.stoppages())
        yield Metric("healthy", "1 when every partition is counted.", is_healthy)
        for one in self.partitions():
            labels = {"partition": one.name}
            yield Metric("partition_info", "Its worker.", 1, labels | {"worker": one.worker or ""})
            for name, meaning, value in (
                ("stalled", "1 if it has committed nothing for 30 s.", one.is_stalled),
                ("commit_age_seconds", "Since its last commit.", one.commit_age_s),
                ("lag_seconds", "Age of its latest frame when it was committed.", one.lag_s),
                ("waiting_messages", "At the broker, and given to no worker.", one.waiting),
            ):
                if value is not None:
                    yield Metric(f"partition_{name}", meaning, value, labels)
        if isinstance(folder := self.cluster.archive.place, Path) and folder.is_dir():
            meaning = "Free on the shared folder's disk."
            yield Metric("disk_free_bytes", meaning, shutil.disk_usage(folder).free)
        yield from site_metrics(self.ledger)
        yield from outbox_metrics(self.ledger)

    def _turn(self) -> None:
        if time.monotonic() - self._looked_s > _STATES_S:
            self._states, self._looked_s = self.partitions(), time.monotonic()
        if time.monotonic() - self._collected_s > _COLLECT_EVERY_S:
            gc.collect()
            self._collected_s = time.monotonic()

    def _follow(self, file: SiteFile) -> None:
        super()._follow(file)
        if not self.applied.warnings():
            self._matched_edition = self.applied.edition

    def _reload(self, who: str) -> reloading.Reloaded:
        file, needs_restart = self._read_file()
        is_behind = self._matched_edition != self.cluster.edition()
        if is_behind and self.cluster.was_in_force(file) and self.cluster.applied(file).warnings():
            raise ValueError(
                f"another site file has been applied since {self.site_path} was, and a reload "
                "here would undo that. Copy the newer file to this machine, or go back on purpose "
                "with `spanlife cluster init`"
            )
        check_receivers(file)
        try:
            changes = self.cluster.apply(file, who)
        except BrokerError as error:
            raise StoreUnavailable(str(error)) from None
        self._follow(file)
        return replace(changes, needs_restart=needs_restart)


class _QueueWatch(Worker):
    def __init__(self, nodes: Nodes, member: Member) -> None:
        super().__init__("the watch on the queues")
        self._nodes, self._member = nodes, member
        self.waiting: dict[int, int] = {}
        self.problem: str | None = None

    def turn(self) -> float:
        try:
            with self._nodes.connected("serve") as connection:
                channel = connection.channel()
                while not self.stopping.is_set():
                    self.waiting = {
                        number: topology.waiting_and_workers(channel, topology.queue_of(number))[0]
                        for number in range(SITE, self._member.applied.partitions)
                    }
                    self.problem = None
                    self.stopping.wait(_QUEUES_S)
        except (BrokerError, ValueError) as error:
            self.waiting, self.problem = {}, str(error)
        return _QUEUES_S
