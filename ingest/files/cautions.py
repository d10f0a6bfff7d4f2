"""What the heading of a counted column says that could change its figure."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

from spanlife.core.statistics import caution
from spanlife.ingest.files.columns import Column, fold, listed

_MAY_CHANGE_A_FIGURE = re.compile(
    r"(?<![^\W_])[x×*/] ?1(0|e)|\d ?[x×](?![^\W_])|\b1e[-+−]?\d|\b10 ?(\^|\*\*|[-−])[-−]?\d"
    r"|\b0[.,]\d*1\b|\b(amplitudes?|ranges?|peak|p2p|pk|envelope|cumulative|raw"
    r"|counts|adc|scaled|unscaled|uncalibrated|normali[sz]ed|filtered|smoothed|thousands?"
    r"|millions?|tenths?|squared|rate)\b"
)
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")


def cautions(columns: Sequence[Column]) -> Iterator[str]:
    """A warning for each thing that was not understood, with the columns that say it."""
    found: dict[str, list[Column]] = defaultdict(list)
    for column in columns:
        if text := caution(column.statistic):
            found[f"each row is {text}"].append(column)
        elif words := _doubtful_words(column):
            text = f"{words!r} in the heading was not applied: the values count as written"
            found[text].append(column)
    return (f"{listed(own)}: {text}." for text, own in found.items())


def _doubtful_words(column: Column) -> str | None:
    name = fold(column.name).replace("_", " ")
    for part in _BRACKETS.findall(name):
        if _MAY_CHANGE_A_FIGURE.search(part):
            return str(part)
    return match[0] if (match := _MAY_CHANGE_A_FIGURE.search(name)) else None
