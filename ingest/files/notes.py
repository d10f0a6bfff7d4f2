"""Add to the list of what a user should know about a file."""

from collections.abc import Iterable

from spanlife.core.text import first_few

_MOST_NAMED = 20


def note_once(notes: list[str], note: str) -> None:
    """A file may be read in many blocks, and once for each of its rates."""
    if note not in notes:
        notes.append(note)


def note_names(notes: list[str], what: str, names: Iterable[str]) -> None:
    """`what`, followed by the names. Nothing if there are none."""
    if found := list(dict.fromkeys(names)):
        note_once(notes, f"{what}: {first_few(found, _MOST_NAMED)}.")
