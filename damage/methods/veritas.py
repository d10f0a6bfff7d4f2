"""Bars, shear and bond by the Veritas rules for offshore concrete, after Waagaard (1982)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spanlife.damage.catalogue import curve
from spanlife.damage.checks import (
    Floats,
    all_positive,
    at_least_one,
    columns,
    finite,
    not_negative,
    positive,
)
from spanlife.damage.linear import miner
from spanlife.damage.spectrum import Spectrum

# The only material factor that the paper prints, and the one in its curves.
GAMMA_M = 1.25
# Bars and bond are judged by the range that the design life reaches this often.
_SCREENING_CYCLES = 10_000


class VeritasBar(NamedTuple):
    endurance_limit_mpa: float
    """The lowest of any block."""
    cycles_over_limit: float
    needs_sum: bool
    """Whether the rules go on to Miner's sum, which must then stay under 1."""
    damage: float
    notes: tuple[str, ...]


class VeritasShear(NamedTuple):
    resistance_kn: float
    """What the rules allow of the resistance that was given."""
    damage: float
    miner_limit: float
    utilisation: float
    notes: tuple[str, ...]


class VeritasBond(NamedTuple):
    range_mpa: float
    """The range that 10,000 cycles reach."""
    utilisation: float
    anchorage_factor: float
    """On the anchorage length of static design."""
    notes: tuple[str, ...]


def endurance_limit_mpa(min_mpa: ArrayLike, gamma_m: float = GAMMA_M) -> Floats:
    """Equation 4, for a straight bar."""
    limits = 165 / at_least_one("gamma_m", gamma_m) - 0.33 * finite("min_mpa", min_mpa)
    return np.maximum(limits, 0.0)


def veritas_bar(
    range_mpa: ArrayLike,
    min_mpa: ArrayLike,
    count: ArrayLike,
    yield_mpa: float,
    gamma_m: float = GAMMA_M,
) -> VeritasBar:
    """A straight bar's endurance limit and Miner's sum (Veritas, after Waagaard).

    Each block has a range, a minimum stress with tension positive, and its count in the whole
    design life.
    """
    all_positive(yield_mpa=yield_mpa)
    blocks = Spectrum.of(range_mpa, count, finite("min_mpa", min_mpa))
    minima = np.asarray(blocks.min)
    limits = endurance_limit_mpa(minima, gamma_m)
    over = float(blocks.count[blocks.range >= limits].sum())
    needs_sum = over >= _SCREENING_CYCLES
    line = curve(f"veritas-bar:{yield_mpa * GAMMA_M / gamma_m:f}")
    notes = [
        f"10,000 cycles {'reach' if needs_sum else 'do not reach'} the endurance limit, so the "
        + ("damage must stay under 1." if needs_sum else "rules ask for no sum."),
        f"The material factor γm is {gamma_m:g}. The paper prints only that of concrete, 1.25.",
        line.notes[0],
        "For straight bars with no welds. The paper gives no curve for others.",
    ]
    if (greatest_mpa := float((minima + blocks.range).max())) > yield_mpa:
        notes.append(f"A stress of {greatest_mpa:.4g} MPa is past yield, and outside the curve.")
    damage = miner(blocks, line, minima)
    return VeritasBar(float(limits.min()), over, needs_sum, damage, tuple(notes))


def veritas_shear(
    max_kn: ArrayLike,
    min_kn: ArrayLike,
    count: ArrayLike,
    resistance_kn: float,
    strength_mpa: float,
    width_mm: float,
    depth_mm: float,
    concrete_kn: float | None = None,
) -> VeritasShear:
    """Miner's sum of a concrete member in shear, against a limit of 0.2 (Veritas, after Waagaard).

    Each block has a greatest and a least shear force, with their signs, and a count. The resistance
    is the design one, with its reinforcement. Where the shear reverses, give the concrete's part of
    it, which is then left out. The concrete's strength, width and depth cap the resistance.
    """
    all_positive(resistance_kn=resistance_kn, strength_mpa=strength_mpa)
    all_positive(width_mm=width_mm, depth_mm=depth_mm)
    if concrete_kn is not None and not_negative("concrete_kn", concrete_kn) > resistance_kn:
        raise ValueError("concrete_kn must be a part of resistance_kn, and is larger")
    highs, lows = finite("max_kn", max_kn), finite("min_kn", min_kn)
    counts = not_negative("count", count)
    columns(max_kn=highs, min_kn=lows, count=counts)
    if (highs <= lows)[counts > 0].any():
        raise ValueError("max_kn must be above min_kn in every block that has cycles")
    # The sign of shear is a convention: turn each block so that its larger force is positive.
    blocks = Spectrum.of((highs - lows) * (counts > 0), counts, np.maximum(lows, -highs))
    least_kn = np.asarray(blocks.min)
    notes = ["Check the stirrups separately, as bars."]
    if (least_kn < 0).any():
        if concrete_kn is None:
            raise ValueError(
                "the shear reverses, so the concrete's part of the resistance does not count: "
                "give concrete_kn"
            )
        resistance_kn -= concrete_kn
        notes.append(
            f"The shear reverses, so the concrete's {concrete_kn:g} kN is left out. The paper "
            "states equation 5 for shear of one sign; here it takes the reversed force as negative."
        )
    if resistance_kn > (cap_kn := 0.25 * strength_mpa / GAMMA_M * width_mm * depth_mm / 1e3):
        resistance_kn = cap_kn
        notes.append(f"Equation 6 caps the resistance at {cap_kn:.4g} kN, with γm = {GAMMA_M:g}.")
    if (greatest_kn := float((least_kn + blocks.range).max())) >= resistance_kn:
        raise ValueError(
            f"a shear of {greatest_kn:g} kN reaches the resistance that counts, "
            f"{resistance_kn:g} kN: the member fails under one load"
        )
    # Equation 5 depends only on the range's share of what the least shear leaves.
    unit = curve("veritas-concrete-shear:1")
    shares = Spectrum(blocks.range / (resistance_kn - least_kn), blocks.count)
    damage = miner(shares, unit, 0.0)
    if len(blocks.range) < 8:
        notes.append("The rules ask for at least eight blocks.")
    limit = unit.miner_limit
    return VeritasShear(resistance_kn, damage, limit, damage / limit, tuple(notes))


def veritas_bond(range_mpa: ArrayLike, count: ArrayLike, strength_mpa: float) -> VeritasBond:
    """Whether fatigue of bond doubles a bar's anchorage length (Veritas, after Waagaard).

    Each block has a range of bond stress and its count in the whole design life. The strength is
    that of the bond at 2e6 cycles.
    """
    positive("strength_mpa", strength_mpa)
    blocks = Spectrum.of(range_mpa, count)
    note = "The paper gives no curve for bond, and no strength: this is its rule for anchorages."
    if blocks.cycles <= _SCREENING_CYCLES:
        return VeritasBond(0.0, 0.0, 1.0, (note, "It applies only beyond 10,000 cycles."))
    falling = np.argsort(-blocks.range)
    row = falling[np.searchsorted(np.cumsum(blocks.count[falling]), _SCREENING_CYCLES)]
    reached_mpa = float(blocks.range[row])
    factor = 2.0 if reached_mpa > strength_mpa else 1.0
    return VeritasBond(reached_mpa, reached_mpa / strength_mpa, factor, (note,))
