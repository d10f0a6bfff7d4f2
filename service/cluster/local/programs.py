"""Find the servers' programs, and wait for what they do."""

import os
import shutil
import socket
import time
from collections.abc import Callable
from pathlib import Path

HOST = "127.0.0.1"
FOLDER_VARIABLE = "SPANLIFE_SERVERS"
USUAL_FOLDER = "/opt/spanlife-servers"
INSTALL = f"micromamba create -p {USUAL_FOLDER} -c conda-forge rabbitmq-server=4 postgresql=18"


def program(name: str) -> Path:
    """From the servers' own folder first, since a system's may be too old."""
    folder = Path(os.environ.get(FOLDER_VARIABLE, USUAL_FOLDER), "bin")
    if not (found := shutil.which(name, path=folder) or shutil.which(name)):
        raise ValueError(
            f"{name} is not installed. Run `{INSTALL}`, or name another folder in {FOLDER_VARIABLE}"
        )
    return Path(found)


def free_port() -> int:
    with socket.create_server((HOST, 0)) as server:
        return int(server.getsockname()[1])


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


def wait_for(condition: Callable[[], object], what: str, log: Path, limit_s: float = 120) -> None:
    deadline_s = time.monotonic() + limit_s
    while not condition():
        if time.monotonic() > deadline_s:
            raise ValueError(f"{what} did not start:\n{log.read_text()[-2000:]}")
        time.sleep(0.05)
