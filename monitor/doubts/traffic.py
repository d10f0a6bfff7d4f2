"""Doubts about whether a gauge feels what crosses, by its own past and by its neighbours."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from spanlife.monitor.doubts import days
from spanlife.monitor.doubts.doubt import (
    MATERIAL,
    Doubt,
    DoubtKind,
    Episode,
    Rows,
    Signs,
    day_start,
    since,
)
from spanlife.monitor.doubts.falls import Fall, falls

Neighbours = Mapping[str, Signs]
"""By the detail's id. None shares a gauge with the detail."""

_WEEK_MINUTES = 7 * days.MINUTES_PER_DAY
_LULL_MINUTES, _WEEKEND_MINUTES = 6 * 60, 64 * 60
_MANY_LOADS, _FEWEST_UNFELT, _FEWEST_MISSED = 20, 8, 4
_LEAST_FALL, _GROSS_FALL = 0.05, 0.5
_DAMAGE_EXPONENT = 4
"""Between the slopes of a bent curve."""
_FEWEST_DAYS, _FEWEST_DAYS_BESIDE = (7, 4), (1, 2)
"""Before a fall, and within it."""
_FIRST_LULLS = 8
_SURE_RESPONSE, _SURE_COUNT = 6.0, 5.0
"""In standard errors."""
_BY_CHANCE = 1e-4
_BLIP_MICROSTRAIN = 75.0
_LEAST_SEEN = 0.87
_CHECK_BOND = (
    "Check the gauge's bond, its cable and its channel, and look for a crack beside it. If the "
    "gauge was at fault, exclude that time. If the traffic has changed, accept this doubt."
)
_CHECK_TRIGGER = (
    "Check the trigger's level, the logger's memory and its link, and import any records that it "
    "still has. If fewer trains really run, accept this doubt."
)


def feels_load(signs: Signs) -> bool:
    """A rare, faint blip is no traffic."""
    rows = signs.days
    loads, days_read = rows["loaded"].sum(), rows["minutes"].sum() / days.MINUTES_PER_DAY
    is_faint = rows["response_mpa"].max(initial=0) < _BLIP_MICROSTRAIN * signs.mpa_per_microstrain
    return bool(loads > 2 * days_read + 2 if is_faint else loads > 0)


