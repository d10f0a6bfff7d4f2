"""The driver's own connection, for programs of release 35e5ef4, which were handed one."""

import sqlite3

from spanlife.store.database import Database
from spanlife.store.stores import Store

Connection = sqlite3.Connection


def connection_of(store: Store) -> Connection:
    return store._db.connection


def store_on(connection: Connection) -> Store:
    return Store(Database(connection))
