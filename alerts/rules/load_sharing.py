"""A shift in how two neighbouring details share the same passages.

Under one vehicle, the ratio of two details' ranges depends on its lane and hardly on its weight.
So the ratios form one cluster for each lane. A change in traffic makes clusters fuller or emptier.
A crack *moves* them. The rule slides the recent ratios over the past month's until the clusters
line up, and judges the distance. With a lane closed, the cluster that is left may fit the wrong
old one. Closing a lane narrows the ratios all over the bridge, which no crack does.
"""

import math
from collections import Counter
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from spanlife.alerts.kinds import Severity
from spanlife.alerts.model import Finding
from spanlife.alerts.rules.baselines import BASELINE_NS, Baseline, levels_mpa, without_temperature
from spanlife.core.times import DAY_NS, WEEK_NS, when

_BIN = 0.01
_BINS = 1000
_SLIDES = np.arange(-120, 121)
_KERNEL = np.exp(-0.5 * (np.arange(-12, 13) * _BIN / 0.03) ** 2)
_STRAY = 0.005
"""The least density, against the fullest cluster's, so that odd passages do not pull."""
_OUTLINE = np.array([0.01, 0.05, 0.5, 0.95, 0.99])
_MIN_RECENT, _MIN_PAST = 24, 150
_MIN_SIGMAS = 4.5
_NARROWED, _LEAST_NARROWING_BINS = 0.85, 3
_BEYOND_LANES = 0.18
"""A closed lane hardly ever made a shift so large in simulation."""


@dataclass(frozen=True, slots=True)
class Shift:
    log_ratio: float
    """Negative when the detail carries less than it did, against its neighbour. NaN when the
    traffic has changed lanes."""
    passages: int
    since_ns: int
    until_ns: int
    unexplained: bool
    """Past the limit, and beyond what temperature and the pair's usual scatter account for."""
    narrowed: bool = False
    """The ratios spread less than they did."""


