"""A flood, an import or a recount is done in turns, and gives what it gives in one piece."""

import numpy as np
import pytest

from spanlife.ingest.payloads import encode_binary
from spanlife.ledger import import_batches, live
from spanlife.ledger.intake import import_frames
from spanlife.ledger.pace import TURN_S, Pace
from spanlife.ledger.readings.accounts import Counts
from spanlife.monitor.readings.corrections import Scale
from spanlife.operations import commit, reloading, sharing
from spanlife.operations.fleet import assess_bridges
from spanlife.operations.readings import changing, jobs, upkeep
from spanlife.service.workers import archive
from spanlife.store.errors import StoreDamaged, StoreUnavailable
from spanlife.store.failures import STILL_COUNTING
from support.alerting import strain, watched_site
from support.failing import DAMAGE, NORTH, PAYLOADS, STRAIN, Service
from support.ledger import DAY, MONDAY, frame, sql, trucks
from support.readings import Listening, damage_of

HEAVY = ("spanlife/south/strain", encode_binary(frame(strain(20, (10, 90)))))


def flooded(folder, payloads=PAYLOADS[:100]):
    service = Service(folder)
    service.is_shared = True
    service.deliver(*((NORTH, one) for one in payloads), HEAVY)
    return service


def reasons_to_be_too_low(service):
    return {one.detail.bridge: one.conditions.failure for one in assess_bridges(service)}


@pytest.fixture(autouse=True)
def small_turns(monkeypatch):
    monkeypatch.setattr(sharing, "LEAST_BYTES", 2**13)
    monkeypatch.setattr(import_batches, "LEAST_BYTES", 2**10)


def test_a_flood_waits_behind_another_bridges_overload_and_outlasts_a_restart(tmp_path):
    with flooded(tmp_path) as service:
        assert [one.subject.bridge for one in service.found("overload")] == ["south"]
        assert 0 < service.total("north", "weld").samples == 100 * (100 - service.kept()["north"])
        assert service.committer.shares.total.messages == service.kept()["north"] > 90
        assert "not yet counted" in upkeep.unfinished(service)[0]
        assert reasons_to_be_too_low(service) == {"north": STILL_COUNTING, "south": None}
    with Service(tmp_path) as service:
        service.deliver(*((NORTH, one) for one in PAYLOADS[100:]))
        service.catch_up(30)
        assert (service.kept(), upkeep.unfinished(service)) == ({}, [])
        assert service.committer.shares.total == (0, 0)
        assert reasons_to_be_too_low(service) == {"north": None, "south": None}
        total = service.total("north", "weld")
        assert (total.samples, total.damage) == (len(STRAIN), DAMAGE)
        starts_ns = sql(service, "SELECT first_ns FROM spool WHERE bridge = 'north' ORDER BY id")
        assert starts_ns == sorted(starts_ns)


@pytest.mark.parametrize("where", ["step", "store"])
def test_a_turn_that_fails_holds_the_bridge_apart_and_loses_nothing(tmp_path, monkeypatch, where):
    def fail(*_, **__):
        raise StoreDamaged("planted")

    with flooded(tmp_path, PAYLOADS) as service:
        with monkeypatch.context() as patch:
            owner = (live, "decode") if where == "step" else (commit.Committer, "_first_kept")
            patch.setattr(*owner, fail)
            service.deliver()
            service.deliver()
            assert [one.holds_bridge for one in service.committer.failures] == [True]
        service.catch_up(30)
        assert (service.kept(), service.committer.failures) == ({}, [])
        assert service.total("north", "weld").damage == DAMAGE


def test_a_turn_that_cannot_be_written_is_told_by_the_next_commit(tmp_path, monkeypatch):
    def fail(*_):
        raise StoreUnavailable("the disk is full")

    with flooded(tmp_path, PAYLOADS) as service:
        with monkeypatch.context() as patch:
            patch.setattr(commit, "step", fail)
            service.deliver(timers=False)
        with pytest.raises(StoreUnavailable, match="full"):
            service.deliver()
        service.catch_up(30)
        assert service.total("north", "weld").damage == DAMAGE


