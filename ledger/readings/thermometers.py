"""Find the temperature to go on with, see what new readings change, and name a dead thermometer.

A search reads only times at which the thermometer has raw readings. The *lulls* that it finds, in
which no reading is sound, are stored, so that a channel which has read 0 for months is not read
again. New readings and corrections cut the lulls that they fall in.
"""

import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spanlife.core.frame import GAP_PERIODS, Frame
from spanlife.core.times import HOUR_NS, MINUTE_NS, merge_periods
from spanlife.ledger.readings.evidence import Evidence
from spanlife.ledger.record import DetailRecord
from spanlife.monitor.readings.corrections import Period
from spanlife.monitor.readings.incidents import Cause, Incident
from spanlife.monitor.stress import assembly, temperature
from spanlife.monitor.stress.formula import StressFormula
from spanlife.monitor.stress.samples import Samples, chain
from spanlife.store.readings.thermometers import Lull

LATE = "the counting of late temperatures"

_EVER_NS = 2**62
"""Beyond any reading, with room for a correction's shift."""
_RECENT_LULLS, _MOST_LULLS = 3, 200
_SILENCE_NS = 2 * MINUTE_NS
_LONGEST_LAG_NS = HOUR_NS


class Reading(NamedTuple):
    time_ns: int
    value: float


class Swayed(NamedTuple):
    """Times whose temperature is no longer the one that they had."""

    periods: list[Period]
    by_mpa: float
    """At most, in the reference stress."""


def key_of(formula: StressFormula) -> str:
    """Details may differ in which of one thermometer's readings they take as sound."""
    return f"{formula.gauges[-1]} {zlib.crc32(formula.limits[-1].tobytes()):x}"


