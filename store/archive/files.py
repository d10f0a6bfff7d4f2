"""The archive's files, on disk or in a bucket. Each is written once, and never changed."""

import hashlib
import os
from collections.abc import Collection
from functools import lru_cache
from pathlib import Path

from spanlife.core.raw import RawFrame
from spanlife.store.archive.bucket import SCHEME, BucketUnreachable, InBucket
from spanlife.store.archive.index import ArchiveFile
from spanlife.store.errors import StoreDamaged
from spanlife.store.meta import Meta
from spanlife.store.tables import SiteTables

FOLDER_KEY = "archive_folder"
_DEFAULT_FOLDER = "archive"


Place = Path | InBucket


def place_of(base: Path, folder: str) -> Place:
    """Of an archive's folder, as the site file gives it."""
    return InBucket(folder) if folder.startswith(SCHEME) else base / folder


class ArchiveFiles(SiteTables):
    def present_folder(self) -> str:
        """The archive's folder in the site file, as it was last noted."""
        return str(Meta(self._db).get(FOLDER_KEY) or _DEFAULT_FOLDER)

    def places(self, file: ArchiveFile, base: Path) -> list[Place]:
        """Where it was written, and where it is if the archive has been moved since."""
        folders = dict.fromkeys((file.folder, self.present_folder()))
        return [place_of(base, folder) / file.name for folder in folders]

    def path(self, file: ArchiveFile) -> Place:
        """The first of its places that has it, or else where it was written."""
        places = self.places(file, self._db.folder)
        if len(places) == 1:
            return places[0]
        return next((place for place in places if place.is_file()), places[0])

    def read(self, file: ArchiveFile, gauges: Collection[str] | None = None) -> list[RawFrame]:
        """Raises StoreDamaged if it is missing or damaged."""
        try:
            status = path.stat() if isinstance(path := self.path(file), Path) else None
            wanted = None if gauges is None else frozenset(gauges)
            return _read(path, status and (status.st_size, status.st_mtime_ns), wanted)
        except BucketUnreachable:
            raise
        except OSError as error:
            self._db.require_archive(error)
            raise StoreDamaged(f"{error.filename} cannot be read: {error.strerror}") from None

    def problem(self, file: ArchiveFile) -> str | None:
        """Why it is not the file that was written, if it is not."""
        try:
            sha256 = hashlib.sha256(self.path(file).read_bytes()).hexdigest()
        except BucketUnreachable:
            raise
        except OSError as error:
            self._db.require_archive(error)
            is_missing = isinstance(error, FileNotFoundError)
            return "is missing" if is_missing else f"cannot be read: {error.strerror}"
        return None if sha256 == file.sha256 else "is damaged"


def write(path: Place, content: bytes) -> None:
    """When it returns, the file is whole and would outlast a power cut."""
    if isinstance(path, InBucket):
        path.write_bytes(content)
        return
    new_folders = [folder for folder in path.parents if not folder.exists()]
    path.parent.mkdir(parents=True, exist_ok=True)
    with _partial(path).open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    _partial(path).replace(path)
    for entry in (path, *new_folders):
        flush_name(entry)


def flush_name(path: Path) -> None:
    """So that a new file or folder is still listed after a power cut."""
    if os.name == "posix":
        descriptor = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def delete(path: Place) -> None:
    if isinstance(path, InBucket):
        path.delete()
    elif path.parent.is_dir():
        _partial(path).unlink(missing_ok=True)
        path.unlink(missing_ok=True)


def _partial(path: Path) -> Path:
    return path.with_name(f".{path.name}.partial")


@lru_cache(maxsize=2)
def _read(path: Place, _version: object, gauges: frozenset[str] | None) -> list[RawFrame]:
    """Cached, since late frames and the steps of a recount ask for one file again and again."""
    from spanlife.store.archive import parquet

    try:
        return parquet.decode(path.read_bytes(), gauges)
    except StoreDamaged as error:
        raise StoreDamaged(f"{path}: {error}") from None
