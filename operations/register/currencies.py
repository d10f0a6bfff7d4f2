"""The currency that a cost is written in. Nothing is converted, so all must be the same."""

import re

_MARK = r"(?:[A-Z]{0,2}\$|[€£¥]|kr\.?|[A-Z]{3})"
_AROUND = re.compile(rf"^({_MARK})\s*|\s*({_MARK})$|[,.]-$")
_IN_BRACKETS = re.compile(rf"[(\[]\s*({_MARK})\s*[)\]]")
_CODES = {
    "€": {"EUR"},
    "£": {"GBP"},
    "¥": {"JPY", "CNY"},
    "$": {"USD", "CAD", "AUD", "NZD", "SGD", "HKD", "MXN", "BRL"},
    "kr": {"NOK", "SEK", "DKK", "ISK"},
}


def without_currency(text: str) -> str:
    return _AROUND.sub("", text)


def currency_in(text: str) -> str:
    """Of a cell or a heading. Empty if it names none."""
    found = _IN_BRACKETS.findall(text) or map("".join, _AROUND.findall(text))
    return next(filter(None, found), "")


def may_be_the_same(one: str, other: str) -> bool:
    return not _codes(one).isdisjoint(_codes(other))


def _codes(mark: str) -> set[str]:
    return _CODES.get("$" if "$" in mark else mark.rstrip("."), {mark.upper()})
