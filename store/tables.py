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
