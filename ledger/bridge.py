"""One bridge in memory: its details, its backlog, and the running totals that include it.

Counting into blocks costs Python work for each detail, so it is put off. Frames wait in the
spool as the bridge's *backlog*, and meanwhile the running totals take the usual frame straight to
each detail's damage. A *flush* counts the backlog into blocks. It happens at once for a detail
whose running total cannot take a frame or has reached a level that a check cares about, and every
few minutes for all. The state holds nothing that the store lacks, so it can be dropped and loaded
again at any time.
"""

import zlib
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence

from spanlife.core.frame import Frame
from spanlife.core.times import SECOND_NS
from spanlife.counting.stretches import Stretches
from spanlife.ledger import following
from spanlife.ledger.detail import load_detail
from spanlife.ledger.following import FlushThresholds
from spanlife.ledger.readings.receiver import Receiver
from spanlife.ledger.record import DetailRecord
from spanlife.ledger.site import Site
from spanlife.monitor.record import summary
from spanlife.monitor.record.policy import END_OF_TIME_NS
from spanlife.monitor.running_totals import Ending, RunningTotals
from spanlife.monitor.running_totals.group import LONGEST_FRAME
from spanlife.monitor.stress import samples
from spanlife.store.blocks import EVERYTHING
from spanlife.store.spool import Spool
from spanlife.store.stores import BridgeStore

BACKLOG_BYTES = 32 * 2**20
"""A backlog is flushed at this size, however young it is."""
_FLUSH_EVERY_S = (120, 600)
"""The least and the most. A large fleet is flushed less often."""
_DETAILS_FLUSHED_PER_S = 7


