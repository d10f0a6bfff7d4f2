import json

import numpy as np
import pytest

from spanlife.alerts.kinds import AlertKind, Severity
from spanlife.alerts.model import Alert, Context, Finding, State, Subject
from spanlife.damage.whatif import Change
from spanlife.ledger.intake import import_frames
from spanlife.ledger.ledger import Engine
from spanlife.ledger.life import inputs
from spanlife.ledger.life.outlook import headline, outlook, unmeasured_damage, what_if
from spanlife.operations import compare, corrections, inspections
from spanlife.store import alerts, audit
from support.ledger import DAY, HOUR, MINUTE, MONDAY, frame, one_pass, site, trucks
from support.railway import TRAIN_DAMAGE, YEARLY_DAMAGE, railway, trains


def read(engine, function=headline, *more):
    with engine.book("north", "weld") as book:
        return function(book, engine.site, engine.clock(), *more)


def kept(engine):
    """The headline from a writing transaction, which fills the cache of days."""
    with engine.writing() as work:
        return headline(work.book("north", "weld"), engine.site, work.now_ns)


def figures(head):
    result = head.forecast
    return result.gaps, result.rate.per_year, result.rate.high, result.low_years


def warnings(engine):
    return {warning["kind"]: warning["text"] for warning in read(engine, outlook)["warnings"]}


def inspect(engine, **what):
    with engine.writing() as work:
        return inspections.record(work, "north", "weld", who="Kari", **what)


def test_a_dead_week_gives_the_true_rate_and_an_estimate_that_late_data_withdraws(tmp_path):
    with railway(tmp_path, trains([*range(7), *range(14, 28)]), prior_damage=0.5) as engine:
        result = kept(engine).forecast
        assert engine.total("north", "weld").coverage == pytest.approx(0.75, abs=0.015)
        assert result.rate.per_year == pytest.approx(YEARLY_DAMAGE, rel=1e-3)
        assert result.gaps == pytest.approx(28 * TRAIN_DAMAGE, rel=0.05)
        assert result.design_years == pytest.approx(0.5 / YEARLY_DAMAGE, rel=1e-3)
        import_frames(engine, "north", trains(range(7, 14)))
        with engine.book("north", "weld") as book:
            assert unmeasured_damage(book, engine.site) == (0.5, 0.0)


def test_kept_days_never_change_a_figure(tmp_path):
    steps = [range(10, 12), range(20, 22), range(12, 14), range(3), [22], [19]]
    with railway(tmp_path / "kept") as warm, railway(tmp_path / "cold") as cold:
        for number, days in enumerate(steps):
            for engine in (warm, cold):
                import_frames(engine, "north", trains(days, 60.0 + 10 * number, -700 + 9 * number))
            assert figures(kept(warm)) == pytest.approx(figures(read(cold)))
            assert figures(read(warm)) == pytest.approx(figures(read(cold)))
        for correction in (
            corrections.exclude(MONDAY + 11 * DAY, MONDAY + 13 * DAY),
            corrections.change({"factor": 1.2}),
            corrections.repair(MONDAY + 13 * DAY + 5 * HOUR),
        ):
            before = figures(kept(warm))
            for engine in (warm, cold):
                corrections.apply(engine, "north", "weld", correction, "Kari", "a trial")
            assert before != figures(kept(warm)) == pytest.approx(figures(read(cold)))
        with warm.reading() as db:
            assert db.execute("SELECT count(*) FROM measured_days").fetchone()[0] > 5


def test_years_of_ledger_are_read_through_a_window_of_one(tmp_path):
    frames = trains(range(0, 1100, 100))
    gauge = {"triggered": True, "longest_quiet_s": 1e7}
    with Engine(site(gauge), tmp_path, lambda: MONDAY + 1001 * DAY) as engine:
        import_frames(engine, "north", frames)
        assert kept(engine).forecast.gaps == 0
        with engine.book("north", "weld") as book:
            hours = inputs.evidence(book).hours
        assert len(hours.hour) == 52 * 168
        assert hours.damage.sum() == pytest.approx(16 * TRAIN_DAMAGE, rel=1e-5)


