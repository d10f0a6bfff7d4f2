import json
import re
import socket
import ssl
import time
from types import SimpleNamespace

import httpx
import pytest
import trustme
from fastapi import APIRouter

from spanlife.api import access
from spanlife.api.settings import HttpSettings
from spanlife.core.status import Status
from spanlife.store.tokens import Role
from support.commands import command
from support.dashboard import WELD, serving, two_bridges
from support.ledger import DAY
from support.servers import Webhook, wait_until
from support.service import NORTH, Running, spanlife, write_site

B = "/api/v1/bridges/{bridge}"
D = f"{B}/details/{{detail}}"
A = "/api/v1/alerts/{id}"
ROLES = ["viewer", "planner", "engineer"]
VIEWS = "history spectrum matrix week passages timeline points outlook what-if corrections"
TABLES = "cycles.csv spectrum.csv history.csv"
LISTS = "fleet fleet.csv bridges alerts audit audit.csv report.html inspections.ics choices"
LISTS += " fleet/bridges fleet.geojson map/outlines plan plan.xlsx plan.csv report.pdf reports"
PICTURES = (f"{B}/drawing", f"{D}/photo", f"{D}/inspections/{{number}}/photo")

# The least role for each route, and whether a token for another bridge is refused. The list is
# written by hand, so that a new route fails the first test until someone has decided both.
RULES = {
    ("GET", "/healthz"): (None, False),
    **{(method, "/api/v1/session"): (None, False) for method in ("GET", "POST", "DELETE")},
    **{("GET", f"/api/v1/{name}"): ("viewer", False) for name in LISTS.split()},
    ("GET", "/metrics"): ("viewer", True),
    ("GET", "/api/v1/partitions"): ("viewer", True),
    ("GET", "/api/v1/receivers"): ("viewer", True),
    ("GET", "/api/v1/rejected"): ("viewer", True),
    ("GET", "/api/v1/bridges/{bridge}"): ("viewer", True),
    ("GET", "/api/v1/bridges/{bridge}/devices"): ("viewer", True),
    ("GET", "/api/v1/bridges/{bridge}/gauges"): ("viewer", True),
    ("GET", "/api/v1/bridges/{bridge}/trace"): ("viewer", True),
    ("GET", f"{B}/corrections"): ("viewer", True),
    ("GET", f"{B}/imports"): ("viewer", True),
    **{("GET", f"{B}/{name}"): ("viewer", True) for name in ("passages", "passage", "weighing")},
    ("POST", f"{B}/permit"): ("viewer", True),
    ("GET", f"{D}/traffic"): ("viewer", True),
    ("GET", D): ("viewer", True),
    **{("GET", f"{D}/{name}"): ("viewer", True) for name in f"{VIEWS} {TABLES}".split()},
    ("GET", A): ("viewer", True),
    ("GET", f"{A}/passage"): ("viewer", True),
    **{
        ("POST", f"{A}/{step}"): ("planner", True)
        for step in ("acknowledge", "snooze", "assign", "resolve")
    },
    ("POST", f"{D}/inspections"): ("planner", True),
    ("POST", "/api/v1/bridges/{bridge}/rule-trials"): ("planner", True),
    ("POST", "/api/v1/receivers/{receiver}/test"): ("planner", True),
    ("POST", "/api/v1/receivers/{receiver}/retry"): ("planner", True),
    ("POST", f"{D}/inspections/{{number}}/withdraw"): ("engineer", True),
    ("POST", f"{D}/doubts/{{kind}}/accept"): ("engineer", True),
    ("POST", f"{D}/doubts/{{kind}}/reopen"): ("engineer", True),
    ("POST", f"{D}/corrections"): ("engineer", True),
    ("POST", f"{D}/corrections/{{number}}/undo"): ("engineer", True),
    ("POST", f"{B}/corrections"): ("engineer", True),
    ("POST", f"{B}/corrections/{{number}}/undo"): ("engineer", True),
    ("POST", f"{B}/recounts"): ("engineer", True),
    ("POST", f"{B}/imports/replace"): ("engineer", True),
    ("GET", "/api/v1/rejected/{number}/payload"): ("engineer", True),
    ("POST", "/api/v1/rejected/{number}/replay"): ("engineer", True),
    ("POST", "/api/v1/rejected/replay"): ("engineer", True),
    ("POST", "/api/v1/rejected/{number}/dismiss"): ("engineer", True),
    ("GET", f"{B}/first-frame"): ("viewer", True),
    **{("GET", path): ("viewer", True) for path in PICTURES},
    **{("POST", path): ("engineer", True) for path in (*PICTURES[:2], f"{D}/position")},
    ("POST", PICTURES[2]): ("planner", True),
    **{("GET", f"/api/v1/register.{form}"): ("engineer", True) for form in ("xlsx", "csv")},
    ("POST", "/api/v1/register"): ("engineer", True),
    ("POST", "/api/v1/reports"): ("engineer", False),
    **{("GET", f"/api/v1/reports/{{number}}.{form}"): ("viewer", True) for form in ("pdf", "html")},
    ("POST", "/api/v1/site/reload"): ("engineer", True),
}
PAGES = {"/", "/docs", "/openapi.json", "/static/{name}"}


