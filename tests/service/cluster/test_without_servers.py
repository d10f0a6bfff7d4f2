import subprocess
import sys
from collections import Counter

import pytest

from spanlife.ledger.site import Site
from spanlife.operations.cluster import placing
from spanlife.service.site_file import load_site
from support.commands import invoke
from support.service import NORTH, SECRET, write_site

CLUSTER = f"""[cluster]
broker_url = "amqp://spanlife:{SECRET}@127.0.0.1:1"
database_url = "postgresql://spanlife:{SECRET}@127.0.0.1:1/spanlife"
"""


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLUSTER + '[bridges.a]\ntopic = "plant.1/strain"\n', r"bridges\.a\.topic: RabbitMQ"),
        (CLUSTER.replace("amqp:", "mqtt:") + NORTH, "broker_url starts with amqp://"),
        (CLUSTER + "partitions = 0\n" + NORTH, r"cluster\.partitions"),
        (CLUSTER + "partition = 4\n" + NORTH, "Did you mean 'partitions'"),
        ('[archive]\nfolder = "s3://b/raw"\n' + NORTH, r"a bucket needs a \[cluster\]"),
    ],
)
def test_a_mistake_is_named_and_no_password_is(tmp_path, text, cause):
    with pytest.raises(ValueError, match=cause) as refused:
        load_site(write_site(tmp_path, text))
    assert SECRET not in str(refused.value)


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        (NORTH, "audit", "--data DIR"),
        (NORTH, "cluster init", r"no \[cluster\]"),
        (CLUSTER + NORTH, "audit --data {data}", "leave out --data"),
        (CLUSTER + NORTH, "run --data {data} --listen 127.0.0.1:0", "spanlife worker"),
        (CLUSTER + NORTH, "worker --slot 0/2", "--slot takes I/N"),
    ],
)
def test_a_command_of_the_other_kind_says_what_to_do(tmp_path, monkeypatch, text, line, cause):
    monkeypatch.setattr("spanlife.service.serve.hold_back_reloads", lambda: None)
    monkeypatch.setattr("spanlife.service.serve.log_to_stderr", lambda: None)
    with pytest.raises(ValueError, match=cause):
        invoke(*line.format(data=tmp_path / "data").split(), write_site(tmp_path, text))
    assert not (tmp_path / "data").exists()


def test_the_doctor_names_both_servers_that_are_down(tmp_path):
    result = invoke("doctor", write_site(tmp_path, CLUSTER + NORTH))
    assert result.exit_code == 1 and SECRET not in result.output
    assert "failed   database" in result.output and "failed   broker" in result.output


def test_one_machine_imports_nothing_of_the_extra():
    code = (
        "import sys, spanlife.service.run, spanlife.service.serve, spanlife.service.doctor;"
        "from spanlife.service.cli import build_app; build_app();"
        "sys.exit(bool({'pika', 'psycopg', 'obstore'} & sys.modules.keys()))"
    )
    subprocess.run([sys.executable, "-P", "-c", code], check=True)


def test_bridges_are_placed_by_their_gauges_and_never_move():
    sizes = {"a": 2, "b": 6, "c": 3, "d": 1}
    gauges = {b: {f"g{n}": {"unit": "MPa"} for n in range(size)} for b, size in sizes.items()}
    site = Site.model_validate({"bridges": {b: {"gauges": own} for b, own in gauges.items()}})
    assert placing.place(site, {}, 2) == {"b": 0, "c": 1, "a": 1, "d": 1}
    assert placing.place(site, {"a": 0, "b": 0}, 2) == {"c": 1, "d": 1}


def test_slots_share_evenly_and_a_dead_workers_partitions_go_to_all_the_others():
    def owners(workers):
        return [
            max(workers, key=lambda n: placing.priority(f"w{n}", p, (n, 4))) for p in range(128)
        ]

    before, after = owners([1, 2, 3, 4]), owners([1, 2, 3])
    assert Counter(before) == dict.fromkeys([1, 2, 3, 4], 32)
    moved = [(was, now) for was, now in zip(before, after, strict=True) if was != now]
    assert set(moved) == {(4, 1), (4, 2), (4, 3)}
