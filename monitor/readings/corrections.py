"""Corrections of readings: dated records that are applied as raw readings are read.

Raw values never change, so undoing a correction is deleting its record and counting its time
again. They apply in this order: withdrawn imports, a wrong rate, clock steps, then scales, shifts
and swaps in the order in which they were made, and last the imports that replace other readings.
Each sees the times and gauges that the ones before it left.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import msgspec
import numpy as np
from numpy.typing import NDArray

from spanlife.core.frame import Frame
from spanlife.core.raw import (
    BESIDE_LOST,
    DIFFERS_FROM_POINTS,
    FUTURE,
    LIVE,
    REPEATS_POINTS,
    TOO_OLD,
    RawFrame,
)
from spanlife.core.times import merge_periods, when
from spanlife.monitor.readings.placing import REACH_NS, place_again

Period = tuple[int, int]

WITHDRAWN, REPLACED = "withdrawn", "replaced"


class _Correction(msgspec.Struct, frozen=True, tag_field="kind"):
    """Stored as JSON: add fields with defaults, and never rename one or a tag."""

    @property
    def kind(self) -> str:
        return str(self.__struct_config__.tag)


class _OfPeriod(_Correction, frozen=True):
    gauges: tuple[str, ...]
    start_ns: int
    end_ns: int

    def _place(self) -> str:
        return f"from {when(self.start_ns)} to {when(self.end_ns)}"


class Scale(_OfPeriod, frozen=True, tag="scale"):
    factor: float
    codes: tuple[float, ...] = ()
    """A logger's codes for "no reading", which are left as they are."""

    def describe(self) -> str:
        return f"scale {', '.join(self.gauges)} by {self.factor:g} {self._place()}"


class Shift(_OfPeriod, frozen=True, tag="shift"):
    by_ns: int

    def describe(self) -> str:
        return f"shift {', '.join(self.gauges)} by {self.by_ns / 1e9:+g} s {self._place()}"


class Swap(_OfPeriod, frozen=True, tag="swap"):
    def describe(self) -> str:
        return f"swap {' and '.join(self.gauges)} {self._place()}"


class Span(msgspec.Struct, frozen=True):
    """The time of one imported file, as it was stamped."""

    gauges: tuple[str, ...]
    start_ns: int
    end_ns: int

    def meets(self, other: "Span") -> bool:
        overlaps = self.start_ns < other.end_ns and other.start_ns < self.end_ns
        return overlaps and not set(self.gauges).isdisjoint(other.gauges)


class Withdrawal(_Correction, frozen=True, tag="withdraw-import"):
    source: int
    spans: tuple[Span, ...]

    def describe(self) -> str:
        return f"undo import {self.source}"


class Replacement(_Correction, frozen=True, tag="replace"):
    """An import takes the place of all that arrived before it for its time."""

    source: int
    after_arrival: int
    spans: tuple[Span, ...]

    def describe(self) -> str:
        return f"import {self.source} replaces the earlier readings of its time"


class Run(msgspec.Struct, frozen=True):
    """The live frames of one stream that arrived between two moments."""

    incident: int
    gauges: tuple[str, ...]
    after_arrival: int
    through_arrival: int | None
    """None while the logger is still on that clock."""
    start_ns: int
    """Their first stamp."""
    shift_ns: int = 0
    was_set_aside: bool = False

    def holds(self, raw: RawFrame) -> bool:
        has_ended = self.through_arrival is not None and raw.arrival > self.through_arrival
        is_own = raw.source == LIVE and not set(self.gauges).isdisjoint(raw.frame.gauges)
        return is_own and raw.arrival > self.after_arrival and not has_ended


class ClockStep(_Correction, frozen=True, tag="clock-step"):
    """The runs move, and those of their readings that were set aside for their time now count."""

    runs: tuple[Run, ...]
    periods: tuple[Period, ...]
    """The times that it changed, on both clocks."""

    def describe(self) -> str:
        run = self.runs[0]
        if not run.shift_ns:
            return f"count the readings that were set aside from {when(run.start_ns)}"
        return f"move the readings from {when(run.start_ns)} by {run.shift_ns / 1e9:+,.3f} s"


class Retiming(_Correction, frozen=True, tag="rate"):
    runs: tuple[Run, ...]
    periods: tuple[Period, ...]
    rate_hz: float

    def describe(self) -> str:
        return f"place the readings from {when(self.runs[0].start_ns)} at {self.rate_hz:g} Hz"


