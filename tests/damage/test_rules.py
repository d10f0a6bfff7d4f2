import math
from decimal import Decimal

import numpy as np
import pytest

from spanlife.damage import curve, nonlinear
from spanlife.damage.rules import RULES, RuleOptions, life
from spanlife.damage.spectrum import Spectrum
from support.numbers import about
from support.published import KSI, LEVELS_KSI, fifths

PLATE = curve("heins-murad:cover-plate")
MIXED = RuleOptions(mixed=True)


def by_hand(rule, rows_ksi):
    """The papers' steps in decimal arithmetic, whose exponents do not underflow."""
    damage, cycles, limit = Decimal(0), Decimal(0), Decimal("7.82")
    levels = []
    for ksi, count in ((Decimal(str(a)), Decimal(b)) for a, b in rows_ksi):
        endurance = 10 ** (Decimal("9.158") - Decimal("2.98") * ksi.log10())
        alpha = 1 + 10 ** (Decimal("1.634") - Decimal("0.87") * ksi.log10())
        levels.append((count, endurance, alpha, (ksi - limit) / limit))
    while True:
        for count, endurance, alpha, gamma in levels:
            if rule == "henry":
                used = damage * (1 + gamma) / (gamma + damage)
            else:
                used = damage ** (1 / alpha)
            if (ratio := used + count / endurance) >= 1:
                return float(cycles + (1 - used) * endurance)
            damage = ratio / (1 + (1 - ratio) / gamma) if rule == "henry" else ratio**alpha
            cycles += count


def programme(rows_ksi):
    ranges, counts = np.array(rows_ksi).T
    return Spectrum.of(ranges * KSI, counts)


@pytest.mark.parametrize("rule", RULES)
def test_every_rule_gives_the_curves_life_at_constant_amplitude(rule):
    found = life(Spectrum.of([100, 100], [3, 4]), curve("en1993:71"), rule)
    assert found.cycles_to_failure == about(715_822, rel=1e-8)
    assert found.effective_range_mpa == about(100)


@pytest.mark.parametrize("rule", RULES)
def test_harmless_ranges_give_an_endless_life(rule):
    found = life(Spectrum.of([10, 20], [5, 5]), curve("en1993:71"), rule)
    assert (found.damage, found.cycles_to_failure) == (0, math.inf)


@pytest.mark.parametrize(
    ("rule", "rows"),
    [
        ("henry", [(21.75, 3000), (9.5, 20_000), (13, 9000)]),
        ("heins-murad", [(21.75, 3000), (9.5, 20_000), (13, 9000)]),
        # α is over 2,000 here, and D is far below the smallest float.
        ("heins-murad", [(0.01, 10**13), (1, 10**6), (20, 5000)]),
    ],
)
def test_order_dependent_rules_match_the_steps_done_by_hand(rule, rows):
    found = life(programme(rows), PLATE, rule).cycles_to_failure
    assert found == about(by_hand(rule, rows), rel=1e-9)


@pytest.mark.parametrize("rule", ["henry", "heins-murad"])
def test_high_before_low_shortens_life_and_the_reverse_lengthens_it(rule):
    up, down = (life(fifths(LEVELS_KSI[::step]), PLATE, rule) for step in (1, -1))
    assert down.cycles_to_failure < 785_880 < up.cycles_to_failure
    assert up.damage < 1 <= down.damage


@pytest.mark.parametrize("rule", ["henry", "heins-murad"])
def test_integrating_over_passes_is_within_a_pass_of_stepping(rule, monkeypatch):
    random = np.random.default_rng(3)
    spectrum = Spectrum.of(2 + random.exponential(25, 300), np.ones(300))
    stepped = life(spectrum, PLATE.scaled(0.5), rule).cycles_to_failure
    monkeypatch.setattr(nonlinear, "_MOST_STEPS", 0)
    integrated = life(spectrum, PLATE.scaled(0.5), rule).cycles_to_failure
    assert stepped > 1000 * 300
    assert 0 < abs(integrated - stepped) < 300
    assert abs(life(spectrum, PLATE.scaled(0.5), rule, MIXED).cycles_to_failure - stepped) < 600


def test_heins_murad_says_when_it_runs_outside_its_tests():
    assert life(fifths(LEVELS_KSI), PLATE, "heins-murad").notes == ()
    for ksi in (5, 25):
        assert "calibrated from 9.35 to 21.75" in life(fifths([ksi]), PLATE, "heins-murad").notes[0]


def test_henry_needs_a_limit_and_says_what_it_leaves_out():
    spectrum = Spectrum.of([100, 20], [1, 100])
    with pytest.raises(ValueError, match="needs a fatigue limit"):
        life(spectrum, curve("nchrp12-12:E"), "henry")
    notes = life(spectrum, curve("aashto:E"), "henry").notes
    assert notes[0].startswith("Unconfirmed")
    assert "44% of Miner's sum" in notes[1]


