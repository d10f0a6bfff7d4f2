"""A month of a healthy bridge, as the turning points that its ledger would hold.

Raw samples for a thousand details would take days. So each kind of vehicle is sampled once, with
noise, and a passage is its turning points scaled by the vehicle's weight. A minute at rest has the
two extremes that its noise would give. Probes read raw samples, as they do in a ledger.
"""

import numpy as np

from spanlife.counting.stretches import Stretches
from spanlife.ledger.detail import resolve_detail
from spanlife.monitor.doubts import days, minutes, rules
from spanlife.monitor.doubts.doubt import Signs
from spanlife.monitor.doubts.probe import probe
from spanlife.service.demo.traffic import Gauge, Traffic
from support.ledger import DAY, MINUTE, MONDAY, MPA_PER_MICROSTRAIN, SECOND, site

POLICY = resolve_detail(site(), "north", "weld").policy
VEHICLES = 10
LEAD_S = 5


class Bridge:
    """With one to four gauges under two lanes or tracks, weekends, a holiday and a trend."""

    def __init__(self, seed, kind, busy, triggered, length_days=30):
        self.random = random = np.random.default_rng(seed)
        self.triggered, self.rate_hz = triggered, float(random.choice([100, 100, 200]))
        low, high = {"road": ((30, 300), (800, 5000)), "rail": ((2, 12), (40, 250))}[kind][busy]
        self.gauges = [
            Gauge(
                random.uniform(80, 400),
                position=random.uniform(0.25, 0.75),
                influence_m=random.choice([None, None, 12.0, 6.0]),
                noise_microstrain=0.0,
                drift_microstrain=0.0,
            )
            for _ in range(random.integers(1, 5))
        ]
        self.noise_mpa = MPA_PER_MICROSTRAIN * random.uniform(0.2, 1.2, len(self.gauges))
        # What each gauge feels of the two lanes.
        self.lanes = np.array(
            [random.permutation([1, random.uniform(0.15, 1)]) for _ in self.gauges]
        )
        self.shapes_mpa = self._shapes(kind, seed)
        per_day = random.uniform(low, high) * self._calendar(length_days)
        weight = np.exp(
            random.normal(0, 0.02, length_days)
            + np.linspace(0, random.normal(0, 0.02), length_days)
        )
        self.first_ns = MONDAY + int(random.integers(7)) * DAY
        weekdays = (np.arange(length_days) + (self.first_ns - MONDAY) // DAY) % 7
        weekend = np.where(weekdays >= 5, random.choice([0.0, 0.3, 0.7]), 1.0)
        weight *= np.where(weekdays >= 5, random.uniform(0.7, 1), 1.0)
        self.days = [self._passages(*day) for day in zip(per_day * weekend, weight, strict=True)]

    def doubts(self):
        """For each gauge's detail, at the end."""
        read = [self._read(gauge) for gauge in range(len(self.gauges))]
        found = []
        for gauge, (signs, probes) in enumerate(read):
            beside = {(gauge + step) % len(read) for step in (1, -1)} - {gauge}
            found.append(rules.judge(signs, probes, {f"d{n}": read[n][0] for n in beside}, 1e-3))
        return found

    def _shapes(self, kind, seed):
        traffic = Traffic(
            kind,
            self.gauges,
            rate_hz=self.rate_hz,
            seed=seed,
            span_m=self.random.uniform(12, 50),
            passages_per_day=30,
            vibration_hz=self.random.uniform(2.5, 12),
        )
        return [
            MPA_PER_MICROSTRAIN
            * traffic.samples(
                one.start_ns - LEAD_S * SECOND,
                int(((one.end_ns - one.start_ns) / SECOND + LEAD_S) * self.rate_hz),
            )
            for one in traffic.passages(MONDAY, MONDAY + 2 * DAY)[:VEHICLES]
        ]

    def _calendar(self, length_days):
        busy = np.exp(self.random.normal(0, 0.08, length_days))
        busy[self.random.integers(length_days)] *= 0.3
        return busy

    def _passages(self, expected, weight):
        """Their starts within the day, vehicles, lanes and weights. None overlaps another."""
        random, longest_s = self.random, max(s.shape[1] for s in self.shapes_mpa) / self.rate_hz
        starts_s = np.sort(random.triangular(0, 50_000, 86_300, random.poisson(expected))).round(1)
        starts_s = starts_s[np.diff(starts_s, prepend=-np.inf) > longest_s]
        size = len(starts_s)
        vehicles, lanes = (
            random.integers(len(self.shapes_mpa), size=size),
            random.integers(2, size=size),
        )
        return (
            (starts_s * SECOND).astype(np.int64),
            vehicles,
            lanes,
            weight * random.lognormal(0, 0.15, size),
        )

    def _raw(self, gauge, vehicle, scale):
        return self.random.normal(scale * self.shapes_mpa[vehicle][gauge], self.noise_mpa[gauge])

    def _read(self, gauge):
        period_ns = round(SECOND / self.rate_hz)
        shapes = []
        for vehicle in range(len(self.shapes_mpa)):
            raw = self._raw(gauge, vehicle, 1.0)
            run = Stretches.from_run(
                period_ns * np.arange(len(raw)), raw, np.zeros(len(raw), int), period_ns
            )
            shapes.append(run.reduce(POLICY.gate_mpa))
        rows, probes, recent = [], {}, np.empty(0, minutes.MINUTE)
        for number, (starts_ns, vehicles, lanes, weights) in enumerate(self.days):
            scales = weights * self.lanes[gauge, lanes]
            block = self._block(
                gauge, self.first_ns + number * DAY, shapes, starts_ns, vehicles, scales
            )
            if len(block):
                recent = minutes.read_minutes(block, POLICY, MPA_PER_MICROSTRAIN)
                rows.append(days.read_day(recent, MPA_PER_MICROSTRAIN))
            if len(scales) and (number % 7 == 0 or number >= len(self.days) - 5):
                heaviest = (
                    scales * np.array([np.ptp(s.values) for s in shapes])[vehicles]
                ).argmax()
                raw = self._raw(gauge, vehicles[heaviest], scales[heaviest])
                slope = 5.0 if 29 < np.ptp(raw) < 52 else 3.0
                one = probe(raw[None], np.ones(1), None, self.rate_hz, slope, MPA_PER_MICROSTRAIN)
                probes[len(rows) - 1] = one
        armed = dict.fromkeys(
            range(self.first_ns // DAY, self.first_ns // DAY + len(self.days)), 1.0
        )
        signs = Signs(
            np.concatenate(rows), recent, MPA_PER_MICROSTRAIN, armed if self.triggered else {}
        )
        return signs, probes

    def _block(self, gauge, day_ns, shapes, starts_ns, vehicles, scales):
        random, period_ns = self.random, round(SECOND / self.rate_hz)
        own = [vehicles == vehicle for vehicle in range(len(shapes))]
        times_ns = [
            (starts_ns[of, None] + s.times_ns).ravel() for of, s in zip(own, shapes, strict=True)
        ]
        values = [(scales[of, None] * s.values).ravel() for of, s in zip(own, shapes, strict=True)]
        if not self.triggered:
            offsets_ns = [0, 20 * SECOND + 1, 40 * SECOND + 1, MINUTE - period_ns]
            times_ns.append((MINUTE * np.arange(1440)[:, None] + offsets_ns).ravel())
            rest = random.normal([0, 3.8, -3.8, 0], [1, 0.3, 0.3, 1], (1440, 4))
            values.append(self.noise_mpa[gauge] * rest.ravel())
        times_ns, first = np.unique(np.concatenate(times_ns) + day_ns, return_index=True)
        values = np.concatenate(values)[first] + 6 * np.cos(2 * np.pi * (times_ns % DAY) / DAY)
        if not len(times_ns):
            return Stretches.empty()
        block = Stretches.from_run(times_ns, values, np.zeros(len(values), int), period_ns)
        block.table[:, 3] = (block.last_ns - block.first_ns) // period_ns + 1
        return block


def doubted_details(seed, count):
    """By kind of bridge, the doubts of so many details in all."""
    kinds = [(k, busy, t) for k in ("road", "rail") for busy in (0, 1) for t in (False, True)]
    found = {kind: [] for kind in kinds}
    for place, kind in enumerate(kinds):
        for number in range(count):
            found[kind] += Bridge(100_000 * seed + 10_000 * place + number, *kind).doubts()
            if len(found[kind]) >= count // len(kinds):
                break
        del found[kind][count // len(kinds) :]
    return found
