"""Choose the measured period that `past_traffic` is a multiple of, when the owner names none.

It is the busiest of a few periods that all begin with the record. Each is judged on its own days
alone, so later traffic can add a period but never take one away: the past cannot fall. Periods
that may begin anywhere would pick the year's peak, far above its mean.
"""

from typing import NamedTuple

import numpy as np

from spanlife.core.times import HOUR_NS, as_datetime, to_ns
from spanlife.damage._days import MONTH_DAYS, WEEK_DAYS, Days, beyond_seasons, lasting_rise_day
from spanlife.damage.life_settings import LifeSettings
from spanlife.damage.rate import _WEEKEND, DAY_S, HOUR_S, Hours

FAINT = 5.0
"""A week with this many times less damage than later ones may be a dead or loose gauge's."""

_WEEKS = (1, 2, 4, 13, 26, 52)
_EARLY_FALL = 1.25
_SAME = 1 - 1e-9


class Choice(NamedTuple):
    hours: tuple[int, int] | None
    """The first hour since 1970, and the one after the last. None while all the record serves."""
    complete: bool
    """Its longest period has been measured."""
    faintest_per_s: float
    """Only weeks with `FAINT` times this damage can still replace a complete choice."""


def given_hours(settings: LifeSettings) -> tuple[int, int] | None:
    """`traffic_reference`, widened to whole hours."""
    if settings.traffic_reference is None:
        return None
    start_ns, end_ns = map(to_ns, settings.traffic_reference)
    return start_ns // HOUR_NS, -(-end_ns // HOUR_NS)


def calendar_year(time_ns: int) -> float:
    """The middle of 2026 is 2026.5."""
    moment = as_datetime(time_ns)
    return moment.year + (moment.timetuple().tm_yday - 1) / 365.25


def choose(hours: Hours) -> Choice:
    days = Days(hours)
    if not len(days):
        return Choice(None, False, 0.0)
    last_hour = int(hours.hour[-1])
    is_over = last_hour // 24 > days.day[-1] or (
        last_hour % 24 == 23 and hours.usable_s[-1] >= HOUR_S - 1
    )
    finished, best, best_per_s, start = len(days) - (not is_over), None, 0.0, 0
    while True:
        for period, per_s in _periods(hours, days, start, finished):
            if per_s >= _SAME * best_per_s:
                best, best_per_s = period, per_s
        faintest_per_s, mended = _after_faint_week(days, start, finished)
        if mended is None:
            return Choice(best, finished - start >= _WEEKS[-1] * WEEK_DAYS, faintest_per_s)
        start = mended


def _periods(
    hours: Hours, days: Days, start: int, finished: int
) -> list[tuple[tuple[int, int], float]]:
    """Each with its damage a second, shortest first."""
    has_a_day = start + 1 + int(np.searchsorted(np.cumsum(days.usable_s[start:]), DAY_S - 1))
    ends = [*_before_early_fall(days, start, finished), *(start + WEEK_DAYS * n for n in _WEEKS)]
    found, taken = [], start
    for end in sorted({max(end, has_a_day) for end in ends}):
        if end > finished:
            break
        period = 24 * int(days.day[start]), 24 * (int(days.day[end - 1]) + 1)
        own = hours.between(*period)
        if taken - start >= MONTH_DAYS and _has_risen(own, taken - start):
            continue
        found.append((period, float(own.week_damage_per_s.mean())))
        taken = end
    return found


def _has_risen(hours: Hours, cut: int) -> bool:
    """Whether the days from this place on hold other traffic, which the past must not follow."""
    days = Days(hours)
    if days.level(cut, len(days)).exceeds(days.level(0, cut), beyond_seasons()[1]):
        return True
    return (lasting_rise_day(hours) or 0) > int(days.day[cut - WEEK_DAYS])


def _before_early_fall(days: Days, start: int, finished: int) -> list[int]:
    """Less than a week overweighs its weekdays, so it serves only if a restriction cut it short."""
    month = slice(start, min(start + MONTH_DAYS, finished))
    per_s = days.damage[month] / days.usable_s[month]
    is_weekday = ~_WEEKEND[days.day[month] % WEEK_DAYS]
    return [
        start + count
        for count in range(2, min(WEEK_DAYS, len(per_s)))
        if per_s[:count].min() > _EARLY_FALL * per_s[count:].max() and is_weekday[count:].sum() > 1
    ]


def _after_faint_week(days: Days, start: int, finished: int) -> tuple[float, int | None]:
    """The faintest of the first four weeks, and the day on which a far stronger signal begins."""
    weeks = (finished - start) // WEEK_DAYS
    if weeks < 2:
        return 0.0, None
    damage, usable_s = (
        column[start : start + weeks * WEEK_DAYS].reshape(weeks, WEEK_DAYS)
        for column in (days.damage, days.usable_s)
    )
    daily, weekly = damage / usable_s, damage.sum(axis=1) / usable_s.sum(axis=1)
    first = weekly[: MONTH_DAYS // WEEK_DAYS]
    # Each week is held against those before it only, so that its verdict stands.
    floor = FAINT * np.minimum.accumulate(first)[np.minimum(np.arange(weeks), len(first) - 1)]
    # Most days must be strong: a few heavy vehicles show nothing about the gauge.
    typical = np.minimum(weekly, np.sort(daily, axis=1)[:, WEEK_DAYS // 2])
    for week in (np.flatnonzero(typical[1:] > floor[:-1]) + 1).tolist():
        # The longer the record before it, the longer it must last, up to four weeks.
        lasting = min(-(-week // 4), 4)
        if week + lasting <= weeks and typical[week : week + lasting].min() > floor[week - 1]:
            day = int(np.argmax(daily[week] > floor[week - 1]))
            return float(first.min()), start + week * WEEK_DAYS + day
    return float(first.min()), None
