"""Test the raw readings of one heavy passage for what its turning points cannot show.

A rate or a filter that has cut the peaks leaves no trace of what it took. But if cutting once more
takes much again, the first cut was no gentler. So the passage is counted at half its rate, and at
half the bandwidth that the gauge's noise shows.
"""

import msgspec
import numpy as np

from spanlife.counting import count
from spanlife.counting.stretches import Floats

_SMALL_CYCLE = 0.2
"""Cycles under this share of the passage's range are left out, and with them the noise."""
_FEWEST_SAMPLES = 16
_QUIET_S, _QUIET_SHARE = (4.0, 2.0, 1.0), 0.05
_LEAST_NOISE_MICROSTRAIN, _SILENT_MICROSTRAIN = 0.005, 0.15
_BAND_SHARE = 0.75


class Probe(msgspec.Struct, frozen=True, array_like=True):
    """Each `kept` is a share of the passage's damage. It is stored, as a cache."""

    rate_hz: float
    kept_at_half_rate: float
    kept_by_filter: float
    """By the detail's own filters."""
    bandwidth_hz: float | None
    """Of a filter in the logger, if the noise shows one."""
    kept_at_half_bandwidth: float
    is_clipped: bool
    tone_hz: float | None
    """Of a steady, fast vibration, which the test at half the rate leaves out."""


def probe(
    readings: Floats,
    weights_mpa: Floats,
    counted_mpa: Floats | None,
    rate_hz: float,
    slope: float,
    mpa_per_microstrain: float,
) -> Probe | None:
    """`readings` has a row for each gauge, and `counted_mpa` the points that filters have left."""
    raw_mpa = weights_mpa @ readings
    if len(raw_mpa) < _FEWEST_SAMPLES or not (range_mpa := float(np.ptp(raw_mpa))):
        return None

    def damage(stress_mpa: Floats, less_mpa: float = 0.0) -> float:
        cycles = count(stress_mpa)
        shares = (cycles.range - less_mpa) / range_mpa
        return float((cycles.count * shares.clip(0) ** slope)[shares > _SMALL_CYCLE].sum())

    whole, quiet_mpa = damage(raw_mpa), _quietest(raw_mpa, rate_hz)
    # A filter may rightly take away what the gauge shows at rest.
    real = damage(raw_mpa, float(np.ptp(quiet_mpa)) if len(quiet_mpa) else 0.0)
    bandwidth_hz = _bandwidth_hz(quiet_mpa / mpa_per_microstrain, rate_hz)
    narrowed_mpa = _low_passed(raw_mpa, bandwidth_hz / 2 / rate_hz) if bandwidth_hz else raw_mpa
    passage_mpa, tone_hz = _without_tone(raw_mpa, rate_hz)
    halved, unhalved = damage(passage_mpa[::2]) + damage(passage_mpa[1::2]), 2 * damage(passage_mpa)
    return Probe(
        rate_hz,
        halved / unhalved if unhalved else 1.0,
        1.0 if counted_mpa is None or not real else min(damage(counted_mpa) / real, 1.0),
        bandwidth_hz,
        damage(narrowed_mpa) / whole,
        any(_is_clipped(row) for row in readings),
        tone_hz,
    )


def _without_tone(stress_mpa: Floats, rate_hz: float) -> tuple[Floats, float | None]:
    """And the tone's frequency, if one runs all through it and is loud."""
    size = len(stress_mpa)
    spectrum = np.fft.rfft(stress_mpa - np.linspace(stress_mpa[0], stress_mpa[-1], size))
    hz = np.fft.rfftfreq(size, 1 / rate_hz)
    tone_hz = float(hz[(np.abs(spectrum) * (hz > rate_hz / 20)).argmax()])
    tone_mpa = np.fft.irfft(spectrum * (np.abs(hz - tone_hz) < rate_hz / 50), size)
    sizes_mpa = [np.ptp(part) for part in np.array_split(tone_mpa, min(size // 8, 16))]
    if min(sizes_mpa) < max(max(sizes_mpa) / 2, _SMALL_CYCLE / 2 * np.ptp(stress_mpa)):
        return stress_mpa, None
    # The transform rings at both ends.
    return (stress_mpa - tone_mpa)[size // 50 : size - size // 50], tone_hz


def _quietest(stress_mpa: Floats, rate_hz: float) -> Floats:
    """The calmest few seconds, or nothing if the passage leaves none."""
    for length_s in _QUIET_S:
        size = max(round(length_s * rate_hz), _FEWEST_SAMPLES)
        if size <= len(stress_mpa):
            windows = np.lib.stride_tricks.sliding_window_view(stress_mpa, size)[:: size // 2]
            calmest = windows[np.ptp(windows, axis=1).argmin()]
            if np.ptp(calmest) < _QUIET_SHARE * np.ptp(stress_mpa) or _is_steady(windows):
                return np.asarray(calmest)
    return np.empty(0)


def _is_steady(windows: Floats) -> bool:
    """Whether a loud hum or noise fills the calm: many windows then have the same range."""
    ranges = np.sort(np.ptp(windows, axis=1))
    return len(ranges) > 4 and ranges[len(ranges) // 4] < 1.3 * ranges[0] < 0.9 * ranges[-1]


def _bandwidth_hz(quiet_microstrain: Floats, rate_hz: float) -> float | None:
    """Every gauge is noisy up to half its rate, unless a filter has taken that away."""
    if not (size := len(quiet_microstrain)):
        return None
    line = np.linspace(-1, 1, size)
    noise = quiet_microstrain - np.polynomial.Polynomial.fit(line, quiet_microstrain, 3)(line)
    taper = np.hanning(size)
    power = np.abs(np.fft.rfft(noise * taper)) ** 2 / (taper @ taper)
    hz = np.fft.rfftfreq(size, 1 / rate_hz)
    white = float(np.sqrt(np.median(power[hz > rate_hz / 4]) / np.log(2)))
    if noise.std() < max(_LEAST_NOISE_MICROSTRAIN, 3 * white) or white > _SILENT_MICROSTRAIN:
        return None
    return float(hz[max(np.searchsorted(np.cumsum(power), _BAND_SHARE * power.sum()), 1)])


def _low_passed(stress_mpa: Floats, cycles_per_sample: float) -> Floats:
    mirrored = np.concatenate((stress_mpa, stress_mpa[::-1]))
    gain = 1 / (1 + (np.fft.rfftfreq(len(mirrored)) / cycles_per_sample) ** 8)
    return np.asarray(np.fft.irfft(np.fft.rfft(mirrored) * gain)[: len(stress_mpa)])


def _is_clipped(readings: Floats) -> bool:
    """Readings pile up on the extreme, which they reach in steps too large for a rounded peak."""
    values, counts = np.unique(readings, return_counts=True)
    if len(values) < 3:
        return False
    rest, resolution = np.median(readings[[0, 1, -2, -1]]), np.diff(values).min()
    for edge, inner in ((0, 1), (-1, -2)):
        is_piled = counts[edge] >= max(3, 3 * counts[inner] - 2 * (counts[inner] < 3))
        is_load = abs(values[edge] - rest) > (values[-1] - values[0]) / 3
        if is_piled and is_load:
            at_edge = readings == values[edge]
            steps = np.abs(np.diff(readings))[at_edge[1:] != at_edge[:-1]]
            if steps.max() > max(4 * resolution, 0.002 * (values[-1] - values[0])):
                return True
    return False
