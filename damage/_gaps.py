"""The damage in gaps, from the traffic of their own time. Later traffic does not rescale it."""

import numpy as np

from spanlife.core.times import HOUR_NS
from spanlife.damage.rate import HOUR_S, WEEK_HOURS, Hours, _by_hour_of_week, gap_damage

LOOKS_BACK_HOURS = 4 * WEEK_HOURS
_FEWEST_HOURS = 96
_MONDAY = 96
"""Its first hour, in weeks that begin on a Thursday as 1970 did."""


def gaps_between(hours: Hours, start_ns: int, end_ns: int) -> float:
    """Each week's gaps are filled, hour by hour, from the four weeks of data before that week.

    The record's first days serve for themselves. `hours` may begin before `start_ns`, which is then
    a whole hour, and go on after `end_ns`.
    """
    start_hour, end_hour = start_ns // HOUR_NS, -(-end_ns // HOUR_NS)
    if start_hour <= hours.hour[0] <= hours.hour[-1] < end_hour <= start_hour + WEEK_HOURS:
        return gap_damage(hours, start_ns, end_ns)
    # Rows are weeks from Monday, so that a gap's week does not depend on the hours given.
    origin = min(int(hours.hour[0]), start_hour)
    origin -= (origin - _MONDAY) % WEEK_HOURS
    weeks = (max(int(hours.hour[-1]), end_hour) - origin) // WEEK_HOURS + 1
    place, fair = hours.hour - origin, hours._fair_sample()
    edges_s = (origin * HOUR_NS - start_ns) / 1e9 + HOUR_S * np.arange(weeks * WEEK_HOURS + 1.0)
    missing_s = np.diff(edges_s.clip(0, (end_ns - start_ns) / 1e9))
    missing_s[place] -= hours.usable_s * ((hours.hour >= start_hour) & (hours.hour < end_hour))
    # A sample's time may reach into the next hour, so the sign is kept until the end.
    missing_s = missing_s.reshape(weeks, WEEK_HOURS)
    rows = np.flatnonzero(missing_s.sum(axis=1) > 1e-6)

    running = np.zeros((2, (weeks + 1) * WEEK_HOURS))
    running[:, place[fair] + WEEK_HOURS] = hours.usable_s[fair], hours.damage[fair]
    running = running.reshape(2, weeks + 1, WEEK_HOURS).cumsum(axis=1)
    held = np.searchsorted(place, WEEK_HOURS * np.arange(weeks + 1))
    ends = np.maximum(rows, np.searchsorted(held, min(_FEWEST_HOURS, len(place))))
    starts = np.maximum(np.searchsorted(held, held[ends] - LOOKS_BACK_HOURS, "right") - 1, 0)
    per_s = _by_hour_of_week(*np.roll(running[:, ends] - running[:, starts], _MONDAY, axis=2))
    return max(float((np.roll(missing_s[rows], _MONDAY, axis=1) * per_s).sum()), 0.0)
