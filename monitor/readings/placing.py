"""Give live readings their times, when the logger's stamps are coarse or jittered.

Exact stamps are taken as they are, in any order. Other stamps say only roughly when a reading was
made, so it is placed by arrival: straight after the reading before it, as long as that stays
within *reach* of its stamp. The reach is the stamps' resolution, or a quarter of a frame for
jitter. A stream is taken for inexact only on evidence that exact stamps cannot give: rows that
share a stamp, or a frame that overlaps the end of the last with other values.

    stamps   0        1        2        3        5            frames of 1.28 s, in whole seconds
    placed   |0.00    |1.28    |2.56    |3.84    |5.12
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from spanlife.core.frame import GAP_PERIODS, Frame
from spanlife.core.raw import UNPLACED, RawFrame
from spanlife.core.times import SECOND_NS
from spanlife.monitor.readings import likeness

Ints = NDArray[np.int64]

REACH_NS = 2 * SECOND_NS
"""No reading is placed further than this from its stamp."""
_JITTER_NS, _MOST_JITTER_NS = 50_000_000, 500_000_000
_OVERFLOW_NS = 100_000_000
"""Rows may run this far past their stamp's end, which lets a logger run 2 % fast."""
_INEXACT_FRAMES = 50
"""After so many frames that needed no moving, a stream counts as exact again."""
_STEER_PER_ROW, _MOST_STEER = 0.02, 0.4
"""In periods: how far a frame is pulled towards its stamp. Half a period would open a gap."""
_SQUEEZE_ROW, _SQUEEZE_FRAME = 0.2, 0.01
_OFF_GRID = 0.05
_ALIKE_ROWS = 5000
"""After so many rows with no two equal, equal frames are no longer taken for chance."""
_COPIES_BY_MISHAP = 2
"""A frame that comes again more often than this, with room for it, is a flat gauge's next."""
_TAIL_ROWS, _HABIT_FRAMES = 16, 3
_MOST_HOLES = 4


class Cursor(msgspec.Struct, array_like=True):
    """Where one stream of frames has got to. Stored by position: add fields at the end."""

    due_ns: int = 0
    """Where the next reading belongs. 0 before the first."""
    stamp_ns: int = 0
    """The logger's latest stamp."""
    ticks_ns: tuple[int, int] = (SECOND_NS, SECOND_NS)
    """The resolution that each of the last two different stamps allows."""
    inexact: int = 0
    """For how many more frames the stamps are known to be inexact."""
    shares_stamps: bool = False
    digests: tuple[int, ...] = ()
    """Of the frames that began at the latest stamp, if such frames can be new."""
    redelivered: int | None = None
    """While old frames are coming again: how many of those have been seen twice."""
    alike_rows: int = 0
    """For how many more rows the gauges are known to give equal ones by chance."""
    copies: int = 0
    """How often a frame that chance could give has come again with the latest stamp."""
    tail: tuple[int, ...] = ()
    """Marks of the last frame's last rows, if the next may begin with them again."""
    overlap: tuple[int, int] = (0, 0)
    """How many rows of the frame before it the last frame repeated, and how many frames did so."""
    left_off_ns: tuple[int, ...] = ()
    """Where a reading was due when the stamps jumped. A backfill or live data goes on there."""
    landed_ns: tuple[int, ...] = ()
    """Where the stamps jumped ahead to. A backfill ends there."""


class Placed(NamedTuple):
    frames: list[RawFrame]
    in_step: bool = True
    """It needed no moving, and did not overlap the frame before it."""


def digest(frame: Frame) -> int:
    return likeness.digest(frame.values, frame.t0_ns, frame.last_ns)


def came_with_latest_stamp(frame: Frame, cursor: Cursor) -> bool:
    """Whether this very frame has come before. It notes how far a redelivery has got."""
    if (own := digest(frame)) not in cursor.digests:
        return False
    if not _may_be_chance(frame, cursor):
        cursor.redelivered = cursor.digests.index(own) + 1
        return True
    # Only those that go on with a redelivery are old.
    at = cursor.redelivered
    if at is not None and cursor.digests[at : at + 1] == (own,):
        cursor.redelivered = at + 1
        return True
    if cursor.shares_stamps or cursor.inexact:
        return False
    cursor.copies += 1
    return cursor.copies <= _COPIES_BY_MISHAP


