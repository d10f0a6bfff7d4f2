"""A process's connections to the cluster's database, and the making of its tables."""

import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from spanlife.store import migrations
from spanlife.store.database.postgres import Connection
from spanlife.store.errors import LedgerError, StoreError, StoreUnavailable

SCHEMA = "spanlife"
_MOST_IDLE = 8


class Server:
    """Any thread may use it."""

    def __init__(self, url: Callable[[], str], schema: str = SCHEMA) -> None:
        """The URL is asked for at each connection, so that a rotated password takes effect."""
        self._url, self._schema = url, schema
        self._idle: list[Connection] = []
        self.placements: dict[str, int] = {}
        """Those seen so far. None ever changes."""

    def close(self) -> None:
        with suppress(IndexError):
            while True:
                self._idle.pop().close()

    @contextmanager
    def connection(self, begin: str) -> Iterator[Connection]:
        """After these statements. What is not committed when the block ends is rolled back."""
        connection = self._begun(begin)
        try:
            yield connection
        finally:
            if not (connection.is_idle or connection.is_lost):
                with suppress(StoreError):
                    connection.script("ROLLBACK")
            if connection.is_idle and len(self._idle) < _MOST_IDLE:
                self._idle.append(connection)
            else:
                connection.close()

    def identity(self) -> str:
        """The cluster's id. Refuses a database that this release cannot use as it is."""
        with self.connection("SELECT") as connection:
            if (stored := _stored(connection)) is None:
                raise LedgerError("the database holds no cluster: run `spanlife cluster init`")
        identity, version = stored
        migrations.refuse_newer(version, "the cluster")
        if version < migrations.newest_version():
            raise LedgerError(f"the cluster has format {version}: run `spanlife cluster init`")
        return identity

    def bring_up_to_date(self, first_entry_id: int = 1) -> str:
        """Make the tables, or migrate them, in one transaction. Returns the cluster's id."""
        begin = f"BEGIN; SELECT pg_advisory_xact_lock(hashtext('{self._schema}'))"
        with self.connection(begin) as connection:
            # Asked first, since even IF NOT EXISTS needs the right to make one.
            if connection.script(f"SELECT to_regnamespace('{self._schema}')") == [(None,)]:
                connection.script(f"CREATE SCHEMA {self._schema}")
            identity, version = _stored(connection) or (secrets.token_hex(16), 0)
            migrations.refuse_newer(version, "the cluster")
            for later, texts in migrations.scripts("spanlife.store.cluster").items():
                if later > version:
                    connection.script("\n".join(texts))
            for table in () if version else ("audit", "incidents"):
                connection.script(f"ALTER TABLE {table} ALTER id RESTART {first_entry_id}")
            row = f"'{identity}', {migrations.newest_version()}"
            connection.script(f"DELETE FROM cluster; INSERT INTO cluster VALUES ({row}); COMMIT")
        return identity

    def _begun(self, begin: str) -> Connection:
        while True:
            try:
                connection, is_new = self._idle.pop(), False
            except IndexError:
                connection, is_new = Connection(self._url(), self._schema), True
            try:
                connection.script(begin)
            except BaseException as error:
                connection.close()
                # One that has waited may have been ended meanwhile, as by a restart.
                if is_new or not isinstance(error, StoreUnavailable):
                    raise
            else:
                return connection


def _stored(connection: Connection) -> tuple[str, int] | None:
    if connection.script("SELECT to_regclass('cluster')") == [(None,)]:
        return None
    [(identity, version)] = connection.script("SELECT id, format FROM cluster")
    return identity, version
