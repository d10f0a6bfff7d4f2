"""From a file's times, which may jitter, repeat or pause, to rising times, a rate and gaps."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from spanlife.core.frame import GAP_PERIODS
from spanlife.core.times import HOUR_NS, SECOND_NS, YEAR_2000_NS
from spanlife.ingest.files.local_time import Times
from spanlife.ingest.files.options import ReadOptions
from spanlife.ingest.files.source import Rows

Indices = NDArray[np.intp]
_RATE_TOLERANCE = 0.1
_MOST_REPEATS = 3
_MOST_HELD_ROWS = 1 << 21
NO_GAPS: Indices = np.empty(0, np.intp)


@dataclass(frozen=True)
class Block:
    values: NDArray[np.float64]
    """One row per column asked for."""
    times_ns: Times | None
    """Strictly rising. None if the file has no times and no rate was given."""
    gaps: Indices
    """The samples that follow a gap in time."""
    rate_hz: float | None
    share_read: float


class Timeline:
    def __init__(self, options: ReadOptions, notes: list[str], dated: bool) -> None:
        self._options, self._notes, self._dated = options, notes, dated
        self._rate_hz = options.rate_hz
        self._tick_ns = 0
        """The resolution of stamps that are too coarse for the rate; otherwise 0."""
        self._last_stamp_ns: int | None = None
        self._last_ns: int | None = None
        self._latest_ns: int | None = None
        self._left_out = self._too_fast = self._undated = 0

    def blocks(self, source: Iterable[Rows]) -> Iterator[Block]:
        held_values, held_ns = np.empty((0, 0)), np.empty(0, np.int64)
        learnt = False
        for rows in source:
            values, stamps_ns = self._in_order(rows)
            if len(held_ns):
                values, stamps_ns = np.hstack((held_values, values)), np.append(held_ns, stamps_ns)
            if not len(stamps_ns):
                continue
            ready = _settled(stamps_ns)
            if rows.share_read == 1:
                ready = len(stamps_ns)
            elif not learnt and np.count_nonzero(np.diff(stamps_ns)) < 3:
                ready = 0
            if ready and not learnt:
                self._learn(stamps_ns)
                learnt = True
            if learnt and not self._tick_ns:
                ready = len(stamps_ns)
            held_values, held_ns = values[:, ready:], stamps_ns[ready:]
            if len(held_ns) > _MOST_HELD_ROWS:
                raise ValueError(f"near {rows.place(0)}, the time stands still. {_BY_ROW}")
            if ready:
                yield self._block(values[:, :ready], stamps_ns[:ready], rows.share_read)
        if len(held_ns):
            if not learnt:
                self._learn(held_ns)
            yield self._block(held_values, held_ns, 1.0)
        self._close()

    def _close(self) -> None:
        if self._left_out:
            self._notes.append(
                f"Rows left out because the time went back: {self._left_out:,}. Unless they "
                "repeat earlier rows, the damage may be too low."
            )
        if self._undated:
            self._notes.append(
                f"Rows left out because the logger's clock fell back to before 2000: "
                f"{self._undated:,}. The damage may be too low. To count them, save them as a file "
                "of their own, and import that with --start."
            )
        if self._too_fast > 100:
            self._notes.append(
                f"The rate changes: {self._too_fast:,} samples come much faster than the "
                f"{self._rate_hz:g} Hz of the first rows, by which all were screened."
            )

    def _in_order(self, rows: Rows) -> tuple[NDArray[np.float64], Times]:
        assert rows.stamps_ns is not None
        values, stamps_ns = rows.values, rows.stamps_ns
        first_ns = stamps_ns[0] if self._latest_ns is None else self._latest_ns
        if stamps_ns[0] < first_ns or (stamps_ns[1:] < stamps_ns[:-1]).any():
            latest_ns = np.maximum(np.maximum.accumulate(stamps_ns), first_ns)
            late = stamps_ns < latest_ns
            undated = (stamps_ns < YEAR_2000_NS) & (latest_ns >= YEAR_2000_NS) & self._dated
            if not self._options.skip_bad_lines and (refused := late & ~undated).any():
                row = int(refused.argmax())
                raise ValueError(_went_back(rows, row, latest_ns[row] - stamps_ns[row]))
            # A row that catches up with the latest stamp is a repeat too.
            late[1:] |= late[:-1] & (latest_ns[1:] == latest_ns[:-1])
            self._left_out += int((late & ~undated).sum())
            self._undated += int(undated.sum())
            values, stamps_ns = np.compress(~late, values, axis=1), stamps_ns[~late]
        self._latest_ns = int(stamps_ns[-1]) if len(stamps_ns) else self._latest_ns
        return values, stamps_ns

    def _learn(self, stamps_ns: Times) -> None:
        """Find the rate, and whether the stamps are fine enough for it."""
        steps_ns = np.diff(stamps_ns[: 1 << 20])
        moves_ns = steps_ns[steps_ns > 0]
        if not len(steps_ns):
            return
        tick_ns = int(np.gcd.reduce(moves_ns))
        repeats = len(steps_ns) - len(moves_ns)
        # 800 Hz, stamped to the millisecond, steps by 1, 1, 1 and 2.
        skips = np.count_nonzero(steps_ns == 2 * tick_ns) if tick_ns in _DECIMAL_TICKS else 0
        rounded = skips > max(len(steps_ns) / 20, 4) and (steps_ns == tick_ns).any()
        if repeats > len(steps_ns) / 100:
            self._tick_ns = min(tick_ns, 60 * SECOND_NS) or 60 * SECOND_NS
            measured = _rate_of_shared_stamps(stamps_ns, self._tick_ns)
        elif rounded and np.median(steps_ns) <= 2 * tick_ns:
            self._tick_ns = tick_ns
            measured = _tidy_rate(steps_ns[steps_ns <= 2 * tick_ns], tick_ns)
        else:
            usual_ns = np.quantile(moves_ns, 0.5, method="lower")
            usual = moves_ns[(moves_ns >= usual_ns / 2) & (moves_ns <= usual_ns * GAP_PERIODS)]
            measured = _tidy_rate(usual, int(np.ptp(usual)))
        if measured and self._rate_hz and abs(measured / self._rate_hz - 1) > _RATE_TOLERANCE:
            raise ValueError(
                f"the times give {measured:g} Hz, but --rate is {self._rate_hz:g}. Check "
                "--time-unit, or ignore the times with --time-column none."
            )
        self._rate_hz = self._rate_hz or measured
        if self._rate_hz is None:
            raise ValueError(
                "rows share their time, and too few differ to tell the rate. Give --rate."
            )
        if self._tick_ns:
            self._notes.append(
                f"The times are rounded to {self._tick_ns / 1e9:g} s, so the rows were spread "
                f"evenly, at {self._rate_hz:g} Hz."
            )

    def _block(self, values: NDArray[np.float64], stamps_ns: Times, share_read: float) -> Block:
        if self._rate_hz is None:
            return Block(values, stamps_ns, NO_GAPS, None, share_read)
        period_ns = 1e9 / self._rate_hz
        before_ns = (
            stamps_ns[0] - round(period_ns) if self._last_ns is None else self._last_stamp_ns
        )
        steps_ns = np.empty_like(stamps_ns)
        steps_ns[0] = stamps_ns[0] - before_ns
        np.subtract(stamps_ns[1:], stamps_ns[:-1], out=steps_ns[1:])
        longest_ns = GAP_PERIODS * period_ns
        if self._tick_ns:
            longest_ns = max(
                longest_ns, (math.ceil(period_ns / self._tick_ns) + 0.5) * self._tick_ns
            )
        gaps = np.flatnonzero(steps_ns > int(longest_ns))
        times_ns = stamps_ns
        if self._tick_ns:
            times_ns = self._spread(stamps_ns, gaps, period_ns)
        elif steps_ns.min() < period_ns / 4:
            self._too_fast += int(np.count_nonzero(steps_ns < period_ns / 4))
            times_ns = self._apart(stamps_ns)
        self._last_stamp_ns, self._last_ns = int(stamps_ns[-1]), int(times_ns[-1])
        return Block(values, times_ns, gaps, self._rate_hz, share_read)

    def _apart(self, stamps_ns: Times) -> Times:
        """Move the odd repeated stamp on by a nanosecond."""
        order = np.arange(len(stamps_ns))
        times_ns = np.maximum.accumulate(stamps_ns - order)
        if self._last_ns is not None:
            times_ns = np.maximum(times_ns, self._last_ns + 1)
        times_ns += order
        if (times_ns - stamps_ns).max() > _MOST_REPEATS:
            raise ValueError(f"the time stands still for some rows. {_BY_ROW}")
        return times_ns

    def _spread(self, stamps_ns: Times, gaps: Indices, period_ns: float) -> Times:
        """Space the rows of each unbroken run evenly over the ticks that they were stamped in."""
        times_ns = np.empty_like(stamps_ns)
        starts = np.union1d([0], gaps)
        for start, end in zip(starts, [*starts[1:], len(stamps_ns)], strict=True):
            run_ns = stamps_ns[start:end] - stamps_ns[start]
            in_first, in_last = (
                np.count_nonzero(run_ns == 0),
                np.count_nonzero(run_ns == run_ns[-1]),
            )
            to_ns = run_ns[-1] + (in_last - 1) * min(period_ns, self._tick_ns / in_last)
            if self._last_ns is not None and start not in gaps[:1] and start == 0:
                spread_ns = np.linspace(self._last_ns - stamps_ns[0], to_ns, end + 1)[1:]
            else:
                from_ns = max(self._tick_ns - in_first * period_ns, 0) if run_ns[-1] else 0
                spread_ns = np.linspace(from_ns, to_ns, end - start)
            times_ns[start:end] = stamps_ns[start] + np.rint(spread_ns).astype(np.int64)
        return times_ns


_BY_ROW = "If each column is one gauge, evenly spaced, give --time-column none and --rate."
_DECIMAL_TICKS = {10**power for power in range(3, 9)}


def _settled(stamps_ns: Times) -> int:
    """How many rows can be spread over coarse stamps, whatever the next block brings.

    The last stamp may get more rows. The one before it waits too if it could open a run, since
    only what follows shows that its rows fill the end of their tick.
    """
    starts = [len(stamps_ns)]
    for _ in range(2):
        starts.append(int(np.searchsorted(stamps_ns, stamps_ns[max(starts[-1] - 1, 0)])))
    _, last, before = starts
    ticks_ns = stamps_ns[[max(before - 1, 0), before, last]]
    return last if before and ticks_ns[1] - ticks_ns[0] <= ticks_ns[2] - ticks_ns[1] else before


def _went_back(rows: Rows, row: int, back_ns: int) -> str:
    assert rows.stamps_ns is not None
    said = f"{rows.place(row)}: the time goes back by {back_ns / 1e9:g} s."
    if 6e10 < back_ns <= 1.01 * HOUR_NS:
        said += " If summer time ended there, give --timezone."
    twins = np.flatnonzero(rows.stamps_ns[:row] == rows.stamps_ns[row])[-100:]
    if any(np.array_equal(rows.values[:, t], rows.values[:, row], equal_nan=True) for t in twins):
        return f"{said} It repeats an earlier row: --skip-bad-lines leaves such rows out."
    if len(twins) or rows.stamps_ns[row] <= 0:
        # Leaving these out would lose readings, and running on might mix two gauges.
        return (
            f"{said} Other readings have that time, so another record or gauge may begin there. "
            "Split the file there, or name the column that tells them apart with --gauge-column."
        )
    return (
        f"{said} If the rows from there are copies of earlier ones, --skip-bad-lines leaves them "
        f"out. If only the clock was set back, they are readings. {_BY_ROW}"
    )


def _rate_of_shared_stamps(stamps_ns: Times, tick_ns: int) -> float | None:
    """From the ticks that have a neighbour on each side, and so hold all their rows."""
    ticks_ns, counts = np.unique(stamps_ns, return_counts=True)
    touching = np.diff(ticks_ns) == tick_ns
    whole = counts[1:-1][touching[:-1] & touching[1:]]
    if not len(whole):
        return None
    return _rounded(whole.mean() * 1e9 / tick_ns, 1 / whole.sum())


def _tidy_rate(steps_ns: Times, jitter_ns: int) -> float:
    total_ns = float(steps_ns.sum(dtype=np.float64))
    return _rounded(len(steps_ns) * 1e9 / total_ns, jitter_ns / total_ns)


def _rounded(rate_hz: float, error: float) -> float:
    """The roundest rate within the measurement's relative error."""
    for digits in range(1, 10):
        if abs((rounded := float(f"{rate_hz:.{digits}g}")) / rate_hz - 1) <= min(error, 0.02):
            return rounded
    return float(rate_hz)
