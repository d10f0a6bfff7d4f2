"""site-file-keys.md. A key's meaning is the docstring under its field.

A docstring that ends in "Default: ..." says in words what holds when the key is left out.
"""

import ast
import inspect
from collections.abc import Iterator
from dataclasses import fields
from itertools import pairwise
from typing import Any, NamedTuple

from pydantic import BaseModel
from wording import GENERATED, described, listed, number, paragraph, table

from spanlife.alerts.kinds import AlertKind
from spanlife.alerts.settings import (
    AlertSettings,
    Maintenance,
    ReceiverSettings,
    Rules,
    RuleSettings,
)
from spanlife.api.settings import HttpSettings
from spanlife.core.secrets import Secret
from spanlife.damage.life_settings import CrackSettings, LifeSettings, TrafficPeriod
from spanlife.damage.settings import CurveDefinition, CurveSettings
from spanlife.edge.protocol.settings import UplinkSettings
from spanlife.influx.client import InfluxSettings
from spanlife.ingest.settings import ClientSettings, JsonMapping, MqttSettings, SourceSettings
from spanlife.ledger.portfolio import BridgeAsset, DetailAsset, MapSettings, Owner
from spanlife.ledger.site import Archive, Bridge, Detail, Site, Storage
from spanlife.loads.settings import Axles, Line, PastVehicle, WeighingSettings
from spanlife.monitor.settings import GaugeSettings, Rosette, StressSettings, Temperature
from spanlife.operations.cluster.settings import ClusterSettings
from spanlife.service.site_file import SiteFile
from spanlife.service.site_lines import Beam


class Section(NamedTuple):
    heading: str
    text: str
    models: tuple[type[BaseModel], ...] = ()
    """It lists the keys that these classes declare, and not those that they inherit."""


