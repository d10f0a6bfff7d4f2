"""`spanlife register`: bridges, gauges and details to and from a spreadsheet."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from spanlife.core.files import require_place_for, write_whole
from spanlife.core.site_toml import read_tables
from spanlife.service.cli import output
from spanlife.service.cli.jobs import command_group
from spanlife.service.cli.options import JsonOption, SiteArgument, TrialOption, open_ledger
from spanlife.store.errors import StoreError

Out = Annotated[Path, typer.Option(metavar="FILE", help="The file to write: .xlsx or .csv.")]
Data = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The ledger, to show what corrections have set.")
]


def register(app: typer.Typer) -> None:
    group = command_group("Keep bridges, gauges and details in a spreadsheet.")
    group.command()(template)
    group.command()(export)
    group.command("import")(take_in)
    app.add_typer(group, name="register")


def template(out: Out) -> None:
    """Write an empty register to fill in."""
    from spanlife.operations.register.export import register_file

    write_whole(out, register_file({}, require_place_for(out, "xlsx", "csv")))
    print(f"Wrote {out}. Fill it in, and run `spanlife register import site.toml {out}`.")


def export(site: SiteArgument, out: Out, data: Data = None) -> None:
    """Write the site file's bridges, gauges and details to a spreadsheet."""
    from spanlife.operations.register.editor import SiteEditor
    from spanlife.operations.register.export import register_file
    from spanlife.service.site_file import check_tables

    suffix = require_place_for(out, "xlsx", "csv")
    write_whole(
        out, register_file(SiteEditor(site, check_tables).tables(), suffix, _corrected(site, data))
    )
    print(f"Wrote {out}")


def take_in(
    site: SiteArgument,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The register, as xlsx or CSV.")],
    trial: TrialOption = False,
    yes: Annotated[bool, typer.Option("--yes", help="At a terminal, do not ask first.")] = False,
    decimal: Annotated[
        str | None,
        typer.Option(metavar="point|comma", help="The decimal mark, where 1,500 could be either."),
    ] = None,
    data: Data = None,
    as_json: JsonOption = False,
) -> None:
    """Add a spreadsheet's rows to the site file, or make one. Its comments are kept."""
    from spanlife.api.views.register import RegisterChange
    from spanlife.operations.register.editor import SiteEditor
    from spanlife.service.site_file import check_tables

    if decimal not in (None, "point", "comma"):
        raise ValueError(f"--decimal is point or comma, not {decimal!r}")
    if not site.parent.is_dir():
        raise ValueError(f"the folder {site.parent} does not exist")
    editor = SiteEditor(site, check_tables)
    edit = editor.from_register(file, decimal, _corrected(site, data))
    applies = not (trial or edit.is_empty)
    if not as_json:
        for line in (
            *(f"+ {one}" for one in edit.additions()),
            *(f"~ {one}" for one in edit.changed),
        ):
            print(line)
        print(edit.summary())
        output.warn(edit.notes)
        if applies and not yes and sys.stdin.isatty() and sys.stdout.isatty():
            applies = typer.confirm(f"Write this to {site}?")
    if applies:
        editor.apply(edit)
    if as_json:
        output.print_json(RegisterChange.of(edit, applied=applies).model_dump(mode="json"))
    elif applies and _is_of_cluster(site):
        print(f"Wrote {site}. Put it in force with `spanlife cluster init {site}`.")
    elif applies:
        print(
            f"Wrote {site}. Start it with `spanlife run {site} --data data`, or reload a "
            "running service on its Service page."
        )
    elif not edit.is_empty:
        print("Nothing was written.")


def _corrected(site: Path, data: Path | None) -> dict[tuple[str, ...], Any] | None:
    from spanlife.operations.register.corrected import corrected_keys

    if data is None and not _is_of_cluster(site):
        return None
    try:
        with open_ledger(site, data, catch_up=False) as ledger:
            return corrected_keys(ledger)
    except (ValueError, StoreError):
        if data is None:
            return None  # The register may be what fills a new cluster's site file.
        raise


def _is_of_cluster(site: Path) -> bool:
    return site.is_file() and "cluster" in read_tables(site)
