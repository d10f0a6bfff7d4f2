"""The plan as people read it: visits and costs, year by year, in the owner's time zone."""

import math
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime, tzinfo
from functools import partial

from spanlife.core.times import DAY_NS, as_datetime, since_epoch_ns
from spanlife.core.view import Time, View
from spanlife.ledger.checks import estimate
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.life.assessment import Assessment, assess
from spanlife.ledger.life.standing import Standing
from spanlife.ledger.site import Site
from spanlife.operations.fleet import from_each_record
from spanlife.operations.plan import MOST_YEARS
from spanlife.operations.plan.series import Next, Series
from spanlife.operations.plan.visits import Stop, Visit, visits


class PlannedDetail(View):
    bridge: str
    bridge_name: str
    detail: str
    why: str


class PlannedInspection(PlannedDetail):
    asset_id: str
    location: str
    inferred: bool
    number: int
    """1 for the detail's next inspection, 2 for the one after it."""
    due: date
    """The day of its visit, which is today if it is overdue."""
    latest: date
    """When it would be due by itself, or the day that was missed."""
    overdue: bool
    method: str
    cost: float | None
    """Null if the site file gives none. The visit's own cost is not in it."""


class PlannedVisit(View):
    bridge: str
    bridge_name: str
    date: date
    details: list[str]
    visit_cost: float
    cost: float
    """With its inspections."""


class PlanYear(View):
    year: int
    cost: float
    """Of its inspections and its visits."""
    uncosted: int
    at_least: bool = False
    """An inspection has no cost, or a detail whose needs are not known has no date."""
    inspections: list[PlannedInspection]
    visits: list[PlannedVisit]


class Plan(View):
    at: Time
    timezone: str
    currency: str
    years: list[PlanYear]
    """From this year on. What is overdue is in the first."""
    not_covered: list[PlannedDetail]
    """What may cost more than the plan shows: details with no date, and those that need more."""
    later: list[PlannedInspection]
    """The next inspection of each detail that has none in these years."""


def plan(ledger: Ledger, bridges: Iterable[str], years: int, zone: tzinfo | None = None) -> Plan:
    site, now_ns = ledger.site, ledger.clock()
    assessing = partial(assess, site=site, now_ns=now_ns)
    assessed = (
        from_each_record(ledger, one, site.bridge(one).details, assessing) for one in bridges
    )
    return plan_of(ledger, assessed, now_ns, years, zone or site.owner.zone)


def plan_of(
    ledger: Ledger, by_bridge: Iterable[Sequence[Assessment]], now_ns: int, years: int, zone: tzinfo
) -> Plan:
    """The plan for these assessments, which must still have their inputs: not compact ones."""
    if not 1 <= years <= MOST_YEARS:
        raise ValueError(f"a plan covers 1 to {MOST_YEARS} years, not {years}")
    site, first = ledger.site, _day(now_ns, zone).year
    end_ns = since_epoch_ns(datetime(first + years, 1, 1, tzinfo=zone))
    listed = [
        PlanYear(year=first + n, cost=0, uncosted=0, inspections=[], visits=[])
        for n in range(years)
    ]
    made = Plan(
        at=now_ns,
        timezone=str(zone),
        currency=site.owner.currency,
        years=listed,
        not_covered=[],
        later=[],
    )
    window_ns = round(site.owner.visit_window_days * DAY_NS)
    has_undated = False
    for assessments in by_bridge:
        details = _series(ledger, assessments)
        for visit in visits(details, now_ns, end_ns, window_ns):
            _add(listed[_day(visit.time_ns, zone).year - first], site, visit, now_ns, zone)
        for one in details:
            has_undated |= _is_undated(one)
            if reasons := " ".join(_not_covered(one, end_ns, zone)):
                made.not_covered.append(PlannedDetail(**_names(site, one), why=reasons))
            if one.first and not one.count:
                stop = Stop(one, one.first, 1)
                made.later.append(_inspection(site, stop, one.first.time_ns, now_ns, zone))
    for year in listed:
        year.visits.sort(key=lambda one: (one.date, one.bridge))
        year.inspections.sort(key=lambda one: (one.due, one.bridge))
        year.at_least = bool(year.uncosted) or has_undated
        year.cost = round(math.fsum(one.cost for one in year.visits), 2)
    return made


