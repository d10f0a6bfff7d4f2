"""Running totals for all of a bridge's details, a frame at a time, with no storage.

Building blocks costs Python work for each detail, so the service does it every few minutes. In
between, this takes the usual frame (clean, and newer than all before it) straight to the totals.
Any other frame marks the detail as needing a flush, which brings its blocks up to date at once.
The running totals never decide what is stored, and never raise an alert.

Every frame flushes a detail that is filtered, or whose damage depends on absolute stress: new
samples move the unloaded level, and with it the damage of cycles that have closed already.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import NDArray

from spanlife.core.frame import GAP_PERIODS, SAME_RATE, Frame
from spanlife.monitor import screening
from spanlife.monitor.record import kernel
from spanlife.monitor.record.policy import CountingPolicy
from spanlife.monitor.record.summary import Total
from spanlife.monitor.screening.flags import KIND, FaultKind
from spanlife.monitor.stress.formula import ABSURD_MPA, GRID_MPA, StressFormula
from spanlife.monitor.stress.samples import Samples

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

LONGEST_FRAME = 16_384
_CARRY = 2 * screening.WINDOW
_FLAT = int(FaultKind.FLAT)
_SAMPLES, _USABLE, _FIRST, _LAST, _SPAN, _PERIOD = range(6)
_SCALE, _LOW, _HIGH, _FLUSH_RANGE, _FLUSH_DAMAGE = range(5)
_STEADY, _NEEDS_FLUSH, _TRIGGERED = range(3)


@dataclass(frozen=True, slots=True)
class Snapshot:
    clocks: Ints
    tallies: Floats

    def total(self, detail: int) -> Total:
        samples, usable_ns, first_ns, last_ns, span_ns, _ = self.clocks[detail].tolist()
        closed, _, largest_mpa, still_open, _ = self.tallies[detail].tolist()
        if not span_ns:
            return Total(samples)
        return Total(
            samples, usable_ns, first_ns, last_ns, span_ns, closed, still_open, largest_mpa
        )


@dataclass(frozen=True, slots=True)
class _Route:
    """Where the rows of frames with one set of gauges go."""

    whole: Ints
    """Details that have all their gauges in the frame."""
    partial: list[int]
    bounds: Ints
    """For each whole detail, where its rows start in the arrays below."""
    sources: Ints
    is_direct: bool
    """The sources are the frame's rows as they stand, which spares a copy."""
    carried: Ints
    weights_mpa: Floats
    limits: Floats
    slowest_period_ns: int


