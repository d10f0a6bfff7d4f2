"""The ways in which a right count can still give a wrong life, checked for one detail."""

from dataclasses import dataclass

from spanlife.damage.evidence import FEWEST_PASSAGES, Basis, Evidence, Traffic
from spanlife.damage.forecast import Forecast, describe_years
from spanlife.damage.loading import Loading
from spanlife.damage.rate import DAY_S, HOUR_S, YEAR_S
from spanlife.damage.sn import Curve
from spanlife.damage.traps import hangs_on_cutoff, mainly_noise, unreal_range, usual_noise_mpa
from spanlife.damage.whatif import NO_CHANGE, Change

_MONTH_S = YEAR_S / 12


@dataclass(frozen=True)
class Caveat:
    kind: str
    text: str


def caveats(
    result: Forecast, evidence: Evidence, basis: Basis, change: Change = NO_CHANGE
) -> list[Caveat]:
    view = result.views[0][0]
    future, curve = change.loading(evidence.loading), (change.basis or basis).design
    found = {
        "fall-in-response": result.held
        and "The response has fallen, which a crack beside the gauge can cause. "
        "The forecast cannot lengthen while that alert is open.",
        "unknown-past": result.upper_bound
        and "Damage before monitoring is unknown, so every life and β is an upper bound."
        + " Give prior_damage (0 for a new detail) or past_traffic."
        * (not basis.settings.past_traffic),
        "crack-at-rest": view.crack is not None
        and view.traffic.enough
        and view.design().per_year == 0
        and "No measured range would grow the crack, yet something made it. Check that the gauge "
        "sees the stress across the crack, and the geometry factor.",
        "crack-outlives-curve": view.crack is not None
        and view.traffic.enough
        and view.design().years_left > view.uncracked().design().years_left > 0
        and "The crack's own life is longer than the uncracked detail's on its curve, so the "
        "curve's is shown. The geometry factor may be too low, or the critical depth too large.",
        "unit": evidence.usable_s > 0 and _unit(evidence.loading.largest_mpa),
        "cut-off": not view.crack and _cliff(result, future, curve),
        "noise": _noise(future, curve),
        "short-record": _short_record(evidence, Traffic(evidence, basis)),
        "low-coverage": low_coverage(evidence.usable_s, evidence.span_s, evidence.hours.triggered),
        "passages": basis.settings.passages_per_year is not None
        and (evidence.passages or 0) < FEWEST_PASSAGES
        and f"passages_per_year is used only with {FEWEST_PASSAGES} or more passages in a "
        "record of under 52 weeks. The rate comes from the time measured.",
        "silence": view.traffic.enough
        and view.silent_traffic_years * YEAR_S > 7 * DAY_S
        and f"Nothing has been measured for {describe_years(view.silent_traffic_years)} of "
        "traffic, which is counted at the measured rate.",
    }
    return [Caveat(kind, text) for kind, text in found.items() if isinstance(text, str)]


def _unit(largest_mpa: float) -> str | None:
    if largest_mpa == 0:
        return "No range has reached the gate. Check the gauge, its unit and gate_mpa."
    unreal = unreal_range(largest_mpa)
    return unreal and f"The {unreal}. Check the unit."


def _cliff(result: Forecast, loading: Loading, curve: Curve) -> str | None:
    damages = (loading.scaled(factor).damage(curve) for factor in (0.9, 1.0, 1.1))
    if result.design_years is None or not hangs_on_cutoff(curve, *damages):
        return None
    less, more = (describe_years(result.design_years_at(factor)) for factor in (0.9, 1.1))
    return (
        f"The life hangs on the cut-off at {curve.cutoff_mpa:.3g} MPa: "
        f"{less} with 10 % less stress, {more} with 10 % more."
    )


def _noise(loading: Loading, curve: Curve) -> str | None:
    damages, noise_mpa = loading.damages(curve), usual_noise_mpa(curve)
    noise = mainly_noise(damages.sum(), damages[loading.range < noise_mpa].sum(), noise_mpa)
    return noise and f"{noise}. Raise gate_mpa above the gauge's noise."


def low_coverage(usable_s: float, span_s: float, triggered: bool) -> str | None:
    """A triggered logger taken for a continuous one fills all its quiet time with trains."""
    if triggered or not 0 < usable_s < span_s / 2:
        return None
    return (
        f"Only {100 * usable_s / span_s:.2g} % of the time was measured, and the gaps are taken "
        "to be as busy. If the logger records on a trigger, that is far too much damage: set "
        "triggered = true and longest_quiet_s on its gauges."
    )


def _short_record(evidence: Evidence, traffic: Traffic) -> str | None:
    if evidence.usable_s >= 10 * _MONTH_S:
        return None
    seen = describe_record(evidence)
    if not traffic.enough:
        return f"The record holds {seen}. A forecast needs a day, or passages_per_year."
    if traffic.by_passages:
        return f"The record holds {seen}, scaled to passages_per_year."
    unseen = "days of the week and seasons" if evidence.usable_s < 6.5 * DAY_S else "seasons"
    return (
        f"The record holds {seen}. Other {unseen} may differ: the bands allow for that, "
        "the design life does not."
    )


def describe_record(evidence: Evidence) -> str:
    units = ((_MONTH_S, "months"), (DAY_S, "days"), (HOUR_S, "hours"), (60, "minutes"))
    size, unit = next((u for u in units if evidence.usable_s >= 2 * u[0]), (1, "seconds"))
    passages = "" if evidence.passages is None else f" and {evidence.passages:,.0f} passages"
    return f"{evidence.usable_s / size:.1f} {unit}{passages}"
