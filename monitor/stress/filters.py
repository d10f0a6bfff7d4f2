"""Low-pass and notch filters of finite length, so that the order of arrival does not matter.

A recursive filter remembers all that came before, so one late message would change every later
value. Here each output is a weighted sum of a fixed number of neighbours. The weights are
symmetric, so no peak is moved in time, and they sum to one, so a steady stress passes unchanged.
"""

import math
from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from numba import njit
from numpy.typing import NDArray

MAX_TAPS = 8191
_ATTENUATION_DB = 66.0
# Widths, as shares of the filter's own frequency.
_LOWPASS_TRANSITION = 0.4
_NOTCH_TRANSITION = 0.1
_NOTCH_HALF_WIDTH = 0.01
_BLOCK = 1024


def design_taps(
    rate_hz: float, lowpass_hz: float | None = None, notch_hz: Iterable[float] = ()
) -> NDArray[np.float64]:
    """Symmetric taps of odd length with unit gain at 0 Hz. The array is shared and read-only.

    The low-pass keeps what lies below 0.8 of `lowpass_hz`, halves that frequency and stops
    all above 1.2 of it. A notch stops ±1 % of its frequency and keeps what is 11 % away.
    """
    return _design(rate_hz, lowpass_hz, tuple(sorted(set(notch_hz))))


@lru_cache(maxsize=256)
def _design(
    rate_hz: float, lowpass_hz: float | None, notch_hz: tuple[float, ...]
) -> NDArray[np.float64]:
    if not 0 < rate_hz < math.inf:
        raise ValueError(f"a filter needs a sampling rate above 0 Hz, not {rate_hz:g}")
    taps = np.ones(1)
    if lowpass_hz is not None:
        _check("low-pass", lowpass_hz, rate_hz)
        taps = _stop_band(rate_hz, lowpass_hz, math.inf, _LOWPASS_TRANSITION * lowpass_hz)
    for centre_hz in notch_hz:
        _check("notch", centre_hz, rate_hz)
        half_hz = (_NOTCH_HALF_WIDTH + _NOTCH_TRANSITION / 2) * centre_hz
        low_hz, high_hz = centre_hz - half_hz, centre_hz + half_hz
        taps = np.convolve(
            taps, _stop_band(rate_hz, low_hz, high_hz, _NOTCH_TRANSITION * centre_hz)
        )
    taps = taps + taps[::-1]
    taps /= taps.sum()
    taps.flags.writeable = False
    return taps


def _check(name: str, frequency_hz: float, rate_hz: float) -> None:
    if not frequency_hz > 0:
        raise ValueError(f"a {name} frequency must be above 0 Hz, not {frequency_hz:g}")
    if frequency_hz > rate_hz / 2:
        raise ValueError(
            f"a {name} at {frequency_hz:g} Hz is above the Nyquist frequency, {rate_hz / 2:g} Hz "
            f"at {rate_hz:g} samples a second: lower it or leave it out"
        )


def _stop_band(
    rate_hz: float, low_hz: float, high_hz: float, transition_hz: float
) -> NDArray[np.float64]:
    """An ideal band-stop under a Kaiser window, with Kaiser's estimates of length and shape."""
    half = math.ceil((_ATTENUATION_DB - 7.95) / (2.285 * 4 * math.pi) * rate_hz / transition_hz)
    if 2 * half + 1 > MAX_TAPS:
        raise ValueError(
            f"a filter near {low_hz:.3g} Hz needs {2 * half + 1} taps at {rate_hz:g} samples a "
            f"second, and the most is {MAX_TAPS}: raise its frequency or sample more slowly"
        )
    lag = np.arange(-half, half + 1)
    low, high = (min(2 * edge_hz / rate_hz, 1.0) for edge_hz in (low_hz, high_hz))
    ideal = (lag == 0) + low * np.sinc(low * lag) - high * np.sinc(high * lag)
    return np.asarray(ideal * np.kaiser(len(lag), 0.1102 * (_ATTENUATION_DB - 8.7)), np.float64)


def apply_taps(values: NDArray[np.float64], taps: NDArray[np.float64]) -> NDArray[np.float64]:
    """Filter one unbroken run with taps from `design_taps`, holding its end values beyond it.

    An output depends only on the inputs within len(taps) // 2 of it, to the last bit.
    """
    filtered, half = np.array(values, np.float64, ndmin=2), len(taps) // 2
    wings = np.array(taps[:half], np.float64, ndmin=2)
    apply_between_gaps(filtered, np.zeros(1, np.int64), wings, np.array([half], np.int64))
    return filtered.ravel()


@njit(cache=True, nogil=True)
def apply_between_gaps(
    rows: NDArray[np.float64],
    filters: NDArray[np.int64],
    wings: NDArray[np.float64],
    halves: NDArray[np.int64],
) -> None:
    """As `apply_taps`, in place, for each run between NaNs.

    `filters` picks each row's entry of `wings`, which starts with `halves` of its taps.
    """
    for row, chosen in zip(rows, filters):  # noqa: B905  Numba's zip has no `strict`.
        half, start = halves[chosen], 0
        padded = np.empty(len(row) + 2 * half)
        while start < len(row):
            end = start
            while end < len(row) and not np.isnan(row[end]):
                end += 1
            if end > start:
                for index in range(end - start + 2 * half):
                    padded[index] = row[min(max(start + index - half, start), end - 1)]
                row[start:end] = 0.0
                _convolve(padded, wings[chosen, :half], row[start:end])
            start = end + 1


@njit(cache=True, nogil=True)
def _convolve(
    padded: NDArray[np.float64], wing: NDArray[np.float64], filtered: NDArray[np.float64]
) -> None:
    # BLAS sums in an order that depends on alignment. Here the order is fixed, and summing
    # differences from the middle sample leaves a constant exactly as it was.
    half = len(wing)
    for start in range(0, len(filtered), _BLOCK):
        block = filtered[start : start + _BLOCK]
        middle = padded[start + half :]
        for k in range(half):
            before, after, weight = padded[start + k :], padded[start + 2 * half - k :], wing[k]
            for j in range(len(block)):
                block[j] += weight * ((before[j] - middle[j]) + (after[j] - middle[j]))
        for j in range(len(block)):
            block[j] += middle[j]
