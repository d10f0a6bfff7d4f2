"""An alert follows its cause: today's figure, a cause that goes, and an undone correction."""

import numpy as np
import pytest

from spanlife.ledger.intake import import_frames
from spanlife.operations import corrections, inspections
from spanlife.operations.alerting import actions, backtest, dispatch, today
from spanlife.operations.fleet import assess_bridges
from support.alerting import Watched, strain, watched_site
from support.ledger import DAY, HOUR, MINUTE, MONDAY, SECOND, cut, every, feed, frame, sql
from support.numbers import about

RATE_HZ = 0.1
YEARLY = 144 * 365.25 * (70 / 71) ** 3 / 2e6
"""A truck of 70 MPa every 10 minutes, on the slope of 3 of category 71."""


def correct(ledger, correction):
    return corrections.apply(ledger, "north", "weld", correction, "ann", "a test").id


def change(ledger, **keys):
    return correct(ledger, corrections.change(keys))


def inspect(ledger, depth_mm=None, method="visual", **more):
    with ledger.writing() as transaction:
        place = transaction, "north", "weld"
        done = inspections.add(*place, method=method, who="ann", crack_depth_mm=depth_mm, **more)
    ledger.wait(0)
    return done.id


def withdraw(ledger, number):
    with ledger.writing() as transaction:
        inspections.withdraw(transaction, "north", "weld", number, who="ann", why="a slip")
    ledger.wait(0)


def told(ledger, kind=None):
    """After the wait for a batch."""
    ledger.wait(11)
    ledger.wait(11)
    return [one for one in ledger.messages() if kind in (None, one["kind"])]


def steps(ledger, alert):
    with ledger.reading() as store:
        return [one.step for one in actions.with_history(store, alert.id).history]


def two_days(mpa=70):
    values = np.random.default_rng(1).normal(0, 0.2, (288, 60))
    values[:, 28:33] += np.array([0.25, 0.75, 1, 0.75, 0.25]) * mpa / 0.21
    return values.ravel()


def worn_site(years):
    off = {"disabled_alerts": ["silence", "fatigue-limit"]}
    keys = {"prior_damage": 1 - years * YEARLY, "gamma_mf": 1.0}
    return watched_site(1, RATE_HZ, {"screening": False}, alerts=off, **keys)


def worn(folder, years):
    """A detail with so many years left, after two days of traffic."""
    ledger = Watched(worn_site(years), folder, MONDAY + 2 * DAY)
    import_frames(ledger, "north", [frame(two_days(), rate_hz=RATE_HZ)])
    told(ledger)
    return ledger


def test_a_life_shows_todays_figure_and_is_told_again_only_when_clearly_worse(tmp_path):
    with worn(tmp_path, 8) as ledger:
        (alert,) = ledger.found("remaining-life")
        actions.acknowledge(ledger, alert.id, "ann")
        change(ledger, prior_damage=1 - 7 * YEARLY)
        (alert,) = ledger.found("remaining-life")
        assert (alert.finding.value, alert.today.value) == about((8, 7), rel=0.02)
        assert (alert.state, told(ledger, alert.kind)) == ("acknowledged", [])

        change(ledger, prior_damage=1 - 1.9 * YEARLY)
        (message,) = told(ledger, alert.kind)
        assert (message["event"], message["state"]) == ("worsened", "firing")
        assert (message["raised_value"], message["today_value"]) == about((8, 1.9), rel=0.02)
        assert "1.9 years left" in message["summary"].split("When raised")[0]
        assert steps(ledger, alert) == ["raised", "acknowledged", "worsened"]


def test_heavy_live_traffic_is_told_without_waiting_for_the_next_day(tmp_path):
    with worn(tmp_path, 8) as ledger:
        feed(ledger, [frame(two_days(300)[:360], MONDAY + 2 * DAY, RATE_HZ)])
        ledger.flush()
        ledger.wait(60)
        assert [one["event"] for one in told(ledger, "remaining-life")] == ["worsened"]


