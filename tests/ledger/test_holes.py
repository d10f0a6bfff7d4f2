"""A few missing samples cost no more than themselves: screening and filters look across them."""

import tempfile
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spanlife.monitor.record.policy import END_OF_TIME_NS
from support.alerting import Watched, strain, watched_site
from support.commands import command_json
from support.edge import Pair
from support.ledger import (
    MONDAY,
    SECOND,
    counted,
    cut,
    every,
    feed,
    frame,
    one_pass,
    site,
    stored,
    trucks,
)
from support.numbers import about
from support.records import saved, table_text
from support.ways import AnyLedger

START = MONDAY - 11 * SECOND  # so that the record crosses an hour
TWENTY = strain(200, *[(5 + 10 * i, 120, 0.2) for i in range(20)])


@pytest.fixture
def both_ways():
    """To save time, only the tests here that take `way` run twice."""


def holed(values, share, seed=1):
    return np.where(np.random.default_rng(seed).random(len(values)) < share, np.nan, values)


def told_mpa(alerts):
    return [one["range_mpa"] for alert in alerts for one in alert.finding.evidence["passages"]]


@pytest.mark.parametrize(("share", "keys"), [(0.01, {}), (0.05, {}), (0.05, {"lowpass_hz": 20})])
def test_twenty_short_overloads_among_nulls_are_all_told(tmp_path, way, share, keys):
    with Watched(watched_site(overload_mpa=80, **keys), tmp_path) as ledger:
        feed(ledger, cut(holed(TWENTY, share), every(1010, len(TWENTY))))
        # With two samples missing at its peak, a pulse of 20 reaches cos²(π / 20) or more.
        assert told_mpa(ledger.found("overload")) == about([120] * 20, rel=0.03)
        assert {alert.kind for alert in ledger.found(resolved=True)} == {
            "overload",
            "fatigue-limit",
        }


def test_a_centre_tells_them_all_too(tmp_path):
    with Pair(tmp_path, watched_site(overload_mpa=80, lowpass_hz=20)) as pair:
        feed(pair.device, cut(holed(TWENTY, 0.05), every(4000, len(TWENTY))))
        pair.device.flush()
        pair.settle()
        assert told_mpa(pair.alerts("overload")) == about([120] * 20, rel=0.03)


@pytest.mark.parametrize("keys", [{}, {"lowpass_hz": 20}])
@pytest.mark.parametrize("wild", [200, -9999, 4000])
def test_no_alert_rests_on_a_wild_reading_beside_a_hole(tmp_path, way, wild, keys):
    values = strain(12)
    for at, missing in ((199, [1]), (400, [-1]), (599, [-1, 1]), (800, [-4, -3, -2, -1, 1, 2])):
        values[at] = wild
        values[at + np.array(missing)] = np.nan
    with Watched(watched_site(overload_mpa=80, damage_levels=[1e-6], **keys), tmp_path) as ledger:
        feed(ledger, cut(values, every(100, len(values))))
        assert ledger.found(resolved=True) == []
        total, faults = stored(ledger)
    assert total.max_range_mpa < 2 and [fault.counted for fault in faults] == [False] * 4


@pytest.mark.parametrize("seed", range(3))
def test_ten_spikes_among_nulls_are_named_and_add_no_damage(tmp_path, seed):
    clean = trucks(100, seed)
    values, places = holed(clean, 0.05, seed), 900 + 1000 * np.arange(10)
    values[places] = clean[places] + 800
    total, faults = counted(tmp_path, cut(values, every(1000, len(values))))
    assert [(f.kind, f.start_ns) for f in faults] == [
        ("spike", MONDAY + at * SECOND // 100) for at in places
    ]
    assert total.damage == about(one_pass(0.21 * clean), rel=0.01)


def faulty():
    values = trucks(24)
    values[[250, 900, 1090]] += 800
    values[1700:1705] = 0
    values[1900] = -9999
    values[2100:] += 600
    return values


def everything(folder, frames, keys):
    with AnyLedger(site(**keys), folder) as ledger:
        feed(ledger, frames)
        total, faults = stored(ledger)
        with ledger.record("north", "weld") as record:
            kept = record.stretches(0, END_OF_TIME_NS)
            runs = [run for one in record.blocks.overlaps(0, 2 * MONDAY) for run in one.runs()]
            overlaps = [run.samples.times_ns.tolist() for run in runs]
    return total.damage, (faults, kept.table[:, :5].tolist(), overlaps)


@settings(max_examples=8)
@given(
    st.sets(st.integers(1, 2399), max_size=8).flatmap(
        lambda cuts: st.permutations(list(pairwise(sorted(cuts | {0, 2400}))))
    ),
    st.sampled_from([0.002, 0.05, 0.3]),
    st.sampled_from([{}, {"lowpass_hz": 10}]),
    st.booleans(),
)
def test_order_and_cutting_change_nothing_and_late_data_fills_holes(bounds, share, keys, fills):
    values, late = holed(faulty(), share), holed(faulty(), 0.5, seed=2)
    frames = cut(values, bounds, START)
    if fills:
        frames.insert(len(frames) // 2, frame(np.where(np.isnan(values), late, np.nan), START))
        values = np.where(np.isnan(values), late, values)
    frames = [one for one in frames if np.isfinite(one.values).any()]
    with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as other:
        damage, rest = everything(Path(one), [frame(values, START)], keys)
        assert everything(Path(other), frames, keys) == (about(damage, rel=1e-9), rest)


def test_filled_holes_leave_no_mark(tmp_path):
    frames = [frame(holed(faulty(), 0.05), START), frame(faulty(), START)]
    damage, rest = everything(tmp_path / "whole", frames[1:], {"lowpass_hz": 10})
    assert everything(tmp_path / "late", frames, {"lowpass_hz": 10}) == (about(damage), rest)


def test_a_coarse_gauge_with_nulls_has_no_fault(tmp_path):
    values = np.round(np.random.default_rng(4).normal(-700.2, 0.6, 30_000))
    for at in range(50, len(values), 100):
        values[at : at + 4] = np.nan
    assert counted(tmp_path, [frame(values)])[1] == []


def test_assess_looks_across_the_same_holes_as_the_ledger(tmp_path):
    values = np.round(faulty(), 6)
    values[[249, 901, 902, 1089]] = np.nan
    rows = np.r_[0:1091, 1093:1300, 1310:2400]
    path = saved(tmp_path, table_text("t,g1 (microstrain)\n", rows / 100, values[rows]))
    (channel,) = command_json("assess", path, "--curve", "en1993:71")["channels"]
    total, faults = counted(tmp_path, cut(values, [(0, 1091), (1093, 1300), (1310, 2400)]))
    kinds = ["spike"] * 3 + ["dropout", "sentinel", "level-shift"]
    assert [fault["kind"] for fault in channel["faults"]] == [one.kind for one in faults] == kinds
    assert channel["damage"] == about(total.damage, rel=1e-9)
