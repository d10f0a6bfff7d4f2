"""Write to one detail's record: put new samples into its blocks, and renew the summaries."""

from collections.abc import Collection
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from spanlife.core.times import HOUR_NS, MINUTE_NS, merge_periods
from spanlife.counting.stretches import GAP_PERIODS, Stretches
from spanlife.ledger.record import Book
from spanlife.ledger.recount import cores_for, summarised
from spanlife.monitor.record import stitching, summary
from spanlife.monitor.record.stitching import NEVER_MERGED, stitch
from spanlife.monitor.record.summary import Summary
from spanlife.monitor.stress.samples import Samples
from spanlife.store import details
from spanlife.store.blocks import BEFORE_HEAD, EVERYTHING, LEVEL_HOURS, MOST_OVERLAPS, count_blocks
from spanlife.store.edge import send_queue

_FAR_APART_NS = 10 * MINUTE_NS


@dataclass(frozen=True, slots=True)
class ChangedPeriod:
    """A time in which a detail's stretches changed, or are counted in another way."""

    start_ns: int
    end_ns: int
    recounted: bool = False


class Posting:
    """Gathers changes in memory until `save`."""

    def __init__(self, book: Book) -> None:
        self.duplicates = 0
        self.conflicts = 0
        """Duplicates seen to differ from the first value. Only kept points can show that."""
        self._book, self._rows = book, book.rows
        self._head_hour, self._gauge_epoch = self._rows.state()
        self._blocks: dict[int, Stretches] = {}
        self._loaded: set[int] = set()
        self._changed: set[int] = set()
        self._spans: list[tuple[int, int]] = []

    def absorb(self, samples: Samples) -> None:
        for part in samples.present().split(max(_FAR_APART_NS, 2 * samples.period_ns)):
            self._absorb(part)

    def stored(self, start_ns: int, end_ns: int) -> Stretches:
        """The whole blocks from one time through another, with the changes so far."""
        hours = range(start_ns // HOUR_NS, end_ns // HOUR_NS + 1)
        if not self._loaded.issuperset(hours):
            self._blocks = dict(self._rows.blocks(hours[0], hours[-1])) | self._blocks
            self._loaded.update(hours)
        return Stretches.join([self._blocks[hour] for hour in hours if hour in self._blocks])

    def replace(self, runs: list[Stretches]) -> None:
        """Put each run, in time order, in place of the stretches that start within it."""
        starts_ns = np.array([run.first_ns[0] for run in runs])
        ends_ns = np.array([run.last_ns[-1] for run in runs])
        start_ns, end_ns = int(starts_ns[0]), int(ends_ns[-1])
        reach_ns = 2 * int(runs[0].period_ns[0])
        stored = self.stored(start_ns - reach_ns, end_ns + reach_ns)
        run = np.searchsorted(starts_ns, stored.first_ns, side="right") - 1
        kept = (run < 0) | (stored.first_ns > ends_ns[run])
        # Other minutes are left alone: a gate that was raised since must not thin them.
        minutes = stored.first_ns // MINUTE_NS
        near = (minutes >= start_ns // MINUTE_NS) & (minutes <= end_ns // MINUTE_NS)
        merged = Stretches.join([stored.where(kept & near), *runs])
        merged = merged.reduce(self._book.policy.stored_gate, NEVER_MERGED)
        self.put(Stretches.join([stored.where(~near), merged]), start_ns, end_ns)
        self._spread_faults(start_ns - reach_ns, end_ns + reach_ns)

    def save(self) -> list[ChangedPeriod]:
        """Store what changed. Returns the changed times, with near ones merged."""
        if not self._changed:
            return []
        hourly = {}
        for hour in sorted(self._changed):
            self._rows.put_block(hour, self._blocks[hour])
            hourly[hour] = summary.summarise(self._blocks[hour], self._book.policy)
            self._rows.put_summary(0, hour, hourly[hour])
        head_hour = max(*hourly, self._head_hour or 0)
        periods = ((first_ns, last_ns + 1) for first_ns, last_ns in self._spans)
        changes = [ChangedPeriod(*period) for period in merge_periods(periods, _FAR_APART_NS - 1)]
        self._rows.mark_changed(head_hour, changes[0].start_ns)
        send_queue.mark(self._book.db, self._book.detail.bridge, self._rows.key, self._spans)
        older = {hour for hour in (*hourly, self._head_hour or head_hour) if hour < head_hour}
        if older:
            self._rows.drop_overlaps(keep=MOST_OVERLAPS)
        _renew_totals(self._book, older, head_hour, hourly.get(head_hour))
        return changes

    def _absorb(self, samples: Samples) -> None:
        reach_ns = int(GAP_PERIODS * samples.period_ns)
        start_ns, end_ns = int(samples.times_ns[0]) - reach_ns, int(samples.times_ns[-1]) + reach_ns
        stored = self.stored(start_ns, end_ns)
        slower = stitching.slower_than(stored, samples.period_ns)
        if (repeated := stored.where(~slower).covers(samples.times_ns)).any():
            self._count_repeats(samples.part(repeated), stored)
            if not len(samples := samples.part(~repeated)):
                return
        detail, overlaps = self._book.detail, self._rows.overlaps(start_ns, end_ns)
        if slower.any():
            for run in samples.split(reach_ns):
                if (roomy := stitching.make_room(stored, run)) is not stored:
                    stored = roomy
                    self.put(stored, int(run.times_ns[0]), int(run.times_ns[-1]))
        gate = detail.policy.stored_gate
        stitched = stitch(
            samples, overlaps, detail.formula, self._gauge_epoch, gate, stored.first_ns
        )
        self._rows.replace_overlaps(stitched.spent, stitched.overlaps)
        self.replace(stitched.stretches)

    def _count_repeats(self, repeats: Samples, stored: Stretches) -> None:
        self.duplicates += len(repeats)
        formula = self._book.detail.formula
        if not formula.filtered:
            at = np.searchsorted(repeats.times_ns, stored.times_ns).clip(max=len(repeats) - 1)
            seen = repeats.times_ns[at] == stored.times_ns
            again_mpa = formula.combine(repeats.readings[:, at[seen]])
            self.conflicts += int((~np.isclose(again_mpa, stored.values[seen], 1e-6, 1e-3)).sum())

    def put(self, stretches: Stretches, start_ns: int, end_ns: int) -> None:
        """Take these as the whole blocks of this time, outside which they changed nothing."""
        hours = stretches.first_ns // HOUR_NS
        for hour in range(start_ns // HOUR_NS, end_ns // HOUR_NS + 1):
            if len(block := stretches.where(hours == hour)) or hour in self._blocks:
                self._blocks[hour] = block
                self._changed.add(hour)
        self._spans.append((start_ns, end_ns))

    def _spread_faults(self, start_ns: int, end_ns: int) -> None:
        """Follow a flat run into the blocks on either side for as long as its verdict changes."""
        self._relabel(self.stored(start_ns, end_ns))
        hours = [h for h in range(start_ns // HOUR_NS, end_ns // HOUR_NS + 1) if h in self._blocks]
        for edge, step, hour in ((0, -1, hours[0]), (-1, 1, hours[-1])):
            while stitching.may_spread(self._blocks[hour].flags[edge]):
                if (other := self._next_hour(hour, step)) is None:
                    break
                pair = [self.stored(at * HOUR_NS, at * HOUR_NS) for at in (hour, other)]
                if not self._relabel(Stretches.join(pair)):
                    break
                hour = other

    def _next_hour(self, hour: int, step: int) -> int | None:
        """The nearest hour that has a block, in the direction of `step`."""
        known = [other for other in self._blocks if (other - hour) * step > 0]
        known += self._rows.next_hour(hour, step)
        return min(known, key=lambda other: abs(other - hour), default=None)

    def _relabel(self, stored: Stretches) -> bool:
        if (spread := stitching.spread_faults(stored)) is stored:
            return False
        hours, changed = spread.first_ns // HOUR_NS, spread.flags != stored.flags
        for hour in np.unique(hours[changed]):
            own = changed & (hours == hour)
            self.put(spread, int(spread.first_ns[own][0]), int(spread.last_ns[own][-1]))
        return True


def recount(book: Book, from_ns: int = 0, cores: Executor | None = None) -> list[ChangedPeriod]:
    """Count the stored points again on the book's basis, which differs only from this time on."""
    details.set_policy(book.db, book.detail.key, book.policy.fingerprint())
    head_hour = book.rows.state()[0]
    if head_hour is None:
        return []
    hours: list[int] = []
    first_hour = from_ns // HOUR_NS
    with cores_for(0 if cores else count_blocks(book.db, book.detail.key, first_hour)) as own:
        for chunk in summarised(book.rows.packed_blocks(first_hour), book.policy, cores or own):
            book.rows.put_packed_summaries(0, chunk)
            hours += (hour for hour, _ in chunk)
    start_ns = max(from_ns, min(hours, default=head_hour) * HOUR_NS)
    book.rows.mark_changed(head_hour, start_ns)
    _renew_totals(book, hours, head_hour, None)
    return [ChangedPeriod(start_ns, max((head_hour + 1) * HOUR_NS, start_ns), recounted=True)]


def drop_hours(book: Book, hours: Collection[int]) -> None:
    """Take hours before the newest out of the record, and so out of its totals."""
    head_hour = book.rows.state()[0] or 0
    for hour in hours:
        book.rows.drop_hour(hour)
    book.rows.mark_changed(head_hour, min(hours) * HOUR_NS)
    _renew_totals(book, hours, head_hour, None)


def _renew_totals(book: Book, hours: Collection[int], head_hour: int, head: Summary | None) -> None:
    """Join again the spans that hold these hours. One that holds the newest block waits."""
    rows = book.rows
    if hours:
        for level in range(1, len(LEVEL_HOURS)):
            span, children = LEVEL_HOURS[level], LEVEL_HOURS[level] // LEVEL_HOURS[level - 1]
            for position in {hour // span for hour in hours} - {head_hour // span}:
                parts = rows.summaries(level - 1, position * children, (position + 1) * children)
                rows.put_summary(level, position, summary.join(parts, book.policy))
        rows.put_summary(BEFORE_HEAD, 0, book.summary_between(0, head_hour))
    parts = [rows.summary(BEFORE_HEAD), head or rows.summary(0, head_hour)]
    rows.put_summary(EVERYTHING, 0, summary.join(parts, book.policy))
