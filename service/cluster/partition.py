"""One partition in a worker: a thread that commits what the partition's queue delivers.

The broker decides whose it is, by delivering. The partition is loaded with the first delivery, and
let go once another worker has committed to it.
"""

import logging
import math
import secrets
import time
from collections.abc import Callable

from spanlife.ingest.amqp.inbox import Delivery, Inbox
from spanlife.ledger.cluster import ClusterLedger
from spanlife.ledger.site import Site
from spanlife.ledger.site_changes import narrowed
from spanlife.operations.cluster import placing
from spanlife.operations.cluster.standing import name_of
from spanlife.operations.routing import Routes
from spanlife.service.cluster.cluster import Applied, Cluster
from spanlife.service.commits import RETRY_S, WAIT_S, Commits
from spanlife.service.workers.loop import Worker

log = logging.getLogger(__name__)

COMMIT_INTERVAL_S = 0.5
"""Twice one machine's, since each partition commits by itself, and to two servers' disks."""
_RECENT_S, _EARLIER_TOPICS_S = 5.0, 1.0
_AFTER_SITE_CHANGE_S = 0.2


class Loaded:
    """A partition while this worker has it."""

    def __init__(self, cluster: Cluster, number: int, applied: Applied, worker: str) -> None:
        self.number, self.applied = number, applied
        self.writer = f"{worker} {secrets.token_hex(4)}"
        storage = cluster.partition_storage(number, applied.edition, self.writer)
        self.ledger = ClusterLedger(self._own_site(applied), storage)
        self.commits = Commits(self.ledger, Routes(self.ledger.site))
        self._followed_s = math.inf
        self.lost_at_commit: int | None = None
        """The count of its commits when another worker was last seen to have written."""
        self._share_archive()

    @property
    def is_ours(self) -> bool:
        return self.commits.count not in (0, self.lost_at_commit)

    def follow(self, applied: Applied) -> None:
        was, committer = self.ledger.site, self.commits.committer
        committer.start_anew(self.ledger.follow(self._own_site(applied), applied.edition))
        self.applied = applied
        committer.routes = Routes(self.ledger.site, earlier=was)
        self._followed_s = time.monotonic()
        self._share_archive()

    def forget_earlier_topics(self) -> None:
        """Call it when the queue is drained of what was sent before the edit."""
        if time.monotonic() - self._followed_s > _EARLIER_TOPICS_S:
            self.commits.committer.routes, self._followed_s = Routes(self.ledger.site), math.inf

    def _own_site(self, applied: Applied) -> Site:
        return narrowed(applied.site, applied.bridges_of(self.number))

    def _share_archive(self) -> None:
        own, whole = (
            sum(placing.load(site, bridge) for bridge in site.bridges)
            for site in (self.ledger.site, self.applied.site)
        )
        self.ledger.storage.archive_share = own / whole


class Partition(Worker):
    def __init__(
        self,
        cluster: Cluster,
        number: int,
        inbox: Inbox,
        applied: Callable[[], Applied],
        worker: str,
    ) -> None:
        super().__init__(f"partition {name_of(number)}", farewell_s=10.0)
        self.number, self.inbox = number, inbox
        self.loaded: Loaded | None = None
        self._cluster, self._applied, self._worker = cluster, applied, worker
        self._uncommitted: list[Delivery] | None = None

    @property
    def is_delivered_to(self) -> bool:
        inbox = self.inbox
        is_recent = time.monotonic() - inbox.delivered_s < _RECENT_S
        return is_recent or len(inbox) > 0 or inbox.has_batch_in_hand

    def turn(self) -> float:
        if (loaded := self.loaded) is None:
            if self.inbox.wait(1.0):
                self.loaded = Loaded(self._cluster, self.number, self._applied(), self._worker)
            return 0.0
        if (batch := self._next_batch(loaded)) is None:
            if not (loaded.is_ours or self.is_delivered_to):
                self._let_go()
            return 0.0
        was_ours, was_retry = loaded.is_ours, batch is self._uncommitted
        # First, since the next batch's acknowledgement would cover this one too.
        self._uncommitted = batch
        if (applied := self._applied()) is not loaded.applied:
            loaded.follow(applied)
        if not loaded.commits.commit(self.inbox, batch):
            return RETRY_S if loaded.commits.failure else _AFTER_SITE_CHANGE_S
        self._uncommitted = None
        if not (self.inbox.may_be_behind or was_retry):
            loaded.forget_earlier_topics()
        if not was_ours:
            bridges = len(loaded.ledger.site.bridges)
            log.info("Counting partition %s. Bridges: %d", name_of(self.number), bridges)
        return 0.0

    def farewell(self) -> None:
        """What is not acknowledged goes to the next worker."""
        if self.loaded:
            self.loaded.ledger.close()

    def _next_batch(self, loaded: Loaded) -> list[Delivery] | None:
        """None if nothing shows that the partition is ours, since a commit would take it over."""
        inbox, commits = self.inbox, loaded.commits
        if self._uncommitted is not None and inbox.has_batch_in_hand:
            return self._uncommitted
        # A dead connection's batch has gone to another worker.
        self._uncommitted = None
        if not (commits.committer.shares.waiting and loaded.is_ours and self.is_delivered_to):
            batch = inbox.take(1.0, _commit_interval_s(loaded.ledger.site))
            return batch if inbox.has_batch_in_hand else None
        return commits.take(inbox, WAIT_S)

    def _let_go(self) -> None:
        loaded, self.loaded = self.loaded, None
        if loaded:
            loaded.ledger.close()
            log.info("Partition %s has gone to another worker", name_of(self.number))


def _commit_interval_s(site: Site) -> float:
    is_given = "commit_interval_s" in site.storage.model_fields_set
    return site.storage.commit_interval_s if is_given else COMMIT_INTERVAL_S
