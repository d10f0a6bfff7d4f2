"""Messages and files' frames into the ledger. What cannot be used is set aside with its cause."""

import logging
import re
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from spanlife.core.frame import Frame
from spanlife.core.times import DAY_NS, HOUR_NS, SECOND_NS, when
from spanlife.counting.stretches import SAME_RATE
from spanlife.edge.centre import receiver
from spanlife.edge.protocol import settings
from spanlife.edge.protocol.settings import CONFIRM, UPLINK
from spanlife.ingest.mqtt import topic_matches_sub
from spanlife.ingest.payloads import PayloadError, decode
from spanlife.ledger.bridge import LiveBridge
from spanlife.ledger.ledger import Engine
from spanlife.ledger.site import Site
from spanlife.ledger.transaction import BACKLOG_BYTES, Work
from spanlife.store import rejected

log = logging.getLogger(__name__)

ANY_BRIDGE = "spanlife/+/strain"
_USUAL = r"spanlife/[^/#]+/strain"
YEAR_2000_NS = 946_684_800 * SECOND_NS
LONGEST_LEAD_NS = HOUR_NS
_EARLIEST_BEFORE_RECORD_NS = 5 * 365 * DAY_NS
RATES_HZ = (1 / 86_400, 1e6)
_LOGGED_PER_BATCH = 10
_REPLAYED_PER_COMMIT = 500


class Intake:
    def __init__(self, site: Site, *, uplinks: bool = True) -> None:
        """An edge device takes no `uplinks`: on a shared broker it would confirm its own."""
        self._uplinks = uplinks
        self.confirmations: dict[tuple[str, str], bytes] = {}
        """By topic and device, the answers to publish once the latest batch is committed."""
        self._filters = {name: bridge.topic_filter(name) for name, bridge in site.bridges.items()}
        self._bridges_of = lru_cache(maxsize=65_536)(self._match)
        self.newest_ns: int | None = None
        """The time of the last sample in the latest usable frame."""

    def topics(self, *, others: bool = True) -> list[str]:
        """With `others`, frames for bridges that the site lacks arrive too, and are set aside."""
        own = [t for t in self._filters.values() if not (others and re.fullmatch(_USUAL, t))]
        if self._uplinks:
            names = ["+"] if others else list(self._filters)
            own += [settings.topic(name, UPLINK) for name in names]
        return [ANY_BRIDGE, *own] if others else own

    def receive(self, work: Work, messages: Iterable[tuple[str, bytes]]) -> None:
        logged = 0
        for topic, payload in messages:
            if error := self._use(work, topic, payload, work.now_ns):
                rejected.set_aside(work.db, work.now_ns, topic, payload, error.cause, str(error))
                if (logged := logged + 1) <= _LOGGED_PER_BATCH:
                    log.warning("Set aside a message on %r (%s): %s", topic, error.cause, error)

    def replay(self, work: Work, entry: rejected.Rejected) -> bool:
        """Try a message again, and remove it if all of it is now used."""
        payload = rejected.payload(work.db, entry.id)
        if payload is None or len(payload) < entry.size:
            return False
        # By the time it arrived: a frame stamped ahead stays wrong when that time comes.
        if self._use(work, entry.topic, payload, entry.received_ns):
            return False
        rejected.remove(work.db, entry.id)
        return True

    def _use_other(
        self, work: Work, topic: str, payload: bytes, now_ns: int
    ) -> PayloadError | None:
        bridge, direction = settings.bridge_and_direction(topic) or ("", "")
        if direction == CONFIRM or (direction and not self._uplinks):
            return None
        if bridge not in self._filters:
            return PayloadError("no bridge in the site file has this topic", "unknown-bridge")
        latest_ns = now_ns + LONGEST_LEAD_NS
        try:
            device, answer = receiver.receive(work, bridge, payload, latest_ns)
        except PayloadError as error:
            return error
        self.confirmations[settings.topic(bridge, CONFIRM), device] = answer
        return None

    def _match(self, topic: str) -> list[str]:
        if settings.bridge_and_direction(topic):
            return []
        return [name for name, wanted in self._filters.items() if topic_matches_sub(wanted, topic)]

    def _use(self, work: Work, topic: str, payload: bytes, now_ns: int) -> PayloadError | None:
        if not (bridges := self._bridges_of(topic)):
            return self._use_other(work, topic, payload, now_ns)
        problem = None
        for bridge in bridges:
            live = work.live(bridge)
            try:
                frames = decode(payload, live.settings, now_ns)
            except PayloadError as error:
                problem, frames = error, []
            for frame in frames:
                if not work.importing and (reset := _clock_reset(frame, live, now_ns)):
                    problem = reset
                    continue
                usable, unusable = vet(frame, live, now_ns)
                work.add_frames(bridge, usable)
                problem = unusable or problem
                if usable:
                    self.newest_ns = usable[0].last_ns
        return problem


def replay_all(engine: Engine) -> int:
    """Try every set-aside message again, oldest first. Returns how many are now wholly used."""
    intake, used = Intake(engine.site), 0
    with engine.reading() as db:
        entries = rejected.listing(db)[::-1]
    for start in range(0, len(entries), _REPLAYED_PER_COMMIT):
        with engine.writing(importing=True) as work:
            used += sum(
                intake.replay(work, e) for e in entries[start : start + _REPLAYED_PER_COMMIT]
            )
            for bridge in list(work.touched):
                work.count_backlog(work.live(bridge))
    return used


def import_frames(engine: Engine, bridge: str, frames: Iterable[Frame]) -> None:
    """Count frames from files, in short transactions. Raises ValueError at an unusable frame."""
    batch: list[Frame] = []
    size_bytes = 0
    for frame in frames:
        batch.append(frame)
        size_bytes += frame.values.nbytes
        if size_bytes >= BACKLOG_BYTES // 4:
            _import_batch(engine, bridge, batch)
            batch, size_bytes = [], 0
    _import_batch(engine, bridge, batch)


def _import_batch(engine: Engine, bridge: str, frames: list[Frame]) -> None:
    with engine.writing(importing=True) as work:
        live = work.live(bridge)
        for frame in frames:
            usable, problem = vet(frame, live, work.now_ns)
            if problem:
                raise problem
            work.add_frames(bridge, usable)
        work.count_backlog(live)


def vet(frame: Frame, live: LiveBridge, now_ns: int) -> tuple[list[Frame], PayloadError | None]:
    """The parts of a frame that can be counted, each with its rate, and what is wrong if any."""
    gauges, problem = live.settings.gauges, None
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
            problem = PayloadError(f"bridge {live.id!r} has no gauge {names}", "unknown-gauge")
    usable = []
    for part in parts:
        try:
            _check(part, live, now_ns)
            usable.append(part)
        except PayloadError as error:
            problem = error
    return usable, problem


def _clock_reset(frame: Frame, live: LiveBridge, now_ns: int) -> PayloadError | None:
    """One such frame would turn all the years between into a gap, with an estimated damage."""
    if not YEAR_2000_NS <= frame.t0_ns < now_ns - _EARLIEST_BEFORE_RECORD_NS:
        return None
    first_ns = live.running_totals.first_ns()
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


def _check(frame: Frame, live: LiveBridge, now_ns: int) -> None:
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
    for formula in live.filtered:
        if formula.gauges[0] in frame.gauges:
            try:
                formula.taps(round(frame.period_ns))
            except ValueError as error:
                raise PayloadError(str(error), "rate") from None
