"""A result as text and as HTML. polars' own forms cut long texts, and round small damages."""

import textwrap
from collections.abc import Sequence
from datetime import datetime
from html import escape
from typing import NamedTuple, Self

import polars as pl

_MOST_ROWS, _ROWS_AT_EACH_END = 20, 4
_MOST_COLUMNS = 12


class Page(NamedTuple):
    title: str
    rows: list[list[str]]
    """The headings, and then the cells."""
    are_numbers: list[bool]
    footer: str
    warnings: Sequence[str]

    @classmethod
    def of(
        cls, title: str, table: pl.DataFrame, columns: Sequence[str], warnings: Sequence[str]
    ) -> Self:
        names = [name for name in columns if name in table] or table.columns[:_MOST_COLUMNS]
        shown = pl.DataFrame([table.get_column(name) for name in names])
        if shown.height > _MOST_ROWS:
            ends = shown.head(_ROWS_AT_EACH_END), shown.tail(_ROWS_AT_EACH_END)
            rows = [*_cells(ends[0]), ["…"] * len(names), *_cells(ends[1])]
        else:
            rows = _cells(shown)
        footer = f"Rows: {table.height:,}."
        if others := [name for name in table.columns if name not in names]:
            footer += f" Also has: {textwrap.shorten(', '.join(others), 300, placeholder=' …')}"
        are_numbers = [kind.is_numeric() for kind in shown.dtypes]
        return cls(title, [names, *rows], are_numbers, footer, warnings)


def as_text(page: Page) -> str:
    widths = [max(map(len, column)) for column in zip(*page.rows, strict=True)]
    lines = [
        "  ".join(
            cell.rjust(width) if is_number else cell.ljust(width)
            for cell, width, is_number in zip(row, widths, page.are_numbers, strict=True)
        ).rstrip()
        for row in page.rows
    ]
    warnings = (f"warning: {text}" for text in page.warnings)
    return "\n".join([page.title, *lines, page.footer, *warnings])


def as_html(page: Page) -> str:
    """The classes keep a notebook from reading a `$` in a name as the start of a formula."""

    def row(tag: str, cells: Sequence[str]) -> str:
        sides = ("right" if is_number else "left" for is_number in page.are_numbers)
        inner = (
            f'<{tag} style="text-align:{side}">{escape(cell)}</{tag}>'
            for cell, side in zip(cells, sides, strict=True)
        )
        return f"<tr>{''.join(inner)}</tr>"

    headings, *rows = page.rows
    warnings = (
        '<div style="border-left:4px solid #c2570c;margin:6px 0;padding:2px 8px">'
        f"<b>Warning.</b> {escape(text)}</div>"
        for text in page.warnings
    )
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><b>{escape(page.title)}</b>'
        f'<table class="dataframe" style="margin:6px 0"><thead>{row("th", headings)}</thead>'
        f"<tbody>{''.join(row('td', cells) for cells in rows)}</tbody></table>"
        f"<small>{escape(page.footer)}</small>{''.join(warnings)}</div>"
    )


def _cells(table: pl.DataFrame) -> list[list[str]]:
    return [[_cell(*item) for item in row.items()] for row in table.iter_rows(named=True)]


def _cell(column: str, value: object) -> str:
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        return _number(value, is_time=column in ("time", "start", "end"))
    if isinstance(value, datetime):
        if column == "next_inspection":
            return f"{value:%Y-%m-%d}"
        moment = f"{value:%Y-%m-%d %H:%M:%S}.{value.microsecond // 1000:03}"
        return moment.removesuffix(".000") + " UTC" * bool(value.tzinfo)
    return str(value)


def _number(value: float, is_time: bool) -> str:
    if is_time or 1e3 <= abs(value) < 1e10:
        return f"{value:,.{4 if is_time else 1}f}".rstrip("0").rstrip(".")
    return f"{value:.3e}" if 0 < abs(value) < 1e-3 else f"{value:.4g}"
