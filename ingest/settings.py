"""The site file's settings for brokers, topics and payloads."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator, model_validator

from spanlife.core.secrets import Secret, SitePath
from spanlife.core.settings import Table
from spanlife.core.tls import require_certificate_for_key

Text = Annotated[str, Field(min_length=1)]
JsonPath = Text | tuple[str | int, ...]
"""Keys and list positions joined by dots, or listed one by one if a key holds a dot."""


def check_server_url(url: str, schemes: tuple[str, ...]) -> str:
    """Refuse a URL that cannot work or holds a password, without repeating it."""
    if "@" in url:
        raise ValueError("the URL holds a login: give the user and password keys of their own")
    try:
        parts = urlsplit(url)
        usable = parts.scheme in schemes and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or re.search(r"[\s?#]", url):
        raise ValueError("expected " + " or ".join(f"{name}://HOST:PORT" for name in schemes))
    return url.rstrip("/")


BROKER_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
NEVER_S = 2**32 - 1
"""As a session's expiry in MQTT 5."""


class ClientSettings(Table):
    """What any client of a broker may need, besides an address and a login."""

    protocol: Literal["3.1.1", "5"] = "3.1.1"
    """The version of MQTT. In 5, a broker states its limits and says when it denies a message."""
    client_id: Text | None = None
    """Names the session at the broker. It must stay the same, and differ from every other client's.
    Default: chosen by Spanlife."""
    ca_file: SitePath | None = None
    """The authority that signs the server's certificate, which is always checked, with its host
    name. Default: the system's authorities."""
    cert_file: SitePath | None = None
    """A client certificate in PEM form."""
    key_file: SitePath | None = None
    """That certificate's key. Leave it out if the key is in `cert_file`."""
    key_password: Secret | None = None
    """Unlocks that key."""
    alpn: Annotated[str, Field(pattern=r"^[!-~]{1,255}$")] | None = None
    """The name that opens a shared TLS port, such as 443, to MQTT."""

    @field_validator("protocol", mode="before")
    @classmethod
    def _five_as_written(cls, protocol: object) -> object:
        return "5" if protocol in (5, "5.0") else protocol


class MqttSettings(ClientSettings):
    url: str
    """`mqtt://HOST[:1883]`, or `mqtts://HOST[:8883]` for TLS. For a WebSocket,
    `ws://HOST[:80][/mqtt]` or `wss://HOST[:443][/mqtt]`."""
    user: Text | None = None
    """The login's name."""
    password: Secret | None = None
    """That user's password."""
    keepalive_s: int = Field(default=15, ge=1, le=65535)
    """How often an idle connection is pinged. A silent link is given up after about
    twice this time."""
    session_expiry_s: int = Field(default=NEVER_S, ge=1, le=NEVER_S)
    """With MQTT 5: how long the broker is asked to keep the session. Default: for ever."""
    max_retry_s: float | None = Field(default=None, ge=0.1, le=86_400)
    """The longest pause between attempts to connect. After a refused login, pauses grow to at least
    10 s. Default: 1."""

    @field_validator("url")
    @classmethod
    def _usable_url(cls, url: str) -> str:
        bare = check_server_url(url, tuple(BROKER_PORTS))
        if urlsplit(url).scheme in ("ws", "wss"):
            return url
        if urlsplit(bare).path:
            raise ValueError("a broker's URL has no path: give the bridge a `topic` instead")
        return bare

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.password is not None and self.user is None:
            raise ValueError("a password needs a user")
        require_certificate_for_key(self)
        if (self.ca_file or self.cert_file or self.alpn) and not self.uses_tls:
            raise ValueError("certificates and alpn are only used with an mqtts:// or wss:// URL")
        if self.session_expiry_s != NEVER_S and self.protocol != "5":
            raise ValueError('session_expiry_s needs protocol = "5"')
        return self

    @property
    def uses_tls(self) -> bool:
        return urlsplit(self.url).scheme in ("mqtts", "wss")

    @property
    def websocket_path(self) -> str | None:
        parts = urlsplit(self.url)
        return (parts.path or "/mqtt") if parts.scheme in ("ws", "wss") else None

    @property
    def host(self) -> str:
        return urlsplit(self.url).hostname or ""

    @property
    def port(self) -> int:
        parts = urlsplit(self.url)
        return parts.port or BROKER_PORTS[parts.scheme]

    @property
    def longest_pause_s(self) -> float:
        """Between two attempts to connect."""
        return self.max_retry_s or 1.0


