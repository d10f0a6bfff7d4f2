"""A worker's work beside counting. Each kind has one thread, which goes round its partitions."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence

from spanlife.core.status import Metric
from spanlife.ledger.cluster import ClusterLedger
from spanlife.ledger.site import Site
from spanlife.operations.cluster import standing
from spanlife.service.cluster.cluster import Cluster
from spanlife.service.cluster.partition import Loaded
from spanlife.service.site_file import SiteFile
from spanlife.service.workers.delivery import DigestWorker, Dispatcher
from spanlife.service.workers.influx import InfluxExporter
from spanlife.service.workers.loop import Worker
from spanlife.store.errors import StoreError
from spanlife.store.partitions.partitions import Report

_FITNESS_S, _UNFIT_S = 2.0, 10.0
_LOOK_S, _REPORT_S, _SWEEP_S, _WATCH_S = 0.5, 1.0, 300.0, 5.0


class Rounds(Worker):
    """Makes a worker for each partition that this process has, and runs all on one thread."""

    def __init__(
        self,
        name: str,
        ours: Callable[[], Sequence[Loaded]],
        make: Callable[[Loaded], Worker | None],
    ) -> None:
        super().__init__(name, farewell_s=5.0)
        self._ours, self._make = ours, make
        self._workers: dict[Loaded, Worker] = {}
        self._due_s: dict[Loaded, float] = {}

    def turn(self) -> float:
        ours = self._ours()
        for gone in self._workers.keys() - ours:
            self._due_s.pop(gone, None)
            self._workers.pop(gone).farewell()
        for loaded in ours:
            if loaded not in self._workers and (worker := self._make(loaded)):
                worker.stopping, self._workers[loaded] = self.stopping, worker
        for loaded, worker in self._workers.items():
            if self._due_s.get(loaded, 0.0) <= time.monotonic() and not self.stopping.is_set():
                wait_s = worker.try_turn()
                self._due_s[loaded] = time.monotonic() + wait_s
        soonest_s = min(self._due_s.values(), default=float("inf")) - time.monotonic()
        return min(max(soonest_s, 0.0), _LOOK_S)

    def farewell(self) -> None:
        for worker in self._workers.values():
            worker.farewell()

    def metrics(self) -> Iterator[Metric]:
        for loaded, worker in list(self._workers.items()):
            yield from of_partition(loaded, worker.metrics())


def of_partition(loaded: Loaded, metrics: Iterable[Metric]) -> Iterator[Metric]:
    label = {"partition": standing.name_of(loaded.number)}
    return (metric._replace(labels={**metric.labels, **label}) for metric in metrics)


class Fitness(Worker):
    """Finds out that this worker cannot store, since the broker would go on delivering to it.

    It asks the database on a thread of its own. The process's main loop asks too, but may be busy
    with a large site file for longer than a worker may be unfit.
    """

    def __init__(self, cluster: Cluster) -> None:
        super().__init__("the watch on the database and the archive")
        self._cluster, self._cause = cluster, ""
        self._fit_s = time.monotonic()

    def start(self) -> None:
        self._fit_s = time.monotonic()
        super().start()

    def hindrance(self) -> str | None:
        return self._cause if time.monotonic() - self._fit_s > _UNFIT_S and self._cause else None

    def turn(self) -> float:
        cluster = self._cluster
        try:
            # Set first, since either look may hang.
            self._cause = self._cause or "it cannot reach the database or the shared folder"
            cluster.edition()
            if cluster.archive.takes_frames:
                cluster.archive.require()
        except (StoreError, ValueError, OSError) as error:
            self._cause = f"it cannot store: {error}"
            return _LOOK_S
        self._fit_s, self._cause = time.monotonic(), ""
        return _FITNESS_S


class Reporter(Worker):
    """Tells the dashboards how a partition stands, and so learns whether it is still ours."""

    def __init__(self, loaded: Loaded, worker: str, problems: Callable[[], list[str]]) -> None:
        super().__init__("the report of a partition")
        self._loaded, self._worker, self._problems = loaded, worker, problems

    def turn(self) -> float:
        loaded, commits = self._loaded, self._loaded.commits
        count, age_s = commits.count, time.monotonic() - commits.committed_s
        lag_s = commits.lag_s if commits.committer.newest_ns else None
        report = Report(self._worker, age_s, lag_s, self._problems(), loaded.applied.warnings())
        with loaded.ledger.storage.unfenced() as store:
            if not store.partitions.report(loaded.number, loaded.writer, report):
                loaded.lost_at_commit = count
        return _REPORT_S


class Sweeper(Worker):
    def __init__(self, loaded: Loaded) -> None:
        super().__init__("clearing the spool's files")
        self._ledger = loaded.ledger

    def turn(self) -> float:
        with self._ledger.writing() as transaction:
            self._ledger.storage.clear_shelf(transaction.store)
        return _SWEEP_S


class Exporter(InfluxExporter):
    """One partition's copy to InfluxDB. It takes new settings from the site in force."""

    @classmethod
    def of(cls, loaded: Loaded) -> "Exporter | None":
        settings = loaded.applied.site.influxdb
        return cls(loaded.ledger, settings) if settings else None

    def turn_on(self, site: Site) -> float:
        assert isinstance(site, SiteFile)
        self.follow(site.influxdb)
        return min(super().turn_on(site), 60.0)


class SiteDuties(Worker):
    """What one process does for the whole fleet: it falls to whoever has the site's partition."""

    def __init__(self, fleet: ClusterLedger, sending: ClusterLedger) -> None:
        super().__init__("the watch on the partitions")
        self._fleet, self._sending = fleet, sending
        self._senders: list[Worker] = []
        self._since_s, self._watched_s = time.monotonic(), 0.0
        self._alert_may_be_open = True

    def turn(self) -> float:
        if self._sending.storage.edition < self._fleet.storage.edition:
            self.farewell()
        elif not self._senders:
            self._senders = [Dispatcher(self._sending), DigestWorker(self._sending)]
            for sender in self._senders:
                sender.start()
        if time.monotonic() - self._watched_s > _WATCH_S:
            self._watched_s = time.monotonic()
            self._watch()
        return _LOOK_S

    def farewell(self) -> None:
        while self._senders:
            self._senders.pop().stop()

    def metrics(self) -> Iterator[Metric]:
        for sender in list(self._senders):
            yield from sender.metrics()

    def _watch(self) -> None:
        try:
            with self._fleet.reading() as store:
                cause = standing.stoppage(standing.states(store, self._fleet.site, {}))
        except StoreError:
            self._since_s = time.monotonic()
            raise
        # After a start or an outage of the database, the other workers get time to report.
        is_settled = time.monotonic() - self._since_s > standing.STALLED_S
        if (cause and is_settled) or (not cause and self._alert_may_be_open):
            with self._fleet.writing() as transaction:
                standing.judge(transaction, cause)
            self._alert_may_be_open = cause is not None
