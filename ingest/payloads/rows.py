"""Messages that hold one row: a single reading of each of their gauges.

A logger that sends each sample by itself repeats a few shapes of message many times a second. The
general decoder reads the first of each shape, and so settles its gauges and its rate. Of the
others, only the time and the readings need be read.
"""

import re
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from spanlife.core.frame import Frame
from spanlife.ingest.payloads.errors import PayloadError
from spanlife.ingest.payloads.timestamps import UNIT_NS, TimeReader
from spanlife.ingest.settings import SourceSettings

_LONGEST_BYTES = 4096
_LINE = re.compile(
    rb"([\w.-]++(?:,[\w.-]++=[\w.:/-]++)*+ [\w.-]++)"
    rb"=(-?\d++(?:\.\d++)?(?:[eE][-+]?\d++)?) (\d{1,19})\n?"
)


class Shape(NamedTuple):
    """All that a frame of one row has, but for its time and its readings."""

    gauges: tuple[str, ...]
    rate_hz: float | None
    has_stamps: bool
    dtype: str

    def frame(self, stamps_ns: Sequence[int], readings: Sequence[float | None]) -> Frame:
        """From the readings of one row after another."""
        values = np.array(readings, self.dtype).reshape(len(stamps_ns), -1).T.copy()
        return Frame(self.gauges, values, stamps_ns[0], self.rate_hz, np.array(stamps_ns, np.int64))


Row = tuple[Shape, int, Sequence[float | None]]
"""Its shape, its time in ns, and a reading for each gauge."""


class _JsonRow(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    t0: int | float | str
    gauges: dict[str, tuple[float | None]]
    rate_hz: float | None = None


_decode_json = msgspec.json.Decoder(_JsonRow).decode


class RowReader:
    """For one source. It knows native JSON, and line protocol with a single field."""

    def __init__(self, source: SourceSettings) -> None:
        self._source, self._unit_ns = source, UNIT_NS[source.time_unit]
        self._shapes: dict[Hashable, Shape] = {}

    def read(self, payload: bytes, received_ns: int, after_ns: int | None) -> Row | None:
        """None unless it has a shape that was learnt. The caller checks the range of its time."""
        if not (self._shapes and (parts := _take_apart(payload))):
            return None
        key, time, readings = parts
        if (shape := self._shapes.get(key)) is None:
            return None
        if type(time) is int:
            return shape, time * self._unit_ns, readings
        try:
            return shape, TimeReader(self._source, received_ns, None, after_ns).one(time), readings
        except PayloadError:
            return None

    def learn(self, payload: bytes, frames: Sequence[Frame]) -> Row | None:
        """The row, if the general decoder has found just one in this message."""
        if len(frames) != 1 or (frame := frames[0]).length != 1:
            return None
        shape = Shape(
            frame.gauges, frame.rate_hz, frame.stamps_ns is not None, frame.values.dtype.char
        )
        parts = _take_apart(payload) if self._source.mapping is None else None
        if parts and len(parts[2]) == len(frame.gauges):  # No field is ignored.
            self._shapes[parts[0]] = shape
        return shape, frame.t0_ns, frame.values.ravel().tolist()


def _take_apart(payload: bytes) -> tuple[Hashable, int | float | str, list[float | None]] | None:
    """What names its shape, its time as it is given, and its readings."""
    if len(payload) > _LONGEST_BYTES:
        return None
    if not payload.startswith(b"{"):
        line = _LINE.fullmatch(payload)
        return (line[1], int(line[3]), [float(line[2])]) if line else None
    try:
        row = _decode_json(payload)
    except (msgspec.DecodeError, UnicodeDecodeError):
        return None
    return (row.rate_hz, *row.gauges), row.t0, [value for (value,) in row.gauges.values()]