def test_a_life_that_recovers_says_so_and_does_not_escalate(tmp_path):
    with worn(tmp_path, 8) as ledger:
        ledger.committer.start_anew(ledger.replace_site(worn_site(11), lambda _: None))
        ledger.wait(0)
        (alert,) = ledger.found("remaining-life")
        assert (alert.cause_gone, alert.today.value) == (True, about(11, rel=0.02))
        assert alert.account.startswith("Its cause has gone.")
        assert alert.account in dispatch.weekly_digest(ledger)["summary"]
        ledger.wait(2 * 86_400)
        assert told(ledger, alert.kind) == []


def test_a_damage_alert_does_not_claim_a_level_that_the_total_has_left(tmp_path):
    """40 cycles in 40 s and a gap of 10 s are 50, until the gap turns out to be quiet."""
    one_cycle = (100 / 71) ** 3 / 2e6
    waves = 50 / 0.21 * (1 - np.cos(2 * np.pi * np.arange(2000) / 100))
    with Watched(watched_site(damage_levels=[43 * one_cycle]), tmp_path) as ledger:
        feed(ledger, [frame(waves), frame(waves, MONDAY + 30 * SECOND)])
        ledger.flush()
        ledger.wait(3)
        feed(ledger, [frame(np.zeros(1000), MONDAY + 20 * SECOND)])
        (alert,) = ledger.found("damage")
        cycles = alert.finding.value / one_cycle, alert.today.value / one_cycle
        assert (cycles, alert.cause_gone) == (about((50, 40), rel=0.01), True)
        (assessment,) = assess_bridges(ledger)
        assert today.assessed_now(ledger, [alert])[0].today.value == assessment.damage.total


def test_a_lasting_fault_shows_its_length_at_little_cost(tmp_path):
    values = strain(300, rate_hz=20)
    values[400:] = -9999
    site = watched_site(rate_hz=20, gauge={"sentinels": [-9999]})
    with Watched(site, tmp_path) as ledger:
        feed(ledger, cut(values, [(0, 4000)], rate_hz=20))
        stored = set()
        for one in cut(values, every(20, 6000)[200:240], rate_hz=20):
            feed(ledger, [one])
            ledger.flush()
            stored |= set(sql(ledger, "SELECT alert FROM alerts WHERE kind = 'gauge-fault'"))
        feed(ledger, cut(values, [(4800, 6000)], rate_hz=20))
        (alert,) = ledger.found("gauge-fault")
        assert (alert.finding.value, alert.today.value) == about((180, 280), abs=2)
        # In 40 frames, the words change once: from 3 minutes to 4.
        assert (len(stored), steps(ledger, alert)) == (2, ["raised"])


@pytest.mark.parametrize(
    ("keys", "levels"),
    [
        ({"miner_limit": 0.2, "prior_damage": 0.25}, {0.1: False, 0.16: False, 0.2: True}),
        ({"miner_limit": 2, "prior_damage": 1.01}, {1: False}),
        ({"miner_limit": 0.2, "prior_damage": 0.25, "damage_levels": [0.5]}, {0.2: True}),
        ({"miner_limit": 2, "prior_damage": 1.01, "damage_levels": [1, 2]}, {1: False}),
    ],
)
def test_damage_levels_follow_the_miner_limit(tmp_path, keys, levels):
    with Watched(watched_site(**keys), tmp_path) as ledger:
        ledger.wait(1)
        found = [alert.finding for alert in ledger.found("damage")]
    assert {one.limit: "used up" in one.next_step for one in found} == levels
    assert {one.limit: one.severity == "critical" for one in found} == levels


def test_raising_the_miner_limit_takes_back_used_up(tmp_path):
    with Watched(watched_site(prior_damage=1.01), tmp_path) as ledger:
        ledger.wait(1)
        change(ledger, miner_limit=2)
        assert {alert.finding.severity for alert in ledger.found("damage")} == {"warning"}


