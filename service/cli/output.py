"""What the commands on curves and lives share: a detail's flags, tables in, and results out."""

import json
import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from spanlife.service.site_toml import read_tables

if TYPE_CHECKING:
    from pydantic import BaseModel

    from spanlife.damage import Curve
    from spanlife.damage.case import Row
    from spanlife.damage.settings import CurveSettings

Model = TypeVar("Model", bound="BaseModel")

CurveName = Annotated[
    str, typer.Option("--curve", metavar="NAME", help="The S-N curve, such as en1993:71.")
]
Site = Annotated[
    Path | None, typer.Option("--site", metavar="SITE", help="A site file with your own curves.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="A detail's key, as in the site file: gamma_mf=1.35, dead_load_mpa=40, ...",
    ),
]
Modulus = Annotated[float, typer.Option("--modulus", metavar="MPA", help="Young's modulus.")]
Gate = Annotated[float, typer.Option("--gate", metavar="MPA", help="Drops smaller ranges.")]


def custom_curves(site: Path | None) -> dict[str, "Curve"]:
    if site is None:
        return {}
    from spanlife.damage.settings import CurveDefinition

    tables = read_tables(site).get("curves", {})
    if not isinstance(tables, dict):
        raise ValueError(f"{site}: each curve is a table of its own, [curves.NAME]")
    return {
        name: _validated(CurveDefinition, table, f"{site}: curves.{name}").build(name)
        for name, table in tables.items()
    }


def detail_settings(curve: str, pairs: Sequence[str] | None) -> "CurveSettings":
    from spanlife.damage.settings import CurveSettings

    keys = [key for key in CurveSettings.model_fields if key != "curve"]
    given = {"curve": curve}
    for pair in pairs or ():
        key, equals, value = (part.strip() for part in pair.partition("="))
        if not equals or (key := key.replace("-", "_")) not in keys:
            raise ValueError(f"--set takes KEY=VALUE, not {pair!r}. The keys: {', '.join(keys)}")
        given[key] = value
    return _validated(CurveSettings, given, "--set")


def _validated(model: type[Model], values: object, where: str) -> Model:
    from pydantic import ValidationError

    try:
        return model.model_validate(values)
    except ValidationError as error:
        faults = [
            ": ".join([*map(str, fault["loc"][:1]), fault["msg"].removeprefix("Value error, ")])
            for fault in error.errors()
        ]
        raise ValueError(f"{where}: {'; '.join(faults)}") from None


def mpa_per_unit(unit: str, modulus_mpa: float) -> float:
    from spanlife.core.units import MICROSTRAIN_PER, MPA_PER, canonical_unit

    if not 1000 <= modulus_mpa <= 2e6:
        raise ValueError(f"--modulus is in MPa (steel: 210000), not {modulus_mpa:g}")
    if (name := canonical_unit(unit)) in MICROSTRAIN_PER:
        return MICROSTRAIN_PER[name] * modulus_mpa * 1e-6
    if name not in MPA_PER:
        raise ValueError(f"{unit!r} is not a unit of stress or strain")
    return MPA_PER[name]


def print_json(document: Mapping[str, Any]) -> None:
    """JSON has no infinity, so an endless figure is null."""
    plain = {key: None if value == math.inf else value for key, value in document.items()}
    print(json.dumps(plain, indent=2, allow_nan=False))


def figure(value: object) -> str:
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return str(value)
    if math.isinf(value):
        return "unlimited"
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e10 else f"{value:.4g}"


def print_table(rows: Iterable[Sequence[object]], text_columns: int = 1) -> None:
    cells = [[figure(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        padded = (
            cell.ljust(width) if place < text_columns else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        print("  ".join(padded).rstrip())


def print_wrapped(label: str, text: str) -> None:
    print(textwrap.fill(f"{label}: {text}", 100, subsequent_indent="    "))


def print_comparison(rows: Sequence["Row"]) -> None:
    applied = [row for row in rows if not row.why_not]
    columns = {
        "Method": "method",
        "Damage": "damage",
        "Cycles to failure": "cycles_to_failure",
        "Years from new": "life_years",
        "Effective, MPa": "effective_range_mpa",
        "Share of limit": "utilisation",
    }
    shown = {
        title: key
        for title, key in columns.items()
        if any(getattr(row, key) is not None for row in applied)
    }
    print_table([list(shown), *([getattr(row, key) for key in shown.values()] for row in applied)])
    notes: dict[str, list[str]] = {}
    reasons: dict[str, list[str]] = {}
    for row in rows:
        for note in row.notes:
            notes.setdefault(note, []).append(row.method)
        if row.why_not:
            reasons.setdefault(row.why_not, []).append(row.method)
    for title, texts in (("Notes", notes), ("Not applied", reasons)):
        if texts:
            print(f"\n{title}")
        for text, methods in texts.items():
            print_wrapped(f"  {', '.join(methods)}", text)
