"""Take a bridge's frames in: place them, sort them, account for every reading, and spool them.

A frame that is newer than all before it is kept whole, and nothing is read. Any other is sorted
against the raw readings of its time. The spool gets the frame as evidence, and its kept readings,
corrected, to be counted. Usually those are one and the same row.
"""

import copy
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from spanlife.core.frame import GAP_PERIODS, Frame
from spanlife.core.raw import DIFFERS_FROM_POINTS, LIVE, REPEATS_POINTS, RawFrame
from spanlife.ledger.detail import MonitoredDetail
from spanlife.ledger.readings import points
from spanlife.ledger.readings.accounts import Accounts
from spanlife.ledger.readings.apart import Apart, outrun, unmended
from spanlife.ledger.readings.blame import Blame
from spanlife.ledger.readings.evidence import Evidence
from spanlife.ledger.record import DetailRecord
from spanlife.monitor.readings import diagnosis, placing, two_rates
from spanlife.monitor.readings.corrections import ClockStep, Piece, Span
from spanlife.monitor.readings.diagnosis import Seen, Stream
from spanlife.monitor.readings.sorting import Fate, Sorted
from spanlife.monitor.stress.samples import USUAL_RATE_HZ
from spanlife.store.readings.rebuilds import Job
from spanlife.store.spool import Role
from spanlife.store.stores import BridgeStore

Mask = NDArray[np.bool_]

_MOST_STREAMS = 20_000
NO_RATE = "rate"
"""The cause under which a message with no usable rate is set aside."""


class Origin(NamedTuple):
    source: int = LIVE
    received_ns: int = 0
    states_rate: bool = True
    apart: str = ""
    """Why its times cannot be right, if they cannot."""
    replayed_cause: str | None = None
    """Why its message was set aside. Whatever of that was usable has been received already."""
    is_joined: bool = False
    """Its rows came in a message each, and `Receiver.may_join` has passed them."""

    @property
    def is_replay(self) -> bool:
        return self.replayed_cause is not None


class Taken(NamedTuple):
    to_count: list[tuple[int, Frame]]
    """Each frame with its id in the spool."""
    set_aside: int = 0


@dataclass(slots=True)
class _Judged:
    """What becomes of one raw frame."""

    raw: RawFrame
    sorted: list[Sorted]
    superseded: list[tuple[tuple[str, ...], NDArray[np.int64]]] = field(default_factory=list)
    """Earlier, slower readings that it displaces."""
    outrun: list[Sorted] = field(default_factory=list)
    """Its own pieces and earlier ones, where it brings a conflict between two rates."""
    over_points: dict[str, Mask] = field(default_factory=dict)
    """Readings of the raw frame that only turning points could judge, by the verdict."""

    def count(self, fate: Fate) -> int:
        """Without the readings that conflict with faster ones."""
        mixed = (one for one in self.sorted if not one.is_all_kept)
        return sum(int(((one.fates() == fate) & ~one.outrun()).sum()) for one in mixed)

    def in_raw(self, one: Sorted, readings: Mask) -> Mask:
        whole, first = np.zeros(self.raw.frame.values.shape, np.bool_), one.piece.first_column
        whole[list(one.piece.raw_rows()), first : first + readings.shape[1]] = readings
        return whole


