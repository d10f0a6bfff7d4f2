"""What every format's reader provides."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from spanlife.ingest.files.columns import Column

BLOCK_VALUES = 1 << 19
"""How many values a block holds, roughly. This bounds a reader's memory."""


class Restart(NamedTuple):
    """A later header, under which the elapsed time may begin anew."""

    row: int
    zero: datetime | None
    """When the elapsed time under it reads 0."""
    start: datetime | None
    """Of its first row."""
    rate_hz: float | None


@dataclass(frozen=True)
class Rows:
    values: NDArray[np.float64]
    """One row per column asked for. NaN where a value is missing."""
    stamps_ns: NDArray[np.int64] | None
    """The sum of the stamp columns asked for, such as a date and a time of day."""
    place: Callable[[int], str]
    """Where in the file a row is, such as `line 12`."""
    share_read: float
    restarts: Sequence[Restart] = ()


class Source(Protocol):
    columns: list[Column]
    notes: list[str]
    """What the user should know. It grows while the file is read."""

    def read(
        self, numbers: Sequence[Column], stamps: Sequence[Column], glance: bool = False
    ) -> Iterator[Rows]:
        """The file in blocks, none of them empty. The columns share one clock.

        A `glance` wants a few rows and no errors, of any columns, with NaN where one is shorter.
        """
        ...


@runtime_checkable
class Labelled(Protocol):
    """A source that takes a column of text among the numbers, and gives places in `labels`."""

    labels: list[str]


def require_possible_times(is_possible: NDArray[np.bool_], first: int) -> None:
    """For a block of a binary file, with `first` rows before it."""
    if not is_possible.all():
        place = rows_from(first)(int(is_possible.argmin()))
        raise ValueError(f"{place} has an impossible time: the file is damaged.")


def rows_from(first: int) -> Callable[[int], str]:
    """The `place` of a block that has `first` rows before it."""
    return lambda row: f"row {first + row + 1}"
