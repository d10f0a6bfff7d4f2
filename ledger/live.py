"""Take a bridge's live messages in, and join those that hold a single row each.

Receiving a frame costs about the same whatever its length, so a logger that sends each sample by
itself would cost a hundred times the usual. Its rows are gathered by stream. A *run* of them, each
one period after the last, is then received as one frame, wherever the receiver can tell that
taking them one by one would change nothing. Every other row is received alone. So is the last of a
run: if the logger's clock or rate goes wrong next, the remedy starts at that row's own frame.

Only rows of different gauges change places. Any other message waits for the rows before it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from spanlife.core.frame import Frame
from spanlife.core.message import Received
from spanlife.core.raw import LIVE
from spanlife.ingest.payloads import PayloadError, decode
from spanlife.ingest.payloads.rows import Row, RowReader, Shape
from spanlife.ledger import intake
from spanlife.ledger.readings.receiver import Origin
from spanlife.ledger.transaction import BridgeTransaction
from spanlife.monitor.readings import placing

SHORTEST_RUN = 3
_MOST_TOPICS = 1000


@dataclass(slots=True)
class _Gathered:
    messages: list[Received] = field(default_factory=list)
    stamps_ns: list[int] = field(default_factory=list)
    readings: list[float | None] = field(default_factory=list)


class LiveIntake:
    def __init__(self, bridge: BridgeTransaction, replayed_cause: str | None = None) -> None:
        self.newest_ns: int | None = None
        """The time of the last sample in the last usable frame."""
        self.unusable: list[tuple[Received, PayloadError]] = []
        self._bridge, self._replayed_cause = bridge, replayed_cause
        self._settings = bridge.state.settings
        self._notes_stamps = not replayed_cause and self._settings.timezone != "UTC"
        self._latest_ns = {} if replayed_cause else bridge.state.readings.accounts.stored.stamps_ns
        self._gathered: dict[Shape, _Gathered] = {}
        self._gathered_gauges: set[str] = set()

    def take(self, messages: Sequence[Received]) -> None:
        if len(messages) < SHORTEST_RUN or self._replayed_cause:
            for message in messages:
                self._receive(message, self._decode(message))
            return
        reader = RowReader(self._settings)
        for message in messages:
            topic, payload, received_ns = message
            row = reader.read(payload, received_ns, self._latest_ns.get(topic))
            if row and intake.is_recent(row[1], received_ns):
                if self._notes_stamps:
                    self._note_stamp(topic, row[1])
                self._gather(message, row)
                continue
            row = reader.learn(payload, frames := self._decode(message))
            if row and intake.is_recent(row[1], received_ns):
                self._gather(message, row)
            elif frames:
                self._receive_gathered()
                self._receive(message, frames)
        self._receive_gathered()

    def _decode(self, message: Received) -> list[Frame]:
        topic, payload, received_ns = message
        after_ns = self._latest_ns.get(topic)
        try:
            frames = decode(payload, self._settings, received_ns, after_ns, every_row=True)
        except PayloadError as error:
            self.unusable.append((message, error))
            return []
        if frames and self._notes_stamps:
            self._note_stamp(topic, max(frame.t0_ns for frame in frames))
        return frames

    def _note_stamp(self, topic: str, stamp_ns: int) -> None:
        if len(self._latest_ns) >= _MOST_TOPICS:
            self._latest_ns.clear()
        self._latest_ns[topic] = stamp_ns

    def _receive(self, message: Received, frames: Sequence[Frame]) -> None:
        newest_ns, problem = intake.take_frames(
            self._bridge, frames, message.received_ns, self._replayed_cause
        )
        self.newest_ns = newest_ns or self.newest_ns
        if problem:
            self.unusable.append((message, problem))

    def _gather(self, message: Received, row: Row) -> None:
        shape, stamp_ns, readings = row
        if (gathered := self._gathered.get(shape)) is None:
            if not self._gathered_gauges.isdisjoint(shape.gauges):
                self._receive_gathered()
            self._gathered_gauges.update(shape.gauges)
            gathered = self._gathered[shape] = _Gathered()
        gathered.messages.append(message)
        gathered.stamps_ns.append(stamp_ns)
        gathered.readings += readings

    def _receive_gathered(self) -> None:
        for shape, gathered in self._gathered.items():
            rows = shape.frame(gathered.stamps_ns, gathered.readings)
            self._receive_rows(shape, rows, gathered.messages)
        self._gathered.clear()
        self._gathered_gauges.clear()

    def _receive_rows(self, shape: Shape, rows: Frame, messages: Sequence[Received]) -> None:
        def alone(at: int) -> Frame:
            row = rows.part(slice(at, at + 1))
            return (
                row if shape.has_stamps else Frame(row.gauges, row.values, row.t0_ns, row.rate_hz)
            )

        rate_hz = rows.length >= SHORTEST_RUN and intake.rate_of(alone(0), self._bridge.state)
        ends = placing.ends_of_runs(rows.times_ns(), rate_hz) if rate_hz else [rows.length]
        at = 0
        for end in ends:
            while at < end:
                if rate_hz and end - at >= SHORTEST_RUN:
                    stamps_ns, values = rows.times_ns()[at : end - 1], rows.values[:, at : end - 1]
                    run = Frame(rows.gauges, values, int(stamps_ns[0]), rate_hz, stamps_ns)
                    at += self._receive_run(run, Origin(LIVE, messages[at].received_ns))
                self._receive(messages[at], [alone(at)])
                at += 1

    def _receive_run(self, run: Frame, origin: Origin) -> int:
        """Returns how many of its first rows could be received at once."""
        receiver, store = self._bridge.state.readings, self._bridge.store
        if not receiver.may_join(store, run, origin):
            return receiver.take_redelivered(store, run, origin)
        self._bridge.receive(run.part(slice(None)), origin._replace(is_joined=True))
        return run.length
