"""A ledger's storage in a cluster: one partition for a worker, or the whole fleet for a command."""

import logging
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from spanlife.store.archive.index import FileState
from spanlife.store.cluster.session import FencedSession, Scope, Session
from spanlife.store.cluster.shelf import NAME_SQL, Shelf
from spanlife.store.storage import LedgerStorage, Version
from spanlife.store.stores import Store

log = logging.getLogger(__name__)

WORKER_LIMIT_S = 15
"""The server ends a worker's transaction after so long, which frees a frozen worker's partition."""
_LONGEST_WORKER_LIMIT_S, _LONGER_FOR_S = 960, 3600
_GRACE_S = 900.0
"""For the snapshots that still point into a file of the spool."""


class Limits(NamedTuple):
    """On a transaction that is not a partition's own. 0 stands for none."""

    idle_s: int
    whole_s: int


COMMAND = Limits(60, 3600)
"""A recount is long, but never pauses for long."""


class Settings(NamedTuple):
    """Of the server, as a worker's transaction has them."""

    server_version: str
    fsync: str
    synchronous_commit: str
    max_connections: str
    tcp_user_timeout: str
    transaction_timeout: str
    host: str
    is_encrypted: bool


class ClusterStorage(LedgerStorage):
    is_cluster = True
    archives_alone = False

    def __init__(
        self, scope: Scope, edition: int, writer: str | None = None, *, limits: Limits = COMMAND
    ) -> None:
        """A worker names itself as the `writer`, by a name that no other has had."""
        self.scope, self.writer, self.edition = scope, writer, edition
        """The edition is that of the site file by which the caller counts."""
        self.beside_service = writer is None
        self.on_close: Callable[[], None] = lambda: None
        self._shelf, self._limits = Shelf(scope.archive), limits
        self._version, self._losses = Version(0, 0), 0
        self._longer: dict[bool, tuple[int, float]] = {}
        """For commits of messages and for other work: a raised limit, and until when it holds."""
        self._unused_since_s: dict[Path, float] = {}

    def close(self) -> None:
        self._shelf.close()
        self.on_close()

    @contextmanager
    def transaction(self, *, trial: bool = False, takes_over: bool = False) -> Iterator[Store]:
        self._shelf.begin()
        limit_s, until_s = self._longer.get(takes_over, (0, 0.0))
        limit_s = limit_s if time.monotonic() < until_s else WORKER_LIMIT_S
        with self.scope.server.connection(self._begin(limit_s)) as connection:
            db = FencedSession(connection, self.scope, self._shelf, self.edition)
            began_s = time.monotonic()
            try:
                self._version = self._fence(db, takes_over, limit_s)
                began_s = time.monotonic()
                yield Store(db)
                if not trial:
                    db.commit()
                if takes_over:
                    self._longer.pop(takes_over, None)
            finally:
                db.end()
                if connection.is_lost:
                    self._note_loss(takes_over, limit_s, time.monotonic() - began_s)

    @contextmanager
    def snapshot(self) -> Iterator[Store]:
        with self._session("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY", True) as db:
            yield Store(db)

    @contextmanager
    def unfenced(self) -> Iterator[Store]:
        """For what workers and dashboards tell each other. Each statement commits by itself."""
        with self._session("SELECT", False) as db:
            yield Store(db)

    @contextmanager
    def archiving(self) -> Iterator[None]:
        self.scope.archive.require()
        yield

    def file_mark(self, sha256: str) -> str:
        """Two processes may write the same content, and deleting one file must leave the other."""
        return secrets.token_hex(6)

    def leftover_states(self) -> tuple[FileState, ...]:
        """A command leaves unfinished files to the workers, who may still be writing one."""
        return (FileState.DROPPING,) if self.beside_service else super().leftover_states()

    def version(self) -> Version:
        return self._version

    def size_bytes(self) -> int:
        with self._session("SELECT", True) as db:
            return int(db.value("SELECT pg_database_size(current_database())"))

    def settings(self) -> Settings:
        names = ", ".join(f"current_setting('{name}')" for name in Settings._fields[:-2])
        with self._session(
            f"BEGIN; SET LOCAL transaction_timeout = '{WORKER_LIMIT_S}s'", True
        ) as db:
            link = db.connection.driver.info.host, db.connection.driver.pgconn.ssl_in_use
            return Settings._make((*db.rows(f"SELECT {names}")[0], *link))

    def clear_shelf(self, locked: Store) -> None:
        """In a worker's transaction, so that no frame of its partition is on the way in."""
        db, partition = locked._db, self.scope.partition
        assert partition is not None
        used = db.column(
            f"SELECT DISTINCT {NAME_SQL} FROM spool WHERE {db.own()} AND is_shelved(frame)"
        )
        now_s, since_s = time.monotonic(), self._unused_since_s
        unused = self.scope.archive.unused(partition, used)
        self._unused_since_s = {file: since_s.get(file, now_s) for file in unused}
        for file in unused:
            if now_s - self._unused_since_s[file] > _GRACE_S:
                file.unlink(missing_ok=True)

    def _begin(self, limit_s: int) -> str:
        begin = (
            "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL idle_in_transaction_session_timeout"
        )
        if self.writer:
            return f"{begin} = '{limit_s}s'"
        idle_s, whole_s = self._limits
        return f"{begin} = '{idle_s}s'; SET LOCAL transaction_timeout = '{whole_s}s'"

    def _fence(self, db: FencedSession, takes_over: bool, limit_s: int) -> Version:
        if self.writer is None:
            db.begin_as_command()
            return Version(0, self._version.commands + 1)
        version = db.begin_as_worker(self.writer, takes_over=takes_over, limit_s=limit_s)
        # After a lost connection, the server may have more or less than this process believes.
        return version._replace(takeovers=version.takeovers + (self._losses << 32))

    def _note_loss(self, takes_over: bool, limit_s: int, took_s: float) -> None:
        """Honest work that outlasts the limit gets twice as long, or it would never finish."""
        self._losses += 1
        if self.writer and took_s >= limit_s:
            log.warning("A transaction was ended after %d s. The next may take longer", limit_s)
            longer_s = min(2 * limit_s, _LONGEST_WORKER_LIMIT_S)
            self._longer[takes_over] = longer_s, time.monotonic() + _LONGER_FOR_S

    @contextmanager
    def _session(self, begin: str, read_only: bool) -> Iterator[Session]:
        with self.scope.server.connection(begin) as connection:
            db = Session(connection, self.scope, read_only=read_only)
            try:
                yield db
            finally:
                db.end()
