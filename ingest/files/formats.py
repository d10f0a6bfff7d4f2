"""Choose a file's reader by its first bytes. Its name is not trusted."""

from collections.abc import Callable
from pathlib import Path

from spanlife.ingest.files.binary import catman
from spanlife.ingest.files.binary.dewesoft import open_dewesoft
from spanlife.ingest.files.binary.hdf5 import is_hdf5, open_hdf5
from spanlife.ingest.files.binary.matlab import open_matlab
from spanlife.ingest.files.binary.npy import open_npy, open_npz
from spanlife.ingest.files.binary.tdms import open_tdms
from spanlife.ingest.files.binary.tob1 import Tob1
from spanlife.ingest.files.binary.tob3 import Tob3
from spanlife.ingest.files.binary.udbf import is_udbf, open_udbf
from spanlife.ingest.files.options import ReadOptions
from spanlife.ingest.files.packing import zipped_record
from spanlife.ingest.files.sheets import workbook
from spanlife.ingest.files.source import Source
from spanlife.ingest.files.text.delimited import DelimitedText


def _parquet(path: Path, options: ReadOptions) -> Source:
    from spanlife.ingest.files.binary.parquet import Parquet

    return Parquet(path, options.date_order)


def _workbook(path: Path, options: ReadOptions) -> Source:
    sheet = workbook.SheetText(path, options.sheet)
    source = DelimitedText(sheet.open, options)
    source.notes += sheet.notes
    return source


def _zipped(path: Path, options: ReadOptions) -> Source:
    if (suffix := zipped_record(path)) == "npz":
        return open_npz(path, options.sheet)
    return open_dewesoft(path, suffix) if suffix else _workbook(path, options)


READERS: dict[tuple[bytes, ...], Callable[[Path, ReadOptions], Source]] = {
    (b'"TOB1"',): lambda path, _: Tob1(path),
    (b'"TOB2"',): lambda path, _: Tob3(path, "TOB2"),
    (b'"TOB3"',): lambda path, _: Tob3(path, "TOB3"),
    (b"TDSm",): lambda path, options: open_tdms(path, options.sheet),
    catman.SIGNATURES: lambda path, _: catman.open_catman(path),
    (b"MULTI_STREAM_FILE",): lambda path, _: open_dewesoft(path, "dxd"),
    (b"MATLAB 5.0 MAT-file",): lambda path, options: open_matlab(path, options.sheet),
    (b"MATLAB 7.3 MAT-file",): lambda path, options: open_hdf5(path, options.sheet, "MATLAB 7.3"),
    (b"\x93NUMPY",): lambda path, options: open_npy(path, options.sheet),
    (b"PK\x03\x04",): _zipped,
    (b"PAR1\x15",): _parquet,
    workbook.SIGNATURES: _workbook,
}
"""By the bytes with which a file may start. UDBF and HDF5 have their marks further in."""
_START_BYTES = 8192


def open_source(path: Path, options: ReadOptions) -> Source:
    """The reader of a file that is unpacked already."""
    with path.open("rb") as stream:
        start = stream.read(_START_BYTES)
    for signatures, reader in READERS.items():
        if start.startswith(signatures):
            return reader(path, options)
    if is_udbf(start):
        return open_udbf(path)
    if is_hdf5(start):
        return open_hdf5(path, options.sheet, "HDF5")
    return DelimitedText(lambda: path.open("rb"), options)
