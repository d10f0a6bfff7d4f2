"""Every place that shows a detail's total damage or its life shows the same."""

import csv
import io
import re
import time

import icalendar
import numpy as np
import pytest

from spanlife.ledger.intake import import_frames
from spanlife.service.site_file import load_site
from support.alerting import Watched
from support.commands import command, command_json
from support.ledger import DAY, HOUR, MPA_PER_MICROSTRAIN, frame
from support.numbers import about
from support.servers import InfluxDB, wait_until
from support.service import Running, write_site

GAUGE = """
unit = "microstrain"
rate_hz = 0.5
screening = false
triggered = true
longest_quiet_s = 3600
"""
SITE = f"""
[bridges.north.gauges.g1]{GAUGE}
[bridges.north.details.fallen]
gauge = "g1"
curve = "en1993:71"
past_traffic = [{{ years = 40 }}]

[bridges.south.gauges.g1]{GAUGE}
[bridges.south.details.old]
gauge = "g1"
curve = "en1993:71"
past_traffic = [{{ years = 60 }}]

[bridges.south.details.typed]
gauge = "g1"
curve = "en1993:56"
prior_damage = 0.3
"""
REPORT, CALENDAR = "/api/v1/report.html", "/api/v1/inspections.ics"
DETAILS = [("north", "fallen"), ("south", "old"), ("south", "typed")]
DAYS, FALL_DAY, MISSING_DAYS = 42, 28, (9, 10)
YEARLY_TRUCKS = 72 * 365.25
# EN 1993-1-9 puts category 71's knee at 52.3 MPa, so a truck of 60 MPa is on the slope of 3.
TRUCK_MPA, TRUCK_DAMAGE = 60.0, (60 / 71) ** 3 / 2e6


