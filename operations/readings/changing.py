"""Make or take back a correction of readings: try it in memory, and then store it with its job."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import msgspec

from spanlife.core.raw import RawFrame
from spanlife.core.times import MINUTE_NS, common_periods, merge_periods
from spanlife.ledger.checks import incidents
from spanlife.ledger.detail import MonitoredDetail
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
    Scale,
    Shift,
    Span,
    Swap,
    Withdrawal,
)
from spanlife.operations.fleet import assess_details
from spanlife.operations.preconditions import require_name_and_reason
from spanlife.operations.readings import jobs
from spanlife.operations.readings.jobs import Progress
from spanlife.store.archive.index import FileState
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
    tried_with: Sequence[ReadingCorrection] = ()
    """Those that would be made just before it, and that its trial must therefore include."""

    @property
    def description(self) -> str:
        described = self.correction.describe()
        if self.undoes and isinstance(self.correction, Withdrawal):
            return f"count import {self.correction.source} again"
        return f"undo: {described}" if self.undoes else described

    def applied_to(self, before: Corrections) -> Corrections:
        if self.undoes:
            return before.without(self.undoes)
        first = dict(enumerate(self.tried_with, self.entry_id - len(self.tried_with)))
        return Corrections(before.by_id | first | {self.entry_id: self.correction})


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
    if not trial:
        require_name_and_reason(who, why)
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
    """Try the change in a snapshot, which holds nobody up. `extra` frames count as received."""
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
        rebuilder = Rebuilder(store, table, job, records, change.applied_to(before), extra)
        conflicts = 0
        while job.periods:
            if (window := rebuilder.step()) and window.is_corrected:
                conflicts += window.added_conflicts()
            progress(job.share_done)
        lacking = within(job.lacking, spans, [record.detail for record in records])
        if isinstance(change.correction, Withdrawal):
            _require_whole(store, change.correction.source, before, lacking)
        moves = not isinstance(change.correction, Scale | Withdrawal | Recount | Replacement)
        staying = [note for record in records if moves for note in _what_stays(record, spans)]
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
    notes += staying
    if change.undoes and moves:
        notes += _made_on_top(before, change.undoes, spans)
    if conflicts > 0:
        notes.append(f"{conflicts:,} more readings then conflict with others, and are not counted.")
    if any(record.detail.is_inferred for record in records):
        notes.append(
            "Inferred details follow once the time is weighed again. That is not in these figures."
        )
    else:
        notes += ["It changes no detail's record."] * (not job.changed)
    notes += ["The centre keeps whatever this takes out of the record."] * is_on_device
    effects = list(map(Effect, earlier, later))
    return Changed(None, change.bridge, change.description, effects, notes, lacking)


def _made_on_top(rules: Corrections, entry_id: int, spans: Sequence[Span]) -> Iterator[str]:
    """Warn of later corrections that rely on the times or gauges which this one gave readings."""
    for later_id, one in rules.by_id.items():
        is_later = later_id > entry_id and isinstance(one, Scale | Shift | Swap)
        if is_later and any(a.meets(b) for a in rules.spans_of(one, later_id, 0) for b in spans):
            yield (
                f"Correction {later_id} was made on top of this one, and keeps its period and "
                f"gauges: {one.describe()}. Check that it still meets the right readings."
            )


def _what_stays(record: DetailRecord, spans: Sequence[Span]) -> Iterator[str]:
    """Warn of the detail's own corrections in these spans: they do not move with the readings."""
    detail, policy = record.detail, record.policy
    dated = {
        "is excluded": list(policy.excluded),
        "lies before a repair or monitored_since": [(0, policy.life_start_ns)],
        "holds a re-zero": [(time_ns, time_ns + 1) for time_ns in policy.shifts_ns],
    }
    for what, periods in dated.items():
        if met := within({detail.id: periods}, spans, [detail]).get(detail.id):
            yield (
                f"{detail.id}: {jobs.lacking_text(met)} {what}. That does not move with the "
                "readings, so check that it still leaves out what it should, and no more."
            )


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
        _, newest_ns = Evidence(store, Corrections({})).extent() or (0, 0)
        spans = before.spans_of(correction, change.undoes or change.entry_id, newest_ns)
        gauges = {gauge for span in spans for gauge in span.gauges}
        used = (
            (one, one.gauges if one.is_inferred else history.gauges_of(one.id)) for one in details
        )
        details = [one for one, own in used if not gauges.isdisjoint(own)]
    job = Job(change.description, [], [one.id for one in details], before=dict(before.by_id))
    job.gauges = sorted({gauge for span in spans for gauge in span.gauges})
    job.through_arrival, job.replaces = store.spool.newest_id(), isinstance(correction, Replacement)
    # With no archive the spool soon forgets, and a correction made from it could not be undone.
    is_off = not ledger.site.archive.budget_bytes(store.send_queue.is_enrolled())
    job.archive_only = is_off and not isinstance(correction, ClockStep | Retiming | Replacement)
    reach_ns = 0 if isinstance(correction, Recount) else context_ns(table, details)
    job.add_periods((span.start_ns - reach_ns, span.end_ns + reach_ns) for span in spans)
    return job, spans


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


def _require_whole(
    store: BridgeStore, source: int, rules: Corrections, lacking: dict[str, list[Period]]
) -> None:
    """Refuse to undo an import if time that the archive lacks may hold its turning points."""
    periods = merge_periods(period for own in lacking.values() for period in own)
    spans: list[Span] = []
    for period in merge_periods(raw for one in periods for raw in rules.raw_periods(*one)):
        files = store.archive.reaching(*period)
        spans += (s for file, s in files if (file.source, file.state) == (source, FileState.KEPT))
        frames = (raw.frame for raw in store.spool.evidence(*period) if raw.source == source)
        spans += (Span(one.gauges, one.t0_ns, one.last_ns + 1) for one in frames)
    at_hand = merge_periods(((s.start_ns, s.end_ns) for s in rules.moved(spans)), MINUTE_NS)
    if lost := [one for one in periods if common_periods([one], at_hand) != [one]]:
        raise import_is_lost(source, lost)


def import_is_lost(source: int, lost: Sequence[Period]) -> ValueError:
    return ValueError(
        f"the archive lacks the readings of import {source} from {jobs.lacking_text(lost)}, "
        f"so it cannot be undone. {REPLACE_INSTEAD}, or exclude that time"
    )


def within(
    by_detail: dict[str, list[Period]], spans: Sequence[Span], details: Sequence[MonitoredDetail]
) -> dict[str, list[Period]]:
    """What lies in the spans of each detail's gauges. A span that names none is of all."""
    found = {}
    for detail in details:
        gauges = set(detail.gauges)
        own = ((s.start_ns, s.end_ns) for s in spans if not s.gauges or gauges & set(s.gauges))
        if periods := common_periods(by_detail.get(detail.id, ()), own):
            found[detail.id] = periods
    return found
