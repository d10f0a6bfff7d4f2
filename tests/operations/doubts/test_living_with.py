"""A doubt's alert, its acceptance, its cache, and its way from an edge device to the centre."""

from dataclasses import replace as replace_fields

import numpy as np
import pytest
from msgspec.structs import replace

from spanlife.edge.protocol.messages import decode_uplink, encode_uplink
from spanlife.ledger.intake import import_frames
from spanlife.ledger.life.outlook import outlook
from spanlife.operations import corrections, doubts
from spanlife.operations.alerting import actions
from spanlife.operations.fleet import assess_bridges
from support.alerting import Watched, watched_site
from support.edge import Pair
from support.ledger import DAY, HOUR, MINUTE, MONDAY, cut, every, feed, site, sql, trucks
from support.railway import TRIGGERED, trains
from support.spoiling import kinds


class Service(Watched):
    way = "service"


def now(ledger):
    return next(assess_bridges(ledger))


def act(ledger, action, kind, why="The line is half closed"):
    with ledger.writing() as transaction:
        return action(transaction, "north", "weld", kind, who="engineer", why=why)


def noisy(minutes, size=60, start_ns=MONDAY):
    strain = np.random.default_rng(1).normal(trucks(60 * minutes, rate_hz=20), size)
    return cut(strain, every(12_000, len(strain)), start_ns, rate_hz=20)


def test_a_doubt_that_lasts_raises_one_alert_which_has_no_say_in_the_standing(tmp_path):
    quiet = watched_site(rate_hz=20, disabled_alerts=["fatigue-limit", "silence", "step"])
    with Service(quiet, tmp_path, MONDAY + 3 * HOUR) as ledger:
        frames = noisy(120)
        feed(ledger, frames[:2])
        ledger.flush()
        ledger.wait(60)
        assert (kinds(now(ledger)), ledger.kinds()) == (["noisy"], [])
        for one in frames[2:]:
            feed(ledger, [one])
            ledger.flush()
            ledger.wait(60)
        (alert,) = ledger.found("doubt")
        assert not alert.kind.structural
        assert [message["kind"] for message in ledger.messages()] == ["doubt"]
        actions.resolve(ledger, alert.id, "Seen", "planner")
        assert now(ledger).standing() == ("unknown", "Noise is counted as load")


def test_an_accepted_doubt_lets_the_detail_be_healthy_until_it_worsens(tmp_path):
    line = site(TRIGGERED | {"longest_quiet_s": 200_000}, prior_damage=0, curve="en1993:160")
    with Service(line, tmp_path, MONDAY + 28 * DAY) as ledger:
        import_frames(ledger, "north", trains(range(14), 130) + trains(range(14, 28), 130)[::2])
        ledger.wait(10)
        assert now(ledger).standing() == ("unknown", "Passages are missing")
        assert "doubt" in ledger.kinds()
        with pytest.raises(ValueError, match="say why"):
            act(ledger, doubts.accept, "missing-passages", why=" ")
        with pytest.raises(ValueError, match="Its doubts are: missing-passages"):
            act(ledger, doubts.accept, "loose")

        accepted = act(ledger, doubts.accept, "missing-passages")
        ledger.wait(1)
        assert (now(ledger).standing()[0], now(ledger).upper_bound) == ("ok", False)
        assert now(ledger).doubts[0].accepted == accepted
        assert "doubt" not in ledger.kinds()
        with ledger.reading() as store:
            entry = store.audit.entry(accepted.id)
        assert (entry.action, entry.why) == ("doubt-accepted", "The line is half closed")

        act(ledger, doubts.reopen, "missing-passages")
        assert now(ledger).standing()[0] == "unknown"
        act(ledger, doubts.accept, "missing-passages")
        ledger.now_ns += 14 * DAY
        import_frames(ledger, "north", trains(range(28, 42), 130)[::2])
        assert now(ledger).standing()[0] == "ok"
        ledger.now_ns += 28 * DAY
        import_frames(ledger, "north", trains(range(42, 70), 130)[::4])
        assert now(ledger).standing() == ("unknown", "Passages are missing")


def test_a_loose_gauge_does_not_take_the_cause_of_an_alert_away(tmp_path):
    with Service(site(TRIGGERED, prior_damage=0.982), tmp_path, MONDAY + 14 * DAY) as ledger:
        import_frames(ledger, "north", trains(range(14)))
        ledger.wait(10)
        assert "remaining-life" in ledger.kinds()
        ledger.now_ns += 28 * DAY
        import_frames(ledger, "north", trains(range(14, 42), 20))
        ledger.wait(10)
        assert now(ledger).forecast.design_years > 12
        (alert,) = ledger.found("remaining-life")
        assert not alert.cause_gone
        assert "In doubt: the gauge may be loose." in alert.account


def test_the_cache_changes_nothing_and_follows_late_data(tmp_path):
    frames = trains(range(35))
    with Service(site(TRIGGERED | {"longest_quiet_s": 1e5}), tmp_path, MONDAY + 35 * DAY) as ledger:
        import_frames(ledger, "north", frames[:112] + frames[115::4])
        ledger.wait(10)
        found = now(ledger).doubts
        assert [doubt.kind for doubt in found] == ["missing-passages"]
        assert sql(ledger, "SELECT count(*) FROM signs WHERE hours = 24") == [(34,)]
        sql(ledger, "UPDATE signs SET signs = x'00' WHERE position % 2 = 1")
        assert now(ledger).doubts == found
        import_frames(ledger, "north", frames[112:])
        assert now(ledger).doubts == ()


