import csv
import io
import json

import numpy as np
import pytest
import rainflow
from prometheus_client.parser import text_string_to_metric_families

from spanlife.api.routes import records
from spanlife.api.views import fleet
from spanlife.core.status import Metric, Status
from spanlife.operations import corrections
from support.dashboard import MARKUP, WELD, five_minutes, serving, two_bridges
from support.ledger import (
    DAY,
    HOUR,
    MINUTE,
    MONDAY,
    MPA_PER_MICROSTRAIN,
    cut,
    every,
    feed,
    frame,
    one_pass,
    site,
    trucks,
)
from support.numbers import about
from support.servers import Webhook

STRESS = five_minutes() * MPA_PER_MICROSTRAIN
OVERLOAD_MINUTE = {"start": "2026-01-05T00:02:00Z", "end": "2026-01-05T00:03:00Z"}


@pytest.fixture
def served(tmp_path):
    with serving(two_bridges(), tmp_path) as served:
        yield served.fill()


@pytest.fixture(scope="module")
def untouched(tmp_path_factory):
    with serving(two_bridges(), tmp_path_factory.mktemp("ledger")) as served:
        yield served.fill()


def measured(served):
    damage = served.get(WELD)["damage"]
    return damage["closed"] + damage["open"]


def table(served, path, **query):
    text = served.http.get(path, params=query).content.decode("utf-8-sig")
    return list(csv.DictReader(io.StringIO(text)))


def test_figures_follow_each_commit_and_a_filled_gap_leaves_no_estimate(tmp_path):
    with serving(site(prior_damage=0.3), tmp_path) as served:
        first, middle, last = cut(five_minutes(), [(0, 9000), (9000, 18_000), (18_000, 30_000)])
        feed(served.ledger, [first, last])
        figures = served.get(WELD)
        damage = figures["damage"]
        assert (figures["samples"], figures["coverage"]) == (21_000, about(0.7))
        assert damage["gaps"] == about(measured(served) * 0.3 / 0.7, rel=0.01)
        assert damage["total"] == about(0.3 + measured(served) + damage["gaps"], rel=1e-12)
        feed(served.ledger, [middle])
        assert served.get(WELD)["damage"]["gaps"] == 0
        assert measured(served) == about(one_pass(STRESS))


def test_an_unknown_past_is_null(untouched):
    damage = untouched.get(WELD)["damage"]
    assert damage["prior"] is None and damage["total"] == about(one_pass(STRESS))


def test_history_spectrum_matrix_and_cycles_agree_with_an_independent_count(untouched):
    cycles = [(size, n) for size, n in rainflow.count_cycles(STRESS.tolist()) if size >= 2]
    count = sum(n for _, n in cycles)
    history = untouched.get(f"{WELD}/history", step_s=60)
    minutes = [one_pass(STRESS[: 6000 * n]) for n in range(1, 6)]
    assert history["damage"] == about(minutes)
    spectrum = untouched.get(f"{WELD}/spectrum")
    assert spectrum["exceeded"]["cycles"][-1] == sum(spectrum["bands"]["cycles"]) == count
    assert sum(spectrum["bands"]["damage_share"]) == about(1)
    assert spectrum["curve"]["bends"]["cycles"] == about([5e6])
    assert spectrum["curve"]["cutoff_mpa"] == about(28.7, abs=0.05)
    assert np.sum(untouched.get(f"{WELD}/matrix")["cycles"]) == count
    rows = table(untouched, f"{WELD}/cycles.csv")
    assert sum(float(row["damage"]) for row in rows) == about(one_pass(STRESS))


