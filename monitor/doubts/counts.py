"""The doubt that passages are missing: by the past, by a neighbour, or by the timetable."""

import math
from collections.abc import Iterator

import numpy as np

from spanlife.damage.rate import DAY_S, YEAR_S
from spanlife.monitor.doubts.doubt import (
    Doubt,
    DoubtKind,
    Episode,
    Neighbours,
    Rows,
    Signs,
    day_start,
)
from spanlife.monitor.doubts.falls import FEWEST_DAYS, LEAST_FALL, falls

_SURE_COUNT = 5.0
"""In standard errors."""
_LEAST_SEEN, _FEWEST_MISSED = 0.87, 1.5
_SPARSE_MINUTES = 100
_CHECK_TRIGGER = (
    "Check the trigger's level, the logger's memory and its link, and import any records that it "
    "still has. If fewer trains really run, accept this doubt."
)


def missing_passages(signs: Signs, neighbours: Neighbours) -> Iterator[Doubt]:
    """A triggered gauge counts the time between its records as quiet, so a lost one is no gap."""
    watched = np.array([day for day, share in signs.usable_days.items() if share > 0.9], np.int64)
    for count in ("loaded_runs", "loaded"):
        # The root of a count scatters alike, whatever its mean.
        roots = np.sqrt(_column_on(signs.days, count, watched) + 0.375)
        least = LEAST_FALL * roots[:7].sum() / 7
        for fall in falls(watched, roots, least, FEWEST_DAYS, _SURE_COUNT):
            before, during = (max(level**2 - 0.375, 1e-9) for level in (fall.before, fall.during))
            if fall.matters(len(watched), share := during / before, exponent=1):
                episode = fall.episode(watched)
                seen = f"the logger has recorded about {share:.0%} as many passages as before."
                yield _missing(f"{episode}, {seen}", episode, share)
                return
    for name, other in neighbours.items():
        both = np.intersect1d(list(signs.usable_days), other.days["day"]).astype(np.int64)
        shares = np.array([signs.usable_days[day] for day in both.tolist()])
        both, shares = both[shares > 0.7], shares[shares > 0.7]
        minutes = _column_on(signs.days, "minutes", both)
        # Where records are few, each is one run of minutes. Where they are many, runs merge.
        is_sparse = minutes < _SPARSE_MINUTES
        recorded = np.where(is_sparse, _column_on(signs.days, "runs", both), minutes).sum()
        theirs = (_column_on(other.days, column, both) for column in ("heavy_runs", "heavy"))
        heavy = (np.where(is_sparse, *theirs) * shares).sum()
        if recorded < _LEAST_SEEN * heavy and heavy - recorded >= _FEWEST_MISSED:
            seen = (
                f"The logger has made about {recorded:,.0f} records on days when {name} felt "
                f"{heavy:,.0f} heavy passages."
            )
            yield _missing(seen, Episode(day_start(both[0])), recorded / heavy)
            return


def short_of_timetable(
    passages: float, usable_s: float, per_year: float, first_ns: int
) -> Iterator[Doubt]:
    expected = per_year * usable_s / YEAR_S
    # A few days may be a weekend.
    least = _LEAST_SEEN if usable_s >= 7 * DAY_S else 0.3 * (usable_s >= DAY_S)
    if passages < min(least * expected, expected - 3 * math.sqrt(expected)):
        seen = (
            f"The record holds {passages:,.0f} passages, where passages_per_year leads one to "
            f"expect {expected:,.0f}."
        )
        yield _missing(seen, Episode(first_ns), passages / expected)


def _missing(seen: str, episode: Episode, share: float) -> Doubt:
    return Doubt(DoubtKind.MISSING_PASSAGES, seen, _CHECK_TRIGGER, episode, 1 / max(share, 0.1))


def _column_on(rows: Rows, name: str, wanted_days: Rows) -> Rows:
    """0 for a day with no row."""
    if not len(rows):
        return np.zeros(len(wanted_days))
    places = rows["day"].searchsorted(wanted_days).clip(max=len(rows) - 1)
    return np.where(rows["day"][places] == wanted_days, rows[name][places], 0).astype(float)
