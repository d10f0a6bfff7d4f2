"""The remaining life of a monitored detail by the AASHTO Manual for Bridge Evaluation.

It answers another question than the design life does: it leaves out the small ranges, lowers the
rest because they were measured, and has levels that accept more risk than the design curve.
"""

import math
from typing import NamedTuple

from spanlife.core.times import as_datetime
from spanlife.damage._schedule import SHORT_LIFE_YEARS
from spanlife.damage.catalogue import data_file
from spanlife.damage.caveats import Caveat
from spanlife.damage.evidence import Traffic
from spanlife.damage.forecast import describe_years
from spanlife.damage.methods import aashto
from spanlife.damage.spectrum import Spectrum
from spanlife.damage.traffic import Growth
from spanlife.ledger.life.assessment import Assessment
from spanlife.ledger.site import Bridge

_FACTORS = data_file("aashto-evaluation.toml")["resistance_factor"]
_FAR_SHORTER = 0.8
CONFLICT = "aashto-shorter"


class Evaluation(NamedTuple):
    category: str
    effective_range_mpa: float
    cycles_per_year: float
    """Of those above the truncation."""
    infinite_life: bool
    years: dict[str, float]
    """By level, from the minimum life to the mean. The finite-life equation gives them."""
    upper_bound: bool
    notes: list[str]


def evaluate(assessment: Assessment, bridge: Bridge) -> Evaluation | None:
    """None for another curve, and where there is no rate of traffic or there is a crack."""
    detail, ahead = assessment.detail, assessment.forecast
    if not detail.curve.name.startswith("aashto") or assessment.cracked:
        return None
    if (
        ahead is None
        or ahead.rate is None
        or not ahead.views[0][0].traffic.evidence.loading.largest_mpa
    ):
        return None
    # While a fall in response is open, the figures from before it hold if they are worse.
    found = [_of(view.traffic, view.growth, assessment, bridge) for view, _ in ahead.views]
    return min(found, key=lambda one: (one.years["minimum"], one.infinite_life))


def warnings(found: Evaluation | None, assessment: Assessment) -> list[Caveat]:
    """A design life must not reassure while the evaluation finds little left."""
    design_years = assessment.forecast.design_years if assessment.forecast else None
    if found is None or found.infinite_life or design_years is None:
        return []
    if (years := found.years["minimum"]) >= min(SHORT_LIFE_YEARS, _FAR_SHORTER * design_years):
        return []
    text = (
        f"The minimum life of the AASHTO evaluation ({describe_years(years)}) is far shorter than "
        f"the design life. {found.notes[0]} Check the earlier damage that the design life rests on."
    )
    return [Caveat(CONFLICT, text)]


def _of(traffic: Traffic, growth: Growth, assessment: Assessment, bridge: Bridge) -> Evaluation:
    detail, loading = assessment.detail, traffic.evidence.loading
    curve, category = detail.curve, detail.curve.name.partition(":")[2]
    occurs = (loading.range > 0) & (loading.count > 0)
    spectrum, threshold_mpa = (
        Spectrum(loading.range[occurs], loading.count[occurs], None),
        curve.limit_mpa or 0.0,
    )
    # An inferred stress is calculated, so it gets no allowance for being measured.
    rs = 1.0 if detail.is_inferred else aashto.MEASURED_FACTOR
    found = aashto.measured_range(spectrum, threshold_mpa, rs)
    per_year = found.kept_cycles * traffic.today.repeats
    yearly_share = per_year / curve.life(found.effective_range_mpa) if per_year else 0.0
    used, past = _used(assessment, bridge, traffic, yearly_share)
    years = {}
    for level, factors in _FACTORS.items():
        available = factors[category] * (rs**3 if level == "mean" else 1.0)
        left = max(available - used, 0.0)
        years[level] = growth.years(
            left / yearly_share if yearly_share else math.inf if left else 0.0
        )
    notes = [past or "Its past is unknown: give the bridge's year_built.", *found.notes]
    notes.append("Unconfirmed: the factors for every level but the minimum life.")
    if years["mean"] < years["evaluation-2"]:
        notes.append(
            "The mean life takes the ranges in full, so it can be shorter than the others."
        )
    return Evaluation(
        category,
        found.effective_range_mpa,
        per_year,
        found.infinite_life and assessment.measured.max_range_mpa <= threshold_mpa,
        years,
        past is None or assessment.findings.flatter,
        notes,
    )


def _used(
    assessment: Assessment, bridge: Bridge, traffic: Traffic, yearly_share: float
) -> tuple[float, str | None]:
    """The share of the minimum life that has gone, and what that rests on if the past is known."""
    damage, design_rate = assessment.damage, traffic.today.damage
    since_monitoring = (damage.total - (damage.prior or 0.0)) * (
        yearly_share / design_rate if design_rate else 0.0
    )
    # A stated past has no known spectrum, so it is taken in full.
    used, past = (damage.prior or 0.0) + since_monitoring, None
    if damage.prior is not None:
        past = f"Its past is the earlier damage of {damage.prior:.3g}, in full."
    is_renewed = damage.prior == 0 or assessment.detail.is_repaired
    if bridge.year_built and not is_renewed:
        # The manual counts the first year and the last.
        age = max(as_datetime(assessment.at_ns).year - bridge.year_built, 0) + 1
        if past is None or age * yearly_share > used:
            used = max(used, age * yearly_share)
            past = (
                f"Its past is {age} years of today's traffic, since it was built in "
                f"{bridge.year_built}."
            )
    return used, past
