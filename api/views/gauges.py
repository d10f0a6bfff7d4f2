"""A bridge's gauges: their health, and their raw readings."""

from collections.abc import Collection, Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from spanlife.alerts.kinds import AlertKind
from spanlife.api.views.period import Period
from spanlife.core.errors import require_known
from spanlife.core.frame import Frame
from spanlife.core.times import MINUTE_NS, SECOND_NS
from spanlife.core.view import Time, View
from spanlife.ledger.ledger import Ledger
from spanlife.store.spool import Spool

LONGEST_TRACE_NS = 10 * MINUTE_NS
MOST_TRACES = 8
_BUCKETS = 600
_FRAMES_SEARCHED = 100
"""Beyond one for each gauge, when looking for every gauge's latest reading."""


class Gauge(View):
    id: str
    unit: str
    rate_hz: float | None
    details: list[str]
    health: Literal["ok", "fault", "silent", "no-data"]
    note: str
    last_sample: Time | None
    last_reading: float | None


def gauges(ledger: Ledger, bridge: str) -> list[Gauge]:
    settings, now_ns = ledger.site.bridge(bridge).gauges, ledger.clock()
    users: dict[str, dict[str, int]] = {gauge: {} for gauge in settings}
    for detail, total in ledger.totals(bridge):
        for name in detail.formula.gauges:
            users[name][detail.id] = total.last_ns or 0
    with ledger.reading() as store:
        latest = _latest_readings(store.bridge(bridge).spool, settings)
        due_ns = now_ns - store.bridge(bridge).devices.delay_ns()
        faulty = store.alerts.find(bridge, kind=AlertKind.GAUGE_FAULT)
    faults = {a.subject.detail: a.finding.summary for a in faulty if a.cleared_ns is None}
    found = []
    for name, gauge in settings.items():
        read_ns, reading = latest.get(name, (0, None))
        last_ns = max([read_ns, *users[name].values()])
        notes = [f"{detail}: {faults[detail]}" for detail in users[name] if detail in faults]
        silent = due_ns - last_ns > ledger.site.stale_after_ns(bridge, None, [name])
        found.append(
            Gauge(
                id=name,
                unit=gauge.unit,
                rate_hz=gauge.rate_hz,
                details=list(users[name]),
                health=("silent" if silent else "fault" if notes else "ok")
                if last_ns
                else "no-data",
                note=" ".join(notes),
                last_sample=last_ns or None,
                last_reading=reading,
            )
        )
    return found


def _latest_readings(spool: Spool, wanted: Collection[str]) -> dict[str, tuple[int, float | None]]:
    latest: dict[str, tuple[int, float | None]] = {}
    for frame in spool.newest_first(len(wanted) + _FRAMES_SEARCHED):
        times_ns = frame.times_ns()
        for row, gauge in enumerate(frame.gauges):
            if gauge not in latest and len(at := np.isfinite(frame.values[row]).nonzero()[0]):
                latest[gauge] = int(times_ns[at[-1]]), float(frame.values[row, at[-1]])
        if latest.keys() >= set(wanted):
            break
    return latest


class Signal(View):
    gauge: str
    unit: str
    seconds: list[float]
    readings: list[float | None]
    """Unscreened, with a null in each gap. A long trace is thinned to its peaks and valleys."""


class Trace(View):
    start: Time
    end: Time
    signals: list[Signal]


def newest_period(ledger: Ledger, bridge: str, length_ns: int) -> Period:
    with ledger.reading() as store:
        newest = [frame.last_ns + 1 for frame in store.bridge(bridge).spool.newest_first(1)]
    return Period(0, max(newest, default=0)).last(length_ns)


def trace(ledger: Ledger, bridge: str, period: Period, chosen: Sequence[str] = ()) -> Trace:
    """From the spool and the frames kept for alerts. By default, of the first gauges."""
    settings = ledger.site.bridge(bridge).gauges
    for gauge in chosen:
        require_known("gauge", gauge, settings)
    if period.length_ns > LONGEST_TRACE_NS or len(chosen) > MOST_TRACES:
        raise ValueError(f"ask for ten minutes and {MOST_TRACES} gauges at most")
    with ledger.reading() as store:
        frames = store.bridge(bridge).traces.between(*period)
    signals = [
        _signal(frames, gauge, settings[gauge].unit, period)
        for gauge in chosen or list(settings)[:MOST_TRACES]
    ]
    return Trace(
        start=period.start_ns, end=period.end_ns, signals=[s for s in signals if s.seconds]
    )


def _signal(frames: Sequence[Frame], gauge: str, unit: str, period: Period) -> Signal:
    if not (own := [frame for frame in frames if gauge in frame.gauges]):
        return Signal(gauge=gauge, unit=unit, seconds=[], readings=[])
    times_ns = np.concatenate([frame.times_ns() for frame in own])
    values = np.concatenate([frame.values[frame.gauges.index(gauge)] for frame in own])
    inside = np.isfinite(values) & (times_ns >= period.start_ns) & (times_ns < period.end_ns)
    times_ns, first = np.unique(times_ns[inside], return_index=True)
    values = values[inside][first].astype(np.float64)
    kept = _extremes(values)
    longest_step_ns = max(1.5 * own[0].period_ns, period.length_ns / _BUCKETS)
    runs = np.cumsum(np.diff(times_ns, prepend=times_ns[:1]) > longest_step_ns)[kept]
    gaps = np.flatnonzero(np.diff(runs)) + 1
    seconds = (times_ns[kept] - period.start_ns) / SECOND_NS
    readings = np.insert(values[kept].astype(object), gaps, np.array(None))
    seconds = np.insert(seconds, gaps, seconds[gaps])
    return Signal(gauge=gauge, unit=unit, seconds=seconds.tolist(), readings=readings.tolist())


def _extremes(values: NDArray[np.float64]) -> NDArray[np.intp]:
    size = -(-len(values) // _BUCKETS)
    if size <= 2:
        return np.arange(len(values))
    rows = np.pad(values, (0, -len(values) % size), "edge").reshape(-1, size)
    firsts = size * np.arange(len(rows))
    return np.unique(np.concatenate((firsts + rows.argmin(axis=1), firsts + rows.argmax(axis=1))))
