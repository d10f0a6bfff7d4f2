"""What the pages once claimed wrongly, at the routes that they ask."""

import json
import re

import pytest

from spanlife.ledger.site import Site
from spanlife.operations import inspections
from support.alerting import Watched, watched_site
from support.dashboard import WELD, bridge, serving, two_bridges
from support.ledger import DAY, HOUR, MINUTE, MONDAY, feed, frame
from support.numbers import about
from support.portfolio import NOW, lasting, measured, rows_in, trucks_of
from support.servers import Webhook, free_port


def site_with(detail, **table):
    return Site.model_validate({"bridges": {"north": bridge({"weld": detail}, **table)}})


def test_a_test_that_does_not_arrive_stays_on_its_receiver(tmp_path):
    with Webhook() as hook:
        urls = {"dead": {"url": f"http://127.0.0.1:{free_port()}/"}, "alive": {"url": hook.url}}
        with serving(two_bridges(receivers=urls), tmp_path) as served:
            for name in urls:
                served.post(f"/api/v1/receivers/{name}/test")
            dead, alive = served.get("/api/v1/receivers")["receivers"]
    assert dead["last_test"]["problem"] and alive["last_test"]["problem"] is None


def test_a_repair_shows_and_audits_the_total_that_it_takes_away(tmp_path):
    with serving(site_with({"prior_damage": 0.45}), tmp_path, NOW) as served:
        body = {"kind": "repair", "at": "2026-01-01T00:00Z", "why": "Plated"}
        measured(served.ledger)
        effect = served.post(f"{WELD}/corrections", body)
        facts = served.get("/api/v1/audit", alert_news=False)["entries"][0]["facts"]
    totals = effect["before"]["total_damage"], effect["after"]["total_damage"]
    assert totals == (facts["total_before"], facts["total_after"]) == about((0.45, 0), abs=1e-4)


def test_a_new_assignee_keeps_the_due_date_until_it_is_taken_away(tmp_path):
    with serving(two_bridges(), tmp_path) as served:
        path = f"/api/v1/alerts/{served.fill().overload()['id']}/assign"
        due = served.post(path, {"assignee": "Ann", "due": "2026-02-01T08:00:00Z"})["due"]
        assert served.post(path, {"assignee": "Bo"})["due"] == due == "2026-02-01T08:00:00.000Z"
        assert served.post(path, {"assignee": "Bo", "due": None})["due"] is None


def test_a_details_alerts_include_the_silence_of_its_own_gauge_only(tmp_path):
    with serving(watched_site(2), tmp_path, MONDAY + 9 * MINUTE) as served:
        feed(served.ledger, [frame([trucks_of()] * 2, gauges=("g1", "g2"))])
        for minutes in (10, 20):
            served.ledger.clock = lambda minutes=minutes: MONDAY + (minutes + 9) * MINUTE
            feed(served.ledger, [frame(trucks_of(), MONDAY + minutes * MINUTE, gauges=("g2",))])
        served.ledger.run_timers()
        found = {
            detail: served.get(
                "/api/v1/alerts", bridge="north", detail=detail, kind="silence", affecting=True
            )["count"]
            for detail in ("weld", "d2")
        }
    assert found == {"weld": 1, "d2": 0}


def test_a_replay_gives_its_new_cause_and_messages_can_be_dismissed(tmp_path):
    payload = b'{"t0": "2026-01-05T00:00:00Z", "gauges": {"g9": [1, 2]}}'
    with serving(site_with({}), tmp_path) as served:
        for _ in range(2):
            served.receive("spanlife/south/strain", payload)
        served.receive("spanlife/south/strain", payload.replace(b"g9", b"g1"))
    with serving(two_bridges(), tmp_path) as served:
        assert served.post("/api/v1/rejected/replay") == {"used": 1, "left": 2}
        message, _ = served.get("/api/v1/rejected")["messages"]
        assert message["cause"] == "unknown-gauge" and "g9" in message["reason"]
        path = f"/api/v1/rejected/{message['id']}/dismiss"
        assert served.http.post(path, json={}).status_code == 422
        served.post(path, {"why": "A test"})
        assert served.get("/api/v1/rejected")["count"] == 1
        assert (
            served.get("/api/v1/audit")["entries"][0]["facts"]["topic"] == "spanlife/south/strain"
        )


