"""The rows of the comparison for bars, tendons, cables and concrete."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from spanlife.damage.case import Case, Row
from spanlife.damage.catalogue import curve
from spanlife.damage.linear import miner
from spanlife.damage.methods import concrete, reinforcement, veritas

_WEAKENED_BARS = ("en1992:welded-bar", "en1992:bar-coupler", "jsce-bar:bent", "jsce-bar:stirrup")


def _worst_bar_cycle(case: Case, highest_limit_mpa: float = math.inf) -> tuple[float, float]:
    """Both American limits fall by 0.33 of the minimum; this cycle comes nearest to them."""
    case.require("bar")
    ranges, minima = case.spectrum.range / case.design_factor, case.minima
    # 161.5 MPa is Corley's limit at no minimum stress, for the usual lug ratio of 0.3.
    worst = int(np.argmax(ranges / np.clip(161.5 - 0.33 * minima, 1e-9, highest_limit_mpa)))
    return float(ranges[worst]), float(minima[worst])


def _require_straight_bar(case: Case) -> None:
    case.require("bar")
    if case.curve.name in _WEAKENED_BARS:
        raise ValueError("it is for straight bars with no welds or couplers")


def _corley(case: Case) -> Row:
    _require_straight_bar(case)
    bar = reinforcement.corley_bar(*_worst_bar_cycle(case))
    note = f"The limiting range is {bar.limiting_range_mpa:.4g} MPa."
    return Row("", utilisation=bar.utilisation, notes=(note, *bar.notes))


def _aci_bar(case: Case) -> Row:
    bent = case.curve.name in _WEAKENED_BARS
    worst = _worst_bar_cycle(case, reinforcement.ACI_THRESHOLD_MPA if bent else math.inf)
    bar = reinforcement.aci_bar(*worst, bent=bent)
    note = f"The limiting range is {bar.limiting_range_mpa:.4g} MPa."
    return Row("", utilisation=bar.utilisation, notes=(note, *bar.notes))


def _jsce_bar(case: Case) -> Row:
    case.require("bar")
    line = curve("jsce-bar:bent" if case.curve.name in _WEAKENED_BARS else "jsce-bar:straight")
    damage = miner(case.spectrum, line.scaled(case.design_factor), case.minima)
    return case.by_damage(damage, *line.notes, _material_factor(case))


def _material_factor(case: Case) -> str:
    return f"This row's material factor is the detail's gamma_mf, {case.settings.gamma_mf:g}."


def _veritas_bar(case: Case) -> Row:
    """A life if any cycle reaches the endurance limit: a record is too short to count 10,000."""
    _require_straight_bar(case)
    limits = np.maximum(veritas.endurance_limit_mpa(case.minima), 1e-9) * case.design_factor
    utilisation = float((case.spectrum.range / limits).max())
    if utilisation < 1:
        note = "No cycle reaches the endurance limit, with γm = 1.25, so the rules ask for no sum."
        return Row("", utilisation=utilisation, notes=(note,))
    if case.curve.name.startswith("veritas-bar:"):
        line = case.listed_curve
    elif case.settings.yield_mpa:
        line = curve(f"veritas-bar:{case.settings.yield_mpa:f}")
    else:
        raise ValueError("ranges reach its endurance limit, and its life needs yield_mpa")
    damage = miner(case.spectrum, line.scaled(case.design_factor), case.minima)
    return replace(case.by_damage(damage, *line.notes), utilisation=utilisation)


def _aci_tendon(case: Case) -> Row:
    case.require("tendon")
    if (strength_mpa := case.settings.tensile_strength_mpa) is None:
        raise ValueError("it needs tensile_strength_mpa")
    range_mpa = case.spectrum.range.max() / case.design_factor
    coupler = case.curve.name == "en1992:tendon-coupler"
    limit = reinforcement.aci_tendon(range_mpa, strength_mpa, anchorage=coupler)
    note = f"The limiting range is {limit.limiting_range_mpa:.4g} MPa, for a cracked member."
    return Row("", utilisation=float(limit.utilisation), notes=(note, *limit.notes))


def _anchorage(kind: str, case: Case) -> Row:
    case.require("cable")
    worst = int(case.spectrum.range.argmax())
    range_mpa = float(case.spectrum.range[worst]) / case.design_factor
    limit = reinforcement.cable_anchorage(range_mpa, float(case.minima[worst]), kind)
    return Row("", utilisation=limit.utilisation, notes=limit.notes)


def _concrete_strength(case: Case) -> float:
    case.require("concrete")
    family, _, strength = case.curve.name.partition(":")
    if not family.startswith("jsce-concrete") and family != "veritas-concrete":
        raise ValueError("it takes the strength from a curve such as jsce-concrete:30")
    return float(strength)


def _greatest_compression(case: Case) -> float:
    return float((case.spectrum.range / case.design_factor - case.minima).max())


def _corley_concrete(case: Case) -> Row:
    strength_mpa = _concrete_strength(case)
    limit = concrete.corley_concrete(_greatest_compression(case), strength_mpa)
    note = f"The greatest compression over a limit of {limit.limiting_compression_mpa:.4g} MPa."
    return Row("", utilisation=limit.utilisation, notes=(note, *limit.notes))


def _aci_concrete(case: Case) -> Row:
    strength_mpa = _concrete_strength(case)
    lives = concrete.aci_life(case.spectrum.range / case.design_factor, -case.minima, strength_mpa)
    notes = concrete.aci_notes(_greatest_compression(case), strength_mpa)
    return case.by_damage(float((case.spectrum.count / lives).sum()), *notes, limit=1.0)


def _jsce_concrete(case: Case) -> Row:
    """With the reduction for the concrete that the detail's curve is for."""
    family = case.curve.name.partition(":")[0].replace("veritas-concrete", "jsce-concrete-wet")
    row = _on_concrete_curve(family, case)
    return replace(row, notes=(*row.notes, _material_factor(case)))


def _on_concrete_curve(family: str, case: Case) -> Row:
    line = curve(f"{family}:{_concrete_strength(case):f}").scaled(case.design_factor)
    damage = miner(case.spectrum, line, case.minima)
    note = f"On {line.name}, where life ends at a damage of {line.miner_limit:g}."
    return case.by_damage(damage, note, *line.notes, limit=line.miner_limit)


METHODS: dict[str, Callable[[Case], Row]] = {
    "corley-bar": _corley,
    "aci-bar": _aci_bar,
    "jsce-bar": _jsce_bar,
    "veritas-bar": _veritas_bar,
    "aci-tendon": _aci_tendon,
    "cast-socket": partial(_anchorage, "cast-socket"),
    "button-head": partial(_anchorage, "button-head"),
    "corley-concrete": _corley_concrete,
    "aci-concrete": _aci_concrete,
    "jsce-concrete": _jsce_concrete,
    "submerged-concrete": partial(_on_concrete_curve, "veritas-concrete"),
}
