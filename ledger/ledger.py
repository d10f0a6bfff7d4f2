"""The open ledger of a site, for the service and for commands alike.

There is one writer at a time. A command writes between the service's commits, and raises the
revision of each bridge that it touched, which makes the service load that bridge again.
"""

import logging
import sqlite3
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from spanlife.ledger import site_changes
from spanlife.ledger.bridge import LiveBridge
from spanlife.ledger.detail import Monitored
from spanlife.ledger.record import Book
from spanlife.ledger.site import Site
from spanlife.ledger.transaction import Work
from spanlife.monitor.record.summary import Total
from spanlife.monitor.running_totals import Snapshot
from spanlife.store import database, details, lock
from spanlife.store.database import Database

log = logging.getLogger(__name__)

Clock = Callable[[], int]
_TURN_S = 0.005
"""A command pauses this long between transactions, so that the service gets its turn."""


@dataclass(frozen=True, slots=True)
class _Committed:
    live: LiveBridge
    snapshot: Snapshot


class Engine:
    """Any thread may use it."""

    def __init__(
        self,
        site: Site,
        folder: Path,
        clock: Clock = time.time_ns,
        *,
        as_service: bool = False,
        create: bool = True,
    ) -> None:
        """A changed site file is applied, unless another process is serving the folder."""
        self.site, self.folder, self.clock = site, folder, clock
        self.failures: dict[str, str] = {}
        self._as_service = as_service
        self._writing = threading.Lock()
        self._loaded: dict[str, LiveBridge] = {}
        self._committed: dict[str, _Committed] = {}
        self._readers: list[Database] = []
        self._data_version, self._revisions = 0, dict[str, int]()
        self._agreed: str | None = None
        with ExitStack() as stack:
            if as_service:
                stack.callback(lock.lock_for_service(folder).close)
            self._db = database.open_ledger(folder, create=create)
            stack.callback(self._db.close)
            self._beside_service = not as_service and lock.service_is_running(folder)
            self._agree_on_site()
            self._agreed = database.get_meta(self._db, site_changes.SITE_KEY)
            self._closing = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with self._writing, self._closing:
            while self._readers:
                self._readers.pop().close()

    @contextmanager
    def writing(self, *, importing: bool = False, trial: bool = False) -> Iterator[Work]:
        """One durable transaction. A `trial` is rolled back, which shows an effect beforehand."""
        with self._writing:
            failures = self.failures if self._as_service else None
            work = Work(self._db, self.site, self.clock(), self._loaded, failures, importing)
            committed = False
            try:
                with database.transaction(self._db):
                    work.now_ns = self.clock()
                    self._catch_up(work)
                    yield work
                    if trial:
                        self._db.rollback()
                        return
                    work.finish()
                    for bridge in () if self._as_service else work.touched:
                        details.raise_revision(self._db, bridge)
                committed = True
            finally:
                for bridge in work.touched:
                    if committed:
                        live = self._loaded[bridge]
                        self._committed[bridge] = _Committed(live, live.running_totals.snapshot())
                    else:
                        self._loaded.pop(bridge, None)
        if self._beside_service:
            time.sleep(_TURN_S)

    @contextmanager
    def reading(self) -> Iterator[Database]:
        """A snapshot of the ledger, which holds up no writer."""
        try:
            db = self._readers.pop()
        except IndexError:
            db = database.connect(self.folder / database.FILE_NAME, read_only=True)
        db.execute("BEGIN")
        try:
            yield db
        finally:
            db.rollback()
            self._readers.append(db)

    @contextmanager
    def book(self, bridge: str, detail: str) -> Iterator[Book]:
        """A detail's record, with every committed frame in it if the disk allows."""
        live = self._state(bridge).live
        if live.has_backlog(live.position(detail)) or self._loaded.get(bridge) is not live:
            with suppress(sqlite3.OperationalError), self.writing() as work:
                work.book(bridge, detail)
        with self.reading() as db:
            yield Book(db, self.detail(bridge, detail))

    def count_backlogs(self, bridges: Iterable[str] | None = None) -> None:
        """Bring blocks up to date, one transaction a bridge."""
        for bridge in self.site.bridges if bridges is None else bridges:
            with self.writing() as work:
                if (live := work.live(bridge)).backlog:
                    work.count_backlog(live)

    def load(self, bridges: Iterable[str]) -> None:
        with self.writing() as work:
            for bridge in bridges:
                work.live(bridge)

    def free_space(self) -> None:
        """After a failed write, give back the room that the write-ahead log holds."""
        with self._writing, suppress(sqlite3.Error):
            self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def total(self, bridge: str, detail: str) -> Total:
        """The committed figures, from memory."""
        state = self._state(bridge)
        return state.snapshot.total(state.live.position(detail))

    def totals(self, bridge: str) -> list[tuple[Monitored, Total]]:
        state = self._state(bridge)
        return [(detail, state.snapshot.total(i)) for i, detail in enumerate(state.live.details)]

    def detail(self, bridge: str, detail: str) -> Monitored:
        live = self._state(bridge).live
        return live.details[live.position(detail)]

    def details(self, bridge: str) -> list[Monitored]:
        return self._state(bridge).live.details

    def _state(self, bridge: str) -> _Committed:
        if bridge not in self._committed:
            self.site.bridge(bridge)
            # A command reads blocks through any connection, so they must be up to date.
            (self.load if self._as_service else self.count_backlogs)([bridge])
        return self._committed[bridge]

    def _catch_up(self, work: Work) -> None:
        """Forget what another process has changed, and reload it if this is the service."""
        (version,) = self._db.execute("PRAGMA data_version").fetchone()
        if version != self._data_version:
            if self._agreed and database.get_meta(self._db, site_changes.SITE_KEY) != self._agreed:
                raise ValueError("the ledger's site file has changed meanwhile: run this again")
            revisions = details.revisions(self._db)
            for bridge in list(self._loaded):
                if not self._as_service or revisions[bridge] != self._revisions.get(bridge):
                    del self._loaded[bridge]
            self._data_version, self._revisions = version, revisions
        if self._as_service and len(self._loaded) < len(self._committed):
            for bridge in self._committed.keys() - self._loaded.keys():
                work.live(bridge)

    def _agree_on_site(self) -> None:
        stored = database.get_meta(self._db, site_changes.SITE_KEY)
        if stored == self.site.counted_part():
            return
        if self._beside_service and stored:
            log.warning(
                "The site file has changed since the service started. Its earlier bridges and "
                "curves apply until the service is restarted."
            )
            self.site = self.site.with_counted_part(stored)
            return
        with self.writing() as work:
            site_changes.adopt(work)
            self._revisions = details.revisions(self._db)
