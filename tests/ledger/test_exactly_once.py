"""Whatever the order, repetition and cutting of frames, the ledger gives one clean pass."""

import tempfile
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spanlife.core.frame import Frame
from spanlife.ledger.intake import import_frames
from support.ledger import (
    DAY,
    HOUR,
    MINUTE,
    MONDAY,
    MPA_PER_MICROSTRAIN,
    SECOND,
    counted,
    cut,
    every,
    feed,
    forgetful,
    frame,
    one_pass,
    site,
    site_of,
    sql,
    stored,
    trucks,
)
from support.numbers import about
from support.ways import AnyLedger

START = MONDAY - 31 * SECOND  # so that the record crosses a minute, an hour and a day
STRAIN = trucks(60)


@st.composite
def deliveries(draw, length):
    cuts = sorted(draw(st.sets(st.integers(1, length - 1), max_size=12)) | {0, length})
    repeats = draw(st.lists(st.tuples(st.integers(0, length - 1), st.integers(1, 900)), max_size=5))
    bounds = [*pairwise(cuts), *((start, min(start + n, length)) for start, n in repeats)]
    return draw(st.permutations(bounds))


@settings(max_examples=40)
@given(deliveries(len(STRAIN)), st.sampled_from([0.0, 2.0, 35.0]))
def test_any_order_repetition_and_cutting_gives_the_one_pass_damage(bounds, gate_mpa):
    with tempfile.TemporaryDirectory() as folder:
        total, faults = counted(Path(folder), cut(STRAIN, bounds, START), site(gate_mpa=gate_mpa))
    expected = one_pass(STRAIN * MPA_PER_MICROSTRAIN, gate_mpa=gate_mpa)
    assert total.damage == about(expected, rel=1e-9)
    assert (total.samples, total.coverage, faults) == (len(STRAIN), 1.0, [])


def faulty_strain():
    strain = STRAIN.copy()
    strain[900] += 900
    strain[1700:1705] = 0
    strain[2700:3350] = 0
    strain[3900] = -9999
    strain[4900:] += 600
    return strain


@settings(max_examples=30)
@given(deliveries(len(STRAIN)), st.sampled_from([{}, {"lowpass_hz": 10}]))
def test_verdicts_and_filters_do_not_depend_on_order_or_cutting(bounds, keys):
    strain = faulty_strain()
    with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as other:
        whole, faults = counted(Path(one), [frame(strain, START)], site(**keys))
        pieces, same_faults = counted(Path(other), cut(strain, bounds, START), site(**keys))
    assert pieces.damage == about(whole.damage, rel=1e-9)
    assert (pieces.usable_ns, same_faults) == (whole.usable_ns, faults)
    assert [f.kind for f in faults] == ["spike", "dropout", "dropout", "sentinel", "level-shift"]
    assert whole.coverage == about(1 - 657 / 6000, abs=1e-3)


@pytest.mark.parametrize("step", [1, 7, 100])
def test_live_frames_with_faults_equal_one_frame(tmp_path, step):
    strain = faulty_strain()[: 1200 if step == 1 else None]
    whole = counted(tmp_path / "whole", [frame(strain, START)])
    total, faults = counted(tmp_path / "live", cut(strain, every(step, len(strain)), START))
    assert total.damage == about(whole[0].damage, rel=1e-9)
    assert (total.usable_ns, faults) == (whole[0].usable_ns, whole[1])


