"""Doubts that a gauge feels less of each passage than it did, or than its neighbours do."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from spanlife.monitor.doubts.doubt import (
    CHECK_BOND,
    Doubt,
    DoubtKind,
    Episode,
    Neighbours,
    Rows,
    Signs,
    minute_start,
)
from spanlife.monitor.doubts.falls import FEWEST_DAYS, GROSS_FALL, LEAST_FALL, Fall, falls

Figure = Callable[[Rows], Rows]
"""Takes days, and gives a number for each."""

_FEWEST_DAYS_BESIDE = 1, 2
_FEWEST_UNFELT = 8
_SURE_RESPONSE = 6.0
"""In standard errors."""
_BY_CHANCE = 1e-4


def loose(signs: Signs, neighbours: Neighbours) -> Iterator[Doubt]:
    """The fall that began last."""
    found = [
        (episode, share, f"what it did before, measured against {name} under the same passages")
        for name, other in neighbours.items()
        for episode, share in list(_falls_by_days(signs, other, _response_mpa))
        # A gauge that fails now and then still has its heaviest loads.
        or list(_falls_by_days(signs, other, _mean_load_mpa))
        or _fall_by_minutes(signs, other)
    ]
    rows = _with_response(signs)
    logs = np.log(rows["response_mpa"])
    for fall in [] if found else falls(rows["day"], logs, LEAST_FALL, FEWEST_DAYS, _SURE_RESPONSE):
        # If a neighbour has felt the same fall, the traffic is lighter.
        drop = fall.before - fall.during
        is_shared = any(_log_drop(n, rows["day"], fall) > drop / 2 for n in neighbours.values())
        if fall.matters(len(rows), share := math.exp(-drop)) and not is_shared:
            found.append((fall.episode(rows["day"]), share, "what it did under earlier traffic"))
    if found:
        episode, share, words = max(found, key=lambda one: one[0].start_ns)
        seen = f"{episode}, the gauge has felt about {share:.0%} of {words}."
        yield Doubt(DoubtKind.LOOSE, seen, CHECK_BOND, episode, 1 / max(share, 0.1))


def fewer_cycles(signs: Signs, neighbours: Neighbours) -> Iterator[Doubt]:
    """A filter, or a record that is cut short, can take a passage's cycles and leave its peak."""
    rows = _with_response(signs)
    rows = rows[rows["cycle_cubes_mpa3"] > 0]
    logs = np.log(_cycles(rows))
    for fall in falls(rows["day"], logs, 3 * LEAST_FALL, FEWEST_DAYS, _SURE_RESPONSE):
        drop = fall.before - fall.during
        drops = (_log_drop(one, rows["day"], fall, _cycles) for one in neighbours.values())
        is_shared = any(other > drop / 2 for other in drops)
        if fall.matters(len(rows), share := math.exp(-drop), exponent=1) and not is_shared:
            episode = fall.episode(rows["day"])
            yield Doubt(
                DoubtKind.FEWER_CYCLES,
                f"{episode}, passages of the same range have done about {share:.0%} of the damage "
                "that they did before.",
                "Check the logger's filter, its rate and the length of its records. If the "
                "vehicles are shorter, accept this doubt.",
                episode,
                1 / share,
            )
            return


def _response_mpa(rows: Rows) -> Rows:
    return np.asarray(rows["response_mpa"])


def _mean_load_mpa(rows: Rows) -> Rows:
    return np.asarray(np.cbrt(rows["cubes_mpa3"] / rows["minutes"]))


def _cycles(rows: Rows) -> Rows:
    """How many cycles of its full range would do a passage's damage."""
    return np.asarray(rows["cycle_cubes_mpa3"] / rows["cubes_mpa3"])


def _with_response(signs: Signs) -> Rows:
    """The days whose heaviest loads can be compared."""
    rows = signs.days[(signs.days["loaded"] > 0) & ~signs.days["unrest_minutes"].any(axis=1)]
    # The newest day's heaviest loads may be still to come.
    return rows[rows["day"] < signs.days["day"][-1]] if len(signs.days) else rows


def _log_drop(signs: Signs, own_days: Rows, fall: Fall, figure: Figure = _response_mpa) -> float:
    """How far a detail's daily figure fell in those days. 0 if it cannot tell."""
    rows = _with_response(signs)
    before, during = (
        figure(rows[np.isin(rows["day"], wanted)])
        for wanted in (own_days[: fall.start][-364:], own_days[fall.start : fall.end])
    )
    if not (before.any() and during.any()):
        return 0.0
    return float(np.log(before[before > 0]).mean() - np.log(during[during > 0]).mean())


def _falls_by_days(signs: Signs, other: Signs, figure: Figure) -> Iterator[tuple[Episode, float]]:
    ours, theirs = _with_response(signs), _with_response(other)
    _, here, there = np.intersect1d(ours["day"], theirs["day"], return_indices=True)
    ours, theirs = ours[here], theirs[there]
    if figure is _mean_load_mpa:
        is_alike = np.abs(ours["minutes"] - theirs["minutes"]) <= 0.05 * theirs["minutes"]
        ours, theirs = ours[is_alike], theirs[is_alike]
    both, ratios = ours["day"], np.log(figure(ours) / figure(theirs))
    for fall in falls(both, ratios, LEAST_FALL, _FEWEST_DAYS_BESIDE, _SURE_RESPONSE):
        share = math.exp(fall.during - fall.before)
        # It may be the neighbour that has changed, or a few trains all on the other track.
        is_own = _log_drop(signs, both, fall, figure) >= -_log_drop(other, both, fall, figure)
        is_seen = theirs["loaded"][fall.start : fall.end].sum() >= _FEWEST_UNFELT
        is_brief = min(fall.start, fall.end - fall.start) < FEWEST_DAYS[1]
        is_sure = fall.certainty >= 1.5 * _SURE_RESPONSE and fall.end - fall.start >= FEWEST_DAYS[1]
        is_clear = not is_brief or share < 0.7 or is_sure
        if fall.matters(len(both), share) and is_own and is_seen and is_clear:
            yield fall.episode(both), share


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
        start = int(np.flatnonzero(own_mpa > GROSS_FALL * own_usual_mpa).max(initial=-1)) + 1
        faint = start + np.flatnonzero(other_mpa[start:] > GROSS_FALL * usual_mpa)
        # Were each gauge under a track of its own, this share of heavy passages would be ours.
        felt = past["heavy"].mean() / (past["heavy"].mean() + past_other["heavy"].mean())
        usual, felt = own_usual_mpa / usual_mpa, min(felt, 0.5)
    else:
        heavy = np.flatnonzero(other_mpa > other_mpa.max() / 3)
        usual = (ratios := own_mpa[heavy] / other_mpa[heavy]).max()
        is_felt = ratios >= GROSS_FALL * usual
        start = int(np.flatnonzero(is_felt)[-1]) + 1
        faint, felt = heavy[start:], min((is_felt.sum() + 1) / (start + 2), 0.85)
    if (1 - felt) ** len(faint) > _BY_CHANCE:
        return []
    share = float(np.median(own_mpa[faint] / other_mpa[faint]) / usual)
    return [(Episode(minute_start(ours["minute"][faint[0]])), share)] * (share < 0.7)
