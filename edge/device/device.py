"""An edge device's duties beside counting: its senders, its overloads, its disk and its alerts."""

import logging
import math
from collections.abc import Iterator

from spanlife.alerts.kinds import AlertKind
from spanlife.alerts.rules import thresholds
from spanlife.core.times import SECOND_NS
from spanlife.edge.device import disk_budget
from spanlife.edge.device.sender import Sender
from spanlife.edge.protocol import settings as uplink_settings
from spanlife.edge.protocol.messages import decode_confirmation
from spanlife.edge.protocol.settings import CONFIRM, UPLINK, UplinkSettings
from spanlife.ingest.payloads.errors import PayloadError
from spanlife.ledger.checks import traces
from spanlife.ledger.checks.recorder import Desk
from spanlife.ledger.ledger import Engine
from spanlife.store import alerts
from spanlife.store.edge import send_queue

log = logging.getLogger(__name__)

_FLOW_S, _CHORES_S = 1.0, 10.0
_AROUND_NS = 5 * SECOND_NS
_UNANSWERED = "its broker takes messages, but `spanlife run` confirms none"


class Edge:
    """For one thread, which has the socket. `now_s` is a steady clock."""

    def __init__(self, engine: Engine, settings: UplinkSettings) -> None:
        self.senders = {
            uplink_settings.topic(bridge, CONFIRM): Sender(engine, bridge, settings.interval_s)
            for bridge in engine.site.bridges
        }
        """By the topic of their confirmations."""
        self.device = next(iter(self.senders.values())).device
        self.room = disk_budget.Room(0, 0)
        self._engine, self._settings = engine, settings
        self._flow_s = self._chores_s = -math.inf
        self._started_ns = engine.clock()

    def tend(self, now_s: float, link_problem: str | None = None) -> None:
        """Call several times a second, with the link up or down."""
        with self._engine.reading() as db:
            news = send_queue.has_news(db)
        if news:
            self._queue_news()
        if now_s >= self._flow_s:
            self._flow_s = now_s + _FLOW_S
            for sender in self.senders.values():
                sender.note_flow(now_s)
        if now_s >= self._chores_s:
            self._chores_s = now_s + _CHORES_S
            self._do_chores(link_problem)

    def messages(self, now_s: float) -> Iterator[tuple[str, bytes]]:
        """Topics and payloads to publish. Call only while the link is up."""
        for sender in self.senders.values():
            if payload := sender.next_message(now_s):
                yield uplink_settings.topic(sender.bridge, UPLINK), payload

    def hear(self, topic: str, payload: bytes, now_s: float) -> None:
        try:
            answer = decode_confirmation(payload)
        except PayloadError as error:
            log.warning("Ignored a message on %r: %s", topic, error)
            return
        if topic in self.senders:
            self.senders[topic].hear(answer, now_s)

    def _queue_news(self) -> None:
        urgent = set()
        with self._engine.writing() as work:
            listed = {d.key: d for bridge in work.site.bridges for d in work.live(bridge).details}
            for key, end_ns in send_queue.fresh_overloads(work.db):
                if (detail := listed.get(key)) is None:
                    continue
                desk = Desk.of_detail(work, work.book(detail.bridge, detail.id))
                for _, _, passage in alerts.overloads(work.db, key, end_ns, end_ns):
                    # Here it may have joined an alert that nobody answers, and left no trace.
                    traces.keep(desk, passage)
                    span_ns = (passage.start_ns - _AROUND_NS, passage.end_ns + _AROUND_NS)
                    send_queue.queue_overload(work.db, detail.bridge, key, end_ns, span_ns)
                    urgent.add(detail.bridge)
            with_frames = send_queue.queue_kept_frames(work.db)
        for sender in self.senders.values():
            if sender.bridge in urgent or with_frames:
                sender.hurry(urgent=sender.bridge in urgent)

    def _do_chores(self, link_problem: str | None) -> None:
        self.room = disk_budget.keep_within(self._engine, self._settings.disk_mb)
        limit_s = self._engine.site.alerts.unreachable_s + self._settings.interval_s
        with self._engine.writing() as work:
            for sender in self.senders.values():
                sender.room = self.room
                disk_budget.judge(work, sender.bridge, self.room.percent)
                since_ns = sender.answered_ns or self._started_ns
                failing = (since_ns, link_problem or _UNANSWERED)
                verdict = thresholds.unreachable("the centre", failing, limit_s, work.now_ns)
                if verdict is None and sender.answered_ns:
                    verdict = thresholds.unreachable("the centre", None, limit_s, work.now_ns)
                Desk.of(work, sender.bridge).judge(AlertKind.UNREACHABLE, verdict, "the centre")
