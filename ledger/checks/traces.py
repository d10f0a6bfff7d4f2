"""The raw readings of all of a bridge's gauges during an alert's passage."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from spanlife.alerts.model import Alert
from spanlife.alerts.rules.thresholds import Passage
from spanlife.core.times import HOUR_NS, MINUTE_NS, SECOND_NS, parse_time
from spanlife.ledger.checks.recorder import Desk
from spanlife.store import alerts, timers
from spanlife.store.alerts import traces as alerts_frames
from spanlife.store.database import Database
from spanlife.store.timers import Duty

if TYPE_CHECKING:
    from spanlife.ledger.transaction import Work

DUTY, TRIM = "trace", "trim-traces"
_MARGIN_NS = 5 * SECOND_NS
_FROM_PEAK_NS = 3 * MINUTE_NS


@dataclass(frozen=True, slots=True)
class Trace:
    times_ns: NDArray[np.int64]
    readings: NDArray[np.float64]
    """In the gauge's own unit, unscreened."""


def _span(start_ns: int, peak_ns: int, end_ns: int) -> tuple[int, int]:
    start_ns, end_ns = max(start_ns, peak_ns - _FROM_PEAK_NS), min(end_ns, peak_ns + _FROM_PEAK_NS)
    return start_ns - _MARGIN_NS, end_ns + _MARGIN_NS


def keep(desk: Desk, passage: Passage) -> None:
    """Now, and again when the passage's end and the slower loggers have had time to arrive."""
    db, bridge = desk.work.db, desk.bridge or ""
    start_ns, end_ns = _span(passage.start_ns, passage.peak_ns, passage.end_ns)
    alerts_frames.keep(db, bridge, start_ns, end_ns)
    duty = Duty(DUTY, bridge, f"{start_ns} {end_ns}")
    timers.schedule(db, duty, desk.work.now_ns + MINUTE_NS)


def keep_the_rest(work: Work, duty: Duty) -> None:
    start_ns, end_ns = map(int, duty.name.split())
    alerts_frames.keep(work.db, duty.bridge, start_ns, end_ns)
    timers.schedule(work.db, Duty(TRIM, duty.bridge), work.now_ns + HOUR_NS)


def trim(work: Work, duty: Duty) -> None:
    needed = [span for alert in alerts.find(work.db, duty.bridge) if (span := _span_of(alert))]
    alerts_frames.trim(work.db, duty.bridge, int(work.site.alerts.passages_mb * 1e6), needed)


def _span_of(alert: Alert) -> tuple[int, int] | None:
    if not (passages := alert.finding.evidence.get("passages")):
        return None
    return _span(*(parse_time(passages[0][key]) for key in ("start", "time", "end")))


def read(db: Database, alert: Alert) -> dict[str, Trace]:
    """Empty if the alert has no passage, or its frames were never kept or have been trimmed."""
    if not (span_ns := _span_of(alert)):
        return {}
    pieces: dict[str, list[Trace]] = {}
    for frame in alerts_frames.between(db, alert.subject.bridge or "", *span_ns):
        for gauge, row in zip(frame.gauges, frame.values.astype(np.float64), strict=True):
            present = np.isfinite(row)
            pieces.setdefault(gauge, []).append(Trace(frame.times_ns()[present], row[present]))
    traces = {}
    for gauge, parts in pieces.items():
        times_ns, first = np.unique(np.concatenate([p.times_ns for p in parts]), return_index=True)
        traces[gauge] = Trace(times_ns, np.concatenate([p.readings for p in parts])[first])
    return traces
