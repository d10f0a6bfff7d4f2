"""Concrete in compression. As in the papers, compression is positive in this file."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spanlife.damage.catalogue import curve
from spanlife.damage.checks import Floats, all_positive, at_least_one, not_negative, positive
from spanlife.damage.linear import miner
from spanlife.damage.methods import jsce
from spanlife.damage.spectrum import Spectrum

_ACI_SLOPE = 0.0685
_JSCE_MEAN_OVER_CHARACTERISTIC = 17 / 15


class AciConcrete(NamedTuple):
    cycles_to_failure: float
    share_of_strength: float
    """The greatest stress over the static strength that lasts the given cycles."""
    threshold_mpa: float
    """Above this range the committee asks for a full evaluation."""
    notes: tuple[str, ...]


class CorleyConcrete(NamedTuple):
    limiting_compression_mpa: float
    utilisation: float
    notes: tuple[str, ...]


class JsceConcrete(NamedTuple):
    strength_mpa: float
    """The characteristic fatigue strength, before the material factor."""
    utilisation: float
    cycles_to_failure: float
    mean_cycles: float
    """With no material factor."""
    notes: tuple[str, ...]


class SubmergedConcrete(NamedTuple):
    damage: float
    miner_limit: float
    utilisation: float
    notes: tuple[str, ...]


def aci_life(range_mpa: ArrayLike, least_mpa: ArrayLike, strength_mpa: float) -> Floats:
    """Equation 1 of Hawkins and Shah: the mean life, which is one cycle at the static strength."""
    ranges = positive("range_mpa", range_mpa)
    greatest = ranges + not_negative("the least compression", least_mpa)
    reserve = np.maximum(1 - greatest / positive("strength_mpa", strength_mpa), 0)
    with np.errstate(over="ignore"):
        return np.asarray(10 ** (reserve * greatest / (_ACI_SLOPE * ranges)))


def aci_concrete(
    range_mpa: float, least_mpa: float, strength_mpa: float, cycles: float = 1e7
) -> AciConcrete:
    """Mean life and threshold range of concrete (ACI 215, after Hawkins and Shah).

    `least_mpa` is the smaller compression of the cycle, such as that from dead load.
    """
    life = float(aci_life(range_mpa, least_mpa, strength_mpa))
    greatest = range_mpa + least_mpa
    share = 1 - _ACI_SLOPE * range_mpa / greatest * math.log10(positive("cycles", cycles))
    notes = aci_notes(greatest, strength_mpa)
    threshold = max(0.5 * strength_mpa - 2 / 3 * least_mpa, 0.0)
    if range_mpa > threshold:
        notes.append("The range is over the threshold: the committee asks for a full evaluation.")
    return AciConcrete(life, share, threshold, tuple(notes))


def aci_notes(greatest_mpa: float, strength_mpa: float) -> list[str]:
    """What `aci_life` holds for, given the greatest compression of any cycle."""
    notes = ["This is a mean life, for dry concrete at 5 to 10 Hz with no stress reversal."]
    if greatest_mpa > 0.75 * strength_mpa:
        notes.append("Above 0.75 of the strength, which fails when held, is outside the equation.")
    return notes


def corley_concrete(compression_mpa: float, strength_mpa: float) -> CorleyConcrete:
    """The limit on compression where stress reverses (Corley, Hanson and Helgason).

    Give the greatest compression under service load, dead load and impact included.
    """
    all_positive(compression_mpa=compression_mpa, strength_mpa=strength_mpa)
    limit = 0.5 * strength_mpa
    note = "The limit is for sections where traffic reverses the stress, and not for deck slabs."
    return CorleyConcrete(limit, compression_mpa / limit, (note,))


def jsce_concrete(
    range_mpa: float,
    permanent_mpa: float,
    strength_mpa: float,
    cycles: float,
    gamma_m: float = jsce.GAMMA_M,
    lightweight: bool = False,
    wet: bool = False,
) -> JsceConcrete:
    """Fatigue strength and life of concrete (JSCE, after Kakuta, Okamura and Kohno).

    The utilisation and the life are for the strength divided by the material factor γm.
    Lightweight concrete keeps 70 % of log N, and wet concrete two thirds.
    """
    all_positive(range_mpa=range_mpa, strength_mpa=strength_mpa, cycles=cycles)
    not_negative("permanent_mpa", permanent_mpa)
    at_least_one("gamma_m", gamma_m)
    family = "jsce-concrete" + "-lightweight" * lightweight + "-wet" * wet
    line = curve(f"{family}:{strength_mpa:f}").at_minimum(-permanent_mpa)
    log_longest = line.segments[0].log10_a
    if not (strength := line.strength(cycles)):
        raise ValueError(
            f"cycles must be under {10**log_longest:.3g}, where the equation reaches zero"
        )
    reserve = 1 - range_mpa / (strength_mpa - permanent_mpa)
    mean = math.pow(10, _JSCE_MEAN_OVER_CHARACTERISTIC * log_longest * reserve)
    # The curve's first note says that it has no material factor.
    notes = [jsce.factor_note(strength, gamma_m), *line.notes[1:]]
    if lightweight or wet:
        notes.append(f"log N is taken as {log_longest / 15:.0%} of normal concrete's in air.")
    else:
        notes.append("For normal concrete in air. Lightweight and wet concrete bear less.")
    design_mpa = gamma_m * range_mpa
    return JsceConcrete(strength, design_mpa / strength, line.life(design_mpa), mean, tuple(notes))


def submerged_concrete(
    range_mpa: ArrayLike,
    least_mpa: ArrayLike,
    count: ArrayLike,
    strength_mpa: float,
    gradient_factor: float = 1.0,
) -> SubmergedConcrete:
    """Miner's sum of submerged concrete, against a limit of 0.2 (Veritas, after Waagaard).

    Each block has a range, a least compression and a count. The gradient factor is his α.
    """
    all_positive(strength_mpa=strength_mpa, gradient_factor=gradient_factor)
    blocks = Spectrum.of(range_mpa, count, -not_negative("least_mpa", least_mpa))
    line = curve(f"veritas-concrete:{gradient_factor * strength_mpa:f}")
    damage = miner(blocks, line, blocks.min)
    notes = [*line.notes, "The material factor is the paper's 1.25."]
    if gradient_factor > 1:
        notes.append(
            f"The strength is raised by your gradient factor of {gradient_factor:g}. The paper "
            "gives no values for it, and axial load gains nothing."
        )
    if len(blocks.range) < 8:
        notes.append("The rules ask for at least eight blocks.")
    return SubmergedConcrete(damage, line.miner_limit, damage / line.miner_limit, tuple(notes))
