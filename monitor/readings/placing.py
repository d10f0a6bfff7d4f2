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
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from spanlife.core.frame import GAP_PERIODS, Frame
from spanlife.core.raw import UNPLACED, RawFrame
from spanlife.core.times import SECOND_NS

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


class Placed(NamedTuple):
    frames: list[RawFrame]
    in_step: bool = True
    """It needed no moving, and did not overlap the frame before it."""


def digest(frame: Frame) -> int:
    values = np.ascontiguousarray(frame.values, np.float64)
    return zlib.crc32(values.data, zlib.crc32(frame.times_ns().tobytes()))


def came_with_latest_stamp(frame: Frame, cursor: Cursor) -> bool:
    """Whether this very frame has come before. It notes how far a redelivery has got."""
    has_room = cursor.due_ns - cursor.stamp_ns < max(min(cursor.ticks_ns), _JITTER_NS)
    if not (frame.length == 1 and cursor.shares_stamps and has_room):
        return digest(frame) in cursor.digests
    # Single rows are often equal by chance, so only those that go on with a redelivery are old.
    at = cursor.redelivered
    if at is None or cursor.digests[at : at + 1] != (digest(frame),):
        return False
    cursor.redelivered = at + 1
    return True


def place(frame: Frame, cursor: Cursor, conflicts_as_stamped: Callable[[], bool]) -> Placed:
    """Advances the cursor past the frame."""
    stamps_ns, period_ns = frame.stamps_ns, frame.period_ns
    has_repeats = stamps_ns is not None and bool((stamps_ns[1:] == stamps_ns[:-1]).any())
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
    cursor.stamp_ns, cursor.redelivered = stamp_ns, None
    return placed


def _note_tick(frame: Frame, cursor: Cursor, has_repeats: bool) -> int:
    """The stamps' resolution: a power of ten, up to a second."""
    common_ns, tick_ns = frame.t0_ns, SECOND_NS
    if frame.stamps_ns is not None:
        common_ns = int(np.gcd.reduce(frame.stamps_ns % SECOND_NS))
    while common_ns % tick_ns:
        tick_ns //= 10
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
    length_ns = frame.last_ns - frame.t0_ns + period_ns
    reach_ns = max(tick_ns, min(max(length_ns / 4, _JITTER_NS), _MOST_JITTER_NS))
    is_later = frame.t0_ns > cursor.stamp_ns or (
        frame.t0_ns == cursor.stamp_ns and tick_ns > length_ns
    )
    follows = is_later and period_ns / 2 <= abs(lead_ns) < reach_ns - period_ns / 2
    if follows and not cursor.inexact:
        if lead_ns > 0:
            follows = conflicts_as_stamped()
        else:
            off_grid = abs(lead_ns / period_ns - round(lead_ns / period_ns)) > _OFF_GRID
            follows = off_grid and -lead_ns < min(_JITTER_NS, length_ns / 4)
    if not follows:
        cursor.due_ns = frame.last_ns + round(period_ns)
        cursor.inexact = max(cursor.inexact - 1, 0)
        return Placed([RawFrame(frame)], in_step=2 * lead_ns < period_ns)
    if lead_ns > 0 or cursor.inexact:
        cursor.inexact = _INEXACT_FRAMES
    if tick_ns <= length_ns:
        steer_ns = min(_STEER_PER_ROW * frame.length, _MOST_STEER) * period_ns
        lead_ns -= round(math.copysign(steer_ns, lead_ns))
    moved = frame.moved(lead_ns)
    if (excess_ns := lead_ns - max(reach_ns / 2, tick_ns * 0.9)) > 0 and frame.length > 1:
        # The logger runs fast by more than steering can make up for.
        squeeze_ns = np.linspace(0, min(excess_ns, _SQUEEZE_FRAME * length_ns), frame.length)
        times_ns = moved.times_ns() - squeeze_ns.astype(np.int64)
        if (np.diff(times_ns) > 0).all():
            moved = Frame(frame.gauges, frame.values, moved.t0_ns, frame.rate_hz, times_ns)
    cursor.due_ns = moved.last_ns + round(period_ns)
    stamps_ns = np.array([frame.t0_ns]) if frame.stamps_ns is None else frame.stamps_ns
    return Placed([RawFrame(moved, logger_stamps_ns=stamps_ns)], in_step=False)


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
        for part in place(at_rate, cursor, lambda: True).frames:
            again.append(RawFrame(part.frame, raw.arrival, raw.source, part.apart))
    return again
