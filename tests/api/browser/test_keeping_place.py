"""The address keeps the reader's place, and no answer passes for another."""

import re

from playwright.sync_api import expect

from spanlife.ledger.site import Site
from support.dashboard import WELD, bridge, press, serving, two_bridges, visiting
from support.ledger import DAY, MONDAY, feed, frame
from support.portfolio import NOW, lasting, measured, trucks_of
from support.servers import free_port, wait_until

DETAIL = "/#/bridges/north/details/weld"
FAILURES = ["net::ERR", "status of 4", "status of 5"]


def site_with(detail, **tables):
    return Site.model_validate({"bridges": {"north": bridge({"weld": detail})}} | tables)


def holding(page, pattern):
    """The requests that match wait until the test lets them go."""
    held = []
    page.route(re.compile(pattern), lambda route: held.append(route))
    return held


def until(page, is_so):
    wait_until(lambda: page.wait_for_timeout(20) or is_so())


def test_a_search_and_its_page_outlast_back_a_reload_and_another_unit(browser, tmp_path):
    many = {f"weld-{n}": {} for n in range(30)}
    bridges = {"a": bridge(many, name="Köhlbrand"), "b": bridge({"rivet": {}})}
    with (
        serving(Site.model_validate({"bridges": bridges}), tmp_path) as served,
        visiting(browser, served.url, viewport={"width": 380, "height": 700}) as page,
    ):
        search, details = (
            page.get_by_label("Search"),
            page.get_by_role("region", name="Details, most"),
        )
        expect(search).to_be_in_viewport()
        page.get_by_role("button", name="Not known").click()
        expect(page.get_by_text("Found: 31 details on 2 bridges")).to_be_in_viewport()
        search.fill("kohlbrand")
        expect(details).to_contain_text("1 to 25 of 30")
        press(details, "Next")
        expect(details.get_by_role("heading")).to_be_in_viewport()
        last = details.get_by_role("link", name="weld-29")
        last.click()
        expect(page.locator("h1")).to_contain_text("weld-29")
        page.go_back()
        expect(last).to_be_in_viewport()
        for step in (page.reload, lambda: press(page, "ksi")):
            step()
            expect(details).to_contain_text("26 to 30 of 30")
            expect(search).to_have_value("kohlbrand")


def test_a_what_if_is_never_the_answer_to_other_settings(browser, tmp_path):
    with serving(site_with(lasting(40)), tmp_path, NOW) as served:
        measured(served.ledger)
        with visiting(browser, served.url, DETAIL, tolerated=FAILURES) as page:
            card = page.get_by_role("region", name="What if")
            life = card.locator("tbody tr").first.locator("td").last
            card.get_by_label("Traffic volume").fill("200")
            expect(life).to_have_text("20 years")

            held = holding(page, "what-if")
            card.get_by_label("Traffic volume").fill("50")
            expect(life).to_be_hidden()
            until(page, lambda: held)
            held[0].fulfill(status=503, json={"error": {"message": "the disk is full"}})
            expect(card).to_contain_text("No answer. The disk is full")
            expect(life).to_be_hidden()
            page.unroute_all(behavior="ignoreErrors")
            page.reload()
            expect(life).to_have_text("80 years")

            card.get_by_label("Cap ranges").fill("0")
            expect(card.get_by_role("alert")).to_contain_text("Cap ranges at, MPa: ")
            card.get_by_label("Cap ranges").fill("68.94757")
            card.get_by_label("Curve of").fill("90")
            expect(card.get_by_role("alert")).to_contain_text(re.compile("^Curve of a .*en1993:90"))
            press(page, "ksi")
            expect(card.get_by_label("Cap ranges at, ksi")).to_have_value("10")


