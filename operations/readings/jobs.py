"""Run a bridge's jobs of counting from the archive, in short transactions.

A job is stored with the correction that asked for it, and again after each step. So whoever comes
next goes on where a kill stopped it, and live data is counted between its steps.
"""

import math
import time
from collections.abc import Callable, Collection, Mapping
from typing import Any

from spanlife.core.times import HOUR_NS, MINUTE_NS, merge_periods, when
from spanlife.ledger.checks.incidents import IncidentCheck
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.pace import TURN_S, Pace
from spanlife.ledger.readings.apart import uncounted
from spanlife.ledger.readings.thermometers import LATE
from spanlife.ledger.rebuilding.jobs import Rebuilder, settle_accounts
from spanlife.ledger.rebuilding.window import Window
from spanlife.ledger.record import DetailRecord
from spanlife.ledger.transaction import BridgeTransaction
from spanlife.ledger.writer import ChangedPeriod
from spanlife.monitor.readings.corrections import Period, Recount
from spanlife.operations.weighing import work
from spanlife.store.readings.rebuilds import Job
from spanlife.store.weighing.queue import Cause

Progress = Callable[[float], None]
"""Takes the share of the work that is done. It is called between transactions, and may raise."""

_STEP_S = TURN_S
_MOST_MINUTES, _MOST_HOURS = 60, 10**7
_PERIODS_NAMED = 3


def finish(
    ledger: Ledger, bridge: str, progress: Progress = lambda _: None, within_s: float = math.inf
) -> None:
    deadline_s = time.monotonic() + within_s
    while time.monotonic() < deadline_s and waiting(ledger, bridge):
        with ledger.writing() as transaction:
            if not (jobs := transaction.store.bridge(bridge).rebuilds.all()):
                break
            job, opened = jobs[0], transaction.bridge(bridge)
            opened.flush()
            job = opened.store.rebuilds.all()[0]  # Counting the backlog may have added to it.
            _advance(ledger, opened, job)
        progress(job.share_done)
    if within_s == math.inf:  # In a service, weighing has a worker of its own.
        work.catch_up(ledger, bridge)


def waiting(ledger: Ledger, bridge: str) -> list[Job]:
    with ledger.reading() as store:
        return store.bridge(bridge).rebuilds.all()


def leaves_figures_open(job: Job) -> bool:
    """Whether people must be told that figures are not final. Late temperatures are routine."""
    return bool(job.details) and job.what != LATE


def lacking_text(periods: Collection[Period]) -> str:
    named = [f"{when(start_ns)} to {when(end_ns)}" for start_ns, end_ns in sorted(periods)]
    more = len(named) - _PERIODS_NAMED
    return ", ".join(named[:_PERIODS_NAMED]) + f" and {more:,} more periods" * (more > 0)


def lacking_notes(lacking: dict[str, list[Period]]) -> list[str]:
    by_text: dict[str, list[str]] = {}
    for detail, periods in lacking.items():
        by_text.setdefault(lacking_text(periods), []).append(detail)
    return [
        f"{', '.join(details)}: the archive lacks {text}. That time keeps its turning points."
        for text, details in by_text.items()
    ]


def not_covered(ledger: Ledger, entry_id: int | None) -> dict[str, list[Period]]:
    """By detail, the time that a finished recount or replacement found missing from the archive."""
    with ledger.reading() as store:
        entry = store.audit.entry(entry_id or 0)
    found = entry.facts.get("not_covered", {}) if entry else {}
    return {detail: [(a, b) for a, b in periods] for detail, periods in found.items()}


def damage_facts(before: Mapping[str, float], after: Mapping[str, float]) -> dict[str, Any]:
    """For an entry in the audit log, from each detail's measured damage."""
    return {
        "damage_before": sum(before.get(detail, 0.0) for detail in after),
        "damage_after": sum(after.values()),
        "details": {name: {"before": before.get(name), "after": after[name]} for name in after},
    }


