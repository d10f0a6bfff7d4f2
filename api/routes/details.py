"""One detail: its figures, and its record as charts and tables."""

from contextlib import closing
from typing import Annotated

import numpy as np
from fastapi import APIRouter, Query

from spanlife.api.context import DETAIL, AppContext, Asked, Between, Context, RequestedPeriod
from spanlife.api.downloads import Csv, Rows
from spanlife.api.views import along_time, cycles
from spanlife.api.views.fleet import Figures
from spanlife.api.views.period import WHOLE_RECORD
from spanlife.core.times import HOUR_NS, SECOND_NS, as_datetime
from spanlife.core.view import View
from spanlife.ingest.settings import zone_named
from spanlife.monitor.record.policy import END_OF_TIME_NS
from spanlife.operations import export

router = APIRouter(prefix=DETAIL, tags=["Details"])
_ROWS_AT_ONCE = 2000
_STEP = Query(ge=1, le=366 * 86_400, description="Steps are whole multiples of this since 1970.")


@router.get("")
def figures(app: AppContext, bridge: str, detail: str) -> Figures:
    """Samples, coverage and damage as of the latest commit."""
    return app.fleet.figures(bridge, detail)


@router.get("/history")
def history(
    app: AppContext,
    bridge: str,
    detail: str,
    when: RequestedPeriod,
    step_s: Annotated[int | None, _STEP] = None,
) -> along_time.History:
    """Measured damage over time. By default, in up to 400 steps."""
    with app.record(bridge, detail) as record:
        return along_time.history(
            record, when.within(record.total()), step_s and step_s * SECOND_NS
        )


@router.get("/spectrum")
def spectrum(app: AppContext, bridge: str, detail: str, when: RequestedPeriod) -> cycles.Spectrum:
    """The measured spectrum, the design curve, and which ranges do the damage."""
    with app.record(bridge, detail) as record:
        return cycles.spectrum(record, when.within(record.total()))


@router.get("/matrix")
def matrix(app: AppContext, bridge: str, detail: str, when: RequestedPeriod) -> cycles.Matrix:
    """Cycles by range and mean, in the last seven days of the period."""
    with app.record(bridge, detail) as record:
        return cycles.matrix(record, when.within(record.total()))


@router.get("/week")
def week(
    app: AppContext,
    bridge: str,
    detail: str,
    timezone: Annotated[
        str | None, Query(max_length=64, description="By default the bridge's.")
    ] = None,
) -> along_time.Week:
    """Mean damage by weekday and hour, over the newest 52 weeks with data."""
    zone = zone_named(timezone or app.ledger.site.bridge(bridge).timezone)
    with app.record(bridge, detail) as record:
        return along_time.week(record, zone)


class Passages(View):
    passages: list[along_time.Passage]


@router.get("/passages")
def passages(
    app: AppContext,
    bridge: str,
    detail: str,
    when: RequestedPeriod,
    limit: Annotated[int, Query(ge=1, le=100)] = 10,
) -> Passages:
    """The passages with the largest ranges."""
    with app.record(bridge, detail) as record:
        return Passages(
            passages=along_time.worst_passages(record, when.within(record.total()), limit)
        )


@router.get("/timeline")
def timeline(
    app: AppContext, bridge: str, detail: str, when: RequestedPeriod
) -> along_time.Timeline:
    """Gaps, gauge faults and excluded periods."""
    with app.record(bridge, detail) as record:
        return along_time.timeline(record, when.within(record.total()))


@router.get("/points")
def points(app: AppContext, bridge: str, detail: str, period: Between) -> along_time.Points:
    """The counted turning points of up to an hour."""
    with app.record(bridge, detail) as record:
        return along_time.points(record, period)


@router.get("/cycles.csv", response_class=Csv)
def cycles_table(app: AppContext, bridge: str, detail: str, when: RequestedPeriod) -> Csv:
    """Every cycle, with its exact range. A period is counted by itself."""
    return _download(app, bridge, detail, "cycles", when)


@router.get("/spectrum.csv", response_class=Csv)
def spectrum_table(app: AppContext, bridge: str, detail: str, when: RequestedPeriod) -> Csv:
    """Cycles by range, as `spanlife life` reads them."""
    return _download(app, bridge, detail, "spectrum", when)


@router.get("/history.csv", response_class=Csv)
def history_table(
    app: AppContext,
    bridge: str,
    detail: str,
    when: RequestedPeriod,
    step_s: Annotated[int, _STEP] = 3600,
) -> Csv:
    """A row for each step that holds data."""
    return _download(app, bridge, detail, "history", when, step_s * SECOND_NS)


def _download(
    app: Context, bridge: str, detail: str, what: export.What, when: Asked, step_ns: int = HOUR_NS
) -> Csv:
    period = when.within(app.ledger.total(bridge, detail))

    def rows() -> Rows:
        with closing(export.table(app.ledger, bridge, detail, what, period, step_ns)) as chunks:
            for number, chunk in enumerate(chunks):
                if not number:
                    yield list(chunk)
                # A few at a time, since Python's numbers take far more room than an array's.
                for first in range(0, max(map(len, chunk.values())), _ROWS_AT_ONCE):
                    parts = (column[first : first + _ROWS_AT_ONCE] for column in chunk.values())
                    columns = (
                        np.datetime_as_string(c, "us", "UTC") if c.dtype.kind == "M" else c
                        for c in parts
                    )
                    yield from zip(*(column.tolist() for column in columns), strict=True)

    is_part = when.period != WHOLE_RECORD or when.last_ns != END_OF_TIME_NS
    ends = (f"{as_datetime(at_ns):%Y%m%dT%H%MZ}" for at_ns in period)
    return Csv(f"{bridge}-{detail}-{what}" + f"-{'-to-'.join(ends)}" * is_part, rows())
