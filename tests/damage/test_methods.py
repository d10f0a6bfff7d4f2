import inspect
import math

import numpy as np
import pytest
from scipy import optimize, stats

from spanlife.damage import curve
from spanlife.damage.methods import aashto, concrete, nchrp, reinforcement, safety, semilog, veritas
from spanlife.damage.methods.eurocode import en1993_check
from spanlife.damage.methods.fitting import fit_curve
from spanlife.damage.methods.heins_murad import truck_life
from spanlife.damage.methods.registry import METHODS
from spanlife.damage.methods.tgl13500 import tgl13500
from spanlife.damage.methods.uic778 import uic_index, uic_lambda
from support.numbers import about
from support.published import KSI

# A good value for every parameter that has no default.
GOOD = {
    **dict.fromkeys(["range_mpa", "live_load_mpa", "least_mpa", "width_mpa", "permanent_mpa"], 5.0),
    **dict.fromkeys(["mode_mpa", "min_mpa", "dead_load_mpa", "strength_mpa", "span_m"], 30.0),
    **dict.fromkeys(["reference_mpa", "category_mpa", "uic71_range_mpa", "total_years"], 71.0),
    **dict.fromkeys(["beta", "safety_factor", "years", "lanes", "load_paths", "notch_case"], 2),
    **dict.fromkeys(["cycles", "section_modulus_mm3"], 2e6),
    **dict.fromkeys(["trucks_per_day", "tensile_strength_mpa"], 1800.0),
    **dict.fromkeys(["megatonnes_per_year", "age_years"], 20.0),
    **dict.fromkeys(["variable_kn", "permanent_kn", "concrete_kn", "spacing_mm"], 200.0),
    **dict.fromkeys(["area_mm2", "depth_mm", "width_mm", "yield_mpa", "resistance_kn"], 420.0),
    "compression_mpa": 12.0,
    "damage": 0.3,
    "category": "C",
}
COLUMNS = {
    "range_mpa": [12.0, 10, 8, 6, 5],
    "count": [1.0, 5, 9, 5, 1],
    "cycles": [1e5, 1.5e5, 4e5, 6e5, 9e5],
    "min_mpa": [0.0, 9, 0, 9, 0],
    "least_mpa": [3.0] * 5,
    "load_kn": [100.0] * 5,
    "max_kn": [100.0] * 5,
    "min_kn": [20.0] * 5,
    "position_m": [0.0, 2, 4, 6, 8],
}
MAY_BE_NEGATIVE = {"min_mpa", "dead_load_mpa", "permanent_mpa", "position_m", "min_kn"}
OPTIONAL_COLUMNS = ("runout", "initiation", "interaction")


@pytest.mark.parametrize("name", METHODS)
def test_every_number_given_to_a_method_is_checked(name):
    method = METHODS[name]
    parameters = inspect.signature(method).parameters
    good = {
        key: (GOOD if p.annotation in (float, int, str) else COLUMNS)[key]
        for key, p in parameters.items()
        if p.default is p.empty
    }
    assert isinstance(method(**good).notes, tuple)
    for key, parameter in parameters.items():
        if parameter.annotation in (str, bool):
            continue
        zero = [0.0] if key in ("range_mpa", "span_m", "cycles", "strength_mpa", "slope") else []
        for bad in [math.nan, math.inf, *zero, *([] if key in MAY_BE_NEGATIVE else [-1.0])]:
            column = isinstance(good.get(key), list) or key in OPTIONAL_COLUMNS
            with pytest.raises(ValueError, match="must be"):
                method(**{**good, key: [bad] * 5 if column else bad})


@pytest.mark.parametrize(
    "result",
    [
        truck_life([100], [0], 20, 1e8),
        truck_life([100], [0], 60, 1.5e7),
        semilog.fisher_viest(300, 50),
        semilog.fisher_viest(100, 200),
        tgl13500(6, 1000),
        fit_curve([300, 280, 250], [3e4, 6e4, 1e5]),
        safety.sedlacek(3.8),
        safety.freudenthal(3, 0.2, k=3),
        reinforcement.corley_bar(150, 200),
        reinforcement.corley_bar(100, 0),
        reinforcement.aci_bar(150, 0, lug_ratio=1.4),
        reinforcement.jsce_bar(100, -20, 2e6),
        reinforcement.cable_anchorage(100, 500),
        concrete.aci_concrete(10, 15, 30),
        veritas.veritas_bar([200], [250], [1], 420),
        safety.freudenthal_sum([2e5], [1e5]),
    ],
)
def test_a_method_outside_its_tests_says_so(result):
    assert "outside" in " ".join(result.notes)


