"""Change keys in the site file's text, and leave its comments and its order as they are."""

import copy
import tomllib
from collections.abc import Iterable, Mapping
from itertools import accumulate
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import AoT, InlineTable, Table

from spanlife.operations.register.reading import KeyPath, value_at
from spanlife.operations.register.values import as_toml


def with_keys(
    tables: Mapping[str, Any], new_tables: Iterable[KeyPath], keys: Mapping[KeyPath, object]
) -> dict[str, Any]:
    """A copy. None takes a key away."""
    edited = copy.deepcopy(dict(tables))
    for path in new_tables:
        _table(edited, path)
    for path, value in keys.items():
        if value is None:
            _table(edited, path[:-1]).pop(path[-1], None)
        else:
            _table(edited, path[:-1])[path[-1]] = value
    return edited


def edited_text(text: str, new_tables: Iterable[KeyPath], keys: Mapping[KeyPath, object]) -> str:
    """Raises ValueError rather than give a text that says anything else."""
    wanted = with_keys(was := tomllib.loads(text), new_tables := list(new_tables), keys)
    try:
        document, appended = tomlkit.parse(text), []
        for path, value in keys.items():
            if value_at(was, path[:-1]) is not None:
                _set(document, path, value)
        for path in new_tables:
            own = {k: v for k, v in value_at(wanted, path).items() if (*path, k) in keys}
            if _is_closed(document, path):
                _set_inside(document, path, own)
            else:
                pairs = (f"{key} = {as_toml(value)}\n" for key, value in own.items())
                appended.append(f"[{'.'.join(path)}]\n{''.join(pairs)}")
        kept = tomlkit.dumps(document)
        edited = "\n".join([kept.rstrip("\n") + "\n"] * bool(kept.strip()) + appended)
        is_faithful = tomllib.loads(edited) == wanted
    except (TOMLKitError, tomllib.TOMLDecodeError):
        is_faithful = False
    if not is_faithful:
        raise ValueError(
            "the site file's layout cannot be edited safely, so it is left as it is. Give each "
            "bridge, gauge and detail a table of its own, as in [bridges.north.details.weld]"
        )
    return edited


def _table(tables: Any, path: KeyPath) -> Any:
    for key in path:
        tables = tables.setdefault(key, {})
    return tables


def _set(document: Any, path: KeyPath, value: object) -> None:
    table, key = document, path[-1]
    for name in path[:-1]:
        table = table[name]
    if value is None or isinstance(table.get(key), Table | AoT):
        table.pop(key, None)
    if value is not None:
        table[key] = tomlkit.value(as_toml(value))


def _is_closed(document: Any, path: KeyPath) -> bool:
    """A table in braces cannot be added to under a later heading."""
    above = accumulate(path[:-1], lambda table, key: table.get(key, {}), initial=document)
    return any(isinstance(table, InlineTable) for table in above)


def _set_inside(document: Any, path: KeyPath, own: Mapping[str, object]) -> None:
    for key in path[:-1]:
        document = document.setdefault(key, tomlkit.inline_table())
    document[path[-1]] = tomlkit.value(as_toml(dict(own)))
