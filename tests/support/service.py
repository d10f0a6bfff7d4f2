"""The real `spanlife` command, in a process of its own."""

import json
import subprocess
import sys
import urllib.error
import urllib.request
from pathlib import Path

from support.servers import HOST, NO_PROXY, free_port, wait_until

SPANLIFE = [sys.executable, "-P", "-c", "from spanlife.service.cli import main; main()"]
SECRET = "s3cr3t"
"""A password that no output may repeat."""

NORTH = """
[bridges.north]
name = "North viaduct"

[bridges.north.gauges.g1]
unit = "microstrain"
rate_hz = 100

[bridges.north.details.weld]
gauge = "g1"
curve = "en1993:71"
"""
"""Ends in the detail's table, so that keys can be appended."""


def write_site(folder, text=NORTH, broker=None, name="site.toml"):
    path = Path(folder) / name
    path.write_text((f'[mqtt]\nurl = "{broker.url}"\n' if broker else "") + text, "utf-8")
    return path


def spanlife(*arguments):
    """Run a command to its end."""
    command = [*SPANLIFE, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False)


class Running:
    """`with Running("run", site, "--data", folder, log=path) as service`. It keeps its port."""

    def __init__(self, *arguments, log, program=SPANLIFE, **popen):
        self.port = free_port()
        self.url = f"http://{HOST}:{self.port}"
        self.command = [*program, *map(str, arguments), "--listen", f"{HOST}:{self.port}"]
        self.log, self._popen = Path(log), popen
        self.process = None

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.kill()
            raise

    def __exit__(self, *_):
        self.kill()

    def start(self, wait=True):
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(self.command, stdout=log, stderr=log, **self._popen)
        if wait:
            wait_until(self.is_healthy, 120, "a healthy service")
        return self

    def stop(self):
        """SIGTERM. Returns the exit status."""
        self.process.terminate()
        return self.process.wait(60)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def is_healthy(self):
        if self.process.poll() is not None:
            raise RuntimeError(f"the service ended:\n{self.log.read_text()[-3000:]}")
        try:
            return self.request("/healthz")[0] == 200
        except OSError:
            return False

    def request(self, path, body=None):
        """The status and text of the reply. A body makes it a POST."""
        data = None if body is None else json.dumps(body).encode()
        request = urllib.request.Request(
            self.url + path, data, {"Content-Type": "application/json"}
        )
        try:
            with NO_PROXY.open(request, timeout=60) as reply:
                return reply.status, reply.read().decode(errors="replace")
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()

    def get(self, path):
        status, text = self.request(path)
        assert status == 200, text
        return json.loads(text)

    def detail(self, bridge="north", detail="weld"):
        return self.get(f"/api/v1/bridges/{bridge}/details/{detail}")

    def wait_for_samples(self, samples, bridge="north", detail="weld", timeout_s=90):
        """The detail's figures once it has at least so many."""
        wait_until(lambda: self.detail(bridge, detail)["samples"] >= samples, timeout_s, "samples")
        return self.detail(bridge, detail)
