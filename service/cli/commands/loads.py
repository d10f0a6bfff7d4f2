"""`spanlife vehicles` and `cross`: the codes' vehicles, and one crossing of some lines."""

from pathlib import Path
from typing import Annotated

import typer

from spanlife.service.cli import curve_options, file_options, output
from spanlife.service.cli.options import JsonOption, VehicleOption


def register(app: typer.Typer) -> None:
    app.command("vehicles")(list_vehicles)
    app.command("cross")(cross_lines)


def list_vehicles(
    name: Annotated[str | None, typer.Argument(help="One vehicle, to see its axles.")] = None,
    as_json: JsonOption = False,
) -> None:
    """List the codes' lorries, trains and mixes of traffic."""
    from spanlife import loads

    chosen = [loads.vehicle(one) for one in ([name] if name else loads.vehicle_names())]
    if as_json:
        shown = [
            {
                **{
                    key: getattr(one, key)
                    for key in ("name", "description", "source", "notes", "gross_kn")
                },
                "axles": [
                    {"position_m": round(x, 4), "load_kn": p}
                    for x, p in zip(one.position_m.tolist(), one.load_kn.tolist(), strict=True)
                ],
            }
            for one in chosen
        ]
        mixes = {
            mix: {one.name: share for one, share in loads.mix(mix).items()}
            for mix in loads.mix_names()
        }
        output.print_json({"vehicles": shown, "mixes": mixes})
        return
    rows = [
        (one.name, one.description, len(one.load_kn), round(one.gross_kn), one.length_m)
        for one in chosen
    ]
    output.print_table([("Vehicle", "", "Axles", "Gross, kN", "Length, m"), *rows], text_columns=2)
    if not name:
        print(f"\nMixes: {', '.join(loads.mix_names())}")
        return
    (one,) = chosen
    print(f"\nSource: {one.source}\n")
    output.print_table(
        [
            ("position_m", "load_kn"),
            *zip(one.position_m.tolist(), one.load_kn.tolist(), strict=True),
        ],
        0,
    )
    output.warn(one.notes)


def cross_lines(
    lines: Annotated[
        Path, typer.Argument(help="A table with position_m, and a column for each line in MPa/kN.")
    ],
    vehicle: VehicleOption,
    curve: curve_options.CurveName,
    dynamic_factor: Annotated[
        float, typer.Option(metavar="F", help="Multiplies every stress.")
    ] = 1.0,
    direction: Annotated[
        int, typer.Option(metavar="1|-1", help="The way it runs: 1 is towards rising positions.")
    ] = 1,
    settings: curve_options.Settings = None,
    site: curve_options.Site = None,
    decimal: file_options.Decimal = None,
    sheet: file_options.Sheet = None,
    as_json: JsonOption = False,
) -> None:
    """Run one vehicle over influence lines. It gives the largest range and the damage on each."""
    from spanlife.damage.checks import positive
    from spanlife.ledger.influence import effect_of
    from spanlife.loads import cross
    from spanlife.operations.weighing.tables import read_lines, read_vehicle

    factor, chosen = (
        float(positive("--dynamic-factor", dynamic_factor)),
        read_vehicle(vehicle, decimal),
    )
    design = curve_options.detail_settings(curve, settings).design_curve(
        curve_options.custom_curves(site)
    )
    crossings = cross(read_lines(lines, decimal, sheet), chosen, direction)
    effects = {
        name: effect_of(factor * one.stress_mpa, design, 0.0) for name, one in crossings.items()
    }
    warnings = [*chosen.notes, *design.notes]
    if not 0.01 <= (largest_mpa := max(one.max_range_mpa for one in effects.values())) <= 1000:
        warnings.append(
            f"The largest range is {largest_mpa:.3g} MPa. Check that the lines are in MPa for "
            "each kN."
        )
    if as_json:
        shown = [{"name": name, **effect._asdict()} for name, effect in effects.items()]
        output.print_json({"lines": shown, "warnings": warnings})
    else:
        rows = [(name, one.max_range_mpa, one.damage) for name, one in effects.items()]
        output.print_table([("Line", "Largest, MPa", "Damage"), *rows])
    output.warn(warnings)
