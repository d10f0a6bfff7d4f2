"""Time is UTC nanoseconds since 1970. Here are its spans, and the forms that people use.

Importing this loads no NumPy, so a command's module may do so at its top.
"""

from collections.abc import Iterable
from datetime import UTC, datetime, timedelta, tzinfo

SECOND_NS = 1_000_000_000
MINUTE_NS = 60 * SECOND_NS
HOUR_NS = 60 * MINUTE_NS
DAY_NS = 24 * HOUR_NS
WEEK_NS = 7 * DAY_NS
YEAR_2000_NS = 946_684_800 * SECOND_NS
"""A logger that stamps an earlier time has lost its clock."""

_LAST_YEAR = 2261  # Nanoseconds outgrow 64 bits in the year after.
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


def since_epoch_ns(moment: datetime) -> int:
    return (moment - _EPOCH) // _MICROSECOND * 1000


def as_datetime(time_ns: int) -> datetime:
    return _EPOCH + timedelta(microseconds=int(time_ns) // 1000)


def merge_periods(periods: Iterable[tuple[int, int]], within_ns: int = 0) -> list[tuple[int, int]]:
    """In time order, with those joined that have at most `within_ns` between them."""
    merged: list[tuple[int, int]] = []
    for start_ns, end_ns in sorted(periods):
        if merged and start_ns - merged[-1][1] <= within_ns:
            merged[-1] = merged[-1][0], max(merged[-1][1], end_ns)
        else:
            merged.append((start_ns, end_ns))
    return merged


def common_periods(
    some: Iterable[tuple[int, int]], others: Iterable[tuple[int, int]]
) -> list[tuple[int, int]]:
    """The time that lies in both, in order."""
    ones, twos, common = merge_periods(some), merge_periods(others), []
    while ones and twos:
        start_ns, end_ns = max(ones[-1][0], twos[-1][0]), min(ones[-1][1], twos[-1][1])
        common += [(start_ns, end_ns)] * (start_ns < end_ns)
        (ones if ones[-1][0] >= twos[-1][0] else twos).pop()
    return common[::-1]


def to_ns(moment: datetime) -> int:
    """A time with no zone is UTC."""
    if not 1970 <= moment.year <= _LAST_YEAR:
        raise ValueError(f"the year {moment.year} is out of range; use 1970 to {_LAST_YEAR}")
    return since_epoch_ns(moment if moment.tzinfo else moment.replace(tzinfo=UTC))


def parse_time(text: str, zone: tzinfo = UTC) -> int:
    """`zone` is that of a time that names none."""
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        raise ValueError(
            f"{text!r} is not a date; write it as 2031-05-01 or 2031-05-01T08:00:00+02:00"
        ) from None
    return to_ns(moment if moment.tzinfo else moment.replace(tzinfo=zone))


def rfc3339(time_ns: int | None) -> str | None:
    if time_ns is None:
        return None
    return as_datetime(time_ns).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def when(time_ns: int) -> str:
    return f"{as_datetime(time_ns):%Y-%m-%d %H:%M:%S} UTC"


def date(time_ns: int, zone: tzinfo = UTC) -> str:
    return f"{as_datetime(time_ns).astimezone(zone):%Y-%m-%d}"


def duration(span_ns: int) -> str:
    for unit, name in ((DAY_NS, "days"), (HOUR_NS, "hours"), (MINUTE_NS, "minutes")):
        if span_ns >= 2 * unit:
            return f"{span_ns / unit:.0f} {name}"
    return f"{span_ns / SECOND_NS:.0f} s"