def test_a_period_ends_at_the_last_sample_or_where_it_is_told(untouched):
    assert len(untouched.get(f"{WELD}/history", last_s=50, step_s=60)["start"]) == 1
    offset = {"start": "2026-01-05T01:01:00+01:00", "end": "2026-01-05T00:03:00"}
    assert untouched.get(f"{WELD}/history", step_s=60, **offset)["start"] == [
        "2026-01-05T00:01:00.000Z",
        "2026-01-05T00:02:00.000Z",
    ]
    for view in ("history", "spectrum", "matrix", "passages", "timeline"):
        reply = untouched.get(f"{WELD}/{view}", start="2026-01-05T00:30:00Z")
        assert not any(reply.get(key) for key in ("damage", "passages", "events"))
        assert not np.any(reply.get("cycles", reply.get("exceeded", {}).get("cycles", [])))


def test_the_worst_passages_are_found_across_days_and_the_week_is_in_local_time(tmp_path):
    with serving(site(), tmp_path, MONDAY + 9 * DAY) as served:
        heights = {3: 200, 5: 500, 30: 300, 31: 450, 100: 250, 190: 400}
        for hour, height in heights.items():
            feed(served.ledger, [frame(trucks(10, height=(height, height)), MONDAY + hour * HOUR)])
        worst = served.get(f"{WELD}/passages", limit=3)["passages"]
        assert [p["time"][:13] for p in worst] == [
            "2026-01-05T05",
            "2026-01-06T07",
            "2026-01-12T22",
        ]
        assert [p["range_mpa"] for p in worst] == about([105, 94.5, 84], abs=1)
        week = served.get(f"{WELD}/week", timezone="Asia/Tokyo")["damage_per_hour"]
        held = {(d, h): x for d, day in enumerate(week) for h, x in enumerate(day) if x is not None}
        assert len(held) == 6 and max(held, key=held.get) == (0, 14)
        events = served.get(f"{WELD}/timeline")["events"]
        assert [event["kind"] for event in events] == ["gap"] * 5


def test_a_thinned_trace_keeps_its_peak_and_shows_its_gaps(tmp_path):
    with serving(site(), tmp_path) as served:
        strain = five_minutes()
        feed(served.ledger, cut(strain, [(0, 20_000), (21_000, 30_000)]))
        whole = {"start": "2026-01-05T00:00:00Z", "end": "2026-01-05T00:05:00Z"}
        (signal,) = served.get("/api/v1/bridges/north/trace", **whole)["signals"]
        readings = signal["readings"]
        assert len(readings) < 1300 and readings.count(None) == 1
        assert signal["seconds"][readings.index(strain.max())] == strain.argmax() / 100
        assert served.get("/api/v1/bridges/north/trace")["start"].startswith("2026-01-05T00:03:59")
        (gauge,) = served.get("/api/v1/bridges/north/gauges")["gauges"]
        assert (gauge["health"], gauge["last_reading"]) == ("ok", strain[-1])


def test_a_gauges_fault_shows_at_once_although_its_verdict_is_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(fleet, "_REST_FOR_A_DETAIL_S", 1000)
    with serving(site(), tmp_path, MONDAY + 10 * MINUTE) as served:
        health = []
        for part in cut(np.append(five_minutes(), np.full(30_000, 9e5)), every(30_000, 60_000)):
            feed(served.ledger, [part])
            served.ledger.flush()
            health.append(served.get("/api/v1/bridges/north/gauges")["gauges"][0]["health"])
        assert health == ["ok", "fault"]


def test_an_overload_from_its_passage_to_its_outcome(served):
    path = f"/api/v1/alerts/{served.overload()['id']}"
    (signal,) = served.get(f"{path}/passage")["signals"]
    assert max(signal["readings"]) == five_minutes().max()
    assert served.http.post(f"{path}/acknowledge").json()["state"] == "acknowledged"
    assert served.post(f"{path}/snooze", {"until": "2026-01-06T00:00Z"})["state"] == "snoozed"
    assert served.post(f"{path}/assign", {"assignee": "Crew 2"})["assignee"] == "Crew 2"
    assert served.http.post(f"{path}/resolve", json={}).status_code == 422
    served.post(f"{path}/resolve", {"outcome": "A permit load", "who": "Kari"})
    assert served.get("/api/v1/alerts", bridge="north", kind="overload")["alerts"] == []
    assert served.get("/api/v1/alerts", kind="overload", resolved=True, limit=1)["count"] == 2
    assert served.get(path)["history"][-1]["who"] == "Kari"
    assert served.http.post(f"{path}/acknowledge").status_code == 409


