"""Find the temperature to go on with, and keep track of thermometers that are dead or late."""

from collections.abc import Iterable
from dataclasses import dataclass

from spanlife.core.frame import Frame
from spanlife.core.times import HOUR_NS, merge_periods
from spanlife.ledger.readings.evidence import Evidence
from spanlife.ledger.record import DetailRecord
from spanlife.monitor.readings.corrections import Period
from spanlife.monitor.readings.incidents import Cause, Incident
from spanlife.monitor.stress import assembly
from spanlife.monitor.stress.formula import StressFormula
from spanlife.monitor.stress.temperature import patience_ns
from spanlife.store.readings.rebuilds import Job

LATE = "the counting of late temperatures"


@dataclass(slots=True)
class Temperatures:
    """What counting a backlog has shown of a detail's thermometer."""

    held: Period | None = None
    """The newest samples, if they were counted at an earlier temperature."""
    measured_ns: int = 0
    """The newest sample that had a temperature of its own."""
    late: Period | None = None
    """Of readings that came after their time was counted."""


def stand_in(evidence: Evidence, formula: StressFormula, time_ns: int) -> float | None:
    """The last sound reading before a time or, if there is none, the first after it."""
    gauge = formula.gauges[-1]
    for frames in evidence.hours_before(gauge, time_ns):
        if (found := _sound_at(frames, formula, -1)) is not None:
            return found
    while (next_ns := evidence.first_from(time_ns)) is not None:
        time_ns = next_ns + HOUR_NS
        if (
            found := _sound_at(evidence.countable(next_ns, time_ns, [gauge]), formula, 0)
        ) is not None:
            return found
    return None


def _sound_at(frames: Iterable[Frame], formula: StressFormula, end: int) -> float | None:
    # An hour of nothing but zeros is passed over, since it may be a dead channel.
    values = assembly.thermometer(list(frames), formula, float("inf")).readings[0]
    return float(values[end]) if len(values) else None


def note(record: DetailRecord, seen: Temperatures, now_ns: int) -> bool:
    """Returns whether the thermometer's incident has changed."""
    store, formula = record.bridge_store, record.detail.formula
    gauges, wait_ns = formula.gauges[-1:], patience_ns(formula.thermometer_period_ns)
    own = (i for i in store.incidents.open() if (i.cause, i.gauges) == (Cause.THERMOMETER, gauges))
    incident, again = next(own, None), [seen.late] if seen.late else []
    read_ns = max(seen.measured_ns, seen.late[1] + wait_ns if seen.late else 0)
    is_over = incident is not None and read_ns > incident.last_ns
    if incident and is_over:
        incident.readings = 0
        store.incidents.put(incident)
        if incident.first_ns - (record.total().first_ns or 0) <= wait_ns:
            # No temperature was known at all, so its first reading would look like a step.
            again.append((incident.first_ns, incident.last_ns + 1))
        incident = None
    if seen.held:
        incident = incident or Incident(Cause.THERMOMETER, gauges, *seen.held, now_ns, readings=1)
        incident.note(*seen.held, 0, now_ns)
        store.incidents.put(incident)
    if again:
        _count_again(record, [(start - wait_ns, end + wait_ns) for start, end in again], now_ns)
    return is_over or bool(seen.held)


def _count_again(record: DetailRecord, periods: list[Period], now_ns: int) -> None:
    rebuilds, details = record.bridge_store.rebuilds, [record.detail.id]
    waiting = (job for job in rebuilds.all() if (job.what, job.details) == (LATE, details))
    job = next(waiting, Job(LATE, [], details, asked_ns=now_ns))
    job.add_periods(merge_periods(periods))
    rebuilds.put(job)
