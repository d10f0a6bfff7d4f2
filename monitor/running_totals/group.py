"""A bridge's details that need the same steps from readings to stress, and take them together."""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from spanlife.core.frame import Frame, offsets_ns
from spanlife.core.times import SECOND_NS
from spanlife.counting.stretches import Floats, Ints
from spanlife.monitor import screening
from spanlife.monitor.running_totals import slots
from spanlife.monitor.running_totals.figures import NEEDS_FLUSH, SCALE, STEADY, Figures
from spanlife.monitor.running_totals.slots import (
    FILTER_REACH,
    HOLE_REACH,
    JUDGED_AGAIN,
    MOST_WAITING,
    PENDING,
)
from spanlife.monitor.running_totals.temperatures import Temperatures
from spanlife.monitor.screening.flags import KIND, FaultKind
from spanlife.monitor.stress import filters, holes
from spanlife.monitor.stress.formula import StressFormula, filter_rate_hz
from spanlife.monitor.stress.samples import Samples

LONGEST_FRAME = 16_384
SCREENED_SLOTS = 2 * JUDGED_AGAIN
_WAITING_NS = 15 * SECOND_NS
"""A temperature that comes later than this costs a flush."""
_offsets_ns = lru_cache(maxsize=256)(offsets_ns)


class _Rows(NamedTuple):
    """Some of the group's details, and the rows of their strain gauges."""

    details: Ints
    places: Ints
    bounds: Ints
    """Where each detail's rows start in the arrays below."""
    carried: Ints
    weights_mpa: Floats
    limits: Floats


class Route(NamedTuple):
    """Where the rows of frames with one set of gauges go."""

    whole: _Rows | None
    """Details that have all their strain gauges in the frame."""
    sources: Ints
    slowest_period_ns: int
    partial: list[int]
    warmed: _Rows | None
    """Details whose thermometer is in the frame."""
    thermometers: Ints


