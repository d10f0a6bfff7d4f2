"""The service's connection to a broker: persistent, at least once, acknowledged after the commit.

The caller's thread reads the socket inside `take`, many messages at a time. A keeper thread
connects, and tends the link only while nobody is taking.
"""

import itertools
import logging
import threading
import time
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from paho.mqtt.client import topic_matches_sub

from spanlife.ingest.mqtt.backlog import Backlog
from spanlife.ingest.mqtt.backoff import Backoff
from spanlife.ingest.mqtt.link import Link, Outgoing
from spanlife.ingest.mqtt.publisher import Publisher
from spanlife.ingest.mqtt.subscriptions import Filter, Subscriptions
from spanlife.ingest.mqtt.transport import require_usable, tls_context
from spanlife.ingest.settings import MqttSettings

__all__ = [
    "Connection",
    "Filter",
    "Message",
    "Publisher",
    "Session",
    "Waiting",
    "topic_matches_sub",
]

log = logging.getLogger(__name__)

_STOCK_WINDOW = 20
"""How many messages a stock Mosquitto leaves unacknowledged before it waits."""
_MESSAGE_OVERHEAD_BYTES = 1024
_TICK_S = 0.25
_PAUSE_S = 0.001
_SOCKET_BUFFER_BYTES = 2**16
_RESUBSCRIBE_S = 2.0


class Message(NamedTuple):
    topic: str
    payload: bytes
    token: int | None = None
    """Good for one acknowledgement on the connection that brought it. None at QoS 0."""
    retained: bool = False


class Waiting(NamedTuple):
    messages: int
    """Received and not yet taken."""
    size_bytes: int
    unacknowledged: int
    unconfirmed: int
    """Published and not yet confirmed by the broker."""


class Session(NamedTuple):
    """What is known of the session at the broker. A later run needs the first two."""

    exists: bool = False
    filters: frozenset[str] = frozenset()
    losses: int = 0
    """How often this run has found it gone."""
    weakness: str | None = None
    """Why any break in the connection would lose messages."""
    notes: tuple[str, ...] = ()
    """Lesser limits."""
    is_current: bool = False
    """Whether the last two are from a connection that is up."""


