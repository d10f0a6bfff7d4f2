"""The corrections of readings that an engineer can ask for, each checked as far as it can be."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress

from msgspec.structs import replace

from spanlife.core.errors import UnknownError, require_known
from spanlife.core.times import MINUTE_NS, SECOND_NS, YEAR_2000_NS, rfc3339, when
from spanlife.ledger.intake import LONGEST_LEAD_NS
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.readings.blame import unmended_incidents
from spanlife.ledger.readings.evidence import Evidence
from spanlife.ledger.transaction import BridgeTransaction
from spanlife.monitor.readings.corrections import (
    ClockStep,
    Period,
    Retiming,
    Run,
    Scale,
    Shift,
    Span,
    Swap,
    Withdrawal,
)
from spanlife.monitor.readings.incidents import Cause, Incident
from spanlife.monitor.readings.placing import REACH_NS
from spanlife.monitor.screening.limits import LOGGER_SENTINELS
from spanlife.monitor.stress.samples import same_rate
from spanlife.operations.preconditions import require_period
from spanlife.operations.readings.changing import REPLACE_INSTEAD, Change, import_is_lost
from spanlife.operations.routing import Routes
from spanlife.store.archive.index import FileState
from spanlife.store.audit import Entry
from spanlife.store.errors import StoreDamaged
from spanlife.store.stores import BridgeStore

_LONGEST_SHIFT_S = 100 * 366 * 86_400


def scale(
    ledger: Ledger, bridge: str, gauges: Sequence[str], period: Period, factor: float
) -> Change:
    if not gauges:
        raise ValueError("name the gauge whose readings are to be scaled")
    if not (math.isfinite(factor) and factor):
        raise ValueError(
            f"a factor of {factor:g} would hide every load: exclude the period instead"
        )
    known, notes = ledger.site.bridge(bridge).gauges, list[str]()
    gauges, period = _known(ledger, bridge, gauges), _past(ledger, period, notes)
    codes = {*LOGGER_SENTINELS, *(code for gauge in gauges for code in known[gauge].sentinels)}
    return Change(bridge, Scale(gauges, *period, factor, tuple(sorted(codes))), notes=notes)


def shift(
    ledger: Ledger, bridge: str, gauges: Sequence[str], period: Period, by_s: float
) -> Change:
    """Move the period's readings in time. With no `gauges`, those of all gauges."""
    if not 0 < abs(by_s) < _LONGEST_SHIFT_S:
        raise ValueError(f"{by_s:g} s is no shift: give the seconds to add, such as -3600")
    notes, by_ns = list[str](), round(by_s * SECOND_NS)
    gauges = _known(ledger, bridge, gauges or list(ledger.site.bridge(bridge).gauges))
    period = _past(ledger, period, notes)
    with ledger.reading() as store:
        evidence = Evidence(store.bridge(bridge))
        first_ns, extent = evidence.first_from(period[0]), evidence.extent()
    if first_ns is not None and extent and first_ns < period[1]:
        _require_possible(ledger, first_ns + by_ns, min(period[1], extent[1]) + by_ns)
    return Change(bridge, Shift(gauges, *period, by_ns), notes=notes)


def swap(ledger: Ledger, bridge: str, gauges: Sequence[str], period: Period) -> Change:
    if len(set(gauges)) != 2:
        raise ValueError("name the two gauges whose channels were swapped")
    notes: list[str] = []
    return Change(
        bridge, Swap(_known(ledger, bridge, gauges), *_past(ledger, period, notes)), notes=notes
    )


def clock_step(ledger: Ledger, bridge: str | None, alert_id: str) -> Change:
    """Mend what the alert names: a step of the clock, or a rate that the site file has mended."""
    with ledger.reading() as store:
        alert = store.alerts.get(alert_id)
        if alert is None or not alert.subject.bridge or bridge not in (None, alert.subject.bridge):
            raise UnknownError(
                f"{f'bridge {bridge!r}' if bridge else 'the site'} has no alert {alert_id!r}"
            )
        bridge, named = alert.subject.bridge, alert.finding.evidence.get("incidents", ())
        incidents = [
            one for one in unmended_incidents(store.bridge(bridge)) if one.id in named and one.run
        ]
    if not incidents:
        raise ValueError(f"alert {alert_id} names no step of a clock that is still to be mended")
    if incidents[0].cause is not Cause.RATE:
        return mend_clock(ledger, bridge, incidents)
    if changes := retimings(ledger, bridge, incidents):
        return changes[0]
    raise ValueError(
        f"alert {alert_id} is about a rate: first set rate_hz in the site file, and reload it"
    )


