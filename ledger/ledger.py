"""The open ledger of a site, for the service and for commands alike.

There is one writer at a time, in turn, and any number of readers. A command writes between the
service's commits and raises the revision of each bridge that it opened, which makes the service
load that bridge again. No request passes between the processes. A reader never writes: it takes a
snapshot, and counts whatever is still in the backlog in its own memory.

The service can replace its site. A reader that asks several things *pins* the site first, and then
sees one set of bridges and details to its end. A transaction always has the newest.
"""

import logging
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import NamedTuple, Self

from spanlife.ledger import site_changes
from spanlife.ledger.bridge import BacklogReader, BridgeState
from spanlife.ledger.detail import MonitoredDetail, load_detail, resolve_detail
from spanlife.ledger.life.standing import failure_of
from spanlife.ledger.pace import Pace
from spanlife.ledger.record import DetailRecord
from spanlife.ledger.site import Site
from spanlife.ledger.transaction import Transaction
from spanlife.ledger.writer import RecordWriter
from spanlife.monitor.record.summary import Total
from spanlife.store.archive.files import FOLDER_KEY
from spanlife.store.details import StoredDetail
from spanlife.store.errors import StoreDamaged, StoreUnavailable
from spanlife.store.ledger_file import LedgerFile
from spanlife.store.spool import SpoolTally
from spanlife.store.storage import LedgerStorage, Version
from spanlife.store.stores import BridgeStore, Store
from spanlife.store.turns import FairLock

log = logging.getLogger(__name__)

Clock = Callable[[], int]


class _Committed(NamedTuple):
    details: list[MonitoredDetail]
    total_at: Callable[[int], Total]
    revision: int


class _Edition(NamedTuple):
    """A site, with what was worked out from it."""

    site: Site
    committed: dict[str, _Committed]
    resolved: dict[int, MonitoredDetail]