class Connection:
    """One thread may `take`. Any thread may call the rest."""

    def __init__(
        self,
        settings: MqttSettings,
        client_id: str,
        topics: Sequence[Filter | str],
        max_waiting_bytes: int = 16 * 2**20,
        earlier: Session | None = None,
    ) -> None:
        """`client_id` names the session unless the settings do, and must survive restarts."""
        self.connections = 0
        self.session = earlier or Session()
        self.rejection: str | None = None
        """Why the broker turned down a message, until one is published again."""
        self._settings = settings
        self._client_id = settings.client_id or client_id
        self._subscriptions = Subscriptions(topics, self.session.filters)
        self._seen: tuple[object, object] = (None, None)
        self._logged_rejection: str | None = None
        self._max_waiting_bytes = max_waiting_bytes
        self._lock = threading.Condition()
        self._stopping = threading.Event()
        self._lost = threading.Event()
        self._keeper = threading.Thread(target=self._keep, name="mqtt", daemon=True)
        self._link: Link | None = None
        self._failure = "not connected yet"
        self._inbox: list[Message] = []
        self._inbox_bytes = 0
        self._tokens = itertools.count()
        self._packet_ids: dict[int, int] = {}
        self._window = _STOCK_WINDOW
        self._unhindered = False  # The last batch filled neither the window nor the memory.
        self._taking = False
        self._taken_s = -float("inf")
        self._backlog = Backlog()

    def start(self) -> None:
        """Connect in the background. A missing secret or certificate raises ValueError now."""
        require_usable(self._settings)
        if self._settings.password is not None:
            self._settings.password.reveal()
        if self._settings.uses_tls:
            tls_context(self._settings)
        self._keeper.start()

    def stop(self) -> None:
        self._stopping.set()
        with self._lock:
            self._drop_link()
        self._lost.set()
        if self._keeper.is_alive():
            self._keeper.join(2 * _TICK_S)

    def problem(self) -> str | None:
        """Why messages cannot arrive, or None once every topic is subscribed."""
        grants = self._subscriptions.grants
        if self._stopping.is_set() or not self._keeper.is_alive():
            cause = "the connection's thread is not running"
        elif not (grants.is_subscribed and self.session.is_current):
            cause = self._failure
        elif grants.refusal:
            cause = grants.refusal
        else:
            return None
        return f"MQTT broker {self._settings.url}: {cause}"

    def change_topics(self, topics: Sequence[Filter | str]) -> None:
        """On the same connection, so that every message under way can still be acknowledged."""
        with self._lock:
            self._subscriptions.want(topics)
            if self._link is not None:
                self._link.ask_for_topics()

    @property
    def is_changing_topics(self) -> bool:
        """Whether a broker that is connected has yet to answer."""
        return self._link is not None and not self._subscriptions.grants.is_settled

    @property
    def may_be_behind(self) -> bool:
        """Whether the broker may have held messages back from the last `take`."""
        return not self._unhindered

    @property
    def waiting(self) -> Waiting:
        link = self._link
        unconfirmed = link.unconfirmed if link else 0
        return Waiting(len(self._inbox), self._inbox_bytes, len(self._packet_ids), unconfirmed)

    def take(self, wait_s: float, gather_s: float = 0.0) -> list[Message]:
        """Wait up to `wait_s` for a message, then up to `gather_s` for more.

        Gathering ends early when memory is at its bound, or when the broker seems to be waiting
        for acknowledgements.
        """
        with self._lock:
            self._taking = True
        try:
            began_s = time.monotonic()
            deadline_s = began_s + wait_s
            while True:
                arrived = bool(self._inbox) or self._wait(min(self._left_s(deadline_s), _TICK_S))
                self._gather(gather_s if arrived else 0.0)
                if self._inbox or not self._left_s(deadline_s):
                    break
            with self._lock:
                messages, self._inbox, self._inbox_bytes = self._inbox, [], 0
                if self._subscriptions.spares_earlier:
                    self._leave_earlier_filters(bool(messages), time.monotonic() - began_s)
            return messages
        finally:
            self._taken_s = time.monotonic()
            self._taking = False

    def acknowledge(self, messages: Iterable[Message]) -> None:
        """Release committed messages. Those of an earlier connection will simply come again."""
        with self._lock:
            held = self._packet_ids
            packet_ids = [held.pop(m.token) for m in messages if m.token in held]
            if self._link is not None and packet_ids:
                self._link.acknowledge(packet_ids)

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> bool:
        """Send at QoS 1. False if there is no connection or too much is unconfirmed.

        True is no receipt: a message under way when the connection breaks is not sent again.
        """
        with self._lock:
            if (link := self._link) is None:
                return False
            self.rejection = None
            is_taken = link.publish(Outgoing(topic, payload, retain))
            self._follow(link)
            return is_taken and link.failure is None

    def _leave_earlier_filters(self, has_batch: bool, waited_s: float) -> None:
        """Once the backlog is in, since a broker may drop what it has queued for a filter."""
        if self._link is None or not self._subscriptions.grants.is_subscribed:
            self._backlog = Backlog()
            return
        is_calm = self._unhindered if has_batch else not self._packet_ids
        if self._backlog.is_in_after(waited_s, time.monotonic(), is_calm=is_calm):
            self._subscriptions.release_earlier()
            self._link.ask_for_topics()

    def _gather(self, gather_s: float) -> None:
        """Nap between reads, since waking for each message would cost more than reading it."""
        began_s = time.monotonic()
        if self._unhindered and self._has_room():
            time.sleep(min(gather_s, _TICK_S))
        self._drain()
        while self._inbox and self._has_room() and (left_s := self._left_s(began_s + gather_s)):
            spacing_s = (time.monotonic() - began_s) / len(self._inbox)
            longest_s = min(left_s, _TICK_S)
            if (free_places := self._window - len(self._packet_ids)) > 0:
                time.sleep(min(max(spacing_s * free_places, _PAUSE_S), longest_s))
            elif not self._wait(min(max(3 * spacing_s, _PAUSE_S), longest_s)):
                break
            self._drain()
        if len(self._packet_ids) == _STOCK_WINDOW:
            self._window = _STOCK_WINDOW  # Mosquitto 2.0.11 oversteps its window now and then.
        if self._inbox:
            self._unhindered = self._has_room() and len(self._packet_ids) < self._window

    def _drain(self) -> None:
        """Read on while so much came that more must have been waiting behind the socket buffer."""
        while True:
            before_bytes = self._inbox_bytes
            self._pump()
            brimful = self._inbox_bytes - before_bytes > _SOCKET_BUFFER_BYTES
            if not (brimful and self._has_room() and self._wait(_PAUSE_S)):
                return

    def _left_s(self, deadline_s: float) -> float:
        return 0.0 if self._stopping.is_set() else max(deadline_s - time.monotonic(), 0.0)

    def _has_room(self) -> bool:
        return self._inbox_bytes < self._max_waiting_bytes

    def _wait(self, timeout_s: float) -> bool:
        with self._lock:
            link = self._link
            if link is None:
                return self._lock.wait(timeout_s)
        return link.wait(timeout_s)

    def _pump(self) -> None:
        with self._lock:
            if (link := self._link) is None:
                return
            try:
                link.pump(self._has_room)
            except Exception as error:
                log.exception("The MQTT client failed; connecting again")
                link.failure = f"the client failed: {error!r}"
            # The broker's window is at least the most it has ever left unacknowledged.
            self._window = max(self._window, len(self._packet_ids))
            self._follow(link)
            if link.failure is not None:
                self._drop_link()

    def _follow(self, link: Link) -> None:
        """Take note of what the broker has said, and log what is news."""
        url, grants, was = self._settings.url, self._subscriptions.grants, self.session
        if link.rejection:
            self.rejection, link.rejection = link.rejection, None
            if self.rejection != self._logged_rejection:
                log.warning("MQTT broker %s: %s", url, self.rejection)
            self._logged_rejection = self.rejection
        terms, (seen_terms, seen_grants) = link.terms, self._seen
        if terms is None or (terms is seen_terms and grants is seen_grants):
            return
        self._seen = terms, grants
        now = was._replace(filters=grants.held)
        if terms is not seen_terms and was.exists and not terms.has_session:
            log.error("MQTT broker %s: it has lost the session, with all that waited in it", url)
            now = now._replace(exists=False, losses=was.losses + 1)
        if grants.is_subscribed:
            notes = tuple(filter(None, (terms.expiry_note, grants.forgone_note)))
            weakness = terms.weakness(grants)
            now = now._replace(exists=True, weakness=weakness, notes=notes, is_current=True)
        for news in {now.weakness, *now.notes} - {None, was.weakness, *was.notes}:
            log.warning("MQTT broker %s: %s", url, news)
        self.session = now

    def _receive(self, topic: str, payload: bytes, packet_id: int | None, retained: bool) -> None:
        token = None
        if packet_id is not None:
            token = next(self._tokens)
            self._packet_ids[token] = packet_id
        self._inbox.append(Message(topic, payload, token, retained))
        self._inbox_bytes += len(payload) + len(topic) + _MESSAGE_OVERHEAD_BYTES

    def _drop_link(self) -> None:
        """Messages not yet taken stay: if the broker lost the session, they are the only copy."""
        link, self._link = self._link, None
        if link is not None:
            link.close()
            self._note_failure(str(link.failure))
        self.session = self.session._replace(is_current=False)
        self._packet_ids.clear()
        self._window = _STOCK_WINDOW
        self._unhindered = False
        self._lost.set()
        self._lock.notify_all()

    def _note_failure(self, cause: str) -> None:
        if cause != self._failure and not self._stopping.is_set():
            log.warning("MQTT broker %s: %s", self._settings.url, cause)
        self._failure = cause

    def _keep(self) -> None:
        backoff = Backoff(self._settings.longest_pause_s)
        while not self._stopping.is_set():
            try:
                link = Link(self._settings, self._client_id, self._subscriptions, self._receive)
            except (OSError, ValueError) as error:
                self._note_failure(f"cannot connect: {getattr(error, 'strerror', None) or error}")
                pause_s = backoff.after_error(error)
            else:
                began_s = time.monotonic()
                self._tend(link)
                if link.was_refused:
                    pause_s = backoff.after_refusal()
                else:
                    pause_s = backoff.after_connection(time.monotonic() - began_s)
            self._stopping.wait(pause_s)

    def _tend(self, link: Link) -> None:
        with self._lock:
            if self._stopping.is_set():
                link.close()
                return
            self._link = link
            self.connections += 1
            self._lost.clear()
            self._lock.notify_all()
        asked_s, pause_s = time.monotonic(), _RESUBSCRIBE_S
        while self._link is link:
            unattended = not self._taking and time.monotonic() - self._taken_s > _TICK_S
            if unattended and self._has_room():
                link.wait(_TICK_S)
            else:
                self._lost.wait(_TICK_S)
            with self._lock:
                if unattended and not self._taking:
                    self._pump()
                if self._subscriptions.grants.refused and time.monotonic() - asked_s > pause_s:
                    asked_s = time.monotonic()
                    pause_s = max(min(2 * pause_s, self._settings.longest_pause_s), _RESUBSCRIBE_S)
                    self._subscriptions.ask_again_for_refused()
                    link.ask_for_topics()
