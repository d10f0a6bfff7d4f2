"""`spanlife --help`, `--version`, and the notice that a first run compiles."""

import json
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from typer.main import get_command

from spanlife.core.compiling import NOTICE
from spanlife.service.cli import build_app
from spanlife.service.cli.jobs import JOBS
from support.commands import command
from support.service import SPANLIFE

ROOT = Path(__file__).parents[3]


def test_every_command_has_exactly_one_job():
    listed = [name for names in JOBS.values() for name in names]
    assert sorted(listed) == sorted(get_command(build_app()).commands)


def test_help_lists_the_commands_under_their_jobs():
    first_job = command("--help").stdout.partition("Start here:\n")[2].partition("\n\n")[0]
    assert first_job.split()[:5] == ["demo", "Watch", "simulated", "bridges", "age."]
    assert "  check " in first_job and "  backup " not in first_job


@pytest.mark.parametrize("group", ["", "alerts", "cluster", "method", "register", "token"])
def test_no_summary_is_cut_off(group):
    _usage, _, rest = command(*group.split(), "--help").stdout.partition("\n")
    assert rest and "..." not in rest


def test_version():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert command("--version").stdout == f"spanlife {project['version']}\n"


def with_cache(folder, *words):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder)}
    return subprocess.run(words, env=environment, capture_output=True, text=True, check=True)


def test_only_the_run_that_compiles_says_so(tmp_path):
    (table := tmp_path / "blocks.csv").write_text("range,count\n120,1000\n90,5000\n")
    life = *SPANLIFE, "life", table, "--curve", "en1993:71", "--rule", "henry", "--json"
    first, second = (with_cache(tmp_path / "cache", *life) for _ in range(2))
    assert first.stderr == f"{NOTICE}\n{second.stderr}" and "compiling" not in second.stderr
    assert json.loads(first.stdout) == json.loads(second.stdout)


def test_a_command_with_no_kernel_neither_says_so_nor_loads_numba(tmp_path):
    code = (
        "import atexit, sys; atexit.register(lambda: print('numba' in sys.modules));"
        "from spanlife.service.cli import main; main()"
    )
    done = with_cache(tmp_path, sys.executable, "-P", "-c", code, "--help")
    assert (done.stderr, done.stdout.splitlines()[-1]) == ("", "False")


def test_in_a_notebook_it_is_said_once_and_not_for_the_users_own_kernels(tmp_path):
    code = """
import sys, numba
from spanlife.core.compiling import announce_compiling
announce_compiling()
announce_compiling()
for module in ("notebook", "spanlife.one", "spanlife.two"):
    print(module, file=sys.stderr)
    numba.njit(eval("lambda: None", {"__name__": module}))()
"""
    said = with_cache(tmp_path, sys.executable, "-P", "-c", code).stderr.splitlines()
    assert said == ["notebook", "spanlife.one", NOTICE, "spanlife.two"]
