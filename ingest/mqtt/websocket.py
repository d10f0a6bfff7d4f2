"""MQTT inside a WebSocket.

paho's own WebSocket is not used: it answers a ping without the mask that servers insist on, and
makes three system calls for each frame.
"""

import socket

from websockets.client import ClientProtocol
from websockets.frames import Frame, Opcode
from websockets.protocol import State
from websockets.typing import Subprotocol
from websockets.uri import WebSocketURI

from spanlife.ingest.mqtt.wire import LARGEST_PACKET_BYTES, NotAccepted
from spanlife.ingest.settings import MqttSettings

_FRAME_BYTES = 2**16
"""Under the 128 KB that AWS IoT Core allows. A packet may span frames."""


class WebSocket:
    """The `Framing` of a `Wire`. Raises OSError when the server refuses or breaks the protocol."""

    def __init__(self, sock: socket.socket, settings: MqttSettings, path: str) -> None:
        """Shakes hands on a socket that blocks."""
        uri = WebSocketURI(settings.uses_tls, settings.host, settings.port, path, "")
        self._protocol = protocol = ClientProtocol(
            uri, subprotocols=[Subprotocol("mqtt")], max_size=LARGEST_PACKET_BYTES
        )
        protocol.send_request(protocol.connect())
        sock.sendall(b"".join(protocol.data_to_send()))
        while protocol.state is State.CONNECTING and protocol.handshake_exc is None:
            if received := sock.recv(_FRAME_BYTES):
                protocol.receive_data(received)
            else:
                protocol.receive_eof()
                break
        if protocol.state is not State.OPEN:
            raise NotAccepted(f"no WebSocket opens at {path}: {protocol.handshake_exc}")

    def wrap(self, packets: bytes) -> bytes:
        if self._protocol.state is not State.OPEN:
            raise ConnectionResetError("the broker has closed the WebSocket")
        for start in range(0, len(packets), _FRAME_BYTES):
            self._protocol.send_binary(packets[start : start + _FRAME_BYTES])
        return b"".join(self._protocol.data_to_send())

    def unwrap(self, received: bytes) -> tuple[bytes, bytes]:
        protocol = self._protocol
        protocol.receive_data(received)
        if protocol.parser_exc is not None:
            raise ConnectionError(f"a WebSocket frame is malformed: {protocol.parser_exc}")
        carried = [
            event.data
            for event in protocol.events_received()
            if isinstance(event, Frame) and event.opcode in (Opcode.BINARY, Opcode.CONT)
        ]
        return b"".join(carried), b"".join(protocol.data_to_send())
