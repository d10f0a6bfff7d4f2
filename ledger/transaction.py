"""One transaction on the ledger, and the steps that keep blocks, previews and alerts in line."""

import logging
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from spanlife.core.frame import Frame
from spanlife.ledger import writer
from spanlife.ledger.bridge import LiveBridge
from spanlife.ledger.checks import registry
from spanlife.ledger.record import Book
from spanlife.ledger.site import Site
from spanlife.store import audit, spool
from spanlife.store.database import Database, add_to_counter

log = logging.getLogger(__name__)

SELF = "spanlife"
"""Who, in the audit log, when no person acted."""
BACKLOG_BYTES = 32 * 2**20


@dataclass(slots=True)
class Work:
    db: Database
    site: Site
    now_ns: int
    loaded: dict[str, LiveBridge]
    failures: dict[str, str] | None
    """The service notes here what fails for one detail, and goes on. With None, it is raised."""
    importing: bool = False
    """The frames are history from files, not news from the bridge."""
    touched: set[str] = field(default_factory=set)
    _newest_frame_id: int | None = None

    def live(self, bridge: str) -> LiveBridge:
        """The bridge, which is reloaded if this transaction fails."""
        self.touched.add(bridge)
        if bridge not in self.loaded:
            live = self.loaded[bridge] = LiveBridge(self.db, self.site, bridge)
            for index in live.miscounted:
                self._recount_for_new_constants(Book(self.db, live.details[index]))
            for index in range(len(live.details)):
                self.restart_totals(live, index)
            live.total_backlog()
        return self.loaded[bridge]

    def add_frames(self, bridge: str, frames: Sequence[Frame]) -> None:
        """Append frames that `intake.vet` has passed."""
        live = self.live(bridge)
        for frame in frames:
            after_id = self._newest_frame_id or spool.newest_id(self.db)
            self._newest_frame_id = spool.append(self.db, after_id, bridge, frame)
            live.add(self._newest_frame_id, frame)
            if live.backlog_bytes > BACKLOG_BYTES:
                self.count_backlog(live)
                live.backlog_bytes = 0

    def book(self, bridge: str, detail: str) -> Book:
        """The detail's record, with every committed frame in it."""
        live = self.live(bridge)
        if live.has_backlog(index := live.position(detail)):
            self.count_backlog(live, [index])
        return Book(self.db, live.details[index])

    def count_backlog(self, live: LiveBridge, indices: Sequence[int] | None = None) -> None:
        """Bring the blocks of some details, or of all, up to date, and judge their alerts."""
        self.touched.add(live.id)
        chosen = range(len(live.details)) if indices is None else indices
        changes = {}
        for index, frames in live.backlogs([i for i in chosen if live.has_backlog(i)]):
            with self.isolated(_counting(live, index)):
                changes[index] = live.post(Book(self.db, live.details[index]), frames)
                live.note_counted(index)
        live.shorten_backlog()
        for index in chosen:
            book = Book(self.db, live.details[index])
            self.judge(book, changes.get(index, []))
            self.restart_totals(live, index)

    def judge(self, book: Book, changes: Sequence[writer.ChangedPeriod]) -> None:
        for change in changes:
            with self.isolated(f"alerts of {book.detail.bridge}/{book.detail.id}"):
                registry.after_change(self, book, change)

    def restart_totals(self, live: LiveBridge, index: int) -> None:
        book = Book(self.db, live.details[index])
        with self.isolated(f"reading {live.id}/{book.detail.id}"):
            live.restart_totals(index, book, *registry.flush_thresholds(self, book))

    def finish(self) -> None:
        for bridge in list(self.touched):
            live = self.live(bridge)
            # One that cannot be counted waits for its bridge's turn, and slows no commit.
            failing = self.failures or ()
            if behind := [
                i for i in live.running_totals.needs_flush() if _counting(live, i) not in failing
            ]:
                self.count_backlog(live, behind)
        if self._newest_frame_id:
            spool.trim(self.db, int(self.site.storage.spool_mb * 1e6))

    @contextmanager
    def isolated(self, step: str) -> Iterator[None]:
        """In the service, a failing step is undone and reported, and stops no other."""
        if self.failures is None:
            yield
            return
        self.db.execute("SAVEPOINT step")
        try:
            yield
            self.failures.pop(step, None)
        except sqlite3.OperationalError:
            raise
        except Exception as error:
            self.db.execute("ROLLBACK TO step")
            add_to_counter(self.db, "failed-steps", 1)
            if step not in self.failures:
                log.exception("%s failed", step)
            self.failures[step] = f"{step} failed: {error}"
        self.db.execute("RELEASE step")

    def _recount_for_new_constants(self, book: Book) -> None:
        before = book.total()
        changes = writer.recount(book)
        if before.samples:
            detail = book.detail
            why = "this release's constants for the curve differ from those last used"
            facts = {"damage_before": before.damage, "damage_after": book.total().damage}
            audit.record(
                self.db, self.now_ns, SELF, "recount", detail.bridge, detail.id, why, facts
            )
        self.judge(book, changes)


def _counting(live: LiveBridge, index: int) -> str:
    return f"counting {live.id}/{live.details[index].id}"
