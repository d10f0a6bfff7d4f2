"""`spanlife assess`: the damage of one record."""

import json
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spanlife.core.units import STEEL_MODULUS_MPA
from spanlife.ingest.files.options import ReadOptions
from spanlife.service.cli import file_options as flags
from spanlife.service.cli import output
from spanlife.service.cli.curve_options import CurveName, Gate, Modulus
from spanlife.service.cli.options import JsonOption

if TYPE_CHECKING:
    from spanlife.operations.assess import FileAssessment
    from spanlife.operations.assess.channel import Method

_FAULTS_SHOWN = 10


def register(app: typer.Typer) -> None:
    app.command("assess")(assess_file)


@flags.with_read_options
def assess_file(
    file: Annotated[Path, typer.Argument(help="A logger file, which may be compressed.")],
    curve: CurveName,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="A signal, by name in any letter case or by position from 1. "
            "Default: every signal.",
        ),
    ] = None,
    unit: flags.Unit = None,
    modulus: Modulus = STEEL_MODULUS_MPA,
    factor: Annotated[float, typer.Option(metavar="F", help="Multiplies the stress.")] = 1.0,
    gate: Gate = 0.0,
    min_stress: Annotated[
        float | None,
        typer.Option(
            metavar="MPA",
            help="The dead load, for curves that depend on the minimum stress. "
            "Each cycle counts from its own minimum.",
        ),
    ] = None,
    no_screening: flags.NoScreening = False,
    as_json: JsonOption = False,
    *,
    options: ReadOptions,
) -> None:
    """Count one record's cycles and sum their damage."""
    flags.start_lightly()
    from spanlife import damage
    from spanlife.ingest.files.record import Record
    from spanlife.operations.assess import assess
    from spanlife.operations.assess.channel import Method, curve_at

    chosen = curve_at(damage.curve(curve), min_stress)
    method = Method(chosen, modulus, factor, gate, not no_screening)
    with flags.progress_bar(file.name) as progress:
        assessment = assess(Record(file, options), method, column or (), unit, progress)
    if as_json:
        print(json.dumps(_document(assessment, method), indent=2, allow_nan=False))
    else:
        print("\n".join([*_table(assessment, method), *_faults(assessment)]), flush=True)
    output.warn(assessment.warnings)


def _document(assessment: "FileAssessment", method: "Method") -> dict[str, Any]:
    return {
        "curve": method.curve.name,
        "modulus_mpa": method.modulus_mpa,
        "factor": method.factor,
        "gate_mpa": method.gate_mpa,
        "screening": method.screening,
        "rate_hz": assessment.rate_hz,
        "gaps": assessment.gaps,
        "channels": [
            {
                "name": channel.name,
                "unit": channel.unit,
                "rate_hz": rate_hz,
                "samples": channel.samples,
                "removed": channel.removed,
                "cycles": channel.cycles,
                "max_range_mpa": channel.max_range_mpa,
                "damage": channel.damage,
                "damage_repeated": channel.damage_repeated,
                "faults": [
                    {
                        "kind": fault.kind,
                        "start": assessment.moment(fault.start_ns),
                        "end": assessment.moment(fault.end_ns),
                        "counted": fault.counted,
                        "passage_incomplete": fault in channel.spoiling,
                    }
                    for fault in channel.faults
                ],
            }
            for channel, rate_hz in zip(assessment.channels, assessment.rates_hz, strict=True)
        ],
        "warnings": assessment.warnings,
    }


def _table(assessment: "FileAssessment", method: "Method") -> list[str]:
    settings = [
        f"Curve {method.curve.name}",
        f"modulus {method.modulus_mpa:,.0f} MPa",
        f"factor {method.factor:g}",
        f"gate {method.gate_mpa:g} MPa",
        f"screening {'on' if method.screening else 'off'}",
        " and ".join(f"{r:g} Hz" for r in dict.fromkeys(assessment.rates_hz) if r)
        or "rate unknown",
    ]
    rows = [("Channel", "Unit", "Samples", "Cycles", "Largest, MPa", "Damage", "Faults")]
    rows += [
        (
            channel.name,
            channel.unit,
            f"{channel.samples:,}",
            f"{channel.cycles:,.1f}",
            f"{channel.max_range_mpa:.4g}",
            f"{channel.damage:.4e}" if channel.damage else "0",
            f"{len(channel.faults):,}",
        )
        for channel in assessment.channels
    ]
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    lines = [
        "  ".join(
            cell.ljust(width) if position < 2 else cell.rjust(width)
            for position, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in rows
    ]
    return [", ".join(settings), "", *lines]


def _faults(assessment: "FileAssessment") -> list[str]:
    form = "sample {}" if assessment.span_ns is None else "{}" if assessment.dated else "{:.3f} s"
    lines = []
    for channel in assessment.channels:
        if channel.faults:
            kinds = Counter(fault.kind for fault in channel.faults)
            lines += ["", f"{channel.name}: " + ", ".join(f"{n:,} {k}" for k, n in kinds.items())]
        for fault in channel.faults[:_FAULTS_SHOWN]:
            ends = dict.fromkeys((fault.start_ns, fault.end_ns))
            when = " to ".join(form.format(assessment.moment(end)) for end in ends)
            fate = "counted" if fault.counted else "not counted"
            fate += ", passage incomplete" * (fault in channel.spoiling)
            lines.append(f"  {fault.kind} at {when}, {fate}")
        if len(channel.faults) > _FAULTS_SHOWN:
            lines.append("  --json lists the rest")
    return lines