def test_one_range_over_the_fatigue_limit_does_not_rank_centuries_with_twenty_years(tmp_path):
    standings = []
    for name, prior in (("long", 0.0), ("short", 0.99)):
        with Service(site(TRIGGERED, prior_damage=prior), tmp_path / name, MONDAY + 7 * DAY) as one:
            import_frames(one, "north", trains(range(7), 60))
            one.wait(10)
            assert "fatigue-limit" in one.kinds()
            standings.append((now(one).standing(), now(one).forecast.design_years > 200))
    assert standings[0] == (("ok", "Design life left: over 200 years"), True)
    assert standings[1][0][0] != "ok"


def as_the_release_sends_it(message):
    topic, payload = message
    uplink = decode_uplink(payload)
    head = replace(uplink.head, report=replace(uplink.head.report, doubts=None))
    return [(topic, encode_uplink(uplink._replace(head=head)))]


@pytest.mark.parametrize("is_released", [False, True])
def test_a_centre_has_its_devices_doubts_or_says_what_it_cannot_check(tmp_path, is_released):
    with Pair(tmp_path, site(lowpass_hz=0.5), start_ns=MONDAY + 11 * MINUTE) as pair:
        pair.up = as_the_release_sends_it if is_released else pair.up
        feed(pair.device, cut(trucks(660), every(6000, 66_000)))
        for _ in range(4):
            pair.run(10)
            pair.device.run_timers()
        with pair.centre.record("north", "weld") as record:
            shown = outlook(record, pair.centre.site, pair.clock())
        unchecked = [one.text for one in shown.warnings if one.kind == "unchecked"]
        assert kinds(shown.assessment) == ["filtered"] * (not is_released)
        assert ["Upgrade the device" in text for text in unchecked] == [True] * is_released
        with_doubts = [m for m in pair.sent if decode_uplink(m).head.report.doubts]
        assert len(with_doubts) == 1


def test_a_centre_finds_noise_in_a_released_devices_turning_points(tmp_path):
    with Pair(tmp_path, site({"rate_hz": 20}), start_ns=MONDAY + 11 * MINUTE) as pair:
        pair.up = as_the_release_sends_it
        feed(pair.device, noisy(10))
        pair.run(30)
        assert kinds(now(pair.centre)) == ["noisy"]


def test_an_acceptance_covers_neither_a_second_spell_nor_another_fault(tmp_path):
    def slow(days):
        return [
            replace_fields(one, values=one.values[:, ::25], rate_hz=4.0) for one in trains(days)
        ]

    unstated = site(TRIGGERED | {"rate_hz": 4}, prior_damage=0)
    with Watched(unstated, tmp_path, MONDAY + 70 * DAY) as ledger:
        import_frames(ledger, "north", slow(range(3)))
        act(ledger, doubts.accept, "too-slow")
        import_frames(ledger, "north", trains(range(3, 20)) + slow(range(20, 24)))
        assert "too-slow" in [doubt.kind for doubt in now(ledger).findings.standing]


def test_an_accepted_cause_hides_no_other_doubt_and_a_closed_alert_hides_none_either(tmp_path):
    line = site(TRIGGERED, lowpass_hz=0.5, prior_damage=0, disabled_alerts=["response-drop"])
    with Service(line, tmp_path, MONDAY + 30 * DAY) as ledger:
        import_frames(ledger, "north", trains(range(7), 200))
        ledger.wait(10)
        (first,) = ledger.found("doubt")
        actions.resolve(ledger, first.id, "Seen", "planner")
        act(ledger, doubts.accept, "filtered")
        import_frames(ledger, "north", trains(range(7, 14), 60))
        ledger.wait(10)
        assert [doubt.kind for doubt in now(ledger).findings.standing] == ["loose"]
        assert [one.finding.evidence["doubts"] for one in ledger.found("doubt")] == [["loose"]]


def test_a_stake_beyond_all_measure_can_be_accepted(tmp_path):
    strain = -trucks(600)
    strain[30_100] -= 3000
    concrete = site(curve="jsce-concrete:30", modulus_mpa=30_000, dead_load_mpa=-6)
    with Watched(concrete, tmp_path) as ledger:
        import_frames(ledger, "north", cut(strain, every(6000, len(strain))))
        act(ledger, doubts.accept, "removed-damage")
        assert now(ledger).findings.standing == []
        assert "would be over 1 and not" in now(ledger).doubts[0].text


def test_a_devices_doubt_outlasts_its_disk_and_goes_with_the_time_that_it_concerns(tmp_path):
    with Pair(tmp_path, site(lowpass_hz=0.5), start_ns=MONDAY + 11 * MINUTE) as pair:
        feed(pair.device, cut(trucks(660), every(6000, 66_000)))
        for _ in range(3):
            pair.run(10)
            pair.device.run_timers()
        pair.start_edge(new_disk=True)
        pair.run(20)
        assert kinds(now(pair.centre)) == ["filtered"]
        exclusion = corrections.exclude(MONDAY, MONDAY + 11 * MINUTE)
        corrections.apply(pair.centre, "north", "weld", exclusion, "engineer", "the filter")
        assert kinds(now(pair.centre)) == []


def test_one_commit_works_out_only_a_few_days_of_a_cold_cache(tmp_path):
    with Service(site(TRIGGERED), tmp_path, MONDAY + 30 * DAY) as ledger:
        import_frames(ledger, "north", trains(range(30)))
        sql(ledger, "DELETE FROM signs")
        ledger.now_ns += MINUTE
        ledger.deliver()
        [(days,)] = sql(ledger, "SELECT count(*) FROM signs WHERE hours = 24")
        assert 0 < days <= 8
        ledger.wait(0)
        assert sql(ledger, "SELECT count(*) FROM signs WHERE hours = 24") == [(29,)]
