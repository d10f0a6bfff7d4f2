"""What every payload format ends with: readings and times become checked frames."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

import msgspec
import numpy as np
from numpy.typing import NDArray

from spanlife.core.frame import Frame
from spanlife.ingest.payloads.errors import MAX_RATE_HZ, PayloadError, check_gauge_count, shown
from spanlife.ingest.payloads.timestamps import check_time
from spanlife.ingest.settings import SourceSettings

Values = NDArray[np.float64] | NDArray[np.float32]
_NUMBERS = list[float | None]


def readings(gauge: str, given: Sequence[object]) -> NDArray[np.float64]:
    """Numbers, nulls and numbers in quotes. Anything else is an error."""
    try:
        return np.array(msgspec.convert(given, _NUMBERS), dtype=np.float64)
    except msgspec.ValidationError:
        pass
    numbers = [_number(value) for value in given]
    if None in numbers:
        wrong = given[numbers.index(None)]
        raise PayloadError(f"gauge {shown(gauge)} holds {shown(wrong)}, which is not a number")
    return np.array(numbers, dtype=np.float64)


def logger_readings(given: Sequence[object]) -> NDArray[np.float64] | None:
    """A column of a logger's table, or None if it holds only text or flags."""
    numbers = [_number(value) for value in given]
    if numbers.count(None) == len(numbers):
        return None
    return np.array(numbers, dtype=np.float64)


def _number(value: object) -> float | None:
    if value is None or value == "":
        return math.nan
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        return None
    try:
        return float(value)
    except (ValueError, OverflowError):
        return None


def checked_rate_hz(given: object) -> float | None:
    if given is None:
        return None
    rate_hz = _number(given)
    if rate_hz is None or not 1e-9 <= rate_hz <= MAX_RATE_HZ:
        raise PayloadError(
            f"the rate is {shown(given)}, but must lie above 0 and up to {MAX_RATE_HZ:,.0f} Hz"
        )
    return rate_hz


def regular_frame(
    gauges: tuple[str, ...], values: Values, t0_ns: int, rate_hz: float | None
) -> Frame:
    check_gauge_count(len(gauges))
    frame = Frame(gauges, values, t0_ns, rate_hz)
    if rate_hz is not None:
        last_ns = frame.last_ns
        check_time(last_ns)
        check_time(last_ns - t0_ns)
    return frame


def regular_frames(
    columns: Mapping[str, NDArray[np.float64]], t0_ns: int, rate_hz: float | None
) -> list[Frame]:
    """One frame for each length, as a gauge that stops early has not missed a sample."""
    check_gauge_count(len(columns))
    by_length: dict[int, list[str]] = defaultdict(list)
    for gauge, column in columns.items():
        by_length[len(column)].append(gauge)
    return [
        regular_frame(tuple(gauges), np.array([columns[g] for g in gauges]), t0_ns, rate_hz)
        for length, gauges in by_length.items()
        if length
    ]


def stamped_frame(
    gauges: tuple[str, ...], values: Values, stamps_ns: NDArray[np.int64], rate_hz: float | None
) -> Frame:
    """Rows in time order. Those that share a stamp keep the order in which they were sent."""
    check_gauge_count(len(gauges))
    if len(stamps_ns) > 1 and (stamps_ns[1:] < stamps_ns[:-1]).any():
        order = np.argsort(stamps_ns, kind="stable")
        stamps_ns, values = stamps_ns[order], values.take(order, axis=1)
    check_time(int(stamps_ns[0]))
    check_time(int(stamps_ns[-1]) - int(stamps_ns[0]))
    return Frame(gauges, values, int(stamps_ns[0]), rate_hz, stamps_ns)


def first_rows(frame: Frame) -> Frame:
    """Of the rows that share a stamp, each gauge's first reading alone."""
    if frame.stamps_ns is None or (frame.stamps_ns[1:] > frame.stamps_ns[:-1]).all():
        return frame
    stamps_ns, first, place = np.unique(frame.stamps_ns, return_index=True, return_inverse=True)
    kept = frame.values.take(first, axis=1)
    for row in np.flatnonzero(~np.isfinite(kept).all(axis=1)):
        present = np.flatnonzero(np.isfinite(frame.values[row]))
        filled, earliest = np.unique(place[present], return_index=True)
        kept[row, filled] = frame.values[row, present[earliest]]
    return replace(frame, values=kept, stamps_ns=stamps_ns)


def stamped_frames(
    series: Iterable[tuple[str, NDArray[np.int64], NDArray[np.float64]]],
    rate_hz: float | None = None,
) -> list[Frame]:
    """One frame for each set of times: another gauge's stamps must not look like gaps."""
    by_stamps: dict[bytes, dict[str, NDArray[np.float64]]] = defaultdict(dict)
    for count, (gauge, stamps_ns, values) in enumerate(series, start=1):
        check_gauge_count(count)
        if len(values) != len(stamps_ns):
            raise PayloadError(
                f"gauge {shown(gauge)} has {len(values)} readings for {len(stamps_ns)} times"
            )
        by_stamps[stamps_ns.tobytes()][gauge] = values
    return [
        stamped_frame(
            tuple(columns),
            np.array(list(columns.values())),
            np.frombuffer(stamps, dtype=np.int64).copy(),
            rate_hz,
        )
        for stamps, columns in by_stamps.items()
        if stamps
    ]


def check_distinct(gauges: Sequence[str]) -> None:
    seen: set[str] = set()
    for gauge in gauges:
        if gauge in seen:
            raise PayloadError(f"two fields are both gauge {shown(gauge)}", "ambiguous")
        seen.add(gauge)


def is_ignored(field: str, source: SourceSettings) -> bool:
    return bool(source.ignore) and _pattern(source.ignore).fullmatch(field) is not None


@lru_cache(maxsize=1024)
def _pattern(names: tuple[str, ...]) -> re.Pattern[str]:
    # Not fnmatch: brackets are common in field names, and must stand for themselves.
    return re.compile("|".join(re.escape(name).replace(r"\*", ".*") for name in names))


def with_gauge_ids(frames: list[Frame], source: SourceSettings) -> list[Frame]:
    """Apply the source's `ignore` and `rename`."""
    fields = dict.fromkeys(field for frame in frames for field in frame.gauges)
    ids = {f: source.rename.get(f, f) for f in fields if not is_ignored(f, source)}
    check_distinct(list(ids.values()))
    renamed = []
    for frame in frames:
        rows = [row for row, field in enumerate(frame.gauges) if field in ids]
        if rows:
            values = frame.values if len(rows) == len(frame.gauges) else frame.values[rows]
            gauges = tuple(ids[frame.gauges[row]] for row in rows)
            renamed.append(replace(frame, gauges=gauges, values=values))
    return renamed
