"""`spanlife import`, `init` and `replay`."""

import json
import tomllib

import numpy as np
import pytest

from spanlife.core.frame import Frame
from spanlife.ingest.mqtt import Connection, Publisher
from spanlife.ingest.settings import MqttSettings
from spanlife.operations.importing.replay import paced
from spanlife.service.site_file import load_site
from support.commands import command, command_json
from support.deployed import SERVICE, ShippedBroker
from support.ledger import one_pass, trucks
from support.messages import receive
from support.numbers import about
from support.records import ns, saved, table_text
from support.servers import Mosquitto, wait_until
from support.service import NORTH, Running, write_site

STRAIN = trucks(30).round(3)
DAMAGE = one_pass(STRAIN * 0.21)
SECONDS = np.arange(len(STRAIN)) / 100
STAMPS = np.datetime_as_string(
    np.datetime64("2024-07-01T12:00") + np.arange(3000) * np.timedelta64(10, "ms")
)
START = ["--start", "2024-07-01T12:00:00Z"]


def imported(folder, *arguments):
    site = write_site(folder)
    return command_json("import", site, *arguments, "--bridge", "north", "--data", folder / "data")


def test_importing_twice_doubles_nothing(tmp_path):
    path = saved(tmp_path, table_text("time,G1 (m/m)\n", STAMPS, STRAIN * 1e-6))
    first, again = imported(tmp_path, path), imported(tmp_path, path)
    assert "taken as UTC" in first["warnings"][0]
    assert [run["details"][0]["new_samples"] for run in (first, again)] == [3000, 0]
    assert again["details"][0]["damage_after"] == about(DAMAGE, rel=1e-6)
    assert len(first["warnings"]) == 1
    assert "already in, as import 1" in again["warnings"][1]
    assert again["warnings"][2].startswith("weld: No sample was new")


def test_a_detail_that_lacks_one_of_its_gauges_is_named(tmp_path):
    pair = '[bridges.north.details.pair]\ngauges = {g1 = 1, g2 = 1}\ncurve = "en1993:71"\n'
    site = write_site(tmp_path, f'{NORTH}{pair}[bridges.north.gauges.g2]\nunit = "microstrain"\n')
    path = saved(tmp_path, table_text("t,g1\n", SECONDS, STRAIN))
    result = command("import", site, path, *START, "--bridge", "north", "--data", tmp_path / "data")
    assert "weld: 3,000 new samples" in result.stdout and "pair: 0 new samples" in result.stdout
    assert result.stderr.startswith("warning: pair: The files lack gauge 'g2'.")


@pytest.mark.parametrize(
    ("header", "columns", "flags"),
    [
        ("t,g1\n", [STAMPS, STRAIN], ["--timezone", "Europe/Oslo"]),
        ("t,g1\n", [SECONDS + 50, STRAIN], ["--start", "2024-07-01T12:00+02:00"]),
        ("", [STRAIN], ["--map", "1=g1", "--start", "2024-07-01 12:00", "--timezone", "+02:00"]),
        (
            "t,g1\n",
            [[stamp[11:] for stamp in STAMPS], STRAIN],
            ["--start", "2024-07-01", "--timezone", "Europe/Oslo"],
        ),
        (
            "t,g1\n",
            [[f"1990{stamp[4:]}" for stamp in STAMPS], STRAIN],
            ["--start", "2024-07-01T10:00Z"],
        ),
    ],
    ids=["local", "relative", "no times", "times of day", "lost clock"],
)
def test_ways_to_date_a_file(tmp_path, header, columns, flags):
    result = imported(tmp_path, saved(tmp_path, table_text(header, *columns)), *flags)
    assert (result["start"], result["end"]) == ("2024-07-01T10:00:00Z", "2024-07-01T10:00:29.99Z")


def test_a_campaign_dated_by_its_names(tmp_path):
    (card := tmp_path / "card").mkdir()
    passages = [trucks(10, seed).round(3) for seed in range(30)]
    for day, strain in enumerate(passages, 1):
        saved(card, table_text("", SECONDS[:1000], strain), f"1603{day:02}1045.txt")
    result = imported(tmp_path, card, "--map", "2=g1", "--start-from-name", "%y%m%d%H%M")
    assert (result["files"], result["end"]) == (30, "2016-03-30T10:45:09.99Z")
    assert "triggered = true" in result["warnings"][-1]
    expected = one_pass(np.concatenate(passages) * 0.21)
    assert result["details"][0]["damage_after"] == about(expected, rel=1e-6)


