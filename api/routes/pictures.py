"""Drawings, photos, and each detail's place on its drawing."""

import hashlib
from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import Field

from spanlife.api import site_edits
from spanlife.api.access import CurrentCaller, needs
from spanlife.api.context import BRIDGE, DETAIL, Action, AppContext, Context, Number
from spanlife.api.uploads import FILE_BODY, Who, uploaded
from spanlife.core.errors import UnknownError
from spanlife.core.files import write_whole
from spanlife.operations import inspections, pictures
from spanlife.operations.pictures import Picture
from spanlife.store.tokens import Role

router = APIRouter(tags=["Drawings and photos"])
_INSPECTION_PHOTO = f"{DETAIL}/inspections/{{number}}/photo"
_FOLDER = "pictures"
_INERT = "sandbox; default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_IMAGE: dict[str, Any] = {
    "response_class": Response,
    "responses": {200: {"content": {"image/*": {}}}},
}


def _shown(picture: Picture, name: str) -> Response:
    """An SVG can hold a script. In an `img` none runs, and by itself it is only saved."""
    how = "attachment" if picture.media_type == pictures.SVG else "inline"
    headers = {
        "Content-Disposition": f'{how}; filename="{name}.{picture.suffix}"',
        "Content-Security-Policy": _INERT,
    }
    return Response(picture.content, media_type=picture.media_type, headers=headers)


def _of_site(app: Context, typed: str | None, name: str) -> Response:
    if typed is None:
        raise UnknownError("the site file names no such picture")
    return _shown(pictures.of_site(app.ledger.site, typed), name)


async def _sent(_: CurrentCaller, request: Request) -> Picture:
    async with uploaded(request, "picture") as file:
        return await run_in_threadpool(pictures.read, file)


Sent = Annotated[Picture, Depends(_sent)]


def _keep(app: Context, key: tuple[str, ...], picture: Picture, who: str) -> None:
    """Beside the site file, under a name that overwrites no other picture."""
    digest = hashlib.sha256(picture.content).hexdigest()[:12]
    typed = f"{_FOLDER}/{'-'.join(key[1:-1:2])}-{digest}.{picture.suffix}"
    with site_edits.editing(app) as editor:
        edit = editor.from_keys({key: typed})
        try:
            (editor.path.parent / _FOLDER).mkdir(exist_ok=True)
            write_whole(editor.path.parent / typed, picture.content)
        except OSError as error:
            cause = f"the service may not write beside its site file: {error.strerror}"
            raise HTTPException(
                409, f"{cause}. Put the picture there, and name it as {key[-1]}"
            ) from None
        site_edits.apply(app, edit, who)


@router.get(f"{BRIDGE}/drawing", **_IMAGE)
def drawing(app: AppContext, bridge: str) -> Response:
    """The picture that the site file names."""
    return _of_site(app, app.ledger.site.bridge(bridge).drawing, bridge)


@router.post(f"{BRIDGE}/drawing", status_code=204, openapi_extra=FILE_BODY)
def give_drawing(
    app: AppContext, caller: CurrentCaller, bridge: str, picture: Sent, who: Who = None
) -> None:
    """Save a picture beside the site file, and name it there."""
    app.ledger.site.bridge(bridge)
    _keep(app, ("bridges", bridge, "drawing"), picture, caller.signs_as(who))


@router.get(f"{DETAIL}/photo", **_IMAGE)
def photo(app: AppContext, bridge: str, detail: str) -> Response:
    """The picture that the site file names."""
    return _of_site(app, app.ledger.detail(bridge, detail).settings.photo, f"{bridge}-{detail}")


@router.post(f"{DETAIL}/photo", status_code=204, openapi_extra=FILE_BODY)
def give_photo(
    app: AppContext, caller: CurrentCaller, bridge: str, detail: str, picture: Sent, who: Who = None
) -> None:
    """Save a picture beside the site file, and name it there."""
    app.ledger.site.require_detail(bridge, detail)
    _keep(app, ("bridges", bridge, "details", detail, "photo"), picture, caller.signs_as(who))


_Share = Annotated[float, Field(ge=0, le=1)]


class Position(Action):
    on_drawing: Annotated[list[_Share], Field(min_length=2, max_length=2)] | None
    """Across and down, from the top left. Null takes it off the drawing."""


@router.post(f"{DETAIL}/position", status_code=204)
def place_on_drawing(
    app: AppContext, caller: CurrentCaller, bridge: str, detail: str, body: Position
) -> None:
    """Write a detail's place on the drawing into the site file."""
    app.ledger.site.require_detail(bridge, detail)
    shares = body.on_drawing and [round(share, 4) for share in body.on_drawing]
    with site_edits.editing(app) as editor:
        edit = editor.from_keys({("bridges", bridge, "details", detail, "on_drawing"): shares})
        site_edits.apply(app, edit, caller.signs_as(body.who))


@router.get(_INSPECTION_PHOTO, **_IMAGE)
def inspection_photo(app: AppContext, bridge: str, detail: str, number: Number) -> Response:
    """The photo that was kept with an inspection."""
    key = app.ledger.detail(bridge, detail).key
    with app.ledger.reading() as store:
        if (content := store.bridge(bridge).detail(key).photos.get(number)) is None:
            raise UnknownError(f"inspection {number} has no photo")
    return _shown(pictures.picture(content), f"inspection-{number}")


@router.post(_INSPECTION_PHOTO, status_code=204, openapi_extra=FILE_BODY | needs(Role.PLANNER))
def give_inspection_photo(
    app: AppContext,
    caller: CurrentCaller,
    bridge: str,
    detail: str,
    number: Number,
    picture: Sent,
    who: Who = None,
) -> None:
    """Keep a photo with an inspection, in the ledger. It cannot be replaced."""
    with app.ledger.writing() as transaction:
        inspections.add_photo(transaction, bridge, detail, number, picture, caller.signs_as(who))
