"""A doubt goes wherever its figure goes, through the running service and the commands beside it."""

import csv
import io
import time

import numpy as np
import pytest

from spanlife.ingest.mqtt.publisher import Publisher
from spanlife.ingest.payloads import encode_binary
from spanlife.ledger.intake import import_frames
from spanlife.operations.importing.replay import broker_at
from spanlife.service.site_file import load_site
from support.commands import command, command_json, invoke
from support.ledger import DAY, HOUR, MINUTE, cut, every, trucks
from support.records import saved, table_text
from support.servers import Mosquitto, wait_until
from support.service import Running, write_site
from support.ways import AnyLedger

SITE = "".join(
    f"""
[bridges.north.gauges.{gauge}]
unit = "microstrain"
rate_hz = 20

[bridges.north.details.{detail}]
gauge = "{gauge}"
curve = "en1993:125"
prior_damage = 0
{keys}
"""
    for gauge, detail, keys in [
        ("g1", "weld", ""),
        ("g2", "dead", ""),
        ("g3", "cut", "lowpass_hz = 0.4"),
    ]
)
BRIDGE = "/api/v1/bridges/north"


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    """After 25 hours of traffic, of which g2 has felt nothing."""
    folder, start_ns = (
        tmp_path_factory.mktemp("doubts"),
        time.time_ns() // MINUTE * MINUTE - 2 * DAY,
    )
    sound = trucks(25 * 3600, rate_hz=20, height=(100, 290))
    values = [sound, np.random.default_rng(1).normal(-700, 0.6, len(sound)), sound]
    with Mosquitto(folder / "broker") as broker:
        site = write_site(folder, "[alerts]\nsilence_s = 1e6\n" + SITE, broker)
        frames = cut(values, every(72_000, len(sound)), start_ns, 20, ("g1", "g2", "g3"))
        with AnyLedger(load_site(site), folder / "data") as ledger:
            import_frames(ledger, "north", frames)
        with Running("run", site, "--data", folder / "data", log=folder / "log") as service:
            service.place, service.broker = (site, "--data", folder / "data"), broker
            service.next_ns = start_ns + 25 * HOUR
            wait_until(lambda: not service.get("/api/v1/fleet")["counts"]["pending"], 60)
            yield service


def rows(service):
    return {row["detail"]: row for row in service.get("/api/v1/fleet")["details"]}


def kinds(document):
    return [doubt["kind"] for doubt in document["doubts"]]


def test_doubts_from_the_import_to_their_acceptance_and_a_gauge_that_sticks(running):
    expected = {"weld": [], "dead": ["no-load"], "cut": ["filtered"]}
    fleet = rows(running)
    table = {
        r["detail"]: r for r in csv.DictReader(io.StringIO(running.request("/api/v1/fleet.csv")[1]))
    }
    listed = {one["detail"]: one for one in command_json("outlook", *running.place)["details"]}
    report = running.request("/api/v1/report.html")[1]
    for name, own in expected.items():
        outlook = running.get(f"{BRIDGE}/details/{name}/outlook")
        assert kinds(outlook) == own
        for shown in (fleet[name], listed[name], running.detail("north", name)):
            assert shown["doubts"] == outlook["doubts"]
        assert (fleet[name]["standing"] == "ok") == (not own)
        assert table[name]["life_is_upper_bound"] == str(bool(own))
        for doubt in outlook["doubts"]:
            assert doubt["text"] in table[name]["doubts"]
            assert doubt["headline"] in report
    assert (fleet["dead"]["reason"], fleet["dead"]["forecast"]["beta"]) == (
        "The gauge feels no load",
        None,
    )
    assert [gauge["health"] for gauge in running.get(f"{BRIDGE}/gauges")["gauges"]] == [
        "ok",
        "fault",
        "ok",
    ]

    def alerted(kind):
        return {
            alert["detail"]: alert for alert in running.get(f"/api/v1/alerts?kind={kind}")["alerts"]
        }

    wait_until(lambda: alerted("doubt").keys() == {"dead", "cut"}, 60, "an alert for each")

    accept = "doubts", *running.place, "--detail", "cut", "--accept", "filtered"
    with pytest.raises(ValueError, match="say why"):
        invoke(*accept)
    assert "accepted by ann (Agreed)" in command(*accept, "--who", "ann", "--why", "Agreed").stdout
    wait_until(lambda: rows(running)["cut"]["standing"] == "ok", 30, "a healthy detail")
    wait_until(lambda: alerted("doubt").keys() == {"dead"}, 30, "its alert resolved")
    reopen = f"{BRIDGE}/details/cut/doubts/filtered/reopen", {"who": "ann", "why": "A slip"}
    assert [running.request(*reopen)[0] for _ in range(2)] == [204, 404]
    wait_until(lambda: rows(running)["cut"]["standing"] == "unknown", 30, "the doubt again")

    with Publisher(broker_at(running.broker.url)) as publisher:
        for one in cut(np.full(18_000, -700.3), every(1200, 18_000), running.next_ns + HOUR, 20):
            publisher.publish("spanlife/north/strain", encode_binary(one))
    wait_until(lambda: kinds(rows(running)["weld"]) == ["stuck"], 60, "a stuck gauge")
    assert rows(running)["weld"]["standing"] == "unknown"


def test_init_asks_for_the_timetable(tmp_path):
    record = saved(
        tmp_path, table_text("time_s,g1 [microstrain]\n", np.arange(400) / 100, trucks(4))
    )
    command("init", record, "--out", tmp_path / "asks.toml")
    assert "# passages_per_year" in (tmp_path / "asks.toml").read_text()
    command("init", record, "--out", tmp_path / "site.toml", "--passages-per-year", 1461)
    assert (
        load_site(tmp_path / "site.toml").bridges["bridge"].details["g1"].passages_per_year == 1461
    )