class Ledger:
    """Any thread may use it."""

    def __init__(
        self,
        site: Site,
        folder: Path,
        clock: Clock = time.time_ns,
        *,
        as_service: bool = False,
        create: bool = True,
        bridges: Sequence[str] | None = None,
        storage: LedgerStorage | None = None,
    ) -> None:
        """A changed site file is applied, unless another process is serving the folder.

        A service may keep to some `bridges`. The ledger still stores the whole site.
        It is kept in a file in `folder`, unless it is given another `storage`.
        """
        self.folder, self.clock = folder, clock
        self._as_service, self._bridges = as_service, bridges
        self._newest = _Edition(site_changes.narrowed(site, bridges), {}, {})
        self._pinned: ContextVar[_Edition | None] = ContextVar("edition", default=None)
        self._writing = FairLock()
        self._states: dict[str, BridgeState] = {}
        self._seen_version: Version | None = None
        self._revisions: dict[str, int] = {}
        self._applied_site: str | None = None
        self._spool_trimmed_to_id = 0
        self.spool_tally = SpoolTally()
        self.file = storage or LedgerFile(folder, as_service=as_service, create=create)
        self.is_shared = self.file.beside_service
        """Whether live data is being counted, so that long work must keep its turns short."""
        self.job_paces: dict[tuple[str, str], Pace] = {}
        """By bridge and kind of work. A service takes each turn of a job up afresh."""
        with ExitStack() as stack:
            stack.callback(self.close)
            self._agree_on_site(site)
            if not as_service:
                self._recount_where_constants_changed()
            stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with self._writing.turn():
            self.file.close()

    @property
    def site(self) -> Site:
        """Read it at each use, since a reload replaces it."""
        return self._edition.site

    @property
    def takeovers(self) -> int:
        """Changes with the first transaction after another worker may have counted the bridges."""
        return self._seen_version.takeovers if self._seen_version else 0

    @property
    def is_outdated(self) -> bool:
        """Whether the site that the caller has pinned was replaced meanwhile."""
        return self._edition is not self._newest

    @contextmanager
    def pinned(self, *, afresh: bool = False) -> Iterator[Site]:
        """In this block, this thread or task reads by one site, whatever is reloaded.

        Inside another such block it is that one's site, unless it is pinned `afresh`.
        """
        token = self._pinned.set(self._newest if afresh else self._edition)
        try:
            yield self.site
        finally:
            self._pinned.reset(token)

    def replace_site(self, site: Site, also: Callable[[Transaction], object]) -> set[str]:
        """Apply an edited site file and do `also`, in one transaction. An error changes nothing.

        Returns the bridges that have left or must be loaded again.
        """
        with self._writing.turn():
            with self.file.transaction() as store:
                self._drop_what_others_changed(store)
                transaction = Transaction(store, site, self.clock(), {}, self._as_service)
                if store.meta.get(site_changes.SITE_KEY) != site.counted_part():
                    site_changes.apply_site_file(transaction)
                site_changes.note_served(transaction, self._bridges)
                also(transaction)
                revisions = store.revisions()
            self._applied_site, self._revisions = site.counted_part(), revisions
            return self._go_by(site_changes.narrowed(site, self._bridges))

    @contextmanager
    def writing(
        self, *, importing: bool = False, trial: bool = False, urgent: bool = False
    ) -> Iterator[Transaction]:
        """One durable transaction, which must not be nested. A `trial` is rolled back.

        The commit of live messages is `urgent`, and passes other threads that wait. In a cluster
        it alone takes a partition over from another worker.
        """
        with self._writing.turn(urgent=urgent):
            with self.file.transaction(trial=trial, takes_over=urgent) as store:
                self._drop_what_others_changed(store)
                site = self._newest.site
                transaction = Transaction(
                    store, site, self.clock(), self._states, self._as_service, importing
                )
                yield transaction
                trimmed_to_id = self._tidy_up(transaction)
            if not trial:
                self._spool_trimmed_to_id = trimmed_to_id
                for name, bridge in transaction.opened.items():
                    self._publish(name, bridge.state)

    def reading(self) -> AbstractContextManager[Store]:
        """A snapshot of the latest commit, which holds up no writer."""
        return self.file.snapshot()

    @contextmanager
    def record(self, bridge: str, detail: str) -> Iterator[DetailRecord]:
        """A detail's record in a snapshot, with every committed frame in it."""
        with self.reading() as store:
            yield self.reader(store, bridge)(detail)

    def records(self, snapshot: Store, bridge: str) -> Iterator[DetailRecord]:
        """The records of all of a bridge's details, each with every committed frame."""
        return map(self.reader(snapshot, bridge), self.site.bridge(bridge).details)

    def reader(self, snapshot: Store, bridge: str) -> Callable[[str], DetailRecord]:
        """Gives a detail's record by its id. After one that is damaged, it still gives others."""
        gauges, store = self.site.bridge(bridge).gauges, snapshot.bridge(bridge)
        backlog = cache(lambda: BacklogReader(store.spool, store.spool.backlog()))

        def read(name: str) -> DetailRecord:
            self.site.require_detail(bridge, name)
            detail = self._resolve(store, name, row := store.details.get(name))
            with _unless_known_to_fail(store, name):
                if frames := backlog().after(row.counted_frame):
                    writer = RecordWriter(scratch := DetailRecord(store, detail, scratch=True))
                    writer.write_backlog(frames, gauges)
                    writer.save()
                    return scratch
            return DetailRecord(store, detail)

        return read

    def flush(self, bridges: Iterable[str] | None = None) -> None:
        """Count and check the backlogs now, in one transaction for each bridge that is not held."""
        for bridge in self.site.bridges if bridges is None else bridges:
            with self.writing() as transaction:
                if bridge not in transaction.store.failures.held_bridges():
                    transaction.bridge(bridge).flush()

    def note_archive_folder(self) -> None:
        """Store the site file's folder, where files are sought if the archive has been moved."""
        with self.reading() as store:
            is_known = store.archive_files.present_folder() == self.site.archive.folder
        if not is_known:
            with self.writing() as transaction:
                transaction.store.meta.put(FOLDER_KEY, transaction.site.archive.folder)

    def free_space(self) -> None:
        """After a failed write, give back what room can be given back."""
        with self._writing.turn():
            self.file.free_space()

    def total(self, bridge: str, detail: str) -> Total:
        """The measured figures as of the latest commit. The service has them in memory."""
        site, committed, _ = self._edition
        if bridge not in committed:
            with self.record(bridge, detail) as record:
                return record.total()
        site.require_detail(bridge, detail)
        return committed[bridge].total_at(list(site.bridges[bridge].details).index(detail))

    def totals(self, bridge: str) -> list[tuple[MonitoredDetail, Total]]:
        details, total_at, _ = self._edition.committed.get(bridge) or self._read_totals(bridge)
        return [(detail, total_at(index)) for index, detail in enumerate(details)]

    def detail(self, bridge: str, detail: str) -> MonitoredDetail:
        self.site.require_detail(bridge, detail)
        return next(one for one in self.details(bridge) if one.id == detail)

    def details(self, bridge: str) -> list[MonitoredDetail]:
        if self._as_service:
            return (self._edition.committed.get(bridge) or self._read_totals(bridge)).details
        names = self.site.bridge(bridge).details
        with self.reading() as snapshot:
            rows = (store := snapshot.bridge(bridge)).details.all()
            with suppress(StoreDamaged):
                return [self._resolve(store, name, rows[name]) for name in names]
        return self._read_totals(bridge).details  # It allows for a failure that is on record.

    @property
    def _edition(self) -> _Edition:
        return self._pinned.get() or self._newest

    def _go_by(self, site: Site) -> set[str]:
        """In the writer's turn. Returns the bridges that have left or must be loaded again."""
        was = self._newest
        kept = site_changes.untouched_bridges(was.site, site)
        self._states = {name: one for name, one in self._states.items() if name in kept}
        committed = {name: was.committed[name] for name in kept if name in was.committed}
        self._newest, self._spool_trimmed_to_id = _Edition(site, committed, {}), 0
        return was.site.bridges.keys() - kept

    def _resolve(self, store: BridgeStore, name: str, row: StoredDetail) -> MonitoredDetail:
        site, _, resolved = self._edition
        detail = resolved[row.key] = load_detail(site, store, name, row.key, resolved.get(row.key))
        return detail

    def _read_totals(self, bridge: str) -> _Committed:
        """For a command, and for a bridge that the service has not loaded or cannot load."""
        details, totals = [], []
        with self.pinned(), self.reading() as snapshot:
            committed = self._edition.committed
            store, record_of = snapshot.bridge(bridge), self.reader(snapshot, bridge)
            for name in self.site.bridge(bridge).details:
                detail, total = None, Total()
                with _unless_known_to_fail(store, name):
                    detail = (record := record_of(name)).detail
                    total = record.total()
                if detail is None:
                    detail = resolve_detail(self.site, bridge, name, store.details.get(name).key)
                details.append(detail)
                totals.append(total)
            read = _Committed(details, totals.__getitem__, store.details.revision())
        return committed.setdefault(bridge, read) if self._as_service else read

    def _publish(self, bridge: str, state: BridgeState) -> None:
        self._states[bridge] = state
        if self._as_service:
            snapshot = state.running_totals.snapshot()
            revision = self._revisions.get(bridge, 0)
            self._newest.committed[bridge] = _Committed(state.details, snapshot.total, revision)

    def _tidy_up(self, transaction: Transaction) -> int:
        """Tell the service of a command's changes, and keep the spool within its room."""
        if not transaction.opened:
            return self._spool_trimmed_to_id
        for bridge in () if self._as_service else transaction.opened.values():
            bridge.store.details.raise_revision()
        if transaction.site.archive.budget_bytes(transaction.store.send_queue.is_device()):
            return 0  # Frames leave the spool as they enter the archive.
        # Earlier trimming passed over the frames that were still in a backlog.
        counted_ids = filter(None, (one.first_counted_id for one in transaction.opened.values()))
        from_id = min([self._spool_trimmed_to_id, *counted_ids])
        return transaction.store.spool.trim(transaction.site.storage.spool_bytes, from_id)

    def _drop_what_others_changed(self, store: Store) -> None:
        if (version := self.file.version()) == self._seen_version:
            return
        if self._applied_site and self._applied_site != store.meta.get(site_changes.SITE_KEY):
            raise ValueError("the ledger's site file has changed meanwhile: run this again")
        if self._seen_version and version.takeovers != self._seen_version.takeovers:
            self._states.clear()
            self._newest.committed.clear()
            self.spool_tally, self._spool_trimmed_to_id = SpoolTally(), 0
        # The service raises no revision, so a command cannot tell what it has changed.
        revisions = store.revisions() if self._as_service else {}
        for bridge in list(self._states):
            if not self._as_service or revisions[bridge] != self._revisions.get(bridge):
                del self._states[bridge]
        self._seen_version, self._revisions = version, revisions

    def _agree_on_site(self, site: Site) -> None:
        with self.reading() as store:
            stored, served = store.meta.get(site_changes.SITE_KEY), site_changes.served(store)
        self._applied_site, is_edited = stored, stored != site.counted_part()
        if stored and self.file.beside_service:
            if is_edited:
                log.warning(
                    "The site file has changed since the service read it. Its earlier bridges and "
                    "curves apply until the service reloads it."
                )
                site = site.with_counted_part(stored)
            served = served and [bridge for bridge in served if bridge in site.bridges]
            self._newest = _Edition(site_changes.narrowed(site, served or None), {}, {})
        elif is_edited or (self._as_service and (served or self._bridges)):
            self._applied_site = None
            self.replace_site(site, lambda _: None)

    def _recount_where_constants_changed(self) -> None:
        """After an upgrade. The service does the same as it loads each bridge."""
        for bridge, settings in self.site.bridges.items():
            miscounted = False
            # Damage to one bridge is for whatever reads that bridge to report.
            with suppress(ValueError), self.reading() as snapshot:
                rows = (store := snapshot.bridge(bridge)).details.all()
                miscounted = any(
                    self._resolve(store, name, rows[name]).policy.fingerprint() != rows[name].policy
                    for name in settings.details
                )
            if miscounted:
                self.flush([bridge])


@contextmanager
def _unless_known_to_fail(store: BridgeStore, detail: str) -> Iterator[None]:
    """Give up on the block if the detail has a failure on record, which its figures then show."""
    try:
        yield
    except StoreUnavailable:
        raise
    except Exception:
        if not failure_of(detail, store.failures.all()):
            raise
