"""One bridge at work: its backlog of raw frames, and the preview of their totals."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence

import numpy as np

from spanlife.core.frame import Frame
from spanlife.core.times import HOUR_NS, MINUTE_NS, merge_periods
from spanlife.counting.stretches import SAME_RATE, Stretches
from spanlife.ledger.detail import monitor
from spanlife.ledger.record import Book
from spanlife.ledger.site import Site, require_known
from spanlife.ledger.writer import ChangedPeriod, Posting
from spanlife.monitor.record import summary
from spanlife.monitor.running_totals import RunningTotals
from spanlife.monitor.screening.flags import KIND, REMOVED, FaultKind
from spanlife.monitor.stress import samples
from spanlife.store import details, spool
from spanlife.store.blocks import EVERYTHING
from spanlife.store.database import Database, add_to_counter

_LONGEST_PASSAGE_NS = 3 * MINUTE_NS


class LiveBridge:
    """Holds nothing that the ledger lacks, so it can be dropped and loaded again at any time."""

    def __init__(self, db: Database, site: Site, bridge: str) -> None:
        self.id, self.settings = bridge, site.bridge(bridge)
        stored = details.of_bridge(db, bridge)
        rows = [stored[name] for name in self.settings.details]
        self.details = [
            monitor(site, bridge, name, row.key, details.corrections(db, row.key).values())
            for name, row in zip(self.settings.details, rows, strict=True)
        ]
        self.miscounted = [
            index
            for index, row in enumerate(rows)
            if row.policy != self.details[index].policy.fingerprint()
        ]
        """Details whose summaries were counted on another basis than today's."""
        self.running_totals = RunningTotals(
            [(detail.formula, detail.policy) for detail in self.details]
        )
        self.backlog = spool.backlog(db, bridge)
        self.backlog_bytes = 0
        self.filtered = [detail.formula for detail in self.details if detail.formula.filtered]
        self._db = db
        self._positions = {detail.id: index for index, detail in enumerate(self.details)}
        self._counted_ids = [row.counted_frame for row in rows]

    def position(self, detail: str) -> int:
        require_known(f"detail on bridge {self.id!r} named", detail, self._positions)
        return self._positions[detail]

    def has_backlog(self, index: int) -> bool:
        return bool(self.backlog) and self._counted_ids[index] < self.backlog[-1]

    def add(self, frame_id: int, frame: Frame) -> None:
        if not self.details:
            return
        if not self.backlog:
            spool.set_backlog(self._db, self.id, frame_id)
        self.backlog.append(frame_id)
        self.backlog_bytes += frame.values.nbytes
        self.running_totals.push(frame)

    def total_backlog(self) -> None:
        """After loading. A detail that has counted some of it falls behind, and so catches up."""
        for frame in spool.by_id(self._db, self.backlog):
            self.backlog_bytes += frame.values.nbytes
            self.running_totals.push(frame)

    def backlogs(self, indices: Sequence[int]) -> Iterator[tuple[int, list[Frame]]]:
        """Each of these details with the frames that it has yet to count, chained."""
        chains: list[Frame] = []
        read_after_id = None
        for index in sorted(indices, key=self._counted_ids.__getitem__):
            if read_after_id != self._counted_ids[index]:
                read_after_id = self._counted_ids[index]
                ids = self.backlog[bisect_right(self.backlog, read_after_id) :]
                chains = list(samples.chain(spool.by_id(self._db, ids)))
            yield index, chains

    def post(self, book: Book, frames: Sequence[Frame]) -> list[ChangedPeriod]:
        """Count a detail's backlog into its blocks."""
        posting, gauges = Posting(book), book.detail.formula.gauges
        own = [frame for frame in frames if not set(gauges).isdisjoint(frame.gauges)]
        together = all(set(gauges).issubset(frame.gauges) for frame in own)
        slow_ns = self._period_ns(gauges[-1]) if book.detail.formula.has_temperature else 0
        if together and all(slow_ns <= SAME_RATE * frame.period_ns for frame in own):
            for frame in own:
                posting.absorb(samples.pick(frame, gauges))
            add_to_counter(self._db, "duplicate-samples", posting.duplicates)
            add_to_counter(self._db, "conflicting-samples", posting.conflicts)
        else:
            for start_ns, end_ns in _windows(own, max(map(self._period_ns, gauges))):
                nearby = spool.between(self._db, self.id, start_ns, end_ns)
                for aligned in samples.align(nearby, gauges, slow_ns):
                    posting.absorb(aligned)
        book.rows.mark_counted(self.backlog[-1])
        return posting.save()

    def note_counted(self, index: int) -> None:
        self._counted_ids[index] = self.backlog[-1]

    def shorten_backlog(self) -> None:
        if done := bisect_right(self.backlog, min(self._counted_ids, default=0)):
            self.backlog_bytes -= self.backlog_bytes * done // len(self.backlog)
            del self.backlog[:done]
            spool.set_backlog(self._db, self.id, self.backlog[0] if self.backlog else None)

    def restart_totals(self, index: int, book: Book, damage: float, range_mpa: float) -> None:
        """Go on from the stored figures, until the damage or a range reaches these."""
        total, stack_mpa = summary.total(book.rows.summary(EVERYTHING), book.policy)
        tail, recent_mpa = None, np.empty(0)
        steady = not total.samples and not book.policy.last_event_ns
        if total.last_ns is not None:
            recent = book.stretches(total.last_ns - _LONGEST_PASSAGE_NS, total.last_ns + 1)
            stress_mpa = book.policy.select(recent).sequence()[1]
            recent_mpa = stress_mpa[np.flatnonzero(np.isnan(stress_mpa)).max(initial=-1) + 1 :]
            for overlap in book.rows.overlaps(total.last_ns, total.last_ns):
                tail = overlap.samples
                steady = overlap.first_ns >= book.policy.last_event_ns
                steady &= _is_clean(recent, overlap.first_ns)
            if recent.flags[-1] & REMOVED and len(stack_mpa):
                # The preview counts flat samples, which is harmless only at the last counted level.
                steady &= recent.values[-1] * book.policy.scale == stack_mpa[-1]
        self.running_totals.restart(index, total, stack_mpa, tail, steady=steady)
        self.running_totals.flush_at(index, damage, range_mpa, recent_mpa)

    def _period_ns(self, gauge: str) -> int:
        return round(1e9 / (self.settings.gauges[gauge].rate_hz or 1.0))


def _is_clean(stretches: Stretches, from_ns: int) -> bool:
    kinds = stretches.flags[stretches.last_ns >= from_ns] & KIND
    return set(kinds.tolist()) <= {FaultKind.CLEAN, FaultKind.FLAT}


def _windows(frames: Sequence[Frame], slowest_period_ns: int) -> list[tuple[int, int]]:
    """The times in which these frames may complete samples of other gauges."""
    windows: list[tuple[int, int]] = []
    for frame in frames:
        times_ns, period_ns = frame.times_ns(), round(frame.period_ns)
        cuts = np.flatnonzero(np.diff(times_ns) > HOUR_NS)
        reach_ns = period_ns + slowest_period_ns
        starts_ns, ends_ns = times_ns[np.append(0, cuts + 1)], times_ns[np.append(cuts, -1)]
        windows += zip((starts_ns - reach_ns).tolist(), (ends_ns + reach_ns).tolist(), strict=True)
    return merge_periods(windows)
