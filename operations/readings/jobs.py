"""Run a bridge's jobs of counting from the archive, in short transactions.

A job is stored with the correction that asked for it, and again after each step. So whoever comes
next goes on where a kill stopped it, and live data is counted between its steps.
"""

import math
import time
from collections.abc import Callable, Collection

from spanlife.core.times import when
from spanlife.ledger.checks.incidents import IncidentCheck
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.rebuilding.jobs import Rebuilder, settle_accounts
from spanlife.ledger.record import DetailRecord
from spanlife.ledger.transaction import BridgeTransaction
from spanlife.ledger.writer import ChangedPeriod
from spanlife.monitor.readings.corrections import Period
from spanlife.store.readings.rebuilds import Job

Progress = Callable[[float], None]
"""Takes the share of the work that is done."""

_STEP_S = 0.25
_PERIODS_NAMED = 3


def finish(
    ledger: Ledger, bridge: str, progress: Progress = lambda _: None, within_s: float = math.inf
) -> list[Job]:
    """Returns the jobs that this call has finished."""
    deadline_s, finished = time.monotonic() + within_s, []
    stand_ins: dict[int, dict[str, float | None]] = {}
    while time.monotonic() < deadline_s and waiting(ledger, bridge):
        with ledger.writing() as transaction:
            if not (jobs := transaction.store.bridge(bridge).rebuilds.all()):
                break
            job, opened = jobs[0], transaction.bridge(bridge)
            opened.flush()
            job = opened.store.rebuilds.all()[0]  # Counting the backlog may have added to it.
            _advance(opened, job, stand_ins.setdefault(job.id, {}))
        progress(job.share_done)
        if not job.periods:
            finished.append(job)
            del stand_ins[job.id]
        ledger.give_way()
    return finished


def waiting(ledger: Ledger, bridge: str) -> list[Job]:
    with ledger.reading() as store:
        return store.bridge(bridge).rebuilds.all()


def lacking_text(periods: Collection[Period]) -> str:
    named = [f"{when(start_ns)} to {when(end_ns)}" for start_ns, end_ns in sorted(periods)]
    more = len(named) - _PERIODS_NAMED
    return ", ".join(named[:_PERIODS_NAMED]) + f" and {more:,} more periods" * (more > 0)


def _advance(bridge: BridgeTransaction, job: Job, stand_ins: dict[str, float | None]) -> None:
    state, store, until_s = bridge.state, bridge.store, time.monotonic() + _STEP_S
    records = [DetailRecord(store, one) for one in state.details if one.id in job.details]
    rebuilder = Rebuilder(
        store, state.settings, job, records, state.readings.corrections, stand_ins
    )
    while job.periods:
        if window := rebuilder.step():
            settle_accounts(store, state.readings.accounts, job, window, bridge.now_ns)
        if time.monotonic() > until_s:
            break
    if job.periods:
        store.rebuilds.put(job)
        bridge.check({detail: [] for detail in rebuilder.changed})
    else:
        _end(bridge, job, records)


def _end(bridge: BridgeTransaction, job: Job, records: list[DetailRecord]) -> None:
    """Alerts are judged only now, since readings may be missing while they are moved."""
    bridge.store.rebuilds.remove(job)
    changes = {
        record.detail.id: [ChangedPeriod(*period, recounted=True) for period in periods]
        for record in records
        if (periods := job.changed.get(record.detail.id))
    }
    bridge.check(changes)
    if job.entry_id is not None:
        after = {record.detail.id: record.total().damage for record in records}
        facts = {
            "finished": True,
            "damage_before": sum(job.damage_before.get(detail, 0.0) for detail in after),
            "damage_after": sum(after.values()),
            "details": {d: {"before": job.damage_before.get(d), "after": after[d]} for d in after},
        }
        if not job.replaces:
            bridge.store.audit.add_outcome(job.entry_id, facts)
    if job.replaces and job.entry_id and (imported := bridge.store.imports.get(job.entry_id)):
        imported.is_finished = True
        bridge.store.imports.put(imported)
    IncidentCheck().judge(bridge)
