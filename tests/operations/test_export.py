"""Tables from a copy of the record, histories in runs, and work across long pauses."""

import numpy as np
import pytest

from spanlife.ledger.ledger import Ledger
from spanlife.monitor.record import history
from spanlife.operations import export
from spanlife.operations.alerting.backtest import try_rules
from spanlife.operations.readings.export import readings
from support.campaign import Campaign
from support.ledger import (
    DAY,
    HOUR,
    MINUTE,
    MONDAY,
    MPA_PER_MICROSTRAIN,
    SECOND,
    feed,
    frame,
    one_pass,
    site,
    trucks,
)
from support.numbers import about

HOURS = [-30_000, -800, -30, -29, -28, -3, -2, -1, 0, 50]
"""A record of 30 s ends at each, so that every level of summary is in use."""
STRAINS = [trucks(30, seed, height=(300, 400)) for seed in range(len(HOURS))]
STARTS_NS = [MONDAY + hour * HOUR - 30 * SECOND for hour in HOURS]


@pytest.fixture(scope="module", params=[{}, {"triggered": True, "longest_quiet_s": 3 * 86_400}])
def ledger(request, tmp_path_factory):
    with Ledger(site(request.param), tmp_path_factory.mktemp("ledger")) as ledger:
        feed(ledger, map(frame, STRAINS, STARTS_NS))
        yield ledger


def joined(chunks):
    chunks = list(chunks)
    return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}


@pytest.mark.parametrize("step_ns", [7 * SECOND, HOUR, DAY, 40 * DAY + 1])
@pytest.mark.parametrize("hours", [(-900, -31), (-29, -2), (-1, 60)])
def test_a_periods_history_has_every_step_of_the_whole_grid_that_holds_data(ledger, hours, step_ns):
    start_ns, end_ns = (MONDAY + hour * HOUR for hour in hours)
    table = joined(export.table(ledger, "north", "weld", "history", (start_ns, end_ns), step_ns))
    with ledger.record("north", "weld") as record:
        grid = record.history(start_ns, min(end_ns, record.total().last_ns + 1), step_ns)
    held = grid.measured | (grid.usable_s * SECOND > step_ns / 1000)
    assert held.any() and table["start"].astype(int).tolist() == grid.start_ns[held].tolist()
    np.testing.assert_allclose(table["damage"], grid.damage[held], rtol=1e-12)
    before = [
        one for one, at in zip(STRAINS, STARTS_NS, strict=True) if at < grid.start_ns[-1] + step_ns
    ]
    assert table["damage"][-1] == about(one_pass(np.concatenate(before) * MPA_PER_MICROSTRAIN))


@pytest.mark.parametrize("step_ns", [10 * MINUTE, 90 * MINUTE, DAY + SECOND])
def test_a_history_read_in_runs_equals_one_read_whole(ledger, monkeypatch, step_ns):
    asked = MONDAY - 40 * HOUR, MONDAY + 60 * HOUR, step_ns
    with ledger.record("north", "weld") as record:
        whole = record.history(*asked)
        monkeypatch.setattr(history, "POINTS_AT_ONCE", 1)
        runs = record.history(*asked)
    for name in ("start_ns", "measured", "damage", "max_range_mpa"):
        np.testing.assert_allclose(getattr(runs, name), getattr(whole, name), rtol=1e-12)
    np.testing.assert_allclose(runs.usable_s, whole.usable_s, atol=1e-6)
    np.testing.assert_allclose(runs.added_damage, whole.added_damage, atol=1e-18)


def test_a_long_step_with_too_many_points_must_be_whole_hours(ledger, monkeypatch):
    monkeypatch.setattr(history, "POINTS_AT_ONCE", 1)
    monkeypatch.setattr(history, "MOST_POINTS_IN_A_STEP", 1)
    with ledger.record("north", "weld") as record:
        assert record.history(MONDAY - DAY, MONDAY, 2 * DAY).measured.any()
        with pytest.raises(ValueError, match="steps of whole hours"):
            record.history(MONDAY - DAY, MONDAY, 2 * DAY + SECOND)


def test_a_trial_of_rules_finds_the_overloads_on_both_sides_of_each_pause(ledger):
    raised = try_rules(ledger, "north", settings={"overload_mpa": 50})
    overloads = [(one.time - MONDAY) // HOUR + 1 for one in raised if one.kind == "overload"]
    assert overloads == [hour for hour in HOURS for _ in range(3)]


def test_an_export_of_readings_fails_if_they_are_corrected_meanwhile(tmp_path):
    campaign = Campaign(tmp_path)
    campaign.add(campaign.file(0), campaign.file(1))
    (imported,) = (entry["id"] for entry in campaign.audit() if entry["action"] == "import")
    with campaign.ledger() as ledger:
        chunks = readings(ledger, "north", ["a"], 0, MONDAY)
        assert [len(next(chunks)["reading"]) for _ in range(2)] == [0, 4000]
        campaign.correct("--undo", imported)
        with pytest.raises(ValueError, match="corrected meanwhile"):
            next(chunks)
