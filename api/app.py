"""The HTTP application."""

import json
from typing import Any

from fastapi import Depends, FastAPI
from starlette.types import ASGIApp, Receive, Scope, Send

from spanlife.api import errors
from spanlife.api.access import Gate, authorise, role_for
from spanlife.api.context import Context, Reload
from spanlife.api.guard import Guard
from spanlife.api.routes import (
    alerts,
    bridges,
    corrections,
    details,
    devices,
    doubts,
    fleet,
    imports,
    outlook,
    pages,
    pictures,
    plan,
    probes,
    readings,
    records,
    register,
    reports,
    session,
    system,
    traffic,
)
from spanlife.api.settings import HttpSettings
from spanlife.api.views.fleet import Fleet
from spanlife.core.status import Status, version
from spanlife.ledger.ledger import Ledger
from spanlife.operations.register.editor import SiteEditor

_DESCRIPTION = (
    "Stress is a range in MPa, and times are RFC 3339 in UTC. Damage is Miner's sum on the "
    "detail's design curve. Once a token exists, every route needs one, unless it says otherwise."
)
_RELEASED_SCHEMA_NAMES = {
    "AlertKind": "Kind",
    "AlertStep": "Step",
    "AlertView": "Alert",
    "CaveatView": "Caveat",
    "DamageView": "Damage",
    "InspectionView": "Inspection",
    "RecordLength": "Record",
}


class _Application(FastAPI):
    def openapi(self) -> dict[str, Any]:
        if self.openapi_schema:
            return self.openapi_schema
        schema = self.openapi_schema = _with_released_names(super().openapi())
        schema["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        schema["security"] = [{"token": []}]
        for operations in schema["paths"].values():
            for method, operation in operations.items():
                operation["x-role"] = role_for(method, operation)
                operation["description"] += f"\n\nRole: {operation['x-role']}."
                for reply in operation["responses"].values():
                    _errors_as_json(reply)
        return schema


class _OneSite:
    """A request is answered by the site that it began with, whatever is reloaded meanwhile."""

    def __init__(self, app: ASGIApp, ledger: Ledger) -> None:
        self._app, self._ledger = app, ledger

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        # A request can inherit the context of the one before it on its connection.
        with self._ledger.pinned(afresh=True):
            await self._app(scope, receive, send)


def _with_released_names(schema: dict[str, Any]) -> dict[str, Any]:
    """Generated clients take their class names from the schemas, which take ours by default."""
    text = json.dumps(schema)
    for name, released in _RELEASED_SCHEMA_NAMES.items():
        text = text.replace(f'"{name}"', f'"{released}"').replace(f'/{name}"', f'/{released}"')
    return dict(json.loads(text))


def _errors_as_json(reply: dict[str, Any]) -> None:
    """FastAPI files the error model under the route's own media type, such as CSV."""
    if reply["description"] == errors.DESCRIPTION:
        reply["content"] = {"application/json": {"schema": {"$ref": "#/components/schemas/Error"}}}


def create_app(
    ledger: Ledger,
    status: Status,
    settings: HttpSettings | None = None,
    *,
    on_loopback: bool = True,
    reload: Reload | None = None,
    editor: SiteEditor | None = None,
    ranked: Fleet | None = None,
) -> FastAPI:
    """Only `on_loopback` may a ledger with no tokens be used without one."""
    failure: dict[str, Any] = {"model": errors.Error, "description": errors.DESCRIPTION}
    app = _Application(
        title="Spanlife",
        description=_DESCRIPTION,
        version=version(),
        openapi_url=None,
        dependencies=[Depends(authorise)],
        responses={"4XX": failure, "5XX": failure},
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.context = Context(
        ledger, status, settings or HttpSettings(), ranked or Fleet(ledger), reload, editor
    )
    app.add_middleware(_OneSite, ledger=ledger)
    _equip(app, ledger, status, on_loopback)
    for module in (
        fleet,
        bridges,
        pictures,
        register,
        plan,
        reports,
        devices,
        details,
        outlook,
        doubts,
        traffic,
        alerts,
        corrections,
        readings,
        imports,
        records,
        session,
        system,
        probes,
        pages,
    ):
        app.include_router(module.router)
    return app


def create_probe_app(ledger: Ledger, status: Status, *, on_loopback: bool) -> FastAPI:
    """Only `/healthz` and `/metrics`, for a cluster's worker."""
    app = FastAPI(openapi_url=None, dependencies=[Depends(authorise)])
    app.state.context = None
    _equip(app, ledger, status, on_loopback)
    app.include_router(probes.router)
    return app


def _equip(app: FastAPI, ledger: Ledger, status: Status, on_loopback: bool) -> None:
    """Add what both kinds of app need: the status, the check of tokens, the guard and errors."""
    app.state.status = status
    app.state.gate = Gate(ledger, on_loopback=on_loopback)
    app.add_middleware(Guard)
    errors.install(app)


def close_app(app: FastAPI) -> None:
    """Call it before the ledger closes."""
    if context := app.state.context:
        context.fleet.close()
