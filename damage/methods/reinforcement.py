"""Reinforcing bars, tendons and cable anchorages. Stress is tension positive."""

import math
from typing import NamedTuple

from spanlife.core.units import MPA_PER
from spanlife.damage.catalogue import curve
from spanlife.damage.checks import (
    MPA_PER_KSI,
    all_finite,
    all_positive,
    at_least_one,
    choose,
    not_negative,
)
from spanlife.damage.methods import jsce

ACI_THRESHOLD_MPA = 20 * MPA_PER_KSI
# The lower and upper limiting range, and the minimum stress of the tests, in kp/cm².
ANCHORAGES = {"cast-socket": (1400, 1600, 2500), "button-head": (2800, 2800, 3500)}


class CorleyBar(NamedTuple):
    limiting_range_mpa: float
    utilisation: float
    mean_fatigue_limit_mpa: float
    mean_cycles: float
    """Of the finite-life line, however small the range."""
    notes: tuple[str, ...]


class Limit(NamedTuple):
    limiting_range_mpa: float
    utilisation: float
    notes: tuple[str, ...] = ()


class AciBar(NamedTuple):
    limiting_range_mpa: float
    threshold_mpa: float
    """Above this the committee asks for a full evaluation."""
    utilisation: float
    notes: tuple[str, ...]


class JsceBar(NamedTuple):
    strength_mpa: float
    """The characteristic fatigue strength, before the material factor."""
    utilisation: float
    cycles_to_failure: float
    notes: tuple[str, ...]


class JsceStirrup(NamedTuple):
    range_mpa: float
    permanent_mpa: float
    strength_mpa: float
    """The characteristic fatigue strength, before the material factor."""
    utilisation: float
    cycles_to_failure: float
    notes: tuple[str, ...]


class Anchorage(NamedTuple):
    limiting_range_mpa: float
    best_range_mpa: float
    utilisation: float
    notes: tuple[str, ...]


def corley_bar(range_mpa: float, min_mpa: float, lug_ratio: float = 0.3) -> CorleyBar:
    """A straight bar's limiting range and mean life (Corley, Hanson and Helgason).

    The lug ratio is a rib's base radius over its height.
    """
    notes = _bar_notes(range_mpa, min_mpa, lug_ratio)
    limit = _above_zero(145 - 0.33 * min_mpa + 55 * lug_ratio, min_mpa)
    mean_limit = (7.88 + 52.85 * lug_ratio) * MPA_PER_KSI
    notes.append("For straight hot-rolled bars with no welds.")
    if range_mpa < 147:
        notes.append("No bar broke under 147 MPa: the life is outside the tests.")
    cycles = math.pow(10, 6.9690 - 0.0383 * range_mpa / MPA_PER_KSI)
    return CorleyBar(limit, range_mpa / limit, mean_limit, cycles, tuple(notes))


def aci_bar(range_mpa: float, min_mpa: float, lug_ratio: float = 0.3, bent: bool = False) -> AciBar:
    """Limits for straight, bent and tack-welded bars (ACI 215, after Hawkins and Shah).

    Take a spliced bar as bent.
    """
    notes = _bar_notes(range_mpa, min_mpa, lug_ratio)
    limit = _above_zero((21 + 8 * lug_ratio) * MPA_PER_KSI - 0.33 * min_mpa, min_mpa)
    threshold = ACI_THRESHOLD_MPA
    if bent:
        # Equation 3 may lower a bend's limit, but is no ground for raising it.
        limit, threshold = min(limit, threshold) / 2, threshold / 2
        notes.append(
            "Equation 3 is for straight bars only. At bends, welds and splices the limit is the "
            "committee's halved threshold, or half of equation 3 if that is less."
        )
    elif range_mpa > threshold:
        notes.append("The range is over the threshold: the committee asks for a full evaluation.")
    notes.append("For bars in air. Straight bars broke at 135 MPa in sea water, and 110 in brine.")
    return AciBar(limit, threshold, range_mpa / limit, tuple(notes))


def aci_tendon(
    range_mpa: float, tensile_strength_mpa: float, cracked: bool = True, anchorage: bool = False
) -> Limit:
    """The limiting range of a prestressing tendon (ACI 215, after Hawkins and Shah)."""
    all_positive(range_mpa=range_mpa, tensile_strength_mpa=tensile_strength_mpa)
    limit = (0.04 if cracked else 0.10) * tensile_strength_mpa * (0.5 if anchorage else 1.0)
    notes = ["The limit is for about 2e6 cycles: tendons show no endurance limit."]
    if not cracked:
        notes.append(
            "A member counts as uncracked only while its concrete's nominal tension stays under "
            "0.5 √strength, in MPa."
        )
    if not anchorage:
        notes.append("The anchorage of a post-tensioned tendon bears half of this.")
    return Limit(limit, range_mpa / limit, tuple(notes))


