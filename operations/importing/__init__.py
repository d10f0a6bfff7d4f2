"""Logger files into the ledger."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from spanlife.core.frame import Frame
from spanlife.core.raw import RawFrame
from spanlife.core.times import YEAR_2000_NS, when
from spanlife.damage.caveats import low_coverage
from spanlife.ledger import archiving
from spanlife.ledger.archiving import Due
from spanlife.ledger.checks.incidents import IncidentCheck
from spanlife.ledger.detail import MonitoredDetail
from spanlife.ledger.intake import import_frames
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.readings.accounts import Counts
from spanlife.ledger.site import Bridge
from spanlife.monitor.readings.corrections import ClockStep, Replacement, Scale, Shift, Span, Swap
from spanlife.monitor.record.summary import Total
from spanlife.operations.importing.checking import Read
from spanlife.operations.importing.frames import FileFrames
from spanlife.operations.importing.reading import Reading
from spanlife.operations.importing.source import Source, Undone
from spanlife.operations.readings import changing, jobs
from spanlife.operations.readings.changing import NEXT_ID, Change, Changed

_MOST_TRIED_BYTES = 2**29


@dataclass
class Imported(Read):
    audit_id: int = 0
    counts: Counts = field(default_factory=Counts)
    """What became of the readings as they came in."""
    totals: dict[str, tuple[Total, Total]] = field(default_factory=dict)
    """Each detail's figures before and after."""
    warnings: list[str] = field(default_factory=list)
    doubts: dict[str, list[str]] = field(default_factory=dict)
    """Each warning about details, and their ids."""


def import_files(
    ledger: Ledger,
    bridge: str,
    files: Sequence[Path],
    reading: Reading,
    who: str,
    progress: Callable[[float], None] = lambda share: None,
    *,
    replace: bool = False,
    why: str = "",
) -> Imported:
    """Count the files. Times that the ledger covers keep their readings, without `replace`."""
    settings, imported = ledger.site.bridge(bridge), Imported()
    before = ledger.totals(bridge)
    source = Source(ledger, bridge, files, reading, replaces=replace, who=who, why=why)
    try:
        frames = _frames(ledger, settings, files, reading, source, imported, progress)
        import_frames(ledger, bridge, frames, source.add_batch)
    except ValueError as error:
        if isinstance(error, Undone) or not _is_listed(ledger, bridge, source):
            raise
        raise ValueError(
            f"{error}\nEarlier rows are counted already, as import {source.record.id}. Run the "
            "command again once this is settled: nothing is counted twice. Or take them back, with "
            f"`spanlife correct --undo {source.record.id}`."
        ) from None
    imported.audit_id, imported.counts = source.record.id, source.counts
    _finish(ledger, bridge, source, imported, who, before)
    imported.note_overlaps()
    imported.warnings += _warnings(ledger, bridge, source)
    for (detail, old), (_, new) in zip(before, ledger.totals(bridge), strict=True):
        if imported.gauges.intersection(detail.gauges):
            imported.totals[detail.id] = old, new
            gauges = detail.strain_gauges
            if detail.is_inferred and (unread := set(gauges) - imported.gauges):
                doubt = (
                    f"The files lack gauge {', '.join(map(repr, sorted(unread)))}, so the traffic "
                    "was weighed without it."
                )
                imported.doubts.setdefault(doubt, []).append(detail.id)
                continue
            expects_no_more = replace or detail.is_inferred
            for doubt in _doubts(gauges, settings, imported.gauges, old, new, expects_no_more):
                imported.doubts.setdefault(doubt, []).append(detail.id)
    return imported


