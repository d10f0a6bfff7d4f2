"""The past and the next inspection, from a ledger."""

import numpy as np
import pytest

from spanlife.alerts.kinds import AlertKind, Severity
from spanlife.api.views.outlook import WhatIf
from spanlife.damage.whatif import Change
from spanlife.ingest.payloads import encode_binary
from spanlife.ledger.intake import import_frames
from spanlife.ledger.life.assessment import total_damage
from spanlife.ledger.life.outlook import what_if
from spanlife.ledger.site import Site
from spanlife.operations import compare, corrections, inspections
from spanlife.operations.alerting import actions
from support.alerting import Watched
from support.ledger import DAY, HOUR, MONDAY, site
from support.numbers import about
from support.outlooks import read, shown, warnings
from support.railway import TRAIN_DAMAGE, TRIGGERED, YEARLY_DAMAGE, railway, trains
from support.traffic_history import damage_en1993_71
from support.ways import AnyLedger

DAILY = TRIGGERED | {"longest_quiet_s": 100_000}
PAST = [{"years": 70}]


class Served(Watched):
    way = "service"

    def run(self, frames):
        """A commit for each week's worth, with the clock just after it."""
        for start in range(0, len(frames), 28):
            week = frames[start : start + 28]
            self.now_ns = week[-1].t0_ns + HOUR
            self.deliver(*(("spanlife/north/strain", encode_binary(one)) for one in week))
            self.flush()
            self.wait(0)


def inspect(ledger, **what):
    with ledger.writing() as transaction:
        return inspections.add(transaction, "north", "weld", who="Kari", method="acfm", **what)


def correct(ledger, correction):
    return corrections.apply(ledger, "north", "weld", correction, "Kari", "a test")


@pytest.mark.parametrize(
    "later", [trains(range(28, 84), 200.0)[::4], trains(range(28, 84), 120.0)], ids=["few", "light"]
)
def test_a_restriction_leaves_a_used_up_detail_used_up(tmp_path, later):
    def critical():
        (alert,) = (one for one in ledger.found(AlertKind.DAMAGE) if one.subject.key == "1.0")
        return alert.id, alert.finding.severity, alert.withdrawn, alert.cleared_ns

    with Served(site(DAILY, past_traffic=PAST), tmp_path) as ledger:
        ledger.run(trains(range(28), 200.0))
        raised = critical()
        ledger.run(later)
        for fall in ledger.found(AlertKind.RESPONSE):
            actions.resolve(ledger, fall.id, "a weight limit", "Kari")
        ledger.wait(86_400)
        assert critical() == raised == (raised[0], Severity.CRITICAL, False, None)
        assert read(ledger).standing() == ("act", "The design life is used up")
        document = shown(ledger)
    assert (document["status"], document["held"]) == ("used-up", False)
    assert document["prior"] == about(70 * 8 * YEARLY_DAMAGE, rel=1e-4)
    assert document["yearly_damage"]["value"] < 5 * YEARLY_DAMAGE
    reference = document["traffic_reference"]
    assert (reference["start"][:10], reference["end"][:10]) == ("2026-01-05", "2026-02-02")
    assert any("2026-01-05 to 2026-02-02" in text for text in document["assumptions"])


def test_years_later_the_past_and_an_old_gap_are_as_they_were(tmp_path):
    gauge = TRIGGERED | {"longest_quiet_s": 31 * 86_400}
    past = [{"years": 70, "load_factor": 0.45}]
    with AnyLedger(site(gauge, past_traffic=past), tmp_path, lambda: MONDAY + 900 * DAY) as ledger:
        import_frames(ledger, "north", trains([*range(7), 14, 21, 28, 63, 70])[::4])
        before = read(ledger).damage
        import_frames(ledger, "north", trains(range(77, 600, 30), 60.0)[::4])
        with ledger.record("north", "weld") as record:
            after = total_damage(record, ledger.site)
        assert after == read(ledger).damage
    # The reference keeps its own spectrum: at 0.45 times, the later trains are under the cut-off.
    each = damage_en1993_71(np.array([45.0]))
    assert before.prior == about(70 * 365.25 * each, rel=1e-3)
    assert before.gaps > TRAIN_DAMAGE
    assert (after.prior, after.gaps) == about((before.prior, before.gaps), rel=1e-6)


