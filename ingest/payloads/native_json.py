"""JSON as publishers write it, and Spanlife's own JSON frame."""

import re
from typing import Any

import msgspec
import numpy as np

from spanlife.core.frame import Frame
from spanlife.ingest.payloads.errors import MAX_DEPTH, PayloadError, check_gauge_count, shown
from spanlife.ingest.payloads.frames import (
    checked_rate_hz,
    is_ignored,
    readings,
    regular_frame,
    regular_frames,
    stamped_frames,
)
from spanlife.ingest.payloads.json_scanner import scan_lists
from spanlife.ingest.payloads.timestamps import TimeReader

_STRING = rb'"(?:[^"\\]++|\\.)*+"?'
_STRINGS = re.compile(_STRING, re.DOTALL)
_STRING_OR_NOT_FINITE = re.compile(
    b"(" + _STRING + rb")|[-+]?\b(?:nan|inf(?:inity)?)\b", re.DOTALL | re.IGNORECASE
)
_BRACKET_TO_STEP = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[{]}"))


class _UsualFrame(msgspec.Struct):
    """What is left of a frame once the scanner has taken the readings out."""

    t0: int | float | str
    gauges: dict[str, tuple[()]]
    rate_hz: float | None = None
    times: None = None


_decode_usual = msgspec.json.Decoder(_UsualFrame).decode


def decode_usual_frame(text: bytes, times: TimeReader) -> list[Frame] | None:
    """The quick way for a native frame with lists of one length. None for anything else."""
    if (scanned := scan_lists(text)) is None:
        return None
    rest, values = scanned
    try:
        usual = _decode_usual(rest)
    except (msgspec.DecodeError, UnicodeDecodeError):
        return None
    if len(usual.gauges) != len(values):
        return None
    rate_hz = checked_rate_hz(usual.rate_hz)
    return [regular_frame(tuple(usual.gauges), values, times.one(usual.t0), rate_hz)]


def parse_json(text: bytes) -> Any:
    """Strict JSON, except that a bare NaN or Infinity is read as null."""
    if _is_too_deep(text):
        raise PayloadError(f"the JSON is nested more than {MAX_DEPTH} levels deep", "too-deep")
    try:
        try:
            return msgspec.json.decode(text)
        except msgspec.DecodeError:
            return msgspec.json.decode(_STRING_OR_NOT_FINITE.sub(lambda m: m[1] or b"null", text))
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise PayloadError(f"the message is not valid JSON: {error}") from None


def _is_too_deep(text: bytes) -> bool:
    if text.count(b"[") + text.count(b"{") <= MAX_DEPTH:
        return False
    steps = _STRINGS.sub(b"", text).translate(_BRACKET_TO_STEP, _NOT_BRACKETS)
    return bool(np.frombuffer(steps, np.int8).cumsum(dtype=np.int32).max(initial=0) > MAX_DEPTH)


def decode_native(document: Any, times: TimeReader) -> list[Frame]:
    gauges = document.get("gauges") if isinstance(document, dict) else None
    if not isinstance(gauges, dict):
        raise PayloadError('the frame needs "gauges", an object with a list for each gauge')
    check_gauge_count(len(gauges))
    columns = {}
    for gauge, given in gauges.items():
        if is_ignored(gauge, times.source):
            continue
        if not isinstance(given, list):
            raise PayloadError(f"gauge {shown(gauge)} holds {shown(given)} in place of a list")
        columns[gauge] = readings(gauge, given)
    rate_hz = checked_rate_hz(document.get("rate_hz"))
    if document.get("times") is not None:
        if not isinstance(document["times"], list):
            raise PayloadError('"times" must be a list with one time for each sample')
        stamps_ns = times.many(document["times"])
        return stamped_frames(((g, stamps_ns, v) for g, v in columns.items()), rate_hz)
    if "t0" not in document:
        raise PayloadError('the frame needs "t0", the time of its first sample')
    return regular_frames(columns, times.one(document["t0"]), rate_hz)


def encode_json(frame: Frame) -> bytes:
    """The native JSON frame, with every digit that is needed to read the same values back."""
    document: dict[str, object] = {"t0": int(frame.t0_ns)}
    if frame.rate_hz is not None:
        document["rate_hz"] = float(frame.rate_hz)
    if frame.stamps_ns is not None:
        document["times"] = frame.stamps_ns.tolist()
    document["gauges"] = dict(zip(frame.gauges, frame.values.tolist(), strict=True))
    return msgspec.json.encode(document)
