"""One detail: its figures, and its record as charts and tables."""

from collections.abc import Callable, Iterator, Sequence
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Query

from spanlife.api import downloads
from spanlife.api.context import DETAIL, Between, Context, Here, When
from spanlife.api.downloads import Csv
from spanlife.api.views import cycles, record
from spanlife.api.views.base import View
from spanlife.api.views.fleet import Figures
from spanlife.core.times import SECOND_NS
from spanlife.ingest.settings import zone_named
from spanlife.ledger.record import Book
from spanlife.operations import export

router = APIRouter(prefix=DETAIL, tags=["Details"])
_STEP = Query(ge=1, le=366 * 86_400, description="Steps are whole multiples of this since 1970.")


@router.get("")
def figures(here: Here, bridge: str, detail: str) -> Figures:
    """Samples, coverage and damage as of the latest commit."""
    return here.fleet.figures(bridge, detail)


@router.get("/history")
def history(
    here: Here, bridge: str, detail: str, when: When, step_s: Annotated[int | None, _STEP] = None
) -> record.History:
    """Measured damage over time. By default, in up to 400 steps."""
    with here.book(bridge, detail) as book:
        return record.history(book, when.within(book.total()), step_s and step_s * SECOND_NS)


@router.get("/spectrum")
def spectrum(here: Here, bridge: str, detail: str, when: When) -> cycles.Spectrum:
    """The measured spectrum, the design curve, and which ranges do the damage."""
    with here.book(bridge, detail) as book:
        return cycles.spectrum(book, when.within(book.total()))


@router.get("/matrix")
def matrix(here: Here, bridge: str, detail: str, when: When) -> cycles.Matrix:
    """Cycles by range and mean, in the last seven days of the period."""
    with here.book(bridge, detail) as book:
        return cycles.matrix(book, when.within(book.total()))


@router.get("/week")
def week(
    here: Here,
    bridge: str,
    detail: str,
    timezone: Annotated[
        str | None, Query(max_length=64, description="By default the bridge's.")
    ] = None,
) -> record.Week:
    """Mean damage by weekday and hour, over the newest 52 weeks with data."""
    zone = zone_named(timezone or here.engine.site.bridge(bridge).timezone)
    with here.book(bridge, detail) as book:
        return record.week(book, zone)


class Passages(View):
    passages: list[record.Passage]


@router.get("/passages")
def passages(
    here: Here,
    bridge: str,
    detail: str,
    when: When,
    limit: Annotated[int, Query(ge=1, le=100)] = 10,
) -> Passages:
    """The passages with the largest ranges."""
    with here.book(bridge, detail) as book:
        return Passages(passages=record.worst_passages(book, when.within(book.total()), limit))


@router.get("/timeline")
def timeline(here: Here, bridge: str, detail: str, when: When) -> record.Timeline:
    """Gaps, gauge faults and excluded periods."""
    with here.book(bridge, detail) as book:
        return record.timeline(book, when.within(book.total()))


@router.get("/points")
def points(here: Here, bridge: str, detail: str, period: Between) -> record.Points:
    """The counted turning points of up to an hour."""
    with here.book(bridge, detail) as book:
        return record.points(book, period)


@router.get("/cycles.csv", response_class=Csv)
def cycles_table(here: Here, bridge: str, detail: str, when: When) -> Csv:
    """Every cycle, with its exact range. A period is counted by itself."""
    period = when.within(here.engine.total(bridge, detail))
    return _download(here, bridge, detail, "cycles", lambda book: export.cycles(book, *period))


@router.get("/spectrum.csv", response_class=Csv)
def spectrum_table(here: Here, bridge: str, detail: str, when: When) -> Csv:
    """Cycles by range, as `spanlife life` reads them."""
    period = when.within(here.engine.total(bridge, detail))
    return _download(here, bridge, detail, "spectrum", lambda book: export.spectrum(book, *period))


@router.get("/history.csv", response_class=Csv)
def history_table(
    here: Here, bridge: str, detail: str, when: When, step_s: Annotated[int, _STEP] = 3600
) -> Csv:
    """A row for each step that holds data."""
    span = (*when.within(here.engine.total(bridge, detail)), step_s * SECOND_NS)
    return _download(here, bridge, detail, "history", lambda book: export.history(book, *span))


def _download(
    here: Context,
    bridge: str,
    detail: str,
    name: str,
    read: Callable[[Book], Iterator[export.Columns]],
) -> Csv:
    def rows() -> Iterator[Sequence[Any]]:
        # Not `here.book`: a slow download would keep every other request waiting.
        with here.engine.book(bridge, detail) as book:
            for number, chunk in enumerate(read(book)):
                if not number:
                    yield list(chunk)
                columns = (
                    np.datetime_as_string(c, "us", "UTC") if c.dtype.kind == "M" else c
                    for c in chunk.values()
                )
                yield from zip(*(column.tolist() for column in columns), strict=True)

    return downloads.table(f"{bridge}-{detail}-{name}", rows())
