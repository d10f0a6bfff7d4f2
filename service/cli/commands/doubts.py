"""`spanlife doubts`: list the reasons not to trust the figures, and accept or reopen one."""

from typing import Annotated

import typer

from spanlife.service.cli import output
from spanlife.service.cli.options import (
    DataOption,
    JsonOption,
    OnlyBridgeOption,
    OnlyDetailOption,
    SiteArgument,
    WhoOption,
    WhyOption,
    actor,
    open_ledger,
)


def register(app: typer.Typer) -> None:
    app.command()(doubts)


def doubts(
    site: SiteArgument,
    data: DataOption,
    bridge: OnlyBridgeOption = None,
    detail: OnlyDetailOption = None,
    accept: Annotated[
        str | None, typer.Option(metavar="KIND", help="Live with this doubt of the --detail.")
    ] = None,
    reopen: Annotated[
        str | None, typer.Option(metavar="KIND", help="Take back the acceptance of this doubt.")
    ] = None,
    who: WhoOption = None,
    why: WhyOption = "",
    as_json: JsonOption = False,
) -> None:
    """List the reasons not to trust a detail's figures. It can also accept one."""
    from spanlife.api.views.doubts import DoubtView
    from spanlife.operations import doubts as operations
    from spanlife.operations.fleet import assess_bridges, assess_details

    if accept is not None and reopen is not None:
        raise ValueError("give --accept or --reopen, and not both")
    kind = reopen if accept is None else accept
    if kind is not None and detail is None:
        raise ValueError("name the doubt's detail with --detail")
    with open_ledger(site, data) as ledger:
        bridges = [bridge] if bridge else list(ledger.site.bridges)
        if detail is not None and len(bridges) > 1:
            raise ValueError("the site has several bridges: name one with --bridge")
        if detail is not None and kind is not None:
            with ledger.writing() as transaction:
                act = operations.reopen if accept is None else operations.accept
                act(transaction, bridges[0], detail, kind, who=actor(who), why=why)
        assessed = (
            list(assess_bridges(ledger, bridges))
            if detail is None
            else assess_details(ledger, bridges[0], [detail])
        )
    found = [(one.detail, doubt) for one in assessed for doubt in DoubtView.all_of(one)]
    if as_json:
        rows = [{"bridge": d.bridge, "detail": d.id} | x.model_dump(mode="json") for d, x in found]
        output.print_json({"doubts": rows})
    else:
        for own, doubt in found:
            output.print_wrapped(f"{own.name}, {doubt.kind}", doubt.in_words)
        print("" if found else "The readings raise no doubt.\n", end="")
    failed = [one for one in assessed if one.conditions.failure]
    output.warn(f"{one.detail.name}: {one.conditions.failure}" for one in failed)
    if not all(one.forecast for one in assessed):
        raise typer.Exit(1)
