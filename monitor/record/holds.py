"""Tell a gauge that is stuck from one that rests.

Screening sees a second or so on each side, and calls the inside of any run of equal readings flat.
A coarse gauge between trains is flat, and so is a test signal with no noise: that time is usable.
A gauge whose noise never let it rest cannot hold one value for minutes, though. So a *hold*, a run
of flat stretches with no movement in between, is judged here by the readings that came before it,
however long ago. Only turning points are needed, so an edge device's centre can do the same.

Late data can change what came before. The verdict is therefore marked, and can be taken back.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from spanlife.core.times import HOUR_NS, MINUTE_NS
from spanlife.counting.stretches import FLAGS, Floats, Ints, Stretches
from spanlife.monitor.screening.flags import HELD, KIND, REMOVED, FaultKind
from spanlife.monitor.stress.formula import GAUGE_MASK, GAUGE_SHIFT, StressFormula

Mask = NDArray[np.bool_]

REACH_BLOCKS = 3
"""A hold's verdict reads this many blocks on each side of the one that it starts in."""
BY_HISTORY = 32 << GAUGE_SHIFT
"""On a stuck stretch: screening called it flat. No strain gauge has so high a number."""
_SHORTEST_NS, _FEWEST_SAMPLES = 5 * MINUTE_NS, 300
_HISTORY_NS, _LEAST_HISTORY_NS = 30 * MINUTE_NS, MINUTE_NS // 2
_MOST_AT_REST = 0.05
_NOISE_MPA = 3.0
"""A smaller range is taken for noise."""
_ROUNDING_MPA = 1e-6
_FLICKERS_PER_MINUTE, _FEWEST_FLICKERS, _WIDE_SHARE = 0.25, 3, 0.25
_MARKED = FaultKind.STUCK | BY_HISTORY


def is_marked(flags: Ints) -> Mask:
    return np.asarray(flags & (KIND | BY_HISTORY) == _MARKED)


def has_flat(stretches: Stretches, formula: StressFormula) -> bool:
    flags = stretches.flags
    return bool((flags & KIND).any() and (_flat_gauges(flags, formula) >= 0).any())


def _flat_gauges(flags: Ints, formula: StressFormula) -> Ints:
    """Which strain gauge is flat in each stretch, or -1. A thermometer may rest as it likes."""
    marked = is_marked(flags)
    gauges = (flags & GAUGE_MASK & ~(BY_HISTORY * marked)) >> GAUGE_SHIFT
    is_flat = marked | (flags & KIND == FaultKind.FLAT.value)
    is_thermometer = formula.has_temperature & (gauges == len(formula.gauges) - 1)
    return np.where(is_flat & ~is_thermometer, gauges, -1)