_INTRODUCTION = """
    Every key of the [site file](site-file.md), table by table. `ID` and `NAME` stand for names of
    your own: up to 100 letters, digits, `_` and `-`. A key with no default is simply not used
    until you give it. A *secret* is `{ env = "NAME" }`, `{ file = "path" }` or plain text. A
    relative *path* starts at the site file's folder. A *time* is written as
    `2031-05-01T06:00:00Z`, with its zone.
"""
_RULES = "It also takes the [alert rules](#alerts)."
_SECTIONS = [
    Section("## The top level", "Only `bridges` is required.", (Site, SiteFile)),
    Section("## `[bridges.ID]`", f"One bridge. {_RULES}", (Bridge,)),
    Section("### How its readings arrive", "See [Payloads](payloads.md).", (SourceSettings,)),
    Section(
        "### The bridge in the register",
        "None of these changes a damage or a design life. See [the register](register.md) and "
        "[the plan](plan.md).",
        (BridgeAsset,),
    ),
    Section(
        "## `[bridges.ID.gauges.ID]`",
        "One gauge or thermometer. See [the site file](site-file.md), [screening](screening.md) "
        "and [readings](readings.md).",
        (GaugeSettings,),
    ),
    Section(
        "## `[bridges.ID.details.ID]`",
        f"One detail, such as a weld, whose damage is counted. {_RULES}",
        (Detail,),
    ),
    Section(
        "### Its stress",
        "Give exactly one of `gauge`, `gauges` and `rosette`, or else an `influence_line`. See "
        "[the site file](site-file.md), and [screening](screening.md) for the filters.",
        (StressSettings,),
    ),
    Section(
        "### Its curve and factors",
        "Commands that have `--curve` and `--set` take these keys too. See [curves](curves.md).",
        (CurveSettings,),
    ),
    Section(
        "### Its past and future",
        "With neither `prior_damage` nor `past_traffic`, the past is unknown, unless the bridge's "
        "`past_vehicles` give it. See [remaining life](remaining-life.md).",
        (LifeSettings,),
    ),
    Section(
        "### The detail in the register",
        "None of these changes a damage or a design life. See [the register](register.md) and "
        "[the plan](plan.md).",
        (DetailAsset,),
    ),
    Section(
        "## `[bridges.ID.details.ID.rosette]`", "See [the site file](site-file.md).", (Rosette,)
    ),
    Section(
        "## `[bridges.ID.details.ID.temperature]`", "See [readings](readings.md).", (Temperature,)
    ),
    Section(
        "## `[[bridges.ID.details.ID.past_traffic]]`",
        "One period before monitoring. See [remaining life](remaining-life.md).",
        (TrafficPeriod,),
    ),
    Section(
        "## `[bridges.ID.details.ID.crack]`",
        "See [remaining life](remaining-life.md).",
        (CrackSettings,),
    ),
    Section(
        "## `[bridges.ID.details.ID.influence_line]`",
        "In place of a file's name, a line may be that of a beam. See [weighing](weighing.md).",
        (Beam,),
    ),
    Section(
        "### A line typed in",
        "Or it may hold the numbers themselves, as may each gauge's line in `weighing.lines`.",
        (Line,),
    ),
    Section(
        "## `[bridges.ID.mapping]`",
        "For JSON of any shape. A *JSON path* is keys and list positions joined by dots, such as "
        '`"data.0.value"`, or a list such as `["a.b", 0]` if a key holds a dot. See '
        "[payloads](payloads.md).",
        (JsonMapping,),
    ),
    Section("## `[bridges.ID.weighing]`", "See [weighing](weighing.md).", (WeighingSettings,)),
    Section(
        "## `[[bridges.ID.past_vehicles]]`",
        "One kind of vehicle that crossed before monitoring began. See [weighing](weighing.md).",
        (PastVehicle,),
    ),
    Section("### A vehicle typed in", "`vehicle` may also be a table of its axles.", (Axles,)),
    Section(
        "## `[curves.NAME]`", "Your own S-N curve. See [curves](curves.md).", (CurveDefinition,)
    ),
    Section(
        "## `[alerts]`",
        "Each of these rules may stand in `[alerts]`, in a bridge's table or in a detail's. The "
        "nearest one wins. See [alerts](alerts.md). The kinds of alert are "
        + ", ".join(f"`{kind}`" for kind in sorted(AlertKind))
        + ".",
        (RuleSettings,),
    ),
    Section("### For the whole site only", "These stand only in `[alerts]`.", (AlertSettings,)),
    Section(
        "## `[[alerts.maintenance]]`",
        "One time of planned work. A bridge or a detail may have its own. See [alerts](alerts.md).",
        (Maintenance,),
    ),
    Section(
        "## `[receivers.NAME]`",
        "With no filter, a receiver gets every alert. One with an MQTT URL also takes the "
        '[keys of a connection](#the-connection), and only with `protocol = "5"` is a denied topic '
        "sure to show as a failure. Of those, `ca_file` serves webhooks and mail too. See "
        "[alerts](alerts.md).",
        (ReceiverSettings,),
    ),
    Section("## `[mqtt]`", "The loggers' broker. See [MQTT](mqtt.md).", (MqttSettings,)),
    Section(
        "### The connection", "Certificates and `alpn` need a URL with TLS.", (ClientSettings,)
    ),
    Section(
        "## `[uplink]`",
        "The centre's broker, for an [edge device](edge.md). It takes every key of "
        "[`[mqtt]`](#mqtt), and these. Here `max_retry_s` defaults to 5 × `interval_s`, from 1 to "
        "900. Pauses double up to it, since each TLS handshake costs kilobytes. While nothing "
        "answers at all, they stay within 30 s.",
        (UplinkSettings,),
    ),
    Section("## `[http]`", "See [access](access.md).", (HttpSettings,)),
    Section("## `[influxdb]`", "See [InfluxDB](influxdb.md).", (InfluxSettings,)),
    Section("## `[storage]`", "See [the service](service.md).", (Storage,)),
    Section(
        "## `[archive]`",
        "An edge device archives only if its site file has one of these keys. See "
        "[the archive](archive.md).",
        (Archive,),
    ),
    Section("## `[owner]`", "See [the register](register.md).", (Owner,)),
    Section("## `[map]`", "See [the register](register.md).", (MapSettings,)),
    Section(
        "## `[cluster]`",
        "Write an `@`, `/` or `:` in a URL's password as `%40`, `%2F` or `%3A`. See "
        "[the cluster](cluster.md).",
        (ClusterSettings,),
    ),
]
_RULE_DEFAULTS = {rule.name: rule.default for rule in fields(Rules)}
_PLURALS = {"number": "numbers", "table": "tables", "text": "texts", "kind": "kinds of alert"}
# What the schema tells badly or not at all, as where a file is read in before it is checked.
_TAKES = {
    "armed": "list of pairs of times",
    "lines": "path, or a list of them",
    "influence_line": "path or table, or a list of them",
    "vehicle": "text, path or table",
    "drawing": "path",
    "photo": "path",
    "traffic_reference": "two dates or times",
    "broker_url": "secret, or a list of them",
}


