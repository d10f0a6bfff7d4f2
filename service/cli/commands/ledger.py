"""Look after the ledger: `backup`, `restore`, `verify`, `rejected` and `audit`."""

import json
import sqlite3
import sys
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from spanlife.core.times import rfc3339
from spanlife.service.cli.options import DataOption, JsonOption, SiteArgument, open_engine

LimitOption = Annotated[int, typer.Option(min=1, help="List this many at most, newest first.")]


def register(app: typer.Typer) -> None:
    for command in (backup, restore, verify, rejected, audit):
        app.command()(command)


def backup(
    data: DataOption, out: Annotated[Path, typer.Option(metavar="FILE", help="A new file.")]
) -> None:
    """Copy the ledger to one file. The service may keep running."""
    from spanlife.store.backup import back_up

    back_up(data, out)
    print(f"Wrote {out} ({out.stat().st_size / 1e6:.1f} MB).")


def restore(
    file: Annotated[Path, typer.Argument(help="Written by `spanlife backup`.")],
    data: DataOption,
    replace: Annotated[bool, typer.Option("--replace", help="Move a ledger there aside.")] = False,
) -> None:
    """Put a backup into a data folder. Stop its service first."""
    from spanlife.store import backup

    aside = backup.restore(file, data, replace=replace)
    print(f"Restored {file} to {data}." + (f" The earlier ledger is in {aside}." if aside else ""))


def verify(
    site: SiteArgument,
    data: DataOption,
    mend: Annotated[
        bool, typer.Option("--mend", help="Rebuild wrong summaries from the stored points.")
    ] = False,
) -> None:
    """Recount every detail and compare. Exit status 1 if anything differs."""
    from spanlife.operations.verify import check, rebuild
    from spanlife.store.backup import damage_report

    with open_engine(site, data) as engine:
        with suppress(ValueError, sqlite3.DatabaseError):  # the checks below name the damage
            engine.count_backlogs()
        with engine.reading() as db:
            found = [f"the file: {line}" for line in damage_report(db)]
        names = [(b, name) for b, bridge in engine.site.bridges.items() for name in bridge.details]
        for bridge, detail in [] if found else names:
            wrong = check(engine, bridge, detail)
            if wrong and mend:
                rebuild(engine, bridge, detail)
                print(f"{bridge}/{detail}: recounted")
                wrong = check(engine, bridge, detail)
            found += [f"{bridge}/{detail}: {line}" for line in wrong]
    if found:
        print(*found, sep="\n", file=sys.stderr)
        raise typer.Exit(1)
    print(f"The ledger is sound, and a recount agrees with it. Details: {len(names)}.")


def rejected(
    site: SiteArgument,
    data: DataOption,
    replay: Annotated[
        bool, typer.Option("--replay", help="First try them all again, oldest first.")
    ] = False,
    payload: Annotated[
        int | None, typer.Option(metavar="ID", min=1, max=2**62, help="Print one as it arrived.")
    ] = None,
    limit: LimitOption = 50,
    as_json: JsonOption = False,
) -> None:
    """List the messages that were set aside, and replay them once the site file is mended."""
    from spanlife.ledger.intake import replay_all
    from spanlife.store import rejected as store

    with open_engine(site, data) as engine:
        replayed = replay_all(engine) if replay else 0
        with engine.reading() as db:
            entries = store.listing(db, limit=limit)
            kept = store.payload(db, payload) if payload else None
    if payload:
        if kept is None:
            raise ValueError(f"no message {payload} is set aside")
        sys.stdout.buffer.write(kept)
    elif as_json:
        rows = [asdict(entry) | {"received": rfc3339(entry.received_ns)} for entry in entries]
        print(json.dumps({"replayed": replayed, "rejected": rows}))
    else:
        if replay:
            print(f"Replayed: {replayed}.")
        for entry in entries:
            print(
                entry.id,
                rfc3339(entry.received_ns),
                repr(entry.topic),
                f"{entry.cause}: {entry.reason}",
            )
        if not entries:
            print("No message is set aside.")


def audit(
    site: SiteArgument,
    data: DataOption,
    bridge: Annotated[str | None, typer.Option(metavar="ID")] = None,
    detail: Annotated[str | None, typer.Option(metavar="ID")] = None,
    limit: LimitOption = 50,
    as_json: JsonOption = False,
) -> None:
    """Show who changed what, when and why."""
    from spanlife.store.audit import entries

    with open_engine(site, data) as engine, engine.reading() as db:
        found = entries(db, bridges=[bridge] if bridge else None, detail=detail, limit=limit)
    if as_json:
        print(json.dumps({"entries": [asdict(e) | {"at": rfc3339(e.at_ns)} for e in found]}))
        return
    for entry in found:
        place = "/".join(filter(None, (entry.bridge, entry.detail))) or "site"
        what = entry.facts.get("description", entry.action)
        print(
            f"{entry.id}  {rfc3339(entry.at_ns)}  {place}  {what}, by {entry.who!r}: {entry.why!r}"
        )
        if entry.facts.get("damage_before") is not None:
            before, after = entry.facts["damage_before"], entry.facts["damage_after"]
            print(f"    measured damage {before:.6g} before, {after:.6g} after")
    if not found:
        print("The audit log has no such entry.")
