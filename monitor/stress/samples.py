"""Frames to the samples of one detail: its gauges' readings at shared, rising times.

Frames come in any order and may each hold any of a bridge's gauges. Those that follow each other
are first chained, so that a detail is worked on once. The detail's first gauge then sets the times,
and each other gauge gives the reading that covers each time. Nothing is interpolated.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanlife.core.frame import GAP_PERIODS, SAME_RATE, Frame

USUAL_RATE_HZ = 100.0
"""Assumed where no rate is known. No counted reading gets its time from it."""


@dataclass(frozen=True, slots=True)
class Samples:
    times_ns: NDArray[np.int64]
    readings: NDArray[np.float64]
    """A row per gauge."""
    period_ns: int

    def __len__(self) -> int:
        return len(self.times_ns)

    @classmethod
    def join(cls, pieces: Sequence["Samples"], period_ns: int) -> "Samples":
        """In the order given."""
        times_ns = np.concatenate([piece.times_ns for piece in pieces])
        return cls(times_ns, np.concatenate([one.readings for one in pieces], axis=1), period_ns)

    def part(self, columns: slice | NDArray[np.bool_] | NDArray[np.intp]) -> "Samples":
        return Samples(self.times_ns[columns], self.readings[:, columns], self.period_ns)

    def present(self) -> "Samples":
        """Without the times at which any gauge has no reading."""
        finite = np.isfinite(self.readings)
        return self if finite.all() else self.part(np.flatnonzero(finite.all(axis=0)))

    def split(self, longest_step_ns: float) -> list["Samples"]:
        """Cut at each longer step."""
        steps_ns = self.times_ns[1:] - self.times_ns[:-1]
        cuts = ((steps_ns > int(longest_step_ns)).nonzero()[0] + 1).tolist()
        bounds = zip([0, *cuts], [*cuts, len(self)], strict=True)
        return [self.part(slice(start, end)) for start, end in bounds if end > start]


def same_rate(period_ns: float, other_ns: float) -> bool:
    return max(period_ns, other_ns) <= SAME_RATE * min(period_ns, other_ns)


def chain(frames: Iterable[Frame]) -> Iterator[Frame]:
    """Join frames that follow each other in time, so that each detail is worked on once.

    A frame that steps back starts a new chain, which keeps the first value ahead of a repeat.
    """
    links: dict[tuple[str, ...], list[Frame]] = {}
    for frame in frames:
        if frame.gauges in links and _follows(links[frame.gauges][-1], frame):
            links[frame.gauges].append(frame)
            continue
        for gauges in [key for key in links if not set(key).isdisjoint(frame.gauges)]:
            yield _joined(links.pop(gauges))
        links[frame.gauges] = [frame]
    yield from map(_joined, links.values())


def _follows(earlier: Frame, later: Frame) -> bool:
    step_ns = later.t0_ns - earlier.last_ns
    return earlier.rate_hz == later.rate_hz and step_ns >= earlier.period_ns / 2


def _joined(frames: Sequence[Frame]) -> Frame:
    first = frames[0]
    if len(frames) == 1:
        return replace(first, stamps_ns=first.times_ns())
    values: NDArray[Any] = np.concatenate([frame.values for frame in frames], axis=1)
    if all(frame.stamps_ns is None and frame.length == first.length for frame in frames):
        starts_ns = np.array([frame.t0_ns for frame in frames]) - first.t0_ns
        stamps_ns = np.add.outer(starts_ns, first.times_ns()).ravel()
    else:
        stamps_ns = np.concatenate([frame.times_ns() for frame in frames])
    return Frame(first.gauges, values, first.t0_ns, first.rate_hz, stamps_ns)


def pick(frame: Frame, gauges: Sequence[str]) -> Samples:
    """The samples of these gauges, which the frame holds."""
    rows = frame.values[[frame.gauges.index(gauge) for gauge in gauges]]
    return Samples(frame.times_ns(), rows.astype(np.float64, copy=False), round(frame.period_ns))


def align(
    leading: Sequence[Frame], others: Sequence[Frame], gauges: Sequence[str]
) -> Iterator[Samples]:
    """Match gauges that arrive apart, in frames that are chained already.

    Each sample of the first gauge in a `leading` frame takes, from every other gauge, the reading
    that covers its time. Nothing is interpolated.
    """
    for clock in leading:
        if gauges[0] not in clock.gauges:
            continue
        lead = pick(clock, gauges[:1])
        if len(gauges) == 1:
            yield lead
            continue
        readings = np.full((len(gauges), len(lead)), np.nan)
        readings[0] = lead.readings[0]
        for row, gauge in zip(readings[1:], gauges[1:], strict=True):
            if gauge in clock.gauges:
                row[:] = clock.values[clock.gauges.index(gauge)]
            for frame in others:
                is_near = frame.t0_ns - frame.period_ns <= clock.last_ns
                is_near &= frame.last_ns + frame.period_ns >= clock.t0_ns
                if gauge in frame.gauges and is_near and np.isnan(row).any():
                    fill(row, lead.times_ns, pick(frame, [gauge]).present())
        yield Samples(lead.times_ns, readings, lead.period_ns)


def fill(row: NDArray[np.float64], times_ns: NDArray[np.int64], source: Samples) -> None:
    """Give each missing value of the row the source's reading that covers its time, if one does."""
    if not len(source):
        return
    steps_ns = np.diff(source.times_ns)
    nearest = np.searchsorted(source.times_ns[:-1] + (steps_ns + 1) // 2, times_ns, side="right")
    after_ns = times_ns - source.times_ns[nearest]
    unbroken = np.concatenate(([False], steps_ns <= GAP_PERIODS * source.period_ns, [False]))
    near = (2 * after_ns >= -source.period_ns) & (2 * after_ns < source.period_ns)
    wanted = (near | unbroken[nearest + (after_ns > 0)]) & np.isnan(row)
    row[wanted] = source.readings[0, nearest[wanted]]
