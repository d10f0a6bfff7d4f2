"""The two JSON shapes in which Campbell Scientific loggers publish their tables."""

import json
from typing import Any, TypeVar

import msgspec

from spanlife.core.frame import Frame
from spanlife.core.statistics import is_known_to_be_no_history, loggers_suffix
from spanlife.ingest.payloads.errors import PayloadError, check_gauge_count, shown
from spanlife.ingest.payloads.frames import check_distinct, logger_readings, stamped_frames
from spanlife.ingest.payloads.native_json import parse_json
from spanlife.ingest.payloads.timestamps import TimeReader

Shape = TypeVar("Shape")


class _Field(msgspec.Struct):
    name: str
    process: Any = None


class _Head(msgspec.Struct):
    fields: list[_Field]


class _Record(msgspec.Struct):
    time: Any
    vals: list[Any]


class _CsiJson(msgspec.Struct):
    head: _Head
    data: list[_Record]


class _Observations(msgspec.Struct, rename="camel"):
    observation_names: list[str]
    observations: dict[str, list[Any]]


def decode_csijson(document: Any, times: TimeReader) -> list[Frame]:
    table = _shaped(document, _CsiJson, "CSIJSON")
    names = [field.name for field in table.head.fields]
    statistics = [field.process or loggers_suffix(field.name) for field in table.head.fields]
    rows = [(record.time, record.vals) for record in table.data]
    return _table_frames(names, statistics, rows, times)


def decode_geojson(text: bytes, times: TimeReader) -> list[Frame]:
    table = _shaped(_properties(parse_json(text)), _Observations, "a logger's GeoJSON")
    names, rows = table.observation_names, list(table.observations.items())
    # Rows are keyed by their time, and a JSON parser keeps only the last of those that share one.
    try:
        again = json.loads(text, object_pairs_hook=_Object, parse_constant=lambda _: None)
    except ValueError as error:
        raise PayloadError(f"the message is not valid JSON: {error}") from None
    if len(every_row := _properties(again)["observations"].pairs) > len(rows):
        rows = _shaped(every_row, list[tuple[str, list[Any]]], "a logger's GeoJSON")
    return _table_frames(names, list(map(loggers_suffix, names)), rows, times)


class _Object(dict[str, Any]):
    def __init__(self, pairs: list[tuple[str, Any]]) -> None:
        super().__init__(pairs)
        self.pairs = pairs


def _properties(document: Any) -> Any:
    is_object = isinstance(document, dict)
    return document.get("properties", document.get("Properties")) if is_object else document


def _shaped(document: Any, shape: type[Shape], name: str) -> Shape:
    try:
        return msgspec.convert(document, shape)
    except msgspec.ValidationError as error:
        raise PayloadError(f"the message is not {name}: {error}") from None


def _table_frames(
    names: list[str], statistics: list[Any], rows: list[tuple[Any, list[Any]]], times: TimeReader
) -> list[Frame]:
    check_gauge_count(len(names))
    check_distinct(names)
    for time, values in rows:
        if len(values) != len(names):
            raise PayloadError(
                f"the record at {shown(time)} has {len(values)} values for {len(names)} fields"
            )
    wanted = [not is_known_to_be_no_history(str(statistic)) for statistic in statistics]
    if names and not any(wanted):
        raise PayloadError(
            "the table holds only standard deviations or the like: publish the samples"
        )
    stamps_ns = times.many([time for time, _ in rows])
    columns = map(logger_readings, zip(*(values for _, values in rows), strict=True))
    return stamped_frames(
        (name, stamps_ns, column)
        for name, column, is_wanted in zip(names, columns, wanted, strict=False)
        if column is not None and is_wanted
    )