def mend_clock(
    ledger: Ledger, bridge: str, incidents: Sequence[Incident], *, as_stamped: bool = False
) -> Change:
    """`as_stamped` lets readings that were set aside count where they are."""
    runs, periods, notes = [], [], list[str]()
    for incident in incidents:
        assert incident.run is not None
        run, is_set_aside = incident.run, incident.cause in (Cause.FUTURE, Cause.TOO_OLD)
        if as_stamped:
            run = replace(run, shift_ns=0, through_arrival=incident.through_arrival)
        start_ns = min(run.start_ns, incident.first_ns) if is_set_aside else run.start_ns
        end_ns = max(incident.last_ns + 1, incident.run_end_ns)
        _require_possible(ledger, start_ns + run.shift_ns, end_ns + run.shift_ns)
        runs.append(replace(run, start_ns=start_ns))
        periods += [(start_ns, end_ns), (start_ns + run.shift_ns, end_ns + run.shift_ns)]
        if is_set_aside:
            notes += _moved_before(ledger, bridge, run, (start_ns, end_ns))
        follows_on = run.start_ns + run.shift_ns == incident.resume_ns
        if (is_set_aside or incident.resume_ns) and not (follows_on or as_stamped):
            notes.append(_estimate_note(run, periods[-1]))
    if any(run.through_arrival is None and run.shift_ns for run in runs):
        notes.append("Later readings move as well, for as long as the logger stays on that clock.")
    step = ClockStep(tuple(runs), tuple(periods))
    return Change(
        bridge,
        step,
        notes=list(dict.fromkeys(notes)),
        also=lambda opened: _settle(opened, incidents, ends_runs=as_stamped),
    )


