"""A ledger in a cluster. No process applies its own site file: all go by the one last applied."""

import time
from collections.abc import Callable

from spanlife.ledger.ledger import Clock, Ledger
from spanlife.ledger.site import Site
from spanlife.ledger.transaction import Transaction
from spanlife.store.cluster.storage import ClusterStorage


class ClusterLedger(Ledger):
    """For a worker it holds one partition's bridges, and for any other process the whole fleet."""

    def __init__(self, site: Site, storage: ClusterStorage, clock: Clock = time.time_ns) -> None:
        """`site` is of the storage's edition."""
        self.storage, is_worker = storage, storage.writer is not None
        super().__init__(
            site, storage.scope.archive.base, clock, as_service=is_worker, storage=storage
        )
        self.is_shared = True

    def follow(self, site: Site, edition: int) -> set[str]:
        """Go by a site that another process has applied. Returns the bridges to start again."""
        with self._writing.turn():
            self.storage.edition = edition
            return self._go_by(site)

    def replace_site(self, site: Site, also: Callable[[Transaction], object]) -> set[str]:
        was = self.site

        def tell_workers(transaction: Transaction) -> None:
            also(transaction)
            for bridge, table in site.bridges.items():
                if was.bridges.get(bridge) != table or was.curves != site.curves:
                    transaction.store.bridge(bridge).details.raise_revision()
            transaction.store.partitions.raise_edition()

        touched = super().replace_site(site, tell_workers)
        self.storage.edition += 1
        self._applied_site = None  # The edition says the same, without reading megabytes.
        return touched

    def revision_of_totals(self, bridge: str) -> int | None:
        """The bridge's revision when a worker loaded what `totals` gives. None if it has not."""
        committed = self._edition.committed.get(bridge)
        return committed.revision if committed else None

    def _agree_on_site(self, site: Site) -> None:
        """Nothing to do: the caller gives the site that the cluster has applied."""

    def _recount_where_constants_changed(self) -> None:
        """Nothing to do: a worker recounts each bridge as it loads it."""
