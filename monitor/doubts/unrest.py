"""Tell noise, mains hum and a wandering zero from traffic and from a vibrating member.

All of them may keep a gauge from ever resting. Noise fills the upper part of the spectrum. A hum
and a vibration are each one tone, and only the hum has the mains' frequency, or the one that it
folds to at the sampling rate. A wandering gauge never comes back to the same unloaded level.
"""

import numpy as np

from spanlife.core.times import SECOND_NS
from spanlife.counting.stretches import Floats, Ints
from spanlife.monitor.doubts.doubt import Rows

NOISE, HUM, WANDER = 1, 2, 3

_CELL_SAMPLES = 20
"""A minute is cut into cells of one second, or of this many samples if that is longer."""
_FEWEST_CELLS = 3
_SHARES = (0.1, 0.25, 0.5)
_AUDIBLE_MICROSTRAIN = 20.0
_SPECTRUM_S, _SPECTRUM_SAMPLES = 20.0, 2**14
_TONE_SHARE, _TONE_WIDTH = 0.35, 0.04
_BROAD_SHARE = 0.8
"""Of the power in the steps of white noise, 98 % lies above an eighth of the rate."""
_MAINS_HZ, _MAINS_STRAY_HZ = (50.0, 60.0), 0.2
_WANDER_MICROSTRAIN, _WANDER_MINUTES, _WANDER_TURNS = 15.0, 10, 4


def may_never_rest(turns: Rows, seconds: Rows, rate_hz: Rows) -> Rows:
    """A quick test that spares most minutes the rest."""
    cells = seconds / np.maximum(1.0, _CELL_SAMPLES / rate_hz)
    return np.asarray((cells >= _FEWEST_CELLS - 0.5) & (turns >= 1.8 * cells))


def of_minute(
    times_ns: Ints, stress_mpa: Floats, seconds: float, rate_hz: float, mpa_per_microstrain: float
) -> tuple[float, int, float]:
    """The noise's range, the kind of unrest or 0, and a hum's frequency as it was sampled."""
    cell_s = max(1.0, _CELL_SAMPLES / rate_hz)
    cells = (times_ns - times_ns[0]) // round(cell_s * SECOND_NS)
    opens = np.flatnonzero(np.diff(cells, prepend=-1))
    ranges_mpa = np.maximum.reduceat(stress_mpa, opens) - np.minimum.reduceat(stress_mpa, opens)
    # A cell with no turning point is at rest.
    number = max(round(seconds / cell_s), len(opens))
    ranges_mpa = np.sort(np.append(ranges_mpa, np.zeros(number - len(opens))))
    calm_mpa, low_mpa, usual_mpa = ranges_mpa[(np.array(_SHARES) * number).astype(int)].tolist()
    audible_mpa = _AUDIBLE_MICROSTRAIN * mpa_per_microstrain
    if not calm_mpa or low_mpa < audible_mpa:
        return calm_mpa, 0, 0.0
    hz, power = _spectrum_of_steps(times_ns, stress_mpa, rate_hz)
    tone_hz = float(hz[power.argmax()])
    if power[np.abs(hz - tone_hz) <= max(_TONE_WIDTH * tone_hz, 1.5 * hz[1])].sum() > _TONE_SHARE:
        is_hum = _is_mains(tone_hz, rate_hz, float(hz[1]))
        # Near half the rate a hum swells and fades, so its calmest cells understate it.
        return (usual_mpa, HUM, tone_hz) if is_hum else (0.0, 0, 0.0)
    if calm_mpa < audible_mpa:
        return calm_mpa, 0, 0.0
    return (calm_mpa, NOISE, 0.0) if power[hz > rate_hz / 8].sum() > _BROAD_SHARE else (0.0, 0, 0.0)


def wanders(
    minutes: Ints, lows_mpa: Floats, highs_mpa: Floats, turns: Rows, mpa_per_microstrain: float
) -> Rows:
    """Both ends of the span move each minute, and some minutes lie wholly above others."""
    found = np.zeros(len(minutes), bool)
    moves_mpa = np.minimum(np.abs(np.diff(lows_mpa)), np.abs(np.diff(highs_mpa)))
    # A level that jumps between minutes, and is calm within them, is a step in a gap.
    moves_mpa = np.minimum(moves_mpa, (highs_mpa - lows_mpa)[1:])
    moved = (moves_mpa > _WANDER_MICROSTRAIN * mpa_per_microstrain) & (np.diff(minutes) == 1)
    moved &= turns[1:] >= _WANDER_TURNS
    if moved.sum() < 2:
        return found
    for part in np.array_split(np.arange(len(minutes)), max(len(minutes) // _WANDER_MINUTES, 1)):
        is_apart = lows_mpa[part].max() > highs_mpa[part].min()
        found[part] = is_apart and moved[part[:-1]].mean() >= 0.5
    return found & (turns >= _WANDER_TURNS)


def _spectrum_of_steps(times_ns: Ints, stress_mpa: Floats, rate_hz: float) -> tuple[Floats, Floats]:
    """Of straight lines between the turning points, as shares of the whole."""
    time_s = (times_ns - times_ns[0]) / SECOND_NS
    length_s = min(time_s[-1], max(_SPECTRUM_S, 512 / rate_hz))
    grid_s = np.arange(min(max(int(length_s * rate_hz), 8), _SPECTRUM_SAMPLES)) / rate_hz
    steps = np.diff(np.interp(grid_s, time_s, stress_mpa))
    power = np.abs(np.fft.rfft(steps * np.hanning(len(steps)))) ** 2
    hz = np.fft.rfftfreq(len(steps), 1 / rate_hz).astype(np.float64)
    return hz, power / max(power.sum(), 1e-300)


def _is_mains(tone_hz: float, rate_hz: float, resolution_hz: float) -> bool:
    folded_hz = [abs(hz - rate_hz * round(hz / rate_hz)) for hz in _MAINS_HZ]
    harmonics_hz = [n * hz for hz in _MAINS_HZ for n in (2, 3) if n * hz < rate_hz / 2]
    reach_hz = max(_MAINS_STRAY_HZ, resolution_hz)
    return any(abs(tone_hz - hz) <= reach_hz for hz in (*folded_hz, *harmonics_hz))
