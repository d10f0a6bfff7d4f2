"""Alerts about gauges: silence and faults."""

from collections.abc import Mapping
from typing import NamedTuple

from spanlife.alerts import lifecycle
from spanlife.alerts.kinds import AlertKind
from spanlife.alerts.model import Clear, Finding
from spanlife.alerts.rules import equipment
from spanlife.core.times import HOUR_NS, MINUTE_NS, SECOND_NS
from spanlife.ledger.checks.check import Check, TimerHandler
from spanlife.ledger.checks.context import BridgeContext
from spanlife.ledger.checks.recorder import AlertRecorder, Claim, DetailRecorder
from spanlife.ledger.writer import ChangedPeriod
from spanlife.monitor.record.summary import Total
from spanlife.monitor.screening.faults import NO_SIGNAL_NS
from spanlife.monitor.screening.flags import KIND, FaultKind
from spanlife.monitor.settings import GaugeSettings
from spanlife.store.timers import Timer

_TIMER = Timer("silence")
_FAULT_WINDOW_NS = HOUR_NS
_STEP_BACK_NS = MINUTE_NS
"""A clock that goes back by more makes the service call `start` again."""
_NO_FAULTS = {FaultKind.CLEAN, FaultKind.CLIPPED, FaultKind.SLOW}
_LOOKS = 15
"""A bridge is looked at so many times within its limit of silence."""


class _Heard(NamedTuple):
    samples: int
    """A detail's count at the last look."""
    at_ns: int
    """When that count last changed."""
    live: bool
    """Whether it has ever changed other than by an import."""
    usable_ns: int = 0


class SilenceCheck(Check):
    """Silence goes by when readings arrive, since a logger's clock may be wrong."""

    claims = (Claim(AlertKind.SILENCE, ()),)

    def start(self, bridge: BridgeContext) -> None:
        """The service heard nothing while it was down, so silence starts anew unless it is told."""
        latest = self.bridge_recorder(bridge).latest(AlertKind.SILENCE)
        told = (
            latest.finding.evidence.get("details", ())
            if latest and latest.cleared_ns is None
            else ()
        )
        state = {
            detail: heard if detail in told else heard._replace(at_ns=bridge.now_ns)
            for detail, heard in _load(bridge).items()
        }
        bridge.store.timers.save_state(_TIMER, state)
        bridge.store.timers.due_by(_TIMER, bridge.now_ns)

    def timers(self) -> Mapping[str, TimerHandler]:
        return {_TIMER.kind: self._listen}

    def after_change(self, alerts: DetailRecorder, change: ChangedPeriod, total: Total) -> None:
        """A file is no sign of life, and a bridge known only from files is never silent."""
        bridge, detail = alerts.bridge, alerts.record.detail.id
        if bridge.importing or change.recounted:
            state = _load(bridge)
            heard = state.get(detail, _Heard(0, bridge.now_ns, False))
            state[detail] = heard._replace(samples=total.samples, usable_ns=total.usable_ns)
            bridge.store.timers.save_state(_TIMER, state)

    def _listen(self, bridge: BridgeContext, timer: Timer) -> int:
        now_ns, before, state = bridge.now_ns, _load(bridge), {}
        details, totals = bridge.state.details, bridge.state.running_totals.snapshot()
        heard_ns: dict[str, int] = {}
        quiet: dict[str, bool] = {}  # Each silent detail, and whether that was planned.
        shortest_ns, delay_ns = HOUR_NS, bridge.store.devices.delay_ns()
        for index, detail in enumerate(details):
            samples, usable_ns = (total := totals.total(index)).samples, total.usable_ns
            heard = before.get(detail.id) or _Heard(0, now_ns, False)
            if heard.samples != samples:
                # A slow table is no sign that the readings which see the traffic still come.
                is_slow = bridge.state.running_totals.ends_too_slow(index)
                is_heard = not is_slow or usable_ns != heard.usable_ns
                heard = _Heard(samples, now_ns if is_heard else heard.at_ns, True, usable_ns)
            state[detail.id] = heard
            rules = bridge.state.rules[detail.id]
            gauge = bridge.state.settings.gauges[detail.formula.gauges[0]]
            limit_ns = _limit_ns(rules.silence_s, gauge)
            is_watched = AlertKind.SILENCE not in rules.disabled_alerts
            if limit_ns is None or not is_watched or (samples and not heard.live):
                continue
            if heard.at_ns > now_ns + _STEP_BACK_NS:
                # The clock was put back, and `start` has spared this one: its silence was told.
                heard = state[detail.id] = heard._replace(at_ns=now_ns - limit_ns - delay_ns)
            shortest_ns = min(shortest_ns, limit_ns)
            if now_ns - heard.at_ns >= limit_ns + delay_ns:
                quiet[detail.id] = rules.in_maintenance(now_ns)
            for name in detail.formula.strain_gauges:
                heard_ns[name] = max(heard_ns.get(name, 0), heard.at_ns)
        bridge.store.timers.save_state(timer, state)
        if not quiet or not all(quiet.values()):
            silent = {d.id: d.formula.strain_gauges for d in details if quiet.get(d.id) is False}
            _report(self.bridge_recorder(bridge), equipment.silence(heard_ns, silent, now_ns))
        # On a common beat, so that bridges which fall silent together are told of together.
        beat_ns = shortest_ns // _LOOKS
        return now_ns - now_ns % beat_ns + beat_ns


