"""A lasting step in the unloaded stress that came with a passage.

An amplifier is re-zeroed at any time. A fracture or a slipped joint needs a load.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from spanlife.alerts.kinds import Severity
from spanlife.alerts.model import Finding
from spanlife.alerts.rules.thresholds import Passage
from spanlife.core.times import HOUR_NS, MINUTE_NS, SECOND_NS, when
from spanlife.monitor.record.passages import minute_samples
from spanlife.monitor.record.policy import Points
from spanlife.monitor.screening.flags import BREAK

SUDDEN_LASTS_NS = 5 * MINUTE_NS
GRADUAL_LASTS_NS = HOUR_NS
"""A queue of traffic also holds the stress up, so a step that is not sudden must last longer."""
_WITH_NS = 3 * SECOND_NS
_SIDE = 5


@dataclass(frozen=True, slots=True)
class LevelStep:
    time_ns: int
    size_mpa: float


def lasting_steps(points: Points, least_mpa: float, gate_mpa: float) -> list[LevelStep]:
    """The steps that these points show to have lasted."""
    samples = minute_samples(points.times_ns, points.flags)
    load_mpa = max(2 * gate_mpa, least_mpa / 2)
    found = [
        *_sudden(points, samples, least_mpa, load_mpa),
        *_gradual(points, samples, least_mpa, load_mpa),
    ]
    return sorted(found, key=lambda step: step.time_ns)


def finding(step: LevelStep, least_mpa: float) -> Finding:
    return Finding(
        Severity.CRITICAL,
        step.time_ns,
        f"During a passage at {when(step.time_ns)}, the unloaded stress moved by "
        f"{step.size_mpa:+.1f} MPa and stayed there.",
        "Ask whether the gauge was re-zeroed or a load was left on the bridge at that time. If "
        "not, inspect now for a fracture, a slipped joint or a moved bearing.",
        value=abs(step.size_mpa),
        limit=least_mpa,
        unit="MPa",
        evidence={"passages": [Passage.at(step.time_ns, abs(step.size_mpa)).to_json()]},
    )


def _sudden(
    points: Points, samples: NDArray[np.intp], least_mpa: float, load_mpa: float
) -> Iterator[LevelStep]:
    times, stress = points.times_ns, points.stress_mpa
    for index in np.flatnonzero(points.flags & BREAK):
        time_ns = int(times[index])
        before = samples[samples < index][-_SIDE:]
        after = samples[samples > index][:_SIDE]
        if not len(before) or not len(after) or times[-1] < time_ns + SUDDEN_LASTS_NS:
            continue
        if time_ns - times[index - 1] > _WITH_NS:
            continue
        old, new = np.median(stress[before]), np.median(stress[after])
        low, high = np.searchsorted(times, [time_ns - _WITH_NS, time_ns + _WITH_NS])
        load = np.r_[stress[low:index] - old, stress[index:high] - new]
        # A shunt stands off the level too, but moves only in steps.
        around = slice(max(low - 1, 0), high + 1)
        legs = np.abs(np.diff(stress[around]))[points.flags[around][1:] & BREAK == 0]
        moved = legs.max(initial=0.0)
        if abs(new - old) >= least_mpa and min(np.abs(load).max(), moved) >= load_mpa:
            yield LevelStep(time_ns, float(new - old))


def _gradual(
    points: Points, samples: NDArray[np.intp], least_mpa: float, load_mpa: float
) -> Iterator[LevelStep]:
    """Steps that screening did not name, because the passage hid them."""
    if len(samples) < 2 * _SIDE:
        return
    times, stress = points.times_ns, points.stress_mpa
    levels = stress[samples]
    medians = np.median(sliding_window_view(levels, _SIDE), axis=1)
    sizes = medians[_SIDE:] - medians[:-_SIDE]
    large = np.flatnonzero(np.abs(sizes) >= least_mpa)
    for run in np.split(large, np.flatnonzero(np.diff(large) > 1) + 1) if len(large) else ():
        sides = np.repeat(np.column_stack([medians[run], medians[run + _SIDE]]), _SIDE, axis=1)
        misfits = np.abs(sliding_window_view(levels, 2 * _SIDE)[run] - sides)
        best = np.argmin(misfits.sum(axis=1) / np.abs(sizes[run]))
        first = run[best]
        old, new, size = medians[first], medians[first + _SIDE], sizes[first]
        last_old, first_new = samples[first + _SIDE - 1 : first + _SIDE + 1]
        span = slice(last_old, first_new + 1)
        # The whole step lies between two neighbouring minutes: drift is never so quick.
        sharp = np.median(misfits[best, _SIDE - 3 : _SIDE + 3]) < abs(size) / 8
        if not sharp or (points.flags[span] & BREAK).any():
            continue
        beyond = np.abs(stress[span] - (old + new) / 2) - abs(size) / 2
        time_ns = int(times[span][np.argmax(beyond)])
        seen = times[first_new] - times[last_old] < 2 * MINUTE_NS
        if not seen or beyond.max() < load_mpa or times[-1] < time_ns + GRADUAL_LASTS_NS:
            continue
        # The old level must have lasted too, or this is the end of a queue.
        from_step_ns = times[samples[_SIDE // 2 : -(_SIDE // 2)]] - time_ns
        near = np.abs(from_step_ns) < GRADUAL_LASTS_NS
        stayed = ((medians - old) / size > 0.5) == (from_step_ns > 0)
        if stayed[near].mean() >= 0.93:
            yield LevelStep(time_ns, float(size))
