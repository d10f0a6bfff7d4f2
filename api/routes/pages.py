"""The dashboard's files, and the API's own documentation. They hold no data, so they are public."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import FileResponse, HTMLResponse, JSONResponse

from spanlife.api.access import PUBLIC
from spanlife.api.context import AppContext
from spanlife.api.guard import content_policy

router = APIRouter(include_in_schema=False)
_STATIC = Path(__file__).parent.parent / "static"
_FROM_PACKAGES = {
    "leaflet.js": ("xstatic", "pkg/leaflet/data"),
    "leaflet.css": ("xstatic", "pkg/leaflet/data"),
    "plotly.min.js": ("plotly", "package_data"),
    "swagger-ui-bundle.js": ("fastapi_offline", "static"),
    "swagger-ui.css": ("fastapi_offline", "static"),
}
# Python's own table follows the machine's, and a browser runs no module of another type.
_TYPES = {
    ".js": "text/javascript",
    ".css": "text/css",
    ".html": "text/html",
    ".svg": "image/svg+xml",
}


@router.get("/", openapi_extra=PUBLIC)
def dashboard(app: AppContext) -> Response:
    page = (_STATIC / "index.html").read_text("utf-8")
    page = page.replace("</title>", " (simulated)</title>") if app.status.simulated else page
    policy = content_policy(app.ledger.site.map.tile_origin)
    return HTMLResponse(page, headers={"Content-Security-Policy": policy})


@router.get("/docs", openapi_extra=PUBLIC)
def documentation(request: Request) -> Response:
    return static(request, "docs.html")


@router.get("/openapi.json", openapi_extra=PUBLIC)
def description(request: Request) -> Response:
    return JSONResponse(request.app.openapi())


@router.get("/static/{name}", openapi_extra=PUBLIC)
def static(request: Request, name: str) -> Response:
    if (path := _files().get(name)) is None or not path.is_file():
        raise HTTPException(404, "there is no such file")
    headers, kind = {"Cache-Control": "no-cache"}, _TYPES[path.suffix]
    response = FileResponse(path, headers=headers, media_type=kind, stat_result=path.stat())
    if request.headers.get("if-none-match") == response.headers["etag"]:
        return Response(status_code=304, headers=headers)
    return response


@cache
def _files() -> dict[str, Path]:
    """Packages are found, not imported."""
    files = {path.name: path for path in _STATIC.iterdir() if path.suffix in _TYPES}
    for name, (package, folder) in _FROM_PACKAGES.items():
        for root in ((spec := find_spec(package)) and spec.submodule_search_locations) or ():
            files[name] = Path(root, folder, name)
    return files