def trucks_of(day, start_ns, range_mpa):
    """A record of 200 s for each truck, every 20 minutes."""
    strain = np.zeros(100)
    strain[48:53] = np.array([0.25, 0.75, 1, 0.75, 0.25]) * range_mpa / MPA_PER_MICROSTRAIN
    noise = np.random.default_rng(day).normal(0, 0.2, (72, 100))
    return [frame(strain + noise[n], start_ns + day * DAY + n * HOUR // 3, 0.5) for n in range(72)]


@pytest.fixture
def history(tmp_path):
    """Six weeks up to last midnight, with two days missing and a fall in north's response."""
    start_ns = (time.time_ns() // DAY - DAYS) * DAY
    days = [day for day in range(DAYS) if day not in MISSING_DAYS]
    with Watched(load_site(write_site(tmp_path, SITE)), tmp_path / "data", start_ns) as ledger:
        for week in range(DAYS // 7):
            ledger.now_ns = start_ns + 7 * (week + 1) * DAY
            for bridge, later in (("north", 0.7), ("south", 1.0)):
                frames = [
                    one
                    for day in days
                    if day // 7 == week
                    for one in trucks_of(
                        day, start_ns, TRUCK_MPA * (later if day >= FALL_DAY else 1)
                    )
                ]
                import_frames(ledger, bridge, frames)
            ledger.wait(0)
            ledger.now_ns += HOUR // 2
            ledger.wait(0)


def figures(shown):
    return shown["damage"]["total"], shown["design_life"]["years"]


def places(service, ledger, bridge, detail):
    """Each place's total and life."""
    path, named = f"/api/v1/bridges/{bridge}/details/{detail}", {"bridge": bridge, "detail": detail}

    def own(rows):
        (row,) = (row for row in rows if named.items() <= row.items())
        return row

    row = own(service.get("/api/v1/fleet")["details"])
    cells = own(csv.DictReader(io.StringIO(service.request("/api/v1/fleet.csv")[1][1:])))
    flags = ("--bridge", bridge, "--detail", detail)
    what_if = command_json("what-if", *ledger, *flags, "--volume", 2)["today"]
    total = service.get(path)["damage"]["total"]
    return {
        "the outlook": figures(service.get(f"{path}/outlook")),
        "the fleet": figures(row | row["forecast"]),
        "the fleet's CSV": (float(cells["total_damage"]), float(cells["design_life_years"])),
        "outlook --detail": figures(command_json("outlook", *ledger, *flags)),
        "outlook": figures(own(command_json("outlook", *ledger)["details"])),
        "the figures, and what-if": (total, what_if["design_life"]["years"]),
    }


def test_every_place_gives_the_same_total_and_life(history, tmp_path):
    with InfluxDB(tmp_path) as influx:
        keys = f'[influxdb]\nurl = "{influx.url}"\nbucket = "bridges"\napi = "v1"\n'
        ledger = (write_site(tmp_path, SITE + keys), "--data", tmp_path / "data")
        with Running("run", *ledger, "--broker-port", 0, log=tmp_path / "log") as service:

            def compare():
                # The fleet page renews its rows in the background. A CSV would renew them at once.
                wait_until(lambda: all(map(is_renewed, service.get("/api/v1/fleet")["details"])))
                command("report", *ledger, "--out", tmp_path / "report.html")
                reports = (tmp_path / "report.html").read_text(), service.request(REPORT)[1]
                events = icalendar.Calendar.from_ical(service.request(CALENDAR)[1]).walk("VEVENT")
                return {name: check(*name, reports, events) for name in DETAILS}

            def is_renewed(row):
                figures = service.get("/api/v1/bridges/{bridge}/details/{detail}".format(**row))
                return row["forecast"] and row["damage"] == figures["damage"]

            def check(bridge, detail, reports, events):
                outlook = service.get(f"/api/v1/bridges/{bridge}/details/{detail}/outlook")
                # A life shortens by the time that passes between two answers: ten minutes at most.
                same = (
                    about(outlook["damage"]["total"], rel=1e-12),
                    about(figures(outlook)[1], abs=10 / (365.25 * 24 * 60)),
                )
                found = places(service, ledger, bridge, detail)
                assert found == dict.fromkeys(found, same)
                query = (
                    "SELECT total, design_life_years FROM fatigue_daily "
                    f"WHERE detail = '{detail}' ORDER BY time DESC LIMIT 1"
                )
                wait_until(
                    lambda: (
                        [(p["total"], p["design_life_years"]) for p in influx.query(query)]
                        == [same]
                    ),
                    120,
                    f"InfluxDB to agree on {detail}",
                )
                for report in reports:
                    row = re.search(rf'href="#{bridge}\.{detail}".*?</tr>', report, re.S)[0]
                    total, _, life, _ = re.findall(r'class="number[^>]*>(?:<b>)?([^<]*)', row)
                    assert float(total) == float(f"{outlook['damage']['total']:.4g}")
                    assert life == outlook["design_life"]["text"]
                (event,) = (one for one in events if one["UID"] == f"{bridge}.{detail}@spanlife")
                assert str(event["DTSTART"].dt) == outlook["next_inspection"][:10]
                return outlook

            (fall,) = service.get("/api/v1/alerts?kind=response-drop")["alerts"]
            held = compare()
            ranked = [row["detail"] for row in service.get("/api/v1/fleet")["details"]]
            assert ranked == [one["detail"] for one in command_json("outlook", *ledger)["details"]]
            assert (
                service.request(f"/api/v1/alerts/{fall['id']}/resolve", {"outcome": "ok"})[0] == 200
            )
            released = compare()

    fallen, old = held["north", "fallen"], held["south", "old"]
    assert (fallen["held"], old["held"], released["north", "fallen"]["held"]) == (
        True,
        False,
        False,
    )
    assert fallen["prior"] == about(40 * YEARLY_TRUCKS * TRUCK_DAMAGE, rel=0.02)
    assert released["north", "fallen"]["prior"] == about(fallen["prior"], rel=1e-6)
    assert figures(released["north", "fallen"])[1] > 1.1 * figures(fallen)[1]
    assert old["gaps"] == about(2 * 72 * TRUCK_DAMAGE, rel=0.05)
    assert old["damage"]["total"] == about(60 * YEARLY_TRUCKS * TRUCK_DAMAGE, rel=0.02)
