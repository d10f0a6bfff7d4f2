"""Find a run of days in which a daily figure lies below what it was before."""

from typing import NamedTuple

import numpy as np

from spanlife.counting.stretches import Floats, Ints

_FIRST_DAYS, _YEAR_DAYS = 28, 364
_TWO_WEEKS = 14


class Fall(NamedTuple):
    start: int
    end: int
    """Places in the series. The end is not included."""
    before: float
    during: float
    """The means, for the same days of the week."""
    certainty: float
    """Their difference, in standard errors."""


def deepest_fall(days: Ints, values: Floats, least: float, fewest_days: int) -> Fall | None:
    """Of those that last `fewest_days` after as many. `least` is the smallest fall that matters."""
    if len(values) < 2 * fewest_days:
        return None
    first = values[: min(_FIRST_DAYS, max(len(values) // 3, fewest_days))]
    found = []
    for level in {float(first.mean()), float(np.median(values))}:
        start, end = _deepest_run(level - least / 2 - values[fewest_days:])
        if end - start >= fewest_days:
            found.append(_tested(days, values, start + fewest_days, end + fewest_days, least))
    deep = (one for one in found if one.before - one.during >= least)
    return max(deep, key=lambda one: one.certainty, default=None)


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
    scatter = max(np.sqrt(rest @ rest / max(len(rest) - len(fit), 1)), least / 5)
    during = float(values[start:end].mean())
    return Fall(start, end, during - fit[1], during, -fit[1] / (scatter * np.sqrt(inverse[1, 1])))
