"""Doubts about whether a gauge feels what crosses, by its own past and by its neighbours."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from spanlife.monitor.doubts import days
from spanlife.monitor.doubts.doubt import (
    MATERIAL,
    Doubt,
    DoubtKind,
    Rows,
    Signs,
    day_start,
    period,
    since,
)
from spanlife.monitor.doubts.falls import Fall, deepest_fall

Neighbours = Mapping[str, Signs]
"""By the detail's id. None shares a gauge with the detail."""

_WEEK_MINUTES = 7 * days.MINUTES_PER_DAY
_LULL_MINUTES, _WEEKEND_MINUTES = 6 * 60, 64 * 60
_MANY_LOADS, _FEWEST_UNFELT, _FEWEST_MISSED = 20, 8, 4
_LEAST_FALL, _GROSS_FALL = 0.05, 0.5
_DAMAGE_EXPONENT = 4
"""Between the slopes of a bent curve."""
_FEWEST_DAYS = 4
_BY_CHANCE = 1e-4
_LEAST_SEEN = 0.87
_CHECK_BOND = (
    "Check the gauge's bond, its cable and its channel, and look for a crack beside it. If the "
    "gauge was at fault, exclude that time. If the traffic has changed, accept this doubt."
)
_CHECK_TRIGGER = (
    "Check the trigger's level, the logger's memory and its link, and import any records that it "
    "still has. If fewer trains really run, accept this doubt."
)


def no_load(signs: Signs, neighbours: Neighbours) -> Iterator[Doubt]:
    rows = signs.days
    lulls, ends = _lulls(rows)
    if not rows["loaded"].any():
        if lulls[-1] >= rows["minutes"].sum() / 2:
            felt = [name for name, other in neighbours.items() if other.days["loaded"].any()]
            yield Doubt(
                DoubtKind.NO_LOAD,
                "The gauge feels no load: nothing in its readings stands clear of their noise"
                + (f", although {' and '.join(felt)} can feel traffic." if felt else "."),
                "Check its bond, its channel, its unit and gate_mpa. If no traffic stresses this "
                "detail, accept this doubt.",
                since(rows["first_minute"][0]),
                1.0,
            )
        return
    longest, watched = int(lulls.argmax()), int(rows["minutes"].sum())
    for place in dict.fromkeys((len(lulls) - 1, longest)):
        lull, lasts = int(lulls[place]), place == len(lulls) - 1
        start_ns = since(ends[place - 1] + 1 if place else rows["first_minute"][0])
        usual = np.delete(lulls, place).max(initial=0)
        least = _LULL_MINUTES if watched - lull >= _WEEK_MINUTES else _WEEKEND_MINUTES
        if signs.usable_days and np.count_nonzero(rows["loaded"]) > 7:
            least = _MANY_LOADS  # Each record was made for a passage.
        unfelt = max((_heavy_since(one, start_ns) for one in neighbours.values()), default=0)
        loads = rows["loaded"].sum()
        is_long = lull >= least or (lull > 0.8 * watched and max(loads, unfelt) >= _MANY_LOADS)
        is_long |= lasts and min(lull, unfelt, 3 * loads) >= _FEWEST_UNFELT
        if is_long and lull > 3 * usual and (lasts or lull >= MATERIAL * watched):
            end_ns = (
                None
                if lasts
                else day_start(rows["day"][rows["last_load_minute"] >= ends[place]][0])
            )
            yield Doubt(
                DoubtKind.NO_LOAD,
                f"{period(start_ns, end_ns)}, the gauge has felt no load in {_hours(lull)} of "
                f"readings. Its longest other lull was {_hours(usual)}.",
                _CHECK_BOND,
                start_ns,
                1.0,
            )
            return


def loose(signs: Signs, neighbours: Neighbours) -> Iterator[Doubt]:
    for name, other in neighbours.items():
        if found := _fall_by_days(signs, other) or _fall_by_minutes(signs, other):
            start_ns, end_ns, share = found
            seen = (
                f"{period(start_ns, end_ns)}, the gauge has felt about {share:.0%} of what it "
                f"did before, measured against {name} under the same passages."
            )
            yield Doubt(DoubtKind.LOOSE, seen, _CHECK_BOND, start_ns, 1 / max(share, 0.1))
            return
    rows = _with_response(signs)
    fall = deepest_fall(rows["day"], np.log(rows["response_mpa"]), _LEAST_FALL, 7, _FEWEST_DAYS)
    if not fall or not _matters(fall, len(rows), math.exp(fall.during - fall.before)):
        return
    # If a neighbour has felt the same fall, the traffic is lighter.
    drop = fall.before - fall.during
    if not any(_log_drop(other, rows["day"], fall) > drop / 2 for other in neighbours.values()):
        start_ns, end_ns = _extent(rows["day"], fall)
        seen = (
            f"{period(start_ns, end_ns)}, heavy passages have given about "
            f"{math.exp(-drop):.0%} of the stress that they gave before."
        )
        yield Doubt(DoubtKind.LOOSE, seen, _CHECK_BOND, start_ns, math.exp(drop))