class Recount(_Correction, frozen=True, tag="recount"):
    """It changes no reading. It dates the settings that these details' past is counted with."""

    details: tuple[str, ...]
    start_ns: int
    end_ns: int
    version: int
    """How many edits the bridge's settings had had."""
    rewrites_past: bool = False

    def describe(self) -> str:
        how = ", with today's gauges and calibration too" * self.rewrites_past
        return f"recount {', '.join(self.details)} from the archive{how}"


ReadingCorrection = Scale | Shift | Swap | Withdrawal | Replacement | ClockStep | Retiming | Recount


@dataclass(frozen=True, slots=True)
class Piece:
    """Part of a raw frame, with the times and gauges that the corrections give it."""

    raw: RawFrame
    frame: Frame
    """Not yet scaled: readings are compared as they were sent."""
    apart: str = ""
    rows: tuple[int, ...] | None = None
    """Those of the raw frame. None for all."""
    first_column: int = 0
    scales: tuple[Scale, ...] = ()

    @property
    def is_whole(self) -> bool:
        return self.frame is self.raw.frame and not self.scales

    def corrected(self) -> Frame:
        if not self.scales:
            return self.frame
        values: NDArray[np.float64] = self.frame.values.astype(np.float64)
        is_reading = ~np.isin(values, [code for scale in self.scales for code in scale.codes])
        for scale in self.scales:
            values[is_reading] *= scale.factor
        return replace(self.frame, values=values)

    def within(self, start_ns: int, end_ns: int) -> "Piece | None":
        columns = self.frame.columns_within(start_ns, end_ns)
        if columns.stop - columns.start == self.frame.length:
            return self
        if columns.stop <= columns.start:
            return None
        first_column = self.first_column + columns.start
        return replace(self, frame=self.frame.part(columns), first_column=first_column)

    def of_gauges(self, gauges: Collection[str], *, others: bool = False) -> "Piece | None":
        frame = self.frame
        rows = [row for row, name in enumerate(frame.gauges) if (name in gauges) != others]
        if len(rows) in (0, len(frame.gauges)):
            return self if rows else None
        names = tuple(frame.gauges[row] for row in rows)
        frame = replace(frame, gauges=names, values=frame.values[rows])
        return replace(self, frame=frame, rows=tuple(self.raw_rows()[row] for row in rows))

    def raw_rows(self) -> Sequence[int]:
        return self.rows or range(len(self.raw.frame.gauges))


