from dataclasses import replace

import numpy as np
import pytest

from spanlife.ledger import recount
from spanlife.operations import corrections
from spanlife.operations.verify import disagreements
from support.ledger import (
    HOUR,
    MINUTE,
    MONDAY,
    MPA_PER_MICROSTRAIN,
    SECOND,
    cut,
    every,
    feed,
    frame,
    one_pass,
    site,
    site_of,
    trucks,
)
from support.numbers import about
from support.ways import AnyLedger

pytestmark = pytest.mark.usefixtures("way")

START = MONDAY - 2 * MINUTE
STRAIN = trucks(240)
STRESS_MPA = STRAIN * MPA_PER_MICROSTRAIN


@pytest.fixture
def ledger(tmp_path):
    with AnyLedger(site(prior_damage=0.3), tmp_path) as ledger:
        feed(ledger, cut(STRAIN, every(3000, len(STRAIN)), START))
        yield ledger


def apply(ledger, correction, **options):
    return corrections.apply(ledger, "north", "weld", correction, "Ada", "a test", **options)


def damage(ledger):
    with ledger.record("north", "weld") as record:
        assert disagreements(record) == []
        # The service's running total adds the same cycles in another order.
        total = ledger.total("north", "weld")
        closed = record.total().closed_damage
        assert total.closed_damage == about(closed, rel=1e-14 * ledger.as_service, abs=0)
        assert replace(total, closed_damage=closed) == record.total()
        return record.total().damage


def log(ledger):
    with ledger.reading() as store:
        return [entry for entry in store.audit.entries() if not entry.action.startswith("alert")]


@pytest.mark.parametrize(
    ("correction", "expected"),
    [
        (corrections.change({"factor": 1.3}), one_pass(1.3 * STRESS_MPA)),
        (corrections.change({"modulus_mpa": 190_000}), one_pass(0.19 * STRAIN)),
        (corrections.change({"curve": "en1993:50"}), one_pass(STRESS_MPA, 50)),
        (corrections.change({"gamma_mf": 1.35}), one_pass(STRESS_MPA, 71 / 1.35)),
        (corrections.change({"gate_mpa": 60}), one_pass(STRESS_MPA, gate_mpa=60)),
        (
            corrections.exclude(START + 70 * SECOND, START + 170 * SECOND),
            one_pass(np.delete(STRESS_MPA, np.s_[6000:18_000])),
        ),
        (corrections.repair(START + 130 * SECOND), one_pass(STRESS_MPA[18_000:])),
    ],
)
def test_a_recount_equals_a_fresh_run_and_undoing_it_is_exact(ledger, correction, expected):
    original = damage(ledger)
    trial = apply(ledger, correction, trial=True)
    assert (trial.id, damage(ledger), log(ledger)) == (None, original, [])
    outcome = apply(ledger, correction)
    assert outcome.before.damage == original
    assert trial.after.damage == outcome.after.damage == damage(ledger)
    assert outcome.after.damage == about(expected, rel=1e-9)
    corrections.undo(ledger, outcome.id, "Bob", "a mistake")
    assert damage(ledger) == original
    undone, done = (entry for entry in log(ledger) if "damage_after" in entry.facts)
    assert (done.who, done.why, undone.who, undone.action) == ("Ada", "a test", "Bob", "undo")
    with pytest.raises(ValueError, match="not a correction in force"):
        corrections.undo(ledger, outcome.id, "Bob", "again")


def test_an_exclusion_lowers_coverage_and_holds_for_data_that_comes_later(ledger):
    outcome = apply(ledger, corrections.exclude(START + 3 * MINUTE, START + 5 * MINUTE))
    assert (outcome.after.samples, outcome.after.coverage) == (24_000, about(0.75))
    feed(ledger, cut(STRAIN[:12_000], every(1000, 12_000), START + 4 * MINUTE))
    kept_mpa = np.concatenate((STRESS_MPA[:18_000], STRESS_MPA[6000:12_000]))
    assert ledger.total("north", "weld").damage == about(one_pass(kept_mpa))


def test_a_repair_starts_from_no_prior_damage(ledger):
    apply(ledger, corrections.repair(START + HOUR, {"curve": "en1993:90"}))
    assert (damage(ledger), ledger.detail("north", "weld").settings.prior_damage) == (0, 0)
    feed(ledger, cut(STRAIN, every(3000, len(STRAIN)), START + 2 * HOUR))
    assert damage(ledger) == about(one_pass(STRESS_MPA, 90))


def test_restoring_reverses_a_verdict(tmp_path):
    strain = STRAIN.copy()
    strain[900] += 900
    strain[12_900:] += 600
    with AnyLedger(site(), tmp_path) as ledger:
        feed(ledger, [frame(strain, START)])
        with ledger.record("north", "weld") as record:
            faults = record.faults()
        assert len(faults) == 2
        for fault in faults:
            apply(ledger, corrections.restore(fault.start_ns, fault.end_ns))
        assert damage(ledger) == about(one_pass(strain * MPA_PER_MICROSTRAIN))
        with pytest.raises(ValueError, match="removed nothing"):
            apply(ledger, corrections.restore(START + MINUTE, START + 2 * MINUTE))


