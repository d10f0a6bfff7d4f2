"""Print results: JSON, tables and warnings."""

import json
import math
import sys
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from spanlife.damage.case import Row


def warn(warnings: Iterable[str]) -> None:
    sys.stdout.flush()  # In a pipe, a table would otherwise come after its warnings.
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


def print_json(document: Mapping[str, Any]) -> None:
    """JSON has no infinity, so an endless figure is null."""
    plain = {key: None if value == math.inf else value for key, value in document.items()}
    print(json.dumps(plain, indent=2, allow_nan=False))


def figure(value: object) -> str:
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return str(value)
    if math.isinf(value):
        return "unlimited"
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e10 else f"{value:.4g}"


def print_table(rows: Iterable[Sequence[object]], text_columns: int = 1) -> None:
    cells = [[figure(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        padded = (
            cell.ljust(width) if place < text_columns else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        print("  ".join(padded).rstrip())


def print_wrapped(label: str, text: str) -> None:
    print(textwrap.fill(f"{label}: {text}", 100, subsequent_indent="    "))


def print_comparison(rows: Sequence["Row"]) -> None:
    applied = [row for row in rows if not row.why_not]
    columns = {
        "Method": "method",
        "Damage": "damage",
        "Cycles to failure": "cycles_to_failure",
        "Years from new": "life_years",
        "Effective, MPa": "effective_range_mpa",
        "Share of limit": "utilisation",
    }
    shown = {
        title: key
        for title, key in columns.items()
        if any(getattr(row, key) is not None for row in applied)
    }
    print_table([list(shown), *([getattr(row, key) for key in shown.values()] for row in applied)])
    notes: dict[str, list[str]] = {}
    reasons: dict[str, list[str]] = {}
    for row in rows:
        for note in row.notes:
            notes.setdefault(note, []).append(row.method)
        if row.why_not:
            reasons.setdefault(row.why_not, []).append(row.method)
    for title, texts in (("Notes", notes), ("Not applied", reasons)):
        if texts:
            print(f"\n{title}")
        for text, methods in texts.items():
            print_wrapped(f"  {', '.join(methods)}", text)
