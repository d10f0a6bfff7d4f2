"""The SQL that SQLite and PostgreSQL do not share. Every other statement is the same for both.

A parameter is written `?` or `?3`. A list of values is one parameter, made by `listed`.
"""

import json
from collections.abc import Callable, Iterable
from typing import NamedTuple

NO_LIMIT = 2**62


class Dialect(NamedTuple):
    least: str
    among_numbers: str
    among_texts: str
    """Each follows a column, and is formatted with its parameter."""
    has_word: str
    """Whether the words of a column include any of a list."""
    lines: str
    """Joins the rows' texts."""
    json_number: str
    json_word: str
    """A member of the JSON in a column. Null if that is damaged."""
    any_value: str
    as_any_value: Callable[[object], object]
    """For a column that takes both numbers and text."""
    next_id: str
    unindexed: str
    """Before a column or after a table, these keep SQLite off an index that would be slow."""
    not_indexed: str
    frame_bytes: str
    """The size of a frame in the spool, wherever it is kept."""


_MEMBER = "CASE WHEN json_valid({0}) THEN json_extract({0}, '$.{1}') END"
SQLITE = Dialect(
    least="min",
    among_numbers="IN (SELECT value FROM json_each({}))",
    among_texts="IN (SELECT value FROM json_each({}))",
    has_word="EXISTS (SELECT 1 FROM json_each({1}) "
    "WHERE instr(' ' || {0} || ' ', ' ' || value || ' '))",
    lines="group_concat({}, char(10))",
    json_number=_MEMBER,
    json_word=_MEMBER,
    any_value="{}",
    as_any_value=lambda value: value,
    next_id="SELECT coalesce(max(id), 0) + 1 FROM {}",
    unindexed="+",
    not_indexed="NOT INDEXED",
    frame_bytes="length(frame)",
)

_TEXTS = "ARRAY(SELECT json_array_elements_text(CAST({} AS json)))"
POSTGRESQL = Dialect(
    least="least",
    among_numbers=f"= ANY(CAST({_TEXTS} AS bigint[]))",
    among_texts=f"= ANY({_TEXTS})",
    has_word="string_to_array({}, ' ') && " + _TEXTS,
    lines="string_agg({}, chr(10))",
    # Its own JSON functions refuse a whole document in which any string has \u0000.
    json_number="""CAST(substring({} from '"{}": *([0-9]+)') AS bigint)""",
    json_word="""substring({} from '"{}": *"([^"]*)')""",
    any_value="CAST({} AS json)",
    as_any_value=json.dumps,
    next_id="SELECT nextval(pg_get_serial_sequence('{}', 'id'))",
    unindexed="",
    not_indexed="",
    frame_bytes="frame_bytes(frame)",
)


def listed(values: Iterable[str | int]) -> str:
    return json.dumps(list(values))


def most(limit: int) -> int:
    """For LIMIT. A negative number stands for all."""
    return limit if limit >= 0 else NO_LIMIT


def same(column: str, value: str | None, parameter: str) -> str:
    """Equal, or both null, in a form for which both databases use an index."""
    if value is None:
        return f"{column} IS NULL AND CAST({parameter} AS TEXT) IS NULL"
    return f"{column} = {parameter}"
