"""The one reading of `--set KEY=VALUE`."""

import tomllib
from collections.abc import Iterable
from typing import Any


def parse_assignments(assignments: Iterable[str] | None) -> dict[str, Any]:
    """A value is read as in the site file, where text needs no quotes and `none` unsets a key."""
    values = {}
    for text in assignments or ():
        key, equals, value = (part.strip() for part in text.partition("="))
        if not equals:
            raise ValueError(f"--set takes KEY=VALUE, such as factor=1.1, not {text!r}")
        values[key.replace("-", "_")] = _value(value)
    return values


def _value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return None if text.lower() == "none" else text