def test_miner_fails_within_the_row_that_reaches_the_limit():
    blocks, weld = Spectrum.of([120, 90, 70], [2e5, 5e5, 1e6]), curve("en1993:71")
    first, second, third = (2e6 * (71 / mpa) ** 3 for mpa in (120, 90, 70))
    ordered = life(blocks, weld)
    assert ordered.cycles_to_failure == about(7e5 + (1 - 2e5 / first - 5e5 / second) * third)
    assert "1,155,5" in ordered.notes[0]
    assert life(blocks, weld, options=MIXED).cycles_to_failure == about(1.7e6 / 1.47118, 1e-5)
    early = life(blocks, weld, options=RuleOptions(miner_limit=0.2))
    assert early.cycles_to_failure == about(0.2 * first)


def test_corten_dolan_follows_its_equation():
    spectrum = Spectrum.of([50, 100], [9, 1])
    found = life(spectrum, curve("en1993:71"), "corten-dolan", RuleOptions(exponent=4.39))
    assert found.cycles_to_failure == about(715_822 / (0.1 + 0.9 * 0.5**4.39))


@pytest.mark.parametrize(
    ("ranges", "fullness", "factor"),
    [([90, 90], None, 1), ([90, 30], None, 1.4), ([90, 30], 0, 1.6), ([90, 30], 1, 1)],
)
def test_corten_dolan_on_a_tgl_curve_applies_the_spectrums_safety_factor(ranges, fullness, factor):
    options = RuleOptions(fullness=fullness)
    found = life(Spectrum.of(ranges, [1e3, 1e5]), curve("tgl13500:6"), "corten-dolan", options)
    shares = np.array([1e3, 1e5]) * (factor * np.array(ranges) / 57.6) ** 4.39 / 2e6
    assert found.damage == about(shares.sum())
    assert f"multiplied by {factor:g}," in found.notes[1]


def test_a_rule_that_takes_one_minimum_for_all_cycles_says_so():
    for rule in ("rms", "rmc", "corten-dolan"):
        for minima, said in (([20, 200], True), ([20, 20], False)):
            found = life(Spectrum.of([90, 80], [1, 9], minima), curve("jsce-bar:straight"), rule)
            assert ("one minimum stress" in " ".join(found.notes)) == said


@pytest.mark.parametrize(
    ("options", "damage", "cycles"),
    [
        # A pass uses 0.4 and then 0.1 of the levels' lives, which are 250,000 and 2e6 cycles.
        ({}, 0.5, 6e5),
        ({"interaction": 2}, 1, 3e5),
        ({"interaction": 4}, 2, 62_500),
        ({"interaction": 4, "mixed": True}, 2, 1.5e5),
        # (0.4 p - 0.2) / 0.8 + (0.1 p - 0.2) / 0.8 is 1 after p = 2.4 passes.
        ({"initiation": 0.2, "mixed": True}, 0.25, 7.2e5),
        # However mild the interaction, the first level alone lasts only 2.5 passes.
        ({"interaction": 0.1, "mixed": True}, 0.05, 7.5e5),
    ],
)
def test_freudenthals_sum_follows_his_equation(options, damage, cycles):
    # The first level comes in two rows, and its crack starts only once.
    blocks = Spectrum.of([142, 142, 71], [5e4, 5e4, 2e5])
    found = life(blocks, curve("en1993:71"), "freudenthal-sum", RuleOptions(**options))
    assert (found.damage, found.cycles_to_failure) == about((damage, cycles))
    assert ("times Miner's" in " ".join(found.notes)) == (cycles > 6e5)


@pytest.mark.parametrize(
    ("rule", "options"),
    [
        ("freudenthal-sum", {"initiation": 1}),
        ("freudenthal-sum", {"initiation": math.nan}),
        ("freudenthal-sum", {"interaction": 0}),
        ("corten-dolan", {"fullness": 1.5}),
        ("corten-dolan", {"fullness": 0.5}),
    ],
)
def test_an_option_that_makes_no_sense_is_named(rule, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        life(Spectrum.of(100, 1), curve("en1993:71"), rule, RuleOptions(**options))


def test_only_sixty_percent_of_compression_counts():
    spectrum = Spectrum.of([100, 100, 100], [1, 1, 1], [10, -50, -130])
    assert spectrum.with_compression_reduced().range == about([100, 80, 60])
    with pytest.raises(ValueError, match="dead-load stress"):
        Spectrum.of(100, 1).with_compression_reduced()


@pytest.mark.parametrize(
    ("ranges", "counts", "cause"),
    [
        ([0], [1], "above zero"),
        ([-1], [1], "zero or more"),
        ([math.nan], [1], "finite"),
        ([1], [math.inf], "finite"),
        ([1], [-1], "zero or more"),
        ([1], [0], "no cycles"),
        ([], [], "not empty"),
        ([1, 2], [1], "one length"),
    ],
)
def test_a_bad_spectrum_is_refused(ranges, counts, cause):
    with pytest.raises(ValueError, match=cause):
        Spectrum.of(ranges, counts)


@pytest.mark.parametrize("rule", RULES)
def test_an_absurd_range_is_refused(rule):
    with pytest.raises(ValueError, match="too large"):
        life(Spectrum.of([1e300, 50], [1, 1]), curve("en1993:71"), rule)