def test_a_gauge_that_was_loose_for_over_a_year_does_not_set_the_past(tmp_path):
    frames = trains([0, 230], 10.0) + trains(range(455, 484)) + trains([700, 900], 60.0)
    gauge = TRIGGERED | {"longest_quiet_s": 3e7}
    with AnyLedger(site(gauge, past_traffic=PAST), tmp_path, lambda: MONDAY + 901 * DAY) as ledger:
        import_frames(ledger, "north", frames[::4])
        assert read(ledger).damage.prior == about(70 * YEARLY_DAMAGE / 4, rel=1e-4)


def test_an_exclusion_and_a_new_curve_apply_to_the_past(tmp_path):
    frames = trains(range(7), 150.0) + trains(range(7, 22))
    with railway(tmp_path, frames, past_traffic=PAST) as ledger:
        assert read(ledger).damage.prior == about(70 * 1.5**3 * YEARLY_DAMAGE, rel=1e-4)
        correct(ledger, corrections.exclude(MONDAY, MONDAY + 7 * DAY))
        assert read(ledger).damage.prior == about(70 * YEARLY_DAMAGE, rel=0.01)
        correct(ledger, corrections.change({"curve": "en1993:56"}))
        assert read(ledger).damage.prior == about(70 * (71 / 56) ** 3 * YEARLY_DAMAGE, rel=0.01)


def test_a_yearly_count_scales_the_reference_and_not_later_trains(tmp_path):
    frames = trains(range(7)) + trains(range(7, 16), 60.0)
    with railway(tmp_path, frames, past_traffic=PAST, passages_per_year=5000) as ledger:
        assert read(ledger).damage.prior == about(70 * 5000 * TRAIN_DAMAGE, rel=1e-4)


def test_the_outlook_tells_of_the_reference_of_a_rise_and_of_years_left_out(tmp_path):
    def change(**keys):
        correct(ledger, corrections.change(keys))
        return shown(ledger)

    frames = trains(range(28)) + trains(range(28, 37), 130.0)
    with railway(tmp_path, frames, 37, past_traffic=PAST) as ledger:
        document = shown(ledger)
        assert document["yearly_damage"]["value"] == about(1.3**3 * YEARLY_DAMAGE, rel=1e-4)
        assert document["prior"] == about(70 * YEARLY_DAMAGE, rel=1e-4)
        assert document["traffic_risen_since"] == "2026-02-02T00:00:00.000Z"
        assert any("risen since 2026-02-02" in text for text in document["assumptions"])
        assert "unusually quiet" in warnings(ledger)["traffic-reference"]

        document = change(traffic_reference=["2026-02-02", "2026-02-09"])
        assert document["prior"] == about(70 * 1.3**3 * YEARLY_DAMAGE, rel=1e-4)
        assert document["traffic_reference"]["given"]
        assert "traffic-reference" not in warnings(ledger)
        change(traffic_reference=["2026-02-02", "2026-02-04"])
        assert "only 2.0 days" in warnings(ledger)["traffic-reference"]
        for period in (["2025-01-01", "2025-02-01"], ["2026-01-06T03:00", "2026-01-06T05:00"]):
            document = change(traffic_reference=period)
            assert (document["prior"], document["upper_bound"]) == (None, True)
            assert "the past is unknown" in warnings(ledger)["traffic-reference"]

        change(past_traffic=[{"from": 1950, "to": 1970}, {"from": 1980, "to": 2020}])
        assert "1970 to 1980 and 2020 to the start of" in warnings(ledger)["past-years"]
        change(past_traffic=[{"from": 1950, "to": 1980}, {"from": 1980}])
        assert "past-years" not in warnings(ledger)


def test_twice_the_traffic_does_twice_the_yearly_damage(tmp_path):
    with railway(tmp_path, trains(range(3)), prior_damage=0) as ledger:
        changed = WhatIf.of(read(ledger, what_if, Change(volume=2))).changed
    assert changed.yearly_damage.value == about(2 * YEARLY_DAMAGE, rel=1e-4)


