import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, signal

from spanlife.monitor.stress.filters import apply_taps, design_taps
from support.numbers import about


def gain(taps, low_hz, high_hz, rate_hz):
    return np.abs(signal.freqz(taps, worN=np.linspace(low_hz, high_hz, 400), fs=rate_hz)[1])


@pytest.mark.parametrize(("rate_hz", "cut_hz"), [(100, 2), (100, 10), (100, 40), (1024, 30)])
def test_a_low_pass_meets_its_stated_bands(rate_hz, cut_hz):
    taps = design_taps(rate_hz, cut_hz)
    assert gain(taps, 0, 0.8 * cut_hz, rate_hz) == about(1, abs=0.002)
    assert gain(taps, cut_hz, cut_hz, rate_hz) == about(0.5, abs=0.005)
    assert gain(taps, 1.2 * cut_hz, rate_hz / 2, rate_hz).max() < 0.002


@pytest.mark.parametrize(("rate_hz", "hum_hz"), [(1024, 50), (1024, 98), (100, 16.7), (100, 50)])
def test_a_notch_meets_its_stated_bands(rate_hz, hum_hz):
    taps = design_taps(rate_hz, notch_hz=[hum_hz])
    assert gain(taps, 0.99 * hum_hz, 1.01 * hum_hz, rate_hz).max() < 0.002
    assert gain(taps, 0, 0.89 * hum_hz, rate_hz) == about(1, abs=0.002)
    if hum_hz < rate_hz / 2:
        assert gain(taps, 1.11 * hum_hz, rate_hz / 2, rate_hz) == about(1, abs=0.002)


def test_combined_taps_are_odd_symmetric_and_of_unit_gain():
    taps = design_taps(1024, 200, [50, 150])
    assert len(taps) % 2 == 1
    assert (taps == taps[::-1]).all()
    assert taps.sum() == about(1, abs=1e-14)
    assert max(gain(taps, hz, hz, 1024)[0] for hz in (50, 150, 300)) < 0.002


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((100, 60), "Nyquist"),
        ((100, None, [60]), "Nyquist"),
        ((100, 0), "above 0 Hz"),
        ((100, float("nan")), "above 0 Hz"),
        ((0, 10), "sampling rate"),
        ((1024, 0.01), "taps"),
    ],
)
def test_an_impossible_filter_is_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        design_taps(*arguments)


@pytest.mark.parametrize("length", [0, 1, 7, 3000])
@pytest.mark.parametrize("cut_hz", [None, 10])
def test_filtering_agrees_with_scipy_and_keeps_an_offset_exactly(length, cut_hz):
    values, taps = np.random.default_rng(1).normal(-1500, 30, length), design_taps(100, cut_hz)
    expected = ndimage.convolve1d(values, taps, mode="nearest")
    np.testing.assert_allclose(apply_taps(values, taps), expected, rtol=1e-13)
    assert (apply_taps(np.full(length, -1517.3), taps) == -1517.3).all()


@settings(derandomize=True, deadline=None)
@given(st.integers(0, 2999), st.integers(1, 1500))
def test_any_cutting_gives_the_same_bits(start, length):
    values, taps = np.random.default_rng(2).normal(-1500, 30, 3000), design_taps(100, 10)
    half = len(taps) // 2
    first = max(start - half, 0)
    piece = apply_taps(values[first : start + length + half], taps)[start - first :][:length]
    assert (piece == apply_taps(values, taps)[start : start + length]).all()
