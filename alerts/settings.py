"""The site file's keys for alert rules and receivers."""

import re
from dataclasses import dataclass, fields
from typing import Annotated, Any, Literal, Self
from urllib.parse import unquote, urlsplit

from pydantic import AwareDatetime, Field, field_validator, model_validator

from spanlife.alerts.kinds import AlertKind, Severity
from spanlife.core.secrets import Secret
from spanlife.core.settings import Positive, Table, validated
from spanlife.core.times import to_ns
from spanlife.ingest.settings import BROKER_PORTS, ClientSettings, MqttSettings, Text

Seconds = Annotated[float, Field(gt=0, le=366 * 86_400)]
Share = Annotated[float, Field(gt=0, lt=1)]
Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]


class Maintenance(Table):
    """A time of planned work, during which alerts about the equipment wait."""

    start: AwareDatetime
    """When the work begins."""
    end: AwareDatetime
    """When it ends."""
    note: str = ""
    """What the work is."""

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        if to_ns(self.end) <= to_ns(self.start):
            raise ValueError("a maintenance window must end after it starts")
        return self

    def covers(self, time_ns: int) -> bool:
        return to_ns(self.start) <= time_ns < to_ns(self.end)


class RuleSettings(Table):
    """Keys that may stand in `[alerts]`, a bridge's table or a detail's. None means not set."""

    damage_levels: tuple[Positive, ...] | None = None
    """`damage` fires as the total passes each of these amounts. One above `miner_limit` also adds
    a level at that limit. Default: 0.5, 0.8 and 1 times `miner_limit`."""
    overload_mpa: Positive | None = None
    """`overload` fires when one passage's range is over this."""
    min_life_years: Positive | None = None
    """`remaining-life` fires when the design life is under this."""
    min_beta: float | None = None
    """`reliability` fires when the reliability index β is under this."""
    inspection_notice_days: Annotated[float, Field(gt=0, le=3660)] | None = None
    """`inspection-due` fires this long before the next inspection, and again when it is due."""
    rate_ratio: Annotated[float, Field(gt=1)] | None = None
    """`damage-rate` fires when a week's damage is this multiple of the usual, and at least 4 days
    beat their weekday's record."""
    response_drop: Share | None = None
    """`response-drop` fires when heavy passages stress the detail less by this share for a week,
    and not its neighbours. A lone gauge needs about twice as much."""
    sharing_shift: Share | None = None
    """`load-sharing` fires when the way two neighbours share the same passages has shifted by this
    share since the past month."""
    step_mpa: Positive | None = None
    """`step` fires when the unloaded stress moves by this much during a passage, and stays."""
    silence_s: Seconds | None = None
    """`silence` fires when no new reading has arrived for this long."""
    fault_s: Seconds | None = None
    """`gauge-fault` fires when faults last this long within the newest hour, or number 10."""
    min_coverage: Share | None = None
    """`coverage` fires when the last day is patchy throughout, with less than this
    share measured."""
    escalate_after_h: Annotated[float, Field(gt=0, le=366 * 24)] | None = None
    """An alert that nobody has answered escalates after this long, once."""
    disabled_alerts: tuple[AlertKind, ...] | None = None
    """Kinds of alert to turn off, as in `["step"]`."""
    maintenance: tuple[Maintenance, ...] | None = None
    """Times of planned work, in which alerts about the equipment wait. Those of the site, the
    bridge and the detail add up."""


class AlertSettings(RuleSettings):
    """The `[alerts]` table: the site's rules, and the keys that only a site has."""

    dashboard_url: Annotated[str, Field(pattern=r"^https?://\S+$")] | None = None
    """The dashboard's address, with `http://` or `https://`. It makes the links in
    messages complete."""
    unreachable_s: Seconds = 900.0
    """`unreachable` fires when a receiver, InfluxDB or an edge device's centre has kept failing for
    this long."""
    passages_mb: Annotated[float, Field(ge=0, allow_inf_nan=False)] = 200.0
    """Room, for each bridge, for the raw readings behind alerts. Past it the oldest are dropped,
    but never those of an open alert."""


@dataclass(frozen=True, slots=True)
class Rules:
    """The settings in force for one detail or bridge, with their defaults."""

    damage_levels: tuple[float, ...] | None = None
    """As typed. Use `levels_for`."""
    overload_mpa: float | None = None
    min_life_years: float = 10.0
    min_beta: float = 1.5
    inspection_notice_days: float = 90.0
    rate_ratio: float = 2.5
    response_drop: float = 0.08
    sharing_shift: float = 0.06
    step_mpa: float = 10.0
    silence_s: float = 900.0
    fault_s: float = 10.0
    min_coverage: float = 0.8
    escalate_after_h: float = 24.0
    disabled_alerts: tuple[AlertKind, ...] = ()
    maintenance: tuple[Maintenance, ...] = ()

    def levels_for(self, miner_limit: float) -> tuple[float, ...]:
        """The damage levels, rising. No level that is typed can put off the end of the life."""
        if self.damage_levels is None:
            return (*(float(f"{share * miner_limit:.12g}") for share in (0.5, 0.8)), miner_limit)
        return tuple(
            sorted({*self.damage_levels, *(min(d, miner_limit) for d in self.damage_levels)})
        )

    def in_maintenance(self, time_ns: int) -> bool:
        return any(window.covers(time_ns) for window in self.maintenance)


