"""One detail's coming inspections, on the assumption that none finds anything new."""

import math
from typing import NamedTuple

from spanlife.core.times import DAY_NS, HOUR_NS, date
from spanlife.damage._schedule import (
    CRACK_INTERVAL_YEARS,
    FRESH_YEARS,
    SHORT_LIFE_INTERVAL_YEARS,
    SHORT_LIFE_YEARS,
)
from spanlife.damage.forecast import HORIZON_YEARS, Forecast, forecast
from spanlife.damage.inspection import Inspection
from spanlife.damage.rate import YEAR_NS
from spanlife.ledger.life.assessment import Assessment
from spanlife.ledger.life.inputs import Inputs
from spanlife.ledger.site import Bridge

USUAL_METHOD = "visual"
_REMEMBERED = 4
"""So many planned inspections bear on the next date. To forget one can only bring it forward."""
_SHORTEST_CRACK_YEARS, _STAND_IN_CRACK_YEARS = 1 / 12, 1 / 4


class Next(NamedTuple):
    time_ns: int
    why: str


class Series:
    def __init__(
        self, assessment: Assessment, bridge: Bridge, planned_before_ns: int | None
    ) -> None:
        self.assessment, self.detail = assessment, assessment.detail
        inputs = assessment.inputs
        self._done = list(inputs.inspections) if inputs else []
        self._planned: list[Inspection] = []
        self.count = 0
        """Of the inspections planned so far."""
        self.caution: str | None = None
        """Why it will need more than is planned."""
        self.method = (
            self.detail.settings.inspection_method
            or bridge.inspection_method
            or (self._done[-1].method if self._done else USUAL_METHOD)
        )
        due_ns = assessment.planned_inspection_ns(planned_before_ns)
        self.first = Next(due_ns, assessment.inspection_why or "") if due_ns else None
        """As the detail's own page gives it."""
        if self.first is None and inputs and not assessment.measured.samples:
            self.first = _from_today(
                inputs.basis.settings.inspection_interval_years, assessment.at_ns
            )
        self.next = self._with_short_life(self.first, assessment.forecast, assessment.at_ns)

    @property
    def last_ns(self) -> int | None:
        return max((one.time_ns for one in (*self._done, *self._planned)), default=None)

    def plan_at(self, time_ns: int) -> None:
        """Put the next one at this time, and work out when the one after it is due."""
        inputs, self.next, self.count = self.assessment.inputs, None, self.count + 1
        if inputs is None:
            self.caution = "Later inspections cannot be planned until it can be assessed."
            return
        if self.assessment.cracked:
            self._planned = [Inspection(time_ns, self.method)]
            self.next = self._of_crack(inputs, time_ns)
            return
        self._planned = [*self._planned, Inspection(time_ns, self.method)][-_REMEMBERED:]
        looks = [*self._done, *self._planned]
        ahead = forecast(inputs.seen, inputs.basis, time_ns, looks, inputs.before_fall)
        if 0 < (ahead.design_years or 0) < FRESH_YEARS:
            # So near the end of the design life, this inspection is the one that the end asks for.
            time_ns += round((ahead.design_years or 0) * YEAR_NS) + HOUR_NS
            ahead = forecast(inputs.seen, inputs.basis, time_ns, looks, inputs.before_fall)
        due_ns = ahead.inspection_ns
        is_near = due_ns is not None and due_ns - time_ns < HORIZON_YEARS * YEAR_NS
        due = (
            Next(max(due_ns, time_ns + DAY_NS), ahead.inspection_why or "")
            if due_ns and is_near
            else None
        )
        self.next = self._with_short_life(due, ahead, time_ns)

    def _of_crack(self, inputs: Inputs, time_ns: int) -> Next:
        """When a known crack is next measured. That repeats until its repair is recorded."""
        ahead = forecast(inputs.seen, inputs.basis, time_ns, self._done, inputs.before_fall)
        longest = min(
            inputs.basis.settings.inspection_interval_years or math.inf, CRACK_INTERVAL_YEARS
        )
        safe = min((ahead.design_years or 0) / 2, ahead.target_years or 0)
        if safe < _SHORTEST_CRACK_YEARS:
            safe = _STAND_IN_CRACK_YEARS
            self.caution = self.caution or (
                f"After {date(time_ns)}, the forecast gives its crack no safe time between "
                "inspections. It needs a repair or a restriction, which is not in these costs."
            )
            why = "Every three months at most, as a stand-in until the crack is repaired."
        else:
            why = (
                "The crack is measured again: after its interval, two years, half its life or at "
                "its target β, whichever is first."
            )
        return Next(time_ns + round(min(longest, safe) * YEAR_NS) // DAY_NS * DAY_NS, why)

    def _with_short_life(self, due: Next | None, ahead: Forecast | None, at_ns: int) -> Next | None:
        """`due`, or sooner if the life will be so short by then that an interval applies."""
        inputs, years = self.assessment.inputs, ahead.design_years if ahead else None
        if inputs is None or inputs.basis.settings.inspection_interval_years is not None:
            return due
        if years is None or not SHORT_LIFE_YEARS <= years <= HORIZON_YEARS:
            return due
        short_ns = at_ns + round((years - SHORT_LIFE_YEARS) * YEAR_NS)
        since_ns = self.last_ns or inputs.seen.began_ns or inputs.seen.first_ns
        interval_ns = round(SHORT_LIFE_INTERVAL_YEARS * YEAR_NS) // DAY_NS * DAY_NS
        time_ns = max(short_ns, since_ns + interval_ns)
        if due and due.time_ns <= time_ns:
            return due
        return Next(
            time_ns,
            f"By then its design life is under {SHORT_LIFE_YEARS:g} years, which asks for an "
            f"inspection every {SHORT_LIFE_INTERVAL_YEARS:g} years.",
        )


def _from_today(interval_years: float | None, now_ns: int) -> Next | None:
    """The due date of a detail with no inspection and no reading to count its interval from."""
    if interval_years is None:
        return None
    why = "Its interval, counted from today: record its last inspection to fix the date."
    return Next(now_ns + round(interval_years * YEAR_NS) // DAY_NS * DAY_NS, why)
