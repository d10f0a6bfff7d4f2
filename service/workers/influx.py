"""The thread that feeds InfluxDB. Whatever befalls it, counting goes on."""

from __future__ import annotations

import logging
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING

from spanlife.alerts.kinds import AlertKind
from spanlife.alerts.rules import thresholds
from spanlife.core.status import Metric, Worker
from spanlife.influx.client import InfluxSettings, InfluxUnavailable, InfluxWriter
from spanlife.influx.sync import InfluxCopy
from spanlife.ledger.checks.recorder import Desk
from spanlife.ledger.ledger import Engine
from spanlife.store import influx_marks

if TYPE_CHECKING:
    from spanlife.service.run import Service

log = logging.getLogger(__name__)

_SHORTEST_ROUND_S, _LONGEST_ROUND_S = 1.0, 4.0
"""A point is stamped up to 10 s before its last sample, and must be under 15 s behind."""
_DETAILS_PER_S = 500
_ROUTINE_REWRITES_PER_ROUND = 4
_REST_PER_CPU_S = 2.0
"""Python runs one thread at a time, so a long rewrite must leave most of it to counting."""
_FAREWELL_S = 2.0


def workers(service: Service) -> list[Worker]:
    settings = service.site.influxdb
    return [] if settings is None else [InfluxExporter(service.engine, settings)]


class InfluxExporter:
    def __init__(self, engine: Engine, settings: InfluxSettings) -> None:
        self.failing: tuple[int, str] | None = None
        """Since when nothing could be written, and why."""
        self._engine, self._settings = engine, settings
        self._writer = InfluxWriter(settings)
        self._copy = InfluxCopy(engine, self._writer)
        details = sum(len(bridge.details) for bridge in engine.site.bridges.values())
        self._round_s = min(max(details / _DETAILS_PER_S, _SHORTEST_ROUND_S), _LONGEST_ROUND_S)
        self._aimed = False
        self._alert_may_be_open = True
        self._rested_cpu_s = 0.0
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="influxdb", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """Allows a last round. What it leaves is marked in the ledger for the next start."""
        self._stopping.set()
        self._thread.join(_FAREWELL_S)

    def metrics(self) -> Iterator[Metric]:
        copy = self._copy
        yield Metric("influxdb_up", "0 while the copy cannot be written.", self.failing is None)
        yield Metric("influxdb_points_total", "Points written since the start.", copy.points)
        yield Metric("influxdb_refused_points_total", "Points set aside.", copy.refused_points)
        yield Metric("influxdb_outbox_depth", "Details to be written again.", len(copy.waiting()))

    def _run(self) -> None:
        wait_s = 0.0
        while not self._stopping.wait(wait_s):
            wait_s = self._try_round()
        if self.failing is None:
            self._try_round()
        self._writer.close()

    def _try_round(self) -> float:
        """Returns how long to wait for the next."""
        due_s = time.monotonic() + (_FAREWELL_S / 2 if self._stopping.is_set() else self._round_s)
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
        limit_s = 0.0 if at_once else self._engine.site.alerts.unreachable_s
        # With the disk full, the next round tries again.
        with suppress(sqlite3.Error):
            with self._engine.writing() as work:
                verdict = thresholds.unreachable("InfluxDB", self.failing, limit_s, work.now_ns)
                Desk.of(work).judge(AlertKind.UNREACHABLE, verdict, "InfluxDB")
            self._alert_may_be_open = self.failing is not None

    def _round(self, due_s: float) -> None:
        def keep_going() -> bool:
            self._stopping.wait((time.thread_time() - self._rested_cpu_s) * _REST_PER_CPU_S)
            self._rested_cpu_s = time.thread_time()
            return time.monotonic() < due_s

        if not self._aimed:
            with self._engine.writing() as work:
                influx_marks.aim_at(work.db, self._settings.destination)
            self._aimed = True
        self._copy.write_newest()
        self._rested_cpu_s = time.thread_time()
        routine_limit = _ROUTINE_REWRITES_PER_ROUND
        while self._copy.rewrite(routine_limit, keep_going) and keep_going():
            routine_limit = 0

    def _note_failure(self, error: Exception) -> None:
        since_ns, earlier_cause = self.failing or (self._engine.clock(), None)
        self.failing = since_ns, str(error)
        if str(error) != earlier_cause and not self._stopping.is_set():
            unforeseen = not isinstance(error, InfluxUnavailable)
            log.warning("The InfluxDB copy waits: %s", error, exc_info=unforeseen)
