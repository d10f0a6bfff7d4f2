"""Arguments that many commands share. Importing this costs nothing."""

from __future__ import annotations

import getpass
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spanlife.service.cli import output
from spanlife.store.errors import StoreError

if TYPE_CHECKING:
    from spanlife.ledger.ledger import Ledger
    from spanlife.ledger.site import Site

SiteArgument = Annotated[Path, typer.Argument(metavar="SITE", help="The site file.")]
DataOption = Annotated[Path, typer.Option("--data", metavar="DIR", help="The ledger's folder.")]
BridgeOption = Annotated[str, typer.Option("--bridge", metavar="ID", help="The bridge.")]
DetailOption = Annotated[str, typer.Option("--detail", metavar="ID", help="The detail.")]
ListenOption = Annotated[str, typer.Option(metavar="HOST:PORT", help="Where to serve HTTP.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
WhoOption = Annotated[
    str | None, typer.Option(help="Your name for the audit log. Default: your login.")
]
WhyOption = Annotated[str, typer.Option(help="The reason, for the audit log.")]

DEFAULT_LISTEN = "127.0.0.1:8750"
_WARNED = 5


def open_ledger(site: Path, data: Path, *, create: bool = False) -> Ledger:
    """The ledger, for a command. It works the same with or without a running service."""
    from spanlife.service.site_file import load_site

    return open_ledger_of(load_site(site), data, create=create)


def open_ledger_of(site: Site, data: Path, *, create: bool = False) -> Ledger:
    """The same, for a command that has read the site file already."""
    from spanlife.ledger.ledger import Ledger

    ledger = Ledger(site, data, create=create)
    with suppress(StoreError), ledger.reading() as store:
        warn_of_failures([one for one in store.failures.all() if one.bridge in ledger.site.bridges])
    return ledger


def warn_of_failures(failures: Sequence[object]) -> None:
    output.warn(f"figures may be too low, and alerts missing: {one}" for one in failures[:_WARNED])
    if len(failures) > _WARNED:
        output.warn([f"`spanlife doctor` lists {len(failures) - _WARNED} more failures"])


def actor(who: str | None) -> str:
    try:
        return who or getpass.getuser()
    except (KeyError, OSError):
        return "command line"
