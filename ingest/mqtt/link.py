"""One network connection to a broker, driven by its owner's thread.

paho's own thread is not used: it dies on an exception while the client still looks connected,
reads without bound, and wakes for every message. A link is never reconnected, so nothing queued
for one connection, least of all an acknowledgement, can reach the next.
"""

import select
import ssl
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from paho.mqtt.client import Client, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from spanlife.ingest.mqtt.wire import Receiver, Wire
from spanlife.ingest.settings import MqttSettings

MAX_UNCONFIRMED = 1000
"""Published messages that may await the broker's confirmation."""


class _Client(Client):
    """Talks through a `Wire`. This is the only private member of paho that is used."""

    receive: Receiver
    wire: Wire

    def _create_socket(self) -> Any:
        sock: Any = super()._create_socket()
        self.wire = Wire(sock, self.receive)
        return self.wire


def tls_context(settings: MqttSettings) -> ssl.SSLContext:
    file = settings.ca_file
    try:
        context = ssl.create_default_context(cafile=file)
        if file := settings.cert_file:
            # Without a password, OpenSSL would ask for one on the terminal.
            password = settings.key_password.reveal() if settings.key_password else ""
            context.load_cert_chain(file, settings.key_file, password)
    except OSError as error:
        key = f" with its key {settings.key_file or ''}" if file == settings.cert_file else ""
        raise ValueError(f"cannot load the certificate {file}{key}: {error.strerror}") from None
    return context


