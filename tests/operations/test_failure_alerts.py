"""People are told of a failure, and it costs no alert that could still be raised."""

import pytest

from spanlife.alerts.rules import equipment
from spanlife.core.times import rfc3339
from spanlife.ingest.payloads import encode_binary
from spanlife.ledger import intake
from spanlife.ledger.checks import forecast
from spanlife.ledger.checks.gauges import GaugeFaultCheck
from spanlife.ledger.checks.overloads import OverloadCheck
from spanlife.ledger.site import Site
from spanlife.operations.alerting import actions
from spanlife.store.spool import Spool
from support.alerting import HOOK, strain, watched_site
from support.failing import (
    BRIDGES,
    DAMAGE,
    NORTH,
    PAYLOADS,
    Service,
    allow_for_damage,
    damage_a_correction,
    damage_a_summary,
    stop_with_a_damaged_correction,
)
from support.ledger import (
    HOUR,
    MONDAY,
    SECOND,
    frame,
)


def test_a_held_bridge_has_no_timers_but_its_alert_escalates(tmp_path):
    stop_with_a_damaged_correction(tmp_path)
    with Service(tmp_path) as service:
        service.wait(0)
        service.wait(25 * 3600)
        told = {(one["bridge"], one["kind"], one["event"]) for one in service.messages()}
    assert told == {
        ("north", "processing-fault", "raised"),
        ("north", "processing-fault", "escalated"),
        ("south", "silence", "raised"),
    }


def test_the_alert_lists_a_few_causes():
    finding = equipment.processing_fault(list("abcde"), [], 0)
    assert finding.summary.endswith("a; b; c. And 2 more.")


def told_of_north(service):
    return [(one["kind"], one["event"]) for one in service.messages() if one["bridge"] == "north"]


def test_a_failure_during_planned_work_is_told_when_the_work_ends(tmp_path):
    work = {"start": rfc3339(MONDAY), "end": rfc3339(MONDAY + 2 * HOUR)}
    tables = {"bridges": BRIDGES, "receivers": HOOK, "alerts": {"maintenance": [work]}}
    stop_with_a_damaged_correction(tmp_path, site=(site := Site.model_validate(tables)))
    with Service(tmp_path, site) as service:
        service.wait(0)
        assert told_of_north(service) == []
        service.wait(3600)
        assert told_of_north(service) == [("processing-fault", "raised")]


@pytest.mark.parametrize(("is_closed", "event"), [(False, "worsened"), (True, "raised")])
def test_an_answer_to_a_mild_failure_does_not_hide_a_hold(tmp_path, monkeypatch, is_closed, event):
    assess = forecast.assess
    monkeypatch.setattr(
        forecast,
        "assess",
        lambda r, *more: 1 / 0 if r.detail.bridge == "north" else assess(r, *more),
    )
    with Service(tmp_path) as service:
        allow_for_damage(service)
        service.send(PAYLOADS[:3])
        (alert,) = service.found("processing-fault")
        if is_closed:
            actions.resolve(service, alert.id, "It is known.", "Kari")
        else:
            actions.acknowledge(service, alert.id, "Kari")
        service.messages()
        service.send(PAYLOADS[3:6])
        damage_a_correction(service)
        service.wait(600)  # The failing timer runs again, and the bridge is then loaded anew.
        assert told_of_north(service) == [("processing-fault", event)]
        (alert,) = service.found("processing-fault")
        assert "held apart" in alert.finding.summary


def test_a_check_that_fails_costs_no_other_checks_alert(tmp_path, monkeypatch):
    monkeypatch.setattr(GaugeFaultCheck, "after_change", None)
    with Service(tmp_path) as service:
        service.deliver((NORTH, encode_binary(frame(strain(60, (30, 150))))))
        assert service.kinds() == ["fatigue-limit", "overload", "processing-fault"]


def test_harm_to_the_older_record_costs_no_overload(tmp_path):
    site, trucks = watched_site(overload_mpa=80, rate_hz=5), [(t, 60) for t in range(20, 2980, 60)]
    hours = [frame(strain(3000, *trucks, rate_hz=5), MONDAY + h * HOUR, 5.0) for h in range(11)]
    with Service(tmp_path, site, MONDAY + 11 * HOUR) as service:
        intake.import_frames(service, "north", hours)
        service.wait(5)
        damage_a_summary(service, 2)
        heavy = frame(strain(40, (20, 150), rate_hz=5), MONDAY + 10 * HOUR + 3000 * SECOND, 5.0)
        service.deliver((NORTH, encode_binary(heavy)))
        (alert,) = service.found("overload")
        assert "known damage at least" in alert.context.importance


def test_the_time_that_a_bridge_was_held_is_not_taken_for_silence(tmp_path, monkeypatch):
    with Service(tmp_path) as service:
        service.send(PAYLOADS[:3])
        service.wait(120)
        with monkeypatch.context() as patch:
            patch.setattr(Spool, "append", None)
            for payload in PAYLOADS[3:]:
                service.now_ns += 20 * SECOND
                service.deliver((NORTH, payload), timers=False)
        service.catch_up(200)
        assert service.total("north", "weld").damage == DAMAGE
        assert {kind for kind, _ in told_of_north(service)} == {"processing-fault"}


def test_a_failing_check_stays_on_record_until_it_has_seen_what_it_missed(tmp_path, monkeypatch):
    def fail_on_the_first_hour(check, alerts, window, total):
        assert not window.holds(MONDAY + 30 * SECOND)

    with Service(tmp_path, now_ns=MONDAY + 3 * HOUR) as service:
        with monkeypatch.context() as patch:
            patch.setattr(OverloadCheck, "in_window", fail_on_the_first_hour)
            service.deliver((NORTH, encode_binary(frame(strain(60, (30, 150))))))
            service.deliver((NORTH, encode_binary(frame(strain(60), MONDAY + HOUR))))
            assert service.kinds() == ["fatigue-limit", "processing-fault"]
        service.deliver((NORTH, encode_binary(frame(strain(60), MONDAY + 2 * HOUR))))
        service.catch_up(240)
        assert service.kinds() == ["fatigue-limit", "overload"]
