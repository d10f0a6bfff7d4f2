"""See that no result's warnings go unseen, though a program may take only its table.

A script gets a Python warning at once. A notebook gets it when the cell ends, unless the cell has
shown the result with its warnings.
"""

import sys
import warnings
from collections.abc import Sequence
from functools import cache
from typing import Any


class ResultWarning(UserWarning):
    """A result has warnings. The message lists them."""


_unseen: dict[str, None] = {}


def give(title: str, texts: Sequence[str]) -> str:
    """Returns what `withdraw` takes."""
    notice = "\n- ".join([title, *texts])
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    if texts and shell:
        _listen(shell)
        _unseen[notice] = None
    elif texts:
        warnings.warn(notice, ResultWarning, stacklevel=_callers_level())
    return notice


def withdraw(notice: str) -> None:
    _unseen.pop(notice, None)


@cache
def _listen(shell: Any) -> None:
    shell.events.register("post_run_cell", _warn_of_unseen)


def _warn_of_unseen(_: object) -> None:
    notices = list(_unseen)
    _unseen.clear()
    for notice in notices:
        # With no registry, it is given again when the cell is run again.
        warnings.warn_explicit(notice, ResultWarning, "<cell>", 0)


def _callers_level() -> int:
    """So that the warning names the user's line, and not one of ours."""
    frame, level = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("spanlife.analysis"):
        frame, level = frame.f_back, level + 1
    return level