def test_a_rayleigh_fit_recovers_the_spectrum_behind_a_histogram():
    x = np.random.default_rng(1).rayleigh(size=200_000)
    counts, edges = np.histogram(12 + 8 * x[x < 3], np.arange(0, 50, 2.5))
    fit = nchrp.fit_rayleigh(edges[:-1] + 1.25, counts)
    assert (fit.mode_mpa, fit.width_mpa) == about((20, 8), rel=0.01)
    assert fit.rms_mpa == about(np.sqrt(np.mean((12 + 8 * x[x < 3]) ** 2)), rel=0.003)
    assert "exact only" in fit.notes[0]


@pytest.mark.parametrize("span_m", [3, 7, 12, 30])
def test_a_trucks_greatest_moment_matches_rolling_it_across(span_m):
    loads, positions = np.array([50, 120, 120, 90, 90]), np.array([0, 3.6, 4.9, 11, 12.3])
    places = np.arange(-13, span_m, 0.002)[:, None] + positions
    on = loads * ((places > 0) & (places < span_m))
    reaction = (on * (1 - places / span_m)).sum(axis=1)
    moments = [
        reaction * at - (on * np.maximum(at[:, None] - places, 0)).sum(axis=1) for at in places.T
    ]
    found = truck_life(loads, positions, span_m, 2e6, 0.5)
    assert found.moment_knm == about(np.max(moments) / 2, rel=1e-6)
    ksi = found.moment_knm / 2 / KSI
    assert math.log10(found.passages_to_failure) == about(9.158 - 2.98 * math.log10(ksi))
    assert math.log10(found.alpha - 1) == about(1.634 - 0.87 * math.log10(ksi))


def test_rebound_widens_the_range_and_lowers_the_minimum():
    found = semilog.fisher_viest(14 * KSI, 12 * KSI, rebound_mpa=2 * KSI, design_cycles=5e5)
    assert math.log10(found.cycles_to_crack) == about(6.827 - 0.062 * 16 - 0.0056 * 10)
    c1 = (math.log10(5e5) - (6.827 - 0.18)) / -0.062
    assert found.permissible_range_mpa / KSI == about(c1 - (1 - 0.91) * 10, abs=0.01)


def test_a_semi_log_fit_gives_a_curve_and_refuses_tests_that_fix_none():
    ranges, minima = np.array([100, 150, 100, 150.0]), np.array([0, 0, 80, 80.0])
    lives = 10 ** (6.8 - 0.009 * ranges - 0.001 * minima)
    assert semilog.fit_fisher_viest(ranges, minima, lives).curve().life(120, 40) == about(
        10 ** (6.8 - 1.08 - 0.04)
    )
    with pytest.raises(ValueError, match="varies on its own"):
        semilog.fit_fisher_viest(ranges, np.zeros(4), lives)
    with pytest.raises(ValueError, match="does not fall"):
        semilog.fit_roderick_rawlings(ranges, lives[::-1])


@pytest.mark.parametrize(
    ("inputs", "m", "permissible", "lambda_t"),
    [
        ((8, 22), -2, 140, 0.5),
        ((3, 22), -6, 90, 0.8),
        ((10, 28), -3, 125, 0.56),
        ((30, 10), 3, 250, 0.28),
        ((8, 22, 0.55), 1, 200, 0.355),
        ((8, 22, 1, 0.8), -3, 125, 0.56),
    ],
)
def test_the_uic_index_follows_figure_5(inputs, m, permissible, lambda_t):
    found = uic_index(*inputs, central_range_mpa=140)
    assert (found.m, found.permissible_range_mpa) == (m, permissible)
    assert found.lambda_t == lambda_t
    assert uic_index(*inputs).permissible_range_mpa is None


