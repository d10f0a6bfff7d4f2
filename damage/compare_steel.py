"""The rows of the comparison for structural steel, and for reliability."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from spanlife.damage.case import Case, Row
from spanlife.damage.catalogue import curve
from spanlife.damage.linear import miner
from spanlife.damage.methods import aashto, safety, semilog, uic778
from spanlife.damage.sn import Curve
from spanlife.damage.spectrum import Spectrum

TARGET_BETA = 2.0
_COVER_PLATES = ("heins-murad:", "fisher-viest:", "nchrp12-12:", "aashto:E")


def _at_same_strength(family: str, case: Case) -> Row:
    """Another shape of curve through the detail's own strength at 2e6 cycles."""
    case.require("welded")
    if not 2.9 <= case.curve.segments[0].slope <= 3.75:
        raise ValueError("it is for welds whose curve has a slope near 3")
    return case.by_rule(curve=curve(f"{family}:100").scaled(case.curve.strength(2e6) / 100))


def _uic778(case: Case) -> Row:
    row = _at_same_strength("uic778", case)
    load_model_mpa, years = case.settings.uic71_range_mpa, case.years(case.spectrum.cycles)
    if load_model_mpa is None or years is None:
        return row
    found = uic778.uic_lambda(case.spectrum.range, case.spectrum.count, years, load_model_mpa)
    return replace(row, notes=(*row.notes, f"λT is {found.lambda_t:.3g} against load model 71."))


def _sixty_percent(case: Case) -> Row:
    if case.why_full_ranges:
        raise ValueError(case.why_full_ranges)
    if not case.settings.stress_relieved:
        case.require("plain", "bolted", "riveted", "stress-relieved welded")
    absolute = Spectrum(case.spectrum.range, case.spectrum.count, case.minima)
    return case.by_rule(
        spectrum=absolute.with_compression_reduced(case.settings.net_section_factor)
    )


def _aashto(case: Case) -> Row:
    if not case.curve.name.startswith("aashto") or not case.curve.limit_mpa:
        raise ValueError("it needs an AASHTO category")
    found = aashto.measured_range(case.spectrum, case.curve.limit_mpa, aashto.MEASURED_FACTOR)
    verdict = f"The check for infinite life {'passes' if found.infinite_life else 'fails'}."
    damage = found.kept_cycles / case.curve.life(found.effective_range_mpa)
    row = case.by_damage(damage, *found.notes, verdict)
    return replace(row, effective_range_mpa=found.effective_range_mpa)


def _fisher_viest(case: Case) -> Row:
    if not case.curve.name.startswith(_COVER_PLATES):
        raise ValueError("it is for the ends of cover plates, such as aashto:E")
    absolute = Spectrum(case.spectrum.range, case.spectrum.count, case.minima)
    row = _on_test_curve(case, curve("fisher-viest:cover-plate"), absolute)
    return replace(row, notes=(*row.notes, *semilog.minimum_notes(case.minima)))


def _roderick_rawlings(case: Case) -> Row:
    case.require("welded")
    line = curve("roderick-rawlings:welded")
    least_mpa = (line.calibrated_mpa or (0.0,))[0] * case.design_factor
    overloads = case.spectrum.where(case.spectrum.range >= least_mpa)
    if not overloads.cycles:
        raise ValueError(f"it is for overloads, and no range reaches {least_mpa:.0f} MPa")
    return _on_test_curve(case, line, overloads)


def _on_test_curve(case: Case, line: Curve, spectrum: Spectrum) -> Row:
    line = line.scaled(case.design_factor)
    row = case.by_rule(curve=line, spectrum=spectrum)
    outside = line.range_warnings(float(spectrum.range.min()), float(spectrum.range.max()))
    return replace(row, notes=(*row.notes, *outside))


def _slope(case: Case) -> float:
    case.require("welded", "riveted", "bolted", "plain")
    if not (slope := case.curve.segments[0].slope):
        raise ValueError("it needs a curve that is straight on log-log axes")
    return slope


def _grundy(case: Case) -> Row:
    # Measuring removes his items for traffic, computed stress and impact.
    sd = safety.grundy(
        sd_log_stress=0.03,
        sd_log_n=case.curve.sd_log_n,
        sd_log_other=math.hypot(0.1, 0.1),
        slope=_slope(case),
    ).sd_log_damage
    note = f"Until β falls to {TARGET_BETA:g}, with no partial factors; log D scatters by {sd:.2f}."
    proviso = "He accepts so low a β only with sure inspection or a second load path."
    return case.by_damage(case.median_damage * 10 ** (TARGET_BETA * sd), note, proviso)


def _sedlacek(case: Case) -> Row:
    factor = safety.sedlacek(TARGET_BETA, _slope(case)).gamma_global_n
    note = (
        f"The mean life over his factor of {factor:.2f} for β = {TARGET_BETA:g}, in place of yours."
    )
    return case.by_damage(case.median_damage * factor, note)


def _freudenthal(case: Case) -> Row:
    if (safety_factor := case.settings.ultimate_safety_factor) is None:
        raise ValueError("it needs ultimate_safety_factor")
    damage = miner(case.spectrum, case.curve, case.spectrum.min) + (case.prior_damage or 0.0)
    risk = safety.freudenthal(safety_factor, damage)
    notes = [
        f"An extreme load breaks the member with probability {risk.failure_probability:.2g}, "
        f"{risk.sensitivity_factor:.3g} times that of a sound one.",
        *risk.notes,
    ]
    if case.prior_damage is None:
        notes.append("Earlier damage is unknown and left out, so this is a lower bound.")
    return Row("", damage, notes=tuple(notes))


METHODS: dict[str, Callable[[Case], Row]] = {
    "gurney": partial(_at_same_strength, "gurney"),
    "gurney-cutoff": partial(_at_same_strength, "gurney-cutoff"),
    "gurney-limit": partial(_at_same_strength, "gurney-limit"),
    "sixty-percent": _sixty_percent,
    "uic778": _uic778,
    "aashto-evaluation": _aashto,
    "fisher-viest": _fisher_viest,
    "roderick-rawlings": _roderick_rawlings,
    "grundy": _grundy,
    "sedlacek": _sedlacek,
    "freudenthal": _freudenthal,
}
