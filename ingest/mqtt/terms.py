"""The terms on which a broker accepted a connection. MQTT 3.1.1 states only the first."""

from typing import NamedTuple, Self

from paho.mqtt.properties import Properties

from spanlife.core.times import SECOND_NS, duration
from spanlife.ingest.mqtt.subscriptions import Grants, named
from spanlife.ingest.mqtt.wire import LARGEST_PACKET_BYTES
from spanlife.ingest.settings import NEVER_S, MqttSettings


class Terms(NamedTuple):
    has_session: bool
    keepalive_s: int
    shortened_expiry_s: int | None
    """How long it keeps the session, if that is less than was asked."""
    most_unconfirmed: int
    largest_packet_bytes: int
    highest_qos: int
    has_wildcards: bool

    @classmethod
    def read(cls, settings: MqttSettings, has_session: bool, stated: Properties | None) -> Self:
        """What is not stated has the default of MQTT 5, section 3.2.2.3."""
        expiry_s = getattr(stated, "SessionExpiryInterval", NEVER_S)
        return cls(
            has_session,
            getattr(stated, "ServerKeepAlive", 0) or settings.keepalive_s,
            expiry_s if expiry_s < settings.session_expiry_s else None,
            getattr(stated, "ReceiveMaximum", 65_535),
            getattr(stated, "MaximumPacketSize", LARGEST_PACKET_BYTES),
            getattr(stated, "MaximumQoS", 1),
            bool(getattr(stated, "WildcardSubscriptionAvailable", True)),
        )

    @property
    def expiry_note(self) -> str | None:
        if not self.shortened_expiry_s:
            return None
        kept = duration(self.shortened_expiry_s * SECOND_NS)
        return f"it keeps the session for only {kept}, so a longer absence loses all that waits"

    def weakness(self, grants: Grants) -> str | None:
        """Why any break in the connection would lose messages."""
        if grants.at_qos_0:
            return f"it grants only QoS 0 on {named(grants.at_qos_0)}"
        if self.shortened_expiry_s == 0:
            return "it keeps no session once the connection ends"
        return None
