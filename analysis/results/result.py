"""A table that keeps its warnings and can draw itself."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import polars as pl
from plotly.graph_objects import Figure

from spanlife.analysis.results import charts, display, notices

Draw = Callable[[pl.DataFrame], Figure]


class Result(pl.DataFrame):
    """A polars DataFrame. Whatever is selected, filtered or joined from it is a plain one."""

    title: str
    warnings: list[str]
    """Why its figures may mislead. They show under the table, or else as a `ResultWarning`."""

    def __init__(
        self,
        table: pl.DataFrame,
        title: str,
        warnings: Iterable[str],
        draw: Draw,
        shown_columns: Sequence[str] = (),
    ) -> None:
        super().__init__(table)
        self.title, self._draw, self._shown_columns = title, draw, shown_columns
        self.warnings = list(dict.fromkeys(warnings))
        self._notice = notices.give(title, self.warnings)

    @property
    def table(self) -> pl.DataFrame:
        """The plain DataFrame."""
        return pl.DataFrame(self)

    def plot(self) -> Figure:  # type: ignore[override]
        """A Plotly figure, which a notebook shows and `write_html` saves."""
        return charts.finished(self._draw(self.table), self.title, len(self.warnings))

    def __repr__(self) -> str:
        return display.as_text(self._page())

    __str__ = __repr__

    def _repr_html_(self, **_: Any) -> str:
        notices.withdraw(self._notice)
        return display.as_html(self._page())

    def _page(self) -> display.Page:
        return display.Page.of(self.title, self.table, self._shown_columns, self.warnings)

    @classmethod
    def _from_pydf(cls, inner: Any) -> pl.DataFrame:
        # polars would make a part of a result one of this class, but with no warnings.
        return pl.DataFrame._from_pydf(inner)

    def __getstate__(self) -> Any:
        return super().__getstate__(), {k: v for k, v in vars(self).items() if k != "_df"}

    def __setstate__(self, state: Any) -> None:
        super().__setstate__(state[0])
        vars(self).update(state[1])
