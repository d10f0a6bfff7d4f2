"""Alerts about gauges: silence and faults."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from spanlife.alerts import lifecycle
from spanlife.alerts.kinds import AlertKind
from spanlife.alerts.model import Clear, Finding
from spanlife.alerts.rules import thresholds
from spanlife.alerts.settings import resolve
from spanlife.core.times import HOUR_NS, SECOND_NS
from spanlife.ledger.checks.recorder import Desk
from spanlife.ledger.record import Book
from spanlife.monitor.record.summary import Total
from spanlife.monitor.screening.faults import NO_SIGNAL_NS
from spanlife.monitor.screening.flags import KIND, FaultKind
from spanlife.monitor.settings import GaugeSettings
from spanlife.store import timers
from spanlife.store.edge import devices
from spanlife.store.timers import Duty

if TYPE_CHECKING:
    from spanlife.ledger.transaction import Work

SILENCE = "silence"
_FAULT_WINDOW_NS = HOUR_NS
_LOOKS = 15
"""A bridge is looked at so many times within its limit of silence."""


class _Heard(NamedTuple):
    """Silence goes by when readings arrive, since a logger's clock may be wrong."""

    samples: int
    """A detail's count at the last look."""
    at_ns: int
    live: bool


def _recall(work: Work, bridge: str) -> dict[str, _Heard]:
    memory = timers.recall(work.db, Duty(SILENCE, bridge)) or {}
    return {detail: _Heard(*heard) for detail, heard in memory.items()}


def start_listening(work: Work, bridge: str) -> None:
    """The service heard nothing while it was down, so silence starts anew unless it is known."""
    duty, latest = Duty(SILENCE, bridge), Desk.of(work, bridge).latest(AlertKind.SILENCE)
    known = latest.finding.evidence["details"] if latest and latest.cleared_ns is None else ()
    memory = {
        detail: heard if detail in known else heard._replace(at_ns=work.now_ns)
        for detail, heard in _recall(work, bridge).items()
    }
    timers.remember(work.db, duty, memory)
    timers.schedule(work.db, duty, work.now_ns)


def note_import(work: Work, book: Book, total: Total) -> None:
    """A file is no sign of life, and a bridge known only from files is never silent."""
    bridge, detail = book.detail.bridge, book.detail.id
    memory = _recall(work, bridge)
    memory[detail] = memory.get(detail, _Heard(0, work.now_ns, False))._replace(
        samples=total.samples
    )
    timers.remember(work.db, Duty(SILENCE, bridge), memory)


def judge_silence(work: Work, duty: Duty) -> int:
    live, now_ns, before = work.live(duty.bridge), work.now_ns, _recall(work, duty.bridge)
    snapshot, memory = live.running_totals.snapshot(), {}
    heard_ns: dict[str, int] = {}
    quiet: dict[str, bool] = {}  # Each silent detail, and whether that was planned.
    shortest_ns, delay_ns = HOUR_NS, devices.delay_ns(work.db, duty.bridge)
    for index, detail in enumerate(live.details):
        samples = snapshot.total(index).samples
        heard = before.get(detail.id) or _Heard(0, now_ns, False)
        if heard.samples != samples:
            heard = _Heard(samples, now_ns, live=True)
        memory[detail.id] = heard
        own = resolve(work.site.alerts, live.settings, detail.settings)
        limit_ns = _limit_ns(own.silence_s, live.settings.gauges[detail.formula.gauges[0]])
        if (
            limit_ns is None
            or AlertKind.SILENCE in own.disabled_alerts
            or (samples and not heard.live)
        ):
            continue
        shortest_ns = min(shortest_ns, limit_ns)
        if now_ns - heard.at_ns >= limit_ns + delay_ns:
            quiet[detail.id] = own.in_maintenance(now_ns)
        for gauge in detail.formula.gauges:
            heard_ns[gauge] = max(heard_ns.get(gauge, 0), heard.at_ns)
    timers.remember(work.db, duty, memory)
    if not quiet or not all(quiet.values()):
        silent = {d.id: d.formula.gauges for d in live.details if quiet.get(d.id) is False}
        _report_silence(Desk.of(work, duty.bridge), thresholds.silence(heard_ns, silent, now_ns))
    # On a common beat, so that bridges which fall silent together are told of together.
    beat_ns = shortest_ns // _LOOKS
    return now_ns - now_ns % beat_ns + beat_ns


def _limit_ns(silence_s: float, gauge: GaugeSettings) -> int | None:
    if gauge.triggered and not gauge.longest_quiet_s:
        return None
    limit_s = max(silence_s, gauge.longest_quiet_s or 0, 3 / (gauge.rate_hz or 1000), 0.001)
    return round(limit_s * SECOND_NS)


def _report_silence(desk: Desk, verdict: Finding | Clear) -> None:
    if desk.judge(AlertKind.SILENCE, verdict) or not isinstance(verdict, Finding):
        return
    latest, now_ns = desk.latest(AlertKind.SILENCE), desk.work.now_ns
    if latest is None or latest.cleared_ns is not None:
        return
    known, silent = set(latest.finding.evidence["details"]), set(verdict.evidence["details"])
    if not latest.is_open:
        if silent - known:
            # Closing the alert of one dead gauge must not hide the next.
            desk.judge(AlertKind.SILENCE, Clear("Other gauges have fallen silent."))
            desk.judge(AlertKind.SILENCE, verdict)
    elif silent - known and not latest.recurrent and not desk.rules.in_maintenance(now_ns):
        desk.record(lifecycle.worsen(latest, verdict, desk.rules, now_ns))
    elif silent != known:
        desk.update(latest, verdict)


def judge_faults(desk: Desk, book: Book, total: Total) -> None:
    if total.last_ns is None:
        return
    start_ns, end_ns = total.last_ns - _FAULT_WINDOW_NS, total.last_ns + 1
    flagged = book.stretches(start_ns, end_ns, only_flagged=True)
    kinds = set((flagged.flags & KIND).tolist()) - {FaultKind.CLEAN, FaultKind.CLIPPED}
    flat = flagged.flags & KIND == FaultKind.FLAT
    faults = []
    if (flagged.last_ns - flagged.first_ns)[flat].sum() > 0.9 * _FAULT_WINDOW_NS:
        faults = book.faults(start_ns - NO_SIGNAL_NS, end_ns)
    elif kinds - {FaultKind.FLAT}:
        faults = book.faults(start_ns, end_ns)
    recent = [f for f in faults if f.end_ns >= start_ns and f.kind != FaultKind.CLIPPED.label]
    desk.judge(
        AlertKind.GAUGE_FAULT, thresholds.gauge_fault(recent, desk.rules.fault_s, _FAULT_WINDOW_NS)
    )
