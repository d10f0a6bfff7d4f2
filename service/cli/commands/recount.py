"""`spanlife recount`."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from spanlife.core.times import parse_time
from spanlife.service.cli import effects
from spanlife.service.cli.file_options import progress_bar
from spanlife.service.cli.options import (
    BridgeOption,
    DataOption,
    EndOption,
    JsonOption,
    SiteArgument,
    StartOption,
    TrialOption,
    WhoOption,
    WhyOption,
    actor,
    open_ledger,
    require_site_in_force,
)

_LINE_EVERY_S = 2.0


def register(app: typer.Typer) -> None:
    app.command()(recount)


def recount(
    site: SiteArgument,
    data: DataOption,
    bridge: BridgeOption,
    detail: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Only this detail. Default: all.")
    ] = None,
    start: StartOption = None,
    end: EndOption = None,
    rewrite_past: Annotated[
        bool,
        typer.Option("--rewrite-past", help="Use today's gauges, units and calibration as well."),
    ] = False,
    why: WhyOption = "",
    who: WhoOption = None,
    trial: TrialOption = False,
    as_json: JsonOption = False,
) -> None:
    """Count the archived readings again, with today's settings.

    These are its details, weights, filters, screening and gate.
    """
    from spanlife.monitor.record.policy import END_OF_TIME_NS
    from spanlife.operations.readings import recounting

    period = parse_time(start) if start else 0, parse_time(end) if end else END_OF_TIME_NS
    with open_ledger(site, data, catch_up=False) as ledger, _progress() as progress:
        require_site_in_force(ledger, site, bridge)
        done = recounting.recount(
            *(ledger, bridge, detail or (), period),
            rewrite_past=rewrite_past,
            who=actor(who),
            why=why,
            trial=trial,
            progress=progress,
        )
    effects.show(done, as_json)


@contextmanager
def _progress() -> Iterator[Callable[[float], None]]:
    """A bar on a terminal, and otherwise a line now and then, for a log."""
    if sys.stderr.isatty():
        with progress_bar("Recounting") as bar:
            yield bar
        return
    due_s = time.monotonic() + _LINE_EVERY_S

    def tell(share: float) -> None:
        nonlocal due_s
        if time.monotonic() > due_s:
            due_s = time.monotonic() + _LINE_EVERY_S
            print(f"Recounting: {share:.0%}", file=sys.stderr, flush=True)

    yield tell
