"""Screening's third pass: steps that stand out from a calm signal.

Step k leads from sample k - 1 to sample k. Each large step gathers a cluster: the steps of
at least a third its size that follow each other closely. A cluster is judged only if it is
short and has calm flanks, which ordinary traffic and noise never give. Marks stay inside it,
so this pass reaches _SPAN + FLANK + 3.
"""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from spanlife.monitor.screening.flags import BREAK, KIND, REMOVED, FaultKind
from spanlife.monitor.screening.limits import (
    BLOCK,
    FAST_HZ,
    FLANK,
    IMPOSSIBLE,
    JUMP,
    LARGE,
    SLOW_HZ,
    STANDS_OUT,
    helper,
)

Floats = NDArray[np.float64]
Bytes = NDArray[np.uint8]
Mask = NDArray[np.bool_]

_SPAN = 48
_REACH = _SPAN + FLANK + 3
# In standard deviations of the flanks' steps, which white noise all but never reaches.
_SIGNIFICANT = 9.0
# In smallest jumps: a coarse converter may flicker by this much.
_COARSEST = 2.2
_LONGEST_SPIKE = 4
_LONGEST_IMPACT = 7
_LONGEST_SETTLING = 8

_SPIKE = FaultKind.SPIKE.value
_SHIFT = FaultKind.LEVEL_SHIFT.value
_BURST = FaultKind.BURST.value
_SUSPECT = FaultKind.SUSPECT.value
_FLAT = FaultKind.FLAT.value | REMOVED
# The kinds that earlier passes remove as faults, as a set of bits.
_HOLES = sum(
    1 << kind
    for kind in (
        FaultKind.SENTINEL,
        FaultKind.OUT_OF_RANGE,
        FaultKind.DROPOUT,
        FaultKind.RAIL,
        FaultKind.STUCK,
    )
)


@njit(cache=True, nogil=True)
def judge_jumps(
    readings: Floats, rows: Floats, rate_hz: float, steep: Mask, flat: Mask, verdicts: Bytes
) -> Floats:
    """Judge the large steps of the `steep` blocks, and what follows a hole in any marked one.

    Returns, for each block, a size that its steps must exceed to stand out from any flank nearby.
    """
    least = np.full(steep.shape, np.inf)
    n = readings.shape[1]
    steps = np.empty((2, BLOCK + 2 * _REACH))
    marks = np.empty(_SPAN + 1, np.uint8)
    for g in range(len(readings)):
        x, out, jump = readings[g], verdicts[g], rows[g, JUMP]
        for b in range(steep.shape[1]):
            start, stop = b * BLOCK, min((b + 1) * BLOCK, n)
            if flat[g, b] or flat[g, max(b - 1, 0)]:
                for i in range(max(start, 1), stop):
                    if _is_hole(out[i - 1]) and not _is_hole(out[i]):
                        _judge_across_hole(x, out, i, jump, rate_hz)
            low, limit = max(start - _REACH, 0), min(stop + _REACH, n)
            whole = (low, limit)
            while steep[g, b] and low < stop:
                high = low
                while high < limit and not (math.isnan(x[high]) or _is_hole(out[high])):
                    high += 1
                if high > max(low, start):
                    own = (max(start - low, 1), min(stop, high) - low)
                    least[g, b] = _judge_piece(
                        x[low:high], out[low:high], own, jump, rate_hz, steps, marks
                    )
                if (low, high) != whole:
                    least[g, b] = jump
                low = high + 1
    return least


@helper
def _is_hole(verdict: int) -> bool:
    return verdict & REMOVED != 0 and _HOLES >> (verdict & KIND) & 1 != 0


@helper
def _mark(out: Bytes, first: int, stop: int, verdict: int) -> None:
    """Removal wins over a break and a break over a flag, but a break is never lost."""
    for i in range(first, stop):
        if not out[i] or (verdict & REMOVED, verdict & BREAK) > (out[i] & REMOVED, out[i] & BREAK):
            out[i] = verdict | (out[i] & BREAK)
        else:
            out[i] |= verdict & BREAK


