"""Screening's fourth pass: faults spread over too many samples to be a jump.

A long burst of noise and a spike behind a slow filter both start suddenly from a calm signal.
Either may be a load, so they are flagged and never removed. Of a neighbour's verdict this pass
reads only what its value earned, so it may reach as far as WINDOW.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from spanlife.monitor.screening.flags import KIND, FaultKind
from spanlife.monitor.screening.limits import BLOCK, FLANK, JUMP, STANDS_OUT, helper

Floats = NDArray[np.float64]
Bytes = NDArray[np.uint8]

_SHORTEST_BURST = 35
_LONGEST_BURST = 100
"""How far a burst is followed from each of its ends."""
# A filtered spike: its most samples at over half its height, and the calm on each side of it.
_BROADEST = 20
_BROADEST_S = 0.18
_ALONE = 60
_BEYOND = 10
_FOOT = 0.05
"""The share of its height at which a hump starts and ends."""
_LOWEST = 10.0
"""In smallest jumps. Traffic can bend a lower hump into any shape."""

_SPIKE = FaultKind.SPIKE.value
_BURST = FaultKind.BURST.value
_NO_READING = (FaultKind.SENTINEL.value, FaultKind.OUT_OF_RANGE.value)


@njit(cache=True, nogil=True)
def judge_spread(
    readings: Floats, rows: Floats, rate_hz: float, least: Floats, verdicts: Bytes
) -> None:
    """Judge the steps above each block's `least`. Only samples with no verdict are flagged."""
    n, broadest = readings.shape[1], min(_BROADEST, _BROADEST_S * rate_hz)
    for g in range(len(readings)):
        x, out, jump = readings[g], verdicts[g], rows[g, JUMP]
        for b in range(least.shape[1]):
            if least[g, b] < np.inf:
                _judge_block(
                    x, out, b * BLOCK, min((b + 1) * BLOCK, n), least[g, b], jump, broadest
                )


@helper
def _judge_block(
    x: Floats, out: Bytes, start: int, stop: int, least: float, jump: float, broadest: float
) -> None:
    for k in range(max(start, 4), min(stop, len(x) - 3)):
        step = abs(x[k] - x[k - 1])
        if not step > least:
            continue
        # These first looks spare most steps of a load the longer ones.
        if STANDS_OUT * abs(x[k - 3] - x[k - 4]) < step:
            _judge_end_of_burst(x, out, k, 1)
        if STANDS_OUT * abs(x[k + 3] - x[k + 2]) < step:
            _judge_end_of_burst(x, out, k, -1)
        if step >= max(abs(x[k - 1] - x[k - 2]), abs(x[k + 1] - x[k])):
            _judge_hump(x, out, k, jump, broadest)


@helper
def _is_calm(x: Floats, first: int, stop: int, most: float) -> bool:
    if first < 1 or stop > len(x):
        return False
    k = first
    while k < stop and abs(x[k] - x[k - 1]) < most:
        k += 1
    return k == stop


@helper
def _judge_end_of_burst(x: Floats, out: Bytes, k: int, way: int) -> None:
    """Flag the noise that starts with step k, or ends with it if `way` is -1."""
    # Its first steps may be small by chance.
    flank = k - FLANK - 2 if way > 0 else k + 3
    if not _is_calm(x, flank, flank + FLANK, abs(x[k] - x[k - 1]) / STANDS_OUT):
        return
    if not _is_calm(x, k - 2, k + 3, np.inf):  # A gap between the flank and the step.
        return
    rough = 0.0
    for i in range(flank, flank + FLANK):
        rough = max(rough, abs(x[i] - x[i - 1]))
    edge, length = k if way > 0 else k - 1, 0
    for far in range(_SHORTEST_BURST, _LONGEST_BURST + 1, 5):
        ends = edge + way * (far - _SHORTEST_BURST), edge + way * far
        if not rough or not _is_noise(x, out, min(ends), max(ends), STANDS_OUT * rough):
            break
        length = far
    if not length:
        return
    while abs(x[edge + way * length] - x[edge + way * (length - 1)]) <= STANDS_OUT * rough:
        length -= 1
    for i in range(length):
        out[edge + way * i] = out[edge + way * i] or _BURST


