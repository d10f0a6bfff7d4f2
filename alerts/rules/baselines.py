"""A baseline: six hours of one detail, condensed to what the slow rules compare.

Baselines are a cache: the ledger's points can always make them again.
"""

from collections.abc import Sequence

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from spanlife.core.times import HOUR_NS, SECOND_NS, WEEK_NS
from spanlife.monitor.record.passages import Passages

BASELINE_NS = 6 * HOUR_NS
HISTORY_NS = 9 * WEEK_NS
"""The week under judgement, and eight to compare it with."""
_TOGETHER_NS = 2 * SECOND_NS
_RATIOS_KEPT = 32
_CLEAR_OF_GATE = 2.5
"""Smaller ranges, in gates, are too much noise to compare."""


class Baseline(Struct, frozen=True, array_like=True, gc=False):
    start_ns: int
    usable_s: float = 0.0
    damage: float = 0.0
    level_mpa: float | None = None
    """The unloaded stress. It follows temperature, so it serves as the thermometer."""
    largest_mpa: float = 0.0
    heavy: int = 0
    response_mpa: float = 0.0
    """The usual range under the `heavy` passages."""
    neighbour: str | None = None
    shared: int = 0
    ratios: bytes = b""
    """Evenly spaced quantiles of ln(own range / neighbour's) over the `shared` passages."""
    shared_mpa: float = 0.0
    """The mean sum of both ranges over those passages."""


def comparable(passages: Passages, gate_mpa: float) -> Passages:
    """The passages whose range can be trusted to a few per cent."""
    large = passages.range_mpa >= _CLEAR_OF_GATE * max(gate_mpa, 1.0)
    return passages[large & ~passages.incomplete & ~passages.clipped]


def baseline(
    start_ns: int,
    usable_s: float,
    damage: float,
    level_mpa: float | None,
    own: Passages,
    neighbour: tuple[str, Passages] | None,
) -> Baseline:
    """Sum up `comparable` passages."""
    name, others = neighbour or (None, None)
    if not len(own):
        return Baseline(start_ns, usable_s, damage, level_mpa, neighbour=name)
    ranges = np.sort(own.range_mpa)
    # Loaded trucks and locomotives weigh much the same every day, however many cars there are.
    heavy = ranges[ranges >= ranges[int(0.95 * (len(ranges) - 1))] / 2]
    mine, theirs = _shared_ranges(own, others) if others else (np.empty(0), np.empty(0))
    ratios = np.sort(np.log(mine / theirs))
    kept = min(len(ratios), _RATIOS_KEPT)
    quantiles = ratios[(2 * np.arange(kept) + 1) * len(ratios) // (2 * max(kept, 1))]
    return Baseline(
        start_ns,
        usable_s,
        damage,
        level_mpa,
        largest_mpa=float(ranges[-1]),
        heavy=len(heavy),
        response_mpa=float(heavy[3 * len(heavy) // 4]),
        neighbour=name,
        shared=len(ratios),
        ratios=quantiles.astype("<f2").tobytes(),
        shared_mpa=float((mine + theirs).sum()) / max(len(ratios), 1),
    )


def felt_mpa(passages: Passages, start_ns: int, end_ns: int) -> float:
    """The largest range among the passages that coincide with a span of time."""
    near = (passages.end_ns >= start_ns - _TOGETHER_NS) & (
        passages.start_ns <= end_ns + _TOGETHER_NS
    )
    return float(passages.range_mpa[near].max(initial=0.0))


def levels_mpa(baselines: Sequence[Baseline]) -> NDArray[np.float64]:
    return np.array([s.level_mpa for s in baselines], np.float64)


def without_temperature(
    past: NDArray[np.float64], past_levels: NDArray[np.float64], now: float, level_mpa: float
) -> tuple[float, NDArray[np.float64]]:
    """How far `now` and each of `past` lie from what their unloaded level leads one to expect."""
    known = np.isfinite(past_levels)
    if not np.isfinite(level_mpa) or known.sum() < 8 or np.ptp(past_levels[known]) == 0:
        return now - float(past.mean()), past - past.mean()
    levels, values = past_levels[known], past[known]
    line = np.polynomial.Polynomial.fit(levels, values, 1)
    # A level far outside those seen is a re-zero, not weather.
    level_mpa = np.clip(level_mpa, levels.min() - np.ptp(levels), levels.max() + np.ptp(levels))
    return now - float(line(level_mpa)), values - line(levels)


def _shared_ranges(
    own: Passages, others: Passages
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    first = np.searchsorted(others.end_ns, own.start_ns - _TOGETHER_NS)
    beyond = np.searchsorted(others.start_ns, own.end_ns + _TOGETHER_NS, "right")
    single = beyond - first == 1
    mine, theirs = own.range_mpa[single], others.range_mpa[first[single]]
    # Noise adds to every range and bends the ratio of small ones, and weekends are full of those.
    both = mine + theirs
    heavy = both >= 0.4 * np.sort(both)[-1 - len(both) // 50] if len(both) else both > 0
    return mine[heavy], theirs[heavy]