def test_lambda_is_a_half_for_uics_normal_traffic():
    assert uic_lambda([60], [2e6 / 50], years=1, uic71_range_mpa=120).lambda_t == about(0.5)
    assert uic_lambda([60], [4e6], 50, 120).lambda_t == about(0.5 * 2 ** (1 / 3.75))


def test_tgl_duty_groups_follow_table_3():
    rows = ["0012", "0123", "1234", "2345", "3456", "4567", "5677", "6777", "7777"]
    for cycles, row in zip([1e4, 4e4, 1e5, 4e5, 1e6, 4e6, 1e7, 4e7, 1e8], rows, strict=True):
        groups = [tgl13500(5, cycles, k / 3).duty_group for k in range(4)]
        assert groups == [f"B{group}" for group in row]


def test_tgl_curves_agree_with_its_tables():
    assert tgl13500(1, 1e4, 0, "S52", small_part=True)[2] == about(2 * 141 * 2.84 / 1.25)
    for case in range(2, 10):
        line = curve(f"tgl13500:{case}")
        assert line.strength(2e6) == about(tgl13500(case, 2e6).permissible_range_mpa)
        assert line.strength(2e5) == about(tgl13500(case, 2e5).permissible_range_mpa)
        assert line.limit_mpa == about(tgl13500(case, 1e8).permissible_range_mpa, abs=0.005)


def test_sedlaceks_equation_and_equivalents():
    assert safety.sedlacek(2, from_mean=True).gamma_m_n == about(math.exp(1.1 + 0.15125))
    assert safety.sedlacek(2).gamma_m_stress == about(1.45, abs=0.01)
    found = safety.equivalents([100, 50], [1, 8], reference_mpa=100)
    assert found[:2] == about((100 * (2 / 9) ** (1 / 3), 2))


def test_freudenthals_return_period_and_sensitivity():
    risk = safety.freudenthal(3, 0.3, k=2, loads=10)
    damaged, sound = stats.norm.cdf(-np.log([3 * 0.49, 3]) / math.sqrt(0.1))
    assert risk[:4] == about((damaged, 1 / damaged, damaged / sound, 1 - (1 - damaged) ** 10))
    assert safety.freudenthal(3, 1.2).failure_probability == 1


def test_corleys_equations_are_in_ksi():
    bar = reinforcement.corley_bar(30 * KSI, 41, lug_ratio=0.39)
    assert math.log10(bar.mean_cycles) == about(6.969 - 1.149)
    # The best manufacturer's bars, with this lug, had a mean limit of 197 MPa.
    assert bar.mean_fatigue_limit_mpa == about(197, abs=1)


def test_aci_limits_for_bends_tendons_and_concrete():
    assert reinforcement.aci_bar(50, 0, bent=True).threshold_mpa == about(10 * KSI)
    assert reinforcement.aci_tendon(50, 1860, cracked=False)[0] == about(186)
    assert reinforcement.aci_tendon(50, 1860, anchorage=True)[0] == about(37.2)
    found = concrete.aci_concrete(12, 6, 30)
    assert 1 - 0.0685 * (1 - 6 / 18) * math.log10(found.cycles_to_failure) == about(18 / 30)
    assert found.threshold_mpa == about(11)


def test_japanese_and_submerged_concrete():
    found = concrete.jsce_concrete(8, 5, 30, 1e6)
    assert found.strength_mpa == about((0.9 * 0.85 * 30 - 5) * (1 - 6 / 15))
    assert math.log10(found.mean_cycles) == about(17 * (1 - (8 / 30) / (1 - 5 / 30)))
    wet = concrete.submerged_concrete([9], [6], [1e6], 40, gradient_factor=1.25)
    damage = 1e6 / 10 ** (10 * (1 - 15 / 40) / (1 - 6 / 40))
    assert wet[:3] == about((damage, 0.2, damage / 0.2))


