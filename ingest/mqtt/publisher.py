"""A blocking publisher that loses nothing silently, for the simulator and for replays."""

import time
from collections.abc import Callable
from typing import Self

from spanlife.ingest.mqtt.link import MAX_UNCONFIRMED, Link
from spanlife.ingest.settings import MqttSettings

_WINDOW = MAX_UNCONFIRMED // 10


class Publisher:
    """Publishes at QoS 1, in order. Use it in a `with` block, whose end waits for the broker.

    After a lost connection it sends the unconfirmed messages again before any new one. It raises
    ConnectionError if the broker is absent at first, or confirms nothing for `patience_s`.
    """

    def __init__(self, settings: MqttSettings, patience_s: float = 30.0) -> None:
        self._settings = settings
        self._patience_s = patience_s
        self._unconfirmed: list[tuple[str, bytes, bool]] = []
        self._link = self._connect()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        try:
            if error_type is None:
                self.flush()
        finally:
            self.close()

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> None:
        """Send one message, first waiting if too many are unconfirmed."""
        if not topic or "+" in topic or "#" in topic:
            raise ValueError(f"cannot publish to {topic!r}: name one topic, without + or #")
        self._work_until(lambda: self._link.failure is None and len(self._unconfirmed) < _WINDOW)
        self._unconfirmed.append((topic, payload, retain))
        if not self._link.publish(topic, payload, retain):
            self._work_until(lambda: self._link.failure is None)
        self._work_until(lambda: not self._link.has_unsent)

    def flush(self) -> None:
        """Return once the broker has confirmed every message."""
        self._work_until(lambda: not self._unconfirmed)

    def close(self) -> None:
        self._link.close()

    def _connect(self) -> Link:
        try:
            link = Link(self._settings, client_id="")
        except OSError as error:
            raise self._unreachable(error.strerror or str(error)) from None
        deadline_s = time.monotonic() + self._patience_s
        while not link.accepted and link.failure is None and time.monotonic() < deadline_s:
            link.wait(0.1)
            link.pump()
        if not link.accepted:
            cause = link.failure or "it does not answer"
            link.close()
            raise self._unreachable(cause)
        return link

    def _work_until(self, done: Callable[[], bool]) -> None:
        deadline_s = time.monotonic() + self._patience_s
        while True:
            if self._link.failure is None:
                self._link.pump()
                # Brokers confirm in the order in which they received.
                if (confirmed := len(self._unconfirmed) - self._link.unconfirmed) > 0:
                    del self._unconfirmed[:confirmed]
                    deadline_s = time.monotonic() + self._patience_s
            if done():
                return
            if time.monotonic() > deadline_s:
                raise self._unreachable(
                    f"{self._link.failure or 'it does not answer'}, "
                    f"with {len(self._unconfirmed)} messages unconfirmed"
                )
            if self._link.failure is None:
                self._link.wait(0.1)
            else:
                self._reconnect()

    def _reconnect(self) -> None:
        self._link.close()
        time.sleep(0.1)
        try:
            self._link = self._connect()
        except ConnectionError:
            return
        for message in self._unconfirmed:
            if not self._link.publish(*message):
                return

    def _unreachable(self, cause: str) -> ConnectionError:
        return ConnectionError(f"cannot publish to the broker at {self._settings.url}: {cause}")
