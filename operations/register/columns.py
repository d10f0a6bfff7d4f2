"""Which key of the site file a column's heading stands for."""

import difflib
import re
from collections.abc import Mapping
from enum import StrEnum
from typing import NamedTuple

from pydantic import BaseModel

from spanlife.core.text import plain
from spanlife.ledger.site import Bridge, Detail
from spanlife.monitor.settings import GaugeSettings


class Kind(StrEnum):
    BRIDGE = "bridge"
    GAUGE = "gauge"
    DETAIL = "detail"


MODELS: Mapping[Kind, type[BaseModel]] = {
    Kind.BRIDGE: Bridge,
    Kind.GAUGE: GaugeSettings,
    Kind.DETAIL: Detail,
}
ID, ACROSS, DOWN = "id", "on_drawing_x", "on_drawing_y"
KEYS = {
    Kind.BRIDGE: Bridge.model_fields.keys() - {"gauges", "details"},
    Kind.GAUGE: set(GaugeSettings.model_fields),
    Kind.DETAIL: {*Detail.model_fields, ACROSS, DOWN} - {"gauge"},
}
_OTHER_WORDS = {
    "name": "title",
    "asset_id": "asset, asset no, asset number, asset ref, structure no, structure number",
    "latitude": "lat",
    "longitude": "lon, long, lng",
    "year_built": "built, year, built in, year of construction, construction year",
    "drawing": "drawing file",
    "photo": "photograph, photo file",
    "visit_cost": "access cost, cost per visit",
    "inspection_cost": "cost, cost per inspection",
    "inspection_method": "method",
    "inspection_interval_years": "interval, interval years",
    "timezone": "time zone",
    "unit": "units",
    "rate_hz": "sample rate, sampling rate, sample rate hz, sampling rate hz",
    "curve": "s n curve, sn curve, category, detail category, fatigue category, fatigue class",
    "location": "description, where",
    "prior_damage": "past damage, earlier damage, previous damage",
    "consequence": "consequence of failure",
    ACROSS: "x, drawing x",
    DOWN: "y, drawing y",
}
_KEY_OF = {
    word.replace(" ", "_"): key for key, words in _OTHER_WORDS.items() for word in words.split(", ")
}
_UNITS = {"mpa": "mpa", "hz": "hz", "mm": "mm", "s": "s", "h": "h", "years": "years yr yrs y"}
_UNITS |= {"days": "days d"}
_ALL_KEYS = {key for keys in KEYS.values() for key in keys}
_OTHER_UNITS = re.compile(
    r"ksi|psi|gpa|kpa|khz|ms|min|minutes|months|weeks|in|inch|inches|cm|m|%|percent|"
    r"k[a-z]{3}|k[$€£]|[$€£]k|x? ?1 ?000|'?000s?|thousands?|millions?|rad"
)


class Column(NamedTuple):
    key: str
    kind: Kind | None = None
    """None where the heading does not say whose key it is."""


def column_of(heading: str) -> Column | None:
    """None for one that is no key. Raises ValueError if its values would be misread."""
    bracketed = re.findall(r"[(\[]([^)\]]*)[)\]]", text := plain(heading).replace("γ", "gamma_"))
    words = "_".join(re.findall(r"[a-z0-9]+", re.sub(r"[(\[][^)\]]*[)\]]", " ", text)))
    if not (column := _named(words)):
        return None
    own_unit = _UNITS.get(column.key.rpartition("_")[2], "").split()
    for unit in map(str.strip, bracketed):
        is_unit = _OTHER_UNITS.fullmatch(unit) or unit in " ".join(_UNITS.values()).split()
        if is_unit and unit not in own_unit:
            wanted = f"in {own_unit[0]}" if own_unit else "as plain numbers"
            raise ValueError(f"{column.key} cannot be read in {unit}: give its values {wanted}")
    return column


def _named(words: str) -> Column | None:
    if key := _key(words):
        return Column(key)
    first, _, rest = words.partition("_")
    kind = {"sensor": Kind.GAUGE, "channel": Kind.GAUGE, **{one.value: one for one in Kind}}.get(
        first
    )
    if kind is None:
        return None
    if rest in ("", ID, "no", "number", "ref", "code") or (rest == "name" and kind != Kind.BRIDGE):
        return Column(ID, kind)
    return Column(key, kind) if (key := _key(rest)) and key in KEYS[kind] else None


def _key(words: str) -> str | None:
    with_units = (f"{words}_{unit}" for unit in _UNITS)
    return next((one for one in (words, _KEY_OF.get(words), *with_units) if one in _ALL_KEYS), None)


def nearest_key(heading: str) -> str | None:
    """For a heading that looks like a slip of the hand."""
    words = "_".join(re.findall(r"[a-z0-9]+", plain(heading)))
    for key in _ALL_KEYS:
        stem, _, unit = key.rpartition("_")
        if (
            unit in _UNITS
            and words.rpartition("_")[0] == stem
            and _OTHER_UNITS.fullmatch(words.rpartition("_")[2])
        ):
            return key
    return next(iter(difflib.get_close_matches(words, [*sorted(_ALL_KEYS), *Kind], 1, 0.85)), None)
