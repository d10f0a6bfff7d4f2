"""The service as a user runs it, with real brokers and a real InfluxDB."""

import json
import math
import re
from itertools import pairwise

import numpy as np
from paho.mqtt import publish

from spanlife.ingest.payloads import encode_json
from support.ledger import MONDAY, MPA_PER_MICROSTRAIN, cut, every, one_pass, trucks
from support.needs import shared_file
from support.numbers import about
from support.servers import HOST, InfluxDB, Mosquitto, Webhook, free_port, wait_until
from support.service import NORTH, Running, spanlife, write_site

TOPIC = "spanlife/north/strain"
STRAIN = trucks(60)
DAMAGE = one_pass(STRAIN * MPA_PER_MICROSTRAIN)
MESSAGES = [encode_json(frame) for frame in cut(STRAIN, every(50, len(STRAIN)))]


def send(port, payloads, topic=TOPIC):
    publish.multiple([(topic, payload, 1, False) for payload in payloads], HOST, port)


def serve(folder, site, *flags):
    return Running("run", site, "--data", folder / "data", *flags, log=folder / "log")


def measured(figures):
    return figures["damage"]["closed"] + figures["damage"]["open"]


def test_the_built_in_broker_carries_strain_to_a_damage_alert(tmp_path):
    port = free_port()
    with Webhook() as hook:
        keys = f'prior_damage = {0.5 - DAMAGE / 2}\n[receivers.planner]\nurl = "{hook.url}/hook"\n'
        with serve(tmp_path, write_site(tmp_path, NORTH + keys), "--broker-port", port) as service:
            send(port, MESSAGES)
            figures = service.wait_for_samples(len(STRAIN))
            (alert,) = wait_until(
                lambda: [r.json() for r in hook.requests if r.json()["kind"] == "damage"]
            )
            assert alert["id"] in [each["id"] for each in service.get("/api/v1/alerts")["alerts"]]
            assert service.stop() == 0
    assert (alert["bridge"], alert["detail"]) == ("north", "weld")
    assert measured(figures) == about(DAMAGE, rel=1e-9)
    assert figures["damage"]["total"] == about(0.5 + DAMAGE / 2, rel=1e-9)


def test_stock_mosquitto_a_malformed_message_a_restart_and_commands_beside_it(tmp_path):
    with Mosquitto(tmp_path, tuned=False) as broker:
        site, data = write_site(tmp_path, broker=broker), tmp_path / "data"
        with serve(tmp_path, site) as service:
            send(broker.port, [*MESSAGES[:10], b'{"t0": "noon"', *MESSAGES[10:50]])
            service.wait_for_samples(2500)
            assert 'rejected_messages_total{cause="malformed"} 1' in service.request("/metrics")[1]
            second = spanlife("run", site, "--data", data, "--listen", f"{HOST}:0")
            assert (second.returncode, "already running" in second.stderr) == (2, True)
            assert service.stop() == 0
            send(broker.port, MESSAGES[50:])
            figures = service.start().wait_for_samples(len(STRAIN))
            assert measured(figures) == about(DAMAGE, rel=1e-9)
            assert (figures["coverage"], figures["damage"]["prior"]) == (1, None)
            listed = json.loads(spanlife("rejected", site, "--data", data, "--json").stdout)
            assert [entry["cause"] for entry in listed["rejected"]] == ["malformed"]
            correct = ("correct", site, "--data", data, "--bridge", "north", "--detail", "weld")
            assert spanlife(*correct, "--set", "factor=1.1", "--why", "survey").returncode == 0
            scaled = one_pass(1.1 * STRAIN * MPA_PER_MICROSTRAIN)
            wait_until(lambda: math.isclose(measured(service.detail()), scaled))
            broker.stop()
            wait_until(lambda: service.request("/healthz")[0] == 503)
            assert "MQTT broker" in service.request("/healthz")[1]
    assert "(malformed)" in service.log.read_text()


def test_two_services_split_a_fleet_by_a_list_of_bridges(tmp_path):
    with Mosquitto(tmp_path) as broker:
        site = write_site(tmp_path, NORTH + NORTH.replace("north", "south"), broker)
        (tmp_path / "b").mkdir()
        with (
            serve(tmp_path, site, "--bridges", "north") as north,
            serve(tmp_path / "b", site, "--bridges", "south") as south,
        ):
            send(broker.port, MESSAGES[:4], "spanlife/south/strain")
            send(broker.port, MESSAGES[:2])
            assert south.wait_for_samples(200, "south")["samples"] == 200
            assert north.wait_for_samples(100)["samples"] == 100
            assert re.search(r"spanlife_messages_total 2\b", north.request("/metrics")[1])
            assert north.request("/api/v1/bridges/south/details/weld")[0] == 404


def test_the_real_train_in_ragged_frames_gives_its_damage_in_the_api_and_influxdb(tmp_path):
    strain = np.loadtxt(shared_file("lerelva-train.txt"))[:, 1] * 1e6
    cuts = sorted({0, len(strain), *np.random.default_rng(0).integers(1, len(strain), 90).tolist()})
    frames = cut(strain, pairwise(cuts), MONDAY, rate_hz=1024.0)
    with Mosquitto(tmp_path) as broker, InfluxDB(tmp_path) as influx:
        keys = f'[influxdb]\nurl = "{influx.url}"\nbucket = "bridges"\napi = "v1"\n'
        with serve(tmp_path, write_site(tmp_path, NORTH + keys, broker)) as service:
            send(broker.port, map(encode_json, frames))
            damage = measured(service.wait_for_samples(len(strain)))
            query = "SELECT last(damage) FROM fatigue WHERE bridge = 'north' AND detail = 'weld'"
            wait_until(
                lambda: any(math.isclose(row["last"], damage) for row in influx.query(query))
            )
    assert damage == about(1.002220e-7, rel=1e-6)


def test_the_demo_raises_a_damage_alert_and_says_that_it_is_simulated(tmp_path):
    with Running("demo", "--past-days", 0, log=tmp_path / "log") as demo:
        first = demo.wait_for_samples(1, "north", "cover-plate")
        wait_until(lambda: any(a["kind"] == "damage" for a in demo.get("/api/v1/alerts")["alerts"]))
        wait_until(lambda: measured(demo.detail("north", "cover-plate")) > measured(first))
        assert "simulated" in demo.request("/")[1].lower()
        status, text = demo.request("/api/v1/site/reload", {})
        assert (status, "Nothing changed" in text) == (200, True)
        assert demo.stop() == 0
    assert "Traceback" not in demo.log.read_text()
