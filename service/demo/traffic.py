"""Simulated strain of road and rail bridges: axles crossing influence lines.

Vehicles are drawn for each minute and noise for each block of samples, from seeds of their
own. So any window can be asked for in any order, and a sample's value never changes. The
traffic is plausible, and is not calibrated against any load model.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from spanlife.core.times import MINUTE_NS, SECOND_NS
from spanlife.damage.rate import DAY_S

_BLOCK = 4096
_DAMPING = 0.03
_RING_OUT_S = 4.0
# Monday first. Each averages 1.
_WEEK = {"road": (1.2, 1.2, 1.2, 1.2, 1.2, 0.6, 0.4), "rail": (1.1, 1.1, 1.1, 1.1, 1.1, 0.8, 0.7)}
_PASSAGES_PER_DAY = {"road": 3000.0, "rail": 120.0}
# Distance behind the first axle in metres, and share of the weight.
_LORRIES = (
    ((0.0, 4.5), (0.35, 0.65)),
    ((0.0, 4.2, 5.5), (0.26, 0.37, 0.37)),
    ((0.0, 3.4, 9.0, 10.3, 11.6), (0.16, 0.27, 0.19, 0.19, 0.19)),
)
_WAGON_AXLES_M = np.array([0.0, 2.5, 14.0, 16.5])
_WAGON_M = 20.0
# A typical heavy passage, which `Gauge.peak_microstrain` refers to.
_REFERENCE = {
    "road": (np.array(_LORRIES[2][0]), 400.0 * np.array(_LORRIES[2][1])),
    "rail": (np.concatenate((_WAGON_AXLES_M, _WAGON_AXLES_M + _WAGON_M)), np.full(8, 200.0)),
}


@dataclass(frozen=True)
class Gauge:
    peak_microstrain: float = 200.0
    """The static peak under a 40 t lorry, or under wagons with 20 t axles."""
    position: float = 0.5
    """Where its influence line peaks, as a share of the span."""
    influence_m: float | None = None
    """The loaded length of a local member, such as a cross girder. None is the whole span."""
    offset_microstrain: float = 0.0
    noise_microstrain: float = 0.8
    drift_microstrain: float = 30.0
    """The amplitude of the daily swing."""


@dataclass(frozen=True, eq=False)
class Passage:
    start_ns: int
    end_ns: int
    """When the span has stopped ringing."""
    speed_m_s: float
    axles_m: NDArray[np.float64]
    loads_kn: NDArray[np.float64]
    heavy: bool


class Traffic:
    """One bridge, whose gauges all feel the same passages.

    >>> Traffic("rail", [Gauge(), Gauge(120, position=0.25)], seed=1).samples(0, 500).shape
    (2, 500)
    """

    def __init__(
        self,
        kind: Literal["road", "rail"] = "road",
        gauges: Sequence[Gauge] = (Gauge(),),
        *,
        rate_hz: float = 100.0,
        seed: int = 0,
        span_m: float = 24.0,
        passages_per_day: float | None = None,
        heavy_share: float = 0.01,
        vibration_hz: float = 4.5,
    ) -> None:
        if kind not in _WEEK:
            raise ValueError(f"traffic is 'road' or 'rail', not {kind!r}")
        if not (rate_hz > 0 and span_m > 0 and all(0 < g.position < 1 for g in gauges)):
            raise ValueError("the rate and span must be above 0, and positions between 0 and 1")
        self.kind, self.gauges, self.rate_hz, self.seed = kind, tuple(gauges), rate_hz, seed
        self.span_m, self.heavy_share, self.vibration_hz = span_m, heavy_share, vibration_hz
        self.passages_per_day = (
            _PASSAGES_PER_DAY[kind] if passages_per_day is None else passages_per_day
        )
        self._period_ns = SECOND_NS / Fraction(rate_hz)
        # The longest train at the lowest speed.
        self._longest_ns = int(((16 * _WAGON_M + span_m) / 14 + _RING_OUT_S) * 1e9)
        route_m = np.linspace(0, span_m + 2 * _WAGON_M, 2000)
        self._microstrain_per_kn = [
            gauge.peak_microstrain / self._static_kn(gauge, route_m, *_REFERENCE[kind]).max()
            for gauge in self.gauges
        ]
        self._block = lru_cache(maxsize=2)(self._draw_block)
        self._minute = lru_cache(maxsize=8)(self._draw_minute)

    def samples(self, start_ns: int, count: int) -> NDArray[np.float64]:
        """Microstrain, a row per gauge. `start_ns` snaps to whole periods since 1970."""
        first = round(int(start_ns) / self._period_ns)
        strain = np.empty((len(self.gauges), count))
        done = 0
        while done < count:
            number, skip = divmod(first + done, _BLOCK)
            part = self._block(number)[:, skip : skip + count - done]
            strain[:, done : done + part.shape[1]] = part
            done += part.shape[1]
        return strain

    def passages(self, start_ns: int, end_ns: int) -> list[Passage]:
        """The vehicles or trains felt between two times, in order of arrival."""
        minutes = range((start_ns - self._longest_ns) // MINUTE_NS, end_ns // MINUTE_NS + 1)
        return [
            passage
            for minute in minutes
            for passage in self._minute(minute)
            if passage.start_ns < end_ns and passage.end_ns > start_ns
        ]

    def lines(self) -> list[tuple[list[float], list[float]]]:
        """Each gauge's influence line: positions, and microstrain for each kN."""
        scales = zip(self.gauges, self._microstrain_per_kn, strict=True)
        return [(self._line_m(gauge).tolist(), [0, float(scale), 0]) for gauge, scale in scales]

    def _line_m(self, gauge: Gauge) -> NDArray[np.float64]:
        peak_m = gauge.position * self.span_m
        reach_m = self.span_m if gauge.influence_m is None else gauge.influence_m / 2
        return np.array([max(peak_m - reach_m, 0), peak_m, min(peak_m + reach_m, self.span_m)])

    def _random(self, stream: int, number: int) -> np.random.Generator:
        return np.random.default_rng([self.seed % 2**64, stream, number % 2**64])

    def _draw_minute(self, minute: int) -> list[Passage]:
        random = self._random(0, minute)
        day, minute_of_day = divmod(minute, 1440)
        weekday = (day + 3) % 7  # 1970 began on a Thursday.
        daytime = 1 - 0.6 * math.cos(2 * math.pi * (minute_of_day - 60) / 1440)
        expected = self.passages_per_day / 1440 * _WEEK[self.kind][weekday] * daytime
        arrivals_ns = np.sort(random.integers(0, MINUTE_NS, random.poisson(expected)))
        return [self._draw_passage(random, minute * MINUTE_NS + int(t)) for t in arrivals_ns]

    def _draw_passage(self, random: np.random.Generator, start_ns: int) -> Passage:
        heavy = bool(random.random() < self.heavy_share)
        if self.kind == "road":
            spacing, shares = _LORRIES[2 if heavy else min(int(random.integers(4)), 2)]
            axles_m = np.array(spacing)
            axle_kn = random.uniform(130, 170) if heavy else random.uniform(35, 90)
            loads_kn = axle_kn * len(shares) * np.array(shares)
        else:
            wagons = int(random.integers(3, 17))
            axles_m = (_WAGON_M * np.arange(wagons)[:, None] + _WAGON_AXLES_M).ravel()
            axle_kn = random.uniform(250, 300) if heavy else random.uniform(110, 210)
            loads_kn = np.repeat(axle_kn * random.uniform(0.85, 1.1, wagons), 4)
            loads_kn[:4] = 210.0  # The locomotive.
        speed_m_s = random.uniform(14, 26)
        duration_s = (axles_m[-1] + self.span_m) / speed_m_s + _RING_OUT_S
        end_ns = start_ns + int(duration_s * 1e9)
        return Passage(start_ns, end_ns, speed_m_s, axles_m, loads_kn, heavy)

    def _draw_block(self, number: int) -> NDArray[np.float64]:
        start_ns = round(number * _BLOCK * self._period_ns)
        time_s = np.arange(_BLOCK) / self.rate_hz
        # Warmest at 15:00 UTC.
        warmth = np.cos(2 * np.pi * ((start_ns / 1e9 % DAY_S + time_s) / DAY_S - 15 / 24))
        strain = self._random(1, number).standard_normal((len(self.gauges), _BLOCK))
        for row, gauge in zip(strain, self.gauges, strict=True):
            row *= gauge.noise_microstrain
            row += gauge.offset_microstrain + gauge.drift_microstrain * warmth
        for passage in self.passages(start_ns, start_ns + round(_BLOCK * self._period_ns)):
            arrival_s = (passage.start_ns - start_ns) / 1e9
            first, stop = np.searchsorted(time_s, (arrival_s, (passage.end_ns - start_ns) / 1e9))
            self._add_passage(strain[:, first:stop], passage, time_s[first:stop] - arrival_s)
        return strain

    def _add_passage(
        self, strain: NDArray[np.float64], passage: Passage, time_s: NDArray[np.float64]
    ) -> None:
        # The first mode builds up while the span is loaded and dies away after.
        crossing_s = (passage.axles_m[-1] + self.span_m) / passage.speed_m_s
        phase = 2 * np.pi * self.vibration_hz
        envelope = -np.expm1(-2 * time_s) * np.exp(
            -_DAMPING * phase * np.maximum(time_s - crossing_s, 0)
        )
        fade = np.clip(crossing_s + _RING_OUT_S - time_s, 0, 1)
        ringing = envelope * fade * np.sin(phase * time_s)
        share = 0.05 * passage.loads_kn.mean() / _REFERENCE[self.kind][1].mean()
        front_m = passage.speed_m_s * time_s
        for row, gauge, scale in zip(strain, self.gauges, self._microstrain_per_kn, strict=True):
            row += scale * self._static_kn(gauge, front_m, passage.axles_m, passage.loads_kn)
            row += share * gauge.peak_microstrain * ringing

    def _static_kn(
        self,
        gauge: Gauge,
        front_m: NDArray[np.float64],
        axles_m: NDArray[np.float64],
        loads_kn: NDArray[np.float64],
    ) -> NDArray[np.float64]:
        """The axle loads weighted by a triangular influence line, for each place of the front."""
        line_m = self._line_m(gauge)
        # The sum is straight between the places where an axle meets a corner of the line.
        corners_m = np.sort((axles_m[:, None] + line_m).ravel())
        at_corners = np.interp(corners_m[:, None] - axles_m, line_m, (0, 1, 0)) * loads_kn
        return np.asarray(np.interp(front_m, corners_m, at_corners.sum(axis=1)))
