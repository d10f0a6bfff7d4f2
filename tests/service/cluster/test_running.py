"""What one machine does, done by a worker and two dashboards."""

import json
import signal
from unittest.mock import Mock

import pytest

from spanlife.ingest.amqp import topology
from spanlife.ingest.mqtt import Publisher
from spanlife.ingest.payloads import encode_binary
from spanlife.ledger.intake import import_frames
from spanlife.ledger.ledger import Ledger
from spanlife.service.cluster import logins
from spanlife.service.cluster.worker import ClusterWorker
from spanlife.service.site_file import load_site
from support.cluster import Rig, bridge_text, metric
from support.commands import command, invoke
from support.failing import DAMAGE, STRAIN
from support.ledger import MPA_PER_MICROSTRAIN, cut, every, frame, one_pass, trucks
from support.numbers import about
from support.servers import HOST, InfluxDB, Webhook, wait_until
from support.service import Running, write_site

HEAVY = trucks(60, height=(450, 500))


def measured(dashboard, bridge, samples):
    damage = dashboard.wait_for_samples(samples, bridge)["damage"]
    return damage["closed"] + damage["open"]


def frames_of(bridge, strain):
    sent = cut(strain, every(100, len(strain)))
    return [(f"spanlife/{bridge}/strain", encode_binary(one)) for one in sent]


def doctor(rig):
    findings = json.loads(invoke("doctor", rig.site, "--json").stdout)["findings"]
    return {one["subject"]: (one["status"], one["text"]) for one in findings}


def test_alerts_edits_an_edge_device_influxdb_and_tokens(tmp_path, rabbitmq, postgres):
    with (
        Webhook() as planner,
        InfluxDB(tmp_path) as influx,
        Rig(tmp_path, rabbitmq, postgres, "[bridges.a]\n") as rig,
    ):
        far = bridge_text("far")
        text = (
            f'[receivers.planner]\nurl = "{planner.url}"\n'
            f'[influxdb]\nurl = "{influx.url}"\nbucket = "bridges"\napi = "v1"\n'
            + bridge_text("north", keys="overload_mpa = 80\n")
            + far
        )
        rig.write(text)
        rig.init()
        command("cluster", "logins", rig.site, "--out", tmp_path / "logins")
        rabbitmq.import_definitions(tmp_path / "logins" / logins.DEFINITIONS)
        passwords = dict(
            line.split(",") for line in (tmp_path / "logins" / "logins.csv").read_text().split()
        )
        own = {"user": "bridge-north", "password": passwords["bridge-north"]}

        # What comes before any worker waits for one. A login serves its own bridge alone.
        rig.publish(*frames_of("north", HEAVY), **own)
        with pytest.raises(ConnectionError):
            rig.publish(frames_of("far", HEAVY)[0], **own)
        assert doctor(rig)["workers"][0] == "failed"
        one, two = rig.serve("one", wait=False), rig.serve("two")
        assert "figures of 2 bridges may be too low" in two.get("/api/v1/session")["problems"][0]
        worker = rig.worker("worker")
        wait_until(one.is_healthy)
        assert measured(one, "north", len(HEAVY)) == about(one_pass(HEAVY * MPA_PER_MICROSTRAIN))
        told = wait_until(
            lambda: [r.json() for r in planner.accepted() if r.json()["kind"] == "overload"], 40
        )
        assert one.request(f"/api/v1/alerts/{told[0]['id']}/acknowledge", {})[0] == 200
        assert two.get(f"/api/v1/alerts/{told[0]['id']}")["state"] == "acknowledged"
        assert two.get(f"/api/v1/alerts/{told[0]['id']}/passage")["signals"]
        wait_until(lambda: influx.query("SELECT * FROM /.*/ WHERE bridge = 'north'"), 30)

        # A bridge that the site lacks is set aside, and counts once one dashboard has added it.
        rig.publish(*frames_of("south", STRAIN)[:60])
        wait_until(lambda: two.get("/api/v1/rejected")["count"] == 60)
        rig.write(text + bridge_text("south"))
        assert json.loads(one.request("/api/v1/site/reload", {})[1])["added"] == ["bridges.south"]
        wait_until(lambda: two.request("/api/v1/bridges/south")[0] == 200)
        rig.publish(*frames_of("south", STRAIN)[60:])
        command("rejected", rig.site, "--replay")
        assert measured(two, "south", len(STRAIN)) == DAMAGE

        # An edge device, by its bridge's login, gets its confirmations.
        uplink = f'[uplink]\nurl = "{rig.mqtt().url}"\nuser = "bridge-far"\ninterval_s = 0.2\n'
        edge_site = write_site(
            tmp_path, f'{uplink}password = "{passwords["bridge-far"]}"\n{far}', name="edge.toml"
        )
        with Ledger(load_site(edge_site), tmp_path / "edge") as ledger:
            import_frames(ledger, "far", [frame(STRAIN)])
        flags = "--data", tmp_path / "edge", "--broker-port", 0
        with Running("edge", edge_site, *flags, log=tmp_path / "edge.log") as edge:
            assert measured(two, "far", len(STRAIN)) == about(
                one_pass(STRAIN * MPA_PER_MICROSTRAIN)
            )
            wait_until(lambda: metric(edge, "uplink_backlog_seconds") == 0)

        partitions = two.get("/api/v1/partitions")["partitions"]
        assert [(p["name"], p["bridges"], p["worker"], p["stalled"]) for p in partitions] == [
            ("0", 2, "worker", False),
            ("1", 1, "worker", False),
            ("site", 0, "worker", False),
        ]
        assert (metric(two, "partition_stalled"), metric(worker, "worker_partitions")) == (0, 3)
        assert worker.request("/api/v1/fleet")[0] == 404
        found = doctor(rig)
        assert [
            found[name][0] for name in ("workers", "queues", "policy", "bindings", "timeouts")
        ] == ["ok"] * 5
        topology.unbind(rig.channel(), [("spanlife.0", "spanlife.south.strain")])
        assert doctor(rig)["bindings"] == (
            "failed",
            "topics that do not reach their queue (1): spanlife/south/strain",
        )
        rig.init()
        assert doctor(rig)["bindings"][0] == "ok"

        command("token", "create", rig.site, "--name", "Ada")
        assert [each.request("/metrics")[0] for each in (one, two, worker)] == [401] * 3
        assert [each.stop() for each in (one, two, worker)] == [0] * 3
        logs = "".join(log.read_text() for log in tmp_path.glob("*.log"))
        assert "Traceback" not in logs and rabbitmq.password not in logs


