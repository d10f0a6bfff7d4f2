import re
import time

from playwright.sync_api import expect

from spanlife.alerts.notify.failures import of_status
from spanlife.alerts.notify.messages import notice
from spanlife.core.status import Status
from spanlife.ingest.mqtt import Publisher
from spanlife.ingest.payloads import encode_binary
from spanlife.ingest.settings import MqttSettings
from spanlife.service.demo.site import RATE_HZ
from support.alerting import HOOK
from support.dashboard import MARKUP, WELD, five_minutes, press, serving, two_bridges, visiting
from support.ledger import MINUTE, MONDAY, MPA_PER_MICROSTRAIN, feed, frame, one_pass, trucks
from support.numbers import about
from support.receivers import fail_next
from support.service import Running


def correct(page, verb):
    """Gives the measured damage before and after, as the dialog showed them."""
    dialog = page.get_by_role("dialog")
    press(dialog, "Show the effect")
    cells = dialog.get_by_role("row", name="Measured damage").get_by_role("cell")
    expect(cells).to_have_count(2)
    effect = cells.all_inner_texts()
    dialog.get_by_label("Reason").fill(MARKUP)
    press(dialog, verb)
    expect(dialog).to_have_count(0)
    return effect


def send_an_overload(demo):
    """The demo's own depend on the time of day. This one passed an hour before it began."""
    late = frame(
        five_minutes()[::2], time.time_ns() - 60 * MINUTE, float(RATE_HZ), ["stiffener-gauge"]
    )
    with Publisher(MqttSettings(url=demo.get("/api/v1/bridges")["broker_url"])) as publisher:
        publisher.publish("spanlife/north/strain", encode_binary(late))
        publisher.flush()


def test_a_walk_through_the_demo(browser, tmp_path):
    with (
        Running("demo", "--past-days", 0, log=tmp_path / "log") as demo,
        visiting(browser, demo.url) as page,
    ):
        expect(page.get_by_text("are simulated")).to_be_visible()
        expect(page.locator(".chart.drawn")).to_be_visible()
        page.get_by_role("region", name="Most urgent", exact=True).get_by_role("link").click()
        damage = page.locator(".tile", has_text="Measured damage").locator("b")
        expect(damage).not_to_have_text(damage.inner_text())

        send_an_overload(demo)
        page.get_by_role("link", name="Alerts", exact=True).click()
        first = page.locator(".alert", has=page.get_by_text("Overload", exact=True)).first
        alert_id = first.get_attribute("data-key")
        overload = page.locator(f'[data-key="{alert_id}"]')
        press(overload, "Acknowledge")
        expect(overload.locator(".state")).to_have_text("Acknowledged")
        alert = demo.get(f"/api/v1/alerts/{alert_id}")
        assert alert["state"] == "acknowledged"

        press(overload, "Passage")
        expect(page.get_by_role("dialog").locator(".chart.drawn .scatterlayer")).to_have_count(2)
        press(page, "Not a real load? Exclude it")
        before, after = correct(page, "Exclude")
        assert before != after

        page.goto(f"{demo.url}/#/bridges/{alert['bridge']}/details/{alert['detail']}")
        press(page, "Undo")
        correct(page, "Undo")
        expect(page.get_by_text("None are recorded for this detail.")).to_be_visible()
        entries = demo.get("/api/v1/audit?limit=5000")["entries"]
        undo, exclusion = (entry["facts"] for entry in entries if entry["why"] == MARKUP)
        assert exclusion["damage_after"] < exclusion["damage_before"]
        assert undo["damage_after"] > undo["damage_before"]


def test_on_a_phone_every_page_fits_and_names_stay_text(browser, tmp_path):
    with serving(two_bridges(), tmp_path) as served:
        served.fill().receive("spanlife/<b>Süd<b>/strain", b"{}")
        served.post(f"{WELD}/inspections", {"method": "visual", "note": MARKUP, "who": MARKUP})
        with visiting(browser, served.url, viewport={"width": 360, "height": 740}) as page:
            for path, title in {
                "": "Fleet",
                "bridges/north": MARKUP,
                "alerts": "Alerts",
                "audit": "Audit log",
                "plan": "Inspection plan",
                "reports": "Reports",
                "register": "Register",
                "service": "Service",
                "bridges/north/details/weld": "weld",
            }.items():
                page.goto(f"{served.url}/#/{path}")
                expect(page.locator("h1")).to_contain_text(title)
                expect(page.locator("main")).to_contain_text("<b>Süd<")
                expect(page.locator(".chart:not(.drawn)", has_text="Loading")).to_have_count(0)
                assert page.locator("b", has_text=re.compile("^Süd")).count() == 0
                assert page.evaluate("document.documentElement.scrollWidth") <= 360

            press(page, "ksi")
            expect(page.get_by_role("region", name="Worst passages")).to_contain_text("18.3")
            expect(page.get_by_role("region", name="Open alerts")).to_contain_text("11.60 ksi")
            page.goto(f"{served.url}/docs")
            expect(page.get_by_text("/api/v1/fleet.csv").first).to_be_visible()


