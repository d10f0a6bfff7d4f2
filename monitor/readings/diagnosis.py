"""Watch a stream's clock, and name the likely cause when its readings cannot be counted.

A *stream* is the live frames that hold one set of gauges at one rate. Late data and a clock that
stepped back look alike until readings conflict, so the latest jump of the stamps is remembered,
and an incident is dated from it. What the stream does next tells the cause:

    it runs on from where it jumped to                  a clock that stepped
    it jumps back again to where its last conflict ended   two loggers on one id
    every frame overlaps the last, with rising stamps   a wrong rate
    it returns to where it was                          other values for a time, or disorder
"""

from dataclasses import dataclass

import msgspec
import numpy as np
from msgspec.structs import replace

from spanlife.core.frame import GAP_PERIODS, Frame
from spanlife.core.raw import FUTURE, TOO_OLD
from spanlife.core.times import HOUR_NS, MINUTE_NS, SECOND_NS
from spanlife.monitor.readings.corrections import Run
from spanlife.monitor.readings.incidents import Cause, Incident, IncidentLog
from spanlife.monitor.readings.placing import Cursor

_LIVE_LAG_NS = MINUTE_NS
"""Readings younger than this on arrival let our own clock judge the logger's."""
_CLEARLY_NS = 10 * SECOND_NS
_FASTER = 1.01
_TAKING_TURNS_NS, _TAKING_TURNS_FRAMES = 2 * MINUTE_NS, 10
_IN_STEP_AGAIN_FRAMES = 3
_MOST_OPEN_RUNS = 20
_MANY_ROWS = 5
_REOPENED = (Cause.DIFFERS, Cause.DISORDER, Cause.TWO_SOURCES)


class Jump(msgspec.Struct, array_like=True):
    after_arrival: int
    from_ns: int
    to_ns: int
    lag_before_ns: int | None
    looks_resent: bool = False
    frames: int = 1
    incident: int = 0


class Stream(msgspec.Struct, array_like=True):
    """Stored by position: add fields at the end."""

    cursor: Cursor = msgspec.field(default_factory=Cursor)
    first_ns: int = 0
    lag_ns: int | None = None
    """How old its last usable frame was on arrival."""
    back: Jump | None = None
    ahead: Jump | None = None
    latest: int = 0
    """The id of its latest incident."""
    open_runs: tuple[int, ...] = ()
    """The incidents on whose clock it still is."""
    set_aside: int = 0
    """The incident under which its frames are now set aside for their time."""
    usable_cursor: Cursor | None = None
    """As it was before that incident."""
    since_in_step: tuple[int, int, int, int] = (0, 0, 0, 0)
    """The arrival before its last frame that was in step, its stamp, and rows and frames since."""
    frames_in_step: int = 0
    rows_at_stamp: int = 0
    last_length: int = 0
    """The rows in its last frame."""
    furthest_ns: int = 0
    """The latest stamp from which it has gone back. A frame up to there may have come before."""


@dataclass(slots=True)
class Seen:
    """One frame, once it is placed. The fields with defaults are filled in as it is sorted."""

    stamped: Frame
    first_ns: int
    last_ns: int
    before: Cursor
    in_step: bool
    states_rate: bool
    apart: str
    received_ns: int
    after_arrival: int = 0
    """Earlier frames arrived up to this, and this one after it."""
    arrival: int = 0
    conflicting: int = 0
    set_aside: int = 0
    ended: int = 0
    """The incident whose run it ends."""

    @property
    def jump_ns(self) -> int:
        return self.first_ns - self.before.due_ns if self.before.due_ns else 0

    @property
    def lag_ns(self) -> int:
        return self.received_ns - self.last_ns

    @property
    def near_ns(self) -> float:
        """Two times are the same place in the stream if they differ by less."""
        is_exact = not (self.before.inexact or self.before.shares_stamps)
        return GAP_PERIODS * self.stamped.period_ns if is_exact else SECOND_NS


def is_of_slow_table(stream: Stream, frame: Frame) -> bool:
    """A lone row on a whole second, among frames of many, is a mean and not the next reading."""
    is_lone = frame.length == 1 and stream.last_length >= _MANY_ROWS
    is_fast = frame.period_ns * _MANY_ROWS <= SECOND_NS
    return is_lone and is_fast and not (frame.t0_ns % SECOND_NS or stream.cursor.shares_stamps)


def is_calm(stream: Stream) -> bool:
    """Whether frames that are in step would only be counted as such."""
    is_watched = stream.latest and stream.frames_in_step <= _IN_STEP_AGAIN_FRAMES
    return not (is_watched or stream.back or stream.open_runs or stream.set_aside)


