"""The register of bridges, gauges and details, to and from a spreadsheet."""

from pathlib import Path
from typing import Annotated, Literal

from fastapi import APIRouter, HTTPException, Query, Request
from fastapi.concurrency import run_in_threadpool

from spanlife.api import site_edits
from spanlife.api.access import CurrentCaller, needs
from spanlife.api.context import API, AppContext, Trial
from spanlife.api.downloads import CsvFile, Workbook, attachment
from spanlife.api.uploads import FILE_BODY, Who, uploaded
from spanlife.api.views.register import RegisterChange
from spanlife.operations.register.corrected import corrected_keys
from spanlife.operations.register.export import register_file
from spanlife.store.tokens import Role

router = APIRouter(prefix=API, tags=["Register"])


@router.get("/register.xlsx", response_class=Workbook, openapi_extra=needs(Role.ENGINEER))
def register_workbook(app: AppContext) -> Workbook:
    """The site file's bridges, gauges and details, with a sheet for each."""
    content = register_file(site_edits.editor_of(app).tables(), "xlsx", corrected_keys(app.ledger))
    return Workbook(content, headers=attachment("register.xlsx"))


@router.get("/register.csv", response_class=CsvFile, openapi_extra=needs(Role.ENGINEER))
def register_table(app: AppContext) -> CsvFile:
    """The same as one table."""
    content = register_file(site_edits.editor_of(app).tables(), "csv", corrected_keys(app.ledger))
    return CsvFile(content, headers=attachment("register.csv"))


@router.post("/register", openapi_extra=FILE_BODY)
async def import_register(
    app: AppContext,
    caller: CurrentCaller,
    request: Request,
    name: Annotated[str, Query(description="The file's name, for messages.")] = "register",
    trial: Trial = False,
    digest: Annotated[
        str | None, Query(description="Of a trial. Any other change is refused.")
    ] = None,
    decimal: Literal["point", "comma"] | None = None,
    who: Who = None,
) -> RegisterChange:
    """Write a register into the site file, and reload that. The body is xlsx or CSV."""

    def take_in(file: Path) -> RegisterChange:
        with site_edits.editing(app) as editor:
            edit = editor.from_register(file, decimal, corrected_keys(app.ledger), confined=True)
            if digest not in (None, edit.digest):
                raise HTTPException(
                    409, "a file has changed since the trial: show its effect again"
                )
            if not trial:
                site_edits.apply(app, edit, caller.signs_as(who))
        return RegisterChange.of(edit, applied=not (trial or edit.is_empty))

    async with uploaded(request, name) as file:
        return await run_in_threadpool(take_in, file)