def test_the_broker_is_reached_over_tls_only_if_its_certificate_is_trusted(
    tmp_path, rabbitmq, postgres
):
    with Rig(tmp_path, rabbitmq, postgres, bridge_text("north")) as rig:
        rig.write(
            rig.text,
            broker_urls=[f"amqps://spanlife:{rabbitmq.password}@{HOST}:{rabbitmq.tls_port}"],
        )
        with pytest.raises(ConnectionError, match="CERTIFICATE_VERIFY_FAILED"):
            rig.init()
        rig.site.write_text(f'{rig.site.read_text()}ca_file = "{rabbitmq.ca_file}"\n')
        assert "ready" in rig.init().output
        secure = {"url": f"mqtts://{HOST}:{rabbitmq.mqtts_port}", "ca_file": rabbitmq.ca_file}
        with Publisher(rig.mqtt().model_copy(update=secure)) as logger:
            logger.publish(*frames_of("north", STRAIN)[0])
        assert rig.channel().queue_purge(topology.queue_of(0)).method.message_count == 1


@pytest.mark.parametrize(
    ("url", "cause"),
    [("amqp://{place}", "names no user"), ("amqp://spanlife:s3cr3t@{place}", "refuses the login")],
)
def test_there_is_no_default_login(tmp_path, rabbitmq, postgres, url, cause):
    with Rig(tmp_path, rabbitmq, postgres, bridge_text("north")) as rig:
        rig.write(rig.text, broker_urls=[url.format(place=f"{HOST}:{rabbitmq.nodes[0].port}")])
        with pytest.raises((ValueError, ConnectionError), match=cause) as refused:
            rig.init()
        assert "s3cr3t" not in str(refused.value)


