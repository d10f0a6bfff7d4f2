"""What the verdicts come to in a detail's damage and alerts."""

import numpy as np
import pytest

from support.alerting import Watched, watched_site
from support.gauge_faults import lorry, ring_down, slow_spike
from support.ledger import MPA_PER_MICROSTRAIN, counted, cut, every, feed, site, site_of, trucks
from support.numbers import about
from support.readings import damage_of


def frames_of(readings, gauges=("g1",), step=1000):
    return cut(readings, every(step, np.shape(readings)[-1]), gauges=gauges)


@pytest.mark.parametrize(("hz", "damping", "step"), [(25, 0.1, 3000), (35, 0.05, 181)])
def test_a_strike_of_242_mpa_is_counted_and_told(tmp_path, way, hz, damping, step):
    strain = trucks(30)
    strike = ring_down(hz, damping, 0, "Butterworth 4", np.random.default_rng(1))
    strain[1785:2385] += strike * 242 / MPA_PER_MICROSTRAIN / np.ptp(strike)
    with Watched(watched_site(overload_mpa=150), tmp_path) as ledger:
        feed(ledger, frames_of(strain, step=step))
        assert ledger.kinds().count("overload") == 1
        assert ledger.found("overload")[0].finding.value == about(242, 0.01)
        with ledger.record("north", "weld") as record:
            assert (record.total().damage, record.faults()) == (damage_of(strain, 1e-6), [])


@pytest.mark.parametrize("pulse_samples", [2.7, 4.1, 4.5])
def test_lorries_on_a_deck_detail_are_counted(tmp_path, pulse_samples):
    random = np.random.default_rng(2)
    strain = np.concatenate([np.pad(lorry(pulse_samples, random), 150) for _ in range(10)])
    strain += random.normal(-700, 1, len(strain))
    total, _ = counted(tmp_path, frames_of(strain))
    assert total.damage == damage_of(strain, 1e-6)


@pytest.mark.parametrize("cutoff_hz", [5, 20])
def test_spikes_through_the_loggers_filter_are_named(tmp_path, cutoff_hz):
    strain = trucks(40)
    for at in (800, 1800, 2800):
        strain[at : at + 300] += slow_spike(cutoff_hz, 4)
    _, faults = counted(tmp_path, frames_of(strain))
    assert [fault.kind for fault in faults] == ["spike"] * 3


@pytest.mark.parametrize("lowpass_hz", [5, 20])
def test_spikes_are_removed_before_the_details_own_filter(tmp_path, lowpass_hz):
    clean = trucks(40)
    strain = clean.copy()
    strain[[800, 1500, 2800]] += 8000
    total, faults = counted(tmp_path, frames_of(strain), site(lowpass_hz=lowpass_hz))
    assert [(fault.kind, fault.counted) for fault in faults] == [("spike", False)] * 3
    assert total.damage == damage_of(clean, 0.05)


@pytest.mark.parametrize(
    ("thermometer", "usual", "error"),
    [
        ({"unit": "degC"}, 15, -127),
        ({"unit": "degC"}, 15, 85),
        ({"unit": "degC"}, -30, 988.8),
        ({"unit": "degF"}, 85, -196.6),
        ({"unit": "degF"}, 140, 185),
        ({"unit": "degC", "calibration": 0.1}, -127, -1270),
        ({"unit": "degC", "calibration": 0.1}, 85, 32767),
    ],
)
def test_a_thermometers_error_value_costs_no_strain(tmp_path, thermometer, usual, error):
    gauges = {"g1": {"unit": "microstrain", "rate_hz": 100}, "t": thermometer | {"rate_hz": 100}}
    detail = {"gauge": "g1", "curve": "en1993:71"}
    detail["temperature"] = {"gauge": "t", "microstrain_per_degc": 12}
    strain, degrees = trucks(30), np.full(3000, float(usual))
    # The strain follows a real change of 5 degrees, which a thermometer taken for dead would miss.
    per_degc = (1.8 if thermometer["unit"] == "degF" else 1) / thermometer.get("calibration", 1)
    degrees[2000:] += np.linspace(0, 5 * per_degc, 1000)
    warmed = strain + 12 * (degrees - usual) / per_degc
    degrees[1450:1550] = degrees[800] = error
    frames = frames_of([warmed, degrees], ("g1", "t"))
    total, faults = counted(tmp_path, frames, site_of(gauges, {"weld": detail}))
    assert (total.samples, total.damage, faults) == (3000, damage_of(strain, 1e-6), [])
