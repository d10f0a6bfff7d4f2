"""Dates and times of day as loggers and spreadsheets write them."""

import re
from collections.abc import Iterable
from datetime import date, datetime
from typing import NamedTuple

from spanlife.core.times import DAY_NS, SECOND_NS

FIRST_YEAR, LAST_YEAR = 1900, 2199
SERIAL_DAY_0 = datetime.fromisoformat("1899-12-30")
"""Spreadsheets and Windows programs keep a date as the number of days since this one."""
SERIAL_DAY_OF_1970 = 25_569

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_STAMP = re.compile(
    r"""(?:(?P<a>\d{1,4})(?P<mark>[-/.])(?P<b>\d\d?)(?P=mark)(?P<c>\d{4}|\d\d?)(?!\d)
          |(?P<day>\d\d?)\.?[-/\ ](?P<month>[a-z]{3,9})\.?[-/\ ](?P<year>\d{4}|\d\d)(?!\d)
          |(?P<month2>[a-z]{3,9})\.?\ (?P<day2>\d\d?),?\ (?P<year2>\d{4})(?!\d))?
        (?:(?:^|[t_]|,?\s+)
           (?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?
           \s*(?P<half>[ap]m)?
           \s*(?P<zone>z|utc|gmt|(?P<sign>[+-])(?P<zone_h>\d\d)(?::?(?P<zone_m>\d\d))?)?)?""",
    re.VERBOSE | re.ASCII,
)
_HOURLESS = re.compile(r"\d\d:\d\d[.,]\d+", re.ASCII)


class Shape(NamedTuple):
    """Which parts a stamp has. All stamps of one column have the same."""

    date: bool
    clock: bool
    zone: bool
    hourless: bool = False
    """Minutes and seconds alone, such as 15:00.1, which is how Excel saves a precise time."""


def _match(cell: str) -> re.Match[str] | None:
    match = _STAMP.fullmatch(cell.strip().lower().replace("\u202f", " "))
    if not match or not match[0]:
        return None
    month = match["month"] or match["month2"]
    return match if not month or month[:3] in _MONTHS else None


def _shape(match: re.Match[str]) -> Shape:
    has_date = match["a"] or match["day"] or match["day2"]
    return Shape(bool(has_date), bool(match["hour"]), bool(match["zone"]))


def stamp_shape(cell: str) -> Shape | None:
    if _HOURLESS.fullmatch(cell):
        return Shape(date=False, clock=True, zone=False, hourless=True)
    match = _match(cell)
    return _shape(match) if match else None


def read_stamp(cell: str, shape: Shape, order: str) -> int | None:
    """Nanoseconds since 1970 (since midnight if it has no date), or None if it is no time."""
    if shape.hourless:
        clock = shape._replace(hourless=False)
        return read_stamp(f"0:{cell}", clock, order) if _HOURLESS.fullmatch(cell) else None
    match = _match(cell)
    if not match or _shape(match) != shape:
        return None
    try:
        days = _days(match, order) if shape.date else 0
        return days * DAY_NS + (_clock_ns(match) if shape.clock else 0)
    except ValueError:
        return None


def _days(match: re.Match[str], order: str) -> int:
    if match["a"]:
        parts = dict(zip("ymd" if len(match["a"]) == 4 else order, match.group("a", "b", "c")))  # noqa: B905
        year, month, day = int(parts["y"]), int(parts["m"]), int(parts["d"])
    else:
        year, day = int(match["year"] or match["year2"]), int(match["day"] or match["day2"])
        month = _MONTHS.index((match["month"] or match["month2"])[:3]) + 1
    if year < 100:
        year += 2000 if year < 69 else 1900
    if not FIRST_YEAR <= year <= LAST_YEAR:
        raise ValueError(year)
    return (date(year, month, day) - date(1970, 1, 1)).days


def _clock_ns(match: re.Match[str]) -> int:
    hour, minute, second = (int(match[part] or 0) for part in ("hour", "minute", "second"))
    # Campbell loggers can write midnight as 24:00:00.
    if minute > 59 or second > 59 or (hour, minute, second) > (24, 0, 0):
        raise ValueError(match[0])
    if match["half"]:
        if not 1 <= hour <= 12:
            raise ValueError(match[0])
        hour = hour % 12 + (12 if match["half"] == "pm" else 0)
    offset_minutes = int(match["zone_h"] or 0) * 60 + int(match["zone_m"] or 0)
    minute += offset_minutes if match["sign"] == "-" else -offset_minutes
    fraction_ns = int((match["fraction"] or "")[:9].ljust(9, "0"))
    return (hour * 3600 + minute * 60 + second) * SECOND_NS + fraction_ns


def date_order(cells: Iterable[tuple[int, str]]) -> str:
    """The order of day, month and year that these (line, cell) pairs prove."""
    doubtful = None
    for line, cell in cells:
        match = _match(cell)
        if not match or not match["a"]:
            continue
        if len(match["a"]) == 4:
            return "ymd"
        # No country puts the month first in a date with points.
        if match["mark"] == "." or (len(match["c"]) == 4 and int(match["a"]) > 12):
            return "dmy"
        if int(match["b"]) > 12:
            return "mdy"
        doubtful = doubtful or (line, cell)
    if doubtful:
        raise ValueError(
            f"line {doubtful[0]}: the date in {doubtful[1]!r} can be read in more than one way. "
            "Give --date-order dmy (day first), mdy or ymd."
        )
    return "ymd"
