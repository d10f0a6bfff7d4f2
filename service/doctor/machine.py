"""The doctor's checks of this machine: its clock, its SQLite, and the disk under the ledger."""

import ctypes
import os
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

from spanlife.service.doctor.result import Finding, failed, ok, warning
from spanlife.store.ledger_file import FILE_NAME, library

_FULL_MB, _SPARE_MB = 100, 500
_TIME_ERROR = 5
_MOUNTS = Path("/proc/self/mounts")
_IN_MEMORY = ("tmpfs", "ramfs")
_ON_NETWORK = ("nfs", "nfs4", "cifs", "smb3", "fuse.sshfs")


def clock() -> Finding:
    state = _kernel_clock_state()
    if 0 <= state < _TIME_ERROR:
        return ok("clock", "synchronised")
    return warning(
        "clock",
        "not synchronised" if state == _TIME_ERROR else "this system does not say if it is right",
        "Run chrony or systemd-timesyncd. Silence and loggers' times are judged by this clock.",
    )


def _kernel_clock_state() -> int:
    """As adjtimex(2) returns it, whichever program sets the clock. Negative if unknown."""
    if sys.platform != "linux":
        return -1
    # A `struct timex` of zeros only reads.
    return int(ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(512)))


def sqlite() -> Finding:
    loaded, upgrade = library(), "Upgrade SQLite, or use a Python that has a newer one."
    if loaded.problem:
        return failed("sqlite", loaded.problem, upgrade)
    if not loaded.has_wal_reset_bug:
        return ok("sqlite", str(loaded))
    text = f"{loaded} may have the WAL-reset bug, which 3.51.3 mends"
    if sys.platform == "win32":
        remedy = f"{upgrade} Until then, stop the service before any command that writes."
        return warning("sqlite", f"{text}: two processes can damage the ledger", remedy)
    return ok("sqlite", f"{text}. Spanlife avoids it, if other programs only read the ledger")


def disk(folder: Path, spool_mb: float) -> Iterator[Finding]:
    folder = folder.resolve()
    nearest = nearest_existing(folder)
    if not nearest.is_dir():
        yield failed("disk", f"{nearest} is a file", "Give --data a folder.")
        return
    names = (FILE_NAME, f"{FILE_NAME}-wal", f"{FILE_NAME}-shm")
    files = [folder / name for name in names if os.path.exists(folder / name)]
    for path in (nearest, *files):
        if not os.access(path, os.R_OK | os.W_OK):
            remedy = "Run this as the service's user, or give that user the folder and its files."
            yield failed("disk", f"this user cannot write {path}", remedy)
            return

    kind = _file_system(nearest)
    if kind in _IN_MEMORY + _ON_NETWORK:
        harm = "a restart erases it" if kind in _IN_MEMORY else "SQLite's log is not safe there"
        yield failed("disk", f"{folder} is on {kind}: {harm}", "Keep the ledger on a local disk.")

    free_mb = shutil.disk_usage(nearest).free / 1e6
    ledger_mb = os.path.getsize(folder / FILE_NAME) / 1e6 if folder / FILE_NAME in files else 0.0
    wanted_mb = max(spool_mb - ledger_mb, 0) + _SPARE_MB
    text = f"{free_mb:,.0f} MB free, and the ledger holds {ledger_mb:,.0f} MB"
    if free_mb < _FULL_MB:
        yield failed("disk", text, "Free space now: a full disk stops the counting.")
    elif free_mb < wanted_mb:
        remedy = f"Have {wanted_mb:,.0f} MB free, or lower spool_mb in [storage]."
        yield warning("disk", text, remedy)
    else:
        yield ok("disk", text)


def nearest_existing(folder: Path) -> Path:
    """The folder, or else the nearest above it that this user can see."""
    return next(path for path in (folder, *folder.parents) if os.path.exists(path))


def _file_system(path: Path) -> str | None:
    try:
        rows = [line.split() for line in _MOUNTS.read_text(errors="replace").splitlines()]
    except OSError:
        return None
    kinds = {Path(row[1].replace(r"\040", " ")): row[2] for row in rows}
    return next((kinds[place] for place in (path, *path.parents) if place in kinds), None)
