"""Write to one detail's record: put new samples into its blocks, and renew the summaries.

The samples have been sorted already, and one whose time is covered all the same is dropped. The
rest are screened together with their stored neighbours, reduced to turning points, and put
in their place in the hour's block. Only that hour is then summarised again, and the days and
longer spans above it are joined anew from summaries. That is why the order of arrival changes no
figure. Samples at the record's end need only the newest block's tail, so their cost does not grow
as the hour fills.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np

from spanlife.core.frame import GAP_PERIODS, Frame
from spanlife.core.times import HOUR_NS, MINUTE_NS, merge_periods
from spanlife.counting.stretches import Stretches
from spanlife.ledger.readings.evidence import Evidence
from spanlife.ledger.readings.thermometers import Swayed, Thermometer, counted_within, key_of
from spanlife.ledger.record import DetailRecord
from spanlife.monitor.record import holds, overlaps, stitching, summary
from spanlife.monitor.record.overlaps import Overlap, without_runs
from spanlife.monitor.record.stitching import NEVER_MERGED, stitch
from spanlife.monitor.record.summary import Summary
from spanlife.monitor.settings import GaugeSettings
from spanlife.monitor.stress import assembly
from spanlife.monitor.stress.formula import StressFormula
from spanlife.monitor.stress.samples import Samples, chain, pick
from spanlife.store.blocks import (
    BEFORE_HEAD,
    BEFORE_TAIL,
    EVERYTHING,
    LAST_HOUR,
    LEVEL_HOURS,
    MOST_OVERLAPS,
    Tail,
    unpack_block,
)

_FAR_APART_NS = 10 * MINUTE_NS


@dataclass(frozen=True, slots=True)
class ChangedPeriod:
    """A time in which a detail's stretches changed, or are counted in another way."""

    start_ns: int
    end_ns: int
    recounted: bool = False


class _OnlyTail(NamedTuple):
    hour: int
    tail: Tail
    before: Summary
    from_ns: int
    """No change from this time on can reach the earlier parts."""


