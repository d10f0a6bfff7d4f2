import numpy as np
import pytest

from spanlife.damage.evidence import Evidence
from spanlife.damage.rate import HOUR_NS, Hours, gap_damage, yearly_rate
from spanlife.damage.traffic import Growth
from support.forecasts import MONDAY_HOUR, basis, evidence_of
from support.numbers import about


def timetable(weeks):
    """Damage 10 in each weekday hour from 06:00 to 18:00, and 1 in every other: 708 a week."""
    since = np.arange(weeks * 168)
    busy = (since // 24 % 7 < 5) & (since % 24 >= 6) & (since % 24 < 18)
    return MONDAY_HOUR + since, np.where(busy, 10.0, 1.0)


def without(weeks, *holes):
    hour, damage = timetable(weeks)
    kept = np.ones(len(hour), bool)
    for hole in holes:
        kept[hole] = False
    return evidence_of(hour[kept], damage[kept], [50.0], [1.0])


@pytest.mark.parametrize(
    ("hole", "lost"),
    [(slice(176, 180), 40), (slice(169, 173), 4), (slice(288, 336), 48), (slice(0, 0), 0)],
    ids=["Monday morning", "Monday night", "weekend", "none"],
)
def test_a_gap_is_filled_from_the_same_hours_of_other_weeks(hole, lost):
    assert without(3, hole).gaps == about(lost)


def test_an_hour_never_seen_is_filled_from_days_of_its_kind():
    assert without(1, slice(32, 36)).gaps == about(40)  # Tuesday morning
    assert without(1, slice(128, 132)).gaps == about(4)  # Saturday morning


def test_parts_of_hours_count_and_time_outside_the_record_does_not():
    hours = Hours(MONDAY_HOUR + np.arange(3), np.array([900.0, 1800, 600]), np.array([9.0, 18, 6]))
    start_ns = MONDAY_HOUR * HOUR_NS + 2700 * 10**9
    assert gap_damage(hours, start_ns, start_ns + 5100 * 10**9) == about(18)


def test_a_dead_week_in_four_leaves_the_rate_true():
    seen = without(4, slice(168, 336))
    assert yearly_rate(seen.hours, 0.15).per_year == about(708 * 365.25 / 7)
    assert seen.gaps == about(708)


def test_ten_days_do_not_overweigh_the_weekdays_seen_twice():
    rate = yearly_rate(without(2, slice(240, None)).hours, 0.15)
    assert rate.per_year == about(708 * 365.25 / 7)


def test_a_gap_older_than_the_hours_given_is_filled_at_the_mean_rate():
    whole = without(60, slice(168, 336))
    recent = Evidence(**{**vars(whole), "hours": whole.hours.newest()})
    assert len(recent.hours.hour) == 52 * 168
    assert recent.gaps == about(708)


def test_the_band_narrows_as_the_week_and_then_the_seasons_are_seen():
    records = [without(1, slice(48, None)), without(4), without(26), without(52)]
    widths = [yearly_rate(seen.hours, basis().settings.season_cov).sd_ln for seen in records]
    assert widths == sorted(widths, reverse=True)
    assert widths[-1] == about(0.03, abs=0.002)


@pytest.mark.parametrize(
    ("hour", "usable_s", "damage"),
    [([2, 1], [1, 1], [0, 0]), ([1], [-1], [0]), ([1], [1], [np.nan]), ([1], [1, 1], [0])],
)
def test_impossible_hours_are_refused(hour, usable_s, damage):
    with pytest.raises(ValueError, match="must"):
        Hours(np.array(hour), np.array(usable_s, float), np.array(damage, float))


@pytest.mark.parametrize("yearly", [-0.02, 0.0, 0.03])
@pytest.mark.parametrize("cap", [None, 1.0, 1.1, 1.5])
def test_growth_equals_a_sum_over_days(yearly, cap):
    growth = Growth(yearly, cap, head_start_years=5)
    volume = np.minimum((1 + yearly) ** (5 + (np.arange(14_610) + 0.5) / 365.25), cap or np.inf)
    assert growth.traffic_years(40) == about(volume.sum() / 365.25, rel=1e-6)
    assert growth.years(volume.sum() / 365.25) == about(40, rel=1e-6)


def test_dwindling_traffic_may_never_get_there():
    assert Growth(-0.1).years(10) == np.inf