class Group:
    def __init__(self, figures: Figures, formulas: Mapping[int, StressFormula]) -> None:
        """The formulas, by detail, are alike in having a filter or none, and a thermometer."""
        self.places = {detail: place for place, detail in enumerate(formulas)}
        self._figures, self._formulas = figures, formulas
        count, each = len(formulas), list(formulas.values())
        self._starts = np.cumsum([0, *(len(formula.strain_gauges) for formula in each)])
        self._is_filtered, self._temperatures = each[0].filtered, None
        if each[0].has_temperature:
            self._temperatures = Temperatures(each, figures.levels[list(formulas), SCALE])
        self._has_pending = self._is_filtered or self._temperatures is not None
        self._carry = np.full((self._starts[-1], SCREENED_SLOTS), np.nan)
        self._carry_ns = np.zeros((count, SCREENED_SLOTS * self._has_pending), np.int64)
        self._lags = np.zeros((count, 5), np.int64)
        self._wings, self._halves = np.zeros((count, 0)), np.zeros(count, np.int64)
        self._filter_rates_hz = np.zeros(count)

    def restart(
        self,
        detail: int,
        readings: Samples | None,
        pending_from_ns: int | None,
        thermometer: Samples | None,
    ) -> bool:
        """Returns whether it can go on."""
        place = self.places[detail]
        rows = slice(self._starts[place], self._starts[place + 1])
        self._carry[rows], self._carry_ns[place], self._lags[place] = np.nan, 0, 0
        if readings is None:
            return not self._has_pending
        at = holes.places(readings, slots.GAP_SLOTS)
        at -= at[-1] + 1
        if self._has_pending:
            self._prepare(detail, readings.period_ns, int(-at[0]))
            self._carry_ns[place, at] = readings.times_ns
        first = int(at.searchsorted(-self._carry.shape[1]))
        self._carry[rows, at[first:]] = readings.readings[: rows.stop - rows.start, first:]
        if pending_from_ns is not None:
            self._lags[place, PENDING] = -at[readings.times_ns.searchsorted(pending_from_ns)]
        if not self._temperatures or thermometer is None:
            return True
        goes_on = self._temperatures.restart(place, readings, thermometer, self._lags)
        return goes_on and not (self._is_filtered and self._has_unstored_fault(detail, rows))

    def route(self, gauges: tuple[str, ...]) -> Route | None:
        """None if frames of these gauges hold nothing for the group."""
        rows, formulas = {gauge: row for row, gauge in enumerate(gauges)}, self._formulas
        found = {d: [rows.get(name) for name in one.strain_gauges] for d, one in formulas.items()}
        whole = [detail for detail, own in found.items() if None not in own]
        partial = [detail for detail, own in found.items() if 0 < own.count(None) < len(own)]
        warmed = [d for d, one in formulas.items() if self._temperatures and one.gauges[-1] in rows]
        if not (whole or partial or warmed):
            return None
        return Route(
            self._rows(whole),
            np.array([row for detail in whole for row in found[detail]], np.int64),
            min((formulas[detail].slowest_period_ns for detail in whole), default=0),
            partial,
            self._rows(warmed),
            np.array([rows[formulas[detail].gauges[-1]] for detail in warmed], np.int64),
        )

    def push(self, frame: Frame, values: Floats, route: Route) -> None:
        states, period_ns = self._figures.states, round(frame.period_ns)
        if route.partial:
            states[route.partial, NEEDS_FLUSH] = True
        if frame.length > LONGEST_FRAME:
            for some in filter(None, (route.whole, route.warmed)):
                states[some.details, NEEDS_FLUSH] = True
            return
        if frame.stamps_ns is None:
            new = values, frame.t0_ns, _offsets_ns(frame.length, frame.period_ns), period_ns
        else:
            new = values, 0, frame.stamps_ns.astype(np.int64), period_ns
        if self._temperatures and (warmed := route.warmed):
            has_changed, is_unusual = self._temperatures.add(
                *new, warmed.places, route.thermometers, self._lags
            )
            states[warmed.details, NEEDS_FLUSH] |= is_unusual | ~states[warmed.details, STEADY]
            if has_changed:
                self._count_again(warmed)
        if not (rows := route.whole):
            return
        if period_ns > route.slowest_period_ns:
            states[rows.details, NEEDS_FLUSH] = True
            return
        if self._is_filtered:
            is_other = self._filter_rates_hz[rows.places] != filter_rate_hz(period_ns)
            states[rows.details[is_other], NEEDS_FLUSH] = True
        context = max(self._reach(), SCREENED_SLOTS)
        window, times_ns, added, advanced = slots.lay_out(
            *(*new, rows.details, rows.places, rows.bounds, route.sources, rows.carried),
            *(context, self._carry, self._carry_ns, self._figures.clocks, states),
        )
        if width := window.shape[1] - context:
            holes.fill(window)
            screened = window[:, -SCREENED_SLOTS - width :]
            verdicts = screening.screen(screened, rows.limits, frame.rate_hz)
            self._count(rows, window, times_ns, verdicts, width, added, advanced)

    def _count_again(self, rows: _Rows) -> None:
        """The pending samples, at their new temperatures."""
        figures, last = self._figures, slice(-self._reach() - 1, None)
        window = np.ascontiguousarray(self._carry[rows.carried, last])
        holes.fill(window)
        added = -figures.states[rows.details, NEEDS_FLUSH].astype(np.int64)
        no_verdicts = np.zeros((len(window), 0), np.uint8)
        times_ns = np.ascontiguousarray(self._carry_ns[rows.places, last])
        self._count(rows, window, times_ns, no_verdicts, 0, added, figures.clocks[rows.details])

    def _count(
        self,
        rows: _Rows,
        window: Floats,
        times_ns: Ints,
        verdicts: np.ndarray,
        width: int,
        added: Ints,
        advanced: Ints,
    ) -> None:
        figures, details, places = self._figures, rows.details, rows.places
        width = min(width + self._reach(), window.shape[1])
        stresses_mpa = slots.combine(
            *(window, verdicts, width, details, rows.bounds, rows.weights_mpa),
            *(added, advanced, figures.clocks, figures.states),
        )
        if self._temperatures:
            degrees = self._temperatures.at(places, times_ns, width)
            holes.fill(degrees)
            stresses_mpa += degrees * self._temperatures.weights_mpa[places, np.newaxis]
        if self._is_filtered:
            filters.apply_between_gaps(stresses_mpa, places, self._wings, self._halves)
        lengths = slots.accept(
            *(stresses_mpa, times_ns, details, places, added, advanced, self._lags),
            *(figures.clocks, figures.levels, figures.flush_ns, figures.states),
        )
        figures.count(details, stresses_mpa, lengths)

    def _has_unstored_fault(self, detail: int, rows: slice) -> bool:
        """A filter also stops at a fault in a stand-in, and a temperature alone is not screened."""
        holes.fill(window := self._carry[rows].copy())
        rate_hz = self._filter_rates_hz[self.places[detail]]
        verdicts = screening.screen(window, self._formulas[detail].limits[:-1], rate_hz)
        return bool(((verdicts != 0) & (verdicts & KIND != FaultKind.FLAT.value)).any())

    def _reach(self) -> int:
        """How many of the carried slots the pending stresses depend on."""
        if not self._has_pending:
            return 0
        lags = self._lags.tolist()
        return min(max(lag[PENDING] + lag[FILTER_REACH] for lag in lags), self._carry.shape[1])

    def _prepare(self, detail: int, period_ns: int, stored_slots: int) -> None:
        """Set the detail's filter and lags for this rate, and carry enough slots for them."""
        place, lag = self.places[detail], self._lags[self.places[detail]]
        if self._is_filtered:
            taps = self._formulas[detail].taps(period_ns)
            half = self._halves[place] = len(taps) // 2
            if (lacking := half - self._wings.shape[1]) > 0:
                self._wings = np.pad(self._wings, ((0, 0), (0, lacking)))
            self._wings[place, :half] = taps[:half]
            self._filter_rates_hz[place] = filter_rate_hz(period_ns)
            lag[FILTER_REACH] = half + HOLE_REACH
        if self._temperatures:
            lag[MOST_WAITING] = min(_WAITING_NS // period_ns + 1, LONGEST_FRAME)
        needed = max(lag[MOST_WAITING] + 2 * lag[FILTER_REACH] + HOLE_REACH, stored_slots)
        if (lacking := int(needed) - self._carry.shape[1]) > 0:
            more = ((0, 0), (lacking, 0))
            self._carry = np.pad(self._carry, more, constant_values=np.nan)
            self._carry_ns = np.pad(self._carry_ns, more)

    def _rows(self, details: list[int]) -> _Rows | None:
        if not details:
            return None
        formulas, places = [self._formulas[d] for d in details], [self.places[d] for d in details]
        counts = [len(formula.strain_gauges) for formula in formulas]
        each = list(zip(formulas, counts, strict=True))
        return _Rows(
            np.array(details, np.int64),
            np.array(places, np.int64),
            np.cumsum([0, *counts]),
            np.concatenate([np.arange(*self._starts[place : place + 2]) for place in places]),
            np.concatenate([formula.weights_mpa[:count] for formula, count in each]),
            np.concatenate([formula.limits[:count] for formula, count in each]),
        )
