import numpy as np
import pytest

from spanlife.api.views import fleet
from spanlife.ledger.intake import import_frames
from spanlife.ledger.life import assessment
from spanlife.ledger.site import Site
from support.dashboard import bridge, serving
from support.ledger import DAY, HOUR, MONDAY, frame, one_pass
from support.numbers import about
from support.servers import wait_until

# Two days at 1 Hz, with one range of 42 MPa a minute: 0.035 of the life a year, so 28.5 years.
FAULT = "A fault in Spanlife: the figures may be too low"
STRAIN = np.tile(np.r_[np.arange(40) % 2 * 0.5, 200 * np.hanning(21)[:-1]], 2 * 1440)
YEARLY = one_pass(0.21 * STRAIN) * 365.25 / 2
DETAILS = {
    "healthy": {"prior_damage": 0, "curve": "en1993:100"},
    "old": {"curve": "en1993:100"},
    "minor": {"prior_damage": 0.45, "consequence": "low"},
    "vital": {"prior_damage": 0.1, "consequence": "high", "location": "Hanger Süd"},
    "usual": {"prior_damage": 0.3},
    "spent": {"prior_damage": 1.2, "disabled_alerts": ["damage"]},
}


def serve(folder, now_ns):
    north = bridge(DETAILS, gauges={"g1": {"unit": "microstrain", "rate_hz": 1}})
    bridges = {"north": north, "new": bridge({"unwired": {"prior_damage": 0}})}
    return serving(Site.model_validate({"bridges": bridges}), folder, now_ns)


def settled(served, **query):
    wait_until(lambda: not served.get("/api/v1/fleet")["counts"]["pending"], 60)
    return served.get("/api/v1/fleet", **query)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with serve(path := tmp_path_factory.mktemp("ledger"), MONDAY + 2 * DAY) as served:
        import_frames(served.ledger, "north", [frame(STRAIN, rate_hz=1.0)])
        for detail in DETAILS:
            accept = f"/api/v1/bridges/north/details/{detail}/doubts/too-slow/accept"
            served.post(accept, {"who": "ann", "why": "Each load stays for 20 s"})
    return path


def test_details_rank_by_life_and_consequence_and_the_unknown_is_not_healthy(folder):
    with serve(folder, MONDAY + 2 * DAY) as served:
        rows = {row["detail"]: row for row in settled(served)["details"]}
        assert [(name, row["standing"]) for name, row in rows.items()] == [
            ("spent", "act"),
            ("vital", "plan"),
            ("usual", "plan"),
            ("minor", "plan"),
            ("old", "unknown"),
            ("unwired", "unknown"),
            ("healthy", "ok"),
        ]
        life = rows["usual"]["forecast"]["design_life"]["years"]
        assert life == about(0.7 / YEARLY, rel=0.01)

        def names(**query):
            return [row["detail"] for row in served.get("/api/v1/fleet", **query)["details"]]

        assert names(search="SÜD hanger") == ["vital"]
        assert names(standing="plan", offset=1, limit=1) == ["usual"]
        assert names(bridge="new") == names(stale=True) == ["unwired"]

        path = "/api/v1/bridges/north/details/usual"
        doubled = served.get(f"{path}/what-if", volume=2)["changed"]["design_life"]["years"]
        assert doubled == about(life / 2, rel=0.01)


def test_a_silent_detail_is_stale_and_not_healthy(folder):
    with serve(folder, MONDAY + 2 * DAY + HOUR) as served:
        (row,) = settled(served, detail="healthy")["details"]
        assert (row["stale"], row["standing"]) == (True, "unknown")
        assert served.get("/api/v1/bridges/north/gauges")["gauges"][0]["health"] == "silent"


def test_a_forecast_is_kept_until_something_changes_it(tmp_path, monkeypatch):
    made, assess = [], assessment.assess

    def counting(record, *others):
        made.append(record.detail.id)
        return assess(record, *others)

    def life():
        (row,) = settled(served, detail="usual")["details"]
        return row["forecast"]["design_life"]["years"]

    with serve(tmp_path, MONDAY + 2 * DAY) as served:
        assert life() is None
        import_frames(served.ledger, "north", [frame(STRAIN, rate_hz=1.0)])
        wait_until(lambda: all(r["forecast"]["yearly_damage"] for r in north(served)), 60)
        monkeypatch.setattr(assessment, "assess", counting)
        assert life() == life() and made == []
        body = {"kind": "change", "values": {"prior_damage": 0.6}, "why": "Old records"}
        served.post("/api/v1/bridges/north/details/usual/corrections", body)
        wait_until(lambda: life() == about(0.4 / YEARLY, rel=0.01))


def test_a_shared_ranking_still_follows_the_ledger(tmp_path, monkeypatch):
    monkeypatch.setattr(fleet, "_SHARED_FROM_DETAILS", 1)
    with serve(tmp_path, MONDAY + DAY) as served:
        assert settled(served)["counts"]["measured"] == 0
        import_frames(served.ledger, "new", [frame(STRAIN[:60], rate_hz=1.0)])
        wait_until(lambda: served.get("/api/v1/fleet")["counts"]["measured"] == 1)


def north(served):
    return settled(served, bridge="north")["details"]


def test_a_forecast_that_fails_shows_on_its_row(folder, monkeypatch):
    monkeypatch.setattr("spanlife.operations.fleet.assess", lambda *_: 1 / 0)
    with serve(folder, MONDAY + 2 * DAY) as served:
        (row,) = settled(served, detail="healthy")["details"]
        assert (row["standing"], row["reason"]) == ("unknown", FAULT)
        assert row["failure"] == "it cannot be assessed: division by zero"