_KEYS = {key.name for key in fields(Rules)}


def resolve(
    site: RuleSettings | None,
    bridge: RuleSettings | None = None,
    detail: RuleSettings | None = None,
) -> Rules:
    """The nearest table that sets a key wins. Maintenance windows add up instead."""
    tables = [table for table in (site, bridge, detail) if table is not None]
    chosen: dict[str, Any] = {
        key: value
        for table in tables
        for key in _KEYS & table.model_fields_set
        if (value := getattr(table, key)) is not None
    }
    chosen["maintenance"] = tuple(window for table in tables for window in table.maintenance or ())
    if "damage_levels" in chosen:
        chosen["damage_levels"] = tuple(sorted(set(chosen["damage_levels"])))
    return Rules(**chosen)


class ReceiverSettings(ClientSettings):
    """A `[receivers.NAME]` table. With no filter, a receiver gets every alert."""

    url: Secret
    """`http://` and `https://` get a POST of JSON. `mqtt://`, `mqtts://`, `ws://` and `wss://` get
    the same over MQTT. Anything else goes as text through Apprise, for mail, chat and SMS."""
    secret: Secret | None = None
    """Signs each webhook."""
    topic: Text | None = None
    """The topic of an MQTT receiver. Default: the path of an `mqtt(s)://` URL, or else
    `spanlife/alerts`."""
    bridges: tuple[str, ...] | None = None
    """It gets only the alerts of these bridges. Default: all."""
    kinds: tuple[AlertKind, ...] | None = None
    """It gets only these kinds of alert. Default: all."""
    min_severity: Severity = Severity.INFO
    """It gets only alerts that are at least this grave."""
    only: Literal["escalations", "digest"] | None = None
    """`"escalations"` makes it the second receiver, for alerts that nobody answers. Without one, an
    escalation reminds the first. `"digest"` sends it the weekly digest and nothing else."""
    digest: Weekday | None = None
    """It also gets a weekly digest on this day, at 06:00 UTC. With `only = "digest"`, the day is
    Monday unless you name another."""
    timeout_s: Annotated[float, Field(gt=0, le=600)] = 10.0
    """The wait for an answer from a webhook, broker or mail server."""

    @field_validator("url")
    @classmethod
    def _usable_url(cls, url: Secret) -> Secret:
        if url.kind == "text":
            url_scheme(url.reveal())
        return url

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.bridges == () or self.kinds == ():
            raise ValueError("an empty list would let no alert through: leave the key out for all")
        if self.secret and self.url.kind == "text" and url_scheme(self.url.reveal()) not in WEB:
            raise ValueError("`secret` signs webhooks, and this URL is not http or https")
        if self.url.kind == "text" and (keys := sorted(self.model_fields_set & _BROKER_KEYS)):
            if url_scheme(self.url.reveal()) not in MQTT:
                raise ValueError(f"`{keys[0]}` is for an MQTT broker, and this URL names none")
            self.broker()
        return self

    def broker(self) -> MqttSettings:
        """Of an MQTT receiver. Raises ValueError, which does not repeat the URL."""
        url = urlsplit(self.url.reveal())
        path = url.path if url.scheme in _WEBSOCKETS else ""
        keys = {key: getattr(self, key) for key in ClientSettings.model_fields}
        keys["url"] = f"{url.scheme}://{url.netloc.rpartition('@')[2]}{path}"
        keys["user"] = unquote(url.username) if url.username else None
        keys["password"] = Secret(unquote(url.password)) if url.password else None
        return validated(MqttSettings, keys)

    def broker_topic(self) -> str:
        text = self.url.reveal()
        url = urlsplit(text)
        in_url = "" if url.scheme in _WEBSOCKETS else unquote(url.path).strip("/")
        if in_url and self.topic:
            raise ValueError("the topic is given twice: as the URL's path, and as `topic`")
        topic = self.topic or in_url or "spanlife/alerts"
        if "+" in topic or "#" in topic or "#" in text:
            raise ValueError("alerts go to one topic, so it cannot hold + or #")
        return topic

    @property
    def is_program(self) -> bool:
        """Whether it takes JSON, where the others take text for people."""
        try:
            return url_scheme(self.url.reveal()) in WEB + MQTT
        except ValueError:
            return False  # Sending says what is wrong with it.

    @property
    def digest_day(self) -> Weekday | None:
        return self.digest or ("monday" if self.only == "digest" else None)


WEB, MQTT, _WEBSOCKETS = ("http", "https"), tuple(BROKER_PORTS), ("ws", "wss")
_BROKER_KEYS = {"topic", *ClientSettings.model_fields} - {"ca_file"}


def url_scheme(url: str) -> str:
    """Refuses a URL that cannot work, without repeating it."""
    if not (start := re.match(r"([A-Za-z][A-Za-z0-9+.-]*)://", url)):
        raise ValueError("a receiver's URL starts with a scheme, as in https://, mailtos://")
    scheme = start[1].lower()
    if scheme in WEB + MQTT:
        try:
            parts = urlsplit(url)
            usable = parts.hostname and parts.port != 0 and not re.search(r"[\x00-\x20\x7f]", url)
        except ValueError:
            usable = False
        if not usable:
            raise ValueError(f"expected {scheme}://HOST[:PORT][/PATH], with no spaces")
    return scheme
