"""A detail's cycles, spectrum and history as tables, in chunks of named columns."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanlife.ledger.record import DetailRecord
from spanlife.monitor.record.kernel import BINS_PER_DECADE
from spanlife.monitor.record.policy import END_OF_TIME_NS

Columns = dict[str, NDArray[Any]]
"""Times are datetime64[ns] in UTC."""

_STEPS_PER_CHUNK = 10_000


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
    for from_ns in range(start_ns, end_ns, _STEPS_PER_CHUNK * step_ns) or [start_ns]:
        steps = record.history(from_ns, min(from_ns + _STEPS_PER_CHUNK * step_ns, end_ns), step_ns)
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
