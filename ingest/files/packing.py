"""Compressed files and archives, unpacked into temporary files.

A file in an archive has a path as if the archive were a folder: `card.zip/monday.csv`.
"""

import bz2
import gzip
import lzma
import os
import re
import shutil
import tarfile
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any

from spanlife.core.text import first_few
from spanlife.ingest.files.companions import is_companion, is_hidden
from spanlife.ingest.files.limits import MOST_RECORD_PACKING, SMALL_UNPACKED_BYTES

CUT_SHORT = "The compressed file is cut short."
_MOST_LAYERS = 4
_START_BYTES = 512
_SUFFIXES = re.compile(r"(\.(gz|gzip|bz2|xz|zst|lz4|zip|tar|tgz))+$", re.IGNORECASE)
_NOT_READ = {b"7z\xbc\xaf\x27\x1c": "7z", b"Rar!\x1a\x07": "RAR"}
_DAMAGE = (zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError, UnicodeError)


def _by_arrow(codec: str) -> Callable[[Path], Any]:
    def opened(path: Path) -> Any:
        import pyarrow

        return pyarrow.input_stream(os.fspath(path), compression=codec)

    return opened


_COMPRESSIONS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b\x08": gzip.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ\0": lzma.open,
    b"\x28\xb5\x2f\xfd": _by_arrow("zstd"),
    b"\x04\x22\x4d\x18": _by_arrow("lz4"),
}


class Unpacked:
    """A file as it is once its compression is undone. A temporary one lasts as long as this."""

    def __init__(self, path: Path, packed_bytes: int | None = None) -> None:
        self.path = path
        self.notes: list[str] = []
        """Empty unless it was cut short."""
        self._packed_bytes = packed_bytes or path.stat().st_size
        self.members: dict[PurePosixPath, Any] = {}
        """Of an archive, by their names."""

    def peel(self) -> "Unpacked":
        """Undo any compression, and list the members if an archive is left."""
        file = self
        for _ in range(_MOST_LAYERS):
            if (opener := _opener(start := _first_bytes(file.path))) is None:
                file.members = _list_members(file.path, start)
                return file
            with _damage_explained(), opener(file.path) as packed:
                file = file._copy(packed)
        raise ValueError("it is compressed many times over. Unpack it first.")

    def member(self, name: PurePosixPath) -> "Unpacked":
        with self.open_member(name) as packed:
            file = self._copy(packed)
        return file.peel()

    @contextmanager
    def open_member(self, name: PurePosixPath) -> Iterator[IO[bytes]]:
        if (entry := self.members.get(name)) is None:
            raise ValueError(f"the archive holds no such file. It has {_listed([*self.members])}.")
        with _damage_explained():
            if isinstance(entry, zipfile.ZipInfo):
                with zipfile.ZipFile(self.path) as zipped, zipped.open(entry) as stream:
                    yield stream
            else:
                with tarfile.open(self.path, "r:") as tarred:
                    inner = tarred.extractfile(entry)
                    assert inner is not None
                    yield inner

    def records(self) -> list[PurePosixPath]:
        return [name for name in self.members if not is_companion(name)]

    def _copy(self, packed: Any) -> "Unpacked":
        handle, name = tempfile.mkstemp(prefix="spanlife-unpacked-")
        copy = Unpacked(Path(name), self._packed_bytes)
        weakref.finalize(copy, os.unlink, name)
        copy.notes += self.notes
        room_bytes = shutil.disk_usage(name).free * 9 // 10
        most_bytes = max(MOST_RECORD_PACKING * self._packed_bytes, SMALL_UNPACKED_BYTES)
        # read() would lose the good part of the last piece of a file that is cut short.
        read = packed.read1 if isinstance(packed, gzip.GzipFile | lzma.LZMAFile) else packed.read
        with open(handle, "wb") as out:
            try:
                while piece := read(1 << 20):
                    if out.write(piece) and out.tell() > min(room_bytes, most_bytes):
                        raise ValueError(_too_large(out.tell() > most_bytes))
            except EOFError:
                if not out.tell():
                    raise
                copy.notes.append(f"{CUT_SHORT} What it holds was read.")
        return copy


_held_open = weakref.WeakValueDictionary[Path, Unpacked]()


def unpack(path: Path) -> Unpacked:
    """One logger file, which may be compressed, in an archive, or alone in one."""
    if holder := _archive_around(path):
        file = archive(holder).member(PurePosixPath(*path.relative_to(holder).parts))
    elif path.exists() and not path.is_file():
        raise ValueError("this is a folder or a pipe. Name a file.")
    else:
        file = _held_open.get(path) or Unpacked(path).peel()
    for _ in range(_MOST_LAYERS):
        if not file.members:
            return file
        if len(names := file.records() or [*file.members]) > 1:
            raise ValueError(
                f"the archive holds several files: {_listed(names)}. Name one, as in "
                f"{path / names[0]}."
            )
        file = file.member(names[0])
    raise ValueError("it holds archives within archives. Unpack it first.")


