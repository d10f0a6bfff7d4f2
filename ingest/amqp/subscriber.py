"""A worker's two connections: one that is delivered to, and one that sends.

They are two because the broker stops reading from a publisher when it runs short of room, and
acknowledgements are what gives it room.
"""

import logging
import random
import threading
import time
from collections.abc import Callable
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any

from pika import BasicProperties
from pika.adapters.thread_safe_connection import Channel, Connection

from spanlife.ingest.amqp import topology
from spanlife.ingest.amqp.inbox import WINDOW, Delivery, Inbox
from spanlife.ingest.amqp.nodes import BrokerError, Nodes

log = logging.getLogger(__name__)

_RETRY_S, _LOOK_S, _COUNT_WORKERS_S = 0.5, 0.25, 3.0
_TICK = BasicProperties(type=topology.TICK, expiration="10000")
_PERSISTENT = BasicProperties(delivery_mode=2)
"""An MQTT subscriber gets such a message at QoS 1."""


class Subscriber:
    """AMQP does not tell a consumer that it is the active one. So all workers together send each
    queue about one tick a second, and whoever gets them knows."""

    def __init__(self, nodes: Nodes, name: str, hindrance: Callable[[], str | None]) -> None:
        """While there is a `hindrance`, it leaves the queues to the other workers."""
        self.connections, self._hindrance = 0, hindrance
        self._nodes, self._name = nodes, name
        self._priorities: dict[str, int] = {}
        self._inboxes: dict[str, Inbox] = {}
        self._outgoing: SimpleQueue[tuple[str, str, bytes, BasicProperties]] = SimpleQueue()
        self._problems: dict[str, str | None] = dict.fromkeys(("in", "out"), "starting")
        self._stopping = threading.Event()
        self._threads = [
            threading.Thread(target=self._keep_up, args=job, name=f"AMQP {job[0]}", daemon=True)
            for job in (("in", self._consume), ("out", self._send))
        ]

    def subscribe(self, queue: str, priority: int) -> Inbox:
        """Before the start, or after it."""
        self._priorities[queue] = priority
        self._inboxes = self._inboxes | {queue: Inbox(self._publish)}
        return self._inboxes[queue]

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    def stop(self) -> None:
        self._stopping.set()
        for thread in filter(threading.Thread.is_alive, self._threads):
            thread.join(5)

    def problem(self) -> str | None:
        return self._problems["in"] or self._problems["out"]

    def _publish(self, topic: str, payload: bytes) -> None:
        # An edge device asks again for an answer that is lost.
        if not self._problems["out"]:
            self._outgoing.put((topology.TOPICS, topology.routing_key(topic), payload, _PERSISTENT))

    def _keep_up(self, side: str, work: Callable[[Connection], None]) -> None:
        while not self._stopping.is_set():
            try:
                if side == "in":
                    self._require_able()
                with self._nodes.connected(f"{self._name} {side}") as connection:
                    work(connection)
            except Exception as error:
                is_known = isinstance(error, BrokerError | ValueError)
                if str(error) != self._problems[side] and (
                    side == "in" or not self._problems["in"]
                ):
                    log.warning("%s", error, exc_info=not is_known)
                self._problems[side] = str(error) or repr(error)
                self._stopping.wait(_RETRY_S)

    def _require_able(self) -> None:
        if cause := self._hindrance():
            raise BrokerError(f"this worker leaves its partitions to others, since {cause}")

    def _consume(self, connection: Connection) -> None:
        channels: dict[str, Channel] = {}
        cancelled = threading.Event()
        while not self._stopping.is_set():
            self._require_able()
            for queue in (one for one in self._inboxes if one not in channels):
                channel = channels[queue] = connection.channel()
                channel.add_on_cancel_callback(lambda *_: cancelled.set())
                channel.basic_qos(prefetch_count=WINDOW)
                arguments = {"x-priority": self._priorities[queue]}
                channel.basic_consume(
                    queue, partial(self._receive, queue, channel), arguments=arguments
                )
            if self._problems["in"]:
                log.info("Subscribed to %d queues at RabbitMQ", len(channels))
                self._problems["in"], self.connections = None, self.connections + 1
            if cancelled.wait(_LOOK_S) or not all(one.is_open for one in channels.values()):
                raise BrokerError("RabbitMQ has ended the connection, or one of its subscriptions")

    def _receive(
        self, queue: str, channel: Channel, _: object, method: Any, about: Any, body: bytes
    ) -> None:
        is_tick = not body and about.type in (topology.TICK, topology.PROBE)
        if is_tick and about.reply_to:
            reply = BasicProperties(correlation_id=about.correlation_id)
            self._outgoing.put(("", about.reply_to, queue.encode(), reply))
        key = method.routing_key
        topic = topology.topic_of(key if isinstance(key, str) else key.decode(errors="replace"))
        self._inboxes[queue].put(Delivery(topic, body, method.delivery_tag, channel, is_tick))

    def _send(self, connection: Connection) -> None:
        channel, due_s, counted_s, workers = connection.channel(), dict[str, float](), -1e9, 1
        self._problems["out"] = None
        while not self._stopping.is_set():
            if (now_s := time.monotonic()) - counted_s > _COUNT_WORKERS_S:
                workers = max(topology.waiting_and_workers(channel, topology.SITE_QUEUE)[1], 1)
                counted_s = now_s
            for queue in self._inboxes:
                if due_s.get(queue, 0.0) <= now_s:
                    channel.basic_publish("", queue, b"", _TICK)
                    due_s[queue] = now_s + workers * random.uniform(0.7, 1.1)
            try:
                channel.basic_publish(*self._outgoing.get(timeout=_LOOK_S))
            except Empty:
                continue