@helper
def _is_noise(x: Floats, out: Bytes, first: int, last: int, least: float) -> bool:
    """Whether steps above `least` keep turning back, and at no one pitch as a vibration's do."""
    if first < 0 or last >= len(x):
        return False
    large = lost = 0
    travel = early = bend = squares = sides = product = 0.0
    for k in range(first, last + 1):
        if not np.isfinite(x[k]):
            return False
        lost += x[k] == 0 or out[k] & KIND in _NO_READING
    for k in range(first + 2, last):
        before, step, after = x[k - 1] - x[k - 2], x[k] - x[k - 1], x[k + 1] - x[k]
        large += abs(step) > least
        travel, bend = travel + abs(step), bend + abs(step - before)
        squares, sides = squares + step * step, sides + (before + after) ** 2
        product += step * (before + after)
        early += abs(step) if 2 * k < first + last else 0.0
    # Where a connection flickers, the readings that come through are sound.
    if lost > 3 or large < 0.4 * (last - first - 2) or bend < 1.2 * travel:
        return False
    if min(early, travel - early) < 0.2 * travel:  # Ringing dies away.
        return False
    # In a sine, each step is a fixed share of the sum of its two neighbours.
    return sides - product * product / squares > 0.1 * squares


@helper
def _judge_hump(x: Floats, out: Bytes, k: int, jump: float, broadest: float) -> None:
    """Flag a lone hump whose steepest step is k, if it has the shape that a filter gives."""
    step = abs(x[k] - x[k - 1])
    if not _is_calm(x, k - _ALONE + 1, k - _ALONE + 1 + FLANK, step / STANDS_OUT):
        return
    if not _is_calm(x, k - _ALONE + 1, k + _ALONE + 1, 1.000001 * step):
        return
    top, height = k, 0.0
    for i in range(k - _BROADEST, k + _BROADEST + 1):
        here = _over_chord(x, i, k, 2 * _BROADEST)
        if abs(here) > abs(height):
            top, height = i, here
    broad = 0
    for i in range(k - 2 * _BROADEST, k + 2 * _BROADEST + 1):
        broad += height * _over_chord(x, i, k, 2 * _BROADEST) > height * height / 2
    if abs(height) < _LOWEST * jump:
        return
    # A narrower or steeper pulse is left to the rules for jumps.
    if broad < 3 or broad > broadest or step > 0.75 * abs(height):
        return
    reach = min(3 * broad + 3, _ALONE - abs(top - k) - _BEYOND)
    first, last = top - reach, top + reach
    # A vehicle has more than one axle.
    is_first = _is_calm(x, k - _ALONE + 1, first, 0.3 * step)
    is_last = _is_calm(x, last + 1, k + _ALONE + 1, 0.3 * step)
    if is_first and is_last and _is_filtered(x, top, reach, jump):
        while first < top and abs(_over_chord(x, first, top, reach)) < _FOOT * abs(height):
            first += 1
        while last > top and abs(_over_chord(x, last, top, reach)) < _FOOT * abs(height):
            last -= 1
        for i in range(first, last + 1):
            out[i] = out[i] or _SPIKE


@helper
def _over_chord(x: Floats, i: int, middle: int, reach: int) -> float:
    """Sample i less the straight line that joins the samples `reach` on each side of `middle`."""
    before, after = x[middle - reach], x[middle + reach]
    return float(x[i] - before - (after - before) * (i - middle + reach) / (2 * reach))


@helper
def _is_filtered(x: Floats, top: int, reach: int, jump: float) -> bool:
    """A filter undershoots, or trails off more slowly than it rose. A load does neither."""
    height = _over_chord(x, top, top, reach)
    if not height:
        return False
    rough = dip = 0.0
    for lag in range(reach, reach + _BEYOND):
        for i in (top - lag, top + lag):
            rough = max(rough, abs(_over_chord(x, i, top, reach) / height))
    area = first = second = third = 0.0
    for way in (-1, 1):
        inside = True
        for lag in range(max(way, 0), reach):
            share = _over_chord(x, top + way * lag, top, reach) / height
            inside = inside and share > _FOOT
            if inside:
                weight, at = share - _FOOT, way * lag
                area, first = area + weight, first + weight * at
                second, third = second + weight * at**2, third + weight * at**3
            elif not -0.45 < share < 0.3:
                return False
            dip = max(dip, -share)
    mean = first / area
    spread = second / area - mean**2
    lean = third / area - 3 * mean * spread - mean**3
    if dip > max(0.025 + 2 * rough, jump / abs(height)):
        return True
    return spread > 0 and lean > (0.2 + 4 * rough) * spread**1.5