def measure_shift(
    baselines: Sequence[Baseline], now_ns: int, limit: float, span_ns: int = 2 * BASELINE_NS
) -> Shift | None:
    """The shift over the last `span_ns`, or over up to a week where passages are few."""
    neighbour = baselines[-1].neighbour if baselines else None
    usable = [s for s in baselines if s.shared and s.neighbour == neighbour]
    if usable:
        # Hours with no heavy vehicle at all hold only small ranges, whose ratios noise has bent.
        least_mpa = sorted([s.shared_mpa for s in usable])[3 * len(usable) // 4] / 2
        usable = [s for s in usable if s.shared_mpa >= least_mpa]
    split, passages = len(usable), 0
    while split and (passages < _MIN_RECENT or usable[split - 1].start_ns >= now_ns - span_ns):
        split -= 1
        passages += usable[split].shared
    recent = usable[split:]
    if passages < _MIN_RECENT or recent[0].start_ns < now_ns - WEEK_NS:
        return None
    # Two days are left out, so that the start of a shift does not pass for normal.
    past_end_ns = recent[0].start_ns - 2 * DAY_NS
    past = [s for s in usable[:split] if past_end_ns - 4 * WEEK_NS <= s.start_ns < past_end_ns]
    if sum(s.shared for s in past) < _MIN_PAST or past[0].start_ns > past_end_ns - WEEK_NS:
        return None

    pattern = _Pattern(past)
    shift = pattern.slide(recent)
    least = math.log1p(limit)
    unexplained = abs(shift) >= least and _stands_out(shift, least, recent, past, pattern)
    return Shift(shift, passages, recent[0].start_ns, now_ns, unexplained, pattern.narrowed(recent))


def lane_is_closed(shifts: Mapping[tuple[str, str], Shift]) -> bool:
    """Whether at least half of the pairs' ratios have narrowed. One alone may do so by chance."""
    return sum(shift.narrowed for shift in shifts.values()) >= max(2, len(shifts) / 2)


def beyond_lanes(shifts: Mapping[tuple[str, str], Shift]) -> dict[tuple[str, str], Shift]:
    """While a lane is closed, only a large shift says anything."""
    return {
        pair: shift
        if abs(shift.log_ratio) >= _BEYOND_LANES
        else replace(shift, log_ratio=math.nan, unexplained=False)
        for pair, shift in shifts.items()
    }


def blame(shifts: Mapping[tuple[str, str], Shift], alerted: Container[str]) -> dict[str, Finding]:
    """One finding for each cause: a detail that has the alert already, else the one in most
    shifted pairs, else the one that fell."""
    pairs = {pair: shift for pair, shift in shifts.items() if shift.unexplained}
    findings = {}
    while pairs:
        count = Counter(detail for pair in pairs for detail in pair)
        suspect = min(
            count, key=lambda d: (d not in alerted, -count[d], sum(against(d, pairs).values()))
        )
        shown = next(shift for pair, shift in pairs.items() if suspect in pair)
        findings[suspect] = _finding(against(suspect, pairs), shown)
        pairs = {pair: shift for pair, shift in pairs.items() if suspect not in pair}
    return findings


def against(detail: str, shifts: Mapping[tuple[str, str], Shift]) -> dict[str, float]:
    """A detail's change of share against each neighbour: −0.1 is a tenth less."""
    return {
        second if detail == first else first: math.expm1(
            shift.log_ratio if detail == first else -shift.log_ratio
        )
        for (first, second), shift in shifts.items()
        if detail in (first, second)
    }


def _finding(changes: dict[str, float], shift: Shift) -> Finding:
    shares = " and ".join(
        f"{abs(change):.0%} {'less' if change < 0 else 'more'} against {neighbour}"
        for neighbour, change in changes.items()
    )
    return Finding(
        Severity.WARNING,
        shift.until_ns,
        f"Under the same passages, this detail carries {shares} than in the past month "
        f"({shift.passages} passages since {when(shift.since_ns)}). The mix of traffic and "
        "the temperature do not account for it.",
        "Look for a crack or a loose connection at these details, and check that their gauges "
        "are still bonded. Ask whether lanes were moved or the deck was resurfaced.",
        value=max(abs(change) for change in changes.values()),
        evidence={"change_against": changes, "passages": shift.passages},
    )


def _histogram(baselines: Sequence[Baseline]) -> NDArray[np.float64]:
    ratios = np.frombuffer(b"".join([s.ratios for s in baselines]), "<f2").astype(np.float64)
    kept = np.array([len(s.ratios) // 2 for s in baselines])
    weights = np.repeat(np.array([s.shared for s in baselines]) / kept, kept)
    bins = np.rint(ratios / _BIN).astype(np.intp) + _BINS // 2
    bins = np.minimum(np.maximum(bins, _SLIDES[-1]), _BINS - 1 - _SLIDES[-1])
    return np.bincount(bins, weights / weights.sum(), _BINS).astype(np.float64)


class _Pattern:
    """The clusters of the past month."""

    def __init__(self, past: Sequence[Baseline]) -> None:
        histogram = _histogram(past)
        density = np.convolve(histogram, _KERNEL, "same")
        self._fit = np.log(density / density.max() + _STRAY)
        self._density = density / density.sum()
        self._outline = np.searchsorted(histogram.cumsum(), _OUTLINE)

    def passage_variance(self) -> float:
        """How loosely one passage places the clusters: the inverse of its Fisher information."""
        return _BIN**2 / float(self._density @ np.gradient(self._fit) ** 2)

    def narrowed(self, baselines: Sequence[Baseline]) -> bool:
        _, low, _, high, _ = np.searchsorted(_histogram(baselines).cumsum(), _OUTLINE)
        usual = self._outline[3] - self._outline[1]
        return bool(
            high - low < _NARROWED * usual and usual - (high - low) >= _LEAST_NARROWING_BINS
        )

    def slide(self, baselines: Sequence[Baseline]) -> float:
        """How far the clusters have moved. NaN when a change of lanes could look the same."""
        histogram = _histogram(baselines)
        bins = np.flatnonzero(histogram)
        score = histogram[bins] @ self._fit[bins[:, None] - _SLIDES]
        _, low, middle, high, _ = np.searchsorted(histogram.cumsum(), _OUTLINE)
        lowest, usual_low, _, usual_high, highest = self._outline
        best = int(np.argmax(score))
        # With one lane closed, the cluster that is left fits on any of the old ones.
        narrowed = high - low < 0.7 * (usual_high - usual_low)
        if narrowed and lowest <= middle <= highest:
            return math.nan
        # Lanes that swap their shares fit best when swapped back, but fit well enough unmoved.
        unmoved = len(_SLIDES) // 2
        near = unmoved - 3 + int(np.argmax(score[unmoved - 3 : unmoved + 4]))
        if abs(near - unmoved) < 3 and score[near] > score[best] - 1.0:
            best = near
        # Traffic only moves among the known clusters. A shift carries the outermost one along.
        slide = int(_SLIDES[best])
        edge = high - usual_high if slide > 0 else usual_low - low
        return slide * _BIN if abs(slide) <= 3 or edge >= abs(slide) / 2 else math.nan


def _stands_out(
    shift: float,
    least: float,
    recent: Sequence[Baseline],
    past: Sequence[Baseline],
    pattern: _Pattern,
) -> bool:
    # Both halves must show it: one odd convoy is no shift.
    passages = np.cumsum([s.shared for s in recent])
    half = 1 + int(np.argmin(np.abs(passages - passages[-1] / 2)))
    halves = [part for part in (recent[:half], recent[half:]) if part]
    if any(pattern.slide(part) * math.copysign(1, shift) < least / 2 for part in halves):
        return False
    windows = [past[i : i + 4] for i in range(0, len(past) - 3, 4)]
    slides = np.array([pattern.slide(window) for window in windows])
    # An earlier window that fitted on the wrong lane says nothing about the scatter.
    known = np.abs(slides) < 0.15
    if known.sum() < 4:
        return False
    levels = np.array([_level(window) for window in windows])
    excess, scatter = without_temperature(slides[known], levels[known], shift, _level(recent))
    # Few passages place a cluster less surely than the days that it is compared with.
    sigma = math.sqrt(float(scatter.var()) + pattern.passage_variance() / passages[-1])
    return excess * math.copysign(1, shift) >= max(least, _MIN_SIGMAS * sigma)


def _level(baselines: Sequence[Baseline]) -> float:
    return float(np.average(levels_mpa(baselines), weights=[s.shared for s in baselines]))
