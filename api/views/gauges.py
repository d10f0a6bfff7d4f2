"""A bridge's gauges: their health, and their raw readings."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from spanlife.api.views.period import Period
from spanlife.core.errors import require_known
from spanlife.core.frame import Frame
from spanlife.core.times import MINUTE_NS, SECOND_NS
from spanlife.core.view import Time, View
from spanlife.ledger.checks import traces
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.readings.accounts import Accounts
from spanlife.ledger.readings.evidence import Evidence
from spanlife.store.stores import BridgeStore

LONGEST_TRACE_NS = 10 * MINUTE_NS
MOST_TRACES = 8
_BUCKETS = 600
_ARCHIVE_SEARCHED_NS = MINUTE_NS
_FRAMES_SEARCHED = 100
"""Beyond one for each gauge, when looking for every gauge's latest reading."""


class Readings(View):
    """A null is no reading."""

    received: int
    """The sum of the others."""
    kept: int
    repeated: int
    """Equal to an earlier reading of their time."""
    conflicting: int
    """Different from the reading that counts for their time. They are in the archive."""
    set_aside: int
    """Their time cannot be right, faster readings cover it, or an import was undone or replaced."""


class Gauge(View):
    id: str
    unit: str
    rate_hz: float | None
    details: list[str]
    health: Literal["ok", "fault", "silent", "no-data"]
    note: str
    last_sample: Time | None
    last_reading: float | None
    readings: Readings | None
    """Null at a centre, for a gauge that an edge device reads."""


def gauges(ledger: Ledger, bridge: str, faults: Mapping[str, str]) -> list[Gauge]:
    """`faults` says what is wrong with the readings of some details."""
    settings, now_ns = ledger.site.bridge(bridge).gauges, ledger.clock()
    users: dict[str, dict[str, int]] = {gauge: {} for gauge in settings}
    for detail, total in ledger.totals(bridge):
        for name in detail.gauges:
            # Strain goes on counting without its thermometer.
            is_needed = name in detail.strain_gauges
            users[name][detail.id] = (total.last_ns or 0) if is_needed else 0
    with ledger.reading() as store:
        own = store.bridge(bridge)
        latest, accounts = _latest_readings(own, settings), Accounts(own)
        has_device, due_ns = bool(own.devices.all()), now_ns - own.devices.delay_ns()
    found = []
    for name, gauge in settings.items():
        read_ns, reading = latest.get(name, (0, None))
        last_ns = max([read_ns, *users[name].values()])
        notes = [f"{detail}: {faults[detail]}" for detail in users[name] if detail in faults]
        silent = due_ns - last_ns > ledger.site.stale_after_ns(bridge, None, [name])
        counts = accounts.of(name)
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
                readings=None
                if has_device
                else Readings(received=counts.received, **counts._asdict()),
            )
        )
    return found


def _latest_readings(
    store: BridgeStore, wanted: Collection[str]
) -> dict[str, tuple[int, float | None]]:
    latest: dict[str, tuple[int, float | None]] = {}
    for frame in _newest_frames(store, wanted):
        times_ns = frame.times_ns()
        for row, gauge in enumerate(frame.gauges):
            if gauge not in latest and len(at := np.isfinite(frame.values[row]).nonzero()[0]):
                latest[gauge] = int(times_ns[at[-1]]), float(frame.values[row, at[-1]])
        if latest.keys() >= set(wanted):
            break
    return latest


def _newest_frames(store: BridgeStore, gauges: Collection[str]) -> Iterator[Frame]:
    """Newest first."""
    frame = None
    for frame in store.spool.newest_first(len(gauges) + _FRAMES_SEARCHED):
        yield frame
    if frame:
        return
    # The archive's last stamp may be one that was set aside, and a correction may have moved ours.
    newest_ns = Accounts(store).newest_ns(tuple(gauges))
    for last_ns in filter(None, (newest_ns, store.archive.last_before(newest_ns))):
        if frames := Evidence(store).countable(last_ns - _ARCHIVE_SEARCHED_NS, last_ns + 1, gauges):
            yield from sorted(frames, key=lambda frame: -frame.last_ns)
            return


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
        newest = next(_newest_frames(store.bridge(bridge), ledger.site.bridge(bridge).gauges), None)
        is_corrected = store.bridge(bridge).reading_corrections.in_force().of_readings
    # Frames are found by their stamps, from which a correction may have moved them.
    counted_ns = (total.last_ns or 0 for _, total in ledger.totals(bridge) if is_corrected)
    last_ns = max(counted_ns, default=0) or (newest.last_ns if newest else -1)
    return Period(0, last_ns + 1).last(length_ns)


def trace(ledger: Ledger, bridge: str, period: Period, chosen: Sequence[str] = ()) -> Trace:
    """As they are counted. By default, of the first gauges."""
    settings = ledger.site.bridge(bridge).gauges
    for gauge in chosen:
        require_known("gauge", gauge, settings)
    if period.length_ns > LONGEST_TRACE_NS or len(chosen) > MOST_TRACES:
        raise ValueError(f"ask for ten minutes and {MOST_TRACES} gauges at most")
    chosen = chosen or list(settings)[:MOST_TRACES]
    with ledger.reading() as store:
        frames = traces.frames_of(store.bridge(bridge), *period, chosen)
    signals = [_signal(frames, gauge, settings[gauge].unit, period) for gauge in chosen]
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