def no_load(signs: Signs, neighbours: Neighbours) -> Iterator[Doubt]:
    rows = signs.days
    lulls, ends = _lulls(rows)
    watched, loads = int(rows["minutes"].sum()), rows["loaded"].sum()
    if not feels_load(signs):
        if lulls.sum() >= watched / 2 or loads:
            felt = [name for name, other in neighbours.items() if feels_load(other)]
            yield Doubt(
                DoubtKind.NO_LOAD,
                "The gauge feels no load: next to nothing in its readings stands clear of their "
                + (f"noise, although {' and '.join(felt)} can feel traffic." if felt else "noise."),
                "Check its bond, its channel, its unit and gate_mpa. If no traffic stresses this "
                "detail, accept this doubt.",
                Episode(since(rows["first_minute"][0])),
                1.0,
            )
        return
    starts = np.append(rows["first_minute"][0], ends + 1)
    # By its first week of traffic, so that one dead spell cannot excuse the next.
    usual = int(lulls[:-1][:_FIRST_LULLS].max(initial=0))
    least = _LULL_MINUTES if watched - lulls.max() >= _WEEK_MINUTES else _WEEKEND_MINUTES
    if signs.usable_days and len(ends) > 7:
        least = _MANY_LOADS  # Each record was made for a passage.
    is_long = lulls >= least
    unfelt = max((_heavy_since(one, since(starts[-1])) for one in neighbours.values()), default=0)
    is_most = lulls[-1] > 0.8 * watched
    is_long[-1] |= is_most and max(loads, unfelt, lulls[-1] // 60) >= _MANY_LOADS
    is_long[-1] |= min(lulls[-1], unfelt, 3 * loads) >= _FEWEST_UNFELT
    is_long &= lulls > 3 * usual
    if is_long[-1] or lulls[is_long].sum() >= MATERIAL * watched:
        place = int(np.flatnonzero(is_long)[-1])
        end_ns = None if is_long[-1] else since(ends[place] - ends[place] % days.MINUTES_PER_DAY)
        episode = Episode(since(starts[place]), end_ns)
        yield Doubt(
            DoubtKind.NO_LOAD,
            f"{episode}, the gauge has felt no load in {_hours(lulls[place])} of readings. In its "
            f"first days, its longest lull was {_hours(usual)}.",
            _CHECK_BOND,
            episode,
            1.0,
        )


def loose(signs: Signs, neighbours: Neighbours) -> Iterator[Doubt]:
    """The fall that began last."""
    found = [
        (episode, share, f"what it did before, measured against {name} under the same passages")
        for name, other in neighbours.items()
        for episode, share in list(_falls_by_days(signs, other)) or _fall_by_minutes(signs, other)
    ]
    rows = _with_response(signs)
    logs = np.log(rows["response_mpa"])
    for fall in (
        [] if found else falls(rows["day"], logs, _LEAST_FALL, _FEWEST_DAYS, _SURE_RESPONSE)
    ):
        # If a neighbour has felt the same fall, the traffic is lighter.
        drop = fall.before - fall.during
        is_shared = any(_log_drop(n, rows["day"], fall) > drop / 2 for n in neighbours.values())
        if _matters(fall, len(rows), share := math.exp(-drop)) and not is_shared:
            found.append((_episode(rows["day"], fall), share, "what it did under earlier traffic"))
    if found:
        episode, share, words = max(found, key=lambda one: one[0].start_ns)
        seen = f"{episode}, the gauge has felt about {share:.0%} of {words}."
        yield Doubt(DoubtKind.LOOSE, seen, _CHECK_BOND, episode, 1 / max(share, 0.1))


def missing_passages(signs: Signs, neighbours: Neighbours) -> Iterator[Doubt]:
    """A triggered gauge counts the time between its records as quiet, so a lost one is no gap."""
    watched = np.array([day for day, share in signs.usable_days.items() if share > 0.9], np.int64)
    for count in ("loaded_runs", "loaded"):
        # The root of a count scatters alike, whatever its mean.
        roots = np.sqrt(_column_on(signs.days, count, watched) + 0.375)
        least = _LEAST_FALL * roots[:7].sum() / 7
        for fall in falls(watched, roots, least, _FEWEST_DAYS, _SURE_COUNT):
            before, during = (max(level**2 - 0.375, 1e-9) for level in (fall.before, fall.during))
            if _matters(fall, len(watched), share := during / before, exponent=1):
                episode = _episode(watched, fall)
                seen = f"the logger has recorded about {share:.0%} as many passages as before."
                yield _missing(f"{episode}, {seen}", episode, share)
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
            yield _missing(seen, Episode(day_start(both[0])), recorded / heavy)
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
        yield _missing(seen, Episode(first_ns), passages / expected)


def _missing(seen: str, episode: Episode, share: float) -> Doubt:
    return Doubt(DoubtKind.MISSING_PASSAGES, seen, _CHECK_TRIGGER, episode, 1 / max(share, 0.1))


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
    whole_days = other.days["heavy"][other.days["first_minute"] >= time_ns // since(1)].sum()
    later = other.minutes[other.minutes["minute"] >= time_ns // since(1)]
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


def _episode(own_days: Rows, fall: Fall) -> Episode:
    end_ns = None if fall.end == len(own_days) else day_start(own_days[fall.end - 1] + 1)
    return Episode(day_start(own_days[fall.start]), end_ns)


def _log_drop(signs: Signs, own_days: Rows, fall: Fall) -> float:
    """How far a detail's response fell in those days. 0 if it cannot tell."""
    response_mpa = _column_on(_with_response(signs), "response_mpa", own_days)
    before, during = response_mpa[: fall.start][-364:], response_mpa[fall.start : fall.end]
    if not (before.any() and during.any()):
        return 0.0
    return float(np.log(before[before > 0]).mean() - np.log(during[during > 0]).mean())


def _falls_by_days(signs: Signs, other: Signs) -> Iterator[tuple[Episode, float]]:
    ours, theirs = _with_response(signs), _with_response(other)
    both, here, there = np.intersect1d(ours["day"], theirs["day"], return_indices=True)
    ratios = np.log(ours["response_mpa"][here] / theirs["response_mpa"][there])
    for fall in falls(both, ratios, _LEAST_FALL, _FEWEST_DAYS_BESIDE, _SURE_RESPONSE):
        share = math.exp(fall.during - fall.before)
        # It may be the neighbour that has changed, or a few trains all on the other track.
        is_own = _log_drop(signs, both, fall) >= -_log_drop(other, both, fall)
        is_seen = theirs["loaded"][there][fall.start : fall.end].sum() >= _FEWEST_UNFELT
        is_clear = min(fall.start, fall.end - fall.start) >= _FEWEST_DAYS[1] or share < 0.7
        if _matters(fall, len(both), share) and is_own and is_seen and is_clear:
            yield _episode(both, fall), share


def _fall_by_minutes(signs: Signs, other: Signs) -> list[tuple[Episode, float]]:
    """The newest passages that are heavy for the neighbour have all been faint here."""
    ours = signs.minutes[signs.minutes["held_s"] == 0]
    theirs = other.minutes[(other.minutes["unrest"] == 0) & ~other.minutes["flagged"]]
    _, here, there = np.intersect1d(ours["minute"], theirs["minute"], return_indices=True)
    is_whole = ours["seconds"][here] >= 0.9 * theirs["seconds"][there]
    ours, theirs = ours[here[is_whole]], theirs[there[is_whole]]
    own_mpa, other_mpa = ours["span_mpa"], theirs["span_mpa"] * theirs["loaded"]
    if not other_mpa.any():
        return []
    past, past_other = _with_response(signs)[-28:], _with_response(other)[-28:]
    if len(past) and len(past_other):
        own_usual_mpa, usual_mpa = (np.median(one["response_mpa"]) for one in (past, past_other))
        start = int(np.flatnonzero(own_mpa > _GROSS_FALL * own_usual_mpa).max(initial=-1)) + 1
        faint = start + np.flatnonzero(other_mpa[start:] > _GROSS_FALL * usual_mpa)
        # Were each gauge under a track of its own, this share of heavy passages would be ours.
        felt = past["heavy"].mean() / (past["heavy"].mean() + past_other["heavy"].mean())
        usual, felt = own_usual_mpa / usual_mpa, min(felt, 0.5)
    else:
        heavy = np.flatnonzero(other_mpa > other_mpa.max() / 3)
        usual = (ratios := own_mpa[heavy] / other_mpa[heavy]).max()
        is_felt = ratios >= _GROSS_FALL * usual
        start = int(np.flatnonzero(is_felt)[-1]) + 1
        faint, felt = heavy[start:], min((is_felt.sum() + 1) / (start + 2), 0.85)
    if (1 - felt) ** len(faint) > _BY_CHANCE:
        return []
    share = float(np.median(own_mpa[faint] / other_mpa[faint]) / usual)
    return [(Episode(since(ours["minute"][faint[0]])), share)] * (share < 0.7)
