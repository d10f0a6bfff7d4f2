"""Look after the ledger: `backup`, `restore`, `verify`, `rejected` and `audit`."""

import json
import sys
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from spanlife.core.times import rfc3339
from spanlife.service.cli import output
from spanlife.service.cli.options import (
    DataOption,
    JsonOption,
    SiteArgument,
    open_ledger,
    warn_of_failures,
)
from spanlife.store.errors import StoreError

LimitOption = Annotated[int, typer.Option(min=1, help="List this many at most, newest first.")]


def register(app: typer.Typer) -> None:
    for command in (backup, restore, verify, rejected, audit):
        app.command()(command)


def backup(
    data: DataOption, out: Annotated[Path, typer.Option(metavar="FILE", help="A new file.")]
) -> None:
    """Copy the ledger to one file. The service may keep running."""
    from spanlife.store.backup import back_up
    from spanlife.store.ledger_file import read_untouched

    back_up(data, out)
    print(f"Wrote {out} ({out.stat().st_size / 1e6:.1f} MB).")
    with read_untouched(data) as store:
        warn_of_failures(store.failures.all() if store else [])


def restore(
    file: Annotated[Path, typer.Argument(help="Written by `spanlife backup`.")],
    data: DataOption,
    replace: Annotated[bool, typer.Option("--replace", help="Move a ledger there aside.")] = False,
) -> None:
    """Put a backup into a data folder. Stop its service first."""
    from spanlife.store import backup

    aside = backup.restore(file, data, replace=replace)
    print(f"Restored {file} to {data}." + (f" The earlier ledger is in {aside}." if aside else ""))
    if aside:
        output.warn(["what any bridge has sent since the backup is only in the earlier ledger"])


def verify(
    site: SiteArgument,
    data: DataOption,
    mend: Annotated[
        bool, typer.Option("--mend", help="Rebuild wrong summaries, and give up damaged frames.")
    ] = False,
) -> None:
    """Recount every detail and compare. Exit status 1 if anything differs."""
    from spanlife.operations.verify import check, give_up_damaged_frames, rebuild

    with open_ledger(site, data) as ledger:
        for bridge in ledger.site.bridges:
            with suppress(ValueError, StoreError):  # The checks below name the damage.
                ledger.flush([bridge])
        with ledger.reading() as store:
            found = [f"the file: {line}" for line in store.damage_report()]
        for bridge in () if found else ledger.site.bridges:
            wrong = check(ledger, bridge)
            if mend and None in wrong:
                print(*give_up_damaged_frames(ledger, bridge), sep="\n")
                del wrong[None]
            if mend and (details := [detail for detail in wrong if detail]):
                print(*rebuild(ledger, bridge, details), sep="\n")
                wrong = check(ledger, bridge)
            for detail, lines in wrong.items():
                found += [f"{'/'.join(filter(None, (bridge, detail)))}: {line}" for line in lines]
        with ledger.reading() as store:
            is_failing = not found and store.failures.all()
    if found:
        print(*found, sep="\n", file=sys.stderr)
        raise typer.Exit(1)
    print(
        f"The ledger is sound, and a recount agrees with it. Details: {ledger.site.detail_count()}."
    )
    if is_failing:
        print("The service tries its failed work again by itself.")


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
    from spanlife.operations.rejected import replay_all

    with open_ledger(site, data) as ledger:
        replayed = replay_all(ledger) if replay else 0
        with ledger.reading() as store:
            entries = store.rejected.listing(limit=limit)
            kept = store.rejected.payload(payload) if payload else None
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
    with open_ledger(site, data) as ledger, ledger.reading() as store:
        found = store.audit.entries(
            bridges=[bridge] if bridge else None, detail=detail, limit=limit
        )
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
