"""Arguments that many commands share. Importing this costs nothing."""

from __future__ import annotations

import getpass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spanlife.service import opening
from spanlife.service.cli import output

if TYPE_CHECKING:
    from spanlife.ledger.ledger import Ledger
    from spanlife.service.site_file import SiteFile

SiteArgument = Annotated[Path, typer.Argument(metavar="SITE", help="The site file.")]
FolderOption = Annotated[Path, typer.Option("--data", metavar="DIR", help="The ledger's folder.")]
DataOption = Annotated[
    Path | None,
    typer.Option(
        "--data",
        metavar="DIR",
        help="The ledger's folder. Needed unless the site file has a [cluster].",
        default_factory=lambda: None,
        show_default=False,
    ),
]
BridgeOption = Annotated[str, typer.Option("--bridge", metavar="ID", help="The bridge.")]
DetailOption = Annotated[str, typer.Option("--detail", metavar="ID", help="The detail.")]
OnlyBridgeOption = Annotated[
    str | None, typer.Option("--bridge", metavar="ID", help="Only this bridge. Default: all.")
]
OnlyDetailOption = Annotated[
    str | None, typer.Option("--detail", metavar="ID", help="Only this detail. Default: all.")
]
StartOption = Annotated[
    str | None,
    typer.Option("--start", metavar="TIME", help="The period's start. Default: the first sample."),
]
EndOption = Annotated[
    str | None,
    typer.Option("--end", metavar="TIME", help="The period's end. Default: the last sample."),
]
VehicleOption = Annotated[
    str,
    typer.Option(
        "--vehicle",
        metavar="V",
        help="A name from `spanlife vehicles`, or a table of position_m and load_kn.",
    ),
]
ListenOption = Annotated[str, typer.Option(metavar="HOST:PORT", help="Where to serve HTTP.")]
BrokerPortOption = Annotated[
    int,
    typer.Option(
        metavar="PORT", min=0, max=65535, help="Of the built-in broker, used with no [mqtt]."
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
WhoOption = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="Your name for the audit log. Default: your login."),
]
WhyOption = Annotated[str, typer.Option(metavar="TEXT", help="The reason, for the audit log.")]
TrialOption = Annotated[bool, typer.Option("--trial", help="Show the effect, and store nothing.")]

DEFAULT_LISTEN = "127.0.0.1:8750"


def open_ledger(
    site: Path, data: Path | None, *, create: bool = False, catch_up: bool = True
) -> Ledger:
    """The ledger, with any warnings about it printed."""
    from spanlife.service.site_file import load_site

    return open_ledger_of(load_site(site), data, create=create, catch_up=catch_up)


def open_ledger_of(
    site: SiteFile, data: Path | None, *, create: bool = False, catch_up: bool = True
) -> Ledger:
    """The same, for a command that has read the site file already."""
    return opening.open_ledger(site, data, output.warn, create=create, catch_up=catch_up)


def require_site_in_force(ledger: Ledger, site: Path, bridge: str) -> None:
    """For a command whose whole point is the file as it is now."""
    from spanlife.service.site_file import load_site

    if ledger.file.beside_service and load_site(site).bridge(bridge) != ledger.site.bridges.get(
        bridge
    ):
        raise ValueError(
            "the running service has not applied this edit of the site file. Reload it first, "
            "with SIGHUP or on the dashboard's Service page"
        )


def actor(who: str | None) -> str:
    try:
        return who or getpass.getuser()
    except (KeyError, OSError):
        return "command line"
