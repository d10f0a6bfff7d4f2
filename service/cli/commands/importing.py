"""`spanlife import`: logger files into the ledger."""

import json
import time
from collections.abc import Container
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spanlife.ingest.files.options import ReadOptions
from spanlife.service.cli import effects, output
from spanlife.service.cli import file_options as flags
from spanlife.service.cli.options import (
    BridgeOption,
    DataOption,
    JsonOption,
    SiteArgument,
    WhoOption,
    WhyOption,
    actor,
    open_ledger,
)

if TYPE_CHECKING:
    from spanlife.operations.importing import Imported
    from spanlife.operations.importing.checking import Read


def register(app: typer.Typer) -> None:
    app.command("import")(import_command)


@flags.with_read_options
def import_command(
    site: SiteArgument,
    paths: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Files, folders or archives.")
    ],
    bridge: BridgeOption,
    data: DataOption,
    mapping: flags.Mapping = None,
    start: flags.Start = None,
    start_from_name: Annotated[
        str | None,
        typer.Option(
            metavar="FORMAT",
            help="Take each file's start from its name without the suffix, by this strptime "
            "format.",
        ),
    ] = None,
    unit: flags.FileUnit = None,
    replace: Annotated[
        bool,
        typer.Option(
            "--replace",
            help="Put the files' readings in place of what the ledger holds for their time.",
        ),
    ] = False,
    trial: Annotated[
        bool, typer.Option("--trial", help="With --replace: show the effect, store nothing.")
    ] = False,
    check: Annotated[
        bool, typer.Option("--check", help="Read the files and give their warnings. Store nothing.")
    ] = False,
    why: WhyOption = "",
    who: WhoOption = None,
    as_json: JsonOption = False,
    *,
    options: ReadOptions,
) -> None:
    """Count logger files into the ledger. The service may be running."""
    from spanlife.ingest.files.folders import files_in
    from spanlife.operations.importing import import_files, try_replacing
    from spanlife.operations.importing.checking import check_files
    from spanlife.operations.importing.columns import parse_mapping
    from spanlife.operations.importing.reading import Reading
    from spanlife.service.site_file import load_site

    if trial and not replace:
        raise ValueError("--trial goes with --replace. --check reads any files and stores nothing")
    loaded = load_site(site)
    settings = loaded.bridge(bridge)
    reading = Reading(options, parse_mapping(mapping or (), settings), unit, start, start_from_name)
    found = files_in(paths)
    files = found.files
    with flags.progress_bar("Checking") as bar:
        read = check_files(files, loaded, bridge, reading, time.time_ns, bar)
    # Now, while stopping the command still leaves the ledger as it was.
    output.warn(early := [*found.notes, *_file_warnings(read)])
    if check:
        document = _contents(read) | {"warnings": early}
        print(
            json.dumps(document, indent=2) if as_json else f"{_read(document)} Nothing was stored."
        )
        return
    if trial:
        with open_ledger(site, data) as ledger:
            effects.show(try_replacing(ledger, bridge, files, reading), as_json)
        return
    with open_ledger(site, data, create=True) as ledger, flags.progress_bar("Importing") as bar:
        imported = import_files(
            ledger, bridge, files, reading, actor(who), bar, replace=replace, why=why
        )
    gauged = ledger.site.bridge(bridge).gauged_details
    document = _document(imported, found.notes, gauged)
    print(json.dumps(document, indent=2) if as_json else _summary(document), flush=True)
    output.warn([one for one in document["warnings"] if one not in early])


def _file_warnings(read: "Read") -> list[str]:
    return [
        f"{paths[0]}{f' and {len(paths) - 1} more' if paths[1:] else ''}: {note}"
        for note, paths in read.notes.items()
    ]


def _contents(read: "Read") -> dict[str, Any]:
    from spanlife.ingest.files.local_time import as_text

    return {
        "files": read.files,
        "samples": read.samples,
        "start": as_text(read.first_ns or 0) + "Z",
        "end": as_text(read.last_ns or 0) + "Z",
    }


def _read(document: dict[str, Any]) -> str:
    return "Read {samples:,} samples from {start} to {end}. Files: {files:,}.".format(**document)


def _document(imported: "Imported", notes: list[str], gauged: Container[str]) -> dict[str, Any]:
    warnings = [*notes, *_file_warnings(imported)]
    warnings += [f"{', '.join(details)}: {doubt}" for doubt, details in imported.doubts.items()]
    warnings += imported.warnings
    if not imported.totals:
        warnings.append("No detail in the site file uses these gauges, so nothing was counted.")
    return {
        "audit_id": imported.audit_id,
        "readings": {"received": imported.counts.received, **imported.counts._asdict()},
        **_contents(imported),
        "details": [
            {
                "detail": detail,
                "inferred": detail not in gauged,
                "new_samples": (after.samples - before.samples) * (detail in gauged),
                "damage_before": before.damage,
                "damage_after": after.damage,
            }
            for detail, (before, after) in imported.totals.items()
        ],
        "warnings": warnings,
    }


def _summary(document: dict[str, Any]) -> str:
    lines = [_read(document)]
    for detail in document["details"]:
        line = "{new_samples:,} new samples, damage {damage_before:.4e} -> {damage_after:.4e}"
        if not detail["new_samples"] and detail["damage_before"] == detail["damage_after"]:
            line = "0 new samples, damage {damage_after:.4e}"
        if detail["inferred"]:
            line = "inferred, damage {damage_before:.4e} -> {damage_after:.4e}"
        lines.append(f"{detail['detail']}: {line.format(**detail)}")
    return "\n".join([*lines, "Entry {audit_id} in the audit log.".format(**document)])
