"""`Engine` and `Book` as release 35e5ef4 showed them, on top of today's `Ledger`.

Only `core/old_names.py` leads here. A `db` is the SQLite connection itself, as it was then.
"""

import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

from spanlife.core.frame import Frame
from spanlife.ledger import intake
from spanlife.ledger.detail import MonitoredDetail
from spanlife.ledger.ledger import Clock, Ledger
from spanlife.ledger.record import DetailRecord
from spanlife.ledger.site import Site
from spanlife.ledger.transaction import BridgeTransaction, Transaction
from spanlife.service.site_file import load_site
from spanlife.store.connections import Connection, connection_of, store_on


class Book(DetailRecord):
    def __init__(self, db: Connection, detail: MonitoredDetail) -> None:
        super().__init__(store_on(db).bridge(detail.bridge), detail)
        self.db = db


class Work:
    def __init__(self, transaction: Transaction) -> None:
        self.db, self.site = connection_of(transaction.store), transaction.site
        self.now_ns, self.live = transaction.now_ns, transaction.bridge

    def book(self, bridge: str, detail: str) -> Book:
        return Book(self.db, self.live(bridge).record(detail).detail)

    def restart_preview(self, live: BridgeTransaction, index: int) -> None:
        live.restart_totals(live.record(live.state.details[index].id))


class Engine:
    def __init__(
        self,
        site: Site,
        folder: Path,
        clock: Clock = time.time_ns,
        *,
        as_service: bool = False,
        create: bool = True,
    ) -> None:
        self.ledger = ledger = Ledger(site, folder, clock, as_service=as_service, create=create)
        self.site, self.folder, self.clock, self.close = ledger.site, folder, clock, ledger.close
        self.total, self.totals = ledger.total, ledger.totals
        self.detail, self.details = ledger.detail, ledger.details
        self.count_backlogs = ledger.flush

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextmanager
    def writing(self, *, importing: bool = False, trial: bool = False) -> Iterator[Work]:
        with self.ledger.writing(importing=importing, trial=trial) as transaction:
            yield Work(transaction)

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        with self.ledger.reading() as store:
            yield connection_of(store)

    @contextmanager
    def book(self, bridge: str, detail: str) -> Iterator[Book]:
        """It flushes first, since a program may query the blocks through `book.db`."""
        monitored = self.detail(bridge, detail)
        self.ledger.flush([bridge])
        with self.reading() as db:
            yield Book(db, monitored)


def open_engine(site: Path, data: Path, *, create: bool = False) -> Engine:
    return Engine(load_site(site), data, create=create)


def import_frames(engine: Engine, bridge: str, frames: Iterable[Frame]) -> None:
    intake.import_frames(engine.ledger, bridge, frames)


def record(
    db: Connection,
    at_ns: int,
    who: str,
    action: str,
    bridge: str | None = None,
    detail: str | None = None,
    why: str = "",
    facts: Mapping[str, Any] | None = None,
) -> int:
    return store_on(db).audit.add(at_ns, who, action, bridge, detail, why, facts)
