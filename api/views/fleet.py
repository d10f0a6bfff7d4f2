"""Every detail of the site, ranked by how urgently it needs attention."""

import math
import threading
import time
from collections import Counter
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, Self

from spanlife.alerts.model import Alert
from spanlife.api.views.doubts import DoubtView
from spanlife.api.views.forecast_cache import AssessmentCache
from spanlife.api.views.gauge_faults import GaugeFaults
from spanlife.api.views.outlook import DamageView, Headline
from spanlife.api.views.search import searched_text
from spanlife.core.view import Time, TwoNumbers, View
from spanlife.ledger.detail import MonitoredDetail
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.life.assessment import (
    Assessment,
    Damage,
    cannot_be_assessed,
    is_stale,
    needs_estimate,
    total_damage,
)
from spanlife.ledger.life.standing import (
    Conditions,
    Standing,
    failure_of,
    open_alerts_by_detail,
    shortfall,
)
from spanlife.ledger.site import Site
from spanlife.monitor.record.summary import Total
from spanlife.store.errors import StoreDamaged
from spanlife.store.failures import STILL_COUNTING
from spanlife.store.stores import Store

_WAIT_S = 0.06
_SHARED_FROM_DETAILS = 200
_SHARED_S = 0.8
"""Requests share a large fleet's ranking for so long. Half way, the next is made for them."""
_REST_FOR_A_DETAIL_S, _LONGEST_REST_S = 1.0, 60.0
"""Judging a detail's gauges means counting its backlog, so a larger bridge is judged less often."""

Totals = Sequence[tuple[MonitoredDetail, Total]]


class Figures(View):
    inferred: bool
    """It has no gauge: its stress comes from weighed traffic and its influence line."""
    samples: int
    """Distinct committed samples, screened and provisional ones included."""
    coverage: float
    """Usable time over the time from the first sample to the last."""
    damage: DamageView
    max_range_mpa: float
    first_sample: Time | None
    last_sample: Time | None
    failure: str | None
    """What Spanlife has failed or has yet to do for this detail, so its figures may be too low."""
    doubts: list[DoubtView]
    """Reasons, found in the readings, not to trust the figures. They may be a few minutes old."""

    @classmethod
    def of(cls, measured: Total, damage: Damage, failure: str | None, **more: Any) -> Self:
        return cls(
            samples=measured.samples,
            coverage=measured.coverage,
            damage=DamageView.of(damage),
            max_range_mpa=measured.max_range_mpa,
            first_sample=measured.first_ns,
            last_sample=measured.last_ns,
            failure=failure,
            **more,
        )


class Row(Figures):
    bridge: str
    bridge_name: str
    detail: str
    asset_id: str
    location: str
    on_drawing: TwoNumbers | None
    """Across and down its bridge's drawing, each from 0 to 1."""
    has_photo: bool
    consequence: str
    curve: str
    gauges: list[str]
    damage_limit: float
    standing: Standing
    reason: str
    next_step: str
    stale: bool
    open_alerts: int
    forecast: Headline | None
    """Null while it is being worked out. Until then, `damage` leaves out what it estimates."""

    @classmethod
    def showing(cls, site: Site, assessment: Assessment) -> Self:
        detail, (alerts, stale, failure) = assessment.detail, assessment.conditions
        standing, reason = assessment.standing()
        return cls.of(
            assessment.measured,
            assessment.damage,
            failure,
            doubts=DoubtView.all_of(assessment),
            inferred=detail.is_inferred,
            bridge=detail.bridge,
            bridge_name=site.bridge_name(detail.bridge),
            detail=detail.id,
            asset_id=detail.settings.asset_id,
            location=detail.settings.location,
            on_drawing=list(detail.settings.on_drawing or ()) or None,
            has_photo=detail.settings.photo is not None,
            consequence=detail.settings.consequence,
            curve=detail.curve.name,
            gauges=list(detail.gauges),
            damage_limit=detail.settings.miner_limit,
            standing=standing,
            reason=reason,
            next_step=assessment.next_step(site.owner.zone),
            stale=stale,
            open_alerts=alerts.number if alerts else 0,
            forecast=Headline.of(assessment) if assessment.forecast else None,
        )


class Ranked(NamedTuple):
    urgency: tuple[float, ...]
    assessment: Assessment
    standing: Standing
    reason: str
    words: str
    """Its names, place and curve, to search in."""


