"""Recount a detail from its stored points and compare with the stored figures."""

import math
from collections.abc import Iterator

from spanlife.core.times import HOUR_NS, when
from spanlife.damage import miner
from spanlife.ledger.detail import monitor
from spanlife.ledger.ledger import Engine
from spanlife.ledger.record import Book
from spanlife.ledger.site import Site
from spanlife.ledger.transaction import SELF
from spanlife.ledger.writer import recount
from spanlife.monitor.record import summary
from spanlife.monitor.record.summary import Summary
from spanlife.store import audit, details
from spanlife.store.blocks import BEFORE_HEAD, EVERYTHING, LAST_HOUR, LEVEL_HOURS
from spanlife.store.codec import DamagedLedgerError
from spanlife.store.database import Database


def check(engine: Engine, bridge: str, detail: str) -> list[str]:
    """It reads the blocks as they stand, and so works on a bridge too damaged to load."""
    with engine.reading() as db:
        return disagreements(_book(db, engine.site, bridge, detail))


def rebuild(engine: Engine, bridge: str, detail: str) -> None:
    """Make every summary anew from the blocks."""
    with engine.writing() as work:
        book = _book(work.db, work.site, bridge, detail)
        if book.rows.hours_without_block():
            raise DamagedLedgerError(f"{bridge}/{detail} has lost points: restore a backup")
        changes = recount(book)
        audit.record(work.db, work.now_ns, SELF, "recount", bridge, detail, "verify --mend")
        work.loaded.pop(bridge, None)
        work.judge(work.book(bridge, detail), changes)


def _book(db: Database, site: Site, bridge: str, detail: str) -> Book:
    key = details.of_bridge(db, bridge)[detail].key
    return Book(db, monitor(site, bridge, detail, key, details.corrections(db, key).values()))


def disagreements(book: Book) -> list[str]:
    """Empty if all is well."""
    try:
        return [*_of_summaries(book), *_of_total(book)]
    except DamagedLedgerError:
        return ["a stored value fails its checksum"]


def _of_summaries(book: Book) -> Iterator[str]:
    hours = []
    for hour, block in book.rows.blocks():
        hours.append(hour)
        if not _alike(summary.summarise(block, book.policy), book.rows.summary(0, hour), book):
            yield f"the hour from {when(hour * HOUR_NS)} differs from its points"
    for hour in book.rows.hours_without_block():
        yield f"the points of the hour from {when(hour * HOUR_NS)} are missing"
    if not hours:
        return
    spans = [(BEFORE_HEAD, 0, 0, hours[-1]), (EVERYTHING, 0, 0, LAST_HOUR)]
    for level, size in enumerate(LEVEL_HOURS[1:], start=1):
        positions = {hour // size for hour in hours} - {hours[-1] // size}
        spans += [(level, at, at * size, (at + 1) * size) for at in sorted(positions)]
    for level, position, start, end in spans:
        fresh = summary.join(book.rows.summaries(0, start, end), book.policy)
        if not _alike(fresh, book.rows.summary(level, position), book):
            yield f"the summary from {when(max(start, hours[0]) * HOUR_NS)} differs from its hours"


def _of_total(book: Book) -> Iterator[str]:
    """The public counter and `miner` share no kernel with the ledger's own sums."""
    recounted = math.fsum(miner(chunk, book.detail.curve) for chunk in book.cycles())
    if not _close(recounted, stored := book.total().damage):
        yield f"the stored damage is {stored:.9g}, but its points give {recounted:.9g}"


def _alike(fresh: Summary, stored: Summary, book: Book) -> bool:
    one, other = (summary.total(part, book.policy)[0] for part in (fresh, stored))
    return (
        (one.samples, one.first_ns, one.last_ns) == (other.samples, other.first_ns, other.last_ns)
        and _close(one.usable_ns, other.usable_ns)
        and _close(one.damage, other.damage)
        and _close(one.max_range_mpa, other.max_range_mpa)
    )


def _close(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=1e-9)