def _may_be_chance(frame: Frame, cursor: Cursor) -> bool:
    """Its stamp has room for another such frame, and its values could come twice."""
    tick_ns, period_ns = min(cursor.ticks_ns), frame.period_ns
    is_coarse = cursor.shares_stamps or tick_ns > max(_JITTER_NS, 1.01 * frame.length * period_ns)
    if not is_coarse or cursor.due_ns - cursor.stamp_ns >= max(tick_ns, _JITTER_NS):
        return False
    is_alike = frame.length == 1 or cursor.alike_rows > 0
    return is_alike and not likeness.is_telling(frame.values)


def place(frame: Frame, cursor: Cursor, conflicts_as_stamped: Callable[[], bool]) -> Placed:
    """Advances the cursor past the frame."""
    stamps_ns, period_ns = frame.stamps_ns, frame.period_ns
    if frame.t0_ns == cursor.stamp_ns and cursor.copies > _COPIES_BY_MISHAP:
        conflicts_as_stamped = _always
    has_repeats = False
    if stamps_ns is not None and len(stamps_ns) > 1:
        has_repeats = bool((stamps_ns[1:] == stamps_ns[:-1]).any())
    tick_ns = _note_tick(frame, cursor, has_repeats)
    by_row = stamps_ns is not None or frame.length == 1
    at_last_row = frame.t0_ns == cursor.stamp_ns > cursor.due_ns - GAP_PERIODS * period_ns
    cursor.shares_stamps = (
        by_row
        and tick_ns > 1.01 * period_ns
        and (has_repeats or cursor.shares_stamps or (at_last_row and conflicts_as_stamped()))
    )
    if cursor.shares_stamps:
        placed = _spread(frame, cursor, tick_ns)
    elif has_repeats:
        placed = Placed([RawFrame(layer) for layer in _layers(frame)])
        cursor.due_ns = frame.last_ns + round(period_ns)
    else:
        placed = _follow_on(frame, cursor, tick_ns, conflicts_as_stamped)
    stamp_ns = frame.t0_ns if stamps_ns is None else int(stamps_ns[-1])
    known = cursor.digests if stamp_ns == cursor.stamp_ns else ()
    may_recur = stamp_ns == frame.t0_ns and (
        not placed.in_step or cursor.inexact or tick_ns > frame.length * period_ns
    )
    cursor.digests = (*known, digest(frame)) if may_recur else known
    if may_recur and frame.length > 1 and tick_ns > period_ns:
        is_alike = likeness.has_equal_rows(frame.values)
        cursor.alike_rows = _ALIKE_ROWS if is_alike else max(cursor.alike_rows - frame.length, 0)
    cursor.stamp_ns, cursor.redelivered, cursor.copies = stamp_ns, None, 0
    return placed


def ends_of_runs(stamps_ns: Ints, rate_hz: float) -> list[int]:
    """The position after each run of rows in which every row is where the last made it due."""
    period_ns, steps_ns = 1e9 / rate_hz, stamps_ns[1:] - stamps_ns[:-1]
    follows = (np.abs(steps_ns - round(period_ns)) < period_ns / 2) & (steps_ns > period_ns / 2)
    return [*(np.flatnonzero(~follows) + 1).tolist(), len(stamps_ns)]


def takes_as_stamped(run: Frame, cursor: Cursor) -> bool:
    """Whether `place` would leave each row of a run where it is, if they came one by one."""
    is_exact = not (cursor.inexact or cursor.tail or cursor.shares_stamps)
    is_due = 2 * abs(cursor.due_ns - run.t0_ns) < run.period_ns
    return is_exact and is_due and run.t0_ns > cursor.stamp_ns


def pass_over(run: Frame, cursor: Cursor) -> None:
    """Advance the cursor past such a run, for the row that is due after it."""
    cursor.ticks_ns = _tick_ns(run.last_ns), _tick_ns(int(run.times_ns()[-2]))
    cursor.stamp_ns, cursor.due_ns = run.last_ns, run.last_ns + round(run.period_ns)
    cursor.digests, cursor.redelivered, cursor.copies = (), None, 0


