"""A bridge's raw readings as a table, a row for each reading, in chunks of named columns."""

from collections.abc import Collection, Iterator

import numpy as np

from spanlife.core.raw import LIVE, PROGRAM
from spanlife.core.times import HOUR_NS, MINUTE_NS
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.readings.evidence import Evidence
from spanlife.monitor.readings.sorting import Fate, Sorted, Sorter
from spanlife.operations.export import Columns

_WINDOW_NS = 10 * MINUTE_NS
_CONTEXT_NS = MINUTE_NS
_FATES = np.array(["kept", "repeated", "conflicting", "set_aside"], object)


def readings(
    ledger: Ledger, bridge: str, gauges: Collection[str], start_ns: int, end_ns: int
) -> Iterator[Columns]:
    """Of a period by the times at which they count. The first chunk is empty.

    `time`, `gauge` and `reading` are as they arrived. The `counted_` columns have the corrections.
    """
    yield _columns([])
    from_ns: int | None = start_ns
    corrections: set[int] | None = None
    while from_ns is not None and from_ns < end_ns:
        # A snapshot for each window, so that a long export does not keep the ledger's log growing.
        with ledger.reading() as snapshot:
            evidence = Evidence(store := snapshot.bridge(bridge))
            in_force = set(store.reading_corrections.in_force().by_id)
            if corrections not in (None, in_force):
                raise ValueError(f"the readings of {bridge} were corrected meanwhile: export again")
            corrections = in_force
            if (from_ns := evidence.first_from(from_ns)) is None or from_ns >= end_ns:
                return
            to_ns = min(from_ns + _WINDOW_NS, end_ns, from_ns - from_ns % HOUR_NS + HOUR_NS)
            sorter: Sorter = evidence.sorter(from_ns - _CONTEXT_NS, to_ns + _CONTEXT_NS, gauges)
        for gauge in gauges:
            if rows := [
                part for one in sorter.sorted for part in _rows(one, gauge, from_ns, to_ns)
            ]:
                yield _columns(rows)
        from_ns = to_ns


def _rows(one: Sorted, gauge: str, start_ns: int, end_ns: int) -> Iterator[Columns]:
    piece, frame = one.piece, one.piece.frame
    if gauge not in frame.gauges:
        return
    row, columns = frame.gauges.index(gauge), frame.columns_within(start_ns, end_ns)
    at = columns.start + np.flatnonzero(np.isfinite(frame.values[row, columns]))
    raw, source = piece.raw.frame, piece.raw.source
    fates = np.full(len(at), Fate.KEPT) if one.is_all_kept else one.fates()[row, at]
    named = {LIVE: "live", PROGRAM: "program"}.get(source, f"import {source}")
    yield {
        "gauge": np.full(len(at), raw.gauges[piece.raw_rows()[row]], object),
        "time": raw.times_ns()[piece.first_column + at],
        "reading": frame.values[row, at].astype(np.float64),
        "source": np.full(len(at), named, object),
        "fate": _FATES[fates],
        "counted_gauge": np.full(len(at), gauge, object),
        "counted_time": frame.times_ns()[at],
        "counted_reading": piece.corrected().values[row, at].astype(np.float64),
    }


def _columns(parts: list[Columns]) -> Columns:
    kinds = {"gauge": str, "time": np.int64, "reading": np.float64, "source": str, "fate": str}
    kinds |= {"counted_gauge": str, "counted_time": np.int64, "counted_reading": np.float64}
    if not parts:
        columns: Columns = {name: np.empty(0, kind) for name, kind in kinds.items()}
    else:
        columns = {name: np.concatenate([part[name] for part in parts]) for name in kinds}
        order = np.argsort(columns["counted_time"], kind="stable")
        columns = {name: column[order] for name, column in columns.items()}
    return columns | {
        name: columns[name].view("datetime64[ns]") for name in ("time", "counted_time")
    }
