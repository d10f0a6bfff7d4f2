"""Screening's last pass: give back the loads that the rules for jumps took for faults.

A ring-down and a group of axle pulses stand out from a calm signal as sharply as a spike does.
This pass looks only where those rules have marked something, and asks what the readings around
it show. It reads no neighbour's verdict, so it may reach as far as WINDOW.
"""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from spanlife.monitor.screening.flags import KIND, FaultKind
from spanlife.monitor.screening.limits import BLOCK, IMPOSSIBLE, JUMP, LARGE, WINDOW, helper

Floats = NDArray[np.float64]
Bytes = NDArray[np.uint8]
Mask = NDArray[np.bool_]
Indices = NDArray[np.int64]

# What a sample is found to be. A larger number wins.
_MAYBE_LOAD = 1  # Counted, and keeps its flag.
_PAST_YIELD = 2  # Counted, and suspect.
_LOAD = 3

# In samples from a ring-down's steepest step.
_ONSET = 8  # It builds up for so long before.
_FITTED = 14  # It is fitted for so long, times the lag.
_TAIL = 56  # The rules for jumps mark nothing of it later.
_AT_REST = 100  # Nor do those for runs of equal values.
_MOST_DAMPING = 0.27
# The share of a vibration's size that a damped sine may leave unexplained.
_CLOSE_FIT = 0.25
_LOOSE_FIT = 0.4

# In samples, for axles.
# A pulse is known from 15 samples on each side, so _REST + _LORRY + 15 must fit in WINDOW.
_HALF_PULSE = 3
_LORRY = 75  # From an axle to the furthest that keeps it company.
_CLOSEST = 4
_TANDEM = 25  # The longest gap within a tandem.
_PAUSE = 8  # The shortest calm between two bogies.
_BESIDE = 12  # How far from its peak an axle takes marks back.
_REST = 38  # And how far, for runs of equal values.

_SUSPECT = FaultKind.SUSPECT.value
_DROPOUT = FaultKind.DROPOUT.value
_STUCK = FaultKind.STUCK.value


@njit(cache=True, nogil=True)
def keep_loads(
    readings: Floats, rows: Floats, steep: Mask, flat: Mask, earlier: Bytes, verdicts: Bytes
) -> None:
    """Review the verdicts. The `earlier` ones are those from before the rules for jumps."""
    n, room = readings.shape[1], BLOCK + 2 * WINDOW
    notes, work = np.empty((2, room), np.uint8), np.empty((2, room))
    peaks = np.empty(room, np.int64)
    for g in range(len(readings)):
        x, out, before, jump = readings[g], verdicts[g], earlier[g], rows[g, JUMP]
        marked = steep[g] | flat[g]
        for b in range(len(marked)):
            first, stop = b * BLOCK, min((b + 1) * BLOCK, n)
            # A verdict lies within a block of the step or the run that earned it.
            if not (marked[max(b - 1, 0)] or marked[b] or marked[min(b + 1, len(marked) - 1)]):
                continue
            if not _any_to_review(out[first:stop], before[first:stop]):
                continue
            while first < stop:
                if not (_to_review(out[first], before[first]) and math.isfinite(x[first])):
                    first += 1
                    continue
                low = high = last = first
                while low > max(first - WINDOW, 0) and math.isfinite(x[low - 1]):
                    low -= 1
                while high < min(last + WINDOW + 1, n) and math.isfinite(x[high]):
                    last = high if high < stop and _to_review(out[high], before[high]) else last
                    high += 1
                found, resting = notes[0, : high - low], notes[1, : high - low]
                own = (first - low, last - low)
                _find_loads(x[low:high], own, jump, found, resting, work, peaks)
                for i in range(first, last + 1):
                    out[i] = _reviewed(out[i], before[i], found[i - low], resting[i - low])
                first = last + 1


@helper
def _is_held(verdict: int) -> bool:
    return (verdict & KIND == _STUCK) | (verdict & KIND == _DROPOUT)


@helper
def _to_review(verdict: int, earlier: int) -> bool:
    return (verdict != earlier) | _is_held(verdict)


@helper
def _any_to_review(verdicts: Bytes, earlier: Bytes) -> bool:
    count = 0
    for i in range(len(verdicts)):
        count += _to_review(verdicts[i], earlier[i])
    return count > 0


