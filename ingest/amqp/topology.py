"""The queues, exchanges and bindings of a cluster."""

from collections.abc import Iterable

from pika.adapters.thread_safe_connection import Channel

TOPICS = "amq.topic"
"""The exchange to which RabbitMQ's MQTT port publishes."""
UNROUTED = "spanlife.unrouted"
POLICY = {"alternate-exchange": UNROUTED}
"""Without it on `TOPICS`, a message that no binding takes is confirmed, and dropped."""
SITE_QUEUE = "spanlife.site"
TICK, PROBE = "spanlife-tick", "spanlife-probe"
"""The types of two empty messages. One says that the queue is ours, and one asks which it is."""
_QUEUE_ARGUMENTS = {
    "x-queue-type": "quorum",
    "x-single-active-consumer": True,
    # By default a message is deleted after 21 deliveries, as to a worker that keeps crashing.
    "x-delivery-limit": -1,
    "x-queue-leader-locator": "balanced",
}
Binding = tuple[str, str]
"""A queue, and a routing key."""


def queue_of(partition: int) -> str:
    return SITE_QUEUE if partition < 0 else f"spanlife.{partition}"


def routing_key(topic: str) -> str:
    """Also of a filter."""
    return topic.replace("/", ".").replace("+", "*")


def topic_of(key: str) -> str:
    return key.replace(".", "/")


def declare(channel: Channel, queues: Iterable[str]) -> None:
    """It changes nothing that is right, and fails on a queue that has other arguments."""
    for queue in queues:
        channel.queue_declare(queue, durable=True, arguments=_QUEUE_ARGUMENTS, timeout=60)


def bind(channel: Channel, bindings: Iterable[Binding]) -> None:
    channel.exchange_declare(UNROUTED, "fanout", durable=True)
    channel.queue_bind(SITE_QUEUE, UNROUTED, "")
    for queue, key in bindings:
        channel.queue_bind(queue, TOPICS, key)


def unbind(channel: Channel, bindings: Iterable[Binding]) -> None:
    for queue, key in bindings:
        channel.queue_unbind(queue, TOPICS, key)


def waiting_and_workers(channel: Channel, queue: str) -> tuple[int, int]:
    """The messages that no worker has been given, and how many workers are subscribed."""
    found = channel.queue_declare(queue, passive=True).method
    return found.message_count or 0, found.consumer_count or 0
