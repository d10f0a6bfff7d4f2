"""When a detail is next inspected, and why: the earliest date that any rule asks for.

Every rule counts from a fixed time, or from a forecast that counts silence as traffic, so a date
stays where it is while nothing changes.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from spanlife.core.times import DAY_NS, date
from spanlife.damage.inspection import Inspection
from spanlife.damage.projection import Projection
from spanlife.damage.rate import YEAR_NS

SHORT_LIFE_YEARS = 30.0
SHORT_LIFE_INTERVAL_YEARS = 6.0
_USED_UP_INTERVAL_YEARS = 1.0
CRACK_INTERVAL_YEARS = 2.0
FRESH_YEARS = 0.5
"""So long a clear inspection answers the rules that it cannot satisfy."""
_NEVER_YEARS = 1e6


class Due(NamedTuple):
    time_ns: int
    why: str


class Outcome(NamedTuple):
    """A projection's figures. Both are None if there is too little data to tell."""

    view: Projection
    design_years: float | None
    target_years: float | None


def next_inspection(
    outcomes: Sequence[Outcome], clear: Sequence[Inspection], began_ns: int | None, now_ns: int
) -> Due | None:
    """`clear` are the inspections before any crack, which alone can move a date later."""
    last = max(clear, key=lambda look: look.time_ns, default=None)
    settings = outcomes[0].view.traffic.basis.settings
    lives = [one.design_years for one in outcomes if one.design_years is not None]
    interval = settings.inspection_interval_years
    source = "the interval that the owner has set"
    if interval is None and min(lives, default=math.inf) < SHORT_LIFE_YEARS:
        interval = SHORT_LIFE_INTERVAL_YEARS
        source = f"the interval for a design life under {SHORT_LIFE_YEARS:g} years"
    elif interval is None and outcomes[0].view.traffic.basis.in_doubt:
        interval, source = SHORT_LIFE_INTERVAL_YEARS, "the interval for a life that is in doubt"
    cracks = [one.view.crack for one in outcomes if one.view.crack]
    measured_ns = max((crack.time_ns for crack in cracks), default=0)
    dues = [
        due for one in outcomes if one.view.crack for due in _of_crack(one, measured_ns, now_ns)
    ]
    others = [due for one in outcomes if not one.view.crack for due in _of_curve(one, last, now_ns)]
    if interval is not None:
        starts = [
            (last.time_ns, "the inspection of") if last else (began_ns, "monitoring began on")
        ]
        starts += [(measured_ns, "the inspection of")] * bool(cracks)
        others += [
            Due(
                _whole_days_after(start_ns, interval),
                f"{_years(interval)} after {event} {date(start_ns)}: {source}.",
            )
            for start_ns, event in starts
            if start_ns is not None
        ]
    if cracks:
        others = [Due(ns, f"{why} Finding a crack postpones nothing.") for ns, why in others]
    return min(dues + others, key=lambda due: due.time_ns, default=None)


def _of_curve(outcome: Outcome, last: Inspection | None, now_ns: int) -> Iterator[Due]:
    view, design_years, target_years = outcome
    if design_years == 0:
        yield _of_used_up(view, last, now_ns)
    elif design_years is not None and design_years < _NEVER_YEARS:
        yield Due(_after(now_ns, design_years), "The design life ends.")
    if target_years is None or target_years > _NEVER_YEARS:
        return
    target, due_ns = view.traffic.basis.settings.target_beta, _after(now_ns, target_years)
    if last and due_ns < (earliest_ns := _whole_days_after(last.time_ns, FRESH_YEARS)):
        yield Due(
            earliest_ns,
            f"Six months after the inspection of {date(last.time_ns)}, which was not enough to "
            f"keep β above {target:g}. Use a better method, restrict the traffic or repair.",
        )
    else:
        yield Due(due_ns, f"β {'falls' if target_years else 'has fallen'} to {target:g}.")


def _of_used_up(view: Projection, last: Inspection | None, now_ns: int) -> Due:
    if last:
        line = view.design()
        since = view.traffic.years_since(last.time_ns, now_ns, last.damage_since)
        # One that was booked for the end of the design life comes a little before it.
        if line.used - line.per_year * (since - FRESH_YEARS) >= 1:
            return Due(
                _whole_days_after(last.time_ns, _USED_UP_INTERVAL_YEARS),
                f"A year after the inspection of {date(last.time_ns)}: the design life is used up.",
            )
    return Due(now_ns, "The design life is used up, and no inspection since has found it sound.")


def _of_crack(outcome: Outcome, measured_ns: int, now_ns: int) -> Iterator[Due]:
    """Measuring a known crack again, at `measured_ns`, is the inspection that these ask for."""
    view, design_years, target_years = outcome
    assert view.crack
    found_ns = view.crack.time_ns
    crack = f"the crack of {date(found_ns)}"
    if not design_years or target_years is None:
        cause = "has no design life left" if design_years == 0 else "has too little data to go by"
        yield Due(now_ns, f"The forecast for {crack} {cause}.")
        return
    if design_years < _NEVER_YEARS:
        end_ns = _after(now_ns, design_years)
        half_way_ns = (min(measured_ns, now_ns) + end_ns) // 2
        yield Due(half_way_ns, f"Half way through the design life of {crack}.")
    yield Due(
        _after(measured_ns, CRACK_INTERVAL_YEARS),
        f"Two years after the crack of {date(measured_ns)}.",
    )
    if target_years < _NEVER_YEARS:
        target = view.traffic.basis.settings.target_beta
        yield Due(_after(now_ns, target_years), f"β falls to {target:g}, with {crack}.")


def _after(time_ns: int, years: float) -> int:
    return time_ns + round(years * YEAR_NS)


def _whole_days_after(time_ns: int, years: float) -> int:
    """Never later than the same date in the calendar."""
    return time_ns + round(years * YEAR_NS) // DAY_NS * DAY_NS


def _years(years: float) -> str:
    return "1 year" if years == 1 else f"{years:g} years"
