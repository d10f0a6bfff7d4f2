"""The doubt that a gauge feels no load: never, or not for far longer than is usual."""

from collections.abc import Iterator

import numpy as np

from spanlife.core.times import MINUTE_NS
from spanlife.monitor.doubts import days
from spanlife.monitor.doubts.doubt import (
    CHECK_BOND,
    ENOUGH_MINUTES,
    MATERIAL,
    Doubt,
    DoubtKind,
    Episode,
    Neighbours,
    Rows,
    Signs,
    minute_start,
)

_WEEK_MINUTES = 7 * days.MINUTES_PER_DAY
_LULL_MINUTES, _WEEKEND_MINUTES = 6 * 60, 64 * 60
_MANY_LOADS, _FEWEST_UNFELT = 20, 8
_FIRST_LULLS = 8
_BLIP_MICROSTRAIN = 75.0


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
                "Next to nothing in the gauge's readings stands clear of their "
                + (f"noise, although {' and '.join(felt)} can feel traffic." if felt else "noise."),
                "Check its bond, its channel, its unit and gate_mpa. If no traffic stresses this "
                "detail, accept this doubt.",
                Episode(minute_start(rows["first_minute"][0])),
                1.0,
            )
        return
    starts = np.append(rows["first_minute"][0], ends + 1)
    # By its first week of traffic, so that one dead spell cannot excuse the next.
    usual = int(lulls[:-1][:_FIRST_LULLS].max(initial=0))
    least = _LULL_MINUTES if watched - lulls.max() >= _WEEK_MINUTES else _WEEKEND_MINUTES
    if signs.usable_days and len(ends) > 7:
        least = _MANY_LOADS  # Each record was made for a passage.
    if (
        signs.usable_days
        and usual <= 2
        and loads >= max(_FEWEST_UNFELT, 0.6 * (watched - lulls[-1]))
    ):
        least = _FEWEST_UNFELT  # And it sends none without one.
    is_long = lulls >= least
    unfelt = max(
        (_heavy_since(one, minute_start(starts[-1])) for one in neighbours.values()), default=0
    )
    is_most = lulls[-1] > 0.8 * watched
    is_long[-1] |= is_most and max(loads, unfelt, lulls[-1] // 60) >= _MANY_LOADS
    is_long[-1] |= min(lulls[-1], unfelt, 3 * loads) >= _FEWEST_UNFELT
    is_long &= lulls > 3 * usual
    if is_long[-1] or lulls[is_long].sum() >= MATERIAL * watched:
        place = int(np.flatnonzero(is_long)[-1])
        end_ns = (
            None if is_long[-1] else minute_start(ends[place] - ends[place] % days.MINUTES_PER_DAY)
        )
        episode = Episode(minute_start(starts[place]), end_ns)
        yield Doubt(
            DoubtKind.NO_LOAD,
            f"{episode}, the gauge has felt no load in {_hours(lulls[place])} of "
            + (
                "the logger's records."
                if signs.usable_days
                else f"readings. In its first days, no lull was over {_hours(max(usual, 2))}."
            ),
            CHECK_BOND,
            episode,
            1.0,
        )
    else:
        yield from _still_unexplained(signs, neighbours, int(lulls[-1]))


def _still_unexplained(signs: Signs, neighbours: Neighbours, present_lull: int) -> Iterator[Doubt]:
    """A lull that is over still counts as time with no damage, so new loads do not clear it.

    Each is judged by what came before it, or it would pass as its own measure of the usual.
    """
    rows = signs.days
    lulls, starts, ends = _past_lulls(rows)
    least_sum = MATERIAL * rows["minutes"].sum()
    firsts = lulls * (np.arange(len(lulls)) < 2 * _FIRST_LULLS)
    usual = np.append(0, np.maximum.accumulate(firsts)[:-1])
    is_odd = (lulls > 3 * usual) & (lulls >= _FEWEST_UNFELT)
    if lulls[is_odd].sum() < least_sum:
        return
    watched, loads = (_most_before(rows, name, starts) for name in ("minutes", "loaded"))
    is_most = (lulls > 4 * watched) & (np.maximum(loads, lulls // 60) >= _MANY_LOADS)
    is_doubted = is_most | (lulls >= _WEEKEND_MINUTES)
    # Nothing came before the first, so later lulls may show that it was a night or a weekend.
    later = max(lulls[1 : 2 * _FIRST_LULLS].max(), present_lull)
    is_doubted[0] = lulls[0] >= ENOUGH_MINUTES and (signs.woke_on_edit or lulls[0] > 3 * later)
    missed = {name: _missed(signs, other, starts, ends) for name, other in neighbours.items()}
    is_doubted = np.any([is_doubted, *missed.values()], axis=0) & is_odd
    if lulls[is_doubted].sum() < least_sum:
        return
    episode = Episode.of_days(starts[is_doubted], ends[is_doubted] - 1, goes_on=False)
    felt = " and ".join(name for name, when in missed.items() if when[is_doubted].any())
    yield Doubt(
        DoubtKind.NO_LOAD,
        f"{episode}, the gauge felt no load in {_hours(lulls[is_doubted].sum())} of readings"
        + (f", although {felt} felt traffic" if felt else "")
        + ". That time counts as measured and adds no damage.",
        "If the gauge was at fault, exclude that time. If no traffic stressed this detail then, "
        "accept this doubt.",
        episode,
        1.0,
    )


def _past_lulls(rows: Rows) -> tuple[Rows, Rows, Rows]:
    """Their minutes of readings, their starts and their ends.

    Each day with a load gives two: the one that its first load ends, and its longest after that.
    """
    own = rows[rows["loaded"] > 0]
    starts = np.append(rows["first_minute"][0], own["last_load_minute"][:-1] + 1)
    before, after = own["longest_lull_between"].T
    return (
        np.column_stack((_between_days(rows)[:-1], own["longest_lull"])).ravel(),
        np.column_stack((starts, before + 1)).ravel(),
        np.column_stack((own["first_load_minute"], after)).ravel(),
    )


def _most_before(rows: Rows, name: str, minutes: Rows) -> Rows:
    """The most that a daily count of minutes can have reached by each of these minutes."""
    places = (rows["first_minute"].searchsorted(minutes, "right") - 1).clip(0)
    to_come = (rows[name][places] - (minutes - rows["first_minute"][places])).clip(0)
    return np.asarray(np.cumsum(rows[name])[places] - to_come)


def _missed(signs: Signs, other: Signs, starts: Rows, ends: Rows) -> Rows:
    """Whether a neighbour felt so much in each lull that this gauge should have felt some."""
    heavy = days.heavy_minutes(other.days[np.isin(other.days["day"], signs.days["day"])])
    unfelt = heavy.searchsorted(ends) - heavy.searchsorted(starts)
    # A gauge under a quiet track feels few of its neighbour's passages at any time.
    share = np.minimum(signs.days["loaded"].sum() / np.maximum(len(heavy) - unfelt, 1), 1)
    return np.asarray(share * unfelt >= _FEWEST_UNFELT)


def _lulls(rows: Rows) -> tuple[Rows, Rows]:
    """Lulls in minutes of readings, each with the last loaded minute of the day that ends it.

    The last still lasts. One within a day stands for all of that day's.
    """
    own, between = rows[rows["loaded"] > 0], _between_days(rows)
    between[:-1] = np.maximum(between[:-1], own["longest_lull"])
    return between, own["last_load_minute"]


def _between_days(rows: Rows) -> Rows:
    """The lull before each day's first load, and the one that still lasts."""
    loaded = np.flatnonzero(rows["loaded"])
    idle = np.concatenate(([0], np.cumsum(rows["lull_at_start"] * (rows["loaded"] == 0))))
    between = np.diff(idle[np.concatenate(([0], loaded, [len(rows)]))])
    between[:-1] += rows["lull_at_start"][loaded]
    between[1:] += rows["lull_at_end"][loaded]
    return between


def _heavy_since(other: Signs, time_ns: int) -> int:
    whole_days = other.days["heavy"][other.days["first_minute"] >= time_ns // MINUTE_NS].sum()
    later = other.minutes[other.minutes["minute"] >= time_ns // MINUTE_NS]
    loads = later["span_mpa"] * later["loaded"]
    return int(max(whole_days, (loads > loads.max(initial=0) / 2).sum()))


def _hours(minutes: int) -> str:
    if minutes >= 2 * days.MINUTES_PER_DAY:
        return f"{minutes / days.MINUTES_PER_DAY:.0f} days"
    return f"{minutes / 60:.0f} hours" if minutes >= 120 else f"{minutes} minutes"
