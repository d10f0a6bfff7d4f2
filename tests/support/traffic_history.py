"""Months of traffic on a simulated bridge, passage by passage, for the slow alert rules.

Each bridge draws its own volume, lanes, noise and sensitivity to temperature. Traffic has days,
weekends, holidays, seasons and growth. Nothing here shares code with the rules.
"""

from dataclasses import dataclass

import numpy as np

from spanlife.alerts.model import Clear, Finding
from spanlife.alerts.rules.baselines import BASELINE_NS, HISTORY_NS, baseline, comparable
from spanlife.alerts.rules.slow import SlowRules, next_neighbours
from spanlife.alerts.settings import Rules
from spanlife.monitor.record.passages import Passages

SECOND = 10**9
DAY = 86_400 * SECOND
BY_QUARTER_DAY = np.array([0.10, 0.38, 0.35, 0.17])


@dataclass(frozen=True)
class Event:
    """What changes from `day` on. The gain is that of the bridge's first detail."""

    day: float = np.inf
    gain: float = 1.0
    load: float = 1.0
    volume: float = 1.0
    lane_closed: bool = False
    cold_snap_c: float = 0.0


class SimulatedBridge:
    def __init__(self, seed, details, event=None):
        self.rng = rng = np.random.default_rng(seed)
        self.event = event or Event()
        self.names = [f"d{i}" for i in range(details)]
        self.rail = rng.random() < 0.25
        low, high = (40, 200) if self.rail else (200, 3000)
        self.per_day = np.exp(rng.uniform(np.log(low), np.log(high)))
        self.slow_lane = rng.uniform(0.5, 0.88)
        self.girders = np.linspace(0, 1, details) + rng.normal(0, 0.05, details)
        self.reach = rng.uniform(0.7, 1.3)
        self.mpa = rng.uniform(20, 55) * rng.uniform(0.8, 1.2, details)
        self.noise_mpa = rng.uniform(0.1, 0.5)
        # Warm surfacing is softer, which raises the stress, and not equally at every detail.
        self.per_degree = rng.uniform(0, 0.003) + rng.uniform(0, 0.003, details)
        self.level_per_degree = rng.uniform(0.3, 1.5, details) * rng.choice([-1, 1], details)
        self.first_day = rng.integers(365)
        self.weather_c = 0.0
        self.drift_mpa = rng.uniform(-300, 300, details)

    def quarter_day(self, index):
        """Usable seconds, and each detail's unloaded level and passages."""
        rng, day = self.rng, index // 4 + self.first_day
        event = self.event if (index + 1) / 4 > self.event.day else Event()
        season = -np.cos(2 * np.pi * (day - 15) / 365)
        self.weather_c = 0.95 * self.weather_c + rng.normal(0, 1.3)
        self.drift_mpa = self.drift_mpa + rng.normal(0, 0.1, len(self.names))
        degrees = 12 * season + self.weather_c + (-4, 0, 5, 0)[index % 4] - event.cold_snap_c
        if index % 4 == 0:
            holiday = day % 365 >= 357 or day % 365 < 2 or rng.random() < 0.02
            self.trade = 0.15 if holiday else (1, 1, 1, 1, 0.95, 0.4, 0.15)[day % 7]
            self.trade *= rng.lognormal(0, 0.1) * (1 + 0.15 * season) * 1.02 ** (index / 1461)
            self.payload = rng.lognormal(0, 0.015) * (1 + 0.02 * season)
        usable = rng.uniform(0, 1) if rng.random() < 0.02 else 1.0
        expected = self.per_day * BY_QUARTER_DAY[index % 4] * usable * event.volume
        heavy, light = rng.poisson(expected * self.trade), rng.poisson(expected * 0.5)
        count = heavy + light
        slots = np.sort(rng.choice(BASELINE_NS // (12 * SECOND), min(count, 1700), replace=False))
        times, count = index * BASELINE_NS + slots * 12 * SECOND, len(slots)
        changed = times >= self.event.day * DAY

        loaded = np.where(rng.random(count) < 0.6, rng.normal(1, 0.1, count), 0.5)
        weight = np.where(rng.random(count) * (heavy + light) < heavy, loaded * self.payload, 0.22)
        weight *= rng.lognormal(0, 0.08, count) * np.where(rng.random(count) < 0.001, 1.7, 1)
        weight *= np.where(changed, event.load, 1)
        slow_lane = (rng.random(count) < self.slow_lane) & ~(changed & event.lane_closed)
        wander = rng.normal(0, 0.003 if self.rail else 0.025, count)
        position = np.where(slow_lane, 0.25, 0.75) + wander
        ranges = weight[:, None] * self._share(position)
        abreast = rng.random(count) < min(0.15, self.per_day / 20_000)
        ranges += (abreast * rng.uniform(0.2, 1, count))[:, None] * self._share(1 - position)
        ranges *= self.mpa * (1 + self.per_degree * degrees) * rng.lognormal(0, 0.03, ranges.shape)
        ranges[changed, 0] *= event.gain
        ranges += self.noise_mpa * rng.normal(2.5, 1, ranges.shape)

        sound = np.zeros(count, bool)
        passages = [
            Passages(times, times + SECOND, times + 2 * SECOND, column, sound, sound)
            for column in ranges.T
        ]
        return usable * 21_600, self.drift_mpa + self.level_per_degree * degrees, passages

    def _share(self, position):
        return np.exp(-(((position[:, None] - self.girders) / self.reach) ** 2))


def damage_en1993_71(ranges):
    knee = 71 * 0.4 ** (1 / 3)
    per_cycle = np.where(ranges > knee, (ranges / knee) ** 3, (ranges / knee) ** 5) / 5e6
    return float(per_cycle[ranges > knee * 0.05**0.2].sum())


def alerts_raised(bridge, days):
    """(day, kind, detail) of each alert, if every one were closed at once."""
    rules = dict.fromkeys(bridge.names, Rules())
    neighbours = next_neighbours(bridge.names)
    history = {name: [] for name in bridge.names}
    raised, present = [], set()
    for index in range(4 * days):
        usable_s, levels, passages = bridge.quarter_day(index)
        kept = {n: comparable(p, 2.0) for n, p in zip(bridge.names, passages, strict=True)}
        slow = SlowRules(rules, (index + 1) * BASELINE_NS)
        for name, level, own in zip(bridge.names, levels, passages, strict=True):
            other = (neighbours[name], kept[neighbours[name]]) if name in neighbours else None
            damage = damage_en1993_71(own.range_mpa)
            latest = baseline(index * BASELINE_NS, usable_s, damage, level, kept[name], other)
            history[name] = [*history[name][1 - HISTORY_NS // BASELINE_NS :], latest]
            slow.add(name, history[name])
        for kind, name, verdict in slow.verdicts({n for _, k, n in raised if k == "load-sharing"}):
            if isinstance(verdict, Clear):
                present.discard((kind, name))
            elif isinstance(verdict, Finding) and (kind, name) not in present:
                present.add((kind, name))
                raised.append(((index + 1) / 4, kind.value, name))
    return raised