class Counts(View):
    """Of the bridges asked for, whatever the other filters."""

    bridges: int
    details: int
    act: int
    plan: int
    unknown: int
    ok: int
    stale: int
    measured: int
    """Details with any sample."""
    pending: int
    """Details whose forecast is still being worked out. They rank by their alerts and damage."""

    @classmethod
    def of(cls, rows: Sequence[Ranked]) -> Self:
        standings = Counter(one.standing for one in rows)
        assessed = [one.assessment for one in rows]
        return cls(
            bridges=len({one.detail.bridge for one in assessed}),
            details=len(rows),
            stale=sum(one.conditions.stale for one in assessed),
            measured=sum(one.measured.samples > 0 for one in assessed),
            pending=sum(not (one.forecast or one.conditions.failure) for one in assessed),
            **{standing.value: standings[standing] for standing in Standing},
        )


class _Fixed(NamedTuple):
    """What only a correction or a reload changes."""

    site: Site
    detail: MonitoredDetail
    stale_after_ns: int
    words: str


class _Ranking(NamedTuple):
    site: Site
    rows: list[Ranked]
    made_s: float
    counts: Counts

    def age_s(self, site: Site) -> float:
        """Infinite for a ranking that requests may not share: a small or an outdated one."""
        is_shared = site is self.site and len(self.rows) >= _SHARED_FROM_DETAILS
        return time.monotonic() - self.made_s if is_shared else math.inf


