"""Every detail's latest assessment, kept between requests and renewed only while somebody looks."""

import logging
import math
import threading
import time
from collections.abc import Iterable, Sequence
from itertools import groupby

from spanlife.core.times import DAY_NS, HOUR_NS, MINUTE_NS, SECOND_NS
from spanlife.ledger.detail import MonitoredDetail
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.life.assessment import Assessment, Damage
from spanlife.ledger.site import Site
from spanlife.monitor.record.summary import Total
from spanlife.operations.fleet import assess_details
from spanlife.store.errors import StoreUnavailable

log = logging.getLogger(__name__)

_MOVED = 0.01
"""While data flows, a detail is assessed again once its damage or time moves by this share."""
_DOUBT_NS = 5 * MINUTE_NS
"""It is also assessed once its record is so much longer, since a doubt takes ten minutes."""
_CHANGED_WAIT_S = 1.0
_WATCHED_S = 30.0
_WORTH_WAITING_FOR = 20
_UNHURRIED_S = 0.05
"""So much work is done without a rest, which is all that a small site needs."""
_REST_WHEN_MISSING, _REST_WHEN_OLD = 1.0, 19.0
"""Seconds of rest for each second of work."""
_PAUSED_S = 3.0
_RETRY_NS = 15 * SECOND_NS


