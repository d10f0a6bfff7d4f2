"""Whether a fit may be believed. A wrong weight is worse than none."""

from collections.abc import Sequence

import numpy as np

from spanlife.loads.weighing.fitting import Fit
from spanlife.loads.weighing.passage import FASTEST_LORRY_M_S, TOO_LONG

POOR_FIT = "no single vehicle fits it, as when two cross at once or a gauge is faulty"
_MOST_RESIDUAL, _MOST_SLOW_RESIDUAL = 0.25, 0.065
_CLEAN_RESIDUAL = 0.02
"""With no vibration, the corners of the signal tell the speed even at one gauge."""
_MANY_AXLES, _IRREGULAR = 7, 0.2
_MOST_ACCELERATION_M_S2 = 4.0
_LONGEST_LORRY_M, _LONGEST_LORRY_GAP_M = 26.0, 10.0
_RIVAL_SCORE, _RIVAL_WEIGHT = 0.35, 0.1
_WIDEST_FOR_AXLES_M = 20.0


def is_lorry(fit: Fit, traffic: str | None) -> bool:
    """Unless the owner says, by its front: only a lorry leads with one light axle."""
    if traffic:
        return traffic == "road"
    return len(fit.loads_kn) < 2 or (
        fit.loads_kn[0] < 115 and fit.behind_m[1] - fit.behind_m[0] > 2.75
    )


def residuals(fit: Fit) -> tuple[float, float]:
    """The misfit as a share of the stress, and the part of it that is too slow to be vibration."""
    left = fit.stress_mpa - fit.model_mpa(fit.times_s)
    travel_m = np.ptp(fit.powers(fit.times_s) @ fit.travel)
    window = np.hanning(
        2 + int(np.clip(len(fit.times_s) * fit.track.width_m / 2 / travel_m, 1, len(fit.times_s)))
    )
    slow = np.array([np.convolve(row, window / window.sum(), "same") for row in left])
    size = np.linalg.norm(fit.stress_mpa)
    return float(np.linalg.norm(left) / size), float(np.linalg.norm(slow) / size)


def why_not(fit: Fit, rivals: Sequence[Fit], traffic: str | None) -> str:
    """Empty if the passage is weighed. `rivals` are the fits from other guesses of the speed."""
    residual, slow = residuals(fit)
    times_s = fit.axle_times_s()
    around_s = np.linspace(times_s[0] - 0.05, times_s[-1] + 0.05, 20)
    speeds_m_s = fit.speed_m_s(around_s)
    if residual > _MOST_RESIDUAL or slow > _MOST_SLOW_RESIDUAL:
        return POOR_FIT
    if (
        speeds_m_s.min() < 0.5
        or np.abs(np.diff(speeds_m_s) / np.diff(around_s)).max() > _MOST_ACCELERATION_M_S2
    ):
        return "its speed would have to change too sharply, as when two cross at once"
    is_road = traffic == "road" or (not traffic and len(fit.loads_kn) < _MANY_AXLES)
    if is_road and speeds_m_s.mean() > FASTEST_LORRY_M_S:
        return "it would be faster than any lorry, as when the lines are too long"
    is_long = (
        np.ptp(fit.behind_m) > _LONGEST_LORRY_M
        or np.diff(fit.behind_m, prepend=fit.behind_m[0]).max() > _LONGEST_LORRY_GAP_M
    )
    if is_long and is_lorry(fit, traffic):
        return TOO_LONG
    if (
        traffic != "rail"
        and len(fit.loads_kn) >= _MANY_AXLES
        and np.ptp(fit.behind_m) < 1.3 * _LONGEST_LORRY_M
    ):
        # A crane, a low loader or a locomotive spreads its weight evenly.
        steps = np.abs(np.diff(fit.loads_kn)) / np.maximum(fit.loads_kn[1:], fit.loads_kn[:-1])
        if steps.mean() > _IRREGULAR:
            return "its axles are those of no one vehicle, as when two cross at once"
    if not fit.track.tells_speed and residual > _CLEAN_RESIDUAL:
        return "the gauges' lines are too alike to tell its speed"
    for rival in (one for one in rivals if one.score < fit.score + _RIVAL_SCORE):
        if abs(rival.loads_kn.sum() / fit.loads_kn.sum() - 1) > _RIVAL_WEIGHT:
            return "the gauges cannot tell its speed or its lane"
    return ""


def tells_axles_apart(width_m: float) -> bool:
    """A wider line feels a group of axles as one load."""
    return width_m <= _WIDEST_FOR_AXLES_M
