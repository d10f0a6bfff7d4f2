"""Lay a report out: as one HTML file that needs nothing else, or as a PDF for filing."""

import re
from functools import partial
from importlib import resources
from tempfile import TemporaryDirectory
from typing import NamedTuple

import jinja2
import msgspec

from spanlife.api.report.document import STANDINGS, Document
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
    data = msgspec.json.encode(
        {"report": document, "standings": STANDINGS, "svg_style": STYLE}
    ).decode()
    data = _CONTROLS.sub(lambda found: found[1] or " ", data)
    with TemporaryDirectory(prefix="spanlife-report-") as empty:
        compile_pdf = partial(
            typst.compile,
            _template("report.typ"),
            root=empty,
            sys_inputs={"data": data},
            timestamp=document.made_ns // SECOND_NS,
        )
        try:
            return Pdf(_bytes(compile_pdf(pdf_standards=["a-2b"])), [])
        except typst.TypstError as error:
            cause = error.message
        try:
            content = _bytes(compile_pdf())
        except typst.TypstError as error:
            raise ValueError(f"the PDF cannot be made: {error.message}") from None
    advice = " Those letters show as boxes until a font that has them is installed." * (
        "font" in cause
    )
    return Pdf(content, [f"The PDF is not of the archival kind, PDF/A: {cause}.{advice}"])


def _bytes(compiled: object) -> bytes:
    assert isinstance(compiled, bytes), "one PDF, and no file to write it to"
    return compiled


def _template(name: str) -> bytes:
    return (resources.files("spanlife.api") / "templates" / name).read_bytes()
