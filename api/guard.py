"""What every request passes first: no cross-site writes, a bounded body, and safe headers."""

import re
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from spanlife.api import errors

LARGEST_BODY_BYTES = 65_536
LARGEST_UPLOAD_BYTES = 2**28
READING_METHODS = ("GET", "HEAD")
_UPLOAD = re.compile(r"/api/v1/bridges/[^/]+/imports/replace")
"""These routes and the next read their body, to disk, only once the caller is admitted."""
_DOCUMENT = re.compile(r"/api/v1/(register|bridges/[^/]+/(drawing|details/.+/photo))")
LARGEST_DOCUMENT_BYTES = 32 * 2**20


def content_policy(tile_origin: str | None = None) -> str:
    """plotly.js writes style attributes. Scripts come from files alone."""
    images = " ".join(filter(None, ("'self' data: blob:", tile_origin)))
    return (
        "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
        f"img-src {images}; connect-src 'self'; form-action 'self'; base-uri 'self'; "
        "frame-ancestors 'none'"
    )


_HEADERS = {
    "Content-Security-Policy": content_policy(),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class Guard:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        headers, received = Headers(scope=scope), 0
        most_bytes, too_large = _limit(scope)

        async def receive_within_limit() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > most_bytes:
                raise HTTPException(413, too_large)
            return message

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                outgoing = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    outgoing.setdefault(name, value)
            await send(message)

        app = self._app
        if scope["method"] not in READING_METHODS and _is_cross_site(headers):
            app = errors.reply(403, "a page of another site may not change anything here")
        elif int(headers.get("content-length", 0)) > most_bytes:
            app = errors.reply(413, too_large)
        return await app(scope, receive_within_limit, send_with_headers)


def _limit(scope: Scope) -> tuple[int, str]:
    """The bytes that the body may hold, and what to say of more."""
    if scope["method"] == "POST" and _UPLOAD.fullmatch(scope["path"]):
        return LARGEST_UPLOAD_BYTES, (
            f"an upload may hold {LARGEST_UPLOAD_BYTES:,} bytes at most: for a larger file, "
            "use `spanlife import --replace`"
        )
    if scope["method"] == "POST" and _DOCUMENT.fullmatch(scope["path"]):
        return (
            LARGEST_DOCUMENT_BYTES,
            f"this file may hold {LARGEST_DOCUMENT_BYTES >> 20} MB at most",
        )
    return LARGEST_BODY_BYTES, f"a request's body may hold {LARGEST_BODY_BYTES:,} bytes at most"


def _is_cross_site(headers: Headers) -> bool:
    """Browsers say where a request comes from. Scripts send neither header, and pass."""
    if fetch_site := headers.get("sec-fetch-site"):
        return fetch_site not in ("same-origin", "none")
    if (origin := headers.get("origin")) is None:
        return False
    try:
        return urlsplit(origin).netloc.lower() != headers.get("host", "").lower()
    except ValueError:
        return True
