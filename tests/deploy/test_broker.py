import os
import subprocess
import sys
import time
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from spanlife.ingest.mqtt import Connection, Publisher
from spanlife.ingest.payloads import decode
from spanlife.ingest.settings import SourceSettings
from support import campbell
from support.deployed import DEPLOY, SERVICE, ShippedBroker
from support.ledger import MONDAY
from support.servers import Mosquitto, wait_until


@pytest.fixture
def broker(tmp_path):
    with ShippedBroker(tmp_path) as running:
        yield running


@contextmanager
def listening(broker, user, topic="#"):
    connection = Connection(broker.login(user), f"{user}-listens", [topic])
    connection.start()
    try:
        wait_until(lambda: connection.problem() is None)
        yield connection
    finally:
        connection.stop()


def publish(settings, topics):
    with Publisher(settings) as publisher:
        for topic in topics:
            publisher.publish(topic, b"x")


def taken(connection, count):
    messages = []

    def enough():
        messages.extend(batch := connection.take(0.1))
        connection.acknowledge(batch)
        return len(messages) >= count

    wait_until(enough)
    return messages


def test_a_device_cannot_publish_as_another_bridge(broker):
    others = ["spanlife/south/strain", "spanlife/south/uplink", "spanlife/north/x/strain"]
    own = ["spanlife/north/strain", "spanlife/north/uplink"]
    with listening(broker, SERVICE) as centre:
        # One client's messages keep their order, so any that got through would come first.
        publish(broker.login("north"), others + own)
        assert [message.topic for message in taken(centre, 2)] == own


def test_a_device_hears_only_the_centres_confirmations_for_its_bridge(broker):
    with listening(broker, "north") as device:
        publish(broker.login("south"), ["spanlife/south/strain", "spanlife/north/confirm"])
        publish(broker.login("north"), ["spanlife/north/confirm"])
        with Publisher(broker.login(SERVICE)) as centre:
            centre.publish("spanlife/south/confirm", b"for south")
            centre.publish("spanlife/north/confirm", b"for north")
        assert [message.payload for message in taken(device, 1)] == [b"for north"]


@pytest.mark.parametrize(
    "changes",
    [{"user": None, "password": None}, {"password": "wrong"}, {"user": "south"}],
    ids=["anonymous", "wrong password", "another's password"],
)
def test_nobody_gets_in_without_a_login(broker, changes):
    with pytest.raises(ConnectionError, match="refused the connection"):
        Publisher(broker.login("north", **changes))


def test_a_backlog_outlasts_the_stock_limit_and_a_restart(broker):
    with listening(broker, SERVICE):
        pass
    publish(broker.login("north"), ["spanlife/north/strain"] * 1500)
    broker.restart()
    with listening(broker, SERVICE) as centre:
        assert len(taken(centre, 1500)) == 1500


@pytest.mark.parametrize("granted", [(), ("data",), ("data", "state")], ids=str)
def test_a_campbell_logger_delivers_every_table_whatever_else_it_is_denied(tmp_path, granted):
    """With nothing granted by hand, it has the base topic that the access list provides."""
    broker, base = ShippedBroker(tmp_path), "cs/v2" if granted else "spanlife/north/cs"
    example = (DEPLOY / "mosquitto/acl").read_text().partition("#   user north\n")[2].splitlines()
    lines = [line.lstrip("# ") for line in example if line.split("/")[2] in granted]
    with (broker.folder / "acl").open("a") as acl:
        print("\nuser north", *lines, sep="\n", file=acl)
    with broker, listening(broker, SERVICE, f"{base}/data/#") as centre:
        campbell.deliver(broker, "north", base, range(10))
        frames = [f for m in taken(centre, 10) for f in decode(m.payload, SourceSettings())]
    assert np.hstack([frame.values[0] for frame in frames]).tolist() == list(range(10))


def test_a_backlog_is_not_written_again_every_second(broker):
    with listening(broker, SERVICE):
        pass
    publish(broker.login("north"), ["spanlife/north/strain"] * 100)
    broker.restart()
    saved_ns = (broker.folder / "mosquitto.db").stat().st_mtime_ns
    time.sleep(2.5)
    assert (broker.folder / "mosquitto.db").stat().st_mtime_ns == saved_ns


def test_the_service_may_publish_alerts_on_their_usual_topic_and_a_device_may_not(broker):
    publish(broker.login(SERVICE, protocol="5"), ["spanlife/alerts"])
    with pytest.raises(ConnectionError, match="Not authorized"):
        publish(broker.login("north", protocol="5"), ["spanlife/alerts"])


def test_the_manual_and_the_tests_have_the_shipped_settings():
    names = ("queue.conf", "centre.conf")
    shipped = "".join((DEPLOY / "mosquitto" / name).read_text() for name in names)
    assert set(Mosquitto.TUNING) <= set(shipped.splitlines())
    assert "\n".join(Mosquitto.TUNING) in (DEPLOY.parent / "docs/reference/mqtt.md").read_text()


def test_renewal_keeps_the_authority_and_the_other_logins(broker):
    authority, earlier = broker.ca_file.read_bytes(), broker.login("north")
    broker.certify("127.0.0.1", "centre.example.org", "::1")
    broker.add_login("north")
    broker.restart()
    assert broker.ca_file.read_bytes() == authority
    for user in broker.passwords:
        Publisher(broker.login(user)).close()
    with pytest.raises(ConnectionError, match="refused the connection"):
        Publisher(earlier)
    for secret in ("ca.key", "server.key", "passwords"):
        assert (broker.folder / secret).stat().st_mode & 0o077 == 0


@pytest.mark.parametrize("name", ["", "+", "north/strain", "north viaduct", "a:b"])
def test_a_login_must_be_a_bridges_id(tmp_path, name):
    command = [DEPLOY / "mosquitto/add-login.sh", name, tmp_path / "passwords"]
    assert subprocess.run(command, capture_output=True, check=False).returncode == 2
    assert not (tmp_path / "passwords").exists()


def test_the_example_publisher_sends_every_row(broker):
    start = datetime(2026, 1, 5, tzinfo=UTC)
    rows = [f"{(start + timedelta(seconds=i / 100)).isoformat()},{i},{-i}" for i in range(250)]
    rows[7] = rows[7].replace(",7,", ',"NAN",')
    command = [sys.executable, DEPLOY / "publisher.py", "north", "g1", "g2"]
    with listening(broker, SERVICE) as centre:
        done = subprocess.run(
            [*command, "--port", str(broker.port), "--ca-file", broker.ca_file],
            input="\r\n".join(["time,g1,g2", *rows]),
            env=os.environ | {"MQTT_PASSWORD": broker.passwords["north"]},
            capture_output=True,
            text=True,
            check=True,
        )
        frames = [f for m in taken(centre, 3) for f in decode(m.payload, SourceSettings())]
    expected = np.array([np.arange(250.0), -np.arange(250.0)])
    expected[0, 7] = np.nan
    np.testing.assert_array_equal(np.hstack([frame.values for frame in frames]), expected)
    times_ns = np.hstack([frame.times_ns() for frame in frames])
    np.testing.assert_array_equal(times_ns, MONDAY + np.arange(250) * 10**7)
    assert "Skipped" in done.stderr and "time,g1,g2" in done.stderr
