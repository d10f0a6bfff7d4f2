"""Drawings and photos as figures. Each is an image inside our own SVG, where no script runs."""

import base64
from collections.abc import Iterator, Sequence

from markupsafe import Markup

from spanlife.api.report.document import Block, Column, Figure, Table, Text
from spanlife.ingest.files.sheets.sheet_text import column_letters
from spanlife.ledger.life.assessment import Assessment
from spanlife.ledger.site import Site
from spanlife.operations import pictures
from spanlife.operations.pictures import Picture
from spanlife.store.stores import DetailStore

_DRAWING_PX, _PHOTO_PX = 2400, 900
_WIDTH, _TALLEST, _MARK = 840, 560, 9
_COLOURS = {"act": "#b42318", "plan": "#a85a08", "unknown": "#566573", "ok": "#17694a"}
_KEY_COLUMNS = 3


def of_site(title: str, site: Site, typed: str) -> Figure:
    try:
        return Figure(title, _svg(pictures.of_site(site, typed, _PHOTO_PX)))
    except ValueError as error:
        return Figure(title, None, f"It cannot be shown. {error}")


def kept(title: str, store: DetailStore, inspection: int) -> Figure:
    try:
        return Figure(title, _svg(pictures.picture(store.photos.get(inspection) or b"", _PHOTO_PX)))
    except ValueError as error:
        return Figure(title, None, f"It cannot be shown: {error}")


def drawing(site: Site, typed: str, details: Sequence[Assessment]) -> Iterator[Block]:
    """With a lettered mark for each detail that has a place on it."""
    try:
        picture = pictures.of_site(site, typed, _DRAWING_PX)
    except ValueError as error:
        yield Figure("Drawing", None, f"It cannot be shown. {error}")
        return
    placed = [one for one in details if one.detail.settings.on_drawing]
    title = "Drawing" + ". A filled mark has a gauge, and a hollow one is inferred" * any(
        one.detail.is_inferred for one in placed
    )
    yield Figure(title, _svg(picture, placed))
    key = [
        Text(f"{column_letters(at)}: {one.detail.id}", standing=one.standing()[0])
        for at, one in enumerate(placed, 1)
    ]
    key += [Text()] * (-len(key) % _KEY_COLUMNS)
    if key:
        yield Table(
            [Column("", 1)] * _KEY_COLUMNS,
            [key[at : at + _KEY_COLUMNS] for at in range(0, len(key), _KEY_COLUMNS)],
        )


def _svg(picture: Picture, placed: Sequence[Assessment] = ()) -> str:
    scale = min((_WIDTH - 2 * _MARK) / picture.width, _TALLEST / picture.height)
    width, height = picture.width * scale, picture.height * scale
    left, marks = (_WIDTH - width) / 2, []
    for at, one in enumerate(placed, 1):
        across, down = one.detail.settings.on_drawing or (0, 0)
        colour = _COLOURS[one.standing()[0]]
        fill, ink = ("#fff", colour) if one.detail.is_inferred else (colour, "#fff")
        mark = Markup(
            '<g transform="translate({:.1f} {:.1f})"><circle r="{}" style="fill:{};stroke:{}"/>'
            '<text y="4" text-anchor="middle" style="fill:{};font-weight:700">{}</text></g>'
        )
        marks.append(
            mark.format(
                left + across * width,
                _MARK + down * height,
                _MARK,
                fill,
                colour,
                ink,
                column_letters(at),
            )
        )
    data = f"data:{picture.media_type};base64,{base64.b64encode(picture.content).decode()}"
    return Markup(
        '<svg viewBox="0 0 {} {:.0f}" role="img">'
        '<image x="{:.1f}" y="{}" width="{:.1f}" height="{:.1f}" href="{}"/>{}</svg>'
    ).format(
        _WIDTH,
        height + 2 * _MARK + 1,
        left,
        _MARK,
        width,
        height,
        data,
        Markup().join(reversed(marks)),
    )
