"""Put a device's stretches among those that the centre has, with nothing doubled or lost.

What a device sends replaces any earlier uplink that it covers, and as in every ledger a faster
rate replaces a slower one. All else stays, as the first value of a sample always does, and the
new stretches are cut around it.

Cutting is exact. Each side of a cut kept every point of its own time that can matter, so
together they hold all that one pass would keep. The point that is made up for a cut end
repeats a neighbouring value, and so adds no cycle.
"""

from collections.abc import Iterator

import numpy as np

from spanlife.core.frame import SAME_RATE
from spanlife.counting.stretches import Ints, Stretches
from spanlife.monitor.record import stitching
from spanlife.monitor.record.stitching import EPOCH_SHIFT
from spanlife.monitor.screening.flags import BREAK, REMOVED
from spanlife.monitor.stress.formula import on_grid
from spanlife.monitor.stress.samples import Samples

UPLINKED = 0x8000
"""In a stretch's flags: it came from an edge device."""


def by_epoch(stretches: Stretches) -> Iterator[tuple[int, Stretches]]:
    gauge_epochs = stretches.flags >> EPOCH_SHIFT
    for gauge_epoch in sorted(set(gauge_epochs.tolist())):
        yield gauge_epoch, stretches.where(gauge_epochs == gauge_epoch)


def as_uplinked(stretches: Stretches, gauge_epoch: int) -> Stretches:
    flags = stretches.flags & (UPLINKED - 1) | UPLINKED | gauge_epoch << EPOCH_SHIFT
    return stretches.with_flags(flags)


def as_own(stretches: Stretches) -> Stretches:
    return stretches.with_flags(stretches.flags & ~UPLINKED)


def merge(stored: Stretches, new: Stretches) -> Stretches:
    while len(new):
        period_ns = int(new.period_ns.max())
        slowest = SAME_RATE * new.period_ns >= period_ns
        stored, new = _merge_one_rate(stored, new.where(slowest), period_ns), new.where(~slowest)
    return stored


def _merge_one_rate(stored: Stretches, new: Stretches, period_ns: int) -> Stretches:
    runs_ns = _runs_ns(new)
    if stitching.slower_than(stored, period_ns).any():
        for ends_ns in runs_ns:
            stored = stitching.make_room(stored, Samples(ends_ns, np.empty((0, 2)), period_ns))
    run = np.searchsorted(runs_ns[:, 0], stored.first_ns, side="right") - 1
    covered = (run >= 0) & (stored.last_ns <= runs_ns[run, 1])
    faster = SAME_RATE * stored.period_ns < new.period_ns.min()
    superseded = covered & ~faster & (stored.flags & UPLINKED != 0)
    slower = stitching.slower_than(stored, period_ns)
    kept = stored.where(~superseded & ~slower)
    return Stretches.join([stored.where(slower), kept, *_outside(kept, new)])


def _runs_ns(stretches: Stretches) -> Ints:
    """The first and last time of each run without a gap."""
    gaps = np.flatnonzero(~stretches.touches_next())
    firsts, lasts = np.append(0, gaps + 1), np.append(gaps, -1)
    return np.column_stack((stretches.first_ns[firsts], stretches.last_ns[lasts]))


def _outside(kept: Stretches, new: Stretches) -> list[Stretches]:
    """The parts of `new` whose time `kept` does not cover."""
    starts_ns, ends_ns = kept.extents_ns()
    # Stretches of different rates may reach over each other's ends.
    starts_ns = np.minimum.accumulate(starts_ns[::-1])[::-1]
    ends_ns = np.maximum.accumulate(ends_ns)
    lows = np.searchsorted(ends_ns, new.first_ns, side="right")
    highs = np.searchsorted(starts_ns, new.last_ns, side="right")
    parts = [new.where(lows >= highs)]
    point_ends, counted = np.cumsum(kept.points), kept.flags & REMOVED == 0
    first_mpa = np.where(counted, kept.values[point_ends - kept.points], np.nan)
    last_mpa = np.where(counted, kept.values[point_ends - 1], np.nan)
    for row in np.flatnonzero(lows < highs):
        one, low, high = new.take(np.array([row])), lows[row], highs[row]
        from_ns = np.append(new.first_ns[row], ends_ns[low:high])
        to_ns = np.append(starts_ns[low:high], new.last_ns[row] + 1)
        before_mpa = np.append(np.nan, last_mpa[low:high])
        after_mpa = np.append(first_mpa[low:high], np.nan)
        for free in np.flatnonzero(from_ns < to_ns):
            beside_mpa = before_mpa[free], after_mpa[free]
            parts.append(_cut(one, int(from_ns[free]), int(to_ns[free]), *beside_mpa))
    return parts


def _cut(
    one: Stretches, from_ns: int, to_ns: int, before_mpa: float, after_mpa: float
) -> Stretches:
    """The part of a stretch in this time. A neighbour's value is NaN if it is not counted."""
    first_ns, last_ns, period_ns, samples, flags, _ = one.table[0].tolist()
    inside = (one.times_ns >= from_ns) & (one.times_ns < to_ns)
    times_ns, values = one.times_ns[inside].tolist(), one.values[inside].tolist()
    # Only the points' times were kept, so the other samples are taken to be evenly spaced.
    steps, span_ns = max(samples - 1, 1), max(last_ns - first_ns, 1)
    start, end = (-((first_ns - edge_ns) * steps // span_ns) for edge_ns in (from_ns, to_ns))
    start, end = max(start, 0), min(end, samples)
    if start < end:
        start_ns, end_ns = (first_ns + index * span_ns // steps for index in (start, end - 1))
        known = [mpa for mpa in (before_mpa, *values, after_mpa) if not np.isnan(mpa)]
        known = known or [
            float(np.interp(start_ns - first_ns, one.times_ns - first_ns, one.values))
        ]
        if not times_ns or start_ns < times_ns[0] - period_ns // 2:
            times_ns, values = [start_ns, *times_ns], [known[0], *values]
        if end_ns > times_ns[-1] + period_ns // 2:
            times_ns, values = [*times_ns, end_ns], [*values, known[-1]]
    if not times_ns:
        return Stretches.empty()
    flags &= ~BREAK if from_ns > first_ns else -1
    size = len(times_ns)
    row = [times_ns[0], times_ns[-1], period_ns, max(end - start, size), flags, size]
    return Stretches(
        np.array([row], np.int64), np.array(times_ns, np.int64), on_grid(np.array(values))
    )
