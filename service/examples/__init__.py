"""Simulated data for the manual's guides. Each example is a module with `write(folder)`."""

import importlib
from pathlib import Path

from spanlife.core.errors import require_known

EXAMPLES = {
    "railway": "two weeks of triggered logger files from a riveted railway bridge",
    "live": "24 minutes of messages from the logger on a road bridge",
}


def write_example(name: str, folder: Path) -> list[Path]:
    """Write an example into a new or empty folder, and return its files."""
    require_known("example", name, EXAMPLES)
    if folder.exists() and any(folder.iterdir()):
        raise ValueError(f"{folder} is not empty, and was left alone. Name a new folder.")
    folder.mkdir(parents=True, exist_ok=True)
    importlib.import_module(f"{__name__}.{name}").write(folder)
    return sorted(path for path in folder.rglob("*") if path.is_file())
