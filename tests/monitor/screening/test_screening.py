import numpy as np
import pytest

from spanlife.monitor.screening import WINDOW, limits, screen
from spanlife.monitor.screening.faults import fault_runs, name_faults
from spanlife.monitor.screening.flags import BREAK, KIND, REMOVED, FaultKind
from support import gauge_faults
from support.gauge_faults import damage_of, half_sine, plant, simulated, verdicts_of
from support.needs import shared_file
from support.numbers import about


def faults_of(signal, rate_hz=100.0, **settings):
    runs = zip(*fault_runs(verdicts_of(signal, rate_hz, **settings)), strict=True)
    faults = name_faults(runs, touch_ns=1, record_ns=(0, len(signal) - 1))
    return [(fault.kind, fault.start_ns, fault.end_ns, fault.counted) for fault in faults]


def counted(signal, rate_hz=100.0, **settings):
    return signal[verdicts_of(signal, rate_hz, **settings) & REMOVED == 0]


@pytest.fixture
def quiet():
    return np.random.default_rng(5).normal(-1500, 1, 2000)


@pytest.fixture(scope="module")
def lerelva():
    return np.loadtxt(shared_file("lerelva-train.txt"))[:, 1:].T * 1e6


@pytest.mark.parametrize("length", [1, 3, 4, 20, 40, 70, 600])
@pytest.mark.parametrize(
    ("level", "kind"),
    [(0, "dropout"), (-9999, "sentinel"), (63_000, "out-of-range"), (5000, "rail")],
)
def test_a_held_fault_is_named_with_its_exact_times(quiet, level, kind, length):
    quiet[500 : 500 + length] = level
    kind = "spike" if kind == "rail" and length < 4 else kind
    assert faults_of(quiet) == [(kind, 500, 499 + length, False)]
    assert len(counted(quiet)) == len(quiet) - length


def test_a_long_fault_is_flat_inside_and_named_at_its_edges(quiet):
    quiet[500:1500] = 0
    verdicts = verdicts_of(quiet)
    assert set(verdicts[500 + WINDOW : 1500 - WINDOW]) == {FaultKind.FLAT | REMOVED}
    assert verdicts[500] == verdicts[1499] == FaultKind.DROPOUT | REMOVED


def test_a_stuck_channel_keeps_its_last_true_reading(quiet):
    quiet[500:900] = quiet[500]
    assert faults_of(quiet) == [("stuck", 501, 899, False)]


def test_a_level_shift_breaks_at_the_first_sample_of_the_new_level(quiet):
    quiet[700:] += 60
    verdicts = verdicts_of(quiet)
    assert np.flatnonzero(verdicts).tolist() == [700]
    assert verdicts[700] == FaultKind.LEVEL_SHIFT | BREAK


@pytest.mark.parametrize("length", [8, 15, 30, 500])
def test_a_shunt_calibration_adds_no_cycle(quiet, length):
    quiet[700 : 700 + length] += 1000
    assert damage_of(quiet, verdicts_of(quiet)) == 0


@pytest.mark.parametrize("length", [1, 10, 40, 300])
def test_a_logger_that_wakes_re_zeroed_adds_no_cycle(quiet, length):
    quiet[700:] += 1500
    quiet[700 : 700 + length] = 0
    assert damage_of(quiet, verdicts_of(quiet)) == 0


def test_a_flickering_connection_is_removed(quiet):
    quiet[500:700][np.random.default_rng(0).random(200) < 0.3] = 0
    assert counted(quiet).max() < -1490


def test_interference_that_repeats_is_named_throughout(quiet):
    quiet[100:1900:10] += 300
    assert (verdicts_of(quiet)[100:1900:10] & KIND == FaultKind.SPIKE).all()


