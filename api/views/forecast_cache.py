"""Every detail's forecast, kept between requests and renewed only while somebody is looking."""

import logging
import math
import threading
import time
from collections.abc import Iterable
from dataclasses import dataclass

from spanlife.api.views.base import TimeText, View
from spanlife.core.times import DAY_NS
from spanlife.ledger.detail import Monitored
from spanlife.ledger.ledger import Engine
from spanlife.ledger.life import outlook
from spanlife.ledger.record import Book
from spanlife.ledger.site import Detail
from spanlife.monitor.record.summary import Total

log = logging.getLogger(__name__)

_MOVED = 0.01
"""A forecast is renewed once the damage or the usable time has changed by this share."""
_WATCHED_S = 30.0
_WORTH_WAITING_FOR = 20
_UNHURRIED_S = 0.05
"""So much work is done without a rest, which is all that a small site needs."""
_REST_WHEN_MISSING, _REST_WHEN_OLD = 1.0, 19.0
"""Seconds of rest for each second of work."""


class Life(View):
    years: float | None
    """Null with too little data, and for an endless life. `text` says which."""
    text: str


class YearlyDamage(View):
    value: float
    low: float
    high: float


class Headline(View):
    at: TimeText
    status: str
    """`estimated`, `upper-bound`, `too-little-data`, `used-up` or `cracked`."""
    upper_bound: bool
    """The past is unknown and counted as nothing, so every life is at most what is given."""
    held: bool
    """A fall in response is open, so the life is not allowed to lengthen."""
    prior: float | None
    gaps: float
    yearly_damage: YearlyDamage | None
    design_life: Life
    low_life: Life
    median_life: Life
    high_life: Life
    beta: float | None
    target_beta_at: TimeText | None
    next_inspection: TimeText | None


@dataclass(frozen=True, slots=True)
class Kept:
    headline: Headline | None
    """None if it could not be worked out."""
    rank: tuple[int, float]
    total: Total
    settings: Detail
    made_ns: int


class Forecasts:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._kept: dict[int, Kept] = {}
        self._changed: set[tuple[str, str]] = set()
        self._queue: list[tuple[Monitored, float]] = []
        self._lock = threading.Lock()
        self._worker: threading.Thread | None = None
        self._closed = threading.Event()
        self._asked_s = 0.0

    def get(self, detail: Monitored) -> Kept | None:
        return self._kept.get(detail.key)

    def note_changes(self, details: Iterable[tuple[str, str]]) -> None:
        """After a correction, an inspection or an alert, these go to the head of the queue."""
        self._changed.update(details)

    def renew(self, details: Iterable[tuple[Monitored, Total]], wait_s: float) -> None:
        """Set a thread to work on those that need it, and wait a moment if they are few."""
        now_ns, due = self._engine.clock(), []
        for detail, total in details:
            kept = self._kept.get(detail.key)
            if kept is None or self._is_changed(detail, kept):
                used = total.damage + (detail.settings.prior_damage or 0.0)
                due.append(((True, math.inf if kept else used), detail))
            elif _moved(kept.total, total) or now_ns - kept.made_ns > DAY_NS:
                due.append(((False, -kept.made_ns), detail))
        due.sort(key=lambda entry: entry[0])
        with self._lock:
            self._asked_s = time.monotonic()
            self._queue = [
                (detail, _REST_WHEN_MISSING if missing else _REST_WHEN_OLD)
                for (missing, _), detail in due
            ]
            if not due or self._worker or self._closed.is_set():
                return
            worker = self._worker = threading.Thread(target=self._work, daemon=True)
            worker.start()
        if len(due) <= _WORTH_WAITING_FOR:
            worker.join(wait_s)

    def complete(self, details: Iterable[Monitored]) -> None:
        """Work these out now, with every committed frame, for a file that will be kept."""
        for detail in details:
            with self._engine.book(detail.bridge, detail.id) as book:
                self._keep(book)

    def close(self) -> None:
        self._closed.set()
        if worker := self._worker:
            worker.join(3)

    def _is_changed(self, detail: Monitored, kept: Kept) -> bool:
        corrected = kept.settings is not detail.settings and kept.settings != detail.settings
        return corrected or (detail.bridge, detail.id) in self._changed

    def _work(self) -> None:
        while True:
            with self._lock:
                unwatched = time.monotonic() - self._asked_s > _WATCHED_S
                if not self._queue or unwatched or self._closed.is_set():
                    self._worker = None
                    return
                detail, rest = self._queue.pop()
            began_s = time.thread_time()
            self._work_out(detail)
            if began_s > _UNHURRIED_S:
                self._closed.wait(min(rest * (time.thread_time() - began_s), 1.0))

    def _work_out(self, detail: Monitored) -> None:
        engine, name = self._engine, (detail.bridge, detail.id)
        self._changed.discard(name)
        total = engine.total(*name)
        try:
            with engine.reading() as db:
                book = Book(db, engine.detail(*name))
                if not _moved(book.total(), total):
                    return self._keep(book)
            self.complete([detail])
        except Exception:
            # One detail must not take the fleet page down. Its row says that this failed.
            log.exception("The forecast of %s/%s failed", *name)
            self._kept[detail.key] = Kept(None, (2, 0.0), total, detail.settings, engine.clock())

    def _keep(self, book: Book) -> None:
        now_ns = self._engine.clock()
        head = outlook.headline(book, self._engine.site, now_ns)
        shown = Headline.model_validate(head.to_json())
        detail = book.detail
        self._kept[detail.key] = Kept(shown, head.rank, book.total(), detail.settings, now_ns)


def _moved(then: Total, now: Total) -> bool:
    return (
        abs(now.damage - then.damage) > _MOVED * then.damage
        or abs(now.usable_ns - then.usable_ns) > _MOVED * then.usable_ns
        or abs(now.span_ns - then.span_ns) > _MOVED * then.span_ns
        or (now.usable_ns >= DAY_NS) != (then.usable_ns >= DAY_NS)
    )
