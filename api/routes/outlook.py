"""A detail's remaining life, what would change it, and its inspections."""

from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Query

from spanlife.api.access import Who, needs
from spanlife.api.context import DETAIL, Action, Here, Text
from spanlife.api.views.base import TimeText, View
from spanlife.api.views.forecast_cache import Headline, Life
from spanlife.core.times import to_ns
from spanlife.damage.whatif import Change
from spanlife.ledger.life import outlook
from spanlife.operations import inspections
from spanlife.store.tokens import Role

router = APIRouter(prefix=DETAIL, tags=["Remaining life"])


class Caveat(View):
    kind: str
    text: str


class Inspection(View):
    id: int
    at: TimeText
    method: str
    crack_depth_mm: float | None
    """Null if it found nothing."""
    who: str
    note: str


class Record(View):
    months: float
    passages: float | None
    coverage: float


class Chart(View):
    years: list[float]
    at: list[TimeText]
    beta: list[float]
    life_used: list[float]
    """As a share of the design life."""
    life_used_low: list[float]
    life_used_high: list[float]


class Outlook(Headline):
    target_beta: float
    measured: float
    record: Record
    fatigue_limit_mpa: float | None
    fatigue_limit_passed: bool | None
    life_at_10_percent_less_stress: Life
    life_at_10_percent_more_stress: Life
    chart: Chart | None
    inspections: list[Inspection]
    assumptions: list[str]
    warnings: list[Caveat]


@router.get("/outlook")
def full_outlook(here: Here, bridge: str, detail: str) -> Outlook:
    """The design life, the median with its 90 % band, β, and all that they rest on."""
    with here.book(bridge, detail) as book:
        return Outlook.model_validate(outlook.outlook(book, here.engine.site, here.engine.clock()))


class WhatIf(View):
    today: Headline
    changed: Headline
    warnings: list[Caveat]


@router.get("/what-if")
def what_if(
    here: Here,
    bridge: str,
    detail: str,
    load_factor: Annotated[float, Query(ge=0.01, le=10, description="On every range.")] = 1.0,
    volume: Annotated[float, Query(ge=0.001, le=100, description="On the passages.")] = 1.0,
    range_limit_mpa: Annotated[
        float | None, Query(ge=0.01, le=1e4, description="A weight limit, which caps ranges.")
    ] = None,
    traffic_growth: Annotated[float | None, Query(ge=-0.2, le=0.2, description="A year.")] = None,
    curve: Annotated[str | None, Query(max_length=100, description="Of a better detail.")] = None,
    renewed: Annotated[bool, Query(description="A repair removes the damage so far.")] = False,
) -> WhatIf:
    """The life with a change from now on. Nothing is stored."""
    change = Change(load_factor, volume, range_limit_mpa, traffic_growth, renewed=renewed)
    with here.book(bridge, detail) as book:
        today, changed, warnings = outlook.what_if(
            book, here.engine.site, here.engine.clock(), change, {"curve": curve} if curve else None
        )
    return WhatIf(
        today=Headline.model_validate(today.to_json()),
        changed=Headline.model_validate(changed.to_json()),
        warnings=[Caveat(kind=warning.kind, text=warning.text) for warning in warnings],
    )


class NewInspection(Action):
    method: Text
    """One of `inspection_methods` in `/api/v1/choices`."""
    at: datetime | None = None
    crack_depth_mm: float | None = None
    """Left out if it found nothing."""
    note: Text = ""


@router.post("/inspections", openapi_extra=needs(Role.PLANNER))
def record_inspection(
    here: Here, who: Who, bridge: str, detail: str, body: NewInspection
) -> Inspection:
    """Record an inspection. The outlook lists those in force."""
    with here.engine.writing() as work:
        recorded = inspections.record(
            work,
            bridge,
            detail,
            method=body.method,
            who=who.signs_as(body.who),
            at_ns=to_ns(body.at) if body.at else None,
            crack_depth_mm=body.crack_depth_mm,
            note=body.note,
        )
    return Inspection.model_validate(recorded.to_json())


class Withdrawal(Action):
    why: Text


@router.post("/inspections/{number}/withdraw", status_code=204)
def withdraw_inspection(
    here: Here, who: Who, bridge: str, detail: str, number: int, body: Withdrawal
) -> None:
    """Take back an inspection that was recorded by mistake."""
    with here.engine.writing() as work:
        inspections.withdraw(work, bridge, detail, number, who=who.signs_as(body.who), why=body.why)
