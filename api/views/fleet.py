"""Every detail of the site, ranked by how urgently it needs attention."""

import math
import threading
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from enum import StrEnum
from typing import NamedTuple

from spanlife.api.views.base import Time, View
from spanlife.api.views.forecast_cache import Forecasts, Headline, Kept
from spanlife.api.views.gauges import stale_after_ns
from spanlife.api.views.open_alerts import OfDetail, OpenAlerts
from spanlife.ledger.detail import Monitored
from spanlife.ledger.ledger import Engine
from spanlife.ledger.life import outlook
from spanlife.ledger.site import Site
from spanlife.monitor.record.summary import Total
from spanlife.store.edge import devices

_LIFE_WEIGHT = {"high": 0.5, "medium": 1.0, "low": 2.0}
"""Twenty years at a detail of high consequence rank with ten at one of medium."""
_WAIT_S = 0.06
_SHARED_FROM_DETAILS = 200
_SHARED_S = 0.8
"""Requests share a large fleet's ranking for so long. Half way, the next is made for them."""


class Standing(StrEnum):
    """Most urgent first."""

    ACT = "act"
    PLAN = "plan"
    UNKNOWN = "unknown"
    OK = "ok"


_ORDER = {standing: position for position, standing in enumerate(Standing)}


class Damage(View):
    closed: float
    open: float
    """Cycles that have not closed yet, as halves."""
    gaps: float
    """An estimate for the time that was not measured."""
    prior: float | None
    """Before monitoring. Null when unknown."""
    total: float
    """The sum of the known parts."""

    @classmethod
    def of(cls, total: Total, prior: float | None, gaps: float) -> "Damage":
        whole = total.damage + gaps + (prior or 0.0)
        return cls(
            closed=total.closed_damage, open=total.open_damage, gaps=gaps, prior=prior, total=whole
        )


class Figures(View):
    samples: int
    """Distinct committed samples, screened and provisional ones included."""
    coverage: float
    """Usable time over the time from the first sample to the last."""
    damage: Damage
    max_range_mpa: float
    first_sample: Time | None
    last_sample: Time | None

    @classmethod
    def of(cls, total: Total, prior: float | None, gaps: float) -> "Figures":
        return cls(
            samples=total.samples,
            coverage=total.coverage,
            damage=Damage.of(total, prior, gaps),
            max_range_mpa=total.max_range_mpa,
            first_sample=total.first_ns,
            last_sample=total.last_ns,
        )


class Row(Figures):
    bridge: str
    bridge_name: str
    detail: str
    location: str
    consequence: str
    curve: str
    gauges: list[str]
    damage_limit: float
    standing: Standing
    reason: str
    stale: bool
    open_alerts: int
    forecast: Headline | None
    """Null while it is being worked out. Until then, `damage` leaves out what it estimates."""


class Ranked(NamedTuple):
    order: tuple[float, ...]
    detail: Monitored
    total: Total
    kept: Kept | None
    standing: Standing
    reason: str
    stale: bool
    open_alerts: int
    words: str
    """Its names, place and curve in lower case, to search in."""


class _Fixed(NamedTuple):
    """What only a correction changes."""

    detail: Monitored
    stale_after_ns: int
    prior: float
    limit: float
    weight: float
    words: str

    @classmethod
    def of(cls, site: Site, detail: Monitored) -> "_Fixed":
        bridge, settings = detail.bridge, detail.settings
        names = (bridge, site.bridge_name(bridge), detail.id, settings.location, detail.curve.name)
        return cls(
            detail,
            stale_after_ns(site, bridge, detail.id, detail.formula.gauges),
            settings.prior_damage or 0.0,
            settings.miner_limit,
            _LIFE_WEIGHT[settings.consequence],
            " ".join(names).casefold(),
        )