class AssessmentCache:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._kept: dict[int, Assessment] = {}
        self._assessed_by: dict[int, Site] = {}
        self._changed: set[tuple[str | None, str | None]] = set()
        self._last_moved: dict[int, tuple[tuple[int, float], float]] = {}
        self._renewed_s: dict[int, float] = {}
        self._queue: list[tuple[MonitoredDetail, float]] = []
        self._lock = threading.Lock()
        self._worker: threading.Thread | None = None
        self._closed = threading.Event()
        self._asked_s = 0.0
        self._at_work_on: str | None = None
        self.rivals = 1
        """How many caches share this process's time."""

    def get(self, detail: MonitoredDetail) -> Assessment | None:
        return self._kept.get(detail.key)

    def adopt(self, assessment: Assessment) -> None:
        """Take another process's assessment. It must allow for every change noted here."""
        detail = assessment.detail
        kept = self._kept.get(detail.key)
        if kept is None or kept.at_ns < assessment.at_ns:
            self._changed.discard((detail.bridge, detail.id))
            self._assessed_by[detail.key], self._kept[detail.key] = self._ledger.site, assessment

    def up_to_date(self, details: Sequence[MonitoredDetail]) -> list[Assessment] | None:
        """The kept assessments of one bridge's details. None while a change has outdated any."""
        kept = [(detail, one) for detail in details if (one := self._kept.get(detail.key))]
        if any(self._is_changed(*pair) for pair in kept):
            return None
        return None if kept and kept[0][0].bridge == self._at_work_on else [one for _, one in kept]

    def note_changes(self, places: Iterable[tuple[str | None, str | None]]) -> None:
        """After a correction, an inspection or an alert, these go to the head of the queue."""
        for bridge, detail in places:
            # An import or a conflict may change the doubts of any of the bridge's details.
            listed = self._ledger.site.bridges.get(bridge or "")
            names = [detail] if detail or not listed else listed.details
            self._changed.update((bridge, name) for name in names)

    def recent(
        self, totals: Sequence[tuple[MonitoredDetail, Total]], rest_s: float = 0.0
    ) -> list[Assessment]:
        """One bridge's assessments, for a route that is asked often. Each rests for `rest_s`."""
        now_s, due = time.monotonic(), []
        for detail, total in totals:
            if (kept := self._kept.get(detail.key)) and not self._is_changed(detail, kept):
                rested_s = now_s - self._renewed_s.get(detail.key, -math.inf)
                if rested_s <= max(rest_s, _PAUSED_S) or kept.measured.samples == total.samples:
                    continue
            self._renewed_s[detail.key] = now_s
            due.append(detail)
        fresh = {one.detail.id: one for one in self.assess_now(due)}
        return [fresh.get(detail.id) or self._kept[detail.key] for detail, _ in totals]

    def renew(
        self, details: Iterable[tuple[MonitoredDetail, Total]], wait_s: float, *, old: bool = True
    ) -> None:
        """Set a thread to work on those that need it, and wait a moment if they are few.

        Without `old`, only on those that are missing or changed.
        """
        now_ns, now_s, due = self._ledger.clock(), time.monotonic(), []
        site = self._ledger.site
        for detail, total in details:
            kept = self._kept.get(detail.key)
            if kept is None:
                known = Damage.of(total, 0.0, detail.settings.prior_damage)
                due.append(((True, known.total), detail))
            elif self._is_changed(detail, kept):
                due.append(((True, math.inf), detail))
            elif old and (
                self._assessed_by[detail.key] is not site
                or self._has_paused(kept, total, now_s)
                or _is_old(kept, total, now_ns)
            ):
                due.append(((False, -kept.at_ns), detail))
        due.sort(key=lambda entry: entry[0])
        with self._lock:
            self._asked_s = now_s
            self._queue = [
                (detail, _REST_WHEN_MISSING if missing else _REST_WHEN_OLD)
                for (missing, _), detail in due
            ]
            if not due or self._worker or self._closed.is_set():
                return
            worker = self._worker = threading.Thread(target=self._work, daemon=True)
            worker.start()
        if wait_s and len(due) <= _WORTH_WAITING_FOR:
            # After an import or a correction, an old verdict must not be shown as today's.
            worker.join(_CHANGED_WAIT_S if due[-1][0][0] else wait_s)

    def assess_now(self, details: Iterable[MonitoredDetail]) -> list[Assessment]:
        """Assess the details afresh, with every committed frame, and keep the results."""
        fresh = []
        by_bridge = groupby(sorted(details, key=lambda d: d.bridge), key=lambda d: d.bridge)
        for bridge, own in by_bridge:
            names = [detail.id for detail in own]
            changed = [place for name in names if (place := (bridge, name)) in self._changed]
            self._changed.difference_update(changed)
            try:
                assessments = assess_details(self._ledger, bridge, names)
            except BaseException:
                self._changed.update(changed)  # Or an old verdict would pass for today's.
                raise
            for assessment in assessments:
                self._assessed_by[assessment.detail.key] = self._ledger.site
                self._kept[assessment.detail.key] = assessment
                fresh.append(assessment)
        return fresh

    def close(self) -> None:
        self._closed.set()
        if worker := self._worker:
            worker.join(3)

    def _is_changed(self, detail: MonitoredDetail, kept: Assessment) -> bool:
        was = kept.detail
        is_corrected = was is not detail and (
            was.corrections != detail.corrections
            or (was.settings is not detail.settings and was.settings != detail.settings)
        )
        return is_corrected or (detail.bridge, detail.id) in self._changed

    def _has_paused(self, kept: Assessment, total: Total, now_s: float) -> bool:
        """Whether the record moved and stopped. Every screen must then show the same figures."""
        then, now = kept.measured, (total.samples, total.damage)
        # A correction of readings may move the damage alone.
        if total.samples == then.samples and math.isclose(total.damage, then.damage, rel_tol=1e-6):
            return False
        seen, since_s = self._last_moved.get(kept.detail.key, (None, now_s))
        if seen != now:
            self._last_moved[kept.detail.key] = now, now_s
        return seen == now and now_s - since_s >= _PAUSED_S

    def _take_next(self) -> tuple[list[MonitoredDetail], float]:
        """Missing ones go a bridge at a time, so that its backlog is read once."""
        first, rest = self._queue.pop()
        details, others = [first], []
        for entry in self._queue:
            if entry[0].bridge == first.bridge and entry[1] == rest == _REST_WHEN_MISSING:
                details.append(entry[0])
            else:
                others.append(entry)
        self._queue = others
        return details, rest

    def _work(self) -> None:
        while True:
            with self._lock:
                unwatched = time.monotonic() - self._asked_s > _WATCHED_S
                if not self._queue or unwatched or self._closed.is_set():
                    self._worker = None
                    return
                details, rest = self._take_next()
            self._at_work_on = details[0].bridge
            began_s = time.thread_time()
            try:
                with self._ledger.pinned() as site:
                    self.assess_now(detail for detail in details if _is_listed(site, detail))
            except StoreUnavailable:
                self._closed.wait(1.0)  # The outage is reported elsewhere.
            except Exception:
                # They stay as they were, and the next request asks for them again.
                log.exception("Bridge %s cannot be read", details[0].bridge)
            self._at_work_on = None
            if began_s > _UNHURRIED_S:
                self._closed.wait(self.rivals * min(rest * (time.thread_time() - began_s), 1.0))


def _is_listed(site: Site, detail: MonitoredDetail) -> bool:
    return detail.bridge in site.bridges and detail.id in site.bridges[detail.bridge].details


def _is_old(kept: Assessment, now: Total, now_ns: int) -> bool:
    if kept.forecast is None:
        return abs(now_ns - kept.at_ns) > _RETRY_NS
    then = kept.measured
    return (
        abs(now_ns - kept.at_ns) > HOUR_NS
        or abs(now.damage - then.damage) > _MOVED * then.damage
        or abs(now.usable_ns - then.usable_ns) > _MOVED * then.usable_ns
        or abs(now.span_ns - then.span_ns) > _MOVED * then.span_ns
        or now.span_ns - then.span_ns > _DOUBT_NS
        or (now.usable_ns >= DAY_NS) != (then.usable_ns >= DAY_NS)
    )