class Link:
    """Not thread-safe, except for `wait`. Raises OSError or ValueError if it cannot connect."""

    def __init__(
        self,
        settings: MqttSettings,
        client_id: str,
        topics: Sequence[str] = (),
        receive: Receiver = lambda *_: None,
    ) -> None:
        """An empty `client_id` asks for a session that ends with the connection."""
        self.accepted = False
        self.subscribed = False
        self.refused_topics: list[str] = []
        self.unconfirmed = 0
        self.failure: str | None = None
        self._topics = list(topics)
        self._to_leave: list[str] = []
        self._asked: dict[int | None, list[str]] = {}
        """The topics of each SUBSCRIBE or UNSUBSCRIBE that awaits its answer, by packet id."""
        self._keepalive_s = settings.keepalive_s
        self._nudged_s = time.monotonic()
        self._client = client = _Client(
            CallbackAPIVersion.VERSION2,
            client_id,
            clean_session=not client_id,
            protocol=MQTTv311,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        client.max_inflight_messages = MAX_UNCONFIRMED
        if settings.user is not None:
            password = settings.password.reveal() if settings.password else None
            client.username_pw_set(settings.user, password)
        if settings.uses_tls:
            client.tls_set_context(tls_context(settings))
        client.on_connect = self._connected
        client.on_subscribe = self._subscribed
        client.on_unsubscribe = self._unsubscribed
        client.receive = receive
        client.on_publish = self._confirmed
        self._check(client.connect(settings.host, settings.port, settings.keepalive_s))
        self._wire = client.wire
        self._wire.set_option("TCP_NODELAY")

    @property
    def has_unsent(self) -> bool:
        return self._wire.has_unsent or self._client.want_write()

    @property
    def is_settled(self) -> bool:
        """Whether the broker has answered every change of topics."""
        return self.subscribed and not self._asked

    def change_topics(self, topics: Sequence[str], to_leave: Sequence[str]) -> None:
        """The new ones first, so that what both cover is never left uncovered."""
        added = [topic for topic in topics if topic not in self._topics]
        self._topics, self._to_leave = list(topics), list(to_leave)
        self.refused_topics = [topic for topic in self.refused_topics if topic in topics]
        if self.accepted:
            self._subscribe(added)
            self._unsubscribe(self._to_leave)

    def wait(self, timeout_s: float) -> bool:
        """Sleep until the socket needs attention, and say whether it does."""
        try:
            if self._client.socket() is None or self._wire.pending():
                return True
            poll = select.poll()
            poll.register(self._wire, select.POLLIN | select.POLLOUT * self.has_unsent)
            return bool(poll.poll(max(timeout_s, 0) * 1000))
        except (OSError, ValueError):  # Closed by another thread.
            return True

    def pump(self, has_room: Callable[[], bool] = lambda: True) -> None:
        """Read what has arrived while there is room for it, write what waits, and stay alive."""
        client, wire = self._client, self._wire
        try:
            while self.failure is None and wire.read(has_room):
                self._check(client.loop_read())
            is_arriving = time.monotonic() - wire.heard_s < self._keepalive_s / 2
            if not has_room() or (is_arriving and wire.awaits_ping_answer):
                self._stay_alive_unread()
            elif self.failure is None:
                self._check(client.loop_misc())
            if self.failure is None and client.want_write():
                self._check(client.loop_write())
            wire.flush()
        except OSError:
            self._check(MQTTErrorCode.MQTT_ERR_CONN_LOST)
        # A stock Mosquitto holds small packets back until TCP has confirmed the earlier ones.
        wire.set_option("TCP_QUICKACK")

    def acknowledge(self, packet_ids: Iterable[int]) -> None:
        try:
            self._wire.acknowledge(packet_ids)
        except OSError:
            self._check(MQTTErrorCode.MQTT_ERR_CONN_LOST)

    def publish(self, topic: str, payload: bytes, retain: bool) -> bool:
        if self.failure is not None or not self.accepted or self.unconfirmed >= MAX_UNCONFIRMED:
            return False
        self.unconfirmed += 1
        self._check(self._client.publish(topic, payload, qos=1, retain=retain).rc)
        return self.failure is None

    def ask_again_for_refused_topics(self) -> None:
        if self.refused_topics and not self._asked:
            self._subscribe(self.refused_topics)

    def close(self) -> None:
        self.failure = self.failure or "the connection was closed"
        self._client.disconnect()
        self._wire.close()

    def _stay_alive_unread(self) -> None:
        # A ping's answer would lie behind the unread messages, and paho would give up on it.
        # Any other packet shows the broker just as well that we are here.
        if self.failure is None and time.monotonic() - self._nudged_s > self._keepalive_s / 2:
            self._nudged_s = time.monotonic()
            self._check(self._client.unsubscribe("spanlife/keepalive")[0])

    def _subscribe(self, topics: list[str]) -> None:
        if topics:
            code, packet_id = self._client.subscribe([(topic, 1) for topic in topics])
            self._asked[packet_id] = topics
            self._check(code)

    def _unsubscribe(self, topics: list[str]) -> None:
        if topics:
            code, packet_id = self._client.unsubscribe(topics)
            self._asked[packet_id] = topics
            self._check(code)

    def _connected(self, _: Client, __: Any, ___: Any, reason: ReasonCode, ____: Any) -> None:
        if reason.is_failure:
            self.failure = f"the broker refused the connection: {reason}"
            return
        self.accepted = True
        self.subscribed = not self._topics
        self._subscribe(self._topics)
        self._unsubscribe(self._to_leave)

    def _subscribed(
        self, _: Client, __: Any, packet_id: int, codes: list[ReasonCode], ___: Any
    ) -> None:
        answers = zip(self._asked.pop(packet_id), codes, strict=True)
        refused = dict.fromkeys(self.refused_topics, True)
        refused |= {topic: code.is_failure for topic, code in answers}
        self.refused_topics = [topic for topic in self._topics if refused.get(topic)]
        self.subscribed = True

    def _unsubscribed(self, _: Client, __: Any, packet_id: int, *___: Any) -> None:
        self._asked.pop(packet_id, None)

    def _confirmed(self, *_: Any) -> None:
        self.unconfirmed -= 1

    def _check(self, code: MQTTErrorCode) -> None:
        if code and self.failure is None:
            self.failure = (
                "the connection was lost"
                if self.accepted
                else "the connection ended before the broker accepted it: check the port, "
                "mqtt:// against mqtts://, and the client certificate"
            )
