"""Columns in which each row sums up many samples, as a logger's table of averages does."""

import re

_KEEP_THE_LEVEL = {"avg": "mean", "med": "median", "max": "maximum", "min": "minimum"}
_OTHERS = {"std": "standard deviation", "rms": "root mean square", "tot": "total"}
_SPELLINGS = {"mean": "avg", "average": "avg", "maximum": "max", "minimum": "min"}
_SPELLINGS |= {"stdev": "std", "stddev": "std"}
_WORD = "|".join(["avg", "max", "min", "std", "rms", *_SPELLINGS])
_IN_NAME = re.compile(rf"(?:^|[\W_])({_WORD})(?![^\W_])")
_LOGGERS_SUFFIX = re.compile(r"_(avg|max|min|std)(?:\([\d,]+\)|[_-]\d+)?$", re.IGNORECASE)


def loggers_suffix(name: str) -> str:
    """Only as a Campbell logger ends a field's name, since a user may call a gauge `max-moment`."""
    return match[1].casefold() if (match := _LOGGERS_SUFFIX.search(name)) else ""


def statistic_in(name: str) -> str:
    """What a name such as `SG_Max(1)` says of its column, or nothing."""
    words = _IN_NAME.findall(name.casefold())
    return str(_SPELLINGS.get(words[-1], words[-1])) if words else ""


def is_no_history(statistic: str) -> bool:
    """Whether its values are not the strain at any moment, so that counting them means nothing."""
    return bool(statistic) and statistic.casefold() not in ("smp", *_KEEP_THE_LEVEL)


def is_known_to_be_no_history(statistic: str) -> bool:
    """For live data, where nobody would see a note on a column that was left out in error."""
    return statistic.casefold() in _OTHERS


def in_words(statistic: str) -> str:
    return (_KEEP_THE_LEVEL | _OTHERS).get(statistic.casefold(), f"statistic {statistic[:20]!r}")


def caution(statistic: str) -> str | None:
    """What follows for the damage, as the end of a sentence about the column."""
    if is_no_history(statistic):
        return f"the {in_words(statistic)} of each interval, whose damage means nothing"
    if statistic.casefold() in _KEEP_THE_LEVEL:
        return (
            f"the {in_words(statistic)} of each interval. Cycles within an interval are lost, so "
            "the damage may be far too low"
        )
    return None
