"""What a test needs from outside the project."""

import os
import shutil
from pathlib import Path

import pytest

SHARED_DATA = Path(__file__).resolve().parents[3] / "shared" / "data"


def program(name):
    """The path of a program. A missing one skips the test, or fails it under `.ci/run`."""
    path = shutil.which(name, path=os.pathsep.join([os.environ["PATH"], "/usr/sbin"]))
    if path is None:
        missing(f"{name} is not installed")
    return path


def missing(cause):
    (pytest.fail if os.getenv("SPANLIFE_REQUIRE_PROGRAMS") else pytest.skip)(cause)


def shared_file(name):
    """A real logger file. These belong to others and live beside the project."""
    if not (SHARED_DATA / name).exists():
        pytest.skip(f"../shared/data/{name} is absent")
    return SHARED_DATA / name
