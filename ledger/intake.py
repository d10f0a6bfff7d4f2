"""From a message or a file to frames that the bridge receives, or to the reason why not.

Live data and files pass the same tests: known gauges, a usable rate, and times that a working
clock could give. A frame is split where only some gauges pass, so one wrong name does not cost the
others their readings. The service sets aside what fails, and an import stops at it. Readings that
are set aside for their times alone are still archived, and count once their clock is mended.
"""

from collections.abc import Callable, Iterable

import numpy as np

from spanlife.core.frame import SAME_RATE, Frame
from spanlife.core.raw import FUTURE, LIVE, PROGRAM, TOO_OLD, UNPLACED
from spanlife.core.times import DAY_NS, HOUR_NS, YEAR_2000_NS, when
from spanlife.ingest.payloads import PayloadError
from spanlife.ledger import archiving, import_batches
from spanlife.ledger.bridge import BACKLOG_BYTES, BridgeState
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.pace import Pace
from spanlife.ledger.readings.receiver import NO_RATE, Origin
from spanlife.ledger.transaction import BridgeTransaction
from spanlife.monitor.stress.formula import StressFormula

LONGEST_LEAD_NS = HOUR_NS
_EARLIEST_BEFORE_RECORD_NS = 300 * DAY_NS
"""Short of a year, which is the commonest mistake in a date."""
RATES_HZ = (1 / 86_400, 1e6)
KEPT_AS_READINGS = (FUTURE, TOO_OLD, UNPLACED)
"""The causes for which a message's readings are in the archive, although it is set aside."""

AroundBatch = Callable[[BridgeTransaction, Callable[[int], None]], None]
"""Runs in each batch's transaction. It must call the given function once, with the source's id."""


def take_frames(
    bridge: BridgeTransaction,
    frames: Iterable[Frame],
    received_ns: int,
    replayed_cause: str | None = None,
) -> tuple[int | None, PayloadError | None]:
    """Those of a message. Returns its last usable sample's time, and what is wrong, if anything."""
    newest_ns, problems = None, list[PayloadError]()
    for frame in frames:
        parts, unknown = _by_rate(frame, bridge.state)
        problems += filter(None, [unknown])
        for part in parts:
            origin = Origin(LIVE, received_ns, frame.rate_hz is not None, "", replayed_cause)
            if problem := _take(bridge, part, origin):
                problems.append(problem)
            else:
                newest_ns = part.last_ns
    # Readings that are kept nowhere else decide, so that mending a clock does not drop the message.
    return newest_ns, max(problems, key=lambda p: p.cause not in KEPT_AS_READINGS, default=None)


def is_recent(time_ns: int, now_ns: int) -> bool:
    """Whether a live reading of this time passes the tests of time, whatever the record holds."""
    is_near = -_EARLIEST_BEFORE_RECORD_NS <= time_ns - now_ns <= LONGEST_LEAD_NS
    return is_near and time_ns >= YEAR_2000_NS


def rate_of(frame: Frame, bridge: BridgeState) -> float | None:
    """None unless all its gauges are known, and have one usable rate."""
    parts, unknown = _by_rate(frame, bridge)
    return (
        None
        if unknown or len(parts) != 1 or wrong_rate(parts[0], bridge.filtered)
        else parts[0].rate_hz
    )


def _take(bridge: BridgeTransaction, frame: Frame, origin: Origin) -> PayloadError | None:
    if problem := wrong_rate(frame, bridge.state.filtered):
        bridge.state.readings.set_aside(frame, origin)
        return problem
    problem = _wrong_time(frame, origin.received_ns)
    if not (problem or origin.replayed_cause == TOO_OLD):
        problem = _reset_clock(frame, bridge.state, origin.received_ns)
    if not bridge.receive(frame, origin._replace(apart=problem.cause) if problem else origin):
        return None
    return problem or PayloadError(
        f"more rows share the stamp {when(frame.last_ns)} than fit at {frame.rate_hz:g} Hz: "
        "check rate_hz, or have the logger send finer stamps",
        UNPLACED,
    )


