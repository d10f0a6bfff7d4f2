"""Open a workbook of any kind, and keep its table as text in a temporary file.

xlsx is streamed. calamine reads xls, xlsb and ods, but holds the whole rectangle around a sheet's
cells and ends its process if that does not fit. So it gets a process of its own, with a cap.
"""

import errno
import json
import os
import subprocess
import sys
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import IO, BinaryIO
from xml.parsers.expat import ExpatError

from spanlife.ingest.files.limits import (
    LARGEST_MEMORY_BYTES,
    LARGEST_UNPACKED_BYTES,
    MOST_PACKING,
    SMALL_UNPACKED_BYTES,
)
from spanlife.ingest.files.sheets import xlsx
from spanlife.ingest.files.sheets.sheet_text import Sheet, SheetRow, write_table

_ZIP = b"PK\x03\x04"
SIGNATURES = (_ZIP, b"\xd0\xcf\x11\xe0")
_DAMAGED = "this workbook is damaged"


class SheetText:
    def __init__(self, path: Path, sheet: str | None) -> None:
        handle, self._path = tempfile.mkstemp(prefix="spanlife-sheet-")
        weakref.finalize(self, os.unlink, self._path)
        with open(handle, "wb") as out:
            self.notes = _write_text(path, sheet, out)

    def open(self) -> BinaryIO:
        return open(self._path, "rb")


def _write_text(path: Path, sheet: str | None, out: IO[bytes]) -> list[str]:
    with xlsx_sheets(path) as sheets:
        if sheets is not None:
            return write_table(sheets, sheet, out)
    return _in_a_capped_process(path, sheet, out)


@contextmanager
def xlsx_sheets(
    path: Path, reader: type[xlsx.Xlsx] = xlsx.Xlsx
) -> Iterator[dict[str, Sheet] | None]:
    """None for another kind of workbook. Damage that shows inside the block is a ValueError."""
    with path.open("rb") as stream:
        try:
            sheets = None
            if stream.read(len(_ZIP)) == _ZIP:
                archive = zipfile.ZipFile(stream)
                _require_small(archive, path.stat().st_size)
                sheets = reader(archive).sheets if xlsx.is_xlsx(archive) else None
            yield sheets
        except (
            EOFError,
            ExpatError,
            LookupError,
            RuntimeError,
            UnicodeError,
            xlsx.Damaged,
            zipfile.BadZipFile,
            zlib.error,
        ) as error:
            raise ValueError(f"{_DAMAGED}: {error}") from None
        except OSError as error:
            if error.errno in (None, errno.EINVAL):  # The archive points outside its file.
                raise ValueError(f"{_DAMAGED}: {error}") from None
            raise


def _require_small(archive: zipfile.ZipFile, packed_bytes: int) -> None:
    """zipfile unpacks no more than the archive's list of parts states."""
    size_bytes = sum(part.file_size for part in archive.infolist())
    if size_bytes > min(
        max(MOST_PACKING * packed_bytes, SMALL_UNPACKED_BYTES), LARGEST_UNPACKED_BYTES
    ):
        raise ValueError(
            f"its {packed_bytes:,} bytes would unpack to {size_bytes:,}. The limit is "
            f"{MOST_PACKING} times as many, and {LARGEST_UNPACKED_BYTES >> 30} GB. If it is a "
            "workbook, save the sheet as CSV."
        )


def _in_a_capped_process(path: Path, sheet: str | None, out: IO[bytes]) -> list[str]:
    command = [sys.executable, "-P", "-m", __name__, str(path), sheet or ""]
    done = subprocess.run(command, stdout=out, stderr=subprocess.PIPE, check=False)
    if done.returncode:
        raise ValueError(
            f"this workbook is damaged, or needs over {LARGEST_MEMORY_BYTES >> 30} GB of memory, "
            "as it does with a cell far from its table. Save it as xlsx or CSV."
        )
    answer = json.loads(done.stderr.splitlines()[-1])
    if "error" in answer:
        raise ValueError(answer["error"])
    return list(answer["notes"])


def _with_calamine(path: str, sheet: str) -> dict[str, object]:
    import resource

    from python_calamine import CalamineError, CalamineWorkbook

    inherited = resource.getrlimit(resource.RLIMIT_AS)[0]
    if inherited == resource.RLIM_INFINITY or inherited > LARGEST_MEMORY_BYTES:
        resource.setrlimit(resource.RLIMIT_AS, (LARGEST_MEMORY_BYTES,) * 2)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    whole = cache(lambda name: book.get_sheet_by_name(name).to_python(skip_empty_area=False))

    def rows(name: str) -> Iterator[SheetRow]:
        for number, row in enumerate(whole(name), 1):
            cells: dict[int, object] = {at: cell for at, cell in enumerate(row, 1) if cell != ""}
            if cells:
                yield number, cells

    try:
        with open(path, "rb") as stream:
            book = CalamineWorkbook.from_filelike(stream)
        sheets = {name: partial(rows, name) for name in book.sheet_names}
        return {"notes": write_table(sheets, sheet, sys.stdout.buffer)}
    except CalamineError as error:
        return {"error": f"{_DAMAGED}: {error}"}
    except ValueError as error:
        return {"error": str(error)}


if __name__ == "__main__":
    print(json.dumps(_with_calamine(*sys.argv[1:])), file=sys.stderr)