def test_the_sites_list_of_alerts_follows_each_step(served):
    def listed(**query):
        return [(a["id"], a["state"]) for a in served.get("/api/v1/alerts", **query)["alerts"]]

    first = listed()[0][0]
    assert listed() == listed(resolved=True)
    served.post(f"/api/v1/alerts/{first}/assign", {"assignee": "Crew\n2\u2028"})
    served.post(f"/api/v1/alerts/{first}/acknowledge")
    assert listed()[0] == (first, "acknowledged")
    served.post(f"/api/v1/alerts/{first}/resolve", {"outcome": "Inspected"})
    assert listed() == listed(resolved=True)[:-1]


def test_an_exclusion_is_tried_applied_and_undone(served):
    before, body = measured(served), {"kind": "exclude", "why": "A crane"} | OVERLOAD_MINUTE
    expected = one_pass(np.delete(STRESS, slice(12_000, 18_000)))
    trial = served.post(f"{WELD}/corrections", body, trial=True)
    assert trial["after"]["damage"] == about(expected) and measured(served) == before
    made = served.post(f"{WELD}/corrections", body)
    assert measured(served) == about(expected) and served.get(WELD)["damage"]["gaps"] > 0
    assert served.get(f"{WELD}/timeline")["events"][0]["kind"] == "excluded"
    assert [c["why"] for c in served.get(f"{WELD}/corrections")["corrections"]] == ["A crane"]
    served.post(f"{WELD}/corrections/{made['id']}/undo", {"why": "It was a lorry"})
    assert measured(served) == about(before) and served.get(WELD)["damage"]["gaps"] == 0


def test_a_crack_puts_its_detail_first_until_the_record_is_withdrawn(served):
    rivet = "/api/v1/bridges/south/details/rivet"
    served.get("/api/v1/fleet")
    made = served.post(f"{rivet}/inspections", {"method": "visual", "crack_depth_mm": 2})
    assert served.get(f"{rivet}/outlook")["status"] == "cracked"
    assert table(served, "/api/v1/fleet.csv")[0]["reason"] == "A crack was found"
    served.post(f"{rivet}/inspections/{made['id']}/withdraw", {"why": "The wrong detail"})
    assert served.get(f"{rivet}/outlook")["inspections"] == []


def test_a_crack_recorded_just_after_a_repair_is_warned_of(served):
    from_ns = served.ledger.clock() - 3600 * 10**9
    corrections.apply(served.ledger, "south", "rivet", corrections.repair(from_ns), "Kari", "cut")
    found = {"method": "visual", "crack_depth_mm": 2}
    made = served.post("/api/v1/bridges/south/details/rivet/inspections", found)
    assert [warning["kind"] for warning in made["warnings"]] == ["crack-after-repair"]


def test_a_rule_is_tried_and_a_test_alert_is_sent(tmp_path):
    with (
        Webhook() as hook,
        serving(two_bridges(receivers={"planner": {"url": hook.url}}), tmp_path) as served,
    ):
        for limit_mpa, overloads in ((120, 1), (130, 0)):
            body = {"settings": {"overload_mpa": limit_mpa}}
            raised = served.fill().post("/api/v1/bridges/north/rule-trials", body)["raised"]
            assert [one["kind"] for one in raised].count("overload") == overloads
        assert served.post("/api/v1/receivers/planner/test") == {"problem": None}
        assert len(hook.accepted()) == 1