@helper
def _reviewed(verdict: int, earlier: int, found: int, resting: int) -> int:
    if _is_held(verdict):
        # A coarse gauge holds one value at rest, and a sharp load beside it passes for noise.
        return 0 if resting else verdict
    if not found or verdict == earlier:
        return verdict
    if earlier or found == _LOAD:
        return earlier
    return _SUSPECT if found == _PAST_YIELD else verdict & KIND


@helper
def _find_loads(
    x: Floats,
    own: tuple[int, int],
    jump: float,
    found: Bytes,
    resting: Bytes,
    work: Floats,
    peaks: Indices,
) -> None:
    """Note which of the `own` samples are part of a load, and which are the rest beside one."""
    for i in range(len(x)):
        found[i] = resting[i] = 0
    for k in range(max(own[0] - _AT_REST, 1), min(own[1] + _TAIL + 1, len(x))):
        step = abs(x[k] - x[k - 1])
        if step > jump / 2 and step >= _steepest(x, k - _ONSET - 1, k + 5):
            _try_ring_down(x, k, jump, found, resting)
    height, floor = work[0, : len(x)], work[1, : len(x)]
    for sign in (1.0, -1.0):
        count = _find_pulses(x, sign, jump, height, floor, peaks)
        for peak in peaks[:count]:
            if own[0] - _REST <= peak <= own[1] + _REST:
                _try_axle(x, height, floor, peaks[:count], peak, jump, found, resting)


@helper
def _steepest(x: Floats, first: int, stop: int) -> float:
    steepest = 0.0
    for k in range(max(first, 1), min(stop, len(x))):
        steepest = max(steepest, abs(x[k] - x[k - 1]))
    return steepest


@helper
def _try_ring_down(x: Floats, k: int, jump: float, found: Bytes, resting: Bytes) -> None:
    """Whether the steep step k starts a vibration."""
    verdict, period = _MAYBE_LOAD if _dies_away(x, k) else 0, 8
    # A slow vibration is fitted on every second or fourth sample, where noise matters less.
    for lag in (1, 2, 4):
        # A filter blurs the first few samples.
        for settled in (k - 1, k + 1, k + 3):
            if verdict != _LOAD:
                fitted = _as_damped_sine(x, k, settled, lag)
                if fitted[0] > verdict:
                    verdict, period = fitted
    if not verdict:
        return
    start = max(k - _ONSET - 1, 0)
    low = high = x[k]
    for i in range(k, min(k + period + 1, len(x))):
        low, high = min(low, x[i]), max(high, x[i])
    if verdict == _LOAD and max(high - x[start], x[start] - low) > IMPOSSIBLE * jump:
        verdict = _PAST_YIELD
    for i in range(start, min(k + _TAIL, len(x))):
        # It ends where a step is steeper than those of the cycle before, as a fault's is.
        if i > k and abs(x[i] - x[i - 1]) > max(jump, 1.5 * _steepest(x, i - period - 1, i)):
            break
        found[i] = max(found[i], verdict)
    # It swings about a level of rest. A gauge that sticks or flickers has no such calm before it.
    swing = high - low
    calm = max(jump / 4, swing / 50)
    if not low + swing / 10 < x[start] < high - swing / 10:
        return
    if _steepest(x, k - _TAIL, start) < calm:
        for i in range(max(k - _TAIL, 0), k):
            resting[i] = 1
    if verdict > _MAYBE_LOAD and _steepest(x, start - 15, start) < calm:
        for i in range(k, min(k + _AT_REST, len(x))):
            resting[i] |= abs(x[i] - x[start]) < jump / 10


@helper
def _dies_away(x: Floats, k: int) -> bool:
    """Whether the steps from k on shrink by degrees, as in any mix of modes. A fault just stops."""
    if k < _ONSET + 12 or k + 18 > len(x):
        return False
    start, stop = k - _ONSET, min(k + 30, len(x) - 1)
    above = below = area = 0.0
    for i in range(start, stop):
        above, below = max(above, x[i] - x[start]), max(below, x[start] - x[i])
        area += x[i] - (x[start] + x[stop]) / 2
    # A relay does not swing back. A filter swings back by less, and keeps a spike's whole area.
    height, rough = max(above, below), _steepest(x, start - 12, start)
    if min(above, below) < (0.2 if abs(area) + 10 * rough < 1.35 * height else 0.55) * height:
        return False
    step = before = abs(x[k] - x[k - 1])
    for first in range(k + 3, min(k + _TAIL, len(x)) - 4, 5):
        size = _steepest(x, first, first + 5)
        if size < 0.2 * before or size > 1.3 * before:
            return False
        if size < max(2 * rough, step / 20):
            return first > k + 8
        before = size
    return bool(before < step / 3)


