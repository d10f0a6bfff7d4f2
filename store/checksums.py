"""The checksum of text and numbers. It has a column of its own, so that SQL can still read them."""

import zlib

from spanlife.store.errors import StoreDamaged


def checksum(*values: object) -> int:
    """Give the values in the order in which the registry lists their columns."""
    return zlib.crc32("\x1f".join(map(_as_text, values)).encode(errors="replace"))


def is_sound(stored: int | None, *values: object) -> bool:
    """A row with no checksum was added by a program that knows of none."""
    return stored is None or stored == checksum(*values)


def require_sound(what: str, stored: int | None, *values: object) -> None:
    if not is_sound(stored, *values):
        raise StoreDamaged(f"{what} is damaged: it fails its checksum. Run `spanlife verify`")


def _as_text(value: object) -> str:
    if value is None:
        return "\0"
    # A column may give back 5.0 for 5, and 1 for True.
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else repr(float(value))
    return str(int(value) if isinstance(value, int) else value)
