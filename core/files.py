"""Write a file that appears whole or not at all."""

import os
import shutil
from contextlib import suppress
from pathlib import Path


def require_place_for(path: Path, *suffixes: str) -> str:
    """Refuse another suffix or a missing folder. Returns the suffix in lower case, with no dot."""
    if (suffix := path.suffix.lower()[1:]) not in suffixes:
        raise ValueError(f"{path} must end in {' or '.join(f'.{one}' for one in suffixes)}")
    if not path.parent.is_dir():
        raise ValueError(f"the folder {path.parent} does not exist")
    return suffix


def write_whole(path: Path, content: bytes, *, private: bool = False) -> None:
    """A file that is replaced keeps its owner and permissions, and a link to it stays a link.

    A `private` file is for its owner alone from the first byte, whatever it was before.
    """
    path = path.resolve()
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    mode = 0o600 if private else 0o666
    try:
        partial.unlink(missing_ok=True)  # One that a crash left would keep its permissions.
        with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            if path.exists():
                if not private:
                    shutil.copymode(path, partial)
                with suppress(PermissionError):
                    os.chown(partial, path.stat().st_uid, path.stat().st_gid)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