@helper
def _as_damped_sine(x: Floats, k: int, settled: int, lag: int) -> tuple[int, int]:
    """What the readings from `settled` on make of step k, and their period in samples."""
    first, stop = settled + 2 * lag, min(settled + _FITTED * lag, len(x))
    if stop - first < 8 * lag:
        return 0, 0
    step = abs(x[k] - x[k - 1])
    low, high = np.inf, -np.inf
    for i in range(first, stop):
        low, high = min(low, x[i]), max(high, x[i])
    if high - low < (0.2 if lag == 1 else 0.6) * step:
        return 0, 0
    a, b, misfit = _fit(x, first, stop, lag)
    if not (misfit < _LOOSE_FIT and a * a < -4 * b < 4.4):
        return 0, 0
    turn = math.acos(a / (2 * math.sqrt(-b)))
    if not 0.5 < turn < (2.9 if lag == 1 else 1.7) or -math.log(-b) > 2 * turn * _MOST_DAMPING:
        return 0, 0
    # A jump amid a vibration that was there already is none of its doing.
    after = _steepest(x, k + 2, stop)
    if step > 2 * after and 2 * _steepest(x, k - _ONSET - 4 * lag, k - _ONSET) > after:
        return 0, 0
    # A structure resonates. A filter rings too after a spike, but passes no less at half the pitch.
    onset, pitch = max(k - _ONSET, 1), turn / lag
    ringing, below = _strength(x, onset, stop, pitch), _strength(x, onset, stop, pitch / 2)
    if ringing < 1.25 * below:
        return 0, 0
    # A few samples of noise fit by chance, but then stop sooner than their damping says.
    middle = (first + stop) // 2
    left = (-b) ** ((middle - first) / lag / 2) * _steepest(x, first, middle)
    if _steepest(x, middle, stop) < 0.4 * left:
        return 0, 0
    is_sure = misfit < _CLOSE_FIT and ringing > 1.5 * below
    return _LOAD if is_sure else _MAYBE_LOAD, math.ceil(2 * math.pi / pitch)


@helper
def _fit(x: Floats, first: int, stop: int, lag: int) -> tuple[float, float, float]:
    """Least squares for x[i] = a x[i - lag] + b x[i - 2 lag] + a line: a, b and the misfit.

    Every damped sine on a slope obeys this, whatever its size and phase.
    """
    count = stop - first
    y = u = v = yt = ut = vt = yy = yu = yv = uu = uv = vv = 0.0
    for i in range(first, stop):
        now, once, twice = x[i] - x[first], x[i - lag] - x[first], x[i - 2 * lag] - x[first]
        t = i - first - (count - 1) / 2
        y, u, v = y + now, u + once, v + twice
        yt, ut, vt = yt + now * t, ut + once * t, vt + twice * t
        yy, yu, yv = yy + now * now, yu + now * once, yv + now * twice
        uu, uv, vv = uu + once * once, uv + once * twice, vv + twice * twice
    tt = count * (count * count - 1) / 12
    yy, yu = yy - y * y / count - yt * yt / tt, yu - y * u / count - yt * ut / tt
    yv, uu = yv - y * v / count - yt * vt / tt, uu - u * u / count - ut * ut / tt
    uv, vv = uv - u * v / count - ut * vt / tt, vv - v * v / count - vt * vt / tt
    determinant = uu * vv - uv * uv
    if not (determinant > 0 and yy > 0):
        return 0.0, 0.0, np.inf
    a, b = (yu * vv - yv * uv) / determinant, (yv * uu - yu * uv) / determinant
    return a, b, math.sqrt(max(yy - a * yu - b * yv, 0.0) / yy)


@helper
def _strength(x: Floats, first: int, stop: int, pitch: float) -> float:
    """The size of the spectrum at `pitch` radians a sample, with the mean slope taken off."""
    slope = (x[stop - 1] - x[first - 1]) / (stop - first)
    real = imaginary = 0.0
    for i in range(first, stop):
        step = x[i] - x[i - 1] - slope
        real += step * math.cos(pitch * (i - first))
        imaginary += step * math.sin(pitch * (i - first))
    return math.hypot(real, imaginary) / math.sin(pitch / 2)


