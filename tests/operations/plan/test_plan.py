"""The inspection plan, on bridges whose dates follow from intervals and known lives."""

import io
import time
import zipfile
from datetime import date

import icalendar
import pytest

from spanlife.ledger.site import Site
from spanlife.operations import inspections
from spanlife.operations.fleet import assess_bridges
from spanlife.operations.plan import calendar
from spanlife.operations.plan.years import cost_text, plan
from support.alerting import Watched
from support.commands import command, command_json
from support.dashboard import bridge
from support.ledger import DAY, HOUR, MONDAY, feed, frame
from support.portfolio import (
    HOSTILE,
    NOW,
    lasting,
    measured,
    rows_in,
    serving_file,
    sheets_in,
    trucks_of,
)
from support.service import write_site

LONG = lasting(5000)


def every(years, cost=100):
    return LONG | {"inspection_interval_years": years, "inspection_cost": cost}


def ledger_of(folder, details, owner=None, **table):
    site = Site.model_validate(
        {"bridges": {"north": bridge(details, **table)}, "owner": owner or {}}
    )
    return measured(Watched(site, folder, NOW))


def listed(ledger, years):
    return [one for year in plan(ledger, ["north"], years).years for one in year.inspections]


def test_details_that_fall_due_together_share_a_visit_and_none_is_put_off(tmp_path):
    details = {"a": every(2), "b": every(2.25, 30), "c": every(3, 7)}
    with ledger_of(tmp_path, details, visit_cost=1000) as ledger:
        made, shorter = plan(ledger, ["north"], 6), listed(ledger, 3)
    found = [one for year in made.years for one in year.inspections]
    # Monitoring began on 5 January 2026. Two years are 730 whole days, and three are 1,095.
    assert [(one.detail, str(one.due), str(one.latest)) for one in found] == [
        ("a", "2028-01-05", "2028-01-05"),
        ("b", "2028-01-05", "2028-04-05"),
        ("c", "2029-01-04", "2029-01-04"),
        ("a", "2030-01-04", "2030-01-04"),
        ("b", "2030-01-04", "2030-04-05"),
    ]
    assert [year.cost for year in made.years] == [0, 0, 1130, 1007, 1130, 0]
    assert "Brought forward from 2028-04-05" in found[1].why and shorter == found[:2]


def test_what_is_overdue_is_in_this_year_and_a_detail_just_seen_is_left_alone(tmp_path):
    with ledger_of(tmp_path, {"missed": every(1), "seen": every(0.4)}) as ledger:
        ledger.now_ns = MONDAY + 800 * DAY
        with ledger.writing() as transaction:
            inspections.add(transaction, "north", "seen", method="eddy-current", who="ann")
        missed, seen, *_ = listed(ledger, 1)
    assert (missed.overdue, missed.latest, missed.due) == (
        True,
        date(2027, 1, 5),
        date(2028, 3, 15),
    )
    assert (seen.overdue, seen.due, seen.method) == (False, date(2028, 8, 8), "eddy-current")


def test_each_planned_date_is_the_one_that_is_asked_for_once_the_last_is_done(tmp_path):
    """The end of the design life lies within these years."""
    with ledger_of(tmp_path, {"weld": lasting(4.3, 0.5)}, inspection_method="acfm") as ledger:
        made = plan(ledger, ["north"], 7)
        planned = [one for year in made.years for one in year.inspections]
        assert len(planned) >= 3 and "design life ends in 2030" in made.not_covered[0].why
        for one in planned:
            ledger.now_ns = max(MONDAY + (one.due - date(2026, 1, 5)).days * DAY + 12 * HOUR, NOW)
            (assessment,) = assess_bridges(ledger)
            assert abs(assessment.inspection_ns - ledger.now_ns) < 3 * DAY
            with ledger.writing() as transaction:
                inspections.add(transaction, "north", "weld", method="acfm", who="ann")


def test_a_life_that_falls_under_thirty_years_is_budgeted_for(tmp_path):
    with ledger_of(tmp_path, {"weld": lasting(38.5)}) as ledger:
        first, second = listed(ledger, 15)
    assert (first.due.year, second.due.year) == (2034, 2040) and "under 30 years" in first.why


def test_a_year_that_is_not_all_known_says_at_least(tmp_path):
    for number, (other, told) in enumerate(
        ((LONG, "100 EUR"), (every(1, None), "at least 100 EUR"), ({}, "at least 100 EUR"))
    ):
        with ledger_of(tmp_path / str(number), {"weld": every(1), "other": other}) as ledger:
            assert cost_text(plan(ledger, ["north"], 2).years[1], "EUR") == told


def test_a_detail_with_no_data_is_planned_by_its_interval(tmp_path):
    site = Site.model_validate({"bridges": {"north": bridge({"weld": every(2)})}})
    with Watched(site, tmp_path, NOW) as ledger:
        made = plan(ledger, ["north"], 5)
    assert [year.cost for year in made.years] == [0, 0, 100, 0, 100]
    assert made.not_covered[0].why.startswith("No data yet. Without a forecast")


