"""Check the archive's files against the ledger's index of them."""

from collections.abc import Iterator

from spanlife.core.times import when
from spanlife.ledger.ledger import Ledger
from spanlife.store.archive.index import ArchiveFile, FileState
from spanlife.store.audit import SELF
from spanlife.store.stores import Store


def wrong_files(ledger: Ledger, *, mend: bool = False) -> Iterator[tuple[str, bool]]:
    """A line for each missing or damaged file, and whether it still is. `mend` gives it up."""
    with ledger.reading() as store:
        files = store.archive.files(FileState.KEPT, FileState.ABSENT)
    for file in files:
        with ledger.reading() as store:
            problem, path = store.archive_files.problem(file), store.archive_files.path(file)
            # A running service may have dropped it for room meanwhile.
            is_listed = problem and _is_listed(store, file)
        is_back = file.state == FileState.ABSENT and not problem
        is_lost = file.state == FileState.KEPT and is_listed
        line = f"{file.bridge}: the archive's file {path}, {_period(file)}, {problem}"
        if is_back or (is_lost and mend):
            _mark(ledger, file, FileState.KEPT if is_back else FileState.ABSENT)
        if is_lost and mend:
            yield f"{line}. It is given up, and its time keeps its turning points", False
        elif is_lost:
            yield f"{line}: copy it back from a backup, or give it up with `verify --mend`", True


def absent_note(store: Store) -> list[str]:
    """A line about the files that are known to be missing, if there are any."""
    if not (files := store.archive.files(FileState.ABSENT)):
        return []
    first_ns, last_ns = min(one.first_ns for one in files), max(one.last_ns for one in files)
    return [
        f"the archive lacks {len(files):,} of its files, between {when(first_ns)} and "
        f"{when(last_ns)}. Until they are copied back, their time cannot be corrected or recounted"
    ]


def _is_listed(store: Store, file: ArchiveFile) -> bool:
    return file.id in {one.id for one in store.archive.files(FileState.KEPT)}


def _period(file: ArchiveFile) -> str:
    return f"from {when(file.first_ns)} to {when(file.last_ns)}"


def _mark(ledger: Ledger, file: ArchiveFile, state: FileState) -> None:
    with ledger.writing() as transaction:
        transaction.store.archive.mark(file.id, state)
        if state is FileState.ABSENT:
            facts = {"description": f"the archive's file {file.name}, {_period(file)}, is given up"}
            store = transaction.store.bridge(file.bridge)
            store.audit.add(transaction.now_ns, SELF, "file-given-up", None, "verify --mend", facts)
