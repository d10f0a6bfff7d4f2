"""One bridge's end of the uplink: when to send, and what an answer means. It has no socket.

Messages form a *chain*, and the centre takes only the one that follows its newest. While one is
unanswered, the device sends empty *probes* rather than the data again. An answer out of step,
after a loss or a restored backup, starts a new chain from what both sides know to be committed.
"""

import json
import logging
import math
import secrets

from spanlife.core.status import version
from spanlife.core.times import MINUTE_NS, SECOND_NS
from spanlife.edge import shared
from spanlife.edge.device import batching
from spanlife.edge.device.disk_budget import Room
from spanlife.edge.protocol.detail_config import DetailConfig
from spanlife.edge.protocol.messages import (
    MOST_DOUBTS,
    Confirmation,
    Head,
    Report,
    SentDoubt,
    Uplink,
    encode_uplink,
)
from spanlife.ledger.checks.doubts import last_found
from spanlife.ledger.doubts.find import NEED_RAW_READINGS
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.transaction import BridgeTransaction
from spanlife.store.audit import SELF
from spanlife.store.edge.send_queue import FRAMES, Unit, parts_before

log = logging.getLogger(__name__)

MESSAGE_BYTES, _SMALLEST_MESSAGE_BYTES = 2**16, 2**12
_FIRST_PROBE_S, _SLOWEST_PROBE_S = 2.0, 30.0
_URGENT_PAUSE_S = 1.0
_MOST_URGENT_UNANSWERED = 8
_SETTLING_NS = 5 * SECOND_NS
_PHASE_NS = 10 * SECOND_NS
"""Messages leave 10 to 20 s after the minute: it is whole by then, and devices are spread out."""
_LONGEST_ROUND_TRIP_S = 5.0
"""A slower answer says too little about the centre's clock."""


