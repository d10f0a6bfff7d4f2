"""Copy a ledger to one file while it is in use, and put such a copy back.

A copy with damaged values is made all the same, since it may be the best there is.
"""

import os
import tempfile
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from spanlife.store import lock
from spanlife.store.archive import copying
from spanlife.store.database.sqlite import Sqlite
from spanlife.store.errors import LedgerError, StoreError
from spanlife.store.integrity.damage import DamagedValue
from spanlife.store.ledger_file import FILE_NAME, existing_ledger
from spanlife.store.migrations import format_version, migrate, newest_version
from spanlife.store.stores import Store


class Restored(NamedTuple):
    aside: Path | None
    """The folder to which the ledger that was there has been moved."""
    damaged: list[DamagedValue]


def back_up(folder: Path, target: Path) -> list[DamagedValue]:
    """Returns what is damaged in the copy."""
    source = existing_ledger(folder)
    if target.exists():
        raise LedgerError(f"{target} exists, and a backup overwrites nothing: choose another name")
    copy, damaged = _checked_copy(source, target)
    _put_in_place(copy, target)
    return damaged


def copy_in_newest_format(folder: Path, target_folder: Path) -> list[DamagedValue]:
    """The ledger itself stays as its own release can open it."""
    damaged = back_up(folder, target := target_folder / FILE_NAME)
    with closing(Sqlite.open(target)) as db:
        migrate(db, target)
    return damaged


def restore(source: Path, folder: Path, *, replace: bool, archive: Path | None = None) -> Restored:
    """`archive` is a copy of the archive's files. Those already in the data folder stay."""
    if not source.is_file():
        raise LedgerError(f"{source} is not a file")
    with closing(lock.lock_for_service(folder)):
        present = sorted(folder.glob(f"{FILE_NAME}*"))
        if present and not replace:
            raise LedgerError(f"{folder} holds a ledger: pass --replace to move it aside")
        (copy, damaged), aside = _checked_copy(source, folder / FILE_NAME), None
        with closing(Sqlite.open(copy)) as db:
            if format_version(db, copy) == newest_version():
                with db.transaction():
                    copying.copy_in((store := Store(db)).archive, store.archive_files, archive)
        if present:
            aside = Path(tempfile.mkdtemp(prefix="replaced-", dir=folder))
            for file in folder.glob(f"{FILE_NAME}*"):
                file.rename(aside / file.name)
        _put_in_place(copy, folder / FILE_NAME)
    return Restored(aside, damaged)


def _checked_copy(source: Path, target: Path) -> tuple[Path, list[DamagedValue]]:
    partial = target.with_name(f".{target.name}.partial")
    partial.unlink(missing_ok=True)
    try:
        with closing(Sqlite.open(source, read_only=True)) as db:
            if not format_version(db, source):
                raise LedgerError(f"{source} is empty")
            # One read transaction, so the copy is whole whatever the service commits meanwhile.
            db.run("VACUUM INTO ?", (str(partial),))
        with closing(Sqlite.open(partial, read_only=True)) as copy:
            if report := copy.damage_report():
                raise LedgerError(f"{source} is damaged: {report[0]}")
            damaged = Store(copy).integrity.damaged()
    except (StoreError, LedgerError) as error:
        partial.unlink(missing_ok=True)
        raise LedgerError(f"cannot copy {source} to {target}: {error}") from error
    return partial, damaged


def _put_in_place(partial: Path, target: Path) -> None:
    with partial.open("r+b") as file:
        os.fsync(file.fileno())
    partial.replace(target)
