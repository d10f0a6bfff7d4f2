import numpy as np
import pytest

from spanlife.service.demo.traffic import Gauge, Traffic
from support.gauge_faults import MONDAY_NOON_NS as NOON
from support.ledger import DAY
from support.numbers import about

STILL = {"noise_microstrain": 0, "drift_microstrain": 0}


@pytest.mark.parametrize(("kind", "rate_hz"), [("road", 100), ("rail", 1024), ("road", 1)])
def test_samples_do_not_depend_on_cutting_or_order(kind, rate_hz):
    def bridge(seed=3):
        gauges = [Gauge(), Gauge(90, 0.2, 5)]
        return Traffic(kind, gauges, rate_hz=rate_hz, seed=seed, passages_per_day=5000)

    whole, again = bridge().samples(NOON, 20_000), bridge()
    for first, count in np.random.default_rng(0).integers(0, 10_000, (8, 2)).tolist():
        piece = again.samples(NOON + first * 10**9 // rate_hz, count)
        assert (piece == whole[:, first : first + count]).all()
    assert (bridge(seed=4).samples(NOON, 100) != whole[:, :100]).all()


def test_a_lone_lorry_peaks_as_statics_says():
    bridge = Traffic(gauges=[Gauge(200, **STILL)], passages_per_day=100, heavy_share=0)
    lorry = next(p for p in bridge.passages(NOON, NOON + DAY) if len(p.axles_m) == 5)
    # The reference lorry has the same axles and weighs 400 kN. Vibration adds up to 5 %.
    peak = bridge.samples(lorry.start_ns, 700).max()
    assert peak == about(200 * lorry.loads_kn.sum() / 400, rel=0.06)


@pytest.mark.parametrize("kind", ["road", "rail"])
def test_gauges_are_loaded_during_the_listed_passages_and_only_then(kind):
    gauges = [Gauge(**STILL), Gauge(80, 0.3, **STILL)]
    bridge = Traffic(kind, gauges, rate_hz=20, passages_per_day=1000)
    times_ns = NOON + np.arange(40_000) * 50_000_000
    strain, busy = bridge.samples(NOON, len(times_ns)), np.zeros(len(times_ns), bool)
    for passage in bridge.passages(NOON, int(times_ns[-1])):
        busy |= (passage.start_ns <= times_ns) & (times_ns <= passage.end_ns)
    assert not strain[:, ~busy].any()
    assert strain[:, busy].all(axis=0).mean() > 0.99
    assert np.corrcoef(strain)[0, 1] > 0.8


def test_a_week_has_its_volume_its_quiet_sunday_and_a_few_heavy_vehicles():
    bridge, monday = Traffic(passages_per_day=1000, heavy_share=0.02), NOON - DAY // 2
    days = [bridge.passages(monday + d * DAY, monday + (d + 1) * DAY) for d in range(7)]
    assert sum(map(len, days)) == about(7000, rel=0.05)
    assert len(days[6]) < 0.5 * len(days[0])
    assert sum(p.heavy for day in days for p in day) == about(140, rel=0.3)


def test_an_empty_bridge_drifts_through_the_day():
    gauge = Gauge(offset_microstrain=-500, noise_microstrain=0, drift_microstrain=30)
    strain = Traffic(gauges=[gauge], rate_hz=0.1, passages_per_day=0).samples(NOON, 8640)
    assert (strain.min(), strain.max()) == about((-530, -470))
