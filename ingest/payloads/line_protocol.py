"""InfluxDB line protocol, as Telegraf publishes it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from spanlife.core.frame import Frame
from spanlife.ingest.payloads.errors import PayloadError, check_gauge_count, shown
from spanlife.ingest.payloads.frames import is_ignored, stamped_frames
from spanlife.ingest.payloads.timestamps import TimeReader

_NAME = r"(?:[^\\ ,=\n]++|\\.)++"
_VALUE = r'"(?:[^"\\]++|\\[\s\S])*+"|[^ ,"\r\n]++'
_FIELD = rf"{_NAME}=(?:{_VALUE})"
_LINE = re.compile(
    rf"((?:[^\\ ,\n]++|\\.)++)((?:,{_NAME}={_NAME})*+) ++({_FIELD}(?:,{_FIELD})*+)"
    r"(?: ++(-?[0-9]{1,30}))?[ \t\r]*+(?:\n|\Z)"
)
_BLANK_OR_COMMENT = re.compile(r"(?:\s++|#[^\n]*+)*+")
_TAG_PAIR = re.compile(rf",({_NAME})=({_NAME})")
_FIELD_PAIR = re.compile(rf",?({_NAME})=({_VALUE})")
_NUMBER = re.compile(
    r"([-+]?\d++)[iu]|([-+]?(?:(?:\d++\.?\d*+|\.\d++)(?:e[-+]?\d++)?|nan|inf))",
    re.ASCII | re.IGNORECASE,
)
_ESCAPE = re.compile(r"\\([ ,=])")
_PLACEHOLDER = re.compile(r"\{([^{}]+)\}")
_BOOLEANS = {"t", "true", "f", "false"}


@dataclass(slots=True)
class _Series:
    origin: tuple[object, ...]
    stamps_ns: list[int] = field(default_factory=list)
    values: list[float] = field(default_factory=list)


def looks_like_lines(text: bytes) -> bool:
    return b"=" in text and b" " in text


def decode_lines(payload: bytes, times: TimeReader) -> list[Frame]:
    source = times.source
    by_gauge: dict[str, _Series] = {}
    for measurement, tag_text, field_text, stamp in _lines(payload):
        time_ns = times.one(int(stamp))
        tags = {_unescaped(k): _unescaped(v) for k, v in _TAG_PAIR.findall(tag_text)}
        template = source.line_gauge or ("{gauge}" if "gauge" in tags else "{field}")
        for key, text in _FIELD_PAIR.findall(field_text):
            name = _unescaped(key)
            if is_ignored(name, source) or (value := _value(name, text)) is None:
                continue
            gauge = _gauge_name(template, measurement, tags, name)
            origin = (measurement, tags, name)
            if (series := by_gauge.get(gauge)) is None:
                series = by_gauge[gauge] = _Series(origin)
                check_gauge_count(len(by_gauge))
            elif series.origin != origin and not is_ignored(gauge, source):
                raise PayloadError(
                    f"several series would all be gauge {shown(gauge)}: tell them apart with "
                    '`line_gauge`, such as "{sensor}_{field}", or `ignore` a field',
                    "ambiguous",
                )
            series.stamps_ns.append(time_ns)
            series.values.append(value)
    return stamped_frames(
        (gauge, np.array(series.stamps_ns, dtype=np.int64), np.array(series.values))
        for gauge, series in by_gauge.items()
    )


def _lines(payload: bytes) -> Iterator[tuple[str, ...]]:
    try:
        text = payload.decode()
    except UnicodeDecodeError:
        raise PayloadError("the line protocol is not UTF-8 text") from None
    at = 0
    while (blank := _BLANK_OR_COMMENT.match(text, at)) and (at := blank.end()) < len(text):
        line = _LINE.match(text, at)
        if line is None or line[4] is None:
            number = text.count("\n", 0, at) + 1
            fault = "is not line protocol" if line is None else "has no time stamp"
            raise PayloadError(
                f"line {number} {fault}: {shown(text[at : at + 80].splitlines()[0])}"
            )
        yield _unescaped(line[1]), line[2], line[3], line[4]
        at = line.end()


def _unescaped(name: str) -> str:
    return _ESCAPE.sub(r"\1", name) if "\\" in name else name


def _value(name: str, text: str) -> float | None:
    """None for text and flags, which are no readings."""
    if number := _NUMBER.fullmatch(text):
        return float(number[1] or number[2])
    if text.startswith('"') or text.lower() in _BOOLEANS:
        return None
    raise PayloadError(f"field {shown(name)} holds {shown(text)}, which is not a number")


def _gauge_name(template: str, measurement: str, tags: dict[str, str], name: str) -> str:
    if template == "{field}":
        return name
    parts = {**tags, "measurement": measurement, "field": name}
    try:
        return _PLACEHOLDER.sub(lambda placeholder: parts[placeholder[1]], template)
    except KeyError as error:
        raise PayloadError(f"a line lacks the tag {error} that `line_gauge` names") from None
