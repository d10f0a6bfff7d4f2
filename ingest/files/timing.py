"""Each row's time, from whatever a file has in place of one: stamps, numbers, or a rate."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray

from spanlife.core.times import DAY_NS, HOUR_NS, SECOND_NS
from spanlife.ingest.files.columns import NS_PER, Column, fold
from spanlife.ingest.files.local_time import LocalClock
from spanlife.ingest.files.options import ReadOptions
from spanlife.ingest.files.restarts import RunningTime
from spanlife.ingest.files.roles import fraction_unit, stated_time_unit
from spanlife.ingest.files.source import Rows, Source
from spanlife.ingest.files.stamps import SERIAL_DAY_OF_1970
from spanlife.ingest.files.timeline import NO_GAPS, Block, Timeline

# Plain numbers are taken for times since 1970 if they fall from 2001 to 2049.
_EPOCH_SECONDS = (1e9, 2.5e9)
_MATLAB_1970, _JULIAN_1970 = 719_529, 2_440_587.5
_FASTEST_HZ, _FASTEST_UNSTATED_HZ = 1e6, 2.5e5


class Timing:
    def __init__(
        self, columns: list[Column], first_times: NDArray[np.float64] | None, options: ReadOptions
    ) -> None:
        self.columns = columns
        known = np.zeros(0) if first_times is None else first_times[np.isfinite(first_times)]
        times = known if len(known) else np.zeros(1)
        self._unit_ns = _time_unit_ns(columns, times, options)
        self._day_of_1970 = _day_of_1970(times[0]) if self._unit_ns == DAY_NS else None
        since_1970 = _is_epoch(times[0], self._unit_ns)
        shapes = [column.stamp for column in columns if column.stamp]
        self.dated = since_1970 or bool(self._day_of_1970) or any(shape.date for shape in shapes)
        self.zoned = since_1970 or any(shape.zone for shape in shapes)

    def blocks(
        self,
        source: Source,
        columns: Sequence[Column],
        options: ReadOptions,
        day_ns: int | None,
        is_sparse: bool,
    ) -> Iterator[Block]:
        if not self.columns:
            rate_hz = _rate_without_times(columns, options, source.notes)
            if rate_hz is None or not (is_sparse or columns[0].zero):
                return _evenly_spaced(source.read(columns, []), rate_hz)
            rows = self._from_rate(source.read(columns, []), columns[0], rate_hz, options)
            options = replace(options, rate_hz=None if is_sparse else rate_hz)
        elif not (shape := self.columns[0].stamp):
            rows = self._from_numbers(source.read([*columns, self.columns[0]], []), options)
            rows = self._in_utc(rows, options) if self._day_of_1970 else rows
        elif shape.hourless:
            source.notes.append(
                "The times have lost their hour, as in a file that a spreadsheet has saved. A gap "
                "of whole hours cannot be seen, so use the logger's own file if you can."
            )
            rows = _running_on(stamped_rows(source, columns, self.columns), HOUR_NS, 0)
        elif not self.dated:
            rows = _running_on(stamped_rows(source, columns, self.columns), DAY_NS, day_ns or 0)
            rows = self._in_utc(rows, options) if day_ns else rows
        else:
            rows = self._in_utc(stamped_rows(source, columns, self.columns), options)
        timeline = Timeline(options, source.notes, self.dated)
        return self._believable(timeline.blocks(_filled(rows) if is_sparse else rows), options)

    def _believable(self, blocks: Iterable[Block], options: ReadOptions) -> Iterator[Block]:
        is_stated = options.time_unit or any(c.stamp or stated_time_unit(c) for c in self.columns)
        fastest_hz = _FASTEST_HZ if is_stated else _FASTEST_UNSTATED_HZ
        for block in blocks:
            if self.columns and not options.rate_hz and (block.rate_hz or 0) > fastest_hz:
                raise ValueError(
                    f"the times under {self.columns[0].name!r} give {block.rate_hz:,.0f} Hz, which "
                    "no logger of strain has. Give their unit with --time-unit."
                )
            yield block

    def _in_utc(self, source: Iterable[Rows], options: ReadOptions) -> Iterator[Rows]:
        if self.zoned or options.timezone in (None, "UTC"):
            yield from source
            return
        from spanlife.ingest.settings import zone_named

        clock = LocalClock(zone_named(options.timezone))
        for rows in source:
            assert rows.stamps_ns is not None
            yield replace(rows, stamps_ns=clock.to_utc(rows.stamps_ns, rows.place))

    def _from_rate(
        self, source: Iterable[Rows], column: Column, rate_hz: float, options: ReadOptions
    ) -> Iterator[Rows]:
        running = RunningTime(column.zero, rate_hz, lambda at: _seconds(at, options))
        for rows in source:
            yield replace(rows, stamps_ns=_as_ns(running.from_rate(rows), SECOND_NS))

    def _from_numbers(self, source: Iterable[Rows], options: ReadOptions) -> Iterator[Rows]:
        """Turn the last row of values into stamps."""
        unit_ns, column = self._unit_ns, self.columns[0]
        running = RunningTime(column.zero, column.rate_hz, lambda at: _seconds(at, options))
        for rows in source:
            if np.isnan(rows.values[-1].min()):
                # In a file with several rates, the slower columns end early.
                if not (kept := next(_filled([rows]), None)):
                    continue
                rows = kept
            times = rows.values[-1] - self._day_of_1970 if self._day_of_1970 else rows.values[-1]
            if not -4e18 / unit_ns < times.min() <= times.max() < 4e18 / unit_ns:
                row = int((np.abs(times) < 4e18 / unit_ns).argmin())
                raise ValueError(
                    f"{rows.place(row)}: {times[row]:g} under {column.name!r} is not "
                    "a time. Mend it, check --time-unit, or give --time-column none."
                )
            if column.zero and not self.dated:
                stamps_ns = _as_ns(running.from_column(rows, times * (unit_ns / 1e9)), SECOND_NS)
            else:
                stamps_ns = _as_ns(times, unit_ns)
            yield replace(rows, values=rows.values[:-1], stamps_ns=stamps_ns)


def stamped_rows(
    source: Source, columns: Sequence[Column], time: Sequence[Column]
) -> Iterator[Rows]:
    """With the sum of the time's columns, the last of which may be a fraction of a second."""
    if time[-1].stamp:
        yield from source.read(columns, time)
        return
    unit_ns = NS_PER[fraction_unit(time[-1]) or "ms"]
    for rows in source.read([*columns, time[-1]], time[:-1]):
        assert rows.stamps_ns is not None
        parts_ns = rows.values[-1] * unit_ns
        for row in np.flatnonzero(~((parts_ns >= 0) & (parts_ns < SECOND_NS)))[:1]:
            raise ValueError(
                f"{rows.place(row)}: {rows.values[-1, row]:g} under {time[-1].name!r} is no part "
                "of a second. Mend it."
            )
        stamps_ns = rows.stamps_ns // SECOND_NS * SECOND_NS + np.rint(parts_ns).astype(np.int64)
        yield replace(rows, values=rows.values[:-1], stamps_ns=stamps_ns)


