"""Read one detail's record.

The record is the detail's turning points, in a block for each UTC hour. Each hour has a summary:
its closed damage, its spectrum, and the residue of cycles that are still open. Summaries join
exactly, and days, 32 days and 1,024 days keep theirs too, so a total over decades joins a few
dozen of them and reads no point. Only questions about single cycles, faults or steps under an
hour open the blocks. Every time is in nanoseconds, and no period includes its end.
"""

from collections.abc import Iterator

import numpy as np

from spanlife.core.frame import GAP_PERIODS
from spanlife.core.times import DAY_NS, HOUR_NS
from spanlife.counting import Cycles, RainflowCounter
from spanlife.counting.stretches import Floats, Ints, Stretches
from spanlife.damage.absolute import lives_on
from spanlife.ledger.detail import MonitoredDetail, load_detail
from spanlife.ledger.site import Site
from spanlife.monitor.record import history, summary
from spanlife.monitor.record.history import History
from spanlife.monitor.record.policy import END_OF_TIME_NS, Points, Unloaded
from spanlife.monitor.record.summary import Spectrum, Summary, Total
from spanlife.monitor.record.unloaded import cycle_levels
from spanlife.monitor.screening.faults import Fault, name_faults
from spanlife.monitor.screening.flags import BREAK, KIND, REMOVED, FaultKind
from spanlife.store.blocks import (
    BEFORE_HEAD,
    BEFORE_TAIL,
    EVERYTHING,
    LAST_HOUR,
    LEVEL_HOURS,
    ScratchBlocks,
)
from spanlife.store.inspections import RecordedInspection
from spanlife.store.stores import BridgeStore


