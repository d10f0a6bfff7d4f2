"""Every six hours of data, survey neighbouring details together and run the slow rules on them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from spanlife.alerts.kinds import AlertKind
from spanlife.alerts.model import Clear, Finding
from spanlife.alerts.rules import baselines, thresholds
from spanlife.alerts.rules.baselines import HISTORY_NS, SURVEY_NS, Baseline
from spanlife.alerts.rules.slow import SLOW_KINDS, SlowRules, next_neighbours
from spanlife.core.times import DAY_NS, MINUTE_NS, SECOND_NS, WEEK_NS
from spanlife.ledger.checks import steps, traces
from spanlife.ledger.checks.recorder import Desk
from spanlife.ledger.checks.windows import AFTER_NS, Window
from spanlife.ledger.detail import Monitored
from spanlife.ledger.record import Book
from spanlife.monitor.record import summary
from spanlife.monitor.record.passages import Passages, minute_samples
from spanlife.store import alerts, timers
from spanlife.store.blocks import HOUR_NS
from spanlife.store.timers import Duty

if TYPE_CHECKING:
    from spanlife.ledger.transaction import Work

DUTY = "survey"
LOOK_NS = 30 * MINUTE_NS
_GROUP = 16
"""At most so many details are compared at once, which bounds the time that counting waits."""
_FAR_BEYOND = 2.0


def group_count(details: int) -> int:
    return -(-details // _GROUP)


def group(details: Sequence[Monitored], number: int) -> Sequence[Monitored]:
    count = max(group_count(len(details)), 1)
    return details[number * len(details) // count : (number + 1) * len(details) // count]


class Surveying:
    """Six hours of a group of details."""

    def __init__(self, books: Sequence[Book], start_ns: int) -> None:
        end_ns, before_ns = start_ns + SURVEY_NS, 2 * steps.SIDE_NS
        self.windows = {b.detail.id: Window.read(b, start_ns, end_ns, before_ns) for b in books}
        self._passages = {name: window.passages() for name, window in self.windows.items()}
        # Two details on the same gauges cannot witness for each other.
        distinct = {frozenset(b.detail.formula.gauges): b.detail.id for b in reversed(books)}
        self._next = next_neighbours([name for name in self.windows if name in distinct.values()])

    def survey(self, detail: str) -> Baseline:
        window, neighbour = self.windows[detail], self._next.get(detail)
        book, points = window.book, window.points()
        hours = book.summary_between(window.start_ns // HOUR_NS, window.end_ns // HOUR_NS)
        total = summary.total(hours, book.policy)[0]
        samples = minute_samples(points.times_ns, points.flags)
        levels_mpa = points.stress_mpa[samples[points.times_ns[samples] >= window.start_ns]]
        return baselines.survey(
            window.start_ns,
            self._usable_s(window, total),
            total.damage,
            float(np.median(levels_mpa)) if len(levels_mpa) else None,
            self._comparable(detail).between(window.start_ns, window.end_ns),
            (neighbour, self._comparable(neighbour)) if neighbour else None,
        )

    def suspects(self, detail: str, past: Mapping[str, Sequence[Baseline]]) -> Iterator[Finding]:
        """A range far beyond the detail's record, while its neighbours felt nothing unusual."""
        window, passages = self.windows[detail], self._passages[detail]
        record_mpa = _record_mpa(past[detail], window.start_ns)
        large = passages[passages.range_mpa > _FAR_BEYOND * record_mpa]
        witnesses = [
            second if first == detail else first
            for first, second in self._next.items()
            if detail in (first, second) and any(survey.shared for survey in past[first])
        ]
        for passage in window.listed(large.between(window.start_ns, window.end_ns).worst(1)):
            felt = {
                name: baselines.felt_mpa(self._passages[name], passage.start_ns, passage.end_ns)
                for name in witnesses
                if self.windows[name].measured_at(passage.peak_ns)
            }
            if felt and all(
                mpa <= _record_mpa(past[n], window.start_ns) for n, mpa in felt.items()
            ):
                yield thresholds.suspect_range(passage, record_mpa, felt)

    def still_holds(self, detail: str, suspect: Finding) -> bool:
        range_mpa = baselines.felt_mpa(self._passages[detail], suspect.time_ns, suspect.time_ns)
        return range_mpa > (suspect.value or 0) / _FAR_BEYOND

    def _comparable(self, detail: str) -> Passages:
        return baselines.comparable(
            self._passages[detail], self.windows[detail].book.policy.gate_mpa
        )

    @staticmethod
    def _usable_s(window: Window, total: summary.Total) -> float:
        if not window.book.policy.armed:
            return total.usable_ns / SECOND_NS
        # The armed pauses before the first record and after the last belong to it too.
        return float(window.book.history(window.start_ns, window.end_ns, SURVEY_NS).usable_s.sum())


def _record_mpa(past: Sequence[Baseline], before_ns: int) -> float:
    """Infinite until a week has been seen."""
    seen = [survey for survey in past if survey.start_ns < before_ns and survey.largest_mpa]
    enough = seen and seen[0].start_ns <= before_ns - WEEK_NS
    return max(survey.largest_mpa for survey in seen) if enough else np.inf


