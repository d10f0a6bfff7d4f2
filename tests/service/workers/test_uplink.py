"""The real `spanlife edge` and `spanlife run`, with real brokers."""

import pytest

from spanlife.ingest.mqtt import Publisher
from spanlife.ingest.payloads import encode_json
from spanlife.ingest.settings import MqttSettings
from spanlife.service.edge import edge_service, for_device
from spanlife.service.site_file import load_site
from support.ledger import MPA_PER_MICROSTRAIN, cut, every, one_pass, trucks
from support.numbers import about
from support.servers import HOST, Mosquitto, free_port, wait_until
from support.service import NORTH, Running, spanlife, write_site


def test_a_short_run_of_every_fault_and_a_week_with_no_link(tmp_path):
    from support import chaos_edge

    assert chaos_edge.run(tmp_path, faults=5, seed=3) == []


def test_a_centre_on_the_built_in_broker_shows_the_device_and_its_overload(tmp_path):
    port, strain = free_port(), trucks(12, height=(600, 600))
    uplink = f'[uplink]\nurl = "mqtt://{HOST}:{port}"\ninterval_s = 3600\n'
    tables = f"{uplink}{NORTH}overload_mpa = 100\n"
    site = write_site(tmp_path, f"{tables}factor = 1.5\n", name="centre.toml")
    data = ("--data", tmp_path / "centre")
    run = ("run", site, *data, "--broker-port", port, "--bridges", "north")
    with (
        Mosquitto(tmp_path) as on_site,
        Running(*run, log=tmp_path / "centre.log") as centre,
        Running(
            *("edge", write_site(tmp_path, tables, on_site), "--data", tmp_path / "edge"),
            log=tmp_path / "edge.log",
        ) as edge,
    ):

        def devices():
            return centre.get("/api/v1/bridges/north/devices")["devices"]

        wait_until(lambda: devices() and devices()[0]["clock_offset_s"] is not None)
        with Publisher(MqttSettings(url=on_site.url)) as logger:
            for frame in cut(strain, every(100, len(strain))):
                logger.publish("spanlife/north/strain", encode_json(frame))
        wait_until(lambda: [held["samples"] for held in devices()[0]["held"]] == [1200], 60)
        (device,) = devices()
        assert device["held"][0]["reason"] == "factor is 1 on the device and 1.5 here"
        assert abs(device["clock_offset_s"]) < 3 and device["disk_free_mb"] > 0
        metrics = centre.request("/metrics")[1]
        assert 'spanlife_uplink_held_samples{bridge="north"} 1200.0' in metrics
        assert f'interval_seconds{{bridge="north",device="{device["id"]}"}} 3600.0' in metrics
        assert "spanlife_uplink_connected 1.0" in edge.request("/metrics")[1]

        place = ("--bridge", "north", "--detail", "weld", "--why", "1.5 is right")
        assert "Accepted 1,200 samples" in spanlife("accept-uplink", site, *data, *place).stdout
        damage = centre.wait_for_samples(1200)["damage"]
        expected = one_pass(1.5 * strain * MPA_PER_MICROSTRAIN)
        assert damage["closed"] + damage["open"] == about(expected)
        (overload,) = [a for a in centre.get("/api/v1/alerts")["alerts"] if a["kind"] == "overload"]
        trace = centre.get(f"/api/v1/alerts/{overload['id']}/passage")
        assert str(strain.max()) in str(trace)
        assert edge.stop() == 0


def test_a_device_commits_less_often_and_spools_within_its_budget(tmp_path):
    uplink = '[uplink]\nurl = "mqtt://127.0.0.1"\ndisk_mb = 400\n'
    storage = for_device(load_site(write_site(tmp_path, uplink + NORTH))).storage
    assert (storage.commit_interval_s, storage.spool_mb) == (2, 100)
    own = "[storage]\ncommit_interval_s = 0.25\nspool_mb = 5\n"
    storage = for_device(load_site(write_site(tmp_path, own + uplink + NORTH))).storage
    assert (storage.commit_interval_s, storage.spool_mb) == (0.25, 5)


def test_edge_needs_an_uplink(tmp_path):
    with pytest.raises(ValueError, match=r"no \[uplink\]"):
        edge_service(load_site(write_site(tmp_path)), tmp_path / "data", 0)
