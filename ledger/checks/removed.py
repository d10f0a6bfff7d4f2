"""Overloads in readings that screening removed.

A vehicle strike can look like a spike, and the readings alone cannot always tell. So passages are
searched for again with the removed pulses put back, and one that is then over the limit is told.
A detail has one such alert open at most, which lists its passages. Further ones join it, so a
spiky gauge makes no storm.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from spanlife.alerts import lifecycle
from spanlife.alerts.kinds import AlertKind
from spanlife.alerts.model import Alert, Clear, Finding
from spanlife.alerts.rules import readings
from spanlife.alerts.rules.readings import RemovedPassage
from spanlife.core.frame import GAP_PERIODS
from spanlife.core.times import DAY_NS, parse_time
from spanlife.counting.stretches import Stretches
from spanlife.ledger.checks import traces
from spanlife.ledger.checks.check import Backtest, Check, Found
from spanlife.ledger.checks.overloads import CLEARLY_WORSE, NOT_COUNTED, SHRUNK_BELOW, touch
from spanlife.ledger.checks.recorder import Claim, DetailRecorder
from spanlife.ledger.checks.windows import Window, windows
from spanlife.ledger.record import DetailRecord
from spanlife.monitor.record.holds import varies
from spanlife.monitor.record.passages import QUIET_NS
from spanlife.monitor.record.stitching import putting_back
from spanlife.monitor.record.summary import Total
from spanlife.monitor.screening.flags import KIND, PROVISIONAL, REMOVED, FaultKind
from spanlife.monitor.screening.limits import IMPOSSIBLE, SMALLEST_JUMP_MICROSTRAIN
from spanlife.monitor.stress.formula import REFERENCE_MPA_PER_MICROSTRAIN

_KIND, _KEY = AlertKind.OVERLOAD, "removed "
_NO_LOAD = (
    FaultKind.SENTINEL,
    FaultKind.OUT_OF_RANGE,
    FaultKind.DROPOUT,
    FaultKind.RAIL,
    FaultKind.STUCK,
    FaultKind.FLAT,
    FaultKind.LEVEL_SHIFT,
)
_TO_RAIL_MPA = IMPOSSIBLE * SMALLEST_JUMP_MICROSTRAIN * REFERENCE_MPA_PER_MICROSTRAIN


class RemovedOverloadCheck(Check):
    needs_gauge = True
    claims = (Claim(_KIND, (_KEY,)),)

    def in_window(self, alerts: DetailRecorder, window: Window, total: Total) -> None:
        if not (limit_mpa := alerts.rules.overload_mpa) or _KIND in alerts.rules.disabled_alerts:
            return
        alert = next(iter(alerts.open(_KIND)), None)
        told = readings.removed_passages(alert.finding) if alert else []
        # A limit that was raised undoes no overload.
        least_mpa = min([limit_mpa, *(SHRUNK_BELOW * one.passage.range_mpa for one in told)])
        found = _find(window, least_mpa)
        kept = [one for one in told if not _is_judged(one, window)]
        kept += (one for one in found if any(touch(one.passage, old.passage) for old in told))
        new = [one for one in found if one not in kept and one.passage.range_mpa > limit_mpa]
        if alert and len(kept) < len(told) and alert.finding.evidence["more"]:
            kept += _unlisted(window.record, alert, [*kept, *new], limit_mpa)
        if new or len(kept) > len(told):
            closed = [one for one in alerts.all(_KIND) if not one.is_open and not one.withdrawn]
            kept, new = ([o for o in each if not _is_answered(o, closed)] for each in (kept, new))
        if alert:
            _renew(alerts, alert, kept, new)
        elif new:
            finding, key = _finding(alerts, new, None), f"{_KEY}{min(o.first_ns for o in new)}"
            alerts.judge(_KIND, Clear("The passage is clearly worse than was answered."), key)
            alerts.judge(_KIND, finding, key)
            _keep_trace(alerts, finding)

    def backtest(self, history: Backtest) -> Iterator[Found]:
        for window, rules, _ in history.windows():
            detail, limit_mpa = window.record.detail, rules.overload_mpa or np.inf
            found = [one for one in _find(window, limit_mpa) if window.holds(one.passage.peak_ns)]
            if found:
                finding = readings.removed_overload(found, limit_mpa, detail.bridge, detail.id)
                yield Found(_KIND, detail.id, finding)


def _find(window: Window, limit_mpa: float) -> list[RemovedPassage]:
    """The passages in the window that removed pulses take over the limit, or clearly further."""
    if not window.may_hold(limit_mpa) or not (pulses := _pulses(window.stretches)).any():
        return []
    whole = replace(window, stretches=putting_back(window.stretches, pulses))
    # A pulse that is restored counts in both, and one that is excluded in neither.
    was, now = (window.record.policy.select(one.stretches) for one in (window, whole))
    if not len(removed := was.stretches.where(now.counted & ~was.counted)):
        return []
    counted, passages, found = window.passages(), whole.passages(), []
    for passage in filter(window.reaches, whole.listed(passages[passages.range_mpa > limit_mpa])):
        start_ns, end_ns = passage.start_ns - QUIET_NS // 2, passage.end_ns + QUIET_NS // 2
        own = removed.where((removed.last_ns >= start_ns) & (removed.first_ns <= end_ns))
        same = (counted.end_ns >= passage.start_ns) & (counted.start_ns <= passage.end_ns)
        counted_mpa = counted.range_mpa[same].max(initial=0.0)
        is_told = counted_mpa > limit_mpa and passage.range_mpa < CLEARLY_WORSE * counted_mpa
        if len(own) and not is_told:
            fault = FaultKind(own.flags[own.samples.argmax()] & KIND).label
            period = int(own.first_ns[0]), int(own.last_ns[-1])
            found.append(RemovedPassage(passage, fault, *period, bool(own.samples.max() == 1)))
    return found


def _pulses(stretches: Stretches) -> NDArray[np.bool_]:
    """The removed stretches that could have been a load."""
    flags = stretches.flags
    pulses: NDArray[np.bool_] = flags & (REMOVED | PROVISIONAL) == REMOVED
    if pulses.any():
        pulses &= ~np.isin(flags & KIND, _NO_LOAD)
    if not pulses.any():
        return pulses
    firsts, values = np.cumsum(stretches.points) - stretches.points, stretches.values
    in_company = np.append(False, pulses[:-1]) | np.append(pulses[1:], False)
    # One value beyond the yield of steel, reached in one step, is the amplifier's rail.
    is_rail = ~varies(stretches) & (np.abs(values[firsts] - values[firsts - 1]) > _TO_RAIL_MPA)
    # One wild reading at the edge of a gap is the connection making or breaking.
    gaps = stretches.first_ns[1:] - stretches.last_ns[:-1] > GAP_PERIODS * stretches.period_ns[1:]
    is_dropout = (stretches.samples == 1) & (np.append(False, gaps) | np.append(gaps, False))
    return np.asarray(pulses & ~is_rail & (in_company | ~is_dropout))


def _is_judged(one: RemovedPassage, window: Window) -> bool:
    """An overload outlives a repair."""
    return window.reaches(one.passage) and one.passage.peak_ns >= window.record.policy.life_start_ns


def _period(alert: Alert) -> tuple[int, int]:
    return parse_time(alert.finding.evidence["first"]), parse_time(alert.finding.evidence["last"])


def _unlisted(
    record: DetailRecord, alert: Alert, listed: Sequence[RemovedPassage], limit_mpa: float
) -> Iterator[RemovedPassage]:
    """Those that a full alert had no room for."""
    start_ns, end_ns = _period(alert)
    for window in windows(record, start_ns, end_ns + QUIET_NS):
        for one in _find(window, limit_mpa):
            is_listed = any(touch(one.passage, other.passage) for other in listed)
            if window.holds(one.passage.peak_ns) and not is_listed:
                yield one


def _is_answered(one: RemovedPassage, closed: Sequence[Alert]) -> bool:
    for alert in closed:
        start_ns, end_ns = _period(alert)
        if start_ns - QUIET_NS <= one.passage.end_ns and one.passage.start_ns <= end_ns:
            told = [old.passage for old in readings.removed_passages(alert.finding)]
            known_mpa = [old.range_mpa for old in told if touch(one.passage, old)]
            known_mpa += [told[-1].range_mpa] * alert.finding.evidence["more"]
            if one.passage.range_mpa < CLEARLY_WORSE * max(known_mpa, default=0.0):
                return True
    return False


def _renew(
    alerts: DetailRecorder, alert: Alert, kept: list[RemovedPassage], new: list[RemovedPassage]
) -> None:
    if not (kept or new):
        alerts.withdraw(alert, "the readings at that time now count, or are excluded")
        return
    before, finding = alert.finding, _finding(alerts, [*kept, *new], alert.finding)
    is_news = finding.severity.rank > before.severity.rank
    if new:
        is_news |= (finding.value or 0.0) > CLEARLY_WORSE * (before.value or 0.0)
        is_news |= max(one.passage.start_ns for one in new) > _period(alert)[1] + DAY_NS
    if is_news:
        alerts.save(lifecycle.worsen(alert, finding, alerts.rules, alerts.now_ns))
    else:
        alerts.update(alert, finding)
    if finding.evidence["passages"][0]["restore"] != before.evidence["passages"][0]["restore"]:
        _keep_trace(alerts, finding)


def _finding(
    alerts: DetailRecorder, found: Sequence[RemovedPassage], before: Finding | None
) -> Finding:
    detail, limit_mpa = alerts.record.detail, alerts.rules.overload_mpa or 0.0
    return readings.removed_overload(found, limit_mpa, detail.bridge, detail.id, before)


def _keep_trace(alerts: DetailRecorder, finding: Finding) -> None:
    """Of the gravest passage alone, so that a spiky gauge fills neither the disk nor an uplink."""
    passage = readings.removed_passages(finding)[0].passage
    traces.keep(alerts.bridge, passage)
    if alerts.bridge.store.send_queue.is_enrolled():
        alerts.record.store.overloads.add(NOT_COUNTED, passage)
