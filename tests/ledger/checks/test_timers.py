"""The rules that wait for time to pass, on a real ledger."""

import icalendar
import numpy as np
import pytest

from spanlife.alerts.notify.failures import DeliveryError
from spanlife.ledger.intake import import_frames
from spanlife.ledger.life.assessment import assess
from spanlife.operations import corrections, inspections
from spanlife.operations.alerting import actions, backtest
from spanlife.operations.alerting.receivers import judge
from spanlife.operations.plan import calendar
from spanlife.operations.plan.years import plan
from support.alerting import HOOK, Watched, strain, watched_site
from support.ledger import DAY, HOUR, MONDAY, SECOND, feed, frame
from support.numbers import about
from support.receivers import fail_next

THREE = ("g1", "g2", "g3")


def speak(ledger, gauges=THREE):
    values = [strain(1)] * len(gauges)
    feed(ledger, [frame(values, ledger.now_ns - DAY // 48, gauges=gauges)])
    ledger.wait(60)


def test_a_silent_bridge_is_one_alert_which_ends_when_it_speaks(tmp_path):
    with Watched(watched_site(3), tmp_path) as ledger:
        speak(ledger)
        ledger.wait(800)
        assert ledger.kinds() == []
        ledger.wait(120)
        (alert,) = ledger.found()
        assert (alert.kind, alert.subject.detail) == ("silence", None)
        assert "from the bridge" in alert.finding.summary
        speak(ledger)
        assert ledger.kinds() == []
        assert [message["event"] for message in ledger.messages()] == ["raised", "resolved"]


@pytest.mark.parametrize(
    "answer", [actions.acknowledge, lambda e, i, who: actions.resolve(e, i, "", who)]
)
def test_answering_one_dead_gauge_does_not_hide_the_next(tmp_path, answer):
    with Watched(watched_site(3, alerts={"silence_s": 100}), tmp_path) as ledger:
        for gauges in (THREE, *[THREE[:2]] * 3):
            speak(ledger, gauges)
        (alert,) = ledger.found()
        assert "gauge g3" in alert.finding.summary
        answer(ledger, alert.id, "ann")
        for _ in range(3):
            speak(ledger, THREE[:1])
        (alert,) = ledger.found()
        assert (alert.state, alert.finding.evidence["gauges"]) == ("firing", ["g2", "g3"])


def test_the_services_own_downtime_and_imported_files_are_no_silence(tmp_path):
    with Watched(watched_site(3), tmp_path / "live") as ledger:
        speak(ledger)
    with Watched(watched_site(3), tmp_path / "live", MONDAY + DAY) as ledger:
        ledger.wait(1)
        assert ledger.kinds() == []
    with Watched(watched_site(), tmp_path / "files") as ledger:
        import_frames(ledger, "north", [frame(strain(5))])
        for _ in range(3):
            ledger.wait(1000)
        assert ledger.kinds() == []


def test_maintenance_holds_back_a_fault_and_a_silence_but_not_an_overload(tmp_path):
    window = {"start": "2026-01-05T00:00:00Z", "end": "2026-01-05T06:00:00Z"}
    values = strain(60, (10, 45))
    values[3000:5000] = -9999
    site = watched_site(
        gauge={"sentinels": [-9999]}, overload_mpa=40, alerts={"maintenance": [window]}
    )
    with Watched(site, tmp_path) as ledger:
        feed(ledger, [frame(values)])
        ledger.wait(1)
        ledger.wait(3600)
        assert ledger.kinds() == ["overload"]
        ledger.wait(5 * 3600)
        feed(ledger, [frame(values[3000:5000], MONDAY + 60 * SECOND)])
        assert ledger.kinds() == ["gauge-fault", "overload", "silence"]
        feed(ledger, [frame(strain(5), MONDAY + 2 * HOUR)])
        ledger.wait(60)
        assert ledger.kinds() == ["overload"]


def test_an_unanswered_alert_reaches_the_second_receiver_and_a_digest_comes_weekly(tmp_path):
    url = HOOK["planner"]
    receivers = HOOK | {"chief": url | {"only": "escalations"}, "board": url | {"only": "digest"}}
    site = watched_site(receivers=receivers, overload_mpa=40, disabled_alerts=["silence"])
    with Watched(site, tmp_path, MONDAY + 7 * HOUR) as ledger:
        feed(ledger, [frame(strain(20, (10, 45)))])
        ledger.wait(23 * 3600)
        assert [len(ledger.messages(name)) for name in receivers] == [1, 0, 0]
        ledger.wait(3600)
        assert [[m["event"] for m in ledger.messages(n)] for n in receivers] == [
            [],
            ["escalated"],
            [],
        ]
        ledger.wait(6 * 86_400)
        (digest,) = ledger.messages("board")
        assert [alert["kind"] for alert in digest["open"]] == ["overload"]
        assert ledger.messages("board") == []


def test_an_unreachable_receiver_is_told_of_to_the_others_only(tmp_path):
    site = watched_site(receivers=HOOK | {"other": HOOK["planner"]}, overload_mpa=40)
    with Watched(site, tmp_path) as ledger:
        feed(ledger, [frame(strain(20, (10, 45)))])
        ledger.messages("other")
        ledger.now_ns += HOUR
        with ledger.writing() as transaction:
            fail_next(transaction, "planner", DeliveryError("refused"))
            judge(transaction)
        assert [message["kind"] for message in ledger.messages("other")] == ["unreachable"]
        assert [message["kind"] for message in ledger.messages()] == ["overload"]
        with ledger.writing() as transaction:
            judge(transaction)
        assert ledger.kinds() == ["overload"]


def test_a_prior_past_a_level_is_an_alert_before_any_data(tmp_path):
    with Watched(watched_site(prior_damage=0.6), tmp_path) as ledger:
        ledger.wait(1)
        assert ledger.kinds() == ["damage"]
        corrections.apply(
            ledger, "north", "weld", corrections.change({"prior_damage": 0.2}), "a", "b"
        )
        ledger.wait(1)
        assert ledger.kinds() == []


RATE_HZ = 0.5


def traffic(days, gauges=1, mpa=30.0, every_s=240):
    """Microstrain from a slow logger: a row a gauge, and the sample of each truck's peak."""
    random = np.random.default_rng(7)
    values = random.normal(0, 0.2, (gauges, int(days * 86_400 * RATE_HZ)))
    peaks = np.arange(40, values.shape[1] - 40, int(every_s * RATE_HZ))
    weights = random.normal(1, 0.08, len(peaks)) * random.normal(1, 0.02, (gauges, len(peaks)))
    for offset, share in zip(range(-2, 3), (0.25, 0.75, 1, 0.75, 0.25), strict=True):
        values[:, peaks + offset] += share * weights * mpa / 0.21
    return values, peaks


def slow_site(count, **detail):
    """Its rate is for the tests' speed, and would rightly raise a doubt."""
    return watched_site(count, RATE_HZ, {"screening": False}, disabled_alerts=["doubt"], **detail)


def load(ledger, values, start_ns=MONDAY):
    gauges = THREE[: len(values)]
    import_frames(ledger, "north", [frame(values, start_ns, RATE_HZ, gauges)])
    ledger.now_ns = start_ns + round(values.shape[1] / RATE_HZ) * SECOND
    ledger.wait(1)
    ledger.wait(1900)


def test_a_short_life_and_a_due_inspection_follow_from_the_forecast(tmp_path):
    site = slow_site(1, prior_damage=0.45, curve="en1993:36", gamma_mf=1.0, location="Pier 3")
    with Watched(site, tmp_path, MONDAY + 30 * DAY) as ledger:
        load(ledger, traffic(3, mpa=50, every_s=60)[0])
        (life,) = ledger.found("remaining-life")
        # 1,440 trucks a day, each (50 / 36)³ / 2e6 with 2 % more for their scatter.
        assert life.finding.value == about(0.544 / (1440 * 365.25 * 1.366e-6), rel=0.05)
        text = calendar.icalendar(plan(ledger, ["north"], 1), site)
        event, *_ = icalendar.Calendar.from_ical(text).walk("VEVENT")
        assert "Pier 3" in event["DESCRIPTION"] and event["DTSTART"].dt.year == 2026
        ledger.wait((event["DTSTART"].dt.timetuple().tm_yday - 8) * 86_400)
        assert "inspection-due" in ledger.kinds()
        with ledger.writing() as transaction:
            inspections.add(
                transaction, "north", "weld", method="visual", who="ann", crack_depth_mm=8
            )
        ledger.wait(1)
        assert ledger.found("remaining-life")[0].finding.severity == "critical"
        corrections.apply(ledger, "north", "weld", corrections.repair(ledger.now_ns), "a", "b")
        ledger.wait(60)
        assert ledger.kinds() == []


def test_a_shift_in_load_sharing_and_a_lone_range_are_found_and_withdrawn(tmp_path):
    values, peaks = traffic(11.1, 3)
    values[0, int(10.3 * 43_200) :] *= 0.9
    values[2, peaks[3500] + 50] = 600
    with Watched(slow_site(3), tmp_path, MONDAY + 30 * DAY) as ledger:
        load(ledger, values)
        (shift,) = ledger.found("load-sharing")
        assert (shift.subject.detail, shift.finding.value) == (
            "weld",
            about(0.1, abs=0.015),
        )
        (suspect,) = ledger.found("suspect-range")
        assert (suspect.subject.detail, suspect.finding.value) == ("d3", about(126, abs=1))

        tried = backtest.try_rules(ledger, "north", "d3", {"overload_mpa": 100})
        assert sorted(one.kind for one in tried) == ["fatigue-limit", "overload", "suspect-range"]
        assert [one.kind for one in backtest.try_rules(ledger, "north", "weld")] == [shift.kind]
        assert backtest.try_rules(ledger, "north", "weld", {"sharing_shift": 0.2}) == []
        assert ledger.found("overload") == []

        time_ns = suspect.finding.time_ns
        corrections.apply(
            ledger, "north", "d3", corrections.exclude(time_ns, time_ns + 1), "a", "b"
        )
        ledger.wait(1900)
        assert ledger.kinds() == ["load-sharing"]
        bad_day = corrections.exclude(MONDAY + int(10.3 * DAY), ledger.now_ns)
        entry = corrections.apply(ledger, "north", "weld", bad_day, "a", "b")
        ledger.wait(1900)
        assert "load-sharing" not in ledger.kinds()
        corrections.undo(ledger, entry.id, "a", "b")
        ledger.wait(1900)
        assert [alert.id for alert in ledger.found("load-sharing")] == [shift.id]


def test_a_fall_in_response_holds_the_forecast_after_it_has_become_usual(tmp_path):
    values = traffic(7, mpa=40, every_s=1200)[0]
    with Watched(slow_site(1), tmp_path, MONDAY) as ledger:
        for week in range(12):
            ledger.now_ns = MONDAY + 7 * (week + 1) * DAY
            load(ledger, values * (1 if week < 4 else 0.7), MONDAY + 7 * week * DAY)
        (alert,) = ledger.found("response-drop", resolved=True)
        assert (alert.state, alert.cleared_ns) == ("firing", None)
        with ledger.record("north", "weld") as record:
            assert assess(record, ledger.site, ledger.now_ns).forecast.held


def test_a_link_that_keeps_dropping_is_low_coverage(tmp_path):
    values = traffic(1.3)[0]
    values[:, np.arange(values.shape[1]) % 300 > 150] = np.nan
    with Watched(slow_site(1), tmp_path, MONDAY + 30 * DAY) as ledger:
        load(ledger, values)
        (alert,) = ledger.found()
        assert (alert.kind, alert.finding.value) == ("coverage", about(0.5, abs=0.01))


def test_a_gauge_that_holds_one_value_for_a_day_is_a_fault(tmp_path):
    with Watched(watched_site(rate_hz=1), tmp_path, MONDAY + 2 * DAY) as ledger:
        feed(ledger, [frame(np.full(90_000, 12.0), rate_hz=1)])
        (alert,) = ledger.found()
        assert (alert.kind, alert.finding.evidence["kinds"]) == ("gauge-fault", ["no-signal"])


def test_a_false_sample_beside_a_gap_raises_no_alert_on_the_forecast(tmp_path):
    values = strain(26 * 3600, rate_hz=1)
    values[-1] = 20_000
    site = watched_site(rate_hz=1, disabled_alerts=["doubt"])
    with Watched(site, tmp_path, MONDAY + 26 * HOUR) as ledger:
        import_frames(ledger, "north", [frame(values, rate_hz=1)])
        assert ledger.total("north", "weld").damage > 0.05
        ledger.wait(5)
        assert ledger.kinds() == []
        ledger.wait(700)
        assert ledger.kinds() == ["suspect-range"]
