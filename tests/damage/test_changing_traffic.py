"""The past stays put, a rise counts at once, and a gap keeps the traffic of its time."""

import numpy as np
import pytest

from spanlife.damage.evidence import Traffic
from spanlife.damage.forecast import forecast
from spanlife.damage.life_settings import LifeSettings
from spanlife.damage.rate import HOUR_NS
from support.forecasts import MONDAY_HOUR, basis, evidence_of, pasts_and_rises
from support.lives import Bridge
from support.numbers import about

CYCLE = 1 / 715_822
"""The damage of 100 MPa on category 71."""
YEARLY = 8766 * CYCLE
"""At one cycle an hour."""
OLD = basis(past_traffic=[{"years": 50}])


def record(*spells, missing=range(0)):
    """Each spell is its days, and its cycles of 100 MPa an hour."""
    cycles = np.concatenate([np.full(24 * days, float(hourly)) for days, hourly in spells])
    kept = ~np.isin(np.arange(len(cycles)) // 24, missing)
    hour = MONDAY_HOUR + np.flatnonzero(kept)
    return evidence_of(hour, cycles[kept] * CYCLE, [100.0], [cycles[kept].sum()])


@pytest.mark.parametrize("before", [3, 7, 10, 28, 100, 400])
@pytest.mark.parametrize("after", [7, 56, 800])
@pytest.mark.parametrize("share", [0, 0.25, 0.7])
def test_a_restriction_at_any_time_leaves_the_past(before, after, share):
    assert Traffic(record((before, 1), (after, share)), OLD).prior() == about(50 * YEARLY)


@pytest.mark.parametrize("seed", range(6))
def test_on_random_traffic_no_later_day_lowers_the_past(seed):
    seen, random = Bridge(seed).record(52), np.random.default_rng(seed)
    day = seen.hour // 24 - seen.hour[0] // 24
    damage = seen.damage * np.where(day < random.integers(7, 200), 1, random.uniform(0, 0.95))
    priors = []
    for last in (*range(28, 40), *range(40, 364, 12)):
        kept = day <= last
        so_far = evidence_of(seen.hour[kept], damage[kept], seen.range_mpa, seen.count)
        priors.append(Traffic(so_far, OLD).prior())
    assert np.diff(priors).min() >= -1e-8 * priors[0]


@pytest.mark.parametrize(("before", "factor"), [(28, 1.5), (28, 4), (100, 2), (400, 4)])
def test_a_rise_leaves_the_past(before, factor):
    assert Traffic(record((before, 1), (400, factor)), OLD).prior() == about(50 * YEARLY)


@pytest.mark.parametrize(
    "start",
    [[(28, 0)], [(10, 0.11)], [(2, 1), (23, 0)], [(500, 0.11)]],
    ids=["dead", "loose", "dies and is replaced", "loose for over a year"],
)
def test_a_gauge_that_felt_little_at_first_is_not_the_reference(start):
    assert Traffic(record(*start, (42, 1)), OLD).prior() == about(50 * YEARLY)


def test_on_steady_traffic_the_past_is_a_little_high_and_a_rise_is_rarely_seen():
    for ratios, rises in pasts_and_rises(100).values():
        assert 1 <= ratios.mean() <= 1.15
        assert rises <= 0.04


def test_a_named_reference_is_used_whatever_else_was_measured():
    on = basis(past_traffic=[{"years": 50}], traffic_reference=["2026-02-02", "2026-03-02"])
    assert Traffic(record((28, 3), (28, 1), (28, 2)), on).prior() == about(50 * YEARLY)


@pytest.mark.parametrize("seen", [record((28, 1)), record((28, 1), (28, 0))])
def test_a_reference_with_no_data_or_no_damage_leaves_the_past_unknown(seen):
    on = basis(past_traffic=[{"years": 50}], traffic_reference=["2026-02-02", "2026-03-02"])
    result = forecast(seen, on, 0)
    assert (result.prior, result.status) == (None, "upper-bound")


def test_calendar_years_run_up_to_the_start_of_monitoring():
    periods = [{"from": 1990}, {"from": 1960, "to": 1990, "volume": 0.5, "load_factor": 0.8}]
    years = 30 * 0.5 * 0.8**3 + 36 + 4 / 365.25
    assert Traffic(record((28, 1)), basis(past_traffic=periods)).prior() == about(years * YEARLY)
    too_long = basis(past_traffic=[{"from": 2016, "to": 2040}])
    assert Traffic(record((28, 1)), too_long).prior() == about((10 + 4 / 365.25) * YEARLY)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"past_traffic": [{"from": 1950, "to": 1981}, {"from": 1980}]}, "1950 to 1981 overlaps"),
        ({"past_traffic": [{"from": 1950}, {"from": 1980}]}, "start of monitoring overlaps"),
        ({"past_traffic": [{"from": 1950, "to": 1950}]}, "must be after"),
        ({"past_traffic": [{"from": 1950, "years": 5}]}, "either years"),
        ({"past_traffic": [{"to": 1950}]}, "either years"),
        ({"past_traffic": [{"from": 1950}, {"years": 5}]}, "every period"),
        ({"traffic_reference": [2025, 2026]}, "start and end"),
        ({"traffic_reference": ["2026-02-01"]}, "start and end"),
        ({"traffic_reference": ["2026-02-01", "2026-01-01"]}, "end after"),
    ],
)
def test_a_past_that_makes_no_sense_is_refused(keys, cause):
    with pytest.raises(ValueError, match=cause):
        LifeSettings(**keys)


