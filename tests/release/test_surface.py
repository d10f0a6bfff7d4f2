"""A program written against a release keeps working: nothing that it offered has gone."""

import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from support import surface
from support.release import command_fields, recorded_json, serving_ledger


def breaks(release, part, today):
    return surface.breaks(set(recorded_json(release, "facts")[part]), today)


def test_commands_keep_their_flags(release):
    assert breaks(release, "commands", surface.commands()) == []


def test_commands_keep_the_fields_of_their_json(release, tmp_path):
    today = command_fields(release, tmp_path, recorded_json(release, "facts")["command_lines"])
    assert breaks(release, "command_fields", today) == []


def test_routes_keep_their_parameters_fields_and_schema_names(release, tmp_path):
    with serving_ledger(release, tmp_path) as served:
        assert breaks(release, "routes", surface.routes(served.get("/openapi.json"))) == []


def test_the_site_file_keeps_its_keys_and_their_defaults(release):
    assert breaks(release, "site_keys", surface.site_keys()) == []


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_python_keeps_its_names_and_arguments(release):
    today = surface.python_names(recorded_json(release, "facts")["python_modules"])
    assert breaks(release, "python", today) == []


def test_the_entry_points_stay():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    assert project["scripts"]["spanlife"] == "spanlife.service.cli:main"
    subprocess.run([sys.executable, "-P", "-m", "spanlife.service.warm_up"], check=True)


RELEASED = {"spanlife run", "spanlife run | --data takes 1", "needs spanlife run | --data"}
TABLE = {"site |.mqtt is object", "site |.mqtt.url", "needs site |.mqtt.url"}


@pytest.mark.parametrize(
    ("released", "added", "removed", "is_break"),
    [
        (RELEASED, set(), {"spanlife run | --data takes 1"}, True),
        (RELEASED, {"needs spanlife run | --fast"}, set(), True),
        (TABLE, {"needs site |.mqtt.user"}, set(), True),
        (RELEASED, {"spanlife run | --fast takes 0"}, set(), False),
        (RELEASED, {"spanlife plan", "needs spanlife plan | --years"}, set(), False),
        (RELEASED, set(), {"needs spanlife run | --data"}, False),
        (TABLE, {"site |.cluster is object", "needs site |.cluster.url"}, set(), False),
    ],
)
def test_a_removal_or_a_new_duty_is_a_break_and_an_addition_is_not(
    released, added, removed, is_break
):
    assert bool(surface.breaks(released, (released | added) - removed)) == is_break
