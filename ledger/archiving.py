"""Move counted frames from the spool to the archive, and keep the archive within its budget.

For each file: note that it is being written, write and flush it, and then in one transaction index
it and drop its frames from the spool. A kill at any point leaves every reading in exactly one of
the two. No transaction waits for a file to be made. On one machine, one process archives at a time.
In a cluster, two may make a file of the same frames, and only the first is kept.
"""

import hashlib
import json
import logging
import math
import shutil
from collections.abc import Iterable, Iterator, Sequence
from enum import Enum, auto
from itertools import groupby
from pathlib import Path

from spanlife.core.raw import LIVE, RawFrame
from spanlife.core.times import HOUR_NS, MINUTE_NS, as_datetime, merge_periods
from spanlife.ledger.checks.equipment import ArchiveCheck
from spanlife.ledger.ledger import Ledger
from spanlife.monitor.readings.corrections import Span
from spanlife.store.archive import files
from spanlife.store.archive.index import ArchiveFile, FileState
from spanlife.store.spool import Waiting
from spanlife.store.stores import BridgeStore, Store

log = logging.getLogger(__name__)

FILE_BYTES = 6 * 2**20
"""Of frames as they are spooled."""
SMALL_FILE_BYTES = 2**20
"""To make room in the spool, one turn writes at most one smaller file."""
_MOST_UNPACKED_BYTES = 48 * 2**20
"""Of one file's frames, which are in memory together when it is written or read."""
_MOST_FRAMES = 50_000
_LONGEST_WAIT_NS = HOUR_NS
_RECENT_NS = MINUTE_NS
"""The newest live frames stay in the spool, where the next ones will look for them."""
FREE_SHARE = 0.1
"""Of its disk, which the archive leaves free."""


class Due(Enum):
    FULL_FILES = auto()
    ROUTINE = auto()
    """Also a bridge that has waited for an hour, and the largest ones if the spool is half full."""
    ALL = auto()


class NoRoom(OSError):
    pass


def archive(ledger: Ledger, bridges: Iterable[str], due: Due, *, even_if_off: bool = False) -> None:
    """If it cannot be written, an alert says why, and the spool keeps what it has room for."""
    with ledger.reading() as store:
        if not (even_if_off or ledger.site.archive.budget_bytes(store.send_queue.is_device())):
            return
        chosen = _bridges_due(ledger, store, bridges, due)
        is_untidy = bool(_leftovers(ledger, store))
        was_failing = ArchiveCheck().is_open(store.alerts_of(None))
    if not (chosen or is_untidy):
        return
    problem = None
    try:
        with ledger.file.archiving():
            _delete_leftovers(ledger)
            for bridge in chosen:
                _archive_bridge(ledger, bridge, due)
    except (OSError, ImportError) as error:
        problem = _cause(error)
    if problem and not was_failing:
        log.warning("Raw readings cannot be archived: %s", problem)
    if problem or (was_failing and chosen):
        with ledger.writing() as transaction:
            site, store = transaction.site, transaction.store
            ArchiveCheck().judge(store.alerts_of(None), site, transaction.now_ns, problem)
            if problem:
                store.spool.trim(site.storage.spool_bytes)


def _cause(error: Exception) -> str:
    if isinstance(error, ImportError):
        return "pyarrow is not installed"
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return str(error)


def _bridges_due(ledger: Ledger, store: Store, bridges: Iterable[str], due: Due) -> list[str]:
    if due is not Due.ROUTINE:
        least_bytes = FILE_BYTES if due is Due.FULL_FILES else 1
        return [one for one in bridges if store.bridge(one).spool.waiting_bytes() >= least_bytes]
    sizes, archived_ns = ledger.spool_tally.waiting_bytes(store.spool), store.archive.archived_ns()
    excess_bytes = sum(sizes.values()) - ledger.site.storage.spool_bytes // 2
    chosen: list[str] = []
    for bridge in sorted(filter(sizes.get, bridges), key=lambda name: -sizes[name]):
        is_old = abs(ledger.clock() - archived_ns[bridge]) > _LONGEST_WAIT_NS
        makes_room = excess_bytes > 0 and (sizes[bridge] >= SMALL_FILE_BYTES or not chosen)
        if is_old or makes_room or sizes[bridge] >= FILE_BYTES:
            chosen.append(bridge)
            excess_bytes -= sizes[bridge]
    ledger.spool_tally.forget(chosen)
    return chosen


