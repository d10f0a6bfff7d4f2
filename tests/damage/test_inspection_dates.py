"""Dates that can go in a plan, and what finding a crack may not do."""

from datetime import UTC, datetime

import numpy as np
import pytest

from spanlife.core.times import DAY_NS, to_ns
from spanlife.damage.cracks import grow
from spanlife.damage.forecast import forecast
from spanlife.damage.inspection import Inspection
from spanlife.damage.life_settings import CrackSettings
from spanlife.damage.loading import Loading
from spanlife.damage.rate import YEAR_NS
from spanlife.damage.whatif import Change
from support.forecasts import basis, steady
from support.numbers import about

# Category 71 lasts 715,822 cycles of 100 MPa: at 40 a day, this many years.
LIFE_YEARS = 715_822 / 40 / 365.25


def on_day(year, month, day):
    return to_ns(datetime(year, month, day, tzinfo=UTC))


BEGAN, TODAY = on_day(2026, 1, 5), on_day(2026, 2, 2)


def ahead(looks=(), now_ns=TODAY, days=28, range_mpa=100.0, change=None, **keys):
    on = basis(**keys)
    done = [Inspection(*look) for look in looks]
    return forecast(steady(on, range_mpa, 40.0, days), on, now_ns, done, change=change or Change())


@pytest.mark.parametrize(
    ("keys", "looks", "due_ns", "why"),
    [
        ({}, [], on_day(2032, 1, 5), "6 years after monitoring began on 2026-01-05"),
        ({}, [(TODAY, "visual")], on_day(2032, 2, 2), "6 years after the inspection of 2026-02"),
        ({}, [(on_day(2010, 1, 1), "visual")], on_day(2016, 1, 1), "under 30 years"),
        ({"inspection_interval_years": 2}, [], on_day(2028, 1, 5), "the interval that the owner"),
        ({"inspection_interval_years": 10}, [], on_day(2036, 1, 5), "10 years after"),
        ({"inspection_interval_years": 2, "days": 0.1}, [], on_day(2028, 1, 5), "2 years"),
    ],
)
def test_the_interval_counts_from_the_last_inspection_or_from_the_start(keys, looks, due_ns, why):
    result = ahead(looks, gamma_mf=1.35, prior_damage=0, **keys)
    assert result.inspection_ns == due_ns
    assert result.inspection_years == about(max(due_ns - TODAY, 0) / YEAR_NS)
    assert why in result.inspection_why


@pytest.mark.parametrize(("prior", "per_life"), [(0.3, 0.7 * 1.35**-3), (0.9, 0.1 * 1.35**-3)])
def test_it_is_never_after_the_design_life(prior, per_life):
    keys = {"gamma_mf": 1.35, "prior_damage": prior, "inspection_interval_years": 20}
    result = ahead([(TODAY, "eddy-current-good")], **keys)
    assert result.inspection_years == about(per_life * LIFE_YEARS - 28 / 365.25, rel=1e-5)
    assert result.inspection_why == "The design life ends."


def test_a_long_life_has_no_interval_and_too_little_data_no_date():
    long = ahead(prior_damage=0)
    assert long.inspection_years == about(long.target_years)
    assert long.inspection_why == "β falls to 2.3."
    assert ahead(prior_damage=0, days=0.1).inspection_ns is None


@pytest.mark.parametrize("days", [0.1, 28])
def test_a_used_up_detail_is_due_now_and_then_yearly(days):
    def due(*looks, **keys):
        return ahead(looks, days=days, gamma_mf=1.35, prior_damage=1.1, **keys).inspection_ns

    assert due() == TODAY
    assert due((TODAY, "eddy-current")) == on_day(2027, 2, 2)
    assert due((TODAY, "eddy-current"), inspection_interval_years=0.25) == TODAY + 91 * DAY_NS
    assert due((on_day(2024, 6, 1), "eddy-current")) <= TODAY


def test_an_inspection_long_before_the_life_ended_does_not_postpone_the_one_at_its_end():
    keys = {"gamma_mf": 1.35, "prior_damage": 0.96, "looks": [(TODAY, "eddy-current")]}
    end_ns = ahead(**keys).inspection_ns
    assert 0.6 * YEAR_NS < end_ns - TODAY < 0.9 * YEAR_NS
    assert ahead(now_ns=end_ns + DAY_NS, **keys).inspection_years == 0


