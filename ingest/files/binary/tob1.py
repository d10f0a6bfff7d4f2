"""Campbell Scientific's TOB1: five lines of header, then binary records of one size."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanlife.core.times import SECOND_NS
from spanlife.ingest.files.binary.campbell import FROM_1970_TO_1990_S, TIMESTAMP, Fields
from spanlife.ingest.files.columns import Column
from spanlife.ingest.files.source import BLOCK_VALUES, Rows, require_possible_times, rows_from


class Tob1:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._fields = fields = Fields(path, "TOB1", 5)
        self._clock = {name: str(i) for i, name in enumerate(fields.names[:2]) if "SECONDS" in name}
        stamped = "SECONDS" in self._clock and set(fields.types[: len(self._clock)]) == {"ULONG"}
        # The two clock fields make one column, so that positions match the table as TOA5.
        self._shift = len(self._clock) - 1 if stamped else 0
        self.columns = [
            fields.column(field, field - self._shift)
            for field in range(self._shift, len(fields.names))
        ]
        if stamped:
            self.columns[0] = TIMESTAMP
        data_bytes = path.stat().st_size - fields.header_bytes
        self._count, spare = divmod(data_bytes, fields.record.itemsize)
        self.notes = ["The last record is cut short and was left out."] if spare else []

    def read(
        self, numbers: Sequence[Column], stamps: Sequence[Column], glance: bool = False
    ) -> Iterator[Rows]:
        record = self._fields.record
        step = 1 + 8 * BLOCK_VALUES // max(record.itemsize, 8 * len(numbers))
        for first in range(0, self._count, step):
            count = min(step, self._count - first)
            offset = self._fields.header_bytes + first * record.itemsize
            records = np.fromfile(self._path, record, count, offset=offset)
            values = self._fields.values(records, [c.index + self._shift for c in numbers])
            stamps_ns = self._stamps_ns(records, first) if stamps else None
            yield Rows(values, stamps_ns, rows_from(first), (first + count) / self._count)

    def _stamps_ns(self, records: NDArray[Any], first: int) -> NDArray[np.int64]:
        seconds = records[self._clock["SECONDS"]].astype(np.int64) + FROM_1970_TO_1990_S
        if "NANOSECONDS" not in self._clock:
            return seconds * SECOND_NS
        fractions_ns = records[self._clock["NANOSECONDS"]].astype(np.int64)
        require_possible_times(fractions_ns < SECOND_NS, first)
        return seconds * SECOND_NS + fractions_ns
