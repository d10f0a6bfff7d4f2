"""Keep the raw readings of all of a bridge's gauges during an alert's passage, and read them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from spanlife.alerts.model import Alert
from spanlife.alerts.rules.thresholds import Passage
from spanlife.core.times import HOUR_NS, MINUTE_NS, SECOND_NS, parse_time
from spanlife.ledger.checks.check import Check, TimerHandler
from spanlife.ledger.checks.context import BridgeContext
from spanlife.store.stores import BridgeStore
from spanlife.store.timers import Timer

_KEEP_TIMER, _TRIM_TIMER = "trace", "trim-traces"
_MARGIN_NS = 5 * SECOND_NS
_FROM_PEAK_NS = 3 * MINUTE_NS


@dataclass(frozen=True, slots=True)
class RawReadings:
    times_ns: NDArray[np.int64]
    readings: NDArray[np.float64]
    """In the gauge's own unit, unscreened."""


class TraceKeeper(Check):
    """It raises no alert. Its timers look after the evidence of the other checks."""

    def timers(self) -> Mapping[str, TimerHandler]:
        return {_KEEP_TIMER: _keep_the_rest, _TRIM_TIMER: _trim}


def keep(bridge: BridgeContext, passage: Passage) -> None:
    """Now, and again when the passage's end and the slower loggers have had time to arrive."""
    start_ns, end_ns = _span(passage.start_ns, passage.peak_ns, passage.end_ns)
    bridge.store.traces.keep(start_ns, end_ns)
    bridge.store.timers.due_by(
        Timer(_KEEP_TIMER, f"{start_ns} {end_ns}"), bridge.now_ns + MINUTE_NS
    )


def read(store: BridgeStore, alert: Alert) -> dict[str, RawReadings]:
    """By gauge. Empty if the alert has no passage, or if its frames are not kept."""
    if not (span_ns := _span_of(alert)):
        return {}
    pieces: dict[str, list[RawReadings]] = {}
    for frame in store.traces.between(*span_ns):
        for gauge, row in zip(frame.gauges, frame.values.astype(np.float64), strict=True):
            present = np.isfinite(row)
            pieces.setdefault(gauge, []).append(
                RawReadings(frame.times_ns()[present], row[present])
            )
    traces = {}
    for gauge, parts in pieces.items():
        times_ns, first = np.unique(np.concatenate([p.times_ns for p in parts]), return_index=True)
        traces[gauge] = RawReadings(times_ns, np.concatenate([p.readings for p in parts])[first])
    return traces


def _keep_the_rest(bridge: BridgeContext, timer: Timer) -> None:
    start_ns, end_ns = map(int, timer.name.split())
    bridge.store.traces.keep(start_ns, end_ns)
    bridge.store.timers.due_by(Timer(_TRIM_TIMER), bridge.now_ns + HOUR_NS)


def _trim(bridge: BridgeContext, timer: Timer) -> None:
    needed = [span for alert in bridge.store.alerts.all_open() if (span := _span_of(alert))]
    bridge.store.traces.trim(int(bridge.site.alerts.passages_mb * 1e6), needed)


def _span(start_ns: int, peak_ns: int, end_ns: int) -> tuple[int, int]:
    start_ns, end_ns = max(start_ns, peak_ns - _FROM_PEAK_NS), min(end_ns, peak_ns + _FROM_PEAK_NS)
    return start_ns - _MARGIN_NS, end_ns + _MARGIN_NS


def _span_of(alert: Alert) -> tuple[int, int] | None:
    passages = alert.finding.evidence.get("passages")
    if not passages or not isinstance(passages, list):  # A load-sharing alert has their number.
        return None
    return _span(*(parse_time(passages[0][key]) for key in ("start", "time", "end")))