def test_a_message_set_aside_is_counted_once_the_site_knows_its_gauge(tmp_path):
    payload = json.dumps({"t0": MONDAY, "rate_hz": 100, "gauges": {"g1": [1, 2, 3]}}).encode()
    with serving(site(), tmp_path) as served:
        served.receive("spanlife/south/strain", payload)
        (message,) = served.get("/api/v1/rejected")["messages"]
        path = f"/api/v1/rejected/{message['id']}"
        assert served.http.get(f"{path}/payload").content == payload
        assert served.post(f"{path}/replay") == {"used": False}
    with serving(two_bridges(), tmp_path) as served:
        assert served.post(f"{path}/replay") == {"used": True}
        assert served.get("/api/v1/bridges/south/details/rivet")["samples"] == 3
        assert served.get("/api/v1/rejected")["messages"] == []


def test_paging_visits_each_audit_entry_once(untouched, monkeypatch):
    monkeypatch.setattr(records, "_PAGE", 2)
    everything, paged, query = untouched.get("/api/v1/audit")["entries"], [], {}
    while query.get("before", 1):
        page = untouched.get("/api/v1/audit", limit=2, **query)
        paged, query = paged + page["entries"], {"before": page["next"]}
    assert paged == everything and len(everything) > 2
    actions = untouched.get("/api/v1/audit", alert_news=False)["entries"]
    assert actions == [entry for entry in everything if not entry["action"].startswith("alert-")]


def test_text_stays_text_in_a_spreadsheet(served):
    note = {"who": "@Kari", "note": "-2+3;=SUM(A1)"}
    served.post(f"/api/v1/alerts/{served.overload()['id']}/acknowledge", note)
    (row,) = table(served, "/api/v1/fleet.csv", bridge="north")
    assert (row["bridge_name"], row["location"]) == (MARKUP, "'=1+1")
    entry = table(served, "/api/v1/audit.csv")[0]
    assert (entry["who"], entry["why"]) == ("'@Kari", "'-2+3;'=SUM(A1)")
    assert float(table(served, f"{WELD}/cycles.csv")[0]["mean_mpa"]) < 0


@pytest.mark.parametrize(
    ("method", "path", "status", "cause"),
    [
        ("GET", "/api/v1/bridges/north/details/wedl", 404, "Did you mean 'weld'"),
        ("GET", "/api/v1/bridges/east/details/weld/cycles.csv", 404, "no bridge 'east'"),
        ("GET", "/nothing", 404, "Not Found"),
        ("PUT", WELD, 405, "Not Allowed"),
        ("GET", f"{WELD}/history?start=yesterday", 422, "query.start"),
        ("GET", f"{WELD}/history?start=2026-02-01&end=2026-01-01", 422, "end after it starts"),
        ("GET", f"{WELD}/week?timezone=Mars", 422, "unknown time zone"),
        ("GET", f"{WELD}/what-if?curve=en1993:17", 422, "en1993"),
        ("POST", "/api/v1/alerts/0/acknowledge", 404, "no alert"),
    ],
)
def test_every_error_has_one_form_and_names_its_cause(untouched, method, path, status, cause):
    reply = untouched.http.request(method, path)
    assert reply.status_code == status
    assert reply.json()["error"].keys() - {"fields"} == {"code", "message"}
    assert cause in reply.json()["error"]["message"]


def test_metrics_are_prometheus_text(tmp_path):
    metrics = [Metric("sent_total", "Sent.", n, {"to": to}) for n, to in enumerate(['a"b', "c"])]
    status = Status(metrics=lambda: [metrics[0], Metric("healthy", "Well.", True), metrics[1]])
    with serving(site(), tmp_path, status=status) as served:
        text = served.http.get("/metrics").text
    families = {family.name: family for family in text_string_to_metric_families(text)}
    sent = families["spanlife_sent"]
    assert sent.type == "counter" and families["spanlife_healthy"].samples[0].value == 1
    assert [(s.labels["to"], s.value) for s in sent.samples] == [('a"b', 0), ("c", 1)]