@helper
def _judge_across_hole(x: Floats, out: Bytes, resumed: int, jump: float, rate_hz: float) -> None:
    """A logger that restarts may come back at a new level."""
    before = resumed - 1
    while before >= max(resumed - _SPAN, 0) and _is_hole(out[before]):
        before -= 1
    if before < 0 or out[before] == _FLAT or before < resumed - _SPAN:
        # The old level is out of sight, but waking near zero is what a re-zero looks like.
        if before >= 0 and x[resumed - 1] == 0 and abs(x[resumed]) <= jump:
            _mark(out, resumed, resumed + 1, FaultKind.DROPOUT.value | BREAK)
        return
    if before < 8 or resumed + 8 >= len(x) or x[before] == x[before + 1]:
        return
    rough = 0.0
    for k in range(9):
        for i, inner in ((before - k, before - k + 1), (resumed + k, resumed + k - 1)):
            if math.isnan(x[i]) or _is_hole(out[i]):
                return
            rough = max(rough, abs(x[i] - x[inner]) if k else 0.0)
    shift = abs(x[resumed] - x[before])
    if shift > max(jump, STANDS_OUT * rough * (resumed - before)):
        sure = rate_hz >= SLOW_HZ and shift > LARGE * jump
        _mark(out, resumed, resumed + 1, _SHIFT | (BREAK if sure else 0))


@helper
def _judge_piece(
    x: Floats,
    out: Bytes,
    own: tuple[int, int],
    jump: float,
    rate_hz: float,
    steps: Floats,
    marks: Bytes,
) -> float:
    """Look at the steps as they are, then less the local slope, for faults inside a passage.

    Returns the size that a step had to exceed, or infinity if none did.
    """
    n, judged = len(x), False
    raw, level = steps[0, :n], steps[1, :n]
    raw[0] = 0.0
    for k in range(n - 1):
        raw[k + 1] = x[k + 1] - x[k]
    for k in range(n):
        level[k] = 0.0
    for k in range(n - 5):
        a, b, c, d, e = raw[k + 1], raw[k + 2], raw[k + 3], raw[k + 4], raw[k + 5]
        lower, upper = max(min(a, b), min(d, e)), min(max(a, b), max(d, e))
        level[k + 3] = c - max(min(lower, upper), min(max(lower, upper), c))  # The median.
    least = (max(jump, _least_to_stand_out(raw)), max(_COARSEST * jump, _least_to_stand_out(level)))
    for k in range(own[0], own[1]):
        for less_slope in range(2):
            step = level if less_slope else raw
            if abs(step[k]) <= least[less_slope]:
                continue
            calm, judged = abs(step[k]) / STANDS_OUT, True
            first = _chain_end(step, k, -1, calm, _SPAN)
            last = _chain_end(step, k, 1, calm, _SPAN - (k - first))
            if last - first >= _SPAN:
                continue
            if less_slope:
                _judge_on_slope(raw, level, out, first, last, calm, rate_hz, marks)
            else:
                _judge_cluster(x, raw, out, first, last, calm, jump, rate_hz, marks)
        if FLANK < k < n - FLANK:
            beside = max(abs(raw[k - 1]), abs(raw[k] + raw[k + 1]), abs(raw[k + 2]))
            if abs(raw[k]) > max(jump, 8 * beside):
                _judge_spike_in_train(raw, out, k, jump, rate_hz)
    return least[0] if judged else np.inf


@helper
def _least_to_stand_out(step: Floats) -> float:
    """A short cut for loud signals: a whole flank holds one of these groups, so none is calmer."""
    if len(step) <= _SPAN + 2 * FLANK + 2:
        return 0.0
    group, calmest = FLANK // 2, np.inf
    for k in range(1, len(step) - group + 1, group):
        calmest = min(calmest, _largest(step, k, k + group))
    return 0.999 * STANDS_OUT * calmest