def _archive_bridge(ledger: Ledger, bridge: str, due: Due) -> None:
    with ledger.reading() as snapshot:
        spool = snapshot.bridge(bridge).spool
        waiting, newest_ns = spool.waiting(), spool.newest_sample_ns() or 0
    if due is not Due.ALL and ledger.clock() - newest_ns < _LONGEST_WAIT_NS:
        recent = range(newest_ns - _RECENT_NS, newest_ns + 1)
        waiting = [one for one in waiting if one.source != LIVE or one.last_ns not in recent]
    for ids in _in_files(waiting):
        with ledger.reading() as snapshot:
            frames = (store := snapshot.bridge(bridge)).spool.raw(ids)
            about = _about(ledger, store, frames) if frames else {}
            has_conflicts = _has_conflicts(store, frames)
        spans = _spans(frames)
        file = _write(ledger, bridge, frames, spans, about, has_conflicts) if frames else None
        with ledger.writing() as transaction:
            store = transaction.store.bridge(bridge)
            has_rival = not ledger.file.archives_alone and transaction.site.archive.max_gb > 0
            is_first = not has_rival or store.spool.are_waiting(ids)
            if is_kept := is_first and (file is None or store.archive.keep(file.id, spans)):
                store.spool.release(ids)
                store.archive.note_archived(transaction.now_ns)
            elif file:
                transaction.store.archive.forget(file.id)
        if not is_kept:
            if file:
                files.delete(files.place_of(ledger.folder, file.folder) / file.name)
            return
        if damaged := len(ids) - len(frames):
            log.warning(
                "Bridge %s: %d damaged raw frames are left out of the archive", bridge, damaged
            )


