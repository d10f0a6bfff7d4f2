"""How long a monitored detail has left: its headline, its full outlook, and what-ifs.

None of it changes a figure in the ledger. Called inside a writing transaction, it also keeps the
hourly history that it worked out, which is what makes the next call quick.
"""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from spanlife.alerts.kinds import AlertKind
from spanlife.core.times import DAY_NS, HOUR_NS, rfc3339
from spanlife.damage.caveats import Caveat, caveats
from spanlife.damage.evidence import Basis, Evidence, Traffic
from spanlife.damage.forecast import HORIZON_YEARS, Forecast, describe_years, forecast
from spanlife.damage.inspection import Inspection
from spanlife.damage.rate import YEAR_NS, YEAR_S
from spanlife.damage.settings import CurveSettings
from spanlife.damage.sn import Curve
from spanlife.damage.whatif import NO_CHANGE, Change
from spanlife.ledger.life import inputs
from spanlife.ledger.life import notes as outlook_notes
from spanlife.ledger.record import Book
from spanlife.ledger.site import Detail, Site
from spanlife.operations import inspections
from spanlife.store import alerts

SHORT_LIFE_YEARS = 30.0
_CHART_POINTS = 61
_TIME_TO_NOTICE_NS = 14 * DAY_NS


@dataclass(frozen=True)
class Headline:
    bridge: str
    detail: str
    now_ns: int
    forecast: Forecast

    @property
    def life_text(self) -> str:
        return describe_years(self.forecast.design_years, self.forecast.upper_bound)

    @property
    def inspection_ns(self) -> int | None:
        """When the next inspection is due. None if that is not known, or over 200 years away."""
        return self.time_after(self.forecast.inspection_years)

    @property
    def rank(self) -> tuple[int, float]:
        """Sorts the most urgent first. A life that is not known never sorts as a healthy one."""
        result = self.forecast
        years = math.inf if result.design_years is None else result.design_years
        if result.status in ("cracked", "used-up"):
            return 0, 0.0 if result.design_years is None else years
        if years < SHORT_LIFE_YEARS:
            return 1, years
        return 3 if result.status == "estimated" and not result.held else 2, years

    def time_after(self, years: float | None) -> int | None:
        if years is None or years > HORIZON_YEARS:
            return None
        return self.now_ns + round(years * YEAR_NS)

    def life_json(self, years: float | None) -> dict[str, Any]:
        """JSON has no infinity: `years` is null for an endless life too, and `text` says which."""
        return {
            "years": None if years == math.inf else years,
            "text": describe_years(years, self.forecast.upper_bound),
        }

    def to_json(self) -> dict[str, Any]:
        result, rate = self.forecast, self.forecast.rate
        return {
            "bridge": self.bridge,
            "detail": self.detail,
            "at": rfc3339(self.now_ns),
            "status": result.status,
            "upper_bound": result.upper_bound,
            "held": result.held,
            "prior": result.prior,
            "gaps": result.gaps,
            "yearly_damage": rate and {"value": rate.per_year, "low": rate.low, "high": rate.high},
            "design_life": self.life_json(result.design_years),
            "low_life": self.life_json(result.low_years),
            "median_life": self.life_json(result.median_years),
            "high_life": self.life_json(result.high_years),
            "beta": result.beta,
            "target_beta_at": rfc3339(self.time_after(result.target_years)),
            "next_inspection": rfc3339(self.inspection_ns),
        }


def unmeasured_damage(book: Book, site: Site) -> tuple[float | None, float]:
    """The damage before monitoring (None if unknown) and in gaps, at less cost than a headline."""
    case = _Case.read(book, site)
    priors = [Traffic(seen, case.basis).prior() for seen in (case.seen, case.before_fall) if seen]
    return max((prior for prior in priors if prior is not None), default=None), case.seen.gaps


def headline(book: Book, site: Site, now_ns: int) -> Headline:
    return _Case.read(book, site).headline(now_ns)


def outlook(book: Book, site: Site, now_ns: int) -> dict[str, Any]:
    """The headline's JSON, with curves for a chart, and all that it rests on."""
    case = _Case.read(book, site, passages=True)
    head, seen, settings = case.headline(now_ns), case.seen, book.detail.settings
    result, limit_mpa = head.forecast, case.basis.design.limit_mpa
    warnings = [
        *caveats(result, seen, case.basis),
        *outlook_notes.warnings(book, site, seen, case.looks),
    ]
    return head.to_json() | {
        "target_beta": settings.target_beta,
        "scatter_source": None if result.status == "cracked" else case.basis.plain.scatter_source,
        "measured": seen.damage,
        "record": {
            "months": 12 * seen.usable_s / YEAR_S,
            "passages": seen.passages,
            "coverage": min(seen.usable_s / seen.span_s, 1.0) if seen.span_s else 0.0,
        },
        "fatigue_limit_mpa": limit_mpa,
        "fatigue_limit_passed": limit_mpa and book.total().max_range_mpa > limit_mpa,
        "life_at_10_percent_less_stress": head.life_json(result.design_years_at(0.9)),
        "life_at_10_percent_more_stress": head.life_json(result.design_years_at(1.1)),
        "chart": _chart(head),
        "inspections": [recorded.to_json() for recorded in inspections.of_detail(book)],
        "assumptions": outlook_notes.assumptions(settings, case.basis, result),
        "warnings": [asdict(warning) for warning in warnings],
    }


