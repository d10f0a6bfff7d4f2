"""What one queue has delivered, between the connection's thread and the one that commits."""

import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from pika.adapters.thread_safe_connection import Channel

WINDOW = 1000
"""The most that the broker hands over before any is acknowledged."""
_FULL = WINDOW // 2


class Delivery(NamedTuple):
    topic: str
    payload: bytes
    tag: int
    channel: Channel
    is_tick: bool


class Inbox:
    """A closed channel's messages are dropped, since the broker gives them to the next worker."""

    def __init__(self, publish: Callable[[str, bytes], object]) -> None:
        self.publish = publish
        self.delivered_s = -float("inf")
        self.may_be_behind = False
        self._arrived = threading.Condition()
        self._deliveries: deque[Delivery] = deque()
        self._taken: Delivery | None = None

    def __len__(self) -> int:
        return len(self._deliveries)

    @property
    def has_batch_in_hand(self) -> bool:
        """Something was taken, if only a tick, and can still be acknowledged."""
        return self._taken is not None and self._taken.channel.is_open

    def put(self, delivery: Delivery) -> None:
        with self._arrived:
            self._deliveries.append(delivery)
            self.delivered_s = time.monotonic()
            if len(self._deliveries) in (1, _FULL):
                self._arrived.notify()

    def wait(self, wait_s: float, count: int = 1) -> bool:
        with self._arrived:
            return self._arrived.wait_for(lambda: len(self._deliveries) >= count, wait_s)

    def take(self, wait_s: float, gather_s: float = 0.0) -> list[Delivery]:
        """Without the ticks. Acknowledge each batch before taking the next."""
        if self.wait(wait_s) and gather_s:
            self.wait(gather_s, _FULL)
        with self._arrived:
            arrived, self._deliveries = self._deliveries, deque()
        newest = arrived[-1].channel if arrived else None
        batch = (
            [one for one in arrived if one.channel is newest] if newest and newest.is_open else []
        )
        self._taken, self.may_be_behind = batch[-1] if batch else None, len(batch) >= _FULL
        return [one for one in batch if not one.is_tick]

    def acknowledge(self, messages: Sequence[Delivery]) -> None:
        """The whole batch, with its ticks."""
        taken, self._taken = self._taken, None
        if taken:
            # On a closed connection, pika may raise a bare Exception. The messages come again.
            with suppress(Exception):
                taken.channel.basic_ack(taken.tag, multiple=True)