def test_an_inspection_too_weak_to_restore_beta_still_ends_due_now():
    result = ahead([(TODAY, "visual-difficult")], prior_damage=3)
    assert (result.beta < 2.3, result.inspection_ns) == (True, TODAY + 182 * DAY_NS)
    assert "better method" in result.inspection_why


def test_a_renewed_detail_counts_its_interval_from_now():
    result = ahead(inspection_interval_years=2, change=Change(renewed=True))
    assert result.inspection_ns == on_day(2028, 2, 2)


@pytest.mark.parametrize(
    ("keys", "looks"),
    [
        ({"prior_damage": 0}, []),
        ({"prior_damage": 0, "traffic_growth": 0.005}, [(TODAY, "visual")]),
        ({"prior_damage": 0.5, "gamma_mf": 1.35}, []),
        ({"prior_damage": 0.9, "gamma_mf": 1.35}, [(TODAY, "visual")]),
        ({"prior_damage": 1.2, "gamma_mf": 1.35}, [(TODAY, "acfm")]),
        ({"prior_damage": 0}, [(TODAY, "acfm", 2.0)]),
        ({"prior_damage": 0}, [(TODAY, "acfm", 12.0)]),
    ],
)
def test_the_date_does_not_drift(keys, looks):
    dates = [ahead(looks, TODAY + n * DAY_NS, **keys).inspection_ns for n in (0, 1, 7, 30)]
    assert max(dates) - min(dates) < DAY_NS / 4


def figures(result):
    """Each is the better the larger it is."""
    years = np.linspace(0, 60, 7)
    lives = [result.design_years, result.low_years, result.median_years, result.high_years]
    lives += [result.design_years_at(0.9), result.design_years_at(1.1), result.target_years]
    single = [*lives, result.beta, result.inspection_years]
    return np.concatenate([single, result.beta_at(years), -result.used_at(years).ravel()])


@pytest.mark.parametrize("seed", range(30))
def test_finding_a_crack_improves_no_figure_and_postpones_nothing(seed):
    random = np.random.default_rng(seed)

    def look(cracked):
        found = random.uniform(0.2, 12) if cracked else None
        return TODAY - int(random.uniform(0, 3) * YEAR_NS), "eddy-current", found

    keys = {
        "range_mpa": random.choice([15.0, 40.0, 100.0]),
        "curve": random.choice(["en1993:36", "en1993:71"]),
        "prior_damage": [None, 0, 0.6, 0.99, 1.5][seed % 5],
        "inspection_interval_years": [None, 1, 10][seed % 3],
    }
    others = [look(random.random() < 0.4) for _ in range(random.integers(3))]
    without, found = ahead(others, **keys), ahead([*others, look(True)], **keys)
    assert found.status == "cracked"
    assert (figures(found) <= figures(without)).all()


def test_a_crack_does_not_turn_an_upper_bound_into_a_life():
    result = ahead([(TODAY, "acfm", 0.2)], curve="en1993:36")
    assert (result.status, result.upper_bound) == ("cracked", True)


OWN_LAW = {"paris_a_mm_per_cycle_n_mm15": 3e-14, "paris_m": 3.5}


def test_own_paris_constants_give_the_closed_form():
    cycles = (4**-0.75 - 20**-0.75) / (0.75 * 3e-14 * (1.12 * 100 * np.pi**0.5) ** 3.5)
    result = ahead([(TODAY, "acfm", 4.0)], prior_damage=0, crack=OWN_LAW)
    assert result.design_years == about(cycles / 40 / 365.25, rel=1e-3)
    half = Loading(np.array([100.0]), np.array([cycles / 2]))
    depth_mm = ((4**-0.75 + 20**-0.75) / 2) ** (-4 / 3)
    assert grow(CrackSettings(**OWN_LAW), 4.0, half).depth_mm == about(depth_mm, rel=2e-3)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"paris_m": 3}, "together"),
        (OWN_LAW | {"law": "two-stage"}, "keep one"),
        (OWN_LAW | {"paris_m": 30}, "less than or equal to 6"),
        ({"paris_a_mm_per_cycle_n_mm15": 5.21e-16, "paris_m": 3}, "Check the units"),
        ({"paris_a_mm_per_cycle_n_mm15": 1.65e-8, "paris_m": 3}, "multiplied by 0.0316"),
    ],
)
def test_unreal_paris_constants_are_refused(keys, cause):
    with pytest.raises(ValueError, match=cause):
        CrackSettings(**keys)