@pytest.mark.parametrize(("own", "due"), [(None, "2030-01-05"), (2, "2028-01-05")])
def test_a_details_interval_comes_before_its_bridges(tmp_path, own, due):
    tables = site(TRIGGERED, inspection_interval_years=own).model_dump(exclude_unset=True)
    tables["bridges"]["north"]["inspection_interval_years"] = 4
    with AnyLedger(Site.model_validate(tables), tmp_path, lambda: MONDAY + DAY) as ledger:
        import_frames(ledger, "north", trains([0]))
        document = shown(ledger)
    assert (document["status"], document["next_inspection"][:10]) == ("too-little-data", due)
    assert "after monitoring began on 2026-01-05" in document["inspection_why"]


def test_a_clear_inspection_of_a_used_up_detail_ends_due_now(tmp_path):
    with Served(site(TRIGGERED, prior_damage=1.1, gamma_mf=1.35), tmp_path) as ledger:
        ledger.run(trains(range(3)))
        (due,) = ledger.found(AlertKind.INSPECTION)
        assert (due.finding.severity, due.cleared_ns) == (Severity.WARNING, None)
        done = inspect(ledger)
        ledger.wait(1)
        assert all(alert.cleared_ns for alert in ledger.found(AlertKind.INSPECTION))
        assert read(ledger).inspection_ns == done.at_ns + 365 * DAY


def test_a_repair_dated_before_its_crack_is_warned_of(tmp_path):
    with railway(tmp_path, trains(range(3)), 400) as ledger:
        crack = inspect(ledger, crack_depth_mm=4.0)
        (note,) = correct(ledger, corrections.repair(MONDAY + DAY)).notes
        assert f"The crack of inspection {crack.id}" in note
        assert warnings(ledger)["crack-after-repair"] == note
        assert correct(ledger, corrections.repair(ledger.clock())).notes == ()
        assert "crack-after-repair" not in warnings(ledger)


@pytest.mark.parametrize(("day", "warned"), [(2, True), (300, False)])
def test_a_crack_entered_after_a_repair_is_warned_of_if_it_is_dated_soon_after(
    tmp_path, day, warned
):
    with railway(tmp_path, trains(range(3)), 400) as ledger:
        correct(ledger, corrections.repair(MONDAY + DAY))
        inspect(ledger, crack_depth_mm=4.0, at_ns=MONDAY + day * DAY)
        assert ("crack-after-repair" in warnings(ledger)) == warned


def test_own_paris_constants_grow_a_crack_through_the_ledger_and_are_shown(tmp_path):
    law = {"paris_a_mm_per_cycle_n_mm15": 1e-13, "paris_m": 3}
    with railway(tmp_path, trains(range(2)), crack=law) as ledger:
        with ledger.record("north", "weld") as record:
            grown_mm = compare.grow_crack(record, 4.0).depth_mm - 4
        assert grown_mm == about(8 * 1e-13 * (1.12 * 100 * (np.pi * 4) ** 0.5) ** 3, rel=1e-3)
        inspect(ledger, crack_depth_mm=4.0)
        document = shown(ledger)
    assert "A = 1e-13" in document["assumptions"][0]
    texts = " ".join(warning["text"] for warning in document["warnings"])
    assert "0.19 times the growth" in texts
    assert "are defaults" in texts


def test_a_reference_with_few_passages_is_not_replaced_by_later_ones(tmp_path):
    keys = {"past_traffic": [{"years": 150}], "passages_per_year": 730}
    frames = (trains(range(9), 200.0) + trains(range(9, 40), 120.0))[::2]
    with railway(tmp_path, frames, 40, **keys) as ledger:
        # Two cycles of 200 MPa a day, on the slope of 3 of category 71.
        assert shown(ledger)["prior"] == about(150 * 730 * (200 / 71) ** 3 / 2e6, rel=0.05)


def test_measuring_a_crack_again_moves_the_date_that_counted_from_it(tmp_path):
    with railway(tmp_path, trains(range(7), 60.0), 800, prior_damage=0) as ledger:
        dates = []
        for day in (10, 790):
            with ledger.writing() as transaction:
                found = {"at_ns": MONDAY + day * DAY, "crack_depth_mm": 0.5}
                inspections.add(transaction, "north", "weld", method="ultrasonic", who="a", **found)
            dates.append(shown(ledger)["next_inspection"][:10])
    assert dates == ["2028-01-15", "2030-03-05"]
