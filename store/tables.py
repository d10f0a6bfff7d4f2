"""The bases of the classes that hold SQL. Each binds its queries to what they are about."""

from spanlife.store.database.base import Database


class SiteTables:
    def __init__(self, db: Database) -> None:
        self._db = db


class BridgeTables:
    def __init__(self, db: Database, bridge: str) -> None:
        self._db, self.bridge = db, bridge


class DetailTables:
    def __init__(self, db: Database, bridge: str, key: int) -> None:
        self._db, self.bridge, self.key = db, bridge, key

    def _may_have_rows(self, table: str) -> bool:
        """For a table in which most details have none. A server is asked once for the bridge."""

        def find() -> list[int]:
            has_any = f"EXISTS (SELECT 1 FROM {table} WHERE detail = details.key)"
            query = f"SELECT key FROM details WHERE bridge = ? AND {has_any}"
            return self._db.column(query, (self.bridge,))

        return self._db.notes.may_have_rows((table, self.bridge), self.key, find)

    def _note_rows(self, table: str) -> None:
        """Call it when adding one."""
        self._db.notes.add((table, self.bridge), self.key)
