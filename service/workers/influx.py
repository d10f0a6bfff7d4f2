"""The worker that feeds InfluxDB."""

import logging
import time
from collections.abc import Iterator
from contextlib import suppress

from spanlife.core.status import Metric
from spanlife.influx.client import InfluxSettings, InfluxUnavailable, InfluxWriter
from spanlife.influx.sync import InfluxCopy
from spanlife.ledger.ledger import Ledger
from spanlife.operations.alerting import dispatch
from spanlife.service.workers.loop import Worker
from spanlife.store.errors import StoreError

log = logging.getLogger(__name__)

_SHORTEST_ROUND_S, _LONGEST_ROUND_S = 1.0, 4.0
"""A point is stamped up to 10 s before its last sample, and must be under 15 s behind."""
_DETAILS_PER_S = 500
_ROUTINE_REWRITES_PER_ROUND = 4
_REST_PER_CPU_S = 2.0
"""Python runs one thread at a time, so a long rewrite must leave most of it to counting."""
_FAREWELL_S = 2.0


class InfluxExporter(Worker):
    def __init__(self, ledger: Ledger, settings: InfluxSettings) -> None:
        super().__init__("the InfluxDB copy", _FAREWELL_S)
        self.failing: tuple[int, str] | None = None
        """Since when nothing could be written, and why."""
        self._ledger, self._settings = ledger, settings
        self._writer = InfluxWriter(settings)
        self._copy = InfluxCopy(ledger, self._writer)
        details = ledger.site.detail_count()
        self._round_s = min(max(details / _DETAILS_PER_S, _SHORTEST_ROUND_S), _LONGEST_ROUND_S)
        self._aimed = False
        self._alert_may_be_open = True
        self._rested_cpu_s = 0.0

    def metrics(self) -> Iterator[Metric]:
        copy = self._copy
        yield Metric("influxdb_up", "0 while the copy cannot be written.", self.failing is None)
        yield Metric("influxdb_points_total", "Points written since the start.", copy.points)
        yield Metric("influxdb_refused_points_total", "Points set aside.", copy.refused_points)
        yield Metric("influxdb_outbox_depth", "Details to be written again.", len(copy.waiting()))

    def farewell(self) -> None:
        """A last round. What it leaves is marked in the ledger for the next start."""
        if self.failing is None:
            self.turn()
        self._writer.close()

    def turn(self) -> float:
        due_s = time.monotonic() + (_FAREWELL_S / 2 if self.stopping.is_set() else self._round_s)
        try:
            self._round(due_s)
        except Exception as error:
            self._note_failure(error)
            refusal = error if isinstance(error, InfluxUnavailable) else None
            self._judge_alert(at_once=refusal is not None and refusal.wrong_settings)
            return max(refusal.wait_s if refusal else 0.0, self._round_s)
        if self.failing is not None:
            log.warning("InfluxDB can be written again")
        self.failing = None
        if self._alert_may_be_open:
            self._judge_alert()
        return max(due_s - time.monotonic(), 0.0)

    def _judge_alert(self, *, at_once: bool = False) -> None:
        self._alert_may_be_open = True
        # With the disk full, the next round tries again.
        with suppress(StoreError):
            with self._ledger.writing() as transaction:
                dispatch.judge_reach(transaction, "InfluxDB", self.failing, at_once=at_once)
            self._alert_may_be_open = self.failing is not None

    def _round(self, due_s: float) -> None:
        def keep_going() -> bool:
            self.stopping.wait((time.thread_time() - self._rested_cpu_s) * _REST_PER_CPU_S)
            self._rested_cpu_s = time.thread_time()
            return time.monotonic() < due_s

        if not self._aimed:
            with self._ledger.writing() as transaction:
                transaction.store.influx_marks.aim_at(self._settings.destination)
            self._aimed = True
        self._copy.write_newest()
        self._rested_cpu_s = time.thread_time()
        routine_limit = _ROUTINE_REWRITES_PER_ROUND
        while self._copy.rewrite(routine_limit, keep_going) and keep_going():
            routine_limit = 0

    def _note_failure(self, error: Exception) -> None:
        since_ns, earlier_cause = self.failing or (self._ledger.clock(), None)
        self.failing = since_ns, str(error)
        if str(error) != earlier_cause and not self.stopping.is_set():
            unforeseen = not isinstance(error, InfluxUnavailable)
            log.warning("The InfluxDB copy waits: %s", error, exc_info=unforeseen)