def test_the_ledger_and_assess_screen_alike(tmp_path):
    faulty = STRAIN + 600 * (SECONDS >= 21)
    faulty[[450, 1100, 1200]] = -9999, 0, 900
    path = saved(tmp_path, table_text("t,g1 (um/m)\n", SECONDS, faulty))
    (channel,) = command_json("assess", path, "--curve", "en1993:71")["channels"]
    (detail,) = imported(tmp_path, path, *START)["details"]
    assert len(channel["faults"]) == 4
    assert detail["damage_after"] == about(channel["damage"], rel=1e-6)


@pytest.mark.parametrize(
    ("header", "columns", "flags", "message"),
    [
        ("t,g1\n", [SECONDS, STRAIN], [], "no date.*--start"),
        ("t,g1\n", [SECONDS, STRAIN], ["--start-from-name", "%y%m%d"], "'record' does not fit"),
        ("t,g1\n", [SECONDS, STRAIN], ["--start", "2150-01-01"], "in the future"),
        ("t,SG\n", [SECONDS, STRAIN], START, "--map 2=g1"),
        ("t,SG\n", [SECONDS, STRAIN], ["--map", "1=g1", *START], "is the time column"),
        ("t,SG\n", [SECONDS, STRAIN], ["--map", "SG=g11", *START], "Did you mean 'g1'"),
        ("t,g1 (MPa)\n", [SECONDS, STRAIN], START, "in MPa, but gauge 'g1' is in microstrain"),
        ("t,g1\n", [SECONDS, STRAIN * 1e-6], START, "implausibly small.*--unit"),
        ("t,g1\n", [SECONDS * 1000, STRAIN], START, "--time-unit ms"),
    ],
)
def test_what_would_spoil_the_ledger_is_refused(tmp_path, header, columns, flags, message):
    with pytest.raises(ValueError, match=message):
        imported(tmp_path, saved(tmp_path, table_text(header, *columns)), *flags)
    good = saved(tmp_path, table_text("t,g1\n", SECONDS, STRAIN))
    assert imported(tmp_path, good, *START)["details"][0]["new_samples"] == 3000


def test_files_that_would_hide_each_other(tmp_path):
    text = table_text("t,g1\n", SECONDS, STRAIN)
    paths = [saved(tmp_path, text, name) for name in ("2407011200.csv", "2407011200.txt")]
    with pytest.raises(ValueError, match="--start-from-name"):
        imported(tmp_path, *paths, *START)
    result = imported(tmp_path, *paths, "--start-from-name", "%y%m%d%H%M")
    assert "overlap" in " ".join(result["warnings"])


def test_replay_then_import_beside_the_running_service(tmp_path):
    half = saved(tmp_path, table_text("t,g1\n", STAMPS[:1450], STRAIN[:1450]), "half.csv")
    whole = saved(tmp_path, table_text("t,g1\n", STAMPS, STRAIN))
    with Mosquitto(tmp_path) as broker:
        site, data = write_site(tmp_path, NORTH, broker), tmp_path / "data"
        with Running("run", site, "--data", data, log=tmp_path / "service.log") as service:
            command("replay", site, half, "--bridge", "north", "--speed", "0")
            service.wait_for_samples(1450)
            result = command_json("import", site, whole, "--bridge", "north", "--data", data)
            assert result["details"][0]["new_samples"] == 1550
            service.wait_for_samples(3000)
            assert service.detail()["damage"]["total"] == about(DAMAGE, rel=1e-6)


def test_replay_reads_a_file_as_import_does_and_gives_its_warnings(tmp_path):
    rows = zip(STAMPS[:200], STRAIN, strict=False)
    text = "t,位置,ε\n" + "".join(f"{t},北,{value}\n{t},南,0\n" for t, value in rows)
    path = saved(tmp_path, text.encode("gbk"))
    flags = ("--bridge", "north", "--encoding", "gbk", "--gauge-column", "位置", "--map", "北=g1")
    with Mosquitto(tmp_path, extra=["allow_zero_length_clientid false"]) as broker:
        site = write_site(tmp_path, f'user = "north"\n{NORTH}', broker)
        listener = Connection(MqttSettings(url=broker.url), "listener", ["spanlife/north/strain"])
        listener.start()
        wait_until(lambda: listener.problem() is None)
        *notes, denial = command("replay", site, path, *flags, "--speed", 0).stderr.splitlines()
        sent = [json.loads(message.payload)["gauges"]["g1"] for message in receive(listener, 2)]
        listener.stop()
    assert np.concatenate(sent) == about(STRAIN[:200], rel=1e-6)
    checked = command("import", site, path, *flags, "--check", "--data", tmp_path / "data")
    assert notes and notes == checked.stderr.replace(f"{path}: ", "").splitlines()
    assert "access list" in denial