class Thermometer:
    """A detail's thermometer. What it finds out stays in memory until `save`."""

    def __init__(self, evidence: Evidence, formula: StressFormula) -> None:
        self._evidence, self._formula, self._gauge = evidence, formula, formula.gauges[-1]
        self._store, self._extra = evidence.store, evidence.extra
        self._is_partial = evidence.archive_only or bool(self._extra)
        self._raw_gauges = evidence.corrections.raw_gauges([self._gauge])
        self._patience_ns = temperature.patience_ns(formula.thermometer_period_ns)
        self._memory = self._store.thermometers.get(key_of(formula))
        self._taken: tuple[Sequence[Frame], Swayed] | None = None
        self._newest: tuple[int, list[Frame]] | None = None
        """A time from which `take` was given all of its sound readings, and their frames."""
        self._follow_corrections()
        for raw in self._extra:
            if not self._raw_gauges.isdisjoint(raw.frame.gauges):
                self._cut(raw.frame.t0_ns, raw.frame.last_ns + 1)

    def save(self) -> None:
        memory, long_ns = self._memory, max(HOUR_NS, self._patience_ns)
        older, recent = memory.lulls[:-_RECENT_LULLS], memory.lulls[-_RECENT_LULLS:]
        older = [lull for lull in older if lull.end_ns - lull.start_ns > long_ns]
        memory.lulls = older[-_MOST_LULLS:] + recent
        if not self._is_partial:
            self._store.thermometers.put(key_of(self._formula), memory)

    def stand_in(self, time_ns: int) -> float | None:
        found = self._last_before(time_ns) or self._first_from(time_ns)
        return found.value if found else None

    def readings_from(self, time_ns: int) -> Samples:
        """Its last sound reading by this time, and all later ones."""
        newest, period_ns = self._last_before(_EVER_NS), self._formula.thermometer_period_ns
        found = [newest] if newest else []
        if newest and newest.time_ns > time_ns:
            before = self._last_before(time_ns + 1)
            later = self._sound(time_ns + 1, newest.time_ns + 1, self.stand_in(time_ns + 1))
            found = [*filter(None, [before]), *(_reading(later, i) for i in range(len(later)))]
        times_ns = np.array([one.time_ns for one in found], np.int64)
        return Samples(times_ns, np.array([[one.value for one in found]]), period_ns)

    def frames_for(self, first_ns: int, last_ns: int) -> list[Frame]:
        """Those that strain of this time needs besides its stand-in."""
        if self._memory.awaited_ns is None:
            self._memory.awaited_ns = first_ns
        start_ns, end_ns = first_ns - self._patience_ns, last_ns + self._patience_ns
        if (lull := self._lull_at(first_ns)) and lull.end_ns >= end_ns:
            return []
        from_ns, newest = self._newest or (end_ns, [])
        if start_ns >= (end_ns := min(end_ns, from_ns)):
            return newest
        return [*chain(self._evidence.countable(start_ns, end_ns, [self._gauge])), *newest]

    def take(self, frames: Sequence[Frame]) -> Swayed:
        """Learn of new frames. Call it before anything else, since the lulls may not hold.

        Details that share the thermometer may each call it with the same frames.
        """
        if not self._taken or self._taken[0] is not frames:
            self._taken = frames, self._take(frames)
        return self._taken[1]

    def _take(self, frames: Sequence[Frame]) -> Swayed:
        memory, periods, values = self._memory, [], []
        readings, self._newest = assembly.temperatures(frames, self._formula), None
        if len(readings):
            first_ns = int(readings.times_ns[0])
            if (lull := self._lull_at(first_ns)) and lull.end_ns == _EVER_NS:
                self._newest = first_ns, [one for one in frames if self._gauge in one.gauges]
        for part in readings.split(max(HOUR_NS, self._patience_ns)):
            before = self._last_before(int(part.times_ns[0]))
            part = temperature.sound(part, self._formula.limits[-1], before and before.value)
            if not len(part):
                continue
            first, last = _reading(part, 0), _reading(part, -1)
            lull = self._lull_at(first.time_ns)
            if len(part) > 1 and not (lull and lull.end_ns > last.time_ns):
                values += _extremes(self._sound(first.time_ns, last.time_ns, first.value))
            self._cut(first.time_ns, last.time_ns + 1, last.value)
            after = self._first_from(last.time_ns + 1)
            # With no reading at all, strain was counted at 0.
            values += [*_extremes(part), before.value if before else 0.0]
            values += [after.value] if after else []
            # A reading also serves the strain for which it is the nearest, and the first one all
            # the strain before it.
            start_ns = first.time_ns - round(GAP_PERIODS / 2 * part.period_ns)
            if not before and first.time_ns <= (memory.first_ns or _EVER_NS):
                start_ns, memory.first_ns = 0, first.time_ns
            periods.append((start_ns, after.time_ns if after else _EVER_NS))
        by_mpa = abs(self._formula.weights_mpa[-1]) * float(np.ptp(values or [0.0]))
        return Swayed(periods if by_mpa else [], by_mpa)

    def take_doubted(self) -> list[Period]:
        """Lulls beside corrected readings. Their strain must be counted again too. Given once."""
        periods = []
        for start_ns, end_ns in self._memory.doubted:
            after = self._first_from(end_ns)
            if not after or after.time_ns - end_ns > self._patience_ns:
                periods.append((end_ns, after.time_ns if after else _EVER_NS))
            if not self._last_before(start_ns):
                periods.append((0, start_ns))
        self._memory.doubted = []
        return periods

    def note_lag(self, frames: Sequence[Frame], counted_ns: int) -> None:
        """Learn how long a live thermometer keeps its readings back, as when it sends batches."""
        memory, formula = self._memory, self._formula
        apart = [frame for frame in frames if formula.gauges[0] not in frame.gauges]
        if not len(readings := assembly.thermometer(apart, formula, None)):
            return
        first_ns, last_ns = readings.times_ns[[0, -1]].tolist()
        if self._first_from(last_ns + 1):
            return  # They fill a hole in the past.
        lag_ns = min(max(counted_ns, last_ns) - first_ns, _LONGEST_LAG_NS)
        if first_ns > memory.lag_until_ns:
            memory.lag_ns = 0
        # The later messages of one batch are less late than its first.
        if 2 * lag_ns >= memory.lag_ns:
            memory.lag_ns = max(memory.lag_ns, lag_ns)
            memory.lag_until_ns = first_ns + 3 * memory.lag_ns

    def watch(self, record: DetailRecord, silence_ns: int, now_ns: int, *, is_live: bool) -> bool:
        """Open or end its incident, once strain is counted. Returns whether that has changed."""
        memory, incidents, gauges = self._memory, self._store.incidents, (self._gauge,)
        newest, awaited_ns = self._last_before(_EVER_NS), memory.awaited_ns or 0
        # Until it has been heard, it may be one that sends batches.
        allowed_ns = silence_ns if is_live and not newest else min(silence_ns, _SILENCE_NS)
        allowed_ns = max(allowed_ns, self._patience_ns, 2 * memory.lag_ns)
        due_ns = max(newest.time_ns + self._patience_ns, awaited_ns) if newest else awaited_ns
        own = (i for i in incidents.open() if (i.cause, i.gauges) == (Cause.THERMOMETER, gauges))
        last_ns = record.total().last_ns or 0
        if incident := next(own, None):
            incident.first_ns = max(incident.first_ns, newest.time_ns if newest else 0)
            incident.note(incident.first_ns, last_ns, 0, now_ns)
            if newest and incident.last_ns - newest.time_ns < allowed_ns:
                incident.readings = 0
        elif (newest or memory.awaited_ns) and last_ns - due_ns >= allowed_ns:
            # An outage of the whole logger does not count against the thermometer.
            overdue = counted_within(record, due_ns, _EVER_NS)
            if overdue and last_ns - overdue[0] >= allowed_ns:
                since_ns = newest.time_ns if newest else awaited_ns
                incident = Incident(
                    Cause.THERMOMETER, gauges, since_ns, last_ns, now_ns, readings=1
                )
        if incident:
            incidents.put(incident)
        return incident is not None

    def _last_before(self, time_ns: int) -> Reading | None:
        if (lull := self._lull_at(time_ns)) and lull.value is not None:
            return Reading(lull.start_ns - 1, lull.value)
        end_ns, length_ns, found, zero = time_ns, self._patience_ns, None, None
        while not found and end_ns > -_EVER_NS:
            if (lull := self._lull_at(end_ns)) and lull.start_ns < end_ns:
                end_ns = lull.start_ns
            elif (raw_end_ns := self._raw_end_before(end_ns)) < end_ns:
                end_ns = raw_end_ns
            else:
                ends_ns = (lull.end_ns for lull in self._memory.lulls if lull.end_ns < end_ns)
                start_ns = max([end_ns - length_ns, *ends_ns])
                frames = self._evidence.countable(start_ns, end_ns, [self._gauge])
                if len(sound := assembly.thermometer(frames, self._formula, None)):
                    found = _reading(sound, -1)
                elif not zero and len(zeros := assembly.thermometer(frames, self._formula, 0.0)):
                    zero = _reading(zeros, -1)
                end_ns, length_ns = start_ns, min(8 * length_ns, HOUR_NS)
        if found and zero and temperature.may_read_zero(found.value):
            found = zero
        self._add(Lull(found.time_ns + 1, time_ns, found.value) if found else Lull(end_ns, time_ns))
        return found

    def _first_from(self, time_ns: int) -> Reading | None:
        # A stored reading counts even if its raw frame is gone.
        known = (
            Reading(lull.start_ns - 1, lull.value)
            for lull in self._memory.lulls
            if lull.start_ns > time_ns and lull.value is not None
        )
        found, start_ns, length_ns = next(known, None), time_ns, self._patience_ns
        while start_ns < (found.time_ns if found else _EVER_NS):
            if (lull := self._lull_at(start_ns)) and lull.end_ns > start_ns:
                start_ns = lull.end_ns
            elif (raw_start_ns := self._raw_start_from(start_ns)) is None:
                break
            elif raw_start_ns > start_ns:
                start_ns = raw_start_ns
            elif len(sound := self._sound(start_ns, start_ns + length_ns, None)):
                found = min(filter(None, (found, _reading(sound, 0))))
                break
            else:
                start_ns, length_ns = start_ns + length_ns, min(8 * length_ns, HOUR_NS)
        self._add(Lull(time_ns, found.time_ns if found else start_ns))
        return found

    def _sound(self, start_ns: int, end_ns: int, before: float | None) -> Samples:
        frames = self._evidence.countable(start_ns, end_ns, [self._gauge])
        return assembly.thermometer(frames, self._formula, before)

    def _raw_end_before(self, time_ns: int) -> int:
        """It has no corrected reading between the time returned and this one."""
        ends_ns = [-_EVER_NS]
        for by_ns in self._evidence.corrections.possible_shifts_ns:
            raw_ns = time_ns - by_ns
            lasts_ns = (
                self._store.spool.last_evidence_begun_before(raw_ns),
                self._store.archive.last_begun_before(raw_ns, self._raw_gauges),
                *(raw.frame.last_ns for raw in self._extra if raw.frame.t0_ns < raw_ns),
            )
            ends_ns += (last_ns + by_ns + 1 for last_ns in lasts_ns if last_ns is not None)
        return min(max(ends_ns), time_ns)

    def _raw_start_from(self, time_ns: int) -> int | None:
        """It has no corrected reading between this time and the one returned, if any follows."""
        starts_ns: list[int] = []
        for by_ns in self._evidence.corrections.possible_shifts_ns:
            raw_ns = time_ns - by_ns
            firsts_ns = (
                self._store.spool.first_evidence_ns(raw_ns),
                self._store.archive.first_not_ended_by(raw_ns, self._raw_gauges),
                *(raw.frame.t0_ns for raw in self._extra if raw.frame.last_ns >= raw_ns),
            )
            starts_ns += (first_ns + by_ns for first_ns in firsts_ns if first_ns is not None)
        return max(min(starts_ns), time_ns) if starts_ns else None

    def _follow_corrections(self) -> None:
        memory, corrections = self._memory, self._evidence.corrections
        corrected = {
            (entry_id, span.start_ns, span.end_ns)
            for entry_id, one in corrections.by_id.items()
            for span in corrections.spans_of(one, entry_id, _EVER_NS)
            if self._gauge in span.gauges
        }
        if memory.corrected is not None:
            changed = [(start_ns, end_ns) for _, start_ns, end_ns in corrected ^ memory.corrected]
            memory.doubted = merge_periods([*memory.doubted, *changed])
            for period in changed:
                self._cut(*period)
                memory.first_ns = None
        memory.corrected = corrected

    def _lull_at(self, time_ns: int) -> Lull | None:
        lulls = reversed(self._memory.lulls)
        return next((one for one in lulls if one.start_ns <= time_ns <= one.end_ns), None)

    def _add(self, new: Lull) -> None:
        if new.end_ns <= new.start_ns:
            return
        lulls = self._memory.lulls
        met = [one for one in lulls if one.start_ns <= new.end_ns and one.end_ns >= new.start_ns]
        first = min([new, *met], key=lambda one: (one.start_ns, one.value is None))
        joined = first._replace(end_ns=max(one.end_ns for one in (new, *met)))
        self._memory.lulls = sorted([joined, *(one for one in lulls if one not in met)])

    def _cut(self, start_ns: int, end_ns: int, last_value: float | None = None) -> None:
        """Forget what was known of this time. `last_value` is the reading that ends it."""
        parts = []
        for lull in self._memory.lulls:
            if lull.end_ns <= start_ns or lull.start_ns > end_ns:
                parts.append(lull)
            else:
                parts += lull._replace(end_ns=start_ns), Lull(end_ns, lull.end_ns, last_value)
        self._memory.lulls = [one for one in parts if one.end_ns > one.start_ns]


def counted_within(record: DetailRecord, start_ns: int, end_ns: int) -> Period | None:
    """From the first counted sample in this time, and as far as it can sway others."""
    end_ns = min(end_ns, (record.total().last_ns or 0) + 1)
    hour, formula = start_ns // HOUR_NS, record.detail.formula
    for at in (hour, *record.blocks.next_hour(hour, 1)) if start_ns < end_ns else ():
        own = record.stretches(max(start_ns, at * HOUR_NS), min(end_ns, (at + 1) * HOUR_NS))
        if len(own):
            reach_ns = formula.margin_ns(int(own.period_ns[0]))
            return max(start_ns, int(own.first_ns[0])) - reach_ns, end_ns + reach_ns
    return None


def _reading(readings: Samples, index: int) -> Reading:
    return Reading(int(readings.times_ns[index]), float(readings.readings[0, index]))


def _extremes(readings: Samples) -> list[float]:
    return [readings.readings.min(), readings.readings.max()] if len(readings) else []
