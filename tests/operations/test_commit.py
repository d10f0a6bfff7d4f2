"""One bridge's trouble stays with that bridge, and loses none of its messages."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest

from spanlife.ingest.payloads import encode_binary
from spanlife.ledger import intake, live
from spanlife.ledger.checks import forecast
from spanlife.ledger.site import Site
from spanlife.operations.alerting import dispatch
from spanlife.store.errors import StoreUnavailable
from spanlife.store.spool import Spool
from support.alerting import Watched, strain, watched_site
from support.dashboard import bridge
from support.edge import Pair
from support.failing import (
    BRIDGES,
    DAMAGE,
    NORTH,
    PAYLOADS,
    SITE,
    STRAIN,
    Service,
    allow_for_damage,
    damage_a_correction,
    stop_with_a_damaged_correction,
)
from support.ledger import (
    DAY,
    HOUR,
    MONDAY,
    SECOND,
    cut,
    every,
    feed,
    frame,
    set_aside,
    sql,
)
from support.ways import RecordingBroker, Sent


def test_a_bridge_that_cannot_be_loaded_is_held_apart_until_it_is_mended(tmp_path):
    mend = stop_with_a_damaged_correction(tmp_path, PAYLOADS[:40])
    with Service(tmp_path) as service:
        service.send(PAYLOADS[40:80])
    with Service(tmp_path) as service:
        service.send(PAYLOADS[80:])
        (failure,) = service.committer.failures
        assert "north is held apart" in str(failure) and "correction is damaged" in str(failure)
        assert service.kept() == {"north": 80}
        assert service.total("south", "weld").damage == DAMAGE
        assert service.assessment("north").conditions.failure == str(failure)
        assert service.assessment("north").standing()[1].endswith("may be too low")
        assert service.assessment("south").conditions.failure is None
        (told,) = service.messages()
        assert (told["kind"], told["bridge"]) == ("processing-fault", "north")
        assert "correction is damaged" in told["summary"]

        sql(service, mend)
        service.catch_up()
        assert (service.committer.failures, service.kept()) == ([], {})
        assert service.total("north", "weld").damage == DAMAGE
        assert [message["event"] for message in service.messages()] == ["resolved"]


def test_a_step_that_fails_half_way_leaves_nothing_of_itself(tmp_path, monkeypatch):
    append = Spool.append

    def failing(spool, frames):
        ids = append(spool, frames)
        return ids if spool.bridge == "south" else 1 / 0

    with Service(tmp_path) as service:
        service.send(PAYLOADS[:60])
        with monkeypatch.context() as patch:
            patch.setattr(Spool, "append", failing)
            service.send(PAYLOADS[60:])
            service.catch_up()
            assert sql(service, "SELECT count(*) FROM spool WHERE bridge = 'north'") == [(60,)]
            assert service.total("north", "weld").samples == 6000
            assert "ZeroDivisionError" in str(service.committer.failures[0])
        service.catch_up()
        assert service.total("north", "weld").damage == DAMAGE
        assert sql(service, "SELECT * FROM counters WHERE name LIKE 'dup%'") == []


def fail_at_x(monkeypatch):
    decode = live.decode
    monkeypatch.setattr(
        live, "decode", lambda p, *more, **keys: 1 / 0 if p == b"x" else decode(p, *more, **keys)
    )


def test_one_message_that_always_fails_is_kept_and_holds_up_no_other(tmp_path, monkeypatch):
    fail_at_x(monkeypatch)
    with Service(tmp_path) as service:
        service.deliver(*(("spanlife/north/strain", p) for p in [*PAYLOADS[:5], b"x"]))
        for payload in PAYLOADS[5:]:
            service.now_ns += SECOND
            service.send([payload])
        service.catch_up()
        assert service.total("north", "weld").damage == DAMAGE
        (failure,) = service.committer.failures
        assert service.kept() == {"north": 1} and not failure.holds_bridge
        assert "cannot be counted, and is kept" in service.assessment("north").conditions.failure
        monkeypatch.undo()
        service.catch_up()
        assert (service.committer.failures, service.kept()) == ([], {})
        assert len(set_aside(service)) == 1


def test_kept_messages_are_judged_by_the_time_of_their_arrival(tmp_path):
    mend = stop_with_a_damaged_correction(tmp_path)
    with Service(tmp_path) as service:
        service.send([encode_binary(frame(STRAIN, MONDAY + 5 * HOUR))])
        sql(service, mend)
        service.now_ns += 24 * HOUR
        service.catch_up()
        assert sql(service, "SELECT cause FROM rejected") == [("future",)] * 2
        assert service.total("north", "weld").samples == 300


@pytest.mark.own_database
def test_a_damaged_page_of_one_bridge_stops_no_other(tmp_path):
    """SQLite then refuses every further write in that transaction."""
    with Service(tmp_path) as service:
        feed(service, [frame(np.random.default_rng(1).normal(0, 20, 60_000), MONDAY - HOUR)])
        service.flush()
        [(block,)] = sql(service, "SELECT stretches FROM blocks")
    content = bytearray((tmp_path / "ledger.sqlite").read_bytes())
    middle = block[len(block) // 2 :][:32]
    page = content.rindex(middle) // 4096 * 4096
    content[page : page + 4] = b"\x7f\xff\xff\xff"  # The number of the value's next page.
    (tmp_path / "ledger.sqlite").write_bytes(content)
    with Service(tmp_path) as service:
        for payload in PAYLOADS:
            try:
                service.send([payload])
            except ValueError:
                service.send([payload])  # As the run loop does, with nothing acknowledged.
        assert service.total("south", "weld").damage == DAMAGE
        assert {failure.bridge for failure in service.committer.failures} == {"north"}
        assert "malformed" in str(service.committer.failures[0])


@pytest.mark.own_database
def test_a_store_that_takes_no_write_holds_no_bridge_and_acknowledges_nothing(tmp_path):
    batch, broker = [Sent("spanlife/north/strain", p) for p in PAYLOADS], RecordingBroker()
    with Service(tmp_path) as service:
        service.deliver()
        writer = service.file._writer
        writer.run(f"PRAGMA max_page_count = {writer.value('PRAGMA page_count')}")
        with pytest.raises(StoreUnavailable, match="full"):
            service.committer.commit(batch, broker)
        assert broker.acknowledged == []
        writer.run("PRAGMA max_page_count = 1000000")
        service.committer.commit(batch, broker)
        assert (broker.acknowledged, service.committer.failures) == (batch, [])
        assert service.total("north", "weld").damage == DAMAGE


def test_a_timer_that_fails_after_flushing_loses_no_frame(tmp_path, monkeypatch):
    with Service(tmp_path) as service:
        service.deliver(*(("spanlife/north/strain", p) for p in PAYLOADS[:60]), timers=False)
        with monkeypatch.context() as patch:
            patch.setattr(forecast, "assess", None)
            service.deliver()
        assert [one.part for one in service.committer.failures] == [
            "the outlook rules of north weld"
        ]
        service.send(PAYLOADS[60:])
        service.wait(600)
        assert service.committer.failures == []
        with service.record("north", "weld") as record:
            assert record.total().damage == DAMAGE


def test_a_stuck_bridge_keeps_only_its_own_frames_in_the_spool(tmp_path):
    site = Site.model_validate(
        {"bridges": BRIDGES, "storage": {"spool_mb": 0.0033}, "archive": {"max_gb": 0}}
    )
    with Service(tmp_path, site) as service:
        allow_for_damage(service)
        service.deliver()
        service.send(PAYLOADS[:11])  # After a correction, the first frame is counted at once.
        damage_a_correction(service)
    with Service(tmp_path, site) as service:
        service.send(PAYLOADS[11:])
        service.wait(120)
        spooled = dict(sql(service, "SELECT bridge, count(*) FROM spool GROUP BY bridge"))
    assert spooled == {"north": 10, "south": 6}


def test_an_import_on_one_bridge_holds_back_no_message_about_another(tmp_path):
    with Service(tmp_path) as service:
        intake.import_frames(service, "south", [frame(strain(60, (30, 150)))])
        for minute in range(1, 3):
            service.now_ns += 6 * SECOND
            later = frame(strain(60, (30, 150)), MONDAY + minute * 60 * SECOND)
            intake.import_frames(service, "north", [later])
        assert {message["bridge"] for message in service.messages()} == {"south"}
        service.now_ns += dispatch.BATCH_WAIT_S * SECOND
        assert {message["bridge"] for message in service.messages()} == {"north"}


def test_ending_a_transaction_counts_nothing(tmp_path):
    with Service(tmp_path) as service:
        with service.writing() as transaction:
            transaction.bridge("north").add_frames([frame(strain(60, (30, 150)))])
        assert sql(service, "SELECT (SELECT count(*) FROM blocks), count(*) FROM alerts") == [
            (0, 0)
        ]


def test_details_at_different_places_in_the_backlog_each_count_all_of_it(tmp_path):
    names = ("b", "d", "a", "c")
    site = Site.model_validate({"bridges": {"north": bridge({name: {} for name in names})}})
    with Service(tmp_path, site) as service:
        for number, payload in enumerate(PAYLOADS):
            service.deliver(("spanlife/north/strain", payload), timers=False)
            if name := {20: "a", 50: "b", 90: "c"}.get(number):
                with service.writing() as transaction:
                    transaction.bridge("north").record(name)
        for _ in ("read from the backlog", "counted into blocks"):
            with service.reading() as store:
                records = service.records(store, "north")
                assert [record.total().damage for record in records] == [DAMAGE] * len(names)
            service.flush()


def test_a_frame_that_is_missing_from_the_backlog_is_reported(tmp_path):
    with Service(tmp_path) as service:
        service.deliver(*(("spanlife/north/strain", one) for one in PAYLOADS[:9]), timers=False)
        sql(service, "DELETE FROM spool WHERE id = (SELECT min(id) FROM spool)")
        service.catch_up(180)
        (failure,) = service.committer.failures
        assert "the spool lacks 1 of the 9 raw frames" in str(failure)


@pytest.mark.own_database
def test_a_service_of_the_earlier_format_is_not_migrated_under(tmp_path):
    with Service(tmp_path) as service:
        with closing(sqlite3.connect(service.file.path)) as db:
            db.execute("PRAGMA user_version = 1")
        with pytest.raises(ValueError, match="restart the service first"):
            Watched(SITE, tmp_path)


def test_a_bridge_that_sends_with_every_commit_recovers_from_a_passing_fault(tmp_path, monkeypatch):
    payloads = [encode_binary(one) for one in cut(STRAIN, every(25, len(STRAIN)))]
    with Service(tmp_path) as service:
        for number, payload in enumerate(payloads):
            if number == 20:
                monkeypatch.setattr(Spool, "append", None)
            if number == 100:
                monkeypatch.undo()
            service.now_ns += SECOND // 4
            service.deliver((NORTH, payload))
        assert (service.committer.failures, service.kept()) == ([], {})
        assert service.total("north", "weld").damage == DAMAGE


def test_an_edge_device_sends_on_past_a_message_that_always_fails(tmp_path, monkeypatch):
    fail_at_x(monkeypatch)
    with Pair(tmp_path, watched_site(), start_ns=MONDAY) as pair:
        pair.device.may_fail = True
        for payload in (*PAYLOADS[:9], b"x", *PAYLOADS[9:]):
            pair.device.deliver((NORTH, payload))
            pair.run(1, 1)
        pair.run(60, 1)
        assert pair.total().damage == DAMAGE


def test_a_reset_clock_is_caught_in_a_bridges_first_commit(tmp_path):
    frames = (frame(STRAIN, at_ns) for at_ns in (MONDAY, MONDAY - 20 * 365 * DAY))
    with Service(tmp_path) as service:
        service.deliver(*((NORTH, encode_binary(one)) for one in frames))
        assert sql(service, "SELECT cause FROM rejected") == [("too-old",)]
        assert service.total("north", "weld").span_ns == 120 * SECOND


@pytest.mark.usefixtures("way")
def test_a_passage_is_kept_with_its_alert_when_the_spool_has_no_room(tmp_path):
    site = Site.model_validate(
        {"bridges": BRIDGES, "storage": {"spool_mb": 0}, "archive": {"max_gb": 0}}
    )
    with Watched(site, tmp_path) as ledger:
        intake.import_frames(ledger, "north", cut(strain(600, (30, 150)), every(6000, 60_000)))
        assert sql(ledger, "SELECT count(*) FROM kept_frames") == [(1,)]
        assert sql(ledger, "SELECT count(*) FROM spool") == [(1,)]
