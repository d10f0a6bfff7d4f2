"""A PostgreSQL server of one's own, on loopback, with a random password."""

import os
import secrets
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from spanlife.service.cluster.local.programs import HOST, free_port, program, wait_for


class LocalPostgres:
    """Keeps its port and its files through `kill` and `start`. Leaving it deletes them."""

    def __init__(self, settings: Sequence[str] = ()) -> None:
        self._programs, self._settings = program("postgres").resolve().parent, settings
        self.port, self._password = free_port(), secrets.token_hex(16)
        self.process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        # Its own folder, since it does not run as root, and must be able to reach it.
        self.folder = Path(tempfile.mkdtemp(prefix="spanlife-postgres-"))
        self.log, password = self.folder / "log", self.folder / "password"
        password.write_text(self._password)
        self._user: dict[str, Any] = {"user": "nobody"} if os.geteuid() == 0 else {}
        for path in (self.folder, password) if self._user else ():
            shutil.chown(path, "nobody")
        make = [str(self._programs / "initdb"), "-D", "data", "-U", "spanlife", "--pwfile=password"]
        make += ["--auth=scram-sha-256", "--encoding=UTF8", "--locale=C", "--no-sync"]
        try:
            subprocess.run(make, cwd=self.folder, check=True, capture_output=True, **self._user)
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        if self.process:
            self.process.send_signal(signal.SIGQUIT)  # It frees its shared memory, and no more.
            self.process.wait()
        shutil.rmtree(self.folder, ignore_errors=True)

    def url(self, database: str = "postgres", port: int | None = None) -> str:
        return f"postgresql://spanlife:{self._password}@{HOST}:{port or self.port}/{database}"

    def start(self) -> None:
        wait_for(self._is_ready, "PostgreSQL", self.log)

    def kill(self) -> None:
        """As a crash would end it: no process of it writes any more."""
        assert self.process
        self.process.send_signal(signal.SIGSTOP)
        children = Path(f"/proc/{self.process.pid}/task/{self.process.pid}/children").read_text()
        for child in children.split():
            with suppress(ProcessLookupError):
                os.kill(int(child), signal.SIGKILL)
        self.process.kill()
        self.process.wait()

    def _is_ready(self) -> bool:
        # After a kill it refuses to start until the last of its processes has gone.
        if self.process is None or self.process.poll() is not None:
            settings = [f"listen_addresses={HOST}", f"port={self.port}", "unix_socket_directories="]
            flags = [f"--{setting}" for setting in (*settings, *self._settings)]
            with self.log.open("ab") as log:
                self.process = subprocess.Popen(
                    [self._programs / "postgres", "-D", "data", *flags],
                    cwd=self.folder,
                    stdout=log,
                    stderr=log,
                    start_new_session=True,
                    **self._user,
                )
        ask = [str(self._programs / "pg_isready"), "-q", "-h", HOST, "-p", str(self.port)]
        return subprocess.run([*ask, "-U", "spanlife", "-d", "postgres"]).returncode == 0
