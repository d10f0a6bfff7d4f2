"""`spanlife plan`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spanlife.core.files import require_place_for, write_whole
from spanlife.operations.plan import MOST_YEARS, USUAL_YEARS
from spanlife.service.cli import output
from spanlife.service.cli.options import (
    DataOption,
    JsonOption,
    OnlyBridgeOption,
    SiteArgument,
    open_ledger,
)

if TYPE_CHECKING:
    from spanlife.operations.plan.years import Plan


def register(app: typer.Typer) -> None:
    app.command("plan")(show_plan)


def show_plan(
    site: SiteArgument,
    data: DataOption,
    years: Annotated[
        int,
        typer.Option(
            min=1, max=MOST_YEARS, metavar="N", help="How many years to plan, from this one on."
        ),
    ] = USUAL_YEARS,
    bridge: OnlyBridgeOption = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write it as .xlsx, .csv or .ics.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Plan each coming year's inspections. It says which, why, by what method and at what cost."""
    from spanlife.operations.plan.calendar import icalendar
    from spanlife.operations.plan.spreadsheet import plan_file
    from spanlife.operations.plan.years import plan

    suffix = require_place_for(out, "xlsx", "csv", "ics") if out else ""
    with open_ledger(site, data) as ledger:
        made = plan(ledger, ledger.site.bridges if bridge is None else [bridge], years)
    if out:
        write_whole(
            out,
            icalendar(made, ledger.site).encode() if suffix == "ics" else plan_file(made, suffix),
        )
    if as_json:
        output.print_json(made.model_dump(mode="json"))
    else:
        _print(made, in_full=out is None)
        print(f"\nWrote {out}\n" * bool(out), end="")


def _print(plan: "Plan", *, in_full: bool) -> None:
    from spanlife.operations.plan.years import cost_text, money

    for year in plan.years if in_full else ():
        for visit in year.visits:
            print(f"{visit.date}  {visit.bridge_name}")
            for one in year.inspections:
                if (one.bridge, one.due) == (visit.bridge, visit.date):
                    cost = "no cost given" if one.cost is None else money(one.cost, plan.currency)
                    label = f"  {one.detail} ({'overdue, ' * one.overdue}{one.method}, {cost})"
                    output.print_wrapped(label, one.why)
            print(
                f"  The visit itself: {money(visit.visit_cost, plan.currency)}\n"
                * bool(visit.visit_cost)
            )
    alike: dict[str, list[str]] = {}
    for left in plan.not_covered if in_full else ():
        alike.setdefault(left.why, []).append(f"{left.bridge}/{left.detail}")
    for why, details in alike.items():
        output.print_wrapped("Not covered", f"{why} {', '.join(details)}\n")
    print(end="\n" * bool(alike))
    totals = (
        [str(one.year), len(one.visits), len(one.inspections), cost_text(one, plan.currency)]
        for one in plan.years
    )
    output.print_table([["Year", "Visits", "Inspections", "Cost"], *totals])
    if any(one.uncosted for one in plan.years):
        print("\nSome details have no inspection_cost in the site file.")
    if plan.not_covered:
        print(
            f"\nThe plan may fall short for {len(plan.not_covered)} of the details, listed "
            f"{'above' if in_full else 'in the file'}."
        )
