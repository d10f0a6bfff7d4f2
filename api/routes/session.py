"""Signing in and out, and what a page needs to know about the service."""

import time
from dataclasses import asdict

from fastapi import APIRouter, Request, Response

from spanlife.api.access import OWN_BRIDGES, PUBLIC, Anyone, cookie_name
from spanlife.api.context import API, AppContext, Body, Text
from spanlife.core.status import version
from spanlife.core.times import DAY_NS, SECOND_NS
from spanlife.core.view import Time, View
from spanlife.damage import catalogue
from spanlife.damage.inspection import METHODS
from spanlife.ledger.portfolio import MapSettings, Owner
from spanlife.store.tokens import Role

router = APIRouter(prefix=API, tags=["Service"])


class User(View):
    name: str
    role: Role
    bridges: list[str] | None
    """Null for all."""
    has_token: bool
    expires: Time | None
    """When its token stops working."""


class Session(View):
    user: User | None
    """Null until signed in."""
    now: Time
    simulated: bool
    version: str | None
    problems: list[str]
    """Why the service cannot count."""
    owner: Owner | None
    """The site file's table, with the time zone and the unit that pages start with."""
    map: MapSettings | None


@router.get("/session", openapi_extra=PUBLIC)
async def session(app: AppContext, caller: Anyone) -> Session:
    """Who is calling, the service's time, and its problems."""
    problems = [*app.status.problems(), *app.status.stoppages()] if caller else []
    if problems and caller and not caller.sees(None):
        problems = ["ask whoever runs the service for the cause"]
    return Session(
        user=User(**asdict(caller), expires=caller.expires_ns) if caller else None,
        now=app.ledger.clock(),
        simulated=app.status.simulated,
        version=version() if caller else None,
        problems=problems,
        owner=app.ledger.site.owner if caller else None,
        map=app.ledger.site.map if caller else None,
    )


class SignIn(Body):
    token: Text


@router.post("/session", status_code=204, openapi_extra=PUBLIC)
def sign_in(app: AppContext, request: Request, response: Response, body: SignIn) -> None:
    """Exchange a token for a browser's cookie."""
    token = request.app.state.gate.check(request, body.token)
    now_ns, length_ns = time.time_ns(), round(app.settings.sign_in_days * DAY_NS)
    with app.ledger.writing() as transaction:
        secret = transaction.store.tokens.sign_in(token, now_ns, now_ns + length_ns)
        transaction.store.audit.add(transaction.now_ns, token.name, "sign-in")
    response.set_cookie(
        cookie_name(request),
        secret,
        length_ns // SECOND_NS,
        secure=request.scope["scheme"] == "https",
        httponly=True,
        samesite="strict",
    )


@router.delete("/session", status_code=204, openapi_extra=PUBLIC)
def sign_out(app: AppContext, caller: Anyone, request: Request, response: Response) -> None:
    """End this browser's sign-in."""
    if caller and (secret := request.cookies.get(cookie_name(request))):
        with app.ledger.writing() as transaction:
            transaction.store.tokens.sign_out(secret)
    response.delete_cookie(cookie_name(request), httponly=True, samesite="strict")


class Choices(View):
    curves: list[str]
    inspection_methods: list[str]


@router.get("/choices", openapi_extra=OWN_BRIDGES)
def choices(app: AppContext) -> Choices:
    """The names that a repair, a what-if and an inspection take."""
    curves = [*app.ledger.site.curves, *catalogue.curve_names()]
    return Choices(curves=curves, inspection_methods=list(METHODS))