def _seconds(moment: datetime, options: ReadOptions) -> float:
    if moment.tzinfo is None and options.timezone not in (None, "UTC"):
        from spanlife.ingest.settings import zone_named

        moment = moment.replace(tzinfo=zone_named(options.timezone))
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _filled(source: Iterable[Rows]) -> Iterator[Rows]:
    """Without the rows that hold nothing for these columns."""
    for rows in source:
        if len(kept := np.flatnonzero(~np.isnan(rows.values).all(axis=0))):
            yield _some(rows, kept)


def _some(rows: Rows, kept: NDArray[np.intp]) -> Rows:
    restarts = [one._replace(row=int(np.searchsorted(kept, one.row))) for one in rows.restarts]
    stamps_ns = None if rows.stamps_ns is None else rows.stamps_ns[kept]
    values = np.take(rows.values, kept, axis=1)
    return Rows(values, stamps_ns, lambda row: rows.place(kept[row]), rows.share_read, restarts)


def _rate_without_times(
    columns: Sequence[Column], options: ReadOptions, notes: list[str]
) -> float | None:
    stated_hz, given_hz = columns[0].rate_hz, options.rate_hz
    if stated_hz and given_hz and abs(given_hz / stated_hz - 1) > 0.01:
        notes.append(f"The header gives {stated_hz:g} Hz, but {given_hz:g} Hz was used.")
    return given_hz or stated_hz


