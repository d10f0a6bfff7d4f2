"""Keep the raw readings of all of a bridge's gauges during an alert's passage, and read them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from spanlife.alerts.model import Alert
from spanlife.alerts.rules.thresholds import Passage
from spanlife.core.frame import Frame
from spanlife.core.times import HOUR_NS, MINUTE_NS, SECOND_NS, parse_time
from spanlife.ledger.checks.check import Check, TimerHandler
from spanlife.ledger.checks.context import BridgeContext
from spanlife.ledger.readings.evidence import Evidence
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


def frames_of(
    store: BridgeStore, start_ns: int, end_ns: int, gauges: Collection[str]
) -> list[Frame]:
    """As they are counted. Then what alerts have kept, in case the archive lacks it."""
    frames = (evidence := Evidence(store)).countable(start_ns, end_ns, gauges)
    # What was kept before a correction is no longer what counts.
    spans = evidence.corrections.corrected_spans()
    is_corrected = frames and any(one.start_ns < end_ns and one.end_ns > start_ns for one in spans)
    return frames if is_corrected else frames + store.traces.between(start_ns, end_ns)


def read(store: BridgeStore, alert: Alert) -> dict[str, RawReadings]:
    """By gauge. Empty if the alert has no passage, or if its readings are not kept."""
    if not (span_ns := _span_of(alert)):
        return {}
    evidence = Evidence(store)
    gauges = {
        g
        for raw in evidence.raw(evidence.corrections.raw_periods(*span_ns), None)
        for g in raw.frame.gauges
    }
    gauges = evidence.corrections.raw_gauges(gauges)
    if (source := alert.finding.evidence.get("uncounted_source")) is None:
        frames = frames_of(store, *span_ns, gauges)
    else:
        every = evidence.sorter(*span_ns, gauges).sorted
        frames = [
            o.piece.corrected()
            for o in every
            if o.piece.raw.source == source and o.unmended().any()
        ]
    pieces: dict[str, list[RawReadings]] = {}
    for frame in frames:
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
