"""Every rule and method side by side, on the same cycles and with the detail's own factors."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from spanlife.damage import catalogue, compare_materials, compare_steel
from spanlife.damage.case import Case, Row
from spanlife.damage.checks import finite, not_negative, positive
from spanlife.damage.linear import ranges_and_counts
from spanlife.damage.methods import semilog
from spanlife.damage.rate import YEAR_S
from spanlife.damage.rules import RULES
from spanlife.damage.settings import CurveSettings
from spanlife.damage.sn import Curve
from spanlife.damage.spectrum import Spectrum
from spanlife.damage.traps import spectrum_warnings

if TYPE_CHECKING:
    from spanlife.counting import Cycles

__all__ = ["Row", "compare", "compare_case"]

_ROUNDING_MPA = 1e-9
_MILD_STEEL_YIELD_MPA = 235.0

# A method raises ValueError to say why it does not apply.
_METHODS: dict[str, Callable[[Case], Row]] = {
    **{rule: partial(Case.by_rule, rule=rule) for rule in RULES},
    **compare_steel.METHODS,
    **compare_materials.METHODS,
}


def compare(
    cycles: "Cycles",
    settings: CurveSettings,
    observed_s: float | None = None,
    *,
    custom: Mapping[str, Curve] | None = None,
    baseline_mpa: ArrayLike | None = None,
    prior_damage: float | None = None,
) -> list[Row]:
    """One row for each method, Miner's first, from measured cycles in MPa.

    `observed_s` is the time that the cycles stand for; without it there are no years.
    `baseline_mpa` is the reading of the unloaded bridge, one number or one for each cycle. With
    the settings' dead load it gives absolute stress, and without both some methods do not apply.
    """
    ranges, counts = ranges_and_counts(cycles)
    if not (moving := (ranges > 0) & (counts > 0)).any():
        return [Row(name, why_not="no cycles were counted") for name in _METHODS]
    minima, notes = None, []
    if settings.dead_load_mpa is not None and baseline_mpa is not None:
        level = finite("a cycle's mean", cycles.mean) - finite("baseline_mpa", baseline_mpa)
        if catalogue.curve(settings.curve, custom).joints == ("concrete",):
            least = settings.dead_load_mpa + settings.net_section_factor * (level + ranges / 2)
            minima = np.minimum(least, 0.0)
            if (tension_mpa := float(least[moving].max())) > _ROUNDING_MPA:
                notes.append(
                    f"The concrete swings into tension, by up to {tension_mpa:.3g} MPa. The papers "
                    "exclude reversal, which shortens life; such cycles are counted here as if "
                    "they started from zero."
                )
        else:
            minima = settings.dead_load_mpa + settings.net_section_factor * (level - ranges / 2)
    spectrum = Spectrum(ranges, counts, minima).where(moving)
    ends = cycles.end if moving.all() else cycles.end[moving]
    if (ends[1:] < ends[:-1]).any():
        order = np.argsort(ends, kind="stable")
        ordered_minima = None if spectrum.min is None else spectrum.min[order]
        spectrum = Spectrum(spectrum.range[order], spectrum.count[order], ordered_minima)
    per_year = None
    if observed_s is not None:
        per_year = spectrum.cycles * YEAR_S / float(positive("observed_s", observed_s))
    if prior_damage is not None:
        not_negative("prior_damage", prior_damage)
    first, *others = compare_case(
        Case(spectrum, settings, custom, per_year, False, prior_damage, recorded=True)
    )
    return [replace(first, notes=(*notes, *first.notes)), *others]


def compare_case(case: Case) -> list[Row]:
    """As `compare`. Warnings that hold for every row are among the first row's notes."""
    warnings = case_warnings(case)
    first, *others = (_row(name, method, case) for name, method in _METHODS.items())
    return [replace(first, notes=(*warnings, *first.notes)), *others]


def case_warnings(case: Case) -> list[str]:
    yield_mpa = case.settings.yield_mpa
    return [
        *case.settings.curve_warnings(case.custom),
        *spectrum_warnings(
            case.spectrum, case.curve, yield_mpa and yield_mpa / case.settings.net_section_factor
        ),
        *_unchecked_limits(case),
    ]


def _unchecked_limits(case: Case) -> list[str]:
    """Limits of the curve's source that `spectrum_warnings` cannot see."""
    warnings, listed, settings = [], case.listed_curve, case.settings
    largest_mpa = float(case.spectrum.range.max()) * settings.net_section_factor
    steel = case.joint in ("welded", "riveted", "bolted", "plain")
    end_mpa = listed.yield_multiple * _MILD_STEEL_YIELD_MPA
    if steel and settings.yield_mpa is None and largest_mpa > end_mpa:
        warnings.append(
            f"{listed.name} ends at {listed.yield_multiple:.3g} × yield, which a range of "
            f"{largest_mpa:.4g} MPa passes in mild steel: give yield_mpa."
        )
    if listed.name.startswith("fisher-viest:") and case.spectrum.min is not None:
        warnings += semilog.minimum_notes(case.spectrum.min)
    return warnings


def _row(name: str, method: Callable[[Case], Row], case: Case) -> Row:
    try:
        return replace(method(case), method=name)
    except ValueError as refusal:
        return Row(name, why_not=str(refusal))
