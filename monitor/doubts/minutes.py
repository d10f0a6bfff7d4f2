"""One hour of turning points, as a row for each minute that has readings."""

import numpy as np

from spanlife.core.times import MINUTE_NS, SECOND_NS
from spanlife.counting import count
from spanlife.counting.stretches import Floats, Ints, Stretches
from spanlife.monitor.doubts import unrest
from spanlife.monitor.doubts.doubt import LARGEST, Rows
from spanlife.monitor.record import summary
from spanlife.monitor.record.policy import CountingPolicy, Selection
from spanlife.monitor.record.stitching import putting_back, removing
from spanlife.monitor.screening.flags import HELD, KIND, PROVISIONAL, FaultKind
from spanlife.monitor.screening.limits import FAST_HZ

MINUTE = np.dtype(
    [
        ("minute", "<i4"),  # Since 1970.
        ("seconds", "<f4"),  # Of readings, less any that are excluded.
        ("held_s", "<f4"),  # Removed as one held value, a sentinel or out of range.
        ("rate_hz", "<f4"),
        ("span_mpa", "<f4"),  # Highest less lowest of the counted points.
        ("cycle_cubes_mpa3", "<f4"),  # Count × range³, summed over the cycles that end in it.
        ("noise_mpa", "<f4"),  # The range in its calmest seconds, if it never rests.
        ("tone_hz", "<f4"),
        ("unrest", "u1"),
        ("loaded", "?"),
        ("clipped", "?"),
        ("flagged", "?"),
        ("unrest_damage", "<f4"),
        ("removed_damage", "<f4"),  # What the removed pulses would add, were they real.
        ("flagged_damage", "<f4"),  # What the flagged pulses add.
        ("pulse_mpa", "<f4"),  # The largest that was removed.
        ("pulse_ns", "<i8"),
    ]
)
"""It is stored, as a cache."""

PULSES = (FaultKind.SPIKE, FaultKind.BURST, FaultKind.SUSPECT)
_NO_READING = (FaultKind.SENTINEL, FaultKind.OUT_OF_RANGE, *HELD)
_USUAL_NOISE_MICROSTRAIN = 9.5
_CLEAR_OF_NOISE = 2.5


def is_among(flags: Ints, kinds: tuple[FaultKind, ...]) -> Rows:
    return np.asarray(sum(1 << kind for kind in kinds) >> (flags & KIND) & 1 == 1)


def read_minutes(block: Stretches, policy: CountingPolicy, mpa_per_microstrain: float) -> Rows:
    selection = policy.select(block)
    alive, wanted = selection.stretches, ~policy.excludes(selection.stretches)
    minutes = alive.first_ns // MINUTE_NS
    numbers = np.unique(minutes[wanted])
    rows = np.zeros(len(numbers), MINUTE)
    if not len(rows):
        return rows
    rows["minute"], row_of = numbers, numbers.searchsorted(minutes).clip(max=len(numbers) - 1)

    def summed(weights: Rows) -> Floats:
        return np.asarray(np.bincount(row_of, weights * wanted, len(rows)))

    seconds = (alive.last_ns - alive.first_ns + alive.period_ns) / SECOND_NS
    is_pulse = is_among(alive.flags, PULSES)
    rows["seconds"] = summed(seconds)
    rows["held_s"] = summed(seconds * (is_among(alive.flags, _NO_READING) & ~selection.counted))
    rows["rate_hz"] = summed(alive.samples) / summed(seconds)
    rows["clipped"] = summed(alive.flags & KIND == FaultKind.CLIPPED.value) > 0
    rows["flagged"] = summed(~is_among(alive.flags, (FaultKind.CLEAN, FaultKind.FLAT))) > 0
    rows["flagged"] &= ~rows["clipped"]
    _read_points(rows, row_of, selection, mpa_per_microstrain)
    _mark_loads(rows, policy.gate_mpa, mpa_per_microstrain)
    if (restless := rows["unrest"] != 0).any():
        lost = _damage(alive, policy) - _damage(removing(alive, restless[row_of]), policy)
        rows["unrest_damage"][restless] = max(lost, 0.0) / restless.sum()
    # Those beside the newest sample or a gap may yet get another verdict.
    if (pulses := is_pulse & wanted & (alive.flags & PROVISIONAL == 0)).any():
        _weigh_pulses(rows, row_of, selection, pulses & ~policy.restores(alive), policy)
    return rows


