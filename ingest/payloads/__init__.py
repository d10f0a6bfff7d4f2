"""MQTT payloads to frames, whatever their format. The parsers know no transport."""

from codecs import BOM_UTF8
from collections.abc import Callable
from typing import Any

from spanlife.core.frame import Frame
from spanlife.ingest.payloads.binary import MAGIC, decode_binary, encode_binary
from spanlife.ingest.payloads.campbell import decode_csijson, decode_geojson
from spanlife.ingest.payloads.errors import MAX_PAYLOAD_BYTES, PayloadError, shown
from spanlife.ingest.payloads.frames import first_rows, with_gauge_ids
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

Decoder = Callable[[bytes, TimeReader], list[Frame]]


def decode(
    payload: bytes,
    source: SourceSettings,
    received_ns: int | None = None,
    after_ns: int | None = None,
    *,
    every_row: bool = False,
) -> list[Frame]:
    """The frames in one message, none of them empty. Raises only PayloadError.

    Local times in the hour that repeats when summer time ends are settled by `after_ns`, the time
    in the logger's message before this one, or else by `received_ns`. Of rows that share a stamp,
    the first is kept, unless the caller wants `every_row` and will place them itself.
    """
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise PayloadError(
            f"the message has {len(payload):,} bytes, over the limit of {MAX_PAYLOAD_BYTES:,}: "
            "send shorter frames",
            "too-large",
        )
    frames = FORMATS[source.payload](payload, TimeReader(source, received_ns, after_ns=after_ns))
    frames = frames if every_row else list(map(first_rows, frames))
    return with_gauge_ids(frames, source) if source.rename or source.ignore else frames


def _text(payload: bytes) -> bytes:
    # Publishers written in C often send their string's final zero.
    if not (text := payload.removeprefix(BOM_UTF8).rstrip(b"\0").lstrip()):
        raise PayloadError("the message is empty")
    return text


def _from_json(decode_document: Callable[[Any, TimeReader], list[Frame]]) -> Decoder:
    return lambda payload, times: decode_document(parse_json(_text(payload)), times)


def _native(payload: bytes, times: TimeReader) -> list[Frame]:
    text = _text(payload)
    return decode_usual_frame(text, times) or decode_native(parse_json(text), times)


def _mapped(document: Any, times: TimeReader) -> list[Frame]:
    assert times.source.mapping is not None
    return decode_mapped(document, times.source.mapping, times)


def _recognised(payload: bytes, times: TimeReader) -> list[Frame]:
    """Decode a payload whose format the site file does not state."""
    if payload.startswith(MAGIC):
        return decode_binary(payload)
    text = _text(payload)
    if not text.startswith((b"{", b"[")):
        if looks_like_lines(text):
            return decode_lines(text, times)
        raise PayloadError(f"{shown(text[:80])} is not JSON, line protocol or a binary frame")
    if times.source.mapping is not None:
        return _mapped(parse_json(text), times)
    return decode_usual_frame(text, times) or _by_keys(text, times)


def _by_keys(text: bytes, times: TimeReader) -> list[Frame]:
    document = parse_json(text)
    keys = document if isinstance(document, dict) else {}
    if "gauges" in keys or "t0" in keys:
        return decode_native(document, times)
    if "head" in keys:
        return decode_csijson(document, times)
    if "properties" in keys or "Properties" in keys:
        return decode_geojson(text, times)
    raise PayloadError(
        'the JSON has no "gauges" and is not a logger\'s CSIJSON or GeoJSON: '
        "describe its shape in the bridge's `mapping` table"
    )


FORMATS: dict[str, Decoder] = {
    "auto": _recognised,
    "json": _native,
    "binary": lambda payload, _: decode_binary(payload),
    "csijson": _from_json(decode_csijson),
    "geojson": lambda payload, times: decode_geojson(_text(payload), times),
    "line": lambda payload, times: decode_lines(_text(payload), times),
    "mapping": _from_json(_mapped),
}
"""By the value of a bridge's `payload` key."""
