import json

import numpy as np
import pytest

from spanlife.alerts.kinds import AlertKind, Severity
from spanlife.alerts.model import Alert, Context, Finding, State, Subject
from spanlife.core.times import rfc3339
from spanlife.damage.whatif import Change
from spanlife.ledger.checks.cracks import CrackCheck
from spanlife.ledger.intake import import_frames
from spanlife.ledger.life import inputs
from spanlife.ledger.life.assessment import assess, total_damage
from spanlife.ledger.life.outlook import what_if
from spanlife.ledger.life.standing import Conditions
from spanlife.operations import compare, corrections, inspections
from support.ledger import DAY, HOUR, MINUTE, MONDAY, dump, frame, one_pass, site, sql, trucks
from support.numbers import about
from support.outlooks import read, shown, warnings
from support.railway import TRAIN_DAMAGE, YEARLY_DAMAGE, railway, trains
from support.ways import AnyLedger


def kept(ledger):
    """The assessment from a writing transaction, which fills the cache of days."""
    with ledger.writing() as transaction:
        return assess(transaction.bridge("north").record("weld"), ledger.site, transaction.now_ns)


def figures(head):
    result = head.forecast
    return result.gaps, result.rate.per_year, result.rate.high, result.low_years


def inspect(ledger, **what):
    with ledger.writing() as transaction:
        return inspections.add(transaction, "north", "weld", who="Kari", **what)


def test_a_dead_week_gives_the_true_rate_and_an_estimate_that_late_data_withdraws(tmp_path):
    with railway(tmp_path, trains([*range(7), *range(14, 28)]), prior_damage=0.5) as ledger:
        result = kept(ledger).forecast
        assert ledger.total("north", "weld").coverage == about(0.75, abs=0.015)
        assert result.rate.per_year == about(YEARLY_DAMAGE, rel=1e-3)
        assert result.gaps == about(28 * TRAIN_DAMAGE, rel=0.05)
        assert result.design_years == about(0.5 / YEARLY_DAMAGE, rel=1e-3)
        import_frames(ledger, "north", trains(range(7, 14)))
        with ledger.record("north", "weld") as record:
            assert total_damage(record, ledger.site)[2:] == (0.0, 0.5)


def test_kept_days_never_change_a_figure(tmp_path):
    steps = [range(10, 12), range(20, 22), range(12, 14), range(3), [22], [19]]
    with railway(tmp_path / "kept") as warm, railway(tmp_path / "cold") as cold:
        for number, days in enumerate(steps):
            for ledger in (warm, cold):
                import_frames(ledger, "north", trains(days, 60.0 + 10 * number, -700 + 9 * number))
            assert figures(kept(warm)) == about(figures(read(cold)))
            assert figures(read(warm)) == about(figures(read(cold)))
        for correction in (
            corrections.exclude(MONDAY + 11 * DAY, MONDAY + 13 * DAY),
            corrections.change({"factor": 1.2}),
            corrections.repair(MONDAY + 13 * DAY + 5 * HOUR),
        ):
            before = figures(kept(warm))
            for ledger in (warm, cold):
                corrections.apply(ledger, "north", "weld", correction, "Kari", "a trial")
            assert before != figures(kept(warm)) == about(figures(read(cold)))
        assert sql(warm, "SELECT count(*) FROM measured_days")[0][0] > 5


def test_years_of_ledger_are_read_through_a_window_of_one(tmp_path):
    frames = trains(range(0, 1100, 100))
    gauge = {"triggered": True, "longest_quiet_s": 1e7}
    with AnyLedger(site(gauge), tmp_path, lambda: MONDAY + 1001 * DAY) as ledger:
        import_frames(ledger, "north", frames)
        assert kept(ledger).forecast.gaps == 0
        with ledger.record("north", "weld") as record:
            hours = inputs.evidence(record).hours
        assert len(hours.hour) == 52 * 168
        assert hours.damage.sum() == about(16 * TRAIN_DAMAGE, rel=1e-5)


@pytest.mark.parametrize("seconds", [0, 120])
def test_a_new_detail_has_too_little_data_and_no_gap(tmp_path, seconds):
    with AnyLedger(site(), tmp_path, lambda: MONDAY + HOUR) as ledger:
        import_frames(ledger, "north", [frame(trucks(seconds))] if seconds else [])
        document = json.loads(json.dumps(shown(ledger), allow_nan=False))
    assert document["design_life"] == {"years": None, "text": "too little data"}
    assert (document["prior"], document["gaps"], document["chart"]) == (None, 0, None)