def test_an_inspection_is_the_outcome_of_the_alert_that_asked_for_it(tmp_path):
    with worn(tmp_path, 8) as ledger:
        (alert,) = ledger.found("inspection-due")
        assert alert.finding.summary == "An inspection is due now. In doubt: the rate is too slow."
        number = inspect(ledger, method="eddy-current")
        (ended,) = ledger.found(alert.kind, resolved=True)
        assert ended.outcome == "The detail was inspected on 2026-01-07."
        ledger.wait(2 * 86_400)
        assert [one["event"] for one in told(ledger, alert.kind)] == ["resolved"]
        withdraw(ledger, number)
        assert [one["event"] for one in told(ledger, alert.kind)] == ["raised"]


def test_a_crack_is_told_again_if_deeper_and_goes_with_its_inspections(tmp_path):
    with Watched(watched_site(disabled_alerts=["silence"]), tmp_path) as ledger:
        inspect(ledger)
        assert ledger.kinds() == []
        first = inspect(ledger, 4)
        (message,) = ledger.messages()
        assert (message["kind"], message["severity"], message["value"]) == ("crack", "critical", 4)
        actions.acknowledge(ledger, message["id"], "ann")
        shallower = inspect(ledger, 3)
        assert (ledger.messages(), ledger.found()[0].state) == ([], "acknowledged")
        deeper = inspect(ledger, 6)
        (again,) = ledger.messages()
        assert (again["id"], again["event"], again["value"]) == (message["id"], "worsened", 6)
        withdraw(ledger, deeper)
        assert ledger.found()[0].today.value == 4
        withdraw(ledger, first)
        withdraw(ledger, shallower)
        assert (ledger.kinds(), [one["event"] for one in ledger.messages()]) == ([], ["withdrawn"])


def test_a_repair_is_a_cracks_outcome_and_closing_it_hides_no_later_crack(tmp_path):
    with Watched(watched_site(disabled_alerts=["silence"]), tmp_path) as ledger:
        inspect(ledger, 4)
        (alert,) = ledger.found()
        actions.assign(ledger, alert.id, "Region north", None, "ann")
        repair = correct(ledger, corrections.repair(ledger.now_ns + SECOND))
        (closed,) = ledger.found(resolved=True)
        assert "repaired" in closed.outcome and not closed.withdrawn
        corrections.undo(ledger, repair, "ann", "the wrong detail")
        (back,) = ledger.found()
        assert (back.id, back.assignee) == (alert.id, "Region north")
        actions.resolve(ledger, alert.id, "It is watched.", "ann")
        ledger.wait(0)
        assert ledger.kinds() == []
        inspect(ledger, 2)
        assert ledger.kinds() == ["crack"]


def test_a_crack_that_an_earlier_release_recorded_gets_its_alert(tmp_path):
    site = watched_site(disabled_alerts=["silence"])
    with Watched(site, tmp_path) as ledger:
        inspect(ledger, 4)
        for table in ("alerts", "news", "duties"):
            sql(ledger, f"DELETE FROM {table}")
    with Watched(site, tmp_path) as ledger:
        ledger.wait(0)
        assert [(one["kind"], one["value"]) for one in ledger.messages()] == [("crack", 4)]


def handling(ledger):
    return {
        one.id: (one.kind, one.state, one.assignee, one.due_ns, one.snoozed_until_ns, one.outcome)
        for one in ledger.found(resolved=True)
    }


@pytest.mark.parametrize("is_told_between", [True, False])
def test_undoing_an_exclusion_returns_each_alert_as_it_was(tmp_path, is_told_between):
    site = watched_site(overload_mpa=80, damage_levels=[1e-6, 2e-6], disabled_alerts=["silence"])
    with Watched(site, tmp_path) as ledger:
        feed(ledger, [frame(strain(130, (20, 100), (50, 110), (80, 120)))])
        closed, given, snoozed = ledger.found("overload")
        for alert in (closed, ledger.found("damage")[0]):
            actions.resolve(ledger, alert.id, "No crack.", "ann")
        actions.assign(ledger, given.id, "Region north", MONDAY + 9 * DAY, "ann")
        actions.acknowledge(ledger, given.id, "ann")
        actions.snooze(ledger, snoozed.id, MONDAY + 5 * DAY, "ann")
        before, was_open = handling(ledger), {alert.id for alert in ledger.found()}
        told(ledger)

        entry = correct(ledger, corrections.exclude(MONDAY, MONDAY + 2 * MINUTE))
        assert ledger.kinds() == []
        if is_told_between:
            assert {one["event"] for one in told(ledger)} == {"withdrawn"}
        corrections.undo(ledger, entry, "ann", "the wrong minutes")
        sent = {one["id"]: one["event"] for one in told(ledger)}
        assert handling(ledger) == before
        assert sent == (dict.fromkeys(was_open, "restored") if is_told_between else {})


