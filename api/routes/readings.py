"""Corrections of a bridge's readings, and recounts. Each can be tried first, and undone."""

from collections.abc import Callable
from datetime import datetime
from typing import Annotated, Any, Literal

from fastapi import APIRouter, HTTPException, Response
from pydantic import Field

from spanlife.api.access import CurrentCaller
from spanlife.api.context import BRIDGE, AppContext, Reasoned, Text, Trial
from spanlife.api.views import readings
from spanlife.api.views.effects import ReadingsEffect
from spanlife.core.errors import UnknownError
from spanlife.core.times import to_ns
from spanlife.ledger.ledger import Ledger
from spanlife.monitor.readings.corrections import Period, Recount
from spanlife.monitor.record.policy import END_OF_TIME_NS
from spanlife.operations.readings import changing, corrections, handing_over, recounting
from spanlife.operations.readings.changing import Change, Changed
from spanlife.operations.readings.jobs import Progress

router = APIRouter(prefix=BRIDGE, tags=["Readings"])
RECOUNT_WAIT_S = 3.0
_MAY_GO_ON: dict[int | str, dict[str, Any]] = {
    202: {"model": ReadingsEffect, "description": "It is stored, and the service counts on."}
}


class _OfPeriod(Reasoned):
    start: datetime
    end: datetime

    @property
    def period(self) -> Period:
        return to_ns(self.start), to_ns(self.end)


class Scale(_OfPeriod):
    kind: Literal["scale"]
    gauges: list[Text]
    factor: float

    def change(self, ledger: Ledger, bridge: str) -> Change:
        return corrections.scale(ledger, bridge, self.gauges, self.period, self.factor)


class Shift(_OfPeriod):
    kind: Literal["shift"]
    gauges: list[Text] = Field(default_factory=list)
    """By default, all."""
    seconds: float
    """Added to each stamp in the period."""

    def change(self, ledger: Ledger, bridge: str) -> Change:
        return corrections.shift(ledger, bridge, self.gauges, self.period, self.seconds)


class Swap(_OfPeriod):
    kind: Literal["swap"]
    gauges: list[Text]
    """The two whose channels were swapped."""

    def change(self, ledger: Ledger, bridge: str) -> Change:
        return corrections.swap(ledger, bridge, self.gauges, self.period)


class ClockStep(Reasoned):
    kind: Literal["clock-step"]
    alert: Text
    """The id of the alert that names the step, or a wrong rate that the site file now has right."""

    def change(self, ledger: Ledger, bridge: str) -> Change:
        return corrections.clock_step(ledger, bridge, self.alert)


class NewRecount(Reasoned):
    details: list[Text] = Field(default_factory=list)
    """By default, all."""
    start: datetime | None = None
    end: datetime | None = None
    rewrite_past: bool = False
    """Use today's gauges, units and calibration as well."""


def require_ready(ledger: Ledger, bridge: str, why: str, *, trial: bool) -> None:
    """Refuse a change with no reason, or while another runs: waiting could take too long."""
    ledger.site.bridge(bridge)
    if not (trial or why.strip()):
        raise ValueError("give the reason as `why`, for the audit log")
    with ledger.reading() as store:
        jobs = readings.asked_jobs(store, bridge)
    if jobs:
        raise HTTPException(
            409, f"{jobs[0].what} is {jobs[0].share_done:.0%} done: try again once it has ended"
        )


@router.get("/corrections")
def corrections_of_readings(app: AppContext, bridge: str) -> readings.ReadingsCorrections:
    """Those in force, and any that is still being counted, with its progress."""
    app.ledger.site.bridge(bridge)
    with app.ledger.reading() as store:
        return readings.in_force(store, bridge)


@router.post("/corrections")
def correct_readings(
    app: AppContext,
    caller: CurrentCaller,
    bridge: str,
    body: Annotated[Scale | Shift | Swap | ClockStep, Field(discriminator="kind")],
    trial: Trial = False,
) -> ReadingsEffect:
    """Scale, shift or swap the readings of a period, or mend the step that an alert names."""
    require_ready(app.ledger, bridge, body.why, trial=trial)
    change, name = body.change(app.ledger, bridge), caller.signs_as(body.who)
    return ReadingsEffect.of(changing.make(app.ledger, change, name, body.why, trial=trial))


@router.post("/corrections/{number}/undo", responses=_MAY_GO_ON)
def undo_for_readings(
    app: AppContext,
    caller: CurrentCaller,
    response: Response,
    bridge: str,
    number: int,
    body: Reasoned,
    trial: Trial = False,
) -> ReadingsEffect:
    """Take back a correction of readings, an import or a recount, by its id in the audit log."""
    ledger, name = app.ledger, caller.signs_as(body.who)
    with ledger.reading() as store:
        entry = store.audit.entry(number)
    if entry is None or (entry.bridge, entry.detail) != (bridge, None):
        raise UnknownError(f"this bridge has no import or correction of readings {number}")
    require_ready(ledger, bridge, body.why, trial=trial)
    change = corrections.undo(ledger, entry)

    def work(progress: Progress) -> Changed:
        return changing.make(ledger, change, name, body.why, trial=trial, progress=progress)

    if trial or not isinstance(change.correction, Recount):
        return ReadingsEffect.of(work(lambda _: None))
    return _begun(ledger, bridge, name, work, response)


@router.post("/recounts", responses=_MAY_GO_ON)
def recount(
    app: AppContext,
    caller: CurrentCaller,
    response: Response,
    bridge: str,
    body: NewRecount,
    trial: Trial = False,
) -> ReadingsEffect:
    """Count the archive again, with today's details, weights, filters, screening and gate."""
    ledger, name = app.ledger, caller.signs_as(body.who)
    require_ready(ledger, bridge, body.why, trial=trial)
    period = to_ns(body.start) if body.start else 0, to_ns(body.end) if body.end else END_OF_TIME_NS

    def work(progress: Progress) -> Changed:
        return recounting.recount(
            ledger,
            bridge,
            body.details,
            period,
            rewrite_past=body.rewrite_past,
            who=name,
            why=body.why,
            trial=trial,
            progress=progress,
        )

    if trial:
        return ReadingsEffect.of(work(lambda _: None))
    return _begun(ledger, bridge, name, work, response)


def _begun(
    ledger: Ledger, bridge: str, who: str, work: Callable[[Progress], Changed], response: Response
) -> ReadingsEffect:
    changed, finished = handing_over.work_for(ledger, bridge, who, RECOUNT_WAIT_S, work)
    response.status_code = 200 if finished else 202
    return ReadingsEffect.of(changed, finished=finished)
