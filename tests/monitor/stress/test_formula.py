import numpy as np
import pytest

from spanlife.monitor.settings import GaugeSettings, StressSettings
from spanlife.monitor.stress.formula import build_formula
from spanlife.monitor.stress.samples import align
from support.ledger import MONDAY, SECOND, frame
from support.numbers import about

MODULUS_MPA, POISSON = 210_000, 0.3


def stress_mpa(detail, gauges, readings):
    settings = {name: GaugeSettings(**keys) for name, keys in gauges.items()}
    formula = build_formula(StressSettings(**detail), settings)
    return formula.combine(np.array([[readings[name]] for name in formula.gauges], float))[0]


@pytest.mark.parametrize(
    ("gauge", "reading", "expected_mpa"),
    [
        ({"unit": "µm/m"}, 1000, 210),
        ({"unit": "strain"}, 1e-3, 210),
        ({"unit": "ksi"}, 10, 68.94757),
        ({"unit": "MPa", "calibration": -1.02}, 50, -51),
        # A quarter bridge with a gauge factor of 2 gives 0.5 mV/V at 1,000 µε.
        ({"unit": "mV/V", "gauge_factor": 2.0, "active_arms": 1}, 0.5, 210),
        ({"unit": "mV/V", "gauge_factor": 2.0, "active_arms": 4}, 2.0, 210),
    ],
)
def test_units(gauge, reading, expected_mpa):
    assert stress_mpa({"gauge": "g"}, {"g": gauge}, {"g": reading}) == about(expected_mpa)


@pytest.mark.parametrize("layout", ["0/45/90", "0/60/120"])
@pytest.mark.parametrize("angle_deg", [0, 30, 90, -50])
def test_a_rosette_gives_the_rotated_stress_tensor(layout, angle_deg):
    stress = np.array([[80.0, 25.0], [25.0, -30.0]])
    strain = ((1 + POISSON) * stress - POISSON * np.trace(stress) * np.eye(2)) / MODULUS_MPA

    def direction(degrees):
        return np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])

    arms = [direction(int(degrees)) for degrees in layout.split("/")]
    readings = {name: arm @ strain @ arm for name, arm in zip("cab", arms, strict=True)}
    gauges = {name: {"unit": "strain"} for name in "abc"}
    for component, turn_deg in (("normal", 0), ("shear", 90)):
        rosette = {"gauges": list("cab"), "layout": layout, "angle_deg": angle_deg}
        got = stress_mpa({"rosette": rosette | {"component": component}}, gauges, readings)
        assert got == about(direction(angle_deg + turn_deg) @ stress @ direction(angle_deg))


def test_temperature_compensation_subtracts_the_apparent_strain():
    detail = {"gauge": "g", "temperature": {"gauge": "t", "microstrain_per_degc": 12}}
    gauges = {"g": {"unit": "microstrain"}, "t": {"unit": "°C", "rate_hz": 1}}
    assert stress_mpa(detail, gauges, {"g": 100 + 12 * 15, "t": 15}) == about(21)


def test_a_slow_thermometer_serves_the_samples_that_it_covers():
    strain = frame(np.arange(40), rate_hz=10, gauges=["g"])
    temperature = frame([5, 6, np.nan, 8], MONDAY + SECOND // 2, rate_hz=1, gauges=["t"])
    (samples,) = align([strain], [temperature], ["g", "t"])
    assert samples.readings[1, [0, 9, 10, 19, 30, 39]].tolist() == [5, 5, 6, 6, 8, 8]
    assert np.isnan(samples.readings[1, 25])


@pytest.mark.parametrize(
    ("detail", "cause"),
    [
        ({"gauge": "g11"}, "no gauge 'g11'. Did you mean 'g1'"),
        ({"gauges": {"g1": 1, "s": 1}}, "all give strain"),
        ({"gauge": "t"}, "no strain or stress"),
        ({"gauge": "g1", "lowpass_hz": 80}, "Nyquist"),
        ({"gauge": "g1", "gauges": {"g1": 1}}, "exactly one"),
    ],
)
def test_settings_that_do_not_fit_are_refused(detail, cause):
    gauges = {"g1": {"unit": "ue", "rate_hz": 100}, "s": {"unit": "MPa"}, "t": {"unit": "degC"}}
    with pytest.raises(ValueError, match=cause):
        stress_mpa(detail, gauges, {})
