"""Drawings and photos: what kind a file really is, and a form that any page can show."""

import io
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from xml.parsers import expat

from spanlife.ledger.site import Site

LARGEST_BYTES = 20 * 2**20
SVG = "image/svg+xml"
_SUFFIXES = {"JPEG": "jpg", "MPO": "jpg", "PNG": "png", "GIF": "gif", "WEBP": "webp"}
"""What browsers show. A phone's JPEG with a depth map in it is an MPO."""
_OPENED = ("JPEG", "PNG", "GIF", "WEBP", "TIFF", "BMP")
_KINDS = "a picture must be PNG, JPEG, SVG, GIF, WebP, TIFF or BMP"
_LONGEST_SIDE_PX = 6000
_PX_PER = {"": 1.0, "px": 1.0, "pt": 4 / 3, "mm": 96 / 25.4, "cm": 96 / 2.54, "in": 96.0}


@dataclass(frozen=True, slots=True)
class Picture:
    content: bytes
    suffix: str
    width: float
    height: float

    @property
    def media_type(self) -> str:
        return {"svg": SVG, "jpg": "image/jpeg"}.get(self.suffix, f"image/{self.suffix}")


def of_site(site: Site, typed: str, longest_px: int | None = None) -> Picture:
    """Raises ValueError, which names the file as the site file does."""
    try:
        return read(site.path_of(typed), longest_px)
    except OSError as error:
        raise ValueError(f"{typed}: {error.strerror}") from None
    except ValueError as error:
        raise ValueError(f"{typed}: {error}") from None


def read(path: Path, longest_px: int | None = None) -> Picture:
    if path.exists() and not path.is_file():
        raise ValueError("this is no ordinary file")
    with path.open("rb") as file:
        return picture(file.read(LARGEST_BYTES + 1), longest_px)


def picture(content: bytes, longest_px: int | None = None) -> Picture:
    """Recognise a picture by its content. With `longest_px` it is made upright and small."""
    if len(content) > LARGEST_BYTES:
        raise ValueError(f"a picture may hold {LARGEST_BYTES >> 20} MB at most")
    if content.startswith(b"%PDF"):
        raise ValueError("this is a PDF: save its page as PNG or SVG")
    if content.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"<"):
        return _svg(content)
    from PIL import Image, UnidentifiedImageError

    try:
        with warnings.catch_warnings(action="ignore"):
            return _pixels(content, longest_px)
    except UnidentifiedImageError:
        raise ValueError(_KINDS) from None
    except (OSError, SyntaxError, Image.DecompressionBombError) as error:
        raise ValueError(f"this picture cannot be read: {error}") from None


def _pixels(content: bytes, longest_px: int | None) -> Picture:
    from PIL import Image, ImageOps

    with Image.open(io.BytesIO(content), formats=_OPENED) as opened:
        suffix, upright = _SUFFIXES.get(opened.format or ""), ImageOps.exif_transpose(opened)
    if suffix and not longest_px:
        return Picture(content, suffix, *upright.size)
    if upright.mode.startswith("I"):  # Sixteen bits would be cut off at 255, and turn white.
        upright = upright.point(lambda value: value / 256).convert("L")
    upright = upright.convert("RGBA")
    upright.thumbnail((longest_px or _LONGEST_SIDE_PX,) * 2)
    on_white = Image.new("RGB", upright.size, "white")
    on_white.paste(upright, mask=upright)
    is_photo = suffix in ("jpg", "webp")
    on_white.save(saved := io.BytesIO(), "JPEG" if is_photo else "PNG", quality=85)
    return Picture(saved.getvalue(), "jpg" if is_photo else "png", *on_white.size)


def _svg(content: bytes) -> Picture:
    """Read an SVG's size. It is not cleaned, since it is shown only as an image: nothing runs."""
    roots: list[tuple[str, dict[str, str]]] = []
    parser = expat.ParserCreate(namespace_separator=" ")
    parser.StartElementHandler = lambda *element: None if roots else roots.append(element)
    try:
        parser.Parse(content, True)
    except (expat.ExpatError, LookupError) as error:
        raise ValueError(f"{_KINDS}, and as SVG this is damaged: {error}") from None
    [(tag, own)] = roots
    if tag != "http://www.w3.org/2000/svg svg":
        raise ValueError(_KINDS)
    box = re.split(r"[\s,]+", own.get("viewBox", "").strip())[2:]
    for sides in ((own.get("width", ""), own.get("height", "")), box):
        if len(sides) == 2 and all(size := [_length_px(side) for side in sides]):
            return Picture(content, "svg", *size)
    raise ValueError("this SVG states no size: give it a viewBox")


def _length_px(text: str) -> float:
    found = re.fullmatch(r"(\d{1,9}\.?\d*|\.\d+)([a-z]*)", text.strip())
    return float(found[1]) * _PX_PER.get(found[2], 0.0) if found else 0.0


def problems(site: Site) -> dict[str, str]:
    """By key, each picture that the site file names and that cannot be shown."""
    named = {}
    for bridge, table in site.bridges.items():
        named[f"bridges.{bridge}.drawing"] = table.drawing
        named |= {f"bridges.{bridge}.details.{k}.photo": v.photo for k, v in table.details.items()}
    causes = {}
    for typed in filter(None, set(named.values())):
        try:
            of_site(site, typed)
        except ValueError as error:
            causes[typed] = str(error)
    return {key: causes[typed] for key, typed in named.items() if typed in causes}
