"""Why a payload cannot be used, and the limits that every format shares."""

import reprlib

MAX_PAYLOAD_BYTES = 16 * 2**20
MAX_DEPTH = 32
MAX_GAUGES = 10_000
MAX_RATE_HZ = 1e6


class PayloadError(ValueError):
    """`cause` is a stable label for counters and lists. The message is for people."""

    def __init__(self, message: str, cause: str = "malformed") -> None:
        super().__init__(message)
        self.cause = cause


def shown(value: object) -> str:
    """A piece of a payload, short and printable enough for a message."""
    return reprlib.repr(value)


def check_gauge_count(count: int) -> None:
    if count > MAX_GAUGES:
        raise PayloadError(f"the message holds more than {MAX_GAUGES:,} gauges", "too-large")
