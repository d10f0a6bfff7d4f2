"""Look after the ledger: `backup`, `restore`, `verify`, `rejected` and `audit`."""

import json
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spanlife.core.times import rfc3339
from spanlife.service.cli import output
from spanlife.service.cli.options import (
    DataOption,
    FolderOption,
    JsonOption,
    OnlyBridgeOption,
    OnlyDetailOption,
    SiteArgument,
    actor,
    open_ledger,
    open_ledger_of,
)
from spanlife.service.opening import data_folder, failure_warnings
from spanlife.store.errors import StoreDamaged, StoreError

if TYPE_CHECKING:
    from spanlife.ledger.ledger import Ledger
    from spanlife.store.integrity.damage import DamagedValue

LimitOption = Annotated[
    int, typer.Option(min=1, max=2**63 - 1, help="List this many at most, newest first.")
]


def register(app: typer.Typer) -> None:
    for command in (backup, restore, verify, rejected, audit):
        app.command()(command)


def backup(
    data: FolderOption,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The backup: a new file.")],
    archive: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also copy the archive's new files there.")
    ] = None,
) -> None:
    """Copy the ledger to one file. The service may keep running. Exit status 1 if damaged."""
    from spanlife.store.archive import copying
    from spanlife.store.backup import back_up
    from spanlife.store.ledger_file import read_untouched

    damaged = back_up(data, out)
    print(f"Wrote {out} ({out.stat().st_size / 1e6:.1f} MB).")
    with read_untouched(data) as store:
        failures = store.failures.all() if store else []
        size_bytes = store.archive.size_bytes() if store else 0
        files = copying.kept_files(store.archive, store.archive_files) if store and archive else []
    output.warn(failure_warnings(failures))
    wrong: list[str] = []
    if archive:
        copied, wrong = copying.copy_out(files, archive)
        print(f"Files of the archive copied to {archive}: {copied:,}.")
    elif size_bytes:
        print(
            f"The archive of raw readings ({size_bytes / 1e6:,.1f} MB) is not in it: see --archive."
        )
    _fail_if_damaged(
        [*damaged, *wrong], "The ledger and this copy are damaged: keep your earlier backups"
    )


def restore(
    file: Annotated[Path, typer.Argument(help="A file that `spanlife backup` wrote.")],
    data: FolderOption,
    replace: Annotated[
        bool, typer.Option("--replace", help="If the folder has a ledger, move that aside.")
    ] = False,
    archive: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where `backup --archive` has copied to.")
    ] = None,
) -> None:
    """Put a backup into a data folder. Stop its service first. Exit status 1 if damaged."""
    from spanlife.operations.readings.checking import absent_note
    from spanlife.store import backup
    from spanlife.store.ledger_file import read_untouched

    if archive and not archive.is_dir():
        raise ValueError(f"{archive} is not a folder")
    aside, damaged = backup.restore(file, data, replace=replace, archive=archive)
    print(f"Restored {file} to {data}." + (f" The earlier ledger is in {aside}." if aside else ""))
    if aside:
        output.warn(["what any bridge has sent since the backup is only in the earlier ledger"])
    with read_untouched(data) as store:
        absent = absent_note(store) if store else []
    output.warn(absent)
    _fail_if_damaged(damaged, "The restored ledger is damaged: try an earlier backup")


def _fail_if_damaged(damaged: Sequence[object], meaning: str) -> None:
    if damaged:
        print(*damaged, sep="\n", file=sys.stderr)
        print(f"{meaning}. `spanlife verify` says what can be mended.", file=sys.stderr)
        raise typer.Exit(1)


