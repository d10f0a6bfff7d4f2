"""Lay a report out: as one HTML file that needs nothing else, or as a PDF for filing."""

import re
from importlib import resources
from tempfile import TemporaryDirectory
from typing import Literal, NamedTuple

import jinja2
import msgspec
from msgspec.structs import replace

from spanlife.api.report.document import STANDINGS, Document, Text
from spanlife.api.report.svg import STYLE
from spanlife.core.times import SECOND_NS

_CONTROLS = re.compile(r"\\u00[01][0-9a-f]|\\[bf]|[\x7f-\x9f]|(\\\\)")


class Pdf(NamedTuple):
    content: bytes
    warnings: list[str]


def as_html(document: Document) -> bytes:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = environment.from_string(_template("report.html").decode())
    page = template.render(msgspec.to_builtins(document), standings=STANDINGS, svg_style=STYLE)
    return page.encode(errors="replace")


def as_pdf(document: Document) -> Pdf:
    """Text reaches Typst as data, never as its source, and it can open no file."""
    try:
        import typst
    except ImportError:
        raise ValueError(
            "a PDF needs the Python package typst: install it, or ask for HTML"
        ) from None

    def compiled(shown: Document, *standards: Literal["a-2b"]) -> bytes:
        facts = {"report": shown, "standings": STANDINGS, "svg_style": STYLE}
        data = _CONTROLS.sub(lambda found: found[1] or " ", msgspec.json.encode(facts).decode())
        with TemporaryDirectory(prefix="spanlife-report-") as empty:
            compiler = typst.Compiler(_template("report.typ"), empty, sys_inputs={"data": data})
            made_s = shown.made_ns // SECOND_NS
            content = compiler.compile(pdf_standards=list(standards), timestamp=made_s)
        assert isinstance(content, bytes), "one PDF, and no file to write it to"
        return content

    try:
        return Pdf(compiled(document, "a-2b"), [])
    except typst.TypstError as error:
        cause = error.message
    boxes = " Letters that no font on this machine has show as boxes." * ("font" in cause)
    warning = f"This PDF is not of the archival kind, PDF/A.{boxes}"
    try:
        content = compiled(replace(document, head=[*document.head, Text(warning)]))
    except typst.TypstError as error:
        raise ValueError(f"the PDF cannot be made: {error.message}") from None
    return Pdf(content, [f"{warning} The cause: {cause}."])


def _template(name: str) -> bytes:
    return (resources.files("spanlife.api") / "templates" / name).read_bytes()
