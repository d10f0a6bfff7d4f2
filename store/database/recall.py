"""Answers that a transaction need not ask the server for again.

Counting a detail reads the same few rows many times. From SQLite that costs next to nothing, and
from a server an exchange each time. The rows cannot change unseen: a snapshot sees one commit, and
a writer holds its bridges' lock.
"""

import re
from functools import lru_cache
from typing import Any

_RECALLED = frozenset(
    {"alerts", "block_parts", "blocks", "corrections", "details", "duties", "failures"}
    | {"fringes", "overloads", "reading_corrections", "signs", "summaries", "uplink_devices"}
)
_ALSO_CHANGED = {"summaries": "signs"}
"""By a trigger."""
_MOST_ANSWERS, _MOST_ROWS = 1000, 64

Asked = tuple[str, tuple[object, ...]]


class Recall:
    def __init__(self) -> None:
        self._answers: dict[str, dict[Asked, list[Any]]] = {}
        """By table."""

    def get(self, asked: Asked) -> list[Any] | None:
        found = self._answers.get(_only_table(asked[0]), {}).get(asked)
        return None if found is None else list(found)

    def keep(self, asked: Asked, rows: list[Any]) -> None:
        if (table := _only_table(asked[0])) and len(rows) <= _MOST_ROWS:
            if len(answers := self._answers.setdefault(table, {})) >= _MOST_ANSWERS:
                answers.clear()
            answers[asked] = list(rows)

    def forget(self, table: str | None = None) -> None:
        """What was read from the table, or from any."""
        if table is None:
            self._answers.clear()
        else:
            self._answers.pop(table, None)
            self._answers.pop(_ALSO_CHANGED.get(table, ""), None)


@lru_cache(maxsize=4096)
def table_written(statement: str) -> str | None:
    found = re.match(r"(?:INSERT INTO|UPDATE|DELETE FROM) (\w+)", statement)
    return found[1] if found else None


@lru_cache(maxsize=4096)
def _only_table(query: str) -> str:
    """Empty unless it reads one of those tables, and no other."""
    tables = set(re.findall(r"(?:FROM|JOIN) (\w+)", query))
    is_plain = query.startswith("SELECT") and len(tables) == 1 and tables <= _RECALLED
    return tables.pop() if is_plain else ""
