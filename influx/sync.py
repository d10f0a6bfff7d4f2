"""Keep the InfluxDB copy in step with the ledger, or write it anew."""

import itertools
import logging
from collections.abc import Callable, Sequence

from spanlife.core.times import DAY_NS, HOUR_NS, SECOND_NS
from spanlife.influx import points
from spanlife.influx.client import MAX_LINES, InfluxWriter
from spanlife.ledger.detail import Monitored
from spanlife.ledger.ledger import Engine
from spanlife.ledger.life import inputs
from spanlife.ledger.record import Book
from spanlife.monitor.record.summary import Total
from spanlife.store import influx_marks as outbox
from spanlife.store import rejected

log = logging.getLogger(__name__)

REFUSED_CAUSE = "influxdb-refused"
_LEAP_NS = 30 * SECOND_NS
"""A detail that moves on by more between two looks leaves minutes without a point."""
_OVERDUE_NS = HOUR_NS
_STARTED_TOGETHER = 200


class InfluxCopy:
    """For one thread. After any exception nothing is lost, and the step can be called again."""

    def __init__(self, engine: Engine, writer: InfluxWriter) -> None:
        self.points = self.refused_points = 0
        self._engine, self._writer = engine, writer
        self._shown: dict[int, tuple[Monitored, Total]] = {}
        self._leapt: set[int] = set()
        self._turns = itertools.count()
        self._last_turn: dict[int, int] = {}

    def write_newest(self) -> None:
        """A point for each detail whose figures have changed. It reads nothing from the disk."""
        changed = [
            (detail, total)
            for bridge in self._engine.site.bridges
            for detail, total in self._engine.totals(bridge)
            if (shown := self._shown.get(detail.key)) is None or shown[1] != total
        ]
        alive = [(detail, total) for detail, total in changed if total.last_ns is not None]
        self._write([points.newest_line(d.bridge, d.id, total) for d, total in alive])
        leapt = [detail for detail, total in alive if self._has_leapt(detail, total)]
        self._leapt.update(detail.key for detail in leapt)
        self._shown |= {detail.key: (detail, total) for detail, total in changed}
        self._engine.count_backlogs({detail.bridge for detail in leapt})

    def rewrite(self, routine_limit: int, keep_going: Callable[[], bool] = lambda: True) -> bool:
        """Write a day of each waiting detail, in turns. Returns whether overdue work is left.

        Every live detail is always a little stale. Only `routine_limit` of those are served, so
        that a large fleet is rewritten less often, in longer pieces.
        """
        chosen, more = self._choose(routine_limit)
        if not chosen:
            return False
        with self._engine.writing() as work:
            starts_ns = {key: outbox.start_rewrite(work.db, key) for key in chosen}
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
        with self._engine.writing() as work:
            outbox.advance(work.db, reached_ns)
        self._leapt -= reached_ns.keys()
        return more or any(reached_ns.values())

    def rebuild(self, detail: Monitored) -> None:
        """Write all of a detail's points."""
        with self._engine.reading() as db:
            book = Book(db, detail)
            head_ns = (book.rows.state()[0] or 0) * HOUR_NS
            version, past = outbox.version(book.db, detail.key), book.total_before(head_ns)
        from_ns: int | None = 0
        while from_ns is not None:
            with self._engine.reading() as db:
                piece = points.piece(Book(db, detail), from_ns)
            self._write(piece.lines)
            self._keep_days(detail, piece)
            from_ns = piece.next_ns
        # A running service may have written newer figures, which these have just replaced.
        with self._engine.writing() as work:
            book = Book(work.db, detail)
            if not self._is_current(book) or book.total_before(head_ns) != past:
                outbox.mark_stale(work.db, detail.key, 0)
            elif outbox.version(work.db, detail.key) != version:
                outbox.mark_stale(work.db, detail.key, head_ns)

    def waiting(self) -> dict[int, int]:
        """The time from which each of the site's details is stale, by its key."""
        with self._engine.reading() as db:
            stale_ns = outbox.waiting(db)
        details = (d for bridge in self._engine.site.bridges for d in self._engine.details(bridge))
        return {detail.key: stale_ns[detail.key] for detail in details if detail.key in stale_ns}

    def _choose(self, routine_limit: int) -> tuple[list[int], bool]:
        stale_ns = self.waiting()
        overdue, routine = list[int](), list[int]()
        for key in sorted(stale_ns.keys() & self._shown, key=lambda k: self._last_turn.get(k, -1)):
            behind_ns = (self._shown[key][1].last_ns or 0) - stale_ns[key]
            (overdue if behind_ns > _OVERDUE_NS or key in self._leapt else routine).append(key)
        chosen = routine[:routine_limit] + overdue[:_STARTED_TOGETHER]
        return chosen, len(overdue) > _STARTED_TOGETHER

    def _piece(self, shown: Monitored, from_ns: int) -> points.Piece | None:
        detail = self._engine.detail(shown.bridge, shown.id)
        with self._engine.reading() as db:
            if not self._is_current(book := Book(db, detail)):
                return None  # A correction has just come in, and is not loaded yet.
            piece = points.piece(book, from_ns, self._engine.total(detail.bridge, detail.id))
        self._keep_days(detail, piece)
        return piece

    def _keep_days(self, detail: Monitored, piece: points.Piece) -> None:
        """Each day's estimate reads the year before it, which only a writer can keep worked out."""
        if piece.next_ns is not None:
            with self._engine.writing() as work:
                if self._is_current(book := Book(work.db, detail)):
                    inputs.evidence(book, before_day=piece.next_ns // DAY_NS)

    @staticmethod
    def _is_current(book: Book) -> bool:
        return outbox.version(book.db, book.detail.key)[1] == book.policy.fingerprint()

    def _has_leapt(self, detail: Monitored, total: Total) -> bool:
        shown_ns = self._shown[detail.key][1].last_ns if detail.key in self._shown else None
        return (total.last_ns or 0) - (shown_ns or total.first_ns or 0) > _LEAP_NS

    def _write(self, lines: Sequence[str]) -> None:
        refused = self._writer.write(lines)
        bad_lines = [text for group in refused for text in group.lines]
        if bad_lines:
            reason = f"InfluxDB refused {len(bad_lines):,} points. {refused[0].reason}"
            with self._engine.writing() as work:
                payload = "\n".join(bad_lines).encode()
                rejected.set_aside(work.db, work.now_ns, "influxdb", payload, REFUSED_CAUSE, reason)
            if not self.refused_points:
                log.warning("%s. They are set aside, as any later ones will be", reason)
        self.points += len(lines) - len(bad_lines)
        self.refused_points += len(bad_lines)
