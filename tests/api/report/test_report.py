import html
import re
from xml.etree import ElementTree

import pytest

from spanlife.api.report.svg import Axis
from support.dashboard import MARKUP, WELD, five_minutes, serving, two_bridges
from support.ledger import HOUR, MONDAY, MPA_PER_MICROSTRAIN, feed, frame, one_pass
from support.numbers import about
from support.service import NORTH, spanlife, write_site

RAISED = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")


def figure(page, name):
    text = re.search(f"<th>{name}</th><td>([^<]*)</td>", page)[1].removeprefix("≥ ")
    return float(re.sub(r"\s×\s10", "e", text).translate(RAISED).split()[0])


def test_the_report_stands_alone_and_holds_what_the_figures_rest_on(tmp_path):
    with serving(two_bridges(), tmp_path) as served:
        minute = {"start": "2026-01-05T00:04:00Z", "end": "2026-01-05T00:05:00Z"}
        served.fill().post(f"{WELD}/corrections", {"kind": "exclude", "why": MARKUP} | minute)
        page = served.http.get("/api/v1/report.html?bridge=north").text
        version = served.get("/api/v1/session")["version"]
    assert not re.search(r"<script|<link|<img|src=|url\(|href=\"(?!#)", page)
    assert MARKUP not in page and page.count(html.escape(MARKUP)) >= 4 and "rivet" not in page
    for part in ("EN 1993-1-9", "γMf", "exclude 2026-01-05 00:04", f"Spanlife {version}", "=1+1"):
        assert part in page
    measured = figure(page, "Measured, closed cycles") + figure(page, "Measured, open cycles")
    expected = one_pass(five_minutes()[:24_000] * MPA_PER_MICROSTRAIN)
    assert measured == about(expected, rel=1e-3)
    charts = re.findall(r"<svg viewBox.*?</svg></svg>", page)
    assert len([ElementTree.fromstring(chart) for chart in charts]) == 3


def test_the_command_reports_a_period_beside_a_running_service(tmp_path):
    from spanlife.service.site_file import load_site

    site, out = write_site(tmp_path, NORTH), tmp_path / "report.html"
    arguments = ("report", site, "--data", tmp_path / "data", "--out", out)
    stress = five_minutes() * MPA_PER_MICROSTRAIN
    with serving(load_site(site), tmp_path / "data", MONDAY + 3 * HOUR) as served:
        feed(served.ledger, [frame(five_minutes(), MONDAY + hour * HOUR) for hour in (0, 1, 2)])
        done = spanlife(*arguments, "--start", "2026-01-05T01:00", "--end", "2026-01-05T02:00")
    assert done.returncode == 0, done.stderr
    page = out.read_text("utf-8")
    added = one_pass([*stress, *stress]) - one_pass(stress)
    assert figure(page, "Measured in the period") == about(added, rel=1e-3)
    assert figure(page, "Coverage of the period") == 8.3
    refused = spanlife(*arguments, "--bridge", "nort")
    assert refused.returncode == 2 and "Did you mean 'north'" in refused.stderr
    assert out.read_text("utf-8") == page


def test_a_site_with_no_data_has_a_report_that_says_so(tmp_path):
    with serving(two_bridges(), tmp_path) as served:
        assert "No data yet" in served.http.get("/api/v1/report.html").text


@pytest.mark.parametrize(
    ("low", "high"), [(0, 0), (0.3, 0.3), (0.8, 0.800001), (0, 3e-9), (0, 120)]
)
def test_an_axis_holds_its_values_and_tells_its_ticks_apart(low, high):
    axis = Axis.linear("Damage", low, high)
    assert 0 <= axis.share(low) <= axis.share(high) <= 1 + 1e-6
    assert 2 <= len({text for _, text in axis.ticks}) == len(axis.ticks) <= 9
