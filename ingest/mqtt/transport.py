"""What lies under MQTT: TCP, TLS and a WebSocket, and paho's client on top of them."""

import ssl
from importlib.util import find_spec
from typing import Any

from paho.mqtt.client import Client, MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion

from spanlife.core.tls import client_context
from spanlife.ingest.mqtt.wire import Receiver, Wire
from spanlife.ingest.settings import MqttSettings


class WiredClient(Client):
    """Talks through a `Wire`. `_create_socket` is the only private member of paho that is used."""

    wire: Wire

    def __init__(
        self, settings: MqttSettings, client_id: str, receive: Receiver, *, is_clean: bool
    ) -> None:
        is_5 = settings.protocol == "5"
        super().__init__(
            CallbackAPIVersion.VERSION2,
            client_id,
            clean_session=None if is_5 else is_clean,
            protocol=MQTTv5 if is_5 else MQTTv311,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        self.settings, self.receive = settings, receive
        if settings.user is not None:
            password = settings.password.reveal() if settings.password else None
            self.username_pw_set(settings.user, password)
        if settings.uses_tls:
            self.tls_set_context(tls_context(settings))

    def _create_socket(self) -> Any:
        sock: Any = super()._create_socket()
        framing = None
        if path := self.settings.websocket_path:
            from spanlife.ingest.mqtt.websocket import WebSocket

            try:
                framing = WebSocket(sock, self.settings, path)
            except OSError:
                sock.close()
                raise
        self.wire = Wire(sock, self.receive, framing, has_properties=self.protocol == MQTTv5)
        self.wire.set_option("TCP_NODELAY")
        return self.wire


def require_usable(settings: MqttSettings) -> None:
    """Raise ValueError if what is installed cannot make this connection."""
    if "_create_socket" not in vars(Client):
        raise ValueError(
            "this release of paho-mqtt does not work with Spanlife: "
            "install the one in constraints.txt"
        )
    if settings.websocket_path and find_spec("websockets") is None:
        raise ValueError(f"{settings.url} needs the package websockets: install it with pip")


def tls_context(settings: MqttSettings) -> ssl.SSLContext:
    context = client_context(settings)
    if settings.alpn:
        context.set_alpn_protocols([settings.alpn])
    return context
