"""The HTTP application on a real socket, over a ledger that the test fills, and a browser."""

import socket
import threading
from contextlib import contextmanager
from dataclasses import dataclass

import httpx
import uvicorn

from spanlife.api.app import close_app, create_app
from spanlife.core.status import Status
from spanlife.ledger.site import Site
from spanlife.store import tokens
from support.ledger import MINUTE, MONDAY, cut, feed, trucks
from support.needs import program
from support.servers import HOST, wait_until
from support.ways import ServiceLedger

WELD = "/api/v1/bridges/north/details/weld"
MARKUP = "<b>Süd</b>"
_QUIET_CHROMIUM = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


def bridge(details, **table):
    """Every detail is on gauge `g1` and en1993:71, unless it says otherwise."""
    gauges = {"g1": {"unit": "microstrain", "rate_hz": 100}}
    details = {name: {"gauge": "g1", "curve": "en1993:71"} | keys for name, keys in details.items()}
    return {"gauges": gauges, "details": details} | table


def two_bridges(**tables):
    north = bridge({"weld": {"overload_mpa": 80, "location": "=1+1"}}, name=MARKUP)
    south = bridge({"rivet": {"overload_mpa": 80}}, name="Hidden crossing")
    return Site.model_validate({"bridges": {"north": north, "south": south}} | tables)


def five_minutes():
    """Microstrain, with one overload of 126 MPa that peaks at 2 min 5 s."""
    strain = trucks(300, height=(150, 300))
    strain[12_400:12_600] = -700 + (strain[12_400:12_600] + 700) * 600 / (strain[12_500] + 700)
    return strain


@dataclass
class Served:
    ledger: ServiceLedger
    url: str
    http: httpx.Client
    app: object
    server: uvicorn.Server

    def get(self, path, **query):
        reply = self.http.get(path, params=query)
        assert reply.status_code == 200, reply.text
        return reply.json()

    def post(self, path, body=None, **query):
        reply = self.http.post(path, json=body, params=query)
        assert reply.is_success, reply.text
        return reply.json() if reply.content else None

    def token(self, name, role="engineer", bridges=None):
        with self.ledger.writing() as transaction:
            return transaction.store.tokens.create(
                transaction.now_ns, name, tokens.Role(role), bridges
            )

    def receive(self, topic, payload):
        """Returns the answers to edge devices."""
        return [answer for _, answer in self.ledger.deliver((topic, payload), timers=False)]

    def fill(self):
        """`five_minutes` on every bridge, and a message that is set aside."""
        for name in self.ledger.site.bridges:
            feed(self.ledger, cut(five_minutes(), [(0, 30_000)]), name)
        self.receive("spanlife/north/strain", b"{not json")
        return self

    def overload(self, bridge="north"):
        return self.get("/api/v1/alerts", bridge=bridge, kind="overload")["alerts"][0]


@contextmanager
def serving(site, folder, now_ns=MONDAY + 6 * MINUTE, status=None, **options):
    with (
        ServiceLedger(site, folder, lambda: now_ns) as ledger,
        socket.create_server((HOST, 0)) as listener,
    ):
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        app = create_app(ledger, status or Status(broker_url="mqtt://127.0.0.1:1883"), **options)
        config = uvicorn.Config(app, log_config=None, lifespan="off", timeout_graceful_shutdown=1)
        server = uvicorn.Server(config)
        thread = threading.Thread(target=server.run, args=([listener],))
        url = f"http://{HOST}:{listener.getsockname()[1]}"
        thread.start()
        try:
            wait_until(lambda: server.started)
            with httpx.Client(base_url=url, trust_env=False, timeout=120, verify=False) as http:
                yield Served(ledger, url, http, app, server)
        finally:
            server.should_exit = True
            thread.join()
            close_app(app)


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    path = program("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=_QUIET_CHROMIUM)


@contextmanager
def visiting(browser, url, path="/", *, tolerated=(), **options):
    """A page that must log no error, and ask for nothing outside `url`."""
    with browser.new_context(**options) as context:
        page, complaints = context.new_page(), []
        page.on("console", lambda entry: entry.type == "error" and complaints.append(entry.text))
        page.on("pageerror", lambda error: complaints.append(str(error)))
        inside = (f"{url}/", "data:", "blob:")
        page.on("request", lambda r: r.url.startswith(inside) or complaints.append(r.url))
        page.goto(url + path)
        try:
            yield page
        finally:
            print(*complaints, sep="\n")
        assert [text for text in complaints if not any(part in text for part in tolerated)] == []


def press(scope, name):
    scope.get_by_role("button", name=name, exact=True).first.click(timeout=90_000)
