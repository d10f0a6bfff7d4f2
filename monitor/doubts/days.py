"""A day's minutes, as one row."""

import numpy as np

from spanlife.monitor.doubts import unrest
from spanlife.monitor.doubts.doubt import ENOUGH_MINUTES, Rows
from spanlife.monitor.screening.limits import SLOW_HZ

MINUTES_PER_DAY = 1440
SLOW_BELOW_HZ = 0.98 * SLOW_HZ
DAY = np.dtype(
    [
        ("day", "<i4"),
        ("first_minute", "<i4"),
        ("last_minute", "<i4"),
        ("minutes", "<i2"),
        ("runs", "<i2"),  # Of minutes that follow each other: one for a triggered record.
        ("slow", "<i2"),  # Minutes at a rate that cannot see a lorry.
        ("loaded", "<i2"),
        ("loaded_runs", "<i2"),  # One for a train, however it falls on the minutes.
        ("heavy", "<i2"),  # Minutes with over half of the day's response.
        ("heavy_runs", "<i2"),
        ("lull_at_start", "<i2"),  # Lulls count minutes of readings with no load.
        ("longest_lull", "<i2"),
        ("lull_at_end", "<i2"),
        ("longest_lull_between", "<i4", 2),  # The loaded minutes before and after it.
        ("first_load_minute", "<i4"),
        ("last_load_minute", "<i4"),
        ("heavy_bits", "u1", MINUTES_PER_DAY // 8),  # One for each minute of the day.
        ("probe_minute", "<i4"),  # The heaviest with no fault in it, or 0.
        ("rate_hz", "<f4"),
        ("response_mpa", "<f4"),  # The mean of the three largest loads.
        ("cubes_mpa3", "<f4"),
        ("cycle_cubes_mpa3", "<f4"),
        ("clipped_cubes_mpa3", "<f4"),
        ("unrest_minutes", "<i2", 3),  # For noise, hum and wander.
        ("unrest_damage", "<f4", 3),
        ("unrest_first_minute", "<i4", 3),
        ("unrest_last_minute", "<i4", 3),
        ("unrest_mpa", "<f4", 3),
        ("tone_hz", "<f4"),
        ("removed_damage", "<f4"),
        ("flagged_damage", "<f4"),
        ("pulse_mpa", "<f4"),
        ("pulse_ns", "<i8"),
    ]
)
"""It is stored, as a cache."""

_LASTING_MINUTES = ENOUGH_MINUTES - 2
"""No train keeps a gauge from resting for so long."""
_NOISE_SHARE, _LOUD_MICROSTRAIN = 0.12, 60.0
_HEAVIEST = 3


def lasting_unrest(minutes: Rows, mpa_per_microstrain: float) -> Rows:
    """Each minute's kind of unrest, or 0 where it is brief, or small beside the loads."""
    kinds = minutes["unrest"].copy()
    if not kinds.any():
        return kinds
    loud_mpa = min(
        _NOISE_SHARE * minutes["span_mpa"].max(), _LOUD_MICROSTRAIN * mpa_per_microstrain
    )
    kinds[(kinds != unrest.WANDER) & (minutes["noise_mpa"] < loud_mpa)] = 0
    for start, end in runs(kinds != 0):
        if end - start < min(_LASTING_MINUTES, len(kinds)):
            kinds[start:end] = 0
    return kinds


def loads_mpa(minutes: Rows, kinds: Rows) -> Rows:
    """Each minute's span if that is a load, and else 0. `kinds` is their lasting unrest."""
    return np.asarray(minutes["span_mpa"] * (minutes["loaded"] & (kinds != unrest.WANDER)))


def runs(chosen: Rows) -> list[tuple[int, int]]:
    """The start and end of each unbroken run of true values."""
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def read_day(minutes: Rows, mpa_per_microstrain: float) -> Rows:
    """One row, or none for a day with no readings."""
    rows = np.zeros(min(len(minutes), 1), DAY)
    for day in rows:
        day["first_minute"], day["last_minute"] = minutes["minute"][[0, -1]]
        day["day"], day["minutes"] = day["first_minute"] // MINUTES_PER_DAY, len(minutes)
        day["runs"] = _count_runs(minutes)
        day["rate_hz"] = np.median(minutes["rate_hz"])
        day["slow"] = (minutes["rate_hz"] < SLOW_BELOW_HZ).sum()
        kinds = lasting_unrest(minutes, mpa_per_microstrain)
        _note_loads(day, minutes, loads_mpa(minutes, kinds), kinds)
        _note_unrest(day, minutes, kinds)
        for name in ("removed_damage", "flagged_damage"):
            day[name] = minutes[name].sum()
        largest = minutes[minutes["pulse_mpa"].argmax()]
        day["pulse_mpa"], day["pulse_ns"] = largest["pulse_mpa"], largest["pulse_ns"]
    return rows


def heavy_minutes(rows: Rows) -> Rows:
    """Those of all these days, in order and counted since 1970."""
    places, minutes = np.nonzero(np.unpackbits(rows["heavy_bits"], axis=1))
    return np.asarray(rows["day"][places] * MINUTES_PER_DAY + minutes)


def _count_runs(minutes: Rows) -> int:
    return 1 + int((np.diff(minutes["minute"]) > 1).sum())


def _note_loads(day: np.void, minutes: Rows, loads: Rows, kinds: Rows) -> None:
    # A minute that is lost to a fault is a gap, and no lull.
    is_seen = (loads > 0) | ((minutes["held_s"] < minutes["seconds"] / 2) & (kinds == 0))
    loaded = np.flatnonzero(loads[is_seen])
    lulls = np.diff(loaded, prepend=-1, append=is_seen.sum()) - 1
    day["lull_at_start"], day["lull_at_end"] = lulls[[0, -1]]
    day["longest_lull"], day["loaded"] = lulls[1:-1].max(initial=0), len(loaded)
    if not len(loaded):
        return
    load_minutes = minutes["minute"][loads > 0]
    day["first_load_minute"], day["last_load_minute"] = load_minutes[[0, -1]]
    if day["longest_lull"]:
        day["longest_lull_between"] = load_minutes[lulls[1:-1].argmax() :][:2]
    day["response_mpa"] = np.sort(loads[loads > 0])[-_HEAVIEST:].mean()
    heavy = minutes["minute"][loads > day["response_mpa"] / 2] % MINUTES_PER_DAY
    day["heavy"] = len(heavy)
    day["heavy_bits"] = np.packbits(np.bincount(heavy, minlength=MINUTES_PER_DAY))
    day["loaded_runs"] = _count_runs(minutes[loads > 0])
    day["heavy_runs"] = _count_runs(minutes[loads > day["response_mpa"] / 2])
    day["cubes_mpa3"] = (loads**3).sum()
    day["cycle_cubes_mpa3"] = minutes["cycle_cubes_mpa3"].sum()
    day["clipped_cubes_mpa3"] = (loads**3)[minutes["clipped"]].sum()
    if (sound := loads * (~minutes["flagged"] & (kinds == 0))).any():
        day["probe_minute"] = minutes["minute"][sound.argmax()]


def _note_unrest(day: np.void, minutes: Rows, kinds: Rows) -> None:
    for column, kind in enumerate((unrest.NOISE, unrest.HUM, unrest.WANDER)):
        if len(own := minutes[kinds == kind]):
            day["unrest_minutes"][column] = len(own)
            day["unrest_damage"][column] = own["unrest_damage"].sum()
            day["unrest_first_minute"][column] = own["minute"][0]
            day["unrest_last_minute"][column] = own["minute"][-1]
            sizes_mpa = own["span_mpa" if kind == unrest.WANDER else "noise_mpa"]
            day["unrest_mpa"][column] = np.median(sizes_mpa[-60:])
            day["tone_hz"] = max(day["tone_hz"], np.median(own["tone_hz"]))
