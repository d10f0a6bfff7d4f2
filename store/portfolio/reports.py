"""Reports that were issued. Nothing here changes or removes one."""

from typing import Literal

import msgspec

from spanlife.store import codec
from spanlife.store.readings import documents
from spanlife.store.tables import SiteTables

Form = Literal["html", "pdf"]
_FILE = {
    "html": "SELECT html FROM reports WHERE id = ?",
    "pdf": "SELECT pdf FROM reports WHERE id = ?",
}


class IssuedReport(msgspec.Struct, frozen=True):
    """Stored as JSON: add fields with defaults, and never rename one."""

    id: int
    """Of its entry in the audit log."""
    issued_ns: int
    title: str
    bridges: tuple[str, ...]
    revision: str
    prepared_by: str
    checked_by: str
    html_sha256: str
    pdf_sha256: str


class Reports(SiteTables):
    def add(self, report: IssuedReport, html: bytes, pdf: bytes) -> None:
        row = (report.id, documents.pack(report), codec.seal(html), codec.seal(pdf))
        self._db.run("INSERT INTO reports VALUES (?, ?, ?, ?)", row)

    def all(self) -> list[IssuedReport]:
        """Newest first."""
        stored = self._db.column("SELECT record FROM reports ORDER BY id DESC")
        return [documents.unpack(blob, IssuedReport) for blob in stored]

    def file(self, report: IssuedReport, form: Form) -> bytes:
        return codec.unseal(self._db.value(_FILE[form], (report.id,)))
