"""A centre behind the shipped broker, and an edge device with only the short list of packages."""

import os
import re
import sys
from importlib import metadata
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import spanlife
from spanlife.ingest.mqtt import Publisher
from spanlife.ingest.payloads import encode_json
from spanlife.ingest.settings import MqttSettings
from spanlife.service.doctor.ledger import ledger
from spanlife.service.site_file import load_site
from support.deployed import DEPLOY, SERVICE, ShippedBroker, output_of
from support.ledger import MONDAY, MPA_PER_MICROSTRAIN, SECOND, cut, every, one_pass, trucks
from support.needs import program
from support.numbers import about
from support.servers import Mosquitto, Webhook, wait_until
from support.service import NORTH, Running, write_site

STRAIN = trucks(130)

# Anything that Numba compiles or loads after the warm-up would be compiled on a new device in
# the middle of live data.
WATCHED_SPANLIFE = """
import runpy, sys
sys.path[:0] = sys.argv.pop(1).split(":")
from numba.core.dispatcher import Dispatcher
from spanlife.service.cli import main

def compile_aloud(self, signature, compile=Dispatcher.compile):
    print("not warmed up:", self.py_func.__module__, self.__name__, signature, flush=True)
    return compile(self, signature)

runpy.run_module("spanlife.service.warm_up", run_name="__main__")
from spanlife.service.warm_up import warm_up
warm_up()
Dispatcher.compile = compile_aloud
main()
"""


def short_list():
    lines = (DEPLOY / "edge-requirements.txt").read_text().splitlines()
    return [line for line in lines if line and not line.startswith("#")]


def with_dependencies(names):
    found, waiting = set(), [Requirement(name) for name in names]
    while waiting:
        wanted = waiting.pop()
        if (name := canonicalize_name(wanted.name)) not in found:
            found.add(name)
            for needed in map(Requirement, metadata.requires(name) or ()):
                extras = ("", *wanted.extras)
                if not needed.marker or any(needed.marker.evaluate({"extra": e}) for e in extras):
                    waiting.append(needed)
    return found


def small_python(folder):
    """A command that sees the standard library, the short list and Spanlife."""
    folder.mkdir()
    for name in with_dependencies(short_list()):
        package = metadata.distribution(name)
        for top in {file.parts[0] for file in package.files} - {"..", "__pycache__"}:
            if not (folder / top).exists():
                (folder / top).symlink_to(package.locate_file(top))
    for heavy in ("scipy", "polars", "pyarrow", "apprise", "amqtt", "influxdb_client"):
        assert not (folder / heavy).exists()
    ours = Path(next(iter(spanlife.__path__)))
    (folder / "spanlife").symlink_to(ours)
    (folder / "spanlife.dist-info").mkdir()
    (folder / "spanlife.dist-info/METADATA").write_text(f"Version: {metadata.version('spanlife')}")
    return [sys.executable, "-I", "-S", "-c", WATCHED_SPANLIFE, os.fspath(folder)]


def table(name, keys):
    return f"[{name}]\n" + "".join(f"{key} = {value!r}\n" for key, value in keys.items())


@pytest.fixture(scope="module")
def deployed(tmp_path_factory):
    """Once the centre has counted what a logger sent to the device."""
    folder = tmp_path_factory.mktemp("deployed")
    with (
        Mosquitto(folder) as local,
        ShippedBroker(folder) as central,
        Webhook() as planner,
        Webhook(204) as sink,
    ):
        site = table("mqtt", central.keys(SERVICE)) + table("receivers.a", {"url": sink.url})
        site += table("influxdb", {"url": sink.url, "bucket": "bridges"}) + NORTH
        centre = Running(
            *("run", write_site(folder, site), "--data", folder / "centre"),
            log=folder / "centre.log",
        )
        site = table("uplink", central.keys("north", interval_s=1))
        site += table("receivers.planner", {"url": planner.url}) + NORTH + "overload_mpa = 60\n"
        edge = Running(
            *("edge", write_site(folder, site, local, "edge.toml"), "--data", folder / "edge"),
            log=folder / "edge.log",
            program=small_python(folder / "packages"),
        )
        with centre, edge:
            with Publisher(MqttSettings(url=local.url)) as logger:
                for frame in cut(STRAIN, every(100, len(STRAIN))):
                    logger.publish("spanlife/north/strain", encode_json(frame))
            centre.wait_for_samples(len(STRAIN))
            yield SimpleNamespace(centre=centre, edge=edge, planner=planner, folder=folder)


def test_a_small_device_counts_alerts_and_serves_its_page_without_compiling(deployed):
    expected = about(one_pass(STRAIN * MPA_PER_MICROSTRAIN), rel=1e-6)
    for service in (deployed.edge, deployed.centre):
        damage = service.detail()["damage"]
        assert damage["closed"] + damage["open"] == expected
    wait_until(lambda: "overload" in [r.json()["kind"] for r in deployed.planner.accepted()])
    for path in ("/", "/static/app.js", "/static/plotly.min.js", "/metrics"):
        assert deployed.edge.request(path)[0] == 200
    for path, methods in deployed.edge.get("/openapi.json")["paths"].items():
        path = path.replace("{bridge}", "north").replace("{detail}", "weld")
        if "get" in methods and "{" not in path:
            assert deployed.edge.request(path)[0] < 500, path
    log = deployed.edge.log.read_text()
    assert "Traceback" not in log and "not warmed up" not in log, log


def test_the_device_keeps_accounts_and_no_archive(deployed):
    (on_device,), (at_centre,) = (
        service.get("/api/v1/bridges/north/gauges")["gauges"]
        for service in (deployed.edge, deployed.centre)
    )
    assert (on_device["readings"]["kept"], at_centre["readings"]) == (len(STRAIN), None)
    assert not (deployed.folder / "edge/archive").exists()
    assert "pyarrow" not in deployed.edge.log.read_text()


def test_prometheus_rules_name_only_metrics_that_we_serve(deployed):
    path = DEPLOY / "prometheus/rules.yaml"
    output_of(program("vmalert"), "-dryRun", "-rule", path)
    served = deployed.centre.request("/metrics")[1]
    (group,) = yaml.safe_load(path.read_text())["groups"]
    for rule in group["rules"]:
        names = re.findall(r"spanlife_\w+", rule["expr"])
        assert names or rule["alert"] == "SpanlifeDown"
        for name in names:
            sample = re.search(rf"^{name}[{{ ].*", served, re.MULTILINE)
            assert sample, f"{name} is not served"
            for label in re.findall(r"\$labels\.(\w+)", rule["annotations"]["summary"]):
                assert f'{label}="' in sample[0]


@pytest.mark.parametrize(("quiet_s", "status"), [(901, "ok"), (903, "warning")])
def test_the_doctor_allows_a_device_two_intervals_more_of_silence(deployed, quiet_s, status):
    site, now_ns = load_site(deployed.folder / "site.toml"), MONDAY + (130 + quiet_s) * SECOND
    findings = ledger(site, deployed.folder / "centre", now_ns)
    assert {finding.subject: finding.status for finding in findings}["bridge north"] == status
