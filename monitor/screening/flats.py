"""Screening's second pass: runs of equal values.

A run is judged by its edges: how the signal came to it and how it left. A sample sees the
edges within DEPTH of it, and is FLAT if there is none. So this pass reaches DEPTH + _CONTEXT.
"""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from spanlife.monitor.screening.flags import REMOVED, FaultKind
from spanlife.monitor.screening.limits import (
    BLOCK,
    FAST_HZ,
    IMPOSSIBLE,
    JUMP,
    LARGE,
    OUT_OF_RANGE,
    RAIL,
    SLOW_HZ,
    helper,
)

Floats = NDArray[np.float64]
Bytes = NDArray[np.uint8]

DEPTH = 32
_CONTEXT = 24
_STANDS_OUT = 3.0
# Shorter runs are left to the rules for spikes, unless they are zero or at the rail.
_SHORTEST = 4
# Noise must make a run less likely than e to the minus this before it is called stuck.
_SURPRISE = 26.0

_SENTINEL = FaultKind.SENTINEL.value | REMOVED
_OUT_OF_RANGE = FaultKind.OUT_OF_RANGE.value | REMOVED
_DROPOUT = FaultKind.DROPOUT.value | REMOVED
_RAIL = FaultKind.RAIL.value | REMOVED
_STUCK = FaultKind.STUCK.value | REMOVED
_FLAT = FaultKind.FLAT.value | REMOVED
_CLIPPED = FaultKind.CLIPPED.value

# What an edge shows, as bits.
_SEEN = 1
_JUMPS = 2  # The step to the run stands out from the neighbours' own steps.
_HUGE = 4  # That step is LARGE.
_LIVE = 8  # The neighbours change more often than not.
_NOISY = 16  # Their noise rules out a run this long.
_BELOW = 32  # They climb to the run and never pass it.
_ABOVE = 64
_FAR = 128  # The run is zero, and they are nowhere near zero.
_DOUBT = 256  # Yet a vehicle could have done that.
_HELD = 512  # They change too often for a run this long to be chance.


@njit(cache=True, nogil=True)
def judge_flats(
    readings: Floats, rows: Floats, rate_hz: float, blocks: NDArray[np.bool_], verdicts: Bytes
) -> None:
    """Judge each run that touches one of the marked blocks."""
    n = readings.shape[1]
    near = np.empty(_CONTEXT)
    for g in range(len(readings)):
        x, out, jump, rail = readings[g], verdicts[g], rows[g, JUMP], rows[g, RAIL]
        if rail > rows[g, OUT_OF_RANGE]:
            rail = np.inf
        stop = 0
        for b in range(blocks.shape[1]):
            if not blocks[g, b]:
                continue
            done = stop
            stop = max(b * BLOCK - 1, done)
            while stop < min((b + 1) * BLOCK, n):
                first, stop = stop, stop + 1
                if _is_wall(x[first], out[first]):
                    continue
                while first > done and _same(x[first - 1], out[first - 1], x[first], rail):
                    first -= 1
                while stop < n and _same(x[stop], out[stop], x[first], rail):
                    stop += 1
                done = stop
                beside = x[max(first - 1, 0)], x[min(stop, n - 1)]
                drops = x[first] == 0 and (abs(beside[0]) > jump or abs(beside[1]) > jump)
                if stop - first >= _SHORTEST or drops or abs(x[first]) >= rail:
                    _judge_run(x, out, first, stop, jump, rail, rate_hz, near)


@helper
def _is_wall(reading: float, verdict: int) -> bool:
    return math.isnan(reading) or verdict in (_SENTINEL, _OUT_OF_RANGE)


@helper
def _same(reading: float, verdict: int, level: float, rail: float) -> bool:
    railed = min(reading, level) >= rail or max(reading, level) <= -rail
    return (reading == level or railed) and not _is_wall(reading, verdict)


@helper
def _judge_run(
    x: Floats,
    out: Bytes,
    first: int,
    stop: int,
    jump: float,
    rail: float,
    rate_hz: float,
    near: Floats,
) -> None:
    length = min(stop - first, DEPTH + 1)
    level, railed = x[first], abs(x[first]) >= rail
    edges = (0, 0)
    for side in range(2):
        end, way = (stop - 1, 1) if side else (first, -1)
        edges = (edges[1], _edge(x, out, end, way, length, jump, rail, rate_hz, near))
    for i in range(first, stop):
        entry = edges[0] if i - first < DEPTH else 0
        leave = edges[1] if stop - 1 - i < DEPTH else 0
        if not entry | leave:
            verdict = _RAIL if railed else _FLAT if length > DEPTH else 0
        elif railed:
            verdict = _at_rail(entry, leave, length)
        else:
            verdict = _by_edges(entry, leave, length, level == 0, rate_hz < SLOW_HZ)
            # A channel sticks at its last true reading, which therefore counts.
            if i == first and entry and not entry & (_JUMPS | _FAR) and verdict & REMOVED:
                verdict = 0
        out[i] = verdict


@helper
def _at_rail(entry: int, leave: int, length: int) -> int:
    if entry & (_SEEN | _JUMPS) == _SEEN or leave & (_SEEN | _JUMPS) == _SEEN:
        return _CLIPPED
    return FaultKind.RAIL.value if (entry | leave) & _DOUBT and length < _SHORTEST else _RAIL


