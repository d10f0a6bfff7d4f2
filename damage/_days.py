"""A record day by day, and whether its traffic has risen for good."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spanlife.damage.checks import Floats
from spanlife.damage.rate import Hours

WEEK_DAYS = 7
MONTH_DAYS = 28

_SEASON_COV = 0.15
_LEAST_RISE = 1.15
_DEVIATIONS = 4.0
_UNEVEN_SWING = 0.04
_WEEKLY_SWINGS = (0.015, 0.06)
"""From one week to another: of a timetable, and of road traffic."""

Places = int | NDArray[np.intp]


class Level(NamedTuple):
    """Damage in a run of days, over what the record's usual week would do in the same hours."""

    mean: Floats
    variance: Floats
    weight: Floats

    def exceeds(self, other: "Level", factor: float) -> NDArray[np.bool_]:
        """By this factor, and by more than chance. One heavy vehicle raises the variance too."""
        chance = _DEVIATIONS * np.sqrt(self.variance + other.variance)
        return np.asarray((self.mean > factor * other.mean) & (self.mean - other.mean > chance))


class Days:
    """The UTC days that hold usable time, oldest first."""

    def __init__(self, hours: Hours) -> None:
        self._hours = hours
        first = hours.hour[:1].sum() // 24
        self._place = hours.hour // 24 - first
        self._held = np.bincount(self._place, hours.usable_s) > 0
        self.day: NDArray[np.int64] = first + np.flatnonzero(self._held)
        self.usable_s, self.damage = self._sums(hours.usable_s), self._sums(hours.damage)

    def __len__(self) -> int:
        return len(self.day)

    def level(self, start: Places, end: Places) -> Level:
        """Of the days at the places from `start` up to, but without, `end`."""
        damage, weight, squares = (self._running[end] - self._running[start]).T
        count, weight = np.subtract(end, start), np.maximum(weight, 1e-100)
        mean = damage / weight
        scatter = np.maximum(squares - damage * mean, 0) / np.maximum(count - 1, 1) / weight
        return Level(mean, scatter + (self.weekly_swing * mean) ** 2 * WEEK_DAYS / count, weight)

    @cached_property
    def weekly_swing(self) -> float:
        """How far a week lies from the next. One step among five weeks or more does not count."""
        sums = np.diff(self._running[::WEEK_DAYS], axis=0)
        if len(sums) < 5:
            return _WEEKLY_SWINGS[1]
        steps = np.sort(abs(np.diff(np.log((sums[:, 0] / sums[:, 1].clip(1e-100)).clip(1e-9)))))
        return float(np.clip(steps[len(steps) // 2], *_WEEKLY_SWINGS))

    @cached_property
    def _running(self) -> Floats:
        hours = self._hours
        usual = self._sums(hours.usable_s * hours.week_damage_per_s[hours.slot]).clip(1e-100)
        columns = np.column_stack([self.damage, usual, self.damage**2 / usual])
        return np.vstack([np.zeros(3), columns.cumsum(axis=0)])

    def _sums(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self._place, values)[self._held], np.float64)


def beyond_seasons(season_cov: float = _SEASON_COV) -> tuple[float, float]:
    """The factors by which seasons hardly ever lift traffic: in a fortnight, and at all."""
    season_cov = max(season_cov, _SEASON_COV)
    return 1 + 2.7 * season_cov, 1 + 6 * season_cov


def lasting_rise_day(hours: Hours, season_cov: float = _SEASON_COV) -> int | None:
    """The UTC day since which the damage has been plainly higher, for a week at least."""
    days, start = Days(hours), 0
    while (later := _rise_after(days, start, *beyond_seasons(season_cov))) is not None:
        start = later
    return int(days.day[start]) if start else None


def _rise_after(days: Days, start: int, at_once: float, at_all: float) -> int | None:
    end = len(days)
    cuts = np.arange(start + WEEK_DAYS, end - WEEK_DAYS + 1)
    if not len(cuts):
        return None
    # On a timetable, even a small step stands out.
    at_once = max(1 + (at_once - 1) * min(days.weekly_swing / _UNEVEN_SWING, 1), _LEAST_RISE)
    before, since = days.level(start, cuts), days.level(cuts, end)
    risen = since.exceeds(before, at_once)
    if not risen.any():
        return None
    sudden = np.ones(len(cuts), bool)
    for length in (2 * WEEK_DAYS, MONTH_DAYS):
        just_before = days.level(np.maximum(cuts - length, start), cuts)
        just_after = days.level(cuts, np.minimum(cuts + length, end))
        sudden &= just_after.mean > at_once * just_before.mean
    sudden &= just_after.exceeds(just_before, at_once)
    risen &= sudden | (since.mean > at_all * before.mean)
    risen &= days.level(np.maximum(cuts, end - MONTH_DAYS), end).mean > _LEAST_RISE * before.mean
    # The cut that leaves the least unexplained, by least squares.
    explained = (since.mean - before.mean) ** 2 / (1 / since.weight + 1 / before.weight)
    return int(cuts[np.argmax(explained * risen)]) if risen.any() else None