def missing_passages(signs: Signs, neighbours: Neighbours) -> Iterator[Doubt]:
    """A triggered gauge counts the time between its records as quiet, so a lost one is no gap."""
    watched = np.array([day for day, share in signs.usable_days.items() if share > 0.9], np.int64)
    for count in ("loaded_runs", "loaded"):
        # The root of a count scatters alike, whatever its mean.
        roots = np.sqrt(_column_on(signs.days, count, watched) + 0.375)
        if fall := deepest_fall(watched, roots, _LEAST_FALL * roots[:7].sum() / 7, 7, _FEWEST_DAYS):
            before, during = (max(level**2 - 0.375, 1e-9) for level in (fall.before, fall.during))
            if _matters(fall, len(watched), share := during / before, exponent=1):
                start_ns, end_ns = _extent(watched, fall)
                seen = (
                    f"the logger has recorded about {share:.0%} as many passages a day as before."
                )
                yield _missing(f"{period(start_ns, end_ns)}, {seen}", start_ns, share)
                return
    for name, other in neighbours.items():
        both = np.intersect1d(watched, other.days["day"])
        heavy = _column_on(other.days, "heavy", both).sum()
        recorded = _column_on(signs.days, "minutes", both).sum()
        if recorded < _LEAST_SEEN * heavy and heavy - recorded >= _FEWEST_MISSED:
            seen = (
                f"The logger has recorded in {recorded:,.0f} minutes of the days on which {name} "
                f"felt heavy passages in {heavy:,.0f}."
            )
            yield _missing(seen, day_start(both[0]), recorded / heavy)
            return


def short_of_timetable(
    passages: float, usable_s: float, per_year: float, first_ns: int
) -> Iterator[Doubt]:
    expected = per_year * usable_s / (365.25 * 86_400)
    # A few days may be a weekend.
    least = _LEAST_SEEN if usable_s >= 60 * _WEEK_MINUTES else 0.3 * (usable_s >= 86_400)
    if passages < min(least * expected, expected - 3 * math.sqrt(expected)):
        seen = (
            f"The record holds {passages:,.0f} passages, where passages_per_year leads one to "
            f"expect {expected:,.0f}."
        )
        yield _missing(seen, first_ns, passages / expected)


def _missing(seen: str, start_ns: int, share: float) -> Doubt:
    return Doubt(DoubtKind.MISSING_PASSAGES, seen, _CHECK_TRIGGER, start_ns, 1 / max(share, 0.1))


def _lulls(rows: Rows) -> tuple[Rows, Rows]:
    """Lulls in minutes of readings, each with the last loaded minute of the day that ends it.

    The last still lasts. One within a day stands for all of that day's.
    """
    loaded = np.flatnonzero(rows["loaded"])
    idle = np.concatenate(([0], np.cumsum(rows["lull_at_start"] * (rows["loaded"] == 0))))
    between = np.diff(idle[np.concatenate(([0], loaded, [len(rows)]))])
    between[:-1] += rows["lull_at_start"][loaded]
    between[1:] += rows["lull_at_end"][loaded]
    between[:-1] = np.maximum(between[:-1], rows["longest_lull"][loaded])
    return between, rows["last_load_minute"][loaded]


