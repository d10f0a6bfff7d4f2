"""Alerts as people read them: through the API, the commands and the page."""

import pytest
from playwright.sync_api import expect

from spanlife.core.errors import UnknownError
from spanlife.ledger.intake import import_frames
from spanlife.ledger.site import Site
from spanlife.service.site_file import load_site
from support.alerting import HOOK, Watched
from support.commands import command, command_json
from support.dashboard import WELD, bridge, chromium, serving, two_bridges, visiting
from support.ledger import DAY, MINUTE, MONDAY, frame, trucks
from support.numbers import about
from support.service import NORTH, write_site

ALERTS = "/api/v1/alerts"
ON_WELD = ("--bridge", "north", "--detail", "weld")


def test_an_unknown_bridge_or_detail_is_an_error_that_names_nothing_hidden(tmp_path):
    with serving(two_bridges(), tmp_path / "served") as served:
        for query in ("bridge=nort", "detail=wel", "bridge=north&detail=rivet", "bridge="):
            assert served.http.get(f"{ALERTS}?{query}").status_code == 404
        assert served.get(ALERTS, detail="rivet")["alerts"] == []
        token = {"Authorization": f"Bearer {served.token('ann', bridges=['north'])}"}
        reply = served.http.get(f"{ALERTS}?detail=rive", headers=token)
        assert reply.status_code == 404 and "rivet" not in reply.text
    site = write_site(tmp_path)
    Watched(load_site(site), tmp_path / "data").close()
    for flags, meant in ((("--bridge", "nort"), "north"), (("--detail", "wel"), "weld")):
        with pytest.raises(UnknownError, match=f"Did you mean '{meant}'"):
            command("alerts", "list", site, "--data", tmp_path / "data", *flags)


@pytest.mark.parametrize("others", [0, 9])
def test_an_alert_shows_what_the_details_own_page_shows_before_it_is_judged_again(tmp_path, others):
    gauges = {"g1": {"unit": "microstrain", "rate_hz": 1, "screening": False}}
    north = bridge({"weld": {"prior_damage": 0.98}}, gauges=gauges)
    south = bridge({f"d{number}": {} for number in range(others + 1)})
    site = Site.model_validate({"bridges": {"north": north, "south": south}})
    day = trucks(864, height=(200, 250))
    with serving(site, tmp_path, MONDAY + 3 * DAY) as served:
        import_frames(served.ledger, "north", [frame([*day, *day], rate_hz=1)])
        served.ledger.clock = lambda: MONDAY + 3 * DAY + MINUTE
        served.ledger.deliver()
        (raised,) = served.get(ALERTS, kind="remaining-life")["alerts"]
        import_frames(served.ledger, "north", [frame(2 * day + 700, MONDAY + 2 * DAY, 1)])
        outlook = served.get(f"{WELD}/outlook")
        assert outlook["design_life"]["years"] < 0.5 * raised["value"]
        one = served.get(f"{ALERTS}/{raised['id']}")
        (listed,) = served.get(ALERTS, kind="remaining-life")["alerts"]
        for shown in (one, listed):
            assert shown["today_value"] == about(outlook["design_life"]["years"], rel=1e-9)
            assert outlook["design_life"]["text"] in shown["today_summary"]
            assert shown["value"] == shown["raised_value"] == raised["value"]
        for shown in served.get(ALERTS, kind="damage")["alerts"]:
            assert shown["today_value"] == about(outlook["damage"]["total"], rel=1e-9)


def test_the_commands_show_todays_figure_and_a_crack_with_no_service(tmp_path):
    receiver = f'[receivers.planner]\nurl = "{HOOK["planner"]["url"]}"\n'
    site = write_site(tmp_path, f"{receiver}{NORTH}prior_damage = 0.897\n")
    where = (site, "--data", tmp_path / "data")
    with Watched(load_site(site), tmp_path / "data") as ledger:
        ledger.wait(1)
        ledger.messages()
    write_site(tmp_path, f"{receiver}{NORTH}prior_damage = 0.789\n")
    alerts = {one["limit"]: one for one in command_json("alerts", "list", *where)["alerts"]}
    figures = {level: (one["today_value"], one["cause_gone"]) for level, one in alerts.items()}
    assert figures == {0.5: (0.789, False), 0.8: (0.789, True)}
    command("report", *where, "--out", tmp_path / "report.html")
    for text in (
        (tmp_path / "report.html").read_text(),
        command("alerts", "show", site, alerts[0.8]["id"], *where[1:]).stdout,
        command("alerts", "list", *where).stdout,
        command("alerts", "digest", *where).stdout,
    ):
        assert "Its cause has gone" in text and "0.789" in text and "0.897" in text

    command("inspect", *where, *ON_WELD, "--method", "visual", "--crack-depth", 4)
    (crack,) = command_json("alerts", "list", *where, "--kind", "crack")["alerts"]
    with Watched(load_site(site), tmp_path / "data") as ledger:
        assert [one["id"] for one in ledger.messages()] == [crack["id"]]


def test_the_page_shows_a_crack_and_todays_figure(tmp_path):
    site = Site.model_validate({"bridges": {"north": bridge({"weld": {"prior_damage": 0.6}})}})
    with serving(site, tmp_path) as served, chromium() as browser:
        served.ledger.deliver()
        change = {"kind": "change", "values": {"prior_damage": 0.7}, "why": "a survey"}
        served.post(f"{WELD}/corrections", change)
        served.post(f"{WELD}/inspections", {"method": "visual", "crack_depth_mm": 4})
        served.ledger.deliver()
        with visiting(browser, served.url, "/#/alerts") as page:
            for text in ("found a crack 4 mm deep", "Now: Fatigue damage has reached 0.7,"):
                expect(page.get_by_text(text)).to_be_visible(timeout=40_000)
