"""Summarise many blocks, on every core when there are enough to repay starting processes."""

import os
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from itertools import islice
from multiprocessing import get_context

from spanlife.monitor.record.policy import CountingPolicy
from spanlife.monitor.record.summary import summarise
from spanlife.store import codec

Rows = list[tuple[int, bytes]]

MANY_BLOCKS = 40_000
"""Under five years of one detail. A process takes as long to start as a year takes to count."""
_CHUNK = 500
_CHUNKS_UNDER_WAY = 32


@contextmanager
def cores_for(blocks: int) -> Iterator[Executor | None]:
    """Processes, since summarising is mostly Python. They start with the first job."""
    if blocks < MANY_BLOCKS or (os.cpu_count() or 1) < 2:
        yield None
        return
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as cores:
        yield cores


def summarised(
    blocks: Iterable[tuple[int, bytes]], policy: CountingPolicy, cores: Executor | None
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


def _summarise(chunk: Rows, policy: CountingPolicy) -> Rows:
    return [
        (hour, codec.pack_summary(summarise(codec.unpack_stretches(block), policy)))
        for hour, block in chunk
    ]
