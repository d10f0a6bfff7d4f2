"""Sharp loads stay in the damage, and the faults that look like loads are named."""

import numpy as np
import pytest
from scipy import signal as filters

from spanlife.monitor.screening.flags import BREAK, KIND, REMOVED, FaultKind
from support.gauge_faults import (
    backgrounds,
    damage_of,
    half_sine,
    loaded_with,
    lorry,
    random_ring_down,
    ring_down,
    slow_spike,
    verdicts_of,
)
from support.numbers import about

PLACES = ["quiet", "noisy", "coarse", "in a passage"]


@pytest.fixture(scope="module")
def places():
    return backgrounds(21, 30_000)


@pytest.fixture
def random():
    return np.random.default_rng(22)


@pytest.fixture
def quiet(random):
    return random.normal(-900, 1, 1500)


def kinds_of(signal):
    return {FaultKind(kind).label for kind in verdicts_of(signal) & KIND} - {"clean", "flat"}


def shares_kept_and_flagged(signals):
    kept = [damage_of(s, verdicts_of(s)) == about(damage_of(s), 0.05) for s in signals]
    return np.mean(kept), np.mean([bool(kinds_of(signal)) for signal in signals])


@pytest.mark.parametrize("place", PLACES)
def test_ring_downs_keep_their_damage_and_are_seldom_flagged(places, random, place):
    signals = [loaded_with(random_ring_down(random), places[place], random) for _ in range(150)]
    kept, flagged = shares_kept_and_flagged(signals)
    assert kept >= 0.98
    assert flagged <= 0.1


@pytest.mark.parametrize("size", [100, 600, 1150, -2000])
@pytest.mark.parametrize("damping", [0.05, 0.1])
@pytest.mark.parametrize("anti_alias", ["Butterworth 4", "Butterworth 8"])
def test_a_vehicle_strike_has_no_flag(places, random, size, damping, anti_alias):
    for hz in range(25, 36):
        strike = size * ring_down(hz, damping, 0, anti_alias, random)
        assert not verdicts_of(loaded_with(strike, places["quiet"], random)).any()


@pytest.mark.parametrize("level", [0.0, -500.0])
@pytest.mark.parametrize("rounding", [np.round, np.asarray])
def test_a_strike_on_a_noise_free_gauge_is_no_stuck_channel(random, level, rounding):
    signal = np.full(900, level)
    signal[290:890] += rounding(600 * ring_down(33, 0.07, 0, "Butterworth 4", random))
    assert kinds_of(signal) == set()
    assert damage_of(signal, verdicts_of(signal)) == about(damage_of(signal))


def test_a_strike_past_yield_is_counted_and_suspect(quiet, random):
    quiet[300:900] += 7000 * ring_down(30, 0.07, 0, "Butterworth 4", random)
    assert kinds_of(quiet) == {"suspect"}
    assert not (verdicts_of(quiet) & (REMOVED | BREAK)).any()


def test_strikes_that_ring_in_two_modes_keep_their_damage(places, random):
    strikes = [random_ring_down(random) + random_ring_down(random) for _ in range(200)]
    signals = [loaded_with(strike, places["quiet"], random) for strike in strikes]
    assert shares_kept_and_flagged(signals)[0] >= 0.98


@pytest.mark.parametrize("after", [-15, 12, 25, 45])
def test_a_ring_down_does_not_shelter_a_spike_beside_it(quiet, random, after):
    quiet[300:900] += 200 * ring_down(30, 0.1, 0, "none", random)
    quiet[310 + after] += 2000
    assert verdicts_of(quiet)[310 + after] == FaultKind.SPIKE | REMOVED


def test_a_re_zero_amid_a_vibration_is_still_a_level_shift(quiet):
    quiet += 100 * np.sin(2 * np.pi * 0.03 * np.arange(len(quiet)))
    quiet[700:] += 150
    assert verdicts_of(quiet)[700] == FaultKind.LEVEL_SHIFT | BREAK


@pytest.mark.parametrize("level", [0.0, None])
def test_a_gauge_that_fails_amid_a_vibration_is_still_named(quiet, level):
    quiet += 800 + 300 * np.sin(2 * np.pi * 0.27 * np.arange(len(quiet)))
    quiet[700:720] = quiet[700] if level is None else level
    assert (verdicts_of(quiet)[701:720] & REMOVED).all()


