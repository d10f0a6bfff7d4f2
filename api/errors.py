"""The one form of error: `{"error": {"code", "message"}}`."""

from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel, Field, ValidationError
from starlette.exceptions import HTTPException

from spanlife.alerts.lifecycle import AlreadyResolved
from spanlife.core.errors import UnknownError
from spanlife.core.settings import describe_mistakes
from spanlife.store.errors import StoreError

DESCRIPTION = "An error."
_CODES = {
    400: "bad-request",
    401: "sign-in",
    403: "forbidden",
    404: "not-found",
    405: "wrong-method",
    409: "conflict",
    413: "too-large",
    422: "invalid",
    429: "too-many-attempts",
    500: "internal",
    503: "unavailable",
}


class WrongField(BaseModel):
    name: str
    message: str


class Problem(BaseModel):
    code: str = Field(description=f"One of: {', '.join(_CODES.values())}.")
    message: str = Field(description="The cause, for people to read.")
    fields: list[WrongField] | None = Field(None, description="Those to blame, where known.")


class Error(BaseModel):
    error: Problem


def reply(
    status: int,
    message: str,
    headers: Mapping[str, str] | None = None,
    fields: list[WrongField] | None = None,
) -> JSONResponse:
    code = _CODES.get(status) or HTTPStatus(status).name.lower()
    problem = Problem(code=code, message=_printable(message), fields=fields)
    return JSONResponse(Error(error=problem).model_dump(exclude_none=True), status, headers)


def _printable(message: str) -> str:
    """It may quote input that is not valid Unicode."""
    return message.encode(errors="replace").decode()


def _wrong_field(mistake: Mapping[str, Any]) -> WrongField:
    name = next((part for part in reversed(mistake["loc"]) if isinstance(part, str)), "")
    cause = "This is needed" if mistake["type"] == "missing" else mistake["msg"]
    return WrongField(
        name=_printable(name), message=_printable(cause.removeprefix("Value error, "))
    )


def install(app: FastAPI) -> None:
    kinds = (HTTPException, RequestValidationError, ValueError, StoreError, Exception)
    for kind in kinds:
        app.add_exception_handler(kind, _handle)


async def _handle(_: Request, error: Exception) -> JSONResponse:
    match error:
        case HTTPException():
            return reply(error.status_code, error.detail, error.headers)
        case RequestValidationError() | ValidationError():
            mistakes = error.errors()[:5]
            return reply(422, describe_mistakes(mistakes), None, list(map(_wrong_field, mistakes)))
        case StoreError():
            return reply(503, f"the ledger cannot be used just now: {error}")
        case AlreadyResolved():
            return reply(409, str(error))
        case UnknownError():
            return reply(404, str(error))
        case ValueError():
            return reply(422, str(error))
    return reply(500, "the request failed, and the service's log has the cause")
