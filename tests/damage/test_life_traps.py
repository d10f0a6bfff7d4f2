"""Ways in which a right count gives a wrong life. Lerelva figures are for 120 trains a day."""

from dataclasses import replace

import numpy as np
import pytest

from spanlife.counting import count
from spanlife.damage.caveats import caveats
from spanlife.damage.forecast import forecast
from spanlife.damage.inspection import Inspection
from support.forecasts import MIXED, basis, steady
from support.needs import shared_file
from support.numbers import about


def assess(on, range_mpa, per_day, **record):
    seen = steady(on, range_mpa, per_day, **record)
    result = forecast(seen, on, 0)
    return result, {caveat.kind: caveat.text for caveat in caveats(result, seen, on)}


@pytest.fixture(scope="module")
def trains():
    lines = shared_file("lerelva-train.txt").read_text().replace(",", ".").splitlines()
    rows = [line.split() for line in lines if line[:1].isdigit() and len(line.split()) == 4]
    gauges = [count(column * 210_000) for column in np.array(rows, float).T[1:]]
    return [(cycles.range, cycles.count * 120) for cycles in gauges]


def test_the_headline_is_the_design_life_and_the_median_ignores_partial_factors(trains):
    plain, _ = assess(basis(prior_damage=0), *trains[0])
    factored, _ = assess(basis(prior_damage=0, gamma_mf=1.35), *trains[0])
    assert plain.design_years == about(1 / (1.002220e-7 * 120 * 365.25) - 28 / 365.25)
    assert factored.design_years == about(51, rel=0.05)
    assert factored.median_years == about(plain.median_years)
    assert plain.median_years > 5 * plain.design_years


def test_past_loads_weigh_far_more_than_in_proportion(trains):
    def prior(load_factor):
        on = basis(past_traffic=[{"years": 50, "load_factor": load_factor}])
        return assess(on, *trains[0])[0].prior

    assert prior(1.0) == about(50 * 1.002220e-7 * 120 * 365.25, rel=1e-6)
    assert prior(1.2) / prior(1.0) == about(2.5, abs=0.1)
    assert prior(0.8) / prior(1.0) < 0.8**5


def test_a_real_gauge_on_the_cut_off_is_flagged(trains):
    result, warnings = assess(basis(prior_damage=0), *trains[2])
    assert "hangs on the cut-off at 28.7 MPa" in warnings["cut-off"]
    assert result.design_years_at(0.9) == np.inf


@pytest.mark.parametrize(("range_mpa", "hangs"), [(25, 0), (27, 1), (30, 1), (33, 0)])
def test_the_cut_off_is_flagged_from_either_side(range_mpa, hangs):
    assert ("cut-off" in assess(basis(prior_damage=0), float(range_mpa), 5000.0)[1]) == hangs


def test_life_at_ten_percent_more_stress_includes_the_past():
    result, _ = assess(basis(prior_damage=0.3), 100.0, 40.0)
    per_year = 40 * 365.25 / 715_822 * 1.1**3
    assert result.design_years_at(1.1) == about((1 - 0.3 * 1.1**3) / per_year - 28 / 365.25)


def test_noise_on_a_curve_with_no_cut_off_is_flagged():
    hum = ([1.5, 40.0], [8e6, 10.0])
    assert "98 % of the damage" in assess(basis("aashto:E'"), *hum)[1]["noise"]
    assert "noise" not in assess(basis("en1993:71"), *hum)[1]


@pytest.mark.parametrize("range_mpa", [4e-5, 4e7])
def test_a_wrong_unit_is_flagged(range_mpa):
    assert "Check the unit" in assess(basis(), range_mpa, 100.0)[1]["unit"]


@pytest.mark.parametrize(
    ("curve", "range_mpa", "expected"),
    [
        ("en1993:71", 100.0, set()),
        ("en1993:36", 100.0, {"crack-outlives-curve"}),
        ("en1993:71", 10.0, {"crack-at-rest"}),
    ],
)
def test_a_crack_that_reassures_is_flagged(curve, range_mpa, expected):
    on = basis(curve, prior_damage=0)
    seen = steady(on, range_mpa, 40.0)
    result = forecast(seen, on, 0, [Inspection(seen.last_ns, "visual", 3.0)])
    assert {c.kind for c in caveats(result, seen, on)} - {"short-record"} == expected


def test_a_short_campaign_states_what_it_saw():
    _, warnings = assess(basis(), *MIXED, days=91, passages=28_483)
    assert "3.0 months and 28,483 passages" in warnings["short-record"]
    assert "upper bound" in warnings["unknown-past"]


def test_a_sound_year_has_no_caveat_until_the_gauge_falls_silent():
    on = basis(prior_damage=0.1)
    seen = steady(on, *MIXED, days=364)
    assert caveats(forecast(seen, on, 0), seen, on) == []
    late = forecast(seen, on, 2 * seen.last_ns - seen.first_ns, before_fall=replace(seen))
    assert [caveat.kind for caveat in caveats(late, seen, on)] == ["fall-in-response", "silence"]


@pytest.mark.parametrize(
    ("usable_s", "triggered", "warned"),
    [(60, False, True), (60, True, False), (3000, False, False)],
)
def test_a_rate_per_recorded_second_is_flagged(usable_s, triggered, warned):
    on = basis(prior_damage=0)
    seen = steady(on, *MIXED)
    hours = replace(seen.hours, usable_s=np.full(28 * 24, float(usable_s)), triggered=triggered)
    seen = replace(seen, hours=hours, usable_s=28 * 24 * usable_s)
    kinds = [caveat.kind for caveat in caveats(forecast(seen, on, 0), seen, on)]
    assert ("low-coverage" in kinds) == warned
