import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from spanlife.damage.forecast import describe_years, forecast
from spanlife.damage.inspection import Inspection
from spanlife.damage.life_settings import LifeSettings
from spanlife.damage.rate import YEAR_NS
from spanlife.damage.whatif import Change
from support.forecasts import MIXED, basis, evidence_of, steady
from support.numbers import about

# Category 71 lasts 715,822 cycles of 100 MPa: at 40 a day, this many years.
LIFE_YEARS = 715_822 / 40 / 365.25
SEEN_YEARS = 28 / 365.25


def ahead(on=None, range_mpa=100.0, per_day=40.0, days=28, later_years=0, found=(), **options):
    on = on or basis(prior_damage=0)
    seen = steady(on, range_mpa, per_day, days)
    looks = [Inspection(seen.last_ns - int(ago * YEAR_NS), *what) for ago, *what in found]
    return forecast(seen, on, seen.last_ns + later_years * YEAR_NS, looks, **options)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"prior_damage": 0}, LIFE_YEARS),
        ({"prior_damage": 0.3}, 0.7 * LIFE_YEARS),
        ({"prior_damage": 0, "gamma_mf": 1.35}, LIFE_YEARS / 1.35**3),
        ({"prior_damage": 0.1, "miner_limit": 0.5}, 0.4 * LIFE_YEARS),
        ({"past_traffic": [{"years": 10}]}, LIFE_YEARS - 10),
        (
            {"past_traffic": [{"years": 20, "volume": 0.5, "load_factor": 0.8}, {"years": 5}]},
            LIFE_YEARS - 20 * 0.5 * 0.8**3 - 5,
        ),
    ],
)
def test_design_life_by_hand(settings, expected):
    result = ahead(basis(**settings))
    assert result.status == "estimated"
    assert result.design_years == about(expected - SEEN_YEARS, rel=1e-6)


def test_growth_shortens_life_by_the_compound_sum():
    result = ahead(basis(prior_damage=0, traffic_growth=0.02))
    expected = np.log(1 + np.log(1.02) * LIFE_YEARS) / np.log(1.02)
    assert result.design_years == about(expected, abs=0.1)


def test_traffic_goes_on_after_the_last_sample():
    now, later = ahead(), ahead(later_years=10)
    assert later.design_years == about(now.design_years - 10)
    assert later.median_years == about(now.median_years - 10, rel=2e-3)


def test_an_unknown_past_is_unknown_and_makes_the_life_an_upper_bound():
    result = ahead(basis())
    assert (result.prior, result.status) == (None, "upper-bound")
    assert describe_years(result.design_years, result.upper_bound) == "at most 49 years"
    assert describe_years(500, upper_bound=True) == "unknown past"


def test_under_a_day_is_too_little_data_unless_life_is_over_already():
    short = ahead(basis(past_traffic=[{"years": 50}]), days=0.5)
    assert (short.status, short.design_years, short.prior) == ("too-little-data", None, None)
    over = ahead(basis(prior_damage=1.1), days=0.5)
    assert (over.status, over.design_years, over.inspection_years) == ("used-up", 0, 0)


def test_harmless_traffic_reads_over_200_years():
    result = ahead(range_mpa=5.0)
    assert describe_years(result.design_years) == describe_years(result.low_years)
    assert describe_years(result.design_years) == "over 200 years"


def test_no_cycles_at_all_is_no_error():
    on = basis(prior_damage=0.2)
    seen = steady(on, np.empty(0), np.empty(0))
    result = forecast(seen, on, 0, [Inspection(seen.last_ns, "visual")])
    assert result.design_years == result.median_years == np.inf


def test_a_yearly_count_scales_a_short_campaign():
    on = basis(prior_damage=0, passages_per_year=40 * 365.25)
    busy_morning = steady(on, 100.0, 400.0, days=0.25, passages=100)
    assert forecast(busy_morning, on, 0).design_years == about(LIFE_YEARS, rel=1e-3)


def test_lighter_traffic_today_does_not_lighten_the_past():
    on = basis(past_traffic=[{"years": 10}])
    hour = np.arange(10 * 8736)
    per_hour = np.where(hour < 9 * 8736, 1.0, 0.1)
    seen = evidence_of(hour, per_hour / 715_822, [100.0], [per_hour.sum()])
    result = forecast(seen, on, 0)
    assert result.rate.per_year == about(0.1 * 8766 / 715_822)
    assert result.prior == about(10 * 8766 / 715_822, rel=1e-5)


def test_the_forecast_does_not_lengthen_while_a_fall_in_response_is_open():
    on = basis(past_traffic=[{"years": 10}])
    before = steady(on, 100.0, 40.0)
    hour = before.hours.hour[0] + np.arange(112 * 24)
    damage = np.where(hour <= before.hours.hour[-1], 1, 0.8**3) * before.hours.damage[0]
    fallen = evidence_of(hour, damage, [100.0, 80.0], [28 * 40, 84 * 40])
    then, free = forecast(before, on, 0), forecast(fallen, on, 0)
    held = forecast(fallen, on, 0, before_fall=before)
    assert free.design_years > 1.5 * then.design_years
    assert held.design_years == about(then.design_years - 84 / 365.25)
    assert held.prior == about(then.prior)
    for figure in ("low_years", "median_years", "high_years", "beta", "inspection_years"):
        assert getattr(held, figure) < getattr(then, figure)


