"""`spanlife calibrate` and `weigh`: influence lines and weights from logger files."""

from pathlib import Path
from typing import Annotated

import typer

from spanlife.core.units import STEEL_MODULUS_MPA
from spanlife.ingest.files.options import ReadOptions
from spanlife.service.cli import file_options as flags
from spanlife.service.cli import output, traffic_output
from spanlife.service.cli.curve_options import Modulus
from spanlife.service.cli.options import JsonOption, VehicleOption


def register(app: typer.Typer) -> None:
    app.command()(calibrate)
    app.command()(weigh)


@flags.with_read_options
def calibrate(
    paths: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="Records of the vehicle, alone on the bridge."),
    ],
    vehicle: VehicleOption,
    out: Annotated[
        Path,
        typer.Option(metavar="LINES", help="The CSV file to write. Its drawing goes beside it."),
    ],
    unit: flags.Unit = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="A signal, by name or position from 1. Default: every signal."
        ),
    ] = None,
    speed: Annotated[
        float | None, typer.Option(metavar="M/S", help="The speed of the first passage, if known.")
    ] = None,
    modulus: Modulus = STEEL_MODULUS_MPA,
    as_json: JsonOption = False,
    *,
    options: ReadOptions,
) -> None:
    """Find influence lines from passages of a known vehicle. Each gauge gets its own."""
    from spanlife.api.report.lines import draw_calibration
    from spanlife.damage.checks import positive
    from spanlife.ingest.files.folders import files_in
    from spanlife.ingest.files.record import Record
    from spanlife.loads.weighing.known_passages import calibrate_records
    from spanlife.operations.weighing.files import read_file
    from spanlife.operations.weighing.tables import read_vehicle, write_lines

    known, found, drawing = (
        read_vehicle(vehicle, options.decimal),
        files_in(paths),
        out.with_suffix(".svg"),
    )
    if out.suffix.lower() in (".svg", ".xlsx") or out.resolve() in {
        one.resolve() for one in (*found.files, Path(vehicle))
    }:
        raise ValueError(f"--out takes a CSV file that is none of the inputs, not {out}")
    first = read_file(Record(found.files[0], options), column or (), unit, modulus)
    files = [
        first,
        *(read_file(Record(path, options), first.names, unit, modulus) for path in found.files[1:]),
    ]
    speed = None if speed is None else float(positive("--speed", speed))
    result, records, warnings = calibrate_records(
        [one.readings for one in files], first.names, known, speed
    )
    write_lines(out, result.lines)
    drawing.write_text(draw_calibration(result), encoding="utf-8")
    warnings = [
        *found.notes,
        *known.notes,
        *dict.fromkeys(note for one in files for note in one.record.notes),
        *warnings,
    ]
    passages = [
        {
            "file": files[at].record.path.name,
            "start": files[at].moment(run.event.start_ns),
            "speed_m_s": run.speed_m_s,
            "direction": run.direction,
            "residual": result.residual(run),
        }
        for at, run in zip(records, result.runs, strict=True)
    ]
    if as_json:
        output.print_json(
            {"passages": passages, "lines": str(out), "drawing": str(drawing), "warnings": warnings}
        )
    else:
        rows = [(*list(one.values())[:-1], f"{one['residual']:.1%}") for one in passages]
        output.print_table([("File", "Start", "Speed, m/s", "Direction", "Residual"), *rows], 2)
        print(
            f"\nWrote {len(first.names)} lines of {result.lines.length_m:.1f} m to {out}, and "
            f"drew them in {drawing}."
        )
    output.warn(warnings)


@flags.with_read_options
def weigh(
    file: Annotated[Path, typer.Argument(help="A logger file.")],
    lines: Annotated[
        list[Path],
        typer.Option(
            "--lines", metavar="LINES", help="The gauges' lines. Repeat it for each lane."
        ),
    ],
    unit: flags.Unit = None,
    curve: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Gives each passage's damage at the worst gauge."),
    ] = None,
    traffic: Annotated[
        str | None,
        typer.Option(
            metavar="road|rail", help="What crossed. Default: told by each vehicle's front."
        ),
    ] = None,
    modulus: Modulus = STEEL_MODULUS_MPA,
    as_json: JsonOption = False,
    *,
    options: ReadOptions,
) -> None:
    """Find the speed, axles and weight of each passage in a file."""
    from spanlife import damage
    from spanlife.api.views.traffic import LeftOut, Weights
    from spanlife.ingest.files.record import Record
    from spanlife.loads.weighing.scales import Scales
    from spanlife.operations.weighing.files import weigh_file
    from spanlife.operations.weighing.tables import read_lines

    scales, chosen = (
        Scales([read_lines(path, options.decimal) for path in lines], traffic),
        damage.curve(curve) if curve else None,
    )
    read, passages, tally, warnings = weigh_file(
        Record(file, options), scales, unit, modulus, chosen
    )
    shown = [
        {"start": read.moment(passage.start_ns), "end": read.moment(passage.end_ns)}
        | Weights.of(passage).model_dump()
        | {"damage": harm, "max_range_mpa": range_mpa}
        for passage, harm, range_mpa in passages
    ]
    checks = LeftOut.all_of(tally)
    if as_json:
        output.print_json(
            {
                "passages": shown,
                "leave_one_out": [one.model_dump() for one in checks],
                "warnings": warnings,
            }
        )
    else:
        traffic_output.print_passages(shown)
        traffic_output.print_checks(checks)
    output.warn(warnings)
