"""Damage rules: how long a detail lasts under a spectrum that is applied in order and repeated."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from spanlife.damage.checks import MPA_PER_KSI, Floats, all_positive, choose, positive
from spanlife.damage.linear import damage_shares, freudenthal_shares, miner
from spanlife.damage.sn import Curve
from spanlife.damage.spectrum import Spectrum

HEINS_MURAD_KSI = (9.35, 21.75)
_ONE_MINIMUM = "This rule takes one minimum stress for all cycles, where Miner's takes each one's."


@dataclass(frozen=True)
class Life:
    damage: float
    """After one pass, in the rule's own measure."""
    cycles_to_failure: float
    """Infinite if no range does harm."""
    effective_range_mpa: float
    """The constant range with the same life; 0 if no range does harm."""
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class RuleOptions:
    miner_limit: float = 1.0
    """The damage at which a linear rule ends life."""
    mixed: bool = False
    """The rows are a histogram of cycles that come well mixed, not blocks in order."""
    exponent: float | None = None
    """Corten and Dolan's d. The curve's first slope if not given."""
    limit_mpa: float | None = None
    """Henry's fatigue limit. The curve's if not given."""
    fullness: float | None = None
    """TGL 13500's k, for Corten-Dolan. The smallest range over the largest if not given."""
    interaction: float | None = None
    """Freudenthal's ω, for every stress level. 1 if not given."""
    initiation: float | None = None
    """The share of each level's life before a crack starts, in his sum. 0 if not given."""


def life(
    spectrum: Spectrum, curve: Curve, rule: str = "miner", options: RuleOptions | None = None
) -> Life:
    """The life by one of `RULES`. The curve's own notes and range warnings are not repeated."""
    options = options or RuleOptions()
    given = {key: value for key, value in vars(options).items() if value is not None}
    if not 0 <= given.pop("fullness", 0) <= 1:
        raise ValueError(f"fullness must be from 0 to 1, not {options.fullness:g}")
    if not 0 <= given.pop("initiation", 0) < 1:
        raise ValueError(
            f"initiation must be a share from 0 to under 1, not {options.initiation:g}"
        )
    all_positive(**{key: value for key, value in given.items() if key != "mixed"})
    result = choose("the rule", rule, RULES)(spectrum, curve, options)
    if not math.isfinite(result.damage) or result.cycles_to_failure == 0:
        raise ValueError(f"a range of {spectrum.range.max():g} MPa is too large to assess")
    return result


def heins_murad_alpha(range_mpa: ArrayLike) -> Floats:
    """Equation 12 of the paper."""
    return 1 + 10**1.634 * (positive("a stress range", range_mpa) / MPA_PER_KSI) ** -0.87


def _miner(spectrum: Spectrum, curve: Curve, options: RuleOptions) -> Life:
    shares = damage_shares(spectrum, curve, spectrum.min)
    damage = float(shares.sum())
    result = _linear(spectrum, damage, _same_life_range(spectrum, curve, damage), options)
    if options.mixed or not 0 < damage < math.inf or options.miner_limit / damage > 1e12:
        return result
    # The last pass is a whole one when the limit is met exactly at its end.
    passes = max(math.ceil(options.miner_limit / damage * (1 - 1e-12)) - 1, 0)
    reached = np.cumsum(shares)
    wanted = min(options.miner_limit - passes * damage, reached[-1])
    row = int(np.searchsorted(reached, wanted))
    into_row = spectrum.count[row] * (1 - (reached[row] - wanted) / shares[row])
    return _ordered(result, passes * spectrum.cycles + spectrum.count[:row].sum() + into_row)


def _ordered(mixed: Life, cycles: float) -> Life:
    note = (
        "The rows are applied in order. If they are a histogram of mixed traffic, the life is "
        f"{mixed.cycles_to_failure:,.0f} cycles."
    )
    differs = abs(cycles / mixed.cycles_to_failure - 1) > 0.01
    return replace(mixed, cycles_to_failure=float(cycles), notes=(note,) if differs else ())


def _linear(spectrum: Spectrum, damage: float, range_mpa: float, options: RuleOptions) -> Life:
    cycles = spectrum.cycles * options.miner_limit / damage if damage else math.inf
    return Life(damage, cycles, range_mpa)


def _same_life_range(spectrum: Spectrum, curve: Curve, damage: float) -> float:
    """Past a cut-off no constant range has this life, so the last slope is carried on."""
    if not 0 < damage < math.inf:
        return 0.0
    if curve.needs_minimum and spectrum.min is not None:
        curve = curve.at_minimum(float(np.average(spectrum.min, weights=spectrum.count)))
    *upper, last = curve.segments
    uncut = replace(curve, segments=(*upper, last._replace(from_mpa=0.0)))
    return uncut.strength(min(spectrum.cycles / damage, 1e300))


