"""Read and check the site file. Each mistake is named by file, key and likely cause."""

import difflib
import typing
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from spanlife.api.settings import HttpSettings
from spanlife.core.settings import describe_mistake, flags_for_numbers
from spanlife.core.site_toml import read_tables
from spanlife.edge.protocol.settings import UplinkSettings
from spanlife.influx.client import InfluxSettings
from spanlife.ingest.settings import MqttSettings
from spanlife.ledger.detail import resolve_detail
from spanlife.ledger.site import Site
from spanlife.operations.cluster import settings as cluster_settings
from spanlife.operations.cluster.settings import ClusterSettings
from spanlife.service import site_lines

_MOST_LISTED = 20


class SiteFile(Site):
    mqtt: MqttSettings | None = None
    """The broker that loggers publish to. Default: the built-in broker, on loopback."""
    influxdb: InfluxSettings | None = None
    """A copy of the results in InfluxDB."""
    uplink: UplinkSettings | None = None
    """An edge device's link to its centre. Only `spanlife edge` reads it."""
    http: HttpSettings = HttpSettings()
    """HTTPS, and signing in."""
    cluster: ClusterSettings | None = None
    """RabbitMQ and PostgreSQL, for a fleet on several machines."""


def load_site(path: Path) -> SiteFile:
    site, mistakes = check_tables(read_tables(path), path.parent)
    if site is None:
        more = len(mistakes) - _MOST_LISTED
        lines = [f"{path}: {mistake}" for mistake in mistakes[:_MOST_LISTED]]
        raise ValueError("\n".join(lines + [f"and {more} more"] * (more > 0)))
    return site


def check_tables(tables: dict[str, Any], folder: Path) -> tuple[SiteFile | None, list[str]]:
    """The site, or else its mistakes, each as `key: cause`. It changes `tables`."""
    if mistakes := site_lines.read_in(tables, folder):
        return None, list(dict.fromkeys(mistakes))
    try:
        site = SiteFile.model_validate(tables, context={"folder": folder})
    except ValidationError as error:
        return None, [_explain(mistake) for mistake in error.errors()]
    mistakes = [*flags_for_numbers(tables, site), *_misfits(site)]
    return None if mistakes else site, mistakes


def _explain(mistake: ErrorDetails) -> str:
    where = [part for part in mistake["loc"] if part != "[key]"]
    key = ".".join(map(str, where))
    if mistake["type"] == "extra_forbidden":
        known = _keys_at(where[:-1])
        name = str(where[-1]).lower()
        close = [k for k in known if k.startswith(f"{name}_")] or difflib.get_close_matches(
            name, known
        )
        hint = f"Did you mean {close[0]!r}?" if close else f"Known here: {', '.join(known)}."
        return f"{key}: unknown key. {hint}"
    if mistake["type"] == "missing" and key == "bridges":
        return "bridges: the file names no bridge. `spanlife init` writes a first site file"
    if mistake["type"] == "missing":
        return f"{key}: this key is required"
    if mistake["type"] == "string_pattern_mismatch" and mistake["loc"][-1] == "[key]":
        return f"{key}: an id holds only letters, digits, _ and -"
    if mistake["type"] in ("model_type", "dict_type"):
        return f"{key}: expected a table, as in [{key}]"
    return describe_mistake(mistake)


def _keys_at(where: Sequence[str | int]) -> list[str]:
    kind: Any = SiteFile
    for part in where:
        if not isinstance(kind, type):
            kind = _table_in(kind) or BaseModel
        elif part in kind.model_fields:  # type: ignore[attr-defined]
            kind = kind.model_fields[part].annotation  # type: ignore[attr-defined]
            holders = {typing.get_origin(option) for option in (kind, *typing.get_args(kind))}
            if holders.isdisjoint((dict, tuple)):
                kind = _table_in(kind) or BaseModel
    return sorted(getattr(kind, "model_fields", ()))


def _table_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_table_in, typing.get_args(annotation))), None)


def _misfits(site: SiteFile) -> Iterator[str]:
    """Mistakes that show only when tables are put together."""
    if site.cluster:
        yield from cluster_settings.misfits(site)
        if site.uplink:
            yield "uplink: an edge device has a site file of its own, with no [cluster]"
    elif "://" in site.archive.folder:
        yield "archive.folder: a bucket needs a [cluster]. Give a folder on this machine"
    for name, definition in site.curves.items():
        try:
            definition.build(name)
        except ValueError as error:
            yield f"curves.{name}: {error}"
            return
    for bridge, settings in site.bridges.items():
        for detail in settings.details:
            try:
                resolve_detail(site, bridge, detail)
            except ValueError as error:
                yield f"bridges.{bridge}.details.{detail}: {error}"
    for name, receiver in site.receivers.items():
        for bridge in receiver.bridges or ():
            try:
                site.bridge(bridge)
            except ValueError as error:
                yield f"receivers.{name}.bridges: {error}"
