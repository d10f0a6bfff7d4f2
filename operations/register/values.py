"""A cell's value as its key wants it, and a key's value as a cell."""

import math
import re
import tomllib
import typing
from collections.abc import Iterator
from datetime import date, datetime
from functools import cache
from typing import Annotated, Any, Literal

import tomlkit

from spanlife.core.text import as_id
from spanlife.ingest.files.sheets.as_shown import NOT_CALCULATED
from spanlife.ingest.files.text.numbers import NumberStyle
from spanlife.operations.register.columns import ACROSS, DOWN, MODELS, Kind
from spanlife.operations.register.currencies import without_currency
from spanlife.operations.register.sheets import Cell

REMOVE = "remove"
_YES, _NO = ("true", "yes", "y", "x", "1"), ("false", "no", "n", "0")
_BLANKS = ("-", "–", "—", "--", "n/a", "n.a.")
_ERROR = re.compile(r"#(N/A|NV|N/D|[A-ZÄ/0]{3,12}[!?])|#{3,}|Err:\d+")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_OFTEN_THOUSANDS = ("inspection_cost", "visit_cost", "passages_per_year", "rate_hz")
_ANGLE = re.compile(
    r"(?P<before>[NSEW]?)\s*(?P<sign>[-−]?)(?P<degrees>\d+(?:\.\d+)?)\s*[°º]?\s*"
    r"(?:(?P<minutes>\d+(?:\.\d+)?)\s*['′’]\s*)?(?:(?P<seconds>\d+(?:\.\d+)?)\s*(?:[\"″”]|'')\s*)?"
    r"(?P<after>[NSEW]?)"
)
_HEMISPHERES = {"latitude": "NS", "longitude": "EW"}


def is_blank(cell: Cell) -> bool:
    return cell.text.casefold() in _BLANKS


def why_unusable(cell: Cell) -> str | None:
    if cell.value == NOT_CALCULATED:
        return "its formula has no result: open the workbook in a spreadsheet, and save it"
    return f"it shows the error {cell.text}" if _ERROR.fullmatch(cell.text) else None


def is_number(kind: Kind, key: str) -> bool:
    return _shape(kind, key) in (int, float)


def digits_of(cell: Cell, key: str) -> str:
    """Without a currency, or blanks between thousands."""
    text = without_currency(cell.text) if key.endswith("_cost") else cell.text
    return re.sub(r"(?<=\d) (?=\d{3}\b)", "'", text)


def value_of(cell: Cell, kind: Kind, key: str, style: NumberStyle, *, is_told: bool) -> object:
    """`is_told` if the user has named the decimal mark. Raises ValueError, with no cell's name."""
    shape, text = _shape(kind, key), cell.text
    if key in _HEMISPHERES and isinstance(cell.value, str):
        return _degrees(text, key)
    if shape in (int, float):
        value, digits = _number(cell, key, style), digits_of(cell, key)
        is_doubtful = key in _OFTEN_THOUSANDS and value < 1000 and _THOUSANDS.fullmatch(digits)
        if is_doubtful and isinstance(cell.value, str) and not is_told:
            raise ValueError(
                f"{text!r} could be {value:g} or {1000 * value:.0f}. "
                "Name the decimal mark with --decimal point or --decimal comma."
            )
        return value
    if shape is bool:
        if text.casefold() not in _YES + _NO:
            raise ValueError(f"write yes or no, not {text!r}")
        return text.casefold() in _YES
    if shape is Literal:
        return text.casefold()
    if shape is str:
        if isinstance(cell.value, date):
            raise ValueError("the spreadsheet has made a date of it: format the cell as text")
        return as_id(text) if key == "inspection_method" else text
    return _structure(cell, key)


def _number(cell: Cell, key: str, style: NumberStyle) -> float:
    value = style.read(digits_of(cell, key)) if isinstance(cell.value, str) else cell.value
    if not isinstance(value, float) or not math.isfinite(value):
        raise ValueError(f"{cell.text!r} is no number")
    return int(value) if value.is_integer() and abs(value) < 1e15 else float(value)


def _degrees(text: str, key: str) -> float:
    if (plain := NumberStyle().read(text.replace(",", "."))) is not None:
        return plain
    found = _ANGLE.fullmatch(text.upper().replace(",", "."))
    side = found["before"] + found["after"] if found else ""
    parts = [float(found[part] or 0) for part in ("degrees", "minutes", "seconds")] if found else []
    if not found or side not in ("", *_HEMISPHERES[key]) or max(parts[1:]) >= 60:
        raise ValueError(f"{text!r} is no {key}: write degrees, as in 53.52 or -9.94")
    size = round(parts[0] + parts[1] / 60 + parts[2] / 3600, 7) if any(parts[1:]) else parts[0]
    return -size if found["sign"] or side in ("S", "W") else size


def _structure(cell: Cell, key: str) -> object:
    """A list, a table or a time, written as in the site file."""
    if isinstance(cell.value, datetime):
        return cell.value
    text = cell.text.translate(str.maketrans("“”", '""'))
    if key == "influence_line" and not text.startswith(("[", "{", '"')):
        return text
    is_whole = text.startswith(("[", "{", '"')) or key == "monitored_since"
    written = text if is_whole else f"{{{text}}}" if "=" in text else f"[{text}]"
    try:
        [value] = tomllib.loads(f"value = {written}").values()
    except ValueError:
        example = "[0.4, 0.7] or { near = 1.67, far = -0.67 }"
        raise ValueError(
            f"{text!r} cannot be read: write it as in the site file, such as {example}"
        ) from None
    return value


def as_cell(value: object) -> str | float | None:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return value if value is None or isinstance(value, str | int | float) else as_toml(value)


def as_toml(value: object) -> str:
    """On one line."""
    if isinstance(value, dict):
        pairs = (f"{tomlkit.key(key).as_string()} = {as_toml(one)}" for key, one in value.items())
        return f"{{ {', '.join(pairs)} }}" if value else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(as_toml, value))}]"
    return str(tomlkit.item(value).as_string())


@cache
def _shape(kind: Kind, key: str) -> Any:
    if key in (ACROSS, DOWN):
        return float
    return next(_plain_types(MODELS[kind].model_fields[key].annotation))


def _plain_types(annotation: Any) -> Iterator[Any]:
    origin, parts = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is Annotated or type(None) in parts:
        yield from _plain_types(parts[0])
    else:
        yield origin or annotation
