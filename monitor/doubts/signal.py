"""Doubts about whether a gauge reads truly: stuck, restless, clipped, too slow or filtered."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from spanlife.monitor.doubts import days, unrest
from spanlife.monitor.doubts.doubt import (
    ENOUGH_MINUTES,
    MATERIAL,
    Doubt,
    DoubtKind,
    Episode,
    Rows,
    Signs,
    minute_start,
)
from spanlife.monitor.doubts.probe import Probe

Probes = Mapping[int, Probe]
"""By the day's place in `Signs.days`."""

_LEAST_KEPT = 0.85
"""With less of the damage than this, a life is a fifth too long."""
_LEAST_BANDWIDTH_HZ = 5.0
_PROBES_POOLED = 5
_EXCLUDE = "then exclude that time, so that its damage is estimated from the rest."
_UNREST = {
    unrest.NOISE: (
        DoubtKind.NOISY,
        "noise of about {size:.0f} MPa has been counted as load.",
        f"Check the cable, its screen and the gauge's insulation, {_EXCLUDE}",
    ),
    unrest.HUM: (
        DoubtKind.HUMMING,
        "a steady tone of {size:.0f} MPa at {hz:.1f} Hz has been counted as load. That is how "
        "mains hum shows at this rate.",
        "Check the earthing and the screen, or filter it out and recount. If a member really "
        "vibrates at that frequency, accept this doubt.",
    ),
    unrest.WANDER: (
        DoubtKind.WANDERING,
        "the unloaded level has wandered by about {size:.0f} MPa a minute, which is counted as "
        "load.",
        f"Look for water at the gauge or in a joint of its cable, {_EXCLUDE}",
    ),
}


def stuck(signs: Signs) -> Iterator[Doubt]:
    """Once it is over, its time is a gap like any other."""
    minutes = signs.minutes
    is_held = minutes["held_s"] > minutes["seconds"] / 2
    if _is_lasting(is_held):
        episode = Episode(minute_start(minutes["minute"][days.runs(is_held)[-1][0]]))
        yield Doubt(
            DoubtKind.STUCK,
            f"{episode}, the gauge has held one value or given no real reading, so the traffic "
            "goes unmeasured.",
            "Check the gauge, its cable and its channel of the logger.",
            episode,
            1.0,
        )


def restless(signs: Signs, damage: float) -> Iterator[Doubt]:
    recent = days.lasting_unrest(signs.minutes, signs.mpa_per_microstrain)[-ENOUGH_MINUTES:]
    for column, (code, (kind, seen, advice)) in enumerate(_UNREST.items()):
        if not len(own := signs.days[signs.days["unrest_minutes"][:, column] > 0]):
            continue
        lasts = 2 * np.count_nonzero(recent == code) > len(recent)
        share = own["unrest_minutes"][:, column].sum() / signs.days["minutes"].sum()
        at_stake = own["unrest_damage"][:, column].sum(dtype=float) / damage if damage else 0.0
        if lasts or max(share, at_stake) >= MATERIAL:
            ends = (own[f"unrest_{end}_minute"][:, column] for end in ("first", "last"))
            episode = Episode.of_days(*ends, goes_on=bool(lasts))
            size_mpa = float(own["unrest_mpa"][:, column].max())
            words = seen.format(size=size_mpa, hz=own["tone_hz"].max())
            stake = f" That time holds {min(at_stake, 1):.0%} of the damage." * int(at_stake > 0.01)
            yield Doubt(kind, f"{episode}, {words}{stake}", advice, episode, size_mpa)


def clipped(signs: Signs, probes: Probes) -> Iterator[Doubt]:
    rows = signs.days
    cubes = rows["clipped_cubes_mpa3"].astype(float)
    # Screening sees clipping only in a fast and noisy signal, or at a declared rail.
    probed = _days_where(rows, probes, lambda one: one.is_clipped, pooled=1)
    cubes = np.where(probed & (cubes == 0), rows["cubes_mpa3"] / 2, cubes)
    share = cubes.sum() / max(rows["cubes_mpa3"].sum(), 1e-30)
    lasts = bool(cubes.any()) and cubes[-1] >= MATERIAL * rows["cubes_mpa3"][-1] > 0
    if share >= MATERIAL or lasts:
        episode = _episode(rows, cubes > 0)
        yield Doubt(
            DoubtKind.CLIPPED,
            f"{episode}, heavy passages have run into the amplifier's rail, so "
            "their ranges are too small.",
            f"Widen the channel's range or zero it again, {_EXCLUDE}",
            episode,
            max(share, MATERIAL),
        )


