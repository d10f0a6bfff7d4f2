"""Find a run of days in which a daily figure lies below what it was before."""

from typing import NamedTuple

import numpy as np

from spanlife.counting.stretches import Floats, Ints
from spanlife.monitor.doubts.doubt import MATERIAL, Episode, day_start

LEAST_FALL, GROSS_FALL = 0.05, 0.5
FEWEST_DAYS = 7, 4
"""Before a fall, and within it."""
_DAMAGE_EXPONENT = 4
"""Between the slopes of a bent curve."""
_FIRST_DAYS, _YEAR_DAYS = 28, 364
_WEEK, _TWO_WEEKS, _THREE_WEEKS = 7, 14, 21
_NEWEST_DAYS = 56


class Fall(NamedTuple):
    start: int
    end: int
    """Places in the series. The end is not included."""
    before: float
    during: float
    """The means, for the same days of the week."""
    certainty: float
    """Their difference, in standard errors."""

    def matters(self, days: int, share: float, exponent: int = _DAMAGE_EXPONENT) -> bool:
        """Whether a fall to this share is gross and lasts, or has lowered the rate of damage."""
        lost = (self.end - self.start) / min(days, _YEAR_DAYS) * (1 - share**exponent)
        return lost >= MATERIAL or (share < GROSS_FALL and self.end == days)

    def episode(self, days: Ints) -> Episode:
        end_ns = None if self.end == len(days) else day_start(days[self.end - 1] + 1)
        return Episode(day_start(days[self.start]), end_ns)


def falls(
    days: Ints, values: Floats, least: float, fewest: tuple[int, int], certain: float
) -> list[Fall]:
    """The deepest of the newest weeks, which an older one must not hide, and the deepest of all.

    `least` is the smallest fall that matters, and `certain` how many standard errors it needs.
    `fewest` are the days that it needs before it, and within it.
    """
    found = [_deepest_fall(days, values, least, *fewest, certain)]
    if (skipped := len(values) - _NEWEST_DAYS) > 0:
        new = _deepest_fall(days[skipped:], values[skipped:], least, *fewest, certain)
        if new and new.start >= _TWO_WEEKS and new.end == _NEWEST_DAYS:
            found.insert(0, new._replace(start=new.start + skipped, end=len(values)))
    return [one for one in found if one]


def _deepest_fall(
    days: Ints, values: Floats, least: float, fewest_before: int, fewest_during: int, certain: float
) -> Fall | None:
    if len(values) < fewest_before + fewest_during:
        return None
    firsts = (values[:fewest_before], values[: min(_FIRST_DAYS, max(len(values) // 3, 1))])
    levels = [*(first.mean() for first in firsts), np.median(values)]
    # A run is cleanest when it is cut half way down the fall, whose depth is not yet known.
    cuts = {level - depth * least for level in levels for depth in (0.5, 2.0, 6.0)}
    found = [
        _tested(days, values, start + fewest_before, end + fewest_before, least)
        for start, end in {_deepest_run(cut - values[fewest_before:]) for cut in cuts}
        # A few days that are over may be chance, on a line with few trains.
        if end - start >= (fewest_during if end + fewest_before == len(values) else _WEEK)
    ]
    deep = [one for one in found if one.before - one.during >= least and one.certainty >= certain]
    return max(
        deep, key=lambda one: (one.before - one.during) * (one.end - one.start), default=None
    )


def _deepest_run(shortfalls: Floats) -> tuple[int, int]:
    sums = np.concatenate(([0.0], np.cumsum(shortfalls)))
    end = int((sums - np.minimum.accumulate(sums)).argmax())
    return int(sums[: end + 1].argmin()), end


def _tested(days: Ints, values: Floats, start: int, end: int, least: float) -> Fall:
    own = slice(max(start - _YEAR_DAYS, 0), end)
    is_during = np.arange(len(values))[own] >= start
    columns = [np.ones(len(is_during)), is_during]
    if (~is_during).sum() >= _TWO_WEEKS:
        # A weekend is no fall.
        columns += [days[own] % 7 == weekday for weekday in np.unique(days[own] % 7)[1:]]
    table = np.column_stack(columns).astype(float)
    inverse = np.linalg.pinv(table.T @ table)
    fit = inverse @ table.T @ values[own]
    rest = values[own] - table @ fit
    if (~is_during).sum() >= _THREE_WEEKS:
        # A fault may add scatter of its own, which must not hide it.
        past = table[~is_during], values[own][~is_during]
        rest = past[1] - past[0] @ np.linalg.lstsq(*past)[0]
    scatter = max(np.sqrt(rest @ rest / max(len(rest) - len(fit), 1)), least / 5)
    during = float(values[start:end].mean())
    # A few exceptional days before it do not make the usual a fall.
    is_typical = np.median(values[own][~is_during]) - during >= -fit[1] / 2
    certainty = -fit[1] / (scatter * np.sqrt(inverse[1, 1])) if is_typical else 0.0
    return Fall(start, end, during - fit[1], during, certainty)
