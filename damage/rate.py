"""The yearly damage rate, its band, and the damage done while nobody was measuring.

Traffic repeats weekly, so every estimate goes through the 168 hours of the week: a Monday
morning that is missing is filled from other Monday mornings, never from nights.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from spanlife.core.times import HOUR_NS as HOUR_NS  # Released under this module too.
from spanlife.core.times import SECOND_NS
from spanlife.damage.checks import Floats

HOUR_S = 3600
DAY_S = 86_400
YEAR_S = 31_557_600
YEAR_NS = YEAR_S * SECOND_NS
WEEK_HOURS = 168
WINDOW_HOURS = 52 * WEEK_HOURS
"""The rate rests on this many of the newest hours that hold data."""

Z_90 = 1.6448536269514722
"""Deviations from the median to either end of a 90 % band."""

_YEAR_TO_YEAR_COV = 0.03
_UNSEEN_WEEK_COV = 0.4
_HALF_YEARLY_SHARE = 0.2
_ONE_PASSAGE_COV = 1.5

# Hour 0 of 1970 fell on a Thursday. Like hours share the time of day and the kind of day.
_SLOT = np.arange(WEEK_HOURS)
_WEEKEND = np.isin(np.arange(7), (2, 3))
_LIKE_DAYS = (np.ones((7, 7)), (_WEEKEND[:, None] == _WEEKEND).astype(np.float64), np.eye(7))


@dataclass(frozen=True)
class Hours:
    """What was measured in each UTC hour that holds data, oldest first."""

    hour: NDArray[np.int64]
    """Whole hours since 1970."""
    usable_s: Floats
    """For a triggered gauge, the time it was armed."""
    damage: Floats
    triggered: bool = False

    def __post_init__(self) -> None:
        if not len(self.hour) == len(self.usable_s) == len(self.damage):
            raise ValueError("hour, usable_s and damage must have the same length")
        if (self.hour[1:] <= self.hour[:-1]).any():
            raise ValueError("hours must rise, each given once")
        # Damage may dip below zero in an hour in which an open cycle is revised.
        if not math.isfinite(self.damage.sum() + self.usable_s.sum()) or (self.usable_s < 0).any():
            raise ValueError("damage and usable_s must be finite, and usable_s not negative")

    def newest(self) -> "Hours":
        if len(self.hour) <= WINDOW_HOURS:
            return self
        return self._part(slice(-WINDOW_HOURS, None))

    def between(self, start_hour: int, end_hour: int) -> "Hours":
        return self._part(slice(*np.searchsorted(self.hour, (start_hour, end_hour))))

    @cached_property
    def slot(self) -> NDArray[np.int64]:
        return self.hour % WEEK_HOURS

    @cached_property
    def week_usable_s(self) -> Floats:
        return _sums(self.slot, self.usable_s, WEEK_HOURS)

    @cached_property
    def week_damage_per_s(self) -> Floats:
        """By hour of the week. Less than an hour's data is made up from the nearest likeness."""
        fair = self._fair_sample()
        seconds = _sums(self.slot[fair], self.usable_s[fair], WEEK_HOURS)
        damage = _sums(self.slot[fair], self.damage[fair], WEEK_HOURS)
        return _by_hour_of_week(seconds, damage)

    def _part(self, rows: slice) -> "Hours":
        return Hours(self.hour[rows], self.usable_s[rows], self.damage[rows], self.triggered)

    def _fair_sample(self) -> NDArray[np.bool_] | slice:
        """Armed time begins and ends with a train, so the broken hours at its ends look busy."""
        if self.triggered and len(self.hour):
            follows = np.concatenate(([False], np.diff(self.hour) == 1, [False]))
            ends = ~(follows[:-1] & follows[1:]) & (self.usable_s < HOUR_S - 1)
            if self.damage[ends].sum() < self.damage.sum() / 2:
                return np.asarray(~ends)
        return slice(None)


@dataclass(frozen=True)
class Rate:
    """Damage a year, and a lognormal spread for the true long-run value."""

    per_year: float
    lift: float = 1.0
    """The spread's median over `per_year`: a record tends to miss the rarest heavy loads."""
    sd_ln: float = 0.0

    @property
    def low(self) -> float:
        return self.per_year * self.lift * math.exp(-Z_90 * self.sd_ln)

    @property
    def high(self) -> float:
        return self.per_year * self.lift * math.exp(Z_90 * self.sd_ln)


def gap_damage(hours: Hours, start_ns: int, end_ns: int) -> float:
    """The damage of the time from start to end that `hours`, which lie within it, do not cover."""
    missing_s = _week_seconds_until(end_ns) - _week_seconds_until(start_ns) - hours.week_usable_s
    return max(float(np.maximum(missing_s, 0) @ hours.week_damage_per_s), 0.0)