def _advance(ledger: Ledger, bridge: BridgeTransaction, job: Job) -> None:
    def pace(work: str, most: int) -> Pace:
        if not ledger.is_shared:
            return Pace(most, most)
        return ledger.job_paces.setdefault((bridge.id, work), Pace(1, most))

    state, store, until_s = bridge.state, bridge.store, time.monotonic() + _STEP_S
    records = [DetailRecord(store, one) for one in state.details if one.id in job.details]
    changed = _count(bridge, job, records, pace("counting", _MOST_MINUTES), until_s)
    if job.periods:
        store.rebuilds.put(job)
        bridge.check({detail: [] for detail in changed})
        return
    # Alerts are judged only now, since readings may be missing while they are moved.
    until_s = until_s if ledger.is_shared else math.inf
    judged = _judge(bridge, job, records, pace("judging", _MOST_HOURS), until_s)
    bridge.check({detail: [] for detail in changed - judged})
    if any(job.changed.get(record.detail.id) for record in records):
        store.rebuilds.put(job)
    else:
        _end(bridge, job, records)


def _count(
    bridge: BridgeTransaction, job: Job, records: list[DetailRecord], pace: Pace, until_s: float
) -> set[str]:
    """Count at least one window, if one is left. Returns the details that have changed."""
    state, store = bridge.state, bridge.store
    rebuilder = Rebuilder(store, state.settings, job, records, state.readings.corrections)
    while job.periods:
        began_s = time.monotonic()
        if window := rebuilder.step(pace.within()):
            settle_accounts(store, state.readings.accounts, job, window, bridge.now_ns)
            if state.settings.weighing and job.entry_id is not None:
                _weigh_again(bridge, window)
            if window.is_corrected or job.opens_accounts:
                state.readings.apart += uncounted(window.earlier_as_now, rebuilder.evidence)
            # A window ends on a round time, and may have had to be shorter than was asked for.
            minutes = -((window.start_ns - window.end_ns) // MINUTE_NS)
            pace.note(minutes, time.monotonic() - began_s)
        if time.monotonic() > until_s:
            break
    return rebuilder.changed


def _weigh_again(bridge: BridgeTransaction, window: Window) -> None:
    cause = Cause.CORRECTION if window.is_corrected else Cause.PAST
    bridge.store.weighing_queue.mark([(window.start_ns, window.end_ns)], cause, bridge.now_ns)
    # They show as behind from now on, and not only once the weighing has changed.
    bridge.store.weighing_queue.mark_details(
        bridge.state.inferred_keys, [(window.start_ns, window.start_ns + 1)], Cause.CORRECTION
    )


def _judge(
    bridge: BridgeTransaction, job: Job, records: list[DetailRecord], pace: Pace, until_s: float
) -> set[str]:
    """Show the checks at least an hour of what has changed. Returns the details that they saw."""
    judged = set[str]()
    for detail in (record.detail.id for record in records):
        while periods := job.changed.get(detail):
            if judged and time.monotonic() > until_s:
                return judged
            hours = [
                (from_ns, min(from_ns + HOUR_NS, end_ns))
                for start_ns, end_ns in periods
                for from_ns in range(start_ns, end_ns, HOUR_NS)
            ]
            now, later = hours[: pace.within()], hours[pace.within() :]
            changes = [ChangedPeriod(*period, recounted=True) for period in merge_periods(now)]
            with pace.timing(len(now)):
                bridge.check({detail: changes})
            job.changed[detail] = merge_periods(later)
            judged.add(detail)
    return judged


def _end(bridge: BridgeTransaction, job: Job, records: list[DetailRecord]) -> None:
    bridge.store.rebuilds.remove(job)
    if job.entry_id is not None and not job.replaces:
        # The inferred ones follow later, once the time has been weighed again.
        after = {r.detail.id: r.total().damage for r in records if not r.detail.is_inferred}
        facts = damage_facts(job.damage_before, after)
        if isinstance(bridge.state.readings.corrections.by_id.get(job.entry_id), Recount):
            entry = bridge.store.audit.entry(job.entry_id)
            notes = [*(entry.facts.get("notes", ()) if entry else ()), *lacking_notes(job.lacking)]
            facts |= {"not_covered": job.lacking, "notes": notes}
        bridge.store.audit.add_outcome(job.entry_id, facts | {"finished": True})
    if job.replaces and job.entry_id and (imported := bridge.store.imports.get(job.entry_id)):
        imported.is_finished = True
        bridge.store.imports.put(imported)
        bridge.store.audit.add_outcome(imported.id, {"not_covered": job.lacking, "finished": True})
    IncidentCheck().judge(bridge)
