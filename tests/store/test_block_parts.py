"""A large block is stored in parts. That changes no figure, and only its tail is rewritten."""

import numpy as np
import pytest

from spanlife.operations.verify import disagreements
from spanlife.store import blocks
from spanlife.store.errors import StoreDamaged
from support.ledger import (
    MONDAY,
    MPA_PER_MICROSTRAIN,
    SECOND,
    cut,
    every,
    feed,
    one_pass,
    site,
    sql,
    stored,
    trucks,
)
from support.numbers import about
from support.ways import AnyLedger

PARTS = "SELECT rowid, start_ns, end_ns, stretches FROM block_parts"


def with_nulls(values, share, seed=0):
    return np.where(np.random.default_rng(seed).random(len(values)) < share, np.nan, values)


def test_new_samples_leave_the_earlier_parts_as_they_are(tmp_path):
    values = with_nulls(trucks(600), 0.2)
    *earlier, last = cut(values, every(4000, len(values)))
    with AnyLedger(site(), tmp_path) as ledger:
        for frame in earlier:
            feed(ledger, [frame])
            ledger.flush()
        parts = sql(ledger, PARTS)
        assert len(parts) >= 3
        feed(ledger, [last])
        total, _ = stored(ledger)
        assert sql(ledger, PARTS)[: len(parts)] == parts
    assert total.damage == about(one_pass(values * MPA_PER_MICROSTRAIN), rel=1e-6)
    assert total.coverage == about(np.isfinite(values).mean(), abs=1e-4)


def ledger_of(folder, frames, keys):
    with AnyLedger(site(**keys), folder) as ledger:
        for frame in frames:
            feed(ledger, [frame])
            running = ledger.total("north", "weld")
            ledger.flush()
            assert ledger.total("north", "weld").damage == about(running.damage, rel=1e-9)
        total, faults = stored(ledger)
        with ledger.record("north", "weld") as record:
            table = record.stretches(0, 2 * MONDAY).table[:, :5].tolist()
        return total, faults, table, len(sql(ledger, PARTS))


@pytest.mark.parametrize("keys", [{}, {"lowpass_hz": 10}])
@pytest.mark.parametrize("seed", range(3))
def test_parts_change_nothing_with_faults_and_late_data(tmp_path, monkeypatch, seed, keys):
    random, whole = np.random.default_rng(seed), trucks(720, seed)
    whole[random.integers(len(whole), size=5)] += 900
    at = random.integers(len(whole))
    whole[at : at + 7000] = (0, -9999, whole[at])[seed]
    values, start_ns = with_nulls(whole, 0.01, seed), MONDAY - 500 * SECOND
    frames = cut(values, every(2300, len(values)), start_ns)
    frames.insert(18, frames.pop(random.integers(10)))
    frames.insert(14, cut(whole, [(5000, 9000)], start_ns)[0])
    expected, *same, parts = ledger_of(tmp_path / "whole", frames, keys)
    assert not parts
    monkeypatch.setattr(blocks, "PART_POINTS", 100)
    total, *found, parts = ledger_of(tmp_path / "in parts", frames, keys)
    assert parts >= 4 and found == same
    assert (total.samples, total.usable_ns) == (expected.samples, expected.usable_ns)
    assert total.damage == about(expected.damage, rel=1e-12)


@pytest.mark.parametrize("which", ["min", "max"])
def test_a_lost_part_is_found_and_never_read_as_a_gap(tmp_path, which):
    values = with_nulls(trucks(600), 0.2)
    with AnyLedger(site(), tmp_path) as ledger:
        feed(ledger, cut(values, [(0, len(values))]))
        ledger.flush()
        lost = f"SELECT {which}(rowid) FROM block_parts"
        sql(ledger, f"DELETE FROM block_parts WHERE rowid = ({lost})")
        with ledger.record("north", "weld") as record:
            assert disagreements(record)
            with pytest.raises(StoreDamaged, match="part of a block is missing"):
                record.points(0, 2 * MONDAY)
