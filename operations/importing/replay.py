"""Cuts a file's frames into messages, and lets each go when it is due."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from spanlife.core.frame import Frame
from spanlife.core.settings import validated
from spanlife.core.times import SECOND_NS
from spanlife.ingest.settings import MqttSettings
from spanlife.operations.importing.frames import check_times

_MESSAGE_NS = SECOND_NS
_MOST_VALUES = 20_000
_EVEN_WITHIN_NS = 1000


def broker_at(url: str) -> MqttSettings:
    return validated(MqttSettings, {"url": url}, "--url")


def messages(frame: Frame) -> Iterator[Frame]:
    """Frames of a second at most, with stamps only where the rate does not give the times."""
    times_ns, start = frame.times_ns(), 0
    most_rows = max(_MOST_VALUES // len(frame.gauges), 1)
    while start < frame.length:
        end = min(int(np.searchsorted(times_ns, times_ns[start] + _MESSAGE_NS)), start + most_rows)
        values, stamps_ns = frame.values[:, start:end].copy(), times_ns[start:end]
        even = Frame(frame.gauges, values, int(stamps_ns[0]), frame.rate_hz)
        if frame.rate_hz and np.abs(even.times_ns() - stamps_ns).max() <= _EVEN_WITHIN_NS:
            yield even
        else:
            yield Frame(frame.gauges, values, even.t0_ns, frame.rate_hz, stamps_ns)
        start = end


def paced(
    frames: Iterable[Frame],
    speed: float,
    timer_s: Callable[[], float],
    sleep: Callable[[float], None],
    clock_ns: Callable[[], int],
) -> Iterator[Frame]:
    """Each message once its last sample is due. A speed of 0 never waits."""
    began_s, first_ns = timer_s(), None
    for frame in frames:
        for message in messages(frame):
            first_ns = first_ns or message.t0_ns
            if speed:
                sleep(max(began_s + (message.last_ns - first_ns) / 1e9 / speed - timer_s(), 0))
            check_times(message, clock_ns())
            yield message
