"""A connection to PostgreSQL: statements, savepoints, and the driver's errors turned into ours."""

import re
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager
from functools import cache, lru_cache
from typing import Any

import psycopg
from psycopg import pq
from psycopg.abc import Buffer
from psycopg.adapt import AdaptersMap, Dumper, Loader, PyFormat, Transformer
from psycopg.pq.abc import PGresult
from psycopg.types.numeric import Int8BinaryDumper

from spanlife.store.database.base import Database, Values
from spanlife.store.database.dialect import POSTGRESQL
from spanlife.store.database.notes import Notes
from spanlife.store.database.recall import Recall, table_written
from spanlife.store.errors import LedgerError, StoreDamaged, StoreError, StoreUnavailable

OLDEST_VERSION = 17
"""The first with `transaction_timeout`."""
_CLIENT: dict[str, Any] = {
    "connect_timeout": 5,
    "keepalives_idle": 5,
    "keepalives_interval": 2,
    "tcp_user_timeout": 15_000,
    "application_name": "spanlife",
}
"""So that a server which has vanished is noticed. The URL may overrule each."""
_SESSION = {
    # Ends a session whose client froze while it was sent a large result.
    "tcp_user_timeout": "10s",
    "idle_in_transaction_session_timeout": "1h",
    "statement_timeout": "0",
    "transaction_timeout": "0",
    "lock_timeout": "10min",
    # Every query has its index. A plan made while a table was small must not outlive that.
    "enable_seqscan": "off",
    "jit": "off",
    "max_parallel_workers_per_gather": "0",
}
_PASSING = ("25P03", "25P04", "25006", "42501")
"""Two timeouts, a standby that takes no writes, and a right that was taken away."""
_FEW_ROWS, _FETCHED_ROWS, _PIPELINED_ROWS, _MOST_PREPARED = 8, 64, 100, 2000
_ESCAPE = "\ufdd0"
"""A noncharacter. PostgreSQL's text cannot hold NUL, and a note or a topic may."""


