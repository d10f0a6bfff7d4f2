"""Overlapping reduced stretches merge to the cycles of the raw samples."""

import numpy as np
import rainflow
from hypothesis import given, settings
from hypothesis import strategies as st

from spanlife.counting.stretches import Stretches
from spanlife.edge.protocol.merge import UPLINKED, merge
from spanlife.monitor.stress.formula import on_grid
from support.ledger import MONDAY, SECOND

GATE = 3.0
LENGTH = 150


def large_cycles(values):
    padded = [values[0], *values, values[-1]]
    return [(size, count) for size, count in rainflow.count_cycles(padded) if size >= GATE]


spans = st.tuples(st.integers(0, LENGTH - 1), st.integers(1, 80), st.booleans())


@settings(max_examples=200)
@given(st.integers(0, 10**6), st.lists(spans, min_size=2, max_size=6), st.booleans())
def test_any_overlaps_keep_every_sample_once_and_every_cycle(seed, pieces, with_ties):
    random = np.random.default_rng(seed)
    values = on_grid(np.cumsum(random.normal(0, 1.5, LENGTH)))
    values = values.round() if with_ties else values
    times_ns = MONDAY + np.arange(LENGTH) * SECOND
    stored, covered = Stretches.empty(), np.zeros(LENGTH, bool)
    for start, length, uplinked in [*pieces, (0, LENGTH, True)]:
        own = slice(start, start + length)
        flags = np.full(len(values[own]), UPLINKED * uplinked)
        new = Stretches.from_run(times_ns[own], values[own], flags, SECOND).reduce(GATE)
        stored, covered[own] = merge(stored, new), True
        assert stored.samples.sum() == covered.sum()
        assert (stored.covers(times_ns) == covered).all()
        assert (np.diff(stored.times_ns) > 0).all()
        assert large_cycles(stored.values.tolist()) == large_cycles(values[covered].tolist())


@settings(max_examples=100)
@given(st.integers(0, 10**6))
def test_jittering_stamps_keep_their_order_and_their_cycles(seed):
    random = np.random.default_rng(seed)
    values = on_grid(np.cumsum(random.normal(0, 1.5, LENGTH)))
    times_ns = MONDAY + np.cumsum(random.integers(900, 1100, LENGTH)) * 10**6
    start, end = sorted(random.choice(LENGTH, 2, replace=False))
    flags = np.zeros(LENGTH, np.int64)
    own = Stretches.from_run(times_ns[start:end], values[start:end], flags[start:end], SECOND)
    new = Stretches.from_run(times_ns, values, flags | UPLINKED, SECOND).reduce(GATE)
    merged = merge(merge(own.reduce(GATE), new), new)
    assert (np.diff(merged.times_ns) > 0).all()
    assert abs(merged.samples.sum() - LENGTH) <= 2
    assert large_cycles(merged.values.tolist()) == large_cycles(values.tolist())