def _at_effective_range(
    spectrum: Spectrum, curve: Curve, options: RuleOptions, slope: float
) -> Life:
    range_mpa = spectrum.effective_range(slope)
    minimum = None if spectrum.min is None else np.average(spectrum.min, weights=spectrum.count)
    damage = miner(Spectrum.of(range_mpa, spectrum.cycles), curve, minimum)
    notes = [
        f"Every range from {spectrum.range.min():.3g} MPa up is counted. Many small ranges lower "
        "an effective range, so the result depends on that truncation."
    ]
    notes += _one_minimum(spectrum, curve)
    if not damage and miner(spectrum, curve, spectrum.min):
        notes.append("The effective range is under the cut-off, yet larger ranges do damage.")
    return replace(_linear(spectrum, damage, range_mpa, options), notes=tuple(notes))


def _one_minimum(spectrum: Spectrum, curve: Curve) -> list[str]:
    varies = curve.needs_minimum and spectrum.min is not None and np.ptp(spectrum.min) > 0
    return [_ONE_MINIMUM] if varies else []


def _rms(spectrum: Spectrum, curve: Curve, options: RuleOptions) -> Life:
    result = _at_effective_range(spectrum, curve, options, 2)
    caution = (
        "RMS was calibrated on one cycle a truck. It is less cautious than Miner's rule, and on "
        "a rainflow spectrum it can give a small fraction of the damage."
    )
    return replace(result, notes=(caution, *result.notes))


def _root_mean_cube(spectrum: Spectrum, curve: Curve, options: RuleOptions) -> Life:
    return _at_effective_range(spectrum, curve, options, 3)


def _corten_dolan(spectrum: Spectrum, curve: Curve, options: RuleOptions) -> Life:
    exponent = options.exponent or curve.segments[0].slope
    if not exponent:
        raise ValueError(f"{curve.name} has no log-log slope: give the Corten-Dolan exponent")
    top = int(spectrum.range.argmax())
    largest = float(spectrum.range[top])
    notes = [f"Exponent {exponent:g}, through the life at the largest range, {largest:.4g} MPa."]
    factor = 1.0
    if curve.name.startswith("tgl13500:"):
        # The code's standard spectrum of fullness k runs from k times its largest range.
        smallest = float(spectrum.range.min())
        fullness = smallest / largest if options.fullness is None else options.fullness
        factor = 1.6 - 0.6 * fullness
        notes.append(
            f"The ranges are multiplied by {factor:.3g}, the safety factor νk of equation 5 for a "
            f"fullness of {fullness:.2g}. The paper gives 1.6 at 0 and 1 at 1; between them it is "
            "taken as straight."
        )
    elif options.fullness is not None:
        raise ValueError(f"fullness is for the tgl13500 curves, not for {curve.name}")
    as_largest = Spectrum.of(factor * largest, spectrum.equivalent_cycles(largest, exponent))
    damage = miner(as_largest, curve, None if spectrum.min is None else spectrum.min[top])
    result = _linear(spectrum, damage, factor * spectrum.effective_range(exponent), options)
    return replace(result, notes=(*notes, *_one_minimum(spectrum, curve)))


def _freudenthal_sum(spectrum: Spectrum, curve: Curve, options: RuleOptions) -> Life:
    interaction, initiation = options.interaction or 1.0, options.initiation or 0.0
    linear = _miner(spectrum, curve, options)
    if (interaction, initiation) == (1, 0):
        note = (
            "The paper gives no interaction factor and no time for a crack to start. Without "
            "them this is Miner's sum: `spanlife life` takes --interaction and --initiation."
        )
        return replace(linear, notes=(*linear.notes, note))
    if not 0 < linear.damage < math.inf:
        return linear
    shares = damage_shares(spectrum, curve, spectrum.min)
    # Rows with the same life are one stress level, whose cracks start once.
    lives = curve.life(spectrum.range, 0.0 if spectrum.min is None else spectrum.min)
    level = np.unique(lives, return_inverse=True)[1]
    before = np.cumsum(spectrum.count) - spectrum.count

    def damage_after(cycles: float) -> float:
        passes, rest = divmod(cycles, spectrum.cycles)
        into_last = rest / spectrum.cycles if options.mixed else (rest - before) / spectrum.count
        used = np.bincount(level, shares * (passes + np.clip(into_last, 0, 1)))
        return float(freudenthal_shares(used, initiation, interaction).sum())

    cycles = _cycles_to_reach(damage_after, options.miner_limit, linear.cycles_to_failure)
    notes = [
        f"Your ω of {interaction:g} holds for every level, and cracks start after "
        f"{100 * initiation:g} % of each level's life. The paper gives no values."
    ]
    if cycles > 1.01 * linear.cycles_to_failure:
        notes.append(
            f"This life is {cycles / linear.cycles_to_failure:.3g} times Miner's, and is safe only "
            "if tests bear it out."
        )
    if initiation and level.max():
        notes.append("Each level waits for its own crack, so finer bins give a longer life.")
    range_mpa = _same_life_range(spectrum, curve, spectrum.cycles * options.miner_limit / cycles)
    return Life(damage_after(spectrum.cycles), cycles, range_mpa, tuple(notes))


