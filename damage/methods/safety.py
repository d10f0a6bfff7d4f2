"""Three papers on the risk of fatigue failure: Grundy, Sedlacek and Freudenthal."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spanlife.damage.checks import all_positive, choose, columns, not_negative, positive
from spanlife.damage.linear import freudenthal_shares
from spanlife.damage.spectrum import Spectrum


class GrundyIndex(NamedTuple):
    mean_damage: float
    sd_log_damage: float
    beta: float
    failure_probability: float
    notes: tuple[str, ...]


class PartialFactors(NamedTuple):
    gamma_m_n: float
    gamma_sys_n: float
    gamma_global_n: float
    gamma_m_stress: float
    gamma_sys_stress: float
    gamma_global_stress: float
    notes: tuple[str, ...]


class Equivalents(NamedTuple):
    equivalent_range_mpa: float
    """At the spectrum's own number of cycles."""
    equivalent_cycles: float
    """At the reference range."""
    notes: tuple[str, ...] = ()


class FailureRisk(NamedTuple):
    failure_probability: float
    """Each time the extreme load is drawn."""
    return_period: float
    sensitivity_factor: float
    probability_in_service: float
    notes: tuple[str, ...]


class FreudenthalSum(NamedTuple):
    damage: float
    miner_damage: float
    notes: tuple[str, ...]


def normal_tail(z: float) -> float:
    return math.erfc(z / math.sqrt(2)) / 2


def grundy(
    design_damage: float = 1.0,
    stress_factor: float = 1.0,
    stress_bias: float = 0.93 * 0.88,
    traffic_bias: float = 0.75,
    sd_log_stress: float = math.hypot(0.03, 0.15, 0.031),
    sd_log_n: float = 0.2,
    sd_log_other: float = math.hypot(0.076, 0.1, 0.1),
    deviations_below_mean: float = 2.0,
    slope: float = 3.0,
    form: str = "propagated",
) -> GrundyIndex:
    """The reliability index β from lognormal damage (Grundy).

    The defaults are his table: real over computed stress and impact, real over design traffic,
    and deviations of log10. The form "propagated" weights the variance of stress by slope²;
    the form "grundy" weights it by the slope, as he did, which overstates β.
    """
    all_positive(
        design_damage=design_damage,
        stress_factor=stress_factor,
        stress_bias=stress_bias,
        traffic_bias=traffic_bias,
        sd_log_n=sd_log_n,
        slope=slope,
    )
    not_negative("each deviation", [sd_log_stress, sd_log_other, deviations_below_mean])
    power = choose("form", form, {"propagated": 2, "grundy": 1})
    log_mean = (
        math.log10(design_damage)
        + math.log10(traffic_bias)
        + slope * math.log10(stress_bias * stress_factor)
        - deviations_below_mean * sd_log_n
    )
    sd = math.sqrt(slope**power * sd_log_stress**2 + sd_log_n**2 + sd_log_other**2)
    notes = ["Grundy calls his own biases and deviations arbitrary at times."]
    if stress_bias * traffic_bias < 1:
        notes.append(
            "The biases take real stress and traffic to be under the computed ones. For measured "
            "stress and counted traffic, set both to 1."
        )
    if power == 1:
        notes.append("His form weights the variance of stress by m, not m², and overstates β.")
    beta = -log_mean / sd
    return GrundyIndex(10**log_mean, sd, beta, normal_tail(beta), tuple(notes))