def test_jsce_divides_the_strength_by_its_material_factor_and_says_so():
    strength = (0.9 * 0.85 * 40 - 8) * (1 - 7 / 15)
    found = concrete.jsce_concrete(11, 8, 40, 1e7)
    assert found.strength_mpa == about(strength)
    assert found.utilisation == about(1.37, abs=0.005)
    assert math.log10(found.cycles_to_failure) == about(15 * (1 - 1.5 * 11 / 22.6))
    assert "γm of 1.5" in found.notes[0]
    assert concrete.jsce_concrete(11, 8, 40, 1e7, gamma_m=1).utilisation == about(0.91, abs=0.005)
    for given, used in (({}, 1.5), ({"gamma_m": 1.15}, 1.15)):
        bar = reinforcement.jsce_bar(100, 90, 1e6, **given)
        assert bar.utilisation == about(used * 100 / 130)
        assert f"γm of {used}" in bar.notes[0]
    assert reinforcement.jsce_bar(100, 90, 1e6).cycles_to_failure == about(1e6 * (130 / 150) ** 5)
    with pytest.raises(ValueError, match="gamma_m must be 1 or more"):
        reinforcement.jsce_bar(100, 90, 1e6, gamma_m=0.67)


@pytest.mark.parametrize(
    ("kind", "share", "said"),
    [
        ({"lightweight": True}, 0.7, "70%"),
        ({"wet": True}, 2 / 3, "or less"),
        ({"lightweight": True, "wet": True}, 0.7 * 2 / 3, "Unconfirmed"),
    ],
)
def test_lightweight_and_wet_concrete_keep_a_share_of_log_n(kind, share, said):
    found = concrete.jsce_concrete(8, 5, 30, 1e6, gamma_m=1, **kind)
    assert math.log10(found.cycles_to_failure) == about(share * 15 * (1 - 8 / 17.95))
    assert math.log10(found.mean_cycles) == about(share * 17 * (1 - 8 / 25))
    assert found.strength_mpa == about(17.95 * (1 - 6 / (15 * share)))
    assert said in " ".join(found.notes)
    with pytest.raises(ValueError, match="cycles must be under"):
        concrete.jsce_concrete(8, 5, 30, 1e11, **kind)


@pytest.mark.parametrize(("angle_deg", "gain"), [(90, 1), (45, math.sqrt(2))])
def test_a_stirrup_carries_what_half_of_the_concrete_does_not(angle_deg, gain):
    # 1.15 (300 - 80) kN × 200 mm / (400 mm² × 1000 mm) is 126.5 MPa, of which a third varies.
    found = reinforcement.jsce_stirrup(100, 200, 160, 400, 200, 1000, 1e6, angle_deg)
    varying, permanent = 126.5 / 3 / gain, 253 / 3 / gain
    strength = (160 - permanent / 3) / 2
    assert found[:4] == about((varying, permanent, strength, 1.5 * varying / strength))
    assert found.cycles_to_failure == about(1e6 * (strength / 1.5 / varying) ** 10)


def test_stirrups_are_idle_under_half_of_the_concretes_resistance():
    found = reinforcement.jsce_stirrup(30, 40, 160, 400, 200, 1000, 1e6)
    assert (found.range_mpa, found.cycles_to_failure) == (0, math.inf)


def test_a_bent_bar_is_held_to_the_committees_halved_threshold():
    found = reinforcement.aci_bar(80, -30, bent=True)
    assert found.limiting_range_mpa == about(68.9, abs=0.05)
    assert found.utilisation == about(1.16, abs=0.005)
    high = reinforcement.aci_bar(80, 18 * KSI, bent=True)
    assert high.limiting_range_mpa == about((23.4 - 0.33 * 18) / 2 * KSI)


@pytest.mark.parametrize(
    ("result", "proviso"),
    [
        (reinforcement.aci_bar(150, 0), "full evaluation"),
        (reinforcement.aci_bar(100, 0), "sea water"),
        (reinforcement.corley_bar(150, 0), "no welds"),
        (reinforcement.aci_tendon(50, 1860), "anchorage"),
        (reinforcement.aci_tendon(50, 1860, cracked=False), "nominal tension"),
        (reinforcement.cable_anchorage(100, 300, "Button-Head"), "conical"),
        (concrete.aci_concrete(12, 6, 30), "full evaluation"),
        (concrete.corley_concrete(12, 30), "deck slabs"),
        (concrete.submerged_concrete([9], [6], [1e6], 40), "no cracks"),
        (concrete.submerged_concrete([9], [6], [1e6], 40, 1.25), "gradient factor of 1.25"),
        (safety.freudenthal(3, 0.3), "mildest"),
        (safety.grundy(), "For measured stress"),
        (truck_life([100], [0], 20, 5e6), "static"),
        (uic_index(12, 50), "welded joints only"),
        (uic_lambda([60], [4e6], 50, 120), "welded joints only"),
    ],
)
def test_a_method_names_its_papers_provisos(result, proviso):
    assert proviso in " ".join(result.notes)


