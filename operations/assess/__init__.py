"""The damage of one record, with no site file: read, screen and count it as a stream."""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from spanlife.ingest.files.columns import Column
from spanlife.ingest.files.local_time import as_text
from spanlife.ingest.files.record import Record
from spanlife.ingest.files.roles import Signal
from spanlife.ingest.files.timeline import Block
from spanlife.monitor.screening import WINDOW
from spanlife.monitor.stress import holes
from spanlife.operations.assess.channel import Channel, ChannelResult, Method, Piece
from spanlife.operations.assess.warnings import by_channel, channel_warnings

_CONTEXT = WINDOW + 2 * (holes.LONGEST_HOLE + 1)
"""A hole at the end of the window is filled from two more readings."""


@dataclass(frozen=True)
class FileAssessment:
    channels: list[ChannelResult]
    rates_hz: list[float | None]
    """Of each channel."""
    gaps: int
    span_ns: tuple[int, int] | None
    """The first and last sample's time. None if the record has no times."""
    dated: bool
    zoned: bool
    warnings: list[str]

    @property
    def rate_hz(self) -> float | None:
        """The fastest."""
        return max(filter(None, self.rates_hz), default=None)

    def moment(self, time_ns: int) -> str | float | int:
        """A fault's time as the record tells it: a date, seconds, or a sample counted from 0."""
        if self.span_ns is None:
            return time_ns
        if self.dated:
            return as_text(time_ns) + ("Z" if self.zoned else "")
        return time_ns / 1e9


def assess(
    record: Record,
    method: Method,
    columns: Sequence[str] = (),
    unit: str | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> FileAssessment:
    # Once glibc has freed a large block, it stops giving smaller ones back to the system and
    # faulting them in again, which took a sixth of the time.
    np.empty(30 << 20, np.uint8)
    signals = record.signals(columns, unit)
    parts = record.parts([signal.column for signal in signals])
    counted: list[_Counted] = []
    for number, (part, own) in enumerate(parts):
        shares = [signal for signal in signals if signal.column in own]
        told = partial(lambda done, share: progress((done + share) / len(parts)), number)
        counted.append(_count(part, shares, method, told))
    found = {
        column: (one, part.rate_hz) for part in counted for column, one in part.results.items()
    }
    results, rates_hz = zip(*(found[signal.column] for signal in signals), strict=True)
    gaps = sum(part.gaps for part in counted)
    warnings = [*dict.fromkeys(record.notes), *method.curve.notes]
    if gaps:
        warnings.append(f"Gaps in the time column: {gaps:,}. Cycles were counted across them.")
    warnings += by_channel(
        (result.name, channel_warnings(result, method, rate_hz))
        for result, rate_hz in zip(results, rates_hz, strict=True)
    )
    first = parts[0][0]
    spans_ns = [end for part in counted for end in part.span_ns or ()]
    span_ns = (min(spans_ns), max(spans_ns)) if spans_ns else None
    return FileAssessment(
        [*results], [*rates_hz], gaps, span_ns, first.dated, first.is_utc, warnings
    )


class _Counted(NamedTuple):
    results: dict[Column, ChannelResult]
    rate_hz: float | None
    gaps: int
    span_ns: tuple[int, int] | None


def _count(
    record: Record, signals: Sequence[Signal], method: Method, progress: Callable[[float], None]
) -> _Counted:
    """Signals that share their times."""
    channels = [Channel(signal, method) for signal in signals]
    first_ns: int | None = None
    last_ns = gaps = rows = 0
    rate_hz, timed = None, False

    def watched() -> Iterator[Block]:
        nonlocal gaps, rows, rate_hz, timed
        for block in record.blocks([signal.column for signal in signals]):
            gaps, rate_hz, timed = gaps + len(block.gaps), block.rate_hz, block.times_ns is not None
            rows += block.values.shape[1]
            yield block
            progress(block.share_read)

    threads = min(os.cpu_count() or 1, len(channels))
    with ThreadPoolExecutor(threads) as pool:
        for piece in _with_context(watched()):
            first_ns = int(piece.times_ns[0]) if first_ns is None else first_ns
            last_ns = int(piece.times_ns[-1])
            shares = [
                pool.submit(_push, channels, piece, range(first, len(channels), threads))
                for first in range(threads)
            ]
            for share in shares:
                share.result()
    span_ns = (first_ns or 0, last_ns)
    touch_ns = math.ceil(1.5e9 / rate_hz) if rate_hz else 1
    results = {
        signal.column: channel.result(touch_ns, span_ns)
        for signal, channel in zip(signals, channels, strict=True)
    }
    for result in results.values():
        result.missing = rows - result.samples
    return _Counted(results, rate_hz, gaps, span_ns if timed else None)


def _push(channels: Sequence[Channel], piece: Piece, rows: Iterable[int]) -> None:
    for row in rows:
        channels[row].push(piece, row)


def _with_context(blocks: Iterable[Block]) -> Iterator[Piece]:
    """Blocks with a screening window on each side, and NaN for what each gap lacks."""
    piece: Piece | None = None
    rows = 0
    for block in blocks:
        values, times_ns = block.values, block.times_ns
        if times_ns is None:
            times_ns = np.arange(rows, rows + values.shape[1])
        rows += values.shape[1]
        if len(block.gaps):
            steps_ns = np.diff(times_ns, prepend=piece.times_ns[-1] if piece else 0)[block.gaps]
            lacking = holes.missing(steps_ns, 1e9 / block.rate_hz if block.rate_hz else 1)
            gaps = np.repeat(block.gaps, lacking.clip(1, holes.LONGEST_HOLE + 1))
            values = np.insert(values, gaps, np.nan, axis=1)
            times_ns = np.insert(times_ns, gaps, times_ns[gaps])
        start = 0
        if piece is not None:
            kept = max(piece.end - _CONTEXT, 0)
            values = np.concatenate((piece.values[:, kept:], values), axis=1)
            times_ns = np.concatenate((piece.times_ns[kept:], times_ns))
            start = piece.end - kept
        piece = Piece(values, times_ns, start, max(len(times_ns) - _CONTEXT, start), block.rate_hz)
        if piece.start < piece.end:
            yield piece
    if piece is not None:
        kept = max(piece.end - _CONTEXT, 0)
        values, times_ns = piece.values[:, kept:], piece.times_ns[kept:]
        yield Piece(values, times_ns, piece.end - kept, len(times_ns), piece.rate_hz)
