"""Real servers on loopback. Each is a context manager: `with Mosquitto(tmp_path) as broker`."""

import contextlib
import getpass
import json
import socket
import subprocess
import threading
import time
import urllib.parse
import urllib.request
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from spanlife.service.cluster.local.programs import HOST, free_port
from support.needs import program

NO_PROXY = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def wait_until(condition, timeout_s=20.0, what=None):
    """The first true value of `condition()`."""
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        if time.monotonic() > deadline_s:
            raise TimeoutError(f"waited {timeout_s} s for {what or condition}")
        time.sleep(0.02)
    return value


class _Server:
    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()


class _Program(_Server):
    """Keeps its port and its files through `stop`, `kill`, `start` and `restart`."""

    scheme = "http"

    def __init__(self, folder, port=None):
        self.port = port or free_port()
        self.folder = Path(folder) / f"{type(self).__name__.lower()}-{self.port}"
        self.folder.mkdir(parents=True, exist_ok=True)
        self.log = self.folder / "log"
        self.url = f"{self.scheme}://{HOST}:{self.port}"
        self.process = None

    def start(self):
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(self._command(), stdout=log, stderr=log)
        try:
            wait_until(self._is_up, 60, type(self).__name__)
        except BaseException:
            self.kill()
            raise
        return self

    def stop(self):
        """An orderly shutdown."""
        if self.process is not None:
            self.process.terminate()
            self.process.wait(60)

    def kill(self):
        if self.process is not None:
            self.process.kill()
            self.process.wait()

    def restart(self):
        self.stop()
        self.start()

    def _is_up(self):
        if self.process.poll() is not None:
            raise RuntimeError(f"{type(self).__name__} ended:\n{self.log.read_text()[-2000:]}")
        try:
            self._probe()
        except OSError:
            return False
        return True

    def _probe(self):
        socket.create_connection((HOST, self.port), timeout=1).close()

    def _http(self, path, data=None, **query):
        url = f"{self.url}{path}?{urllib.parse.urlencode(query)}"
        with NO_PROXY.open(url, data, timeout=30) as reply:
            return reply.read().decode()


class Mosquitto(_Program):
    """`tuned` has the settings that the manual advises. `extra` lines are added last."""

    scheme = "mqtt"
    TUNING = (
        "persistence true",
        "autosave_interval 30",
        "max_queued_messages 10000000",
        "max_inflight_messages 2000",
        "queue_qos0_messages true",
        "set_tcp_nodelay true",
    )

    def __init__(self, folder, tuned=True, extra=(), port=None, anonymous=True):
        super().__init__(folder, port)
        self.lines = [
            f"user {getpass.getuser()}",
            f"persistence_location {self.folder}/",
            *(self.TUNING if tuned else ()),
            f"listener {self.port} {HOST}",
            f"allow_anonymous {str(anonymous).lower()}",
            *extra,
        ]

    def has_stored(self, text):
        """Whether a session's name or filter holds this text. It restarts the broker."""
        self.restart()
        return text.encode() in (self.folder / "mosquitto.db").read_bytes()

    def forget_sessions(self):
        """Call while stopped."""
        (self.folder / "mosquitto.db").unlink(missing_ok=True)

    def _command(self):
        config = self.folder / "mosquitto.conf"
        config.write_text("\n".join(self.lines) + "\n")
        return [program("mosquitto"), "-c", config]


class InfluxDB(_Program):
    """InfluxDB 1.x, with `database` created unless it is None. `http` adds lines to [http]."""

    def __init__(self, folder, database="bridges", http=(), port=None):
        super().__init__(folder, port)
        self.database = database
        self.http = http

    def start(self):
        super().start()
        if self.database is not None:
            self.query(f'CREATE DATABASE "{self.database}"')
        return self

    def query(self, text):
        """Rows as dicts, with their tags, and times in nanoseconds."""
        reply = self._http("/query", b"", q=text, db=self.database or "", epoch="ns")
        (result,) = json.loads(reply)["results"]
        if "error" in result:
            raise RuntimeError(result["error"])
        return [
            series.get("tags", {}) | dict(zip(series["columns"], row, strict=True))
            for series in result.get("series", [])
            for row in series.get("values", [])
        ]

    def _probe(self):
        self._http("/ping")

    def _command(self):
        lines = [
            "reporting-disabled = true",
            "reporting-enabled = false",  # Debian's name for it.
            f'bind-address = "{HOST}:{free_port()}"',
            f'[meta]\ndir = "{self.folder}/meta"',
            f'[data]\ndir = "{self.folder}/data"\nwal-dir = "{self.folder}/wal"',
            "query-log-enabled = false",
            "[monitor]\nstore-enabled = false",
            f'[http]\nbind-address = "{HOST}:{self.port}"\nlog-enabled = false',
            *self.http,
        ]
        config = self.folder / "influxdb.conf"
        config.write_text("\n".join(lines) + "\n")
        return [program("influxd"), "run", "-config", config]


