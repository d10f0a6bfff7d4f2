"""`spanlife correct`: exclude, restore, re-zero, repair, change and undo."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Annotated

import typer

from spanlife.core.times import parse_time
from spanlife.service.cli.assignments import parse_assignments
from spanlife.service.cli.options import (
    DataOption,
    JsonOption,
    SiteArgument,
    WhoOption,
    WhyOption,
    actor,
    open_ledger,
)

if TYPE_CHECKING:
    from spanlife.ledger.detail import Correction
    from spanlife.operations.corrections import Corrected


def register(app: typer.Typer) -> None:
    app.command()(correct)


def correct(
    site: SiteArgument,
    data: DataOption,
    bridge: Annotated[str | None, typer.Option(metavar="ID")] = None,
    detail: Annotated[str | None, typer.Option(metavar="ID")] = None,
    exclude: Annotated[
        tuple[str, str] | None, typer.Option(metavar="START END", help="Leave a period out.")
    ] = None,
    restore: Annotated[
        tuple[str, str] | None,
        typer.Option(metavar="START END", help="Count what screening removed."),
    ] = None,
    rezero: Annotated[
        str | None, typer.Option(metavar="TIME", help="The level shifted: no cycle spans it.")
    ] = None,
    repair: Annotated[str | None, typer.Option(metavar="TIME", help="Start a new life.")] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a curve, factor or modulus."),
    ] = None,
    undo: Annotated[
        int | None, typer.Option(metavar="ID", help="Take back an entry of `spanlife audit`.")
    ] = None,
    why: WhyOption = "",
    who: WhoOption = None,
    trial: Annotated[bool, typer.Option("--trial", help="Show the effect, store nothing.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Correct a detail's history, with an exact recount. Times with no zone are UTC."""
    from spanlife.operations import corrections

    values = parse_assignments(assignments)
    asked: list[Correction] = []
    if exclude:
        asked.append(corrections.exclude(*map(parse_time, exclude)))
    if restore:
        asked.append(corrections.restore(*map(parse_time, restore)))
    if rezero:
        asked.append(corrections.rezero(parse_time(rezero)))
    if repair:
        asked.append(corrections.repair(parse_time(repair), values))
    elif values:
        asked.append(corrections.change(values))
    if len(asked) + (undo is not None) != 1:
        raise ValueError("give one of --exclude, --restore, --rezero, --repair, --set and --undo")
    if not (trial or why.strip()):
        raise ValueError("give the reason with --why, or only look at the effect with --trial")
    with open_ledger(site, data) as ledger:
        if undo is not None:
            outcome = corrections.undo(ledger, undo, actor(who), why, trial=trial)
        elif bridge and detail:
            outcome = corrections.apply(
                ledger, bridge, detail, asked[0], actor(who), why, trial=trial
            )
        else:
            raise ValueError("name the detail with --bridge and --detail")
    _show(outcome, as_json)


def _show(outcome: Corrected, as_json: bool) -> None:
    before, after = (
        {"damage": t.damage, "coverage": t.coverage} for t in (outcome.before, outcome.after)
    )
    if as_json:
        named = {"id": outcome.id, "description": outcome.description, "notes": outcome.notes}
        print(json.dumps(named | {"before": before, "after": after}))
        return
    print(f"{outcome.bridge}/{outcome.detail}: {outcome.description}")
    for label, figures in (("Before:", before), ("After:", after)):
        print("{:8}measured damage {damage:.6g}, coverage {coverage:.1%}".format(label, **figures))
    for note in outcome.notes:
        print(note)
    print(f"Entry {outcome.id} in the audit log." if outcome.id else "A trial: nothing was stored.")