def _cycles_to_reach(damage_after: Callable[[float], float], limit: float, guess: float) -> float:
    """By bisection, for damage that never falls."""
    low, high = 0.0, guess
    while high < 1e300 and damage_after(high) < limit:
        low, high = high, 2 * high
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if damage_after(middle) < limit else (low, middle)
    return high


def _heins_murad(spectrum: Spectrum, curve: Curve, options: RuleOptions) -> Life:
    shares = damage_shares(spectrum, curve, spectrum.min)
    harmful = spectrum.range[shares > 0]
    low, high = (ksi * MPA_PER_KSI for ksi in HEINS_MURAD_KSI)
    notes = []
    if harmful.size and (harmful.min() < low * 0.999 or harmful.max() > high * 1.001):
        notes.append(
            f"The Heins-Murad rule was calibrated from 9.35 to 21.75 ksi ({low:.3g} to {high:.3g} "
            f"MPa); ranges from {harmful.min():.3g} to {harmful.max():.3g} MPa run outside that."
        )
    if not curve.name.startswith("heins-murad:"):
        notes.append("Its exponent α was measured on welded cover plates only.")
    result = _nonlinear(spectrum, curve, options, shares, False, heins_murad_alpha(harmful))
    return replace(result, notes=(*notes, *result.notes))


def _henry(spectrum: Spectrum, curve: Curve, options: RuleOptions) -> Life:
    limit_mpa = options.limit_mpa or curve.limit_mpa
    if not limit_mpa:
        raise ValueError(f"Henry's rule needs a fatigue limit, and {curve.name} has none")
    shares = damage_shares(spectrum, curve, spectrum.min)
    all_damage = shares.sum()
    shares[spectrum.range <= limit_mpa] = 0.0
    gammas = (spectrum.range[shares > 0] - limit_mpa) / limit_mpa
    notes = [
        "Unconfirmed: the equations of Henry's rule were not checked against his paper. "
        f"The fatigue limit is taken as {limit_mpa:.4g} MPa."
    ]
    if (kept_damage := shares.sum()) < 0.99 * all_damage:
        ignored = 1 - kept_damage / all_damage
        notes.append(f"It ignores ranges under the limit, {ignored:.0%} of Miner's sum here.")
    if (gammas < 0.05).any():
        notes.append("Ranges within 5 % above the limit weigh very heavily in this rule.")
    result = _nonlinear(spectrum, curve, options, shares, True, gammas)
    return replace(result, notes=(*notes, *result.notes))


def _nonlinear(
    spectrum: Spectrum,
    curve: Curve,
    options: RuleOptions,
    shares: Floats,
    henry: bool,
    shapes: Floats,
) -> Life:
    # Numba takes half a second to load, which the linear rules need not pay.
    from spanlife.damage.nonlinear import mixed_passes, walk

    rows = np.flatnonzero(shares)
    if not rows.size:
        return Life(0.0, math.inf, 0.0)
    if not np.isfinite(shares).all():
        return Life(math.inf, 0.0, 0.0)
    harmful = shares if rows.size == shares.size else shares[rows]
    outcome = walk(henry, shapes, harmful)
    cycles = outcome.passes * spectrum.cycles
    if options.mixed:
        cycles = mixed_passes(henry, shapes, harmful) * spectrum.cycles
    elif outcome.row is not None:
        row = rows[outcome.row]
        cycles += spectrum.count[:row].sum()
        cycles += outcome.share_left * spectrum.count[row] / shares[row]
    notes = () if options.miner_limit == 1 else ("The Miner limit does not apply to this rule.",)
    range_mpa = _same_life_range(spectrum, curve, spectrum.cycles / cycles)
    return Life(outcome.damage, float(cycles), range_mpa, notes)


RULES: dict[str, Callable[[Spectrum, Curve, RuleOptions], Life]] = {
    "miner": _miner,
    "rms": _rms,
    "rmc": _root_mean_cube,
    "corten-dolan": _corten_dolan,
    "heins-murad": _heins_murad,
    "henry": _henry,
    "freudenthal-sum": _freudenthal_sum,
}
