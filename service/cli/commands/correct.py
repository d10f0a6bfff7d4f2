"""`spanlife correct`: of a detail's history, or of a bridge's readings."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Annotated

import typer

from spanlife.core.times import parse_time
from spanlife.service.cli import effects
from spanlife.service.cli.assignments import parse_assignments
from spanlife.service.cli.file_options import progress_bar
from spanlife.service.cli.options import (
    DataOption,
    JsonOption,
    SiteArgument,
    TrialOption,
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
    bridge: Annotated[
        str | None, typer.Option(metavar="ID", help="The bridge. Not needed with --undo.")
    ] = None,
    detail: Annotated[
        str | None,
        typer.Option(
            metavar="ID", help="The detail, for --exclude, --restore, --rezero, --repair and --set."
        ),
    ] = None,
    exclude: Annotated[
        tuple[str, str] | None,
        typer.Option(
            metavar="START END",
            help="Make the period a gap, widened to whole minutes. Its damage is then estimated "
            "like any gap's.",
        ),
    ] = None,
    restore: Annotated[
        tuple[str, str] | None,
        typer.Option(
            metavar="START END",
            help="Count what screening removed in the period, and let cycles span its level "
            "shifts.",
        ),
    ] = None,
    rezero: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help="Let no cycle span this time, and exclude its minute. Use it when a gauge was "
            "re-zeroed or replaced during an outage.",
        ),
    ] = None,
    repair: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help="Start a new life at the next whole minute, with no prior damage. --set may give "
            "it a new curve. Charts and exports then show the new life only, but the old "
            "points stay.",
        ),
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="Change a key of the detail for its past and future: the curve and its factors, "
            "factor, modulus_mpa, a higher gate_mpa, monitored_since, or a key of the "
            "forecast.",
        ),
    ] = None,
    gauge: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="A gauge for --scale, --shift or --swap.")
    ] = None,
    scale: Annotated[
        tuple[str, str, float] | None,
        typer.Option(
            metavar="START END FACTOR",
            help="Multiply the readings of each --gauge in the period, as for a wrong gauge "
            "factor.",
        ),
    ] = None,
    shift: Annotated[
        tuple[str, str, float] | None,
        typer.Option(
            metavar="START END SECONDS",
            help="Move the readings now stamped in the period, as for a wrong time zone. With no "
            "--gauge, all gauges move.",
        ),
    ] = None,
    swap: Annotated[
        tuple[str, str] | None,
        typer.Option(
            metavar="START END",
            help="Exchange the readings of two --gauge whose channels were swapped in the period.",
        ),
    ] = None,
    clock_step: Annotated[
        str | None, typer.Option(metavar="ALERT", help="Mend the step that this clock alert names.")
    ] = None,
    undo: Annotated[
        int | None,
        typer.Option(
            metavar="ID",
            help="Take back an entry of the audit log, such as a correction or an import.",
        ),
    ] = None,
    why: WhyOption = "",
    who: WhoOption = None,
    trial: TrialOption = False,
    as_json: JsonOption = False,
) -> None:
    """Correct a detail's history or a bridge's readings.

    Give one correction, and either --why or --trial. Times with no zone are UTC.
    """
    from spanlife.operations import corrections
    from spanlife.operations.readings import changing
    from spanlife.operations.readings import corrections as of_readings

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
    on_readings = [one for one in (scale, shift, swap, clock_step) if one is not None]
    if len(asked) + len(on_readings) + (undo is not None) != 1:
        raise ValueError(
            "give one of --exclude, --restore, --rezero, --repair, --set, --scale, --shift, "
            "--swap, --clock-step and --undo"
        )
    if not (trial or why.strip()):
        raise ValueError("give the reason with --why, or only look at the effect with --trial")
    if on_readings and detail:
        raise ValueError(
            "readings belong to gauges, and every detail on them follows: drop --detail"
        )
    if gauge and not (scale or shift or swap):
        raise ValueError("--gauge goes with --scale, --shift and --swap")
    with open_ledger(site, data) as ledger:
        with ledger.reading() as store:
            entry = store.audit.entry(undo) if undo is not None else None
        if entry and entry.detail is None:
            change = of_readings.undo(ledger, entry)
        elif clock_step is not None:
            change = of_readings.clock_step(ledger, bridge, clock_step)
        elif undo is not None:
            return _show(corrections.undo(ledger, undo, actor(who), why, trial=trial), as_json)
        elif asked and bridge and detail:
            done = corrections.apply(ledger, bridge, detail, asked[0], actor(who), why, trial=trial)
            return _show(done, as_json)
        elif asked or not bridge:
            wanted = "detail with --bridge and --detail" if asked else "bridge with --bridge"
            raise ValueError(f"name the {wanted}")
        elif scale:
            change = of_readings.scale(ledger, bridge, gauge or (), _period(*scale[:2]), scale[2])
        elif shift:
            change = of_readings.shift(ledger, bridge, gauge or (), _period(*shift[:2]), shift[2])
        else:
            change = of_readings.swap(ledger, bridge, gauge or (), _period(*swap or ()))
        with progress_bar("Recounting") as bar:
            changed = changing.make(ledger, change, actor(who), why, trial=trial, progress=bar)
    return effects.show(changed, as_json)


def _period(start: str, end: str) -> tuple[int, int]:
    return parse_time(start), parse_time(end)


def _show(outcome: Corrected, as_json: bool) -> None:
    before, after = (
        {"damage": measured.damage, "total_damage": damage.total, "coverage": measured.coverage}
        for measured, damage in zip((outcome.before, outcome.after), outcome.totals, strict=True)
    )
    if as_json:
        named = {"id": outcome.id, "description": outcome.description, "notes": outcome.notes}
        print(json.dumps(named | {"audit_id": outcome.id, "before": before, "after": after}))
        return
    print(f"{outcome.bridge}/{outcome.detail}: {outcome.description}")
    for label, figures in (("Before:", before), ("After:", after)):
        line = "{:8}measured damage {damage:.6g}, coverage {coverage:.1%}, total {total_damage:.6g}"
        print(line.format(label, **figures))
    for note in outcome.notes:
        print(note)
    print(f"Entry {outcome.id} in the audit log." if outcome.id else "A trial: nothing was stored.")