def test_replay_keeps_pace_and_keeps_gaps():
    times_ns = ns("2024-07-01") + np.r_[0:150, 170:300] * 10**7
    frame = Frame(("g1",), np.ones((1, 280)), int(times_ns[0]), 100.0, times_ns)
    naps = []
    sent = list(paced([frame], 2, lambda: sum(naps), naps.append, lambda: ns("2025")))
    assert np.cumsum(naps) == about([0.495, 0.995, 1.495])
    assert np.concatenate([message.times_ns() for message in sent]).tolist() == times_ns.tolist()


def test_a_site_file_from_a_logger_file_can_import_it(tmp_path):
    header = 'Time,"SG(1) [µε]","Süd ""2"" [µε]",Air (°C)\n'
    path = saved(tmp_path, table_text(header, STAMPS, STRAIN, STRAIN, SECONDS))
    site = tmp_path / "site.toml"
    command("init", path, "--out", site, "--bridge", "north")
    gauges = load_site(site).bridges["north"].gauges
    assert {n: (g.unit, g.rate_hz) for n, g in gauges.items()} == dict.fromkeys(
        ["SG_1", "Sud_2"], ("microstrain", 100)
    )
    result = command_json("import", site, path, "--bridge", "north", "--data", tmp_path / "data")
    assert [d["damage_after"] for d in result["details"]] == about([DAMAGE] * 2, rel=1e-6)
    with pytest.raises(ValueError, match="exists"):
        command("init", path, "--out", site)


def test_the_hints_of_a_first_site_file_serve_a_triggered_logger(tmp_path):
    path = saved(tmp_path, table_text("Time,g1 [µε]\n", STAMPS, STRAIN))
    site = tmp_path / "site.toml"
    command("init", path, "--out", site)
    text = site.read_text()
    for key in ("triggered", "armed", "longest_quiet_s", "past_traffic"):
        text = text.replace(f"# {key} =", f"{key} =")
    site.write_text(text)
    bridge = load_site(site).bridges["bridge"]
    gauge = bridge.gauges["g1"]
    assert (gauge.triggered, len(gauge.armed), gauge.longest_quiet_s) == (True, 1, 43_200)
    assert len(bridge.details["g1"].past_traffic) == 1


def test_a_site_file_from_a_topic(tmp_path):
    fields = [{"name": "SG(1)", "units": "microstrain"}, {"name": "BattV", "units": "Volts"}]
    rows = [{"time": stamp, "vals": [1.5, 12.1]} for stamp in STAMPS[:10].tolist()]
    payload = json.dumps({"head": {"fields": fields}, "data": rows}).encode()
    site = tmp_path / "site.toml"
    with Mosquitto(tmp_path) as broker:
        listen = ["init", "--url", broker.url, "--seconds", "0.5", "--out", site, "--topic"]
        with pytest.raises(ValueError, match="no message arrived"):
            command(*listen, "cs/v2/#")
        with Publisher(MqttSettings(url=broker.url)) as publisher:
            publisher.publish("cs/v2/data/1", payload, retain=True)
        command(*listen, "cs/v2/#")
    bridge = tomllib.loads(site.read_text())["bridges"]["bridge"]
    assert bridge["gauges"] == {"SG_1": {"unit": "microstrain", "rate_hz": 100}}
    assert (bridge["rename"], bridge["ignore"]) == ({"SG(1)": "SG_1"}, ["BattV"])
    assert load_site(site).bridges["bridge"].topic == "cs/v2/#"


def test_a_site_file_from_a_broker_that_needs_a_login(tmp_path):
    site, login = tmp_path / "site.toml", tmp_path / "login.toml"
    payload = {"t0": "2024-07-01T12:00:00Z", "rate_hz": 100, "gauges": {"g1": [1.5, 2.5]}}
    with ShippedBroker(tmp_path) as broker:
        with Publisher(broker.login("north")) as logger:
            logger.publish("spanlife/north/strain", json.dumps(payload).encode(), retain=True)
        keys = "".join(f'{key} = "{value}"\n' for key, value in broker.keys(SERVICE).items())
        login.write_text(f"[mqtt]\n{keys}")
        listen = ("--topic", "spanlife/north/strain", "--seconds", "0.5", "--unit", "MPa")
        command("init", *listen, "--mqtt", login, "--out", site)
    text = site.read_text()
    assert list(tomllib.loads(text)["bridges"]["north"]["gauges"]) == ["g1"]
    assert "copy ca_file, password, user" in text and broker.passwords[SERVICE] not in text