@pytest.mark.parametrize(("life_years", "depth_mm", "is_safe"), [(3000, 0.5, True), (20, 9, False)])
def test_a_crack_never_lowers_the_plan(tmp_path, life_years, depth_mm, is_safe):
    with ledger_of(tmp_path, {"weld": every(0.5) | lasting(life_years)}) as ledger:
        before = plan(ledger, ["north"], 6)
        with ledger.writing() as transaction:
            inspections.add(
                transaction, "north", "weld", method="acfm", who="a", crack_depth_mm=depth_mm
            )
        after = plan(ledger, ["north"], 6)
    assert all(now.cost >= was.cost > 0 for was, now in zip(before.years, after.years, strict=True))
    assert ("no safe time" not in after.not_covered[0].why) == is_safe


def test_a_year_ends_at_the_owners_midnight(tmp_path):
    details = {"weld": every(361.5 / 365.25)}  # 00:00 UTC on 1 January 2027.
    with ledger_of(tmp_path, details, {"timezone": "America/New_York"}) as ledger:
        assert [one.due for one in listed(ledger, 1)] == [date(2026, 12, 31)]


SITE = f"""
[owner]
currency = "NOK"

[bridges.north]
name = '{HOSTILE}; a,b'
visit_cost = 999.5
gauges.g1 = {{ unit = "microstrain", rate_hz = 100 }}

[bridges.north.details.a]
gauge = "g1"
curve = "en1993:71"
inspection_interval_years = 2
inspection_cost = 80

[bridges.north.details.b]
gauge = "g1"
curve = "en1993:71"
inspection_interval_years = 2.1
location = "@1"
"""


def test_the_page_the_command_the_spreadsheets_and_the_calendar_agree(tmp_path):
    site, out = write_site(tmp_path, SITE), tmp_path / "plan.xlsx"
    with serving_file(site, time.time_ns()) as served:
        feed(served.ledger, [frame(trucks_of(), time.time_ns() - HOUR)])
        page = served.get("/api/v1/plan")
        told = command_json("plan", site, "--data", tmp_path / "data", "--years", 10, "--out", out)
        xlsx, table, ics = (
            served.http.get(f"/api/v1/{name}").content
            for name in ("plan.xlsx", "plan.csv", "inspections.ics")
        )
        assert "at least 1,079.50 NOK" in command("plan", site, "--data", tmp_path / "data").stdout
    wanted = [(one["detail"], one["due"]) for year in page["years"] for one in year["inspections"]]
    assert told["years"] == page["years"] and len(wanted) >= 8
    assert sheets_in(out.read_bytes()) == sheets_in(xlsx)
    for rows in (sheets_in(xlsx)["Inspections"], [row for row in rows_in(table) if row["year"]]):
        assert [(row["detail"], str(row["due"])) for row in rows if row["detail"]] == wanted
        for year in page["years"]:
            assert (
                sum(float(r["cost"] or 0) for r in rows if int(r["year"]) == year["year"])
                == year["cost"]
            )
    events = icalendar.Calendar.from_ical(ics).walk("VEVENT")
    assert [(one["SUMMARY"][8], str(one["DTSTART"].dt)) for one in events] == wanted
    assert (
        len({one["UID"] for one in events}) == len(events)
        and events[0]["UID"] == "north.a@spanlife"
    )

    assert events[0]["SUMMARY"] == f"Inspect a, {HOSTILE}; a,b"
    assert max(map(len, ics.split(b"\r\n"))) <= 75
    assert (rows_in(table)[0]["bridge_name"][:2], rows_in(table)[1]["location"]) == ("'=", "'@1")
    assert b"<f>" not in zipfile.ZipFile(io.BytesIO(xlsx)).read("xl/worksheets/sheet1.xml")


def test_a_name_cannot_add_a_line_to_the_calendar(tmp_path):
    with ledger_of(tmp_path, {"weld": every(20)}, name="Sør\\\r\nBcc: other") as ledger:
        text = calendar.icalendar(plan(ledger, ["north"], 1), ledger.site)
    (event,) = icalendar.Calendar.from_ical(text).walk("VEVENT")
    assert (event["DTSTART"].dt.year, "BCC" in event) == (2046, False)


def test_a_calendar_with_nothing_due_has_a_component_but_no_event(tmp_path):
    """RFC 5545, sections 3.6 and 3.6.5."""
    with ledger_of(tmp_path, {"weld": LONG}) as ledger:
        read = icalendar.Calendar.from_ical(
            calendar.icalendar(plan(ledger, ["north"], 1), ledger.site)
        )
        with pytest.raises(ValueError, match="1 to 50 years"):
            plan(ledger, ["north"], 51)
    (zone,) = read.subcomponents
    assert (zone.name, zone["TZID"]) == ("VTIMEZONE", "UTC")
    assert {"PRODID", "VERSION"} <= read.keys()
    assert {"DTSTART", "TZOFFSETFROM", "TZOFFSETTO"} <= zone.walk("STANDARD")[0].keys()
