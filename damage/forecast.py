"""A detail's remaining life: the design life first, then the median, its band and β."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from spanlife.damage._schedule import Outcome, next_inspection
from spanlife.damage.checks import Floats
from spanlife.damage.evidence import Basis, Evidence, Traffic
from spanlife.damage.inspection import Inspection
from spanlife.damage.projection import Projection
from spanlife.damage.rate import YEAR_NS, Z_90, Rate
from spanlife.damage.reliability import Failure, beta_of, traffic_years_to
from spanlife.damage.whatif import NO_CHANGE, Change

HORIZON_YEARS = 200.0

Status = Literal["cracked", "used-up", "too-little-data", "upper-bound", "estimated"]


@dataclass(frozen=True)
class Forecast:
    """Years count from now, may be infinite, and are None with too little data."""

    status: Status
    prior: float | None
    """Design damage before monitoring; None if unknown."""
    gaps: float
    rate: Rate | None
    design_years: float | None
    low_years: float | None
    median_years: float | None
    high_years: float | None
    beta: float | None
    target_years: float | None
    """Until β falls to the owner's target."""
    inspection_years: float | None
    held: bool
    """A fall in response is open, so the figures are no better than those from before it."""
    views: tuple[tuple[Projection, Failure], ...] = field(repr=False, compare=False)
    """Each figure is the worst of these. The newest crack, if there is one, comes first."""
    inspection_ns: int | None = None
    """When the next inspection is due. It lies in the past if a fixed date was missed."""
    inspection_why: str | None = None
    """The rule that sets that date, as a sentence."""
    bound_by_curve: bool = False
    """A crack was found, and the life is still the curve's upper bound, which is shorter."""

    @property
    def upper_bound(self) -> bool:
        """The past is unknown and counted as nothing: every life and β is at most this."""
        return self.status == "upper-bound" or self.bound_by_curve

    def design_years_at(self, stress_factor: float) -> float | None:
        if self.design_years is None:
            return None
        return min(view.design(stress_factor).years_left for view, _ in self.views)

    def beta_at(self, years: Sequence[float]) -> Floats:
        betas = [
            beta_of(failure.probability(np.array([view.growth.traffic_years(y) for y in years])))
            for view, failure in self.views
        ]
        return np.asarray(np.min(betas, axis=0))

    def used_at(self, years: Sequence[float]) -> Floats:
        """The share of the design life used: rows for the rate's low end, itself, its high end."""
        lines = []
        for view, _ in self.views:
            line, rate = view.design(), view.traffic.rate
            spread = math.exp(Z_90 * rate.sd_ln)
            factors = (min(rate.lift / spread, 1.0), 1.0, rate.lift * spread)
            ahead = [line.per_year * line.growth.traffic_years(y) for y in years]
            lines.append(line.used + np.outer(factors, ahead))
        return np.asarray(np.max(lines, axis=0))


def forecast(
    evidence: Evidence,
    basis: Basis,
    now_ns: int,
    inspections: Sequence[Inspection] = (),
    before_fall: Evidence | None = None,
    change: Change = NO_CHANGE,
) -> Forecast:
    """`before_fall` is the evidence up to a fall in response that is still open.

    A crack beside a gauge unloads it, so the forecast is then the worse of the two. Likewise a
    crack that was found only adds a way to fail: it improves no figure, and postpones nothing.
    """
    now_ns = max(now_ns, evidence.last_ns)
    traffics = [Traffic(seen, basis) for seen in (evidence, before_fall) if seen]
    traffics = [traffic for traffic in traffics if traffic.enough] or traffics[:1]
    cracks, clear = _sorted_findings(() if change.renewed else inspections)
    views = [
        Projection(traffic, now_ns, looks, change)
        for looks in (*([crack] for crack in cracks), clear)
        for traffic in traffics
    ]
    priors = [prior for traffic in traffics if (prior := traffic.prior()) is not None]
    prior, enough = max(priors, default=None), traffics[0].enough
    failures = [view.failure() for view in views]
    lives = [view.design().years_left for view in views]
    status: Status = "estimated" if prior is not None or change.renewed else "upper-bound"
    if cracks or min(lives) == 0:
        status = "cracked" if cracks else "used-up"
    elif not enough:
        status = "too-little-data"

    # Without a rate, only what is over already can be said.
    outcomes = [
        Outcome(view, life if enough or life == 0 else None, None)
        for view, life in zip(views, lives, strict=True)
    ]
    beta = low = median = high = target = None
    if enough:
        targets = (Z_90, 0.0, -Z_90, basis.settings.target_beta)
        figures = []
        for place, (view, failure) in enumerate(zip(views, failures, strict=True)):
            now, ahead = traffic_years_to(failure, targets)
            figures.append([now, *map(view.growth.years, ahead)])
            outcomes[place] = outcomes[place]._replace(target_years=figures[-1][-1])
        beta, low, median, high, target = (min(column) for column in zip(*figures, strict=True))
    began_ns = now_ns if change.renewed else evidence.began_ns
    if began_ns is None and evidence.span_s:
        began_ns = evidence.first_ns
    due = next_inspection(outcomes, clear, began_ns, now_ns)
    curve_is_shorter = 0 < min(lives[-len(traffics) :]) == min(lives) and enough
    return Forecast(
        status=status,
        prior=prior,
        gaps=evidence.gaps,
        rate=max((view.future_rate for view in views), key=lambda rate: rate.per_year)
        if enough
        else None,
        design_years=min(lives) if enough or min(lives) == 0 else None,
        low_years=low,
        median_years=median,
        high_years=high,
        beta=beta,
        target_years=target,
        inspection_years=max(due.time_ns - now_ns, 0) / YEAR_NS if due else target,
        held=before_fall is not None,
        views=tuple(zip(views, failures, strict=True)),
        inspection_ns=due.time_ns if due else None,
        inspection_why=due.why if due else None,
        bound_by_curve=bool(cracks) and prior is None and curve_is_shorter,
    )


def describe_years(years: float | None, upper_bound: bool = False) -> str:
    """A life in words, with no more figures than it deserves."""
    if years is None:
        return "too little data"
    if years == 0:
        return "used up"
    if years > HORIZON_YEARS:
        return "unknown past" if upper_bound else f"over {HORIZON_YEARS:.0f} years"
    if years >= 1:
        text = f"{years:.0f} years" if years >= 9.95 else f"{years:.1f} years"
    else:
        days = max(round(years * 365.25), 1)
        text = "1 day" if days == 1 else f"{days} days"
    return f"at most {text}" if upper_bound else text


def _sorted_findings(done: Sequence[Inspection]) -> tuple[list[Inspection], list[Inspection]]:
    """The cracks, newest first, and the clear inspections before them. A later one was a miss."""
    cracks = [look for look in done if look.crack_depth_mm is not None]
    cracks.sort(key=lambda look: (look.time_ns, look.crack_depth_mm), reverse=True)
    until_ns = cracks[-1].time_ns if cracks else math.inf
    return cracks, [one for one in done if one.crack_depth_mm is None and one.time_ns <= until_ns]