def _always() -> bool:
    return True


def _tick_ns(stamp_ns: int) -> int:
    """The resolution that it allows: a power of ten, up to a second."""
    tick_ns = SECOND_NS
    while stamp_ns % tick_ns:
        tick_ns //= 10
    return tick_ns


def _note_tick(frame: Frame, cursor: Cursor, has_repeats: bool) -> int:
    """The stamps' resolution."""
    common_ns = frame.t0_ns
    if frame.stamps_ns is not None and frame.length > 1:
        common_ns = int(np.gcd.reduce(frame.stamps_ns % SECOND_NS))
    tick_ns = _tick_ns(common_ns)
    if has_repeats and frame.length > 2:
        cursor.ticks_ns = tick_ns, max(tick_ns, cursor.ticks_ns[0])
    elif frame.t0_ns != cursor.stamp_ns or frame.last_ns != frame.t0_ns:
        is_new = frame.t0_ns != cursor.stamp_ns
        cursor.ticks_ns = tick_ns, cursor.ticks_ns[0] if is_new else min(cursor.ticks_ns)
    return min(cursor.ticks_ns)


def _follow_on(
    frame: Frame, cursor: Cursor, tick_ns: int, conflicts_as_stamped: Callable[[], bool]
) -> Placed:
    """For a frame whose rows are right among themselves, so that only its start is in doubt."""
    period_ns, lead_ns = frame.period_ns, cursor.due_ns - frame.t0_ns
    if 2 * abs(lead_ns) < period_ns and not (cursor.inexact or cursor.tail):
        cursor.due_ns = frame.last_ns + round(period_ns)
        return Placed([RawFrame(frame)])
    length_ns = frame.last_ns - frame.t0_ns + period_ns
    reach_ns = max(tick_ns, min(max(length_ns / 4, _JITTER_NS), _MOST_JITTER_NS))
    is_later = frame.t0_ns > cursor.stamp_ns or (
        frame.t0_ns == cursor.stamp_ns and tick_ns > length_ns
    )
    in_step, is_first = 2 * lead_ns < period_ns, not cursor.due_ns
    if repeated := _repeated_rows(frame, cursor, reach_ns if is_later else 0):
        moved = _over_the_last(frame, cursor, repeated)
    else:
        if abs(lead_ns) >= reach_ns and tick_ns < _JITTER_NS <= length_ns / 2:
            lead_ns = _take_up(frame, cursor, reach_ns)
            is_later |= abs(lead_ns) < reach_ns
        moved = frame
        if is_later and _follows(frame, cursor, lead_ns, reach_ns, conflicts_as_stamped):
            moved = _after_the_last(frame, lead_ns, tick_ns, reach_ns)
            cursor.inexact = _INEXACT_FRAMES if lead_ns > 0 or cursor.inexact else 0
        else:
            cursor.inexact = max(cursor.inexact - 1, 0)
        if cursor.inexact or moved is not frame:
            moved = _within_its_hole(moved, cursor, min(reach_ns, length_ns / 4))
    cursor.due_ns, in_step = moved.last_ns + round(period_ns), in_step and moved is frame
    has_tail = frame.length > 1 and (is_first or not in_step)
    cursor.tail = tuple(likeness.marks(frame.values[:, -_TAIL_ROWS:]).tolist()) if has_tail else ()
    if moved is frame:
        return Placed([RawFrame(frame)], in_step)
    stamps_ns = np.array([frame.t0_ns]) if frame.stamps_ns is None else frame.stamps_ns
    return Placed([RawFrame(moved, logger_stamps_ns=stamps_ns)], in_step=False)


def _follows(
    frame: Frame, cursor: Cursor, lead_ns: int, reach_ns: float, conflicts: Callable[[], bool]
) -> bool:
    period_ns = frame.period_ns
    if not period_ns / 2 <= abs(lead_ns) < reach_ns - period_ns / 2:
        return False
    if cursor.inexact:
        return True
    if lead_ns > 0:
        return conflicts()
    length_ns = frame.last_ns - frame.t0_ns + period_ns
    return _is_off_grid(lead_ns, period_ns) and -lead_ns < min(_JITTER_NS, length_ns / 4)


