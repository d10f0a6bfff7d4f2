"""The logger files that some paths stand for."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from spanlife.core.text import first_few
from spanlife.ingest.files import packing
from spanlife.ingest.files.companions import is_companion, is_hidden
from spanlife.ingest.files.errors import naming


@dataclass
class Found:
    files: list[Path] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    archives: list[packing.Unpacked] = field(default_factory=list)
    """Kept, so that each is unpacked once."""


def files_in(paths: Sequence[Path]) -> Found:
    """A folder stands for the files directly in it, and an archive for all that it holds."""
    found, skipped = Found(), list[Path]()

    def add_all(holder: Path, inside: Sequence[Path]) -> None:
        skipped.extend(filter(is_companion, inside))
        if not (records := [path for path in inside if not is_companion(path)]):
            raise ValueError(f"{holder}: there are no files of readings directly in it.")
        for path in records:
            add(path)

    def add(path: Path) -> None:
        with naming(path):
            archive = packing.archive(path) if packing.may_be_archive(path) else None
        if archive and archive.members:
            found.archives.append(archive)
            add_all(path, [path / name for name in archive.members])
        else:
            found.files.append(path)

    for path in paths:
        if path.is_dir():
            inside = sorted(one for one in path.iterdir() if not is_hidden(Path(one.name)))
            add_all(path, [one for one in inside if one.is_file()])
            if folders := [one for one in inside if one.is_dir() and one not in paths]:
                found.notes.append(f"Folders within it were not read: {_listed(folders)}.")
        elif path.suffix == ".tdms_index" and path.with_suffix(".tdms") in paths:
            skipped.append(path)
        else:
            add(path)
    found.files = list(dict.fromkeys(found.files))
    if skipped := [path for path in skipped if path not in found.files]:
        found.notes.append(f"Skipped by their names, as holding no readings: {_listed(skipped)}.")
    return found


def _listed(paths: Sequence[Path]) -> str:
    # One of each kind first, so that a hundred index files hide no other.
    kinds = {path.suffix: path for path in reversed(paths)}
    return first_few([path.name for path in dict.fromkeys([*sorted(kinds.values()), *paths])], 8)
