"""Open the ledger's file, and hand out stores: one writer at a time, and any number of readers."""

import logging
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from pathlib import Path

from spanlife.store import lock, migrations
from spanlife.store.database.base import LONGEST_WAIT_S
from spanlife.store.database.sqlite import Library, Sqlite
from spanlife.store.errors import LedgerError, StoreError
from spanlife.store.integrity.damage import DamagedValue
from spanlife.store.storage import LedgerStorage, Version
from spanlife.store.stores import Store
from spanlife.store.turns import Door, LogLock

log = logging.getLogger(__name__)

FILE_NAME = "ledger.sqlite"
LARGEST_LOG_BYTES = 128 << 20
"""A write-ahead log grows past this only while a reader keeps one snapshot open."""
_USUAL_LOG_BYTES = 64 << 20
_EMPTYING_WAIT_S, _EMPTYING_EVERY_S = 0.2, 3.0
_PRAGMAS = (
    "page_size = 4096",
    "journal_mode = WAL",
    "synchronous = FULL",
    "secure_delete = OFF",
    f"journal_size_limit = {_USUAL_LOG_BYTES}",
    "temp_store = MEMORY",  # Or each step's savepoint writes its undo pages to a file.
)


class LedgerFile(LedgerStorage):
    def __init__(self, folder: Path, *, as_service: bool = False, create: bool = True) -> None:
        """An older format is brought up to date. A service locks the folder against a second."""
        self.path = folder / FILE_NAME if create else existing_ledger(folder)
        folder.mkdir(parents=True, exist_ok=True)
        self._readers: list[Sqlite] = []
        self._log_path = self.path.with_name(f"{FILE_NAME}-wal")
        self._next_emptying_s = 0.0
        with ExitStack() as stack:
            if as_service:
                stack.enter_context(closing(lock.lock_for_service(folder)))
            self.beside_service = not as_service and lock.service_is_running(folder)
            try:
                self._writer = stack.enter_context(closing(Sqlite.open(self.path)))
                version = self._prepare()
                self._log_lock = stack.enter_context(closing(LogLock(self._log_path)))
                self._upgrade(version)
            except StoreError as error:
                raise LedgerError(f"{self.path} cannot be opened: {error}") from error
            self._door = stack.enter_context(closing(Door(folder)))
            self._closing = stack.pop_all()

    def close(self) -> None:
        with self._closing:
            while self._readers:
                self._readers.pop().close()

    @contextmanager
    def transaction(self, *, trial: bool = False, takes_over: bool = False) -> Iterator[Store]:
        with ExitStack() as stack:
            with self._door:
                # SQLite checkpoints by itself as part of a commit.
                stack.enter_context(self._log_lock.held(LONGEST_WAIT_S))
                stack.enter_context(self._writer.transaction(trial=trial))
            yield Store(self._writer)
        self._keep_log_short()

    @contextmanager
    def snapshot(self) -> Iterator[Store]:
        try:
            db = self._readers.pop()
        except IndexError:
            db = Sqlite.open(self.path, read_only=True)
        try:
            with db.snapshot():
                yield Store(db)
        finally:
            self._readers.append(db)

    def version(self) -> Version:
        return Version(0, int(self._writer.value("PRAGMA data_version")))

    def archiving(self) -> AbstractContextManager[None]:
        return lock.lock_for_archiving(self.path.parent)

    def size_bytes(self) -> int:
        return self.path.stat().st_size

    def log_bytes(self) -> int:
        try:
            return self._log_path.stat().st_size
        except OSError:
            return 0

    def log_problem(self) -> str | None:
        if (size_bytes := self.log_bytes()) <= LARGEST_LOG_BYTES:
            return None
        return (
            f"the ledger's write-ahead log has grown to {size_bytes / 1e6:,.0f} MB, since a reader "
            f"keeps one snapshot open: let it finish, or end the program that reads {self.path}"
        )

    def free_space(self, wait_s: float = 0.003) -> None:
        """Give back the room that the write-ahead log holds, as after a failed write."""
        with suppress(StoreError), self._log_lock.held(wait_s):
            self._writer.empty_log(wait_s)

    def _keep_log_short(self) -> None:
        """SQLite starts the log again only at a moment with no reader, which may never come."""
        if self.log_bytes() > _USUAL_LOG_BYTES and time.monotonic() >= self._next_emptying_s:
            self.free_space(_EMPTYING_WAIT_S)
            self._next_emptying_s = time.monotonic() + _EMPTYING_EVERY_S

    def _prepare(self) -> int:
        """Returns the format that the file has."""
        version = migrations.format_version(self._writer, self.path)
        if 0 < version < migrations.newest_version() and self.beside_service:
            raise LedgerError(
                f"a service of an earlier release is running on {self.path.parent}, and could not "
                "go on if the ledger were upgraded now: restart the service first"
            )
        for pragma in _PRAGMAS:
            self._writer.run(f"PRAGMA {pragma}")
        self._writer.value("PRAGMA user_version")  # A new ledger gets its log at the first read.
        return version

    def _upgrade(self, version: int) -> None:
        if version < migrations.newest_version():
            with self._log_lock.held(LONGEST_WAIT_S):
                migrations.migrate(self._writer, self.path)
            if version:
                log.warning("%s now has a format that earlier releases cannot open", self.path)


def library() -> Library:
    return Library.loaded()


def existing_ledger(folder: Path) -> Path:
    if not (path := folder / FILE_NAME).exists():
        raise LedgerError(f"{folder} holds no ledger: check --data")
    return path


def damaged_values(folder: Path) -> list[DamagedValue]:
    """In the ledger as it is, whatever its format."""
    path = existing_ledger(folder)
    with closing(Sqlite.open(path, read_only=True)) as db, db.snapshot():
        migrations.format_version(db, path)
        return Store(db).integrity.damaged()


@contextmanager
def read_untouched(folder: Path) -> Iterator[Store | None]:
    """A snapshot, with no lock and no migration. None if the ledger has an older format."""
    path = existing_ledger(folder)
    with closing(Sqlite.open(path, read_only=True)) as db, db.snapshot():
        is_older = migrations.format_version(db, path) < migrations.newest_version()
        yield None if is_older else Store(db)