class Corrections:
    """Those in force on a bridge, by their ids in the audit log, oldest first."""

    def __init__(self, by_id: Mapping[int, ReadingCorrection]) -> None:
        self.by_id = dict(sorted(by_id.items()))
        every = list(self.by_id.values())
        self._withdrawn = {one.source for one in every if isinstance(one, Withdrawal)}
        self._retimings = [one for one in every if isinstance(one, Retiming)]
        self._steps = [run for one in every if isinstance(one, ClockStep) for run in one.runs]
        self._of_periods = [one for one in every if isinstance(one, Scale | Shift | Swap)]
        self.recounts = [one for one in every if isinstance(one, Recount)]
        self.of_readings = [one for one in every if not isinstance(one, Recount)]

    def without(self, entry_id: int) -> "Corrections":
        return Corrections({key: one for key, one in self.by_id.items() if key != entry_id})

    def is_withdrawn(self, source: int) -> bool:
        return source in self._withdrawn

    def apply(self, frames: Sequence[RawFrame]) -> list[Piece]:
        """Frames and pieces are in order of arrival."""
        if not self.of_readings:
            return [Piece(raw, raw.frame, raw.apart) for raw in frames]
        for retiming in self._retimings:
            frames = _retimed(frames, retiming)
        pieces = [self._on_the_right_clock(raw) for raw in frames]
        for correction in self._of_periods:
            pieces = [part for piece in pieces for part in _corrected(piece, correction)]
        for replacement, span in self._replaced_among(pieces):
            pieces = [part for piece in pieces for part in _displaced(piece, replacement, span)]
        return pieces

    @cached_property
    def replaced(self) -> list[tuple[Replacement, Span]]:
        """The times that imports have taken over, where the other corrections put them."""
        return [
            (one, span)
            for one in self.of_readings
            if isinstance(one, Replacement) and one.source not in self._withdrawn
            for span in self.moved(one.spans)
        ]

    def _replaced_among(self, pieces: Sequence[Piece]) -> list[tuple[Replacement, Span]]:
        """A campaign that was replaced has a span for each train."""
        if not (pieces and self.replaced):
            return []
        starts_ns, ends_ns = self._replaced_ns
        is_near = starts_ns <= max(piece.frame.last_ns for piece in pieces)
        is_near &= ends_ns > min(piece.frame.t0_ns for piece in pieces)
        return [self.replaced[at] for at in np.flatnonzero(is_near)]

    @cached_property
    def _replaced_ns(self) -> NDArray[np.int64]:
        return np.array([(span.start_ns, span.end_ns) for _, span in self.replaced]).T

    def moved(self, spans: Iterable[Span], after_id: int = 0) -> list[Span]:
        """Where the shifts and swaps later than an entry take the readings of these spans."""
        moved = list(spans)
        for entry_id, correction in self.by_id.items():
            if entry_id > after_id and isinstance(correction, Shift | Swap):
                moved = [part for span in moved for part in _moved(span, correction)]
        return moved

    def spans_of(self, correction: ReadingCorrection, entry_id: int, newest_ns: int) -> list[Span]:
        """The gauges and times whose readings it changes. `newest_ns` is the newest raw stamp."""
        if isinstance(correction, Withdrawal | Replacement):
            return self.moved(correction.spans)
        if isinstance(correction, Recount):
            return []
        if isinstance(correction, Scale | Shift | Swap):
            by_ns = {0, correction.by_ns if isinstance(correction, Shift) else 0}
            gauges, start_ns, end_ns = correction.gauges, correction.start_ns, correction.end_ns
            return self.moved((Span(gauges, start_ns + by, end_ns + by) for by in by_ns), entry_id)
        periods = list(correction.periods)
        for run in (run for run in correction.runs if run.through_arrival is None):
            periods += ((run.start_ns + by_ns, newest_ns + by_ns) for by_ns in (0, run.shift_ns))
        gauges = tuple(dict.fromkeys(gauge for run in correction.runs for gauge in run.gauges))
        others_ns = self.without(entry_id).clock_shifts_ns
        periods = merge_periods((a + by, b + by) for a, b in periods if b > a for by in others_ns)
        return self.moved(Span(gauges, *period) for period in periods)

    def corrected_spans(self) -> list[Span]:
        """As each correction found them when it was made."""
        return [span for key, one in self.by_id.items() for span in self.spans_of(one, key, 0)]

    def mended_incidents(self) -> set[int]:
        runs = (run for one in self._retimings for run in one.runs)
        return {run.incident for run in (*runs, *self._steps)}

    def raw_periods(self, start_ns: int, end_ns: int) -> list[Period]:
        """The stamps of all the raw readings that may end up in this time."""
        periods = [(start_ns, end_ns)]
        for shift in (one for one in reversed(self._of_periods) if isinstance(one, Shift)):
            sources = (
                (max(from_ns - shift.by_ns, shift.start_ns), min(to_ns - shift.by_ns, shift.end_ns))
                for from_ns, to_ns in periods
            )
            periods = merge_periods([*periods, *(one for one in sources if one[1] > one[0])])
        reach_ns = REACH_NS if self._retimings else 0
        return merge_periods(
            (from_ns - by_ns - reach_ns, to_ns - by_ns + reach_ns)
            for from_ns, to_ns in periods
            for by_ns in self.clock_shifts_ns
        )

    def raw_gauges(self, gauges: Iterable[str]) -> set[str]:
        """Those whose raw readings may end up as these gauges'."""
        wanted = set(gauges)
        for swap in (one for one in reversed(self._of_periods) if isinstance(one, Swap)):
            if not wanted.isdisjoint(swap.gauges):
                wanted.update(swap.gauges)
        return wanted

    @cached_property
    def possible_shifts_ns(self) -> set[int]:
        """Every distance by which the corrections may have moved a reading, and 0."""
        reaches = {(0, 2**63, by_ns) for by_ns in self.clock_shifts_ns}
        for shift in (one for one in self._of_periods if isinstance(one, Shift)):
            for start_ns, end_ns, by_ns in list(reaches):
                start_ns, end_ns = max(start_ns, shift.start_ns), min(end_ns, shift.end_ns)
                if end_ns > start_ns:
                    reaches.add((start_ns + shift.by_ns, end_ns + shift.by_ns, by_ns + shift.by_ns))
        return {by_ns for *_, by_ns in reaches}

    @cached_property
    def clock_shifts_ns(self) -> set[int]:
        """Every sum of clock steps that applies to some frame, and 0."""
        edges = {run.after_arrival + 1 for run in self._steps}
        edges |= {run.through_arrival + 1 for run in self._steps if run.through_arrival}
        probes = (
            RawFrame(Frame((gauge,), np.empty((1, 0)), 0, None), arrival)
            for gauge in {name for run in self._steps for name in run.gauges}
            for arrival in edges
        )
        return {0, *(sum(r.shift_ns for r in self._steps if r.holds(probe)) for probe in probes)}

    def _on_the_right_clock(self, raw: RawFrame) -> Piece:
        if raw.source in self._withdrawn:
            return Piece(raw, raw.frame, WITHDRAWN)
        runs = [run for run in self._steps if run.holds(raw)]
        by_ns = sum(run.shift_ns for run in runs)
        is_let_in = raw.apart in (FUTURE, TOO_OLD) and any(run.was_set_aside for run in runs)
        apart = "" if is_let_in else raw.apart
        return Piece(raw, raw.frame.moved(by_ns) if by_ns else raw.frame, apart)


