"""Incidents: runs of readings that could not be counted as they came, each with a likely cause."""

from collections.abc import Iterable, Sequence
from enum import StrEnum
from typing import Protocol

import msgspec

from spanlife.core.raw import LIVE, UNPLACED, RawFrame
from spanlife.core.times import HOUR_NS, MINUTE_NS
from spanlife.monitor.readings.corrections import Run

_SEPARATE_ALERTS = 3
"""Further incidents of one cause share the last alert, so that a restless clock floods nobody."""


class Cause(StrEnum):
    """The values are stored."""

    STEP_BACK = "step-back"
    STEP_AHEAD = "step-ahead"
    FUTURE = "future"
    TOO_OLD = "too-old"
    RATE = "rate"
    TWO_SOURCES = "two-sources"
    TWO_RATES = "two-rates"
    DISORDER = "disorder"
    DIFFERS = "differs"
    IMPORT = "import"
    CORRECTION = "correction"
    THERMOMETER = "thermometer"

    @property
    def is_of_clock(self) -> bool:
        return self in (Cause.STEP_BACK, Cause.STEP_AHEAD, Cause.FUTURE, Cause.TOO_OLD)


class Incident(msgspec.Struct):
    """Stored as JSON: add fields with defaults, and never rename one."""

    cause: Cause
    gauges: tuple[str, ...]
    first_ns: int
    last_ns: int
    """With `first_ns`, the times of the readings concerned, on their own clock."""
    received_ns: int
    id: int = 0
    source: int = LIVE
    readings: int = 0
    """How many are still conflicting or set aside."""
    after_arrival: int = 0
    through_arrival: int = 0
    """With `after_arrival`, when those readings arrived."""
    latest_received_ns: int = 0
    run: Run | None = None
    """The frames that a correction would move, and by how much."""
    rate_hz: float | None = None
    """The rate that the stamps show."""
    assumed_hz: float = 0.0
    run_end_ns: int = 0
    """Where the run had got to on its own clock, if it has ended."""
    resume_ns: int = 0
    """Where the next reading was due when the clock stepped. 0 if none came before."""
    lag_before_ns: int | None = None
    """How old the readings were on arrival, before the step."""
    is_contradicted: bool = False
    """Stamped ahead, by a logger whose later readings had earlier stamps. Or an engineer has undone
    its counting. Either way it does not count by itself once our clock is put right."""
    is_outwaited: bool = False
    """Stamped ahead, and our clock was seen to reach its last reading with no jump."""
    earlier_source: int = LIVE
    """Of two rates, the source that came first. `source` is the other."""
    is_faster: bool = False
    """Of two rates, whether `source` is the faster, which counts."""

    @property
    def set_aside_as(self) -> str:
        """The cause under which its messages are listed as set aside, if they are."""
        return UNPLACED if self.cause is Cause.RATE else self.cause

    def note(self, first_ns: int, last_ns: int, readings: int, now_ns: int) -> None:
        self.first_ns, self.last_ns = min(self.first_ns, first_ns), max(self.last_ns, last_ns)
        self.readings += readings
        self.latest_received_ns = now_ns

    def is_blamed_for(self, raw: RawFrame) -> bool:
        is_own = not set(self.gauges).isdisjoint(raw.frame.gauges)
        if self.cause is Cause.TWO_RATES:
            is_then = raw.frame.t0_ns <= self.last_ns and raw.frame.last_ns >= self.first_ns
            return is_own and is_then and raw.source in (self.source, self.earlier_source)
        if raw.source != self.source or self.cause is Cause.THERMOMETER:
            return False
        return raw.source != LIVE or (
            is_own and self.after_arrival < raw.arrival <= self.through_arrival
        )


class IncidentLog(Protocol):
    def get(self, incident_id: int) -> Incident: ...

    def put(self, incident: Incident) -> None:
        """A new one gets its id."""


def told_together(incidents: Iterable[Incident]) -> list[Sequence[Incident]]:
    """One group for each alert. Gauges in separate messages show one fault as several."""
    groups: list[list[Incident]] = []
    for incident in incidents:
        alike = [
            g for g in groups if (g[0].cause, g[0].source) == (incident.cause, incident.source)
        ]
        if alike and (len(alike) >= _SEPARATE_ALERTS or _is_same_fault(alike[-1], incident)):
            alike[-1].append(incident)
        else:
            groups.append([incident])
    return list(groups)


def _is_same_fault(group: Sequence[Incident], incident: Incident) -> bool:
    if incident.cause in (Cause.STEP_BACK, Cause.STEP_AHEAD):
        is_other_stream = all(one.gauges != incident.gauges for one in group)
        return is_other_stream and incident.received_ns - group[0].received_ns <= MINUTE_NS
    return incident.received_ns - max(one.latest_received_ns for one in group) <= HOUR_NS
