"""Running totals for all of a bridge's details, a frame at a time, with no storage.

Building blocks costs Python work for each detail, so the service does it every few minutes. In
between, this takes each frame straight to the figures that the blocks would give, whatever its
nulls and gaps. A frame that is old, or in which screening finds something new, marks the detail as
needing a flush, which brings its blocks up to date at once. The running totals never decide what
is stored, and never raise an alert.

A filter, or a temperature still to come, can change a detail's newest stresses. Those are
*pending*: each frame works them out again, and counts them on a copy of the open cycles.

    ...counted for good | pending | new samples
    ...counted for good            | pending    after the frame

Every frame flushes a detail whose strain gauges come in different frames, or whose damage depends
on absolute stress: new samples move the unloaded level, and with it the damage of closed cycles.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spanlife.core.frame import Frame
from spanlife.counting.stretches import Floats, Ints
from spanlife.monitor.record.policy import CountingPolicy
from spanlife.monitor.record.summary import Total
from spanlife.monitor.running_totals.figures import (
    DEAD,
    FIRST,
    NEEDS_FLUSH,
    PERIOD,
    STEADY,
    Figures,
    FlushAt,
)
from spanlife.monitor.running_totals.group import Group, Route
from spanlife.monitor.stress.formula import StressFormula
from spanlife.monitor.stress.samples import Samples

_MOST_ROUTES = 1000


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


class Ending(NamedTuple):
    """How a detail's record ends, if the running totals can go on from there."""

    readings: Samples | None
    """The last raw ones. None if it has no sample yet."""
    counted: Total
    """The figures of the samples before `pending_from_ns`."""
    stack_mpa: Floats
    """Their open cycles."""
    pending_from_ns: int | None = None
    thermometer: Samples | None = None
    """Its last sound reading by the last sample's time, and any later ones."""
    is_dead: bool = False
    """Its one strain gauge holds a value that counts for nothing, for as long as it holds it."""


class RunningTotals:
    def __init__(self, details: Sequence[tuple[StressFormula, CountingPolicy]]) -> None:
        self._figures, self._formulas = Figures(details), [formula for formula, _ in details]
        kinds: dict[tuple[bool, bool], dict[int, StressFormula]] = {}
        for index, formula in enumerate(self._formulas):
            kinds.setdefault((formula.filtered, formula.has_temperature), {})[index] = formula
        self._groups = [Group(self._figures, formulas) for formulas in kinds.values()]
        self._routes: dict[tuple[str, ...], list[tuple[Group, Route]]] = {}

    def restart(self, detail: int, total: Total, period_ns: int, ending: Ending | None) -> None:
        """Go on from the stored figures. With no `ending`, the next frame asks for a flush."""
        self._figures.show(detail, total, period_ns)
        if ending:
            self._figures.count_from(detail, ending.counted, ending.stack_mpa)
            self._figures.states[detail, DEAD] = ending.is_dead
            group = next(one for one in self._groups if detail in one.places)
            self._figures.states[detail, STEADY] = group.restart(
                detail, ending.readings, ending.pending_from_ns, ending.thermometer
            )

    def flush_at(self, detail: int, limits: FlushAt) -> None:
        self._figures.flush_at(detail, limits)

    def push(self, frame: Frame) -> None:
        if (routes := self._routes.get(frame.gauges)) is None:
            if len(self._routes) > _MOST_ROUTES:
                self._routes.clear()
            routes = [(one, route) for one in self._groups if (route := one.route(frame.gauges))]
            self._routes[frame.gauges] = routes
        if routes:
            values = frame.values.astype(np.float64, order="C")
            for group, route in routes:
                group.push(frame, values, route)

    def needs_flush(self) -> list[int]:
        due: list[int] = self._figures.states[:, NEEDS_FLUSH].nonzero()[0].tolist()
        return due

    def ends_too_slow(self, detail: int) -> bool:
        """Whether its newest samples cannot see the traffic."""
        return int(self._figures.clocks[detail, PERIOD]) > self._formulas[detail].slowest_period_ns

    def first_ns(self) -> int | None:
        """The time of the earliest sample of any detail."""
        return min(filter(None, self._figures.clocks[:, FIRST].tolist()), default=None)

    def snapshot(self) -> Snapshot:
        return Snapshot(self._figures.clocks.copy(), self._figures.tallies.copy())