def too_slow(signs: Signs, probes: Probes) -> Iterator[Doubt]:
    rows, minutes = signs.days, signs.minutes
    advice = "Log faster: 100 Hz suits most girders, and a short member needs more."
    is_slow = minutes["rate_hz"] < days.SLOW_BELOW_HZ
    if _is_lasting(is_slow) or rows["slow"].sum() >= MATERIAL * rows["minutes"].sum():
        episode = _episode(rows, rows["slow"] > 0)
        rate_hz = float(min(rows["rate_hz"].min(), minutes["rate_hz"].min(initial=np.inf)))
        seen = f"readings have come at {rate_hz:.2g} Hz, too seldom to catch the peaks of traffic."
        yield Doubt(DoubtKind.TOO_SLOW, f"{episode}, {seen}", advice, episode, 1 / rate_hz)
    elif found := _failing(rows, probes, lambda one: one.kept_at_half_rate < _LEAST_KEPT):
        episode, failed = found
        kept, rate_hz = np.median([(one.kept_at_half_rate, one.rate_hz) for one in failed], axis=0)
        seen = (
            f"the rate of {rate_hz:.3g} Hz has been too slow for the peaks: at half of it, heavy "
            f"passages keep only {kept:.0%} of their damage."
        )
        yield Doubt(DoubtKind.TOO_SLOW, f"{episode}, {seen}", advice, episode, 1 / rate_hz)


def fast_vibration(probes: Probes) -> Iterator[str]:
    """It is real, and counted as it was sampled. Only its peaks are in question."""
    newest = probes[max(probes)] if probes else None
    if newest and newest.tone_hz and newest.tone_hz > newest.rate_hz / 6:
        yield (
            f"The detail vibrates steadily at {newest.tone_hz:.3g} Hz, with "
            f"{newest.rate_hz / newest.tone_hz:.1f} samples to a cycle. Many peaks fall between "
            "them, so that damage is too low. Log at ten times that frequency."
        )


def filtered(signs: Signs, probes: Probes) -> Iterator[Doubt]:
    if found := _failing(signs.days, probes, lambda one: one.kept_by_filter < _LEAST_KEPT):
        episode, failed = found
        kept = float(np.median([one.kept_by_filter for one in failed]))
        yield Doubt(
            DoubtKind.FILTERED,
            f"{episode}, the detail's filter has left heavy passages only {kept:.0%} of the damage "
            "that their raw readings show.",
            "Raise lowpass_hz or drop the filter, and recount.",
            episode,
            1 / max(kept, 0.01),
        )
    elif found := _failing(signs.days, probes, _is_narrow):
        episode, failed = found
        bandwidth_hz = float(np.median([one.bandwidth_hz or 0 for one in failed]))
        yield Doubt(
            DoubtKind.FILTERED,
            f"{episode}, the readings have held almost nothing above about {bandwidth_hz:.2g} Hz. "
            "A filter in the logger that is so narrow lowers the peaks.",
            "Set the logger's filter to between a quarter and half of its rate.",
            episode,
            bandwidth_hz**-0.5,
        )


def _is_narrow(one: Probe) -> bool:
    return one.bandwidth_hz is not None and (
        one.bandwidth_hz < _LEAST_BANDWIDTH_HZ or one.kept_at_half_bandwidth < _LEAST_KEPT
    )


def _failing(
    rows: Rows, probes: Probes, fails: Callable[[Probe], bool]
) -> tuple[Episode, list[Probe]] | None:
    """Its time and its probes, if the fault lasts or took much time."""
    spoilt = _days_where(rows, probes, fails, _PROBES_POOLED)
    if not spoilt.any() or not (spoilt[-1] or spoilt.mean() >= MATERIAL):
        return None
    episode = _episode(rows, spoilt)
    return episode, list(filter(fails, probes.values()))


def _days_where(rows: Rows, probes: Probes, fails: Callable[[Probe], bool], pooled: int) -> Rows:
    """A day goes by the majority of the probes around it, since one passage may mislead."""
    if not probes:
        return np.zeros(len(rows), bool)
    places = np.array(sorted(probes))
    failed = np.array([fails(probes[place]) for place in places])
    size = min(pooled, len(failed))
    votes = np.convolve(failed, np.ones(size), "valid") > size / 2
    votes = np.pad(votes, (size // 2, (size - 1) // 2), "edge")
    # A day between two probes may have been like either.
    before = (places.searchsorted(np.arange(len(rows)), "right") - 1).clip(0)
    after = places.searchsorted(np.arange(len(rows))).clip(max=len(places) - 1)
    return np.asarray(votes[before] | votes[after])


def _episode(rows: Rows, spoilt: Rows) -> Episode:
    own = rows[spoilt]
    return Episode.of_days(own["first_minute"], own["last_minute"], goes_on=bool(spoilt[-1]))


def _is_lasting(chosen: Rows) -> bool:
    newest = chosen[-ENOUGH_MINUTES:]
    return bool(len(newest)) and bool(newest[-1]) and newest.mean() >= 0.8
