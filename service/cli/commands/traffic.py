"""`spanlife traffic` and `permit`: answers from a ledger's weighed passages."""

from typing import TYPE_CHECKING, Annotated

import typer

from spanlife.core import times
from spanlife.service.cli import output, traffic_output
from spanlife.service.cli.options import (
    BridgeOption,
    DataOption,
    EndOption,
    JsonOption,
    SiteArgument,
    StartOption,
    VehicleOption,
    open_ledger,
)

if TYPE_CHECKING:
    from spanlife.api.views.traffic import DetailTraffic


def register(app: typer.Typer) -> None:
    app.command()(traffic)
    app.command()(permit)


def traffic(
    site: SiteArgument,
    data: DataOption,
    bridge: BridgeOption,
    detail: Annotated[
        str | None, typer.Option(metavar="ID", help="Show which vehicles do its damage.")
    ] = None,
    model: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="With --detail: a code's mix or vehicle to compare."),
    ] = None,
    start: StartOption = None,
    end: EndOption = None,
    limit: Annotated[
        int, typer.Option(metavar="N", min=1, max=10**6, help="How many passages to list.")
    ] = 20,
    heaviest: Annotated[
        bool, typer.Option("--heaviest", help="List the heaviest passages in place of the newest.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Show what has crossed a bridge, and what does the damage.

    It also says how well the passages were weighed.
    """
    from spanlife.api.views import traffic as views
    from spanlife.operations.preconditions import require_period

    period = times.parse_time(start) if start else 0, times.parse_time(end) if end else 2**62
    require_period(*period)
    if model and not detail:
        raise ValueError("--model goes with --detail")
    with open_ledger(site, data) as ledger:
        weighing = views.weighing(ledger, bridge)
        if detail:
            with ledger.record(bridge, detail) as record:
                shown = views.detail_traffic(record, ledger.site, period, model)
            output.print_json(shown.model_dump(mode="json")) if as_json else _print_detail(shown)
            return
        listed = views.passages(
            ledger, bridge, period, limit, order="heaviest" if heaviest else "newest"
        ).model_dump(mode="json")
    if as_json:
        output.print_json(listed | {"weighing": weighing.model_dump(mode="json")})
    else:
        traffic_output.print_passages(listed["passages"])
        print(
            f"\nPassages in the period: {listed['count']:,}. Weighed of the newest "
            f"{weighing.passages:,}: {weighing.weighed:,}."
        )
        traffic_output.print_checks(weighing.leave_one_out)
    output.warn(weighing.warnings)


def permit(
    site: SiteArgument,
    data: DataOption,
    bridge: BridgeOption,
    vehicle: VehicleOption,
    crossings: Annotated[int, typer.Option(metavar="N", help="How many times it would cross.")] = 1,
    dynamic_factor: Annotated[
        float | None,
        typer.Option(
            metavar="F", help="Multiplies its stresses. Default: that measured on the bridge."
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Show what a heavy vehicle would do to each detail. Nothing is stored."""
    from spanlife.api.views.traffic import PermitView
    from spanlife.operations.weighing import permit as permits
    from spanlife.operations.weighing.tables import read_vehicle

    chosen = read_vehicle(vehicle)
    with open_ledger(site, data) as ledger:
        shown = PermitView.of(permits.permit(ledger, bridge, chosen, crossings, dynamic_factor))
    if as_json:
        output.print_json(shown.model_dump(mode="json"))
    else:
        print(
            f"{chosen.name}, {chosen.gross_kn:,.0f} kN. Crossings: {crossings:,}. Dynamic "
            f"factor: {shown.dynamic_factor:.2f}.\n"
        )
        rows = [
            (
                one.detail + " (inferred)" * one.inferred,
                ", ".join(one.exceeded) or "-",
                one.max_range_mpa,
                one.damage,
                one.days_of_traffic,
            )
            for one in shown.details
        ]
        output.print_table(
            [("Detail", "Exceeds", "Largest, MPa", "Damage", "Days of traffic"), *rows], 2
        )
    output.warn(f"The vehicle exceeds {limit}." for limit in shown.exceeded)
    doubted: dict[str, list[str]] = {}
    for one in (one for one in shown.details if one.doubts):
        doubted.setdefault(one.doubts, []).append(one.detail)
    output.warn(
        [*(f"{', '.join(names)}: {text}" for text, names in doubted.items()), *shown.warnings]
    )


def _print_detail(shown: "DetailTraffic") -> None:
    print(
        f"{shown.detail}{' (inferred)' * shown.inferred}: {shown.passages:,} passages did a "
        f"damage of {shown.damage:.3g}."
    )
    for title, shares in (
        ("Gross weight", shown.by_weight),
        ("Type", shown.by_type),
        (f"Hour, {shown.timezone}", shown.by_hour),
    ):
        print()
        rows = [
            (one.label, one.passages, f"{one.damage_share:.1%}") for one in shares if one.passages
        ]
        output.print_table([(title, "Passages", "Damage"), *rows])
    if code := shown.against_code:
        print(
            f"\nAs {code.model}, the {code.passages:,} passages over 100 kN would do "
            f"{code.model_damage:.3g}."
        )
        output.warn(code.notes)
    if line := shown.against_line:
        print(
            f"Measured ranges are {line.measured_over_model:.2f} times those of its influence line."
        )
