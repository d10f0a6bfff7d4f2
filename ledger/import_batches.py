"""Cut an import into batches that a running service need not wait long for."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from spanlife.core.frame import Frame
from spanlife.core.times import SECOND_NS
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.pace import Pace
from spanlife.ledger.readings.evidence import Evidence

LEAST_BYTES = 2**17
_HOLE_BYTES = 64
"""What each end of a hole weighs, so that a file which turns dirty does not overrun a turn."""

Batch = tuple[list[Frame], int]
"""Its frames, and their weight in bytes. An import's last batch may be empty."""


def whole(frames: Iterable[Frame], most_bytes: int) -> Iterator[Batch]:
    """For a ledger that no service is writing to."""
    batch, size_bytes = list[Frame](), 0
    for frame in frames:
        batch.append(frame)
        if (size_bytes := size_bytes + frame.values.nbytes) >= most_bytes:
            yield batch, size_bytes
            batch, size_bytes = [], 0
    yield batch, size_bytes


def paced(ledger: Ledger, bridge: str, frames: Iterable[Frame], pace: Pace) -> Iterator[Batch]:
    batch, size_bytes = list[Frame](), 0
    for frame in frames:
        before_bytes, start = _bytes_before_each_row(frame), 0
        uncut: slice | None = None
        while start < frame.length:
            full_bytes = before_bytes[start] + pace.within() - size_bytes
            end = min(max(int(before_bytes.searchsorted(full_bytes)), start + 1), frame.length)
            if end < frame.length:
                uncut = uncut or _rows_not_to_cut(ledger, bridge, frame)
                end = uncut.stop if uncut.start < end < uncut.stop else end
            batch.append(frame if end - start == frame.length else frame.part(slice(start, end)))
            size_bytes, start = size_bytes + int(before_bytes[end] - before_bytes[start]), end
            if size_bytes >= pace.within():
                yield batch, size_bytes
                batch, size_bytes = [], 0
    yield batch, size_bytes


def _bytes_before_each_row(frame: Frame) -> NDArray[np.int64]:
    present = np.isfinite(frame.values)
    row_bytes = np.full(frame.length + 1, 8 * len(frame.gauges))
    row_bytes[0] = 0
    row_bytes[2:] += _HOLE_BYTES * (present[:, 1:] != present[:, :-1]).sum(axis=0)
    return row_bytes.cumsum()


def _rows_not_to_cut(ledger: Ledger, bridge: str, frame: Frame) -> slice:
    """Those that meet earlier readings. A few rows might not show how coarsely they are rounded."""
    if frame.rate_hz is None:
        return slice(0, frame.length)  # All its stamps show its rate.
    reach_ns = max(SECOND_NS, round(2 * frame.period_ns))
    with ledger.reading() as store:
        period = frame.t0_ns - reach_ns, frame.last_ns + reach_ns
        earlier = [
            one.frame for one in Evidence(store.bridge(bridge)).pieces(*period, frame.gauges)
        ]
    if not earlier:
        return slice(0, 0)
    first_ns, last_ns = min(one.t0_ns for one in earlier), max(one.last_ns for one in earlier)
    return frame.columns_within(first_ns - reach_ns, last_ns + reach_ns)