class RunningTotals:
    def __init__(self, details: Sequence[tuple[StressFormula, CountingPolicy]]) -> None:
        self._formulas = [formula for formula, _ in details]
        self._can_follow = [not (f.filtered or policy.absolute) for f, policy in details]
        self._starts = np.cumsum([0, *(len(formula.gauges) for formula in self._formulas)])
        self._routes: dict[tuple[str, ...], _Route] = {}
        count = len(details)
        self._carry = np.full((self._starts[-1], _CARRY), np.nan)
        self._clocks = np.zeros((count, 6), np.int64)
        self._levels = np.zeros((count, 5))
        self._states = np.zeros((count, 3), np.bool_)
        self._tallies = np.zeros((count, 5))
        self._stacks, self._depths = np.empty((count, 0)), np.zeros(count, np.int64)
        self._deepest = 0
        self._gates_mpa = np.array([policy.gate_mpa for _, policy in details], np.float64)
        # A spare row starts at an infinite range, so no cycle reaches it.
        segments = max((len(policy.curve) for _, policy in details), default=1)
        self._curves = np.full((count, segments, 4), np.inf)
        for index, (_, policy) in enumerate(details):
            self._curves[index, : len(policy.curve)] = policy.curve
            self._levels[index, _SCALE] = policy.scale
            self._states[index, _TRIGGERED] = bool(policy.armed)

    def restart(
        self, detail: int, total: Total, stack_mpa: Floats, tail: Samples | None, *, steady: bool
    ) -> None:
        """Go on from the stored figures and the last raw readings, if the detail is `steady`."""
        times_ns = (total.usable_ns, total.first_ns or 0, total.last_ns or 0, total.span_ns)
        self._clocks[detail] = (total.samples, *times_ns, tail.period_ns if tail else 0)
        self._tallies[detail] = (total.closed_damage, 0, total.max_range_mpa, total.open_damage, 0)
        self._states[detail, :_TRIGGERED] = steady and self._can_follow[detail], False
        self._make_room(len(stack_mpa))
        self._stacks[detail, : len(stack_mpa)] = stack_mpa
        self._depths[detail] = len(stack_mpa)
        self._deepest = max(self._deepest, len(stack_mpa))
        carry = self._carry[self._starts[detail] : self._starts[detail + 1]]
        carry[:] = np.nan
        if tail:
            carry[:, -min(len(tail), _CARRY) :] = tail.readings[:, -_CARRY:]

    def flush_at(self, detail: int, damage: float, range_mpa: float, recent_mpa: Floats) -> None:
        """Ask for a flush at this damage, or once new and recent stresses span this range."""
        low_mpa, high_mpa = recent_mpa.min(initial=np.inf), recent_mpa.max(initial=-np.inf)
        self._levels[detail, _LOW:] = low_mpa, high_mpa, range_mpa, damage

    def push(self, frame: Frame) -> None:
        route = self._routes.get(frame.gauges) or self._route(frame.gauges)
        period_ns, length = round(frame.period_ns), frame.length
        if route.partial:
            self._states[route.partial, _NEEDS_FLUSH] = True
        broken = frame.stamps_ns is not None and (
            np.diff(frame.stamps_ns).max(initial=0) > GAP_PERIODS * period_ns
        )
        if broken or length > LONGEST_FRAME or period_ns > route.slowest_period_ns:
            self._states[route.whole, _NEEDS_FLUSH] = True
        elif len(route.whole):
            self._make_room(self._deepest + length)
            self._advance(frame, route, period_ns)

    def needs_flush(self) -> list[int]:
        due: list[int] = self._states[:, _NEEDS_FLUSH].nonzero()[0].tolist()
        return due

    def ends_too_slow(self, detail: int) -> bool:
        """Whether its newest samples cannot see the traffic."""
        return int(self._clocks[detail, _PERIOD]) > self._formulas[detail].slowest_period_ns

    def first_ns(self) -> int | None:
        """The time of the earliest sample of any detail."""
        return min(filter(None, self._clocks[:, _FIRST].tolist()), default=None)

    def snapshot(self) -> Snapshot:
        return Snapshot(self._clocks.copy(), self._tallies.copy())

    def _advance(self, frame: Frame, route: _Route, period_ns: int) -> None:
        window = np.empty((len(route.sources), _CARRY + frame.length))
        window[:, _CARRY:] = frame.values if route.is_direct else frame.values[route.sources]
        times_ns = (frame.t0_ns, frame.last_ns, period_ns)
        places = (route.whole, route.bounds, route.carried)
        details = _admit(
            window, frame.t0_ns, period_ns, *places, self._carry, self._clocks, self._states
        )
        verdicts = screening.screen(window, route.limits, frame.rate_hz)
        stresses_mpa = _accept(
            *(window, verdicts, *times_ns, details, route.bounds, route.carried, route.weights_mpa),
            *(self._carry, self._clocks, self._levels, self._states),
        )
        stacks, depths, tallies = self._stacks, self._depths, self._tallies
        kernel.advance(
            stresses_mpa, details, stacks, depths, self._gates_mpa, self._curves, tallies
        )
        self._deepest = _check_damage(tallies, self._levels, self._states, depths)

    def _make_room(self, depth: int) -> None:
        if depth > (room := self._stacks.shape[1]):
            grown = np.empty((len(self._stacks), depth + depth // 2))
            grown[:, :room] = self._stacks
            self._stacks = grown

    def _route(self, gauges: tuple[str, ...]) -> _Route:
        shared = [set(formula.gauges).intersection(gauges) for formula in self._formulas]
        whole = [
            i for i, formula in enumerate(self._formulas) if len(shared[i]) == len(formula.gauges)
        ]
        formulas = [self._formulas[index] for index in whole]
        rows = [row for i in whole for row in range(self._starts[i], self._starts[i + 1])]
        sources = [gauges.index(name) for formula in formulas for name in formula.gauges]
        if len(self._routes) > 1000:
            self._routes.clear()
        route = self._routes[gauges] = _Route(
            whole=np.array(whole, np.int64),
            partial=[index for index, names in enumerate(shared) if names and index not in whole],
            bounds=np.cumsum([0, *(len(formula.gauges) for formula in formulas)]),
            sources=np.array(sources, np.int64),
            is_direct=sources == list(range(len(gauges))),
            carried=np.array(rows, np.int64),
            weights_mpa=np.array([weight for r in formulas for weight in r.weights_mpa]),
            limits=np.array([row for formula in formulas for row in formula.limits]),
            slowest_period_ns=min((formula.slowest_period_ns for formula in formulas), default=0),
        )
        return route


@njit(cache=True, nogil=True)
def _admit(
    window: Floats,
    first_ns: int,
    period_ns: int,
    whole: Ints,
    bounds: Ints,
    carried: Ints,
    carry: Floats,
    clocks: Ints,
    states: Flags,
) -> Ints:
    """Put each gauge's last readings before the new ones. A detail that sits out becomes -1."""
    details = whole.copy()
    length = window.shape[1] - _CARRY
    for position, detail in enumerate(whole):
        step_ns, known_period_ns = first_ns - clocks[detail, _LAST], clocks[detail, _PERIOD]
        gap = step_ns > GAP_PERIODS * period_ns
        missing, fewest = 0, length
        for row in range(bounds[position], bounds[position + 1]):
            before, readings = carry[carried[row]], window[row]
            for index in range(_CARRY):
                readings[index] = np.nan if gap else before[index]
            absent = 0
            for reading in readings[_CARRY:]:
                absent += not np.isfinite(reading)
            missing, fewest = max(missing, absent), min(fewest, absent)
        fits = states[detail, _STEADY] and not (gap and states[detail, _TRIGGERED])
        if known_period_ns:
            ratio = max(period_ns / known_period_ns, known_period_ns / period_ns)
            fits = fits and ratio <= SAME_RATE and 2 * step_ns > max(period_ns, known_period_ns)
        if fewest < length and (missing or not fits):
            states[detail, _NEEDS_FLUSH] = True
        if missing or states[detail, _NEEDS_FLUSH]:
            details[position] = -1
    return details


@njit(cache=True, nogil=True)
def _accept(
    window: Floats,
    verdicts: NDArray[np.uint8],
    first_ns: int,
    last_ns: int,
    period_ns: int,
    details: Ints,
    bounds: Ints,
    carried: Ints,
    weights_mpa: Floats,
    carry: Floats,
    clocks: Ints,
    levels: Floats,
    states: Flags,
) -> Floats:
    """The new stresses of each detail that screening passes; the others become -1."""
    length = window.shape[1] - _CARRY
    stresses_mpa = np.zeros((len(details), length))
    for position, detail in enumerate(details):
        if detail < 0:
            continue
        stress_mpa, level, clock = stresses_mpa[position], levels[detail], clocks[detail]
        faults = 0
        for row in range(bounds[position], bounds[position + 1]):
            judged, readings = verdicts[row, _CARRY // 2 :], window[row, _CARRY:]
            for index in range(len(judged)):
                faults += (judged[index] != 0) & (judged[index] & KIND != _FLAT)
            # Flat from the first sample after a gap: the gauge may have died meanwhile.
            if np.isnan(window[row, _CARRY - 1]) and clock[_SPAN]:
                faults += verdicts[row, _CARRY] != 0
            for index in range(length):
                stress_mpa[index] += readings[index] * weights_mpa[row]
            kept, last = carry[carried[row]], window[row, length:]
            for index in range(_CARRY):
                kept[index] = last[index]
        low, high, scale = level[_LOW], level[_HIGH], level[_SCALE]
        for index in range(length):
            faults += not abs(stress_mpa[index]) < ABSURD_MPA
            stress_mpa[index] = np.rint(stress_mpa[index] * (1 / GRID_MPA)) * GRID_MPA * scale
            low, high = min(low, stress_mpa[index]), max(high, stress_mpa[index])
        level[_LOW], level[_HIGH] = low, high
        if faults or high - low >= level[_FLUSH_RANGE]:
            states[detail, _NEEDS_FLUSH], details[position] = True, -1
            continue
        if not clock[_SPAN]:
            clock[_FIRST], clock[_LAST] = first_ns, first_ns - period_ns
        unbroken = first_ns - clock[_LAST] <= GAP_PERIODS * period_ns
        clock[_USABLE] += last_ns - (clock[_LAST] if unbroken else first_ns - period_ns)
        clock[_SPAN] += last_ns - clock[_LAST]
        clock[_SAMPLES] += length
        clock[_LAST], clock[_PERIOD] = last_ns, period_ns
    return stresses_mpa


@njit(cache=True, nogil=True)
def _check_damage(tallies: Floats, levels: Floats, states: Flags, depths: Ints) -> int:
    """Mark for a flush each detail that reached its damage. Returns the deepest stack."""
    deepest = 0
    for detail in range(len(tallies)):
        damage = tallies[detail, kernel.CLOSED] + tallies[detail, kernel.OPEN]
        states[detail, _NEEDS_FLUSH] |= damage >= levels[detail, _FLUSH_DAMAGE]
        deepest = max(deepest, depths[detail])
    return deepest