class Fleet:
    """Any thread may use it."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self.forecasts, self.alerts = Forecasts(engine), OpenAlerts()
        self._lock = threading.Lock()
        self._helper = ThreadPoolExecutor(1, "ranking")
        self._ranking: list[Ranked] = []
        self._ranked_s = -math.inf
        self._audit_id: int | None = None
        self._fixed: dict[int, _Fixed] = {}
        self._unmeasured: dict[int, tuple[Monitored, Total, tuple[float | None, float]]] = {}

    def figures(self, bridge: str, name: str) -> Figures:
        """As of the latest commit. The ledger is read only if something must be estimated."""
        engine = self._engine
        detail, total = engine.detail(bridge, name), engine.total(bridge, name)
        if total.usable_ns >= total.span_ns and not detail.settings.past_traffic:
            return Figures.of(total, detail.settings.prior_damage, 0.0)
        known = self._unmeasured.get(detail.key)
        if known is None or known[:2] != (detail, total):
            with engine.book(bridge, name) as book:
                known = detail, total, outlook.unmeasured_damage(book, engine.site)
            self._unmeasured[detail.key] = known
        return Figures.of(total, *known[2])

    def ranking(self, *, complete: Sequence[Monitored] = ()) -> list[Ranked]:
        """Forecasts may be missing or a little old, except those to `complete`."""
        self.forecasts.complete(complete)
        age_s = time.monotonic() - self._ranked_s
        if complete or len(self._ranking) < _SHARED_FROM_DETAILS or age_s > _SHARED_S:
            return self._rank_anew(renew=not complete)
        if age_s > _SHARED_S / 2 and not self._lock.locked():
            self._helper.submit(self._rank_anew, renew=True)
        return self._ranking

    def close(self) -> None:
        self._helper.shutdown(cancel_futures=True)
        self.forecasts.close()

    def row(self, ranked: Ranked) -> Row:
        detail, total, settings = ranked.detail, ranked.total, ranked.detail.settings
        head = ranked.kept.headline if ranked.kept else None
        prior = head.prior if head and settings.past_traffic else settings.prior_damage
        gaps = head.gaps if head and total.usable_ns < total.span_ns else 0.0
        return Row(
            **dict(Figures.of(total, prior, gaps)),
            bridge=detail.bridge,
            bridge_name=self._engine.site.bridge_name(detail.bridge),
            detail=detail.id,
            location=settings.location,
            consequence=settings.consequence,
            curve=detail.curve.name,
            gauges=list(detail.formula.gauges),
            damage_limit=settings.miner_limit,
            standing=ranked.standing,
            reason=ranked.reason,
            stale=ranked.stale,
            open_alerts=ranked.open_alerts,
            forecast=head,
        )

    def _rank_anew(self, *, renew: bool) -> list[Ranked]:
        engine = self._engine
        with self._lock:
            just_ranked = time.monotonic() - self._ranked_s < _SHARED_S / 2
            if renew and just_ranked and len(self._ranking) >= _SHARED_FROM_DETAILS:
                return self._ranking
            self._read_audit_log()
            totals = [pair for bridge in engine.site.bridges for pair in engine.totals(bridge)]
            if renew:
                self.forecasts.renew(totals, _WAIT_S)
            self._ranking, self._ranked_s = self._rank(totals), time.monotonic()
            return self._ranking

    def _read_audit_log(self) -> None:
        """Whatever changes a forecast, new samples apart, leaves an entry there."""
        with self._engine.reading() as db:
            (newest,) = db.execute("SELECT coalesce(max(id), 0) FROM audit").fetchone()
            seen = newest if self._audit_id is None else self._audit_id
            query = "SELECT DISTINCT bridge, detail FROM audit NOT INDEXED WHERE id > ?"
            self.forecasts.note_changes(db.execute(query, (seen,)).fetchall())
        self._audit_id = newest

    def _rank(self, totals: Sequence[tuple[Monitored, Total]]) -> list[Ranked]:
        now_ns = self._engine.clock()
        with self._engine.reading() as db:
            alerted, delays_ns = self.alerts.read(db).of_detail, devices.delays_ns(db)
        ranked = []
        for detail, total in totals:
            fixed = self._fixed.get(detail.key)
            if fixed is None or fixed.detail is not detail:
                fixed = self._fixed[detail.key] = _Fixed.of(self._engine.site, detail)
            age_ns = now_ns - (total.last_ns or 0) - delays_ns.get(detail.bridge, 0)
            stale, used = age_ns > fixed.stale_after_ns, total.damage + fixed.prior
            kept, own = self.forecasts.get(detail), alerted.get((detail.bridge, detail.id))
            standing, reason = _judge(used >= fixed.limit, total, kept, own, stale)
            tier, years = kept.rank if kept else (2, math.inf)
            order = (_ORDER[standing], tier > 0, years * fixed.weight, fixed.weight, -used)
            number = own.number if own else 0
            ranked.append(
                Ranked(order, detail, total, kept, standing, reason, stale, number, fixed.words)
            )
        ranked.sort(key=lambda entry: entry.order)
        return ranked


def _judge(
    used_up: bool, total: Total, kept: Kept | None, own: OfDetail | None, stale: bool
) -> tuple[Standing, str]:
    """The first test that fails gives the standing and its reason."""
    head = kept.headline if kept else None
    if head and head.status == "cracked":
        return Standing.ACT, "A crack was found"
    if used_up or (head and head.status == "used-up"):
        return Standing.ACT, "The design life is used up"
    if own and own.structural and own.critical:
        return Standing.ACT, own.reason
    if kept and head and kept.rank[1] < outlook.SHORT_LIFE_YEARS:
        return Standing.PLAN, f"Design life left: {head.design_life.text}"
    if own:
        return Standing.PLAN if own.structural else Standing.UNKNOWN, own.reason
    if total.last_ns is None:
        return Standing.UNKNOWN, "No data yet"
    if stale:
        return Standing.UNKNOWN, "No recent data"
    if head is None:
        return Standing.UNKNOWN, "The forecast failed: see the log" if kept else "Forecast pending"
    if head.status == "too-little-data":
        return Standing.UNKNOWN, "Too little data for a forecast"
    if head.upper_bound:
        return Standing.UNKNOWN, "Damage before monitoring is unknown"
    return Standing.OK, f"Design life left: {head.design_life.text}"
