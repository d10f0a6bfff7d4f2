"""Make or take back a correction of readings: try it in memory, and then store it with its job."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import msgspec

from spanlife.core.raw import RawFrame
from spanlife.core.times import merge_periods
from spanlife.ledger.checks import incidents
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.life.assessment import Assessment, assess
from spanlife.ledger.readings.evidence import Evidence
from spanlife.ledger.rebuilding.history import History
from spanlife.ledger.rebuilding.jobs import Rebuilder, context_ns
from spanlife.ledger.record import DetailRecord
from spanlife.ledger.transaction import BridgeTransaction
from spanlife.monitor.readings.corrections import (
    ClockStep,
    Corrections,
    Period,
    ReadingCorrection,
    Recount,
    Replacement,
    Retiming,
    Span,
    Withdrawal,
)
from spanlife.operations.fleet import assess_details
from spanlife.operations.readings import jobs
from spanlife.operations.readings.jobs import Progress
from spanlife.store.readings.rebuilds import Job
from spanlife.store.stores import BridgeStore

NEXT_ID = 2**62
"""Stands for the entry of a correction that is not stored yet."""
REPLACE_INSTEAD = "Import the logger's files for that time with `--replace` instead"


class Effect(NamedTuple):
    before: Assessment
    after: Assessment


@dataclass(slots=True)
class Changed:
    id: int | None
    """Of its entry in the audit log. None for a trial."""
    bridge: str
    description: str
    effects: list[Effect]
    """For each detail that uses the gauges."""
    notes: list[str] = field(default_factory=list)
    lacking: dict[str, list[Period]] = field(default_factory=dict)
    """By detail: the time that the archive lacks, and that kept its turning points."""


@dataclass(frozen=True, slots=True)
class Change:
    bridge: str
    correction: ReadingCorrection
    undoes: int | None = None
    """The entry that made the correction, if it is to be taken back."""
    entry_id: int = NEXT_ID
    """Of the correction, if it has an entry already."""
    notes: Sequence[str] = ()
    also: Callable[[BridgeTransaction], None] = lambda _: None
    """Done in the transaction that stores it."""

    @property
    def description(self) -> str:
        described = self.correction.describe()
        if self.undoes and isinstance(self.correction, Withdrawal):
            return f"count import {self.correction.source} again"
        return f"undo: {described}" if self.undoes else described

    def applied_to(self, before: Corrections) -> Corrections:
        if self.undoes:
            return before.without(self.undoes)
        return Corrections(before.by_id | {self.entry_id: self.correction})


def make(
    ledger: Ledger,
    change: Change,
    who: str,
    why: str,
    *,
    trial: bool = False,
    progress: Progress = lambda _: None,
) -> Changed:
    """A `trial` shows the effect and stores nothing. Raises ValueError if it cannot be made."""
    if not (trial or (who.strip() and why.strip())):
        raise ValueError("a correction needs a name and a reason for the audit log")
    # A recount keeps whatever it cannot cover, so nothing need be known before it starts.
    is_tried = trial or not isinstance(change.correction, Recount | Replacement)
    if trial and (under_way := jobs.waiting(ledger, change.bridge)):
        if any(job.before is not None for job in under_way):
            raise ValueError(
                f"{under_way[0].what} is unfinished: let it end, or run `spanlife recount`"
            )
    elif not trial:
        jobs.finish(ledger, change.bridge)
    if is_tried:
        tried = try_out(
            ledger, change, (), progress if trial else lambda share: progress(share / 2)
        )
        if trial:
            return tried
    job = start(ledger, change, who, why)
    names = [name for name in job.details if name in ledger.site.bridge(change.bridge).details]
    before = [one.before for one in tried.effects] if is_tried else None
    before = before or assess_details(ledger, change.bridge, names)
    jobs.finish(ledger, change.bridge, (lambda s: progress(0.5 + s / 2)) if is_tried else progress)
    lacking = jobs.not_covered(ledger, job.entry_id)
    effects = list(map(Effect, before, assess_details(ledger, change.bridge, names)))
    notes = tried.notes if is_tried else [*change.notes, *jobs.lacking_notes(lacking)]
    return Changed(job.entry_id, change.bridge, change.description, effects, notes, lacking)


def try_out(
    ledger: Ledger, change: Change, extra: Sequence[RawFrame], progress: Progress
) -> Changed:
    """In a snapshot, so that nothing waits for it. `extra` frames are read as if they had come."""
    table, now_ns = ledger.site.bridge(change.bridge), ledger.clock()
    with ledger.reading() as snapshot:
        store, record_of = snapshot.bridge(change.bridge), ledger.reader(snapshot, change.bridge)
        before = store.reading_corrections.in_force()
        job, spans = _plan(ledger, store, change, before)
        if extra:
            job.before = before.by_id | {NEXT_ID: Withdrawal(extra[0].source, ())}
            job.through_arrival = extra[-1].arrival
        records = [record_of(name).as_scratch() for name in job.details]
        earlier = [assess(record, ledger.site, now_ns).compact() for record in records]
        rebuilder = Rebuilder(store, table, job, records, change.applied_to(before), {}, extra)
        while job.periods:
            rebuilder.step()
            progress(job.share_done)
        lacking = _within(job.lacking, spans, records)
        later = [assess(record, ledger.site, now_ns).compact() for record in records]
        is_on_device = store.send_queue.is_enrolled()
    if lacking and not isinstance(change.correction, Withdrawal | Replacement | Recount):
        periods = merge_periods(period for own in lacking.values() for period in own)
        raise ValueError(
            f"the archive lacks the raw readings of {', '.join(lacking)} from "
            f"{jobs.lacking_text(periods)}, so they cannot be corrected. {REPLACE_INSTEAD}"
        )
    notes = [
        *change.notes,
        *jobs.lacking_notes(lacking if isinstance(change.correction, Recount) else {}),
    ]
    notes += ["It changes no detail's record."] * (not job.changed)
    notes += ["The centre keeps whatever this takes out of the record."] * is_on_device
    effects = list(map(Effect, earlier, later))
    return Changed(None, change.bridge, change.description, effects, notes, lacking)


def start(ledger: Ledger, change: Change, who: str, why: str) -> Job:
    """Store the correction and its job, after any earlier job."""
    while True:
        jobs.finish(ledger, change.bridge)
        with ledger.writing() as transaction:
            (bridge := transaction.bridge(change.bridge)).flush()
            if not bridge.store.rebuilds.all():
                return _store(ledger, bridge, change, who, why)


def _store(ledger: Ledger, bridge: BridgeTransaction, change: Change, who: str, why: str) -> Job:
    store, correction = bridge.store, change.correction
    before = store.reading_corrections.in_force()
    if change.undoes and change.undoes not in before.by_id:
        raise ValueError(f"entry {change.undoes} has been undone meanwhile")
    job, _ = _plan(ledger, store, change, before)
    records = (DetailRecord(store, one) for one in bridge.state.details if one.id in job.details)
    job.damage_before = {record.detail.id: record.total().damage for record in records}
    job.entry_id, job.asked_ns = change.entry_id, bridge.now_ns
    if change.entry_id == NEXT_ID:
        facts = _facts(change) | {"description": change.description, "notes": list(change.notes)}
        job.entry_id = store.audit.add(
            bridge.now_ns, who, str(facts["kind"]), None, why, facts | {"finished": False}
        )
    if change.undoes:
        store.reading_corrections.remove(change.undoes)
    else:
        store.reading_corrections.put(job.entry_id, correction)
    change.also(bridge)
    bridge.state.readings.corrections = store.reading_corrections.in_force()
    store.rebuilds.put(job)
    incidents.look_soon(store, bridge.now_ns)
    return job


def _facts(change: Change) -> dict[str, Any]:
    if change.undoes:
        return {"kind": "undo", "undoes": change.undoes}
    if isinstance(change.correction, Withdrawal):
        return {"kind": "undo", "undoes": change.correction.source}
    return dict(msgspec.to_builtins(change.correction))


def _plan(
    ledger: Ledger, store: BridgeStore, change: Change, before: Corrections
) -> tuple[Job, list[Span]]:
    """The job, and the gauges and times whose readings change."""
    table, correction = ledger.site.bridge(change.bridge), change.correction
    history, details = History(store, table), ledger.details(change.bridge)
    if isinstance(correction, Recount):
        details = [one for one in details if one.id in correction.details]
        spans = _recounted_spans(store, correction, [DetailRecord(store, one) for one in details])
    else:
        spans = before.spans_of(correction, change.undoes or change.entry_id, _newest_ns(store))
        gauges = {gauge for span in spans for gauge in span.gauges}
        details = [one for one in details if not gauges.isdisjoint(history.gauges_of(one.id))]
    job = Job(change.description, [], [one.id for one in details], before=dict(before.by_id))
    job.gauges = sorted({gauge for span in spans for gauge in span.gauges})
    job.through_arrival, job.replaces = store.spool.newest_id(), isinstance(correction, Replacement)
    # With no archive the spool soon forgets, and a correction made from it could not be undone.
    is_off = not ledger.site.archive.budget_bytes(store.send_queue.is_enrolled())
    job.archive_only = is_off and not isinstance(correction, ClockStep | Retiming | Replacement)
    reach_ns = 0 if isinstance(correction, Recount) else context_ns(table, details)
    job.add_periods((span.start_ns - reach_ns, span.end_ns + reach_ns) for span in spans)
    return job, spans


def _newest_ns(store: BridgeStore) -> int:
    lasts_ns = store.spool.last_evidence_ns(), store.archive.last_before(NEXT_ID)
    return max(last_ns or 0 for last_ns in lasts_ns) + 1


def _recounted_spans(
    store: BridgeStore, recount: Recount, records: list[DetailRecord]
) -> list[Span]:
    totals = [record.total() for record in records]
    known = [(one.first_ns, (one.last_ns or 0) + 1) for one in totals if one.first_ns is not None]
    if not (known := [*known, *filter(None, [Evidence(store).extent()])]):
        return []
    start_ns = max(recount.start_ns, min(start_ns for start_ns, _ in known))
    end_ns = min(recount.end_ns, max(end_ns for _, end_ns in known))
    return [Span((), start_ns, end_ns)] if end_ns > start_ns else []


def _within(
    lacking: dict[str, list[Period]], spans: Sequence[Span], records: Sequence[DetailRecord]
) -> dict[str, list[Period]]:
    found = {}
    for detail in (record.detail for record in records):
        own = [
            s for s in spans if not s.gauges or not set(s.gauges).isdisjoint(detail.formula.gauges)
        ]
        common = [
            (max(start_ns, span.start_ns), min(end_ns, span.end_ns))
            for start_ns, end_ns in lacking.get(detail.id, ())
            for span in own
        ]
        if periods := merge_periods(one for one in common if one[1] > one[0]):
            found[detail.id] = periods
    return found
