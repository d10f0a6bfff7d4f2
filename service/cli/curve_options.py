"""The flags that describe a detail's curve, for the commands that need no ledger."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spanlife.core.site_toml import read_tables
from spanlife.service.cli.assignments import parse_assignments

if TYPE_CHECKING:
    from spanlife.damage import Curve
    from spanlife.damage.settings import CurveSettings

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
        help="A detail's key, as in the site file, such as gamma_mf=1.35 or dead_load_mpa=40.",
    ),
]
Modulus = Annotated[
    float,
    typer.Option(
        "--modulus", metavar="MPA", help="Young's modulus, which turns strain into stress."
    ),
]
Gate = Annotated[float, typer.Option("--gate", metavar="MPA", help="Drop smaller ranges.")]


def custom_curves(site: Path | None) -> dict[str, "Curve"]:
    if site is None:
        return {}
    from spanlife.core.settings import validated
    from spanlife.damage.settings import CurveDefinition

    tables = read_tables(site).get("curves", {})
    if not isinstance(tables, dict):
        raise ValueError(f"{site}: each curve is a table of its own, [curves.NAME]")
    return {
        name: validated(CurveDefinition, table, f"{site}: curves.{name}").build(name)
        for name, table in tables.items()
    }


def detail_settings(curve: str, assignments: Sequence[str] | None) -> "CurveSettings":
    from spanlife.core.settings import validated
    from spanlife.damage.settings import CurveSettings

    keys = [key for key in CurveSettings.model_fields if key != "curve"]
    given = parse_assignments(assignments)
    if unknown := [key for key in given if key not in keys]:
        raise ValueError(f"--set has no key {unknown[0]!r}. The keys: {', '.join(keys)}")
    return validated(CurveSettings, given | {"curve": curve}, "--set")
