"""JSON of any shape, read through the paths of a bridge's `mapping` table."""

from collections import Counter, defaultdict
from typing import Any

import numpy as np

from spanlife.core.frame import Frame
from spanlife.ingest.payloads.errors import PayloadError, check_gauge_count, shown
from spanlife.ingest.payloads.frames import (
    checked_rate_hz,
    is_ignored,
    readings,
    regular_frames,
    stamped_frames,
)
from spanlife.ingest.payloads.timestamps import TimeReader
from spanlife.ingest.settings import JsonMapping, JsonPath

_ABSENT: Any = object()


def decode_mapped(document: Any, mapping: JsonMapping, times: TimeReader) -> list[Frame]:
    times = TimeReader(times.source, times.received_ns, mapping.time_format, times.after_ns)
    records = document if mapping.records is None else _required(mapping.records, document)
    if not isinstance(records, list):
        records = [records]
    # Lists that start at a time, by start, rate and turn: with rounded times, several of a gauge's
    # lists share a start, and each gets a frame. Readings with a time each go by rate.
    runs: dict[tuple[int, float | None, int], dict[str, Any]] = defaultdict(dict)
    turns: Counter[tuple[int, float | None, str]] = Counter()
    rows: dict[float | None, dict[str, tuple[list[int], list[Any]]]] = defaultdict(dict)
    gauges: set[str] = set()
    for record in records:
        time = _required(mapping.time, record, document)
        listed = isinstance(time, list)
        stamps_ns = [times.one(each) for each in (time if listed else [time])]
        rate = None if mapping.rate_hz is None else _required(mapping.rate_hz, record, document)
        rate_hz = checked_rate_hz(rate)
        for gauge, given in _by_gauge(record, mapping).items():
            gauges.add(gauge)
            check_gauge_count(len(gauges))
            if is_ignored(gauge, times.source):
                continue
            if isinstance(given, list) and not listed:
                turns[key := (stamps_ns[0], rate_hz, gauge)] += 1
                runs[stamps_ns[0], rate_hz, turns[key]][gauge] = readings(gauge, given)
                continue
            values = given if isinstance(given, list) else [given]
            if len(values) != len(stamps_ns):
                raise PayloadError(f"gauge {shown(gauge)} does not have one reading for each time")
            gauge_stamps_ns, gauge_values = rows[rate_hz].setdefault(gauge, ([], []))
            gauge_stamps_ns += stamps_ns
            gauge_values += values
    if records and not gauges:
        raise PayloadError("the mapping finds no gauge in the message")
    frames = [
        frame
        for (t0_ns, rate_hz, _), columns in runs.items()
        for frame in regular_frames(columns, t0_ns, rate_hz)
    ]
    for rate_hz, series in rows.items():
        frames += stamped_frames(
            ((g, np.array(ns, dtype=np.int64), readings(g, v)) for g, (ns, v) in series.items()),
            rate_hz,
        )
    return frames


def _by_gauge(record: Any, mapping: JsonMapping) -> dict[str, Any]:
    if mapping.values is None:
        found = {gauge: _find(path, record) for gauge, path in mapping.gauges.items()}
        return {gauge: given for gauge, given in found.items() if given is not _ABSENT}
    values = _required(mapping.values, record)
    if mapping.name is None:
        if not isinstance(values, dict):
            raise PayloadError(f"{mapping.values!r} is not an object of readings by gauge")
        return values
    name = _required(mapping.name, record)
    if type(name) not in (str, int):
        raise PayloadError(f"{shown(name)} is not the name of a gauge")
    return {str(name): values}


def _required(path: JsonPath, *places: Any) -> Any:
    for place in places:
        if (found := _find(path, place)) is not _ABSENT:
            return found
    raise PayloadError(f"the message has nothing at {path!r}, where the mapping points")


def _find(path: JsonPath, node: Any) -> Any:
    for step in map(str, path.split(".") if isinstance(path, str) else path):
        if isinstance(node, dict):
            node = node.get(step, _ABSENT)
        elif isinstance(node, list) and step.isdecimal() and int(step) < len(node):
            node = node[int(step)]
        else:
            return _ABSENT
    return node
