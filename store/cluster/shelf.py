"""The spool's frames in files in the shared archive folder, which keeps them out of the database.

A writer appends frames to a file of its own, and flushes that to disk before the commit that points
to them. So whatever is acknowledged is on disk, and a rollback leaves only bytes that nothing
points to. A file goes a while after no row points into it.
"""

import os
import secrets
import struct
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from itertools import groupby
from pathlib import Path

from spanlife.store import codec
from spanlife.store.archive import files
from spanlife.store.archive.files import Place
from spanlife.store.errors import LedgerError, StoreDamaged, StoreUnavailable

FOLDER, MARK_FILE = ".spool", ".cluster"
SMALLEST_BYTES = 512
"""A smaller frame stays in its row."""
NAME_SQL = "substr(frame, 43, 12)"
_POINTER = struct.Struct(">31s?IIh12s")
"""The frame's own head, a flag in that head's padding, its size and offset, and its file."""
_POINTER_BYTES = _POINTER.size + len(codec.GIVEN_UP)
_LONGEST_OPEN_S, _LARGEST_BYTES = 60.0, 256 << 20


class SharedArchive:
    """The archive as all of a cluster's machines must see it."""

    def __init__(self, base: Path, folder: str, identity: str, *, is_on: bool) -> None:
        self.base, self.place = base, files.place_of(base, folder)
        self.takes_frames = is_on and isinstance(self.place, Path)
        """A bucket would need a request for each commit, and another for each frame read."""
        self._identity = identity

    def mark(self) -> None:
        if (self.place / MARK_FILE).is_file():
            self.require()
        else:
            files.write(self.place / MARK_FILE, f"{self._identity}\n".encode())

    def require(self) -> None:
        """An empty mount point, or a machine's own folder, would swallow readings."""
        try:
            found = (self.place / MARK_FILE).read_bytes().strip()
        except (FileNotFoundError, NotADirectoryError):
            raise NotShared(
                f"{self.place} is not the cluster's archive, since it lacks the file {MARK_FILE}. "
                "Mount the shared folder there, or set folder in [archive]"
            ) from None
        if found != self._identity.encode():
            raise NotShared(f"{self.place} is the archive of another cluster, by its {MARK_FILE}")

    def blame(self, error: OSError) -> None:
        """A file counts as lost only if the folder is there, and still does not list it."""
        with _as_unavailable(self.place):
            self.require()
            if not isinstance(error, FileNotFoundError) or os.path.exists(error.filename or ""):
                raise error

    def frames(self, stored: list[bytes]) -> list[bytes]:
        found: list[bytes] = []
        for file, own in groupby(stored, self._file_of):
            if file is None:
                found += own
            else:
                found += self._read(file, [_POINTER.unpack_from(one)[2:4] for one in own])
        return found

    def unused(self, partition: int, used: Collection[bytes]) -> list[Path]:
        """The partition's files that are not among those named."""
        folder, names = self.place / FOLDER / str(partition), {name.hex() for name in used}
        if not isinstance(folder, Path) or not folder.is_dir():
            return []
        return [file for file in folder.iterdir() if file.name not in names]

    def _file_of(self, stored: bytes) -> Place | None:
        if len(stored) != _POINTER_BYTES or stored[31] != 1 or not codec.is_sealed(stored):
            return None
        *_, partition, name = _POINTER.unpack_from(stored)
        return self.place / f"{FOLDER}/{partition}/{name.hex()}"

    def _read(self, file: Place, parts: list[tuple[int, int]]) -> list[bytes]:
        with _as_unavailable(file):
            try:
                if isinstance(file, Path):
                    with file.open("rb", buffering=0) as opened:
                        found = [os.pread(opened.fileno(), size, at) for size, at in parts]
                else:
                    content = file.read_bytes()
                    found = [content[at : at + size] for size, at in parts]
            except FileNotFoundError as error:
                self.blame(error)
                found = []
        # Not given up as damaged, since a network folder may only be late in showing it.
        if list(map(len, found)) != [size for size, _ in parts]:
            raise StoreDamaged(
                f"raw frames are missing from {file}. Copy it back, or give them up with "
                "`spanlife verify --mend`"
            )
        return found


class NotShared(LedgerError, OSError):
    pass


class Shelf:
    """One writer's open files, by partition."""

    def __init__(self, archive: SharedArchive) -> None:
        self._archive = archive
        self._open: dict[int, _File] = {}

    def close(self) -> None:
        while self._open:
            with suppress(OSError):
                self._open.popitem()[1].stream.close()

    def begin(self) -> None:
        """Before a transaction. A file that has been open for long may have been deleted."""
        if any(file.is_spent for file in self._open.values()):
            self.close()

    def put(self, partition: int, blob: bytes) -> bytes:
        """Returns what its row is to hold."""
        place = self._archive.place
        if len(blob) < SMALLEST_BYTES or not (
            self._archive.takes_frames and isinstance(place, Path)
        ):
            return blob
        with self._writing():
            if (file := self._open.get(partition)) is None:
                self._archive.require()
                file = self._open[partition] = _File(place / FOLDER / str(partition))
            at = file.append(blob)
        return codec.seal(_POINTER.pack(blob[:31], True, len(blob), at, partition, file.name))

    def flush(self) -> None:
        """Before the commit."""
        with self._writing():
            for file in self._open.values():
                file.flush()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            with _as_unavailable(self._archive.place):
                yield
        except StoreUnavailable:
            self.close()  # After a failed write or flush, what a file holds is not known.
            raise


class _File:
    def __init__(self, folder: Path) -> None:
        self.name = secrets.token_bytes(12)
        folder.mkdir(parents=True, exist_ok=True)
        self.stream = (path := folder / self.name.hex()).open("xb")
        for entry in (path, folder, folder.parent):
            files.flush_name(entry)
        self._opened_s, self._size_bytes, self._is_flushed = time.time(), 0, True

    @property
    def is_spent(self) -> bool:
        age_s = abs(time.time() - self._opened_s)
        return age_s > _LONGEST_OPEN_S or self._size_bytes > _LARGEST_BYTES

    def append(self, blob: bytes) -> int:
        """Returns its offset. The same transaction may read it at once."""
        at, self._is_flushed = self._size_bytes, False
        self._size_bytes += self.stream.write(blob)
        self.stream.flush()
        return at

    def flush(self) -> None:
        if not self._is_flushed:
            os.fsync(self.stream.fileno())
            if not os.fstat(self.stream.fileno()).st_nlink:
                raise FileNotFoundError("the spool's file was deleted while it was written")
            self._is_flushed = True


@contextmanager
def _as_unavailable(place: Place) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = f"{place}: {error.strerror}" if error.strerror else str(error)
        raise StoreUnavailable(cause) from error