@pytest.mark.parametrize("order", [1, -1])
def test_a_dropout_of_hours_is_unusable_throughout(tmp_path, order):
    strain = np.random.default_rng(1).normal(-700, 1, 4 * 36_000)
    strain[18_000:126_000] = 0
    frames = cut(strain, every(9000, len(strain)), rate_hz=10)[::order]
    total, faults = counted(tmp_path, frames, site({"rate_hz": 10}))
    assert [(f.kind, f.end_ns - f.start_ns) for f in faults] == [
        ("dropout", 3 * HOUR - SECOND // 10)
    ]
    assert (total.damage, total.coverage) == (0, about(0.25))


def test_a_lost_frame_inside_a_dropout_makes_no_cycle(tmp_path):
    strain = np.random.default_rng(1).normal(-700, 1, 6000)
    strain[1000:5000] = 0
    total, _ = counted(tmp_path, cut(strain, [(0, 2900), (3000, 6000)]))
    assert total.max_range_mpa < 3


def test_a_restart_keeps_the_open_cycles_and_the_uncounted_backlog(tmp_path):
    for one in cut(STRAIN, every(510, len(STRAIN)), START):
        with AnyLedger(site(), tmp_path, as_service=True) as ledger:
            feed(ledger, [one])
    total, _ = counted(tmp_path, [])
    assert total.damage == about(one_pass(STRAIN * MPA_PER_MICROSTRAIN), rel=1e-9)


def test_the_first_value_wins_and_the_conflict_is_counted(tmp_path):
    with AnyLedger(site(), tmp_path) as ledger:
        feed(ledger, [frame(STRAIN), frame(2 * STRAIN)])
        assert stored(ledger)[0].damage == about(one_pass(STRAIN * MPA_PER_MICROSTRAIN))
        with ledger.reading() as store:
            assert store.counters.all()["duplicate-samples"] == len(STRAIN)
            assert store.counters.all()["conflicting-samples"] > 0


def test_nulls_are_a_gap_that_later_data_fills(tmp_path):
    holed = STRAIN.copy()
    holed[1480:2080] = np.nan
    total, _ = counted(tmp_path, cut(holed, every(100, len(holed))))
    assert (total.samples, total.coverage) == (5400, about(0.9))
    assert total.damage == about(one_pass(holed * MPA_PER_MICROSTRAIN))
    with AnyLedger(site(), tmp_path) as ledger, ledger.record("north", "weld") as record:
        assert list(record.gaps()) == [(MONDAY + 14_795_000_000, MONDAY + 20_795_000_000)]
    total, _ = counted(tmp_path, [frame(STRAIN)])
    assert (total.samples, total.coverage) == (6000, 1.0)
    assert total.damage == about(one_pass(STRAIN * MPA_PER_MICROSTRAIN))


def test_jittering_stamps_and_a_drifting_clock_lose_and_double_nothing(tmp_path):
    random = np.random.default_rng(2)
    stamps_ns = START + np.cumsum(random.choice([9, 10, 11], len(STRAIN))) * 10**6
    stamped = [
        Frame(("g1",), STRAIN[np.newaxis, a:b], int(stamps_ns[a]), None, stamps_ns[a:b])
        for a, b in every(130, len(STRAIN)) + every(470, len(STRAIN))
    ]
    drifting = [
        replace(
            one, t0_ns=START + round((one.t0_ns - START) * 1.0005) + int(random.integers(-2e6, 2e6))
        )
        for one in cut(STRAIN, every(100, len(STRAIN)) * 2, START)
    ]
    for name, frames in (("stamped", stamped), ("drifting", drifting)):
        random.shuffle(frames)
        total, _ = counted(tmp_path / name, frames)
        assert (total.samples, total.coverage) == (len(STRAIN), 1.0)
        assert total.damage == about(one_pass(STRAIN * MPA_PER_MICROSTRAIN))


def test_records_years_apart_join_in_time_order(tmp_path):
    days = [0, 0.03, 1, 31, 33, 64, 700, 1030, 2100]
    records = [trucks(10, seed) + 40 * (seed % 3) for seed in range(len(days))]
    frames = [
        frame(r, MONDAY - 2100 * DAY + int(d * DAY)) for r, d in zip(records, days, strict=True)
    ]
    expected = one_pass(np.concatenate(records) * MPA_PER_MICROSTRAIN)
    for seed in range(4):
        shuffled = [frames[i] for i in np.random.default_rng(seed).permutation(len(frames))]
        # A live frame from years before the record is taken for a wrong clock, so these are files.
        with AnyLedger(site(), tmp_path / str(seed)) as ledger:
            for one in shuffled if seed else ():
                import_frames(ledger, "north", [one])
        total, _ = counted(tmp_path / str(seed), [] if seed else frames)
        assert total.damage == about(expected, rel=1e-9)


def test_history_at_every_step_is_the_one_pass_damage_so_far(tmp_path):
    strain = trucks(180)
    with AnyLedger(site(), tmp_path) as ledger:
        feed(ledger, cut(strain, [(9000, 18_000), (0, 9000)], MONDAY - MINUTE))
        with ledger.record("north", "weld") as record:
            minutes = record.history(MONDAY - MINUTE, MONDAY + 3 * MINUTE, MINUTE)
            hours, days = (
                record.history(MONDAY - step, MONDAY + step, step) for step in (HOUR, DAY)
            )
    so_far = [one_pass(strain[:n] * MPA_PER_MICROSTRAIN) for n in (6000, 12_000, 18_000, 18_000)]
    assert minutes.damage == about(so_far)
    assert minutes.measured.tolist() == [True, True, True, False]
    for steps in (hours, days):
        assert steps.damage == about([so_far[0], so_far[2]])
        assert steps.added_damage == about([so_far[0], so_far[2] - so_far[0]])
        assert steps.usable_s == about([60, 120])


def test_four_weeks_of_triggered_trains_with_a_dead_week(tmp_path):
    train = -700 + 300 * np.hanning(400)
    starts_ns = [MONDAY + n * 2 * HOUR for n in range(28 * 12 + 1) if not 7 * 12 < n < 14 * 12]
    with AnyLedger(site({"triggered": True, "longest_quiet_s": 3 * 3600}), tmp_path) as ledger:
        import_frames(ledger, "north", [frame(train, start_ns) for start_ns in starts_ns])
        with ledger.record("north", "weld") as record:
            total, days = record.total(), record.history(MONDAY, MONDAY + 28 * DAY, DAY)
            assert len(list(record.gaps())) == 1
    assert total.coverage == about(0.75, abs=1e-4)
    true_daily_damage = 12 * one_pass(train * MPA_PER_MICROSTRAIN)
    assert total.damage / (total.usable_ns / DAY) == about(true_daily_damage, rel=0.01)
    assert (days.usable_s / 86_400).round(3).tolist() == [1] * 7 + [0] * 7 + [1] * 14


def test_a_triggered_logger_is_covered_only_in_its_declared_periods(tmp_path):
    gauge = {"triggered": True, "armed": [["2026-01-05T00:00:00Z", "2026-01-06T00:00:00Z"]]}
    total, _ = counted(tmp_path, [frame(STRAIN), frame(STRAIN, MONDAY + 4 * DAY)], site(gauge))
    assert total.coverage == about(0.25, abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_gauges_of_one_detail_may_come_in_separate_messages(tmp_path, seed):
    near, far = trucks(60, 1), 0.8 * trucks(60, 1) + np.random.default_rng(5).normal(0, 0.5, 6000)
    gauges = {name: {"unit": "microstrain", "rate_hz": 100} for name in ("near", "far")}
    detail = {"gauges": {"near": 5 / 3, "far": -2 / 3}, "curve": "en1993:71"}
    frames = cut(near, every(700, 6000), START, gauges=["near"])
    frames += cut(far, every(450, 6000), START + 10**6, gauges=["far"])
    np.random.default_rng(seed).shuffle(frames)
    total, faults = counted(tmp_path, frames, site_of(gauges, {"weld": detail}))
    assert (total.samples, faults) == (6000, [])
    assert total.damage == about(one_pass((5 * near - 2 * far) / 3 * MPA_PER_MICROSTRAIN))


def test_a_long_dropout_of_one_gauge_in_a_sum_makes_no_cycle(tmp_path):
    both = np.random.default_rng(3).normal(-700, 1, (2, 6000))
    both[1, 1000:4000] = 0
    gauges = {name: {"unit": "microstrain"} for name in "ab"}
    the_site = site_of(gauges, {"weld": {"gauges": {"a": 1.5, "b": -0.5}, "curve": "en1993:71"}})
    for order in (1, -1):
        frames = cut(both, every(100, 6000), gauges="ab")[::order]
        total, faults = counted(tmp_path / str(order), frames, the_site)
        assert (total.damage, total.coverage) == (0, about(0.5))
        assert [fault.kind for fault in faults] == ["dropout"]


def test_a_small_spool_loses_no_uncounted_frame(tmp_path):
    tiny = forgetful(site())
    total, _ = counted(tmp_path, cut(STRAIN, every(100, 6000)), tiny)
    assert total.damage == about(one_pass(STRAIN * MPA_PER_MICROSTRAIN))
    with AnyLedger(tiny, tmp_path) as ledger:
        feed(ledger, [frame(STRAIN[:100], MONDAY + HOUR)])
        assert sql(ledger, "SELECT count(*) FROM spool") == [(1,)]


def test_a_command_writes_beside_the_service_and_doubles_nothing(tmp_path):
    frames = cut(STRAIN, every(100, 6000))
    with AnyLedger(site(), tmp_path, as_service=True) as service:
        feed(service, frames[10:30])
        with AnyLedger(site(), tmp_path, as_service=False) as command:
            import_frames(command, "north", frames[:15])
            feed(service, frames[30:50])
            import_frames(command, "north", frames[45:])
        feed(service, frames[55:])
        total = service.total("north", "weld")
    assert total.samples == 6000
    assert total.damage == about(one_pass(STRAIN * MPA_PER_MICROSTRAIN))


def test_a_failed_transaction_leaves_no_trace_in_the_totals(tmp_path):
    first, second = cut(STRAIN, every(3000, 6000))
    with AnyLedger(site(), tmp_path, as_service=True) as ledger:
        feed(ledger, [first])
        with pytest.raises(OSError, match="disk"), ledger.writing() as transaction:
            transaction.bridge("north").add_frames([replace(second, values=second.values * 1.0001)])
            raise OSError("disk")
        assert ledger.total("north", "weld").samples == 3000
        feed(ledger, [second])
        expected = one_pass(STRAIN * MPA_PER_MICROSTRAIN)
        assert ledger.total("north", "weld").damage == about(expected, rel=1e-9)


def test_absurd_readings_are_removed_even_with_screening_off(tmp_path):
    strain = STRAIN.copy()
    strain[[900, 1900]] = 1e308, -1e308
    total, faults = counted(tmp_path, cut(strain, every(100, 6000)), site({"screening": False}))
    assert [fault.kind for fault in faults] == ["out-of-range"] * 2
    assert total.damage == about(one_pass(STRAIN * MPA_PER_MICROSTRAIN))
