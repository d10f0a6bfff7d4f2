"""A file's columns: their names and units, and finding the one that a user means."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

from spanlife.core.statistics import statistic_in
from spanlife.core.text import first_few
from spanlife.core.times import DAY_NS, HOUR_NS, MINUTE_NS, SECOND_NS
from spanlife.core.units import known_unit
from spanlife.ingest.files.limits import LONGEST_WORD_CHARACTERS
from spanlife.ingest.files.stamps import Shape

NS_PER = {
    spelling: ns
    for ns, spellings in {
        1: "ns nanoseconds",
        10**3: "us μs usec microseconds",
        10**6: "ms msec millis millisecond milliseconds 毫秒",
        SECOND_NS: "s sec secs second seconds sek 秒 초",
        MINUTE_NS: "min minutes",
        HOUR_NS: "h hr hours",
        DAY_NS: "d days",
    }.items()
    for spelling in spellings.split()
}
_OTHER_UNITS = re.compile(
    r"[mk]?v|volts?|m?a|[km]?n|k?nm|[mcμu]?m|in|ft|kips?|lbf?|kg|t|g|m?m/s(\^?2)?|km/h|mph|k?hz"
    r"|%|%rh|k|deg|°|m?rad|m?bar|hpa|ohms?|w/m2|ts|rn|unitless|counts?|cycles"
)
_NO_UNIT = ("", "1", "none", "n/a")
_UNIT_IN_NAME = (
    re.compile(r"(.*?)\s*[(\[{]([^()\[\]{}]*)[)\]}]"),
    re.compile(r"(.+?)(?:\s+in\s+|\s+/\s*|,\s*|[_\s]+)([^_\s]+)"),
    re.compile(r"([^/]+)/(.+)"),
)
# Ordinary words and labels, which are units only in brackets or a row of units.
_ALSO_WORDS = {"strain", "strains", "e", "eps", "epsilon", "ε", "c", "f", "s", "d", "h", "min"}
_ALSO_WORDS |= {"second", "sec", "us", "ns", "pa", "count", "counts", "cycles"}


@dataclass(frozen=True)
class Column:
    index: int
    name: str
    """Without its unit. `column 3` where the file gives none."""
    unit: str | None = None
    """As written."""
    heading: str = ""
    """The whole of its cell in the header."""
    numeric: bool = True
    stamp: Shape | None = None
    clock: int | None = None
    """The index of the column that holds this one's times, where a file has several rates."""
    zero: datetime | None = None
    """If the header says: when a column of elapsed time reads 0, or another has its first row.

    It has no zone if it is the logger's own clock.
    """
    rate_hz: float | None = None
    """As the header states it."""
    title_unit: str | None = None
    """Canonical: that of strain or stress which a line above the table names."""
    statistic: str = ""
    """As Campbell's loggers write it, such as `Avg` or `Std`, if each row sums up many samples."""


def fold(text: str) -> str:
    """Text as it is compared: no letter case, and spaces made alike."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def is_unit(text: str) -> bool:
    text = fold(text).strip("()[]{} ")
    return bool(known_unit(text) or text in NS_PER or _OTHER_UNITS.fullmatch(text))


def is_plainly_unit(text: str) -> bool:
    return is_unit(text) and fold(text) not in _ALSO_WORDS - {"s", "sec"}


def named_column(
    index: int, heading: str, unit: str = "", numeric: bool = True, stamp: Shape | None = None
) -> Column:
    """A column from its header cell, and its cell in the row of units if there is one."""
    heading = heading.strip()
    is_long = len(heading) > LONGEST_WORD_CHARACTERS
    name, own_unit = (heading[:LONGEST_WORD_CHARACTERS], "") if is_long else _split_unit(heading)
    unit = unit.strip().strip("()[]{}").strip()
    unit = own_unit if fold(unit).strip("-–—") in _NO_UNIT else unit
    name, statistic = name or f"column {index + 1}", statistic_in(name)
    return Column(index, name, unit or None, heading, numeric, stamp, statistic=statistic)


def with_processing(column: Column, processing: str | None) -> Column:
    """With the statistic that a Campbell header gives it, if any. `Smp` is a plain sample."""
    if not processing:
        return column
    return replace(column, statistic="" if processing.lower() == "smp" else processing)


def _split_unit(heading: str) -> tuple[str, str]:
    plain = heading.translate(str.maketrans("（）［］", "()[]"))
    if match := _UNIT_IN_NAME[0].fullmatch(plain):
        name, inside = match[1], match[2].strip()
        if fold(inside) in ("", "-"):
            return name, ""
        # SG(1), SG (north) and Girder (A) are names. A unit that is unknown still has its slash.
        label = len(inside) == 1 and inside.isupper() and inside not in "VN"
        if (is_unit(inside) or "/" in inside) and not (label and "temp" not in fold(name)):
            return name or heading, inside
        return heading, ""
    if known_unit(heading) and fold(heading) not in _ALSO_WORDS:
        return heading, heading
    for pattern in _UNIT_IN_NAME[1:]:
        if (match := pattern.fullmatch(plain)) and fold(match[2]) not in _ALSO_WORDS:  # noqa: SIM102
            if known_unit(match[2]):
                return heading, match[2]
    return heading, ""


def find_column(columns: Sequence[Column], wanted: str) -> Column:
    """The column with this name, in any letter case, or at this position from 1."""
    key = fold(wanted)
    for matches in (
        [column for column in columns if wanted == column.heading],
        [column for column in columns if key in (fold(column.name), fold(column.heading))],
        [column for column in columns if key == fold(short_name(column))],
        [column for column in columns if key == str(column.index + 1)],
    ):
        if len(matches) > 1:
            positions = " or ".join(str(column.index + 1) for column in matches)
            raise ValueError(
                f"several columns are called {wanted!r}. Give a position: {positions}."
            )
        if matches:
            return matches[0]
    names = {fold(column.name): column.name for column in columns}
    close = difflib.get_close_matches(key, names, n=1)
    hint = f" Did you mean {names[close[0]]!r}?" if close else ""
    raise ValueError(f"there is no column {wanted!r}.{hint} The columns are {listed(columns)}.")


def short_name(column: Column) -> str:
    """Without the number of its amplifier's channel, which catman adds."""
    return re.sub(r" CH=\d+$", "", column.name)


def without(columns: Iterable[Column], others: Iterable[Column]) -> list[Column]:
    left_out = {column.index for column in others}
    return [column for column in columns if column.index not in left_out]


def listed(columns: Sequence[Column]) -> str:
    """Their names, for a message."""
    return first_few([repr(column.name) for column in columns], 8)