def _load(bridge: BridgeContext) -> dict[str, _Heard]:
    state = bridge.store.timers.load_state(_TIMER) or {}
    return {detail: _Heard(*heard) for detail, heard in state.items()}


def _limit_ns(silence_s: float, gauge: GaugeSettings) -> int | None:
    if gauge.triggered and not gauge.longest_quiet_s:
        return None
    limit_s = max(silence_s, gauge.longest_quiet_s or 0, 3 / (gauge.rate_hz or 1000), 0.001)
    return round(limit_s * SECOND_NS)


def _report(alerts: AlertRecorder, verdict: Finding | Clear) -> None:
    if alerts.judge(AlertKind.SILENCE, verdict) or not isinstance(verdict, Finding):
        return
    latest, now_ns = alerts.latest(AlertKind.SILENCE), alerts.now_ns
    if latest is None or latest.cleared_ns is not None:
        return
    told, silent = set(latest.finding.evidence.get("details", ())), set(verdict.evidence["details"])
    if not latest.is_open:
        if silent - told:
            # Closing the alert of one dead gauge must not hide the next.
            alerts.judge(AlertKind.SILENCE, Clear("Other gauges have fallen silent."))
            alerts.judge(AlertKind.SILENCE, verdict)
    elif silent - told and not latest.recurrent and not alerts.rules.in_maintenance(now_ns):
        alerts.save(lifecycle.worsen(latest, verdict, alerts.rules, now_ns))
    elif silent != told:
        alerts.update(latest, verdict)


class GaugeFaultCheck(Check):
    """Screening has found too much in the newest hour of a detail's record."""

    claims = (Claim(AlertKind.GAUGE_FAULT),)

    def after_change(self, alerts: DetailRecorder, change: ChangedPeriod, total: Total) -> None:
        if total.last_ns is None:
            return
        record = alerts.record
        start_ns, end_ns = total.last_ns - _FAULT_WINDOW_NS, total.last_ns + 1
        flagged = record.stretches(start_ns, end_ns, only_flagged=True)
        kinds = set((flagged.flags & KIND).tolist()) - _NO_FAULTS
        flat = flagged.flags & KIND == FaultKind.FLAT.value
        faults = []
        if (flagged.last_ns - flagged.first_ns)[flat].sum() > 0.9 * _FAULT_WINDOW_NS:
            faults = record.faults(start_ns - NO_SIGNAL_NS, end_ns)
        elif kinds - {FaultKind.FLAT}:
            faults = record.faults(start_ns, end_ns)
        recent = [f for f in faults if f.end_ns >= start_ns and f.kind != FaultKind.CLIPPED.label]
        verdict = equipment.gauge_fault(recent, alerts.rules.fault_s, _FAULT_WINDOW_NS)
        alerts.judge(AlertKind.GAUGE_FAULT, verdict)