def test_a_what_if_that_lengthens_an_unknown_past_still_gives_a_figure(tmp_path):
    with serving(site_with(lasting(131) | {"prior_damage": None}), tmp_path, NOW) as served:
        measured(served.ledger)
        answer = served.get(f"{WELD}/what-if", volume=0.5)
    today, changed = (
        re.fullmatch(r"at most (\d+) years", answer[key]["design_life"]["text"])
        for key in ("today", "changed")
    )
    assert (int(today[1]), int(changed[1])) == about((131, 262), rel=0.02)


@pytest.mark.parametrize(
    ("zone", "ahead_ns", "is_taken"),
    [
        ("UTC", 12 * HOUR, False),
        ("Pacific/Auckland", 11 * HOUR, True),
        ("Europe/Oslo", 11 * HOUR, False),
    ],
)
def test_an_inspection_is_never_dated_ahead_but_today_may_have_begun_at_the_bridge(
    tmp_path, zone, ahead_ns, is_taken
):
    now_ns = MONDAY + DAY - 11 * HOUR
    with (
        Watched(site_with({}, timezone=zone), tmp_path, now_ns) as ledger,
        ledger.writing() as transaction,
    ):
        try:
            at_ns = inspections.add(
                transaction, "north", "weld", method="visual", who="a", at_ns=now_ns + ahead_ns
            ).at_ns
        except ValueError as error:
            at_ns = "lies in the future" not in str(error)
    assert at_ns == (now_ns if is_taken else False)


def test_the_three_downloads_cover_the_same_hours_and_name_them(tmp_path):
    with serving(site_with({}), tmp_path, MONDAY + 4 * HOUR) as served:
        feed(served.ledger, [frame(trucks_of(), MONDAY + hour * HOUR) for hour in range(3)])
        replies = [
            served.http.get(f"{WELD}/{name}.csv?start=2026-01-05T01:00Z")
            for name in ("history", "cycles", "spectrum")
        ]
    history, cycles, spectrum = (rows_in(reply.content) for reply in replies)
    assert all(
        "-20260105T0100Z-to-20260105T0208Z.csv" in one.headers["content-disposition"]
        for one in replies
    )
    damage = sum(float(row["damage"]) for row in cycles)
    assert sum(float(row["added_damage"]) for row in history) == about(damage, rel=0.01)
    assert (
        sum(float(row["count"]) for row in spectrum)
        == sum(float(row["count"]) for row in cycles)
        == 48
    )


@pytest.mark.parametrize(
    ("gauge", "detail"),
    [
        ({"unit": "microstrain", "rate_hz": 50}, {"gauges": {"g1": 1, "g2": -1}}),
        ({"unit": "mV/V", "gauge_factor": 2.1, "active_arms": 1}, {"gauge": "g2"}),
        ({"unit": "ksi"}, {"gauge": "g1"}),
    ],
)
def test_the_frame_that_the_empty_page_offers_is_counted(tmp_path, gauge, detail):
    table = {
        "gauges": {"g1": gauge, "g2": gauge},
        "details": {"weld": detail | {"curve": "iiw:90"}},
    }
    with serving(Site.model_validate({"bridges": {"north": table}}), tmp_path) as served:
        offered = served.get("/api/v1/bridges/north/first-frame")
        message = {"t0": "2026-01-05T00:05:00Z"} | {
            key: offered[key] for key in ("rate_hz", "gauges")
        }
        served.receive("spanlife/north/strain", json.dumps(message).encode())
        figures = served.get(WELD)
    assert figures["samples"] == 11 and 10 < figures["max_range_mpa"] < 40


def test_the_empty_page_says_why_readings_that_came_are_not_counted(tmp_path):
    table = bridge({"weld": {"gauge": None, "gauges": {"g1": 1, "g2": -1}}})
    table["gauges"]["g2"] = table["gauges"]["g1"]
    with serving(Site.model_validate({"bridges": {"north": table}}), tmp_path) as served:
        feed(served.ledger, [frame(trucks_of()[:500])])
        served.receive("spanlife/north/strain", b"{not json")
        aside, lacking = served.get("/api/v1/bridges/north/first-frame")["notes"]
    assert "set aside" in aside and "weld also needs g2" in lacking