def what_if(
    book: Book,
    site: Site,
    now_ns: int,
    change: Change = NO_CHANGE,
    curve_keys: Mapping[str, Any] | None = None,
) -> tuple[Headline, Headline, list[Caveat]]:
    """The headline as it stands, with the change, and the warnings that then hold.

    `curve_keys` replace those of the detail's table from now on, such as `curve` or `gamma_mf`.
    """
    case, settings = _Case.read(book, site), book.detail.settings
    notes: list[Caveat] = []
    if curve_keys:
        kept = settings.model_dump(include=set(CurveSettings.model_fields))
        better = outlook_notes.checked_curve_keys(kept | dict(curve_keys))
        change = replace(change, basis=_basis(better, settings, site.custom_curves))
        notes = [Caveat("curve", text) for text in better.curve_warnings(site.custom_curves)]
    today, changed = case.headline(now_ns), case.headline(now_ns, change)
    if change.basis and changed.forecast.status == "cracked":
        notes.append(Caveat("crack", "A better curve does nothing for a crack that is left in."))
    return today, changed, [*caveats(changed.forecast, case.seen, case.basis, change), *notes]


@dataclass(frozen=True)
class _Case:
    book: Book
    basis: Basis
    seen: Evidence
    before_fall: Evidence | None

    @classmethod
    def read(cls, book: Book, site: Site, *, passages: bool = False) -> "_Case":
        settings, fall_ns = book.detail.settings, _fall_in_response_ns(book)
        basis = _basis(settings, settings, site.custom_curves, book.detail.curve)
        seen, before = inputs.evidence(book, passages=passages), None
        # An alert from before a repair says nothing of the new detail.
        if fall_ns is not None and fall_ns + _TIME_TO_NOTICE_NS > seen.first_ns:
            # In a young record, keep at least the first whole day to hold on to.
            day = max(fall_ns // DAY_NS, seen.first_ns // DAY_NS + 2)
            before = inputs.evidence(book, before_day=day)
        return cls(book, basis, seen, before)

    @property
    def looks(self) -> list[Inspection]:
        return [
            Inspection(done.at_ns, done.method, done.crack_depth_mm, self._damage_since(done))
            for done in inspections.of_detail(self.book)
        ]

    def headline(self, now_ns: int, change: Change = NO_CHANGE) -> Headline:
        now_ns, detail = max(now_ns, self.seen.last_ns), self.book.detail
        result = forecast(self.seen, self.basis, now_ns, self.looks, self.before_fall, change)
        return Headline(detail.bridge, detail.id, now_ns, result)

    def _damage_since(self, done: inspections.Recorded) -> float:
        hours = self.seen.hours
        if len(hours.hour) and done.at_ns < hours.hour[0] * HOUR_NS:
            return self.seen.damage - self.book.total_before(done.at_ns).damage
        return float(hours.damage[np.searchsorted(hours.hour, done.at_ns // HOUR_NS) :].sum())


def _fall_in_response_ns(book: Book) -> int | None:
    """A time before any change in response or load sharing whose alert is still open."""
    noticed_ns = [
        min(alert.raised_ns, alert.finding.time_ns)
        for kind in (AlertKind.RESPONSE, AlertKind.SHARING)
        for alert in alerts.find(book.db, book.detail.bridge, book.detail.id, kind)
    ]
    return min(noticed_ns) - _TIME_TO_NOTICE_NS if noticed_ns else None


def _basis(
    curves: CurveSettings, life: Detail, custom: Mapping[str, Curve], design: Curve | None = None
) -> Basis:
    design, plain = design or curves.design_curve(custom), curves.plain_curve(custom)
    return Basis(design, plain, life, curves.miner_limit, curves.net_section_factor)


def _chart(head: Headline) -> dict[str, list[Any]] | None:
    """From now until a little after the design life ends or β reaches its target."""
    result = head.forecast
    if result.rate is None:
        return None
    ends = [y for y in (result.design_years, result.target_years) if y is not None]
    horizon = min(max(1.25 * max(ends), 1.0 if result.status == "cracked" else 10.0), HORIZON_YEARS)
    years = np.linspace(0, horizon, _CHART_POINTS).tolist()
    low, used, high = result.used_at(years).tolist()
    return {
        "years": years,
        "at": [rfc3339(head.time_after(ahead)) for ahead in years],
        "beta": result.beta_at(years).tolist(),
        "life_used": used,
        "life_used_low": low,
        "life_used_high": high,
    }
