"""Find out where the broker routes topics, by empty messages, since AMQP cannot list bindings."""

import threading
from collections import defaultdict
from collections.abc import Collection
from typing import Any

from pika import BasicProperties
from pika.adapters.thread_safe_connection import Connection

from spanlife.ingest.amqp import topology

_QUIET_S = 3.0


class Routed:
    def __init__(self) -> None:
        self.queues: dict[str, set[str]] = defaultdict(set)
        """By routing key: the queues whose workers have answered."""
        self.dropped: set[str] = set()
        """The keys that no queue takes."""


def probe(connection: Connection, keys: Collection[str], *, awaits_workers: bool) -> Routed:
    """Workers count nothing of a probe. Any other subscriber to its topic gets an empty message."""
    routed, heard, channel = Routed(), threading.Condition(), connection.channel()
    confirmed = [0]

    def on_answer(_: object, __: object, about: Any, body: bytes) -> None:
        with heard:
            routed.queues[about.correlation_id].add(body.decode())
            heard.notify()

    def on_confirm(frame: Any) -> None:
        with heard:
            confirmed[0] = max(confirmed[0], frame.method.delivery_tag)
            heard.notify()

    answers = channel.queue_declare("", exclusive=True).method.queue
    channel.basic_consume(answers, on_answer, auto_ack=True)
    # The broker returns a message before it confirms it.
    channel.add_on_return_callback(
        lambda _, __, about, ___: routed.dropped.add(about.correlation_id)
    )
    channel.confirm_delivery(on_confirm)
    for key in keys:
        about = BasicProperties(
            type=topology.PROBE, reply_to=answers, correlation_id=key, expiration="10000"
        )
        sent_on = key.replace("*", "probe").replace("#", "probe")
        channel.basic_publish(topology.TOPICS, sent_on, b"", about, mandatory=True)

    def is_done() -> bool:
        is_answered = len(routed.queues.keys() | routed.dropped) == len(keys)
        return confirmed[0] == len(keys) and (is_answered or not awaits_workers)

    with heard:
        while not is_done() and heard.wait(_QUIET_S):
            pass
    return routed