def _heavy_since(other: Signs, time_ns: int) -> int:
    whole_days = other.days["heavy"][other.days["first_minute"] * 60 >= time_ns // 10**9].sum()
    later = other.minutes[other.minutes["minute"].astype(np.int64) * 60 >= time_ns // 10**9]
    loads = later["span_mpa"] * later["loaded"]
    return int(max(whole_days, (loads > loads.max(initial=0) / 2).sum()))


def _hours(minutes: int) -> str:
    if minutes >= 2 * days.MINUTES_PER_DAY:
        return f"{minutes / days.MINUTES_PER_DAY:.0f} days"
    return f"{minutes / 60:.0f} hours" if minutes >= 120 else f"{minutes} minutes"


def _with_response(signs: Signs) -> Rows:
    """The days whose heaviest loads can be compared."""
    rows = signs.days[(signs.days["loaded"] > 0) & ~signs.days["unrest_minutes"].any(axis=1)]
    # The newest day's heaviest loads may be still to come.
    return rows[rows["day"] < signs.days["day"][-1]] if len(signs.days) else rows


def _column_on(rows: Rows, name: str, wanted_days: Rows) -> Rows:
    """0 for a day with no row."""
    if not len(rows):
        return np.zeros(len(wanted_days))
    places = rows["day"].searchsorted(wanted_days).clip(max=len(rows) - 1)
    return np.where(rows["day"][places] == wanted_days, rows[name][places], 0).astype(float)


def _matters(fall: Fall, length: int, share: float, exponent: int = _DAMAGE_EXPONENT) -> bool:
    lost = (fall.end - fall.start) / min(length, 364) * (1 - share**exponent)
    is_gross = share < _GROSS_FALL and fall.end == length
    return lost >= MATERIAL or is_gross


def _extent(own_days: Rows, fall: Fall) -> tuple[int, int | None]:
    end_ns = None if fall.end == len(own_days) else day_start(own_days[fall.end - 1] + 1)
    return day_start(own_days[fall.start]), end_ns


def _log_drop(signs: Signs, own_days: Rows, fall: Fall) -> float:
    """How far a detail's response fell in those days. 0 if it cannot tell."""
    response_mpa = _column_on(_with_response(signs), "response_mpa", own_days)
    before, during = response_mpa[: fall.start][-364:], response_mpa[fall.start : fall.end]
    if not (before.any() and during.any()):
        return 0.0
    return float(np.log(before[before > 0]).mean() - np.log(during[during > 0]).mean())


def _fall_by_days(signs: Signs, other: Signs) -> tuple[int, int | None, float] | None:
    ours, theirs = _with_response(signs), _with_response(other)
    both, here, there = np.intersect1d(ours["day"], theirs["day"], return_indices=True)
    ratios = np.log(ours["response_mpa"][here] / theirs["response_mpa"][there])
    fall = deepest_fall(both, ratios, _LEAST_FALL, 1, 2)
    if not fall or not _matters(fall, len(both), share := math.exp(fall.during - fall.before)):
        return None
    # It may be the neighbour that has changed.
    if _log_drop(signs, both, fall) < -_log_drop(other, both, fall):
        return None
    is_brief = min(fall.start, fall.end - fall.start) < _FEWEST_DAYS
    return None if is_brief and share > _GROSS_FALL + 0.2 else (*_extent(both, fall), share)


def _fall_by_minutes(signs: Signs, other: Signs) -> tuple[int, None, float] | None:
    """The newest passages that are heavy for the neighbour have all been faint here."""
    ours = signs.minutes[signs.minutes["held_s"] == 0]
    theirs = other.minutes[(other.minutes["unrest"] == 0) & ~other.minutes["flagged"]]
    _, here, there = np.intersect1d(ours["minute"], theirs["minute"], return_indices=True)
    ours, theirs = ours[here], theirs[there]
    if not theirs["loaded"].any():
        return None
    past, past_other = _with_response(signs)[-28:], _with_response(other)[-28:]
    usual_mpa = (
        np.median(past_other["response_mpa"]) if len(past_other) else theirs["span_mpa"].max()
    )
    is_heavy = theirs["loaded"] & (theirs["span_mpa"] > usual_mpa / 3)
    is_heavy &= ours["seconds"] >= 0.9 * theirs["seconds"]
    ours, theirs = ours[is_heavy], theirs[is_heavy]
    if not len(ours):
        return None
    ratios = ours["span_mpa"] / theirs["span_mpa"]
    if len(past) and len(past_other):
        usual = np.median(past["response_mpa"]) / usual_mpa
        felt = past["heavy"].mean() / past_other["heavy"].mean()
    else:
        usual, felt = ratios.max(), 1.0
    is_faint = ratios < _GROSS_FALL * usual
    if not is_faint[-1]:
        return None
    start = days.runs(is_faint)[-1][0]
    # A gauge under one of two tracks is often faint. The rarer that was, the shorter a run tells.
    felt = min(felt, 0.85, (np.count_nonzero(~is_faint) + 1) / (start + 2))
    if (1 - felt) ** (len(ours) - start) > _BY_CHANCE:
        return None
    return since(ours["minute"][start]), None, float(np.median(ratios[start:]) / usual)
