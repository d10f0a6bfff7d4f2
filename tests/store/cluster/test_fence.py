"""Two workers that both believe a partition is theirs, and commands beside them."""

import threading
import time

import pytest

from spanlife.ledger.readings.accounts import Accounts
from spanlife.operations import corrections
from spanlife.store.cluster import storage
from spanlife.store.cluster.session import FencedSession
from spanlife.store.errors import SiteChanged, StoreError, StoreUnavailable, TakenOver
from spanlife.store.storage import Version
from support.failing import DAMAGE, NORTH, PAYLOADS, SITE, STRAIN
from support.ledger import MPA_PER_MICROSTRAIN, one_pass
from support.numbers import about

pytestmark = pytest.mark.own_database


def after_taking_turns(fleet):
    workers = fleet.worker("one"), fleet.worker("two")
    for number, payload in enumerate(PAYLOADS):
        worker = workers[number // 7 % 2]
        worker.deliver((NORTH, payload))
        if number % 10 == 0:
            worker.flush()
    worker.flush()
    with fleet.command.reading() as store:
        kept = Accounts(store.bridge("north")).of("g1").kept
    totals = worker.total("north", "weld"), fleet.command.total("north", "weld")
    return kept, *((total.samples, total.damage) for total in totals)


EXACT = (len(STRAIN), (len(STRAIN), DAMAGE), (len(STRAIN), DAMAGE))


def test_two_workers_that_take_turns_on_a_partition_count_exactly(fleet):
    assert after_taking_turns(fleet) == EXACT


def test_with_the_fence_off_they_do_not(fleet, monkeypatch):
    begin = FencedSession.begin_as_worker
    monkeypatch.setattr(
        FencedSession, "begin_as_worker", lambda *a, **k: begin(*a, **k) and Version(0, 0)
    )
    assert after_taking_turns(fleet) != EXACT


def test_two_workers_that_commit_at_the_same_time_count_each_reading_once(fleet):
    def deliver_all(worker):
        for payload in PAYLOADS:
            worker.deliver((NORTH, payload))

    threads = [threading.Thread(target=deliver_all, args=(fleet.worker(n),)) for n in "ab"]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    total = fleet.command.total("north", "weld")
    with fleet.command.reading() as store:
        counts = Accounts(store.bridge("north")).of("g1")
    assert (total.damage, counts.kept, counts.repeated) == (DAMAGE, len(STRAIN), len(STRAIN))


def test_only_a_commit_of_messages_takes_a_partition_back(fleet):
    one, two = fleet.worker("one"), fleet.worker("two")
    one.deliver((NORTH, PAYLOADS[0]))
    two.deliver((NORTH, PAYLOADS[1]))
    with pytest.raises(TakenOver):
        one.flush()
    one.deliver()
    one.flush()
    assert one.total("north", "weld").samples == 200


def test_a_worker_follows_a_commands_correction(fleet):
    (worker := fleet.worker("one")).deliver(*((NORTH, payload) for payload in PAYLOADS[:60]))
    corrections.apply(fleet.command, "north", "weld", corrections.change({"factor": 2}), "A", "why")
    worker.deliver(*((NORTH, payload) for payload in PAYLOADS[60:]))
    doubled = one_pass(2 * STRAIN * MPA_PER_MICROSTRAIN)
    assert worker.total("north", "weld").damage == about(doubled, rel=1e-6)


def test_a_partition_waits_for_no_other_and_keeps_to_its_own_bridges(fleet):
    north, south = fleet.worker("one"), fleet.worker("two", partition=1)
    south.deliver()
    with south.writing():
        north.deliver((NORTH, PAYLOADS[0]))
    with fleet.command.reading() as store:
        assert set(store.timers.bridges_due(2**62)) == {"north", "south"}
    with north.reading() as store:
        assert store.timers.bridges_due(2**62) == ["north"]


def test_no_worker_commits_by_a_site_that_has_been_replaced(fleet):
    (worker := fleet.worker("one")).deliver((NORTH, PAYLOADS[0]))
    fleet.command.replace_site(SITE, lambda _: None)
    with pytest.raises(SiteChanged):
        worker.deliver((NORTH, PAYLOADS[1]))
    worker.follow(worker.site, fleet.command.storage.edition)
    worker.deliver((NORTH, PAYLOADS[1]))
    assert worker.total("north", "weld").samples == 200


def test_a_frozen_worker_loses_its_lock_and_honest_work_then_gets_longer(fleet, monkeypatch):
    monkeypatch.setattr(storage, "WORKER_LIMIT_S", 1)
    slow, successor = fleet.worker("one"), fleet.worker("two")
    with pytest.raises(StoreUnavailable), slow.writing(urgent=True) as transaction:
        transaction.store.meta.put("lost", 1)
        successor.deliver((NORTH, PAYLOADS[0]))
    with slow.writing(urgent=True) as transaction:
        time.sleep(1.2)
        assert transaction.store.meta.get("lost") is None


def test_a_long_chore_gets_its_time_although_messages_commit_between_its_tries(fleet, monkeypatch):
    def chore():
        with worker.writing() as transaction:
            time.sleep(1.2)
            transaction.store.meta.put("done", 1)

    monkeypatch.setattr(storage, "WORKER_LIMIT_S", 1)
    worker = fleet.worker("one")
    with pytest.raises(StoreUnavailable):
        chore()
    worker.deliver()
    chore()
    assert fleet.sql("SELECT count(*) FROM meta WHERE key = 'done'") == [(1,)]


def test_a_failed_statement_that_is_swallowed_cannot_pass_for_a_commit(fleet):
    with pytest.raises(StoreError, match="nothing"), fleet.command.writing() as transaction:
        transaction.store.meta.put("lost", 1)
        with pytest.raises(StoreError):
            transaction.store._db.rows("SELECT 1 / 0")


def test_a_lock_that_a_savepoint_gave_up_is_taken_again(fleet):
    locked = (
        "SELECT count(*) FROM (SELECT FROM partitions WHERE number = 0 FOR SHARE SKIP LOCKED) t"
    )
    with fleet.command.writing() as transaction:
        with pytest.raises(KeyError), transaction.store.savepoint():
            transaction.store.bridge("north")
            raise KeyError
        assert fleet.sql(locked) == [(1,)]
        transaction.store.bridge("north")
        assert fleet.sql(locked) == [(0,)]