class Fleet:
    """Any thread may use it.

    Assessing thousands of details takes too long for a page that asks every second. So a row is
    the detail's latest assessment, carried forward with today's measured damage and alerts.
    """

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._cache, self._gauge_faults = AssessmentCache(ledger), GaugeFaults(ledger)
        self._lock, self._alerts_lock = threading.Lock(), threading.Lock()
        self._helper = ThreadPoolExecutor(1, "ranking")
        self._ranking = _Ranking(ledger.site, [], -math.inf, Counts.of([]))
        self._audit_id: int | None = None
        self._fixed: dict[int, _Fixed] = {}
        self._decoded_alerts: dict[str, Alert] = {}
        self._estimated: dict[int, tuple[object, Total, Damage]] = {}

    def figures(self, bridge: str, name: str) -> Figures:
        """As of the latest commit. The record is read only if something must be estimated."""
        ledger = self._ledger
        detail, measured = ledger.detail(bridge, name), ledger.total(bridge, name)
        damage = Damage.of(measured, 0.0, detail.settings.prior_damage)
        with ledger.reading() as store:
            failure = shortfall(name, store.bridge(bridge))
            if needs_estimate(detail, measured):
                # An alert can change the estimate too, and each change of one is audited.
                version = (measured, self._audited(store, bridge), ledger.is_outdated)
                try:
                    if (known := self._estimated.get(detail.key)) is None or known[0] != version:
                        record = ledger.reader(store, bridge)(name)
                        known = version, record.total(), total_damage(record, ledger.site)
                        self._estimated[detail.key] = known
                    _, measured, damage = known
                except StoreDamaged as error:
                    if failure in (None, STILL_COUNTING):
                        failure = cannot_be_assessed(error)
        self._read_audit_log(bridge)
        (assessment,) = self._cache.recent([(detail, measured)])
        return Figures.of(
            measured,
            damage,
            failure,
            doubts=DoubtView.all_of(assessment),
            inferred=detail.is_inferred,
        )

    def gauge_faults(self, bridge: str) -> dict[str, str]:
        """By detail: what screening has found, or else the doubts that blame a gauge."""
        self._read_audit_log(bridge)
        totals = self._ledger.totals(bridge)
        rest_s = min(_REST_FOR_A_DETAIL_S * len(totals), _LONGEST_REST_S)
        doubts = {
            one.detail.id: " ".join(seen)
            for one in self._cache.recent(totals, rest_s)
            if (seen := [doubt.seen for doubt in one.findings.standing if doubt.kind.blames_gauge])
        }
        return doubts | self._gauge_faults.of(bridge, rest_s)

    def open_alerts(self, store: Store) -> list[Alert]:
        """The newest first."""
        with self._alerts_lock:
            return store.alerts.all_open(self._decoded_alerts)

    def ranking(self) -> list[Ranked]:
        """The most urgent first. A forecast may be missing or a little old."""
        latest = self._ranking
        if (age_s := latest.age_s(self._ledger.site)) > _SHARED_S:
            return self._rank_anew()
        if age_s > _SHARED_S / 2 and not self._lock.locked():
            self._helper.submit(self._rank_anew)
        return latest.rows

    def counts(self, rows: list[Ranked]) -> Counts:
        latest = self._ranking
        return latest.counts if rows is latest.rows else Counts.of(rows)

    def assessed_now(self, details: Iterable[MonitoredDetail]) -> list[Ranked]:
        """The most urgent first, each assessed afresh."""
        return self._ranked(self._cache.assess_now(details))

    def close(self) -> None:
        self._helper.shutdown(cancel_futures=True)
        self._cache.close()

    def _rank_anew(self) -> list[Ranked]:
        ledger = self._ledger
        with self._lock, ledger.pinned() as site:
            if self._ranking.age_s(site) < _SHARED_S / 2:
                return self._ranking.rows
            totals, unread = self._totals(site)
            self._renew(totals)
            rows = self._ranked(self._carried_forward(totals, unread))
            self._ranking = _Ranking(site, rows, time.monotonic(), Counts.of(rows))
            return rows

    def _totals(self, site: Site) -> tuple[Totals, set[str]]:
        """Every detail's total, and the bridges whose totals are not yet known."""
        self._read_audit_log()
        return [pair for bridge in site.bridges for pair in self._ledger.totals(bridge)], set()

    def _renew(self, totals: Totals) -> None:
        self._cache.renew(totals, _WAIT_S)

    def _audited(self, store: Store, bridge: str) -> int:
        """A number that changes with each of the bridge's entries in the audit log."""
        return store.audit.newest_id()

    def _read_audit_log(self, bridge: str | None = None) -> None:
        """Tell the cache of new entries: all but new samples that changes an assessment leaves one.

        With `bridge`, a cluster reads only that bridge's.
        """
        with self._ledger.reading() as store:
            newest = store.audit.newest_id()
            seen = newest if self._audit_id is None else self._audit_id
            self._cache.note_changes(store.audit.places_after(seen))
        self._audit_id = newest

    def _carried_forward(self, totals: Totals, unread: set[str]) -> list[Assessment]:
        now_ns = self._ledger.clock()
        with self._ledger.reading() as store:
            alerts = open_alerts_by_detail(self.open_alerts(store))
            delays_ns, failures = store.devices.delays_ns(), store.failures.all()
            behind = store.failures.bridges_behind() | unread
            to_infer = store.weighing_queue.details_behind()
        carried = []
        for detail, measured in totals:
            kept = self._cache.get(detail) or Assessment.pending(detail, now_ns)
            allowed_ns = self._fixed_of(detail).stale_after_ns + delays_ns.get(detail.bridge, 0)
            failure = None if kept.forecast else kept.conditions.failure
            if failure in (None, STILL_COUNTING):
                is_behind = detail.bridge in behind or (detail.bridge, detail.id) in to_infer
                failure = STILL_COUNTING if is_behind else None
            if failures:
                own = (one for one in failures if one.bridge == detail.bridge)
                failure = failure_of(detail.id, own) or failure
            stale = is_stale(measured, now_ns, allowed_ns)
            conditions = Conditions(alerts.get((detail.bridge, detail.id)), stale, failure)
            carried.append(kept.carried_forward(detail, measured, conditions))
        return carried

    def _ranked(self, assessments: Iterable[Assessment]) -> list[Ranked]:
        ranked = []
        for one in assessments:
            standing, reason = one.standing()
            words = self._fixed_of(one.detail).words
            ranked.append(Ranked(one.urgency(standing), one, standing, reason, words))
        return sorted(ranked, key=lambda entry: entry.urgency)

    def _fixed_of(self, detail: MonitoredDetail) -> _Fixed:
        fixed, site = self._fixed.get(detail.key), self._ledger.site
        if not fixed or fixed.site is not site or fixed.detail.corrections != detail.corrections:
            bridge = detail.bridge
            names = (bridge, site.bridge_name(bridge), site.bridge(bridge).asset_id, detail.id)
            stale_after_ns = site.stale_after_ns(bridge, detail.id, detail.gauges)
            words = searched_text(
                (*names, detail.settings.location, detail.settings.asset_id, detail.curve.name)
            )
            fixed = self._fixed[detail.key] = _Fixed(site, detail, stale_after_ns, words)
        return fixed