def test_a_rezero_during_an_outage_can_be_recorded(ledger):
    feed(ledger, [frame(STRAIN + 700, START + 3 * HOUR)])
    assert damage(ledger) > 2.1 * one_pass(STRESS_MPA)
    apply(ledger, corrections.rezero(START + HOUR))
    assert damage(ledger) == about(2 * one_pass(STRESS_MPA))


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"gate_mpa": 1}, "were not kept"),
        ({"lowpass_hz": 10}, "cannot change for the past"),
        ({"factr": 2}, "Did you mean 'factor'"),
        ({"factor": -1}, "factor: Input should be greater than 0"),
        ({"curve": "en1993:banana"}, "en1993"),
    ],
)
def test_what_the_points_cannot_give_is_refused(ledger, values, cause):
    original = damage(ledger)
    with pytest.raises(ValueError, match=cause):
        apply(ledger, corrections.change(values))
    assert (damage(ledger), log(ledger)) == (original, [])


def test_an_edited_site_file_is_a_correction_that_can_be_undone(tmp_path):
    with AnyLedger(site(), tmp_path) as ledger:
        feed(ledger, [frame(STRAIN[:12_000], START)])
        apply(ledger, corrections.change({"factor": 2, "gamma_mf": 1.15}))
    with AnyLedger(site(factor=1.2), tmp_path) as ledger:
        assert damage(ledger) == about(one_pass(1.2 * STRESS_MPA[:12_000], 71 / 1.15))
        edit = next(entry for entry in log(ledger) if entry.action == "site-edit")
        assert (edit.facts["was"], edit.facts["values"]) == ({"factor": 1}, {"factor": 1.2})
        assert edit.facts["damage_before"] == about(one_pass(2 * STRESS_MPA[:12_000], 71 / 1.15))
        corrections.undo(ledger, edit.id, "Ada", "a typing error")
        assert damage(ledger) == about(one_pass(STRESS_MPA[:12_000], 71 / 1.15))


def test_a_removed_detail_keeps_its_history(tmp_path):
    with AnyLedger(site(), tmp_path, as_service=True) as ledger:
        feed(ledger, cut(STRAIN, every(3000, len(STRAIN)), START))
    with AnyLedger(site_of({}, {}), tmp_path) as ledger:
        assert [(entry.action, entry.detail) for entry in log(ledger)] == [("removed", "weld")]
    with AnyLedger(site(), tmp_path) as ledger:
        assert damage(ledger) == about(one_pass(STRESS_MPA))


@pytest.mark.parametrize("resumes_ns", [START + 4 * MINUTE, START + 5 * HOUR])
def test_a_replaced_gauge_continues_the_history_and_no_cycle_spans_the_change(tmp_path, resumes_ns):
    with AnyLedger(site(), tmp_path) as ledger:
        feed(ledger, [frame(STRAIN, START)])
    gauges = {"g2": {"unit": "strain", "rate_hz": 100}}
    with AnyLedger(
        site_of(gauges, {"weld": {"gauge": "g2", "curve": "en1993:71"}}), tmp_path
    ) as ledger:
        feed(ledger, cut((STRAIN + 2000) * 1e-6, every(3000, 24_000), resumes_ns, gauges=["g2"]))
        assert ledger.total("north", "weld").damage == about(2 * one_pass(STRESS_MPA))
        assert damage(ledger) == about(2 * one_pass(STRESS_MPA))


def test_a_command_beside_the_service_counts_by_the_services_site_file(tmp_path, caplog):
    with AnyLedger(site(), tmp_path, as_service=True) as service:
        feed(service, [frame(STRAIN, START)])
        with AnyLedger(site(factor=3), tmp_path, as_service=False) as command:
            assert "until the service reloads it" in caplog.text
            apply(command, corrections.change({"curve": "en1993:50"}))
        service.deliver()
        assert service.total("north", "weld").damage == about(one_pass(STRESS_MPA, 50))


def test_a_long_recount_on_several_cores_gives_the_same(tmp_path, monkeypatch):
    with AnyLedger(site(), tmp_path) as ledger:
        feed(ledger, [frame(STRAIN, START)])
    monkeypatch.setattr(recount, "MANY_BLOCKS", 2)
    with AnyLedger(site(factor=1.2), tmp_path) as ledger:
        assert damage(ledger) == about(one_pass(1.2 * STRESS_MPA))


@pytest.mark.parametrize("make", [corrections.exclude, corrections.restore])
def test_a_period_that_ends_ahead_is_refused(ledger, make):
    with pytest.raises(ValueError, match="lies ahead"):
        apply(ledger, make(START, ledger.clock() + 4 * MINUTE))
    assert log(ledger) == []
    assert apply(ledger, corrections.exclude(START, ledger.clock() + 2 * MINUTE)).after.damage == 0


def test_an_exclusion_made_twice_is_stored_once_so_that_one_undo_ends_it(ledger):
    exclusion = corrections.exclude(START + MINUTE, START + 2 * MINUTE)
    first, again = apply(ledger, exclusion), apply(ledger, exclusion)
    assert again.id == first.id
    assert again.notes == (
        f"This is already in force, as entry {first.id}, so nothing was stored.",
    )
    assert [entry.action for entry in log(ledger)].count("exclude") == 1
    corrections.undo(ledger, again.id, "Ada", "a test")
    assert damage(ledger) == about(one_pass(STRESS_MPA))