class Connection:
    def __init__(self, url: str, schema: str) -> None:
        try:
            given: dict[str, Any] = psycopg.conninfo.conninfo_to_dict(url)
        except psycopg.Error:
            # The driver's own words may repeat the password.
            raise LedgerError("database_url is not a PostgreSQL URL that libpq can read") from None
        options: dict[str, Any] = _CLIENT | given | {"client_encoding": "UTF8"}
        try:
            self.driver = psycopg.connect(
                autocommit=True,
                context=_adapters(),
                prepare_threshold=None,
                **options,
            )
        except psycopg.Error as error:
            raise StoreUnavailable(f"PostgreSQL: {_first_line(error)}") from None
        self._prepared: dict[tuple[str, object], tuple[bytes, psycopg.abc.Transformer]] = {}
        self.cursor = psycopg.RawCursor(self.driver)
        if (version := self.driver.info.server_version // 10_000) < OLDEST_VERSION:
            self.close()
            raise LedgerError(
                f"a cluster needs PostgreSQL {OLDEST_VERSION} or later, not {version}"
            )
        settings = _SESSION | {"search_path": schema}
        self.script("; ".join(f"SET {name} = '{value}'" for name, value in settings.items()))

    @property
    def is_idle(self) -> bool:
        """Open, and in no transaction."""
        return self.driver.pgconn.transaction_status == pq.TransactionStatus.IDLE

    @property
    def is_spoilt(self) -> bool:
        """In a transaction that a failed statement has ended."""
        return self.driver.pgconn.transaction_status == pq.TransactionStatus.INERROR

    @property
    def is_lost(self) -> bool:
        return self.driver.closed

    def script(self, text: str) -> list[Any]:
        """Statements with no parameters, in one exchange. Returns the rows of those with any."""
        try:
            results = self.cursor.execute(text).results()
            return [
                row
                for one in results
                if one.pgresult and one.pgresult.nfields
                for row in one.fetchall()
            ]
        except psycopg.Error as error:
            raise _ours(error) from error

    def at_once(self, text: str) -> None:
        """As `script`, for statements that wait for no lock. It hears no Ctrl-C."""
        try:
            self._checked(self.driver.pgconn.exec_(text.encode()))
        except psycopg.Error as error:
            raise _ours(error) from error

    def prepared(self, statement: str, values: Values) -> tuple[list[Any], int]:
        """Its rows, and how many it changed. This takes half the CPU of the driver's cursor."""
        link, key = self.driver.pgconn, (statement, tuple(map(type, values)))
        try:
            name, adapter = self._prepared.get(key) or (b"", Transformer(self.driver))
            packed: Any = adapter.dump_sequence(values, [PyFormat.BINARY] * len(values))
            if not name:
                if len(self._prepared) >= _MOST_PREPARED:
                    self.at_once("DEALLOCATE ALL")
                    self._prepared.clear()
                name = b"spanlife_%d" % len(self._prepared)
                self._checked(link.prepare(name, _numbered(statement), adapter.types))
                self._prepared[key] = name, adapter
            result = self._checked(link.exec_prepared(name, packed, adapter.formats, 1))
            if not result.ntuples:
                return [], result.command_tuples or 0
            adapter.set_pgresult(result)
            rows = adapter.load_rows(0, result.ntuples, tuple)
            adapter.set_pgresult(None)
            return rows, len(rows)
        except psycopg.Error as error:
            raise _ours(error) from error

    def _checked(self, result: PGresult) -> PGresult:
        if result.status in (pq.ExecStatus.COMMAND_OK, pq.ExecStatus.TUPLES_OK):
            return result
        error = psycopg.errors.error_from_result(result)
        if self.is_lost or not error.sqlstate:
            raise psycopg.OperationalError(_first_line(error))
        raise error

    def close(self) -> None:
        self.driver.close()


class Postgres(Database):
    """For one transaction or snapshot."""

    sql = POSTGRESQL
    may_be_device = False

    def __init__(self, connection: Connection, *, read_only: bool) -> None:
        self._connection: Connection | None = connection
        self.read_only = read_only
        self._names = 0
        self._unsent: list[str] = []
        """Of savepoints. They wait for the next write, which saves most of their exchanges."""
        self._recall, self.notes = Recall(), Notes(are_kept=True)

    @property
    def connection(self) -> Connection:
        if self._connection is None:
            raise StoreError("the transaction has ended")
        return self._connection

    def end(self) -> None:
        """Another thread may now have the connection."""
        self._connection = None

    def script(self, text: str) -> list[Any]:
        unsent, self._unsent = self._unsent, []
        return self.connection.script("; ".join([*unsent, text]))

    def run(self, statement: str, values: Values = ()) -> int:
        return self._ready(statement).prepared(statement, values)[1]

    def run_many(self, statement: str, rows: Iterable[Values]) -> None:
        if len(rows := list(rows)) < _PIPELINED_ROWS:
            for row in rows:
                self.run(statement, row)
            return
        try:
            self._ready(statement).cursor.executemany(_numbered(statement), rows)
        except psycopg.Error as error:
            raise _ours(error) from error

    def rows(self, query: str, values: Values = ()) -> list[Any]:
        if (rows := self._recall.get(asked := (query, tuple(values)))) is None:
            self._recall.keep(asked, rows := self._ready(query).prepared(query, values)[0])
        return rows

    def interruptible(self, query: str, values: Values = ()) -> list[Any]:
        """As `rows`, for one that may wait long, or that is not worth preparing."""
        try:
            cursor = self._ready(query).cursor.execute(_numbered(query), values, binary=True)
            return cursor.fetchall() if cursor.description else []
        except psycopg.Error as error:
            raise _ours(error) from error

    def stream(self, query: str, values: Values = ()) -> Generator[Any, None, None]:
        # Most results are a row or two, for which a cursor would cost three exchanges.
        rows = self.rows(f"SELECT * FROM ({query}) AS found LIMIT {_FEW_ROWS}", values)
        if len(rows) < _FEW_ROWS:
            yield from rows
            return
        name = self._new_name()
        self.interruptible(f"DECLARE {name} NO SCROLL CURSOR FOR {query}", values)
        fetch = f"FETCH {_FETCHED_ROWS} FROM {name}"
        while rows := self.interruptible(fetch):
            yield from rows
        self.connection.script(f"CLOSE {name}")

    @contextmanager
    def savepoint(self) -> Iterator[None]:
        self._unsent.append(begin := f"SAVEPOINT {(name := self._new_name())}")
        try:
            yield
        except Exception as error:
            if self.connection.is_lost:
                if isinstance(error, StoreUnavailable):
                    raise
                raise StoreUnavailable("PostgreSQL: the connection is lost") from error
            if begin in self._unsent:
                del self._unsent[self._unsent.index(begin) :]
            else:
                self._unsent.clear()
                self._recall.forget()
                self.script(f"ROLLBACK TO {name}; RELEASE {name}")
            raise
        if self._unsent[-1:] == [begin]:
            self._unsent.pop()
        else:
            self._unsent.append(f"RELEASE {name}")

    def format_version(self) -> int:
        return int(self.value("SELECT format FROM cluster"))

    def columns_of(self, table: str) -> list[str]:
        query = "SELECT CAST(attname AS text) FROM pg_attribute WHERE attrelid = to_regclass(?)"
        return self.column(f"{query} AND attnum > 0 AND NOT attisdropped ORDER BY attnum", (table,))

    def damage_report(self) -> list[str]:
        """Nothing: the server checks its own pages as it reads them."""
        return []

    def _new_name(self) -> str:
        self._names += 1
        return f"part_{self._names}"

    def _ready(self, statement: str) -> Connection:
        """A query that fails before any write in a savepoint spoils the whole transaction."""
        if table := table_written(statement):
            self._recall.forget(table)
            if self._unsent:
                unsent, self._unsent = self._unsent, []
                self.connection.at_once("; ".join(unsent))
        return self.connection


@lru_cache(maxsize=4096)
def _numbered(statement: str) -> bytes:
    """As in SQLite, a bare `?` is the one after the highest so far."""
    highest = 0

    def number(found: re.Match[str]) -> str:
        nonlocal highest
        highest = max(highest, own := int(found[1] or highest + 1))
        return f"${own}"

    return re.sub(r"\?(\d*)", number, statement).encode()


class _TextDumper(Dumper):
    format, oid = pq.Format.BINARY, psycopg.adapters.types["text"].oid

    def dump(self, obj: str) -> bytes:
        if "\0" in obj or _ESCAPE in obj:
            obj = obj.replace(_ESCAPE, f"{_ESCAPE}1").replace("\0", f"{_ESCAPE}0")
        return obj.encode()


class _TextLoader(Loader):
    format = pq.Format.BINARY

    def load(self, data: Buffer) -> str:
        if _ESCAPE in (text := str(data, "utf-8", "replace")):
            return text.replace(f"{_ESCAPE}0", "\0").replace(f"{_ESCAPE}1", _ESCAPE)
        return text


class _SumLoader(psycopg.types.numeric.NumericBinaryLoader):
    """A sum of integers is `numeric`, which no column is."""

    def load(self, data: Buffer) -> Any:
        return int(super().load(data))


@cache
def _adapters() -> AdaptersMap:
    """Values go in and come out as they do with SQLite."""
    adapters = AdaptersMap(psycopg.adapters)
    adapters.register_dumper(int, Int8BinaryDumper)
    adapters.register_dumper(bool, Int8BinaryDumper)
    adapters.register_dumper(str, _TextDumper)
    adapters.register_loader("text", _TextLoader)
    adapters.register_loader("numeric", _SumLoader)
    return adapters


def _first_line(error: Exception) -> str:
    return next(iter(str(error).splitlines()), type(error).__name__)


def _ours(error: psycopg.Error) -> StoreError:
    state, text = error.sqlstate or "", f"PostgreSQL: {_first_line(error)}"
    if state in ("XX001", "XX002"):
        return StoreDamaged(f"{text}: restore a backup")
    if isinstance(error, psycopg.OperationalError) or state in _PASSING:
        return StoreUnavailable(text)
    return StoreError(text)
