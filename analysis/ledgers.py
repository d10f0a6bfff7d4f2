"""Read a ledger: its readings, cycles, passages, history and outlook."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields
from datetime import date
from functools import partial
from pathlib import Path
from typing import Literal, Self

import numpy as np
import polars as pl

from spanlife.analysis import outlooks, weighing
from spanlife.analysis.results import charts
from spanlife.analysis.results.result import Result
from spanlife.analysis.wording import naming_arguments
from spanlife.api.views import along_time, traffic
from spanlife.api.views.cycles import design_curve
from spanlife.api.views.period import Period
from spanlife.core.errors import require_known
from spanlife.core.times import common_periods, parse_time, when
from spanlife.ledger.detail import MonitoredDetail
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.life.outlook import outlook
from spanlife.monitor.record.passages import Passages
from spanlife.monitor.record.policy import END_OF_TIME_NS
from spanlife.operations import export
from spanlife.operations.fleet import assess_details, from_each_record
from spanlife.operations.preconditions import require_period
from spanlife.operations.readings.export import readings
from spanlife.service import opening
from spanlife.service.site_file import load_site

Time = str | date | np.datetime64 | None
"""Such as `"2031-05-01"` or `"2031-05-01T08:00+02:00"`. With no zone it is UTC."""

_UTC = pl.Datetime("ns", "UTC")
_ALL_PASSAGES = 2**31 - 1


class LedgerReader:
    """Each call opens the ledger as a command does, with the site file as it is then.

    So a notebook that stays open for days holds no lock, and never reads by an outdated site file.
    """

    def __init__(self, site: Path, data: Path | None) -> None:
        self._site, self._data = site, data
        with self._opened() as (ledger, _):
            self._details = {name: list(one.details) for name, one in ledger.site.bridges.items()}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Nothing stays open between calls."""

    def __repr__(self) -> str:
        bridges = (f"{name}: {', '.join(details)}" for name, details in self._details.items())
        return "\n  ".join([f"The ledger of {self._site.name}, with the details", *bridges])

    @naming_arguments
    def readings(
        self, bridge: str, gauges: str | Sequence[str] = (), *, start: Time = None, end: Time = None
    ) -> Result:
        """A row for each raw reading that is kept, as in `spanlife export --what readings`."""
        period = _period(start, end)
        with self._opened() as (ledger, warnings):
            known = ledger.site.bridge(bridge).gauges
            wanted = list(dict.fromkeys([gauges] if isinstance(gauges, str) else gauges or known))
            for gauge in wanted:
                require_known("gauge", gauge, known)
            chunks = readings(ledger, bridge, wanted, *period)
            table = pl.concat(export.as_frame({"bridge": bridge}, chunk) for chunk in chunks)
        if table.is_empty():
            warnings.append("The archive holds no raw readings of that time.")
        draw = partial(charts.raw_readings, units={name: known[name].unit for name in wanted})
        shown = ("gauge", "time", "reading", "source", "fate", "counted_reading")
        return Result(table, f"{bridge}: raw readings", warnings, draw, shown)

    @naming_arguments
    def cycles(self, bridge: str, detail: str, *, start: Time = None, end: Time = None) -> Result:
        """A row for each cycle, with its damage, as in `spanlife export`."""
        period = _period(start, end)
        with self._opened_at(bridge, detail, period) as (ledger, warnings):
            table = _exported(ledger, bridge, detail, "cycles", period, "hour")
            curve = design_curve(ledger.detail(bridge, detail).curve)
        draw = partial(charts.cycles_on_curve, name=detail, curve=curve)
        return Result(table, f"{bridge}/{detail}: cycles", warnings, draw, table.columns[2:])

    @naming_arguments
    def history(
        self,
        bridge: str,
        detail: str,
        *,
        step: Literal["minute", "hour", "day"] = "hour",
        start: Time = None,
        end: Time = None,
    ) -> Result:
        """The measured damage, step by step, as in `spanlife export --what history`."""
        require_known("step", step, export.STEPS_NS)
        period = _period(start, end)
        with self._opened_at(bridge, detail, period) as (ledger, warnings):
            table = _exported(ledger, bridge, detail, "history", period, step)
        title = f"{bridge}/{detail}: measured damage by the {step}, without its past and gaps"
        shown = ("start", "coverage", "added_damage", "damage", "max_range_mpa")
        draw = partial(charts.history, step_ns=export.STEPS_NS[step])
        return Result(table, title, warnings, draw, shown)

    @naming_arguments
    def passages(
        self, bridge: str, detail: str | None = None, *, start: Time = None, end: Time = None
    ) -> Result:
        """The vehicles that a bridge has weighed, or each passage's stress range at a detail."""
        period = _period(start, end)
        if detail is None:
            return self._weighed(bridge, period)
        with (
            self._opened_at(bridge, detail, period) as (ledger, warnings),
            ledger.record(bridge, detail) as on,
        ):
            hours = list(along_time.every_passage(on, period.within(on.total())))
        kinds = {"start_ns": int, "peak_ns": int, "end_ns": int, "range_mpa": float}
        schema = {one.name: kinds.get(one.name, bool) for one in fields(Passages)}
        parts = (pl.DataFrame({key: getattr(one, key) for key in schema}) for one in hours)
        table = pl.concat([pl.DataFrame(schema=schema), *parts]).select(
            pl.col("peak_ns").cast(_UTC).alias("time"),
            pl.col("start_ns").cast(_UTC).alias("start"),
            pl.col("end_ns").cast(_UTC).alias("end"),
            *("range_mpa", "clipped", "incomplete"),
        )
        shown = ("time", "range_mpa", "clipped", "incomplete")
        return Result(table, f"{bridge}/{detail}: passages", warnings, charts.passage_ranges, shown)

    @naming_arguments
    def outlook(self, bridge: str | None = None, detail: str | None = None) -> Result:
        """Each detail's damage, life, next inspection and doubts, as in `spanlife outlook`."""
        if detail is not None and bridge is None:
            raise ValueError("name the detail's bridge too")
        with self._opened() as (ledger, warnings):
            site = ledger.site
            found = [
                one
                for name in (site.bridges if bridge is None else [bridge])
                for one in from_each_record(
                    ledger,
                    name,
                    site.bridge(name).details if detail is None else [detail],
                    lambda record: outlook(record, site, ledger.clock()),
                )
            ]
        return outlooks.outlook_table(found, warnings)

    def _weighed(self, bridge: str, period: Period) -> Result:
        with self._opened() as (ledger, warnings):
            if not ledger.site.bridge(bridge).weighing:
                raise ValueError(
                    f"bridge {bridge!r} does not weigh its traffic. For the passages that one of "
                    "its details has seen, name the detail too"
                )
            summary = traffic.weighing(ledger, bridge)
            passages = traffic.passages(ledger, bridge, period, _ALL_PASSAGES).passages
        rows = (one.model_dump() | {"start": one.start, "end": one.end} for one in passages)
        table = weighing.passage_table(rows, detail=pl.String)
        table = table.with_columns(pl.col("start", "end").cast(_UTC))
        warnings += [*summary.warnings, *weighing.weighing_warnings(table, summary.leave_one_out)]
        title = f"{bridge}: weighed passages"
        result = weighing.Weighed(table, title, warnings, charts.weights, weighing.SHOWN)
        result.leave_one_out = weighing.checks_table(summary.leave_one_out)
        return result

    @contextmanager
    def _opened(self) -> Iterator[tuple[Ledger, list[str]]]:
        """With the warnings about it."""
        site, warnings = load_site(self._site), list[str]()
        with opening.open_ledger(site, self._data, warnings.extend) as ledger:
            in_force = ledger.site
            if ledger.file.beside_service and any(
                one != site.bridges.get(name) for name, one in in_force.bridges.items()
            ):
                warnings.append("The service has yet to reload the edited site file.")
            yield ledger, warnings

    @contextmanager
    def _opened_at(
        self, bridge: str, detail: str, period: Period
    ) -> Iterator[tuple[Ledger, list[str]]]:
        """A detail's doubts go wherever its figures do."""
        with self._opened() as (ledger, warnings):
            (assessment,) = assess_details(ledger, bridge, [str(detail)])
            warnings += outlooks.doubts_in_words(assessment)
            warnings += _about(assessment.detail, period)
            yield ledger, warnings


