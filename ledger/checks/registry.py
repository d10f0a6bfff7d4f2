"""Where the ledger meets the alert rules. Each call runs inside the commit's transaction."""

from __future__ import annotations

import time
import zlib
from collections.abc import Callable
from typing import TYPE_CHECKING

from spanlife.alerts import lifecycle
from spanlife.core.times import MINUTE_NS, SECOND_NS
from spanlife.edge.centre import admission
from spanlife.ledger.checks import (
    baselines,
    forecast,
    gap_steps,
    gauges,
    overloads,
    recorder,
    steps,
    traces,
)
from spanlife.ledger.checks import damage as watch_damage
from spanlife.ledger.checks.recorder import Desk
from spanlife.ledger.checks.windows import windows
from spanlife.monitor.screening.flags import BREAK
from spanlife.store import alerts, timers
from spanlife.store.alerts import outbox
from spanlife.store.timers import Duty

if TYPE_CHECKING:
    from spanlife.ledger.record import Book
    from spanlife.ledger.transaction import Work
    from spanlife.ledger.writer import ChangedPeriod

_TICK_BUDGET_S = 0.05
_FORECASTS_APART_NS = 2 * SECOND_NS
_RETRY_NS = 10 * MINUTE_NS
_SWAYED_NS = 10 * MINUTE_NS
"""New samples can change the unloaded level, and so the passages, for this long after them."""

_DUTIES: dict[str, Callable[[Work, Duty], int | None]] = {
    gauges.SILENCE: gauges.judge_silence,
    baselines.DUTY: baselines.run,
    forecast.DUTY: forecast.run,
    traces.DUTY: traces.keep_the_rest,
    traces.TRIM: traces.trim,
    admission.DUTY: admission.review,
}
"""Each returns when it is due again, or None if it is done."""


def after_change(work: Work, book: Book, change: ChangedPeriod) -> None:
    """Judge a detail whose blocks changed, by new data or by a recount."""
    desk, total = Desk.of_detail(work, book, recounted=change.recounted), book.total()
    alerts.drop_surveys(work.db, book.detail.key, change.start_ns, change.end_ns)
    for window in windows(book, change.start_ns - MINUTE_NS, change.end_ns + _SWAYED_NS):
        overloads.judge(desk, window)
        watch_damage.judge_fatigue_limit(desk, window, total)
        gap_steps.judge(desk, window, total.first_ns or 0, total.last_ns or 0)
        if (window.stretches.flags & BREAK).any():
            steps.judge(desk, window, _SWAYED_NS)
    if change.recounted:
        steps.reconsider(desk, book, change.start_ns, change.end_ns)
    watch_damage.judge_levels(desk, book, total, forecast.after_change(desk, book, total))
    gauges.judge_faults(desk, book, total)
    if work.importing:
        gauges.note_import(work, book, total)
    if desk.summary_of:
        outbox.hold_news(work.db, desk.summary_of, work.now_ns)


def flush_thresholds(work: Work, book: Book) -> tuple[float, float]:
    """The measured damage, and the range in MPa, at which live data is judged at once."""
    desk = Desk.of_detail(work, book)
    damage = watch_damage.wake_damage(desk, book, forecast.unmeasured(book, work.now_ns))
    return damage, min(overloads.limit_mpa(desk), watch_damage.wake_range_mpa(desk, book))


def tick(work: Work, budget_s: float = _TICK_BUDGET_S) -> None:
    """Judge what depends on time passing. What does not fit the budget waits for the next call."""
    deadline_s = time.monotonic() + budget_s
    if timers.first_on_connection(work.db):
        _start(work)
    for bridge, detail in timers.newly_audited(work.db):
        timers.schedule(work.db, Duty(forecast.DUTY, bridge, detail), work.now_ns)
    for alert in alerts.timers_due(work.db, work.now_ns):
        rules = recorder.rules_of(work.site, alert.subject.bridge, alert.subject.detail)
        if change := lifecycle.elapse(alert, rules, work.now_ns):
            recorder.record(work, change)
    for duty in timers.due(work.db, work.now_ns, limit=500):
        if duty.duty not in _DUTIES or duty.bridge not in work.site.bridges:
            timers.finish(work.db, duty, None)
            continue
        next_ns: int | None = work.now_ns + _RETRY_NS
        with work.isolated(f"the {duty.duty} rules of {duty.bridge} {duty.name}".strip()):
            next_ns = _DUTIES[duty.duty](work, duty)
        timers.finish(work.db, duty, next_ns)
        if time.monotonic() > deadline_s:
            break


def _start(work: Work) -> None:
    due_ns = work.now_ns
    for bridge, settings in work.site.bridges.items():
        for detail in settings.details:
            timers.schedule(work.db, Duty(forecast.DUTY, bridge, detail), due_ns)
            due_ns += _FORECASTS_APART_NS
        gauges.start_listening(work, bridge)
        for number in range(baselines.group_count(len(settings.details))):
            duty = Duty(baselines.DUTY, bridge, str(number))
            offset_ns = zlib.crc32(repr(duty).encode()) * baselines.LOOK_NS >> 32
            timers.schedule(work.db, duty, work.now_ns + offset_ns)
