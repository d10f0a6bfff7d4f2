"""The running figures of a bridge's details, as arrays with a row for each.

Numba builds the columns' numbers into its cached kernels: after changing one, delete the cache.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spanlife.counting.stretches import Floats, Ints
from spanlife.monitor.record import kernel
from spanlife.monitor.record.policy import END_OF_TIME_NS, CountingPolicy
from spanlife.monitor.record.summary import Total
from spanlife.monitor.stress.formula import StressFormula

SAMPLES, USABLE, FIRST, LAST, SPAN, PERIOD = range(6)
"""Columns of the clocks."""
LOW, HIGH, RANGE, FLOOR, CEILING, SCALE = range(6)
"""Columns of the levels."""
STEADY, NEEDS_FLUSH, DEAD, TRIGGERED, CUT_BY_FLATS = range(5)
"""Columns of the states. Flat samples are removed from a lone gauge, and a filter stops at them."""


class FlushAt(NamedTuple):
    """A flush is due once new samples reach any of these."""

    damage: float = math.inf
    time_ns: int = END_OF_TIME_NS
    low_mpa: float = math.inf
    high_mpa: float = -math.inf
    range_mpa: float = math.inf
    """From another new stress, or from the recent `low_mpa` or `high_mpa`."""
    floor_mpa: float = -math.inf
    ceiling_mpa: float = math.inf


class Figures:
    def __init__(self, details: Sequence[tuple[StressFormula, CountingPolicy]]) -> None:
        count = len(details)
        self.clocks = np.zeros((count, 6), np.int64)
        self.levels = np.zeros((count, 6))
        self.states = np.zeros((count, 5), np.bool_)
        self.flush_ns = np.zeros(count, np.int64)
        self.tallies = np.zeros((count, 5))
        self._flush_damages = np.zeros(count)
        self._counted = np.zeros((count, 5))
        """The tallies without the pending samples, which the stacks lack too."""
        self._stacks, self._depths = np.empty((count, 0)), np.zeros(count, np.int64)
        self._deepest = 0
        self._gates_mpa = np.array([policy.gate_mpa for _, policy in details], np.float64)
        # A spare row starts at an infinite range, so no cycle reaches it.
        segments = max((len(policy.curve) for _, policy in details), default=1)
        self._curves = np.full((count, segments, 4), np.inf)
        for index, (formula, policy) in enumerate(details):
            self._curves[index, : len(policy.curve)] = policy.curve
            self.levels[index, SCALE] = policy.scale
            self.states[index, TRIGGERED] = bool(policy.armed)
            self.states[index, CUT_BY_FLATS] = formula.filtered and len(formula.gauges) == 1

    def show(self, detail: int, total: Total, period_ns: int) -> None:
        times_ns = (total.usable_ns, total.first_ns or 0, total.last_ns or 0, total.span_ns)
        self.clocks[detail] = (total.samples, *times_ns, period_ns)
        self.tallies[detail] = _tally(total)
        self.states[detail, :TRIGGERED] = False

    def count_from(self, detail: int, counted: Total, stack_mpa: Floats) -> None:
        self._counted[detail] = _tally(counted)
        self._make_room(len(stack_mpa))
        self._stacks[detail, : len(stack_mpa)] = stack_mpa
        self._depths[detail] = len(stack_mpa)
        self._deepest = max(self._deepest, len(stack_mpa))

    def flush_at(self, detail: int, limits: FlushAt) -> None:
        self._flush_damages[detail], self.flush_ns[detail], *levels_mpa = limits
        self.levels[detail, :SCALE] = levels_mpa

    def count(self, details: Ints, stresses_mpa: Floats, lengths: Ints) -> None:
        """See `kernel.advance`."""
        self._make_room(self._deepest + stresses_mpa.shape[1])
        self._deepest, has_reached = kernel.advance(
            *(stresses_mpa, lengths, details, self._stacks, self._depths, self._gates_mpa),
            *(self._curves, self._counted, self.tallies, self._flush_damages),
        )
        if has_reached:
            damages = self.tallies[details, kernel.CLOSED] + self.tallies[details, kernel.OPEN]
            self.states[details[damages >= self._flush_damages[details]], NEEDS_FLUSH] = True

    def _make_room(self, depth: int) -> None:
        if depth > (room := self._stacks.shape[1]):
            grown = np.empty((len(self._stacks), depth + depth // 2))
            grown[:, :room] = self._stacks
            self._stacks = grown


def _tally(total: Total) -> tuple[float, ...]:
    return total.closed_damage, 0, total.max_range_mpa, total.open_damage, 0
