"""One service for each data folder, and one process at a time that archives."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from spanlife.store.database.base import LONGEST_WAIT_S
from spanlife.store.database.sqlite import Sqlite
from spanlife.store.errors import LedgerError, StoreError, StoreUnavailable

_FILE_NAME = "service.lock"


def lock_for_service(folder: Path) -> Sqlite:
    """The lock lasts until it is closed or the process ends, on every system that has SQLite."""
    folder.mkdir(parents=True, exist_ok=True)
    # A command holds the lock for a moment while it looks for a running service.
    if lock := _try_lock(folder, wait_s=1.0):
        return lock
    raise LedgerError(f"a service is already running on {folder}: stop it, or use another --data")


def service_is_running(folder: Path) -> bool:
    # Trying the lock would make its file, perhaps under another owner than the service's.
    if not (folder / _FILE_NAME).exists():
        return False
    if lock := _try_lock(folder, wait_s=0.1):
        lock.close()
    return lock is None


def _try_lock(folder: Path, wait_s: float) -> Sqlite | None:
    try:
        lock = Sqlite.open(folder / _FILE_NAME, wait_s=wait_s)
        if lock.try_exclusive():
            return lock
    except StoreError as error:
        raise LedgerError(f"{folder} cannot be locked: {error}") from error
    lock.close()
    return None


@contextmanager
def lock_for_archiving(folder: Path) -> Iterator[None]:
    """Waits for whoever has it."""
    with closing(Sqlite.open(folder / "archive.lock", wait_s=LONGEST_WAIT_S)) as db:
        if not db.try_exclusive():
            raise StoreUnavailable("another process has been archiving for too long")
        yield
