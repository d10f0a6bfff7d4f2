"""Copy the archive's files to a backup, and back. A file never changes, so it is copied once."""

import hashlib
from pathlib import Path

from spanlife.store.archive import files
from spanlife.store.archive.files import ArchiveFiles, Place
from spanlife.store.archive.index import ArchiveFile, FileState, SiteArchive


def kept_files(index: SiteArchive, on_disk: ArchiveFiles) -> list[tuple[ArchiveFile, Place]]:
    """Each with its place, so that the long work of copying them needs no snapshot."""
    return [(file, on_disk.path(file)) for file in index.files(FileState.KEPT)]


def copy_out(kept: list[tuple[ArchiveFile, Place]], folder: Path) -> tuple[int, list[str]]:
    """Returns how many files it has copied, and a line for each that it could not."""
    copied, wrong = 0, []
    for file, source in kept:
        target = folder / file.name
        if target.is_file() and target.stat().st_size == file.size_bytes:
            continue
        if copy(file, source, target):
            copied += 1
        else:
            wrong.append(f"{file.bridge}: the archive's file {source} is missing or damaged")
    return copied, wrong


def copy_in(index: SiteArchive, on_disk: ArchiveFiles, folder: Path | None) -> None:
    """Into a restored ledger's archive. A file that is in neither place is marked as absent."""
    for file in index.files(FileState.KEPT, FileState.ABSENT):
        target = on_disk.path(file)
        is_there = target.is_file() and not (folder and on_disk.problem(file))
        is_there = is_there or bool(folder and copy(file, folder / file.name, target))
        index.mark(file.id, FileState.KEPT if is_there else FileState.ABSENT)
    for file in index.files(FileState.WRITING, FileState.ABANDONED):
        # The ledger that is replaced may have gone on to finish that file, and must not lose it.
        index.forget(file.id)


def copy(file: ArchiveFile, source: Place, target: Place) -> bool:
    """False if the source is missing or damaged."""
    content = source.read_bytes() if source.is_file() else b""
    if is_sound := hashlib.sha256(content).hexdigest() == file.sha256:
        files.write(target, content)
    return is_sound
