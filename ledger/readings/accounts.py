"""Each gauge's count of readings by their fate. What was received is the sum of the four."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from spanlife.core.frame import Frame
from spanlife.monitor.readings.sorting import Fate
from spanlife.store.readings.accounts import StoredAccounts
from spanlife.store.stores import BridgeStore

Ints = NDArray[np.int64]
_KEPT, _FATES = int(Fate.KEPT), int(Fate.MISSING)
_MOST_GAUGE_SETS = 1000


class Counts(NamedTuple):
    kept: int = 0
    repeated: int = 0
    conflicting: int = 0
    set_aside: int = 0

    @property
    def received(self) -> int:
        return sum(self)


class Accounts:
    """It also knows each gauge's newest time, after which a reading needs no comparing."""

    def __init__(self, store: BridgeStore, gauges: Iterable[str] = ()) -> None:
        loaded = store.accounts.load()
        self.is_new, self.stored = loaded is None, (stored := loaded or StoredAccounts())
        self._counts = np.frombuffer(stored.counts, "<i8").reshape(-1, _FATES).copy()
        self._newest_ns = np.frombuffer(stored.newest_ns, "<i8").copy()
        self._rows: dict[tuple[str, ...], NDArray[np.intp]] = {}
        self._rows_of(tuple(gauges))

    def save(self, store: BridgeStore) -> None:
        self.stored.counts = self._counts.astype("<i8", copy=False).tobytes()
        self.stored.newest_ns = self._newest_ns.astype("<i8", copy=False).tobytes()
        store.accounts.save(self.stored)

    def of(self, gauge: str) -> Counts:
        (row,) = self._rows_of((gauge,))
        return Counts(*self._counts[row].tolist())

    def add(self, gauges: tuple[str, ...], counts: Ints) -> None:
        """`counts` has a row for each gauge, and a column for each fate."""
        rows = self._rows_of(gauges)
        self._counts[rows] = np.maximum(self._counts[rows] + counts, 0)

    def add_one_fate(self, gauges: tuple[str, ...], fate: Fate, counts: Ints) -> None:
        rows = self._rows_of(gauges)
        self._counts[rows, fate] += counts

    def keep_if_new(self, frame: Frame) -> bool:
        """Count its readings as kept, if it begins after all that its gauges have had."""
        present, rows = np.isfinite(frame.values, order="C"), self._rows_of(frame.gauges)
        times_ns = frame.t0_ns, frame.last_ns, frame.period_ns
        return bool(_keep_if_new(present, *times_ns, rows, self._counts, self._newest_ns))

    def take_back(self, gauges: tuple[str, ...], fate: Fate, counts: Ints) -> None:
        rows = self._rows_of(gauges)
        self._counts[rows, fate] -= np.minimum(counts, self._counts[rows, fate])

    def newest_ns(self, gauges: tuple[str, ...]) -> int:
        rows = self._rows_of(gauges)
        return int(self._newest_ns[rows].max(initial=0))

    def note_time(self, gauges: tuple[str, ...], last_ns: int) -> None:
        rows = self._rows_of(gauges)
        self._newest_ns[rows] = np.maximum(self._newest_ns[rows], last_ns)

    def _rows_of(self, gauges: tuple[str, ...]) -> NDArray[np.intp]:
        if (rows := self._rows.get(gauges)) is None:
            self._open([gauge for gauge in gauges if gauge not in self.stored.gauges])
            if len(self._rows) > _MOST_GAUGE_SETS:
                self._rows.clear()
            rows = np.array([self.stored.gauges.index(gauge) for gauge in gauges], np.intp)
            self._rows[gauges] = rows
        return rows

    def _open(self, gauges: Sequence[str]) -> None:
        if gauges:
            self.stored.gauges += gauges
            self._counts = np.vstack((self._counts, np.zeros((len(gauges), _FATES), np.int64)))
            self._newest_ns = np.append(self._newest_ns, np.zeros(len(gauges), np.int64))


def warm_up() -> None:
    counts, one = np.zeros((1, _FATES), np.int64), np.zeros(1, np.int64)
    _keep_if_new(np.ones((1, 1), np.bool_), 0, 0, 1.0, one.astype(np.intp), counts, one)


@njit(cache=True)
def _keep_if_new(
    present: NDArray[np.bool_],
    first_ns: int,
    last_ns: int,
    period_ns: float,
    rows: NDArray[np.intp],
    counts: Ints,
    newest_ns: Ints,
) -> bool:
    for row in rows:
        if 2.0 * (first_ns - newest_ns[row]) <= period_ns:
            return False
    for position, row in enumerate(rows):
        readings = 0
        for column in range(present.shape[1]):
            readings += present[position, column]
        counts[row, _KEPT] += readings
        newest_ns[row] = last_ns
    return True