def verify(
    site: SiteArgument,
    data: DataOption,
    mend: Annotated[
        bool, typer.Option("--mend", help="Rebuild what can be, and give up damaged values.")
    ] = False,
) -> None:
    """Check all stored data, and recount each detail. Exit status 1 if anything is wrong."""
    from spanlife.operations.damaged_values import with_advice
    from spanlife.operations.readings import checking
    from spanlife.service.site_file import load_site
    from spanlife.store.ledger_file import damaged_values

    folder = data_folder(loaded := load_site(site), data)
    # First, since opening the ledger and counting its backlog already replace some values.
    damaged, found = [], []
    try:
        damaged = damaged_values(folder) if folder else []
    except StoreDamaged as error:
        found.append(f"the file: {error}")
    try:
        ledger = open_ledger_of(loaded, folder)
    except (ValueError, StoreError):
        sys.stderr.writelines(f"{with_advice(value)}\n" for value in damaged)
        raise
    with ledger:
        with ledger.reading() as store:
            damaged = store.integrity.damaged() if ledger.file.is_cluster else damaged
            found = [f"the file: {line}" for line in store.damage_report()] or found
        found += map(with_advice, damaged) if found else _recount(ledger, damaged, mend=mend)
        for line, is_wrong in checking.wrong_files(ledger, mend=mend):
            if is_wrong:
                found.append(line)
            else:
                print(line)
        with ledger.reading() as store:
            is_failing = not found and store.failures.all()
            absent = checking.absent_note(store)
    output.warn(absent)
    if found:
        print(*found, sep="\n", file=sys.stderr)
        raise typer.Exit(1)
    print(
        f"The ledger is sound, and a recount agrees with it. Details: {ledger.site.detail_count()}."
    )
    if is_failing:
        print("The service tries its failed work again by itself.")


def _recount(ledger: "Ledger", damaged: list["DamagedValue"], *, mend: bool) -> list[str]:
    """Returns what is wrong, or with `mend` what still is."""
    from spanlife.operations import damaged_values
    from spanlife.operations.verify import check, rebuild
    from spanlife.store.integrity.registry import Remedy

    if mend and damaged:
        sys.stdout.writelines(f"{line}\n" for line in damaged_values.mend(ledger, damaged))
    left = damaged_values.remaining(ledger, damaged)
    derived = {(one.bridge, one.detail) for one in left if one.sealed.remedy is Remedy.DERIVE}
    found: list[str] = []
    for bridge, table in ledger.site.bridges.items():
        with suppress(ValueError, StoreError):  # The checks name the damage.
            ledger.flush([bridge])
        wrong = check(ledger, bridge)
        if mend and (details := [d for d in table.details if d in wrong or (bridge, d) in derived]):
            print(*rebuild(ledger, bridge, details), sep="\n")
            wrong = check(ledger, bridge)
        found += (f"{bridge}/{detail}: {line}" for detail in wrong for line in wrong[detail])
    left = damaged_values.remaining(ledger, damaged)
    gone = [] if mend else sorted(set(damaged) - set(left), key=str)
    return [
        *map(damaged_values.with_advice, left),
        *(f"{one}: it has just been given up or made again" for one in gone),
        *found,
    ]


def rejected(
    site: SiteArgument,
    data: DataOption,
    replay: Annotated[
        bool, typer.Option("--replay", help="First try them all again, oldest first.")
    ] = False,
    payload: Annotated[
        int | None,
        typer.Option(metavar="ID", min=1, max=2**62, help="Print this message as it arrived."),
    ] = None,
    limit: LimitOption = 50,
    as_json: JsonOption = False,
) -> None:
    """List or replay the messages that were set aside.

    Mend the site file before you replay them.
    """
    from spanlife.operations.rejected import replay_all

    with open_ledger(site, data) as ledger:
        replayed = replay_all(ledger, actor(None)) if replay else 0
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
    bridge: OnlyBridgeOption = None,
    detail: OnlyDetailOption = None,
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
        if "first_file" in entry.facts:
            more = entry.facts["files"] - 1
            what += f" of {entry.facts['first_file']!r}" + f" and {more} more" * bool(more)
        what += " (unfinished)" * (entry.facts.get("finished") is False)
        print(
            f"{entry.id}  {rfc3339(entry.at_ns)}  {place}  {what}, by {entry.who!r}: {entry.why!r}"
        )
        if entry.facts.get("damage_before") is not None:
            before, after = entry.facts["damage_before"], entry.facts["damage_after"]
            print(f"    measured damage {before:.6g} before, {after:.6g} after")
    if not found:
        print("The audit log has no such entry.")