def end_setting_aside(
    stream: Stream, frame: Frame, apart: str, received_ns: int, log: IncidentLog
) -> None:
    """Call it before a frame is placed, since the stream may have changed clocks."""
    incident = log.get(stream.set_aside)
    step_ns = frame.t0_ns - stream.cursor.stamp_ns
    starts_over = step_ns < -MINUTE_NS and frame.t0_ns - incident.first_ns < MINUTE_NS
    assert incident.run is not None
    is_same_clock = -HOUR_NS < step_ns < HOUR_NS + max(received_ns - incident.latest_received_ns, 0)
    if apart == incident.cause and is_same_clock and not starts_over:
        return
    shift_ns = incident.run.shift_ns
    incident.is_contradicted = incident.cause is Cause.FUTURE and step_ns < -SECOND_NS
    if not apart and (incident.is_contradicted or incident.cause is Cause.TOO_OLD):
        shift_ns = min(shift_ns, frame.t0_ns - stream.cursor.due_ns)
        stream.cursor = stream.usable_cursor or Cursor()
    elif apart and stream.usable_cursor:
        stream.usable_cursor.due_ns = stream.cursor.due_ns + shift_ns
    incident.run = replace(
        incident.run, shift_ns=shift_ns, through_arrival=incident.through_arrival
    )
    log.put(incident)
    stream.set_aside, stream.usable_cursor = 0, stream.usable_cursor if apart else None


def observe(stream: Stream, seen: Seen, log: IncidentLog) -> None:
    if seen.apart in (FUTURE, TOO_OLD):
        _set_aside(stream, seen, log)
        return
    stream.first_ns = min(stream.first_ns or seen.first_ns, seen.first_ns)
    rate_hz = _rate_shown(stream, seen)
    if seen.jump_ns > seen.near_ns:
        _jumped_ahead(stream, seen, log)
    elif 2 * seen.jump_ns <= -seen.stamped.period_ns and not seen.set_aside:
        resent = seen.first_ns == stream.first_ns or seen.stamped.t0_ns == seen.before.stamp_ns
        stream.back = _jump(stream, seen, resent)
        stream.back.incident = seen.ended
    elif stream.back:
        stream.back.frames += 1
    if seen.set_aside or (rate_hz and seen.conflicting) or _has_wrong_rate(stream, seen, log):
        _wrong_rate(stream, seen, rate_hz, log)
    elif seen.conflicting:
        _conflict(stream, seen, log)
    if stream.back:
        _follow_jump_back(stream, stream.back, seen, log)
    stream.lag_ns, stream.last_length = seen.lag_ns, seen.stamped.length


def _jump(stream: Stream, seen: Seen, looks_resent: bool = False) -> Jump:
    return Jump(seen.after_arrival, seen.before.due_ns, seen.first_ns, stream.lag_ns, looks_resent)


def _new(cause: Cause, stream: Stream, seen: Seen, log: IncidentLog) -> Incident:
    incident = Incident(cause, seen.stamped.gauges, seen.first_ns, seen.last_ns, seen.received_ns)
    incident.after_arrival = seen.after_arrival
    log.put(incident)
    stream.latest = incident.id
    return incident


def _blame(incident: Incident, seen: Seen, log: IncidentLog) -> None:
    readings = seen.conflicting + seen.set_aside
    incident.note(seen.first_ns, seen.last_ns, readings, seen.received_ns)
    incident.through_arrival = seen.arrival
    log.put(incident)


def _recent(stream: Stream, seen: Seen, log: IncidentLog) -> Incident | None:
    incident = log.get(stream.latest) if stream.latest else None
    is_recent = incident and seen.received_ns - incident.latest_received_ns <= HOUR_NS
    return incident if is_recent else None


def _is_live(lag_ns: int | None) -> bool:
    return lag_ns is not None and abs(lag_ns) < _LIVE_LAG_NS


def _set_aside(stream: Stream, seen: Seen, log: IncidentLog) -> None:
    """The readings belong after the last usable ones, or later if their arrival shows a pause."""
    if stream.set_aside:
        incident = log.get(stream.set_aside)
    else:
        incident = _new(Cause(seen.apart), stream, seen, log)
        stream.set_aside, stream.usable_cursor = incident.id, stream.usable_cursor or seen.before
        incident.resume_ns, incident.lag_before_ns = stream.usable_cursor.due_ns, stream.lag_ns
    start_ns = incident.run.start_ns if incident.run else seen.first_ns
    shift_ns = seen.lag_ns - (incident.lag_before_ns or 0)
    if incident.resume_ns:
        following_ns = incident.resume_ns - start_ns
        has_paused = _is_live(incident.lag_before_ns) and shift_ns > following_ns + _CLEARLY_NS
        shift_ns = shift_ns if has_paused else following_ns
    # A frame may wait on its way, but cannot arrive early.
    shift_ns = min(shift_ns, incident.run.shift_ns) if incident.run else shift_ns
    run = incident.run or Run(incident.id, incident.gauges, seen.after_arrival, None, start_ns)
    incident.run = replace(run, shift_ns=shift_ns, was_set_aside=True)
    incident.is_outwaited = False
    _blame(incident, seen, log)