def test_corley_allows_concrete_half_its_strength():
    assert concrete.corley_concrete(12, 20)[:2] == about((10, 1.2))


@pytest.mark.parametrize(("gamma_m", "limit"), [(1.25, 118.8), (1.1, 136.8)])
def test_a_veritas_bar_follows_equations_3_and_4(gamma_m, limit):
    found = veritas.veritas_bar([150, 60], [40, 10], [2e4, 1e5], 400, gamma_m)
    logs = 6.5 - 2.3 * gamma_m * np.array([150, 60]) / 400 - [0.08, 0.02]
    assert found.damage == about((np.array([2e4, 1e5]) / 10**logs).sum())
    assert found[:3] == about((limit, 2e4, True))
    assert f"γm is {gamma_m}" in found.notes[1]
    assert found.notes[2].startswith("Unconfirmed")


def test_veritas_asks_for_no_sum_until_10000_cycles_reach_the_limit():
    needs = [veritas.veritas_bar([140, 130], [0, 0], [n, 1e8], 400).needs_sum for n in (9999, 1e4)]
    assert needs == [False, True]


def test_veritas_shear_follows_equation_5_whatever_the_sign_of_shear():
    damage = 1e4 / 10 ** (10 * (1 - 0.6) / (1 - 0.2))
    for high, low in ((600, 200), (-200, -600)):
        found = veritas.veritas_shear([high, 0], [low, 0], [1e4, 0], 1000, 40, 300, 800)
        assert found[:4] == about((1000, damage, 0.2, damage / 0.2))


def test_veritas_caps_the_shear_resistance_and_drops_the_concretes_on_reversal():
    capped = veritas.veritas_shear([600], [200], [1e4], 1000, 20, 250, 800)
    assert capped[:2] == about((800, 1e4 / 10 ** (10 * (1 - 6 / 8) / (1 - 2 / 8))))
    reversing = [300, 400], [-100, 100], [1e3, 1e3], 1000, 40, 300, 800
    damage = 1e3 / 10 ** (10 * 0.5 / (1 + 1 / 6)) + 1e3 / 10 ** (10 * (1 / 3) / (1 - 1 / 6))
    assert veritas.veritas_shear(*reversing, concrete_kn=400)[:2] == about((600, damage))
    with pytest.raises(ValueError, match="give concrete_kn"):
        veritas.veritas_shear(*reversing)
    with pytest.raises(ValueError, match="fails under one load"):
        veritas.veritas_shear(*reversing, concrete_kn=600)


@pytest.mark.parametrize(
    ("counts", "range_mpa", "factor"),
    [([1e6, 2e3, 8e3], 1.8, 2), ([1e6, 2e3, 7e3], 0.9, 1), ([0, 1e4, 0], 0, 1)],
)
def test_an_anchorage_is_doubled_if_10000_cycles_pass_the_bond_strength(counts, range_mpa, factor):
    found = veritas.veritas_bond([0.9, 2.4, 1.8], counts, 1.5)
    assert found[:3] == about((range_mpa, range_mpa / 1.5, factor))


def test_freudenthals_sum_weights_each_level_once_its_crack_has_started():
    found = safety.freudenthal_sum([3e4, 5e5, 9e5], [1e5, 2e6, 1e7], [1e4, 2e5, 1e6], [1, 2, 5])
    assert found[:2] == about((2 / 9 + 2 * 3 / 18, 0.3 + 0.25 + 0.09))
    assert "less than Miner's" in found.notes[-1]
    assert safety.freudenthal_sum([1e5], [1e5], interaction=[0.5]).damage == 1
    with pytest.raises(ValueError, match="under the cycles to failure"):
        safety.freudenthal_sum([1], [1e5], [1e5])


