"""The inspection plan, as data, a spreadsheet and a calendar."""

from typing import Annotated

from fastapi import APIRouter, Depends, Query, Response

from spanlife.api.access import OWN_BRIDGES, CurrentCaller
from spanlife.api.context import API, AppContext
from spanlife.api.downloads import CsvFile, Workbook, attachment
from spanlife.operations.plan import MOST_YEARS, USUAL_YEARS
from spanlife.operations.plan.calendar import icalendar
from spanlife.operations.plan.spreadsheet import plan_file
from spanlife.operations.plan.years import Plan, plan

router = APIRouter(prefix=API, tags=["Inspection plan"])


def _planned(
    app: AppContext,
    caller: CurrentCaller,
    years: Annotated[int, Query(ge=1, le=MOST_YEARS, description="From this one.")] = USUAL_YEARS,
    bridge: str | None = None,
) -> Plan:
    return plan(app.ledger, caller.among(app.ledger.site, bridge), years)


Planned = Annotated[Plan, Depends(_planned)]


@router.get("/plan", openapi_extra=OWN_BRIDGES)
def inspection_plan(made: Planned) -> Plan:
    """Each year's inspections, visits and cost, if no inspection finds anything new."""
    return made


@router.get("/plan.xlsx", response_class=Workbook, openapi_extra=OWN_BRIDGES)
def plan_workbook(made: Planned) -> Workbook:
    """The same as a workbook."""
    return Workbook(plan_file(made, "xlsx"), headers=attachment(f"{_name(made)}.xlsx"))


@router.get("/plan.csv", response_class=CsvFile, openapi_extra=OWN_BRIDGES)
def plan_table(made: Planned) -> CsvFile:
    """The same as a table."""
    return CsvFile(plan_file(made, "csv"), headers=attachment(f"{_name(made)}.csv"))


class Calendar(Response):
    media_type = "text/calendar"


@router.get("/inspections.ics", response_class=Calendar, openapi_extra=OWN_BRIDGES)
def calendar(app: AppContext, made: Planned) -> Calendar:
    """The same as a calendar. A calendar program gives the token as its password."""
    return Calendar(icalendar(made, app.ledger.site))


def _name(made: Plan) -> str:
    return f"inspection-plan-{made.years[0].year}-to-{made.years[-1].year}"