@naming_arguments
def open_ledger(
    site: str | os.PathLike[str], data: str | os.PathLike[str] | None = None
) -> LedgerReader:
    """The ledger in the folder `data`, with or without a running service. A cluster needs none."""
    return LedgerReader(_absolute(site), None if data is None else _absolute(data))


def _about(detail: MonitoredDetail, period: Period) -> Iterator[str]:
    """Time that is left out must not pass for a time with no traffic."""
    yield from detail.curve.notes
    if detail.is_inferred:
        yield "It has no gauge: its stress is inferred from weighed traffic."
    if period.start_ns < (start_ns := detail.policy.life_start_ns):
        yield f"Its present life starts at {when(start_ns)}, and earlier time is left out."
    for start_ns, end_ns in common_periods(detail.policy.excluded, [period]):
        yield f"The time from {when(start_ns)} to {when(end_ns)} is excluded."


def _absolute(path: str | os.PathLike[str]) -> Path:
    return Path(path).expanduser().absolute()


def _period(start: Time, end: Time) -> Period:
    """The end is not included."""
    period = Period(
        0 if start is None else parse_time(str(start)),
        END_OF_TIME_NS if end is None else parse_time(str(end)),
    )
    require_period(*period)
    return period


def _exported(
    ledger: Ledger, bridge: str, detail: str, what: export.What, period: Period, step: str
) -> pl.DataFrame:
    chunks = export.table(ledger, bridge, detail, what, period, export.STEPS_NS[step])
    labels = {"bridge": bridge, "detail": detail}
    return pl.concat(export.as_frame(labels, chunk) for chunk in chunks)
