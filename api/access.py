"""Who is calling, and whether they may.

`authorise` runs before every route. One that declares nothing needs a viewer to read and an
engineer to write, and is closed to tokens for some bridges unless its path names the bridge.
"""

import base64
import ipaddress
import threading
import time
from collections import deque
from dataclasses import dataclass
from typing import Annotated, Any
from urllib.parse import urlsplit

from fastapi import Depends, HTTPException, Request

from spanlife.api.guard import READING_METHODS
from spanlife.core.times import when
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.site import Site
from spanlife.store import tokens
from spanlife.store.tokens import Role, Token

MOST_FAILURES = 10
FAILURE_WINDOW_S = 60.0
_MOST_ADDRESSES = 10_000
_CHALLENGE = {"WWW-Authenticate": "Bearer"}
_BASIC = {"WWW-Authenticate": 'Basic realm="Spanlife"'}

PUBLIC = {"x-role": "anyone", "security": []}
"""As `openapi_extra`: the route needs no token."""


def needs(role: Role, *, checks_bridges: bool = False) -> dict[str, Any]:
    """As `openapi_extra`. With `checks_bridges`, the route itself keeps to the caller's bridges."""
    return {"x-role": role.value, "x-checks-bridges": checks_bridges}


OWN_BRIDGES = needs(Role.VIEWER, checks_bridges=True)


def role_for(method: str, declared: dict[str, Any]) -> str:
    default = Role.VIEWER if method.upper() in READING_METHODS else Role.ENGINEER
    return str(declared.get("x-role", default))


@dataclass(frozen=True, slots=True)
class Caller:
    name: str
    role: Role
    bridges: tuple[str, ...] | None = None
    has_token: bool = True
    expires_ns: int | None = None

    def sees(self, bridge: str | None) -> bool:
        """None stands for the site as a whole."""
        return self.bridges is None or bridge in self.bridges

    def among(self, site: Site, bridge: str | None) -> list[str]:
        """The bridge that was asked for, or else all that the caller sees."""
        if bridge is None:
            return [one for one in site.bridges if self.sees(one)]
        self.require(bridge)
        site.bridge(bridge)
        return [bridge]

    def signs_as(self, given: str | None) -> str:
        """The name for the audit log. A token's own cannot be replaced."""
        return self.name if self.has_token else (given or "").strip() or self.name

    def require(self, bridge: str | None) -> None:
        if not self.sees(bridge):
            raise HTTPException(403, f"this token is only for {', '.join(self.bridges or ())}")


LOCAL = Caller("local user", Role.ENGINEER, has_token=False)


def is_loopback(host: str) -> bool:
    try:
        return host.rstrip(".") == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


class Gate:
    """Tokens are read from the ledger on each request, so a revocation holds at once."""

    def __init__(self, ledger: Ledger, *, on_loopback: bool) -> None:
        self._ledger, self._on_loopback = ledger, on_loopback
        self._failures_s: dict[str, deque[float]] = {}
        self._proven: set[bytes] = set()
        self._lock = threading.Lock()

    def identify(self, request: Request) -> Caller | None:
        with self._ledger.reading() as store:
            if self._on_loopback and not store.tokens.ever_issued():
                _require_local_host(request.headers.get("host", "localhost"))
                return LOCAL
            cookie = request.cookies.get(cookie_name(request))
            token = store.tokens.signed_in(cookie, time.time_ns()) if cookie else None
        if (secret := _presented(request.headers.get("authorization", ""))) is not None:
            token = self.check(request, secret)
        if token is None:
            return None
        return Caller(token.name, token.role, token.bridges, expires_ns=token.expires_ns)

    def check(self, request: Request, secret: str) -> Token:
        """After many failures an address may use only tokens that have worked before."""
        secret, now_s = secret.strip(), time.monotonic()
        address = request.client.host if request.client else ""
        with self._ledger.reading() as store:
            token = store.tokens.by_secret(secret)
        if token and token.expires_ns and token.has_expired(time.time_ns()):
            message = f"this token expired at {when(token.expires_ns)}: ask for a new one"
            raise HTTPException(401, message, _CHALLENGE)
        with self._lock:
            if token and tokens.digest(secret) in self._proven:
                return token
            failures_s = self._failures_s.pop(address, None) or deque(maxlen=MOST_FAILURES)
            self._failures_s[address] = failures_s
            if len(self._failures_s) > _MOST_ADDRESSES:
                del self._failures_s[next(iter(self._failures_s))]
            if len(failures_s) == MOST_FAILURES and now_s - failures_s[0] < FAILURE_WINDOW_S:
                wait_s = str(int(failures_s[0] + FAILURE_WINDOW_S - now_s) + 1)
                message = f"too many wrong tokens: try again in {wait_s} s"
                raise HTTPException(429, message, {"Retry-After": wait_s})
            if token is None:
                failures_s.append(now_s)
                raise HTTPException(401, "this token is unknown or was revoked", _CHALLENGE)
            self._proven.add(tokens.digest(secret))
            return token


def cookie_name(request: Request) -> str:
    """Cookies ignore ports, and one machine may run several services."""
    return f"spanlife_{(request.scope.get('server') or ('', 0))[1]}"


async def authorise(request: Request) -> Caller | None:
    declared = request.scope["route"].openapi_extra or {}
    caller: Caller | None = request.app.state.gate.identify(request)
    if (role := role_for(request.method, declared)) == PUBLIC["x-role"]:
        return caller
    if caller is None:
        challenge = _BASIC if request.scope["path"].endswith(".ics") else _CHALLENGE
        raise HTTPException(401, "sign in, or send `Authorization: Bearer TOKEN`", challenge)
    if not caller.role.covers(Role(role)):
        raise HTTPException(403, f"this needs the role {role}, and the token has {caller.role}")
    if "bridge" in request.path_params or not declared.get("x-checks-bridges"):
        caller.require(request.path_params.get("bridge"))
    return caller


CurrentCaller = Annotated[Caller, Depends(authorise)]
Anyone = Annotated[Caller | None, Depends(authorise)]


def _presented(authorization: str) -> str | None:
    """Calendars and spreadsheets know only Basic, and give the token as the password."""
    scheme, _, credentials = authorization.partition(" ")
    if scheme.lower() != "basic":
        return credentials if scheme.lower() == "bearer" else None
    try:
        return base64.b64decode(credentials).decode().partition(":")[2]
    except ValueError:
        return ""


def _require_local_host(header: str) -> None:
    """Another name would be a web page that has pointed its own domain at this machine."""
    try:
        host = urlsplit(f"//{header}").hostname or ""
    except ValueError:
        host = ""
    if not is_loopback(host):
        raise HTTPException(
            403,
            "with no tokens the service answers only as localhost or 127.0.0.1: "
            "create one with `spanlife token create`",
        )
