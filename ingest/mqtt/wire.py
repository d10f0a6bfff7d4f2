"""The bytes of one connection, read in bulk and cut into MQTT packets.

paho makes three system calls for each message that it reads, and one for each acknowledgement.
That costs more than counting a short message. So a `Wire` stands in for paho's socket. It takes
messages apart itself and sends their acknowledgements in one piece. paho gets every other packet.
"""

import contextlib
import socket
import ssl
import struct
import time
from collections.abc import Callable, Iterable
from typing import Protocol

Receiver = Callable[[str, bytes, int | None, bool], None]
"""Takes a topic, a payload, a packet id (None at QoS 0) and whether it was retained."""

LARGEST_PACKET_BYTES = 2**28 + 4
"""MQTT's own limit."""
_READ_BYTES = 2**17
_PUBLISH = 3
_PINGREQ = b"\xc0\x00"
_PUBACK = struct.Struct("!BBH")
_LONGEST_HEADER_BYTES = 5
_NOT_NOW = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


class NotAccepted(ConnectionError):
    """The broker was reached, and did not let the client in."""


class Framing(Protocol):
    """A layer between the socket and MQTT."""

    def wrap(self, packets: bytes) -> bytes: ...

    def unwrap(self, received: bytes) -> tuple[bytes, bytes]:
        """MQTT's bytes, and what the layer itself must send in reply."""


class Wire:
    """Its methods raise OSError when the connection is lost, or the broker breaks the protocol."""

    def __init__(
        self,
        sock: socket.socket,
        receive: Receiver,
        framing: Framing | None = None,
        *,
        has_properties: bool = False,
    ) -> None:
        """Messages of MQTT 5 have properties, which are skipped."""
        self.heard_s = self.sent_s = -float("inf")
        """When bytes last came and went, by the monotonic clock."""
        self._sock, self._receive = sock, receive
        self._framing, self._has_properties = framing, has_properties
        self._unread, self._at = b"", 0
        self._lacking_bytes = 1
        """Of the packet that begins at `_at`. 0 if it may be whole."""
        self._pieces: list[bytes] = []
        self._for_paho = b""
        self._unsent = bytearray()

    @property
    def has_unsent(self) -> bool:
        return bool(self._unsent)

    def read(self, has_room: Callable[[], bool]) -> bool:
        """Hand on messages while there is room. True if it has stopped at a packet for paho."""
        while not self._for_paho and has_room():
            if self._lacking_bytes <= 0:
                self._cut(has_room)
            elif not self._fill():
                break
        return bool(self._for_paho)

    def acknowledge(self, packet_ids: Iterable[int]) -> None:
        self.send(b"".join([_PUBACK.pack(0x40, 2, packet_id) for packet_id in packet_ids]))

    def ping(self) -> None:
        self.send(_PINGREQ)

    def flush(self) -> None:
        """Send as much as the socket takes now."""
        with contextlib.suppress(*_NOT_NOW):
            while self._unsent:
                del self._unsent[: self._sock.send(self._unsent)]

    def set_option(self, name: str) -> None:
        """Turn on an option of TCP, if this system has it."""
        if hasattr(socket, name):
            with contextlib.suppress(OSError):
                self._sock.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), 1)

    # What paho asks of a socket.

    def recv(self, size: int) -> bytes:
        if not self._for_paho:
            raise BlockingIOError
        part, self._for_paho = self._for_paho[:size], self._for_paho[size:]
        return part

    def send(self, packets: bytes) -> int:
        self.sent_s = time.monotonic()
        self._unsent += self._framing.wrap(packets) if self._framing else packets
        self.flush()
        return len(packets)

    def pending(self) -> bool:
        """Whether there is something to read that polling the socket would not show."""
        is_decrypted = isinstance(self._sock, ssl.SSLSocket) and self._sock.pending() > 0
        return self._lacking_bytes <= 0 or is_decrypted

    def setblocking(self, flag: bool) -> None:
        self._sock.setblocking(flag)

    def fileno(self) -> int:
        return self._sock.fileno()

    def close(self) -> None:
        self._sock.close()

    def _fill(self) -> bool:
        """False if nothing has arrived."""
        try:
            piece = self._sock.recv(_READ_BYTES)
        except _NOT_NOW:
            return False
        if not piece:
            raise ConnectionResetError("the broker has closed the connection")
        self.heard_s = time.monotonic()
        if self._framing:
            piece, reply = self._framing.unwrap(piece)
            self._unsent += reply
        self._pieces.append(piece)
        self._lacking_bytes -= len(piece)
        if self._lacking_bytes <= 0:
            rest = filter(None, (self._unread[self._at :], *self._pieces))
            self._unread, self._at, self._pieces = b"".join(rest), 0, []
        return True

    def _cut(self, has_room: Callable[[], bool]) -> None:
        """Take whole packets off the front, up to one that is for paho."""
        unread, receive, size = self._unread, self._receive, len(self._unread)
        while has_room():
            start = self._at
            body, length, shift = start + 1, 0, 0
            while True:
                if body >= size:
                    self._lacking_bytes = 1
                    return
                byte = unread[body]
                body, length, shift = body + 1, length | (byte & 127) << shift, shift + 7
                if byte < 128:
                    break
                if body - start == _LONGEST_HEADER_BYTES:
                    raise ConnectionError("a packet's length is malformed")
            if (end := body + length) > size:
                self._lacking_bytes = end - size
                return
            self._at, flags = end, unread[start]
            if flags >> 4 != _PUBLISH:
                self._for_paho = unread[start:end]
                return
            qos = flags >> 1 & 3
            topic_end = body + 2 + (unread[body] << 8 | unread[body + 1] if length > 1 else 0)
            payload_start = topic_end + 2 * qos
            if self._has_properties:
                payload_start = _after_properties(unread, payload_start, end)
            if qos > 1 or payload_start > end:  # No subscription asks for QoS 2.
                raise ConnectionError("a message's packet is malformed")
            packet_id = unread[topic_end] << 8 | unread[topic_end + 1] if qos else None
            topic = unread[body + 2 : topic_end].decode("utf-8", "replace")
            receive(topic, unread[payload_start:end], packet_id, flags & 1 == 1)


def _after_properties(packet: bytes, start: int, end: int) -> int:
    """Beyond `end` if their length is malformed."""
    length = 0
    for count, byte in enumerate(packet[start : min(start + 4, end)]):
        length |= (byte & 127) << 7 * count
        if byte < 128:
            return start + count + 1 + length
    return end + 1