class DetailRecord:
    """All of it concerns the detail's present life, with the corrections in force."""

    def __init__(
        self, bridge_store: BridgeStore, detail: MonitoredDetail, *, scratch: bool = False
    ) -> None:
        """What is written to a `scratch` record stays in memory."""
        self.detail, self.policy = detail, detail.policy
        self.bridge_store = bridge_store
        self.store = bridge_store.detail(detail.key, scratch=scratch)
        self.blocks = self.store.blocks

    def as_scratch(self) -> "DetailRecord":
        is_scratch = isinstance(self.blocks, ScratchBlocks)
        return self if is_scratch else DetailRecord(self.bridge_store, self.detail, scratch=True)

    def inspections(self, *, skip_damaged: bool = False) -> list[RecordedInspection]:
        """Oldest first. Only a repair ends a crack, even one from before `monitored_since`."""
        recorded = self.store.inspections.since(self.detail.repair_ns, skip_damaged=skip_damaged)
        start_ns = self.policy.life_start_ns or -1
        return [one for one in recorded if one.crack_depth_mm is not None or one.at_ns > start_ns]

    def total(self) -> Total:
        return summary.total(self.blocks.summary(EVERYTHING), self.policy)[0]

    def total_before(self, hour_ns: int) -> Total:
        """The figures as they stood at the start of that UTC hour."""
        return summary.total(self.summary_between(0, hour_ns // HOUR_NS), self.policy)[0]

    def tension_mpa(self) -> float:
        """How far the counted cycles of concrete went into tension, which its curve excludes.

        It is 0 if none did, and on any other curve. It reads one summary.
        """
        if not self.policy.absolute:
            return 0.0
        return summary.tension_mpa(self.blocks.summary(EVERYTHING), self.policy)

    def spectrum(self, start_ns: int | None = None, end_ns: int | None = None) -> Spectrum:
        """Of the whole life, or of the whole hours that a period reaches into."""
        if start_ns is None and end_ns is None:
            return summary.whole_spectrum(self.blocks.summary(EVERYTHING), self.policy)
        end_hour = LAST_HOUR if end_ns is None else -(-end_ns // HOUR_NS)
        part = self.summary_between((start_ns or 0) // HOUR_NS, end_hour)
        return summary.whole_spectrum(part, self.policy)

    def summary_between(self, start_hour: int, end_hour: int) -> Summary:
        return summary.join(
            self._summaries(start_hour, end_hour, len(LEVEL_HOURS) - 1), self.policy
        )

    def summary_before(self, time_ns: int) -> Summary:
        """Of the stretches that start before this time. It is quick near the record's end."""
        hour, blocks = time_ns // HOUR_NS, self.blocks
        is_head = hour == blocks.head_hour()
        parts = [blocks.summary(BEFORE_HEAD) if is_head else self.summary_between(0, hour)]
        tail, from_ns = blocks.tail(hour), 0
        if tail and 0 < tail.from_ns <= time_ns:
            parts.append(blocks.summary(BEFORE_TAIL, hour))
            from_ns = tail.from_ns * parts[-1].has_samples
        for _, block in blocks.read(hour, hour, from_ns=from_ns):
            parts.append(summary.summarise(block.split(time_ns)[0], self.policy))
        return summary.join(parts, self.policy)

    def history(self, start_ns: int, end_ns: int, step_ns: int) -> History:
        """On a grid of whole steps since 1970. Whole hours or days read no points."""
        edges_ns = np.arange(
            start_ns // step_ns, max(-(-end_ns // step_ns), start_ns // step_ns) + 1
        )
        edges_ns *= step_ns
        start_hour, end_hour = int(edges_ns[0] // HOUR_NS), int(-(-edges_ns[-1] // HOUR_NS))
        if step_ns % HOUR_NS:
            return History.join(list(self._history_of_points(edges_ns, start_hour, end_hour)))
        parts = self._summaries(start_hour, end_hour, 0 if step_ns % DAY_NS else 1)
        before, next_ns = self._around(start_hour, end_hour)
        return history.from_summaries(before, parts, edges_ns, next_ns, self.policy)

    def _history_of_points(
        self, edges_ns: Ints, start_hour: int, end_hour: int
    ) -> Iterator[History]:
        """In runs of whole steps, so that memory does not grow with the period."""
        while True:
            stretches, read_to_hour, steps = history.first_run(
                self.blocks.read(start_hour, end_hour - 1), edges_ns, end_hour
            )
            before, next_ns = self._around(start_hour, read_to_hour)
            yield history.from_stretches(
                before, stretches, edges_ns[: steps + 1], next_ns, self.policy
            )
            if len(edges_ns := edges_ns[steps:]) == 1:
                return
            # The last sample of the hour before covers some time of this one.
            start_hour = max(int(edges_ns[0] // HOUR_NS) - 1, start_hour)

    def _around(self, start_hour: int, end_hour: int) -> tuple[Summary, int | None]:
        """All that lies before the hours, and where covered time resumes after them."""
        later = self.blocks.summaries(0, end_hour, LAST_HOUR, limit=1)
        return self.summary_between(0, start_hour), later[0].start_ns if later else None

    def stretches(self, start_ns: int, end_ns: int, *, only_flagged: bool = False) -> Stretches:
        """Those that reach into the time, as stored: with removed samples and earlier lives."""
        hours = start_ns // HOUR_NS, (end_ns - 1) // HOUR_NS
        blocks = self.blocks.read(*hours, only_flagged=only_flagged, from_ns=start_ns)
        joined = Stretches.join([block for _, block in blocks])
        return joined.where((joined.last_ns >= start_ns) & (joined.first_ns < end_ns))

    def points(self, start_ns: int, end_ns: int) -> Points:
        """The counted points of the stretches that reach into the time."""
        return self.policy.select(self.stretches(start_ns, end_ns)).points()

    def faults(self, start_ns: int = 0, end_ns: int = END_OF_TIME_NS) -> list[Fault]:
        """With their verdicts as screening gave them. A restored fault shows as counted."""
        selection = self.policy.select(self.stretches(start_ns, end_ns, only_flagged=True))
        stretches, total = selection.stretches, self.total()
        verdicts = stretches.flags & KIND | REMOVED * ~selection.counted
        verdicts |= stretches.flags & BREAK * selection.shifted
        intervals = np.column_stack((stretches.first_ns, stretches.last_ns, verdicts))
        touch_ns = int(GAP_PERIODS * stretches.period_ns.max(initial=0))
        whole_ns = (total.first_ns or 0, total.last_ns or 0)
        faulty = intervals[verdicts & KIND != 0].tolist()
        return name_faults(faulty, touch_ns, whole_ns if total.span_ns >= HOUR_NS else None)

    def gaps(self, start_ns: int = 0, end_ns: int = END_OF_TIME_NS) -> Iterator[tuple[int, int]]:
        """Times between samples that nothing covers. An armed pause is no gap."""
        first_hour, last_hour = start_ns // HOUR_NS, (end_ns - 1) // HOUR_NS
        reached_ns = self.summary_between(0, first_hour).end_ns
        reach_ns = 0
        for part in self.blocks.summaries(0, first_hour, last_hour + 1) + self.blocks.summaries(
            0, last_hour + 1, LAST_HOUR, limit=1
        ):
            if not part.has_samples:
                continue
            end_of_part_ns, reach_ns = part.end_ns, part.end_ns - part.last_ns
            pauses = [(reached_ns, part.start_ns)] if reached_ns else []
            if part.usable_ns < part.end_ns - part.start_ns:
                alive = self.policy.select(
                    self.stretches(part.first_ns, part.last_ns + 1)
                ).stretches
                if not len(alive := alive.where(alive.flags & KIND != FaultKind.SLOW.value)):
                    continue
                starts_ns, ends_ns = alive.extents_ns()
                pauses = [(reached_ns, int(starts_ns[0]))] if reached_ns else []
                pauses += zip(ends_ns[:-1].tolist(), starts_ns[1:].tolist(), strict=True)
                end_of_part_ns, reach_ns = int(ends_ns[-1]), int(ends_ns[-1] - alive.last_ns[-1])
            for from_ns, to_ns in pauses:
                if to_ns - from_ns > reach_ns and to_ns > start_ns and from_ns < end_ns:
                    armed_ns = self.policy.armed_ns(np.array([from_ns]), np.array([to_ns]))[0]
                    if armed_ns < to_ns - from_ns:
                        yield from_ns, to_ns
            reached_ns = end_of_part_ns

    def cycles(self, start_ns: int = 0, end_ns: int = END_OF_TIME_NS) -> Iterator[Cycles]:
        """Exact cycles in MPa, in chunks, with times as `start` and `end`. Open ones come last."""
        return (cycles for cycles, _ in self._cycles(start_ns, end_ns, with_levels=False))

    def cycles_with_levels(
        self, start_ns: int = 0, end_ns: int = END_OF_TIME_NS
    ) -> Iterator[tuple[Cycles, Floats]]:
        """The same, with the unloaded level under each cycle."""
        return self._cycles(start_ns, end_ns, with_levels=True)

    def cycles_with_damage(
        self, start_ns: int = 0, end_ns: int = END_OF_TIME_NS
    ) -> Iterator[tuple[Cycles, Floats]]:
        """The same, with each cycle's damage on the design curve."""
        for cycles, levels_mpa in self._cycles(start_ns, end_ns, bool(self.policy.absolute)):
            lives = lives_on(self.detail.curve, cycles.range, cycles.mean - levels_mpa)
            with np.errstate(divide="ignore", over="ignore"):
                damages = cycles.count / lives
            yield cycles, damages

    def _cycles(
        self, start_ns: int, end_ns: int, with_levels: bool
    ) -> Iterator[tuple[Cycles, Floats]]:
        counter = _TimedCounter(self.policy.gate_mpa, self.detail.curve.in_compression)
        gauge_epoch = None
        for block, unloaded in self._hours(
            start_ns // HOUR_NS, (end_ns - 1) // HOUR_NS, with_levels
        ):
            block = block.where((block.last_ns >= start_ns) & (block.first_ns < end_ns))
            selection = self.policy.select(block)
            if len(selection.gauge_epochs):
                selection.shifted[0] |= (
                    gauge_epoch is not None and gauge_epoch != selection.gauge_epochs[0]
                )
                gauge_epoch = selection.gauge_epochs[-1]
                times_ns, stress_mpa = selection.sequence()
                levels_mpa = unloaded.at(times_ns) if unloaded else np.zeros(len(times_ns))
                yield from counter.push(times_ns, stress_mpa, levels_mpa)
        yield counter.finish()

    def _hours(
        self, first_hour: int, last_hour: int, with_levels: bool
    ) -> Iterator[tuple[Stretches, Unloaded | None]]:
        """Each block. With levels, also the one before, which may hand its level over."""
        unloaded: Unloaded | None = None
        gauge_epoch = None
        for _, block in self.blocks.read(first_hour - with_levels, last_hour):
            if with_levels and len((whole := self.policy.select(block)).stretches):
                goes_on = gauge_epoch == whole.gauge_epochs[0]
                before = unloaded.handover if unloaded and goes_on else None
                unloaded = whole.unloaded(before, in_compression=self.detail.curve.in_compression)
                gauge_epoch = whole.gauge_epochs[-1]
            yield block, unloaded

    def _summaries(self, start_hour: int, end_hour: int, top_level: int) -> list[Summary]:
        """The fewest stored summaries that tile the hours. Only level 0 holds the newest block."""
        head_hour = self.blocks.head_hour()
        if head_hour is None:
            return []

        def tile(start: int, end: int, level: int) -> list[Summary]:
            if start >= end or level == 0:
                return self.blocks.summaries(0, start, end) if start < end else []
            hours = LEVEL_HOURS[level]
            first, stop = -(-start // hours), min(end, head_hour) // hours
            if first >= stop:
                return tile(start, end, level - 1)
            middle = self.blocks.summaries(level, first, stop)
            return (
                tile(start, first * hours, level - 1) + middle + tile(stop * hours, end, level - 1)
            )

        return tile(start_hour, min(end_hour, head_hour + 1), top_level)


class _TimedCounter:
    """Gives cycles the times and levels of their points, and closes the open ones at each NaN."""

    _positions: Ints
    _times_ns: Ints
    _levels_mpa: Floats

    def __init__(self, gate_mpa: float, in_compression: bool) -> None:
        self._gate_mpa, self._in_compression = gate_mpa, in_compression
        self._restart()

    def push(
        self, times_ns: Ints, stress_mpa: Floats, levels_mpa: Floats
    ) -> Iterator[tuple[Cycles, Floats]]:
        start = 0
        for end in [*np.flatnonzero(np.isnan(stress_mpa)).tolist(), len(stress_mpa)]:
            self._positions = np.append(self._positions, self._pushed + np.arange(end - start))
            self._times_ns = np.append(self._times_ns, times_ns[start:end])
            self._levels_mpa = np.append(self._levels_mpa, levels_mpa[start:end])
            self._pushed += end - start
            yield self._timed(self._counter.push(stress_mpa[start:end]))
            if end < len(stress_mpa):
                yield self.finish()
            start = end + 1
        if len(halves := self._counter.open_cycles()):
            still_open = np.isin(self._positions, np.append(halves.start, halves.end))
            self._positions = self._positions[still_open]
            self._times_ns = self._times_ns[still_open]
            self._levels_mpa = self._levels_mpa[still_open]

    def finish(self) -> tuple[Cycles, Floats]:
        halves = self._timed(self._counter.open_cycles())
        self._restart()
        return halves

    def _restart(self) -> None:
        # With no gate, the open cycles name every point whose time is still needed.
        self._counter, self._pushed = RainflowCounter(), 0
        self._positions, self._times_ns = np.empty(0, np.int64), np.empty(0, np.int64)
        self._levels_mpa = np.empty(0)

    def _timed(self, cycles: Cycles) -> tuple[Cycles, Floats]:
        kept = cycles.range >= self._gate_mpa
        ends = self._positions.searchsorted([cycles.start[kept], cycles.end[kept]])
        timed = Cycles(
            cycles.range[kept], cycles.mean[kept], cycles.count[kept], *self._times_ns[ends]
        )
        return timed, cycle_levels(*self._levels_mpa[ends], in_compression=self._in_compression)


def stored_record(store: BridgeStore, site: Site, detail: str) -> DetailRecord:
    """Without the frames that wait in the backlog."""
    return DetailRecord(store, load_detail(site, store, detail, store.details.get(detail).key))
