"""No verdict may depend on anything beyond WINDOW, or on how the record was cut."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spanlife.monitor.screening import WINDOW, limits, screen
from spanlife.monitor.screening.flags import KIND, FaultKind
from support.gauge_faults import (
    HARD_FAULTS,
    PLAIN_FAULTS,
    half_sine,
    lorry,
    random_ring_down,
    slow_spike,
    verdicts_of,
)

LENGTH = 900


def troubled_record(seed):
    """Faults of every kind, close enough to interfere, on a noisy, coarse or noise-free load."""
    random = np.random.default_rng(seed)
    size = LENGTH + 450
    signal = random.choice([0, 0.3, 1, 8]) * random.normal(size=size) + random.choice([0, -1500])
    for _ in range(random.integers(4)):
        hump = random.uniform(-600, 600) * half_sine(random.choice([5, 30, 300]))
        at = random.integers(LENGTH)
        signal[at : at + len(hump)] += hump
    if random.random() < 0.3:
        signal = signal.round()
    faults = [*PLAIN_FAULTS, *HARD_FAULTS]
    for _ in range(random.integers(1, 12)):
        jump = random.choice([-1, 1]) * 10 ** random.uniform(1.3, 4)
        random.choice(faults)(signal, random.integers(1, LENGTH), jump, random)
    rail = random.choice([None, 400, 1800])
    if rail or random.random() < 0.2:
        signal = signal.clip(-(rail or 1600), rail or 1600)
    signal[random.integers(LENGTH, size=random.integers(3))] = random.choice([np.nan, np.inf])
    return signal[:LENGTH], {"rate_hz": random.choice([None, 20, 100, 100]), "rail": rail}


def record_of_sharp_loads(seed):
    """What the last two passes judge, which reach the furthest, with a fault or two beside it."""
    random = np.random.default_rng(seed)
    signal = random.choice([0, 0.4, 1]) * random.normal(size=2 * LENGTH) + random.choice([0, -1500])
    for _ in range(random.integers(1, 6)):
        shape = [
            random_ring_down(random, (0.005, 0.2)),
            lorry(random.uniform(2, 5), random),
            slow_spike(random.uniform(3, 20), random.integers(1, 9)),
            random.normal(0, 300, random.integers(30, 260)),
        ][random.integers(4)]
        at = random.integers(LENGTH)
        signal[at : at + len(shape)] += shape
    for _ in range(random.integers(3)):
        random.choice([*PLAIN_FAULTS])(signal, random.integers(1, LENGTH), 300, random)
    signal = signal.round() if random.random() < 0.5 else signal
    return signal[:LENGTH], {"rate_hz": 100, "rail": None}


RECORDS = pytest.mark.parametrize("record", [troubled_record, record_of_sharp_loads])


@RECORDS
@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.integers(0, 2**32))
def test_each_verdict_comes_from_its_own_window_alone(record, seed):
    signal, setup = record(seed)
    padded = np.pad(signal, WINDOW, constant_values=np.nan)
    windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * WINDOW + 1)
    rows = np.tile(limits(1.0, rail=setup["rail"]), (LENGTH, 1))
    alone = screen(windows, rows, setup["rate_hz"])[:, WINDOW]
    np.testing.assert_array_equal(alone, verdicts_of(signal, **setup))


@RECORDS
@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.integers(0, 2**32), st.integers(0, LENGTH - 1))
def test_a_missing_sample_ends_a_run_like_the_end_of_the_array(record, seed, cut):
    signal, setup = record(seed)
    signal[cut] = np.nan
    apart = [verdicts_of(signal[:cut], **setup), [0], verdicts_of(signal[cut + 1 :], **setup)]
    np.testing.assert_array_equal(np.concatenate(apart), verdicts_of(signal, **setup))


def test_these_records_reach_every_kind():
    seen = set()
    for seed in range(300):
        signal, setup = troubled_record(seed)
        seen.update(verdicts_of(signal, **setup) & KIND)
    assert seen == set(FaultKind) - {FaultKind.SLOW}  # The ledger sets that one.