def censored_tests(size):
    ranges = np.resize([80, 60, 45, 35, 30.0], size)
    lives = 2e6 * (40 / ranges) ** 4 * 10 ** np.random.default_rng(2).normal(0, 0.25, size)
    return ranges, np.minimum(lives, 4e6), lives > 4e6


def test_a_fit_recovers_known_parameters_from_censored_samples():
    ranges, cycles, runout = censored_tests(5000)
    fit = fit_curve(ranges, cycles, runout, survival=0.9)
    assert runout.mean() > 0.2
    assert (fit.slope, fit.mean_strength_mpa, fit.sd_log_n) == about((4, 40, 0.25), rel=0.03)
    assert fit.lower_strength_mpa == about(40 * 10 ** (-1.2816 * 0.25 / 4), rel=0.01)
    assert np.mean(cycles[::5] > fit.curve().life(80)) == about(0.9, abs=0.02)
    # Run-outs taken as failures would flatten it.
    assert fit_curve(ranges, cycles).slope < 3.6


def test_a_small_fit_is_at_the_peak_of_the_likelihood():
    ranges, cycles, runout = censored_tests(12)

    def cost(guess):
        normal = stats.norm(guess[0] - 4 * np.log10(ranges), guess[1])
        return -np.where(
            runout, normal.logsf(np.log10(cycles)), normal.logpdf(np.log10(cycles))
        ).sum()

    peak = optimize.minimize(cost, [12.7, 0.3], method="Nelder-Mead").x
    fit = fit_curve(ranges, cycles, runout, slope=4)
    assert (fit.log10_a, fit.sd_log_n) == about(peak, abs=1e-3)
    assert "understate" in fit.notes[-1]
    with pytest.raises(ValueError, match="three failures"):
        fit_curve(ranges, cycles, np.ones(12))


@pytest.mark.parametrize("cap", [None, 1000 * 1.02**10])
def test_aashto_life_matches_summing_traffic_year_by_year(cap):
    found = aashto.aashto_life("E", 15, 1000, 0.02, 30, 1000 / 1.03**30, cap, level="evaluation-1")
    assert found.available_cycles == about(1.2 * 11e8 / (15 / KSI) ** 3)
    assert found.used_cycles == about(sum(365e3 / 1.03**year for year in range(31)))
    yearly = 365 * np.minimum(1000 * 1.02 ** np.arange(1, 600), cap or math.inf)
    years = np.interp(found.available_cycles - found.used_cycles, yearly.cumsum(), range(1, 600))
    assert found.remaining_years == about(years, abs=0.01)
    assert found.notes[0].startswith("Unconfirmed")


def test_aashto_life_can_be_used_up_or_infinite():
    assert aashto.aashto_life("E'", 40, 3000, 0.02, age_years=50).remaining_years < 0
    assert aashto.aashto_life("C", 31, 1000).infinite_life
    assert not aashto.aashto_life("C", 32, 1000).infinite_life


def test_aashto_measured_range_states_its_truncation():
    found = aashto.aashto_measured([2, 20, 40], [1e6, 7, 1], "E")
    assert found.effective_range_mpa == about(0.85 * ((7 * 8000 + 64_000) / 8) ** (1 / 3))
    assert (found.kept_cycles, found.infinite_life) == (8, False)
    assert "up to 14 MPa are left out" in found.notes[0]


def test_aashto_presence_and_serviceability():
    rp = 0.988 + 6.87e-5 * 100 + 4.01e-6 * 2000 + 0.0107 / 2
    assert aashto.aashto_presence(30.48, 2000, 2).rp == about(rp)
    found = aashto.aashto_serviceability(150, 50, 3, importance="secondary")
    assert (found.q, found.rating) == (about(100 / 150 * 0.9 * 0.9 * 0.95), "excellent")
    assert aashto.aashto_serviceability(40, 50, 3).rating == "critical"


def test_the_eurocode_check_combines_direct_and_shear_stress():
    found = en1993_check(50, 71, 40, 100, "damage-tolerant")
    assert found.interaction == about((1.15 * 50 / 71) ** 3 + (1.15 * 0.4) ** 5)
    assert en1993_check(50, 71, consequence="medium", edition="2025").gamma_mf == 1.25
    with pytest.raises(ValueError, match="low, high"):
        en1993_check(50, 71, consequence="medium")