def import_frames(
    ledger: Ledger,
    bridge: str,
    frames: Iterable[Frame],
    around: AroundBatch = lambda _, add: add(PROGRAM),
) -> None:
    """Count frames from files, in short transactions. Raises ValueError at an unusable frame."""
    pace = Pace(import_batches.LEAST_BYTES, BACKLOG_BYTES // 4)
    batches = (
        import_batches.paced(ledger, bridge, frames, pace)
        if ledger.is_shared
        else import_batches.whole(frames, BACKLOG_BYTES // 4)
    )
    for batch, size_bytes in batches:
        with ledger.writing(importing=True) as transaction, pace.timing(size_bytes):
            _import_batch(transaction.bridge(bridge), batch, around)
        archiving.archive(ledger, [bridge], archiving.Due.FULL_FILES)


def _import_batch(bridge: BridgeTransaction, frames: list[Frame], around: AroundBatch) -> None:
    def add(source: int) -> None:
        for frame in frames:
            usable, problem = vet(frame, bridge.state, bridge.now_ns)
            if problem and problem.cause == TOO_OLD and source != PROGRAM:
                # The rest of its file has right dates, or the import would not have begun.
                bridge.receive(frame, Origin(source, bridge.now_ns, apart=TOO_OLD))
            elif problem:
                raise problem
            bridge.add_frames(usable, source)

    around(bridge, add)
    bridge.flush()


def vet(frame: Frame, bridge: BridgeState, now_ns: int) -> tuple[list[Frame], PayloadError | None]:
    """The parts of a frame that can be counted, each with its rate, and what is wrong if any."""
    parts, problem = _by_rate(frame, bridge)
    usable = []
    for part in parts:
        if wrong := wrong_rate(part, bridge.filtered) or _wrong_time(part, now_ns):
            problem = wrong
        else:
            usable.append(part)
    return usable, problem


def _by_rate(frame: Frame, bridge: BridgeState) -> tuple[list[Frame], PayloadError | None]:
    """The known gauges, in a frame for each rate, and an error that names the others."""
    gauges = bridge.settings.gauges
    if frame.rate_hz is not None and all(map(gauges.__contains__, frame.gauges)):
        return [frame], None
    by_rate: dict[float | None, list[int]] = {}
    for row, name in enumerate(frame.gauges):
        if name in gauges:
            by_rate.setdefault(frame.rate_hz or gauges[name].rate_hz, []).append(row)
    parts = [_part(frame, rows, rate_hz) for rate_hz, rows in by_rate.items()]
    if not (unknown := [name for name in frame.gauges if name not in gauges]):
        return parts, None
    names = ", ".join(repr(name[:100]) for name in unknown[:5])
    return parts, PayloadError(f"bridge {bridge.id!r} has no gauge {names}", "unknown-gauge")


def _part(frame: Frame, rows: list[int], rate_hz: float | None) -> Frame:
    if frame.rate_hz is None and frame.stamps_ns is not None and frame.length >= 3:
        # Stamps jitter and pause, so they overrule the site file only if no step agrees with it.
        # Where most rows share their stamp, the steps say nothing of the rate.
        steps_ns = np.diff(frame.stamps_ns)
        periods = steps_ns * ((rate_hz or 0.0) / 1e9)
        agrees = ((periods >= 1 / SAME_RATE) & (periods <= SAME_RATE)).any()
        if not agrees and 2 * np.count_nonzero(steps_ns) > len(steps_ns):
            rate_hz = 1e9 / float(np.quantile(steps_ns[steps_ns > 0], 0.5, method="lower"))
    names = tuple(frame.gauges[row] for row in rows)
    values = frame.values if names == frame.gauges else frame.values[rows]
    return Frame(names, values, frame.t0_ns, rate_hz, frame.stamps_ns)


def wrong_rate(frame: Frame, filtered: Iterable[StressFormula]) -> PayloadError | None:
    if frame.rate_hz is None:
        return PayloadError(
            f"the frame states no rate, and gauge {frame.gauges[0]!r} has no rate_hz", NO_RATE
        )
    if not RATES_HZ[0] <= frame.rate_hz <= RATES_HZ[1]:
        return PayloadError(f"{frame.rate_hz:g} Hz is not between one a day and 1 MHz", NO_RATE)
    for formula in filtered:
        if formula.gauges[0] in frame.gauges:
            try:
                formula.taps(round(frame.period_ns))
            except ValueError as error:
                return PayloadError(str(error), NO_RATE)
    return None


def _wrong_time(frame: Frame, now_ns: int) -> PayloadError | None:
    if frame.t0_ns < YEAR_2000_NS:
        return PayloadError(
            f"the frame is stamped {when(frame.t0_ns)}, before 2000: has the logger lost its "
            "clock, or is the time not in nanoseconds?",
            TOO_OLD,
        )
    if frame.last_ns > now_ns + LONGEST_LEAD_NS:
        return PayloadError(
            f"the frame ends {(frame.last_ns - now_ns) / 3.6e12:,.1f} hours ahead of this "
            "machine's clock: check both clocks, and the logger's time zone. The `clock` alert "
            "says how to count it",
            FUTURE,
        )
    return None


def _reset_clock(frame: Frame, bridge: BridgeState, now_ns: int) -> PayloadError | None:
    """Refuse a frame from long before the record, which would open a gap with estimated damage."""
    if frame.t0_ns >= now_ns - _EARLIEST_BEFORE_RECORD_NS:
        return None
    first_ns = bridge.running_totals.first_ns() or bridge.readings.first_live_ns()
    if first_ns is None or frame.t0_ns > first_ns - _EARLIEST_BEFORE_RECORD_NS:
        return None
    return PayloadError(
        f"the frame is stamped {when(frame.t0_ns)}, long before the bridge's first sample: has "
        "the logger's clock been reset? If the time is right, replay the message",
        TOO_OLD,
    )
