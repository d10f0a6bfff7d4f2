"""A raw frame that is damaged in the ledger becomes a named gap, and all else goes on."""

import numpy as np
import pytest

from spanlife.api.views import gauges
from spanlife.core.times import rfc3339
from spanlife.ledger.site import Site
from spanlife.operations.alerting import actions
from support.alerting import HOOK, Watched
from support.failing import (
    BRIDGES,
    DAMAGE,
    NORTH,
    PAYLOADS,
    SITE,
    STRAIN,
    Service,
    change_a_byte,
    damage_a_frame,
    stop_with_a_damaged_correction,
)
from support.ledger import (
    HOUR,
    MONDAY,
    MPA_PER_MICROSTRAIN,
    SECOND,
    cut,
    every,
    feed,
    one_pass,
    site_of,
    sql,
)
from support.numbers import about

LOST = 45
"""The second of a truck's crest."""
REST = about(
    one_pass(MPA_PER_MICROSTRAIN * np.delete(STRAIN, range(100 * LOST, 100 * LOST + 100))), rel=1e-9
)


def spool(service, payloads=PAYLOADS):
    service.deliver(*((NORTH, payload) for payload in payloads), timers=False)


def given_up(ledger, action="frame-given-up"):
    with ledger.reading() as store:
        return [entry.facts for entry in store.audit.entries() if entry.action == action]


@pytest.mark.parametrize("by", ["the running service", "the next service", "a command"])
def test_an_uncounted_frame_becomes_a_named_gap(tmp_path, caplog, by):
    ledger = Service(tmp_path)
    spool(ledger)
    damage_a_frame(ledger, LOST)
    with ledger.record("north", "weld") as record:
        assert record.total().damage == REST != DAMAGE
    if by != "the running service":
        ledger.close()
        ledger = Watched(SITE, tmp_path) if by == "a command" else Service(tmp_path)
    with ledger:
        ledger.flush() if by == "a command" else ledger.wait(240)
        total = ledger.total("north", "weld")
        assert (total.damage, total.samples, ledger.committer.failures) == (REST, 11_900, [])
        (facts,) = given_up(ledger)
        start_ns = MONDAY + LOST * SECOND
        assert (facts["start_ns"], facts["end_ns"]) == (start_ns, start_ns + 990_000_000)
        assert caplog.text.count("00:00:45 UTC is damaged, and is given up") == 1

        ledger.deliver((NORTH, PAYLOADS[LOST]))
        ledger.wait(240)
        assert ledger.total("north", "weld").damage == DAMAGE
        (alert,) = ledger.found("storage-fault")
        assert "00:00:45 UTC" in alert.finding.summary and not alert.kind.structural


def test_each_loss_is_told_whatever_became_of_the_last_and_in_planned_work(tmp_path):
    work = {"start": rfc3339(MONDAY), "end": rfc3339(MONDAY + 2 * HOUR)}
    tables = {"bridges": BRIDGES, "receivers": HOOK, "alerts": {"maintenance": [work]}}

    def lose(second):
        service.messages()
        spool(service, PAYLOADS[second : second + 1])
        damage_a_frame(service, second)
        (alert,) = service.found("storage-fault")
        return alert, [message["event"] for message in service.messages()]

    with Service(tmp_path, Site.model_validate(tables)) as service:
        assert lose(0)[1] == ["raised"]
        alert, told = lose(1)
        assert (alert.finding.value, told) == (2, [])
        actions.acknowledge(service, alert.id, "Kari")
        assert lose(2)[1] == ["worsened"]
        actions.resolve(service, alert.id, "Imported.", "Kari")
        alert, told = lose(3)
        assert (alert.finding.value, told) == (1, ["raised"])


def test_a_damaged_counted_frame_stops_no_trace(tmp_path):
    with Service(tmp_path) as service:
        spool(service)
        service.flush()
        damage_a_frame(service, 119)
        # Damage can also turn bytes into text that is not valid.
        sql(service, f"UPDATE spool SET frame = CAST(x'ff' AS TEXT) WHERE first_ns = {MONDAY}")
        with service.writing() as transaction:
            (traces := transaction.store.bridge("north").traces).keep(MONDAY, MONDAY + HOUR)
            starts_s = {(f.t0_ns - MONDAY) // SECOND for f in traces.between(0, MONDAY + HOUR)}
        assert starts_s == set(range(1, 119))
        period = gauges.newest_period(service, "north", SECOND)
        (signal,) = gauges.trace(service, "north", period).signals
        assert signal.readings == about(list(STRAIN[11_800:11_900]), rel=1e-4)
        assert (service.total("north", "weld").damage, given_up(service)) == (DAMAGE, [])


def test_a_gauge_that_arrives_apart_is_aligned_with_the_frames_that_are_sound(tmp_path):
    gauge = {"unit": "microstrain", "rate_hz": 100}
    weld = {"gauges": {"g1": 0.5, "g2": 0.5}, "curve": "en1993:71"}
    with Watched(site_of({"g1": gauge, "g2": gauge}, {"weld": weld}), tmp_path) as ledger:
        with ledger.writing() as transaction:
            transaction.bridge("north").add_frames(cut(STRAIN, every(100, len(STRAIN))))
        ledger.flush()
        damage_a_frame(ledger, LOST)
        feed(ledger, cut(STRAIN, [(0, len(STRAIN))], gauges=("g2",)))
        assert ledger.total("north", "weld").damage == REST


def test_a_damaged_message_of_a_held_bridge_holds_up_no_other(tmp_path):
    mend = stop_with_a_damaged_correction(tmp_path)
    with Service(tmp_path) as service:
        spool(service, PAYLOADS[3:])
        change_a_byte(service, "held_messages", "payload", f"id = {LOST - 2}")
        sql(service, mend)
        service.catch_up()
        assert (service.committer.failures, service.kept()) == ([], {})
        assert service.total("north", "weld").damage == REST
        assert [one["received_ns"] for one in given_up(service, "message-given-up")] == [
            MONDAY + HOUR
        ]
        assert len(service.found("storage-fault")) == 1