@pytest.mark.parametrize("pattern", [[1, 0, 0], [1, 1, 0, 0]])
def test_a_connection_that_flickers_in_time_is_no_vibration(quiet, random, pattern):
    is_lost = np.concatenate(
        (random.random(60) < 0.4, np.tile(pattern, 6), random.random(90) < 0.4)
    )
    quiet[500 : 500 + len(is_lost)][is_lost > 0] = 0
    assert (verdicts_of(quiet)[quiet == 0] & REMOVED).all()


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("pulse_samples", [2.7, 4.1, 4.5])
def test_five_axle_lorries_keep_their_damage(places, random, place, pulse_samples):
    signals = [loaded_with(lorry(pulse_samples, random), places[place], random) for _ in range(50)]
    kept, flagged = shares_kept_and_flagged(signals)
    assert kept == 1
    assert flagged <= (0.3 if place == "in a passage" else 0.1)


def test_two_short_rounded_pulses_are_counted_and_flagged(quiet):
    quiet[500:502] += 200, 120
    quiet[516:518] += 150, 300
    assert set(verdicts_of(quiet)[[500, 501, 516, 517]]) == {FaultKind.SPIKE}


@pytest.mark.parametrize(("size", "verdict"), [(300, 0), (1500, REMOVED)])
def test_single_samples_spaced_like_axles_are_flagged_and_count_if_small(quiet, size, verdict):
    axles = [500, 515, 540, 546, 552]
    quiet[axles] += size
    assert set(verdicts_of(quiet)[axles]) == {FaultKind.SPIKE | verdict}


def test_spikes_with_a_steady_beat_are_no_lorry(quiet):
    quiet[300:1200:30] += 300
    assert set(verdicts_of(quiet)[300:1200:30]) == {FaultKind.SPIKE | REMOVED}


@pytest.mark.parametrize("size", [-2000, 2000])
def test_a_lorry_does_not_shelter_a_spike_among_its_axles(quiet, size):
    for axle in (500, 515, 540, 546, 552):
        quiet[axle - 1 : axle + 2] += 60, 200, 60
    quiet[527] += size
    assert verdicts_of(quiet)[527] == FaultKind.SPIKE | REMOVED


@pytest.mark.parametrize("cutoff_hz", [5, 10, 20])
@pytest.mark.parametrize("order", [1, 2, 4, 8])
def test_a_spike_through_a_loggers_filter_is_flagged_at_its_peak(quiet, cutoff_hz, order):
    quiet[500:800] += slow_spike(cutoff_hz, order)
    assert kinds_of(quiet) == {"spike"}
    assert verdicts_of(quiet)[quiet.argmax()] & KIND == FaultKind.SPIKE


@pytest.mark.parametrize("cutoff_hz", [5, 20])
def test_so_is_one_through_a_symmetric_filter(quiet, cutoff_hz):
    quiet[500:601] -= 8000 * filters.firwin(101, cutoff_hz, fs=100)
    assert verdicts_of(quiet)[550] & KIND in (FaultKind.SPIKE, FaultKind.SUSPECT)


@pytest.mark.parametrize("shape", [half_sine(20), half_sine(20) ** 2, np.bartlett(20)])
def test_an_overload_of_a_fifth_of_a_second_is_no_filtered_spike(quiet, shape):
    quiet[500:520] += 1000 * shape
    assert not verdicts_of(quiet).any()


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("size", [150, 2000])
def test_a_burst_of_two_seconds_is_flagged_throughout(places, random, place, size):
    verdicts = verdicts_of(loaded_with(random.normal(0, size, 200), places[place], random))
    assert (verdicts[292:488] != 0).all()
    assert FaultKind.BURST not in {*verdicts[:285], *verdicts[495:]}


@pytest.mark.parametrize("hz", [3, 7, 12.5, 20, 25, 33.3, 40, 45])
@pytest.mark.parametrize("size", [40, 400])
def test_vortex_vibration_is_clean(quiet, hz, size):
    swell = np.clip(np.minimum(np.arange(1100), np.arange(1100)[::-1]) / 200, 0, 1)
    quiet[200:1300] += size * swell * np.sin(2 * np.pi * hz / 100 * np.arange(1100))
    assert not verdicts_of(quiet).any()


@pytest.mark.parametrize("arrival_samples", [20, 100, 300])
@pytest.mark.parametrize("size", [100, -900])
def test_a_standing_load_is_clean(random, arrival_samples, size):
    ramp = np.linspace(0, 1, arrival_samples)
    load = np.concatenate((np.zeros(300), ramp, np.ones(6000), ramp[::-1], np.zeros(300)))
    assert not verdicts_of(size * load + random.normal(-900, 1, len(load))).any()