@helper
def _find_pulses(
    x: Floats, sign: float, jump: float, height: Floats, floor: Floats, peaks: Indices
) -> int:
    """List the peaks of short pulses of one sign, and split the signal into `floor` and `height`.

    The floor is the signal without whatever is narrower than seven samples.
    """
    n = len(x)
    for i in range(n):
        height[i] = sign * x[i]
        for j in range(max(i - _HALF_PULSE, 0), min(i + _HALF_PULSE + 1, n)):
            height[i] = min(height[i], sign * x[j])
    for i in range(n):
        floor[i] = height[i]
        for j in range(max(i - _HALF_PULSE, 0), min(i + _HALF_PULSE + 1, n)):
            floor[i] = max(floor[i], height[j])
    for i in range(n):
        height[i] = sign * x[i] - floor[i]
    count = 0
    for i in range(2, n - 2):
        top = height[i]
        # A reading of exactly zero is a dropout.
        if not 0.6 * jump < top < IMPOSSIBLE * jump or x[i] == 0:
            continue
        # The tip of a broad hump is no pulse.
        if floor[i] - max(floor[max(i - 7, 0)], floor[min(i + 7, n - 1)]) > 0.5 * top:
            continue
        if top > max(height[i - 2], height[i - 1]) and top >= max(height[i + 1], height[i + 2]):
            peaks[count] = i
            count += 1
    return count


@helper
def _shoulders(height: Floats, peak: int, jump: float) -> tuple[bool, bool]:
    """Whether a pulse is wider than one sample, and whether it is rounded as no raw spike is."""
    top, wide, rounded = height[peak], False, False
    for beside in (height[peak - 1], height[peak + 1]):
        if beside > max(0.12 * top, jump / 4):
            wide = True
            rounded = rounded or beside < 0.85 * top
    return wide, rounded


@helper
def _try_axle(
    x: Floats,
    height: Floats,
    floor: Floats,
    peaks: Indices,
    own: int,
    jump: float,
    found: Bytes,
    resting: Bytes,
) -> None:
    """Whether a pulse has the company of others like it, as an axle has."""
    top, first, previous = height[own], own, -1
    count = wide = rounded = 0
    shortest, longest = 2 * _LORRY, 0
    tallest = drop = 0.0
    for peak in peaks:
        if abs(peak - own) > _LORRY or not top / 4 < height[peak] < 4 * top:
            continue
        is_wide, is_rounded = _shoulders(height, peak, jump)
        count, wide, rounded = count + 1, wide + is_wide, rounded + is_rounded
        if previous >= 0:
            shortest, longest = min(shortest, peak - previous), max(longest, peak - previous)
        first, previous, tallest = min(first, peak), peak, max(tallest, height[peak])
        for i in range(max(peak - 6, 3), min(peak + 10, len(floor))):
            drop = max(drop, abs(floor[i] - floor[i - 3]))
    # Axles must not shelter a larger fault.
    if _steepest(x, own - 2 * _BESIDE, own + 2 * _BESIDE) > 1.5 * tallest:
        return
    # Noise swings both ways, and so drags the floor down with it.
    is_ragged = shortest < _CLOSEST or drop > 0.35 * tallest
    pause = calm = 0
    for i in range(first + 1, previous):
        calm = calm + 1 if abs(x[i] - x[i - 1]) < 0.2 * tallest else 0
        pause = max(pause, calm)
    if pause < (_PAUSE if is_ragged else _PAUSE // 2):
        return
    # Interference keeps a steady beat, and a lorry has both a tandem and a longer gap.
    is_lorry = shortest <= _TANDEM and longest > 1.5 * shortest and top < LARGE * jump
    is_wide = _shoulders(height, own, jump)[0]
    if is_lorry and is_wide and 2 * rounded > count and pause >= _PAUSE and not is_ragged:
        verdict = _LOAD
    elif is_lorry or (is_wide and wide > 1 and rounded):
        verdict = _MAYBE_LOAD
    else:
        return
    for i in range(max(own - _REST, 0), min(own + _REST + 1, len(height))):
        if abs(i - own) <= _BESIDE and height[i] <= top:
            found[i] = max(found[i], verdict)
        if verdict == _LOAD and abs(floor[i] + height[i] - floor[own]) < top / 4:
            resting[i] = 1
