"""Put a bridge's inspections that fall due together into one visit. None is ever put off."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from spanlife.operations.plan.series import Next, Series


class Stop(NamedTuple):
    series: Series
    due: Next
    number: int
    """1 for the detail's next inspection."""


class Visit(NamedTuple):
    time_ns: int
    stops: list[Stop]


def visits(details: Sequence[Series], now_ns: int, end_ns: int, window_ns: int) -> Iterator[Visit]:
    """Visits in time order, so a longer plan begins as a shorter one does. Each series moves on."""
    while waiting := [(one, one.next) for one in details if one.next]:
        time_ns = max(min(due.time_ns for _, due in waiting), now_ns)
        if time_ns >= end_ns:
            return
        stops = [
            Stop(one, due, one.count + 1)
            for one, due in waiting
            if due.time_ns - time_ns <= _leeway_ns(one, due, window_ns)
        ]
        yield Visit(time_ns, stops)
        for stop in stops:
            stop.series.plan_at(time_ns)


def _leeway_ns(series: Series, due: Next, window_ns: int) -> int:
    """How much earlier it may be done. Half its wait stays: a quick second look adds little."""
    last_ns = series.last_ns
    return window_ns if last_ns is None else max(min(window_ns, (due.time_ns - last_ns) // 2), 0)
