"""The open ledger of a site, for the service and for commands alike.

There is one writer at a time, and any number of readers. A command writes between the service's
commits and raises the revision of each bridge that it opened, which makes the service load that
bridge again. No request passes between the processes. A reader never writes: it takes a snapshot,
and counts whatever is still in the backlog in its own memory.
"""

import logging
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple, Self

from spanlife.ledger import site_changes
from spanlife.ledger.bridge import BacklogReader, BridgeState
from spanlife.ledger.detail import MonitoredDetail, load_detail, resolve_detail
from spanlife.ledger.life.standing import failure_of
from spanlife.ledger.record import DetailRecord
from spanlife.ledger.site import Site
from spanlife.ledger.transaction import Transaction
from spanlife.ledger.writer import RecordWriter
from spanlife.monitor.record.summary import Total
from spanlife.store.details import StoredDetail
from spanlife.store.errors import StoreUnavailable
from spanlife.store.ledger_file import LedgerFile
from spanlife.store.stores import BridgeStore, Store

log = logging.getLogger(__name__)

Clock = Callable[[], int]
_TURN_S = 0.005
"""A command pauses this long between transactions, so that the service gets its turn."""


class _Committed(NamedTuple):
    details: list[MonitoredDetail]
    total_at: Callable[[int], Total]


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
    ) -> None:
        """A changed site file is applied, unless another process is serving the folder."""
        self.site, self.folder, self.clock = site, folder, clock
        self._as_service = as_service
        self._writing = threading.Lock()
        self._states: dict[str, BridgeState] = {}
        self._committed: dict[str, _Committed] = {}
        self._resolved: dict[int, MonitoredDetail] = {}
        self._seen_version = 0
        self._revisions: dict[str, int] = {}
        self._applied_site: str | None = None
        self._spool_trimmed_to_id = 0
        self.file = LedgerFile(folder, as_service=as_service, create=create)
        with ExitStack() as stack:
            stack.callback(self.file.close)
            self._agree_on_site()
            if not as_service:
                self._recount_where_constants_changed()
            stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with self._writing:
            self.file.close()

    @contextmanager
    def writing(self, *, importing: bool = False, trial: bool = False) -> Iterator[Transaction]:
        """One durable transaction, which must not be nested. A `trial` is rolled back."""
        with self._writing:
            with self.file.transaction(trial=trial) as store:
                self._drop_what_others_changed(store)
                transaction = Transaction(
                    store, self.site, self.clock(), self._states, self._as_service, importing
                )
                yield transaction
                trimmed_to_id = self._tidy_up(transaction)
            if not trial:
                self._spool_trimmed_to_id = trimmed_to_id
                for name, bridge in transaction.opened.items():
                    self._publish(name, bridge.state)
        if self.file.beside_service:
            time.sleep(_TURN_S)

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

    def free_space(self) -> None:
        """After a failed write, give back what room can be given back."""
        with self._writing:
            self.file.free_space()

    def total(self, bridge: str, detail: str) -> Total:
        """The measured figures as of the latest commit. The service has them in memory."""
        if bridge not in self._committed:
            with self.record(bridge, detail) as record:
                return record.total()
        self.site.require_detail(bridge, detail)
        position = list(self.site.bridges[bridge].details).index(detail)
        return self._committed[bridge].total_at(position)

    def totals(self, bridge: str) -> list[tuple[MonitoredDetail, Total]]:
        details, total_at = self._committed.get(bridge) or self._read_totals(bridge)
        return [(detail, total_at(index)) for index, detail in enumerate(details)]

    def detail(self, bridge: str, detail: str) -> MonitoredDetail:
        self.site.require_detail(bridge, detail)
        return next(one for one in self.details(bridge) if one.id == detail)

    def details(self, bridge: str) -> list[MonitoredDetail]:
        if self._as_service:
            return (self._committed.get(bridge) or self._read_totals(bridge)).details
        names = self.site.bridge(bridge).details
        with self.reading() as snapshot:
            rows = (store := snapshot.bridge(bridge)).details.all()
            return [self._resolve(store, name, rows[name]) for name in names]

    def _resolve(self, store: BridgeStore, name: str, row: StoredDetail) -> MonitoredDetail:
        known = self._resolved.get(row.key)
        detail = self._resolved[row.key] = load_detail(self.site, store, name, row.key, known)
        return detail

    def _read_totals(self, bridge: str) -> _Committed:
        """For a command, and for a bridge that the service has not loaded or cannot load."""
        details, totals = [], []
        with self.reading() as snapshot:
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
        read = _Committed(details, totals.__getitem__)
        return self._committed.setdefault(bridge, read) if self._as_service else read

    def _publish(self, bridge: str, state: BridgeState) -> None:
        self._states[bridge] = state
        if self._as_service:
            snapshot = state.running_totals.snapshot()
            self._committed[bridge] = _Committed(state.details, snapshot.total)

    def _tidy_up(self, transaction: Transaction) -> int:
        """Tell the service of a command's changes, and keep the spool within its room."""
        if not transaction.opened:
            return self._spool_trimmed_to_id
        for bridge in () if self._as_service else transaction.opened.values():
            bridge.store.details.raise_revision()
        # Earlier trimming passed over the frames that were still in a backlog.
        counted_ids = filter(None, (one.first_counted_id for one in transaction.opened.values()))
        from_id = min([self._spool_trimmed_to_id, *counted_ids])
        return transaction.store.spool.trim(self.site.storage.spool_bytes, from_id)

    def _drop_what_others_changed(self, store: Store) -> None:
        if (version := self.file.version()) == self._seen_version:
            return
        if self._applied_site not in (None, store.meta.get(site_changes.SITE_KEY)):
            raise ValueError("the ledger's site file has changed meanwhile: run this again")
        revisions = store.revisions()
        for bridge in list(self._states):
            # The service raises no revision, so a command cannot tell what it has changed.
            if not self._as_service or revisions[bridge] != self._revisions.get(bridge):
                del self._states[bridge]
        self._seen_version, self._revisions = version, revisions

    def _agree_on_site(self) -> None:
        with self.reading() as store:
            stored = store.meta.get(site_changes.SITE_KEY)
        if stored and stored != self.site.counted_part() and self.file.beside_service:
            log.warning(
                "The site file has changed since the service started. Its earlier bridges and "
                "curves apply until the service is restarted."
            )
            self.site = self.site.with_counted_part(stored)
        elif stored != self.site.counted_part():
            with self.writing() as transaction:
                site_changes.apply_site_file(transaction)
                self._revisions = transaction.store.revisions()
            stored = self.site.counted_part()
        self._applied_site = stored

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
