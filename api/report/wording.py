"""Stresses and times in the unit and the time zone that a report was asked for in."""

import math
import re
from dataclasses import dataclass
from datetime import UTC, tzinfo

from spanlife.core.times import as_datetime, date, parse_time
from spanlife.core.units import MPA_PER

_STRESS = re.compile(
    r"\b(?:(\d[\d,]*(?:\.\d+)?) (to|and) )?(\d[\d,]*(?:\.\d+)?(?:e[+-]?\d+)?) MPa\b(?!√)"
)
_TIME = re.compile(r"\b(\d{4}-\d\d-\d\d \d\d:\d\d:\d\d) UTC")


@dataclass(frozen=True, slots=True)
class Wording:
    unit: str = "MPa"
    zone: tzinfo = UTC

    def in_unit(self, mpa: float) -> float:
        return mpa / MPA_PER[self.unit]

    def stress(self, mpa: float) -> str:
        return f"{self._digits(mpa)} {self.unit}"

    def when(self, time_ns: int) -> str:
        return f"{as_datetime(time_ns).astimezone(self.zone):%Y-%m-%d %H:%M:%S}"

    def zoned(self, time_ns: int) -> str:
        return f"{self.when(time_ns)} {as_datetime(time_ns).astimezone(self.zone):%Z}"

    def date(self, time_ns: int) -> str:
        return date(time_ns, self.zone)

    def sentence(self, text: str) -> str:
        """Convert the MPa and UTC in one of Spanlife's sentences. Never give it a user's words."""
        text = _TIME.sub(lambda found: self.zoned(parse_time(found[1])), text.replace("`", ""))
        return text if self.unit == "MPa" else _STRESS.sub(self._converted, text)

    def _converted(self, found: re.Match[str]) -> str:
        first, joint, last = (part and part.replace(",", "") for part in found.groups())
        return (f"{self._digits(float(first))} {joint} " if first else "") + self.stress(
            float(last)
        )

    def _digits(self, mpa: float) -> str:
        return f"{self.in_unit(mpa):.{1 if self.unit == 'MPa' else 2}f}"


def percent(share: float) -> str:
    """Rounded down, so that 100 % means that nothing is missing."""
    return f"{math.floor(1000 * share + 1e-6) / 10:g}\u202f%"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