def sedlacek(
    beta: float,
    slope: float = 3.0,
    cov_life: float = 0.55,
    cov_stress: float = 0.10,
    from_mean: bool = False,
) -> PartialFactors:
    """Partial factors on cycles and on stress for a target β (Sedlacek).

    As in his table they apply to the median curve. From the mean, his equation adds V²/2.
    """
    all_positive(beta=beta, slope=slope, cov_life=cov_life)
    not_negative("cov_stress", cov_stress)
    material = math.exp(beta * cov_life + (cov_life**2 / 2 if from_mean else 0))
    load_sensitivity = 0.30
    system = (1 + load_sensitivity * beta * cov_stress) ** slope
    on_cycles = material, system, material * system
    notes = [f"These apply to the {'mean' if from_mean else '50 %'} curve, not to a design curve."]
    if not 1.5 <= beta <= 3 or (slope, cov_life, cov_stress) != (3, 0.55, 0.10):
        notes.append(
            "This is outside his table: β from 1.5 to 3, slope 3, and scatters of 0.55 and 0.10."
        )
    m, sys, both = (factor ** (1 / slope) for factor in on_cycles)
    return PartialFactors(*on_cycles, m, sys, both, tuple(notes))


def equivalents(
    range_mpa: ArrayLike, count: ArrayLike, reference_mpa: float, slope: float = 3.0
) -> Equivalents:
    """A spectrum's equivalent range, and its equivalent cycles at a reference range (Sedlacek)."""
    spectrum = Spectrum.of(range_mpa, count)
    cycles = spectrum.equivalent_cycles(reference_mpa, slope)
    return Equivalents(spectrum.effective_range(slope), cycles)


def freudenthal(
    safety_factor: float,
    damage: float,
    k: float = 1.0,
    cov_load: float = 0.3,
    cov_strength: float = 0.1,
    loads: float = 1.0,
) -> FailureRisk:
    """The chance that an extreme load breaks a damaged member (Freudenthal).

    The safety factor is median strength over median extreme load, and strength falls as
    (1 - damage)^k. The return period counts extreme loads, of which the service life sees `loads`.
    """
    all_positive(safety_factor=safety_factor, k=k, cov_load=cov_load, loads=loads)
    not_negative("cov_strength", cov_strength)
    delta = math.hypot(cov_load, cov_strength)
    sound = normal_tail(math.log(safety_factor) / delta)
    left = safety_factor * max(1 - float(not_negative("damage", damage)), 0.0) ** k
    damaged = normal_tail(math.log(left) / delta) if left else 1.0
    notes = []
    if k == 1:
        notes.append("k is 1, the mildest of his range: with 2 the risk is greater.")
    if not 1 <= k <= 2:
        notes.append("k is outside Freudenthal's range of 1 to 2.")
    if not 1 <= safety_factor <= 4.5:
        notes.append("The safety factor is outside his chart, which runs from 1 to 4.5.")
    return FailureRisk(
        damaged,
        1 / damaged if damaged else math.inf,
        damaged / sound if sound else math.inf,
        -math.expm1(loads * math.log1p(-damaged)) if damaged < 1 else 1.0,
        tuple(notes),
    )


def freudenthal_sum(
    count: ArrayLike,
    cycles: ArrayLike,
    initiation: ArrayLike | None = None,
    interaction: ArrayLike | None = None,
) -> FreudenthalSum:
    """Damage with stress interaction and a time for cracks to start (Freudenthal).

    Each row is one stress level: the cycles applied, its cycles to failure, the cycles before a
    crack starts (0 if not given) and its interaction factor ω (1 if not given).
    """
    counts, lives = not_negative("count", count), positive("cycles", cycles)
    starts = np.zeros_like(lives) if initiation is None else not_negative("initiation", initiation)
    factors = np.ones_like(lives) if interaction is None else positive("interaction", interaction)
    columns(count=counts, cycles=lives, initiation=starts, interaction=factors)
    if (starts >= lives).any():
        raise ValueError("initiation must be under the cycles to failure at every level")
    damage = float(freudenthal_shares(counts / lives, starts / lives, factors).sum())
    linear = float((counts / lives).sum())
    notes = ["The paper gives no values for ω or for the cycles before a crack starts."]
    if (counts >= lives).any():
        notes.append("A level has reached its own life, which is outside the equation: it fails.")
    if damage < linear * (1 - 1e-9):
        notes.append("This is less than Miner's sum, and is safe only if tests bear it out.")
    return FreudenthalSum(damage, linear, tuple(notes))
