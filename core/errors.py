"""The error for a name that the site or the ledger does not know."""

import difflib
from collections.abc import Collection


class UnknownError(ValueError):
    """The site or the ledger has nothing by that name."""


def require_known(kind: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        close = difflib.get_close_matches(name, known, n=1)
        listed = ", ".join(list(known)[:10]) or "none"
        hint = f"Did you mean {close[0]!r}?" if close else f"Known: {listed}."
        raise UnknownError(f"there is no {kind} {name!r}. {hint}")
