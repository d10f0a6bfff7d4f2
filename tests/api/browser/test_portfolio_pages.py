"""From a spreadsheet to the map, the drawing, next year's budget and a report to sign."""

import re
import time
import tomllib

from playwright.sync_api import expect

from spanlife.ingest.mqtt import Publisher
from spanlife.ingest.payloads import encode_binary
from spanlife.ingest.settings import MqttSettings
from support.dashboard import press, visiting
from support.ledger import MINUTE, frame
from support.numbers import about
from support.portfolio import HOSTILE, SCRIPTED_SVG, lasting, pages_in, png, trucks_of
from support.records import saved
from support.servers import Webhook, wait_until
from support.service import NORTH, Running, write_site

QUOTED = HOSTILE.replace('"', '""')
REGISTER = f"""\
bridge;name;lat;lon;gauge;unit;detail;curve;prior damage;passages per year;interval;cost;drawing
north;;59.9;10.7;;;;;;;;;
south;"{QUOTED}";58.1;8.0;g1;microstrain;sound;en1993:71;0;1000;;;south.svg
;;;;g1;;worn;CURVE;0;{lasting(20)["passages_per_year"]:.0f};1;700;
"""


def test_a_new_owners_first_hour(browser, tmp_path):
    saved(tmp_path, SCRIPTED_SVG, "south.svg")
    with Webhook() as tiles:
        origin = "/".join(tiles.url.split("/")[:3])
        keys = f'[map]\ntile_url = "{origin}/{{z}}/{{x}}/{{y}}.png"\nattribution = "<b>Ours</b>"\n'
        site = write_site(tmp_path, keys + NORTH)
        arguments = "run", site, "--data", tmp_path / "data", "--broker-port", 0
        with (
            Running(*arguments, log=tmp_path / "log") as service,
            visiting(
                browser, service.url, "/#/register", tolerated=[origin, "status of", "net::ERR"]
            ) as page,
        ):
            import_the_register(page, tmp_path)
            with Publisher(
                MqttSettings(url=service.get("/api/v1/bridges")["broker_url"])
            ) as logger:
                strain = frame(trucks_of(), time.time_ns() - 9 * MINUTE)
                logger.publish("spanlife/south/strain", encode_binary(strain))
                logger.flush()
            with page.expect_request(f"{origin}/**"):
                page.get_by_role("link", name="Fleet", exact=True).click()
            find_the_worst_bridge(page)
            place_its_worst_detail(page, site)
            record_an_inspection_with_a_photo(page, tmp_path)
            page.get_by_role("link", name="Plan", exact=True).click()
            # A leap year can hold two inspections that are 365 days apart.
            budget = re.compile("Next yearat least (700|1,400)")
            expect(page.get_by_role("button", name="Next year")).to_contain_text(budget)
            issue_a_report(page)
            assert page.evaluate("window.ran") is None


def import_the_register(page, folder):
    press(page, "Import a spreadsheet")
    dialog = page.get_by_role("dialog")
    for curve, told in (("71", "cell H4: detail south/worn"), ("en1993:71", "New: 1 bridge")):
        file = saved(folder, REGISTER.replace("CURVE", curve), f"register-{len(curve)}.csv")
        dialog.get_by_label("Spreadsheet").set_input_files(file)
        press(dialog, "Show the effect")
        expect(dialog).to_contain_text(told)
    press(dialog, "Import")
    expect(page.get_by_role("row", name="south.svg")).to_contain_text(HOSTILE)


def find_the_worst_bridge(page):
    chart = page.get_by_role("region", name="Map")
    expect(chart.locator("path.land")).to_be_visible()
    expect(chart).to_contain_text("<b>Ours</b>")
    expect(chart).to_contain_text("The tile server gives no picture")
    expect(chart.locator(".mark.plan")).to_contain_text(f"Most urgent: {HOSTILE}")
    chart.get_by_role("button", name="Plan ahead").click()
    expect(chart.locator(".popup")).to_contain_text(HOSTILE)
    chart.get_by_role("link", name="Open the bridge").click()


def place_its_worst_detail(page, site):
    card = page.get_by_role("region", name="Drawing")
    expect(card).to_contain_text("Not on the drawing: 2 details")
    press(card, "Place details")
    box = card.get_by_alt_text("The drawing").bounding_box()
    card.get_by_alt_text("The drawing").click(
        position={"x": box["width"] / 4, "y": box["height"] * 0.6}
    )
    expect(card.get_by_label("Detail to place")).to_have_value("sound")
    # The page moves on to the next detail while it still saves this one.
    wait_until(lambda: "on_drawing" in site.read_text("utf-8"))
    placed = tomllib.loads(site.read_text("utf-8"))["bridges"]["south"]["details"]["worn"]
    assert placed["on_drawing"] == about([0.25, 0.6], abs=0.005)
    press(card, "Done")
    card.get_by_role("link", name="worn: Plan ahead, gauged").click()


def record_an_inspection_with_a_photo(page, folder):
    press(page, "Record an inspection")
    dialog = page.get_by_role("dialog")
    dialog.get_by_label("Photo").set_input_files(saved(folder, "no picture", "a.png"))
    press(dialog, "Record the inspection")
    expect(dialog).to_contain_text("The inspection is recorded, but not its photo")
    dialog.get_by_label("Photo").set_input_files(saved(folder, png(), "b.png"))
    press(dialog, "Record the inspection")
    expect(page.get_by_alt_text("The inspection's photo")).to_have_js_property("naturalWidth", 300)


def issue_a_report(page):
    page.get_by_role("link", name="Reports", exact=True).click()
    page.get_by_label("Prepared by").fill("Ann Holm")
    press(page, "Issue the report")
    press(page.get_by_role("dialog"), "Issue")
    with page.expect_download() as got:
        page.get_by_role("link", name="Download the PDF to sign").click()
    first, *_ = pages_in(got.value.path().read_bytes())
    assert "Revision 1." in first and f"Look first at worn, {HOSTILE}" in first