@helper
def _by_edges(entry: int, leave: int, length: int, zero: bool, slow: bool) -> int:
    either = entry | leave
    both = (entry or leave) & (leave or entry)
    if zero and (both & _FAR or (either & _FAR and either & _NOISY)):
        return FaultKind.DROPOUT.value if both & _DOUBT else _DROPOUT
    if length < _SHORTEST:
        return 0
    keep = REMOVED if slow and not either & _NOISY else 0
    if entry & _JUMPS and both & _JUMPS and either & _LIVE:
        return (_DROPOUT if zero else _RAIL) - keep
    if leave & _JUMPS and leave & _HELD:
        return (_DROPOUT if zero else _RAIL if leave & _HUGE else _STUCK) - keep
    if not either & _NOISY:
        return 0
    if zero:
        return _DROPOUT
    return _CLIPPED if both & (_BELOW | _ABOVE) else _STUCK


@helper
def _edge(
    x: Floats,
    out: Bytes,
    end: int,
    way: int,
    length: int,
    jump: float,
    rail: float,
    rate_hz: float,
    near: Floats,
) -> int:
    """Describe the neighbours beyond one end of a run, leaving out those at its own level."""
    level, slow = x[end], rate_hz < SLOW_HZ
    count = looked = ties = pairs = 0
    rough, low, high = 0.0, np.inf, -np.inf
    while looked < _CONTEXT:
        i = end + way * (looked + 1)
        if not 0 <= i < len(x) or _is_wall(x[i], out[i]):
            break
        # A coarse gauge at rest has soon shown all that it will.
        if (ties > 6 or looked - count > 12) and abs(near[0] - level) <= jump:
            break
        looked += 1
        if _same(x[i], out[i], level, rail):
            continue
        if count:
            rough = max(rough, abs(x[i] - near[count - 1]))
            ties += x[i] == near[count - 1]
            pairs += x[i - way] != level
        near[count] = x[i]
        low, high = min(low, x[i]), max(high, x[i])
        count += 1
    if not count:
        return 0
    step, returns = abs(near[0] - level), looked - count
    stands_out = step > max(jump, _STANDS_OUT * rough)
    if rate_hz < FAST_HZ and abs(level) < rail:
        stands_out = stands_out and (step > _STANDS_OUT * (high - low) or step > LARGE * jump)
    shows = _SEEN | (_HUGE if step > LARGE * jump else 0)
    if abs(level) >= rail:
        if slow and step < IMPOSSIBLE * jump:
            shows |= _DOUBT
        return shows | (_JUMPS if stands_out or max(step, rough) > LARGE * jump else 0)
    if stands_out and count >= 8 and 3 * returns <= looked:
        shows |= _JUMPS
    if count >= 8 and ties <= 0.6 * count:
        shows |= _LIVE
        if length >= (8 if 4 * ties <= count else 20) or shows & _HUGE:
            shows |= _HELD
    if level == 0 and step > jump:
        clear = max(low, -high)
        far = stands_out or clear > max(5 * jump, _STANDS_OUT * (high - low))
        if rough == 0:
            # A square wave looks the same, so the run must be brief or the step huge.
            far = count >= 8 and not returns and (length < 8 or step > LARGE * jump)
        elif 3 * returns > looked or count < 8:
            # A connection that flickers, unless zeros and peaks strictly alternate.
            far = pairs > 0 and count >= 4 and clear > max(20 * rough, 5 * (high - low))
        if far:
            shows |= _FAR
            if slow and step < LARGE / 2 * jump and _resolution(near[:count]) > jump / 100:
                shows |= _DOUBT
    noise = 0.0
    if length > _SHORTEST and count >= 12 and 4 * ties <= count:
        noise = _noise(near[:count], length, rate_hz >= FAST_HZ)
    # Sampled slowly, a passage is as ragged as noise, and only a quiet signal is evidence.
    if noise and (rate_hz >= FAST_HZ or high - low < min(jump, 8 * noise)):
        shows |= _NOISY
    if step <= 2 * rough and (returns or high - low > 6 * noise):
        shows |= _BELOW if high < level else _ABOVE if low > level else 0
    return shows


@helper
def _resolution(near: Floats) -> float:
    """An upper bound on the step of the converter: no difference can be finer."""
    # Differences below this come from the rounding of floats.
    dust = 1e-9 * max(abs(near[0]), abs(near[-1]))
    finest = np.inf
    for i in range(1, len(near)):
        for j in range(i):
            if dust < abs(near[i] - near[j]) < finest:
                finest = abs(near[i] - near[j])
        if i > 1 and dust < abs(near[i] - 2 * near[i - 1] + near[i - 2]) < finest:
            finest = abs(near[i] - 2 * near[i - 1] + near[i - 2])
    return finest


@helper
def _noise(near: Floats, length: int, fast: bool) -> float:
    """The neighbours' noise if it rules out `length` equal samples, and otherwise 0.

    Noise makes third differences alternate in sign. Smooth loads and corners hardly do, and
    rounding alone keeps the alternation within a few steps of the converter.
    """
    resolution = _resolution(near)
    turns, total, nearest, before = 0, 0.0, 0.0, 0.0
    for i in range(3, len(near)):
        third = near[i] - near[i - 3] - 3 * (near[i - 1] - near[i - 2])
        turns += third * before < 0 and abs(third - before) > 5 * resolution
        total += abs(third)
        nearest += abs(third) if i < 9 else 0.0
        before = third
    # For white noise, the mean third difference is 3.57 standard deviations.
    noise = total / (len(near) - 3) / 3.57
    if turns < 0.45 * (len(near) - 4) or (not fast and noise < 4 * resolution):
        return 0.0
    # A vibration that dies away towards the run is not noise.
    if nearest / 6 < (1.0 if fast else 1.8) * noise:
        return 0.0
    tie_chance = min(0.4, 0.5 * resolution / noise)
    return noise if (1 - length) * math.log(tie_chance) > _SURPRISE else 0.0