@pytest.mark.parametrize("fault", [*gauge_faults.PLAIN_FAULTS, *gauge_faults.HARD_FAULTS])
def test_faults_planted_in_traffic_are_found(fault):
    random, clean = np.random.default_rng(11), simulated("road", 11, 12_000)
    expected = gauge_faults.PLAIN_FAULTS.get(fault)
    for at in random.integers(200, 11_000, 25):
        signal, length = plant(fault, clean, at, random, smallest=50 if expected else 150)
        found = faults_of(signal)
        assert found
        assert all(at - 25 <= start <= end <= at + length + 25 for _, start, end, _ in found)
        assert not expected or {kind for kind, *_ in found} == {expected}


@pytest.mark.parametrize("fault", [*gauge_faults.PLAIN_FAULTS, gauge_faults.spike_pair])
def test_a_fault_before_the_real_train_moves_damage_by_under_one_percent(lerelva, fault):
    random = np.random.default_rng(12)
    for clean in lerelva:
        signal, _ = plant(fault, clean, random.integers(200, 13_000), random)
        assert damage_of(signal, verdicts_of(signal, 1024)) == about(damage_of(clean), 0.01)


@pytest.mark.parametrize("scale", [1, 10])
def test_the_real_train_is_clean(lerelva, scale):
    assert not screen(lerelva * scale, np.tile(limits(1.0), (3, 1)), 1024).any()


def test_the_munich_load_test_is_clean():
    signal = np.loadtxt(shared_file("munich-load-test.csv"), delimiter=",", skiprows=1, usecols=1)
    assert not verdicts_of(signal).any()


@pytest.mark.parametrize("kind", ["road", "rail"])
@pytest.mark.parametrize("gauge", [{}, {"influence_m": 4}, {"peak_microstrain": 2000}])
def test_simulated_traffic_is_clean(kind, gauge):
    assert not verdicts_of(simulated(kind, 13, 200_000, **gauge)).any()


def test_a_clean_record_may_end_anywhere():
    signal = simulated("road", 14, 30_000, peak_microstrain=600)
    pieces = signal.reshape(-1, 60)
    assert not screen(pieces, np.tile(limits(1.0), (len(pieces), 1)), 100).any()


def test_textbook_signals_are_clean():
    signals = gauge_faults.textbook_signals(np.random.default_rng(15))
    assert [name for name, signal in signals if faults_of(signal)] == []


@pytest.mark.parametrize("height", [60, -300, 2500])
@pytest.mark.parametrize("shape", [half_sine(5), half_sine(5) ** 2, np.ones(5)])
def test_an_axle_impact_five_samples_long_is_a_load(quiet, shape, height):
    quiet[900:905] += height * shape
    assert not verdicts_of(quiet).any()


@pytest.mark.parametrize("rate_hz", [1, 100])
@pytest.mark.parametrize("step", [1, 2, 5])
def test_a_quiet_coarse_gauge_is_clean(step, rate_hz):
    signal = simulated("road", 16, 100_000, rate_hz, peak_microstrain=1e-6, noise_microstrain=0.4)
    assert faults_of((signal / step).round() * step, rate_hz) == []


def test_an_impact_past_yield_is_counted_and_flagged(quiet):
    quiet[900:905] += 5000 * half_sine(5)
    assert faults_of(quiet) == [("suspect", 900, 904, True)]


@pytest.mark.parametrize("length", [5, 20, 300])
def test_a_rail_is_found_in_whole_microstrain(quiet, length):
    quiet[900 : 900 + length] = -1000
    assert faults_of(quiet.round()) == [("rail", 900, 899 + length, False)]


def test_a_very_coarse_converter_may_flicker():
    assert faults_of(25.0 * (np.random.default_rng(19).random(5000) < 0.01)) == []


@pytest.mark.parametrize("rate_hz", [1, 2, 5, 10, 20])
@pytest.mark.parametrize("offset", [0, -100, -1500])
def test_a_slow_record_loses_no_truck(rate_hz, offset):
    signal = simulated("road", 17, 40_000, rate_hz, offset_microstrain=offset).round()
    assert damage_of(signal, verdicts_of(signal, rate_hz)) == damage_of(signal)


