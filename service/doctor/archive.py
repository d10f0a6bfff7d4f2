"""The doctor's checks of the archive of raw readings, and of unfinished work on it."""

import os
import shutil
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from spanlife.alerts.kinds import AlertKind
from spanlife.core.times import when
from spanlife.ledger.archiving import FREE_SHARE
from spanlife.operations.readings.jobs import leaves_figures_open
from spanlife.service.doctor.machine import nearest_existing
from spanlife.service.doctor.result import Finding, failed, ok, warning
from spanlife.service.site_file import SiteFile
from spanlife.store.archive.index import FileState
from spanlife.store.errors import LedgerError, StoreError
from spanlife.store.ledger_file import read_untouched
from spanlife.store.stores import BridgeStore, Store

_SUBJECT = "archive"


def archive(site: SiteFile, data: Path) -> Iterator[Finding]:
    is_device, size_bytes, stored = site.uplink is not None, 0, list[Finding]()
    # The ledger's own check says why it cannot be read.
    with suppress(OSError, StoreError, LedgerError), read_untouched(data) as store:
        if store is not None:
            is_device, size_bytes = store.send_queue.is_device(), store.archive.size_bytes()
            stored += contents(site, store)
    if not (budget_bytes := site.archive.budget_bytes(is_device)):
        yield ok(_SUBJECT, "it is off, so raw readings are not kept")
    elif find_spec("pyarrow") is None:
        remedy = "Install it with pip, or set max_gb = 0 in [archive]."
        yield failed(_SUBJECT, "it is on, and pyarrow is not installed", remedy)
    else:
        yield room((data / site.archive.folder).resolve(), size_bytes, budget_bytes)
    yield from stored


def contents(site: SiteFile, store: Store) -> Iterator[Finding]:
    yield from _missing_files(store)
    for bridge in site.bridges:
        yield from _unfinished(store.bridge(bridge))
    if site.archive.budget_bytes(store.send_queue.is_device()):
        yield from _failing(store)


def room(folder: Path, size_bytes: int, budget_bytes: int) -> Finding:
    nearest = nearest_existing(folder)
    if not nearest.is_dir():
        return failed(_SUBJECT, f"{nearest} is a file", "Set folder in [archive].")
    if not os.access(nearest, os.R_OK | os.W_OK | os.X_OK):
        remedy = f"Run this as the service's user, or give that user {folder}."
        return failed(_SUBJECT, f"this user cannot write {nearest}", remedy)
    disk = shutil.disk_usage(nearest)
    room_bytes = size_bytes + disk.free - FREE_SHARE * disk.total
    text = f"{folder} holds {size_bytes / 1e9:,.1f} of {budget_bytes / 1e9:,.1f} GB"
    if room_bytes <= 0:
        remedy = "Free space, or set folder in [archive] to another disk."
        return failed(_SUBJECT, f"{text}, and its disk is nine tenths full", remedy)
    if room_bytes < budget_bytes:
        text += f", but its disk has room for {room_bytes / 1e9:,.1f} GB, so old files go sooner"
        return warning(_SUBJECT, text, "Enlarge the disk, or lower max_gb in [archive].")
    return ok(_SUBJECT, text)


def _failing(store: Store) -> Iterator[Finding]:
    """The service may be confined where this command is not."""
    latest = {
        one.subject.key: one for one in store.alerts_of(None).of_kind(None, AlertKind.STORAGE)
    }
    remedy = "Mend that. Under systemd, a folder outside the data folder needs ReadWritePaths."
    for key, alert in latest.items():
        if key.startswith("archive") and not alert.cause_gone:
            yield failed(_SUBJECT, alert.today.summary.rstrip("."), remedy)


def _missing_files(store: Store) -> Iterator[Finding]:
    """It reads none of them, which is for `verify`."""
    kept = store.archive.files(FileState.KEPT)
    lost = [file for file in kept if not store.archive_files.path(file).is_file()]
    absent = store.archive.files(FileState.ABSENT)
    for files, finding, remedy in (
        (lost, failed, "Copy them back, or give them up with `spanlife verify --mend`."),
        (absent, warning, "To correct that time, copy them back and run `spanlife verify`."),
    ):
        if files:
            first_ns, last_ns = min(f.first_ns for f in files), max(f.last_ns for f in files)
            text = f"it lacks {len(files):,} of its files, from {when(first_ns)} to {when(last_ns)}"
            yield finding(_SUBJECT, text, remedy)


def _unfinished(store: BridgeStore) -> Iterator[Finding]:
    subject = f"bridge {store.bridge}"
    for job in store.rebuilds.all():
        if leaves_figures_open(job):
            text = f"{job.what} is {job.share_done:.0%} done, so figures are not final"
            yield warning(subject, text, "A running service or `spanlife recount` finishes it.")
    for one in store.imports.unfinished():
        remedy = f"If it has stopped, run it again, or `spanlife correct --undo {one.id}`."
        yield warning(subject, f"import {one.id} of {one.files[0].name!r} is unfinished", remedy)
