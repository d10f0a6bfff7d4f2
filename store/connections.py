"""The driver's own connection, for programs of release 35e5ef4, which were handed one."""

import sqlite3

from spanlife.store.database.sqlite import Sqlite
from spanlife.store.stores import Store

Connection = sqlite3.Connection


def connection_of(store: Store) -> Connection:
    assert isinstance(store._db, Sqlite)
    return store._db.connection


def store_on(connection: Connection) -> Store:
    return Store(Sqlite(connection))
