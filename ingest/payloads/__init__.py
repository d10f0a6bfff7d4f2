"""MQTT payloads to frames, whatever their format. The parsers know no transport."""

from codecs import BOM_UTF8
from typing import Any

from spanlife.core.frame import Frame
from spanlife.ingest.payloads.binary import MAGIC, decode_binary, encode_binary
from spanlife.ingest.payloads.campbell import decode_csijson, decode_geojson
from spanlife.ingest.payloads.errors import MAX_PAYLOAD_BYTES, PayloadError, shown
from spanlife.ingest.payloads.frames import with_gauge_ids
from spanlife.ingest.payloads.line_protocol import decode_lines, looks_like_lines
from spanlife.ingest.payloads.mapped_json import decode_mapped
from spanlife.ingest.payloads.native_json import (
    decode_native,
    decode_usual_frame,
    encode_json,
    parse_json,
)
from spanlife.ingest.payloads.timestamps import TimeReader
from spanlife.ingest.settings import SourceSettings

__all__ = ["MAX_PAYLOAD_BYTES", "PayloadError", "decode", "encode_binary", "encode_json"]

_JSON_DECODERS = {"json": decode_native, "csijson": decode_csijson, "geojson": decode_geojson}


def decode(payload: bytes, source: SourceSettings, received_ns: int | None = None) -> list[Frame]:
    """The frames in one message, none of them empty. Raises only PayloadError.

    `received_ns` settles local times in the hour that repeats when summer time ends.
    """
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise PayloadError(
            f"the message has {len(payload):,} bytes, over the limit of {MAX_PAYLOAD_BYTES:,}: "
            "send shorter frames",
            "too-large",
        )
    if source.payload == "binary" or (source.payload == "auto" and payload.startswith(MAGIC)):
        frames = decode_binary(payload)
    else:
        # Publishers written in C often send their string's final zero.
        text = payload.removeprefix(BOM_UTF8).rstrip(b"\0").lstrip()
        frames = _decode_text(text, TimeReader(source, received_ns))
    return with_gauge_ids(frames, source) if source.rename or source.ignore else frames


def _decode_text(text: bytes, times: TimeReader) -> list[Frame]:
    source = times.source
    if not text:
        raise PayloadError("the message is empty")
    if source.payload == "line":
        return decode_lines(text, times)
    if source.payload == "auto" and not text.startswith((b"{", b"[")):
        if looks_like_lines(text):
            return decode_lines(text, times)
        raise PayloadError(f"{shown(text[:80])} is not JSON, line protocol or a binary frame")
    may_be_native = source.mapping is None and source.payload in ("auto", "json")
    if may_be_native and (frames := decode_usual_frame(text, times)):
        return frames
    document = parse_json(text)
    if source.mapping is not None:
        return decode_mapped(document, source.mapping, times)
    shape = _json_shape(document) if source.payload == "auto" else source.payload
    return _JSON_DECODERS[shape](document, times)


def _json_shape(document: Any) -> str:
    keys = document if isinstance(document, dict) else {}
    if "gauges" in keys or "t0" in keys:
        return "json"
    if "head" in keys:
        return "csijson"
    if "properties" in keys or "Properties" in keys:
        return "geojson"
    raise PayloadError(
        'the JSON has no "gauges" and is not a logger\'s CSIJSON or GeoJSON: '
        "describe its shape in the bridge's `mapping` table"
    )
