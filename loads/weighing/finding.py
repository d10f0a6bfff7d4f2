"""Find the passages in some gauges' stress, and take each gauge's zero off them.

Every step looks only a few seconds around it, in blocks that the clock sets. So any record that
holds a passage and `CONTEXT_NS` to each side finds the very same one.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from spanlife.core.frame import GAP_PERIODS
from spanlife.core.times import MINUTE_NS, SECOND_NS
from spanlife.damage.checks import Floats

CONTEXT_NS = 30 * SECOND_NS
_BLOCK_NS = SECOND_NS // 8
# These count blocks.
_LEVEL_REACH, _PEAK_REACH, _ZERO_REACH, _LEAST_QUIET = 120, 24, 24, 3
_LEAST_SHARE = 0.04
"""Of the peak nearby. Less is the ringing that follows a vehicle, or a car beside a lorry."""
_LONGEST_HOLE_S = 0.03
_MOST_SHIFT = 0.15


class Readings(NamedTuple):
    times_ns: NDArray[np.int64]
    stress_mpa: Floats
    """A row for each gauge, with any zero. NaN where a reading is missing or was screened out."""


class Event(NamedTuple):
    """A time in which the bridge is loaded, with a little quiet to each side."""

    start_ns: int
    end_ns: int
    times_s: Floats
    """Since the start."""
    stress_mpa: Floats
    """From each gauge's zero, with holes bridged."""
    whole: NDArray[np.bool_]
    """The gauges that saw all of it, and came back to their zero."""
    problem: str = ""
    """Why it cannot be weighed, if that is known already."""


class Span(NamedTuple):
    """Rows of the readings: an event's, and those of the quiet before and after."""

    before: slice
    own: slice
    after: slice

    def through(self, later: "Span") -> "Span":
        return Span(self.before, slice(self.own.start, later.own.stop), later.after)


def side_by_side(gauges: Sequence[Sequence[Readings]]) -> Readings:
    """From each gauge's own runs. The first sets the times, and the others fill its gaps."""
    times_ns = np.zeros(0, np.int64)
    for runs in gauges:
        added = [times_ns]
        for run in runs:
            step_ns = np.diff(run.times_ns[:2]).sum()
            near = times_ns.searchsorted([run.times_ns - step_ns, run.times_ns + step_ns + 1])
            added.append(run.times_ns[near[0] == near[1]])
        times_ns = np.sort(np.concatenate(added), kind="stable")
        times_ns = times_ns[np.diff(times_ns, prepend=times_ns[:1] - 1) > 0]
    stress_mpa = np.full((len(gauges), len(times_ns)), np.nan)
    for row, runs in zip(stress_mpa, gauges, strict=True):
        for own_ns, (own_mpa,) in runs:
            half_ns = np.diff(own_ns[:2]).sum() // 2
            within = slice(*times_ns.searchsorted([own_ns[0] - half_ns, own_ns[-1] + half_ns + 1]))
            row[within] = np.interp(times_ns[within] - own_ns[0], own_ns - own_ns[0], own_mpa)
    return Readings(times_ns, stress_mpa)


def unbroken(readings: Readings) -> Iterator[Readings]:
    """The parts in which some gauge reads, with no gap that could hide a vehicle."""
    times_ns, stress_mpa = readings
    if not (present := np.isfinite(stress_mpa).any(axis=0)).all():
        times_ns, stress_mpa = times_ns[present], stress_mpa[:, present]
    if len(steps_ns := np.diff(times_ns)):
        longest_ns = max(GAP_PERIODS * np.median(steps_ns), _BLOCK_NS)
        cuts = np.flatnonzero(steps_ns > longest_ns) + 1
        for times, stress in zip(
            np.split(times_ns, cuts), np.split(stress_mpa, cuts, 1), strict=True
        ):
            yield Readings(times, stress)


