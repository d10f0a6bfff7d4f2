"""The comparison of rules, and the traps that concern a rule."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest

from spanlife.counting import Cycles, count
from spanlife.damage import curve, miner
from spanlife.damage.compare import compare
from spanlife.damage.rules import life
from spanlife.damage.settings import CurveSettings
from spanlife.damage.spectrum import Spectrum
from spanlife.damage.traps import spectrum_warnings
from support.needs import shared_file
from support.numbers import about
from support.published import KSI, LEVELS_KSI, fifths

YEAR_S = 31_557_600


def rows_of(cycles, observed_s=YEAR_S, baseline_mpa=None, **keys):
    rows = compare(cycles, CurveSettings(**keys), observed_s, baseline_mpa=baseline_mpa)
    json.dumps([row.as_dict() for row in rows], allow_nan=False)
    return {row.method: row for row in rows}


@pytest.fixture(scope="module")
def train_mpa():
    return np.loadtxt(shared_file("lerelva-train.txt")).T[1:] * 210_000


def test_lives_carry_the_details_factors_and_the_observed_time():
    rows = rows_of(count([0, 100, 0]), 60, curve="en1993:71", gamma_mf=1.35, miner_limit=0.5)
    minutes = 0.5 * 2e6 * (71 / 135) ** 3
    for method in ("miner", "rms", "corten-dolan", "gurney", "gurney-limit"):
        assert rows[method].life_years == about(minutes * 60 / YEAR_S)
    median = 0.5 * 715_822 * 10**0.4
    assert rows["sedlacek"].cycles_to_failure == about(median / math.exp(1.1) / 1.06**3)
    sd = math.sqrt(0.09**2 + 0.2**2 + 0.02)
    assert rows["grundy"].cycles_to_failure == about(median / 10 ** (2 * sd))


def test_cycles_are_put_in_the_order_in_which_they_ended():
    blocks = fifths(LEVELS_KSI)
    ends = np.arange(5, 0, -1)
    cycles = Cycles(blocks.range, blocks.range / 2, blocks.count, ends - 1, ends)
    row = rows_of(cycles, curve="heins-murad:cover-plate")["heins-murad"]
    assert row.cycles_to_failure == about(521_382, abs=1)


def test_a_row_has_figures_or_a_reason_and_no_cycles_give_no_life():
    for row in rows_of(count([0, 100, 0]), curve="aashto:E").values():
        assert (row.why_not is None) == (row.damage is not None)
    assert {row.why_not for row in rows_of(count([1, 1]), curve="aashto:E").values()} == {
        "no cycles were counted"
    }
    harmless = rows_of(count([0, 10, 0]), curve="en1993:71")["miner"].as_dict()
    assert (harmless["life_years"], harmless["unlimited"]) == (None, True)


@pytest.mark.parametrize("seconds", [0, -1, math.nan])
def test_a_bad_duration_is_refused(seconds):
    with pytest.raises(ValueError, match="observed_s must be"):
        rows_of(count([0, 100, 0]), seconds, curve="en1993:71")


def test_a_gauges_offset_is_not_stress():
    keys = {"curve": "en1993:90", "joint": "plain", "dead_load_mpa": -30, "net_section_factor": 1.2}
    for offset in (0, -360):
        row = rows_of(count(np.array([0, 100, 0]) + offset), baseline_mpa=offset, **keys)
        assert row["sixty-percent"].damage == about(((90 + 0.6 * 30) / 90) ** 3 / 2e6)


def test_a_baseline_is_renewed_after_a_re_zero():
    before = count([0, 100, 0])
    both = Cycles.concatenate([before, replace(before, mean=before.mean + 500)])
    keys = {"curve": "en1993:90", "stress_relieved": True, "dead_load_mpa": -50}
    row = rows_of(both, baseline_mpa=np.repeat([0, 500], len(before)), **keys)["sixty-percent"]
    assert row.damage == about(2 * (80 / 90) ** 3 / 2e6)


@pytest.mark.parametrize(
    ("method", "keys"),
    [
        ("sixty-percent", {"curve": "en1993:90", "stress_relieved": True}),
        ("fisher-viest", {"curve": "aashto:E"}),
        ("corley-bar", {"curve": "en1992:bar"}),
        ("aci-bar", {"curve": "en1992:bar"}),
        ("jsce-bar", {"curve": "en1992:bar"}),
        ("veritas-bar", {"curve": "en1992:bar"}),
        ("cast-socket", {"curve": "en1992:tendon", "joint": "cable"}),
    ],
)
def test_a_method_that_needs_absolute_stress_refuses_without_it(method, keys):
    cycles = count([0, 100, 0])
    assert "dead-load" in rows_of(cycles, baseline_mpa=0, **keys)[method].why_not
    assert "baseline" in rows_of(cycles, dead_load_mpa=40, **keys)[method].why_not
    assert rows_of(cycles, baseline_mpa=0, dead_load_mpa=40, **keys)[method].why_not is None


def test_bars_tendons_and_cables_on_a_monitored_detail():
    cycles = count([10, 181.8, 10])
    bar = rows_of(cycles, baseline_mpa=10, curve="en1992:bar", dead_load_mpa=31.7)
    assert bar["corley-bar"].utilisation == about(171.8 / 151.0, rel=1e-3)
    assert bar["jsce-bar"].cycles_to_failure == about(1e6 * ((160 - 31.7 / 3) / 171.8) ** 5)
    assert "welded" in bar["gurney"].why_not
    tendon = rows_of(cycles, curve="en1992:strand", tensile_strength_mpa=1860)
    assert tendon["aci-tendon"].utilisation == about(171.8 / 74.4)
    cable = rows_of(
        cycles, baseline_mpa=10, curve="en1992:tendon", joint="cable", dead_load_mpa=200
    )
    assert cable["button-head"].utilisation == about(171.8 / 274.6, rel=1e-3)


def test_concrete_counts_from_its_smaller_compression():
    rows = rows_of(count([3, -6, 3]), baseline_mpa=3, curve="jsce-concrete:40", dead_load_mpa=-6)
    logs = {
        "miner": 15 * (1 - 9 / (30.6 - 6)),
        "aci-concrete": (1 - 15 / 40) / (0.0685 * (1 - 6 / 15)),
        "submerged-concrete": 10 * (1 - 15 / 32) / (1 - 6 / 32) + math.log10(0.2),
    }
    assert {name: math.log10(rows[name].cycles_to_failure) for name in logs} == about(logs)


def test_a_bent_bars_worst_cycle_is_judged_against_the_bends_limit():
    # By the equation for straight bars the smaller cycle, on its higher minimum, would be worse.
    cycles = Cycles(np.array([80.0, 65]), np.array([-20, 92.5]), np.ones(2), *[np.arange(2)] * 2)
    rows = rows_of(cycles, baseline_mpa=0, curve="jsce-bar:stirrup", dead_load_mpa=0)
    assert rows["aci-bar"].utilisation == about(80 / (10 * KSI))
    assert "straight bars" in rows["veritas-bar"].why_not
    assert "gamma_mf, 1." in rows["jsce-bar"].notes[-1]


def test_a_veritas_bar_has_a_life_only_past_its_endurance_limit():
    keys = {"baseline_mpa": 0, "dead_load_mpa": 40}
    under = rows_of(count([0, 99, 0]), curve="en1992:bar", **keys)["veritas-bar"]
    assert (under.utilisation, under.damage) == (about(99 / 118.8), None)
    over = count([0, 150, 0])
    assert "yield_mpa" in rows_of(over, curve="en1992:bar", **keys)["veritas-bar"].why_not
    for detail in ({"curve": "en1992:bar", "yield_mpa": 500}, {"curve": "veritas-bar:500"}):
        row = rows_of(over, **detail, **keys)["veritas-bar"]
        assert math.log10(row.cycles_to_failure) == about(6.5 - 2.3 * 150 / 400 - 0.08)


def test_a_tendons_coupler_bears_half():
    rows = rows_of(count([0, 30, 0]), curve="en1992:tendon-coupler", tensile_strength_mpa=1860)
    assert rows["aci-tendon"].utilisation == about(30 / 37.2)


@pytest.mark.parametrize(
    ("family", "log_longest"),
    [("jsce-concrete-lightweight", 10.5), ("jsce-concrete-wet", 10), ("veritas-concrete", 10)],
)
def test_the_jsce_row_is_for_the_details_own_kind_of_concrete(family, log_longest):
    rows = rows_of(count([0, -9, 0]), baseline_mpa=0, curve=f"{family}:40", dead_load_mpa=-6)
    assert math.log10(rows["jsce-concrete"].cycles_to_failure) == about(
        log_longest * (1 - 9 / 24.6)
    )
    assert rows["corley-concrete"].utilisation == about(15 / 20)


def test_concrete_outside_its_papers_says_so():
    def notes(method, *stresses_mpa):
        keys = {"curve": "jsce-concrete:40", "dead_load_mpa": -6}
        return " ".join(rows_of(count(stresses_mpa), baseline_mpa=0, **keys)[method].notes)

    assert "into tension, by up to 2 MPa" in notes("miner", 0, 8, -3, 0)
    assert "tension" not in notes("miner", 0, 6, -3, 0)
    assert "Above 0.75" in notes("aci-concrete", 0, -25, 0)
    assert "Above 0.75" not in notes("aci-concrete", 0, -23, 0)


@pytest.mark.parametrize("name", ["jsce-concrete:40", "en1992:bar", "en1993-shear:80"])
def test_the_sixty_percent_rule_is_only_for_direct_stress_in_structural_metal(name):
    keys = {"curve": name, "stress_relieved": True, "dead_load_mpa": -6}
    row = rows_of(count([0, -9, 0]), baseline_mpa=0, **keys)["sixty-percent"]
    assert row.why_not.startswith("the 60 % rule is for")


def test_steel_outside_its_papers_says_so():
    def notes(method, range_mpa, **keys):
        return " ".join(rows_of(count([0, range_mpa, 0]), baseline_mpa=0, **keys)[method].notes)

    assert "give yield_mpa" in notes("miner", 240, curve="gurney:90")
    assert "yield" not in notes("miner", 230, curve="gurney:90")
    assert "yield" not in notes("miner", 240, curve="gurney:90", yield_mpa=355)
    for method, name in (("fisher-viest", "aashto:E"), ("miner", "fisher-viest:cover-plate")):
        assert "minimum stress is outside" in notes(method, 100, curve=name, dead_load_mpa=150)
        assert "minimum stress is outside" not in notes(method, 100, curve=name, dead_load_mpa=90)
    assert "single-point" in notes("roderick-rawlings", 39.6 * KSI, curve="en1993:71")
    assert "second load path" in notes("grundy", 100, curve="en1993:71")


def test_overloads_lambda_and_the_risk_of_fracture_on_a_monitored_detail():
    keys = {"curve": "en1993:71", "uic71_range_mpa": 100, "ultimate_safety_factor": 3}
    rows = rows_of(count([0, 40 * KSI, 0, 20, 0]), YEAR_S / 4e4, yield_mpa=180, **keys)
    assert rows["roderick-rawlings"].cycles_to_failure == about(2 * 10 ** (8.979 - 4.088))
    assert "λT is 2.76" in rows["uic778"].notes[-1]
    assert "lower bound" in rows["freudenthal"].notes[-1]
    assert "1.5 × yield" in rows["miner"].notes[0]


def test_aashto_and_rms_results_state_their_truncation():
    rows = rows_of(count([0, 40, 0, 3, 0]), curve="aashto:E")
    assert rows["aashto-evaluation"].damage == about((0.85 * 40 / KSI) ** 3 / 11e8)
    assert "Truncation" in rows["aashto-evaluation"].notes[0]
    assert "one cycle a truck" in rows["rms"].notes[0]
    assert "from 3 MPa up" in rows["rms"].notes[1]


def test_gurney_is_not_extrapolated_past_yield():
    assert "past 355 MPa" in spectrum_warnings(Spectrum.of(360, 1), curve("gurney:90"), 355)[0]
    assert spectrum_warnings(Spectrum.of(350, 1), curve("gurney:90"), 355) == []


@pytest.mark.parametrize(("range_mpa", "warned"), [(20, 0), (27.5, 1), (30, 1), (34, 0), (55, 0)])
def test_a_life_that_hangs_on_the_cut_off_is_flagged(range_mpa, warned):
    warnings = spectrum_warnings(Spectrum.of(range_mpa, 1), curve("en1993:71"))
    assert ["hangs on the cut-off" in warning for warning in warnings] == [True] * warned


def test_damage_from_noise_is_flagged():
    noise = count(np.random.default_rng(0).normal(0, 0.4, 10_000))
    assert "may be noise" in rows_of(noise, curve="aashto:E'")["miner"].notes[0]


@pytest.mark.parametrize(("range_mpa", "size"), [(4e-5, "small"), (4e7, "large")])
def test_a_wrong_unit_is_flagged(range_mpa, size):
    assert (
        f"implausibly {size}" in spectrum_warnings(Spectrum.of(range_mpa, 1), curve("en1993:71"))[0]
    )


def test_rms_gives_a_fraction_of_a_real_trains_damage(train_mpa):
    line = curve("aashto:D")
    for cycles in map(count, train_mpa):
        rms = life(Spectrum.of(cycles.range, cycles.count), line, "rms")
        assert 0.025 < rms.damage / miner(cycles, line) < 0.355


def test_a_plain_fatigue_limit_halves_a_real_trains_damage_and_is_labelled(train_mpa):
    rows = rows_of(count(train_mpa[0] * 1.1), curve="en1993:71")
    assert rows["gurney-limit"].damage / rows["gurney"].damage == about(0.5, abs=0.1)
    assert "For comparison only" in rows["gurney-limit"].notes[0]


def test_a_net_section_factor_halves_a_real_trains_life(train_mpa):
    gross, net = (
        rows_of(count(train_mpa[0]), curve="en1993:71", net_section_factor=factor)["miner"]
        for factor in (1, 1.15)
    )
    assert net.life_years / gross.life_years == about(0.5, abs=0.05)
