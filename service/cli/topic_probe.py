"""Listens to a topic for a while, to learn its gauges."""

import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from spanlife.core.frame import Frame
from spanlife.core.settings import describe_mistakes
from spanlife.core.site_toml import read_tables
from spanlife.core.units import known_unit
from spanlife.ingest.files.columns import named_column
from spanlife.ingest.files.roles import likely_gauges
from spanlife.ingest.mqtt.guest import Guest
from spanlife.ingest.mqtt.subscriptions import Subscriptions
from spanlife.ingest.payloads import PayloadError, decode
from spanlife.ingest.payloads.native_json import parse_json
from spanlife.ingest.settings import MqttSettings, SourceSettings
from spanlife.service.cli.site_template import Sighting, Survey

_MOST_MESSAGES = 1000
_PATIENCE_S = 10.0


def broker_in(path: Path) -> MqttSettings:
    """From the [mqtt] table of a file, which may hold nothing else."""
    if "mqtt" not in (tables := read_tables(path)):
        raise ValueError(f"{path} has no [mqtt] table")
    try:
        return MqttSettings.model_validate(tables["mqtt"], context={"folder": path.parent})
    except ValidationError as error:
        raise ValueError(f"{path}: [mqtt]: {describe_mistakes(error.errors())}") from None


def survey_topic(broker: MqttSettings, topic: str, seconds: float) -> Survey:
    payloads = _listen(broker, topic, seconds)
    frames: dict[str, list[Frame]] = defaultdict(list)
    units: dict[str, str] = {}
    problem = "no message arrived. Check the topic, or listen for more --seconds."
    for payload in payloads:
        try:
            for frame in decode(payload, SourceSettings()):
                for name in frame.gauges:
                    frames[name].append(frame)
            units |= _stated_units(payload)
        except PayloadError as error:
            problem = f"no message could be read: {error}"
    if not frames:
        raise ValueError(f"{topic}: {problem}")
    fields = {name: named_column(i, name, units.get(name, "")) for i, name in enumerate(frames)}
    chosen = likely_gauges(list(fields.values())) or list(fields.values())
    gauges = [
        Sighting(name, known_unit(column.unit or ""), _rate_hz(frames[name]))
        for name, column in fields.items()
        if column in chosen
    ]
    ignored = [name for name, column in fields.items() if column not in chosen]
    others = sorted(broker.model_fields_set - {"url"})
    return Survey(topic, gauges, url=broker.url, topic=topic, ignored=ignored, broker_keys=others)


def _listen(broker: MqttSettings, topic: str, seconds: float) -> list[bytes]:
    """On a session that ends with the connection, so that the broker queues nothing for us."""
    heard: list[bytes] = []
    unacknowledged: list[int] = []

    def receive(_: str, payload: bytes, packet_id: int | None, __: bool) -> None:
        heard.append(payload)
        if packet_id is not None:
            unacknowledged.append(packet_id)

    subscriptions = Subscriptions([topic])
    try:
        link = Guest(broker, _PATIENCE_S).connect(subscriptions, receive)
    except OSError as error:
        raise ConnectionError(f"cannot reach {broker.url}: {error.strerror or error}") from None
    try:
        deadline_s = time.monotonic() + seconds
        while (left_s := deadline_s - time.monotonic()) > 0 and len(heard) < _MOST_MESSAGES:
            link.wait(min(left_s, 0.1))
            link.pump(lambda: len(heard) < _MOST_MESSAGES)
            link.acknowledge(unacknowledged)
            unacknowledged.clear()
            if link.failure or subscriptions.grants.refused:
                raise ConnectionError(f"{broker.url}: {link.failure or 'it refused the topic'}")
    finally:
        link.close()
    return heard


def _stated_units(payload: bytes) -> dict[str, str]:
    """Of all the payloads, only Campbell's CSIJSON has them."""
    with suppress(PayloadError, LookupError, TypeError, AttributeError):
        fields = parse_json(payload)["head"]["fields"]
        return {field["name"]: str(field.get("units", "")) for field in fields}
    return {}


def _rate_hz(frames: list[Frame]) -> float | None:
    if frames[-1].rate_hz:
        return frames[-1].rate_hz
    stamped = [f.stamps_ns if f.stamps_ns is not None else [f.t0_ns] for f in frames]
    if not all(f.stamps_ns is not None or f.length == 1 for f in frames):
        return None
    steps_ns = np.diff(np.unique(np.concatenate(stamped)))
    return float(f"{1e9 / np.median(steps_ns):.4g}") if len(steps_ns) else None