def bearer(secret):
    return {"Authorization": f"Bearer {secret}"}


@pytest.fixture
def served(tmp_path):
    with serving(two_bridges(), tmp_path) as served:
        yield served


def test_every_route_has_a_rule(served):
    from fastapi import routing

    # Older FastAPI copies each router's routes into the app's own list.
    every = getattr(routing, "iter_route_contexts", iter)(served.app.routes)
    routes = {(method, route.path) for route in every for method in route.methods}
    assert routes == RULES.keys() | {("GET", path) for path in PAGES}


def test_every_route_with_every_role_another_bridge_and_no_token(tmp_path):
    with (
        Webhook() as hook,
        serving(two_bridges(receivers={"planner": {"url": hook.url}}), tmp_path) as served,
    ):
        names = {"bridge": "north", "detail": "weld", "number": 1, "receiver": "planner"}
        names["kind"] = "loose"
        names["id"] = served.fill().overload()["id"]
        issued = served.post("/api/v1/reports", bridge="north", prepared_by="Ann", summary=True)
        callers = {role: bearer(served.token(role, role)) for role in ROLES}
        callers |= {"outsider": bearer(served.token("outsider", bridges=["south"])), "nobody": {}}
        for (method, path), (least, refuses_outsider) in RULES.items():
            for caller, headers in callers.items():
                body = {} if method == "POST" else None
                own = names | {"number": issued["id"]} if "/reports/" in path else names
                reply = served.http.request(method, path.format(**own), headers=headers, json=body)
                if least and caller == "nobody":
                    wanted = 401
                elif caller == "outsider":
                    wanted = 403 if refuses_outsider else None
                    assert not re.search(r"north|(?<![-:\w])weld\b|Süd", reply.text), path
                else:
                    wanted = 403 if least and ROLES.index(caller) < ROLES.index(least) else None
                refusal = reply.status_code if reply.status_code in (401, 403) else None
                assert (refusal, reply.status_code < 500) == (wanted, True), (caller, method, path)


def test_a_route_that_declares_nothing_is_closed(served):
    router = APIRouter()
    router.get("/new")(lambda: "read")
    router.post("/new")(lambda: "written")
    served.app.include_router(router)
    planner, limited = served.token("p", "planner"), served.token("l", bridges=["north"])
    assert served.http.get("/new").status_code == 401
    assert served.http.get("/new", headers=bearer(limited)).status_code == 403
    assert served.http.get("/new", headers=bearer(planner)).status_code == 200
    assert served.http.post("/new", headers=bearer(planner)).status_code == 403


def test_a_limited_token_cannot_reach_another_bridge_by_query_or_by_number(served):
    period = {"start": "2026-01-05T00:01Z", "end": "2026-01-05T00:02Z"}
    made = served.fill().post(f"{WELD}/corrections", {"kind": "exclude", "why": "test"} | period)
    served.http.headers.update(bearer(served.token("south only", bridges=["south"])))
    for name in set(LISTS.split()) - {"bridges", "choices", "map/outlines", "reports"}:
        assert served.http.get(f"/api/v1/{name}?bridge=north").status_code == 403
    for name in ("fleet", "fleet.csv", "alerts", "audit", "audit.csv", "report.html", "plan"):
        assert "rivet" in served.http.get(f"/api/v1/{name}").text
    undo = f"/api/v1/bridges/south/details/rivet/corrections/{made['id']}/undo"
    assert served.http.post(undo, json={"why": "not mine"}).status_code == 404
    assert served.get("/api/v1/fleet")["counts"]["details"] == 1


