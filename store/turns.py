"""Writers take turns in the order in which they ask, be they threads or processes.

Neither Python's lock nor SQLite's is fair: whoever lets go of one and asks again at once usually
gets it again, so an import could keep live data out until it ends.
"""

import os
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from spanlife.store.errors import StoreUnavailable

_POLL_S = 0.001
_LONGEST_COURTESY_S = 0.1
"""A process that was suspended at the door must not stop the others."""


class FairLock:
    """For the threads of one process."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._queue: deque[object] = deque()

    @contextmanager
    def turn(self, *, urgent: bool = False) -> Iterator[None]:
        """An `urgent` thread goes next. One such thread leaves every second turn to others."""
        ticket = object()
        try:
            with self._changed:
                self._queue.insert(1 if urgent else len(self._queue), ticket)
                while self._queue[0] is not ticket:
                    self._changed.wait()
            yield
        finally:
            with self._changed:
                self._queue.remove(ticket)
                self._changed.notify_all()


class _FileLock:
    """Between processes. Where the system has no such locks, anyone gets it."""

    def __init__(self, path: Path) -> None:
        self._descriptor: int | None = None
        with suppress(OSError):
            self._descriptor = os.open(path, os.O_RDONLY)

    def close(self) -> None:
        if (descriptor := self._descriptor) is not None:
            self._descriptor = None
            os.close(descriptor)

    def _take(self, wait_s: float) -> bool:
        deadline_s = time.monotonic() + wait_s
        while not self._set(locked=True):
            if time.monotonic() >= deadline_s:
                return False
            time.sleep(_POLL_S)
        return True

    def _set(self, *, locked: bool) -> bool:
        """False if another process has it."""
        if sys.platform != "win32" and self._descriptor is not None:
            import fcntl

            try:
                fcntl.flock(
                    self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB if locked else fcntl.LOCK_UN
                )
            except OSError as error:
                return not isinstance(error, BlockingIOError)
        return True


class Door(_FileLock):
    """Held while a process waits for SQLite's lock, so that the last writer cannot overtake it.

    It is a lock on the data folder. Where the system has none, writers merely lose their order.
    """

    def __enter__(self) -> None:
        self._take(_LONGEST_COURTESY_S)

    def __exit__(self, *_: object) -> None:
        self._set(locked=False)


class LogLock(_FileLock):
    """Only its holder writes the write-ahead log or checkpoints it.

    SQLite's own write lock does not cover a checkpoint. Before 3.51.3, one that overlaps another
    connection's commit can lose that commit: the WAL-reset bug.

    It is a lock on the log's file, which lasts while any connection is open. SQLite keeps no lock
    there, so closing this descriptor releases none of its own.
    """

    @contextmanager
    def held(self, wait_s: float) -> Iterator[None]:
        if not self._take(wait_s):
            raise StoreUnavailable("another process keeps the database locked")
        try:
            yield
        finally:
            self._set(locked=False)
