"""Made-up stress signals, and the points that the ledger would keep of them."""

import numpy as np

from spanlife.counting.stretches import Stretches
from spanlife.monitor.record.policy import CountingPolicy

SECOND = 10**9
START_NS = 1_777_636_800 * SECOND  # 2026-05-01T12:00:00Z


def seconds(length_s, rate_hz=20):
    return np.arange(round(length_s * rate_hz)) / rate_hz


def truck(t, at_s, peak_mpa, length_s=2.0):
    phase = (t - at_s) / length_s
    return np.where(np.abs(phase) < 0.5, peak_mpa * np.cos(np.pi * phase) ** 2, 0.0)


def noise(t, mpa=0.1, seed=1):
    return np.random.default_rng(seed).normal(0, mpa, len(t))


def points_of(t, stress_mpa, verdicts=None, gate_mpa=2.0):
    times_ns = START_NS + np.rint(t * SECOND).astype(np.int64)
    verdicts = np.zeros(len(t), np.int64) if verdicts is None else verdicts.astype(np.int64)
    period_ns = int(times_ns[1] - times_ns[0])
    stretches = Stretches.from_run(times_ns, stress_mpa, verdicts, period_ns).reduce(gate_mpa)
    return CountingPolicy(np.empty(0), 1.0, gate_mpa).select(stretches).points()