@pytest.mark.parametrize("rate_hz", [None, 1, 9.9])
def test_at_a_slow_or_unknown_rate_spikes_and_shifts_are_counted_and_flagged(quiet, rate_hz):
    quiet[300] += 400
    quiet[900:] += 400
    quiet[1500] = 0
    assert faults_of(quiet, rate_hz) == [
        ("spike", 300, 300, True),
        ("level-shift", 900, 900, True),
        ("dropout", 1500, 1500, False),
    ]


def test_a_square_wave_is_counted_and_flagged():
    signal = np.tile(np.repeat([0.0, 300.0], 100), 4)
    assert damage_of(signal, verdicts_of(signal)) == damage_of(signal)
    assert {kind for kind, *_ in faults_of(signal)} == {"level-shift"}


@pytest.mark.parametrize("samples", [60, 300, 1200])
@pytest.mark.parametrize("declared", [None, 1000])
def test_a_passage_that_runs_into_the_rail_is_clipped_and_counted(quiet, samples, declared):
    signal = quiet + 1500
    signal[400 : 400 + samples] += 1400 * half_sine(samples)
    signal = signal.clip(max=1000)
    assert [(f[0], f[3]) for f in faults_of(signal, rail=declared)] == [("clipped", True)]
    assert counted(signal, rail=declared).max() == 1000


def test_the_real_train_clipped_is_named_and_keeps_its_damage(lerelva):
    signal = lerelva[0].clip(max=-1400)
    assert "clipped" in {kind for kind, *_ in faults_of(signal, 1024)}
    assert damage_of(signal, verdicts_of(signal, 1024)) == damage_of(signal)


def test_a_jump_to_the_declared_rail_is_removed_throughout(quiet):
    quiet[500:1500] = 4000 + np.arange(1000) % 3
    assert set(verdicts_of(quiet, rail=4000)[500:1500]) == {FaultKind.RAIL | REMOVED}


@pytest.mark.parametrize("level", [0, 5000, 63_000])
@pytest.mark.parametrize("length", [1, 2, 3, 4, 10, 200])
def test_a_big_fault_at_an_open_end_is_not_counted(quiet, level, length):
    quiet[:length] = quiet[-length:] = level
    assert counted(quiet).max() < -1490


@pytest.mark.parametrize("fault", gauge_faults.PLAIN_FAULTS)
def test_a_big_fault_is_already_screened_twenty_samples_from_an_open_end(quiet, fault):
    signal, _ = plant(fault, quiet, 500, np.random.default_rng(18), smallest=300)
    for end in range(521, 950, 7):
        verdicts = verdicts_of(signal[:end])
        assert damage_of(signal[: end - 20], verdicts[:-20]) == 0


def test_a_constant_channel_has_no_signal():
    assert faults_of(np.full(500, 3.0)) == [("no-signal", 0, 499, False)]


def test_thresholds_follow_the_gauges_unit(quiet):
    quiet[500] += 100
    quiet[900] += 10
    rows = np.array([limits(1.0), limits(1e6), limits(-500.0)])
    verdicts = screen(np.array([quiet, quiet / 1e6, quiet / -500]), rows, 100)
    assert np.argwhere(verdicts).tolist() == [[0, 500], [1, 500], [2, 500]]


def test_a_temperature_is_checked_by_value_only():
    signal = np.full(400, 20.0)
    signal[[50, 100, 150, 200, 250]] = 0, 900, -9999, -273, np.inf
    verdicts = screen(signal[None], limits(None, sentinels=[-273])[None], 100)[0]
    assert np.flatnonzero(verdicts).tolist() == [150, 200, 250]


def test_screening_can_be_turned_off(quiet):
    quiet[[100, 200, 300]] = 0, -9999, 63_000
    quiet[500:] = 7
    assert not verdicts_of(quiet, enabled=False).any()


@pytest.mark.parametrize(
    ("settings", "cause"),
    [({"sentinels": range(9)}, "at most 8 sentinels"), ({"rail": 0}, "saturates")],
)
def test_bad_limits_are_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        limits(1.0, **settings)


def test_each_gauge_needs_its_limits():
    with pytest.raises(ValueError, match="for each gauge"):
        screen(np.zeros((2, 5)), limits(1.0)[None], 100)