def blocks() -> Iterator[str]:
    yield from ("# Site-file keys", GENERATED, paragraph(_INTRODUCTION))
    for heading, text, models in _SECTIONS:
        yield from (heading, paragraph(text))
        rows = [row for model in models for row in _rows(model)]
        yield table(("Key", "Takes", "Default", "Meaning"), rows)


def _rows(model: type[BaseModel]) -> Iterator[tuple[str, str, str, str]]:
    schema = model.model_json_schema()
    for name, docstring in _docstrings(model):
        field = model.model_fields[name]
        key = str(field.validation_alias or name)
        text = described(f"{model.__name__}.{name}", docstring)
        meaning, _, in_words = text.partition(" Default: ")
        default = _RULE_DEFAULTS[name] if model is RuleSettings else field.default
        shown = "required" if field.is_required() else in_words[:-1] or _as_toml(default)
        if field.annotation in (Secret, Secret | None):
            takes = "secret"
        else:
            takes = _TAKES.get(name) or _takes(schema["properties"][key], schema.get("$defs", {}))
        yield f"`{key}`", takes, shown, meaning


def _docstrings(model: type[BaseModel]) -> Iterator[tuple[str, str | None]]:
    body = ast.parse(inspect.getsource(model)).body[0].body
    for line, below in pairwise([*body, None]):
        if isinstance(line, ast.AnnAssign) and line.target.id in model.model_fields:
            yield line.target.id, below.value.value if isinstance(below, ast.Expr) else None


def _as_toml(value: object) -> str:
    """Nothing for what is absent or empty, or is a table with defaults of its own."""
    match value:
        case bool():
            return f"`{str(value).lower()}`"
        case int() | float():
            return number(value)
        case str() if value:
            return f'`"{value}"`'
        case tuple() if value:
            return f"`[{', '.join(map(number, value))}]`"
    return ""


def _takes(schema: dict[str, Any], definitions: dict[str, Any]) -> str:
    if reference := schema.get("$ref"):
        if reference.endswith(AlertKind.__name__):
            return "kind"
        schema = definitions[reference.rpartition("/")[2]]
    if "anyOf" in schema:
        options = [one for one in schema["anyOf"] if one.get("type") != "null"]
        is_json_path = [one.get("type") for one in options] == ["string", "array"]
        return "JSON path" if is_json_path else listed([_takes(o, definitions) for o in options])
    if "enum" in schema:
        return listed([_as_toml(choice) for choice in schema["enum"]])
    match schema["type"]:
        case "array":
            size = f"{len(schema['prefixItems'])} " if "prefixItems" in schema else ""
            item = _takes(schema.get("items") or schema["prefixItems"][0], definitions)
            if item.startswith("`"):
                return f"list, from {item}"
            return f"list of {size}{_PLURALS.get(item, f'numbers, {item}')}"
        case "number":
            return _limits(schema) or "number"
        case "integer":
            return f"whole, {_limits(schema)}"
        case "string":
            return {"path": "path", "date-time": "time"}.get(schema.get("format"), "text")
    return {"boolean": "`true` or `false`", "object": "table"}[schema["type"]]


def _limits(schema: dict[str, Any]) -> str:
    if "minimum" in schema and "maximum" in schema:
        return f"{number(schema['minimum'])} to {number(schema['maximum'])}"
    phrases = {
        "minimum": "{} or more",
        "exclusiveMinimum": "over {}",
        "maximum": "up to {}",
        "exclusiveMaximum": "under {}",
    }
    return ", ".join(
        say.format(number(schema[key])) for key, say in phrases.items() if key in schema
    )
