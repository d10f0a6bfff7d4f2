"""Tell another signal from the same one at a lower rate.

Means, decimation and filters keep a reading near what the faster series spans around its time. So
a slower reading is another signal's if it lies far outside that. The verdict rests on the readings
that had arrived within `CONTEXT_NS` of it, and not on how they are cut into frames or windows.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spanlife.core.frame import GAP_PERIODS, SAME_RATE, Frame
from spanlife.core.times import SECOND_NS
from spanlife.monitor.readings.corrections import Piece

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Around = Callable[[int, int], Iterable[Piece]]
"""Gives the pieces that have arrived so far for a period."""

CONTEXT_NS = 5 * SECOND_NS
_SLOWEST_PERIOD_NS = 505_000_000
"""2 Hz. Slower readings say nothing of the traffic."""
_NEAR_PERIODS, _SKEW_NS = 2, 50_000_000
_RINGING, _FADED_RINGING = 0.15, 0.03
"""A filter may overshoot by these shares of a step that is close, or within a second."""
FLOAT32_STEP = 2.0**-23
"""The most that two neighbouring float32 values differ by, as a share of their size."""
_DECIMAL_STEPS = 10.0 ** -np.arange(10)


class _Series(NamedTuple):
    times_ns: Ints
    values: Floats

    def span(self, at_ns: Ints, reach_ns: int) -> tuple[Floats, Floats]:
        return _span(self.times_ns, self.values, at_ns, reach_ns)

    def is_unbroken(self, at_ns: Ints, reach_ns: int, period_ns: float) -> Mask:
        first = self.times_ns.searchsorted(at_ns - reach_ns, "right") - 1
        last = self.times_ns.searchsorted(at_ns + reach_ns)
        steps_ns = np.diff(self.times_ns, prepend=self.times_ns[0])
        gaps = np.cumsum(steps_ns > GAP_PERIODS * period_ns)
        is_inside = (first >= 0) & (last < len(gaps))
        return np.asarray(is_inside & (gaps[first] == gaps[last.clip(max=len(gaps) - 1)]))


def other_signal(slow: Piece, fast: Piece, covered: Mask, around: Around) -> Mask:
    """Which of the slow piece's `covered` readings are another signal than the fast piece's."""
    frame, found = slow.frame, np.zeros(covered.shape, np.bool_)
    if frame.period_ns > _SLOWEST_PERIOD_NS or not covered.any():
        return found
    near_ns = round(_NEAR_PERIODS * frame.period_ns) + _SKEW_NS
    rows, columns = np.flatnonzero(covered.any(axis=1)), np.flatnonzero(covered.any(axis=0))
    here, at_ns = np.ix_(rows, columns), frame.times_ns()[columns]
    period = int(at_ns[0]) - CONTEXT_NS, int(at_ns[-1]) + CONTEXT_NS
    # More neighbours only widen the span, so this piece alone clears nearly all of one signal.
    beside = fast.frame.within(*period) or fast.frame
    values = beside.values[[beside.gauges.index(frame.gauges[row]) for row in rows]]
    low, high = _span(beside.times_ns(), values, at_ns, near_ns)
    suspects = covered[here] & (_excess(frame.values[here], low, high) > 0)
    pieces = list(around(*period)) if suspects.any() else []
    for row, own in zip(rows, suspects, strict=True):
        if own.any():
            slower, faster = (_join(pieces, one, frame.gauges[row], period) for one in (slow, fast))
            readings = _Series(at_ns[own], frame.values[row, columns[own]].astype(np.float64))
            found[row, columns[own]] = _differs(readings, slower, faster, near_ns, fast.frame)
    return found


def _differs(readings: _Series, slow: _Series, fast: _Series, near_ns: int, like: Frame) -> Mask:
    is_far = _is_far(readings, slow, fast, near_ns)
    is_sure = is_far & fast.is_unbroken(readings.times_ns, near_ns, like.period_ns)
    if (is_sure == is_far).all():
        return is_far
    # At the edge of the faster readings, what is yet to come may explain it. It takes a witness.
    witnessing = fast.is_unbroken(slow.times_ns, near_ns, like.period_ns)
    others = _Series(slow.times_ns[witnessing], slow.values[witnessing])
    sure_ns = others.times_ns[_is_far(others, slow, fast, near_ns)]
    first, end = (
        sure_ns.searchsorted(readings.times_ns + by) for by in (-2 * near_ns, 2 * near_ns)
    )
    return np.asarray(is_sure | is_far & (end > first))


def _is_far(readings: _Series, slow: _Series, fast: _Series, near_ns: int) -> Mask:
    low, high = fast.span(readings.times_ns, near_ns)
    excess = _excess(readings.values, low, high)
    at = np.flatnonzero(excess > 0)
    for share, reach_ns in ((_RINGING, min(3 * near_ns, SECOND_NS)), (_FADED_RINGING, SECOND_NS)):
        ranges = (np.ptp(one.span(readings.times_ns[at], reach_ns), axis=0) for one in (slow, fast))
        excess[at] -= share * np.maximum(*ranges)
    rounding = _rounding(readings.values[at]) + np.minimum(_rounding(low[at]), _rounding(high[at]))
    excess[at] -= rounding
    return excess > 0


def _excess(values: NDArray[Any], low: Floats, high: Floats) -> Floats:
    """How far each lies outside the span, beyond the span's own width."""
    return np.asarray(np.maximum(low - values, values - high) - (high - low))


def _span(
    times_ns: Ints, values: NDArray[Any], at_ns: Ints, reach_ns: int
) -> tuple[Floats, Floats]:
    """The least and the greatest value within reach of each time, which must have one."""
    ends = times_ns.searchsorted(at_ns - reach_ns), times_ns.searchsorted(at_ns + reach_ns, "right")
    bounds = np.column_stack(ends).ravel()
    padded = np.concatenate((values, values[..., -1:]), axis=-1, dtype=np.float64)
    padded[np.isinf(padded)] = np.nan
    low, high = (end.reduceat(padded, bounds, axis=-1)[..., ::2] for end in (np.fmin, np.fmax))
    return low, high


def _rounding(values: Floats) -> Floats:
    """The step of each value's last decimal place, up to 1."""
    noise, steps = FLOAT32_STEP * np.abs(values), _DECIMAL_STEPS[:, None]
    fits = np.abs(values - np.rint(values / steps) * steps) <= noise
    return np.asarray((fits * steps).max(axis=0) + noise)


def _join(pieces: Iterable[Piece], like: Piece, gauge: str, period: tuple[int, int]) -> _Series:
    """The gauge's readings from that piece's source, at its rate."""
    frames = [
        part
        for one in pieces
        if one.raw.source == like.raw.source and gauge in one.frame.gauges and not one.apart
        if 1 / SAME_RATE <= one.frame.period_ns / like.frame.period_ns <= SAME_RATE
        if (part := one.frame.within(*period))
    ]
    times_ns = np.concatenate([one.times_ns() for one in frames])
    values = np.concatenate([one.values[one.gauges.index(gauge)] for one in frames], dtype=float)
    order = np.argsort(times_ns, kind="stable")
    order = order[np.isfinite(values[order])]
    return _Series(times_ns[order], values[order])
