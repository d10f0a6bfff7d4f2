"""Crack growth by Paris's law: da/dN = A · ΔK^m, in mm and N/mm^1.5.

Unless the engineer gives others, the constants are BS 7910's upper bounds for welded steel in air.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from spanlife.damage.checks import Floats, not_negative, positive
from spanlife.damage.life_settings import CrackSettings
from spanlife.damage.loading import Loading

# (A, m) of each stage. The slower stage governs, so two stages meet at their transition.
_LAWS = {"simplified": ((5.21e-13, 3.0),), "two-stage": ((2.10e-17, 5.10), (1.29e-12, 2.88))}
UPPER_BOUND_OVER_MEAN = 1.29e-12 / 5.86e-13
"""Two deviations of A, from the second stage's mean and upper bound."""

_DEPTH_STEPS = 128
_LN_STEP = 0.004
_CYCLES_AT_ONCE = 4096
_STEP_SHARE = 0.001


def growth_mm_per_cycle(crack: CrackSettings, delta_k: Floats) -> Floats:
    a, m = crack.paris_a_mm_per_cycle_n_mm15, crack.paris_m
    stages = ((a, m),) if a and m else _LAWS[crack.law]
    growth = np.min([a * delta_k**m for a, m in stages], axis=0)
    return np.where(delta_k >= crack.threshold_n_mm15, growth, 0.0)


def delta_k_per_mpa(crack: CrackSettings, depth_mm: ArrayLike) -> Floats:
    return np.asarray(crack.geometry_factor * np.sqrt(np.pi * np.asarray(depth_mm)))


def repeats_to_critical(
    crack: CrackSettings, depth_mm: float, loading: Loading, scales: ArrayLike = 1.0
) -> Floats:
    """How often the loading can pass, at each scale of stress, until the crack is critical."""
    positive("a crack's depth", depth_mm)
    not_negative("a stress range", loading.range)
    not_negative("a count of cycles", loading.count)
    ln_scales = np.log(np.atleast_1d(positive("a scale of stress", scales)))
    if depth_mm >= crack.critical_depth_mm:
        return np.zeros(len(ln_scales))
    edges = np.geomspace(depth_mm, crack.critical_depth_mm, _DEPTH_STEPS + 1)
    ln_k = ln_scales[:, None] + np.log(delta_k_per_mpa(crack, edges))
    grid = ln_k.min() + _LN_STEP * np.arange(math.ceil(np.ptp(ln_k) / _LN_STEP) + 2)
    growth = loading.sweep(lambda delta_k: growth_mm_per_cycle(crack, delta_k), grid)
    with np.errstate(divide="ignore", over="ignore"):
        per_ln_depth = edges / np.interp(ln_k, grid, growth)
    return np.asarray(np.trapezoid(per_ln_depth, np.log(edges)))


def depth_at_share_of_life(crack: CrackSettings, share: Floats) -> Floats:
    """The depth of a crack that, growing with slope 3, turns critical as the S-N life ends."""
    first, last = crack.initial_depth_mm**-0.5, crack.critical_depth_mm**-0.5
    return np.asarray((first + (last - first) * np.minimum(share, 1.0)) ** -2.0)


@dataclass(frozen=True)
class Grown:
    depth_mm: float
    critical_after: int | None
    """How many of the cycles had passed when it turned critical, if it did."""


def grow(crack: CrackSettings, depth_mm: float, cycles: Loading) -> Grown:
    """Apply cycles in their order. ΔK is renewed each time the crack has grown by 0.1 %."""
    positive("a crack's depth", depth_mm)
    ranges = not_negative("a stress range", cycles.range)
    counts = not_negative("a count of cycles", cycles.count).copy()
    done = 0
    while done < len(ranges) and depth_mm < crack.critical_depth_mm:
        ahead = slice(done, done + _CYCLES_AT_ONCE)
        each = growth_mm_per_cycle(crack, ranges[ahead] * delta_k_per_mpa(crack, depth_mm))
        grown, step_mm = np.cumsum(each * counts[ahead]), _STEP_SHARE * depth_mm
        whole = int(np.searchsorted(grown, step_mm, side="right"))
        done += whole
        if whole < len(grown):
            counts[done] = (grown[whole] - step_mm) / each[whole]
        depth_mm += min(float(grown[-1]), step_mm)
    if depth_mm < crack.critical_depth_mm:
        return Grown(depth_mm, None)
    return Grown(crack.critical_depth_mm, done)