def _read_points(
    rows: Rows, row_of: Ints, selection: Selection, mpa_per_microstrain: float
) -> None:
    if not (chosen := selection.counted).any():
        return
    kept, row_of = selection.stretches.where(chosen), row_of[chosen]
    stress_mpa, firsts = kept.values * selection.scale, np.cumsum(kept.points) - kept.points
    # No span reaches across a level shift.
    pieces = np.cumsum(selection.shifted)[chosen]
    opens = np.flatnonzero(np.diff(row_of, prepend=-1) | np.diff(pieces, prepend=-1))
    lows, highs = (pick.reduceat(stress_mpa, firsts[opens]) for pick in (np.minimum, np.maximum))
    np.maximum.at(rows["span_mpa"], row_of[opens], highs - lows)
    # Each minute by itself, so that neither drift nor a level shift adds a cycle.
    is_first = np.isin(np.arange(len(kept)), opens)
    levels_mpa = np.repeat(stress_mpa[firsts[opens]][np.cumsum(is_first) - 1], kept.points)
    cycles, rows_of_points = count(stress_mpa - levels_mpa), np.repeat(row_of, kept.points)
    cubes_mpa3 = np.minimum(cycles.count * cycles.range**3, LARGEST)
    rows["cycle_cubes_mpa3"] = np.bincount(rows_of_points[cycles.end], cubes_mpa3, len(rows))
    turns = np.bincount(row_of, kept.points - 2, len(rows))
    for row in np.flatnonzero(unrest.may_never_rest(turns, rows["seconds"], rows["rate_hz"])):
        start_ns = int(rows["minute"][row]) * MINUTE_NS
        own = slice(*kept.times_ns.searchsorted([start_ns, start_ns + MINUTE_NS]))
        rows[["noise_mpa", "unrest", "tone_hz"]][row] = unrest.of_minute(
            kept.times_ns[own],
            stress_mpa[own],
            float(rows["seconds"][row]),
            float(rows["rate_hz"][row]),
            mpa_per_microstrain,
        )
    own_rows = row_of[opens]
    wanders = unrest.wanders(
        rows["minute"][own_rows], lows, highs, turns[own_rows], mpa_per_microstrain
    )
    rows["unrest"][own_rows[wanders]] = unrest.WANDER


def _mark_loads(rows: Rows, gate_mpa: float, mpa_per_microstrain: float) -> None:
    """A minute is loaded if its span stands clear of the gauge's noise, however that shows."""
    usual_mpa = min(gate_mpa or np.inf, _USUAL_NOISE_MICROSTRAIN * mpa_per_microstrain)
    calmest_mpa = rows["span_mpa"][rows["seconds"] - rows["held_s"] > 55].min(initial=np.inf)
    # A cell of few samples shows less of the noise.
    shown_mpa = rows["noise_mpa"] * np.where(rows["rate_hz"] < FAST_HZ, 1.5, 1.0)
    noise_mpa = np.maximum(shown_mpa, min(usual_mpa, calmest_mpa))
    rows["loaded"] = rows["span_mpa"] > np.maximum(gate_mpa, _CLEAR_OF_NOISE * noise_mpa)


def _weigh_pulses(
    rows: Rows, row_of: Ints, selection: Selection, pulses: Rows, policy: CountingPolicy
) -> None:
    """The hour's stakes stand in the row of one of its pulses."""
    alive, damage = selection.stretches, _damage(selection.stretches, policy)
    if (flagged := pulses & selection.counted).any():
        without = _damage(removing(alive, flagged), policy)
        rows["flagged_damage"][row_of[flagged][0]] = max(damage - without, 0.0)
    if (removed := pulses & ~selection.counted).any():
        restored = _damage(putting_back(alive, removed), policy)
        height_mpa, peak_ns = _largest_pulse(selection, removed)
        row = rows["minute"].searchsorted(peak_ns // MINUTE_NS)
        stake = max(restored - damage, 0.0)
        rows[["removed_damage", "pulse_mpa", "pulse_ns"]][row] = stake, height_mpa, peak_ns


def _largest_pulse(selection: Selection, removed: Rows) -> tuple[float, int]:
    """Its height over the counted point before it, and the time of its peak."""
    alive = selection.stretches
    counted = np.flatnonzero(np.repeat(selection.counted, alive.points))
    points = np.flatnonzero(np.repeat(removed, alive.points))
    beside = counted[(counted.searchsorted(points) - 1).clip(0)] if len(counted) else points[:1]
    heights = np.abs(alive.values[points] - alive.values[beside])
    return float(heights.max() * selection.scale), int(alive.times_ns[points[heights.argmax()]])


def _damage(stretches: Stretches, policy: CountingPolicy) -> float:
    return min(summary.total(summary.summarise(stretches, policy), policy)[0].damage, LARGEST)