class JsonMapping(Table):
    """Where times and readings lie in JSON of any shape."""

    records: JsonPath | None = None
    """The path to a list, to whose items the other paths apply. Default: the message, or its items
    if it is a list."""
    time: JsonPath
    """The path to one time, or to a list with a time for each reading. It is sought in the record,
    and then in the message."""
    time_format: Text | None = None
    """A `strptime` format, for times that are not RFC 3339. It is no path."""
    rate_hz: JsonPath | None = None
    """The path to the sampling rate, sought in the same way as `time`."""
    gauges: dict[str, JsonPath] = Field(default_factory=dict)
    """A table of gauge ids, each with the path to its reading or list of readings."""
    values: JsonPath | None = None
    """In place of `gauges`: the path to an object of readings by gauge or, with `name`, to one
    gauge's readings."""
    name: JsonPath | None = None
    """The path to that gauge's name."""

    @model_validator(mode="after")
    def _one_way_to_the_readings(self) -> Self:
        if bool(self.gauges) == (self.values is not None):
            raise ValueError("a mapping needs either `gauges` or `values`")
        if self.name is not None and self.values is None:
            raise ValueError("`name` needs `values`")
        return self


class SourceSettings(Table):
    """How one bridge's readings arrive."""

    topic: Text | None = None
    """The MQTT topic of its readings. It may hold the wildcards `+` and `#`. Default:
    `spanlife/<bridge>/strain`."""
    payload: Literal["auto", "json", "binary", "csijson", "geojson", "line", "mapping"] = "auto"
    """The format of its messages. `"auto"` tells it from each message, and any other value takes
    that format only."""
    timezone: str = "UTC"
    """The zone of times that name none: `"Europe/Oslo"`, or a fixed offset such as `"+01:00"`. Most
    loggers ignore summer time, and need an offset."""
    time_unit: Literal["s", "ms", "us", "ns"] = "ns"
    """The unit of times that are given as a number since 1970."""
    mapping: JsonMapping | None = None
    """Where times and readings lie in JSON of any other shape."""
    line_gauge: Text | None = None
    """How line protocol names a gauge: a pattern of `{field}`, `{measurement}` and `{any tag}`."""
    rename: dict[str, Text] = Field(default_factory=dict)
    """The logger's field names, each with its gauge's id, as in `{ "SG(1)" = "g1" }`."""
    ignore: tuple[str, ...] = ()
    """Fields that are no gauges, by the logger's name. `*` stands for any text."""

    @field_validator("topic")
    @classmethod
    def _usable_topic(cls, topic: str | None) -> str | None:
        if topic is None:
            return None
        if topic.startswith(("$share/", "$queue/")):
            raise ValueError("a shared subscription would split a gauge's samples between services")
        levels = topic.removesuffix("/#").split("/") if topic != "#" else []
        if any(level != "+" and re.search(r"[+#\x00-\x1f]", level) for level in levels):
            raise ValueError("in a topic, + stands for one whole level and # for all the last ones")
        return topic

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        zone_named(name)
        return name

    @model_validator(mode="after")
    def _mapping_is_used(self) -> Self:
        if self.payload == "mapping" and self.mapping is None:
            raise ValueError('payload = "mapping" needs a `mapping` table')
        if self.mapping is not None and self.payload not in ("auto", "mapping"):
            raise ValueError(f'payload = "{self.payload}" would leave the `mapping` table unused')
        return self

    def topic_filter(self, bridge: str) -> str:
        return self.topic or f"spanlife/{bridge}/strain"


@lru_cache(maxsize=256)
def zone_named(name: str) -> tzinfo:
    """A zone of the IANA database, or a fixed offset such as +01:00."""
    if name.upper() in ("UTC", "Z"):
        return UTC
    if offset := re.fullmatch(r"(?:UTC)?([+-])([01]?\d|2[0-3])(?::?([0-5]\d))?", name):
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(-size if offset[1] == "-" else size)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(
            f"unknown time zone {name!r}: give a name like Europe/Oslo or an offset like +01:00"
        ) from None
