"""Each detail's temperature as steps in time, which give a sample what `compensate` would.

A reading serves from half-way since the one before it, or after a longer pause from half a period
before its own time. It then holds until the next one takes over.
"""

from collections.abc import Sequence

import numpy as np
from numba import njit
from numpy.typing import NDArray

from spanlife.core.frame import GAP_PERIODS
from spanlife.counting.stretches import Floats, Ints
from spanlife.monitor.running_totals.slots import USED_NS, WAITING_FROM_NS
from spanlife.monitor.screening.limits import (
    COLUMNS,
    HIGHEST,
    JUMP,
    LOWEST,
    OUT_OF_RANGE,
    RAIL,
    SENTINELS,
    helper,
)
from spanlife.monitor.stress.formula import StressFormula
from spanlife.monitor.stress.samples import Samples
from spanlife.monitor.stress.temperature import DROP_TO_ZERO, MATTERS_MPA

_COUNT, _NEWEST_NS, _STORED_NS, _PERIOD_NS = range(4)
"""Samples through `_STORED_NS` keep the temperatures that they were stored with."""


class Temperatures:
    def __init__(self, formulas: Sequence[StressFormula], scales: Floats) -> None:
        count = len(formulas)
        self._from_ns, self._values = np.zeros((count, 0), np.int64), np.zeros((count, 0))
        self._heads = np.zeros((count, 4), np.int64)
        self._heads[:, _PERIOD_NS] = [formula.thermometer_period_ns for formula in formulas]
        self._most_steps = 0
        self._limits = np.array([formula.limits[-1] for formula in formulas])
        self.weights_mpa = np.array([formula.weights_mpa[-1] for formula in formulas])
        with np.errstate(divide="ignore"):
            matters = MATTERS_MPA / np.abs(self.weights_mpa * scales)
        self._limits[:, JUMP] = np.minimum(self._limits[:, JUMP], matters)

    def restart(self, place: int, stored: Samples, thermometer: Samples, lags: Ints) -> bool:
        """From the last stored samples, with their temperatures. False if it cannot go on."""
        values, last_ns = stored.readings[-1], int(stored.times_ns[-1])
        firsts = np.append(0, np.flatnonzero(values[1:] != values[:-1]) + 1)
        self._make_room(len(firsts) + 1)
        self._from_ns[place, : len(firsts) + 1] = np.append(stored.times_ns[firsts], last_ns + 1)
        self._values[place, : len(firsts)] = values[firsts]
        known = thermometer.readings[0] if len(thermometer) else values[-1:]
        self._values[place, len(firsts)] = known[0]
        newest_ns = int(thermometer.times_ns[0]) if len(thermometer) else 0
        self._heads[place, :_PERIOD_NS] = len(firsts) + 1, newest_ns, last_ns
        self._most_steps = max(self._most_steps, len(firsts) + 1)
        lags[place, WAITING_FROM_NS], lags[place, USED_NS] = max(newest_ns, last_ns), 0
        if len(thermometer) < 2:
            return True
        later = thermometer.part(slice(1, None))
        places, rows, period_ns = np.array([place]), np.zeros(1, np.int64), later.period_ns
        readings = later.readings.copy(), 0, later.times_ns.copy()
        return not self.add(*readings, period_ns, places, rows, lags)[1].any()

    def add(
        self,
        values: Floats,
        start_ns: int,
        offsets_ns: Ints,
        period_ns: int,
        places: Ints,
        rows: Ints,
        lags: Ints,
    ) -> tuple[bool, NDArray[np.bool_]]:
        """Take a frame's readings. Says whether one differs, and which details need a flush."""
        self._make_room(self._most_steps + len(offsets_ns))
        steps = self._from_ns, self._values, self._heads
        self._most_steps, has_changed, is_unusual = _add(
            values, start_ns, offsets_ns, period_ns, places, rows, *steps, self._limits, lags
        )
        return has_changed, is_unusual

    def at(self, places: Ints, times_ns: Ints, width: int) -> Floats:
        """For the last `width` slots, with NaN where they are empty.

        It forgets the steps before all the slots, which no later call may reach back to.
        """
        return np.asarray(_at(places, times_ns, width, self._from_ns, self._values, self._heads))

    def _make_room(self, steps: int) -> None:
        if (lacking := steps - self._values.shape[1]) > 0:
            more = ((0, 0), (0, lacking + steps // 2))
            self._from_ns, self._values = np.pad(self._from_ns, more), np.pad(self._values, more)


@njit(cache=True, nogil=True)
def _add(
    readings: Floats,
    start_ns: int,
    offsets_ns: Ints,
    period_ns: int,
    places: Ints,
    rows: Ints,
    from_ns: Ints,
    values: Floats,
    heads: Ints,
    thresholds: Floats,
    lags: Ints,
) -> tuple[int, bool, NDArray[np.bool_]]:
    has_changed, is_unusual = False, np.zeros(len(places), np.bool_)
    for at, place in enumerate(places):
        head, limit, lag = heads[place], thresholds[place], lags[place]
        for column, reading in enumerate(readings[rows[at]]):
            if not _may_be_sound(reading, limit):
                continue
            time_ns, count = start_ns + offsets_ns[column], head[_COUNT]
            step_ns, last = time_ns - head[_NEWEST_NS], values[place, count - 1] if count else 0.0
            if head[_NEWEST_NS] and reading == 0 and abs(last) > DROP_TO_ZERO and step_ns > 0:
                continue
            serves_ns = head[_NEWEST_NS] + (step_ns + 1) // 2
            if step_ns > GAP_PERIODS * head[_PERIOD_NS]:
                serves_ns = max(serves_ns, time_ns - head[_PERIOD_NS] // 2)
            if (
                not head[_NEWEST_NS]
                or step_ns <= 0
                or period_ns > head[_PERIOD_NS]
                or abs(reading - last) >= limit[JUMP]
                or (reading != last and serves_ns <= lag[USED_NS])
            ):
                is_unusual[at] = True
                break
            if reading != last:
                from_ns[place, count] = max(serves_ns, head[_STORED_NS] + 1)
                values[place, count], head[_COUNT] = reading, count + 1
                has_changed = True
            head[_NEWEST_NS], lag[WAITING_FROM_NS] = time_ns, max(time_ns, head[_STORED_NS])
    most = 0
    for head in heads:
        most = max(most, head[_COUNT])
    return most, has_changed, is_unusual


@helper
def _may_be_sound(reading: float, limit: Floats) -> bool:
    """As `temperature.sound`, but for its rule on zeros."""
    is_sound = abs(reading) < min(limit[OUT_OF_RANGE], limit[RAIL])
    is_sound &= limit[LOWEST] <= reading <= limit[HIGHEST]
    for column in range(SENTINELS, COLUMNS):
        is_sound &= reading != limit[column]
    return bool(is_sound)


@njit(cache=True, nogil=True)
def _at(
    places: Ints, times_ns: Ints, width: int, from_ns: Ints, values: Floats, heads: Ints
) -> Floats:
    found = np.full((len(places), width), np.nan)
    for at, place in enumerate(places):
        count, starts_ns, own = heads[place, _COUNT], from_ns[place], values[place]
        oldest_ns = step = 0
        for time_ns in times_ns[at]:
            if time_ns:
                oldest_ns = time_ns
                break
        while step + 1 < count and starts_ns[step + 1] <= oldest_ns:
            step += 1
        if step:
            count = heads[place, _COUNT] = count - step
            for index in range(count):
                starts_ns[index], own[index] = starts_ns[index + step], own[index + step]
        step = 0
        for index, time_ns in enumerate(times_ns[at, times_ns.shape[1] - width :]):
            while step + 1 < count and starts_ns[step + 1] <= time_ns:
                step += 1
            if time_ns and count:
                found[at, index] = own[step]
    return found