@helper
def _chain_end(step: Floats, k: int, way: int, calm: float, most: int) -> int:
    """The last step above `calm` before a calm flank, or one at least `most` away."""
    end = k
    while abs(end - k) < most:
        probe = min(max(end + way * FLANK, 1), len(step) - 1)
        while probe != end and abs(step[probe]) <= calm:
            probe -= way
        if probe == end:
            break
        end = probe
    return end


@helper
def _flanks(step: Floats, first: int, last: int) -> tuple[int, float, float, float]:
    """The flanks' number of steps, the largest, their scatter, and the share that are zero."""
    count = zeros = 0
    rough = squares = 0.0
    for flank in (step[max(first - FLANK, 1) : first], step[last + 1 : last + 1 + FLANK]):
        total = 0.0
        for size in flank:
            rough = max(rough, abs(size))
            total += size
            squares += size * size
            zeros += size == 0
        squares -= total * total / max(len(flank), 1)
        count += len(flank)
    return count, rough, math.sqrt(max(squares, 0.0) / max(count - 2, 1)), zeros / max(count, 1)


@helper
def _largest(step: Floats, first: int, stop: int) -> float:
    largest = 0.0
    for k in range(first, stop):
        largest = max(largest, abs(step[k]))
    return largest


@helper
def _judge_on_slope(
    raw: Floats,
    level: Floats,
    out: Bytes,
    first: int,
    last: int,
    calm: float,
    rate_hz: float,
    marks: Bytes,
) -> None:
    if first < FLANK + 3 or last + FLANK + 3 > len(raw) or rate_hz < FAST_HZ:
        return
    # The slope must hold steady through the cluster, which it does not under a real impact.
    for k in range(first - 1, last + 3):
        if abs(raw[k] - level[k] - raw[k - 1] + level[k - 1]) > calm:
            return
    scatter = 0.0
    for k in range(1, FLANK):
        scatter += (raw[first - k] - raw[first - k - 1]) ** 2
        scatter += (raw[last + k + 1] - raw[last + k]) ** 2
    if STANDS_OUT * calm > _SIGNIFICANT * math.sqrt(scatter / (4 * FLANK - 4)) > 0:
        _mark_spikes_and_shifts(level, out, first, last, calm, REMOVED | BREAK, marks)


@helper
def _judge_cluster(
    x: Floats,
    step: Floats,
    out: Bytes,
    first: int,
    last: int,
    calm: float,
    jump: float,
    rate_hz: float,
    marks: Bytes,
) -> None:
    n = len(x)
    count, rough, scatter, still = _flanks(step, first, last)
    peak = _largest(step, first, last + 1)
    large, remove = peak > LARGE * jump, REMOVED if rate_hz >= SLOW_HZ else 0
    if STANDS_OUT * calm <= _SIGNIFICANT * scatter:
        return
    if still > 0.5 and peak < _COARSEST * jump:
        return
    if count < 16 and not (count >= 5 and large and peak > 30 * rough > 0):
        return
    if first <= _LONGEST_SPIKE or n - last <= _LONGEST_SPIKE:
        # At an open end, a spike cannot be told from the start of a load, except by its size.
        if first < last and _mark_lone_spike(step, out, first, last, calm, remove):
            return
        begin, stop = (0, last) if first <= _LONGEST_SPIKE else (first, n)
        longest = _SPAN if peak > IMPOSSIBLE * jump else 2 * _LONGEST_SPIKE
        if stop - begin <= longest and (large or (first == last and still < 0.8)):
            _mark(out, begin, stop, _SPIKE | remove if large else _SUSPECT)
        return
    # Between two perfectly flat levels, a step may be a square wave.
    split = BREAK if remove and (large or rough > 0) else 0
    action = remove | split
    if rate_hz < FAST_HZ and not large and not _is_inert(step, first, last, peak):
        action = 0
    if _mark_spikes_and_shifts(step, out, first, last, calm, action, marks):
        return
    travel = 0.0
    for k in range(first, last + 1):
        travel += abs(step[k])
    if abs(x[last] - x[first - 1]) > 0.6 * travel:
        if large or still < 0.8:
            _judge_settling(step, out, first, last, peak, rate_hz)
        return
    if _is_ragged(step, first, last + 1, rough if rate_hz >= FAST_HZ else max(rough, peak / 3)):
        verdict = _BURST
    else:
        verdict = _pulse_verdict(x, step, first, last, rough, scatter, peak)
    if verdict == _BURST and rate_hz >= FAST_HZ and still < 0.8:
        # A real impact rings down, while a burst stops as suddenly as it starts.
        third = (last - first) // 3 + 1
        ends = min(_largest(step, first, first + third), _largest(step, last + 1 - third, last + 1))
        verdict |= REMOVED if ends > max(0.3 * peak, 6 * rough) else 0
    if verdict and peak > IMPOSSIBLE * jump and abs(x[last] - x[first - 1]) < peak / 10:
        verdict |= remove
    if not verdict and large and travel > 2 * IMPOSSIBLE * jump:
        verdict = _SUSPECT
    if verdict:
        _mark(out, first, max(last, first + 1), verdict)


