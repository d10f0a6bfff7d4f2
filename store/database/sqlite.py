"""One connection to SQLite: statements, transactions, and the driver's errors turned into ours."""

import sqlite3
import time
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

from spanlife.store.database.base import LONGEST_WAIT_S, Database, Values
from spanlife.store.database.dialect import SQLITE
from spanlife.store.errors import LedgerError, StoreDamaged, StoreError, StoreUnavailable

_DAMAGED = {sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB}
_UNAVAILABLE = {
    sqlite3.SQLITE_BUSY,
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_LOCKED,
    sqlite3.SQLITE_NOMEM,
    sqlite3.SQLITE_PERM,
    sqlite3.SQLITE_PROTOCOL,
    sqlite3.SQLITE_READONLY,
}


class Library(NamedTuple):
    """The SQLite that this Python has loaded."""

    version: tuple[int, ...]

    @classmethod
    def loaded(cls) -> "Library":
        return cls(sqlite3.sqlite_version_info)

    def __str__(self) -> str:
        return f"SQLite {'.'.join(map(str, self.version))}"

    @property
    def problem(self) -> str | None:
        # The first with RETURNING.
        if self.version >= (3, 35):
            return None
        return f"this Python uses {self}, and the ledger needs 3.35 or later"

    @property
    def has_wal_reset_bug(self) -> bool:
        """It was mended in 3.51.3, and in two older branches."""
        mended = {(3, 44): (3, 44, 6), (3, 50): (3, 50, 7)}
        return self.version < mended.get((self.version[0], self.version[1]), (3, 51, 3))


class Sqlite(Database):
    sql = SQLITE

    def __init__(self, connection: sqlite3.Connection, *, read_only: bool = False) -> None:
        self.connection, self.read_only = connection, read_only

    @classmethod
    def open(cls, path: Path, *, read_only: bool = False, wait_s: float = 5.0) -> "Sqlite":
        if problem := Library.loaded().problem:
            raise LedgerError(f"{problem}: upgrade SQLite, or use a Python that has a newer one")
        uri = f"{path.resolve().as_uri()}?mode={'ro' if read_only else 'rwc'}"
        try:
            connection = sqlite3.connect(
                uri, wait_s, uri=True, isolation_level=None, check_same_thread=False
            )
        except sqlite3.Error as error:
            raise _ours(error) from error
        # Text that damage has made invalid must reach its checksum, and not fail the whole query.
        connection.text_factory = partial(str, encoding="utf-8", errors="replace")
        return cls(connection, read_only=read_only)

    @classmethod
    def temporary(cls) -> "Sqlite":
        """An empty one. Beyond 2 MB it spills to a file with no name, which goes as it closes."""
        return cls(sqlite3.connect("", isolation_level=None, check_same_thread=False))

    @cached_property
    def folder(self) -> Path:
        return Path(self.value("SELECT file FROM pragma_database_list WHERE name = 'main'")).parent

    def close(self) -> None:
        self.connection.close()

    def run(self, statement: str, values: Values = ()) -> int:
        try:
            return self.connection.execute(statement, values).rowcount
        except sqlite3.Error as error:
            raise _ours(error) from error

    def run_many(self, statement: str, rows: Iterable[Values]) -> None:
        try:
            self.connection.executemany(statement, rows)
        except sqlite3.Error as error:
            raise _ours(error) from error

    def rows(self, query: str, values: Values = ()) -> list[Any]:
        try:
            return self.connection.execute(query, values).fetchall()
        except sqlite3.Error as error:
            raise _ours(error) from error

    def stream(self, query: str, values: Values = ()) -> Generator[Any, None, None]:
        try:
            # `yield from` would close the cursor, which fails once the database is closed.
            for row in self.connection.execute(query, values):  # noqa: UP028
                yield row
        except sqlite3.Error as error:
            raise _ours(error) from error

    @contextmanager
    def transaction(self, *, trial: bool = False) -> Iterator[None]:
        """Take the one write lock. Commits unless the block raises or this is a `trial`."""
        # SQLite's own wait backs off to 100 ms, and would miss the short pauses of a busy writer.
        deadline_s = time.monotonic() + LONGEST_WAIT_S
        self.run("PRAGMA busy_timeout = 3")
        while not self._unless_busy("BEGIN IMMEDIATE"):
            if time.monotonic() > deadline_s:
                raise StoreUnavailable("another process keeps the database locked")
        try:
            yield
            if not trial:
                self.run("COMMIT")
        finally:
            self._roll_back()

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        """Every query in the block sees the same commit."""
        self.run("BEGIN")
        try:
            yield
        finally:
            self._roll_back()

    @contextmanager
    def savepoint(self) -> Iterator[None]:
        self.run("SAVEPOINT part")
        try:
            yield
        except Exception as error:
            if not self.connection.in_transaction:
                # SQLite has undone everything, as it may on a full disk.
                raise StoreUnavailable(str(error)) from error
            self.run("ROLLBACK TO part")
            self.run("RELEASE part")
            raise
        self.run("RELEASE part")

    def format_version(self) -> int:
        return int(self.value("PRAGMA user_version"))

    def columns_of(self, table: str) -> list[str]:
        return self.column("SELECT name FROM pragma_table_info(?)", (table,))

    def damage_report(self) -> list[str]:
        return [line for line in self.column("PRAGMA integrity_check(10)") if line != "ok"]

    def newest_frame_id(self, bridge: str | None) -> int:
        return int(self.value("SELECT coalesce(max(id), 0) FROM spool"))

    def empty_log(self, wait_s: float) -> None:
        """Move the write-ahead log into the file, if its readers finish within that time."""
        self.run(f"PRAGMA busy_timeout = {round(1000 * wait_s)}")
        self.rows("PRAGMA wal_checkpoint(TRUNCATE)")

    def try_exclusive(self) -> bool:
        """Use an empty file as a lock. False if another connection has it."""
        return self._unless_busy("PRAGMA journal_mode = OFF") and self._unless_busy(
            "BEGIN EXCLUSIVE"
        )

    def _unless_busy(self, statement: str) -> bool:
        try:
            self.connection.execute(statement)
        except sqlite3.Error as error:
            if _code(error) != sqlite3.SQLITE_BUSY:
                raise _ours(error) from error
            return False
        return True

    def _roll_back(self) -> None:
        try:
            self.connection.rollback()
        except sqlite3.Error as error:
            raise _ours(error) from error


def statements(script: str) -> Iterator[str]:
    """A script's statements one by one, since `executescript` would commit."""
    statement = ""
    for line in script.splitlines(keepends=True):
        statement += line
        if sqlite3.complete_statement(statement):
            yield statement
            statement = ""


def _code(error: sqlite3.Error) -> int:
    return int(getattr(error, "sqlite_errorcode", 0)) & 0xFF


def _ours(error: sqlite3.Error) -> StoreError:
    if _code(error) in _DAMAGED:
        return StoreDamaged(f"{error}: run `spanlife verify`, and restore a backup")
    return (StoreUnavailable if _code(error) in _UNAVAILABLE else StoreError)(str(error))