def test_forms_speak_the_owners_time_and_apply_only_what_they_showed(browser, tmp_path):
    site = site_with(lasting(40, 0.45), owner={"timezone": "America/New_York"})
    with serving(site, tmp_path, NOW) as served:
        measured(served.ledger)
        with visiting(browser, served.url, DETAIL, color_scheme="dark") as page:
            dialog = page.get_by_role("dialog")
            expect(page.get_by_role("region", name="Worst passages")).to_contain_text(
                "2026-01-04 19:0"
            )
            expect(page.get_by_role("region", name="Damage over time")).to_contain_text("19:04")
            expect(page.locator(".card").first).to_have_css("background-color", "rgb(23, 34, 45)")

            press(page, "Exclude a period")
            dialog.get_by_label("From (America/New_York)").fill("2026-01-03T19:00")
            held = holding(page, "corrections.*trial")
            press(dialog, "Show the effect")
            until(page, lambda: held)
            assert held[0].request.post_data_json["start"] == "2026-01-04T00:00:00.000Z"
            dialog.get_by_label("From").fill("2026-01-04T19:05")
            held[0].continue_()
            expect(dialog.get_by_role("button", name="Show the effect")).to_be_enabled()
            expect(dialog.get_by_role("table")).to_have_count(0)
            page.unroute_all(behavior="ignoreErrors")
            press(dialog, "Cancel")

            press(page, "Record an inspection")
            dialog.get_by_label("Depth").fill("2")
            press(dialog, "Record the inspection")
            expect(page.locator(".tile", has_text="with the crack")).not_to_contain_text(
                "damage of 1"
            )

            press(page, "Record a repair")
            dialog.get_by_label("Finished at").fill("")
            press(dialog, "Show the effect")
            expect(dialog.get_by_label("Finished at")).to_be_focused()
            dialog.get_by_label("Finished at").fill("2026-01-04T19:10")
            dialog.get_by_label("Curve after").fill("en1993:90")
            press(dialog, "Show the effect")
            expect(dialog.get_by_role("row", name="Total damage").get_by_role("cell")).to_have_text(
                ["0.4500", "0"]
            )
            dialog.get_by_label("Reason").fill("Plated")
            press(dialog, "Record the repair")
            expect(page.locator(".heading").first).to_contain_text("Curve en1993:90")


def test_a_long_record_opens_whole_and_a_shorter_period_says_so(browser, tmp_path):
    with serving(site_with({}), tmp_path, MONDAY + 46 * DAY) as served:
        feed(served.ledger, [frame(trucks_of(90.0)), frame(trucks_of(), MONDAY + 45 * DAY)])
        with visiting(browser, served.url, DETAIL) as page:
            worst = page.get_by_role("region", name="Worst passages")
            expect(worst).to_contain_text("2026-01-05")
            press(page, "30 days")
            page.reload()
            expect(page.get_by_text("Only 2026-01-20 00:00:00 to")).to_be_visible()
            expect(worst).to_contain_text("2026-02-19")
            links = page.get_by_role("link", name="CSV").all()
            assert {one.get_attribute("href").partition("?")[2] for one in links} == {
                "start=2026-01-20T00%3A00%3A00.000Z"
            }


def test_a_dead_receiver_a_due_date_and_signing_out_with_no_network(browser, tmp_path):
    dead = {"planner": {"url": f"http://127.0.0.1:{free_port()}/"}}
    with serving(two_bridges(receivers=dead), tmp_path) as served:
        alert = served.fill().overload()["id"]
        served.post(
            f"/api/v1/alerts/{alert}/assign", {"assignee": "Ann", "due": "2026-01-05T01:00Z"}
        )
        served.ledger.clock = lambda: MONDAY + DAY
        secret = served.token("Kari")
        with visiting(browser, served.url, "/#/service", tolerated=FAILURES) as page:
            page.get_by_label("Access token").fill(secret)
            press(page, "Sign in")
            press(page, "Send a test")
            row = page.get_by_role("row", name="planner")
            expect(row).to_contain_text("Did not arrive")
            expect(row).not_to_contain_text("No failure")

            page.get_by_role("link", name="Alerts", exact=True).click()
            item, dialog = page.locator(f'[data-key="{alert}"]'), page.get_by_role("dialog")
            press(item, "More")
            press(dialog, "Assign")
            dialog.get_by_label("To", exact=True).fill("Bo")
            press(dialog, "Assign")
            expect(item).to_contain_text(re.compile("Overdue.*with Bo, due 2026-01-05 01:00"))

            page.context.set_offline(True)
            press(page, "Sign out")
            expect(page.get_by_role("heading", name="Not signed out yet")).to_be_visible()
            expect(page.get_by_text("Offline")).to_be_visible()
            page.context.set_offline(False)
            expect(page.get_by_label("Access token")).to_be_visible()
            assert page.request.get(served.url + WELD).status == 401