def test_the_audit_log_names_the_token_whatever_the_body_says(served):
    alert = served.fill().overload()
    served.http.headers.update(bearer(served.token("Kari", "planner")))
    served.post(f"/api/v1/alerts/{alert['id']}/acknowledge", {"who": "someone else"})
    assert served.get("/api/v1/audit")["entries"][0]["who"] == "Kari"


def test_a_browser_is_signed_out_by_signing_out_and_by_revocation(served):
    secret = served.token("Kari")
    cookie = served.http.post("/api/v1/session", json={"token": secret}).headers["set-cookie"]
    assert "HttpOnly" in cookie and "SameSite=strict" in cookie and secret not in cookie
    assert served.get("/api/v1/session")["user"]["name"] == "Kari"
    served.http.delete("/api/v1/session")
    assert served.http.get(WELD, headers={"Cookie": cookie.split(";")[0]}).status_code == 401

    served.post("/api/v1/session", {"token": secret})
    with served.ledger.writing() as transaction:
        transaction.store.tokens.revoke(transaction.now_ns, "Kari")
    # It was the last token, and the service still does not fall open.
    assert served.http.get(WELD).status_code == 401
    assert served.http.get(WELD, headers=bearer(secret)).status_code == 401


def test_a_sign_in_expires(tmp_path):
    with serving(two_bridges(), tmp_path, settings=HttpSettings(sign_in_days=1e-9)) as served:
        reply = served.http.post("/api/v1/session", json={"token": served.token("Kari")})
        cookie = reply.headers["set-cookie"].split(";")[0]
        assert served.http.get(WELD, headers={"Cookie": cookie}).status_code == 401


def test_a_calendar_gives_the_token_as_its_password(served):
    secret, path = served.token("calendar", "viewer"), "/api/v1/inspections.ics"
    assert served.http.get(path).headers["www-authenticate"].startswith("Basic")
    assert served.http.get(path, auth=("", secret)).text.startswith("BEGIN:VCALENDAR")


def test_wrong_tokens_stop_further_tries_but_not_tokens_already_in_use(served, monkeypatch):
    in_use, unused = served.token("script"), served.token("new")
    assert served.http.get(WELD, headers=bearer(in_use)).status_code == 200
    tries = [served.http.post("/api/v1/session", json={"token": "wrong"}) for _ in range(11)]
    assert [reply.status_code for reply in tries] == [401] * 10 + [429]
    assert 0 < int(tries[-1].headers["retry-after"]) <= 60
    assert served.http.get(WELD, headers=bearer(unused)).status_code == 429
    assert served.http.get(WELD, headers=bearer(in_use)).status_code == 200
    monkeypatch.setattr(access, "FAILURE_WINDOW_S", 0)
    assert served.http.get(WELD, headers=bearer(unused)).status_code == 200


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost:8750", 200),
        ("[::1]:8750", 200),
        ("bridges.example", 403),
        ("127.0.0.1.example:8750", 403),
        ("[", 403),
    ],
)
def test_with_no_tokens_only_local_names_are_answered(served, host, status):
    for path in ("/", WELD):
        assert served.http.get(path, headers={"Host": host}).status_code == status


def test_another_site_cannot_write(served):
    path = f"/api/v1/alerts/{served.fill().overload()['id']}/acknowledge"
    for headers in (
        {"Origin": "https://bridges.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec-Fetch-Site": "same-site", "Origin": served.url},
    ):
        assert served.http.post(path, headers=headers).status_code == 403
    assert served.overload()["state"] == "firing"
    assert served.http.post(path, headers={"Origin": served.url}).status_code == 200


def test_a_large_body_is_refused_with_or_without_its_length(served):
    for content in (b" " * 70_000, iter([b" " * 10_000] * 7)):
        headers = {"Content-Type": "application/json", "Connection": "close"}
        reply = served.http.post("/api/v1/session", content=content, headers=headers)
        assert (reply.status_code, reply.json()["error"]["code"]) == (413, "too-large")


def test_pages_allow_only_their_own_scripts_and_files(served):
    policy = served.http.get("/").headers["content-security-policy"]
    assert "script-src 'self';" in policy and "frame-ancestors 'none'" in policy
    assert served.http.get("/static/..%2Fapp.py").status_code == 404