class Receiver:
    """It holds nothing that the store lacks once it is saved, but the frames kept apart lately."""

    def __init__(
        self, store: BridgeStore, gauges: Sequence[str], details: Sequence[MonitoredDetail]
    ) -> None:
        self.accounts = Accounts(store, gauges)
        self.corrections = store.reading_corrections.in_force()
        self.apart: list[Apart] = []
        """For the overload check to take."""
        self.lately_apart: list[Apart] = []
        self.has_news = False
        """An incident has changed since its check was last asked to look."""
        self._details, self._is_changed = details, False
        if self.accounts.is_new and (extent := Evidence(store, self.corrections).extent()):
            # A ledger of format 1 has readings that no account knows of.
            self.accounts.note_time(tuple(gauges), extent[1])
            self.accounts.save(store)
            job = Job("opening the accounts", [], [], list(gauges), opens_accounts=True)
            job.through_arrival = store.spool.newest_id()
            job.add_periods([extent])
            store.rebuilds.put(job)

    def first_live_ns(self) -> int | None:
        return min(
            filter(None, (s.first_ns for s in self.accounts.stored.streams.values())), default=None
        )

    def end_runs(self, store: BridgeStore, incidents: Collection[int]) -> None:
        """Whatever is set aside from now on starts a new incident."""
        for stream in self.accounts.stored.streams.values():
            if stream.set_aside in incidents:
                stream.set_aside, stream.usable_cursor = 0, None
        for incident in map(store.incidents.get, incidents):
            if incident.run:
                through = incident.through_arrival
                incident.run = msgspec.structs.replace(incident.run, through_arrival=through)
                store.incidents.put(incident)
        self.accounts.save(store)

    def save(self, store: BridgeStore) -> None:
        if self._is_changed:
            self.accounts.save(store)
            self._is_changed = False

    def take(self, store: BridgeStore, frame: Frame, origin: Origin) -> Taken:
        self._is_changed = True
        if origin.is_joined:
            return self._take_joined(store, frame, origin)
        if origin.source == LIVE:
            return self._take_live(store, frame, origin)
        raw = RawFrame(frame, store.spool.newest_id() + 1, origin.source, origin.apart)
        judged = self._judge(store, raw)
        if conflicting := judged.count(Fate.CONFLICTING):
            blame = Blame(store, origin.received_ns)
            for one in judged.sorted:
                blame.add_at_own_rate(one)
            blame.save()
            if not _replaces(store, origin.source):
                self.apart += unmended(judged.sorted)
            self.has_news = True
        return Taken(self._settle(store, judged, origin, may_drop_echoes=not conflicting))

    def may_join(self, store: BridgeStore, run: Frame, origin: Origin) -> bool:
        """Whether each row of this run would be kept as it is stamped, if it came by itself."""
        stream = self._stream(run, origin)
        return (
            stream.last_length == 1
            and diagnosis.is_calm(stream)
            and placing.takes_as_stamped(run, stream.cursor)
            and not _may_be_of_former_clock(run, stream)
            and self._is_new(run)
            and not self._is_corrected(store, RawFrame(run))
        )

    def take_redelivered(self, store: BridgeStore, run: Frame, origin: Origin) -> int:
        """Account for the first rows of a run, as far as they go on with a redelivery."""
        stream = self._stream(run, origin)
        if stream.last_length != 1 or stream.cursor.redelivered is None:
            return 0
        if not (old := run.within(run.t0_ns, stream.cursor.stamp_ns)):
            return 0
        have_come = Evidence(store, self.corrections).holds_rows_of(old, placing.REACH_NS)
        if rows := int(np.append(have_come, False).argmin()):
            self._is_changed, stream.cursor.redelivered = True, 0
            self._note_repeated(store, old.part(slice(rows)))
        return rows

    def set_aside(self, frame: Frame, origin: Origin) -> None:
        """For a frame with no usable rate. Its readings are kept with its message alone."""
        if not origin.is_replay:
            self._is_changed = True
            self.accounts.add_one_fate(frame.gauges, Fate.SET_ASIDE, _readings_in(frame))
            rate_hz = frame.rate_hz if frame.rate_hz and frame.rate_hz >= 1 else USUAL_RATE_HZ
            spaced = Frame(frame.gauges, frame.values, frame.t0_ns, rate_hz)
            self.apart.append(Apart(spaced, LIVE, _span_of(spaced), has_rate=False))

    def _note_rivalries(self, store: BridgeStore, judged: _Judged, origin: Origin) -> None:
        """Readings that conflict with faster ones say nothing of their stream's clock."""
        blame, evidence = Blame(store, origin.received_ns), Evidence(store, self.corrections)
        is_searched = not _replaces(store, origin.source)
        for one in judged.outrun:
            blame.add_rivalries(one)
            if is_searched:
                known = [*self.lately_apart, *self.apart]
                self.apart += outrun(one, origin.source, evidence, known)
        blame.save()
        self.has_news = True

    def _note_repeated(self, store: BridgeStore, frame: Frame) -> None:
        self.accounts.add_one_fate(frame.gauges, Fate.REPEATED, readings := _readings_in(frame))
        store.counters.add("duplicate-samples", int(readings.sum()))

    def _take_joined(self, store: BridgeStore, run: Frame, origin: Origin) -> Taken:
        stream, arrival = self._stream(run, origin), self._keep_if_new(store, RawFrame(run))
        assert arrival is not None
        placing.pass_over(run, stream.cursor)
        stream.frames_in_step += run.length
        return Taken([(arrival, run)])

    def _take_live(self, store: BridgeStore, frame: Frame, origin: Origin) -> Taken:
        stream = self._stream(frame, origin)
        if not origin.states_rate and diagnosis.is_of_slow_table(stream, frame):
            frame = replace(frame, rate_hz=1.0)
            stream = self._stream(frame, origin)
        if self._is_redelivered(store, frame, stream, origin):
            if not origin.is_replay:
                self._note_repeated(store, frame)
            return Taken([])
        if origin.replayed_cause == NO_RATE:
            self.accounts.take_back(frame.gauges, Fate.SET_ASIDE, _readings_in(frame))
        had_runs = stream.open_runs, stream.set_aside
        if stream.set_aside:
            diagnosis.end_setting_aside(
                stream, frame, origin.apart, origin.received_ns, store.incidents
            )
        before = copy.copy(stream.cursor)
        placed = placing.place(
            frame, stream.cursor, lambda: bool(origin.apart) or self._conflicts(store, frame)
        )
        first, last = placed.frames[0].frame, placed.frames[-1].frame
        seen = Seen(
            stamped=frame,
            first_ns=first.t0_ns,
            last_ns=last.last_ns if first is last else max(first.last_ns, last.last_ns),
            before=before,
            in_step=placed.in_step,
            states_rate=origin.states_rate,
            apart=origin.apart,
            received_ns=origin.received_ns,
        )
        is_usual = first is last and had_runs == ((), 0) and not (origin.apart or stream.back)
        if is_usual and (arrival := self._keep_if_new(store, placed.frames[0])):
            seen.after_arrival, seen.arrival = arrival - 1, arrival
            diagnosis.observe(stream, seen, store.incidents)
            if stream.open_runs:
                self._end_mended_runs(store)
                self.has_news = True
            return Taken([(arrival, first)])
        return self._sort_in(store, placed, stream, seen, origin, had_runs)

    def _keep_if_new(self, store: BridgeStore, raw: RawFrame) -> int | None:
        """Account for a frame that needs no sorting, and spool it. Returns its arrival, if so."""
        if raw.apart or self._is_corrected(store, raw) or not self.accounts.keep_if_new(raw.frame):
            return None
        return store.spool.append(raw)

    def _is_corrected(self, store: BridgeStore, raw: RawFrame) -> bool:
        if not self.corrections.of_readings:
            return False
        first, *others = self.corrections.apply([replace(raw, arrival=store.spool.newest_id() + 1)])
        return bool(others or first.apart or not first.is_whole)

    def _conflicts(self, store: BridgeStore, frame: Frame) -> bool:
        judged = self._judge(store, RawFrame(frame, store.spool.newest_id() + 1))
        return judged.count(Fate.CONFLICTING) > 0

    def _sort_in(
        self,
        store: BridgeStore,
        placed: placing.Placed,
        stream: Stream,
        seen: Seen,
        origin: Origin,
        had_runs: tuple[tuple[int, ...], int],
    ) -> Taken:
        """Settle a live frame that is late, corrected or set aside, or of a stream in trouble."""
        after_arrival = seen.after_arrival = store.spool.newest_id()
        is_troubled = bool(stream.open_runs or (stream.back and stream.back.incident))
        if stream.open_runs:
            diagnosis.end_run(stream, seen, store.incidents)
        if had_runs != (stream.open_runs, stream.set_aside):
            self._end_mended_runs(store)
            self.has_news, had_runs = True, (stream.open_runs, stream.set_aside)
        to_count, conflicting, set_aside, arrival = [], 0, 0, after_arrival
        for part in placed.frames:
            apart = part.apart or origin.apart
            raw = RawFrame(part.frame, arrival + 1, LIVE, apart, part.logger_stamps_ns)
            judged = self._judge(store, raw)
            conflicting += judged.count(Fate.CONFLICTING)
            set_aside += judged.count(Fate.SET_ASIDE) if apart else 0
            if (conflicting or set_aside) and len(placed.frames) == 1 and not part.apart:
                self.apart += unmended(judged.sorted)
            # A moved frame stays whole, or it would not be known if it came again.
            is_moved = part.logger_stamps_ns is not None and stream.cursor.overlap[0] > 0
            may_drop_echoes = not (conflicting or is_troubled or is_moved)
            to_count += self._settle(store, judged, origin, may_drop_echoes)
            arrival = (
                store.spool.newest_id()
                if len(placed.frames) > 1 or not to_count
                else to_count[-1][0]
            )
        if arrival == after_arrival:
            stream.cursor = seen.before  # It only repeated others, and says nothing of the clock.
            return Taken(to_count)
        seen.arrival, seen.conflicting, seen.set_aside = arrival, conflicting, set_aside
        diagnosis.observe(stream, seen, store.incidents)
        if (conflicting or set_aside) and (len(placed.frames) > 1 or placed.frames[0].apart):
            rows = replace(seen.stamped, stamps_ns=None)
            self.apart.append(Apart(rows, LIVE, _span_of(rows)))
        if is_changed := had_runs != (stream.open_runs, stream.set_aside):
            self._end_mended_runs(store)
        is_diagnosed = stream.back is not None and stream.back.frames == 2 and is_troubled
        self.has_news |= bool(conflicting or set_aside or is_changed or is_diagnosed)
        return Taken(to_count, set_aside)

    def _stream(self, frame: Frame, origin: Origin) -> Stream:
        # A slow table of the same gauges is another stream, and a wandering rate is not.
        octave = round(math.log2(frame.rate_hz or 1.0) + 0.1)
        key = f"{'replay' * origin.is_replay}{octave} {' '.join(frame.gauges)}"
        streams = self.accounts.stored.streams
        if key not in streams:
            if len(streams) >= _MOST_STREAMS:
                del streams[min(streams, key=lambda other: streams[other].cursor.due_ns)]
            streams[key] = Stream()
        return streams[key]

    def _is_redelivered(
        self, store: BridgeStore, frame: Frame, stream: Stream, origin: Origin
    ) -> bool:
        cursor = stream.cursor
        last_stamp_ns = frame.t0_ns if frame.stamps_ns is None else frame.last_ns
        if not origin.is_replay:
            if frame.t0_ns == last_stamp_ns == cursor.stamp_ns and cursor.digests:
                return placing.came_with_latest_stamp(frame, cursor)
            has_gone_back = stream.back or stream.open_runs or stream.set_aside
            has_jumped = frame.t0_ns - cursor.due_ns > frame.period_ns
            is_old = frame.t0_ns < cursor.stamp_ns and last_stamp_ns <= cursor.stamp_ns
            is_last = frame.t0_ns == last_stamp_ns == cursor.stamp_ns
            is_last &= frame.length > 1 or not cursor.shares_stamps
            if frame.t0_ns < cursor.stamp_ns:
                stream.furthest_ns = max(stream.furthest_ns, cursor.stamp_ns)
            if frame.t0_ns <= stream.furthest_ns and last_stamp_ns > cursor.stamp_ns:
                is_old = _may_be_of_former_clock(frame, stream)
            if not (is_old or is_last or (has_gone_back and has_jumped)):
                return False
        if is_copy := Evidence(store, self.corrections).holds_copy_of(frame, placing.REACH_NS):
            cursor.redelivered = 0  # The frames with the latest stamp may come again too.
        return is_copy

    def _judge(self, store: BridgeStore, raw: RawFrame) -> _Judged:
        """It writes nothing."""
        pieces = self.corrections.apply([raw])
        if not (old := [piece.frame for piece in pieces if self._may_be_old(piece)]):
            return _Judged(raw, [Sorted(piece) for piece in pieces])
        reach_ns = round(GAP_PERIODS * raw.frame.period_ns)
        period = (
            min(one.t0_ns for one in old) - reach_ns,
            max(one.last_ns for one in old) + reach_ns,
        )
        gauges = {gauge for frame in old for gauge in frame.gauges}
        evidence = Evidence(store, self.corrections)
        sorter, judged = evidence.sorter(*period, gauges), _Judged(raw, [])
        slower = [one for one in sorter.sorted if one.piece.frame.period_ns > raw.frame.period_ns]
        counts = [one.counts() for one in slower]
        for one in slower:
            one.rivalries = None  # Those are blamed already.
        wider = period[0] - two_rates.CONTEXT_NS, period[1] + two_rates.CONTEXT_NS
        stored = cache(lambda: evidence.pieces(*wider, gauges))
        for piece in pieces:
            judged.sorted.append(
                sorter.add(piece, lambda *_: stored() + pieces[: len(judged.sorted)])
            )
        judged.outrun = [one for one in (*slower, *judged.sorted) if one.rivalries]
        for one, earlier in zip(slower, counts, strict=True):
            judged.superseded.append((one.piece.frame.gauges, one.counts() - earlier))
        records = [DetailRecord(store, detail) for detail in self._details]
        slower_raw = [one.piece.frame for one in slower]
        for one in (one for one in judged.sorted if not one.piece.apart):
            fates = one.fates()
            found = points.compare(one.piece.corrected(), fates == Fate.KEPT, records, slower_raw)
            verdicts = (REPEATS_POINTS, Fate.REPEATED), (DIFFERS_FROM_POINTS, Fate.CONFLICTING)
            for (apart, fate), readings in zip(verdicts, found, strict=True):
                if readings.any():
                    fates[readings], in_raw = fate, judged.in_raw(one, readings)
                    judged.over_points[apart] = judged.over_points.get(apart, in_raw) | in_raw
        return judged

    def _may_be_old(self, piece: Piece) -> bool:
        return not (self._is_new(piece.frame) or piece.apart)

    def _is_new(self, frame: Frame) -> bool:
        return 2 * (frame.t0_ns - self.accounts.newest_ns(frame.gauges)) > frame.period_ns

    def _settle(
        self, store: BridgeStore, judged: _Judged, origin: Origin, may_drop_echoes: bool
    ) -> list[tuple[int, Frame]]:
        """Count the readings in the accounts, and spool them."""
        raw, (first, *others) = judged.raw, judged.sorted
        for gauges, change in judged.superseded:
            self.accounts.add(gauges, change)
            if conflicting := int(change[:, Fate.CONFLICTING].sum()):
                store.counters.add("conflicting-samples", conflicting)
        if judged.outrun:
            self._note_rivalries(store, judged, origin)
        for one in judged.sorted:
            self._account_for(store, one, origin)
        if not others and first.piece.is_whole and not first.piece.apart and _is_all_kept(first):
            return [(store.spool.append(raw), raw.frame)]
        rest = np.ones(raw.frame.values.shape, np.bool_)
        for apart, readings in judged.over_points.items():
            rest &= ~readings
            _spool_evidence(store, replace(raw, apart=apart), readings)
        to_count: list[Frame] = []
        for one in judged.sorted:
            countable = one.fates() == Fate.KEPT
            if (repeats := judged.over_points.get(REPEATS_POINTS)) is not None:
                columns = slice(one.piece.first_column, one.piece.first_column + countable.shape[1])
                countable |= repeats[list(one.piece.raw_rows()), columns]
            to_count += filter(None, [one.piece.corrected().only(countable)])
            if may_drop_echoes and one.echoes and (one.fates() == Fate.REPEATED).any():
                rest &= ~judged.in_raw(one, np.isin(one.fates(), (Fate.REPEATED, Fate.MISSING)))
        _spool_evidence(store, raw, rest)
        return [(store.spool.append(RawFrame(f, 0, raw.source), Role.COUNTED), f) for f in to_count]

    def _account_for(self, store: BridgeStore, one: Sorted, origin: Origin) -> None:
        frame = one.piece.frame
        if not one.piece.apart:
            self.accounts.note_time(frame.gauges, frame.last_ns)
        if one.is_all_kept:
            self.accounts.add_one_fate(frame.gauges, Fate.KEPT, _readings_in(frame))
            return
        counts = one.counts()
        counts[:, Fate.REPEATED] *= not origin.is_replay
        self.accounts.add(frame.gauges, counts)
        repeated, conflicting = counts.sum(axis=0)[[Fate.REPEATED, Fate.CONFLICTING]].tolist()
        store.counters.add("duplicate-samples", repeated + conflicting)
        store.counters.add("conflicting-samples", conflicting)

    def _end_mended_runs(self, store: BridgeStore) -> None:
        """A mended clock step applies to new frames only while the logger stays on that clock."""
        for entry_id, step in self.corrections.by_id.items():
            if isinstance(step, ClockStep) and any(r.through_arrival is None for r in step.runs):
                ends = [_end_of_run(store, run.incident, run.through_arrival) for run in step.runs]
                runs = tuple(
                    msgspec.structs.replace(run, through_arrival=end)
                    for run, end in zip(step.runs, ends, strict=True)
                )
                store.reading_corrections.put(entry_id, msgspec.structs.replace(step, runs=runs))
        self.corrections = store.reading_corrections.in_force()


