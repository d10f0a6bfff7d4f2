"""The unloaded level: what a gauge would read with no traffic. Absolute stress counts from it.

Traffic does not choose the first sample of a minute, so most such samples are unloaded. So is the
start of a triggered record. Each of these votes with the time that it stands for, and a minute's
level is the median of the votes within a quarter of an hour. Unloaded votes agree where loaded ones
scatter, so a vote also weighs by how many are close to it. The level follows temperature, and moves
with any constant that is added to the readings.

Votes never cross a level shift or a UTC hour, and no gate drops them. So an hour's levels follow
from its block, whatever order its data came in. There is one exception. An hour that opens in the
middle of a record, and holds only a little of it, may have seen nothing but a train. That record
keeps the level that the hour before *hands over*.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spanlife.core.times import HOUR_NS, MINUTE_NS, SECOND_NS
from spanlife.counting.stretches import Floats, Ints, Stretches

Mask = NDArray[np.bool_]

_REACH_MINUTES = 15
_ENOUGH_S = 60 * _REACH_MINUTES
"""A record of this length has enough votes of its own."""
_LONGEST_PASSAGE_S = 300
"""A shorter record may hold nothing but one train, so only its start votes."""
_CLOSE = 1 / 16
"""Votes agree if they differ by less than this share of the span of the readings."""


class Handover(NamedTuple):
    """The level of a record that runs on to the start of this hour."""

    hour: int
    level_mpa: float


class Levels(NamedTuple):
    mpa: Floats
    """The level under each stretch."""
    waiting: int
    """How many of the first stretches would take a level that was handed over."""
    handover: Handover | None


def unloaded_levels(
    stretches: Stretches, zeros: Ints, before: Handover | None, *, in_compression: bool
) -> Levels:
    """Of all the stretches that count in some hours, with their values in MPa.

    `zeros` is the number of level shifts before each. Where the votes are evenly split, the level
    is the one that harms more: the higher for concrete, which is `in_compression`.
    """
    levels, waiting, sign = np.empty(len(stretches)), 0, -1.0 if in_compression else 1.0
    if not len(stretches):
        return Levels(levels, 0, None)
    hours, edge_ns = stretches.first_ns // HOUR_NS, np.maximum(stretches.period_ns, SECOND_NS)
    shifted = np.diff(zeros, prepend=0) != 0
    afresh = shifted | (np.diff(hours, prepend=hours[0] - 1) != 0)
    opens_hour = afresh & (stretches.first_ns - hours * HOUR_NS < edge_ns)
    ends_hour = (hours + 1) * HOUR_NS - stretches.last_ns <= edge_ns
    weights_s, short_rows = _weights_s(stretches, afresh, opens_hour)
    firsts = np.append(0, np.cumsum(stretches.points))
    short_rows *= opens_hour
    # A record that may open under a train has no say in the level of those after it.
    starts = np.flatnonzero(afresh)
    bounds = sorted({*starts.tolist(), *(starts + short_rows[starts]).tolist(), len(stretches)})
    for start, end in pairwise(bounds):
        levels[start:end] = sign * _running_median(
            stretches.first_ns[start:end] // MINUTE_NS,
            sign * stretches.values[firsts[start:end]],
            weights_s[start:end],
            _CLOSE * np.ptp(stretches.values[firsts[start] : firsts[end]]),
        )
        rows = 0 if shifted[start] else int(short_rows[start])
        if before and before.hour == hours[start]:
            levels[start : start + rows] = before.level_mpa
        waiting = waiting if start else rows
        last = end - 1
        before = Handover(int(hours[last]) + 1, float(levels[last])) if ends_hour[last] else None
    return Levels(levels, waiting, before)


def cycle_levels(one_mpa: Floats, other_mpa: Floats, *, in_compression: bool) -> Floats:
    """From the levels at each cycle's two ends, the one that harms more."""
    return np.maximum(one_mpa, other_mpa) if in_compression else np.minimum(one_mpa, other_mpa)


def _weights_s(stretches: Stretches, afresh: Mask, opens_hour: Mask) -> tuple[Ints, Ints]:
    """The time that each stretch's first sample stands for. Whole seconds keep sums exact.

    Also, at the start of each record with too few votes of its own, its number of stretches.
    """
    first_ns, last_ns = stretches.first_ns, stretches.last_ns
    pauses_s = np.append(0, (first_ns[1:] - last_ns[:-1]) // SECOND_NS * ~stretches.touches_next())
    pauses_s[afresh] = _LONGEST_PASSAGE_S
    weights_s, short_rows = np.zeros((2, len(stretches)), np.int64)

    # A record runs from one pause to the next.
    opens, rows, lengths_s = _runs(stretches, pauses_s > 0)
    is_passage = lengths_s < _LONGEST_PASSAGE_S
    short_rows[opens] = rows * (lengths_s < _ENOUGH_S)
    # The longer a record that opens the hour, the likelier that the hour merely cut it there.
    stands_for_s = np.where(
        opens_hour[opens], (_ENOUGH_S - lengths_s).clip(0) // 2, pauses_s[opens]
    )
    weights_s[opens] = stands_for_s + lengths_s * is_passage
    in_passage = np.repeat(is_passage, rows)

    new_minute = np.diff(first_ns // MINUTE_NS, prepend=0) != 0
    opens, _, lengths_s = _runs(stretches, (pauses_s > 0) | new_minute)
    weights_s[opens] += (lengths_s + 1) * ~in_passage[opens]
    return np.minimum(weights_s, _LONGEST_PASSAGE_S), short_rows


def _runs(stretches: Stretches, begins: Mask) -> tuple[Ints, Ints, Ints]:
    """The first stretch of each run, its number of stretches, and its length in seconds."""
    opens = np.flatnonzero(begins)
    ends = np.append(opens[1:], len(stretches))
    lengths_ns = stretches.last_ns[ends - 1] - stretches.first_ns[opens]
    return opens, ends - opens, lengths_ns // SECOND_NS


def _running_median(minutes: Ints, votes: Floats, weights: Ints, close_mpa: float) -> Floats:
    """For each row, the lower weighted median of the rows within reach."""
    voters = np.flatnonzero(weights)
    voters = voters[np.argsort(votes[voters])]
    votes, weights = votes[voters], weights[voters]
    below = np.append(0, np.cumsum(weights))
    support = below[votes.searchsorted(votes + close_mpa, "right")]
    support -= below[votes.searchsorted(votes - close_mpa)]
    wanted = np.arange(minutes[0], minutes[-1] + 1)
    near = np.abs(wanted[:, np.newaxis] - minutes[voters]) <= _REACH_MINUTES
    reached = np.cumsum(near * (weights * support), axis=1)
    middle = (2 * reached >= reached[:, -1:]).argmax(axis=1)
    return np.asarray(votes[middle[minutes - minutes[0]]])