@helper
def _is_inert(step: Floats, first: int, last: int, peak: float) -> bool:
    """Whether a cluster is rectangular and leaves no vibration behind, as no vehicle does."""
    before = _largest(step, max(first - FLANK, 1), first)
    after = _largest(step, last + 1, min(last + 1 + FLANK, len(step)))
    between = 0.0
    for k in range(first, last + 1):
        between = max(between, abs(step[k]) if abs(step[k]) < 0.8 * peak else 0.0)
    return max(before, after) < peak / 6 and max(after, between) <= 2.5 * before


@helper
def _pulse_width(step: Floats, k: int, last: int, calm: float) -> int:
    """How many samples from k stand apart, entered and left abruptly. 0 if there is no return."""
    offset = height = 0.0
    for width in range(1, min(_LONGEST_IMPACT, last - k) + 1):
        offset += step[k + width - 1]
        height = max(height, abs(offset))
        if abs(offset) <= calm:
            break
        leave = abs(step[k + width])
        if (
            leave > calm
            and abs(offset + step[k + width]) <= max(calm, height / 4) * (width + 5) / 6
        ):
            ends = (abs(step[k]), leave)
            if width > _LONGEST_SPIKE:
                return width if min(ends) > 0.7 * height else 0
            rounded = width > 2 and max(ends) < 0.8 * height and step[k] * step[k + width] < 0
            return 0 if rounded else width
    return 0


@helper
def _mark_lone_spike(
    step: Floats, out: Bytes, first: int, last: int, calm: float, remove: int
) -> bool:
    lone = last - first == _pulse_width(step, first, last, calm) <= _LONGEST_SPIKE
    if lone:
        _mark(out, first, last, _SPIKE | remove)
    return lone


@helper
def _mark_spikes_and_shifts(
    step: Floats,
    out: Bytes,
    first: int,
    last: int,
    calm: float,
    action: int,
    marks: Bytes,
) -> bool:
    """Mark the cluster if separate spikes and single steps explain all of it."""
    spikes = spiked = stray = 0
    for k in range(last + 1 - first):
        marks[k] = 0
    k, single = first, first - _SPAN
    while k <= last:
        if abs(step[k]) > calm:
            width = _pulse_width(step, k, last, calm)
            if not width:
                beside = max(abs(step[k - 1]), abs(step[k + 1]))
                # Two steps this close are the sides of one pulse.
                twin = k - single <= _LONGEST_IMPACT and 0.5 < abs(step[k] / step[single]) < 2
                if beside > calm or twin:
                    return False
                single = k
                # A step barely above the flanks belongs to the signal.
                stray += abs(step[k]) < 2 * calm
                if abs(step[k]) >= 0.999 * STANDS_OUT * calm:
                    marks[k - first] = _SHIFT
            elif width <= _LONGEST_SPIKE and _largest(step, k, k + width + 1) > 2 * calm:
                spikes, spiked = spikes + 1, spiked + width
                for i in range(k, k + width):
                    marks[i - first] = _SPIKE
            k += width
        k += 1
    if spikes > 2 and 2 * spiked > last - first:
        return False
    if stray and _largest(step, first, last + 1) < 2 * STANDS_OUT * calm:
        return False
    for k in range(first, last + 1):
        kind = marks[k - first]
        if kind:
            _mark(out, k, k + 1, kind | action & (REMOVED if kind == _SPIKE else BREAK))
    return True


