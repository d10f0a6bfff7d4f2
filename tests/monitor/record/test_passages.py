import numpy as np
import pytest

from spanlife.monitor.record.passages import CONTEXT_NS, find_passages
from spanlife.monitor.screening.flags import BREAK, FaultKind
from support.needs import shared_file
from support.numbers import about
from support.strain_points import SECOND, START_NS, noise, points_of, seconds, truck


def passages_of(t, stress, verdicts=None, **options):
    points = points_of(t, stress, verdicts)
    return find_passages(points.times_ns, points.stress_mpa, points.flags, **options)


def peaks_s(passages):
    return ((passages.peak_ns - START_NS) / SECOND).tolist()


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("first_s", [5, 50, 60, 100, 119.5])
def test_two_trucks_20_s_apart_are_two_wherever_the_minute_falls(sign, first_s):
    t = seconds(200)
    load = truck(t, first_s, 90) + truck(t, first_s + 20, 40)
    found = passages_of(t, -350 + sign * load + noise(t))
    assert peaks_s(found) == about([first_s, first_s + 20], abs=0.11)
    assert found.range_mpa == about([90, 40], abs=0.7)
    assert not found.incomplete.any()


def test_noise_above_the_gate_does_not_join_two_trucks():
    t = seconds(200)
    found = passages_of(t, truck(t, 90, 90) + truck(t, 110, 85) + noise(t, 1.5))
    assert peaks_s(found[found.range_mpa > 30]) == about([90, 110], abs=0.3)


def test_a_train_of_three_minutes_is_one_passage():
    t = seconds(900)
    bogies = sum(truck(t, at, 20, 3) for at in range(602, 780, 3))
    found = passages_of(t, 30 * ((t > 600) & (t < 780)) + bogies + noise(t))
    assert found.range_mpa == about([50], abs=0.8)


def test_the_range_runs_from_one_lobe_to_the_other_but_not_to_the_next_trucks():
    t = seconds(120)
    load = sum(truck(t, at, 50) - truck(t, at + 2, 30) for at in (20, 45))
    assert passages_of(t, load).range_mpa == about([80, 80])
    assert passages_of(t, truck(t, 20, -60) + truck(t, 45, 60)).range_mpa == about([60, 60])


def test_a_crawling_or_parked_load_is_one_passage():
    t = seconds(900)
    assert passages_of(t, truck(t, 610, 90, 100)).range_mpa == about([90], abs=2)
    parked = np.interp(t, [590, 600, 720, 730], [0, 90, 90, 0])
    assert passages_of(t, parked + noise(t)).range_mpa == about([90], abs=1)


@pytest.mark.parametrize("period_s", [120, 3600])
def test_a_year_of_thermal_drift_is_no_passage(period_s):
    t = seconds(365 * 86_400, 1 / period_s)
    days = t / 86_400
    drift = 20 * np.sin(2 * np.pi * days) + 60 * np.sin(2 * np.pi * days / 365)
    assert len(passages_of(t, drift + noise(t))) == 0


def test_a_passage_still_under_way_has_its_range_so_far():
    t = seconds(61)
    assert passages_of(t, truck(t, 61, 100, 6)).range_mpa == about([100], abs=0.2)


def test_no_range_spans_a_level_shift():
    t = seconds(400)
    verdicts = np.where(t == 130, FaultKind.LEVEL_SHIFT | BREAK, 0)
    stress = 300.0 * (t >= 130) + noise(t)
    assert len(passages_of(t, stress, verdicts)) == 0
    found = passages_of(t, stress + truck(t, 130, 40, 4) + truck(t, 200, 25), verdicts)
    assert found.range_mpa == about([40, 25], abs=0.7)
    assert found.incomplete.tolist() == [True, False]


def test_a_level_that_moved_during_a_gap_is_no_passage():
    t = np.r_[seconds(180), 240 + seconds(300)]
    gap = (START_NS + 180 * SECOND, START_NS + 240 * SECOND)
    found = passages_of(t, 100.0 * (t > 200) + truck(t, 270, 30), gaps=[gap])
    assert found.range_mpa == about([30])


def test_faults_and_the_rail_are_marked():
    t = seconds(200)
    stress = np.minimum(truck(t, 30, 20) + truck(t, 90, 150) + truck(t, 150, 20), 100)
    fault = (START_NS + 30 * SECOND, START_NS + 30 * SECOND + 1)
    found = passages_of(t, stress, np.where(stress == 100, FaultKind.CLIPPED, 0), faults=[fault])
    assert found.incomplete.tolist() == [True, False, False]
    assert found.clipped.tolist() == [False, True, False]
    assert found.worst(1).range_mpa.tolist() == [100]


def test_a_window_with_its_context_finds_what_the_whole_record_does():
    t, rng = seconds(3600), np.random.default_rng(4)
    load = sum(truck(t, at, rng.uniform(5, 60)) for at in rng.uniform(0, 3600, 90))
    points = points_of(t, load + t / 400 + noise(t))
    start_ns, end_ns = START_NS + 2000 * SECOND, START_NS + 3000 * SECOND
    columns = (points.times_ns, points.stress_mpa, points.flags)
    late = points.times_ns >= start_ns - CONTEXT_NS
    whole = find_passages(*columns).between(start_ns, end_ns)
    window = find_passages(*(column[late] for column in columns)).between(start_ns, end_ns)
    assert len(whole) > 10
    assert window.range_mpa.tolist() == whole.range_mpa.tolist()


def test_no_points_no_passages():
    assert len(find_passages(np.empty(0, np.int64), np.empty(0), np.empty(0, np.uint8))) == 0


def test_the_lerelva_train_is_one_passage_with_the_largest_rainflow_range():
    table = np.loadtxt(shared_file("lerelva-train.txt"))
    found = passages_of(np.arange(len(table)) / 1024, table[:, 1] * 210_000)
    assert found[found.range_mpa > 10].range_mpa == about([40.9636], abs=1e-3)
