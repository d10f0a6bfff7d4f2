"""A detail's cycles, spectrum and history as tables, in chunks of named columns."""

import copy
from collections.abc import Generator, Iterator, Mapping
from contextlib import closing
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from spanlife.core.times import DAY_NS, HOUR_NS, MINUTE_NS
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.record import DetailRecord
from spanlife.monitor.record.kernel import BINS_PER_DECADE
from spanlife.monitor.record.policy import END_OF_TIME_NS
from spanlife.store.blocks import LAST_HOUR
from spanlife.store.copied_blocks import CopiedBlocks

if TYPE_CHECKING:
    import polars as pl

Columns = dict[str, NDArray[Any]]
"""Times are datetime64[ns] in UTC."""

What = Literal["cycles", "spectrum", "history"]

STEPS_NS = {"minute": MINUTE_NS, "hour": HOUR_NS, "day": DAY_NS}
_STEPS_PER_CHUNK = 10_000


def as_frame(labels: Mapping[str, str], columns: Columns) -> "pl.DataFrame":
    """With a column for each label before the others."""
    import polars as pl

    frame = pl.DataFrame(columns).with_columns(pl.col(pl.Datetime).dt.replace_time_zone("UTC"))
    frame = frame.with_columns(**{key: pl.lit(text) for key, text in labels.items()})
    return frame.select(*labels, *columns)


def table(
    ledger: Ledger,
    bridge: str,
    detail: str,
    what: What,
    period_ns: tuple[int, int],
    step_ns: int = HOUR_NS,
) -> Generator[Columns, None, None]:
    """All of it is as of one commit, and no snapshot is open while the caller has a chunk."""
    if what == "spectrum":
        with ledger.record(bridge, detail) as record:
            chunks = list(spectrum(record, *period_ns))
        yield from chunks
        return
    # Steps reach beyond the period, and an hour takes its unloaded level from the one before.
    first_hour = max(period_ns[0] - step_ns, 0) // HOUR_NS
    last_hour = min((period_ns[1] + step_ns) // HOUR_NS, LAST_HOUR)
    needs_points = what == "cycles" or step_ns % HOUR_NS > 0
    with ledger.record(bridge, detail) as record:
        copied = copy.copy(record)
        copied.blocks = CopiedBlocks(record.blocks, first_hour, last_hour, points=needs_points)
    with closing(copied.blocks):
        if what == "cycles":
            yield from cycles(copied, *period_ns)
        else:
            yield from history(copied, *period_ns, step_ns)


def cycles(
    record: DetailRecord, start_ns: int = 0, end_ns: int = END_OF_TIME_NS
) -> Iterator[Columns]:
    """Means are relative to the gauge's own zero. A period is counted by itself."""
    for chunk, damages in record.cycles_with_damage(start_ns, end_ns):
        yield {
            "start": chunk.start.view("datetime64[ns]"),
            "end": chunk.end.view("datetime64[ns]"),
            "range_mpa": chunk.range,
            "mean_mpa": chunk.mean,
            "count": chunk.count,
            "damage": damages,
        }


def spectrum(
    record: DetailRecord, start_ns: int = 0, end_ns: int = END_OF_TIME_NS
) -> Iterator[Columns]:
    """`range` and `count` are the columns that `spanlife life` reads."""
    binned = record.spectrum(start_ns, end_ns)
    yield {
        "from_mpa": binned.lower_edges_mpa,
        "to_mpa": binned.lower_edges_mpa * 10 ** (1 / BINS_PER_DECADE),
        "range": binned.range_mpa,
        "count": binned.counts,
    }


def history(record: DetailRecord, start_ns: int, end_ns: int, step_ns: int) -> Iterator[Columns]:
    """A row for each step that holds samples or usable time."""
    total = record.total()
    start_ns = max(start_ns, total.first_ns or 0) // step_ns * step_ns
    end_ns = max(min(end_ns, (total.last_ns or -1) + 1), start_ns)
    chunk_ns, from_ns = _STEPS_PER_CHUNK * step_ns, start_ns
    while True:
        steps = record.history(from_ns, min(from_ns + chunk_ns, end_ns), step_ns)
        columns: Columns = {
            "start": steps.start_ns.view("datetime64[ns]"),
            "coverage": np.minimum(steps.usable_s / (step_ns / 1e9), 1.0),
            "added_damage": steps.added_damage,
            "closed_damage": steps.closed_damage,
            "open_damage": steps.open_damage,
            "damage": steps.damage,
            "max_range_mpa": steps.max_range_mpa,
        }
        wanted = steps.measured | (steps.usable_s > 1e-3 * step_ns / 1e9)
        yield {name: column[wanted] for name, column in columns.items()}
        # A pause is covered evenly or not at all, so one empty chunk tells for the rest of it.
        resumes = [] if wanted.any() else record.blocks.next_hour(from_ns // HOUR_NS - 1, 1)
        pause_ns = resumes[0] * HOUR_NS - from_ns if resumes else 0
        from_ns += max(pause_ns // chunk_ns, 1) * chunk_ns
        if from_ns >= end_ns:
            return
