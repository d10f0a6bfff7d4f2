"""Take a batch and commit it: the pace of one machine's service, and of a worker's partition."""

import logging
import time
from collections.abc import Iterator, Sequence
from typing import Any, Protocol

from spanlife.core.status import Metric
from spanlife.ledger.ledger import Ledger
from spanlife.operations.commit import Broker, Committer
from spanlife.operations.routing import Routes
from spanlife.store.errors import SiteChanged, StoreError, TakenOver

log = logging.getLogger(__name__)

WAIT_S, RETRY_S = 0.25, 0.5
THREAD_SWITCH_S = 0.0005
"""Each SQL statement of a commit waits this long for a thread that computes. Python's is 5 ms."""
_TIMERS_EVERY_S, _TIMERS_S = 1.0, 0.05
"""How often the timers get a turn, and how long it may be."""
_BETWEEN_TURNS_S = 0.02
"""How long messages are awaited and gathered while others wait to be counted."""
_STALLED_S = 30.0
_STALLED_AT_START_S = 300.0
"""The first start after an install compiles before its first commit."""


class Source(Broker[Any], Protocol):
    @property
    def may_be_behind(self) -> bool: ...

    def take(self, wait_s: float, gather_s: float = 0.0) -> list[Any]: ...


class Commits:
    """Paces the commits, and keeps their health and metrics. One thread commits; any may read."""

    def __init__(self, ledger: Ledger, routes: Routes) -> None:
        self.ledger, self.committer = ledger, Committer(ledger, routes)
        self.failure: str | None = None
        self.count, self.lag_s = 0, 0.0
        self.committed_s = self._timers_ran_s = time.monotonic()
        self._messages = self._counted = 0
        self._commit_s = 0.0

    def take(self, source: Source, wait_s: float, gather_s: float = 0.0) -> list[Any]:
        if not (waiting := self.committer.shares.total).messages:
            return source.take(wait_s, gather_s)
        if waiting.size_bytes > self.ledger.site.storage.spool_bytes:
            return []  # A flood must not fill the disk, so the rest stays with the broker.
        return source.take(_BETWEEN_TURNS_S, min(gather_s, _BETWEEN_TURNS_S))

    def commit(self, source: Source, batch: Sequence[Any]) -> bool:
        """After False, call it again with the same batch."""
        began_s, timers_s = time.monotonic(), 0.0
        if began_s - self._timers_ran_s >= _TIMERS_EVERY_S:
            self._timers_ran_s, timers_s = began_s, _TIMERS_S
        try:
            self.committer.commit(batch, source, timers_s, is_behind=source.may_be_behind)
        except (SiteChanged, TakenOver):
            return False
        except StoreError as error:
            self._note_failure(error)
            return False
        if self.failure:
            log.warning("The ledger can be written again")
        self.failure, self.committed_s = None, time.monotonic()
        self._messages, self.count = self._messages + len(batch), self.count + 1
        self._commit_s += self.committed_s - began_s
        counted = self._messages - self.committer.shares.total.messages
        was_counted, self._counted = self._counted, max(counted, self._counted)
        if (batch or self._counted > was_counted) and self.committer.newest_ns:
            self.lag_s = (self.ledger.clock() - self.committer.newest_ns) / 1e9
        return True

    def problems(self) -> list[str]:
        stalled_s = time.monotonic() - self.committed_s
        is_starting = not (self.count or self.failure)
        is_stalled = stalled_s > (_STALLED_AT_START_S if is_starting else _STALLED_S)
        causes = [
            self.failure,
            self.ledger.file.log_problem(),
            "starting" if is_starting else None,
            f"nothing was committed for {stalled_s:.0f} s" if is_stalled else None,
            *map(str, self.committer.failures),
        ]
        return [cause for cause in causes if cause]

    def metrics(self, unacknowledged: int) -> Iterator[Metric]:
        waiting = unacknowledged + self.committer.shares.total.messages
        yield Metric("messages_total", "Messages counted since the start.", self._counted)
        yield Metric("commits_total", "Commits since the start.", self.count)
        yield Metric("commit_seconds_total", "Time spent on commits.", self._commit_s)
        yield Metric("lag_seconds", "Age of the latest frame when it was committed.", self.lag_s)
        yield Metric("waiting_messages", "Received and not yet counted.", waiting)

    def _note_failure(self, error: StoreError) -> None:
        cause = f"the ledger cannot be written, so nothing is acknowledged: {error}"
        if "I/O" in str(error):
            cause += " (is the disk full, or a quota reached?)"
        if cause != self.failure:
            log.error("%s", cause)
        self.failure = cause
        self.ledger.free_space()