class VictoriaMetrics(_Program):
    """Accepts InfluxDB's v2 writes. It keeps duplicates, and so proves the protocol only."""

    def export(self, name):
        """The series of a metric, `<measurement>_<field>`, with times in milliseconds."""
        self._http("/internal/force_flush")
        lines = self._http("/api/v1/export", **{"match[]": name}).splitlines()
        return [json.loads(line) for line in lines]

    def wait_for(self, name):
        return wait_until(lambda: self.export(name), what=name)

    def _probe(self):
        self._http("/health")

    def _command(self):
        return [
            program("victoria-metrics"),
            f"-httpListenAddr={HOST}:{self.port}",
            f"-storageDataPath={self.folder}/data",
            "-retentionPeriod=100y",
            "-memory.allowedBytes=64MB",
        ]


@dataclass
class Request:
    path: str
    headers: dict
    body: bytes
    status: int = 0

    def json(self):
        return json.loads(self.body)


class Webhook(_Server):
    """Records each POST in `requests`.

    It answers with the next of `replies`, and then with `status`. Each is a status, a tuple
    `(status, headers, body)`, or a function from the request to either.
    """

    def __init__(self, status=200, replies=(), port=None):
        self.status = status
        self.replies = list(replies)
        self.requests = []
        self.port = port or free_port()
        self.url = f"http://{HOST}:{self.port}"
        self._server = None

    def accepted(self):
        return [request for request in self.requests if 200 <= request.status < 300]

    def start(self):
        answer = self._answer

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                status, headers, text = answer(Request(self.path, dict(self.headers), body))
                with contextlib.suppress(OSError):
                    self.send_response(status)
                    for name, value in {"Content-Length": len(text), **headers}.items():
                        self.send_header(name, str(value))
                    self.end_headers()
                    self.wfile.write(text)

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer((HOST, self.port), Handler)
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def stop(self):
        server, self._server = self._server, None
        if server is not None:
            server.shutdown()
            server.server_close()

    kill = stop

    def _answer(self, request):
        reply = self.replies.pop(0) if self.replies else self.status
        reply = reply(request) if callable(reply) else reply
        reply = reply if isinstance(reply, tuple) else (reply, {}, b"")
        request.status = reply[0]
        self.requests.append(request)
        return reply


class Proxy(_Server):
    """Forwards TCP to a port on loopback, and counts the bytes each way.

    `cut()` ends the open connections. While `refusing`, new ones end at once. While `silent`,
    bytes vanish and connections stay open, as on a dead radio link.
    """

    def __init__(self, target_port, port=None):
        self.target_port = target_port
        self.port = port or free_port()
        self.url = f"mqtt://{HOST}:{self.port}"
        self.refusing = self.silent = False
        self.bytes_up = self.bytes_down = self.connections = 0
        self._sockets = set()
        self._listener = None

    def start(self):
        self._listener = socket.create_server((HOST, self.port))
        threading.Thread(target=self._accept, args=(self._listener,), daemon=True).start()
        return self

    def cut(self):
        _shut_down(*self._sockets.copy())

    def stop(self):
        listener, self._listener = self._listener, None
        if listener is not None:
            _shut_down(listener)
            listener.close()
        self.cut()

    kill = stop

    def _accept(self, listener):
        with contextlib.suppress(OSError):
            while True:
                client, _ = listener.accept()
                self.connections += 1
                threading.Thread(target=self._serve, args=(client,), daemon=True).start()

    def _serve(self, client):
        with client, contextlib.suppress(OSError):
            if self.refusing:
                return
            with socket.create_connection((HOST, self.target_port)) as server:
                self._sockets.update((client, server))
                down = threading.Thread(
                    target=self._forward, args=(server, client, "bytes_down"), daemon=True
                )
                down.start()
                self._forward(client, server, "bytes_up")
                down.join()
                self._sockets.difference_update((client, server))

    def _forward(self, source, target, counter):
        with contextlib.suppress(OSError):
            target.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(65536):
                if not self.silent:
                    setattr(self, counter, getattr(self, counter) + len(data))
                    target.sendall(data)
        _shut_down(source, target)


def _shut_down(*sockets):
    for sock in sockets:
        with contextlib.suppress(OSError):
            sock.shutdown(socket.SHUT_RDWR)
