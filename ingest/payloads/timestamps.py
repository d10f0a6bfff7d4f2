"""Times in payloads, as text or numbers, to integer nanoseconds in UTC."""

import math
import re
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from spanlife.core.times import DAY_NS, MINUTE_NS, since_epoch_ns
from spanlife.ingest.payloads.errors import PayloadError, shown
from spanlife.ingest.settings import SourceSettings, zone_named

UNIT_NS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_NUMBER = re.compile(r"-?\d{1,30}(\.\d{1,30})?", re.ASCII)
_DATE_AND_TIME = re.compile(
    r"(\d{4}-\d\d-\d\d)[Tt ](\d\d:\d\d:\d\d)(?:[.,](\d{1,30}))? ?([Zz]|[+-]\d\d(?::?\d\d)?)?",
    re.ASCII,
)
_LIVE_WITHIN_NS = 10 * MINUTE_NS


def check_time(time_ns: int | float) -> None:
    if not -(2**63) < time_ns < 2**63:
        raise PayloadError("a time lies outside the years 1678 to 2261", "bad-time")


@dataclass(slots=True)
class TimeReader:
    source: SourceSettings
    received_ns: int | None = None
    time_format: str | None = None
    after_ns: int | None = None
    """The latest local time that was read, in UTC."""

    def one(self, given: object) -> int:
        unit_ns = UNIT_NS[self.source.time_unit]
        if type(given) is int:
            time_ns = given * unit_ns
        elif type(given) is float and math.isfinite(given):
            # Through its digits: 1767225600.01 * 1e9 is 128 ns off in floating point.
            time_ns = round(Decimal(repr(given)) * unit_ns)
        elif not isinstance(given, str):
            raise PayloadError(f"{shown(given)} is not a time", "bad-time")
        elif self.time_format is None and _NUMBER.fullmatch(given):
            time_ns = round(Decimal(given) * unit_ns)
        else:
            time_ns = self._from_text(given.strip())
        check_time(time_ns)
        return time_ns

    def many(self, given: list[object]) -> NDArray[np.int64]:
        return np.array([self.one(time) for time in given], dtype=np.int64)

    def _from_text(self, text: str) -> int:
        try:
            moment, fraction_ns = self._parse(text)
        except (ValueError, re.error):
            expected = self.time_format or "2026-05-01T12:00:00Z"
            raise PayloadError(f"{shown(text)} is not a time like {expected}", "bad-time") from None
        if moment.tzinfo is None:
            self.after_ns = self._from_local(moment)
            return self.after_ns + fraction_ns
        return since_epoch_ns(moment) + fraction_ns

    def _parse(self, text: str) -> tuple[datetime, int]:
        if self.time_format is not None:
            return datetime.strptime(text, self.time_format), 0  # noqa: DTZ007
        parts = _DATE_AND_TIME.fullmatch(text)
        if parts is None:
            raise ValueError(text)
        day, clock, fraction, zone = parts.groups("")
        moment = datetime.fromisoformat(f"{day}T{clock}{zone.upper()}")
        return moment, int(fraction[:9].ljust(9, "0"))

    def _from_local(self, moment: datetime) -> int:
        zone = zone_named(self.source.timezone)
        first_ns = since_epoch_ns(moment.replace(tzinfo=zone))
        second_ns = since_epoch_ns(moment.replace(tzinfo=zone, fold=1))
        if first_ns == second_ns:
            return first_ns
        if first_ns < second_ns and (time_ns := self._which_pass(first_ns, second_ns)):
            return time_ns
        how_often = "twice" if first_ns < second_ns else "never"
        raise PayloadError(
            f"clocks in {self.source.timezone} show {moment} {how_often}: if the logger ignores "
            "summer time, set `timezone` to its fixed offset, such as +01:00",
            "bad-time",
        )

    def _which_pass(self, first_ns: int, second_ns: int) -> int | None:
        """Order of arrival comes first, since a message may have waited for most of an hour."""
        after_ns, received_ns, following = self.after_ns, self.received_ns, None
        if after_ns is not None and after_ns > first_ns - DAY_NS:
            possible = (ns for ns in (first_ns, second_ns) if ns >= after_ns - _LIVE_WITHIN_NS)
            following = next(possible, None)
            if following is not None and following - after_ns <= _LIVE_WITHIN_NS:
                return following
        for time_ns in (first_ns, second_ns) if received_ns is not None else ():
            if abs(time_ns - (received_ns or 0)) <= _LIVE_WITHIN_NS:
                return time_ns
        return following
