"""`spanlife worker`: count whichever partitions the broker delivers."""

import gc
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from spanlife.core.status import Metric, Status
from spanlife.ingest.amqp import topology
from spanlife.ingest.amqp.subscriber import Subscriber
from spanlife.operations import reloading
from spanlife.operations.cluster import placing
from spanlife.operations.cluster.standing import name_of
from spanlife.service.cluster import chores
from spanlife.service.cluster.member import Member
from spanlife.service.cluster.partition import Loaded, Partition
from spanlife.service.cluster.publisher import FigurePublisher
from spanlife.service.commits import THREAD_SWITCH_S
from spanlife.service.metrics import bridge_metrics
from spanlife.service.site_file import SiteFile
from spanlife.service.warm_up import warm_up
from spanlife.service.workers.archive import Archiver, Recounter
from spanlife.service.workers.delivery import check_receivers
from spanlife.service.workers.loop import Worker
from spanlife.service.workers.weighing import Weigher
from spanlife.store.cluster.storage import WORKER_LIMIT_S, Limits
from spanlife.store.partitions.partitions import SITE


class ClusterWorker(Member):
    def __init__(self, site_path: Path, name: str, slot: tuple[int, int] | None = None) -> None:
        # If it freezes while it sends alerts, the site is freed as soon as its partitions are.
        super().__init__(site_path, limits := Limits(WORKER_LIMIT_S, 2 * WORKER_LIMIT_S))
        self._sending = self.cluster.ledger(self.applied._replace(edition=-1), limits)
        """The ledger through which alerts are sent. It can write only while this worker's file has
        the receivers that are in force."""
        self._let_send()
        check_receivers(self.site)
        self._name, self._slot = name, slot
        self._partitions: list[Partition] = []
        self._fitness = chores.Fitness(self.cluster)
        self._subscriber = Subscriber(self.cluster.nodes, name, self._fitness.hindrance)
        self.status = Status(self.problems, self.metrics, self.broker_url, False, self.warnings)
        of_bridges: dict[str, Callable[[Loaded], Worker | None]] = {
            "the archive": lambda one: Archiver(one.ledger),
            "counting from the archive": lambda one: Recounter(one.ledger),
            "weighing": lambda one: Weigher(one.ledger),
            "the InfluxDB copy": chores.Exporter.of,
            "the spool's files": chores.Sweeper,
            "publishing": lambda one: FigurePublisher(one, lambda: len(self._with_bridges())),
        }
        self._rounds = [
            chores.Rounds("reports", self._ours, self._reporter),
            chores.Rounds("the site's duties", self._ours, self._site_duties),
            *(chores.Rounds(name, self._with_bridges, make) for name, make in of_bridges.items()),
        ]

    def run(self) -> None:
        # Before any transaction, whose time limit would not allow for compiling.
        warm_up()
        sys.setswitchinterval(THREAD_SWITCH_S)
        gc.freeze()
        self._turn()
        self._fitness.start()
        self._subscriber.start()
        for rounds in self._rounds:
            rounds.start()
        try:
            super().run()
        finally:
            threads = [*self._partitions, *self._rounds]
            for thread in threads:
                thread.stopping.set()
            for partition in self._partitions:
                partition.stop()
            self._subscriber.stop()
            self._fitness.stop()
            for rounds in self._rounds:
                rounds.stop()

    def problems(self) -> list[str]:
        causes = list(filter(None, (self._subscriber.problem(), self._database_problem)))
        for partition in self._partitions:
            if (loaded := partition.loaded) and (loaded.is_ours or loaded.commits.failure):
                causes += (
                    f"partition {name_of(loaded.number)}: {c}" for c in self._problems_of(loaded)
                )
        return causes

    def warnings(self) -> list[str]:
        return self.applied.warnings()

    def metrics(self) -> Iterator[Metric]:
        yield Metric("healthy", "1 when subscribed and able to commit.", not self.problems())
        yield Metric("broker_connections_total", "Connections made.", self._subscriber.connections)
        yield Metric("worker_partitions", "Partitions that this worker counts.", len(self._ours()))
        for partition in self._partitions:
            if (loaded := partition.loaded) and loaded.is_ours:
                yield from chores.of_partition(loaded, loaded.commits.metrics(len(partition.inbox)))
                yield from chores.of_partition(loaded, bridge_metrics(loaded.ledger))
        for rounds in self._rounds:
            yield from rounds.metrics()

    def _reload(self, who: str) -> reloading.Reloaded:
        """Read this worker's copy of the file again. Only `serve` and `cluster init` apply one."""
        was, (file, needs_restart) = self.site, self._read_file()
        check_receivers(file)
        self._follow(file)
        return reloading.compare(was, self.site, needs_restart)

    def _follow(self, file: SiteFile) -> None:
        super()._follow(file)
        self._let_send()

    def _let_send(self) -> None:
        """A worker with other receivers would use up events, and drop messages that still wait."""
        if not self.applied.other_receivers:
            self._sending.follow(self.applied.site, self.applied.edition)

    def _turn(self) -> None:
        for number in range(SITE + len(self._partitions), self.applied.partitions):
            priority = placing.priority(self._name, number, self._slot)
            inbox = self._subscriber.subscribe(topology.queue_of(number), priority)
            partition = Partition(self.cluster, number, inbox, lambda: self.applied, self._name)
            self._partitions = [*self._partitions, partition]
            partition.start()

    def _ours(self) -> list[Loaded]:
        return [one for each in self._partitions if (one := each.loaded) and one.is_ours]

    def _with_bridges(self) -> list[Loaded]:
        return [one for one in self._ours() if one.ledger.site.bridges]

    def _problems_of(self, loaded: Loaded) -> list[str]:
        causes = loaded.commits.problems()
        applied = self.applied
        is_held = loaded.number == SITE and self._sending.storage.edition != applied.edition
        if is_held and (names := ", ".join(applied.other_receivers)):
            causes.append(f"no alert is sent, since this worker's site file differs in {names}")
        return causes

    def _reporter(self, loaded: Loaded) -> Worker:
        return chores.Reporter(loaded, self._name, lambda: self._problems_of(loaded))

    def _site_duties(self, loaded: Loaded) -> Worker | None:
        return chores.SiteDuties(self.ledger, self._sending) if loaded.number == SITE else None
