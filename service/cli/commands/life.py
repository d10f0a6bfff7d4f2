"""`spanlife life`: the life under a histogram or a block programme."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spanlife.core.units import STEEL_MODULUS_MPA
from spanlife.service.cli import curve_options as flags
from spanlife.service.cli import file_options, output

if TYPE_CHECKING:
    from spanlife.damage.case import Case
    from spanlife.damage.rules import RuleOptions


def register(app: typer.Typer) -> None:
    app.command("life")(life)


def life(
    table: Annotated[
        Path, typer.Argument(help="A table with the columns range, count and optionally min.")
    ],
    curve: flags.CurveName,
    unit: Annotated[
        str | None,
        typer.Option(
            "--unit",
            metavar="UNIT",
            help="The unit of the table's ranges. Default: the header's, or MPa.",
        ),
    ] = None,
    rule: Annotated[
        str,
        typer.Option(
            "--rule",
            metavar="RULE",
            help="The damage rule: miner, rms, rmc, corten-dolan, heins-murad, henry or "
            "freudenthal-sum. With all, they stand side by side.",
        ),
    ] = "miner",
    cycles_per_day: Annotated[
        float | None,
        typer.Option(
            metavar="N",
            help="Gives the life in years, of 365 days. Default: the table's, if it names a "
            "period.",
        ),
    ] = None,
    age: Annotated[
        float | None,
        typer.Option(
            metavar="YEARS",
            help="Years already spent, taken to have had the same traffic. A life that is already "
            "used up is negative.",
        ),
    ] = None,
    mixed: Annotated[
        bool, typer.Option("--mixed", help="The rows are mixed traffic, not blocks in order.")
    ] = False,
    truncate: Annotated[
        float,
        typer.Option(
            metavar="MPA",
            help="Leave out smaller ranges. --cycles-per-day still counts the whole table.",
        ),
    ] = 0.0,
    exponent: Annotated[
        float | None,
        typer.Option(metavar="D", help="The exponent of corten-dolan. Default: the curve's slope."),
    ] = None,
    limit: Annotated[
        float | None,
        typer.Option(metavar="MPA", help="The fatigue limit of henry. Default: the curve's."),
    ] = None,
    fullness: Annotated[
        float | None,
        typer.Option(
            metavar="K",
            help="TGL 13500's fullness, 0 to 1, for corten-dolan. Default: the smallest range over "
            "the largest.",
        ),
    ] = None,
    interaction: Annotated[
        float | None,
        typer.Option(metavar="FACTOR", help="The factor ω of freudenthal-sum. Default: 1."),
    ] = None,
    initiation: Annotated[
        float | None,
        typer.Option(
            metavar="SHARE",
            help="The share of life before a crack starts, for freudenthal-sum. Default: 0.",
        ),
    ] = None,
    settings: flags.Settings = None,
    site: flags.Site = None,
    modulus: flags.Modulus = STEEL_MODULUS_MPA,
    decimal: file_options.Decimal = None,
    sheet: file_options.Sheet = None,
    as_json: Annotated[
        bool,
        typer.Option(
            "--json",
            help="Print one JSON document, with damage (of one pass), cycles_to_failure, "
            "effective_range_mpa, total_years, remaining_years and warnings. With no harmful "
            "range the lives are null, and unlimited is true.",
        ),
    ] = False,
) -> None:
    """Work out the life under a histogram or block programme.

    Its rows are applied in order, and repeated.
    """
    from spanlife.damage.case import Case
    from spanlife.damage.checks import choose, not_negative, positive
    from spanlife.damage.compare import compare_case
    from spanlife.damage.rules import RULES, RuleOptions
    from spanlife.service.cli.tables.columns import NamedColumns
    from spanlife.service.cli.tables.headings import DAYS_PER_YEAR
    from spanlife.service.cli.tables.histogram import read_histogram, spectrum_of

    rule = choose("--rule", rule, {name: name for name in (*RULES, "all")})
    for flag, value, owner in (
        ("--exponent", exponent, "corten-dolan"),
        ("--fullness", fullness, "corten-dolan"),
        ("--limit", limit, "henry"),
        ("--interaction", interaction, "freudenthal-sum"),
        ("--initiation", initiation, "freudenthal-sum"),
    ):
        if value is not None and rule != owner:
            raise ValueError(f"{flag} is for --rule {owner} only")
    if age is not None and rule == "all":
        raise ValueError("--rule all gives lives from new: leave out --age")
    detail = flags.detail_settings(curve, settings)
    columns = NamedColumns(table, unit, modulus, decimal, sheet)
    histogram = read_histogram(columns)
    whole, warnings = spectrum_of(columns, histogram, detail.dead_load_mpa), columns.warnings
    if histogram.days:
        stated = whole.cycles / histogram.days
        if cycles_per_day is None:
            cycles_per_day = stated
            warnings.append(f"The years are for the table's {stated:,.6g} cycles a day.")
        elif abs(cycles_per_day / stated - 1) > 0.01:
            warnings.append(f"--cycles-per-day overrules the table's {stated:,.6g} cycles a day.")
    if age is not None and not_negative("--age", age) and cycles_per_day is None:
        raise ValueError("--age needs --cycles-per-day")
    spectrum = whole.where(whole.range >= not_negative("--truncate", truncate))
    if not spectrum.cycles:
        raise ValueError(f"--truncate {truncate:g} leaves no cycles")
    per_year = None
    if cycles_per_day is not None:
        per_year = DAYS_PER_YEAR * float(positive("--cycles-per-day", cycles_per_day))
        per_year *= spectrum.cycles / whole.cycles
    case = Case(spectrum, detail, flags.custom_curves(site), per_year, mixed)
    if case.listed_curve.needs_minimum and spectrum.min is None:
        raise ValueError(
            f"{case.listed_curve.name} depends on the minimum stress: add a column min, or give "
            "the dead-load stress with --set dead_load_mpa=MPA"
        )
    if rule != "all":
        options = RuleOptions(
            detail.miner_limit, mixed, exponent, limit, fullness, interaction, initiation
        )
        _one_rule(case, rule, options, age, as_json, warnings)
        return
    if as_json:
        rows = [row.as_dict() for row in compare_case(case)]
        output.print_json({"curve": case.curve.name, "methods": rows, "warnings": warnings})
    else:
        output.print_comparison(compare_case(case))
    output.warn(warnings)


def _one_rule(
    case: "Case",
    rule: str,
    options: "RuleOptions",
    age: float | None,
    as_json: bool,
    of_table: list[str],
) -> None:
    import math

    from spanlife.damage.compare import case_warnings

    spectrum, warnings = case.spectrum, [*of_table, *case_warnings(case)]
    if case.settings.stress_relieved and case.why_full_ranges:
        warnings.append(f"stress_relieved is not used: {case.why_full_ranges}.")
    elif case.settings.stress_relieved:
        spectrum = spectrum.with_compression_reduced(case.settings.net_section_factor)
    row = case.by_rule(rule, spectrum=spectrum, options=options)
    warnings += row.notes
    remaining = None if row.life_years is None else row.life_years - (age or 0.0)
    if remaining is not None and age is None:
        warnings.append("With no --age, the years count from new.")
    if remaining is not None and remaining < 0:
        warnings.append(f"The life was used up {-remaining:.3g} years ago.")
    if as_json:
        output.print_json(
            {
                "curve": case.curve.name,
                "rule": rule,
                "cycles": spectrum.cycles,
                "damage": row.damage,
                "cycles_to_failure": row.cycles_to_failure,
                "effective_range_mpa": row.effective_range_mpa,
                "total_years": row.life_years,
                "remaining_years": remaining,
                "unlimited": row.cycles_to_failure == math.inf,
                "warnings": warnings,
            }
        )
    else:
        lines = [
            ("Curve", case.curve.name),
            ("Rule", rule),
            ("Cycles in one pass", spectrum.cycles),
            ("Damage of one pass", row.damage),
            ("Effective range, MPa", row.effective_range_mpa),
            ("Cycles to failure", row.cycles_to_failure),
            ("Years in all", row.life_years),
            ("Years remaining", remaining),
        ]
        output.print_table([line for line in lines if line[1] is not None], text_columns=2)
    output.warn(warnings)
