"""A logger file of any format, as blocks of readings with their times."""

import copy
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from spanlife.core.statistics import in_words, is_no_history
from spanlife.ingest.files.cautions import cautions
from spanlife.ingest.files.columns import NS_PER, Column, fold, listed, without
from spanlife.ingest.files.errors import naming
from spanlife.ingest.files.formats import open_source
from spanlife.ingest.files.long_table import as_columns
from spanlife.ingest.files.options import ReadOptions
from spanlife.ingest.files.packing import unpack
from spanlife.ingest.files.roles import (
    Signal,
    find_roles,
    likely_gauges,
    reading_column,
    with_units,
)
from spanlife.ingest.files.source import Source
from spanlife.ingest.files.timeline import Block
from spanlife.ingest.files.timing import Timing


class Record:
    def __init__(
        self, path: Path, options: ReadOptions | None = None, source: Source | None = None
    ) -> None:
        """With a `source`, no file is opened, and `path` only names it in messages."""
        self.path, self.options = path, options or ReadOptions()
        with naming(path):
            if (unit := self.options.time_unit) and fold(unit) not in NS_PER:
                raise ValueError(f"--time-unit is ns, us, ms, s, min, h or d, not {unit!r}.")
            if source is None:
                self._file = unpack(path)
                source = open_source(self._file.path, self.options)
                source.notes += self._file.notes
            self._source = source
            rate_given = self.options.rate_hz is not None
            self._roles = find_roles(self._source, self.options.time_column, rate_given)
            if table := as_columns(self._source, self._roles, self.options):
                self._source, self._roles = table, table.roles()
            self._use_time(self._roles.time)
        self.columns, self.notes = self._source.columns, self._source.notes
        self.readings = self._roles.readings
        self._is_sparse = False

    def _use_time(self, columns: list[Column]) -> None:
        first_times = self._roles.seen.get(columns[0]) if columns else None
        self._timing = Timing(columns, first_times, self.options)
        self.time_columns, self.dated = columns, self._timing.dated
        self.zoned = self._timing.zoned
        """Whether the file itself says how its times relate to UTC."""

    @property
    def is_utc(self) -> bool:
        """Whether dated times are read as UTC, and not as the logger's own clock."""
        return self.zoned or self.options.timezone is not None

    def column(self, wanted: str) -> Column:
        """A column of readings, by name or by position from 1."""
        with naming(self.path):
            return reading_column(self.columns, self._roles, wanted)

    def gauges(self) -> list[Column]:
        """The columns that may hold strain or stress."""
        with naming(self.path):
            if gauges := without(likely_gauges(self.readings), self._roles.seldom):
                return gauges
            raise ValueError(
                f"no column holds strain or stress, by its name and unit: {listed(self.columns)}. "
                "Choose one with --column and --unit."
            )

    def signals(self, wanted: Sequence[str] = (), unit: str | None = None) -> list[Signal]:
        """The columns to count, each with its unit: those wanted, or else all likely gauges."""
        columns = list(dict.fromkeys(map(self.column, wanted))) or self.gauges()
        if not wanted:
            self.note_left_out(without(self.readings, columns))
        with naming(self.path):
            signals = with_units(columns, unit, bool(wanted), self.notes)
        self.notes += cautions([signal.column for signal in signals])
        return signals

    def note_left_out(self, columns: Sequence[Column]) -> None:
        reasons: dict[str, list[Column]] = {}
        for column in columns:
            reason = "neither strain nor stress"
            if is_no_history(column.statistic):
                reason = f"the {in_words(column.statistic)} of each interval"
            elif column in self._roles.seldom:
                reason = "nearly empty, with no name"
            reasons.setdefault(reason, []).append(column)
        self.notes += (f"Left out as {reason}: {listed(own)}." for reason, own in reasons.items())

    def parts(self, columns: Sequence[Column]) -> list[tuple["Record", list[Column]]]:
        """The columns in groups that share their times, each with the record to read it from."""
        groups: dict[tuple[Column | None, Hashable, Hashable], list[Column]] = {}
        for column in columns:
            clock = self._roles.clocks.get(column)
            stated = None if clock or self.time_columns else (column.rate_hz, column.zero)
            apart = column if self._roles.has_own_rows else stated
            groups.setdefault((clock, self._roles.spacing(column), apart), []).append(column)
        parts = []
        for (clock, spacing, _), own in groups.items():
            part = self._timed_by(clock)
            part._is_sparse = spacing is not None
            if part.time_columns and (spacing or len(groups) > 1):
                part.options = replace(self.options, rate_hz=None)
            parts.append((part, own))
        return parts

    def _timed_by(self, clock: Column | None) -> "Record":
        part = copy.copy(self)
        if clock and [clock] != self.time_columns[:1]:
            with naming(self.path):
                part._use_time([clock])
        return part

    def take_rate(self, rate_hz: float, columns: Sequence[Column]) -> None:
        """For a part with no times, whose readings are known to come at this rate."""
        every, _ = self._roles.spacing(columns[0]) or (1, 0)
        self.options = replace(self.options, rate_hz=rate_hz * every)

    def start(self, columns: Sequence[Column]) -> datetime | None:
        """When the times of this part read 0, if its header says so and its rows do not."""
        if self.dated or any(column.stamp for column in self.time_columns):
            return None
        return (self.time_columns or columns)[0].zero

    def blocks(self, columns: Sequence[Column], day_ns: int | None = None) -> Iterator[Block]:
        """The whole file, in order. Dated times are in UTC if their zone is known.

        `day_ns` is the date, as its midnight in UTC, of a file that has only times of day.
        """
        with naming(self.path):
            timing, empty = self._timed_by(self._shared_clock(columns))._timing, True
            for block in timing.blocks(
                self._source, columns, self.options, day_ns, self._is_sparse
            ):
                empty = False
                yield block
            if empty:
                raise ValueError("no row could be read. " + " ".join(self.notes))

    def _shared_clock(self, columns: Sequence[Column]) -> Column | None:
        first, *others = dict.fromkeys(map(self._roles.clocks.get, columns)) or [None]
        seen = self._roles.seen
        for other in others:
            is_alike = first in seen and other in seen and columns[0].clock is None
            if not (is_alike and np.array_equal(seen[first], seen[other])):  # type: ignore[index]
                raise ValueError("the channels differ in rate or start. Choose some with --column.")
        return first
