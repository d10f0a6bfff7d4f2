"""The unloaded level, and summaries whose points carry their load."""

from itertools import pairwise

import numpy as np
import pytest

from spanlife.counting import count
from spanlife.counting.stretches import Stretches
from spanlife.damage.settings import CurveSettings
from spanlife.monitor.record import summary
from spanlife.monitor.record.policy import CountingPolicy
from spanlife.monitor.record.unloaded import unloaded_levels
from spanlife.store import codec
from support.absolute import CONCRETE
from support.ledger import HOUR, MINUTE, MONDAY, SECOND
from support.numbers import about

CURVE = CurveSettings(**CONCRETE.keys).design_curve()
POLICY = CountingPolicy(CURVE.table, 1.0, 0.5, absolute=CURVE)


def record(values, start_ns):
    """A sample each second."""
    times_ns = MONDAY + start_ns + SECOND * np.arange(len(values))
    flags = np.zeros(len(values), np.int64)
    return Stretches.from_run(times_ns, np.array(values, float), flags, SECOND)


def levels(*records):
    stretches = Stretches.join(records)
    zeros = np.zeros(len(stretches), np.int64)
    return unloaded_levels(stretches, zeros, None, in_compression=False).mpa


def test_the_level_follows_temperature_under_traffic():
    seconds = np.arange(3 * 3600)
    drift_mpa = 2.4 * seconds / 3600
    loaded = np.repeat(np.random.default_rng(1).random(len(seconds) // 10) < 0.1, 10)
    found = levels(record(drift_mpa + 40 * loaded, 0))
    # At the edge of an hour all the votes lie to one side, up to a quarter of an hour away.
    assert found == about(drift_mpa[::60], abs=2.4 / 6)
    assert np.median(np.abs(found - drift_mpa[::60])) < 2.4 / 20


@pytest.mark.parametrize("load_mpa", [-9, 40])
def test_a_load_that_stands_for_ten_minutes_is_not_the_level(load_mpa):
    assert set(levels(record([0] * 1500 + [load_mpa] * 600 + [0] * 1500, 0))) == {0}


@pytest.mark.parametrize("load_mpa", [-9, 40])
def test_a_triggered_record_is_unloaded_at_its_start_however_long_its_train(load_mpa):
    train = [5] * 3 + [5 + load_mpa] * 280 + [5] * 3
    assert set(levels(record(train, 0), record(train, 40 * MINUTE + 7 * SECOND))) == {5}


@pytest.mark.parametrize("sign", [-1, 1])
def test_traffic_that_is_present_for_half_the_time_is_not_the_level(sign):
    random = np.random.default_rng(2)
    load_mpa = sign * random.uniform(10, 60, 12 * 3600) * (random.random(12 * 3600) < 0.5)
    assert set(levels(record(load_mpa, 0))) == {0}


@pytest.mark.parametrize("load_mpa", [-9, 40])
def test_a_train_that_crosses_the_hour_keeps_its_level(load_mpa):
    crossing = record([0] * 3 + [load_mpa] * 200 + [0] * 3, HOUR - 100 * SECOND)
    assert set(levels(crossing, record([0] * 9, HOUR + 105 * SECOND))) == {0}


def part(points):
    """The summary of points with given loads, through its stored form."""
    _, residue = summary.fold(points, np.array([len(points)]), POLICY)
    alone = summary.Summary(end_ns=1, residue_mpa=points)
    joined = summary.join([alone], POLICY)
    assert np.array_equal(joined.residue_mpa, residue, equal_nan=True)
    return codec.unpack_summary(codec.pack_summary(joined))


def one_pass(stress_mpa, levels_mpa):
    damage = tension_mpa = 0.0
    shifts = [-1, *np.flatnonzero(np.isnan(stress_mpa)), len(stress_mpa)]
    for own in (slice(after + 1, before) for after, before in pairwise(shifts)):
        cycles = count(stress_mpa[own])
        level_mpa = np.maximum(levels_mpa[own][cycles.start], levels_mpa[own][cycles.end])
        columns = (cycles.range, cycles.mean - level_mpa - 6, cycles.count)
        for size, mean, number in zip(*columns, strict=True):
            damage += number / CONCRETE.life(mean - size / 2, mean + size / 2)
            tension_mpa = max(tension_mpa, mean + size / 2)
    return damage, tension_mpa


def test_any_grouping_gives_one_pass_even_where_equal_stresses_have_different_levels():
    random = np.random.default_rng(14)
    for _ in range(150):
        stress_mpa = random.integers(0, random.integers(2, 6), 40).astype(float)
        levels_mpa = random.integers(-6, random.integers(-5, 0), 40).astype(float)
        stress_mpa[random.random(40) < 0.02] = np.nan
        points = stress_mpa + 1j * (stress_mpa - levels_mpa)
        parts = [part(one) for one in np.split(points, np.sort(random.integers(0, 40, 5)))]
        while len(parts) > 1:
            at = random.integers(len(parts) - 1)
            parts[at : at + 2] = [summary.join(parts[at : at + 2], POLICY)]
        found = summary.total(parts[0], POLICY)[0].damage, summary.tension_mpa(parts[0], POLICY)
        assert found == about(one_pass(stress_mpa, levels_mpa), rel=1e-11)


def test_equal_cycles_do_not_pile_up_in_the_residue():
    assert len(part(np.tile([0, -8 - 8j], 500)).residue_mpa) <= 4


def test_a_reading_past_the_strength_of_concrete_ends_its_life_and_not_the_count():
    crushed = summary.total(part(np.array([0, -40, -30, -40, 0]) * (1 + 1j)), POLICY)[0]
    assert 1 < crushed.damage < np.inf
