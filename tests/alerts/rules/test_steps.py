import numpy as np
import pytest

from spanlife.alerts.rules.steps import lasting_steps
from spanlife.monitor.screening.flags import BREAK, FaultKind
from support.strain_points import SECOND, START_NS, noise, points_of, seconds, truck

T = seconds(3 * 3600, 10)
AT_S = 4000
SHIFTED = np.where(T == AT_S, FaultKind.LEVEL_SHIFT | BREAK, 0)
TRAFFIC = sum(truck(T, at, 30) for at in range(100, 10_800, 170)) + T / 2000 + noise(T)


def steps(stress, verdicts=None):
    found = lasting_steps(points_of(T, TRAFFIC + stress, verdicts), 10.0, 2.0)
    return [(round((s.time_ns - START_NS) / SECOND), round(s.size_mpa)) for s in found]


def ramp(start_s, end_s):
    return np.interp(T, [start_s, end_s], [0, 1])


def test_a_sudden_step_counts_only_with_a_passage():
    assert steps(-40.0 * (T >= AT_S) + truck(T, AT_S, 50), SHIFTED) == [(AT_S, -40)]
    assert steps(-40.0 * (T >= AT_S), SHIFTED) == []


@pytest.mark.parametrize("size", [25, -25])
def test_a_step_that_the_passage_hid_from_screening_is_found(size):
    assert steps(size * ramp(AT_S - 0.3, AT_S + 0.3) + truck(T, AT_S, 50)) == [(AT_S, size)]


def test_a_shunt_calibration_does_not_last():
    verdicts = SHIFTED | np.where(T == AT_S + 20, FaultKind.LEVEL_SHIFT | BREAK, 0)
    assert steps(400.0 * ((T >= AT_S) & (T < AT_S + 20)) + truck(T, AT_S, 50), verdicts) == []


def test_a_queue_of_half_an_hour_and_quick_warming_are_no_steps():
    queue = 25 * (ramp(AT_S - 1, AT_S) - ramp(AT_S + 1799, AT_S + 1800))
    assert steps(queue + truck(T, AT_S, 50) + truck(T, AT_S + 1800, 50)) == []
    assert steps(30 * ramp(AT_S, AT_S + 600)) == []