class RecordWriter:
    """Gathers changes in memory until `save`."""

    def __init__(self, record: DetailRecord) -> None:
        self.thermometer: Thermometer | None = None
        self.swayed = Swayed([], 0.0)
        """What was counted before the backlog, at other temperatures than that has brought."""
        self._record, self._stored = record, record.blocks
        self._head_hour = record.blocks.head_hour()
        self._formula, self._gauge_epoch = record.detail.formula, record.blocks.gauge_epoch()
        self._blocks: dict[int, Stretches] = {}
        self._hours: list[int] = []
        """Those of `_blocks`, in order."""
        self._loaded: set[int] = set()
        self._only_tail: _OnlyTail | None = None
        """Set while `_blocks` has no more of the newest block."""
        self._changed: set[int] = set()
        self._spans: list[tuple[int, int]] = []
        self._has_rewritten = False

    def treat_as(self, formula: StressFormula, gauge_epoch: int) -> None:
        """For samples of the past, which arrived under other settings."""
        self._formula, self._gauge_epoch = formula, gauge_epoch

    def write_backlog(
        self,
        frames: Sequence[Frame],
        gauges: Mapping[str, GaugeSettings],
        thermometers: dict[str, Thermometer] | None = None,
    ) -> None:
        """Add what these frames hold for the detail. `gauges` are those of its bridge.

        Details that are written together share their `thermometers`.
        """
        formula, known = self._formula, {} if thermometers is None else thermometers
        if formula.has_temperature:
            if (key := key_of(formula)) not in known:
                known[key] = Thermometer(Evidence(self._record.bridge_store), formula)
            self.thermometer = known[key]
            periods, by_mpa = self.thermometer.take(frames)
            counted = (counted_within(self._record, *period) for period in periods)
            self.swayed = Swayed(list(filter(None, counted)), by_mpa)
        own = [one for one in frames if not set(formula.strain_gauges).isdisjoint(one.gauges)]
        if all(assembly.is_whole(frame, formula) for frame in own):
            for frame in own:
                self.add_samples(pick(frame, formula.gauges))
        elif assembly.lack_only_temperature(own, formula):
            self._assemble(own)
        else:
            # The gauges come apart, so these frames may complete earlier ones.
            rates_hz = (gauges[name].rate_hz or 1.0 for name in formula.strain_gauges)
            evidence = Evidence(self._record.bridge_store)
            for start_ns, end_ns in _periods_to_align(own, round(1e9 / min(rates_hz))):
                from_ns = self._first_uncovered_ns(start_ns, end_ns)
                self._assemble(chain(evidence.countable(from_ns, end_ns, formula.strain_gauges)))

    def rewrite(
        self,
        start_ns: int,
        end_ns: int,
        stretches: Stretches,
        ends: Sequence[Overlap],
        staying: Stretches,
    ) -> None:
        """Put these, with the overlaps at their `ends`, in place of whole minutes of one hour.

        `staying` are those among them that were there before, and keep their own overlaps.
        """
        new = [one for one in ends if start_ns <= one.beside_gap_ns < end_ns]
        self._has_rewritten = True
        old = self._stored.overlaps(start_ns, end_ns - 1)
        old = [one for one in old if start_ns <= one.beside_gap_ns < end_ns]
        if len(staying):
            gone = without_runs(old, lambda run: not staying.covers(run.samples.times_ns).all())
            self._stored.replace_overlaps(*gone)
        else:
            self._stored.replace_overlaps(old, [])
        for one in new:
            spent = self._stored.overlaps(one.first_ns, one.last_ns)
            left = [run for other in spent for run in other.runs() if not run.meets(one)]
            self._stored.replace_overlaps(spent, [*left, one])
        stored = self.stored(start_ns, start_ns)
        others = stored.where((stored.first_ns < start_ns) | (stored.first_ns >= end_ns))
        self.put(Stretches.join([others, stretches]), start_ns, end_ns - 1)
        if len(stretches):
            self._spread_faults(start_ns, end_ns - 1)

    def add_samples(self, samples: Samples) -> None:
        for part in samples.present().split(max(_FAR_APART_NS, 2 * samples.period_ns)):
            self._add_samples(part)

    def stored(self, start_ns: int, end_ns: int) -> Stretches:
        """The whole blocks from one time through another, with the changes so far."""
        hours = range(start_ns // HOUR_NS, end_ns // HOUR_NS + 1)
        if (only := self._only_tail) and only.hour in hours:
            [(_, whole)] = self._stored.read(only.hour, only.hour)
            earlier, _ = whole.split(only.tail.from_ns)
            self._blocks[only.hour] = Stretches.join([earlier, self._blocks[only.hour]])
            self._only_tail = None
        return self._in_hours(hours)

    def replace(self, runs: list[Stretches]) -> None:
        """Put each run, in time order, in place of the stretches that start within it."""
        runs = [stitching.mark_slow(run, self._formula.slowest_period_ns) for run in runs]
        starts_ns = np.array([run.first_ns[0] for run in runs])
        ends_ns = np.array([run.last_ns[-1] for run in runs])
        start_ns, end_ns = int(starts_ns[0]), int(ends_ns[-1])
        reach_ns = 2 * int(runs[0].period_ns[0])
        stored = self._around(start_ns - reach_ns, end_ns + reach_ns)
        # Other minutes are left alone: a gate that was raised since must not thin them.
        earlier, near = stored.split(start_ns - start_ns % MINUTE_NS)
        near, later = near.split(end_ns - end_ns % MINUTE_NS + MINUTE_NS)
        run = np.searchsorted(starts_ns, near.first_ns, side="right") - 1
        kept = (run < 0) | (near.first_ns > ends_ns[run])
        merged = Stretches.join([near.where(kept), *runs])
        merged = merged.reduce(self._record.policy.stored_gate, NEVER_MERGED)
        self.put(Stretches.join([earlier, merged, later]), start_ns, end_ns)
        self._spread_faults(start_ns - reach_ns, end_ns + reach_ns)

    def save(self) -> list[ChangedPeriod]:
        """Store what changed. Returns the changed times, with near ones merged."""
        if not self._changed:
            return []
        self._judge_holds()
        hourly = {}
        for hour in sorted(self._changed):
            if not len(self._blocks[hour]):
                self._stored.drop_hour(hour)
                continue
            hourly[hour] = self._save_block(hour)
            self._stored.put_summary(0, hour, hourly[hour])
        if len(hourly) == len(self._changed):
            head_hour: int | None = max(*hourly, self._head_hour or 0)
        else:
            head_hour = min(self._stored.next_hour(LAST_HOUR, -1), default=None)
        periods = ((first_ns, last_ns + 1) for first_ns, last_ns in self._spans)
        changes = [ChangedPeriod(*period) for period in merge_periods(periods, _FAR_APART_NS - 1)]
        self._stored.note_change(head_hour, changes[0].start_ns, self._spans)
        older = {hour for hour in (*self._changed, self._head_hour) if hour and hour != head_hour}
        if older:
            self._stored.drop_overlaps(keep=MOST_OVERLAPS)
        renew_totals(self._record, older, head_hour or 0, hourly.get(head_hour or 0))
        return changes

    def _save_block(self, hour: int) -> Summary:
        block, policy = self._blocks[hour], self._record.policy
        only = self._only_tail_of(hour)
        weight_mpa = self._formula.weights_mpa[0]
        from_ns = self._stored.put(hour, block, weight_mpa, only.tail if only else None)
        parts = [only.before] if only else []
        if from_ns and from_ns != (only.tail.from_ns if only else 0):
            earlier, tail = block.split(from_ns)
            is_newest = hour == max(*self._changed, self._head_hour or 0)
            if hour >= (self._head_hour or 0):
                self._stored.drop_summary_before_tail()
            if is_newest and summary.join_exactly(earlier, tail, policy):
                before = summary.join([*parts, summary.summarise(earlier, policy)], policy)
                self._stored.put_summary(BEFORE_TAIL, hour, before)
                parts, block = [before], tail
        own = summary.summarise(block, policy)
        return summary.join([*parts, own], policy) if parts else own

    def _around(self, start_ns: int, end_ns: int) -> Stretches:
        """As `stored`, but of the newest block only the tail, if the time lies well inside that."""
        hour = start_ns // HOUR_NS
        if hour == self._head_hour and hour not in self._loaded and hour not in self._blocks:
            self._load_tail(hour)
        if self._only_tail and start_ns >= self._only_tail.from_ns:
            return self._in_hours(range(hour, end_ns // HOUR_NS + 1))
        return self.stored(start_ns, end_ns)

    def _load_tail(self, hour: int) -> None:
        if not (tail := self._stored.tail(hour)):
            return
        stretches = unpack_block([tail.packed])
        if tail.from_ns:
            before = self._stored.summary(BEFORE_TAIL, hour)
            barrier_ns = stitching.first_barrier_ns(stretches)
            if not before.has_samples or barrier_ns is None:
                return
            from_ns = barrier_ns - barrier_ns % MINUTE_NS + MINUTE_NS
            self._only_tail = _OnlyTail(hour, tail, before, from_ns)
        self._blocks[hour] = stretches
        self._loaded.add(hour)

    def _only_tail_of(self, hour: int) -> _OnlyTail | None:
        return self._only_tail if self._only_tail and self._only_tail.hour == hour else None

    def _in_hours(self, hours: range) -> Stretches:
        if unread := [hour for hour in hours if hour not in self._loaded]:
            self._blocks = dict(self._stored.read(unread[0], unread[-1])) | self._blocks
            self._loaded.update(unread)
        return Stretches.join([self._blocks[hour] for hour in hours if hour in self._blocks])

    def _add_samples(self, samples: Samples) -> None:
        reach_ns = int(GAP_PERIODS * samples.period_ns)
        start_ns, end_ns = int(samples.times_ns[0]) - reach_ns, int(samples.times_ns[-1]) + reach_ns
        stored = self._around(start_ns, end_ns)
        slower = stitching.slower_than(stored, samples.period_ns)
        repeated = stored.where(~slower).covers(samples.times_ns)
        if repeated.any() and not len(samples := samples.part(~repeated)):
            return
        if slower.any():
            for run in samples.split(reach_ns):
                if (roomy := stitching.make_room(stored, run)) is not stored:
                    stored = roomy
                    self.put(
                        stored, int(run.times_ns[0]) - reach_ns, int(run.times_ns[-1]) + reach_ns
                    )
        margin = self._formula.margin(samples.period_ns)
        nearby = overlaps.context(samples, margin, self._stored.overlaps)
        from_ns = min([start_ns, *(one.first_ns for one in nearby)])
        to_ns = max([end_ns, *(one.last_ns for one in nearby)])
        # The starts of stored stretches are only read, so any in the tail will do.
        is_in_tail = self._only_tail and from_ns >= self._only_tail.tail.from_ns
        stored = self._around(start_ns, to_ns) if is_in_tail else self.stored(from_ns, to_ns)
        gate = self._record.policy.stored_gate
        stitched = stitch(samples, nearby, self._formula, self._gauge_epoch, gate, stored.first_ns)
        self._stored.replace_overlaps(stitched.spent, stitched.overlaps)
        self.replace(stitched.stretches)

    def _assemble(self, frames: Iterable[Frame]) -> None:
        formula = self._formula
        leading = [one for one in frames if formula.can_filter(round(one.period_ns))]
        if not leading:
            return
        others, stand_in = leading, None
        if self.thermometer:
            first_ns, last_ns = min(f.t0_ns for f in leading), max(f.last_ns for f in leading)
            others = [*leading, *self.thermometer.frames_for(first_ns, last_ns)]
            stand_in = self.thermometer.stand_in(first_ns)
            if stand_in is None and (overlap := self._stored.overlap_before(first_ns)):
                # Its raw readings may be gone.
                stand_in = float(overlap.samples.readings[-1, -1])
        for samples in assembly.assemble(leading, others, formula, stand_in):
            self.add_samples(samples)

    def _first_uncovered_ns(self, start_ns: int, end_ns: int) -> int:
        """What is counted need not be read again."""
        stored = self._around(start_ns, min(end_ns, start_ns + HOUR_NS))
        stored = stored.where(stored.last_ns >= start_ns)
        is_fast = stored.period_ns <= self._formula.slowest_period_ns
        if not len(stored) or stored.first_ns[0] > start_ns or not is_fast.all():
            return start_ns
        breaks = np.flatnonzero(~stored.touches_next())
        return int(stored.last_ns[breaks[0] if len(breaks) else -1]) + 1

    def put(self, stretches: Stretches, start_ns: int, end_ns: int) -> None:
        """Take these as the whole blocks of this time, outside which they changed nothing."""
        _, later = stretches.split(start_ns - start_ns % HOUR_NS)
        for hour in range(start_ns // HOUR_NS, end_ns // HOUR_NS + 1):
            block, later = later.split((hour + 1) * HOUR_NS)
            if len(block) or hour in self._blocks:
                self._blocks[hour] = block
                self._changed.add(hour)
        self._spans.append((start_ns, end_ns))

    def _spread_faults(self, start_ns: int, end_ns: int) -> None:
        """Follow a flat run into the blocks on either side for as long as its verdict changes."""
        self._spread(self._around(start_ns, end_ns))
        around = range(start_ns // HOUR_NS, end_ns // HOUR_NS + 1)
        hours = [hour for hour in around if len(self._blocks.get(hour, ()))]
        for edge, step, hour in ((0, -1, hours[0]), (-1, 1, hours[-1])):
            if step < 0 and self._only_tail_of(hour):
                continue
            while stitching.may_spread(int(self._blocks[hour].flags[edge])):
                if (other := self._next_hour(hour, step)) is None:
                    break
                pair = [self._block(hour), self._block(other)]
                if not self._spread(Stretches.join(pair)):
                    break
                hour = other

    def _next_hour(self, hour: int, step: int) -> int | None:
        """The nearest hour that has a block, in the direction of `step`."""
        if len(self._hours) != len(self._blocks):
            self._hours = sorted(self._blocks)
        at = bisect_right(self._hours, hour) if step > 0 else bisect_left(self._hours, hour) - 1
        known = self._hours[at : at + 1] if at >= 0 else []
        if step < 0 or hour < (self._head_hour or 0):
            known += self._stored.next_hour(hour, step)
        return min(known, key=lambda other: abs(other - hour), default=None)

    def _spread(self, stored: Stretches) -> bool:
        return bool(self._relabel(stored, stitching.spread_faults(stored)))

    def _judge_holds(self) -> None:
        """In time order, since a hold that is found stuck is no rest in the next one's history."""
        waiting, reach = sorted(self._changed), holds.REACH_BLOCKS
        while waiting:
            hour = heappop(waiting)
            # New readings change only holds among or after them. A loss can shorten an earlier one.
            near = [*self._hours_from(hour, -1, reach * self._has_rewritten), hour]
            near += self._hours_from(hour, 1, reach)
            blocks = (self._blocks[one] if one == hour else self._block(one) for one in near)
            if not any(holds.has_flat(block, self._formula) for block in blocks):
                continue
            before, after = (self._hours_from(hour, step, 2 * reach) for step in (-1, 1))
            first, last = min([hour, *before[:reach]]), max([hour, *after[:reach]])
            stored = Stretches.join([self._block(one) for one in (*before, hour, *after)])
            judged = holds.judge(stored, self._formula, first * HOUR_NS, (last + 1) * HOUR_NS)
            for changed in self._relabel(stored, judged):
                if changed > hour and changed not in waiting:
                    heappush(waiting, changed)

    def _hours_from(self, hour: int, step: int, count: int) -> list[int]:
        """The nearest hours that have samples, in the direction of `step`."""
        hours: list[int] = []
        while len(hours) < count and (other := self._next_hour(hour, step)) is not None:
            if len(self._block(hour := other)):
                hours.append(hour)
        return hours

    def _block(self, hour: int) -> Stretches:
        if hour in self._blocks and not self._only_tail_of(hour):
            return self._blocks[hour]
        return self.stored(hour * HOUR_NS, hour * HOUR_NS)

    def _relabel(self, stored: Stretches, judged: Stretches) -> list[int]:
        """Returns the hours in which a verdict changed."""
        if judged is stored:
            return []
        hours, changed = judged.first_ns // HOUR_NS, judged.flags != stored.flags
        changed_hours: list[int] = np.unique(hours[changed]).tolist()
        for hour in changed_hours:
            own = changed & (hours == hour)
            self.put(judged, int(judged.first_ns[own][0]), int(judged.last_ns[own][-1]))
        return changed_hours


def _periods_to_align(frames: Sequence[Frame], slowest_period_ns: int) -> list[tuple[int, int]]:
    periods: list[tuple[int, int]] = []
    for frame in frames:
        times_ns, reach_ns = frame.times_ns(), round(frame.period_ns) + slowest_period_ns
        cuts = np.flatnonzero(np.diff(times_ns) > HOUR_NS)
        starts_ns, ends_ns = times_ns[np.append(0, cuts + 1)], times_ns[np.append(cuts, -1)]
        periods += zip((starts_ns - reach_ns).tolist(), (ends_ns + reach_ns).tolist(), strict=True)
    return merge_periods(periods)


def drop_hours(record: DetailRecord, hours: Collection[int]) -> None:
    """Take hours before the newest out of the record, and so out of its totals."""
    head_hour = record.blocks.head_hour() or 0
    for hour in hours:
        record.blocks.drop_hour(hour)
        overlaps = record.blocks.overlaps(hour * HOUR_NS, (hour + 1) * HOUR_NS - 1)
        record.blocks.replace_overlaps(overlaps, [])
    record.blocks.note_change(head_hour, min(hours) * HOUR_NS)
    renew_totals(record, hours, head_hour, None)


def renew_totals(
    record: DetailRecord, hours: Collection[int], head_hour: int, head: Summary | None
) -> None:
    """Join again the spans that hold these hours. One that holds the newest block waits."""
    blocks = record.blocks
    if hours:
        for level in range(1, len(LEVEL_HOURS)):
            span, children = LEVEL_HOURS[level], LEVEL_HOURS[level] // LEVEL_HOURS[level - 1]
            for position in {hour // span for hour in hours} - {head_hour // span}:
                parts = blocks.summaries(level - 1, position * children, (position + 1) * children)
                blocks.put_summary(level, position, summary.join(parts, record.policy))
        blocks.put_summary(BEFORE_HEAD, 0, record.summary_between(0, head_hour))
    parts = [blocks.summary(BEFORE_HEAD), head or blocks.summary(0, head_hour)]
    blocks.put_summary(EVERYTHING, 0, summary.join(parts, record.policy))
