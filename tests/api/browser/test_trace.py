"""The chart of raw readings, and that of turning points."""

from playwright.sync_api import expect

from support.dashboard import serving, two_bridges, visiting
from support.ledger import feed, frame, site_of, trucks
from support.numbers import about


def test_a_gauge_in_another_unit_does_not_look_dead(browser, tmp_path):
    gauges = {
        "g1": {"unit": "microstrain", "rate_hz": 100},
        "g2": {"unit": "mV/V", "rate_hz": 100, "gauge_factor": 2, "active_arms": 1},
    }
    site = site_of(gauges, {name: {"gauge": name, "curve": "en1993:71"} for name in gauges})
    strain = trucks(60)
    with serving(site, tmp_path) as served:
        feed(served.ledger, [frame([strain, strain / 2000], gauges=gauges)])
        with visiting(browser, served.url, "/#/bridges/north") as page:
            lines = page.get_by_role("region", name="Live strain").locator(".scatterlayer .js-line")
            expect(lines).to_have_count(2)
            first, second = lines.evaluate_all("lines => lines.map((l) => l.getBBox().height)")
    assert second == about(first, rel=0.1) and first > 50


def test_no_line_suggests_a_stress_between_two_turning_points(browser, tmp_path):
    with serving(two_bridges(), tmp_path) as served:
        served.fill()
        with visiting(browser, served.url, "/#/alerts") as page:
            page.get_by_role("button", name="Passage").first.click()
            counted = page.get_by_role("dialog").locator(".chart").last
            expect(counted.locator(".scatterlayer .point").first).to_be_attached()
            expect(counted.locator(".scatterlayer .js-line")).to_have_count(0)
