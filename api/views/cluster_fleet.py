"""The fleet as a cluster's dashboard ranks it, from the figures that the workers publish.

Only totals and assessments are taken from them. Alerts and staleness are read here as on one
machine, so a worker that has died cannot leave a detail looking healthy.
"""

import logging
import threading
import time
from collections.abc import Mapping
from typing import NamedTuple

from spanlife.api.views.fleet import Fleet, Ranked, Totals
from spanlife.api.views.forecast_cache import AssessmentCache
from spanlife.ledger.cluster import ClusterLedger
from spanlife.ledger.detail import MonitoredDetail
from spanlife.ledger.site import Site
from spanlife.monitor.record.summary import Total
from spanlife.operations.cluster import figures
from spanlife.store.errors import StoreError
from spanlife.store.partitions.published import Marks
from spanlife.store.stores import Store

log = logging.getLogger(__name__)

WATCHED_S = 30.0
READ_DIRECTLY_UP_TO = 16
"""So few details are read from their records, and are then never a moment behind."""
_AHEAD_FROM_DETAILS = 1000
"""A fleet of this size is ranked all the time, since a request could not wait for it."""
_REST_PER_RANKING, _IDLE_REST_PER_RANKING = 2.0, 6.0
_READING_S = 0.5


class AuditFollower:
    """Tells a cache what the audit log has gained, bridge by bridge."""

    def __init__(self, cache: AssessmentCache) -> None:
        self._cache, self._seen, self._lock = cache, dict[str, int](), threading.Lock()

    def follow(self, store: Store, bridge: str | None = None) -> dict[str, Marks]:
        marks = store.published.marks(bridge)
        with self._lock:
            for name, (_, audited, _) in marks.items():
                if (seen := self._seen.setdefault(name, audited)) < audited:
                    details = store.published.details_audited(name, seen)
                    self._cache.note_changes((name, detail) for detail in details)
                    self._seen[name] = audited
        return marks

    def adopt(self, store: Store, details: Mapping[str, list[MonitoredDetail]]) -> None:
        """These bridges' published assessments, unless the log has an entry that they lack."""
        for bridge, audited, packed in store.published.assessments(details) if details else ():
            if audited >= self._seen[bridge]:
                for assessment in figures.unpack_assessments(packed, details[bridge]):
                    self._cache.adopt(assessment)


class _Known(NamedTuple):
    site: Site
    revision: int
    details: list[MonitoredDetail]
    totals: list[Total] | None = None
    stamp: int | None = None


class ClusterFleet(Fleet):
    def __init__(self, ledger: ClusterLedger) -> None:
        super().__init__(ledger)
        self._storage, self._follower = ledger.storage, AuditFollower(self._cache)
        self._known: dict[str, _Known] = {}
        self._asked_s = self._told_s = -float("inf")
        self._good_for_s = 0.0
        self._closed = threading.Event()
        threading.Thread(target=self._rank_ahead, name="ranking ahead", daemon=True).start()

    def ranking(self) -> list[Ranked]:
        self._asked_s, latest = time.monotonic(), self._ranking
        if self._asked_s - self._told_s > WATCHED_S / 3:
            self._told_s = self._asked_s
            self._helper.submit(self._note_watched)
        is_ahead = latest.age_s(self._ledger.site) < self._good_for_s
        return latest.rows if is_ahead else super().ranking()

    def close(self) -> None:
        self._closed.set()
        super().close()

    @property
    def _is_watched(self) -> bool:
        return time.monotonic() - self._asked_s < WATCHED_S

    def _note_watched(self) -> None:
        with self._storage.unfenced() as store:
            store.published.note_watched()

    def _rank_ahead(self) -> None:
        rest_s = 0.0
        while not self._closed.wait(rest_s):
            rest_s, began_s = 1.0, time.monotonic()
            if self._ledger.site.detail_count() < _AHEAD_FROM_DETAILS:
                self._good_for_s = 0.0
                continue
            try:
                self._rank_anew()
            except Exception as error:
                # The ranking soon counts as too old, and a request then reports the cause.
                if not isinstance(error, StoreError) and not self._closed.is_set():
                    log.exception("The fleet cannot be ranked")
                continue
            took_s = min(time.monotonic() - began_s, 10.0)
            rest_s += took_s * (_REST_PER_RANKING if self._is_watched else _IDLE_REST_PER_RANKING)
            self._good_for_s = rest_s + 4 * took_s + 2

    def _totals(self, site: Site) -> tuple[Totals, set[str]]:
        with self._ledger.reading() as store:
            marks, published = self._follower.follow(store), store.published.totals()
        if site.detail_count() <= READ_DIRECTLY_UP_TO:
            published, self._known = {}, {}
        totals, unread, renewed, reading_s = list[tuple[MonitoredDetail, Total]](), set(), {}, 0.0
        for bridge in site.bridges:
            known = self._known_of(site, bridge, marks[bridge].revision)
            revision, packed = published.get(bridge, (None, b""))
            theirs = figures.unpack_totals(packed, known.details) if packed else None
            own = theirs if revision == known.revision and theirs is not None else known.totals
            if own is None and reading_s < _READING_S:
                # A command has changed the bridge, or no worker has told of it.
                began_s = time.monotonic()
                own = [total for _, total in self._ledger.totals(bridge)]
                reading_s += time.monotonic() - began_s
            if own is None:
                unread.add(bridge)
            if marks[bridge].stamp != known.stamp:
                renewed[bridge] = known.details
            self._known[bridge] = known._replace(totals=own, stamp=marks[bridge].stamp)
            shown = own or theirs or [Total()] * len(known.details)
            totals += zip(known.details, shown, strict=True)
        if renewed:
            with self._ledger.reading() as store:
                self._follower.adopt(store, renewed)
        return totals, unread

    def _known_of(self, site: Site, bridge: str, revision: int) -> _Known:
        known = self._known.get(bridge)
        if known and known.revision == revision:
            if known.site is site:
                return known
            if (
                known.site.bridges[bridge] == site.bridges[bridge]
                and known.site.curves == site.curves
            ):
                return known._replace(site=site)
        return _Known(site, revision, self._ledger.details(bridge))

    def _renew(self, totals: Totals) -> None:
        if self._is_watched:
            super()._renew(totals)

    def _audited(self, store: Store, bridge: str) -> int:
        return store.published.marks(bridge)[bridge].audited

    def _read_audit_log(self, bridge: str | None = None) -> None:
        with self._ledger.reading() as store:
            self._follower.follow(store, bridge)
