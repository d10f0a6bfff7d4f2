"""The worker that feeds InfluxDB."""

import logging
import time
from collections.abc import Iterator
from contextlib import suppress

from spanlife.core.errors import UnknownError
from spanlife.core.status import Metric
from spanlife.influx.client import InfluxSettings, InfluxUnavailable, InfluxWriter
from spanlife.influx.sync import InfluxCopy
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.site import Site
from spanlife.operations.alerting import influx_reach
from spanlife.service.workers.loop import SiteWorker
from spanlife.store.errors import SiteChanged, StoreError, StoreUnavailable, TakenOver

log = logging.getLogger(__name__)

_SHORTEST_ROUND_S, _LONGEST_ROUND_S = 1.0, 4.0
"""A point is stamped up to 10 s before its last sample, and must be under 15 s behind."""
_DETAILS_PER_S = 500
_ROUTINE_REWRITES_PER_ROUND = 4
_REST_PER_CPU_S = 2.0
"""Python runs one thread at a time, so a long rewrite must leave most of it to counting."""
_FAREWELL_S = 2.0
_IDLE_S = 3600.0


class InfluxExporter(SiteWorker):
    def __init__(self, ledger: Ledger, settings: InfluxSettings) -> None:
        super().__init__("the InfluxDB copy", ledger, _FAREWELL_S)
        self.failing: tuple[int, str] | None = None
        """Since when nothing could be written, and why."""
        self._settings = settings
        self._wanted: InfluxSettings | None = settings
        self._writer = InfluxWriter(settings)
        self._copy = InfluxCopy(ledger, self._writer)
        self._aimed = False
        self._alert_may_be_open = True
        self._rested_cpu_s = 0.0

    def follow(self, settings: InfluxSettings | None) -> None:
        """Use these settings from the next round, so that no old write counts for a new server."""
        self._wanted = settings
        self.wake()

    def metrics(self) -> Iterator[Metric]:
        if self._wanted is None:
            return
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

    def turn_on(self, site: Site) -> float:
        if (wanted := self._wanted) is None:
            return self._idle()
        if wanted != self._settings:
            self._writer.close()
            self._settings, self._writer, self._aimed = wanted, InfluxWriter(wanted), False
            self._copy.aim_at(self._writer)
        round_s = site.detail_count() / _DETAILS_PER_S
        round_s = min(max(round_s, _SHORTEST_ROUND_S), _LONGEST_ROUND_S)
        due_s = time.monotonic() + (_FAREWELL_S / 2 if self.stopping.is_set() else round_s)
        try:
            self._round(due_s)
        except (SiteChanged, TakenOver):
            raise
        except Exception as error:
            if isinstance(error, UnknownError) and self._ledger.is_outdated:
                raise
            self._note_failure(error)
            refusal = error if isinstance(error, InfluxUnavailable) else None
            self._judge_alert(at_once=refusal is not None and refusal.wrong_settings)
            return max(refusal.wait_s if refusal else 0.0, round_s)
        if self.failing is not None:
            log.warning("InfluxDB can be written again")
        self.failing = None
        if self._alert_may_be_open:
            self._judge_alert()
        return max(due_s - time.monotonic(), 0.0)

    def _idle(self) -> float:
        """The site file no longer has [influxdb], so nothing is unreachable."""
        self.failing = None
        if self._alert_may_be_open:
            self._judge_alert()
        return _LONGEST_ROUND_S if self._alert_may_be_open else _IDLE_S

    def _judge_alert(self, *, at_once: bool = False) -> None:
        self._alert_may_be_open = True
        # With the disk full, the next round tries again.
        with suppress(StoreError):
            with self._ledger.writing() as transaction:
                is_any_failing = influx_reach.judge(transaction, self.failing, at_once=at_once)
            self._alert_may_be_open = is_any_failing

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
        now_ns = self._ledger.clock()
        since_ns, earlier_cause = self.failing or (now_ns, None)
        self.failing = min(since_ns, now_ns), str(error)  # The clock may have been put back.
        if str(error) != earlier_cause and not self.stopping.is_set():
            unforeseen = not isinstance(error, InfluxUnavailable | StoreUnavailable)
            log.warning("The InfluxDB copy waits: %s", error, exc_info=unforeseen)
