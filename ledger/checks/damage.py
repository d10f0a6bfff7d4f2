"""Damage past set levels, and the first range over the fatigue limit."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from spanlife.alerts.kinds import AlertKind
from spanlife.alerts.rules import thresholds
from spanlife.alerts.rules.thresholds import Passage
from spanlife.ledger.checks import traces
from spanlife.ledger.checks.recorder import RECOUNT, Desk
from spanlife.ledger.checks.windows import Window, settled_total, windows
from spanlife.ledger.record import Book
from spanlife.monitor.record.passages import CONTEXT_NS
from spanlife.monitor.record.summary import Total
from spanlife.store import alerts

_WITHDRAWN_BELOW = 0.9
"""Late data moves the total a little either way. Short of a recount, it must fall this far."""
_SAME_RANGE = 1.01
_CYCLES_AT_ENDS = 20
"""The most that the provisional samples at a record's two ends can hold."""


class Unmeasured(NamedTuple):
    prior: float
    """As the site file gives it."""
    estimated: float
    """In gaps and from past traffic. It is in proportion to the measured damage."""
    gaps: float
    """The part of `estimated` that lies in gaps."""
    gaps_stand: bool
    """False just after they opened or shrank, when the frames to fill them may be on their way."""

    def added_to(self, measured: float, total: Total) -> float:
        return self.prior + measured + _share(measured, total) * self.estimated


def _share(measured: float, total: Total) -> float:
    return measured / total.damage if total.damage else 0.0


def _armed_levels(desk: Desk) -> list[float]:
    return [
        level for level in desk.rules.damage_levels if desk.armed(AlertKind.DAMAGE, repr(level))
    ]


def next_level(desk: Desk) -> float:
    return min(_armed_levels(desk), default=math.inf)


def _trusted_damage(book: Book, total: Total) -> float:
    """Provisional samples count if, true or false, they add only a few cycles of a known size.

    Otherwise a level that a record passes in its last samples would never be told.
    """
    settled = settled_total(book)
    known_mpa = _SAME_RANGE * settled.max_range_mpa
    if not known_mpa or total.max_range_mpa > known_mpa:
        return settled.damage
    most = _CYCLES_AT_ENDS / float(book.detail.curve.life(known_mpa))
    return total.damage if total.damage - settled.damage <= most else settled.damage


def judge_levels(desk: Desk, book: Book, total: Total, unmeasured: Unmeasured) -> None:
    damage, settings = unmeasured.added_to(total.damage, total), book.detail.settings
    margin = 1.0 if desk.summary_of == RECOUNT else _WITHDRAWN_BELOW
    for alert in alerts.of_kind(book.db, book.detail.bridge, book.detail.id, AlertKind.DAMAGE):
        if damage < margin * float(alert.subject.key):
            desk.withdraw(alert, f"the damage is now {damage:.3g}")
    if not (passed := [level for level in _armed_levels(desk) if damage >= level]):
        return
    measured = _trusted_damage(book, total)
    damage, gaps = unmeasured.added_to(measured, total), _share(measured, total) * unmeasured.gaps
    past_known = settings.prior_damage is not None or bool(settings.past_traffic)
    time_ns = total.last_ns or desk.work.now_ns
    for level in passed:
        if (damage if unmeasured.gaps_stand else damage - gaps) >= level:
            finding = thresholds.damage(damage, level, past_known, time_ns, gaps, total.coverage)
            desk.judge(AlertKind.DAMAGE, finding, repr(level))


def wake_damage(desk: Desk, book: Book, unmeasured: Unmeasured) -> float:
    if (level := next_level(desk)) == math.inf:
        return level
    total = book.total()
    left = level - unmeasured.added_to(total.damage, total)
    if left <= 0 and total.last_ns is not None:
        # Samples beside an old gap may stay provisional for good. Those at the end settle at once.
        left = level - unmeasured.added_to(settled_total(book, total.last_ns).damage, total)
    # New damage raises the estimates with it.
    gain = max(1 + _share(unmeasured.estimated, total), 1 / (total.coverage or 1.0))
    return total.damage + left / gain


def wake_range_mpa(desk: Desk, book: Book) -> float:
    limit_mpa = book.detail.curve.limit_mpa
    return limit_mpa if limit_mpa and desk.armed(AlertKind.FATIGUE_LIMIT) else math.inf


def first_over(seen: Iterable[Window], limit_mpa: float) -> Passage | None:
    for window in seen:
        if window.may_hold(limit_mpa):
            passages = window.passages()
            over = window.listed(passages[passages.range_mpa > limit_mpa])
            if first := next(filter(window.reaches, over), None):
                return first
    return None


def judge_fatigue_limit(desk: Desk, window: Window, total: Total) -> None:
    book, latest = window.book, desk.latest(AlertKind.FATIGUE_LIMIT)
    limit_mpa = book.detail.curve.limit_mpa or math.inf
    standing = latest if latest and latest.cleared_ns is None else None
    if standing and standing.finding.time_ns < book.policy.life_start_ns:
        desk.withdraw(standing, "it concerns the detail before its repair")
        standing = None
    # Later passages are not the first, and an earlier one is not worth a second alert.
    if standing and not window.start_ns - CONTEXT_NS <= standing.finding.time_ns < window.end_ns:
        return
    if standing is None:
        first = first_over([window], limit_mpa) if total.max_range_mpa > limit_mpa else None
    else:
        time_ns = standing.finding.time_ns
        first = first_over([Window.read(book, time_ns, time_ns + 1)], limit_mpa)
        if first is None and total.max_range_mpa > limit_mpa:
            life = windows(book, total.first_ns or 0, (total.last_ns or 0) + 1)
            first = first_over(life, limit_mpa)
    if first is None:
        if standing:
            desk.withdraw(standing, "no passage is over the fatigue limit")
        return
    finding = thresholds.fatigue_limit(first, limit_mpa)
    if standing is None:
        if desk.judge(AlertKind.FATIGUE_LIMIT, finding):
            traces.keep(desk, first)
    elif standing.is_open and finding != standing.finding:
        desk.update(standing, finding)
        traces.keep(desk, first)
