"""Count one window of a bridge's past again: whole minutes, within one hour.

The raw readings of the window, with some context on each side, are sorted twice: under the
corrections that the ledger was counted with, and under today's. A stored stretch that the first
sorting accounts for is replaced by what the second gives. Any other stretch has lost its raw
readings, and stays. Stretches end at every minute, so the result is what a fresh ledger would hold.
"""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spanlife.core.frame import GAP_PERIODS, Frame
from spanlife.core.times import HOUR_NS, MINUTE_NS, common_periods, merge_periods
from spanlife.counting.stretches import Stretches
from spanlife.ledger.readings.evidence import Evidence, pieces_within
from spanlife.ledger.readings.thermometers import Thermometer, key_of
from spanlife.ledger.rebuilding.history import History, Treatment
from spanlife.ledger.record import DetailRecord
from spanlife.ledger.writer import RecordWriter
from spanlife.monitor.readings.corrections import Corrections, Period, Recount
from spanlife.monitor.readings.sorting import Fate, Sorted, Sorter
from spanlife.monitor.record import stitching
from spanlife.monitor.record.overlaps import Overlap
from spanlife.monitor.record.policy import END_OF_TIME_NS
from spanlife.monitor.record.stitching import EPOCH_SHIFT
from spanlife.monitor.stress import assembly
from spanlife.monitor.stress.formula import StressFormula
from spanlife.monitor.stress.samples import chain

_NO_DETAIL = -1


class Rebuilt(NamedTuple):
    is_changed: bool
    lacking: list[Period]
    """The time that kept its turning points."""


class _Readings:
    """Sorted frames, chained by the version of the settings under which they arrived."""

    def __init__(self, frames: Iterable[tuple[int, Frame | None]]) -> None:
        by_version: dict[int, list[Frame]] = {}
        for version, frame in frames:
            if frame is not None:
                by_version.setdefault(version, []).append(frame)
        self.by_version = {version: list(chain(own)) for version, own in sorted(by_version.items())}

    def of(self, gauges: Collection[str], version: int | None = None) -> list[Frame]:
        chosen = self.by_version.values() if version is None else [self.by_version[version]]
        return [one for own in chosen for one in own if not set(gauges).isdisjoint(one.gauges)]


