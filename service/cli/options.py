"""Arguments that many commands share. Importing this costs nothing."""

from __future__ import annotations

import getpass
from collections.abc import Sequence
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spanlife.service.cli import output
from spanlife.store.errors import StoreError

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
VehicleOption = Annotated[
    str,
    typer.Option(
        "--vehicle",
        metavar="V",
        help="A name from `spanlife vehicles`, or a table of position_m and load_kn.",
    ),
]
ListenOption = Annotated[str, typer.Option(metavar="HOST:PORT", help="Where to serve HTTP.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
WhoOption = Annotated[
    str | None, typer.Option(help="Your name for the audit log. Default: your login.")
]
WhyOption = Annotated[str, typer.Option(help="The reason, for the audit log.")]

DEFAULT_LISTEN = "127.0.0.1:8750"
_WARNED = 5
_CATCH_UP_S = 10.0


def open_ledger(
    site: Path, data: Path | None, *, create: bool = False, catch_up: bool = True
) -> Ledger:
    """The ledger, for a command. It works the same with or without a running service."""
    from spanlife.service.site_file import load_site

    return open_ledger_of(load_site(site), data, create=create, catch_up=catch_up)


def open_ledger_of(
    site: SiteFile, data: Path | None, *, create: bool = False, catch_up: bool = True
) -> Ledger:
    """The same, for a command that has read the site file already."""
    from spanlife.ledger.ledger import Ledger

    folder = data_folder(site, data)
    ledger = _cluster_ledger(site) if folder is None else Ledger(site, folder, create=create)
    with suppress(StoreError):
        with ledger.reading() as store:
            failures = store.failures.all()
        warn_of_failures([one for one in failures if one.bridge in ledger.site.bridges])
    if catch_up:
        _catch_up(ledger)
    return ledger


def data_folder(site: SiteFile, data: Path | None) -> Path | None:
    """None for a cluster."""
    if site.cluster and data is not None:
        raise ValueError("the site file has a [cluster], which holds the ledger: leave out --data")
    if data is None and not site.cluster:
        raise ValueError("give the ledger's folder with --data DIR")
    if site.cluster:
        require_cluster_extra()
    return data


def require_cluster_extra() -> None:
    if missing := [name for name in ("obstore", "pika", "psycopg") if find_spec(name) is None]:
        raise ValueError(
            f'a cluster needs {", ".join(missing)}: install Spanlife with pip install ".[cluster]"'
        )


def _cluster_ledger(site: SiteFile) -> Ledger:
    from spanlife.operations.cluster import standing
    from spanlife.service.cluster.cluster import Cluster

    cluster = Cluster(site)
    applied = cluster.applied(site)
    (ledger := cluster.ledger(applied)).storage.on_close = cluster.close
    with ledger.reading() as store:
        stoppage = standing.stoppage(standing.states(store, ledger.site, {}))
    output.warn([*applied.warnings(), *filter(None, [stoppage])])
    return ledger


def _catch_up(ledger: Ledger) -> None:
    """With no service, do a little of its background work. Either way, say what is unfinished."""
    from spanlife.operations.alerting import today
    from spanlife.operations.readings import upkeep

    try:
        if not ledger.file.beside_service:
            today.judge_cracks(ledger)
            upkeep.work_on_jobs(ledger, _CATCH_UP_S)
            upkeep.weigh(ledger, _CATCH_UP_S)
            upkeep.archive(ledger)
        output.warn(upkeep.unfinished(ledger))
    except (ValueError, StoreError) as error:
        output.warn([str(error)])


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


def warn_of_failures(failures: Sequence[object]) -> None:
    output.warn(f"figures may be too low, and alerts missing: {one}" for one in failures[:_WARNED])
    if len(failures) > _WARNED:
        output.warn([f"`spanlife doctor` lists {len(failures) - _WARNED} more failures"])


def actor(who: str | None) -> str:
    try:
        return who or getpass.getuser()
    except (KeyError, OSError):
        return "command line"