def test_a_doubt_is_accepted_and_reopened_on_the_details_page(browser, tmp_path):
    with serving(two_bridges(), tmp_path) as served:
        feed(served.ledger, [frame(trucks(600, height=(0, 0)), MONDAY - 5 * MINUTE)])
        with visiting(browser, served.url, "/#/bridges/north/details/weld") as page:
            dialog, doubts = page.get_by_role("dialog"), page.locator(".warnings")
            expect(page.locator(".tile", has_text="Design life")).to_contain_text("Doubt: no load")
            for verb, shown in (("Accept", "Not loaded <b>"), ("Reopen", "Doubt")):
                press(doubts, verb)
                dialog.get_by_label("Reason").fill("Not loaded <b>")
                press(dialog, f"{verb} the doubt")
                expect(doubts).to_contain_text(shown)
            expect(doubts).not_to_contain_text("Accepted")


def test_the_forms_of_a_details_page(browser, tmp_path):
    strain = five_minutes()
    strain[20_000] += 3000
    with serving(two_bridges(), tmp_path) as served:
        feed(served.ledger, [frame(strain)])
        with visiting(browser, served.url, "/#/bridges/north/details/weld") as page:
            dialog, overload = page.get_by_role("dialog"), page.locator(".alert").first
            press(overload, "Snooze")
            press(dialog, "Snooze")
            expect(overload).to_contain_text("Snoozed until 2026-01-06 00:06")
            press(overload, "More")
            press(dialog, "Resolve")
            dialog.get_by_label("What was found").fill("A permit load")
            press(dialog, "Resolve")
            expect(page.locator(".alert", has_text="Overload")).to_have_count(0)

            plot = page.get_by_role("region", name="Damage over time").locator(".nsewdrag").first
            plot.click(position={"x": plot.bounding_box()["width"] * 125 / 300, "y": 50})
            expect(dialog).to_contain_text("126.7")
            page.keyboard.press("Escape")

            press(page.get_by_role("row", name="Spike"), "View")
            drawn = dialog.locator(".js-plotly-plot")
            expect(drawn.locator(".scatterlayer path").first).to_be_attached()
            assert drawn.evaluate("p => Math.max(...p.data[0].y) - Math.min(...p.data[0].y)") > 2500
            page.keyboard.press("Escape")

            press(page.get_by_role("row", name="Spike"), "Restore")
            correct(page, "Restore")
            assert served.get(WELD)["max_range_mpa"] > 600

            press(page, "Record an inspection")
            press(dialog, "Record the inspection")
            expect(page.get_by_text("Visual inspection: nothing found")).to_be_visible()

            with page.expect_response(re.compile("what-if.*load_factor=1.2")) as asked:
                page.get_by_label("Stress ranges").fill("120")
            assert asked.value.ok

            press(page, "Record a repair")
            assert correct(page, "Record the repair")[1] == "0"
            assert served.get(WELD)["damage"]["total"] == 0