def _in_files(waiting: Sequence[Waiting]) -> Iterator[list[int]]:
    """A file has one source, so that an import can outlast the live data of its time."""
    for _, run in groupby(sorted(waiting, key=lambda one: one.source), key=lambda one: one.source):
        own = list(run)
        # Files of equal size, so that the last is no crumb.
        whole_bytes = sum(one.size_bytes for one in own)
        share_bytes = whole_bytes / (whole_bytes // _MOST_UNPACKED_BYTES + 1)
        ids: list[int] = []
        size_bytes = 0
        for one in own:
            if (ids and size_bytes >= share_bytes > 0) or len(ids) >= _MOST_FRAMES:
                yield ids
                ids, size_bytes = [], 0
            ids.append(one.id)
            size_bytes += one.size_bytes
        yield ids


def _about(ledger: Ledger, store: BridgeStore, frames: Sequence[RawFrame]) -> dict[str, str]:
    source, table = frames[0].source, ledger.site.bridges.get(store.bridge)
    about = {"bridge": store.bridge, "source": "live" if source == LIVE else "import"}
    if imported := store.imports.get(source):
        about["source files"] = json.dumps({one.name: one.sha256 for one in imported.files})
    is_current = all(past.through_arrival < frames[0].arrival for past in store.past_settings.all())
    if table and is_current:
        about["units"] = json.dumps({name: gauge.unit for name, gauge in table.gauges.items()})
    return about


def _has_conflicts(store: BridgeStore, frames: Sequence[RawFrame]) -> bool:
    incidents = [one for one in store.incidents.open() if one.readings]
    is_blamed = any(one.is_blamed_for(raw) for one in incidents for raw in frames)
    return is_blamed or any(raw.apart for raw in frames)


def _spans(frames: Iterable[RawFrame]) -> list[Span]:
    by_gauges: dict[tuple[str, ...], list[tuple[int, int]]] = {}
    for frame in (raw.frame for raw in frames):
        by_gauges.setdefault(frame.gauges, []).append((frame.t0_ns, frame.last_ns + 1))
    return [
        Span(gauges, *period)
        for gauges, periods in by_gauges.items()
        for period in merge_periods(periods, MINUTE_NS)
    ]


def _write(
    ledger: Ledger,
    bridge: str,
    frames: Sequence[RawFrame],
    spans: Sequence[Span],
    about: dict[str, str],
    has_conflicts: bool,
) -> ArchiveFile:
    from spanlife.store.archive import parquet

    content, first = parquet.encode(frames, about), frames[0]
    sha256, began = hashlib.sha256(content).hexdigest(), as_datetime(first.frame.t0_ns)
    mark = ledger.file.file_mark(sha256)
    file = ArchiveFile(
        id=0,
        bridge=bridge,
        folder=ledger.site.archive.folder,
        name=f"{bridge}/{began:%Y-%m}/{began:%Y%m%dT%H%M%SZ}-{mark}.parquet",
        state=FileState.WRITING,
        source=first.source,
        has_conflicts=int(has_conflicts),
        first_arrival=first.arrival,
        first_ns=min(span.start_ns for span in spans),
        last_ns=max(span.end_ns for span in spans) - 1,
        size_bytes=len(content),
        sha256=sha256,
    )
    _make_room(ledger, len(content))
    with ledger.writing() as transaction:
        file_id = transaction.store.bridge(bridge).archive.add(file)
    files.write(files.place_of(ledger.folder, file.folder) / file.name, content)
    return file._replace(id=file_id)


def _make_room(ledger: Ledger, size_bytes: int) -> None:
    folder, over_disk_bytes = files.place_of(ledger.folder, ledger.site.archive.folder), -math.inf
    if isinstance(folder, Path):
        disk = shutil.disk_usage(next(path for path in (folder, *folder.parents) if path.exists()))
        over_disk_bytes = size_bytes + FREE_SHARE * disk.total - disk.free
    with ledger.reading() as store:
        budget_bytes = ledger.site.archive.budget_bytes(store.send_queue.is_device())
        budget_bytes = math.ceil(budget_bytes * ledger.file.archive_share)
        over_budget_bytes = (
            store.archive.size_bytes() + size_bytes - budget_bytes if budget_bytes else 0
        )
        wanted_bytes, dropped = max(over_disk_bytes, over_budget_bytes), []
        for file in _droppable(store) if wanted_bytes > 0 else ():
            dropped.append(file)
            if (wanted_bytes := wanted_bytes - file.size_bytes) <= 0:
                break
    if wanted_bytes > 0:
        raise NoRoom(
            f"the disk of {folder} is nine tenths full"
            if over_disk_bytes >= over_budget_bytes
            else "max_gb is too small for a file, or for the corrected periods, which never go"
        )
    if dropped and over_disk_bytes > over_budget_bytes:
        log.warning("The disk of %s is nine tenths full, so the archive's oldest files go", folder)
    if dropped:
        with ledger.writing() as transaction:
            for file in dropped:
                transaction.store.archive.mark(file.id, FileState.DROPPING)
        _delete_leftovers(ledger)


def _droppable(store: Store) -> Iterator[ArchiveFile]:
    needed: dict[str, set[int]] = {}
    for file in store.archive.in_order_of_dropping():
        if file.bridge not in needed:
            needed[file.bridge] = _needed_files(store.bridge(file.bridge))
        if file.id not in needed[file.bridge]:
            yield file


def _needed_files(store: BridgeStore) -> set[int]:
    """To undo a correction, or to finish a job."""
    corrections = store.reading_corrections.in_force()
    periods = [(span.start_ns, span.end_ns) for span in corrections.corrected_spans()]
    periods += (
        period for job in store.rebuilds.all() if job.before is not None for period in job.periods
    )
    return {
        file.id
        for start_ns, end_ns in merge_periods(periods)
        for raw in corrections.raw_periods(start_ns - 2 * MINUTE_NS, end_ns + 2 * MINUTE_NS)
        for file, _ in store.archive.reaching(*raw)
    }


def _leftovers(ledger: Ledger, store: Store) -> list[ArchiveFile]:
    return store.archive.files(*ledger.file.leftover_states())


def _delete_leftovers(ledger: Ledger) -> None:
    with ledger.reading() as store:
        leftovers = [(file, store.archive_files.path(file)) for file in _leftovers(ledger, store)]
    for file, path in leftovers:
        if file.state == FileState.WRITING:
            with ledger.writing() as transaction:
                index = transaction.store.bridge(file.bridge).archive
                if not index.finish(file.id, FileState.ABANDONED):
                    continue
        files.delete(path)
        with ledger.writing() as transaction:
            if file.state == FileState.DROPPING:
                transaction.store.archive.mark(file.id, FileState.GONE)
            else:
                transaction.store.archive.forget(file.id)