def find_spans(readings: Readings, least_mpa: Floats) -> list[Span]:
    """In unbroken readings. `least_mpa` is the smallest stress of each gauge that is a load."""
    blocks = readings.times_ns // _BLOCK_NS
    firsts = np.flatnonzero(np.diff(blocks, prepend=blocks[0] - 1))
    present = np.isfinite(readings.stress_mpa)
    sums = np.add.reduceat(np.where(present, readings.stress_mpa, 0), firsts, axis=1)
    with np.errstate(invalid="ignore"):
        means = sums / np.add.reduceat(present, firsts, axis=1) / least_mpa[:, None]
    load = np.zeros(len(firsts))
    for row in (row for row in means if np.isfinite(row).any()):
        smooth = np.convolve(np.pad(row, 1, "edge"), [0.25, 0.5, 0.25], "valid")
        smooth = np.where(np.isfinite(smooth), smooth, row)
        load = np.fmax(load, np.abs(smooth - _unloaded(smooth)))
    nearby = sliding_window_view(np.pad(load, _PEAK_REACH), 2 * _PEAK_REACH + 1).max(axis=1)
    cores = _cores(load > np.maximum(_LEAST_SHARE * nearby, 1))
    rows, spans = np.append(firsts, len(blocks)).tolist(), []
    for place, (first, end) in enumerate(cores):
        from_block = cores[place - 1][1] if place else 0
        to_block = cores[place + 1][0] if cores[place + 1 :] else len(firsts)
        pad = min(max((end - first) // 6, 1), _ZERO_REACH)
        start = first - min(pad, (first - from_block) // 3)
        stop = end + min(pad, (to_block - end) // 3)
        before = max(start - _ZERO_REACH, from_block + (start - from_block) // 3 * bool(place))
        after = min(stop + _ZERO_REACH, to_block - (to_block - stop) // 3)
        edges = [rows[block] for block in (before, start, stop, after)]
        spans.append(Span(*map(slice, edges, edges[1:])))
    return spans


def _unloaded(level: Floats) -> Floats:
    """The median of the still blocks around each. Where there are none, the last such level."""
    around = sliding_window_view(np.pad(level, 2, "edge"), 5)
    still = np.where(np.ptp(around, axis=1) < 0.7, level, np.nan)
    if np.isnan(still).all():
        # A short record of a trigger starts and ends nearly unloaded.
        return np.full(len(level), level[np.isfinite(level)][[0, -1]].mean())
    windows = sliding_window_view(
        np.pad(still, _LEVEL_REACH, constant_values=np.nan), 2 * _LEVEL_REACH + 1
    )
    ordered = np.sort(windows, axis=1)
    counts = np.isfinite(ordered).sum(axis=1)
    known = np.flatnonzero(counts)
    medians = ordered[known, (counts[known] - 1) // 2]
    return np.asarray(
        medians[np.maximum(known.searchsorted(np.arange(len(level)), "right") - 1, 0)]
    )


def _cores(is_loaded: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """The loaded runs, joined over the moments at which a line passes through zero."""
    cores: list[tuple[int, int]] = []
    for first, end in (
        np.flatnonzero(np.diff(is_loaded, prepend=0, append=0)).reshape(-1, 2).tolist()
    ):
        length = cores[-1][1] - cores[-1][0] if cores else 0
        if cores and first - cores[-1][1] < max(_LEAST_QUIET, min(length // 8, _ZERO_REACH)):
            first = cores.pop()[0]
        cores.append((first, end))
    return cores


def event_of(readings: Readings, span: Span) -> Event:
    times_ns, stress_mpa = readings.times_ns[span.own], readings.stress_mpa[:, span.own].copy()
    times_s = (times_ns - times_ns[0]) / 1e9
    period_s = float(np.median(np.diff(times_s))) if len(times_s) > 1 else 0.0
    whole, clipped = np.zeros((2, len(stress_mpa)), np.bool_)
    shifts_mpa = np.zeros(len(stress_mpa))
    for gauge, row in enumerate(stress_mpa):
        if not (present := np.isfinite(row)).any():
            row[:] = 0
            continue
        sides = [readings.stress_mpa[gauge, side] for side in (span.before, span.after)]
        clipped[gauge] = _is_clipped(row[present], np.concatenate(sides))
        zeros = [np.median(side[np.isfinite(side)]) for side in sides if np.isfinite(side).any()]
        hole_s = np.diff(times_s[present], prepend=0, append=times_s[-1]).max()
        whole[gauge] = len(zeros) == 2 and hole_s <= _LONGEST_HOLE_S + 2.5 * period_s
        zeros = zeros or [row[present][0]]
        row[:] = np.interp(times_s, times_s[present], row[present])
        row -= np.interp(times_s, times_s[[0, -1]], [zeros[0], zeros[-1]])
        shifts_mpa[gauge] = abs(zeros[-1] - zeros[0])
    returns = shifts_mpa <= _MOST_SHIFT * np.abs(stress_mpa).max()
    problem = ""
    if not (readings.times_ns[span.before].size and readings.times_ns[span.after].size):
        problem = "the record holds only a part of it"
    elif not whole.any():
        problem = "readings are missing"
    elif not (whole & returns).any():
        problem = "the gauges did not return to their zero"
    elif not (whole & returns & ~clipped).any():
        problem = "its peaks are clipped"
    whole &= returns & ~clipped
    return Event(int(times_ns[0]), int(times_ns[-1]), times_s, stress_mpa, whole, problem)


def _is_clipped(loaded_mpa: Floats, quiet_mpa: Floats) -> bool:
    """Its peak is held for longer than the noise of the quiet would allow."""
    steps = np.diff(quiet_mpa[np.isfinite(quiet_mpa)])
    # With noise under the logger's step, any flat top is held.
    if not steps.size or (still := (steps == 0).mean()) > 0.4:
        return False
    at_peak = loaded_mpa == loaded_mpa[np.abs(loaded_mpa - np.nanmedian(quiet_mpa)).argmax()]
    held = int((at_peak[1:] & at_peak[:-1]).sum())
    return bool(max(still, 0.1) ** held < 1e-4)


def by_minutes(readings: Readings, span: Span) -> Iterator[Event]:
    """For a load that goes on and on. None of the parts can be weighed."""
    cuts = span.own.start + 1 + np.flatnonzero(np.diff(readings.times_ns[span.own] // MINUTE_NS))
    for first, end in pairwise([span.own.start, *cuts.tolist(), span.own.stop]):
        event = event_of(readings, Span(slice(0), slice(first, end), slice(0)))
        yield event._replace(problem="the bridge was never clear for five minutes or more")