def test_the_cause_of_ill_health_is_for_those_signed_in(tmp_path):
    with serving(two_bridges(), tmp_path, status=Status(lambda: ["north is broken"])) as served:
        assert "north is broken" in served.http.get("/healthz").text
        secret = served.token("monitoring", "viewer")
        public = served.http.get("/healthz")
        assert public.status_code == 503 and "north" not in public.text
        assert "north is broken" in served.http.get("/healthz", headers=bearer(secret)).text


def test_off_loopback_there_is_no_way_in_without_a_token(tmp_path):
    with serving(two_bridges(), tmp_path, on_loopback=False) as served:
        assert served.http.get(WELD).status_code == 401


def test_the_service_refuses_a_public_address_until_a_token_exists(tmp_path, monkeypatch):
    from spanlife.service import serve
    from spanlife.service.run import Service
    from spanlife.service.site_file import load_site

    class Public(socket.socket):
        def getsockname(self):
            return "0.0.0.0", 8750

    monkeypatch.setattr(serve.signal, "signal", lambda *_: None)
    service = Service(load_site(write_site(tmp_path)), tmp_path / "data", broker_port=0)
    with pytest.raises(ValueError, match="spanlife token create"), serve.serving(service, Public()):
        pass


def test_tokens_from_the_command_line_over_tls(tmp_path):
    authority = trustme.CA()
    certificate = authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem
    certificate.write_to_path(tmp_path / "server.pem")
    trusting = ssl.create_default_context()
    authority.configure_trust(trusting)
    site = write_site(tmp_path, f'[http]\ncert_file = "server.pem"\n{NORTH}')
    ledger = (site, "--data", tmp_path / "data")
    secret = spanlife(
        "token", "create", *ledger, "--name", "Kari", "--bridge", "north"
    ).stdout.strip()
    service = Running("run", *ledger, "--broker-port", 0, log=tmp_path / "log").start(wait=False)
    url = service.url.replace("http", "https")
    try:
        wait_until(lambda: url in service.log.read_text(), 120)
        with httpx.Client(base_url=url, verify=trusting, trust_env=False, timeout=120) as http:
            reply = http.post("/api/v1/session", json={"token": secret})
            assert "Secure" in reply.headers["set-cookie"]
            assert http.get(WELD).json()["samples"] == 0
            assert spanlife("token", "revoke", *ledger, "--name", "Kari").returncode == 0
            assert http.get(WELD).status_code == 401
    finally:
        service.kill()
    (listed,) = json.loads(spanlife("token", "list", *ledger, "--json").stdout)["tokens"]
    assert (listed["role"], listed["bridges"]) == ("viewer", ["north"]) and listed["revoked_at"]
    assert not any(secret.encode() in file.read_bytes() for file in (tmp_path / "data").iterdir())


def test_a_token_and_the_browser_that_used_it_stop_at_its_time(served, tmp_path, monkeypatch):
    now_ns = time.time_ns()
    with served.ledger.writing() as transaction:
        secret = transaction.store.tokens.create(now_ns, "Ann", Role.VIEWER, None, now_ns + DAY)
    served.post("/api/v1/session", {"token": secret})
    assert served.get("/api/v1/session")["user"]["expires"]
    assert served.http.get("/api/v1/fleet", headers=bearer(secret)).status_code == 200
    monkeypatch.setattr(
        access, "time", SimpleNamespace(time_ns=lambda: now_ns + DAY, monotonic=time.monotonic)
    )
    assert served.http.get("/api/v1/fleet").status_code == 401
    assert "this token expired at" in served.http.get("/api/v1/fleet", headers=bearer(secret)).text


def test_the_command_gives_a_token_its_time(tmp_path):
    where = write_site(tmp_path), "--data", tmp_path / "data"
    command("token", "create", *where, "--name", "Ann", "--expires", "2200-01-01")
    with pytest.raises(ValueError, match="would have expired already"):
        command("token", "create", *where, "--name", "Bo", "--expires", "2020-01-01")
    for _ in range(2):  # One that has expired leaves its name free.
        command("token", "create", *where, "--name", "Bo", "--days", 1e-12)
    lasting, brief, _ = command("token", "list", *where).stdout.splitlines()
    assert "in force until 2200-01-01" in lasting and "expired" in brief