def run(work: Work, duty: Duty) -> int | None:
    """Make one missing survey, or judge once none is missing."""
    live = work.live(duty.bridge)
    if int(duty.name) >= group_count(len(live.details)):
        return None
    details, snapshot = group(live.details, int(duty.name)), live.running_totals.snapshot()
    totals = [snapshot.total(live.position(detail.id)) for detail in details]
    if not (firsts_ns := [total.first_ns for total in totals if total.first_ns is not None]):
        return work.now_ns + LOOK_NS
    end_ns = (max(total.last_ns or 0 for total in totals) - AFTER_NS) // SURVEY_NS * SURVEY_NS
    start_ns = max(end_ns - HISTORY_NS - DAY_NS, min(firsts_ns) // SURVEY_NS * SURVEY_NS)
    done = alerts.surveyed(work.db, [detail.key for detail in details], start_ns)
    missing_ns = next((ns for ns in range(start_ns, end_ns, SURVEY_NS) if ns not in done), None)
    judged_ns, renewed = timers.recall(work.db, duty) or (0, False)
    if missing_ns is None and judged_ns >= end_ns and not renewed:
        return work.now_ns + LOOK_NS
    desks = {d.id: Desk.of_detail(work, work.book(duty.bridge, d.id)) for d in details}
    books = [desk.book for desk in desks.values() if desk.book]
    if missing_ns is not None:
        _survey(desks, books, missing_ns)
        timers.remember(work.db, duty, (judged_ns, renewed or missing_ns < judged_ns))
        return work.now_ns + 1
    for detail in details:
        alerts.drop_surveys(work.db, detail.key, 0, start_ns)
    past = _past(books, start_ns, end_ns)
    if renewed:
        _reconsider(desks, past, end_ns - HISTORY_NS)
    midnight_ns = end_ns - end_ns % DAY_NS
    for now_ns in sorted({midnight_ns, end_ns}):
        if now_ns > judged_ns:
            _judge(desks, past, now_ns)
    if work.now_ns - end_ns < DAY_NS:
        _judge_coverage(Desk.of(work, duty.bridge), desks, past, duty.name)
    timers.remember(work.db, duty, (end_ns, False))
    return work.now_ns + LOOK_NS


def _past(books: Sequence[Book], start_ns: int, end_ns: int) -> dict[str, list[Baseline]]:
    return {b.detail.id: alerts.surveys(b.db, b.detail.key, start_ns, end_ns) for b in books}


def _survey(desks: Mapping[str, Desk], books: Sequence[Book], start_ns: int) -> None:
    surveying = Surveying(books, start_ns)
    past = _past(books, start_ns - HISTORY_NS, start_ns)
    alerts.put_surveys(books[0].db, [(b.detail.key, surveying.survey(b.detail.id)) for b in books])
    for name, desk in desks.items():
        steps.judge(desk, surveying.windows[name])
        suspects = {str(finding.time_ns): finding for finding in surveying.suspects(name, past)}
        for key, finding in suspects.items():
            if desk.judge(AlertKind.SUSPECT_RANGE, finding, key):
                traces.keep(desk, thresholds.Passage.at(finding.time_ns, finding.value or 0))
        for alert in alerts.find(desk.work.db, desk.bridge, name, AlertKind.SUSPECT_RANGE):
            here = start_ns <= alert.finding.time_ns < start_ns + SURVEY_NS
            if here and not surveying.still_holds(name, alert.finding):
                desk.withdraw(alert, "that range is no longer counted")


def _slow_rules(
    desks: Mapping[str, Desk], past: Mapping[str, list[Baseline]], now_ns: int
) -> SlowRules:
    slow = SlowRules({name: desk.rules for name, desk in desks.items()}, now_ns)
    for name, history in past.items():
        slow.add(name, [survey for survey in history if survey.start_ns < now_ns])
    return slow


def _judge(desks: Mapping[str, Desk], past: Mapping[str, list[Baseline]], now_ns: int) -> None:
    alerted = {
        n for n, desk in desks.items() if (a := desk.latest(AlertKind.SHARING)) and a.is_open
    }
    for kind, name, verdict in _slow_rules(desks, past, now_ns).verdicts(alerted):
        latest = desks[name].latest(kind)
        # A lasting change becomes its own past, which is no sign that its cause is gone.
        if not (isinstance(verdict, Clear) and latest and latest.is_open):
            desks[name].judge(kind, verdict)


def _reconsider(
    desks: Mapping[str, Desk], past: Mapping[str, list[Baseline]], start_ns: int
) -> None:
    """Withdraw what the surveys, renewed by a recount or by late data, no longer bear out."""
    for name, desk in desks.items():
        for kind in SLOW_KINDS:
            alert = desk.latest(kind)
            if alert and alert.is_open and alert.finding.time_ns > start_ns + 4 * WEEK_NS:
                verdicts = _slow_rules(desks, past, alert.finding.time_ns).verdicts({name})
                if any(v[:2] == (kind, name) and isinstance(v[2], Clear) for v in verdicts):
                    desk.withdraw(alert, "the record now shows no such change")


def _judge_coverage(
    bridge: Desk, desks: Mapping[str, Desk], past: Mapping[str, list[Baseline]], key: str
) -> None:
    coverage = {}
    for name, desk in desks.items():
        day, target = past[name][-DAY_NS // SURVEY_NS :], desk.rules.min_coverage
        shares = np.array([survey.usable_s * SECOND_NS / SURVEY_NS for survey in day])
        fault = desk.latest(AlertKind.GAUGE_FAULT)
        told = (fault and fault.is_open) or AlertKind.COVERAGE in desk.rules.disabled_alerts
        planned = any(desk.rules.in_maintenance(s.start_ns + SURVEY_NS // 2) for s in day)
        if len(day) * SURVEY_NS < DAY_NS or told or planned:
            continue
        # One outage is a silence, and has had its alert.
        if shares.mean() >= target or (shares.all() and (shares < target).sum() >= 3):
            coverage[name] = (min(float(shares.mean()), 1.0), target)
    bridge.judge(AlertKind.COVERAGE, thresholds.low_coverage(coverage, bridge.work.now_ns), key)