def _may_be_of_former_clock(frame: Frame, stream: Stream) -> bool:
    """Once a clock has been put back, a frame that is sent again can be stamped ahead of it."""
    cursor = stream.cursor
    if frame.t0_ns > stream.furthest_ns:
        return False
    return cursor.redelivered is not None or frame.t0_ns - cursor.due_ns > placing.REACH_NS


def _end_of_run(store: BridgeStore, incident_id: int, known: int | None) -> int | None:
    incident = store.incidents.get(incident_id)
    return known or (incident.run.through_arrival if incident.run else incident.through_arrival)


def _replaces(store: BridgeStore, source: int) -> bool:
    imported = store.imports.get(source)
    return bool(imported and imported.replaces)


def _span_of(frame: Frame) -> Span:
    return Span(frame.gauges, frame.t0_ns, frame.last_ns + 1)


def _readings_in(frame: Frame) -> NDArray[np.int64]:
    counts: NDArray[np.int64] = np.isfinite(frame.values).sum(axis=1)
    return counts


def _is_all_kept(one: Sorted) -> bool:
    return one.is_all_kept or bool(np.isin(one.fates(), (Fate.KEPT, Fate.MISSING)).all())


def _spool_evidence(store: BridgeStore, raw: RawFrame, readings: Mask) -> None:
    if frame := raw.frame.only(readings):
        stamps_ns = raw.logger_stamps_ns if frame.length == raw.frame.length else None
        store.spool.append(replace(raw, frame=frame, logger_stamps_ns=stamps_ns), Role.EVIDENCE)
