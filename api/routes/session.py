"""Signing in and out, and what a page needs to know about the service."""

import time

from fastapi import APIRouter, Request, Response

from spanlife.api.access import OWN_BRIDGES, PUBLIC, Anyone, cookie_name
from spanlife.api.context import API, Body, Here, Text
from spanlife.api.views.base import Time, View
from spanlife.core.status import version
from spanlife.core.times import DAY_NS, SECOND_NS
from spanlife.damage import catalogue
from spanlife.damage.inspection import METHODS
from spanlife.store import audit, tokens
from spanlife.store.tokens import Role

router = APIRouter(prefix=API, tags=["Service"])


class User(View):
    name: str
    role: Role
    bridges: list[str] | None
    """Null for all."""
    has_token: bool


class Session(View):
    user: User | None
    """Null until signed in."""
    now: Time
    simulated: bool
    version: str | None
    problems: list[str]
    """Why the service cannot count."""


@router.get("/session", openapi_extra=PUBLIC)
async def session(here: Here, who: Anyone) -> Session:
    """Who is calling, the service's time, and its problems."""
    problems = here.status.problems() if who else []
    if problems and who and not who.sees(None):
        problems = ["ask whoever runs the service for the cause"]
    return Session(
        user=User.model_validate(who, from_attributes=True) if who else None,
        now=here.engine.clock(),
        simulated=here.status.simulated,
        version=version() if who else None,
        problems=problems,
    )


class SignIn(Body):
    token: Text


@router.post("/session", status_code=204, openapi_extra=PUBLIC)
def sign_in(here: Here, request: Request, response: Response, body: SignIn) -> None:
    """Exchange a token for a browser's cookie."""
    token = request.app.state.gate.check(request, body.token)
    now_ns, length_ns = time.time_ns(), round(here.settings.sign_in_days * DAY_NS)
    with here.engine.writing() as work:
        secret = tokens.sign_in(work.db, token, now_ns, now_ns + length_ns)
        audit.record(work.db, work.now_ns, token.name, "sign-in")
    response.set_cookie(
        cookie_name(request),
        secret,
        length_ns // SECOND_NS,
        secure=request.scope["scheme"] == "https",
        httponly=True,
        samesite="strict",
    )


@router.delete("/session", status_code=204, openapi_extra=PUBLIC)
def sign_out(here: Here, who: Anyone, request: Request, response: Response) -> None:
    """End this browser's sign-in."""
    if who and (secret := request.cookies.get(cookie_name(request))):
        with here.engine.writing() as work:
            tokens.sign_out(work.db, secret)
    response.delete_cookie(cookie_name(request), httponly=True, samesite="strict")


class Choices(View):
    curves: list[str]
    inspection_methods: list[str]


@router.get("/choices", openapi_extra=OWN_BRIDGES)
def choices(here: Here) -> Choices:
    """The names that a repair, a what-if and an inspection take."""
    curves = [*here.engine.site.curves, *catalogue.curve_names()]
    return Choices(curves=curves, inspection_methods=list(METHODS))