def archive(path: Path) -> Unpacked:
    """While the result is kept, its members are read without unpacking the whole again."""
    file = _held_open.get(path) or Unpacked(path).peel()
    if file.members:
        _held_open[path] = file
    return file


def may_be_archive(path: Path) -> bool:
    """A quick look, which unpacks only the first bytes."""
    if not path.is_file():
        return False
    if opener := _opener(start := _first_bytes(path)):
        with _damage_explained(), opener(path) as packed:
            start = packed.read(_START_BYTES)
    return _is_zip(start) or _is_tar(start)


@contextmanager
def open_as_stored(path: Path) -> Iterator[IO[bytes]]:
    if holder := _archive_around(path):
        name = PurePosixPath(*path.relative_to(holder).parts)
        with archive(holder).open_member(name) as stream:
            yield stream
    else:
        with path.open("rb") as stream:
            yield stream


def plain_stem(path: Path) -> str:
    """`1603161045` of `1603161045.txt.gz`."""
    return Path(_SUFFIXES.sub("", path.name) or path.name).stem


def zipped_record(path: Path) -> str | None:
    """`npz` or `dxz`, if a zip file is one record of NumPy's or of Dewesoft's."""
    with _damage_explained(), zipfile.ZipFile(path) as zipped:
        return _zipped_record(
            {one.filename for one in zipped.infolist() if one.filename[-1:] != "/"}
        )


def _zipped_record(names: set[str]) -> str | None:
    if {"SETUP", "EVENTS"} <= {name.rstrip("_") for name in names}:
        return "dxz"
    return "npz" if all(name.endswith(".npy") for name in names) else None


def _first_bytes(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(_START_BYTES)


def _opener(start: bytes) -> Callable[[Path], Any] | None:
    """What undoes the compression of a file that starts so. None if it has none."""
    return next((one for mark, one in _COMPRESSIONS.items() if start.startswith(mark)), None)


def _archive_around(path: Path) -> Path | None:
    return next((folder for folder in path.parents if folder.is_file()), None)


def _is_zip(start: bytes) -> bool:
    return start.startswith(b"PK\x03\x04")


def _is_tar(start: bytes) -> bool:
    return start[257:262] == b"ustar"


def _list_members(path: Path, start: bytes) -> dict[PurePosixPath, Any]:
    """Nothing if it is no archive. Some formats are zipped too, but are none."""
    for mark, kind in _NOT_READ.items():
        if start.startswith(mark):
            raise ValueError(f"{kind} archives are not read. Unpack it first.")
    entries: list[tuple[str, Any]] = []
    if _is_tar(start):
        with _damage_explained(), tarfile.open(path, "r:") as tarred:
            entries = [(one.name, one) for one in tarred if one.isfile()]
    elif _is_zip(start):
        with _damage_explained(), zipfile.ZipFile(path) as zipped:
            entries = [(one.filename, one) for one in zipped.infolist() if one.filename[-1:] != "/"]
        names = {name for name, _ in entries}
        is_workbook = names & {"[Content_Types].xml", "mimetype", "xl/workbook.xml", "content.xml"}
        if is_workbook or _zipped_record(names):
            return {}
    else:
        return {}
    members: dict[PurePosixPath, Any] = {}
    for text, entry in sorted(entries, key=lambda one: one[0]):
        name = PurePosixPath(*(p for p in re.split(r"[/\\]", text) if p.strip(".")))
        if name in members:
            raise ValueError(f"the archive holds {str(name)!r} twice. Unpack it first.")
        if name.name and not is_hidden(name):
            members[name] = entry
    if not members:
        raise ValueError("there are no files in this archive.")
    return members


@contextmanager
def _damage_explained() -> Iterator[None]:
    try:
        yield
    except (*_DAMAGE, EOFError, OSError) as error:
        if isinstance(error, OSError) and error.errno not in (None, 22):
            raise
        raise ValueError(f"the archive or workbook is damaged or cut short: {error}") from None
    except RuntimeError as error:
        cause = "it has a password" if "encrypted" in str(error) else error
        raise ValueError(f"the archive cannot be read: {cause}. Unpack it first.") from None


def _too_large(by_ratio: bool) -> str:
    if by_ratio:
        return f"it unpacks to over {MOST_RECORD_PACKING:,} times its size. Unpack it first."
    return f"there is no room to unpack it in {tempfile.gettempdir()}. TMPDIR names another folder."


def _listed(names: list[PurePosixPath]) -> str:
    return first_few([repr(str(name)) for name in names], 5)
