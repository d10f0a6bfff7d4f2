"""A detail that cannot be read says so in every list, and stops none."""

import pytest

from spanlife.api.report.content import compose
from spanlife.api.report.forms import as_html
from spanlife.api.report.request import Request
from spanlife.api.views.period import Period
from spanlife.ledger import intake
from spanlife.ledger.site import Site
from spanlife.operations import corrections
from spanlife.operations.alerting import dispatch
from spanlife.operations.fleet import assess_bridges
from spanlife.operations.plan.years import plan
from support.alerting import Watched, strain, watched_site
from support.dashboard import bridge
from support.failing import (
    BRIDGES,
    DAMAGE,
    NORTH,
    PAYLOADS,
    SITE,
    Service,
    allow_for_damage,
    damage_a_correction,
    damage_a_summary,
)
from support.ledger import (
    DAY,
    HOUR,
    MONDAY,
    frame,
    sql,
)


def failures(ledger):
    return {one.detail.name: one.conditions.failure for one in assess_bridges(ledger)}


def test_damage_that_no_service_has_met(tmp_path):
    with Service(tmp_path) as service:
        allow_for_damage(service)
        service.deliver((NORTH, PAYLOADS[0]), timers=False)
        damage_a_correction(service)
    with Watched(SITE, tmp_path) as ledger:
        found = failures(ledger)
    assert "correction is damaged" in found["north/weld"] and found["south/weld"] is None


def test_a_damaged_correction_stops_neither_the_digest_nor_the_report(tmp_path):
    with Service(tmp_path) as service:
        service.send(PAYLOADS)
        corrections.apply(
            service, "north", "weld", corrections.change({"factor": 1.1}), "me", "why"
        )
        sql(service, "UPDATE corrections SET correction = substr(correction, 1, 10)")
    with Service(tmp_path) as service:
        service.deliver()
        assert "a stored correction is damaged" in failures(service)["north/weld"]
        assert service.assessment("south").damage.total == DAMAGE
        assert "cannot finish its work" in str(dispatch.weekly_digest(service))
        page = as_html(compose(service, Request(tuple(BRIDGES), Period(0, MONDAY + DAY)))).decode()
    assert "This report is incomplete" in page and "weld, north: bridge north is held" in page
    assert 'id="south.weld"' in page


def test_one_details_known_failure_does_not_hide_anothers(tmp_path):
    site = Site.model_validate({"bridges": {"north": bridge({"a": {}, "b": {}})}})
    harm = "UPDATE blocks SET stretches = x'00' WHERE detail IN (SELECT key FROM details WHERE {})"
    with Service(tmp_path, site) as service:
        service.deliver((NORTH, PAYLOADS[0]), timers=False)
        service.flush()
        sql(service, harm.format("id = 'a'"))
        service.deliver((NORTH, PAYLOADS[1]), timers=False)
        service.flush()
        service.deliver(*((NORTH, payload) for payload in PAYLOADS[2:]), timers=False)
        sql(service, harm.format("id = 'b'"))
    with Watched(site, tmp_path) as ledger:
        assert "cannot be assessed" in failures(ledger)["north/b"]


def test_a_planned_inspection_stays_in_the_calendar_when_its_forecast_fails(tmp_path):
    site = watched_site(rate_hz=5, prior_damage=0.3, gauge={"screening": False})
    hour = strain(3600, *((t, 60) for t in range(20, 3580, 300)), rate_hz=5)
    with Service(tmp_path, site, MONDAY + 60 * HOUR) as service:
        intake.import_frames(
            service, "north", [frame(hour, MONDAY + h * HOUR, 5.0) for h in range(58)]
        )
        service.wait(5)
        (before,) = plan(service, ["north"], 1).later
        damage_a_summary(service, 50)
        (after,) = plan(service, ["north"], 1).later
    assert after.due == before.due
    assert "may be too late" in after.why and "may be too late" not in before.why


@pytest.mark.parametrize("table", ["blocks SET stretches", "fringes SET fringe"])
def test_a_detail_that_cannot_be_counted_still_shows_what_was_measured(tmp_path, table):
    with Service(tmp_path) as service:
        service.send(PAYLOADS)
        service.flush()
        sql(service, f"UPDATE {table} = x'00'")
    with Service(tmp_path) as service:
        service.deliver()
        assessment = service.assessment("north")
        assert (service.total("north", "weld").damage, assessment.damage.total) == (DAMAGE, DAMAGE)
        assert "checksum" in assessment.conditions.failure