class Sender:
    """`now_s` is a steady clock. State in memory changes only after the commit."""

    def __init__(self, ledger: Ledger, bridge: str, interval_s: float) -> None:
        self.bridge = bridge
        self.room = Room(0, 0)
        self.clock_offset_ms: int | None = None
        self.answered_ns: int | None = None
        self._started_ns = ledger.clock()
        self._ledger, self._interval_s = ledger, interval_s
        self._run = secrets.randbits(32)
        self._version = version().split()[0]  # The uplink takes one word.
        with ledger.writing() as transaction:
            self.device = transaction.store.send_queue.device_id()
            (queue := transaction.store.bridge(bridge).send_queue).enrol()
            self._sequence = self._confirmed = queue.progress().confirmed
        self._chain: dict[int, DetailConfig] | None = None
        self._chain_start = 0
        self._doubts: list[SentDoubt] = []
        self._more, self._urgent = True, False
        self._due_s = self._urgent_s = self._probe_s = self._rested_s = self._sent_s = -math.inf
        self._patience_s = _FIRST_PROBE_S
        self._setbacks = self._urgent_unanswered = 0
        self._flow: dict[int, tuple[int | None, float]] = {}

    @property
    def waiting(self) -> bool:
        return self._chain is not None and self._sequence > self._confirmed

    def unanswered_since_ns(self, now_ns: int) -> int:
        """Never ahead, although the clock may have been put back."""
        self._started_ns = min(self._started_ns, now_ns)
        self.answered_ns = self.answered_ns and min(self.answered_ns, now_ns)
        return self.answered_ns or self._started_ns

    def hurry(self, *, urgent: bool) -> None:
        """Do not wait for the interval. What is urgent does not wait for an answer either."""
        self._more, self._urgent = True, self._urgent or urgent

    def reconnected(self) -> None:
        self._probe_s, self._patience_s = -math.inf, _FIRST_PROBE_S / 2
        self._more = True

    def note_flow(self, now_s: float) -> None:
        """Call about once a second, so that a pause in the readings is seen."""
        for detail, total in self._ledger.totals(self.bridge):
            last_ns, _ = self._flow.setdefault(detail.key, (total.last_ns, -math.inf))
            if last_ns != total.last_ns:
                self._flow[detail.key] = total.last_ns, now_s

    def next_message(self, now_s: float) -> bytes | None:
        """What to publish now. If that fails, a probe will find it out."""
        urgent = self._urgent and now_s >= self._urgent_s
        if now_s < self._rested_s:
            return None
        if not self.waiting:
            wanted = urgent or now_s >= self._due_s or (self._more and not self._urgent)
            return self._compose(now_s) if wanted else None
        if urgent and self._urgent_unanswered < _MOST_URGENT_UNANSWERED:
            return self._compose(now_s, urgent_only=True)
        return self._compose(now_s, probe=True) if now_s >= self._probe_s else None

    def hear(self, answer: Confirmation, now_s: float) -> None:
        ours = (answer.device, answer.run) == (self.device, self._run) and self._chain is not None
        if not ours or not self._chain_start <= answer.sequence <= self._sequence:
            return
        if not answer.in_step:
            self._start_again(answer.held, now_s)
        elif self._confirmed < answer.held <= self._sequence:
            with self._ledger.writing() as transaction:
                arrived = transaction.store.bridge(self.bridge).send_queue.confirm(answer.held)
            self._confirmed, self.answered_ns = answer.held, transaction.now_ns
            self._setbacks = max(self._setbacks - bool(arrived), 0)
            self._patience_s, self._urgent_unanswered = _FIRST_PROBE_S, 0
            trip_s = now_s - self._sent_s
            if answer.sequence == self._sequence and trip_s < _LONGEST_ROUND_TRIP_S:
                self._more |= self.clock_offset_ms is None
                self.clock_offset_ms = (
                    transaction.now_ns // 10**6 - round(500 * trip_s) - answer.centre_ms
                )

    def _start_again(self, held: int, now_s: float) -> None:
        with self._ledger.writing() as transaction:
            store = transaction.store.bridge(self.bridge)
            before = store.send_queue.progress()
            store.send_queue.rewind(held)
            if held < before.confirmed:
                why = "the centre lacks data that it had confirmed, which is sent again"
                if held < before.dropped:
                    why += ", except for hours that this device has dropped for room"
                store.audit.add(transaction.now_ns, SELF, "edge-resend", None, why)
                log.warning("%s: %s", self.bridge, why)
        self._chain, self._more = None, True
        # A message that fails again and again must not use up a metered link.
        if self._setbacks >= 2:
            self._rested_s = now_s + min(2.0 ** (self._setbacks - 2), self._slowest_s())
        self._setbacks = min(self._setbacks + 1, 16)

    def _compose(self, now_s: float, *, urgent_only: bool = False, probe: bool = False) -> bytes:
        regular = now_s >= self._due_s and not (probe or urgent_only)
        with self._ledger.writing() as transaction:
            bridge = transaction.bridge(self.bridge)
            store = bridge.store
            if regular:
                bridge.flush()
            configs = _configs(bridge)
            if starting := configs != self._chain:
                confirmed = store.send_queue.progress().confirmed
                store.send_queue.rewind(confirmed)
            progress = store.send_queue.progress()
            ready = self._ready(store.send_queue.unsent(), now_s)
            going, staying = list[Unit](), list[Unit]()
            for unit in ready:
                goes = not probe and (unit.urgent or not urgent_only)
                (going if goes else staying).append(unit)
            room_bytes = max(MESSAGE_BYTES >> self._setbacks, _SMALLEST_MESSAGE_BYTES)
            load = batching.load(store, going, configs, room_bytes)
            left = load.left + staying
            sequence = progress.sequence + 1
            store.send_queue.dispatch(sequence, load.units)
            backlog_s = batching.span_s(left)
            doubts = _doubts(bridge) if regular or starting else self._doubts
            report = Report(
                self._version,
                self._interval_s,
                backlog_s,
                *self.room,
                self.clock_offset_ms,
                doubts if starting or doubts != self._doubts else None,
            )
            after = progress.confirmed if starting else progress.sequence
            listed = list(configs.values()) if starting else None
            head = Head(self.device, self._run, sequence, after, report, listed)
            payload = encode_uplink(Uplink(head, load.parcels, load.frames, load.weighed))
        if starting:
            self._chain, self._chain_start = configs, sequence
        self._doubts = doubts
        self._sequence, self._confirmed, self._sent_s = sequence, progress.confirmed, now_s
        self._more, self._urgent = bool(left), any(unit.urgent for unit in left)
        self._probe_s = now_s + self._patience_s
        if probe:
            self._patience_s = min(2 * self._patience_s, self._slowest_s())
        if any(unit.urgent for unit in load.units):
            self._urgent_s = now_s + _URGENT_PAUSE_S * (not self._urgent)
            self._urgent_unanswered += 1
        if regular:
            self._due_s = now_s + self._until_due_s(transaction.now_ns)
        return payload

    def _ready(self, units: list[Unit], now_s: float) -> list[Unit]:
        """Without a minute that is still filling, which the next interval would send again."""
        if self._interval_s < 60:
            return units
        filling = {
            key: (last_ns - _SETTLING_NS) // MINUTE_NS
            for key, (last_ns, changed_s) in self._flow.items()
            if last_ns and now_s - changed_s < 15
        }
        ready = []
        for unit in units:
            if unit.detail != FRAMES and not unit.urgent and unit.detail in filling:
                whole = parts_before(filling[unit.detail], unit.position)
                unit = unit._replace(parts=unit.parts & whole)
            if unit.parts:
                ready.append(unit)
        return ready

    def _until_due_s(self, now_ns: int) -> float:
        phase_ns, interval_ns = _PHASE_NS + self._run * 7 % _PHASE_NS, self._interval_s * SECOND_NS
        return (round(interval_ns) - (now_ns - phase_ns) % round(interval_ns)) / SECOND_NS

    def _slowest_s(self) -> float:
        return max(self._interval_s, min(6 * self._interval_s, _SLOWEST_PROBE_S), _FIRST_PROBE_S)


def _configs(bridge: BridgeTransaction) -> dict[int, DetailConfig]:
    listed = {detail.id: detail for detail in bridge.state.details}
    return {
        row.key: shared.config_of(bridge.store, listed[name])
        if name in listed
        else shared.config_of_removed(bridge.store, name, row)
        for name, row in bridge.store.details.all().items()
        if not json.loads(row.settings).get("inferred")
    }


def _doubts(bridge: BridgeTransaction) -> list[SentDoubt]:
    return [
        SentDoubt(detail.id, one.kind, one.seen, one.advice, *one.episode, one.size)
        for detail in bridge.state.gauged
        for one in last_found(bridge.store, detail.id)
        if one.kind in NEED_RAW_READINGS
    ][:MOST_DOUBTS]
