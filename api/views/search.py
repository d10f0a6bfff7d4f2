"""Find details by the words that people type."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from spanlife.core.text import plain, spellings

_Row = TypeVar("_Row")


def searched_text(names: Iterable[str]) -> str:
    """One name a line, so that no phrase runs from one into the next."""
    return "\n".join(spelling for name in names for spelling in spellings(name))


def found(search: str, rows: Sequence[_Row], text_of: Callable[[_Row], str]) -> list[_Row]:
    """Those with every word. A number goes with its name if it can, as in `Overpass 19`."""
    if not (words := plain(search).split()):
        return list(rows)
    texts = ((row, text_of(row)) for row in rows)
    matching = [(row, text) for row, text in texts if all(word in text for word in words)]
    if any(word.isdigit() or word[-1].isdigit() for word in words):
        whole = [rf"(?<!\d){word}(?!\d)" if word.isdigit() else re.escape(word) for word in words]
        phrase = "[ _-]+".join(whole) + r"(?!\d)" * words[-1][-1].isdigit()
        for patterns in ([phrase], whole):
            if closer := [
                row for row, text in matching if all(re.search(p, text) for p in patterns)
            ]:
                return closer
    return [row for row, _ in matching]
