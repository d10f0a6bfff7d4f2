"""The site file's bridges, gauges and details as a spreadsheet that `reading` takes back."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from spanlife.damage.inspection import METHODS
from spanlife.operations.register.columns import ACROSS, DOWN, Kind
from spanlife.operations.register.reading import CORRECTED, GUIDE_SHEET, KeyPath, value_at
from spanlife.operations.register.values import REMOVE, as_cell, as_toml
from spanlife.operations.workbooks import Worksheet, as_csv, as_xlsx

_LONGEST_CELL = 32_000
_USUAL = {
    Kind.BRIDGE: {
        "bridge": "Required. Its id, as in the topic spanlife/ID/strain: letters, digits, _ and -.",
        "name": "As pages and reports show it.",
        "asset_id": "Its number in your own register.",
        "latitude": "In degrees, north positive: 53.5217.",
        "longitude": "In degrees, east positive: 9.9389.",
        "year_built": "1974.",
        "drawing": "A picture, by its path from the site file's folder: drawings/north.png.",
        "visit_cost": "Of access, paid once for each visit.",
    },
    Kind.GAUGE: {
        "bridge": "Required. Left blank, it is the bridge of the row above.",
        "gauge": "Required. Its id, as the logger names it.",
        "unit": "Required: microstrain, MPa, ksi, mV/V, degC and others.",
        "rate_hz": "Samples a second: 100.",
    },
    Kind.DETAIL: {
        "bridge": "Required. Left blank, it is the bridge of the row above.",
        "detail": "Required. Its id.",
        "gauge": "Its gauge. For a sum, add a column gauges and write near = 1.67, far = -0.67.",
        "curve": "Required. Its code and class: en1993:71, aashto:E, bs5400:D, iiw:90.",
        "location": "Where on the bridge it is.",
        "asset_id": "Its number in your own register.",
        "consequence": "Of a failure: low, medium or high.",
        "prior_damage": "Before monitoring, where 1 is the whole life. Blank if it is unknown.",
        "inspection_interval_years": "The longest time between inspections.",
        "inspection_method": "visual, magnetic-particle, eddy-current, ultrasonic and others.",
        "inspection_cost": "Of one inspection, without the visit.",
        ACROSS: "From 0 at the drawing's left to 1 at its right. Or click on the bridge's page.",
        DOWN: "From 0 at the drawing's top to 1 at its bottom.",
        "photo": "A picture, by its path from the site file's folder.",
    },
}
_RULES = (
    "A blank cell changes nothing, and a row that is left out removes nothing.",
    f"Write {REMOVE} in a cell to take its value out of the site file.",
    "Any other key of the site file may have a column. Write lists and tables as they are there.",
)
_CHOICES = {
    "unit": ("microstrain", "strain", "MPa", "ksi", "mV/V", "degC"),
    "consequence": ("low", "medium", "high"),
    "inspection_method": tuple(METHODS),
}
_TEXTS = (*Kind, "name", "asset_id", "location", "curve")


def register_file(
    tables: Mapping[str, Any], suffix: str, corrected: Mapping[KeyPath, Any] | None = None
) -> bytes:
    """A workbook has a sheet for each kind. In CSV, one table holds all three."""
    rows: dict[Kind, list[dict[str, Any]]] = {kind: [] for kind in Kind}
    every, in_force = list(_rows(tables)), defaultdict[KeyPath, list[str]](list)
    for key, value in (corrected or {}).items():
        if value != (value_at(tables, key) or type(value)()):
            in_force[key[1:-1:2]].append(f"{key[-1]} = {as_toml(value)}")
    for _, row in every:
        if own := in_force.get((row["bridge"], row.get("detail", ""))):
            row[CORRECTED] = ", ".join(own)
    for kind, row in every:
        rows[kind].append(row)
    if suffix == "csv":
        usual = [*Kind, *(key for kind in Kind for key in _USUAL[kind])]
        return as_csv(_sheet("", usual, [row for _, row in every]))
    guide = [[f"{kind.capitalize()}s", *pair] for kind in Kind for pair in _USUAL[kind].items()]
    return as_xlsx(
        *(_sheet(f"{kind.capitalize()}s", list(_USUAL[kind]), rows[kind]) for kind in Kind),
        Worksheet(
            GUIDE_SHEET,
            ("Sheet", "Column", "Meaning"),
            [["All", "", rule] for rule in _RULES] + guide,
        ),
    )


def _rows(tables: Mapping[str, Any]) -> Iterator[tuple[Kind, dict[str, Any]]]:
    for bridge, table in tables.get("bridges", {}).items():
        own = {key: value for key, value in table.items() if key not in ("gauges", "details")}
        yield Kind.BRIDGE, {"bridge": bridge, **own}
        for gauge, keys in table.get("gauges", {}).items():
            yield Kind.GAUGE, {"bridge": bridge, "gauge": gauge, **keys}
        for detail, keys in table.get("details", {}).items():
            row = {"bridge": bridge, "detail": detail, **keys}
            yield (
                Kind.DETAIL,
                dict(zip((ACROSS, DOWN), row.pop("on_drawing", ()), strict=False)) | row,
            )


def _sheet(name: str, usual: list[str], rows: list[dict[str, Any]]) -> Worksheet:
    headings = list(dict.fromkeys([*map(str, usual), *(key for row in rows for key in row)]))
    cells = [[_fitting(as_cell(row.get(key))) for key in headings] for row in rows]
    return Worksheet(name, headings, cells, _CHOICES, _TEXTS)


def _fitting(cell: str | float | None) -> str | float | None:
    """Excel would cut a longer text short. A blank leaves the key as it is."""
    return None if isinstance(cell, str) and len(cell) > _LONGEST_CELL else cell