def jsce_bar(
    range_mpa: float,
    permanent_mpa: float,
    cycles: float,
    bent: bool = False,
    gamma_m: float = jsce.GAMMA_M,
) -> JsceBar:
    """A bar's fatigue strength and life (JSCE, after Kakuta, Okamura and Kohno).

    The utilisation and the life are for the strength divided by the material factor γm. The
    default is the paper's for concrete, since it prints none for steel. Take a welded bar as bent.
    """
    all_positive(range_mpa=range_mpa, cycles=cycles)
    at_least_one("gamma_m", gamma_m)
    line = curve("jsce-bar:bent" if bent else "jsce-bar:straight").at_minimum(permanent_mpa)
    strength, design_mpa = line.strength(cycles), gamma_m * range_mpa
    notes = [jsce.factor_note(strength, gamma_m), "For deformed bars up to 32 mm."]
    if permanent_mpa < 0:
        notes.append("A permanent compression is outside the equation, and is taken as zero.")
    return JsceBar(strength, design_mpa / strength, line.life(design_mpa), tuple(notes))


def jsce_stirrup(
    variable_kn: float,
    permanent_kn: float,
    concrete_kn: float,
    area_mm2: float,
    spacing_mm: float,
    depth_mm: float,
    cycles: float,
    angle_deg: float = 90.0,
    gamma_m: float = jsce.GAMMA_M,
) -> JsceStirrup:
    """A stirrup's stresses and life from shear forces (JSCE, after Kakuta, Okamura and Kohno).

    The forces are the variable shear, the permanent shear, and the design ultimate shear that the
    concrete resists. The area is that of all legs within one spacing, and the depth the effective
    one. The angle is to the member's axis. The material factor γm is as for a bar.
    """
    all_positive(variable_kn=variable_kn, area_mm2=area_mm2, spacing_mm=spacing_mm)
    all_positive(depth_mm=depth_mm, cycles=cycles)
    not_negative("permanent_kn", permanent_kn)
    not_negative("concrete_kn", concrete_kn)
    at_least_one("gamma_m", gamma_m)
    if not 0 < angle_deg <= 90:
        raise ValueError(f"angle_deg must be above 0 and at most 90, not {angle_deg:g}")
    greatest_kn, angle = permanent_kn + variable_kn, math.radians(angle_deg)
    carried_n = 1e3 * 1.15 * (greatest_kn - 0.5 * concrete_kn)
    notes = ("The greatest shear is taken as permanent plus variable, with no reversal.",)
    if carried_n <= 0:
        strength = curve("jsce-bar:stirrup").strength(cycles)
        idle = "The shear stays within half of the concrete's resistance: the stirrups are idle."
        return JsceStirrup(0.0, 0.0, strength, 0.0, math.inf, (idle, *notes))
    crossing_mm2 = area_mm2 * depth_mm / spacing_mm * (math.sin(angle) + math.cos(angle))
    range_mpa, permanent_mpa = (
        carried_n / crossing_mm2 * kn / greatest_kn for kn in (variable_kn, permanent_kn)
    )
    bar = jsce_bar(range_mpa, permanent_mpa, cycles, bent=True, gamma_m=gamma_m)
    return JsceStirrup(range_mpa, permanent_mpa, *bar[:3], (*bar.notes, *notes))


def cable_anchorage(range_mpa: float, min_mpa: float, kind: str = "cast-socket") -> Anchorage:
    """The limiting range of a cast-socket or button-head cable anchorage (Leonhardt)."""
    all_positive(range_mpa=range_mpa, min_mpa=min_mpa)
    limit, best, tested = (kp * MPA_PER["kgf/cm2"] for kp in choose("kind", kind, ANCHORAGES))
    notes = ["These are test results with no safety factor. Open ropes in sockets bear less."]
    if kind.strip().lower() == "button-head":
        notes.append(
            "This is the most that was reached, by heads upset with a conical seat. It does not "
            "hold for ordinary round heads."
        )
    if min_mpa > tested * 1.001:
        notes.append(f"The minimum stress is outside the tests, which stood on {tested:.0f} MPa.")
    return Anchorage(limit, best, range_mpa / limit, tuple(notes))


def _bar_notes(range_mpa: float, min_mpa: float, lug_ratio: float) -> list[str]:
    all_positive(range_mpa=range_mpa, lug_ratio=lug_ratio)
    all_finite(min_mpa=min_mpa)
    notes = []
    if not -41.4 <= min_mpa <= 124.2:
        notes.append("The minimum stress is outside the tests, which ran from -41 to 124 MPa.")
    if not 0.17 <= lug_ratio <= 0.39:
        notes.append("The lug ratio is outside the tests, which ran from 0.17 to 0.39.")
    return notes


def _above_zero(limit_mpa: float, min_mpa: float) -> float:
    if limit_mpa <= 0:
        raise ValueError(f"a bar has no fatigue strength left at a minimum of {min_mpa:g} MPa")
    return limit_mpa
