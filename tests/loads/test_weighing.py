import numpy as np
import pytest

from spanlife.loads import Lines, Vehicle, calibrate, weigh
from support.lorries import Bridge, Run, freight_train, known_lorry, lorry
from support.numbers import about

GAUGES = ("g1", "g2", "g3")
BRIDGE = Bridge()
EXACT = Lines(*BRIDGE.table(GAUGES))


@pytest.fixture
def random():
    return np.random.default_rng(17)


def weighed(runs, random, bridge=BRIDGE, lines=EXACT, **options):
    return weigh(bridge.traffic(runs, random)[0], bridge.rate_hz, lines, **options)


def test_lone_lorries_with_calibrated_lines(random):
    known = [known_lorry(15), known_lorry(20, -1), known_lorry(25)]
    vehicle = Vehicle(known[0].behind_m, known[0].loads_kn)
    lines = calibrate(BRIDGE.traffic(known, random)[0], 200, vehicle)
    runs = [lorry(random) for _ in range(100)]
    pairs = list(zip(weighed(runs, random, lines=lines), runs, strict=True))
    close = [one.weighed and abs(one.gross_kn / run.gross_kn - 1) <= 0.05 for one, run in pairs]
    assert sum(close) >= 95
    assert all(one.direction == run.direction for one, run in pairs if one.weighed)


@pytest.mark.parametrize("direction", [1, -1])
def test_on_a_still_bridge_every_axle_is_found(random, direction):
    run = known_lorry(20, direction)
    (found,) = weighed([run], random, Bridge(vibration=0, bounce=0))
    assert (found.speed_m_s, found.direction) == (about(20, rel=0.005), direction)
    assert [axle.load_kn for axle in found.axles] == about(run.loads_kn, rel=0.05)
    assert [axle.position_m for axle in found.axles] == about(run.behind_m, abs=0.15)


@pytest.mark.parametrize("acceleration", [0, 0.4, -0.3])
def test_a_train_that_changes_speed(random, acceleration):
    run = freight_train(8, 15, random, acceleration=acceleration)
    (found,) = weighed([run], random, traffic="rail")
    assert found.gross_kn == about(run.gross_kn, rel=0.05)


def test_two_lanes(random):
    bridge = Bridge(vibration=0, bounce=0, lane_shares=((1, 0.7, 0.3), (0.3, 0.7, 1)))
    lanes = [Lines(*bridge.table(GAUGES, lane)) for lane in (0, 1)]
    runs = [lorry(random, lane=place % 2, offset_m=0) for place in range(10)]
    found = weighed(runs, random, bridge, lanes)
    assert [one.lane for one in found] == [1, 2] * 5
    assert [one.gross_kn for one in found] == about([one.gross_kn for one in runs], 0.02)


def test_two_lorries_that_meet_get_no_weight(random):
    for _ in range(10):
        pair = [BRIDGE.crossing(lorry(random, 2, direction=way), random) for way in (1, -1)]
        both = {name: pair[0][name][:900] + pair[1][name][:900] for name in GAUGES}
        (found,) = weigh(BRIDGE.read(both, random), 200, EXACT)
        assert (found.weighed, found.gross_kn, list(found.axles)) == (False, None, [])


def test_a_heavy_lorry_on_short_noisy_lines_gets_its_own_weight_or_none():
    run = Run(4.5 * np.arange(5), np.array([100.0, 250, 250, 250, 250]), 20)
    gauges_m = {"g1": 0.825, "g2": 1.65, "g3": 2.475}
    bridge = Bridge(3.3, gauges_m, {"girder": (0, 3.3)}, vibration=0, bounce=0, noise_mpa=0.825)
    lines = Lines(*bridge.table(GAUGES))
    (found,) = weighed([run], np.random.default_rng(1), bridge, lines, traffic="road")
    assert found.gross_kn == (about(run.gross_kn, rel=0.05) if found.weighed else None)


def test_a_passage_that_the_record_cuts_gets_no_weight(random):
    read, _ = BRIDGE.traffic([known_lorry(20)], random)
    (found,) = weigh({name: one[:430] for name, one in read.items()}, 200, EXACT)
    assert not found.weighed


def test_a_gauge_wired_backwards_gives_no_weight(random):
    read, _ = BRIDGE.traffic([lorry(random) for _ in range(10)], random)
    found = weigh(read | {"g3": -read["g3"]}, 200, EXACT)
    assert [one.weighed for one in found] == [False] * 10


def test_noise_alone_is_no_passage(random):
    assert weigh({name: random.normal(0, 0.1, 20_000) for name in GAUGES}, 200, EXACT) == []
