"""Reports: a draft at any time, and those that were issued, as they were."""

from typing import Annotated

from fastapi import APIRouter, Depends, Query
from fastapi.responses import HTMLResponse
from pydantic import Field

from spanlife.api.access import OWN_BRIDGES, Caller, CurrentCaller, needs
from spanlife.api.context import API, Action, AppContext, Between, Context, Number
from spanlife.api.downloads import Pdf, attachment
from spanlife.api.report import issuing
from spanlife.api.report.content import compose
from spanlife.api.report.forms import as_html, as_pdf
from spanlife.api.report.issuing import IssuedView
from spanlife.api.report.request import Request
from spanlife.core.times import date
from spanlife.core.view import View
from spanlife.ingest.settings import zone_named
from spanlife.ledger.portfolio import Paper, StressUnit
from spanlife.store.portfolio.reports import Form
from spanlife.store.tokens import Role

router = APIRouter(prefix=API, tags=["Reports"])
_Short = Annotated[str, Field(max_length=100)]


def _asked(
    app: AppContext,
    caller: CurrentCaller,
    period: Between,
    bridge: str | None = None,
    unit: StressUnit | None = None,
    timezone: Annotated[str | None, Query(max_length=64)] = None,
    paper: Paper | None = None,
    prepared_by: _Short = "",
    checked_by: _Short = "",
    revision: _Short = "",
    summary: Annotated[bool, Query(description="Leave out each detail's own section.")] = False,
) -> Request:
    return Request(
        tuple(caller.among(app.ledger.site, bridge)),
        period,
        unit,
        zone_named(timezone) if timezone else None,
        paper,
        prepared_by,
        checked_by,
        revision,
        is_summary=summary,
        is_simulated=app.status.simulated,
    )


Asked = Annotated[Request, Depends(_asked)]


def _named(app: Context, bridge: str | None, form: Form) -> dict[str, str]:
    return attachment(f"spanlife-{bridge or 'site'}-{date(app.ledger.clock())}.{form}")


@router.get("/report.html", response_class=HTMLResponse, openapi_extra=OWN_BRIDGES)
def report(app: AppContext, asked: Asked, bridge: str | None = None) -> HTMLResponse:
    """The file that `spanlife report` writes. What is left out comes from the site's `[owner]`."""
    return HTMLResponse(as_html(compose(app.ledger, asked)), headers=_named(app, bridge, "html"))


@router.get("/report.pdf", response_class=Pdf, openapi_extra=OWN_BRIDGES)
def report_as_pdf(app: AppContext, asked: Asked, bridge: str | None = None) -> Pdf:
    """The same as a PDF."""
    return Pdf(as_pdf(compose(app.ledger, asked)).content, headers=_named(app, bridge, "pdf"))


class NewReport(IssuedView):
    warnings: list[str]


@router.post("/reports", openapi_extra=needs(Role.ENGINEER, checks_bridges=True))
def issue_report(
    app: AppContext, caller: CurrentCaller, asked: Asked, body: Action | None = None
) -> NewReport:
    """Give the report a revision, and keep it as it is now. It needs `prepared_by`."""
    issued, warnings = issuing.issue(app.ledger, asked, caller.signs_as(body.who if body else None))
    return NewReport(**dict(IssuedView.of(issued)), warnings=warnings)


class IssuedReports(View):
    reports: list[IssuedView]


@router.get("/reports", openapi_extra=OWN_BRIDGES)
def issued_reports(app: AppContext, caller: CurrentCaller) -> IssuedReports:
    """Newest first. A token sees those whose bridges are all its own."""
    with app.ledger.reading() as store:
        seen = (one for one in store.reports.all() if all(map(caller.sees, one.bridges)))
        return IssuedReports(reports=list(map(IssuedView.of, seen)))


def _as_issued(
    app: Context, caller: Caller, number: int, form: Form
) -> tuple[bytes, int, dict[str, str]]:
    with app.ledger.reading() as store:
        for bridge in (found := issuing.find(store, number)).bridges:
            caller.require(bridge)
        return store.reports.file(found, form), 200, attachment(f"spanlife-report-{number}.{form}")


@router.get("/reports/{number}.pdf", response_class=Pdf, openapi_extra=OWN_BRIDGES)
def issued_pdf(app: AppContext, caller: CurrentCaller, number: Number) -> Pdf:
    """Byte for byte as it was issued."""
    return Pdf(*_as_issued(app, caller, number, "pdf"))


@router.get("/reports/{number}.html", response_class=HTMLResponse, openapi_extra=OWN_BRIDGES)
def issued_html(app: AppContext, caller: CurrentCaller, number: Number) -> HTMLResponse:
    """Byte for byte as it was issued."""
    return HTMLResponse(*_as_issued(app, caller, number, "html"))