def _is_off_grid(lead_ns: int, period_ns: float) -> bool:
    return abs(lead_ns / period_ns - round(lead_ns / period_ns)) > _OFF_GRID


def _after_the_last(frame: Frame, lead_ns: int, tick_ns: int, reach_ns: float) -> Frame:
    length_ns = frame.last_ns - frame.t0_ns + frame.period_ns
    if tick_ns <= length_ns:
        steer_ns = min(_STEER_PER_ROW * frame.length, _MOST_STEER) * frame.period_ns
        lead_ns -= round(math.copysign(steer_ns, lead_ns))
    # The logger may run fast by more than steering can make up for.
    excess_ns = lead_ns - max(reach_ns / 2, tick_ns * 0.9)
    return _squeezed(frame.moved(lead_ns), min(excess_ns, _SQUEEZE_FRAME * length_ns))


def _squeezed(frame: Frame, by_ns: float) -> Frame:
    if by_ns <= 0 or frame.length == 1:
        return frame
    times_ns = frame.times_ns() - np.linspace(0, by_ns, frame.length).astype(np.int64)
    if not (np.diff(times_ns) > 0).all():
        return frame
    return Frame(frame.gauges, frame.values, frame.t0_ns, frame.rate_hz, times_ns)


def _repeated_rows(frame: Frame, cursor: Cursor, reach_ns: float) -> int:
    """How many of the last frame's rows it begins with, as a sliding window does. 0 if in doubt."""
    (usual, frames), cursor.overlap = cursor.overlap, (0, 0)
    lead_ns, period_ns = cursor.due_ns - frame.t0_ns, frame.period_ns
    least = max(math.ceil((lead_ns - reach_ns) / period_ns), 1)
    end = min(math.ceil((lead_ns + reach_ns) / period_ns), frame.length)
    if not cursor.tail or end <= least:
        return 0
    if not (found := likeness.overlaps(frame.values[:, : end - 1], cursor.tail, least)):
        return 0
    if frames >= _HABIT_FRAMES and usual in found:
        cursor.overlap = usual, frames
        return usual
    rows, is_exact = (
        round(lead_ns / period_ns),
        not (cursor.inexact or _is_off_grid(lead_ns, period_ns)),
    )
    if len(found) == 1 and rows > 0 and likeness.is_copied(frame.values, found[0], _TAIL_ROWS):
        rows, frames = found[0], _HABIT_FRAMES
    elif (
        len(found) == 1 and frame.length >= _TAIL_ROWS and not likeness.has_equal_rows(frame.values)
    ):
        rows, frames = found[0], frames + 1 if found[0] == usual else 1
    elif is_exact and rows in found:
        frames = frames + 1 if rows == usual else 1
    else:
        return 0
    cursor.overlap = rows, frames
    return rows if frames >= _HABIT_FRAMES else 0


def _over_the_last(frame: Frame, cursor: Cursor, rows: int) -> Frame:
    """Its first rows meet those that they repeat."""
    lead_ns = cursor.due_ns - int(frame.times_ns()[rows])
    # Steering adds up over all the frames that it overlaps.
    steer_ns = round(_MOST_STEER * frame.period_ns * (1 - rows / frame.length))
    lead_ns -= max(-steer_ns, min(lead_ns, steer_ns))
    return frame.moved(lead_ns) if lead_ns else frame


def _take_up(frame: Frame, cursor: Cursor, reach_ns: float) -> int:
    """After a jump, the frame's lead on a place where the stream left off, or else on the last."""
    places_ns = cursor.left_off_ns
    due_ns = next((ns for ns in places_ns if abs(ns - frame.t0_ns) < reach_ns), cursor.due_ns)
    if 0 < due_ns == cursor.due_ns < frame.t0_ns:
        cursor.landed_ns = (frame.t0_ns, *cursor.landed_ns[: _MOST_HOLES - 1])
    cursor.left_off_ns = (cursor.due_ns, *(ns for ns in places_ns if ns != due_ns))[:_MOST_HOLES]
    return due_ns - frame.t0_ns


