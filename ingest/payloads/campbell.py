"""The two JSON shapes in which Campbell Scientific loggers publish their tables."""

from typing import Any, TypeVar

import msgspec

from spanlife.core.frame import Frame
from spanlife.ingest.payloads.errors import PayloadError, check_gauge_count, shown
from spanlife.ingest.payloads.frames import check_distinct, logger_readings, stamped_frames
from spanlife.ingest.payloads.timestamps import TimeReader

Shape = TypeVar("Shape")


class _Field(msgspec.Struct):
    name: str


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
    return _table_frames(names, [(record.time, record.vals) for record in table.data], times)


def decode_geojson(document: Any, times: TimeReader) -> list[Frame]:
    if isinstance(document, dict):
        document = document.get("properties", document.get("Properties"))
    table = _shaped(document, _Observations, "a logger's GeoJSON")
    return _table_frames(table.observation_names, list(table.observations.items()), times)


def _shaped(document: Any, shape: type[Shape], name: str) -> Shape:
    try:
        return msgspec.convert(document, shape)
    except msgspec.ValidationError as error:
        raise PayloadError(f"the message is not {name}: {error}") from None


def _table_frames(
    names: list[str], rows: list[tuple[Any, list[Any]]], times: TimeReader
) -> list[Frame]:
    check_gauge_count(len(names))
    check_distinct(names)
    for time, values in rows:
        if len(values) != len(names):
            raise PayloadError(
                f"the record at {shown(time)} has {len(values)} values for {len(names)} fields"
            )
    stamps_ns = times.many([time for time, _ in rows])
    columns = map(logger_readings, zip(*(values for _, values in rows), strict=True))
    return stamped_frames(
        (name, stamps_ns, column)
        for name, column in zip(names, columns, strict=False)
        if column is not None
    )
