"""The speed, axles and weight of each passage in a record, as `spanlife weigh` finds them."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, Unpack

import polars as pl

from spanlife import damage
from spanlife.analysis.reading import time_column
from spanlife.analysis.results import charts
from spanlife.analysis.results.result import Result
from spanlife.analysis.sources import Channels, FileOptions, Origin, Units, curve_of
from spanlife.analysis.wording import in_python_terms, naming_arguments
from spanlife.api.views.traffic import LeftOut, Weights
from spanlife.core.units import STEEL_MODULUS_MPA
from spanlife.loads import Lines
from spanlife.loads.weighing.scales import Scales
from spanlife.operations.weighing.files import weigh_file
from spanlife.operations.weighing.tables import read_lines

Lane = Lines | str | os.PathLike[str]

SHOWN = ("start", "weighed", "direction", "speed_m_s", "axle_count", "gross_kn", "damage")
_SCHEMA: dict[str, Any] = {
    "start": pl.Int64,
    "end": pl.Int64,
    "weighed": pl.Boolean,
    "why_not": pl.String,
    "speed_m_s": pl.Float64,
    "speed_change_m_s": pl.Float64,
    "direction": pl.Int64,
    "lane": pl.Int64,
    "gross_kn": pl.Float64,
    "axles": pl.List(pl.Struct({"position_m": pl.Float64, "load_kn": pl.Float64})),
    "dynamic_amplification": pl.Float64,
    "residual": pl.Float64,
    "damage": pl.Float64,
    "max_range_mpa": pl.Float64,
}


class Weighed(Result):
    leave_one_out: pl.DataFrame
    """Each gauge as it is predicted from the others, over what it measured."""


@naming_arguments
def weigh(
    source: Any,
    lines: Lane | Sequence[Lane],
    *,
    unit: Units = None,
    curve: str | damage.Curve | None = None,
    traffic: Literal["road", "rail"] | None = None,
    modulus_mpa: float = STEEL_MODULUS_MPA,
    **options: Unpack[FileOptions],
) -> Weighed:
    """A row for each passage in a file, a data frame or a dict of arrays, which is screened first.

    `lines` holds each gauge's influence line, under the name of its column. Give a list for several
    lanes. With a `curve`, each passage has its damage at the gauge that it harmed most.
    """
    lanes = [
        one if isinstance(one, Lines) else read_lines(Path(one), options.get("decimal"))
        for one in ([lines] if isinstance(lines, Lines | str | os.PathLike) else lines)
    ]
    if not lanes:
        raise ValueError("give the gauges' lines.")
    if isinstance(source, Channels) and source.origin.columns:
        # Its file may have gauges that were left out on purpose.
        source, unit = source.table, unit or source.units_still_known()
    chosen = None if curve is None else curve_of(curve)
    origin = Origin.of(source, (), unit, options)
    record = origin.record()
    found = weigh_file(record, Scales(lanes, traffic), origin.unit, modulus_mpa, chosen)
    table = passage_table(
        Weights.of(passage).model_dump()
        | {"start": passage.start_ns, "end": passage.end_ns}
        | {"damage": harm, "max_range_mpa": range_mpa}
        for passage, harm, range_mpa in found.passages
    )
    table = table.with_columns(time_column(key, table[key], record) for key in ("start", "end"))
    checks = LeftOut.all_of(found.tally)
    warnings = [*map(in_python_terms, found.warnings), *weighing_warnings(table, checks)]
    result = Weighed(table, f"{origin.name}, weighed", warnings, charts.weights, SHOWN)
    result.leave_one_out = checks_table(checks)
    return result


def passage_table(rows: Iterable[Mapping[str, Any]], **more: Any) -> pl.DataFrame:
    """Times are left as nanoseconds."""
    table = pl.DataFrame(list(rows), _SCHEMA | more)
    return table.with_columns(axle_count=pl.when("weighed").then(pl.col("axles").list.len()))


def checks_table(checks: Iterable[LeftOut]) -> pl.DataFrame:
    schema: dict[str, Any] = {key: one.annotation for key, one in LeftOut.model_fields.items()}
    return pl.DataFrame([one.model_dump() for one in checks], schema)


def weighing_warnings(table: pl.DataFrame, checks: Iterable[LeftOut]) -> list[str]:
    """What the command prints under its table."""
    reasons = table["why_not"].drop_nulls().value_counts(sort=True).iter_rows()
    return [f"Not weighed ({count:,}): {reason}." for reason, count in reasons] + [
        f"{one.gauge}: the other gauges predict {one.damage_ratio:.2f} times its damage, so its "
        "line or the weights may be wrong."
        for one in checks
        if not one.trusted
    ]
