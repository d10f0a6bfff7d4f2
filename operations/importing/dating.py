"""What takes a file's times to UTC: its own dates, the user's start, or its header's."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from spanlife.core.times import DAY_NS, YEAR_2000_NS, since_epoch_ns
from spanlife.ingest.files.columns import Column
from spanlife.ingest.files.local_time import LocalClock, Times, as_text
from spanlife.ingest.files.packing import plain_stem
from spanlife.ingest.files.record import Record
from spanlife.ingest.files.stamps import FIRST_YEAR, LAST_YEAR
from spanlife.ingest.settings import zone_named
from spanlife.operations.importing.reading import Reading


class Dating:
    def __init__(
        self, parts: Sequence[tuple[Record, list[Column]]], reading: Reading, zone_given: bool
    ) -> None:
        self._record, self._redate, self._zone_given = parts[0][0], reading.redate, zone_given
        self._dated = all(record.dated for record, _ in parts)
        self._zeros = [record.start(columns) for record, columns in parts]
        self._start = _given_start(reading, plain_stem(self._record.path))
        if any(record.dated for record, _ in parts) != self._dated:
            raise ValueError("some of its channels have dates, and some not. Import them apart.")
        if self._start is None and not self._dated:
            self._start = reading.undated_start
            if self._start is None and not all(self._zeros):
                unused = [note for note in self._record.notes if "header's start" in note]
                raise ValueError(
                    " ".join(unused)
                    or "its times have no date. Give the first row's time, as in --start "
                    "2026-05-01T12:00:00Z, or take it from the name with --start-from-name."
                )
        self._shifts_ns = [0] * len(parts)
        self._moves_lost_rows = False

    @property
    def day_ns(self) -> int | None:
        """The start's date, if that is all it gives and the file has times of day."""
        columns = self._record.time_columns
        if self._start is None or self._start.tzinfo or self._dated or not columns:
            return None
        wall_ns, shape = _wall_ns(self._start), columns[0].stamp
        return wall_ns if shape and not shape.hourless and wall_ns % DAY_NS == 0 else None

    def begin(self, firsts_ns: Sequence[int]) -> None:
        """Work out each part's shift to UTC, from its first time as the file gives it."""
        start, notes = self._start, self._record.notes
        lost_clock = min(firsts_ns) < YEAR_2000_NS
        if self._dated and not (start and (lost_clock or self._redate)):
            if start:
                notes.append("The file has dates of its own, which were used.")
            if not self._record.zoned:
                self._note_assumed_zone()
        elif start is None:
            self._shifts_ns = [self._in_utc(zero) for zero in self._zeros if zero]
            if not self._shifts_ns[1:] or len(set(self._shifts_ns)) == 1:
                notes.append("It is dated by its header. --start overrules that.")
        elif self.day_ns is None:
            leads_ns = [_wall_ns(zero) if zero and all(self._zeros) else 0 for zero in self._zeros]
            first_ns = min(map(sum, zip(leads_ns, firsts_ns, strict=True)))
            self._shifts_ns = [self._in_utc(start) - first_ns + lead for lead in leads_ns]
            if self._dated and lost_clock:
                self._moves_lost_rows = not self._redate
                notes.append(f"Dates from {as_text(first_ns)} were moved to the start given.")
        else:
            self._note_assumed_zone()

    def in_utc(self, part: int, times_ns: Times) -> Times:
        if self._moves_lost_rows:
            # Rows from after the clock was set again are right as they are.
            return np.where(times_ns < YEAR_2000_NS, times_ns + self._shifts_ns[part], times_ns)
        return times_ns + self._shifts_ns[part]

    def _in_utc(self, moment: datetime) -> int:
        if moment.tzinfo:
            return since_epoch_ns(moment)
        self._note_assumed_zone()
        clock = LocalClock(zone_named(self._record.options.timezone or "UTC"))
        return int(clock.to_utc(np.array([_wall_ns(moment)]), lambda _: "the start")[0])

    def _note_assumed_zone(self) -> None:
        if not self._zone_given:
            self._record.notes.append(
                "The times name no zone, and were taken as UTC. --timezone sets it."
            )


def _wall_ns(moment: datetime) -> int:
    return since_epoch_ns(moment.replace(tzinfo=moment.tzinfo or UTC))


def _given_start(reading: Reading, name: str) -> datetime | None:
    start, form = reading.start, reading.start_from_name
    if start is None and form is None:
        return None
    try:
        if form is not None:
            moment = datetime.strptime(name, form)  # noqa: DTZ007
        else:
            moment = datetime.fromisoformat(str(start).strip().upper())
    except (ValueError, re.error):
        raise ValueError(
            f"the name {name!r} does not fit --start-from-name {form!r}. The format covers "
            "the whole name without its suffix, as %y%m%d%H%M does 1603161045."
            if form
            else f"--start takes a time like 2026-05-01T12:00:00Z, not {start!r}."
        ) from None
    if not FIRST_YEAR < moment.year <= LAST_YEAR:
        raise ValueError(f"the start, {moment}, needs a year that can be right.")
    return moment
