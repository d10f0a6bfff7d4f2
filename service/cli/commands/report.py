"""`spanlife report`."""

from pathlib import Path
from typing import Annotated

import typer

from spanlife.service.cli.options import DataOption, SiteArgument, open_ledger


def register(app: typer.Typer) -> None:
    app.command()(report)


def report(
    site: SiteArgument,
    data: DataOption,
    out: Annotated[Path, typer.Option(metavar="FILE.html", help="Where to write it.")],
    bridge: Annotated[str | None, typer.Option(metavar="ID", help="Only this bridge.")] = None,
    start: Annotated[
        str | None, typer.Option("--start", "--from", metavar="TIME", help="Of the period shown.")
    ] = None,
    end: Annotated[
        str | None, typer.Option("--end", "--to", metavar="TIME", help="Not included.")
    ] = None,
) -> None:
    """Write an assessment report as one HTML file. The service may be running."""
    from spanlife.api.report import render
    from spanlife.api.views.period import Period
    from spanlife.core.times import parse_time
    from spanlife.monitor.record.policy import END_OF_TIME_NS

    period = Period(parse_time(start) if start else 0, parse_time(end) if end else END_OF_TIME_NS)
    if period.length_ns <= 0:
        raise ValueError("--end must come after --start")
    if out.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"{out} must end in .html. For a PDF, print that file from a browser")
    if not out.parent.is_dir():
        raise ValueError(f"the folder {out.parent} does not exist")
    with open_ledger(site, data) as ledger:
        page = render(ledger, list(ledger.site.bridges) if bridge is None else [bridge], period)
    partial = out.with_name(f".{out.name}.partial")
    try:
        partial.write_text(page, "utf-8")
        partial.replace(out)
    finally:
        partial.unlink(missing_ok=True)
    print(f"Wrote {out}")