def yearly_rate(hours: Hours, season_cov: float) -> Rate:
    """The band allows for chance, for seasons and weekdays not yet seen, and for odd years."""
    per_year = max(float(hours.week_damage_per_s.mean()) * YEAR_S, 0.0)
    if not hours.usable_s.any():
        return Rate(0.0)
    lift, chance = _chance(hours)
    unseen_week = 1 - np.minimum(hours.week_usable_s, HOUR_S).mean() / HOUR_S
    sd_ln = math.hypot(
        chance,
        ln_sd(season_cov) * _season_left(hours),
        _UNSEEN_WEEK_COV * unseen_week,
        _YEAR_TO_YEAR_COV,
    )
    # An estimate that is right on average is more often too low than too high.
    return Rate(per_year, lift * math.exp(sd_ln**2 / 2), sd_ln)


def rate_from_passages(damage: float, passages: float, per_year: float, season_cov: float) -> Rate:
    """Scale by a known yearly count. Seasons still change the loads: half their scatter stays."""
    chance = ln_sd(_ONE_PASSAGE_COV / math.sqrt(passages))
    sd_ln = math.hypot(chance, ln_sd(season_cov) / 2, _YEAR_TO_YEAR_COV)
    return Rate(damage / passages * per_year, math.exp(sd_ln**2 / 2), sd_ln)


def ln_sd(cov: float) -> float:
    """The deviation of the logarithm of a lognormal variable."""
    return math.sqrt(math.log1p(cov * cov))


def _by_hour_of_week(seconds: Floats, damage: Floats) -> Floats:
    """Damage a second in each of the 168 hours, which are the last axis."""
    shape = seconds.shape
    seconds, damage = seconds.reshape(-1, 7, 24), damage.reshape(-1, 7, 24)
    if (seconds >= HOUR_S).all():
        return np.asarray(damage / seconds).reshape(shape)
    all_s = seconds.sum(axis=(1, 2), keepdims=True)
    per_s = damage.sum(axis=(1, 2), keepdims=True) / np.where(all_s > 0, all_s, np.inf)
    for like in _LIKE_DAYS:
        seen_s = like @ seconds
        lacking_s = np.maximum(HOUR_S - seen_s, 0)
        per_s = (like @ damage + lacking_s * per_s) / (seen_s + lacking_s)
    return np.asarray(per_s * (all_s > 0)).reshape(shape)


def _sums(group: NDArray[np.int64], values: Floats, length: int = 0) -> Floats:
    return np.asarray(np.bincount(group, values, length), dtype=np.float64)


def _week_seconds_until(time_ns: int) -> Floats:
    weeks, rest_ns = divmod(time_ns, WEEK_HOURS * HOUR_NS)
    this_week_s: Floats = np.clip(rest_ns / 1e9 - _SLOT * float(HOUR_S), 0, HOUR_S)
    return this_week_s + float(weeks * HOUR_S)


def _chance(hours: Hours) -> tuple[float, float]:
    """The lift and the relative error that come from which vehicles happened to pass."""
    total = float(hours.damage.sum())
    if total <= 0:
        return 1.0, 0.0
    excess = hours.damage - hours.usable_s * hours.week_damage_per_s[hours.slot]
    day = hours.hour // 24 - hours.hour[0] // 24
    seen, daily = _sums(day, hours.usable_s) > 0, _sums(day, excess)
    paired = seen[7:] & seen[:-7]
    if paired.sum() >= 7:
        # A day less the same day a week before is free of the weekly pattern and the season.
        steps = (daily[7:] - daily[:-7]) * paired
        # Whole weeks swing together too, with holidays and road works.
        weekly = _sums(np.arange(len(steps)) // 7, steps)
        variance = float(max(steps @ steps, weekly @ weekly) / 2 * seen.sum() / paired.sum())
    else:
        variance = float((np.diff(hours.damage, prepend=0.0) ** 2).sum() / 2)
    # As in the mid-p interval of a weighted Poisson sum: half of one more of the largest event.
    largest = max(float(excess.max()), 0.0)
    centre = total + largest / 2
    return centre / total, ln_sd(math.sqrt(variance + largest**2 / 2) / centre)


def _season_left(hours: Hours) -> float:
    """The share of a yearly and a half-yearly wave that the record does not average out."""
    first_day = hours.hour[0] // 24
    daily_s = _sums(hours.hour // 24 - first_day, hours.usable_s)
    turn = np.exp(2j * np.pi * DAY_S / YEAR_S * np.arange(len(daily_s)))
    yearly, half_yearly = abs(daily_s @ turn), abs(daily_s @ (turn * turn))
    left = (1 - _HALF_YEARLY_SHARE) * yearly**2 + _HALF_YEARLY_SHARE * half_yearly**2
    return math.sqrt(left) / float(daily_s.sum())
