"""Write a file that appears whole or not at all."""

import os
import shutil
from contextlib import suppress
from pathlib import Path


def require_place_for(path: Path, *suffixes: str) -> str:
    """Returns its suffix, in lower case and with no dot."""
    if (suffix := path.suffix.lower()[1:]) not in suffixes:
        raise ValueError(f"{path} must end in {' or '.join(f'.{one}' for one in suffixes)}")
    if not path.parent.is_dir():
        raise ValueError(f"the folder {path.parent} does not exist")
    return suffix


def write_whole(path: Path, content: bytes) -> None:
    """A file that is replaced keeps its owner and permissions, and a link to it stays a link."""
    path = path.resolve()
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            if path.exists():
                shutil.copymode(path, partial)
                with suppress(PermissionError):
                    os.chown(partial, path.stat().st_uid, path.stat().st_gid)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
