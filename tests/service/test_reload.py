"""The site file is edited under a running service, with real brokers and a real InfluxDB."""

import json
import math
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

from paho.mqtt import publish

from spanlife.ingest.payloads import encode_json
from support.ledger import MPA_PER_MICROSTRAIN, cut, every, one_pass, trucks
from support.numbers import about
from support.servers import HOST, InfluxDB, Mosquitto, Webhook, free_port, wait_until
from support.service import NORTH, Running, write_site

SOUTH, EAST = (NORTH.replace("north", name) for name in ("south", "east"))
STRAIN = trucks(60)
STRESS_MPA = STRAIN * MPA_PER_MICROSTRAIN
MESSAGES = [encode_json(frame) for frame in cut(STRAIN, every(20, len(STRAIN)))]


def send(port, topic, payloads=MESSAGES):
    publish.multiple([(topic, payload, 1, False) for payload in payloads], HOST, port)


def on_topic(tables, topic):
    return tables.replace("name =", f'topic = "{topic}"\nname =')


def reload(service):
    status, text = service.request("/api/v1/site/reload", {"who": "Ada"})
    assert status == 200, text
    return json.loads(text)


def refusal(service):
    status, text = service.request("/api/v1/site/reload", {})
    assert status == 422, text
    return json.loads(text)["error"]["message"]


def measured(service, bridge):
    damage = service.wait_for_samples(len(STRAIN), bridge, timeout_s=30)["damage"]
    return damage["closed"] + damage["open"]


def fleet(service):
    return {row["bridge"]: row for row in service.get("/api/v1/fleet")["details"]}


def keep_reading(service, done):
    paths = ("fleet", "fleet.csv", "bridges", "receivers", "bridges/north/details/weld")
    while not done.wait(0.02):
        for path in ("/metrics", *(f"/api/v1/{path}" for path in paths)):
            assert service.request(path)[0] == 200, path


def test_every_table_follows_the_file_while_messages_and_requests_go_on(tmp_path):
    with (
        Mosquitto(tmp_path, tuned=False) as broker,
        InfluxDB(tmp_path) as influx,
        Webhook() as hook,
        Running(
            *("run", write_site(tmp_path, NORTH + EAST, broker), "--data", tmp_path / "data"),
            log=tmp_path / "log",
        ) as service,
        ThreadPoolExecutor() as others,
    ):
        reader = others.submit(keep_reading, service, done := threading.Event())
        try:
            influxdb = f'[influxdb]\nurl = "{influx.url}"\nbucket = "bridges"\napi = "v1"\n'
            rest = on_topic(NORTH, "logger/north") + "factor = 1.5\n"
            rest += f'[receivers.planner]\nurl = "{hook.url}"\n[http]\nsign_in_days = 1\n'
            south = on_topic(SOUTH, "logger/south") + "overload_mpa = 40\n"
            write_site(tmp_path, influxdb + south + rest, broker)
            # The broker still holds most of these when the topic changes.
            send(broker.port, "spanlife/north/strain", MESSAGES[:200])
            reply = reload(service)
            send(broker.port, "logger/south")
            send(broker.port, "logger/north", MESSAGES[200:])
            assert reply["added"] == ["bridges.south", "receivers.planner", "influxdb"]
            assert (reply["removed"], reply["changed"]) == (["bridges.east"], ["bridges.north"])
            assert (reply["needs_restart"], reply["problems"]) == (["http"], [])
            assert list(fleet(service).keys() - {"north"}) == ["south"]
            assert measured(service, "north") == about(one_pass(1.5 * STRESS_MPA), rel=1e-9)
            assert measured(service, "south") == about(one_pass(STRESS_MPA), rel=1e-9)
            wait_until(lambda: any(one.json()["kind"] == "overload" for one in hook.requests))
            query = "SELECT last(damage) FROM fatigue WHERE bridge = 'south'"
            wait_until(
                lambda: any(
                    math.isclose(row["last"], one_pass(STRESS_MPA)) for row in influx.query(query)
                )
            )

            for mistake, cause in {
                "[storage": "not valid TOML",
                "[storage]\nspool = 1": "Did you mean 'spool_mb'",
                '[receivers.pager]\nurl = {env = "NOT_SET"}': "receivers.pager",
                on_topic(SOUTH, "other").replace("microstrain", "MPa"): "a new id",
            }.items():
                write_site(tmp_path, f"{EAST}{rest}{mistake}\n", broker)
                assert cause in refusal(service)
            service.process.send_signal(signal.SIGHUP)
            wait_until(lambda: service.log.read_text().count("The reload is refused") == 5)
            assert fleet(service).keys() == {"north", "south"}

            write_site(tmp_path, rest.replace("North viaduct", "Renamed"), broker)
            service.process.send_signal(signal.SIGHUP)
            wait_until(lambda: "Removed: bridges.south, influxdb" in service.log.read_text())
            assert [row["bridge_name"] for row in fleet(service).values()] == ["Renamed"]
            send(broker.port, "logger/south", MESSAGES[:1])
            send(broker.port, "spanlife/north/strain", MESSAGES[:1])
            rejected = wait_until(lambda: service.get("/api/v1/rejected")["messages"])
            assert [message["topic"] for message in rejected] == ["spanlife/north/strain"]
        finally:
            done.set()
        reader.result()
        metrics, entries = service.request("/metrics")[1], service.get("/api/v1/audit")["entries"]
        assert "spanlife_broker_connections_total 1.0" in metrics and "influxdb_up" not in metrics
        assert [one["who"] for one in entries if one["action"] == "site-reload"] == [
            "SIGHUP",
            "Ada",
        ]
        assert service.stop() == 0
    log = service.log.read_text()
    assert "[http] needs a restart" in log and "Traceback" not in log


def test_an_edge_device_and_a_centre_with_a_list_of_bridges_follow_their_files(tmp_path):
    centre_port, edge_port = free_port(), free_port()
    uplink = f'[uplink]\nurl = "mqtt://{HOST}:{centre_port}"\ninterval_s = 0.5\n'
    uplink += "[storage]\ncommit_interval_s = 0.1\n"

    def running(command, tables, port, *flags):
        site = write_site(tmp_path, tables, name=f"{command}.toml")
        flags = ("--data", tmp_path / command, "--broker-port", port, *flags)
        return Running(command, site, *flags, log=tmp_path / f"{command}.log")

    with (
        running("run", NORTH + SOUTH + EAST, centre_port, "--bridges", "north,south") as centre,
        running("edge", uplink + NORTH, edge_port) as edge,
    ):
        write_site(tmp_path, NORTH + EAST, name="run.toml")
        assert "--bridges" in refusal(centre)
        write_site(tmp_path, f"{NORTH}{SOUTH}factor = 2\n{EAST}factor = 2\n", name="run.toml")
        assert reload(centre)["summary"] == "Changed: bridges.south."
        assert fleet(centre).keys() == {"north", "south"}

        south = on_topic(SOUTH, "logger/south") + "factor = 2\n"
        write_site(tmp_path, uplink.replace("0.5", "3600") + south, name="edge.toml")
        assert reload(edge)["needs_restart"] == ["uplink"]
        send(edge_port, "logger/south")
        assert measured(centre, "south") == about(one_pass(2 * STRESS_MPA))
        confirmed = 'uplink_confirmed_timestamp_seconds{bridge="south"}'
        wait_until(lambda: confirmed in edge.request("/metrics")[1])
        assert 'bridge="north"' not in edge.request("/metrics")[1]
    assert "Traceback" not in centre.log.read_text() + edge.log.read_text()