@pytest.mark.parametrize("found", [(), [(0, "eddy-current")], [(0, "visual", 1.0)]])
def test_the_dates_are_where_beta_reaches_their_values(found):
    result = ahead(basis(prior_damage=0.4), *MIXED, found=found)
    years = [result.target_years, result.low_years, result.median_years, result.high_years]
    assert result.beta_at(years) == about([2.3, 1.645, 0, -1.645], abs=0.002)


def test_finding_nothing_moves_the_date_by_more_the_better_and_later_the_inspection():
    old = basis(prior_damage=0.6)
    looks = [(), [(0, "visual")], [(0, "eddy-current")], [(0, "eddy-current-good")]]
    dates = [ahead(old, found=found).target_years for found in looks]
    assert dates[0] == 0 < dates[1] < dates[2] < dates[3]
    assert ahead(old, found=[(10, "eddy-current")]).target_years < dates[2]
    assert ahead(old, found=looks[3]).design_years == ahead(old).design_years


def test_a_found_crack_replaces_the_life_and_a_later_miss_does_not_clear_it():
    cycles = 2 * (2**-0.5 - 20**-0.5) / (5.21e-13 * (1.12 * 100 * np.pi**0.5) ** 3)
    result = ahead(basis(), found=[(1, "ultrasonic", 2.0), (0, "visual")])
    assert (result.status, result.upper_bound) == ("cracked", False)
    assert result.design_years == about(cycles / 40 / 365.25 - 1, rel=1e-3)
    assert result.inspection_years == about(1)
    assert result.median_years + 1 == about(2.2 * cycles / 40 / 365.25, rel=0.03)


@pytest.mark.parametrize("days", [0.5, 28])
def test_a_critical_crack_has_no_life_left(days):
    result = ahead(days=days, found=[(0, "visual", 25.0)])
    assert (result.status, result.design_years, result.inspection_years) == ("cracked", 0, 0)


@pytest.mark.parametrize(
    ("change", "gain"),
    [
        (Change(), 1),
        (Change(volume=2), 0.5),
        (Change(load_factor=1.1), 1.1**-3),
        (Change(range_limit_mpa=80), 0.8**-3),
        (Change(range_limit_mpa=120), 1),
        (Change(basis=basis("en1993:90")), (90 / 71) ** 3),
    ],
)
def test_a_what_if_changes_the_future_only(change, gain):
    old = basis(past_traffic=[{"years": 20}])
    today, changed = ahead(old), ahead(old, change=change)
    assert changed.design_years == about(gain * today.design_years)
    assert changed.beta == about(today.beta)
    assert changed.rate.per_year == about(1 / LIFE_YEARS / gain, rel=1e-6)
    assert np.sign(changed.low_years - today.low_years) == np.sign(gain - 1)


def test_a_renewed_detail_starts_again_whatever_its_past():
    repair = Change(basis=basis("en1993:90"), renewed=True)
    result = ahead(basis(), found=[(0, "visual", 5.0)], change=repair)
    assert result.status == "estimated"
    assert result.design_years == about(LIFE_YEARS * (90 / 71) ** 3, rel=1e-6)


def test_other_growth_starts_today():
    result = ahead(later_years=10, change=Change(traffic_growth=0.05))
    left = LIFE_YEARS - SEEN_YEARS - 10
    assert result.design_years == about(np.log(1 + np.log(1.05) * left) / np.log(1.05))


@pytest.mark.parametrize("name", ["load_factor", "volume", "range_limit_mpa"])
@pytest.mark.parametrize("bad", [0, -1, np.nan, np.inf])
def test_an_impossible_change_is_refused(name, bad):
    with pytest.raises(ValueError, match="must be"):
        Change(**{name: bad})


def test_a_past_cannot_be_given_twice():
    with pytest.raises(ValueError, match="keep one"):
        LifeSettings(prior_damage=0.1, past_traffic=[{"years": 3}])


def test_heavier_traffic_since_an_inspection_counts_against_a_crack():
    on = basis()
    seen = steady(on, 100.0, 40.0)
    found = Inspection(seen.last_ns - YEAR_NS, "visual", 2.0)
    heavier = replace(found, damage_since=3 / LIFE_YEARS)
    lives = [forecast(seen, on, 0, [look]).design_years for look in (found, heavier)]
    assert lives[0] - lives[1] == about(2, rel=1e-4)


def test_a_forecast_does_not_load_scipy():
    code = "import sys, spanlife.damage.caveats; sys.exit('scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