class Window:
    def __init__(
        self,
        evidence: Evidence,
        before: Corrections,
        through_arrival: int,
        history: History,
        gauges: Collection[str],
        period: Period,
        context_ns: int,
    ) -> None:
        """Frames that arrived after `through_arrival` were counted under today's corrections."""
        self.start_ns, self.end_ns = period
        self._evidence, self._before, self._history = evidence, before, history
        self._now, self._through_arrival, self._gauges = (
            evidence.corrections,
            through_arrival,
            gauges,
        )
        self._context = self.start_ns - context_ns, self.end_ns + context_ns
        self._raw = evidence.raw_for(*self._context, gauges, before)
        self._all = self._sorted(self._now, None)
        self.is_corrected = before.of_readings != self._now.of_readings

    @cached_property
    def earlier_as_before(self) -> list[Sorted]:
        """The frames that had arrived when the corrections changed, as they were counted."""
        return self._sorted(self._before, self._through_arrival)

    @cached_property
    def earlier_as_now(self) -> list[Sorted]:
        is_all = not self._raw or self._raw[-1].arrival <= self._through_arrival
        return self._all if is_all else self._sorted(self._now, self._through_arrival)

    def added_conflicts(self) -> int:
        """How many more of its readings conflict under today's corrections."""
        period = self.start_ns, self.end_ns
        return sum(
            sign
            * int(one.counts(one.piece.frame.columns_within(*period))[:, Fate.CONFLICTING].sum())
            for sign, pieces in ((1, self.earlier_as_now), (-1, self.earlier_as_before))
            for one in pieces
            if not one.is_all_kept
        )

    def rebuild(self, record: DetailRecord, thermometers: dict[str, Thermometer]) -> Rebuilt:
        """`thermometers` keeps what was found of them from one window to the next."""
        hour, writer = self.start_ns // HOUR_NS, RecordWriter(record)
        stored = self._inside(writer.stored(self.start_ns, self.start_ns))
        unexplained = stored.where(~self._is_explained(stored, record))
        staying = self._without_displaced(record, unexplained, hour)
        fresh, overlaps = self._count(record, staying, thermometers)
        is_changed = not _are_equal(stored, fresh)
        if is_changed:
            writer.rewrite(self.start_ns, self.end_ns, fresh, overlaps, staying)
            writer.save()
            for period in merge_periods(_periods_without(stored, fresh), MINUTE_NS):
                record.store.influx_marks.note_emptied(*period)
        lacking = zip(staying.first_ns.tolist(), (staying.last_ns + 1).tolist(), strict=True)
        return Rebuilt(
            is_changed, merge_periods(lacking, 2 * int(staying.period_ns.max(initial=0)))
        )

    def _sorted(self, corrections: Corrections, through_arrival: int | None) -> list[Sorted]:
        raw = [
            one for one in self._raw if through_arrival is None or one.arrival <= through_arrival
        ]
        return Sorter(pieces_within(corrections.apply(raw), *self._context, self._gauges)).sorted

    def _version(self, one: Sorted) -> int:
        return self._history.version_at(one.piece.raw.arrival)

    @cached_property
    def _countable(self) -> _Readings:
        return _Readings((self._version(one), one.countable()) for one in self._all)

    @cached_property
    def _counted_before(self) -> _Readings:
        """The raw readings that the stored stretches were made from."""
        if not self.is_corrected and all(one.is_all_kept for one in self._all):
            return self._countable
        later = [one for one in self._all if one.piece.raw.arrival > self._through_arrival]
        every = (*self.earlier_as_before, *later)
        return _Readings((self._version(one), one.ever_kept()) for one in every)

    def _recounts(self, corrections: Corrections) -> list[Recount]:
        return [one for one in corrections.recounts if one.start_ns <= self.start_ns < one.end_ns]

    def _inside(self, stretches: Stretches) -> Stretches:
        first_ns = stretches.first_ns
        return stretches.where((first_ns >= self.start_ns) & (first_ns < self.end_ns))

    def _is_explained(self, stored: Stretches, record: DetailRecord) -> NDArray[np.bool_]:
        """A stretch may run through several versions, where an edit did not concern its detail."""
        detail, versions = record.detail.id, self._counted_before.by_version if len(stored) else ()
        periods = merge_periods(p for version in versions for p in self._at_hand(detail, version))
        explained = _lie_within(stored, periods)
        if not any(
            one.rewrites_past and detail in one.details for one in self._recounts(self._now)
        ):
            explained &= stored.flags >> EPOCH_SHIFT >= self._history.first_epoch(detail)
        return explained

    def _at_hand(self, detail: str, version: int) -> list[Period]:
        """Both formulas need all their gauges, or a stretch would give way to nothing."""
        readings, periods = self._counted_before, [(-END_OF_TIME_NS, END_OF_TIME_NS)]
        before, now = (
            self._history.treatment(detail, version, self._recounts(rules))
            for rules in (self._before, self._now)
        )
        if now is None:
            return []
        for first, *others in {one.formula.strain_gauges for one in (before or now, now)}:
            frames = readings.of([first], version)
            frames = [one for one in frames if now.formula.can_filter(round(one.period_ns))]
            periods = common_periods(periods, _runs_ns(frames, first))
            for gauge in others:
                periods = common_periods(periods, _runs_ns(readings.of([gauge]), gauge))
        return periods

    def _without_displaced(self, record: DetailRecord, points: Stretches, hour: int) -> Stretches:
        """Put aside the points whose time an import has taken over, and bring back the others."""
        if not (self._now.replaced or self._before.replaced):
            return points
        aside = record.store.displaced.get(hour)
        outside = aside.where((aside.first_ns < self.start_ns) | (aside.first_ns >= self.end_ns))
        gauges = record.detail.formula.strain_gauges
        replaced = {
            gauge: [(s.start_ns, s.end_ns) for _, s in self._now.replaced if gauge in s.gauges]
            for gauge in gauges
        }
        taken = [period for periods in replaced.values() for period in periods]
        for gauge, periods in replaced.items():
            at_hand = _runs_ns(self._countable.of([gauge]), gauge)
            taken = common_periods(taken, [*periods, *at_hand])
        points, displaced = stitching.divide(Stretches.join([points, self._inside(aside)]), taken)
        record.store.displaced.put(hour, Stretches.join([outside, displaced]))
        return points

    def _count(
        self, record: DetailRecord, staying: Stretches, thermometers: dict[str, Thermometer]
    ) -> tuple[Stretches, list[Overlap]]:
        blank = DetailRecord(
            record.bridge_store, replace(record.detail, key=_NO_DETAIL), scratch=True
        )
        writer, readings, last = RecordWriter(blank), self._countable, None
        writer.put(staying, self.start_ns, self.end_ns - 1)
        for version, treatment in self._treatments(record):
            formula = treatment.formula
            if last is None or not _count_alike(treatment, last):
                blank.blocks.replace_overlaps(blank.blocks.overlaps(0, END_OF_TIME_NS), [])
            writer.treat_as(*(last := treatment))
            leading = readings.of(formula.gauges[:1], version)
            leading = [one for one in leading if formula.can_filter(round(one.period_ns))]
            others = readings.of(formula.gauges[1:])
            stand_in = self._stand_in(formula, thermometers) if leading else None
            for samples in assembly.assemble(leading, others, formula, stand_in):
                writer.add_samples(samples)
        overlaps = blank.blocks.overlaps(0, END_OF_TIME_NS)
        return self._inside(writer.stored(self.start_ns, self.start_ns)), overlaps

    def _treatments(self, record: DetailRecord) -> Iterator[tuple[int, Treatment]]:
        recounts = self._recounts(self._now)
        for version in self._countable.by_version:
            if treatment := self._history.treatment(record.detail.id, version, recounts):
                yield version, treatment

    def _stand_in(self, formula: StressFormula, known: dict[str, Thermometer]) -> float | None:
        if not formula.has_temperature:
            return None
        if (key := key_of(formula)) not in known:
            known[key] = Thermometer(self._evidence, formula)
        stand_in = known[key].stand_in(self._context[0])
        known[key].save()
        return stand_in


