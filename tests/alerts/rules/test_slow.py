"""A few cases of what benchmarks/alerts.py measures by the hundred."""

import pytest

from spanlife.alerts.model import Clear, Figure
from spanlife.alerts.rules import trends
from spanlife.alerts.rules.baselines import BASELINE_NS, HISTORY_NS, Baseline
from support.numbers import about
from support.traffic_history import Event, SimulatedBridge, alerts_raised


def raised(days=44, details=3, seed=2001, **change):
    found = alerts_raised(SimulatedBridge(seed, details, Event(35.4, **change)), days)
    return {(kind, detail): day - 35.4 for day, kind, detail in found}


def test_a_healthy_half_year_raises_nothing():
    assert raised(180) == {}


def test_a_detail_that_sheds_a_tenth_is_named_within_a_day_and_its_fall_confirmed_in_a_week():
    found = raised(gain=0.9)
    assert set(found) == {("load-sharing", "d0"), ("response-drop", "d0")}
    assert 0 < found["load-sharing", "d0"] < 1


def test_a_lone_gauge_needs_a_larger_fall():
    assert raised(details=1, gain=0.93) == {}
    assert set(raised(details=1, gain=0.7)) == {("response-drop", "d0")}


@pytest.mark.parametrize("change", [{"load": 0.8}, {"volume": 0.4}, {"cold_snap_c": 15}])
def test_lighter_traffic_and_cold_are_no_crack(change):
    assert raised(**change) == {}


@pytest.mark.parametrize("change", [{"load": 1.5}, {"lane_closed": True, "volume": 3}])
def test_heavier_or_diverted_traffic_raises_the_damage_rate_and_nothing_else(change):
    assert {kind for kind, _ in raised(**change)} == {"damage-rate"}


def test_a_closed_lane_is_no_crack_and_hides_no_large_one():
    """On this bridge, the lane that is left fits the closed one's cluster in one pair."""
    closed = {"days": 39, "details": 4, "seed": 5147, "lane_closed": True}
    assert raised(**closed) == {}
    assert ("load-sharing", "d0") in raised(**closed, gain=0.6)


@pytest.mark.parametrize(("times", "verdict"), [(1.2, Clear), (4, Figure)])
def test_a_damage_rate_is_over_when_it_is_as_before_and_not_when_it_has_lasted(times, verdict):
    def weeks(*factors):
        starts_ns = range(0, HISTORY_NS, BASELINE_NS)
        past = [Baseline(ns, 21_600, 1e-5 * factors[n // 28]) for n, ns in enumerate(starts_ns)]
        return trends.days(past, HISTORY_NS)

    told = trends.damage_rate(weeks(*[1] * 8, 4), 2.5)
    later = trends.rate_since(told, weeks(*[4] * 8, times), 2.5)
    assert (type(later), later.value) == (verdict, about(times))
