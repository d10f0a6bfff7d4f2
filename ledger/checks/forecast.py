"""The rules on a detail's forecast, once a day, and the estimated part of its damage."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING

import msgspec
from msgspec.structs import replace

from spanlife.alerts.kinds import AlertKind
from spanlife.alerts.model import Clear, Finding, Verdict
from spanlife.alerts.rules import thresholds
from spanlife.core.times import DAY_NS, HOUR_NS, MINUTE_NS, SECOND_NS
from spanlife.ledger.checks import damage as watch_damage
from spanlife.ledger.checks.damage import Unmeasured
from spanlife.ledger.checks.recorder import RECOUNT, Desk
from spanlife.ledger.checks.windows import settled_total
from spanlife.ledger.record import Book
from spanlife.monitor.record.summary import Total
from spanlife.store import timers
from spanlife.store.database import Database
from spanlife.store.timers import Duty

if TYPE_CHECKING:
    from spanlife.ledger.life.outlook import Headline
    from spanlife.ledger.transaction import Work

DUTY = "outlook"
_AFTER_SUMMARY_NS = 3 * SECOND_NS
_GAPS_STAND_NS = 3 * SECOND_NS
_STALE_SHARE = 0.005
_NEAR_LEVEL = 0.98
_SETTLED_SHARE = 0.9
_DOUBT = "unsettled"


class Memory(msgspec.Struct, frozen=True):
    estimated: float = 0.0
    """Damage in gaps and from past traffic."""
    missing_ns: int = 0
    """The time in gaps when they last moved."""
    inspection_ns: int | None = None
    life: str = ""
    summary_of: str | None = None
    doubted: bool = False
    gaps: float = 0.0
    measured: float = 0.0
    """The measured damage that the estimates rest on."""
    gaps_stand_ns: int = 0


def recall(db: Database, bridge: str, detail: str) -> Memory:
    return msgspec.convert(timers.recall(db, Duty(DUTY, bridge, detail)) or {}, Memory)


def unmeasured(book: Book, now_ns: int, memory: Memory | None = None) -> Unmeasured:
    memory = memory or recall(book.db, book.detail.bridge, book.detail.id)
    prior = book.detail.settings.prior_damage or 0.0
    return Unmeasured(prior, memory.estimated, memory.gaps, now_ns >= memory.gaps_stand_ns)


def after_change(desk: Desk, book: Book, total: Total) -> Unmeasured:
    """Renew the estimate if the change may have moved it, or if an alert may hang on it."""
    duty, now_ns = Duty(DUTY, book.detail.bridge, book.detail.id), desk.work.now_ns
    memory = recall(book.db, duty.bridge, duty.name)

    def reaches(share: float) -> bool:
        damage = unmeasured(book, now_ns, memory).added_to(total.damage, total)
        return damage >= share * watch_damage.next_level(desk)

    grown = abs(total.damage - memory.measured) > _STALE_SHARE * total.damage
    stale = (memory.estimated or _needs_estimate(book, total)) and (grown or reaches(_NEAR_LEVEL))
    if stale or _gaps_moved(total, memory) or desk.summary_of:
        memory = _estimate(desk, book, total, memory)
        summary_of = desk.summary_of or memory.summary_of
        timers.remember(book.db, duty, replace(memory, summary_of=summary_of))
    if desk.summary_of:
        timers.finish(book.db, duty, now_ns + _AFTER_SUMMARY_NS)
    elif now_ns < memory.gaps_stand_ns and reaches(1.0):
        timers.schedule(book.db, duty, memory.gaps_stand_ns)
    return unmeasured(book, now_ns, memory)


def _needs_estimate(book: Book, total: Total) -> bool:
    past_traffic = bool(book.detail.settings.past_traffic)
    return total.span_ns > total.usable_ns or (past_traffic and total.span_ns > 0)


def _gaps_moved(total: Total, memory: Memory) -> bool:
    return abs(total.span_ns - total.usable_ns - memory.missing_ns) > _STALE_SHARE * total.span_ns


def _estimate(desk: Desk, book: Book, total: Total, memory: Memory) -> Memory:
    gaps = past = 0.0
    if _needs_estimate(book, total):
        from spanlife.ledger.life import outlook

        prior, gaps = outlook.unmeasured_damage(book, desk.work.site)
        past = (prior or 0.0) if book.detail.settings.past_traffic else 0.0
    if _gaps_moved(total, memory):
        stand_ns = desk.work.now_ns + _GAPS_STAND_NS
        memory = replace(memory, missing_ns=total.span_ns - total.usable_ns, gaps_stand_ns=stand_ns)
    return replace(memory, estimated=gaps + past, gaps=gaps, measured=total.damage)


def run(work: Work, duty: Duty) -> int | None:
    if duty.name not in work.site.bridges[duty.bridge].details:
        return None
    book = work.book(duty.bridge, duty.name)
    memory, total = recall(work.db, duty.bridge, duty.name), book.total()
    desk = dataclasses.replace(Desk.of_detail(work, book), summary_of=memory.summary_of)
    memory = _estimate(desk, book, total, memory)
    watch_damage.judge_levels(desk, book, total, unmeasured(book, work.now_ns, memory))
    wait_ns = DAY_NS if total.usable_ns >= DAY_NS else HOUR_NS
    if work.now_ns < memory.gaps_stand_ns:
        wait_ns = memory.gaps_stand_ns - work.now_ns
    if total.span_ns:
        memory = _judge_forecast(desk, book, total, memory)
        wait_ns = min(wait_ns, 10 * MINUTE_NS) if memory.doubted else wait_ns
    elif book.policy.life_start_ns:
        memory = Memory()
        _withdraw(
            desk, dict.fromkeys((AlertKind.LIFE, AlertKind.RELIABILITY, AlertKind.INSPECTION))
        )
    timers.remember(work.db, duty, replace(memory, summary_of=None))
    live = work.live(duty.bridge)
    work.restart_totals(live, live.position(duty.name))
    return work.now_ns + wait_ns


def _judge_forecast(desk: Desk, book: Book, total: Total, memory: Memory) -> Memory:
    from spanlife.ledger.life import outlook

    now_ns = desk.work.now_ns
    head = outlook.headline(book, desk.work.site, now_ns)
    known = (head.forecast.prior or 0.0) + total.damage
    by_gaps = head.forecast.status == "used-up" and known < book.detail.settings.miner_limit
    if by_gaps and total.usable_ns < DAY_NS:
        # Only an estimate for gaps from a few passages ends this life. The `damage` alert says so.
        return memory
    verdicts = _verdicts(desk, head)
    alarming = any(isinstance(v, Finding) and desk.armed(kind) for kind, v in verdicts.items())
    share = settled_total(book).damage / total.damage if alarming and total.damage else 1.0
    if share < _SETTLED_SHARE:
        if memory.doubted:
            desk.judge(
                AlertKind.SUSPECT_RANGE, thresholds.unsettled_damage(1 - share, now_ns), _DOUBT
            )
        return replace(memory, doubted=True)
    desk.judge(AlertKind.SUSPECT_RANGE, Clear("The forecast is judged again."), _DOUBT)
    if desk.summary_of == RECOUNT:
        _withdraw(desk, verdicts)
    for kind, verdict in verdicts.items():
        desk.judge(kind, verdict)
    due_ns = head.inspection_ns
    if due_ns and memory.inspection_ns and head.forecast.inspection_years == 0:
        due_ns = min(due_ns, memory.inspection_ns)  # An overdue date does not slide along.
    return replace(memory, inspection_ns=due_ns, life=head.life_text, doubted=False)


def _verdicts(desk: Desk, head: Headline) -> dict[AlertKind, Verdict]:
    forecast, own, now_ns = head.forecast, desk.rules, desk.work.now_ns
    years, beta = forecast.design_years, forecast.beta
    verdicts: dict[AlertKind, Verdict] = dict.fromkeys(
        (AlertKind.LIFE, AlertKind.RELIABILITY, AlertKind.INSPECTION)
    )
    if years is not None:
        past_known = forecast.prior is not None
        verdicts[AlertKind.LIFE] = thresholds.remaining_life(
            years, own.min_life_years, past_known, now_ns
        )
    if beta is not None:
        verdicts[AlertKind.RELIABILITY] = thresholds.reliability(beta, own.min_beta, now_ns)
    if forecast.inspection_years is not None:
        due_ns = now_ns if forecast.inspection_years == 0 else head.inspection_ns
        verdicts[AlertKind.INSPECTION] = thresholds.inspection_due(
            due_ns, own.inspection_notice_days, now_ns
        )
    return verdicts


def _withdraw(desk: Desk, verdicts: dict[AlertKind, Verdict]) -> None:
    for kind, verdict in verdicts.items():
        if not isinstance(verdict, Finding) and (alert := desk.latest(kind)):
            desk.withdraw(alert, "the forecast no longer falls short")
