"""Stamps on a local clock to UTC, through the changes to and from summer time."""

from collections.abc import Callable
from datetime import tzinfo

import numpy as np
from numpy.typing import NDArray

from spanlife.core.times import SECOND_NS, as_datetime, since_epoch_ns

Times = NDArray[np.int64]
# Every zone changes its clocks on a quarter of an hour.
_QUARTER_NS = 900 * SECOND_NS


def as_text(time_ns: int) -> str:
    """RFC 3339 with no zone, and no more decimals than it needs."""
    return as_datetime(time_ns).strftime("%Y-%m-%dT%H:%M:%S.%f").rstrip("0").rstrip(".")


class LocalClock:
    """Converts a record's stamps block by block. Their order tells a repeated hour's two passes."""

    def __init__(self, zone: tzinfo) -> None:
        self._zone = zone
        self._last_ns: int | None = None
        self._last_offset_ns = 0

    def to_utc(self, wall_ns: Times, place: Callable[[int], str]) -> Times:
        before_ns, after_ns = self._offsets_ns(wall_ns)
        for row in np.flatnonzero(before_ns < after_ns)[:1]:
            raise ValueError(
                f"{place(row)}: clocks in {self._zone} never showed {as_text(wall_ns[row])}. If "
                "the logger ignores summer time, give its fixed offset, as in --timezone +01:00."
            )
        offsets_ns = before_ns.copy()
        edges = np.flatnonzero(np.diff(before_ns > after_ns, prepend=False, append=False))
        for first, end in edges.reshape(-1, 2):
            second_pass = self._second_pass(wall_ns, first, end, int(after_ns[first]))
            if second_pass is None:
                raise ValueError(
                    f"{place(first)}: clocks in {self._zone} showed {as_text(wall_ns[first])} "
                    "twice, and the rows around it do not tell which is meant. Give the logger's "
                    "offset at that time, as in --timezone +02:00."
                )
            offsets_ns[second_pass:end] = after_ns[first]
        self._check_clock_was_changed(wall_ns, offsets_ns, place)
        self._last_ns, self._last_offset_ns = int(wall_ns[-1]), int(offsets_ns[-1])
        return wall_ns - offsets_ns

    def _offsets_ns(self, wall_ns: Times) -> tuple[Times, Times]:
        """Each stamp's offset from UTC before and after a change of the clocks that it falls in."""
        quarters = wall_ns // _QUARTER_NS
        starts = np.flatnonzero(np.diff(quarters, prepend=quarters[0] - 1))
        lengths = np.diff(starts, append=len(quarters))
        table = [
            [
                start_ns - since_epoch_ns(as_datetime(start_ns).replace(tzinfo=self._zone, fold=f))
                for f in (0, 1)
            ]
            for start_ns in (quarters[starts] * _QUARTER_NS).tolist()
        ]
        before_ns, after_ns = np.repeat(np.array(table, dtype=np.int64).T, lengths, axis=1)
        return before_ns, after_ns

    def _second_pass(self, wall_ns: Times, first: int, end: int, after_ns: int) -> int | None:
        """The row at which the clock had been put back, among rows in the repeated hour."""
        previous_ns = int(wall_ns[first - 1]) if first else self._last_ns
        if not first and previous_ns is not None and self._last_offset_ns == after_ns:
            return first
        steps_ns = np.diff(wall_ns[first:end], prepend=previous_ns or wall_ns[first])
        usual_ns = float(np.median(np.diff(wall_ns))) if len(wall_ns) > 1 else 0.0
        for row in np.flatnonzero(steps_ns < max(usual_ns - 2 * _QUARTER_NS, 0))[:1]:
            return int(first + row)
        near_ns = max(2 * usual_ns, SECOND_NS)
        if previous_ns is not None and steps_ns[0] <= near_ns:
            return end
        if end < len(wall_ns) and wall_ns[end] - wall_ns[end - 1] <= near_ns:
            return first
        return None

    def _check_clock_was_changed(
        self, wall_ns: Times, offsets_ns: Times, place: Callable[[int], str]
    ) -> None:
        """Refuse a record that runs through the repeated hour only once, without a pause."""
        before_ns = offsets_ns[0] if self._last_ns is None else self._last_offset_ns
        steps_ns = np.diff(wall_ns, prepend=self._last_ns or wall_ns[0])
        put_back = np.diff(offsets_ns, prepend=before_ns) < 0
        for row in np.flatnonzero(put_back & (steps_ns > 0) & (steps_ns <= _QUARTER_NS))[:1]:
            raise ValueError(
                f"{place(row)}: clocks in {self._zone} went back before {as_text(wall_ns[row])}, "
                "but the logger's did not. Give its fixed offset, as in --timezone +01:00."
            )
