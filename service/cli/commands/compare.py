"""Commands on exact cycles, of a file or of a detail: `compare`, `compare-detail` and `crack`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spanlife.core.times import parse_time, rfc3339, when
from spanlife.core.units import STEEL_MODULUS_MPA
from spanlife.ingest.files.options import ReadOptions
from spanlife.service.cli import curve_options as flags
from spanlife.service.cli import file_options, output
from spanlife.service.cli.options import (
    BridgeOption,
    DataOption,
    DetailOption,
    EndOption,
    JsonOption,
    SiteArgument,
    StartOption,
    open_ledger,
)

if TYPE_CHECKING:
    from spanlife.operations.compare import MeasuredPeriod


def register(app: typer.Typer) -> None:
    app.command("compare")(compare_file)
    app.command("compare-detail")(compare_detail)
    app.command("crack")(crack)


@file_options.with_read_options
def compare_file(
    file: Annotated[Path, typer.Argument(help="A logger file, which may be compressed.")],
    curve: flags.CurveName,
    column: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="The signal, by name or position from 1. Needed if there are several.",
        ),
    ] = None,
    unit: file_options.Unit = None,
    repeats_per_day: Annotated[
        float | None,
        typer.Option(metavar="N", help="How often the record recurs, such as trains a day."),
    ] = None,
    gate: flags.Gate = 0.0,
    no_screening: file_options.NoScreening = False,
    settings: flags.Settings = None,
    site: flags.Site = None,
    modulus: flags.Modulus = STEEL_MODULUS_MPA,
    as_json: JsonOption = False,
    *,
    options: ReadOptions,
) -> None:
    """Compare the damage rules on one record. It takes one channel, as if it were repeated."""
    from spanlife.damage.checks import positive
    from spanlife.damage.compare import compare
    from spanlife.ingest.files.record import Record
    from spanlife.operations.assess import assess
    from spanlife.operations.assess.channel import Method

    detail, custom = flags.detail_settings(curve, settings), flags.custom_curves(site)
    design = detail.design_curve(custom)
    observed_s = None
    if repeats_per_day is not None:
        observed_s = 86_400 / float(positive("--repeats-per-day", repeats_per_day))
    record = Record(file, options)
    columns = [column] if column else []
    if len(signals := record.signals(columns, unit)) > 1:
        names = ", ".join(signal.column.name for signal in signals[:8])
        raise ValueError(f"the record has several signals; choose one with --column: {names}")
    method = Method(design, modulus, gate_mpa=gate, screening=not no_screening, keep_cycles=True)
    (channel,) = assess(record, method, columns, unit).channels
    if not (cycles := channel.repeated_cycles):
        raise ValueError("the record has no cycles: check --unit, --column and --gate")
    warnings = list(dict.fromkeys(record.notes))
    if channel.flagged:
        warnings.append(
            f"Screening flagged {channel.flagged:,} samples: `spanlife assess` lists the faults."
        )
    if detail.dead_load_mpa is not None:
        warnings.append(
            "Absolute stress takes the start of the record as unloaded, or in a record of over "
            "five minutes, the level at which it spends most time."
        )
    rows = compare(cycles, detail, observed_s, custom=custom, baseline_mpa=0.0)
    if as_json:
        methods = [row.as_dict() for row in rows]
        output.print_json({"curve": design.name, "methods": methods, "warnings": warnings})
    else:
        output.print_comparison(rows)
    output.warn(warnings)


def compare_detail(
    site: SiteArgument,
    data: DataOption,
    bridge: BridgeOption,
    detail: DetailOption,
    start: StartOption = None,
    end: EndOption = None,
    as_json: JsonOption = False,
) -> None:
    """Compare the damage rules on a detail's measured cycles."""
    from spanlife.operations.compare import compare_rules

    with open_ledger(site, data) as ledger, ledger.record(bridge, detail) as record:
        period, rows = compare_rules(record, ledger.site, *_times_ns(start, end))
    if as_json:
        methods = [row.as_dict() for row in rows]
        output.print_json({"curve": record.detail.curve.name, **_json(period), "methods": methods})
    else:
        print(f"{record.detail.label} on {record.detail.curve.name}, {_text(period)}\n")
        output.print_comparison(rows)


def crack(
    site: SiteArgument,
    data: DataOption,
    bridge: BridgeOption,
    detail: DetailOption,
    depth: Annotated[float, typer.Option(metavar="MM", help="The crack's depth at the start.")],
    start: StartOption = None,
    end: EndOption = None,
    as_json: JsonOption = False,
) -> None:
    """Grow a crack through a detail's measured cycles. It follows Paris's law."""
    from spanlife.operations.compare import grow_crack

    with open_ledger(site, data) as ledger, ledger.record(bridge, detail) as record:
        grown = grow_crack(record, depth, *_times_ns(start, end))
    if as_json:
        result = {"depth_mm": grown.depth_mm, "critical_at": rfc3339(grown.critical_ns)}
        output.print_json(_json(grown.period) | result)
        return
    print(f"{record.detail.label}, {_text(grown.period)}. Gaps add no growth.")
    if grown.critical_ns is None:
        print(f"A crack of {depth:g} mm grows by {grown.depth_mm - depth:.3g} mm.")
    else:
        print(f"A crack of {depth:g} mm is critical at {when(grown.critical_ns)}.")


def _times_ns(*times: str | None) -> list[int | None]:
    return [None if time is None else parse_time(time) for time in times]


def _json(period: "MeasuredPeriod") -> dict[str, Any]:
    first, last = rfc3339(period.first_ns), rfc3339(period.last_ns)
    return {"start": first, "end": last, "coverage": period.coverage}


def _text(period: "MeasuredPeriod") -> str:
    return f"{when(period.first_ns)} to {when(period.last_ns)}, coverage {period.coverage:.1%}"