def _retimed(frames: Sequence[RawFrame], retiming: Retiming) -> list[RawFrame]:
    others, streams = [], dict[tuple[str, ...], list[RawFrame]]()
    for raw in frames:
        if any(run.holds(raw) for run in retiming.runs):
            streams.setdefault(raw.frame.gauges, []).append(raw)
        else:
            others.append(raw)
    again = (raw for stream in streams.values() for raw in place_again(stream, retiming.rate_hz))
    return sorted([*others, *again], key=lambda raw: raw.arrival)


def _divide(piece: Piece, part: _OfPeriod | Span) -> tuple[Piece | None, list[Piece]]:
    """What lies in the part's period and gauges, and the rest."""
    if piece.frame.t0_ns >= part.end_ns or piece.frame.last_ns < part.start_ns:
        return None, [piece]
    during = piece.within(part.start_ns, part.end_ns)
    if during is None or (inside := during.of_gauges(part.gauges)) is None:
        return None, [piece]
    rest = (
        piece.within(piece.frame.t0_ns, part.start_ns),
        during.of_gauges(part.gauges, others=True),
        piece.within(part.end_ns, piece.frame.last_ns + 1),
    )
    return inside, [one for one in rest if one]


def _corrected(piece: Piece, correction: Scale | Shift | Swap) -> list[Piece]:
    inside, rest = _divide(piece, correction)
    if inside is None:
        return rest
    if isinstance(correction, Scale):
        inside = replace(inside, scales=(*inside.scales, correction))
    elif isinstance(correction, Shift):
        inside = replace(inside, frame=inside.frame.moved(correction.by_ns))
    else:
        gauges = _swapped(inside.frame.gauges, correction)
        inside = replace(inside, frame=replace(inside.frame, gauges=gauges))
    return sorted([inside, *rest], key=lambda part: part.first_column)


def _displaced(piece: Piece, replacement: Replacement, span: Span) -> list[Piece]:
    if piece.raw.source == replacement.source:
        was_over_points = piece.apart in (REPEATS_POINTS, DIFFERS_FROM_POINTS, BESIDE_LOST)
        return [replace(piece, apart="") if was_over_points else piece]
    if piece.raw.arrival > replacement.after_arrival:
        return [piece]
    inside, rest = _divide(piece, span)
    return [replace(inside, apart=REPLACED), *rest] if inside else rest


def _swapped(gauges: Iterable[str], swap: Swap) -> tuple[str, ...]:
    one, other = swap.gauges
    return tuple({one: other, other: one}.get(gauge, gauge) for gauge in gauges)


def _moved(span: Span, correction: Shift | Swap) -> Iterator[Span]:
    start_ns, end_ns = max(span.start_ns, correction.start_ns), min(span.end_ns, correction.end_ns)
    own = tuple(gauge for gauge in span.gauges if gauge in correction.gauges)
    if end_ns <= start_ns or not own:
        yield span
        return
    others = tuple(gauge for gauge in span.gauges if gauge not in own)
    parts = [Span(span.gauges, span.start_ns, start_ns), Span(span.gauges, end_ns, span.end_ns)]
    if isinstance(correction, Swap):
        parts.append(Span(_swapped(span.gauges, correction), start_ns, end_ns))
    else:
        by_ns = correction.by_ns
        parts += [Span(others, start_ns, end_ns), Span(own, start_ns + by_ns, end_ns + by_ns)]
    yield from (part for part in parts if part.gauges and part.end_ns > part.start_ns)
