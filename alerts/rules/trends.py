"""A week against comparable days: the same weekdays of the eight weeks before it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from spanlife.alerts.kinds import Severity
from spanlife.alerts.model import Clear, Figure, Finding, Verdict
from spanlife.alerts.rules.baselines import HISTORY_NS, Baseline, levels_mpa, without_temperature
from spanlife.core.times import DAY_NS, SECOND_NS, WEEK_NS, date

Calendar = NDArray[np.float64]
"""One row a week and one column a weekday, oldest first. NaN where a day is not known."""

_WEEKS = HISTORY_NS // WEEK_NS
_MIN_COMPARABLE = 3
_MIN_DAYS = 5
_MIN_HEAVY = 10
_HARMLESS_PER_DAY = 1 / (10_000 * 365.25)
"""A rate that leaves ten thousand years is not worth an alert, however fast it grew."""


@dataclass(frozen=True, slots=True)
class Days:
    end_ns: int
    damage: Calendar
    """For a whole day, from days that were at least half measured."""
    log_response: Calendar
    level_mpa: Calendar


def days(baselines: Sequence[Baseline], end_ns: int) -> Days:
    baselines = [s for s in baselines if end_ns - HISTORY_NS <= s.start_ns < end_ns]
    day = np.array([(s.start_ns - end_ns + HISTORY_NS) // DAY_NS for s in baselines], np.intp)

    def total(values: Sequence[float] | NDArray[np.float64]) -> Calendar:
        return np.bincount(day, values, 7 * _WEEKS).astype(np.float64).reshape(_WEEKS, 7)

    measured = total([s.usable_s for s in baselines]) * SECOND_NS / DAY_NS
    measured[measured < 0.5] = np.nan
    counts = np.array([s.heavy for s in baselines], np.float64)
    responses = np.log([s.response_mpa or 1.0 for s in baselines])
    # A night with nothing but vans must not speak for the day's trucks.
    weights = counts * np.exp(4 * responses)
    heavy = np.where(total(counts) >= _MIN_HEAVY, total(weights), np.nan)
    return Days(
        end_ns,
        total([s.damage for s in baselines]) / measured,
        total(weights * responses) / heavy,
        total(np.where(weights > 0, weights * levels_mpa(baselines), 0.0)) / heavy,
    )


def damage_rate(history: Days, limit: float) -> Verdict:
    usual = _usual(history.damage)
    known = np.isfinite(history.damage[-1] + usual)
    if known.sum() < _MIN_DAYS:
        return None
    week, usual = history.damage[-1, known], usual[known]
    ratio = float(week.sum() / max(usual.sum(), _HARMLESS_PER_DAY))
    if ratio < math.sqrt(limit) or week.mean() < _HARMLESS_PER_DAY:
        return Clear("The damage rate is like that of comparable days.")
    # One heavy vehicle can do a week's damage, so most days must agree, each beyond its record.
    record = np.nanmax(history.damage[:-1, known], axis=0)
    high = (week > limit * usual) & (week > record)
    if ratio < limit or high.sum() < 4 or week.sum() < 1.1 * record.sum():
        return None
    times = _times(ratio)
    return Finding(
        Severity.WARNING,
        history.end_ns,
        f"In the week to {date(history.end_ns - 1)}, damage grew {times} as fast as on the same "
        f"weekdays of the weeks before. {high.sum()} of {len(week)} days set a record.",
        "Ask whether traffic was diverted or got heavier. If not, look for a pothole, a damaged "
        "joint or a seized bearing, which raise the stress under every vehicle.",
        value=ratio,
        limit=limit,
        evidence={"damage_per_day": float(week.mean()), "usual_per_day": float(usual.mean())},
    )


def rate_since(told: Finding, history: Days, limit: float) -> Clear | Figure | None:
    """The last week against what was usual when an alert was told, which has not moved since."""
    week = history.damage[-1, np.isfinite(history.damage[-1])]
    if len(week) < _MIN_DAYS or "usual_per_day" not in told.evidence:
        return None
    ratio = float(week.mean() / max(told.evidence["usual_per_day"], _HARMLESS_PER_DAY))
    words = (
        f"In the week to {date(history.end_ns - 1)}, damage grew {_times(ratio)} as fast as "
        "before this alert."
    )
    return Clear(words, ratio) if ratio < math.sqrt(limit) else Figure(history.end_ns, words, ratio)


def _times(ratio: float) -> str:
    return f"{ratio:.1f} times" if ratio < 100 else "over 100 times"


def response_drop(history: Days, limit: float, against: Mapping[str, float]) -> Verdict:
    """`against` is the week's change of share against each neighbour that has one."""
    change = history.log_response - _usual(history.log_response)
    known = np.isfinite(change)
    if known[-1].sum() < _MIN_DAYS:
        return None
    week, least = change[-1, known[-1]], -math.log1p(-limit)
    fall = -float(np.median(week))
    if fall < least / 2:
        return Clear("The response is like that of comparable days.")
    if fall < least or (week > -least / 2).sum() > 1:
        return None
    # If the neighbours fell alike, the load is lighter and the detail is sound.
    if against and not any(share <= -0.75 * limit for share in against.values()):
        return None
    excess, scatter = without_temperature(
        change[:-1][known[:-1]],
        history.level_mpa[:-1][known[:-1]],
        -fall,
        float(history.level_mpa[-1, known[-1]].mean()),
    )
    # With no witness, a cold spell or lighter loads look the same, so the fall must be larger.
    if -excess < (0.75 * least if against else max(2 * least, 4 * float(scatter.std()))):
        return None
    drop = -math.expm1(-fall)
    witness = (
        "Its neighbours did not fall with it."
        if against
        else "It has no neighbour to compare with, so lighter traffic could also be the cause."
    )
    return Finding(
        Severity.WARNING,
        history.end_ns,
        f"Through the week to {date(history.end_ns - 1)}, heavy passages stressed this detail "
        f"{drop:.0%} less than on comparable days. {witness}",
        "Look for a crack beside the gauge, which unloads it, and check the gauge's bond. "
        "Until then, do not trust a longer life.",
        value=drop,
        limit=limit,
        evidence={"change_against": {n: c for n, c in against.items() if math.isfinite(c)}},
    )


def _usual(calendar: Calendar) -> NDArray[np.float64]:
    """The median of each weekday before the last week."""
    past = np.sort(calendar[:-1], axis=0)
    count, weekday = np.isfinite(past).sum(axis=0), np.arange(7)
    median = (past[(count - 1) // 2, weekday] + past[count // 2, weekday]) / 2
    return np.where(count >= _MIN_COMPARABLE, median, np.nan)