def _within_its_hole(frame: Frame, cursor: Cursor, reach_ns: float) -> Frame:
    """The last frame of a backfill ends where the later readings begin."""
    for start_ns in cursor.landed_ns:
        if 0 < (excess_ns := frame.last_ns + frame.period_ns - start_ns) < reach_ns:
            return _squeezed(frame, excess_ns)
    return frame


def _spread(frame: Frame, cursor: Cursor, tick_ns: int) -> Placed:
    """Rows that share stamps go one period apart. Those that overflow their stamp are unplaced."""
    stamps_ns, period_ns, reach_ns = frame.times_ns(), frame.period_ns, max(tick_ns, _JITTER_NS)
    starts = np.flatnonzero(np.diff(stamps_ns, prepend=stamps_ns[0] - 1)).tolist()
    times_ns, fits = stamps_ns.copy(), np.ones(frame.length, np.bool_)
    before_ns, in_step = cursor.stamp_ns, False
    for start, end in zip(starts, [*starts[1:], frame.length], strict=True):
        stamp_ns = int(stamps_ns[start])
        lead_ns: float = cursor.due_ns - stamp_ns
        runs_on = 0 <= stamp_ns - before_ns <= max(GAP_PERIODS * tick_ns, _JITTER_NS)
        if not runs_on or lead_ns <= -reach_ns:
            # Rows that the next stamp follows at once are the last ones of their own.
            is_followed = end < frame.length and stamps_ns[end] - stamp_ns == tick_ns
            lead_ns = max(tick_ns - (end - start) * period_ns, 0) * bool(is_followed)
        in_step |= stamp_ns > before_ns and lead_ns < period_ns / 2
        offsets_ns = lead_ns + np.arange(end - start) * period_ns
        offsets_ns -= _SQUEEZE_ROW * period_ns * np.cumsum(offsets_ns > reach_ns - period_ns / 2)
        fits[start:end] = fitting = offsets_ns < reach_ns + _OVERFLOW_NS
        times_ns[start:end] += np.rint(offsets_ns).astype(np.int64)
        if fitting.any():
            cursor.due_ns = stamp_ns + round(offsets_ns[fitting][-1] + period_ns)
        before_ns = stamp_ns
    times_ns[~fits] = stamps_ns[~fits] + np.arange(np.count_nonzero(~fits))
    whole = Frame(frame.gauges, frame.values, int(times_ns[0]), frame.rate_hz, times_ns)
    parts = [
        RawFrame(whole.part(rows), apart=why, logger_stamps_ns=stamps_ns[rows])
        for rows, why in ((fits, ""), (~fits, UNPLACED))
        if rows.any()
    ]
    return Placed(parts, in_step and bool(fits.all()))


def _layers(frame: Frame) -> list[Frame]:
    """Exact stamps that repeat: each time's first row, then each time's second, and so on."""
    stamps_ns = frame.times_ns()
    rank = np.arange(frame.length) - stamps_ns.searchsorted(stamps_ns)
    return [frame.part(rank == layer) for layer in range(int(rank.max()) + 1)]


def place_again(frames: list[RawFrame], rate_hz: float) -> list[RawFrame]:
    """One stream's frames, in order of arrival, as they are placed at another rate."""
    stamped = [raw.as_stamped() for raw in frames]
    first = frames[0]
    if all(one.stamps_ns is not None or one.length == 1 for one in stamped):
        # Rows that were unplaced are in frames of their own, and belong back among the others.
        stamps_ns = np.concatenate([one.times_ns() for one in stamped])
        order = np.argsort(stamps_ns, kind="stable")
        values: NDArray[Any] = np.concatenate([one.values for one in stamped], axis=1)
        values = values.take(order, axis=1)
        rows = Frame(first.frame.gauges, values, int(stamps_ns.min()), rate_hz, stamps_ns[order])
        frames, stamped = [first], [rows]
    cursor, again = Cursor(), []
    for raw, one in zip(frames, stamped, strict=True):
        at_rate = Frame(one.gauges, one.values, one.t0_ns, rate_hz, one.stamps_ns)
        for part in place(at_rate, cursor, _always).frames:
            again.append(RawFrame(part.frame, raw.arrival, raw.source, part.apart))
    return again
