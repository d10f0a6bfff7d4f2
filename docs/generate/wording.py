"""Markdown and phrases that both pages use."""

import re
import textwrap
from collections.abc import Iterable, Sequence

GENERATED = "<!-- `make docs` writes this page from the code. Edit the code, and not this file. -->"


def paragraph(text: str) -> str:
    """Code and links are not broken across lines."""
    glued = re.sub(r"`[^`]*`|\[[^]]*\]", lambda found: found[0].replace(" ", "\0"), one_line(text))
    lines = textwrap.fill(glued, 100, break_long_words=False, break_on_hyphens=False)
    return lines.replace("\0", " ")


def one_line(text: str) -> str:
    return " ".join(text.split())


def table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    first, *rest = (
        "| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in (head, *rows)
    )
    return "\n".join([first, "|---" * len(head) + "|", *rest])


def described(name: str, text: str | None) -> str:
    if not (text := one_line(text or "")):
        raise SystemExit(f"{name} has no description")
    return text


def number(value: float) -> str:
    if 0 < value < 1e-4:
        return f"1/{number(1 / value)}"
    if value >= 1e6 and float(f"{value:.0e}") == value:
        return re.sub(r"e\+0?", "e", f"{value:.0e}")
    return f"{value:,.0f}" if value >= 1e4 else f"{value:g}"


def listed(items: Sequence[str], word: str = "or") -> str:
    return f" {word} ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