def test_a_stored_table_of_the_release_is_no_edit():
    stored = LifeSettings(past_traffic=[{"years": 40}]).model_dump(mode="json")
    assert stored["past_traffic"] == [{"years": 40, "volume": 1, "load_factor": 1}]
    assert not any(key.startswith("paris") for key in stored["crack"])


@pytest.mark.parametrize("before", [14, 60, 700])
@pytest.mark.parametrize(("days", "factor"), [(7, 2), (10, 4), (30, 1.25), (200, 1.5)])
def test_a_lasting_rise_sets_the_rate_at_once(before, days, factor):
    if (before, factor) == (14, 1.25):
        before = 42  # A small step stands out only once the weeks are known to be alike.
    result = forecast(record((before, 1), (days, factor)), basis(prior_damage=0), 0)
    used = 24 * (before + days * factor) * CYCLE
    assert result.design_years == about((1 - used) / (factor * YEARLY))
    assert result.views[0][0].traffic.risen_ns == (MONDAY_HOUR + 24 * before) * HOUR_NS


def test_the_latest_of_two_rises_counts():
    assert Traffic(record((60, 1), (60, 3), (14, 5)), OLD).rate.per_year == about(5 * YEARLY)


@pytest.mark.parametrize("spells", [[(1, 100), (6, 1)], [(14, 3), (60, 1)]], ids=["a day", "over"])
def test_what_did_not_last_is_averaged(spells):
    traffic = Traffic(record((140, 1), *spells), OLD)
    assert traffic.risen_ns is None
    assert traffic.rate.per_year == about(traffic.evidence.hours.damage.mean() * 8766, rel=0.02)


@pytest.mark.parametrize("later", [(56, 0.25), (56, 4), (800, 0.25)])
@pytest.mark.parametrize("missing", [range(1, 3), range(7, 14), range(21, 28)])
def test_later_traffic_does_not_rescale_a_gap(later, missing):
    assert record((28, 1), later, missing=missing).gaps == about(24 * len(missing) * CYCLE)


def test_a_gap_after_a_restriction_has_the_restricted_traffic():
    assert record((28, 4), (70, 1), missing=range(70, 77)).gaps == about(168 * CYCLE)