def _count_alike(one: Treatment, other: Treatment) -> bool:
    a, b = one.formula, other.formula
    is_same = (a.gauges, a.lowpass_hz, a.notch_hz) == (b.gauges, b.lowpass_hz, b.notch_hz)
    is_same &= np.array_equal(a.limits, b.limits, equal_nan=True)
    return is_same and one.gauge_epoch == other.gauge_epoch


def _runs_ns(frames: Iterable[Frame], gauge: str) -> list[Period]:
    """The start and end of each time in which the gauge has readings, in time order."""
    runs = [np.empty((0, 2), np.int64)]
    for frame in frames:
        times_ns, is_present = (
            frame.times_ns(),
            np.isfinite(frame.values[frame.gauges.index(gauge)]),
        )
        times_ns = times_ns if is_present.all() else times_ns[is_present]
        if len(times_ns):
            reach_ns = int(GAP_PERIODS * frame.period_ns / 2) + 1
            gaps = np.flatnonzero(np.diff(times_ns) > 2 * reach_ns)
            ends = (
                times_ns[np.append(0, gaps + 1)] - reach_ns,
                times_ns[np.append(gaps, -1)] + reach_ns,
            )
            runs.append(np.column_stack(ends))
    return merge_periods(map(tuple, np.concatenate(runs).tolist()))


def _lie_within(stretches: Stretches, periods: list[Period]) -> NDArray[np.bool_]:
    if not periods:
        return np.zeros(len(stretches), np.bool_)
    runs_ns = np.array(periods)
    run = np.searchsorted(runs_ns[:, 0], stretches.first_ns, side="right") - 1
    return np.asarray((run >= 0) & (stretches.last_ns <= runs_ns[run, 1]))


def _periods_without(stored: Stretches, fresh: Stretches) -> Iterator[Period]:
    """Of each stored stretch that has lost samples."""
    lost_ns = stored.times_ns[~fresh.covers(stored.times_ns)]
    for row in np.unique(stored.first_ns.searchsorted(lost_ns, side="right") - 1):
        yield int(stored.first_ns[row]), int(stored.last_ns[row]) + 1


def _are_equal(one: Stretches, other: Stretches) -> bool:
    parts = (one.table, other.table), (one.times_ns, other.times_ns), (one.values, other.values)
    return all(np.array_equal(*pair) for pair in parts)
