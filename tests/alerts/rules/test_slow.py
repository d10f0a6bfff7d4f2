"""A few cases of what benchmarks/alerts.py measures by the hundred."""

import pytest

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