@helper
def _judge_settling(
    step: Floats, out: Bytes, first: int, last: int, peak: float, rate_hz: float
) -> None:
    """A change of level over a few samples. A relay starts at full speed; a load does not."""
    if last - first >= _LONGEST_SETTLING:
        return
    decays = abs(step[first]) == peak and abs(step[last]) < 0.6 * peak
    if rate_hz < FAST_HZ or not (decays or last - first < 3):
        _mark(out, first, last + 1, _SHIFT)
        return
    noise = _largest(step, max(first - FLANK, 1), first)
    way = 1.0 if step[first] > 0 else -1.0
    end = last
    while end < min(last + FLANK, len(step) - 1) and way * step[end + 1] > noise / 4:
        end += 1
    _mark(out, first, end, _SHIFT | REMOVED)
    _mark(out, end, end + 1, _SHIFT | BREAK)


@helper
def _is_ragged(step: Floats, first: int, stop: int, least: float) -> bool:
    """Whether steps above `least` keep turning back, as noise does and a sampled load does not."""
    travel = bend = 0.0
    turns = large = 0
    for k in range(first, stop):
        travel += abs(step[k])
        bend += abs(step[k] - step[k - 1])
        if abs(step[k]) > least:
            large += 1
            turns += step[k] * step[k - 1] < 0
    return turns >= 3 and large >= 0.4 * (stop - first) and bend > 1.25 * travel


@helper
def _pulse_verdict(
    x: Floats, step: Floats, first: int, last: int, rough: float, scatter: float, peak: float
) -> int:
    """A load is a hump of five samples or more. A filtered spike rings, or is lopsided."""
    low, high = max(first - 7, 0), min(last + 6, len(x) - 1)
    slope = (x[high] - x[low]) / (high - low)
    top, height = low, 0.0
    for i in range(low, high):
        if abs(x[i] - x[low] - slope * (i - low)) > abs(height):
            top, height = i, x[i] - x[low] - slope * (i - low)
    if not height:
        return 0
    foot = max(0.07, 1.5 * scatter / abs(height))
    rise = fall = broad = 0
    dip = 0.0
    for way in (-1, 1):
        i, wide, inside = top + way, 0, True
        while low <= i <= high and abs(i - top) <= wide + 6:
            share = (x[i] - x[low] - slope * (i - low)) / height
            inside = inside and share > min(foot, 0.2)
            wide += inside
            broad += inside and share > 0.5
            dip = max(dip, -share)
            i += way
        rise, fall = fall, wide
    if peak > 0.8 * abs(height) and (rise + fall < _LONGEST_SPIKE or not rise):
        return _SPIKE
    if broad >= 6:
        return 0
    rings = max(0.05, 2.5 * rough / abs(height)) < dip < 0.7
    lopsided = rise <= 1 and fall >= 5
    return _SPIKE if rise + fall < _LONGEST_SPIKE or rings or lopsided else 0


@helper
def _judge_spike_in_train(step: Floats, out: Bytes, k: int, jump: float, rate_hz: float) -> None:
    """Interference that repeats leaves no calm flank, but most steps are still only noise."""
    quiet = 0
    for i in range(k - FLANK, k + FLANK):
        quiet += 0 < abs(step[i]) < abs(step[k]) / 16
    if quiet >= 1.2 * FLANK:
        sure = rate_hz >= FAST_HZ and abs(step[k]) > LARGE * jump
        _mark(out, k, k + 1, _SPIKE | (REMOVED if sure else 0))