def try_replacing(ledger: Ledger, bridge: str, files: Sequence[Path], reading: Reading) -> Changed:
    """What an import that replaces would do. It holds the readings in memory."""
    source = Source(ledger, bridge, files, reading, replaces=True, who="", why="")
    imported = Imported()
    extra: list[RawFrame] = []
    for frame in _frames(ledger, ledger.site.bridge(bridge), files, reading, source, imported):
        if 8 * imported.samples > _MOST_TRIED_BYTES:
            raise ValueError("these are too many readings for a trial: try some of the files")
        if frame.rate_hz is None:
            raise ValueError("a file has too few rows to show its rate: give --rate")
        extra.append(RawFrame(frame, NEXT_ID // 2 + len(extra), NEXT_ID))
    replacement = Replacement(NEXT_ID, NEXT_ID // 2 - 1, source.replaced_spans())
    tried = changing.try_out(ledger, Change(bridge, replacement), extra, lambda _: None)
    tried.description = f"replace the readings of {_period(source.record.spans)}"
    tried.notes += (f"{paths[0].name}: {note}" for note, paths in imported.notes.items())
    tried.notes += _corrections_met(ledger, bridge, source.record.spans)
    return tried


def _frames(
    ledger: Ledger,
    settings: Bridge,
    files: Sequence[Path],
    reading: Reading,
    source: Source,
    imported: Imported,
    progress: Callable[[float], None] = lambda share: None,
) -> Iterator[Frame]:
    for position, path in enumerate(files):
        file = FileFrames(path, settings, reading)
        for frame in imported.frames(file, ledger.clock):
            if frame.t0_ns >= YEAR_2000_NS:
                source.note(position, frame, imported.spans[path])
            elif source.record.replaces:
                continue
            yield frame
            progress((position + file.share_read) / len(files))
        if note := source.earlier_copy(position):
            imported.notes.setdefault(note, []).append(path)


def _is_listed(ledger: Ledger, bridge: str, source: Source) -> bool:
    with ledger.reading() as store:
        return store.bridge(bridge).imports.get(source.record.id) is not None


def _finish(
    ledger: Ledger,
    bridge: str,
    source: Source,
    imported: Imported,
    who: str,
    before: Sequence[tuple[MonitoredDetail, Total]],
) -> None:
    record = source.record
    facts = {"samples": imported.samples, "start_ns": imported.first_ns, "end_ns": imported.last_ns}
    if record.replaces:
        # What it displaces must be in the archive, for an undo to find.
        archiving.archive(ledger, [bridge], Due.ALL, even_if_off=True)
        with ledger.reading() as store:
            newest_id = store.bridge(bridge).spool.newest_id()
            replacement = Replacement(record.id, newest_id, source.replaced_spans())
        changing.start(ledger, Change(bridge, replacement, entry_id=record.id), who, "")
    jobs.finish(ledger, bridge)
    archiving.archive(ledger, [bridge], Due.ALL)
    if record.replaces:
        lacking = jobs.not_covered(ledger, record.id)
        lacking = changing.within(lacking, source.replaced_spans(), ledger.details(bridge))
        imported.warnings += (
            f"{detail}: {jobs.lacking_text(periods)} is not replaced, since the raw readings of "
            "its other gauges are gone. Import all its gauges together."
            for detail, periods in lacking.items()
        )
        gauges, totals = imported.gauges, ledger.totals(bridge)
        after = {d.id: total.damage for d, total in totals if gauges.intersection(d.gauges)}
        facts |= jobs.damage_facts({detail.id: total.damage for detail, total in before}, after)
    with ledger.writing(importing=True) as transaction:
        record.is_finished = True
        (opened := transaction.bridge(bridge)).store.imports.put(record)
        opened.store.audit.add_outcome(record.id, facts | {"finished": True})
        IncidentCheck().judge(opened)


def _warnings(ledger: Ledger, bridge: str, source: Source) -> Iterator[str]:
    record = source.record
    if source.resumes:
        yield f"This finishes import {record.id}, which had stopped."
    if source.counts.conflicting and not record.replaces:
        yield (
            f"{source.counts.conflicting:,} readings conflict. Of two signals for one time, the "
            "faster counts, or else the earlier. If these files are the right ones, import them "
            f"again with --replace. If not, run `spanlife correct --undo {record.id}`."
        )
    yield from _corrections_met(ledger, bridge, record.spans)


def _corrections_met(ledger: Ledger, bridge: str, spans: Sequence[Span]) -> Iterator[str]:
    with ledger.reading() as store:
        in_force = store.bridge(bridge).reading_corrections.in_force()
    for entry_id, one in in_force.by_id.items():
        if isinstance(one, Scale | Shift | Swap):
            if _meet(spans, [Span(one.gauges, one.start_ns, one.end_ns)]):
                yield (
                    f"Correction {entry_id} applies to these readings too: {one.describe()}. If "
                    "they are right as they are, undo it."
                )
        elif isinstance(one, ClockStep) and any(run.shift_ns for run in one.runs):
            moved = in_force.spans_of(one, entry_id, max((s.end_ns for s in spans), default=0))
            if _meet(spans, moved):
                yield (
                    f"Correction {entry_id} mends the logger's clock in this time, but not in "
                    f"files: {one.describe()}. If these files have that clock's stamps, their "
                    "readings land at the wrong time and must not replace others: undo the import."
                )


def _meet(some: Sequence[Span], others: Sequence[Span]) -> bool:
    return any(one.meets(other) for one in some for other in others)


def _period(spans: Sequence[Span]) -> str:
    return f"{when(min(one.start_ns for one in spans))} to {when(max(one.end_ns for one in spans))}"


def _doubts(
    gauges: Sequence[str],
    bridge: Bridge,
    read: set[str],
    old: Total,
    new: Total,
    expects_no_more: bool,
) -> Iterator[str]:
    if read.isdisjoint(gauges):
        return  # They hold its thermometer alone.
    if lacking := [gauge for gauge in gauges if gauge not in read]:
        yield (
            f"The files lack gauge {', '.join(map(repr, lacking))}. A time is counted only once "
            "all of a detail's gauges have it: add a --map, or import the other files next."
        )
    elif new.samples == old.samples and not expects_no_more:
        yield (
            "No sample was new. The ledger holds these times already and keeps their first "
            "values, or they are blank or before monitored_since. If the files are new, check "
            "their dates."
        )
    if new.samples < old.samples:
        yield f"It now has {old.samples - new.samples:,} fewer samples than before."
    triggered = any(bridge.gauges[gauge].triggered for gauge in gauges)
    if new.samples > old.samples and (
        sparse := low_coverage(new.usable_ns / 1e9, new.span_ns / 1e9, triggered)
    ):
        yield sparse
