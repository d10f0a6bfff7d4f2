"""How a TDMS channel's times, unit and scale change from segment to segment."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spanlife.core.times import DAY_NS
from spanlife.ingest.files.binary.channels import ENDLESS, UTC_STAMP, Channel, is_step
from spanlife.ingest.files.binary.tdms_segments import FROM_1904_TO_1970_NS, Written
from spanlife.ingest.files.columns import NS_PER, fold

_START = {"wf_start_time", "wf_start_offset"}
_TIMING = {*_START, "wf_increment", "wf_xunit_string"}
_SCALE = ("NI_Scal", "NI_Number_Of_Scales")
_LATEST_NS = 296 * 365 * DAY_NS
"""About 2200, from 1904."""


class Run(NamedTuple):
    """Samples that follow each other evenly."""

    first: int
    start_ns: int
    step_ns: float

    def time_ns(self, sample: int) -> int:
        return self.start_ns + round((sample - self.first) * self.step_ns)


class Earlier(NamedTuple):
    """A unit or scale that held until a sample, and until a byte of the file."""

    end: int
    end_at: int
    properties: dict[str, Any]


class History:
    """A property that is first written late holds for the earlier samples too."""

    def __init__(self) -> None:
        self.now: dict[str, Any] = {}
        self.runs: list[Run] = []
        self.units: list[Earlier] = []
        self.scales: list[Earlier] = []
        self.rescaled = False
        self._timed = True

    def add(self, written: Written) -> None:
        new, sample = written.properties, written.samples_before
        changed = {key for key in new if key in self.now and repr(new[key]) != repr(self.now[key])}
        rescaled = any(key.startswith(_SCALE) for key in changed)
        self.rescaled |= rescaled
        new_unit = "unit_string" in changed and self.now["unit_string"]
        for earlier, ends in ((self.units, new_unit), (self.scales, rescaled)):
            if ends and sample > (earlier[-1].end if earlier else 0):
                earlier.append(Earlier(sample, written.segment_at, dict(self.now)))
        added = new.keys() - self.now.keys()
        self.now |= new
        if _TIMING & (changed | added) and "wf_increment" in self.now:
            self._time(sample if _TIMING & changed or len(self.runs) > 1 else 0, changed | added)

    def settle(self, length: int) -> None:
        """What is written after the last sample corrects what held until then."""
        for earlier in (self.units, self.scales):
            if earlier and earlier[-1].end >= length:
                earlier.pop()
        if len(self.runs) == 2 and self.runs[1].first >= length:
            self.runs.clear()
            self._time(0, _START)

    def _time(self, sample: int, keys: set[str]) -> None:
        unit_ns = NS_PER.get(fold(str(self.now.get("wf_xunit_string") or "s")), math.nan)
        step, offset = self.now["wf_increment"], self.now.get("wf_start_offset", 0)
        start_ns = self.now.get("wf_start_time", 0)
        numbers = all(isinstance(one, int | float) for one in (step, offset, start_ns))
        if not (numbers and is_step(step * unit_ns / 1e9) and abs(offset * unit_ns) < 1e18):
            self._timed = not sample
            self.runs.clear()
            return
        start_ns = int(start_ns) if 0 < start_ns < _LATEST_NS else 0
        run = Run(sample, start_ns + round(offset * unit_ns), step * unit_ns)
        if self.runs and sample and not keys & _START:
            run = run._replace(start_ns=self.runs[-1].time_ns(sample))
        if self.runs and self.runs[-1].first == sample:
            self.runs.pop()
        last = self.runs[-1] if self.runs else None
        # A start that is merely stamped afresh for each segment begins no new run.
        follows = last and abs(last.time_ns(sample) - run.start_ns) < run.step_ns / 2
        if not (last and follows and last.step_ns == run.step_ns):
            self.runs.append(run)

    def clock(self, length: int) -> Channel | None:
        runs = [run for run in self.runs if run.first < length]
        if not self._timed or not runs or runs[0].first:
            return None
        # LabVIEW writes its epoch, 1904, for a waveform with no date.
        dated = {run.start_ns > FROM_1904_TO_1970_NS for run in runs}
        if len(dated) > 1 or max(run.step_ns for run in runs) * length > 1e18:
            return None
        zero_ns = FROM_1904_TO_1970_NS if True in dated else runs[0].start_ns
        times = _Times(tuple(r._replace(start_ns=r.start_ns - zero_ns) for r in runs), *dated)
        stamp = UTC_STAMP if times.dated else None
        return Channel("time", "s", ENDLESS, times, is_time=True, stamp=stamp)


@dataclass(frozen=True)
class _Times:
    runs: tuple[Run, ...]
    dated: bool

    @cached_property
    def _table(self) -> list[NDArray[Any]]:
        return [np.array(column) for column in zip(*self.runs, strict=True)]

    def __call__(self, first: int, end: int) -> NDArray[Any]:
        firsts, starts_ns, steps_ns = self._table
        samples = np.arange(first, end)
        run = np.searchsorted(firsts, samples, "right") - 1 if len(firsts) > 1 else 0
        since_ns = np.rint((samples - firsts[run]) * steps_ns[run]).astype(np.int64)
        times_ns: NDArray[np.int64] = starts_ns[run] + since_ns
        return times_ns if self.dated else times_ns / 1e9
