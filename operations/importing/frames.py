"""A logger file as frames of one bridge, dated in UTC and in its gauges' units."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from spanlife.core.frame import Frame
from spanlife.core.times import DAY_NS, since_epoch_ns
from spanlife.ingest.files.errors import naming
from spanlife.ingest.files.local_time import LocalClock, as_text
from spanlife.ingest.files.options import ReadOptions
from spanlife.ingest.files.record import Record
from spanlife.ingest.files.roles import stated_time_unit
from spanlife.ingest.files.stamps import FIRST_YEAR, LAST_YEAR
from spanlife.ingest.files.timeline import Block
from spanlife.ingest.settings import zone_named
from spanlife.ledger.intake import LONGEST_LEAD_NS, YEAR_2000_NS
from spanlife.ledger.site import Bridge
from spanlife.operations.importing.columns import find_feeds

_SECONDS_PER_OTHER_UNIT = {"ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60, "h": 3600, "d": 86_400}


@dataclass(frozen=True)
class Reading:
    """How to read files for a bridge. The fields are the flags of `spanlife import`."""

    options: ReadOptions = field(default_factory=ReadOptions)
    mapping: dict[str, str] = field(default_factory=dict)
    """Each gauge's column."""
    unit: str | None = None
    start: str | None = None
    start_from_name: str | None = None
    redate: bool = False
    """Whether the start also moves a file that has dates of its own."""
    undated_start: datetime | None = None
    """For a file that nothing else dates."""

    def __post_init__(self) -> None:
        if self.start and self.start_from_name:
            raise ValueError("give --start or --start-from-name, not both.")


def check_times(frame: Frame, now_ns: int) -> None:
    """Refuse, with the flag that helps, times that the ledger would refuse."""
    if frame.t0_ns < YEAR_2000_NS:
        raise ValueError(
            f"it begins at {as_text(frame.t0_ns)}, before 2000. If the logger lost its clock, give "
            "the first row's true time with --start."
        )
    if frame.last_ns > now_ns + LONGEST_LEAD_NS:
        raise ValueError(
            f"it runs to {as_text(frame.last_ns)}Z, which is in the future. Check --timezone, "
            "--date-order and the start."
        )


class FileFrames:
    """Reads the header at once, so that a wrong flag shows before any sample is used."""

    def __init__(self, path: Path, bridge: Bridge, reading: Reading) -> None:
        self.path, self._reading = path, reading
        self._zone = reading.options.timezone or bridge.timezone
        self._zone_given = bool(reading.options.timezone) or "timezone" in bridge.model_fields_set
        zone_named(self._zone)
        self._record = Record(path, replace(reading.options, timezone=self._zone))
        self.notes = self._record.notes
        self.share_read = 0.0
        with naming(path):
            self.feeds = find_feeds(self._record, bridge, reading.mapping, reading.unit)
            self._start = self._given_start()
            if self._start is None and not self._record.dated:
                self._start = reading.undated_start
                if self._start is None:
                    raise ValueError(
                        "its times have no date. Give the first row's time, as in --start "
                        "2026-05-01T12:00:00Z, or take it from the name with --start-from-name."
                    )
            rates_hz = {feed.settings.rate_hz for feed in self.feeds}
            self._site_rate_hz = rates_hz.pop() if len(rates_hz) == 1 else None
            if not self._record.time_columns and reading.options.rate_hz is None:
                if self._site_rate_hz is None:
                    raise ValueError(
                        "there is no time column, and the site file gives no one rate_hz for "
                        "these gauges. Give --rate."
                    )
                self._record.options = replace(self._record.options, rate_hz=self._site_rate_hz)

    def __iter__(self) -> Iterator[Frame]:
        gauges = tuple(feed.gauge for feed in self.feeds)
        shift_ns = None
        with naming(self.path):
            for block in self._record.blocks([feed.column for feed in self.feeds], self._day_ns()):
                assert block.times_ns is not None
                if shift_ns is None:
                    shift_ns = self._shift_ns(int(block.times_ns[0]))
                    self._check_first(block)
                values = np.array(block.values, order="C")
                for feed, readings in zip(self.feeds, values, strict=True):
                    feed.convert(readings)
                stamps_ns = block.times_ns + shift_ns
                self.share_read = block.share_read
                yield Frame(gauges, values, int(stamps_ns[0]), block.rate_hz, stamps_ns)

    def _given_start(self) -> datetime | None:
        start, form, name = self._reading.start, self._reading.start_from_name, self.path.stem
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

    def _day_ns(self) -> int | None:
        """The start's date, if that is all it gives and the file has times of day."""
        columns = self._record.time_columns
        if self._start is None or self._start.tzinfo or self._record.dated or not columns:
            return None
        wall_ns = since_epoch_ns(self._start.replace(tzinfo=UTC))
        return wall_ns if columns[0].stamp and wall_ns % DAY_NS == 0 else None

    def _shift_ns(self, first_ns: int) -> int:
        """What takes the file's times to UTC."""
        start = self._start
        lost_clock = first_ns < YEAR_2000_NS
        if self._record.dated and not (start and (lost_clock or self._reading.redate)):
            if start:
                self.notes.append("The file has dates of its own, which were used.")
            if not self._record.zoned:
                self._note_assumed_zone()
            return 0
        assert start is not None
        if start.tzinfo:
            return since_epoch_ns(start) - first_ns
        self._note_assumed_zone()
        if self._day_ns() is not None:
            return 0
        wall_ns = np.array([since_epoch_ns(start.replace(tzinfo=UTC))])
        start_ns = LocalClock(zone_named(self._zone)).to_utc(wall_ns, lambda _: "the start")[0]
        if self._record.dated and lost_clock:
            self.notes.append(f"Dates from {as_text(first_ns)} were moved to the start given.")
        return int(start_ns) - first_ns

    def _note_assumed_zone(self) -> None:
        if not self._zone_given:
            self.notes.append("The times name no zone, and were taken as UTC. --timezone sets it.")

    def _check_first(self, block: Block) -> None:
        for feed, readings in zip(self.feeds, block.values, strict=True):
            feed.check_size(readings)
        times = self._record.time_columns
        if not times or times[0].stamp or stated_time_unit(times[0]) or self._record.dated:
            return
        if self._reading.options.time_unit or not (block.rate_hz and self._site_rate_hz):
            return
        for unit, seconds in _SECONDS_PER_OTHER_UNIT.items():
            if abs(block.rate_hz / seconds / self._site_rate_hz - 1) < 0.01:
                raise ValueError(
                    f"in seconds, the times give {block.rate_hz:g} Hz, but the gauges run at "
                    f"{self._site_rate_hz:g} Hz. Give --time-unit {unit}, or s if that is right."
                )
        if abs(block.rate_hz / self._site_rate_hz - 1) > 0.1:
            self.notes.append(
                f"{times[0].name!r} was taken for seconds, which gives {block.rate_hz:g} Hz, not "
                f"the site file's {self._site_rate_hz:g}."
            )