@pytest.mark.parametrize("seconds", [0, 120])
def test_a_new_detail_has_too_little_data_and_no_gap(tmp_path, seconds):
    with Engine(site(), tmp_path, lambda: MONDAY + HOUR) as engine:
        import_frames(engine, "north", [frame(trucks(seconds))] if seconds else [])
        document = json.loads(json.dumps(read(engine, outlook), allow_nan=False))
    assert document["design_life"] == {"years": None, "text": "too little data"}
    assert (document["prior"], document["gaps"], document["chart"]) == (None, 0, None)


def test_a_yearly_count_scales_ten_minutes_of_trucks(tmp_path):
    strain = trucks(600)
    with Engine(site(passages_per_year=1e5), tmp_path, lambda: MONDAY + HOUR) as engine:
        # Further apart than the quiet that ends a passage.
        pieces = enumerate(strain.reshape(60, -1))
        import_frames(engine, "north", [frame(p, MONDAY + n * MINUTE // 2) for n, p in pieces])
        document = read(engine, outlook)
    assert document["record"]["passages"] == 60
    assert document["yearly_damage"]["value"] == pytest.approx(one_pass(0.21 * strain) / 60 * 1e5)


def test_an_unknown_past_never_ranks_as_healthy(tmp_path):
    pasts = [{"prior_damage": 1.2}, {"prior_damage": 0.99}, {}, {"prior_damage": 0.8}]
    ranks = []
    for number, past in enumerate(pasts):
        with railway(tmp_path / str(number), trains(range(3)), **past) as engine:
            ranks.append(read(engine).rank)
    assert [group for group, _ in ranks] == [0, 1, 2, 3]


def test_the_past_is_recomputed_on_a_recount_and_a_typed_one_is_flagged(tmp_path):
    more = corrections.change({"factor": 1.1})
    with railway(tmp_path / "table", trains(range(8)), past_traffic=[{"years": 50}]) as engine:
        before = kept(engine).forecast.prior
        corrections.apply(engine, "north", "weld", more, "Kari", "new model")
        assert before == pytest.approx(50 * YEARLY_DAMAGE, rel=1e-3)
        assert read(engine).forecast.prior == pytest.approx(before * 1.1**3)
    with railway(tmp_path, trains(range(2)), prior_damage=0.3) as engine:
        entry = corrections.apply(engine, "north", "weld", more, "Kari", "new model")
        assert "factor changed" in warnings(engine)["stale-prior"]
        corrections.undo(engine, entry.id, "Kari", "wrong detail")
        assert "stale-prior" not in warnings(engine)
    for prior, gamma_mf, stale in ((0.3, 1.35, 1), (0.3, 1.0, 0), (0.3, 1.15, 1), (0.45, 1.15, 0)):
        with railway(tmp_path, prior_damage=prior, gamma_mf=gamma_mf) as engine:
            assert ("stale-prior" in warnings(engine)) == stale


def test_an_open_fall_in_response_holds_the_forecast(tmp_path):
    frames = trains(range(21)) + trains(range(21, 28), 70.0)
    with railway(tmp_path, frames, prior_damage=0.5) as engine:
        now_ns = engine.clock()
        finding = Finding(Severity.WARNING, now_ns, "It fell.", "Look.")
        years = {}
        for state in (State.ACKNOWLEDGED, State.RESOLVED):
            alert = Alert(
                Subject(AlertKind.RESPONSE, "north", "weld"), 1, finding, Context(), now_ns, state
            )
            with engine.writing() as work:
                alerts.put(work.db, alert)
            years[state] = kept(engine).forecast.design_years
    assert years[State.ACKNOWLEDGED] == pytest.approx(0.5 / YEARLY_DAMAGE, rel=0.01)
    assert years[State.RESOLVED] > 1.15 * years[State.ACKNOWLEDGED]


def test_an_inspection_is_audited_moves_the_date_and_can_be_withdrawn(tmp_path):
    with railway(tmp_path, trains(range(8)), prior_damage=0.7) as engine:
        due = read(engine)
        assert due.inspection_ns == engine.clock()
        done = inspect(engine, method="eddy-current", note="both toes")
        assert read(engine).inspection_ns > engine.clock() + 365 * DAY
        with pytest.raises(ValueError, match=f"already recorded, as number {done.id}"):
            inspect(engine, method="eddy-current")
        with engine.writing() as work:
            inspections.withdraw(work, "north", "weld", done.id, who="Ola", why="another weld")
            with pytest.raises(ValueError, match="no inspection number"):
                inspections.withdraw(work, "north", "weld", done.id, who="Ola", why="again")
            log = [(e.action, e.who, e.why) for e in audit.entries(work.db) if "insp" in e.action]
        assert read(engine).forecast == due.forecast
    assert ("inspection", "Kari", "both toes") in log
    assert ("inspection-withdrawn", "Ola", "another weld") in log


def test_a_crack_governs_until_it_is_repaired(tmp_path):
    with railway(tmp_path, trains(range(12)), net_section_factor=1.2) as engine:
        inspect(engine, method="ultrasonic", crack_depth_mm=3.0, at_ns=MONDAY + 2 * DAY)
        cycles = 2 * (3**-0.5 - 20**-0.5) / (5.21e-13 * (1.12 * 120 * np.pi**0.5) ** 3)
        assert read(engine).forecast.design_years == pytest.approx(cycles / 1461 - 0.07, rel=2e-3)
        assert "defaults" in warnings(engine)["crack"]
        corrections.apply(engine, "north", "weld", corrections.repair(MONDAY + 4 * DAY), "K", "cut")
        assert (read(engine).forecast.status, read(engine).forecast.prior) == ("estimated", 0)
        with pytest.raises(ValueError, match="repaired"):
            inspect(engine, method="visual", at_ns=MONDAY + 3 * DAY)
        with pytest.raises(ValueError, match="future"):
            inspect(engine, method="visual", at_ns=MONDAY + 30 * DAY)


def test_a_what_if_stores_nothing(tmp_path):
    with railway(tmp_path, trains(range(8)), prior_damage=0.5, gamma_mf=1.15) as engine:
        with engine.reading() as db:
            stored = list(db.iterdump())
        today, changed, _ = read(engine, what_if, Change(volume=2), {"curve": "en1993:90"})
        with engine.reading() as db:
            assert list(db.iterdump()) == stored
    gain = changed.forecast.design_years / today.forecast.design_years
    assert gain == pytest.approx((90 / 71) ** 3 / 2, rel=1e-4)


@pytest.mark.parametrize("offsets", [(0, 0), (-1800, -1800), (-1800, 900)])
def test_absolute_stress_ignores_the_offset_and_a_rezero(tmp_path, offsets):
    frames = trains([0, 1], offset=offsets[0])[:6] + trains([1, 2], offset=offsets[1])[2:]
    with railway(tmp_path, frames, dead_load_mpa=-50, stress_relieved=True) as engine:
        rezero = corrections.rezero(MONDAY + DAY + 12 * HOUR)
        corrections.apply(engine, "north", "weld", rezero, "Kari", "new amplifier")
        with engine.book("north", "weld") as book:
            rows = {row.method: row for row in compare.compare_rules(book, engine.site)[1]}
    assert rows["miner"].damage == pytest.approx(12 * TRAIN_DAMAGE, rel=1e-5)
    # From -50 to 50 MPa, the 60 % rule counts 80.
    assert rows["sixty-percent"].damage == pytest.approx(12 * TRAIN_DAMAGE * 0.8**3, rel=1e-5)


def test_a_crack_grows_through_the_ledgers_cycles(tmp_path):
    with railway(tmp_path, trains(range(5))) as engine, engine.book("north", "weld") as book:
        per_train_mm = 5.21e-13 * (1.12 * 100 * (np.pi * 4) ** 0.5) ** 3
        grown = compare.grow_crack(book, 4.0, MONDAY + DAY)
        assert grown.depth_mm - 4 == pytest.approx(16 * per_train_mm, rel=1e-3)
        critical_ns = compare.grow_crack(book, 20 - 5.5 * per_train_mm * 5**1.5).critical_ns
        assert MONDAY + DAY + 9 * HOUR <= critical_ns <= MONDAY + DAY + 16 * HOUR
        with pytest.raises(ValueError, match="no usable data"):
            compare.grow_crack(book, 4.0, MONDAY + 9 * DAY)
        rows = {row.method: row for row in compare.compare_rules(book, engine.site)[1]}
        assert rows["fisher-viest"].why_not