def _rate_shown(stream: Stream, seen: Seen) -> float | None:
    """The rate that the stamps show, if that is faster than the frames' own."""
    frame, rate_hz = seen.stamped, 0.0
    after_arrival, stamp_ns, rows, frames = stream.since_in_step
    if stream.cursor.shares_stamps:
        counts = np.unique(frame.times_ns(), return_counts=True)[1]
        counts[0] += stream.rows_at_stamp * (frame.t0_ns == seen.before.stamp_ns)
        stream.rows_at_stamp = int(counts[-1])
        rate_hz = int(counts.max()) * 1e9 / min(stream.cursor.ticks_ns) * bool(seen.set_aside)
    elif frames >= 2 and not seen.states_rate and frame.t0_ns > max(seen.before.stamp_ns, stamp_ns):
        rate_hz = rows * 1e9 / (frame.t0_ns - stamp_ns)
    went_back = frame.t0_ns < seen.before.stamp_ns + (not stream.cursor.shares_stamps)
    if seen.in_step or went_back or not frames:
        stream.since_in_step = seen.after_arrival, frame.t0_ns, frame.length, 1
    else:
        stream.since_in_step = after_arrival, stamp_ns, rows + frame.length, frames + 1
    stream.frames_in_step = stream.frames_in_step + 1 if seen.in_step else 0
    return rate_hz if rate_hz > _FASTER * 1e9 / frame.period_ns else None


def _has_wrong_rate(stream: Stream, seen: Seen, log: IncidentLog) -> bool:
    """Between its conflicts, such a stream has frames that could be moved to fit."""
    if not stream.latest or stream.frames_in_step > _IN_STEP_AGAIN_FRAMES + 1:
        return False
    if log.get(stream.latest).cause is not Cause.RATE:
        return False
    if stream.frames_in_step > _IN_STEP_AGAIN_FRAMES:
        stream.latest = 0
    return not seen.in_step


def _wrong_rate(stream: Stream, seen: Seen, rate_hz: float | None, log: IncidentLog) -> None:
    after_arrival, stamp_ns, *_ = stream.since_in_step
    incident = _recent(stream, seen, log)
    if incident is None or (
        incident.cause is not Cause.RATE and incident.after_arrival < after_arrival
    ):
        incident = _new(Cause.RATE, stream, seen, log)
    run = incident.run if incident.cause is Cause.RATE else None
    run = run or Run(incident.id, incident.gauges, after_arrival, None, stamp_ns)
    incident.cause, incident.run = Cause.RATE, replace(run, through_arrival=seen.arrival)
    incident.assumed_hz = incident.assumed_hz or seen.stamped.rate_hz or 0.0
    incident.after_arrival = min(incident.after_arrival, run.after_arrival)
    if rate_hz and stream.cursor.shares_stamps:
        rate_hz = max(rate_hz, incident.rate_hz or 0.0)
    if rate_hz and abs(rate_hz / (incident.rate_hz or np.inf) - 1) > 0.002:
        incident.rate_hz = float(f"{rate_hz:.4g}")
    _close_run(stream, incident)
    stream.back = None
    _blame(incident, seen, log)


def _conflict(stream: Stream, seen: Seen, log: IncidentLog) -> None:
    back, recent = stream.back, _recent(stream, seen, log)
    if back and back.incident:
        _blame(log.get(back.incident), seen, log)
        return
    if recent and back and _takes_turns(recent, back, seen):
        incident, incident.cause = recent, Cause.TWO_SOURCES
        _drop_run(stream, incident)
    elif recent and recent.cause in _REOPENED and recent.id not in stream.open_runs:
        incident = recent
    elif back and (undone := _jump_undone(stream, back, seen)):
        incident = _new(Cause.STEP_AHEAD, stream, seen, log)
        incident.run = replace(_run(incident, undone), through_arrival=back.after_arrival)
        incident.run_end_ns = back.from_ns
    else:
        incident = _new(Cause.DIFFERS, stream, seen, log)
    if back:
        back.incident = incident.id
        if incident.cause in (Cause.DIFFERS, Cause.DISORDER):
            _open_run(stream, incident, back)
    _blame(incident, seen, log)


def _takes_turns(recent: Incident, back: Jump, seen: Seen) -> bool:
    if recent.cause is Cause.TWO_SOURCES:
        return True
    length_ns = seen.last_ns - seen.first_ns + seen.near_ns
    goes_on = recent.readings > 0 and abs(back.to_ns - recent.last_ns) <= length_ns
    was_brief = back.from_ns - recent.first_ns <= max(
        _TAKING_TURNS_NS, _TAKING_TURNS_FRAMES * length_ns
    )
    return (
        recent.cause in (Cause.DIFFERS, Cause.STEP_BACK)
        and goes_on
        and (was_brief or recent.run is None)
    )


