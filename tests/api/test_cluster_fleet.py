"""A dashboard ranks the fleet from what workers publish, and trusts it no further than it holds."""

from contextlib import closing
from types import SimpleNamespace

import pytest

from spanlife.api.views import cluster_fleet
from spanlife.api.views.cluster_fleet import ClusterFleet
from spanlife.api.views.fleet import Row
from spanlife.ingest.payloads import encode_binary
from spanlife.ledger.site import Site
from spanlife.operations import corrections, inspections
from spanlife.operations.fleet import assess_bridges
from spanlife.service.cluster import publisher
from spanlife.service.cluster.publisher import FigurePublisher
from support.dashboard import bridge
from support.failing import NORTH
from support.ledger import DAY, MONDAY, MPA_PER_MICROSTRAIN, SECOND, frame, one_pass, trucks
from support.numbers import about
from support.partitions import Partitioned
from support.servers import wait_until

SITE = Site.model_validate({"bridges": {"north": bridge({"weld": {"prior_damage": 0.0}})}})
STRAIN = trucks(30 * 3600, rate_hz=10, height=(130, 200))
END_NS = MONDAY + 30 * 3600 * SECOND


@pytest.fixture
def fleet(schemas, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_fleet, "READ_DIRECTLY_UP_TO", 0)
    monkeypatch.setattr(publisher, "_CATCHING_UP_S", -1)
    with Partitioned(schemas, tmp_path, SITE, {"north": 0}, END_NS) as made:
        (worker := made.worker("one")).deliver((NORTH, encode_binary(frame(STRAIN, rate_hz=10))))
        sender = FigurePublisher(SimpleNamespace(ledger=worker, number=0, writer="one"), lambda: 1)
        made.callback(sender.farewell)
        wait_until(lambda: sender.turn() and made.sql("SELECT 1 FROM published_assessments"))
        made.ranked = made.enter_context(closing(ClusterFleet(made.command)))
        yield made


def row(fleet):
    [ranked] = fleet.ranked.ranking()
    return Row.showing(SITE, ranked.assessment)


def test_the_row_is_that_of_a_fresh_assessment_and_no_record_is_read(fleet, monkeypatch):
    [fresh] = assess_bridges(fleet.command)
    monkeypatch.setattr(fleet.command, "reader", None)
    assert fresh.forecast.design_years and row(fleet) == Row.showing(SITE, fresh)


def test_with_its_worker_dead_a_detail_goes_stale(fleet):
    assert not row(fleet).stale
    fleet.now_ns += DAY
    assert row(fleet).stale and row(fleet).standing != "ok"


def test_with_its_worker_dead_a_correction_shows_at_once(fleet):
    row(fleet)
    corrections.apply(fleet.command, "north", "weld", corrections.change({"factor": 2}), "A", "why")
    damage = row(fleet).damage
    expected = one_pass(2 * STRAIN * MPA_PER_MICROSTRAIN)
    assert damage.closed + damage.open == about(expected, rel=1e-6)


def test_a_new_dashboard_does_not_take_an_assessment_from_before_a_crack(fleet):
    with fleet.command.writing() as transaction:
        inspections.add(transaction, "north", "weld", method="visual", who="A", crack_depth_mm=5.0)
    assert wait_until(lambda: row(fleet).forecast and row(fleet)).reason == "A crack was found"


def test_totals_that_cannot_be_had_yet_are_not_shown_as_the_whole(fleet, monkeypatch):
    monkeypatch.setattr(cluster_fleet, "_READING_S", 0)
    fleet.sql("TRUNCATE published_totals, published_assessments")
    assert row(fleet).standing != "ok" and "still being counted" in row(fleet).failure