@pytest.mark.parametrize("minutes", [1, 3])
@pytest.mark.parametrize("is_closed", [False, True])
def test_overloads_that_share_an_alert_return_to_it(tmp_path, minutes, is_closed):
    site = watched_site(overload_mpa=80, disabled_alerts=["silence", "fatigue-limit"])
    with Watched(site, tmp_path) as ledger:
        import_frames(
            ledger, "north", [frame(strain(190, *[(10 + 20 * n, 100) for n in range(8)]))]
        )
        (alert,) = ledger.found()
        actions.assign(ledger, alert.id, "Region north", None, "ann")
        if is_closed:
            actions.resolve(ledger, alert.id, "No crack.", "ann")
        before = handling(ledger)
        told(ledger)
        entry = correct(ledger, corrections.exclude(MONDAY, MONDAY + minutes * MINUTE))
        corrections.undo(ledger, entry, "ann", "the wrong minutes")
        assert (told(ledger), handling(ledger)) == ([], before)
        with ledger.reading() as store:
            assert actions.get(store, alert.id).finding.evidence["count"] == 8


def returns(count, start=0):
    """40 s of readings in each minute, every other time 150 µε higher."""
    return [
        frame(strain(40, rate_hz=5, seed=n) + 150 * (n % 2), MONDAY + n * MINUTE, 5)
        for n in range(start, count)
    ]


def test_a_loose_connectors_600_returns_are_one_alert(tmp_path):
    site = watched_site(rate_hz=5, disabled_alerts=["silence", "coverage"])
    with Watched(site, tmp_path, MONDAY + 11 * HOUR) as ledger:
        feed(ledger, returns(4))
        (alert,) = ledger.found()
        assert "3 times" in alert.finding.summary
        actions.assign(ledger, alert.id, "Region north", None, "ann")
        assert len(told(ledger)) == 1
        import_frames(ledger, "north", returns(600, 4))
        (alert,) = ledger.found(resolved=True)
        assert (alert.finding.value, told(ledger)) == (about(150 * 0.21, abs=0.2), [])
        assert steps(ledger, alert) == ["raised", "assigned"]
        assert len(backtest.try_rules(ledger, "north")) == 1

        correct(ledger, corrections.exclude(MONDAY, MONDAY + 9 * HOUR))
        assert [one.id for one in ledger.found()] == [alert.id]
        entry = correct(ledger, corrections.exclude(MONDAY, MONDAY + 10 * HOUR))
        assert ledger.kinds() == []
        corrections.undo(ledger, entry, "ann", "the last hour was sound")
        assert [(one.id, one.assignee) for one in ledger.found()] == [(alert.id, "Region north")]


@pytest.mark.parametrize("earlier_ns", [HOUR, 3 * DAY])
@pytest.mark.parametrize("is_closed", [False, True])
def test_the_first_range_over_the_fatigue_limit_is_the_first_in_time(
    tmp_path, earlier_ns, is_closed
):
    with Watched(watched_site(), tmp_path, MONDAY + 4 * DAY) as ledger:
        feed(ledger, [frame(strain(20, (10, 90)), MONDAY + earlier_ns)])
        (alert,) = ledger.found("fatigue-limit")
        if is_closed:
            actions.resolve(ledger, alert.id, "Known.", "ann")
        past = [frame(strain(20, (10, 60))), frame(strain(20), MONDAY + earlier_ns - 20 * SECOND)]
        import_frames(ledger, "north", past)
        (first,) = ledger.found("fatigue-limit", resolved=True)
        assert (first.id, first.finding.value) == (alert.id, about(60, abs=0.2))
        assert first.finding.time_ns - MONDAY == about(10 * SECOND, abs=SECOND)