def _jump_undone(stream: Stream, back: Jump, seen: Seen) -> Jump | None:
    """An earlier jump ahead of the same size, so that only the readings between are wrong."""
    ahead = stream.ahead
    if ahead is None or ahead.after_arrival > back.after_arrival:
        return None
    size_ns = ahead.to_ns - ahead.from_ns
    is_undone = abs(size_ns - (back.from_ns - back.to_ns)) <= seen.near_ns
    return ahead if is_undone and size_ns > _CLEARLY_NS else None


def _run(incident: Incident, jump: Jump) -> Run:
    shift_ns = jump.from_ns - jump.to_ns
    return Run(incident.id, incident.gauges, jump.after_arrival, None, jump.to_ns, shift_ns)


def _open_run(stream: Stream, incident: Incident, jump: Jump) -> None:
    incident.run, incident.resume_ns = _run(incident, jump), jump.from_ns
    stream.open_runs = (*stream.open_runs, incident.id)[-_MOST_OPEN_RUNS:]


def _close_run(stream: Stream, incident: Incident) -> None:
    """The stream is no longer on the incident's clock."""
    stream.open_runs = tuple(one for one in stream.open_runs if one != incident.id)


def _drop_run(stream: Stream, incident: Incident) -> None:
    incident.run = None
    _close_run(stream, incident)


def _follow_jump_back(stream: Stream, back: Jump, seen: Seen, log: IncidentLog) -> None:
    if back.incident and back.frames > 1:
        incident = log.get(back.incident)
        is_step = not back.looks_resent or _is_live(back.lag_before_ns)
        if incident.cause in (Cause.DIFFERS, Cause.DISORDER) and incident.run and is_step:
            incident.cause = Cause.STEP_BACK
            log.put(incident)
    if seen.first_ns >= back.from_ns and back.frames > 1:
        stream.back = None


def end_run(stream: Stream, seen: Seen, log: IncidentLog) -> None:
    """End the run that the frame leaves. Call it before sorting, or the run's shift applies."""
    near_ns = seen.near_ns
    if seen.apart or abs(seen.jump_ns) <= near_ns:
        return
    for incident in map(log.get, stream.open_runs[::-1]):
        if (run := incident.run) is None:
            continue
        if seen.jump_ns > 0 and abs(seen.first_ns - incident.resume_ns) <= near_ns:
            # The stream goes on where it was, so its clock never stepped.
            is_inexact = seen.before.inexact or seen.before.shares_stamps
            incident.cause = Cause.DISORDER if is_inexact else Cause.DIFFERS
            _drop_run(stream, incident)
        elif _is_put_right(run.shift_ns, stream, seen):
            incident.run = replace(run, through_arrival=seen.after_arrival)
            incident.run_end_ns = seen.before.due_ns
            _close_run(stream, incident)
        else:
            continue
        log.put(incident)
        seen.ended = incident.id
        return


def _is_put_right(shift_ns: int, stream: Stream, seen: Seen) -> bool:
    """It jumps by as much as it was wrong. If it also paused, its arrival shows that."""
    if abs(shift_ns) <= SECOND_NS:
        return False
    if -seen.near_ns / 3 <= seen.jump_ns - shift_ns <= SECOND_NS:
        return True
    is_nearer = ((stream.lag_ns or 0) - seen.lag_ns) / shift_ns > 0.5
    return is_nearer and _is_live(seen.lag_ns) and abs(shift_ns) > _CLEARLY_NS


def _jumped_ahead(stream: Stream, seen: Seen, log: IncidentLog) -> None:
    jump, size_ns, is_explained = _jump(stream, seen), seen.jump_ns, bool(seen.ended)
    if stream.back and jump.to_ns >= stream.back.from_ns - seen.near_ns:
        stream.back, is_explained = None, True
    if is_explained:
        return
    stream.ahead = jump
    lag_ns = stream.lag_ns or 0
    is_early = seen.lag_ns < min(lag_ns, 0) - _CLEARLY_NS and _is_live(stream.lag_ns)
    recent = _recent(stream, seen, log) if is_early else None
    if is_early and not (recent and recent.cause in (Cause.STEP_AHEAD, Cause.TWO_SOURCES)):
        incident = _new(Cause.STEP_AHEAD, stream, seen, log)
        _open_run(stream, incident, jump)
        if abs(size_ns - (lag_ns - seen.lag_ns)) > _CLEARLY_NS and incident.run:
            # It also paused, so only its arrival tells by how much.
            incident.run = replace(incident.run, shift_ns=max(seen.lag_ns - lag_ns, -size_ns))
        _blame(incident, seen, log)
