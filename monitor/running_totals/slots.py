"""Numba kernels that take a frame to its details' new stresses.

Readings lie in *slots* a period apart, so that screening and filters see them as the ledger does.
A missing one is NaN, and has a time of 0. A gap of any length takes one slot more than a hole can.
All arrays of slots end with the detail's newest sample.

`details` lists the bridge's details that the frame is for, and `places` their rows in their group's
arrays. One that has nothing new, or that needs a flush, gets -1 in `added`.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from spanlife.core.frame import GAP_PERIODS, SAME_RATE
from spanlife.counting.stretches import Floats, Ints
from spanlife.monitor.running_totals.figures import (
    CEILING,
    CUT_BY_FLATS,
    DEAD,
    FIRST,
    FLOOR,
    HIGH,
    LAST,
    LOW,
    NEEDS_FLUSH,
    PERIOD,
    RANGE,
    SAMPLES,
    SCALE,
    SPAN,
    STEADY,
    TRIGGERED,
    USABLE,
)
from spanlife.monitor.screening.flags import KIND, FaultKind
from spanlife.monitor.screening.limits import WINDOW, helper
from spanlife.monitor.stress.formula import ABSURD_MPA, GRID_MPA
from spanlife.monitor.stress.holes import LONGEST_HOLE

Flags = NDArray[np.bool_]

GAP_SLOTS = LONGEST_HOLE + 1
HOLE_REACH = 2 * GAP_SLOTS
"""A stand-in depends on no reading that is more slots away."""
JUDGED_AGAIN = WINDOW + HOLE_REACH
"""New samples can change the verdicts of so many slots before them."""
PENDING, FILTER_REACH, MOST_WAITING, WAITING_FROM_NS, USED_NS = range(5)
"""Columns of the lags. Samples after `WAITING_FROM_NS` wait for their temperature, as long as they
are few. Those through `USED_NS` could wait no longer."""
_FLAT = int(FaultKind.FLAT)


@njit(cache=True, nogil=True)
def lay_out(
    values: Floats,
    start_ns: int,
    offsets_ns: Ints,
    period_ns: int,
    details: Ints,
    places: Ints,
    bounds: Ints,
    sources: Ints,
    carried: Ints,
    context: int,
    carry: Floats,
    carry_ns: Ints,
    clocks: Ints,
    states: Flags,
) -> tuple[Floats, Ints, Ints, Ints]:
    """Put the new readings after so many that are carried as `context`, and carry the newest on.

    Returns the readings, their times, each detail's number of new slots, and its new clock.
    """
    slots = np.empty((len(details), len(offsets_ns)), np.int64)
    added, advanced = np.empty(len(details), np.int64), np.empty((len(details), 6), np.int64)
    most = 0
    for at, detail in enumerate(details):
        own = slots[at]
        own[:] = 0
        for row in range(bounds[at], bounds[at + 1]):
            readings = values[sources[row]]
            for column in range(len(own)):
                own[column] -= not np.isfinite(readings[column])
        for column in range(6):
            advanced[at, column] = clocks[detail, column]
        added[at] = _find_slots(own, start_ns, offsets_ns, period_ns, advanced[at], states[detail])
        most = max(most, added[at])
    window = np.empty((len(sources), context + most))
    times_ns = np.zeros((len(details), min(context, carry_ns.shape[1]) + most), np.int64)
    for at in range(len(details)):
        own, count = slots[at], added[at]
        for row in range(bounds[at], bounds[at + 1]):
            laid, readings = window[row], values[sources[row]]
            laid[:] = np.nan
            if count > 0:
                new = laid[len(laid) - count :]
                for column in range(len(own)):
                    if own[column] >= 0:
                        new[own[column]] = readings[column]
                _exchange(carry[carried[row]], laid[most - count :], count)
        if count > 0:
            new_ns = times_ns[at, times_ns.shape[1] - count :]
            for column in range(len(own)):
                if own[column] >= 0:
                    new_ns[own[column]] = start_ns + offsets_ns[column]
            _exchange(carry_ns[places[at]], times_ns[at, most - count :], count)
    return window, times_ns, added, advanced


@helper
def _exchange(carry: Floats | Ints, laid: Floats | Ints, count: int) -> None:
    """Put the end of the carry before the last `count` slots, and those at the end of the carry."""
    _copy(carry[len(carry) - (len(laid) - count) :], laid)
    staying = max(len(carry) - count, 0)
    _copy(carry[len(carry) - staying :], carry)
    _copy(laid[len(laid) - (len(carry) - staying) :], carry[staying:])


@helper
def _copy(source: Floats | Ints, target: Floats | Ints) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@helper
def _find_slots(
    slots: Ints, start_ns: int, offsets_ns: Ints, period_ns: int, clock: Ints, state: Flags
) -> int:
    """`slots` comes in negative for each missing sample. Advances the clock."""
    longest_step_ns, last_ns = int(GAP_PERIODS * period_ns), clock[LAST]
    count = samples = usable_ns = first_ns = 0
    for column in range(len(slots)):
        if slots[column] < 0:
            continue
        time_ns = start_ns + offsets_ns[column]
        step_ns = time_ns - last_ns
        if step_ns > longest_step_ns:
            count += int(min(np.ceil(step_ns / period_ns - GAP_PERIODS), GAP_SLOTS))
            step_ns = period_ns
        if not samples:
            first_ns = time_ns
        slots[column], last_ns = count, time_ns
        count, samples, usable_ns = count + 1, samples + 1, usable_ns + step_ns
    if not samples:
        return -1
    fits = state[STEADY] and not (count > samples and state[TRIGGERED])
    known_ns = clock[PERIOD]
    if known_ns:
        longer_ns = max(period_ns, known_ns)
        fits = fits and longer_ns <= SAME_RATE * min(period_ns, known_ns)
        fits = fits and 2 * (first_ns - clock[LAST]) > longer_ns
    state[NEEDS_FLUSH] |= not fits
    if not clock[SPAN]:
        clock[FIRST], clock[LAST] = first_ns, first_ns - period_ns
    clock[SAMPLES] += samples
    clock[USABLE] += usable_ns
    clock[SPAN] += last_ns - clock[LAST]
    clock[LAST], clock[PERIOD] = last_ns, period_ns
    return -1 if state[NEEDS_FLUSH] else count


@njit(cache=True, nogil=True)
def combine(
    window: Floats,
    verdicts: NDArray[np.uint8],
    width: int,
    details: Ints,
    bounds: Ints,
    weights_mpa: Floats,
    added: Ints,
    advanced: Ints,
    clocks: Ints,
    states: Flags,
) -> Floats:
    """The reference stress of the last `width` slots, for each detail that screening passes.

    A gauge that stays dead adds only to its detail's clock.
    """
    stresses_mpa = np.zeros((len(details), width))
    for at, detail in enumerate(details):
        if added[at] < 0:
            continue
        if states[detail, DEAD]:
            if _stands_still(window[bounds[at]], added[at]):
                advanced[at, USABLE] = clocks[detail, USABLE]
                _copy(advanced[at], clocks[detail])
            else:
                states[detail, NEEDS_FLUSH] = True
            added[at] = -1
            continue
        stress_mpa, faults = stresses_mpa[at], 0
        judged = min(added[at] + JUDGED_AGAIN, verdicts.shape[1])
        for row in range(bounds[at], bounds[at + 1]):
            found = verdicts[row, verdicts.shape[1] - judged :]
            for index in range(judged):
                faults += found[index] != 0
            if faults and not states[detail, CUT_BY_FLATS]:
                faults = _count_faults(found, window[row], advanced[at, SAMPLES])
            if faults:
                states[detail, NEEDS_FLUSH], added[at] = True, -1
                break
            readings, weight_mpa = window[row, window.shape[1] - width :], weights_mpa[row]
            for index in range(width):
                stress_mpa[index] += readings[index] * weight_mpa
    return stresses_mpa


@helper
def _stands_still(readings: Floats, added: int) -> bool:
    same = 0
    for index in range(len(readings) - added, len(readings)):
        same += readings[index] == readings[index - 1]
    return same == added


@helper
def _count_faults(verdicts: NDArray[np.uint8], readings: Floats, samples: int) -> int:
    """Flat samples are none, unless they lie beside a gap: no counted one may have their level."""
    faults, before = 0, readings[len(readings) - len(verdicts) - 1 :]
    for index in range(len(verdicts)):
        if verdicts[index]:
            after_gap = np.isnan(before[index]) and samples > len(verdicts) - index
            before_gap = index + 2 < len(before) and np.isnan(before[index + 2])
            faults += verdicts[index] & KIND != _FLAT or after_gap or before_gap
    return faults


@njit(cache=True, nogil=True)
def accept(
    stresses_mpa: Floats,
    times_ns: Ints,
    details: Ints,
    places: Ints,
    added: Ints,
    advanced: Ints,
    lags: Ints,
    clocks: Ints,
    levels: Floats,
    flush_ns: Ints,
    states: Flags,
) -> Ints:
    """Move each detail's own stresses, new and pending, to the start of its row.

    Returns how many of them are final, and how many there are.
    """
    lengths = np.zeros((len(details), 2), np.int64)
    for at, detail in enumerate(details):
        if added[at] < 0:
            continue
        lag, level, row = lags[places[at]], levels[detail], stresses_mpa[at]
        slots = lag[PENDING] + added[at]
        stress_mpa, own_ns = row[len(row) - slots :], times_ns[at, times_ns.shape[1] - slots :]
        lag[PENDING] = min(lag[FILTER_REACH] + _count_waiting(own_ns, lag), slots)
        low, high, scale, count, final, absurd = np.inf, -np.inf, level[SCALE], 0, 0, 0
        for index in range(slots):
            if own_ns[index]:
                absurd += not abs(stress_mpa[index]) < ABSURD_MPA
                row[count] = np.rint(stress_mpa[index] * (1 / GRID_MPA)) * GRID_MPA * scale
                low, high = min(low, row[count]), max(high, row[count])
                count += 1
                final += index < slots - lag[PENDING]
        level[LOW], level[HIGH] = min(level[LOW], low), max(level[HIGH], high)
        if (
            absurd
            or max(high - level[LOW], level[HIGH] - low) >= level[RANGE]
            or low < level[FLOOR]
            or high > level[CEILING]
            or (added[at] > 0 and advanced[at, LAST] >= flush_ns[detail])
        ):
            states[detail, NEEDS_FLUSH] = True
        else:
            lengths[at, 0], lengths[at, 1] = final, count
            _copy(advanced[at], clocks[detail])
    return lengths


@helper
def _count_waiting(times_ns: Ints, lag: Ints) -> int:
    """How many of the last slots the thermometer's next reading may yet serve."""
    waiting = 0
    while waiting < len(times_ns) and lag[MOST_WAITING]:
        time_ns = times_ns[len(times_ns) - 1 - waiting]
        if 0 < time_ns <= lag[WAITING_FROM_NS]:
            break
        if time_ns and waiting >= lag[MOST_WAITING]:
            lag[USED_NS] = time_ns
            break
        waiting += 1
    return waiting