def test_a_trial_a_correction_of_readings_and_its_undo(browser, tmp_path):
    damages = [one_pass(five_minutes() * MPA_PER_MICROSTRAIN * factor) for factor in (1, 2)]
    with serving(two_bridges(), tmp_path) as served:
        feed(served.ledger, [frame(five_minutes())])
        with visiting(browser, served.url, "/#/bridges/north") as page:
            dialog, card = page.get_by_role("dialog"), page.get_by_role("region", name="Imports")
            expect(page.locator('[data-label="Kept"]')).to_have_text("30,000")
            press(card, "Scale")
            dialog.get_by_label("g1").check()
            dialog.get_by_label("From").fill("2026-01-05T00:00")
            dialog.get_by_label("To (UTC)").fill("2026-01-05T00:05")
            dialog.get_by_label("Multiply by").fill("3")
            press(dialog, "Show the effect")
            expect(dialog.get_by_role("table", name="weld")).to_contain_text("Design life left")
            dialog.get_by_label("Multiply by").fill("2")
            expect(dialog.get_by_role("table")).to_have_count(0)
            assert served.get(WELD)["damage"]["total"] == about(damages[0], rel=1e-6)
            before, after = correct(page, "Scale")
            assert served.get(WELD)["damage"]["total"] == about(damages[1], rel=1e-6)

            expect(card.get_by_role("row", name="Scale g1 by 2")).to_contain_text(MARKUP)
            press(card, "Undo")
            assert correct(page, "Undo") == [after, before]
            expect(card).to_contain_text("no correction in force")
            assert served.get(WELD)["damage"]["total"] == about(damages[0], rel=1e-6)


def test_signing_in_by_keyboard_the_first_frame_and_a_lost_connection(browser, tmp_path):
    with serving(two_bridges(), tmp_path, MONDAY + 60 * MINUTE) as served:
        secret = served.token("Kari", "viewer", ["north"])
        with visiting(browser, served.url, tolerated=["net::ERR"]) as page:
            expect(page.get_by_label("Access token")).to_be_focused()
            page.keyboard.type(secret + "\n")
            expect(page.locator("pre")).to_contain_text("127.0.0.1:1883/spanlife/north/strain")
            details = page.get_by_role("region", name="Details, most")
            weld = details.get_by_role("link", name="weld")
            weld.focus()

            feed(served.ledger, [frame(five_minutes())])
            expect(page.locator("pre")).to_have_count(0)
            expect(details.get_by_role("row", name="weld")).to_contain_text("Stale")
            expect(weld).to_be_focused()
            expect(page.get_by_role("button", name="Passage").first).to_be_visible()
            assert page.get_by_role("button", name="Acknowledge").count() == 0
            assert page.get_by_text("Hidden crossing").count() == 0

            served.server.should_exit = True
            expect(page.get_by_text("Connection lost")).to_be_visible()


def test_a_failure_shows_beside_the_damage_even_where_the_standing_is_worse(browser, tmp_path):
    with serving(two_bridges(), tmp_path) as served:
        served.fill().post(f"{WELD}/inspections", {"method": "visual", "crack_depth_mm": 3})
        with served.ledger.writing() as transaction:
            failures = transaction.store.bridge("north").failures
            failures.note("counting north/weld", "weld", transaction.now_ns, "a block is damaged")
        with visiting(browser, served.url) as page:
            weld, rivet = (page.locator(f'tr[data-key$="/{name}"]') for name in ("weld", "rivet"))
            expect(weld).to_contain_text("A crack was found")
            expect(weld.locator('[data-label="Damage"]')).to_contain_text("May be too low")
            expect(page.locator(".spotlight")).to_contain_text("May be too low")
            expect(rivet).not_to_contain_text("May be too low")
        assert served.http.get("/api/v1/report.html").text.count("May be too low") == 1


def test_a_receiver_that_was_given_up_is_shown_and_retried(browser, tmp_path):
    with serving(two_bridges(receivers=HOOK), tmp_path) as served:
        with served.ledger.writing() as transaction:
            transaction.store.outbox.add("planner", notice("test", "", "", 0, None), MONDAY)
            fail_next(transaction, "planner", of_status(410, None))
        with visiting(browser, served.url, "/#/service") as page:
            row = page.get_by_role("row", name="planner")
            expect(row).to_contain_text("Given up")
            expect(row).to_contain_text("HTTP status 410")
            press(row, "Retry now")
            expect(row).to_contain_text("Failing")


def test_a_starting_service_says_that_messages_wait_and_hides_no_fault(browser, tmp_path):
    status = Status(lambda: ["cannot connect", "starting"])
    with (
        serving(two_bridges(), tmp_path, status=status) as served,
        visiting(browser, served.url) as page,
    ):
        expect(page.locator(".banner.plan")).to_contain_text("Messages wait meanwhile")
        expect(page.locator(".banner.act")).to_contain_text("cannot connect")
        expect(page.locator(".banner.act")).not_to_contain_text("starting")
