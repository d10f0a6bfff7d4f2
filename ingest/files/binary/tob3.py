"""Campbell Scientific's card formats, TOB3 and TOB2: six lines of header, then frames of one size.

A frame holds its first record's time (and in TOB3 its number), the records, and a footer. A frame
in which the logger skipped a scan is split into minor frames, each laid out in the same way.
"""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanlife.core.times import DAY_NS, SECOND_NS
from spanlife.ingest.files.binary.campbell import FROM_1970_TO_1990_S, TIMESTAMP, Fields
from spanlife.ingest.files.columns import NS_PER, Column, named_column
from spanlife.ingest.files.notes import note_once
from spanlife.ingest.files.source import BLOCK_VALUES, Rows, require_possible_times, rows_from

_FOOTER_BYTES = 4
_SIZE, _EMPTY, _MINOR = 0x0FFF, 0x4000, 0x8000
_NS_PER = NS_PER | {"nsec": 1, "day": DAY_NS}
# Interval, frame size, records intended, validation stamp, and the tick of the frames' times.
_TABLE = re.compile(
    r"(\d{1,12}) *([a-z]*),(\d{1,9}),(\d{1,12}),(\d{1,5}),sec([1-9]\d{0,2})?([mun]sec)", re.ASCII
)


class Tob3:
    def __init__(self, path: Path, kind: str) -> None:
        self._path = path
        self._fields = fields = Fields(path, kind, 6)
        self._head_bytes = 12 if kind == "TOB3" else 8
        table = _TABLE.fullmatch(",".join(cell.strip() for cell in fields.lines[1][1:6]).lower())
        unknown = ValueError(
            f"the second line of the {kind} header is damaged, or of a kind that is not known. "
            "Convert the file to TOA5."
        )
        if not table or (table[2] or "nsec") not in _NS_PER:
            raise unknown
        self._interval_ns = int(table[1]) * _NS_PER[table[2] or "nsec"]
        self._frame_bytes, intended, stamp = map(int, table.group(3, 4, 5))
        self._tick_ns = int(table[6] or 1) * _NS_PER[table[7]]
        per_frame = self._records_in(self._frame_bytes)
        if per_frame < 1 or per_frame * self._interval_ns > 1e18:
            raise unknown
        self.columns = [TIMESTAMP, *[named_column(1, "RECORD", "RN")] * (kind == "TOB3")]
        self._shift = len(self.columns)
        self.columns += [fields.column(i, i + self._shift) for i in range(len(fields.names))]
        self.notes: list[str] = []
        count, spare = divmod(path.stat().st_size - fields.header_bytes, self._frame_bytes)
        self._written, self._oldest = self._survey(count, stamp)
        if not self._written.any():
            raise ValueError(f"the {kind} file holds no frame that its logger has written.")
        if self._written[-1] and (spare or count * per_frame < intended):
            self.notes.append("The file is shorter than its header claims: its end may be lost.")

    def _records_in(self, size_bytes: Any) -> Any:
        return (size_bytes - self._head_bytes - _FOOTER_BYTES) // self._fields.record.itemsize

    def _blocks(self, first: int, end: int, block_bytes: int) -> Iterator[tuple[int, NDArray[Any]]]:
        """Frames as rows of bytes, with the number of the first."""
        step = 1 + block_bytes // self._frame_bytes
        for at in range(first, end, step):
            offset = self._fields.header_bytes + at * self._frame_bytes
            size_bytes = min(step, end - at) * self._frame_bytes
            content = np.fromfile(self._path, np.uint8, size_bytes, offset=offset)
            yield at, content.reshape(-1, self._frame_bytes)

    def _survey(self, count: int, stamp: int) -> tuple[NDArray[np.bool_], int]:
        """Which frames the logger wrote, and the oldest. Each lap of a ring inverts the stamp."""
        stamps = np.empty(count, np.uint16)
        for at, frames in self._blocks(0, count, 8 * BLOCK_VALUES):
            stamps[at : at + len(frames)] = frames[:, -2:].copy().view("<u2")[:, 0]
        valid = (stamps == stamp) | (stamps == stamp ^ 0xFFFF)
        # The unwritten part holds whatever was on the card, which now and then has the stamp.
        beside = np.concatenate(([True], valid, [False]))
        written = valid & (beside[:-2] | beside[2:])
        if lone := np.count_nonzero(valid & ~written):
            self.notes.append(f"Lone frames among unwritten ones, left out: {lone:,}.")
        if not written.any():
            return written, 0
        if damaged := np.count_nonzero(~valid[: count - int(written[::-1].argmax())]):
            self.notes.append(f"Damaged frames, whose records were left out: {damaged:,}.")
        return written, int((written & (stamps != stamps[written.argmax()])).argmax())

    def read(
        self, numbers: Sequence[Column], stamps: Sequence[Column], glance: bool = False
    ) -> Iterator[Rows]:
        record, count = self._fields.record, len(self._written)
        block_bytes = BLOCK_VALUES * record.itemsize // max(record.itemsize // 8, len(numbers), 4)
        stored = np.array([column.index >= self._shift for column in numbers], bool)
        fields = [column.index - self._shift for column in numbers if column.index >= self._shift]
        first = done = 0
        for lap in ((self._oldest, count), (0, self._oldest)):
            for at, frames in self._blocks(*lap, block_bytes):
                done += len(frames)
                starts, counts = self._stretches(frames, self._written[at : at + len(frames)])
                if not counts.any():
                    continue
                heads = _at(frames, starts, np.dtype(("<u4", self._head_bytes // 4)))
                heads = np.repeat(heads.astype(np.int64), counts, axis=0)
                ranks = np.arange(len(heads)) - np.repeat(np.cumsum(counts) - counts, counts)
                offsets = np.repeat(starts, counts) + self._head_bytes + ranks * record.itemsize
                values = np.empty((len(numbers), len(heads)))
                values[stored] = self._fields.values(_at(frames, offsets, record), fields)
                values[~stored] = heads[:, -1] + ranks  # The record's number.
                stamps_ns = self._stamps_ns(heads, ranks, first) if stamps else None
                yield Rows(values, stamps_ns, rows_from(first), done / count)
                first += len(heads)

    def _stretches(
        self, frames: NDArray[np.uint8], written: NDArray[np.bool_]
    ) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Where each frame or minor frame with records starts in the block, and their number."""
        flags = frames[:, -4:-2].copy().view("<u2")[:, 0]
        whole = np.flatnonzero(written & (flags & (_MINOR | _EMPTY) == 0))
        found = [(start, self._frame_bytes) for start in (whole * self._frame_bytes).tolist()]
        for row in np.flatnonzero(written & (flags & _MINOR != 0)).tolist():
            found += self._minor_frames(frames[row].tobytes(), row * self._frame_bytes)
        starts, sizes = np.array(sorted(found), np.int64).reshape(-1, 2).T
        return starts, self._records_in(sizes)

    def _minor_frames(self, frame: bytes, start: int) -> Iterator[tuple[int, int]]:
        """Only its footer gives a minor frame's size, so they are found from the last."""
        end = len(frame)
        while self._records_in(end) > 0:
            flags = int.from_bytes(frame[end - 4 : end - 2], "little")
            if not flags & _MINOR or not _FOOTER_BYTES <= (size_bytes := flags & _SIZE) <= end:
                note_once(self.notes, "Some records lie in a damaged minor frame: left out.")
                return
            end -= size_bytes
            if not flags & _EMPTY and self._records_in(size_bytes) > 0:
                yield start + end, size_bytes

    def _stamps_ns(
        self, heads: NDArray[np.int64], ranks: NDArray[np.int64], first: int
    ) -> NDArray[np.int64]:
        fractions_ns = heads[:, 1] * self._tick_ns
        require_possible_times(fractions_ns < SECOND_NS, first)
        seconds = heads[:, 0] + FROM_1970_TO_1990_S
        return seconds * SECOND_NS + fractions_ns + ranks * self._interval_ns


def _at(frames: NDArray[np.uint8], offsets: NDArray[np.int64], kind: np.dtype[Any]) -> NDArray[Any]:
    """The items that start at these bytes."""
    windows = np.lib.stride_tricks.sliding_window_view(frames.ravel(), kind.itemsize)
    return np.frombuffer(windows[offsets], kind)
