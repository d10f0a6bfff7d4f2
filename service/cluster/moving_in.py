"""`spanlife cluster migrate`: copy a one-machine ledger into the cluster, and check the copy."""

import tempfile
from pathlib import Path
from typing import NamedTuple

from spanlife.ledger.ledger import Ledger
from spanlife.monitor.record.summary import Total
from spanlife.service.cluster.cluster import Cluster
from spanlife.service.site_file import SiteFile
from spanlife.store import backup, lock
from spanlife.store.archive import copying
from spanlife.store.archive.index import FileState
from spanlife.store.cluster.storage import Limits
from spanlife.store.errors import StoreDamaged
from spanlife.store.ledger_file import existing_ledger
from spanlife.store.stores import Store


class Moved(NamedTuple):
    bridges: list[str]
    details: int
    samples: int
    archive_files: int
    audit_offset: int
    """What was added to the ids of its audit log."""
    warnings: list[str]


def move_in(cluster: Cluster, file: SiteFile, data: Path) -> Moved:
    """All of it or nothing. The ledger itself is only read, so its old release still opens it."""
    existing_ledger(data)
    if lock.service_is_running(data):
        raise ValueError(f"a service is running on {data}. Stop it first, or the copy falls behind")
    if (applied := cluster.applied(file)).has_other_bridges:
        raise ValueError(
            "the cluster has other bridges or curves than this file: run `cluster init`"
        )
    cluster.archive.require()
    with tempfile.TemporaryDirectory(prefix="spanlife-move-") as folder:
        damaged = backup.copy_in_newest_format(data, Path(folder))
        warnings = [f"{one}: it moves in as it is. Run `spanlife verify`" for one in damaged]
        with (
            Ledger(file, Path(folder)) as old,
            old.reading() as source,
            cluster.ledger(applied, Limits(0, 0)) as new,
        ):
            if source.send_queue.is_device():
                warnings.append("it has served an edge device, whose queue to send is left behind")
            cluster.place(new, file, source.revisions())
            with new.writing(trial=True) as trial:
                trial.store.move_in(source)  # So that a refusal comes before the long work.
            copied, lacking = _copy_archive(source, data, cluster)
            with new.writing() as transaction:
                (move := transaction.store.move_in(source)).copy(file.archive.folder, lacking)
                listed = [bridge for bridge in move.bridges if bridge in file.bridges]
                before = _totals(old, source, listed)
                after = _totals(new, transaction.store, listed)
                if differing := [name for name in before if before[name] != after[name]]:
                    raise ValueError(f"the copy of {differing[0]} differs, so nothing was changed")
                transaction.store.partitions.raise_edition()
    if lacking:
        warnings.append(
            f"{len(lacking):,} of the archive's files are missing or damaged, so their time cannot "
            "be corrected or recounted until they are copied to the cluster's archive"
        )
    if others := [bridge for bridge in move.bridges if bridge not in file.bridges]:
        warnings.append(f"the site file lacks {', '.join(others)}, whose history is kept unseen")
    samples = sum(total.samples for total in before.values() if total)
    return Moved(move.bridges, len(before), samples, copied, move.audit_offset, warnings)


def _copy_archive(source: Store, data: Path, cluster: Cluster) -> tuple[int, set[int]]:
    """Returns how many files it has copied, and the ids of those that it could not."""
    kept, lacking = source.archive.files(FileState.KEPT), set()
    for one in kept:
        places = source.archive_files.places(one, data)
        if not any(copying.copy(one, place, cluster.archive.place / one.name) for place in places):
            lacking.add(one.id)
    return len(kept) - len(lacking), lacking


def _totals(ledger: Ledger, store: Store, bridges: list[str]) -> dict[str, Total | None]:
    """None for a detail that is damaged."""
    totals: dict[str, Total | None] = {}
    for bridge in bridges:
        record_of = ledger.reader(store, bridge)
        for detail in ledger.site.bridges[bridge].details:
            try:
                totals[f"{bridge}/{detail}"] = record_of(detail).total()
            except StoreDamaged:
                totals[f"{bridge}/{detail}"] = None
    return totals
