"""A report as plain blocks of text. HTML and PDF each lay these out, so they say the same."""

from collections.abc import Sequence

from msgspec import Struct
from msgspec.structs import force_setattr


class Text(Struct, frozen=True):
    plain: str = ""
    bold: str = ""
    """It comes first."""
    notes: Sequence[str] = ()
    """Small lines underneath."""
    standing: str = ""
    anchor: str = ""
    """Of the heading that it links to."""
    is_digest: bool = False


class _Block(Struct, frozen=True, tag_field="kind", tag=str.lower):
    pass


class Heading(_Block, frozen=True):
    level: int
    text: str
    anchor: str = ""
    standing: str = ""


class Paragraph(_Block, frozen=True):
    text: Text
    is_soft: bool = False
    keeps_next: bool = False
    """No page break may follow it."""


class Items(_Block, frozen=True):
    texts: Sequence[Text]
    are_warnings: bool = False


class Facts(_Block, frozen=True):
    title: str
    pairs: Sequence[tuple[str, str]]


class Column(Struct, frozen=True):
    title: str
    share: float
    """Of the table's width, beside the others'. No cell can widen its column."""
    is_number: bool = False


class Table(_Block, frozen=True):
    columns: Sequence[Column]
    rows: Sequence[Sequence[Text]]
    title: str = ""
    if_empty: str = "None."


class Figure(_Block, frozen=True):
    title: str
    svg: str | None
    if_empty: str = ""

    def __post_init__(self) -> None:
        force_setattr(self, "svg", self.svg and str.__str__(self.svg))  # JSON takes no Markup.


class Pair(_Block, frozen=True):
    """Two small blocks, side by side."""

    blocks: Sequence["Block"]


class Signatures(_Block, frozen=True):
    names: Sequence[tuple[str, str]]
    """Each role, with its person if one was named."""


Block = Heading | Paragraph | Items | Facts | Table | Figure | Pair | Signatures


class Document(Struct, frozen=True):
    title: str
    owner: str
    revision: str
    paper: str
    made_ns: int
    head: Sequence[Text]
    blocks: Sequence[Block]


STANDINGS = {
    "act": "! Act now",
    "plan": "▲ Plan ahead",
    "unknown": "? Not known",
    "ok": "✓ Healthy",
}


def say(text: str, *, soft: bool = False, keeps_next: bool = False) -> Paragraph:
    return Paragraph(Text(text), soft, keeps_next)
