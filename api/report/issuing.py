"""Issue a report: give it a revision, and keep it in the ledger exactly as it was made."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from typing import NamedTuple, Self

from spanlife.api.report.content import compose
from spanlife.api.report.forms import as_html, as_pdf
from spanlife.api.report.request import Request
from spanlife.core.errors import UnknownError
from spanlife.core.view import Time, View
from spanlife.ledger.ledger import Ledger
from spanlife.store.portfolio.reports import IssuedReport
from spanlife.store.stores import Store

ACTION = "report-issued"


class IssuedView(View):
    id: int
    issued_at: Time
    title: str
    bridges: list[str]
    revision: str
    prepared_by: str
    checked_by: str
    html_sha256: str
    pdf_sha256: str

    @classmethod
    def of(cls, report: IssuedReport) -> Self:
        fields = {name: getattr(report, name) for name in report.__struct_fields__}
        return cls(issued_at=report.issued_ns, **fields)


class Issued(NamedTuple):
    report: IssuedReport
    warnings: list[str]


def issue(ledger: Ledger, request: Request, who: str) -> Issued:
    """With no revision, it gets the next number among the reports of the same bridges."""
    if not request.prepared_by.strip():
        raise ValueError("an issued report names who prepared it")
    with ledger.reading() as store:
        taken = _revisions(store, request.bridges)
    revision = request.revision.strip() or next(
        str(n) for n in count(len(taken) + 1) if str(n) not in taken
    )
    _require_free(revision, taken)
    document = compose(ledger, replace(request, revision=revision, is_issued=True))
    html, (pdf, warnings) = as_html(document), as_pdf(document)
    digests = [hashlib.sha256(content).hexdigest() for content in (html, pdf)]
    with ledger.writing() as transaction:
        store = transaction.store
        _require_free(revision, _revisions(store, request.bridges))
        bridge = request.bridges[0] if len(request.bridges) == 1 else None
        facts = {"title": document.title, "revision": revision, "pdf_sha256": digests[1]}
        number = store.audit.add(transaction.now_ns, who, ACTION, bridge, facts=facts)
        names = request.prepared_by, request.checked_by
        report = IssuedReport(
            number,
            document.made_ns,
            document.title,
            request.bridges,
            revision,
            *names,
            digests[0],
            digests[1],
        )
        store.reports.add(report, html, pdf)
    if request.prepared_by.strip().casefold() == request.checked_by.strip().casefold():
        warnings.append("The same person is named as its preparer and its checker.")
    return Issued(report, warnings)


def find(store: Store, number: int) -> IssuedReport:
    if found := next((one for one in store.reports.all() if one.id == number), None):
        return found
    raise UnknownError(f"no report was issued under the number {number}")


def _revisions(store: Store, bridges: Sequence[str]) -> set[str]:
    return {one.revision for one in store.reports.all() if set(one.bridges) == set(bridges)}


def _require_free(revision: str, taken: set[str]) -> None:
    if revision in taken:
        raise ValueError(
            f"revision {revision} has been issued, and is kept as it was: give another"
        )
