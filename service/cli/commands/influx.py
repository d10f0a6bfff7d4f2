"""`spanlife rebuild-influx`."""

import json

import typer

from spanlife.service.cli.options import (
    DataOption,
    JsonOption,
    OnlyBridgeOption,
    SiteArgument,
    open_ledger_of,
)

_RETRIES = 3


def register(app: typer.Typer) -> None:
    app.command()(rebuild_influx)


def rebuild_influx(
    site: SiteArgument,
    data: DataOption,
    bridge: OnlyBridgeOption = None,
    as_json: JsonOption = False,
) -> None:
    """Write the InfluxDB copy anew from the ledger. The service may be running."""
    from contextlib import closing

    from rich.console import Console
    from rich.progress import track

    from spanlife.influx.client import InfluxWriter
    from spanlife.influx.sync import REFUSED_CAUSE, InfluxCopy
    from spanlife.service.site_file import load_site

    loaded = load_site(site)
    if loaded.influxdb is None:
        raise ValueError(f"{site} has no [influxdb] table, so there is no copy to rebuild")
    writer = InfluxWriter(loaded.influxdb, retries=_RETRIES)
    with open_ledger_of(loaded, data) as ledger, closing(writer):
        copy = InfluxCopy(ledger, writer)
        bridges = ledger.site.bridges if bridge is None else [bridge]
        details = [detail for name in bridges for detail in ledger.details(name)]
        console = Console(stderr=True)
        for detail in track(details, "Writing", console=console, disable=not console.is_terminal):
            copy.rebuild(detail)
    if as_json:
        counts = {"details": len(details), "points": copy.points, "refused": copy.refused_points}
        print(json.dumps(counts))
        return
    print(f"Wrote {copy.points:,} points. Details: {len(details):,}.")
    if copy.refused_points:
        print(f"InfluxDB refused {copy.refused_points:,} more, set aside as {REFUSED_CAUSE}.")