def _time_unit_ns(columns: list[Column], times: NDArray[np.float64], options: ReadOptions) -> int:
    stated = [stated_time_unit(column) for column in columns]
    if unit := fold(options.time_unit or "") or next(iter(stated), None):
        return NS_PER[unit]
    if by_size := [ns for ns in (1, 10**3, 10**6, SECOND_NS) if _is_epoch(times[0], ns)]:
        return by_size[0]
    if len(times) < 2 or (step := float(np.median(np.diff(times)))) <= 0:
        return SECOND_NS
    is_date = _day_of_1970(times[0])
    if is_date and (step < 1e-5 or (_is_round(step * 86_400) and not _is_round(step))):
        if is_date != SERIAL_DAY_OF_1970:
            return DAY_NS
        raise ValueError(
            f"{times[0]} under {columns[0].name!r} looks like a spreadsheet's date, in "
            "days. Give --time-unit d, or s if it is seconds."
        )
    if step < 1e-4 and _is_round(step * 86_400) and not (_is_round(step) or _is_round(1 / step)):
        raise ValueError(
            f"the times under {columns[0].name!r} step by {step:.4g}, which is "
            f"{step * 86_400:.2g} s if they are days. Give --time-unit d, or s."
        )
    rate_hz = columns[0].rate_hz or 0
    by_rate = [ns for ns in (10**3, 10**6) if abs(step * ns * rate_hz / SECOND_NS - 1) < 0.01]
    return by_rate[0] if by_rate else SECOND_NS


def _is_epoch(time: float, unit_ns: int) -> bool:
    return bool(_EPOCH_SECONDS[0] < float(time) * unit_ns / SECOND_NS < _EPOCH_SECONDS[1])


def _day_of_1970(days: float) -> float | None:
    """In the count of days by which this would be a date."""
    counts = (SERIAL_DAY_OF_1970, _MATLAB_1970, _JULIAN_1970)
    return next((day for day in counts if _is_epoch(days - day, DAY_NS)), None)


def _is_round(step: float) -> bool:
    return abs(float(f"{step:.2g}") - step) < step * 1e-3


def _as_ns(times: NDArray[np.float64], unit_ns: int) -> NDArray[np.int64]:
    if abs(times[0]) * unit_ns < 1e15:
        return np.rint(times * unit_ns).astype(np.int64)
    # A float holds a date to a microsecond or so, and the rest is noise.
    grain_ns = 10_000 if unit_ns == DAY_NS else 1000
    return np.rint(times * (unit_ns / grain_ns)).astype(np.int64) * grain_ns


def _running_on(source: Iterable[Rows], round_ns: int, first_ns: int) -> Iterator[Rows]:
    """Times that go round each day or hour, made to run on into the next."""
    last_ns, rounds = None, first_ns // round_ns
    for rows in source:
        clock_ns = rows.stamps_ns
        assert clock_ns is not None
        wraps = np.diff(clock_ns, prepend=last_ns or clock_ns[0]) < -round_ns // 2
        passed = rounds + np.cumsum(wraps)
        last_ns, rounds = int(clock_ns[-1]), int(passed[-1])
        yield replace(rows, stamps_ns=clock_ns + passed * round_ns)


def _evenly_spaced(source: Iterable[Rows], rate_hz: float | None) -> Iterator[Block]:
    first = 0
    for rows in source:
        end = first + rows.values.shape[1]
        times_ns = None
        if rate_hz is not None:
            times_ns = np.rint(np.arange(first, end) * (1e9 / rate_hz)).astype(np.int64)
        yield Block(rows.values, times_ns, NO_GAPS, rate_hz, rows.share_read)
        first = end
