"""What a ledger is kept in: one machine's file, or a cluster's PostgreSQL."""

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple

from spanlife.store.archive.index import FileState
from spanlife.store.stores import Store


class Version(NamedTuple):
    """Tells a writer whether what it has in memory still holds."""

    takeovers: int
    """Changes when another service may have counted the same bridges."""
    commands: int
    """Changes when a command has committed."""


class LedgerStorage(ABC):
    """Any thread may take a snapshot. The caller lets one thread write at a time."""

    beside_service: bool
    """Whether another process counts the live data."""
    is_cluster = False
    archives_alone = True
    """Whether `archiving` keeps out every other process that would add files."""
    archive_share = 1.0
    """Of the archive's budget, for the bridges that it sees."""

    @abstractmethod
    def transaction(
        self, *, trial: bool = False, takes_over: bool = False
    ) -> AbstractContextManager[Store]:
        """On disk when the block ends, unless it raises or this is a `trial`.

        Where another service has taken the bridges, it is refused unless it `takes_over`.
        """

    @abstractmethod
    def snapshot(self) -> AbstractContextManager[Store]:
        """The latest commit, for reading only. It holds up no writer."""

    @abstractmethod
    def version(self) -> Version:
        """Inside a transaction."""

    @abstractmethod
    def size_bytes(self) -> int: ...

    @abstractmethod
    def close(self) -> None: ...

    def archiving(self) -> AbstractContextManager[None]:
        """Held while files are added to the archive. Raises OSError if that cannot be done."""
        return nullcontext()

    def file_mark(self, sha256: str) -> str:
        """What ends the name of a new file in the archive, whose content has this digest."""
        return sha256[:12]

    def leftover_states(self) -> tuple[FileState, ...]:
        """Those of the archive's files that this process deletes as left by an interrupted turn."""
        return FileState.WRITING, FileState.ABANDONED, FileState.DROPPING

    def log_bytes(self) -> int:
        """The size of the write-ahead log, where Spanlife looks after it."""
        return 0

    def log_problem(self) -> str | None:
        return None

    def free_space(self) -> None:  # noqa: B027
        """After a failed write, give back what room can be given back."""
