"""A bridge's imports, its corrections of readings in force, and what is still being counted."""

from spanlife.core.view import Time, View
from spanlife.monitor.readings.corrections import Replacement, Withdrawal
from spanlife.operations.readings.jobs import leaves_figures_open
from spanlife.store.readings.corrections import Import, ImportedFile
from spanlife.store.readings.rebuilds import Job
from spanlife.store.stores import Store


class ReadingsCorrection(View):
    id: int
    """Of its entry in the audit log."""
    kind: str
    """`scale`, `shift`, `swap`, `clock-step`, `rate` or `recount`."""
    description: str
    recorded_at: Time
    who: str
    why: str
    finished: bool


class UnderWay(View):
    audit_id: int | None
    """Null for the past of a detail that the site file has gained."""
    description: str
    details: list[str]
    """Their figures are not final."""
    share_done: float
    """From 0 to 1."""


class ReadingsCorrections(View):
    corrections: list[ReadingsCorrection]
    """Oldest first. An import that replaces, or was undone, is among the imports."""
    under_way: list[UnderWay]
    """In the order in which the service counts them."""


def asked_jobs(store: Store, bridge: str) -> list[Job]:
    """Of corrections, recounts and new details, and not the service's own catching up."""
    jobs = store.bridge(bridge).rebuilds.all()
    return [job for job in jobs if job.entry_id or leaves_figures_open(job)]


def in_force(store: Store, bridge: str) -> ReadingsCorrections:
    jobs = asked_jobs(store, bridge)
    corrections = [
        ReadingsCorrection(
            id=number,
            kind=correction.kind,
            description=correction.describe(),
            recorded_at=entry.at_ns,
            who=entry.who,
            why=entry.why,
            finished=all(job.entry_id != number for job in jobs),
        )
        for number, correction in store.bridge(bridge).reading_corrections.in_force().by_id.items()
        if not isinstance(correction, Replacement | Withdrawal)
        and (entry := store.audit.entry(number))
    ]
    under_way = [
        UnderWay(
            audit_id=job.entry_id,
            description=job.what,
            details=job.details,
            share_done=job.share_done,
        )
        for job in jobs
    ]
    return ReadingsCorrections(corrections=corrections, under_way=under_way)


class LoggerFile(View):
    name: str
    sha256: str
    gauges: list[str]
    start: Time | None
    """With `end`, the time of what was taken from it, before any correction. Null for nothing."""
    end: Time | None

    @classmethod
    def of(cls, file: ImportedFile) -> "LoggerFile":
        span = file.span
        return cls(
            name=file.name,
            sha256=file.sha256,
            gauges=list(span.gauges) if span else [],
            start=span.start_ns if span else None,
            end=span.end_ns if span else None,
        )


class ImportView(View):
    id: int
    """Of its entry in the audit log."""
    files: list[LoggerFile]
    start: Time | None
    end: Time | None
    recorded_at: Time
    who: str
    why: str
    finished: bool
    """False while it runs, and if it has stopped part way."""
    replaces: bool
    """It takes the place of what the ledger held for its time."""
    undone: bool
    undone_by: int | None
    """The entry that took it back. Undo that one to count the import again."""


class Imports(View):
    count: int
    """Before paging."""
    imports: list[ImportView]


def imports(store: Store, bridge: str, offset: int, limit: int) -> Imports:
    own = store.bridge(bridge)
    every: list[Import] = own.imports.all()[::-1]
    undone_by = {
        one.source: number
        for number, one in own.reading_corrections.in_force().by_id.items()
        if isinstance(one, Withdrawal)
    }
    shown = [
        ImportView(
            id=one.id,
            files=[LoggerFile.of(file) for file in one.files],
            start=min((span.start_ns for span in one.spans), default=None),
            end=max((span.end_ns for span in one.spans), default=None),
            recorded_at=entry.at_ns,
            who=entry.who,
            why=entry.why,
            finished=one.is_finished,
            replaces=one.replaces,
            undone=one.id in undone_by,
            undone_by=undone_by.get(one.id),
        )
        for one in every[offset:][:limit]
        if (entry := store.audit.entry(one.id))
    ]
    return Imports(count=len(every), imports=shown)
