"""The site file's `[uplink]`, and the two topics between an edge device and the centre."""

import re

from pydantic import Field

from spanlife.ingest.settings import MqttSettings

UPLINK, CONFIRM = "uplink", "confirm"
LONGEST_INTERVAL_S = 86_400
_TOPIC = re.compile(rf"spanlife/([^/]+)/({UPLINK}|{CONFIRM})")


class UplinkSettings(MqttSettings):
    interval_s: float = Field(default=60.0, ge=0.1, le=LONGEST_INTERVAL_S)
    """How often new data is sent."""
    disk_mb: float | None = Field(default=None, ge=1, le=1e9)
    """The most that the device's ledger may take. `edge-device` fires as it fills. Default: the
    disk's room, less 200 MB."""
    keepalive_s: int = Field(default=60, ge=1, le=65535)
    """How often an idle connection is pinged. It is longer than in `[mqtt]`, since pings cost as
    much as data on a metered link."""

    @property
    def longest_pause_s(self) -> float:
        """A device that sends seldom is saving data, and each TLS handshake costs kilobytes."""
        return self.max_retry_s or min(max(5 * self.interval_s, 1.0), 900.0)


def topic(bridge: str, direction: str) -> str:
    return f"spanlife/{bridge}/{direction}"


def bridge_and_direction(topic: str) -> tuple[str, str] | None:
    found = _TOPIC.fullmatch(topic)
    return (found[1], found[2]) if found else None