def _series(ledger: Ledger, assessments: Sequence[Assessment]) -> list[Series]:
    with ledger.reading() as store:
        return [
            Series(
                one,
                ledger.site.bridge(one.detail.bridge),
                estimate.load(store.bridge(one.detail.bridge), one.detail.id).inspection_ns,
            )
            for one in assessments
        ]


def _add(year: PlanYear, site: Site, visit: Visit, now_ns: int, zone: tzinfo) -> None:
    own = [_inspection(site, stop, visit.time_ns, now_ns, zone) for stop in visit.stops]
    visit_cost = site.bridge(own[0].bridge).visit_cost or 0.0
    year.inspections += own
    year.uncosted += sum(one.cost is None for one in own)
    year.visits.append(
        PlannedVisit(
            bridge=own[0].bridge,
            bridge_name=own[0].bridge_name,
            date=own[0].due,
            details=[one.detail for one in own],
            visit_cost=visit_cost,
            cost=round(math.fsum([visit_cost, *(one.cost or 0.0 for one in own)]), 2),
        )
    )


def _inspection(
    site: Site, stop: Stop, visit_ns: int, now_ns: int, zone: tzinfo
) -> PlannedInspection:
    series, visit, latest = stop.series, _day(visit_ns, zone), _day(stop.due.time_ns, zone)
    settings = series.detail.settings
    moved = f"Brought forward from {latest}, to share a visit." if latest > visit else ""
    moved = f"It was due on {latest}." if latest < visit else moved
    return PlannedInspection(
        **_names(site, series),
        why=" ".join(filter(None, (*_why(series.assessment, stop.due, stop.number), moved))),
        asset_id=settings.asset_id,
        location=settings.location,
        inferred=series.detail.is_inferred,
        number=stop.number,
        due=visit,
        latest=latest,
        overdue=stop.due.time_ns <= now_ns,
        method=series.method,
        cost=settings.inspection_cost,
    )


def _why(assessment: Assessment, due: Next, number: int) -> Iterator[str]:
    yield due.why
    if (ahead := assessment.forecast) and number == 1:
        yield f"Design life: {assessment.life_text(ahead.design_years)}."
    yield assessment.doubts_text()
    if failure := assessment.conditions.failure:
        yield f"This date may be too late, since {failure}."
    elif ahead and ahead.upper_bound:
        yield "This date may be too late, since its past is unknown."


def _is_undated(series: Series) -> bool:
    return not series.count and series.assessment.standing()[0] is not Standing.OK


def _not_covered(series: Series, end_ns: int, zone: tzinfo) -> Iterator[str]:
    assessment = series.assessment
    standing, reason = assessment.standing()
    if standing is Standing.ACT:
        yield f"{reason}. What that calls for now is not in these costs."
    elif _is_undated(series):
        yield f"{reason}. It has no inspection in these years, and may need one."
    elif not (assessment.forecast and assessment.forecast.rate):
        yield f"{reason}. Without a forecast it is planned by its interval, and may need more."
    years = assessment.forecast.design_years if assessment.forecast else None
    if series.caution:
        yield series.caution
    elif years and (over_ns := assessment.time_after(years)) and over_ns < end_ns:
        yield (
            f"Its design life ends in {_day(over_ns, zone).year}. Its repair is not in these costs."
        )


def _names(site: Site, series: Series) -> dict[str, str]:
    bridge = series.detail.bridge
    return {"bridge": bridge, "bridge_name": site.bridge_name(bridge), "detail": series.detail.id}


def _day(time_ns: int, zone: tzinfo) -> date:
    return as_datetime(time_ns).astimezone(zone).date()


def money(amount: float, currency: str) -> str:
    return f"{amount:,.2f} {currency}".replace(".00 ", " ").strip()


def cost_text(year: PlanYear, currency: str) -> str:
    """A year whose cost is not all known must not look cheap."""
    if year.at_least and not year.cost:
        return "not costed" if year.uncosted else "not known"
    return "at least " * year.at_least + money(year.cost, currency)
