"""Count a detail's stored points again, on every core if there are enough to repay that."""

import os
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from itertools import islice
from multiprocessing import get_context

from spanlife.core.times import HOUR_NS
from spanlife.ledger.record import DetailRecord
from spanlife.ledger.writer import ChangedPeriod, renew_totals
from spanlife.monitor.record.policy import CountingPolicy
from spanlife.monitor.record.summary import summarise
from spanlife.store import codec
from spanlife.store.blocks import Packed, PackedBlock, unpack_block

Rows = list[Packed]

MANY_BLOCKS = 40_000
"""Under five years of one detail. A process takes as long to start as a year takes to count."""
_CHUNK = 500
_CHUNKS_UNDER_WAY = 32


def recount(
    record: DetailRecord, from_ns: int = 0, cores: Executor | None = None
) -> list[ChangedPeriod]:
    """Count the stored points with the record's policy, which differs only from this time on."""
    record.blocks.note_policy(record.policy.fingerprint())
    head_hour = record.blocks.head_hour()
    if head_hour is None:
        return []
    hours: list[int] = []
    first_hour = from_ns // HOUR_NS
    with cores_for(0 if cores else record.blocks.count(first_hour)) as own:
        for chunk in _summarised(record.blocks.packed(first_hour), record.policy, cores or own):
            record.blocks.put_packed_summaries(0, chunk)
            hours += (hour for hour, _ in chunk)
    start_ns = max(from_ns, min(hours, default=head_hour) * HOUR_NS)
    record.blocks.note_change(head_hour, start_ns)
    renew_totals(record, hours, head_hour, None)
    return [ChangedPeriod(start_ns, max((head_hour + 1) * HOUR_NS, start_ns), recounted=True)]


@contextmanager
def cores_for(blocks: int) -> Iterator[Executor | None]:
    """Processes, since summarising is mostly Python. They start with the first job."""
    if blocks < MANY_BLOCKS or (os.cpu_count() or 1) < 2:
        yield None
        return
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as cores:
        yield cores


def _summarised(
    blocks: Iterable[PackedBlock], policy: CountingPolicy, cores: Executor | None
) -> Iterator[Rows]:
    """From hours with their packed blocks to hours with their packed summaries, in chunks."""
    blocks, under_way = iter(blocks), deque[Future[Rows]]()
    while chunk := list(islice(blocks, _CHUNK)):
        if cores is None:
            yield _summarise(chunk, policy)
            continue
        under_way.append(cores.submit(_summarise, chunk, policy))
        if len(under_way) > _CHUNKS_UNDER_WAY:
            yield under_way.popleft().result()
    yield from (job.result() for job in under_way)


def _summarise(chunk: list[PackedBlock], policy: CountingPolicy) -> Rows:
    return [
        (hour, codec.pack_summary(summarise(unpack_block(block), policy))) for hour, block in chunk
    ]