def judge(stretches: Stretches, formula: StressFormula, from_ns: int, to_ns: int) -> Stretches:
    """Judge the holds that start in this time, and carry the others' verdicts on to their ends.

    The stretches are whole blocks. Returns the same object if nothing changes.
    """
    judged = Stretches(stretches.table.copy(), stretches.times_ns, stretches.values)
    flat, flags = _flat_gauges(stretches.flags, formula), judged.table[:, FLAGS]
    blocks = np.cumsum(np.diff(stretches.first_ns // HOUR_NS, prepend=0) > 0)
    lengths_ns, moves = stretches.samples * stretches.period_ns, varies(stretches)
    for gauge, rows in _holds(stretches, flat):
        first, marked = rows[0], is_marked(flags[rows])
        is_stuck = bool(marked[0])
        if from_ns <= stretches.first_ns[first] < to_ns:
            near = np.abs(blocks - blocks[first]) <= REACH_BLOCKS
            seen = rows[near[rows]]
            is_stuck = lengths_ns[seen].sum() >= _SHORTEST_NS
            is_stuck &= stretches.samples[seen].sum() >= _FEWEST_SAMPLES
            if is_stuck:
                earlier = np.flatnonzero(near[:first])
                is_stuck = _cannot_rest(judged.take(earlier), flat[earlier] == gauge)
        if is_stuck:
            flags[rows] = flags[rows] & ~KIND | _MARKED | REMOVED
        elif len(rows := rows[marked]):
            # In a sum the other gauges go on moving, so there a flat stretch counts.
            removed = REMOVED * (~moves[rows] & (len(formula.gauges) == 1))
            flags[rows] = flags[rows] & ~(KIND | BY_HISTORY | REMOVED) | FaultKind.FLAT | removed
    return stretches if np.array_equal(flags, stretches.flags) else judged


def _holds(stretches: Stretches, flat: Ints) -> Iterator[tuple[int, NDArray[np.intp]]]:
    """The gauge and the flat stretches of each hold that is marked or may be long enough.

    Neither a gap nor a fault ends a hold. In a sum, an earlier gauge that is flat hides the others.
    """
    counted = np.flatnonzero((stretches.flags & REMOVED == 0) | (flat >= 0))
    kept, flat = stretches.take(counted), flat[counted]
    firsts = np.cumsum(kept.points) - kept.points
    moves = varies(kept) | (kept.values[firsts] != kept.values[np.maximum(firsts - 1, 0)])
    weights = kept.samples * kept.period_ns + _SHORTEST_NS * is_marked(kept.flags)
    for gauge in np.unique(flat[flat >= 0]).tolist():
        own = flat == gauge
        numbers = np.cumsum(moves & ((flat < 0) | (flat > gauge)))[own]
        for number in np.flatnonzero(np.bincount(numbers, weights[own]) >= _SHORTEST_NS):
            yield gauge, counted[own][numbers == number]


def varies(stretches: Stretches) -> Mask:
    """Whether each stretch has more than one value."""
    firsts, values = np.cumsum(stretches.points) - stretches.points, stretches.values
    return np.asarray(np.maximum.reduceat(values, firsts) > np.minimum.reduceat(values, firsts))


def _cannot_rest(before: Stretches, is_flat: Mask) -> bool:
    """By the gauge's last half hour of sound readings."""
    lengths_ns, removed = before.samples * before.period_ns, before.flags & REMOVED != 0
    is_dead = removed & np.isin(before.flags & KIND, HELD)
    sound_ns = lengths_ns * (~is_dead & (is_flat | ~removed))
    sound_ns *= np.cumsum(sound_ns[::-1])[::-1] - sound_ns < _HISTORY_NS
    if sound_ns.sum() < _LEAST_HISTORY_NS:
        # It has not come back to life since its last fault.
        return bool(lengths_ns[is_dead].sum() >= _SHORTEST_NS)
    if sound_ns[is_flat].sum() > _MOST_AT_REST * sound_ns.sum():
        return False
    return _is_noisy(before.where((sound_ns > 0) & ~is_flat).values, sound_ns.sum() / MINUTE_NS)


def _is_noisy(points_mpa: Floats, minutes: float) -> bool:
    """Noise leaves small cycles where stretches are cut, and a smooth signal leaves none.

    A coarse gauge may flicker between two values and then settle on one, so that is no evidence.
    """
    steps_mpa = np.diff(points_mpa)
    steps_mpa = steps_mpa[np.abs(steps_mpa) > _ROUNDING_MPA]
    turns = np.flatnonzero(steps_mpa[1:] * steps_mpa[:-1] < 0)
    ranges_mpa = np.abs(np.diff(np.cumsum(steps_mpa)[turns]))
    if not len(flickers_mpa := ranges_mpa[ranges_mpa < _NOISE_MPA]):
        return False
    wide = np.count_nonzero(flickers_mpa > 1.5 * np.abs(steps_mpa).min())
    least = max(_FEWEST_FLICKERS, _FLICKERS_PER_MINUTE * minutes, _WIDE_SHARE * len(flickers_mpa))
    return bool(wide >= least)
