"""The fields of a Campbell Scientific record, which TOB1, TOB2 and TOB3 share."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanlife.ingest.files.columns import Column, named_column, with_processing
from spanlife.ingest.files.limits import LONGEST_LINE_BYTES, require_few_columns
from spanlife.ingest.files.stamps import Shape
from spanlife.ingest.files.text.layout import split
from spanlife.ingest.files.text.lines import decode

FROM_1970_TO_1990_S = 631_152_000
TIMESTAMP = named_column(0, "TIMESTAMP", "TS", False, Shape(True, True, False))
_NUMBERS = {
    "IEEE4": "<f4",
    "IEEE4L": "<f4",
    "IEEE4B": ">f4",
    "IEEE8": "<f8",
    "IEEE8L": "<f8",
    "IEEE8B": ">f8",
    "FP2": ">u2",
    "ULONG": "<u4",
    "LONG": "<i4",
    "USHORT": "<u2",
    "SHORT": "<i2",
    "UINT2": ">u2",
    "UINT4": ">u4",
    "INT2": ">i2",
    "INT4": ">i4",
}
_OTHER_SIZES = {"BOOL": 1, "BOOL8": 1, "BOOL2": 2, "BOOL4": 4, "SECNANO": 8, "NSEC": 8}


class Fields:
    """From a header of so many lines. Its last four are names, units, processing and types."""

    def __init__(self, path: Path, kind: str, lines: int) -> None:
        with path.open("rb") as stream:
            header = [stream.readline(LONGEST_LINE_BYTES) for _ in range(lines)]
            self.header_bytes = stream.tell()
        require_few_columns(header[-1].count(b",") + 1)
        self.lines = [split(decode(line).rstrip(), ",") for line in header]
        self.names, self._units, processing, types = self.lines[-4:]
        self._processing = dict(enumerate(processing))
        if not header[-1].endswith(b"\n") or not len(self.names) == len(self._units) == len(types):
            raise ValueError(f"the {kind} header is damaged or cut short.")
        self.types = [name.upper() for name in types]
        formats = [_format(name, kind) for name in self.types]
        self.record = np.dtype([(str(field), own) for field, own in enumerate(formats)])

    def column(self, field: int, index: int) -> Column:
        numeric = self.types[field] in _NUMBERS
        column = named_column(index, self.names[field], self._units[field], numeric)
        return with_processing(column, self._processing.get(field))

    def values(self, records: NDArray[Any], fields: Sequence[int]) -> NDArray[np.float64]:
        values = np.empty((len(fields), len(records)))
        for row, field in zip(values, fields, strict=True):
            raw = records[str(field)]
            with np.errstate(invalid="ignore"):
                row[:] = _from_fp2(raw) if self.types[field] == "FP2" else raw
        return values


def _format(name: str, kind: str) -> str:
    if name in _NUMBERS:
        return _NUMBERS[name]
    if text := re.fullmatch(r"ASCII\(([1-9]\d{0,4})\)", name):
        return f"V{text[1]}"
    if name in _OTHER_SIZES:
        return f"V{_OTHER_SIZES[name]}"
    raise ValueError(f"the {kind} field type {name!r} is unknown. Convert the file to TOA5.")


def _from_fp2(raw: NDArray[np.uint16]) -> NDArray[np.float64]:
    """A sign, two bits of negative decimal exponent, and 13 bits of digits."""
    digits = raw & 0x1FFF
    values = np.where(raw >> 15, -1.0, 1.0) * digits / 10.0 ** ((raw >> 13) & 3)
    # Digits end at 7999. The codes above stand for NaN and the infinities.
    return np.where(digits > 7999, np.nan, values)
