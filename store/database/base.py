"""What the tables' classes ask of a connection. No driver's error gets past it."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from spanlife.store.database.dialect import Dialect
from spanlife.store.database.notes import Notes

LONGEST_WAIT_S = 600.0

Values = Sequence[object]


class Database(ABC):
    """The methods that have a body suit a ledger with one writer at a time for the whole site."""

    sql: Dialect
    read_only: bool
    may_be_device = True
    notes = Notes(are_kept=False)

    @property
    @abstractmethod
    def folder(self) -> Path:
        """Where a relative archive folder starts."""

    @abstractmethod
    def run(self, statement: str, values: Values = ()) -> int:
        """Returns the number of rows that it changed."""

    @abstractmethod
    def run_many(self, statement: str, rows: Iterable[Values]) -> None: ...

    @abstractmethod
    def rows(self, query: str, values: Values = ()) -> list[Any]: ...

    @abstractmethod
    def stream(self, query: str, values: Values = ()) -> Generator[Any, None, None]:
        """Rows one at a time, for a result that may not fit in memory."""

    @abstractmethod
    def savepoint(self) -> AbstractContextManager[None]:
        """If the block raises, its writes are undone and the transaction goes on."""

    @abstractmethod
    def format_version(self) -> int: ...

    @abstractmethod
    def columns_of(self, table: str) -> list[str]:
        """Empty if there is no such table."""

    @abstractmethod
    def damage_report(self) -> list[str]:
        """What the database finds wrong with its own files."""

    @abstractmethod
    def newest_frame_id(self, bridge: str | None) -> int:
        """Of the spool that the bridge shares with others, or with None of this writer's."""

    def column(self, query: str, values: Values = ()) -> list[Any]:
        return [row[0] for row in self.rows(query, values)]

    def value(self, query: str, values: Values = ()) -> Any:
        """The first column of the first row, or None if there is no row."""
        rows = self.rows(query, values)
        return rows[0][0] if rows else None

    def claim(self, bridge: str | None) -> None:  # noqa: B027
        """In a transaction, become the only writer of the bridge, or of the site's own alerts."""

    def own(self, column: str = "bridge") -> str:
        """A condition on a column of bridges: those that this process counts."""
        return "TRUE"

    def own_details(self, column: str) -> str:
        """The same for a column of details' keys."""
        own = self.own()
        return own if own == "TRUE" else f"{column} IN (SELECT key FROM details WHERE {own})"

    def own_key(self, key: str) -> str:
        """For a named value of which each writer has its own."""
        return key

    def require_archive(self, error: OSError) -> None:  # noqa: B027
        """Raises StoreUnavailable if this failure to read a file may not be that file's."""

    def keep_frame(self, bridge: str, blob: bytes) -> tuple[int, bytes]:
        """Returns its id, and what its row in the spool is to hold."""
        return self.newest_frame_id(bridge) + len(blob), blob

    def frames(self, stored: list[bytes]) -> list[bytes]:
        """From what their rows hold. Raises StoreDamaged if one is not where its row says."""
        return stored
