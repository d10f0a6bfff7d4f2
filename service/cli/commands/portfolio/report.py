"""`spanlife report` and `spanlife reports`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spanlife.core.files import require_place_for, write_whole
from spanlife.core.times import date, parse_time
from spanlife.service.cli import output
from spanlife.service.cli.options import (
    DataOption,
    JsonOption,
    OnlyBridgeOption,
    SiteArgument,
    WhoOption,
    actor,
    open_ledger,
)

if TYPE_CHECKING:
    from spanlife.store.portfolio.reports import Form


def register(app: typer.Typer) -> None:
    app.command()(report)
    app.command()(reports)


def report(
    site: SiteArgument,
    data: DataOption,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The file to write: .pdf or .html.")],
    bridge: OnlyBridgeOption = None,
    start: Annotated[
        str | None,
        typer.Option(
            "--start",
            "--from",
            metavar="TIME",
            help="The start of the period shown. Default: the whole record.",
        ),
    ] = None,
    end: Annotated[
        str | None,
        typer.Option(
            "--end", "--to", metavar="TIME", help="The end of that period, which is not included."
        ),
    ] = None,
    unit: Annotated[
        str | None,
        typer.Option(metavar="MPa|ksi", help="The unit of stress. Default: that of [owner]."),
    ] = None,
    timezone: Annotated[
        str | None,
        typer.Option(
            metavar="ZONE",
            help="Such as Europe/Oslo. It is also that of --start and --end. Default: that of "
            "[owner].",
        ),
    ] = None,
    paper: Annotated[
        str | None,
        typer.Option(metavar="a4|letter", help="The page size. Default: that of [owner]."),
    ] = None,
    prepared_by: Annotated[
        str, typer.Option(metavar="NAME", help="Who signs as its preparer.")
    ] = "",
    checked_by: Annotated[str, typer.Option(metavar="NAME", help="Who signs as its checker.")] = "",
    revision: Annotated[
        str, typer.Option(metavar="LABEL", help="The revision's label. Default: the next number.")
    ] = "",
    issue: Annotated[
        bool,
        typer.Option("--issue", help="Give it a revision, and keep it in the ledger as it is."),
    ] = False,
    summary: Annotated[
        bool,
        typer.Option(
            "--summary",
            help="Leave out the section for each detail, which takes about a page and a quarter.",
        ),
    ] = False,
    who: WhoOption = None,
) -> None:
    """Write an assessment report to sign, as PDF or HTML. The service may be running."""
    from spanlife.api.report import issuing
    from spanlife.api.report.content import compose
    from spanlife.api.report.forms import as_html, as_pdf
    from spanlife.api.report.request import Request
    from spanlife.api.views.period import WHOLE_RECORD, Period
    from spanlife.ingest.settings import zone_named

    form, zone = _form_of(out), zone_named(timezone) if timezone else None
    shown = _one_of("--unit", unit, "MPa", "ksi"), zone, _one_of("--paper", paper, "a4", "letter")
    with open_ledger(site, data) as ledger:
        period = Period(
            *(
                parse_time(text, zone or ledger.site.owner.zone) if text else default
                for text, default in zip((start, end), WHOLE_RECORD, strict=True)
            )
        )
        if period.length_ns <= 0:
            raise ValueError("--end must come after --start")
        bridges = tuple(ledger.site.bridges) if bridge is None else (bridge,)
        request = Request(
            bridges, period, *shown, prepared_by, checked_by, revision, is_summary=summary
        )
        if issue:
            issued, warnings = issuing.issue(ledger, request, actor(who))
            print(
                f"Issued revision {issued.revision}, which the ledger keeps as report {issued.id}."
            )
            with ledger.reading() as store:
                content = store.reports.file(issued, form)
        else:
            document = compose(ledger, request)
            content, warnings = as_pdf(document) if form == "pdf" else (as_html(document), [])
    write_whole(out, content)
    print(f"Wrote {out}")
    if prepared_by and not issue:
        print("It is a draft. With --issue it gets a revision, and the ledger keeps it.")
    output.warn(warnings)


def reports(
    site: SiteArgument,
    data: DataOption,
    number: Annotated[
        int | None, typer.Option(metavar="N", help="Write this report to --out.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The file to write: .pdf or .html.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """List the reports that were issued. It can write one out again, exactly as it was."""
    from spanlife.api.report import issuing

    if (number is None) != (out is None):
        raise ValueError("give --number and --out together")
    with open_ledger(site, data) as ledger, ledger.reading() as store:
        found, zone = store.reports.all(), ledger.site.owner.zone
        if number is not None and out is not None:
            write_whole(
                out, store.reports.file(chosen := issuing.find(store, number), _form_of(out))
            )
            found = [chosen]
    if as_json:
        output.print_json(
            {"reports": [issuing.IssuedView.of(one).model_dump(mode="json") for one in found]}
        )
    elif out:
        print(f"Wrote {out}")
    elif not found:
        print("No report has been issued. `spanlife report --issue` issues one.")
    else:
        rows = (
            [
                one.id,
                date(one.issued_ns, zone),
                one.title,
                one.revision,
                one.prepared_by,
                one.checked_by,
            ]
            for one in found
        )
        output.print_table(
            [["Number", "Issued", "Of", "Revision", "Prepared by", "Checked by"], *rows], 6
        )


def _form_of(out: Path) -> "Form":
    return "pdf" if require_place_for(out, "pdf", "html", "htm") == "pdf" else "html"


def _one_of(flag: str, given: str | None, *allowed: str) -> Any:
    if given is None:
        return None
    if found := next((one for one in allowed if one.lower() == given.lower()), None):
        return found
    raise ValueError(f"{flag} is {' or '.join(allowed)}, not {given!r}")