def _estimate_note(run: Run, moved: Period) -> str:
    start, end = rfc3339(moved[0] // SECOND_NS * SECOND_NS), rfc3339(moved[1] + SECOND_NS)
    gauges = " ".join(f"--gauge {gauge}" for gauge in run.gauges)
    return (
        f"The move of {run.shift_ns / SECOND_NS:+,.3f} s is an estimate from when the readings "
        "arrived, since they do not follow straight on from earlier live ones. A backlog lands "
        "late. If you know the exact move, make this correction and then run `spanlife correct` "
        f"with `{gauges} --shift {start} {end} SECONDS`, where SECONDS is the exact move less "
        "this one."
    )


def _moved_before(ledger: Ledger, bridge: str, run: Run, stamps: Period) -> Iterator[str]:
    """Warn of readings that may have been sent again, cut into other messages."""
    with ledger.reading() as snapshot:
        store = snapshot.bridge(bridge)
        for entry_id, step in store.reading_corrections.in_force().by_id.items():
            for other in step.runs if isinstance(step, ClockStep) else ():
                earlier = store.incidents.get(other.incident)
                span = Span(other.gauges, other.start_ns, earlier.last_ns + 1)
                if other.shift_ns != run.shift_ns and span.meets(Span(run.gauges, *stamps)):
                    yield (
                        f"Correction {entry_id} moved readings with these same stamps to another "
                        "time. If the logger has sent those readings again, this correction "
                        "counts them twice: do not make it, or undo it."
                    )


def retimings(ledger: Ledger, bridge: str, incidents: Sequence[Incident]) -> list[Change]:
    """A change for each rate that these incidents had wrong, and the site file now has right."""
    gauges = ledger.site.bridge(bridge).gauges
    by_rate: dict[float, list[Incident]] = {}
    for one in (one for one in incidents if one.cause is Cause.RATE):
        rates_hz = {gauges[name].rate_hz for name in one.gauges if name in gauges}
        rate_hz = (rates_hz.pop() if len(rates_hz) == 1 else None) or 0.0
        if rate_hz > one.assumed_hz and same_rate(rate_hz, one.rate_hz or rate_hz):
            by_rate.setdefault(rate_hz, []).append(one)
    return [_retiming(bridge, own, rate_hz) for rate_hz, own in by_rate.items()]


def _retiming(bridge: str, own: Sequence[Incident], rate_hz: float) -> Change:
    runs = tuple(one.run for one in own if one.run)
    periods = tuple(
        (run.start_ns - REACH_NS, one.last_ns + REACH_NS)
        for run, one in zip(runs, own, strict=True)
    )
    correction = Retiming(runs, periods, rate_hz)
    return Change(bridge, correction, also=lambda opened: _settle(opened, own, ends_runs=False))


def undo(ledger: Ledger, entry: Entry) -> Change:
    """Take back an import, a correction of readings or a recount."""
    if entry.bridge is None:
        raise UnknownError(f"the audit log has no correction {entry.id}")
    ledger.site.bridge(bridge := entry.bridge)
    with ledger.reading() as snapshot:
        in_force = (store := snapshot.bridge(bridge)).reading_corrections.in_force()
        if entry.action == "import":
            if in_force.is_withdrawn(entry.id):
                raise ValueError(f"import {entry.id} is undone already")
            return _withdrawal(ledger, store, entry)
    if (correction := in_force.by_id.get(entry.id)) is None:
        raise UnknownError(f"entry {entry.id} is not a correction in force")
    runs = correction.runs if isinstance(correction, ClockStep) else ()

    def keep_apart(opened: BridgeTransaction) -> None:
        for incident in (opened.store.incidents.get(run.incident) for run in runs):
            incident.is_contradicted = True
            opened.store.incidents.put(incident)

    return Change(bridge, correction, undoes=entry.id, also=keep_apart)


def _withdrawal(ledger: Ledger, store: BridgeStore, entry: Entry) -> Change:
    if (imported := store.imports.get(entry.id)) is None:
        raise ValueError(
            f"import {entry.id} was made by a release that did not mark its readings, so it cannot "
            f"be undone. {REPLACE_INSTEAD}, or exclude that time"
        )
    files = store.archive.of_source(entry.id)
    is_off = not ledger.site.archive.budget_bytes(store.send_queue.is_enrolled())
    lost = [(span.start_ns, span.end_ns) for span in imported.spans if is_off and not files]
    for file in files:
        with suppress(StoreDamaged):
            if file.state in (FileState.KEPT, FileState.ABSENT):
                store.archive_files.read(file, ())
                continue
        lost.append((file.first_ns, file.last_ns))
    if lost:
        raise import_is_lost(entry.id, lost)

    def end_import(bridge: BridgeTransaction) -> None:
        imported.is_finished = True
        bridge.store.imports.put(imported)

    return Change(store.bridge, Withdrawal(entry.id, imported.spans), also=end_import)


def _settle(bridge: BridgeTransaction, incidents: Sequence[Incident], *, ends_runs: bool) -> None:
    """Take the incidents' messages off the set-aside list, since their readings now count."""
    routes, rejected = Routes(bridge.site), bridge.store.rejected
    for incident in incidents:
        period_ns = incident.received_ns, incident.latest_received_ns
        for entry in rejected.received_between(incident.set_aside_as, *period_ns):
            if bridge.id in (routes.bridges_of(entry.topic) or ()):
                rejected.remove(entry.id)
    if ends_runs:
        bridge.state.readings.end_runs(bridge.store, {incident.id for incident in incidents})


def _known(ledger: Ledger, bridge: str, gauges: Sequence[str]) -> tuple[str, ...]:
    for gauge in gauges:
        require_known(f"gauge on bridge {bridge!r} named", gauge, ledger.site.bridge(bridge).gauges)
    return tuple(dict.fromkeys(gauges))


def _past(ledger: Ledger, period: Period, notes: list[str]) -> Period:
    """The period cut off at the present, so that a mistyped end changes no future reading."""
    (start_ns, end_ns), now_ns = period, ledger.clock()
    require_period(start_ns, end_ns)
    latest_ns = now_ns + LONGEST_LEAD_NS
    if start_ns >= latest_ns:
        raise ValueError(f"{when(start_ns)} lies ahead: record it once it has happened")
    if end_ns > latest_ns + MINUTE_NS:
        end_ns = now_ns if now_ns > start_ns else latest_ns
        notes.append(f"The period's end lies ahead, so it ends at {when(end_ns)} instead.")
    return start_ns, end_ns


def _require_possible(ledger: Ledger, first_ns: int, last_ns: int) -> None:
    if first_ns < YEAR_2000_NS:
        raise ValueError("that would put readings before the year 2000")
    if last_ns > ledger.clock() + LONGEST_LEAD_NS:
        raise ValueError(
            f"that would put readings at {when(last_ns)}, ahead of this machine's clock. If this "
            "machine's clock is slow, mend that first"
        )
