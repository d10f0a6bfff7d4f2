"""Runs a test's ledgers on PostgreSQL: each data folder gets a schema, and is one partition."""

import re
import secrets
from contextlib import ExitStack, closing, nullcontext
from pathlib import Path

from spanlife.service.cluster.local.programs import program
from spanlife.store import lock
from spanlife.store.cluster.server import Server
from spanlife.store.cluster.session import Scope
from spanlife.store.cluster.shelf import SharedArchive
from spanlife.store.cluster.storage import ClusterStorage
from spanlife.store.errors import LedgerError
from spanlife.store.ledger_file import FILE_NAME, LedgerFile
from spanlife.store.partitions.partitions import SITE
from support import needs

QUICK = ("fsync=off", "full_page_writes=off", "autovacuum=off", "wal_level=minimal")
QUICK += ("max_wal_senders=0", "max_locks_per_transaction=512")


def require(name):
    try:
        program(name)
    except ValueError as error:
        needs.missing(str(error))


class Schemas:
    """Called as `LedgerFile` is."""

    def __init__(self, url):
        self.url, self._servers = url, {}

    def __call__(self, folder, *, as_service=False, create=True):
        # An edge device always has a file, and so has a ledger that a shared fixture wrote.
        if Path(folder).name == "edge" or Path(folder, FILE_NAME).exists():
            return LedgerFile(folder, as_service=as_service, create=create)
        if not create and Path(folder).resolve() not in self._servers:
            raise LedgerError(f"{folder} holds no ledger: check --data")
        return _FolderStorage(self.scope(folder), folder, as_service)

    def damaged_values(self, folder):
        with closing(self(folder, create=False)) as storage, storage.snapshot() as store:
            return store.integrity.damaged()

    def scope(self, folder, partition=SITE, shared="shared"):
        if (folder := Path(folder).resolve()) not in self._servers:
            server = Server(lambda: self.url, f"test_{secrets.token_hex(8)}")
            archive = SharedArchive(folder, shared, server.bring_up_to_date(), is_on=True)
            archive.mark()
            self._servers[folder] = server, archive
        return Scope(*self._servers[folder], partition)

    def close(self):
        for server, _ in self._servers.values():
            server.close()


class _FolderStorage(ClusterStorage):
    def __init__(self, scope, folder, as_service):
        super().__init__(scope, 0, "service" if as_service else None)
        self._stack = ExitStack()
        if as_service:
            self._stack.enter_context(closing(lock.lock_for_service(folder)))
        self.beside_service = not as_service and lock.service_is_running(folder)

    def close(self):
        super().close()
        self._stack.close()

    def archiving(self):
        return nullcontext()

    def sql(self, query):
        # SQLite writes bytes as x'00'.
        query = re.sub(r"\bx'([0-9a-fA-F]*)'", r"decode('\1', 'hex')", query)
        with self.scope.server.connection("SELECT") as connection:
            return connection.script(query)

    def dump(self):
        query = "SELECT tablename FROM pg_tables WHERE schemaname = current_schema()"
        tables = {name for (name,) in self.sql(query)} - {"partitions", "cluster"}
        return {name: sorted(self.sql(f"SELECT CAST(t AS text) FROM {name} t")) for name in tables}

    def change_a_byte(self, table, column, where, at):
        with self.unfenced() as store:
            query = f"SELECT {column} FROM {table} WHERE ({where}) AND length({column}) > 0 LIMIT 1"
            changed = bytearray(value := store._db.value(query))
            changed[len(changed) // 2 if at is None else at] ^= 1
            statement = f"UPDATE {table} SET {column} = ? WHERE ({where}) AND {column} = ?"
            assert store._db.run(statement, (bytes(changed), value))