def test_a_yearly_count_scales_ten_minutes_of_trucks(tmp_path):
    strain = trucks(600)
    with AnyLedger(site(passages_per_year=1e5), tmp_path, lambda: MONDAY + HOUR) as ledger:
        # Further apart than the quiet that ends a passage.
        pieces = enumerate(strain.reshape(60, -1))
        import_frames(ledger, "north", [frame(p, MONDAY + n * MINUTE // 2) for n, p in pieces])
        document = shown(ledger)
    assert document["record"]["passages"] == 60
    assert document["yearly_damage"]["value"] == about(one_pass(0.21 * strain) / 60 * 1e5)


def test_an_unknown_past_never_ranks_as_healthy(tmp_path):
    pasts = [{"prior_damage": 1.2}, {"prior_damage": 0.99}, {}, {"prior_damage": 0.8}]
    ranks = []
    for number, past in enumerate(pasts):
        with railway(tmp_path / str(number), trains(range(3)), **past) as ledger:
            assessment = read(ledger)._replace(conditions=Conditions())
            ranks.append((assessment.urgency(), assessment.standing()[0]))
    assert sorted(ranks) == ranks
    assert [standing for _, standing in ranks] == ["act", "plan", "unknown", "ok"]


def test_the_past_is_recomputed_on_a_recount_and_a_typed_one_is_flagged(tmp_path):
    more = corrections.change({"factor": 1.1})
    with railway(tmp_path / "table", trains(range(8)), past_traffic=[{"years": 50}]) as ledger:
        before = kept(ledger).forecast.prior
        corrections.apply(ledger, "north", "weld", more, "Kari", "new model")
        assert before == about(50 * YEARLY_DAMAGE, rel=1e-3)
        assert read(ledger).forecast.prior == about(before * 1.1**3)
    with railway(tmp_path, trains(range(2)), prior_damage=0.3) as ledger:
        entry = corrections.apply(ledger, "north", "weld", more, "Kari", "new model")
        assert "factor changed" in warnings(ledger)["stale-prior"]
        corrections.undo(ledger, entry.id, "Kari", "wrong detail")
        assert "stale-prior" not in warnings(ledger)
    for prior, gamma_mf, stale in ((0.3, 1.35, 1), (0.3, 1.0, 0), (0.3, 1.15, 1), (0.45, 1.15, 0)):
        with railway(tmp_path, prior_damage=prior, gamma_mf=gamma_mf) as ledger:
            assert ("stale-prior" in warnings(ledger)) == stale


def test_an_open_fall_in_response_holds_the_forecast(tmp_path):
    frames = trains(range(21)) + trains(range(21, 28), 70.0)
    with railway(tmp_path, frames, prior_damage=0.5) as ledger:
        now_ns = ledger.clock()
        finding = Finding(Severity.WARNING, now_ns, "It fell.", "Look.")
        years = {}
        for state in (State.ACKNOWLEDGED, State.RESOLVED):
            alert = Alert(
                Subject(AlertKind.RESPONSE, "north", "weld"), 1, finding, Context(), now_ns, state
            )
            with ledger.writing() as transaction:
                transaction.store.bridge("north").alerts.put(alert)
            years[state] = kept(ledger).forecast.design_years
    assert years[State.ACKNOWLEDGED] == about(0.5 / YEARLY_DAMAGE, rel=0.01)
    assert years[State.RESOLVED] > 1.15 * years[State.ACKNOWLEDGED]


def test_an_inspection_is_audited_moves_the_date_and_can_be_withdrawn(tmp_path):
    with railway(tmp_path, trains(range(8)), prior_damage=0.7) as ledger:
        due = read(ledger)
        assert due.inspection_ns == ledger.clock()
        done = inspect(ledger, method="eddy-current", note="both toes")
        assert read(ledger).inspection_ns > ledger.clock() + 365 * DAY
        with pytest.raises(ValueError, match=f"already recorded, as number {done.id}"):
            inspect(ledger, method="eddy-current")
        with ledger.writing() as transaction:
            inspections.withdraw(
                transaction, "north", "weld", done.id, who="Ola", why="another weld"
            )
            with pytest.raises(ValueError, match="no inspection number"):
                inspections.withdraw(transaction, "north", "weld", done.id, who="Ola", why="again")
            log = [
                (e.action, e.who, e.why)
                for e in transaction.store.audit.entries()
                if "insp" in e.action
            ]
        assert read(ledger).forecast == due.forecast
    assert ("inspection", "Kari", "both toes") in log
    assert ("inspection-withdrawn", "Ola", "another weld") in log


def test_a_crack_governs_until_it_is_repaired(tmp_path):
    with railway(tmp_path, trains(range(12)), net_section_factor=1.2) as ledger:
        inspect(ledger, method="ultrasonic", crack_depth_mm=3.0, at_ns=MONDAY + 2 * DAY)
        cycles = 2 * (3**-0.5 - 20**-0.5) / (5.21e-13 * (1.12 * 120 * np.pi**0.5) ** 3)
        assert read(ledger).forecast.design_years == about(cycles / 1461 - 0.07, rel=2e-3)
        assert "defaults" in warnings(ledger)["crack"]
        corrections.apply(ledger, "north", "weld", corrections.repair(MONDAY + 4 * DAY), "K", "cut")
        assert (read(ledger).forecast.status, read(ledger).forecast.prior) == ("estimated", 0)
        with pytest.raises(ValueError, match="repaired"):
            inspect(ledger, method="visual", at_ns=MONDAY + 3 * DAY)
        with pytest.raises(ValueError, match="future"):
            inspect(ledger, method="visual", at_ns=MONDAY + 30 * DAY)


def test_a_later_start_of_monitoring_repairs_no_crack(tmp_path):
    with railway(tmp_path, trains(range(12)), prior_damage=0) as ledger:
        inspect(ledger, method="visual", at_ns=MONDAY + DAY)
        inspect(ledger, method="ultrasonic", crack_depth_mm=3.0, at_ns=MONDAY + 2 * DAY)
        later = corrections.change({"monitored_since": rfc3339(MONDAY + 4 * DAY)})
        corrections.apply(ledger, "north", "weld", later, "Kari", "the clock was wrong")
        assessment = kept(ledger)
        assert assessment.measured.first_ns >= MONDAY + 4 * DAY
        assert assessment.standing() == ("act", "A crack was found")
        assert [one.method for one in assessment.inputs.recorded] == ["ultrasonic"]
        with ledger.writing() as transaction:
            record = transaction.stored_record("north", "weld")
            CrackCheck().judge(record, ledger.site, transaction.now_ns)
            assert len(transaction.store.alerts.find(kind=AlertKind.CRACK)) == 1
        inspect(ledger, method="visual", crack_depth_mm=4.0, at_ns=MONDAY + 3 * DAY)
        assert len(kept(ledger).inputs.recorded) == 2
        with pytest.raises(ValueError, match="only one that found a crack"):
            inspect(ledger, method="visual", at_ns=MONDAY + 3 * DAY)


def test_a_what_if_stores_nothing(tmp_path):
    with railway(tmp_path, trains(range(8)), prior_damage=0.5, gamma_mf=1.15) as ledger:
        stored = dump(ledger)
        today, changed, _ = read(ledger, what_if, Change(volume=2), {"curve": "en1993:90"})
        assert dump(ledger) == stored
    gain = changed.forecast.design_years / today.forecast.design_years
    assert gain == about((90 / 71) ** 3 / 2, rel=1e-4)


@pytest.mark.parametrize("offsets", [(0, 0), (-1800, -1800), (-1800, 900)])
def test_absolute_stress_ignores_the_offset_and_a_rezero(tmp_path, offsets):
    frames = trains([0, 1], offset=offsets[0])[:6] + trains([1, 2], offset=offsets[1])[2:]
    with railway(tmp_path, frames, dead_load_mpa=-50, stress_relieved=True) as ledger:
        rezero = corrections.rezero(MONDAY + DAY + 12 * HOUR)
        corrections.apply(ledger, "north", "weld", rezero, "Kari", "new amplifier")
        with ledger.record("north", "weld") as record:
            rows = {row.method: row for row in compare.compare_rules(record, ledger.site)[1]}
    assert rows["miner"].damage == about(12 * TRAIN_DAMAGE, rel=1e-5)
    # From -50 to 50 MPa, the 60 % rule counts 80.
    assert rows["sixty-percent"].damage == about(12 * TRAIN_DAMAGE * 0.8**3, rel=1e-5)


def test_a_crack_grows_through_the_ledgers_cycles(tmp_path):
    with railway(tmp_path, trains(range(5))) as ledger, ledger.record("north", "weld") as record:
        per_train_mm = 5.21e-13 * (1.12 * 100 * (np.pi * 4) ** 0.5) ** 3
        grown = compare.grow_crack(record, 4.0, MONDAY + DAY)
        assert grown.depth_mm - 4 == about(16 * per_train_mm, rel=1e-3)
        critical_ns = compare.grow_crack(record, 20 - 5.5 * per_train_mm * 5**1.5).critical_ns
        assert MONDAY + DAY + 9 * HOUR <= critical_ns <= MONDAY + DAY + 16 * HOUR
        with pytest.raises(ValueError, match="no usable data"):
            compare.grow_crack(record, 4.0, MONDAY + 9 * DAY)
        rows = {row.method: row for row in compare.compare_rules(record, ledger.site)[1]}
        assert rows["fisher-viest"].why_not


def test_a_triggered_record_has_a_history_in_steps_under_an_hour(tmp_path):
    with railway(tmp_path, trains(range(2))) as ledger, ledger.record("north", "weld") as record:
        steps = record.history(MONDAY + DAY, MONDAY + 2 * DAY, 10 * MINUTE)
    assert steps.added_damage.sum() == about(4 * TRAIN_DAMAGE, rel=1e-5)
    assert steps.usable_s[:100] == about(np.full(100, 600))
