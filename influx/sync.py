"""Keep the InfluxDB copy in step with the ledger, or write it anew."""

import itertools
import logging
from collections.abc import Callable, Sequence

from spanlife.core.message import Received
from spanlife.core.times import DAY_NS, HOUR_NS, SECOND_NS
from spanlife.influx import points
from spanlife.influx.client import MAX_LINES, InfluxWriter
from spanlife.ledger.detail import MonitoredDetail, stored_corrections
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.life import inputs
from spanlife.ledger.record import DetailRecord
from spanlife.monitor.record.summary import Total
from spanlife.store.influx_marks import InfluxMarks
from spanlife.store.stores import Store

log = logging.getLogger(__name__)

REFUSED_CAUSE = "influxdb-refused"
_LEAP_NS = 30 * SECOND_NS
"""A detail that moves on by more between two looks leaves minutes without a point."""
_OVERDUE_NS = HOUR_NS
_STARTED_TOGETHER = 200


class InfluxCopy:
    """For one thread. After any exception nothing is lost, and the step can be called again."""

    def __init__(self, ledger: Ledger, writer: InfluxWriter) -> None:
        self.points = self.refused_points = 0
        self._ledger, self._writer = ledger, writer
        self._shown: dict[int, tuple[MonitoredDetail, Total]] = {}
        self._leapt: set[int] = set()
        self._last_emptied_ns: dict[int, int] = {}
        self._turns = itertools.count()
        self._last_turn: dict[int, int] = {}

    def aim_at(self, writer: InfluxWriter) -> None:
        self._writer = writer
        self._shown.clear()

    def write_newest(self) -> None:
        """A point for each detail whose figures have changed. It reads no record."""
        with self._ledger.reading() as store:
            emptied_ns = self._last_emptied_ns = store.influx_marks.last_emptied_ns()
        changed = [
            (detail, total)
            for bridge in self._ledger.site.bridges
            for detail, total in self._ledger.totals(bridge)
            if (shown := self._shown.get(detail.key)) is None or shown[1] != total
        ]
        newest = (points.newest_lines(d, total, emptied_ns.get(d.key)) for d, total in changed)
        self._write(list(itertools.chain.from_iterable(newest)))
        leapt = [detail for detail, total in changed if self._has_leapt(detail, total)]
        self._leapt.update(detail.key for detail in leapt)
        self._shown |= {detail.key: (detail, total) for detail, total in changed}
        self._ledger.flush({detail.bridge for detail in leapt})

    def rewrite(self, routine_limit: int, keep_going: Callable[[], bool] = lambda: True) -> bool:
        """Write a day of each waiting detail, in turns. Returns whether overdue work is left.

        Every live detail is always a little stale. Only `routine_limit` of those are served, so
        that a large fleet is rewritten less often, in longer pieces.
        """
        chosen, more = self._choose(routine_limit)
        if not chosen:
            return False
        with self._ledger.writing() as transaction:
            if self._ledger.is_outdated:
                return False  # A reload has set marks that only the new site file can serve.
            starts_ns = {key: self._marks(transaction.store, key).start_rewrite() for key in chosen}
        lines: list[str] = []
        reached_ns: dict[int, int | None] = {}
        for key, from_ns in starts_ns.items():
            self._last_turn[key] = next(self._turns)
            if piece := self._piece(self._shown[key][0], from_ns):
                lines += piece.lines
                reached_ns[key] = piece.next_ns
            if len(lines) >= MAX_LINES:
                self._write(lines)
                lines = []
            if not keep_going():
                more = True
                break
        self._write(lines)
        with self._ledger.writing() as transaction:
            for key, next_ns in reached_ns.items():
                self._marks(transaction.store, key).advance(next_ns)
        self._leapt -= reached_ns.keys()
        return more or any(reached_ns.values())

    def rebuild(self, detail: MonitoredDetail) -> None:
        """Write all of a detail's points."""
        ledger = self._ledger
        with ledger.writing() as transaction:
            transaction.store.influx_marks.note_copy()
        with ledger.record(detail.bridge, detail.id) as record:
            head_ns = (record.blocks.head_hour() or 0) * HOUR_NS
            revision, past = record.store.influx_marks.revision(), record.total_before(head_ns)
        from_ns: int | None = 0
        while from_ns is not None:
            with ledger.record(detail.bridge, detail.id) as record:
                piece = points.piece(record, ledger.site, ledger.clock(), from_ns)
            self._write(piece.lines)
            self._keep_days(record.detail, piece)
            from_ns = piece.next_ns
        # A running service may have written newer figures, which these have just replaced.
        with ledger.writing() as transaction:
            record = DetailRecord(transaction.store.bridge(detail.bridge), detail)
            if not _is_current(record) or record.total_before(head_ns) != past:
                record.store.influx_marks.mark_stale(0)
            elif record.store.influx_marks.revision() != revision:
                record.store.influx_marks.mark_stale(head_ns)

    def waiting(self) -> dict[int, int]:
        """The time from which each of the site's details is stale, by its key."""
        with self._ledger.reading() as store:
            stale_ns = store.influx_marks.waiting()
        details = (d for bridge in self._ledger.site.bridges for d in self._ledger.details(bridge))
        return {detail.key: stale_ns[detail.key] for detail in details if detail.key in stale_ns}

    def _choose(self, routine_limit: int) -> tuple[list[int], bool]:
        stale_ns = self.waiting()
        overdue, routine = list[int](), list[int]()
        with self._ledger.reading() as store:
            failing = {(failure.bridge, failure.detail) for failure in store.failures.all()}
        for key in sorted(stale_ns.keys() & self._shown, key=lambda k: self._last_turn.get(k, -1)):
            detail = self._shown[key][0]
            # A record that may be damaged keeps its mark, and stops no other detail's copy.
            if failing & {(detail.bridge, None), (detail.bridge, detail.id)}:
                continue
            last_ns = max(self._shown[key][1].last_ns or 0, self._last_emptied_ns.get(key, 0))
            behind_ns = last_ns - stale_ns[key]
            (overdue if behind_ns > _OVERDUE_NS or key in self._leapt else routine).append(key)
        chosen = routine[:routine_limit] + overdue[:_STARTED_TOGETHER]
        return chosen, len(overdue) > _STARTED_TOGETHER

    def _marks(self, store: Store, key: int) -> InfluxMarks:
        return store.bridge(self._shown[key][0].bridge).detail(key).influx_marks

    def _piece(self, shown: MonitoredDetail, from_ns: int) -> points.Piece | None:
        ledger = self._ledger
        detail = ledger.detail(shown.bridge, shown.id)
        with ledger.reading() as store:
            if not _is_current(record := DetailRecord(store.bridge(detail.bridge), detail)):
                return None  # A correction has just come in, and is not loaded yet.
            # With no backlog the running figures are not ahead, and may lack a command's change.
            has_backlog = record.bridge_store.spool.backlog()
            live = ledger.total(detail.bridge, detail.id) if has_backlog else None
            piece = points.piece(record, ledger.site, ledger.clock(), from_ns, live)
        self._keep_days(detail, piece)
        return piece

    def _keep_days(self, detail: MonitoredDetail, piece: points.Piece) -> None:
        """Each day's assessment reads the year before it, and only a writer fills that cache."""
        if piece.next_ns is not None:
            with self._ledger.writing() as transaction:
                record = DetailRecord(transaction.store.bridge(detail.bridge), detail)
                if _is_current(record) and not self._ledger.is_outdated:
                    inputs.evidence(record, before_day=piece.next_ns // DAY_NS)

    def _has_leapt(self, detail: MonitoredDetail, total: Total) -> bool:
        shown_ns = self._shown[detail.key][1].last_ns if detail.key in self._shown else None
        return (total.last_ns or 0) - (shown_ns or total.first_ns or 0) > _LEAP_NS

    def _write(self, lines: Sequence[str]) -> None:
        refused = self._writer.write(lines)
        bad_lines = [text for group in refused for text in group.lines]
        if bad_lines:
            reason = f"InfluxDB refused {len(bad_lines):,} points. {refused[0].reason}"
            with self._ledger.writing() as transaction:
                message = Received("influxdb", "\n".join(bad_lines).encode(), transaction.now_ns)
                transaction.store.rejected.set_aside(message, REFUSED_CAUSE, reason)
            if not self.refused_points:
                log.warning("%s. They are set aside, as any later ones will be", reason)
        self.points += len(lines) - len(bad_lines)
        self.refused_points += len(bad_lines)


def _is_current(record: DetailRecord) -> bool:
    """Whether the store holds the very corrections that the record was made with."""
    detail, store = record.detail, record.bridge_store
    is_counted = store.details.get(detail.id).policy == detail.policy.fingerprint()
    return is_counted and stored_corrections(store, detail.key) == detail.corrections
