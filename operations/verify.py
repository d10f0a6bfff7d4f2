"""Recount a detail from its stored points and compare with the stored figures."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress

from spanlife.core.times import HOUR_NS, when
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.record import DetailRecord, stored_record
from spanlife.ledger.recount import recount
from spanlife.ledger.writer import ChangedPeriod
from spanlife.monitor.record import summary
from spanlife.monitor.record.policy import END_OF_TIME_NS
from spanlife.monitor.record.summary import Summary
from spanlife.store.audit import SELF
from spanlife.store.blocks import BEFORE_HEAD, EVERYTHING, LAST_HOUR, LEVEL_HOURS
from spanlife.store.errors import StoreDamaged


def check(ledger: Ledger, bridge: str) -> dict[str, list[str]]:
    """What is wrong, by detail. It needs no loaded bridge."""
    wrong = {}
    for detail in ledger.site.bridge(bridge).details:
        # A snapshot for each, since the ledger's log grows for as long as one is open.
        with ledger.reading() as snapshot:
            try:
                lines = disagreements(stored_record(snapshot.bridge(bridge), ledger.site, detail))
            except StoreDamaged as error:
                lines = [f"it cannot be recounted: {error}"]
        if lines:
            wrong[detail] = lines
    return wrong


def rebuild(ledger: Ledger, bridge: str, details: Sequence[str]) -> list[str]:
    """Make every summary of these details anew from their blocks. Says what became of each."""
    done, changes = [], {}
    with ledger.writing() as transaction:
        store = transaction.store.bridge(bridge)
        for detail in details:
            needed = "corrections"
            try:
                with store.savepoint():
                    record, needed = stored_record(store, ledger.site, detail), "points"
                    changes[detail] = _recount(record)
            except StoreDamaged:
                done.append(f"{bridge}/{detail}: its {needed} are damaged, and need a backup")
            else:
                store.audit.add(transaction.now_ns, SELF, "recount", detail, "verify --mend")
                done.append(f"{bridge}/{detail}: recounted")
        store.details.raise_revision()
    # If another of its details is beyond mending, only the service can work on the bridge.
    with suppress(StoreDamaged), ledger.writing() as transaction:
        (opened := transaction.bridge(bridge)).load()
        opened.flush()
        opened.check(changes)
    return done


def _recount(record: DetailRecord) -> list[ChangedPeriod]:
    if record.blocks.hours_without_block():
        raise StoreDamaged("it has lost points")
    if _overlaps_are_damaged(record):
        record.blocks.drop_overlaps()
    return recount(record)


def disagreements(record: DetailRecord) -> list[str]:
    """Empty if all is well."""
    lines = ["the raw readings kept at its ends are damaged"] * _overlaps_are_damaged(record)
    try:
        return [*lines, *_of_summaries(record), *_of_total(record)]
    except StoreDamaged:
        return [*lines, "a stored value fails its checksum"]


def _overlaps_are_damaged(record: DetailRecord) -> bool:
    try:
        record.blocks.overlaps(0, END_OF_TIME_NS)
    except StoreDamaged:
        return True
    return False


def _of_summaries(record: DetailRecord) -> Iterator[str]:
    hours = []
    for hour, block in record.blocks.read():
        hours.append(hour)
        if not _alike(
            summary.summarise(block, record.policy), record.blocks.summary(0, hour), record
        ):
            yield f"the hour from {when(hour * HOUR_NS)} differs from its points"
    for hour in record.blocks.hours_without_block():
        yield f"the points of the hour from {when(hour * HOUR_NS)} are missing"
    if not hours:
        return
    spans = [(BEFORE_HEAD, 0, 0, hours[-1]), (EVERYTHING, 0, 0, LAST_HOUR)]
    for level, size in enumerate(LEVEL_HOURS[1:], start=1):
        positions = {hour // size for hour in hours} - {hours[-1] // size}
        spans += [(level, at, at * size, (at + 1) * size) for at in sorted(positions)]
    for level, position, start, end in spans:
        fresh = summary.join(record.blocks.summaries(0, start, end), record.policy)
        if not _alike(fresh, record.blocks.summary(level, position), record):
            yield f"the summary from {when(max(start, hours[0]) * HOUR_NS)} differs from its hours"


def _of_total(record: DetailRecord) -> Iterator[str]:
    """Check the total with the public counter, which shares no kernel with the ledger's sums."""
    recounted = math.fsum(damages.sum() for _, damages in record.cycles_with_damage())
    if not _close(recounted, stored := record.total().damage):
        yield f"the stored damage is {stored:.9g}, but its points give {recounted:.9g}"


def _alike(fresh: Summary, stored: Summary, record: DetailRecord) -> bool:
    one, other = (summary.total(part, record.policy)[0] for part in (fresh, stored))
    return (
        (one.samples, one.first_ns, one.last_ns) == (other.samples, other.first_ns, other.last_ns)
        and _close(one.usable_ns, other.usable_ns)
        and _close(one.damage, other.damage)
        and _close(one.max_range_mpa, other.max_range_mpa)
        and math.isclose(
            *(summary.tension_mpa(p, record.policy) for p in (fresh, stored)), abs_tol=1e-6
        )
    )


def _close(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=1e-9)
