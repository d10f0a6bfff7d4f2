"""Screen a record, or go on to its damage, as `spanlife assess` does."""

from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Any, Unpack

import numpy as np
import polars as pl
from numpy.typing import NDArray

from spanlife import damage
from spanlife.analysis import reading
from spanlife.analysis.results import charts
from spanlife.analysis.results.result import Result
from spanlife.analysis.sources import Channels, FileOptions, Names, Origin, Units, curve_of
from spanlife.analysis.wording import in_python_terms, naming_arguments
from spanlife.api.views.cycles import design_curve
from spanlife.core.units import STEEL_MODULUS_MPA
from spanlife.ingest.files.record import Record
from spanlife.monitor.screening.flags import FaultKind
from spanlife.operations import assess as assessing
from spanlife.operations.assess.channel import ChannelResult, Method, curve_at
from spanlife.operations.assess.warnings import by_channel, screening_warnings

_FIGURES = ("samples", "cycles", "max_range_mpa", "damage", "damage_repeated", "removed", "unit")
_ANY_CURVE = "en1993:71"
"""Screening comes with a count, and its verdicts do not depend on the curve."""


class Assessment(Result):
    faults: pl.DataFrame
    """What screening found: `name`, `kind`, `start`, `end`, `counted`, `passage_incomplete`."""


class Screened(Channels):
    faults: pl.DataFrame


@naming_arguments
def assess(
    source: Any,
    curve: str | damage.Curve,
    *,
    unit: Units = None,
    columns: Names = (),
    modulus_mpa: float = STEEL_MODULUS_MPA,
    factor: float = 1.0,
    gate_mpa: float = 0.0,
    min_stress_mpa: float | None = None,
    screening: bool = True,
    **options: Unpack[FileOptions],
) -> Assessment:
    """Each channel's cycles and damage, from a file, a data frame or an array.

    `unit` is needed where the source states none. `factor` multiplies the stress, `gate_mpa` drops
    smaller ranges, and `min_stress_mpa` is the dead load for a curve that depends on it.
    """
    chosen = curve_at(curve_of(curve), min_stress_mpa)
    method = Method(chosen, modulus_mpa, factor, gate_mpa, screening, keep_spectrum=True)
    if isinstance(source, Screened) and not screening:
        raise ValueError("this record is screened already: give what it was screened from.")
    origin = Origin.of(source, columns, unit, options)
    found = assessing.assess(record := origin.record(), method, origin.columns, origin.unit)
    names = list(reading.names_of([one.column for one in found.channels]).values())
    table = pl.DataFrame(
        {"name": names} | {key: [getattr(one, key) for one in found.channels] for key in _FIGURES}
    ).with_columns(
        rate_hz=pl.Series(found.rates_hz, dtype=pl.Float64),
        faults=pl.Series([len(one.faults) for one in found.channels]),
    )
    spectra = {
        name: pl.DataFrame(
            {"range_mpa": list(one.spectrum), "count": list(one.spectrum.values())},
            {"range_mpa": pl.Float64, "count": pl.Float64},
        )
        for name, one in zip(names, found.channels, strict=True)
    }
    about_faults = by_channel(zip(names, map(_about_faults, found.channels), strict=True))
    result = Assessment(
        table,
        f"{origin.name} on {chosen.name}" + ", not screened" * (not screening),
        map(in_python_terms, [*found.warnings, *about_faults]),
        partial(charts.channel_spectra, cycles=spectra, curve=design_curve(chosen)),
        ("name", "unit", "samples", "cycles", "max_range_mpa", "damage", "faults"),
    )
    result.faults = _faults(names, found, record)
    return result


@naming_arguments
def screen(
    source: Any, *, unit: Units = None, columns: Names = (), **options: Unpack[FileOptions]
) -> Screened:
    """The gauges as `read` gives them, with null for each reading that screening removes.

    `faults` lists those, and the faults that are counted all the same.
    """
    origin = Origin.of(source, columns, unit, options)
    method = Method(damage.curve(_ANY_CURVE), keep_removed=True)
    found = assessing.assess(record := origin.record(), method, origin.columns, origin.unit)
    traces = list(reading.traces_of(origin.record(), [one.column for one in found.channels]))
    kept, removed = [], []
    for trace, channel, late_ns in zip(
        traces, found.channels, reading.delays_ns(traces), strict=True
    ):
        is_gone = _is_removed(trace.times_ns, channel)
        kept.append(trace._replace(values=np.where(is_gone, np.nan, trace.values)))
        time = _moments("time", trace.times_ns[is_gone] + late_ns, found, record)
        gone = pl.DataFrame({"time": time, "reading": trace.values[is_gone]})
        removed.append(gone.with_columns(name=pl.lit(trace.name)))
    names = [one.name for one in traces]
    warnings = by_channel(
        (name, [*screening_warnings(one, rate_hz), *_about_faults(one), *_about_shifts(one)])
        for name, one, rate_hz in zip(names, found.channels, found.rates_hz, strict=True)
    )
    units: dict[str, str | None] = {
        name: one.unit for name, one in zip(names, found.channels, strict=True)
    }
    result = Screened(
        reading.side_by_side(kept),
        f"{origin.name}, screened",
        map(in_python_terms, [*reading.notes_on(record, traces), *warnings]),
        partial(charts.traces, units=units, removed=pl.concat(removed)),
    )
    result.faults = _faults(names, found, record)
    return result.remember(origin, units)


def _is_removed(times_ns: NDArray[np.int64], channel: ChannelResult) -> NDArray[np.bool_]:
    """The inside of a run of equal readings is not counted either, but alone it is no fault."""
    edges = np.zeros(len(times_ns) + 1, np.int64)
    for fault in channel.faults:
        edges[times_ns.searchsorted(fault.start_ns)] += 1
        edges[times_ns.searchsorted(fault.end_ns, "right")] -= 1
    in_fault = edges.cumsum()[:-1] > 0
    if channel.faults and not channel.faults_complete:
        in_fault |= times_ns > channel.faults[-1].end_ns
    return in_fault & np.isin(times_ns, np.concatenate([times_ns[:0], *channel.removed_ns]))


def _about_faults(channel: ChannelResult) -> list[str]:
    """The command lists them under its table."""
    kinds = Counter(one.kind for one in channel.faults if not one.counted)
    listed = ", ".join(f"{count:,} {kind}" for kind, count in kinds.items())
    return [f"screening left out {listed}. `faults` has the times."] * bool(kinds)


def _about_shifts(channel: ChannelResult) -> list[str]:
    is_shifted = any(one.kind == FaultKind.LEVEL_SHIFT.label for one in channel.faults)
    return [
        "the zero shifts, and the readings keep that step. `assess` counts no cycle across it, "
        "but a plain count of this column would."
    ] * is_shifted


def _faults(names: Sequence[str], found: assessing.FileAssessment, record: Record) -> pl.DataFrame:
    rows = [
        (name, one.kind, one.start_ns, one.end_ns, one.counted, one in channel.spoiling)
        for name, channel in zip(names, found.channels, strict=True)
        for one in channel.faults
    ]
    schema = {"name": str, "kind": str, "start": int, "end": int}
    table = pl.DataFrame(rows, schema | {"counted": bool, "passage_incomplete": bool}, orient="row")
    return table.with_columns(_moments(key, table[key], found, record) for key in ("start", "end"))


def _moments(
    name: str, times_ns: Any, found: assessing.FileAssessment, record: Record
) -> pl.Series:
    """With no times, the samples' numbers from 0."""
    if found.span_ns is None:
        return pl.Series(name, times_ns, pl.Int64)
    return reading.time_column(name, times_ns, record)