def test_an_import_is_cut_into_turns_but_not_where_it_meets_earlier_readings(tmp_path):
    readings, turns = trucks(60) + 700, []
    readings[1000:1100:2] = np.nan
    card = readings.round()  # A few quiet rows would not show that these are rounded.
    with Listening(tmp_path) as service:
        service.is_shared = True
        service.send([frame(readings[:600])])
        import_frames(service, "north", [frame(card)], lambda _, add: turns.append(add(-1)))
        assert len(turns) > 2
        assert service.counts() == Counts(kept=5950, repeated=600)
        assert service.measured().damage == damage_of([*readings[:600], *card[600:]])


def test_the_end_of_a_recount_judges_every_day_in_turns(tmp_path, monkeypatch):
    monkeypatch.setattr(jobs, "_STEP_S", 0)
    days = [frame(strain(20, (10, 50)), MONDAY + day * DAY) for day in range(3)]
    with Listening(tmp_path, watched_site(overload_mpa=80), MONDAY + 4 * DAY) as service:
        import_frames(service, "north", days)
        service.is_shared, told = True, []
        doubled = changing.Change("north", Scale(("g1",), MONDAY, MONDAY + 3 * DAY, 2.0))
        changing.start(service, doubled, "Ada", "the factor was wrong")
        jobs.finish(service, "north", lambda _: told.append(len(service.found("overload"))))
        assert told[0] == 0 and 1 in told and told[-1] == 3
        assert upkeep.unfinished(service) == []


def test_a_pace_settles_on_a_turn_and_does_not_collapse_under_a_fixed_cost():
    for fixed_s, settles_s in ((0.01, TURN_S), (3 * TURN_S, 4.5 * TURN_S)):
        pace = Pace(10, 10**9)
        pace.note(1000, 0.001)  # Before the fixed cost set in.
        for _ in range(60):
            took_s = fixed_s + 1e-6 * (amount := pace.within() + 1)
            pace.note(amount, took_s)
        assert 0.9 * settles_s < took_s < 1.1 * settles_s


def one_turn(ledger, bridge, within_s=None):
    with ledger.writing() as transaction:
        for job in (opened := transaction.bridge(bridge)).store.rebuilds.all():
            jobs._advance(ledger, opened, job)


def test_the_service_leaves_a_job_to_a_command_until_that_stops(tmp_path, monkeypatch):
    monkeypatch.setattr(jobs, "_STEP_S", 0)
    monkeypatch.setattr(jobs, "finish", one_turn)
    with Listening(tmp_path, now_ns=MONDAY + 6 * DAY) as service:
        import_frames(service, "north", [frame(trucks(9), MONDAY + n * DAY) for n in range(5)])
        doubled = changing.Change("north", Scale(("g1",), MONDAY, MONDAY + 5 * DAY, 2.0))
        changing.start(service, doubled, "Ada", "the factor was wrong")
        (worker := archive.Recounter(service)).turn()
        one_turn(service, "north")
        left = jobs.waiting(service, "north")
        worker.turn()
        assert jobs.waiting(service, "north") == left != []
        worker._busy_until_s.clear()  # As if some seconds had passed.
        worker.turn()
        assert jobs.waiting(service, "north") != left


@pytest.mark.parametrize("edit", [{"rename": {"A": "g1"}}, {"timezone": "+01:00"}])
def test_a_reload_may_not_change_how_waiting_messages_are_decoded(edit):
    was = watched_site()
    north = was.bridges["north"].model_copy(update=edit)
    now = was.model_copy(update={"bridges": {"north": north}})
    reloading.require_read_alike(was, now, waiting=[])
    with pytest.raises(ValueError, match=f"bridges.north.{next(iter(edit))}: messages that"):
        reloading.require_read_alike(was, now, waiting=["north"])
