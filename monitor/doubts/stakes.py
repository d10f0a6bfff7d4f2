"""Doubts about screening: how much damage hangs on its verdicts, and what others felt."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from spanlife.core.times import SECOND_NS, when
from spanlife.counting.stretches import Stretches
from spanlife.monitor.doubts.doubt import MATERIAL, Doubt, DoubtKind, Episode, Rows, Signs
from spanlife.monitor.doubts.minutes import PULSES, is_among

TOGETHER_NS = SECOND_NS // 10
_WIDE = 0.2
_PULSES_CHECKED = 3
_FELT_MICROSTRAIN = 25.0
_LOOK = "Look at the trace among the detail's faults."


class Bracket(NamedTuple):
    """The measured damage under the two most unlike readings of screening's verdicts."""

    if_flagged_are_false: float
    if_removed_are_real: float


def bracket(signs: Signs, damage: float) -> Bracket:
    flagged, removed = (
        signs.days[n].sum(dtype=float) for n in ("flagged_damage", "removed_damage")
    )
    return Bracket(max(damage - flagged, 0.0), damage + removed)


def at_stake(signs: Signs, damage: float) -> Iterator[Doubt]:
    rows, (low, high) = signs.days, bracket(signs, damage)
    if high > (1 + _WIDE) * damage:
        largest = rows[rows["removed_damage"].argmax()]
        most = "over 1" if high > max(1.0, 2 * damage) else f"{high:.2g}"
        yield Doubt(
            DoubtKind.REMOVED_DAMAGE,
            f"Screening removed pulses as faults. Were they real, the measured damage would be "
            f"{most} and not {damage:.2g}. One of {largest['pulse_mpa']:.0f} MPa came at "
            f"{when(int(largest['pulse_ns']))}.",
            f"{_LOOK} Restore what is real. If they are faults, exclude them or accept this doubt.",
            _episode(rows[rows["removed_damage"] > 0]),
            high / damage if damage else high * 1e12,
        )
    if low < (1 - MATERIAL) * damage:
        yield Doubt(
            DoubtKind.FLAGGED_DAMAGE,
            f"Screening flagged pulses that it could not tell from load, and they are counted. "
            f"Were they faults, the measured damage would be {low:.2g} and not {damage:.2g}.",
            f"{_LOOK} Exclude what is false. If they are real, accept this doubt.",
            _episode(rows[rows["flagged_damage"] > 0]),
            1 - low / damage,
        )


def _episode(own: Rows) -> Episode:
    return Episode.of_days(own["first_minute"], own["last_minute"], goes_on=False)


def pulses_to_check(signs: Signs) -> Rows:
    """The days of the most harmful removed pulses, and of the newest."""
    harmful = np.flatnonzero(signs.days["removed_damage"] > 0)
    worst = harmful[np.argsort(signs.days["removed_damage"][harmful])[-_PULSES_CHECKED:]]
    return np.asarray(signs.days[np.union1d(worst, harmful[-_PULSES_CHECKED:])])


def has_felt(around: Stretches, time_ns: int, mpa_per_microstrain: float) -> bool:
    """Whether a neighbour's stretches hold a pulse at that time, counted or not."""
    is_then = (around.last_ns >= time_ns - TOGETHER_NS) & (around.first_ns <= time_ns + TOGETHER_NS)
    if is_among(around.flags[is_then], PULSES).any():
        return True
    # A lorry that happens to pass has a peak, but no whole swing in so short a time.
    near = np.abs(around.times_ns - time_ns) <= TOGETHER_NS
    swing_mpa = float(np.ptp(around.values[near])) if near.any() else 0.0
    return swing_mpa > _FELT_MICROSTRAIN * mpa_per_microstrain


def shared_pulses(witnesses: Mapping[tuple[int, float], list[str]]) -> Iterator[Doubt]:
    """From the neighbours that felt each pulse, by its time and its height in MPa."""
    if felt := [pulse for pulse, names in witnesses.items() if names]:
        time_ns, height_mpa = largest = max(felt, key=lambda pulse: pulse[1])
        yield Doubt(
            DoubtKind.SHARED_PULSE,
            f"Screening removed a pulse of {height_mpa:.0f} MPa at {when(time_ns)}, and "
            f"{' and '.join(witnesses[largest])} felt one at the same moment. Lightning does that, "
            "but so does a vehicle that strikes the bridge.",
            f"{_LOOK} If it is real, restore it and inspect for damage. If not, accept this doubt.",
            Episode(min(felt)[0], max(felt)[0] + 1, max(felt)[0]),
            height_mpa,
        )
