"""Run a service in this process with its HTTP server, until a signal ends it."""

import errno
import gc
import logging
import os
import signal
import socket
import ssl
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from pathlib import Path
from typing import Protocol, Self

import uvicorn
from fastapi import FastAPI

from spanlife.api.access import is_loopback
from spanlife.api.app import close_app, create_app
from spanlife.api.settings import HttpSettings
from spanlife.api.views.fleet import Fleet
from spanlife.core.status import Status
from spanlife.ledger.ledger import Ledger
from spanlife.operations.register.editor import SiteEditor
from spanlife.operations.reloading import Reloaded
from spanlife.service.site_file import SiteFile, check_tables

log = logging.getLogger(__name__)

_SIGHUP = "SIGHUP"
_reload_is_held = threading.Event()


class Service(Protocol):
    """One machine's, or a cluster's worker or dashboard."""

    status: Status

    @property
    def site(self) -> SiteFile: ...

    @property
    def ledger(self) -> Ledger: ...
    @property
    def site_path(self) -> Path | None: ...
    def __enter__(self) -> Self: ...
    def __exit__(self, *_: object) -> None: ...
    def stop(self) -> None: ...
    def ask_for_reload(self, who: str) -> Future[Reloaded]: ...
    def has_file_in_force(self) -> bool: ...


def log_to_stderr() -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", level=logging.WARNING)
    logging.getLogger("spanlife").setLevel(logging.INFO)


def hold_back_reloads() -> None:
    """Until `serving` begins, since a SIGHUP would end a service that is still starting."""
    signal.signal(signal.SIGHUP, lambda *_: _reload_is_held.set())


def listen_on(address: str) -> socket.socket:
    host, _, port = address.rpartition(":")
    if not host or not port.isdigit() or int(port) > 65535:
        raise ValueError(f"--listen takes HOST:PORT, such as 127.0.0.1:8750, not {address!r}")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host.strip("[]"), int(port)), family=family)
    except OSError as error:
        cause = error.strerror
        if error.errno == errno.EADDRINUSE:
            cause = (
                "Address already in use. A service may be running already: stop it, or give "
                "another port with --listen HOST:PORT"
            )
        raise ValueError(f"cannot listen on {address}: {cause}") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def dashboard_app(service: Service, on_loopback: bool, ranked: Fleet | None = None) -> FastAPI:
    path = service.site_path
    return create_app(
        service.ledger,
        service.status,
        service.site.http,
        on_loopback=on_loopback,
        reload=service.ask_for_reload,
        editor=SiteEditor(path, check_tables, service.has_file_in_force) if path else None,
        ranked=ranked,
    )


@contextmanager
def serving(
    service: Service,
    listener: socket.socket,
    make_app: Callable[[Service, bool], FastAPI] = dashboard_app,
    what: str = "Dashboard",
) -> Iterator[None]:
    """Start the service and its pages. The caller then runs it."""
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: service.stop())
    _reload_on_sighup(service)
    with listener, service:
        host, port = listener.getsockname()[:2]
        _require_safe(service, host)
        app = make_app(service, is_loopback(host))
        server = uvicorn.Server(_configure(app, service.site.http))
        _share_the_interpreter()
        thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
        thread.start()
        scheme = "https" if service.site.http.cert_file else "http"
        address = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        log.info("%s on %s://%s/, strain from %s", what, scheme, address, service.status.broker_url)
        try:
            yield
        finally:
            server.should_exit = True
            thread.join(3)
            close_app(app)


def _reload_on_sighup(service: Service) -> None:
    had_terminal = os.isatty(2)

    def hang_up(*_: object) -> None:
        if service.status.simulated and had_terminal and not os.isatty(2):
            service.stop()  # A demo must not outlive its terminal.
        else:
            service.ask_for_reload(_SIGHUP)

    signal.signal(signal.SIGHUP, hang_up)
    if _reload_is_held.is_set():
        hang_up()


def _share_the_interpreter() -> None:
    """Keep counting and requests from holding each other up."""
    # After every SQLite call a thread queues for Python's lock, by default for up to 5 ms.
    sys.setswitchinterval(0.001)
    # A full collection stops every thread while it walks all that the imports made.
    gc.freeze()


def _require_safe(service: Service, host: str) -> None:
    settings, on_loopback = service.site.http, is_loopback(host)
    with service.ledger.reading() as store:
        if not on_loopback and not store.tokens.ever_issued():
            data = "" if service.site.cluster else " --data DIR"
            raise ValueError(
                f"listening on {host} would let anyone change the ledger. Listen on 127.0.0.1, or "
                f"first run `spanlife token create SITE{data} "
                "--name NAME --role engineer`"
            )
    if not on_loopback and not settings.cert_file:
        log.warning("Tokens will travel unencrypted: set cert_file in [http], or use a TLS proxy")


def _configure(app: FastAPI, settings: HttpSettings) -> uvicorn.Config:
    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,
        lifespan="off",
        ws="none",
        server_header=False,
        timeout_graceful_shutdown=1,
    )
    config.load()
    config.ssl = _tls(settings)
    return config


def _tls(settings: HttpSettings) -> ssl.SSLContext | None:
    if not settings.cert_file:
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        # An empty password fails at once, where none would prompt on a terminal.
        context.load_cert_chain(settings.cert_file, settings.key_file, password="")
    except OSError as error:
        files = " and ".join(str(file) for file in (settings.cert_file, settings.key_file) if file)
        raise ValueError(
            f"[http]: cannot serve TLS from {files}: {error.strerror}. "
            "Give a PEM certificate and its key, with no passphrase"
        ) from None
    return context
