"""The unloaded level of a file's channel between two level shifts, as the ledger would find it."""

from dataclasses import replace

import numpy as np

from spanlife.counting import Cycles
from spanlife.counting.stretches import Floats, Ints, Stretches
from spanlife.monitor.record.unloaded import Handover, cycle_levels, unloaded_levels


class ChannelLevels:
    """Takes the samples that a counter takes, so that the counter's positions find their levels."""

    def __init__(self, in_compression: bool) -> None:
        self._in_compression = in_compression
        self._samples = 0
        self._hour: list[Stretches] = []
        self._starts: list[Ints] = [np.empty(0, np.int64)]
        self._levels_mpa = np.empty(0)
        self._handover: Handover | None = None

    def add(self, times_ns: Ints, stress_mpa: Floats, period_ns: int) -> None:
        """Samples of one UTC hour. Those that do not count are NaN."""
        counts = np.isfinite(stress_mpa)
        if len(kept := np.flatnonzero(counts)):
            runs = np.cumsum(~counts)[kept]
            stretches = Stretches.from_run(times_ns[kept], stress_mpa[kept], runs, period_ns)
            ends = stretches.reduce(np.inf)
            self._hour.append(ends)
            self._starts.append(self._samples + kept[np.cumsum(ends.samples) - ends.samples])
        self._samples += len(stress_mpa)

    def end_hour(self) -> None:
        hour, self._hour = Stretches.join(self._hour), []
        zeros = np.zeros(len(hour), np.int64)
        levels = unloaded_levels(hour, zeros, self._handover, in_compression=self._in_compression)
        self._levels_mpa, self._handover = np.append(self._levels_mpa, levels.mpa), levels.handover
        self._starts = [np.concatenate(self._starts)]

    def taken_from(self, cycles: Cycles) -> Cycles:
        """Cycles of the hours that have ended, with their means counted from the level."""
        rows = np.searchsorted(self._starts[0], (cycles.start, cycles.end), side="right") - 1
        levels_mpa = cycle_levels(*self._levels_mpa[rows], in_compression=self._in_compression)
        return replace(cycles, mean=cycles.mean - levels_mpa)