def test_a_machine_that_lacks_the_shared_archive_is_refused(tmp_path, rabbitmq, postgres):
    with Rig(tmp_path, rabbitmq, postgres, bridge_text("north")) as rig:
        rig.init()
        (tmp_path / "other").mkdir()
        elsewhere = rig.write(rig.text, tmp_path / "other" / "site.toml")
        for start in (
            lambda: ClusterWorker(elsewhere, "one"),
            lambda: command("cluster", "init", elsewhere),
        ):
            with pytest.raises(ValueError, match="not the cluster's archive"):
                start()


def test_a_process_with_an_older_file_undoes_no_edit_and_loses_no_alert(
    tmp_path, rabbitmq, postgres
):
    def text(topic, path):
        receiver = f'[receivers.planner]\nurl = "{planner.url}/{path}"\n'
        return receiver + bridge_text(
            "north", keys="overload_mpa = 80\n", own=f'topic = "{topic}"\n'
        )

    def sent_on(topic, frames):
        rig.publish(*((topic, payload) for _, payload in frames))

    with Webhook() as planner, Rig(tmp_path, rabbitmq, postgres, text("old", "old")) as rig:
        rig.init()
        copy, heavy = rig.write(rig.text, tmp_path / "copy.toml"), frames_of("north", HEAVY)
        rig.write(text("old", "new"))
        assert "Changed: receivers.planner" in rig.init().output
        behind, worker = rig.serve(site=copy, wait=False), rig.worker("one", site=copy, wait=False)
        sent_on("old", heavy[:50])
        wait_until(behind.is_healthy, 120)
        wait_until(lambda: "no alert is sent" in str(behind.get("/api/v1/session")["problems"]), 60)
        wait_until(lambda: behind.get("/api/v1/alerts")["count"])
        status, reply = behind.request("/api/v1/site/reload", {})
        assert (status, "would undo that" in reply, planner.requests) == (422, True, [])

        rig.write(text("old", "new"), copy)
        wait_until(lambda: "overload" in [r.json()["kind"] for r in planner.accepted()], 40)
        assert {request.path for request in planner.requests} == {"/new"}

        # A worker that is given another file goes on sending by the one in force.
        rig.write(bridge_text("north"), copy)
        worker.process.send_signal(signal.SIGHUP)
        wait_until(lambda: "receivers.planner" in str(worker.get("/healthz").get("warnings")))
        assert metric(worker, "deliveries_total") > 0

        # More partitions need no restart, and a topic that is given up stops counting.
        rig.partitions = 3
        rig.write(text("new", "new"), copy)
        assert behind.request("/api/v1/site/reload", {})[0] == 200
        wait_until(lambda: metric(worker, "worker_partitions") == 4)
        commits = metric(worker, "commits_total")
        wait_until(lambda: metric(worker, "commits_total") > commits + 12)
        sent_on("old", heavy[50:55])
        sent_on("new", heavy[55:])
        wait_until(lambda: behind.get("/api/v1/rejected")["count"] == 5)
        assert behind.wait_for_samples(5500)["samples"] == 5500


def test_a_refused_edit_leaves_a_topic_bound_as_it_was(tmp_path, rabbitmq, postgres, monkeypatch):
    def text(owner):
        return "".join(bridge_text(b, own='topic = "plant"\n' * (b == owner)) for b in ("a", "b"))

    def queues_that_get_it():
        rig.publish(("plant", b"{}"))
        channel = rig.channel()
        return [n for n in (0, 1) if channel.queue_purge(topology.queue_of(n)).method.message_count]

    with Rig(tmp_path, rabbitmq, postgres, text("a")) as rig:
        rig.init()
        rig.write(text("b"))
        with monkeypatch.context() as patch, pytest.raises(ValueError, match="refused"):
            patch.setattr(
                "spanlife.operations.reloading.audit", Mock(side_effect=ValueError("refused"))
            )
            rig.init()
        assert queues_that_get_it() == [0]
        rig.init()
        assert queues_that_get_it() == [1]