def flush_every_s(details: int) -> int:
    least_s, most_s = _FLUSH_EVERY_S
    return min(max(details // _DETAILS_FLUSHED_PER_S, least_s), most_s)


class BacklogReader:
    """Reads the frames that details have yet to count, each once however many details ask."""

    def __init__(self, spool: Spool, ids: Sequence[int]) -> None:
        self._spool, self._ids = spool, ids
        self._newest: list[Frame | None] = []
        self._wanted = 0
        self._chained: list[Frame] = []

    def after(self, counted_id: int) -> list[Frame]:
        """With consecutive frames chained into long ones."""
        first = bisect_right(self._ids, counted_id)
        if (wanted := len(self._ids) - first) != self._wanted:
            if unread := self._ids[first : len(self._ids) - len(self._newest)]:
                self._newest[:0] = self._spool.read(unread)
            frames = filter(None, self._newest[len(self._newest) - wanted :])
            self._chained = list(samples.chain(list(frames)))
            self._wanted = wanted
        return self._chained

    def skipped(self) -> list[int]:
        """The ids of the frames so far that could not be read."""
        read = zip(reversed(self._ids), reversed(self._newest), strict=False)
        return sorted(frame_id for frame_id, frame in read if frame is None)


class BridgeState:
    def __init__(self, store: BridgeStore, site: Site) -> None:
        """The running totals are empty until each is restarted and the backlog is added."""
        self.id, self.settings = store.bridge, site.bridge(store.bridge)
        stored = store.details.all()
        rows = [stored[name] for name in self.settings.details]
        self.details = [load_detail(site, store, d, stored[d].key) for d in self.settings.details]
        self.gauged = [detail for detail in self.details if not detail.is_inferred]
        self.inferred_keys = [detail.key for detail in self.details if detail.is_inferred]
        self.positions = {detail.id: index for index, detail in enumerate(self.details)}
        self.rules = {detail.id: site.rules(self.id, detail.id) for detail in self.details}
        self.miscounted = [
            detail
            for detail, row in zip(self.details, rows, strict=True)
            if row.policy != detail.policy.fingerprint()
        ]
        """Details whose summaries were counted with other constants than this release's."""
        self.filtered = [detail.formula for detail in self.details if detail.formula.filtered]
        self.running_totals = RunningTotals([(d.formula, d.policy) for d in self.details])
        self.readings = Receiver(store, list(self.settings.gauges), self.gauged)
        self.backlog = store.spool.backlog()
        self.counted_ids = [row.counted_frame for row in rows]
        """For each detail, the newest frame that is in its blocks."""
        self._backlog_from_ns = END_OF_TIME_NS
        self._bytes_since_flush = 0
        self._flush_slot: int | None = None
        self.details_in_site = site.detail_count()
        self._flush_every_ns = flush_every_s(self.details_in_site) * SECOND_NS
        # Each bridge's slots start at another moment, which spreads the fleet's flushes.
        self._slot_offset_ns = zlib.crc32(self.id.encode()) * self._flush_every_ns >> 32

    def has_backlog(self, index: int) -> bool:
        return bool(self.backlog) and self.counted_ids[index] < self.backlog[-1]

    def add_to_backlog(
        self, spool: Spool, spooled: Sequence[tuple[int, Frame]], now_ns: int
    ) -> None:
        if self.details and spooled:
            was = self.backlog[:1], self._backlog_from_ns
            self.backlog += (frame_id for frame_id, _ in spooled)
            self.add_to_totals([frame for _, frame in spooled], now_ns)
            if was != (self.backlog[:1], self._backlog_from_ns):
                spool.set_backlog(self.backlog[0], self._backlog_from_ns)

    def add_to_totals(self, frames: Sequence[Frame], now_ns: int) -> None:
        """A detail that has already counted some of these frames is marked as needing a flush."""
        for frame in frames:
            self._backlog_from_ns = min(self._backlog_from_ns, frame.last_ns)
            self._bytes_since_flush += frame.values.nbytes
        for frame in frames if len(frames) < 2 else _in_long_frames(frames):
            self.running_totals.push(frame)
        if frames and self._flush_slot is None:
            self._flush_slot = self._slot(now_ns)

    def is_due_for_flush(self, now_ns: int) -> bool:
        """Whether the whole backlog should be counted now, for its age or its size."""
        is_old = self._flush_slot not in (None, self._slot(now_ns))
        return is_old or self._bytes_since_flush > BACKLOG_BYTES

    def with_a_flush_ns(self, time_ns: int) -> int:
        """When to do routine work that needs a detail flushed, and is wanted at this time.

        On a large site that is the next whole flush, since a long backlog costs about as much to
        read for one detail as for all.
        """
        if self._flush_every_ns <= _FLUSH_EVERY_S[0] * SECOND_NS:
            return time_ns
        return (self._slot(time_ns) + 1) * self._flush_every_ns - self._slot_offset_ns

    def shorten_backlog(self, spool: Spool, now_ns: int, *, after_whole_flush: bool) -> None:
        """Let go of the frames that every detail has counted."""
        if done := bisect_right(self.backlog, min(self.counted_ids, default=0)):
            del self.backlog[:done]
            spool.set_backlog(self.backlog[0] if self.backlog else None, self._backlog_from_ns)
        if not self.backlog:
            self._backlog_from_ns, self._bytes_since_flush = END_OF_TIME_NS, 0
            self._flush_slot = None
        elif after_whole_flush:
            # What is left belongs to a detail that fails. It waits for the next turn.
            self._bytes_since_flush, self._flush_slot = 0, self._slot(now_ns)

    def restart_totals(
        self, record: DetailRecord, thresholds: Callable[[summary.Total], FlushThresholds]
    ) -> None:
        """Go on from the stored figures."""
        index, policy = self.positions[record.detail.id], record.policy
        total, stack_mpa = summary.total(stored := record.blocks.summary(EVERYTHING), policy)
        if not record.detail.is_inferred:
            self.readings.accounts.note_time(record.detail.formula.strain_gauges, stored.last_ns)
        period_ns, ending, recent = 0, None, Stretches.empty()
        try:
            if (last_ns := total.last_ns) is not None:
                recent = record.stretches(last_ns - following.LONGEST_PASSAGE_NS, last_ns + 1)
            limits = following.flush_at(record, recent, asked := thresholds(total))
            if record.detail.is_inferred:
                ending = None
            elif len(recent) and (readings := following.last_readings(record, recent)):
                period_ns = readings.period_ns
                if not policy.absolute:
                    ending = following.ending(
                        record, total, stack_mpa, recent, readings, may_be_dead=asked.is_fault_told
                    )
            elif not (total.samples or policy.last_event_ns or policy.absolute):
                ending = Ending(None, total, stack_mpa)
        finally:
            # After a failure the stored figures still stand, and must not show as none.
            self.running_totals.restart(index, total, period_ns, ending)
        self.running_totals.flush_at(index, limits)

    def _slot(self, now_ns: int) -> int:
        return (now_ns + self._slot_offset_ns) // self._flush_every_ns


def _in_long_frames(frames: Sequence[Frame]) -> Iterator[Frame]:
    """The slowest first, so that no strain has to wait for its temperature."""
    for chained in sorted(samples.chain(frames), key=lambda frame: -frame.period_ns):
        for start in range(0, chained.length, LONGEST_FRAME):
            yield chained.part(slice(start, start + LONGEST_FRAME))
