"""From a message or a file to frames that can be counted, or to the reason why not.

Live data and files pass the same tests: known gauges, a usable rate, and times that a working
clock could give. A frame is split where only some gauges pass, so one wrong name does not cost the
others their readings. The service sets aside what fails, and an import stops at it.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from spanlife.core.frame import SAME_RATE, Frame
from spanlife.core.message import Received
from spanlife.core.times import DAY_NS, HOUR_NS, SECOND_NS, when
from spanlife.ingest.payloads import PayloadError, decode
from spanlife.ledger.bridge import BACKLOG_BYTES, BridgeState
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.transaction import BridgeTransaction

YEAR_2000_NS = 946_684_800 * SECOND_NS
LONGEST_LEAD_NS = HOUR_NS
_EARLIEST_BEFORE_RECORD_NS = 5 * 365 * DAY_NS
RATES_HZ = (1 / 86_400, 1e6)


def read_message(
    bridge: BridgeTransaction, message: Received
) -> tuple[list[Frame], PayloadError | None]:
    """The frames in a message that can be counted, and what is wrong with the rest, if anything."""
    try:
        frames = decode(message.payload, bridge.state.settings, message.received_ns)
    except PayloadError as error:
        return [], error
    usable, problem = [], None
    for frame in frames:
        reset = None if bridge.importing else _reset_clock(frame, bridge.state, message.received_ns)
        parts, unusable = ([], reset) if reset else vet(frame, bridge.state, message.received_ns)
        usable += parts
        problem = unusable or problem
    return usable, problem


def import_frames(ledger: Ledger, bridge: str, frames: Iterable[Frame]) -> None:
    """Count frames from files, in short transactions. Raises ValueError at an unusable frame."""
    batch: list[Frame] = []
    size_bytes = 0
    for frame in frames:
        batch.append(frame)
        size_bytes += frame.values.nbytes
        if size_bytes >= BACKLOG_BYTES // 4:
            _import_batch(ledger, bridge, batch)
            batch, size_bytes = [], 0
    _import_batch(ledger, bridge, batch)


def _import_batch(ledger: Ledger, bridge_id: str, frames: list[Frame]) -> None:
    with ledger.writing(importing=True) as transaction:
        bridge = transaction.bridge(bridge_id)
        for frame in frames:
            usable, problem = vet(frame, bridge.state, bridge.now_ns)
            if problem:
                raise problem
            bridge.add_frames(usable)
        bridge.flush()


def vet(frame: Frame, bridge: BridgeState, now_ns: int) -> tuple[list[Frame], PayloadError | None]:
    """The parts of a frame that can be counted, each with its rate, and what is wrong if any."""
    gauges, problem = bridge.settings.gauges, None
    by_rate: dict[float | None, list[int]] = {}
    if frame.rate_hz is not None and all(map(gauges.__contains__, frame.gauges)):
        parts = [frame]
    else:
        for row, name in enumerate(frame.gauges):
            if name in gauges:
                by_rate.setdefault(frame.rate_hz or gauges[name].rate_hz, []).append(row)
        parts = [_part(frame, rows, rate_hz) for rate_hz, rows in by_rate.items()]
        if unknown := [name for name in frame.gauges if name not in gauges]:
            names = ", ".join(repr(name[:100]) for name in unknown[:5])
            problem = PayloadError(f"bridge {bridge.id!r} has no gauge {names}", "unknown-gauge")
    usable = []
    for part in parts:
        try:
            _check(part, bridge, now_ns)
            usable.append(part)
        except PayloadError as error:
            problem = error
    return usable, problem


def _reset_clock(frame: Frame, bridge: BridgeState, now_ns: int) -> PayloadError | None:
    """One such frame would turn all the years between into a gap, with an estimated damage."""
    if not YEAR_2000_NS <= frame.t0_ns < now_ns - _EARLIEST_BEFORE_RECORD_NS:
        return None
    first_ns = bridge.running_totals.first_ns()
    if first_ns is None or frame.t0_ns > first_ns - _EARLIEST_BEFORE_RECORD_NS:
        return None
    return PayloadError(
        f"the frame is stamped {when(frame.t0_ns)}, years before the bridge's first sample: has "
        "the logger's clock been reset? If the time is right, replay the message",
        "too-old",
    )


def _part(frame: Frame, rows: list[int], rate_hz: float | None) -> Frame:
    if frame.rate_hz is None and frame.stamps_ns is not None and frame.length >= 3:
        # Stamps jitter and pause, so they overrule the site file only if no step agrees with it.
        steps_ns = np.diff(frame.stamps_ns)
        periods = steps_ns * ((rate_hz or 0.0) / 1e9)
        if not ((periods >= 1 / SAME_RATE) & (periods <= SAME_RATE)).any():
            rate_hz = 1e9 / float(np.quantile(steps_ns, 0.5, method="lower"))
    names = tuple(frame.gauges[row] for row in rows)
    return replace(frame, gauges=names, values=frame.values[rows], rate_hz=rate_hz)


def _check(frame: Frame, bridge: BridgeState, now_ns: int) -> None:
    if frame.rate_hz is None:
        raise PayloadError(
            f"the frame states no rate, and gauge {frame.gauges[0]!r} has no rate_hz", "rate"
        )
    if not RATES_HZ[0] <= frame.rate_hz <= RATES_HZ[1]:
        raise PayloadError(f"{frame.rate_hz:g} Hz is not between one a day and 1 MHz", "rate")
    if frame.t0_ns < YEAR_2000_NS:
        raise PayloadError(
            f"the frame is stamped {when(frame.t0_ns)}, before 2000: has the logger lost its "
            "clock, or is the time not in nanoseconds?",
            "too-old",
        )
    if frame.last_ns > now_ns + LONGEST_LEAD_NS:
        raise PayloadError(
            f"the frame ends {(frame.last_ns - now_ns) / 3.6e12:,.1f} hours ahead of this "
            "machine's clock: check the logger's clock and time zone",
            "future",
        )
    for formula in bridge.filtered:
        if formula.gauges[0] in frame.gauges:
            try:
                formula.taps(round(frame.period_ns))
            except ValueError as error:
                raise PayloadError(str(error), "rate") from None
