"""A cluster's ledgers in this process, with no broker: the test decides who is delivered to."""

from contextlib import ExitStack

from spanlife.ledger.cluster import ClusterLedger
from spanlife.ledger.site_changes import narrowed
from spanlife.operations.commit import Committer
from spanlife.operations.routing import Routes
from spanlife.store.cluster.storage import ClusterStorage
from support.ledger import HOUR, MONDAY
from support.ways import AnyLedger


class WorkerLedger(ClusterLedger):
    may_fail, deliver = False, AnyLedger.deliver

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.committer = Committer(self, Routes(self.site))


class Partitioned(ExitStack):
    def __init__(self, schemas, folder, site, placements, now_ns=MONDAY + HOUR):
        super().__init__()
        self.scope, self.placements, self.now_ns = (
            schemas.scope(folder, None, "archive"),
            placements,
            now_ns,
        )
        self.command = self.enter_context(
            ClusterLedger(site, ClusterStorage(self.scope, 0), self.clock)
        )
        with self.command.writing() as transaction:
            transaction.store.partitions.grow_to(max(placements.values()) + 1)
            transaction.store.partitions.place(placements)
        self.command.replace_site(site, lambda _: None)

    def clock(self):
        return self.now_ns

    def worker(self, name, partition=0):
        own = [bridge for bridge, number in self.placements.items() if number == partition]
        scope, edition = self.scope._replace(partition=partition), self.command.storage.edition
        storage = ClusterStorage(scope, edition, name)
        return self.enter_context(
            WorkerLedger(narrowed(self.command.site, own), storage, self.clock)
        )

    def sql(self, query):
        with self.scope.server.connection("SELECT") as connection:
            return connection.script(query)
