"""Correct a detail's history. Each correction recounts exactly, is audited and can be undone.

None alters a stored point. A correction is a small record that changes how points are counted,
so taking it away gives back the old figure.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from spanlife.core.times import MINUTE_NS, when
from spanlife.damage.life_settings import LifeSettings
from spanlife.damage.settings import CurveSettings
from spanlife.ledger import site_changes, writer
from spanlife.ledger.detail import Monitored, monitor, rescaling_notes
from spanlife.ledger.ledger import Engine
from spanlife.ledger.record import Book
from spanlife.ledger.site import UnknownError, require_known
from spanlife.ledger.transaction import Work
from spanlife.monitor.record.summary import Total
from spanlife.monitor.screening.flags import BREAK, REMOVED
from spanlife.monitor.settings import StressSettings
from spanlife.store import audit, details

Correction = dict[str, Any]

_RECOUNTABLE = ("modulus_mpa", "factor", "gate_mpa", "monitored_since")
SETTABLE = (*CurveSettings.model_fields, *_RECOUNTABLE, *LifeSettings.model_fields)


@dataclass(frozen=True, slots=True)
class Outcome:
    id: int | None
    """Of its entry in the audit log. None for a trial."""
    bridge: str
    detail: str
    description: str
    before: Total
    after: Total
    notes: tuple[str, ...]


def exclude(start_ns: int, end_ns: int) -> Correction:
    """Leave a period out, as a gap. It widens to whole minutes, where stretches are cut."""
    _require_order(start_ns, end_ns)
    return {"kind": "exclude", "start_ns": _minute(start_ns), "end_ns": -_minute(-end_ns)}


def restore(start_ns: int, end_ns: int) -> Correction:
    """Count what screening removed in a period, and let cycles span its level shifts.

    Both ends are included, so a fault's own times restore it.
    """
    _require_order(start_ns, end_ns + 1)
    # Times are shown to the millisecond.
    return {"kind": "restore", "start_ns": start_ns, "end_ns": end_ns + 1_000_000}


def rezero(at_ns: int) -> Correction:
    """Say that the level shifted, as when a gauge was re-zeroed or replaced during an outage.

    Its minute is excluded, since a stretch that holds the step cannot be split.
    """
    return exclude(at_ns, at_ns + 1) | {"kind": "rezero", "at_ns": _minute(at_ns)}


def repair(at_ns: int, values: Mapping[str, Any] | None = None) -> Correction:
    """Start a new life at the next whole minute, optionally with a new curve or factors."""
    return {"kind": "repair", "at_ns": -_minute(-at_ns), "values": dict(values or {})}


def change(values: Mapping[str, Any]) -> Correction:
    """Change keys of the detail's table, for its past and its future."""
    if not values:
        raise ValueError("name at least one key to change, as in factor=1.1")
    return {"kind": "change", "values": dict(values)}


def describe(correction: Mapping[str, Any]) -> str:
    kind = correction["kind"]
    values = ", ".join(f"{key} = {value}" for key, value in correction.get("values", {}).items())
    if "at_ns" in correction:
        return f"{kind} at {when(correction['at_ns'])}" + (f", with {values}" if values else "")
    if "start_ns" in correction:
        return f"{kind} {when(correction['start_ns'])} to {when(correction['end_ns'])}"
    return f"{kind} {values or 'of keys that the site file has set since'}"


def in_force(book: Book) -> dict[int, Correction]:
    """By their ids in the audit log, oldest first."""
    return details.corrections(book.db, book.detail.key)


def apply(
    engine: Engine,
    bridge: str,
    detail: str,
    correction: Correction,
    who: str,
    why: str,
    *,
    trial: bool = False,
) -> Outcome:
    """A `trial` shows the effect and stores nothing."""
    with engine.writing(trial=trial) as work:
        return _apply(work, work.book(bridge, detail), correction, who, why, trial)


def undo(engine: Engine, entry_id: int, who: str, why: str, *, trial: bool = False) -> Outcome:
    """Take back a correction, or an edit of the site file, by its id in the audit log."""
    with engine.writing(trial=trial) as work:
        entry = audit.entry(work.db, entry_id)
        if entry is None or entry.bridge is None or entry.detail is None:
            raise UnknownError(f"the audit log has no correction {entry_id}")
        book = work.book(entry.bridge, entry.detail)
        if entry.action == site_changes.EDIT:
            if not entry.facts["was"]:
                raise ValueError(f"entry {entry_id} changed no key of the detail: edit the file")
            return _apply(work, book, change(entry.facts["was"]), who, why, trial)
        remaining = in_force(book)
        if (correction := remaining.pop(entry_id, None)) is None:
            raise UnknownError(f"entry {entry_id} is not a correction in force")

        def store(_: int) -> None:
            details.remove_correction(work.db, entry_id)

        record = {"kind": "undo", "undoes": entry_id}
        step = _Step(record, f"undo {describe(correction)}", _affected_from_ns(correction), store)
        return _recount(
            work, book, _monitored(work, book, *remaining.values()), step, who, why, trial
        )


@dataclass(frozen=True, slots=True)
class _Step:
    record: Correction
    description: str
    from_ns: int
    store: Callable[[int], None]


def _apply(
    work: Work, book: Book, correction: Correction, who: str, why: str, trial: bool
) -> Outcome:
    correction = _checked(work, book, correction)
    corrected = _monitored(work, book, *in_force(book).values(), correction)
    if corrected.settings.gate_mpa < book.policy.gate_mpa and book.total().samples:
        raise ValueError(
            f"cycles under {book.policy.gate_mpa:g} MPa were not kept, so the past cannot be "
            "counted with a lower gate. Lower gate_mpa in the site file for the future"
        )

    def store(entry_id: int) -> None:
        details.put_correction(work.db, book.detail.key, entry_id, correction)

    step = _Step(correction, describe(correction), _affected_from_ns(correction), store)
    return _recount(work, book, corrected, step, who, why, trial)


def _checked(work: Work, book: Book, correction: Correction) -> Correction:
    for key in correction.get("values", {}):
        if key in StressSettings.model_fields and key not in SETTABLE:
            raise ValueError(
                f"{key} cannot change for the past: only the detail's combined stress is kept, "
                "not each gauge's samples. Change it in the site file for the future"
            )
        require_known("key", key, SETTABLE)
    if correction.get("at_ns", 0) > work.now_ns + MINUTE_NS:
        raise ValueError(f"{when(correction['at_ns'])} lies ahead: record it once it has happened")
    if correction["kind"] == "restore":
        stretches = book.stretches(correction["start_ns"], correction["end_ns"])
        if not (stretches.flags & (REMOVED | BREAK)).any():
            raise ValueError("screening removed nothing in that period")
    return correction


def _monitored(work: Work, book: Book, *corrections: Correction) -> Monitored:
    detail = book.detail
    try:
        return monitor(work.site, detail.bridge, detail.id, detail.key, corrections)
    except ValidationError as error:
        causes = (
            f"{'.'.join(map(str, e['loc']))}: {e['msg']}".lstrip(": ") for e in error.errors()
        )
        raise ValueError("; ".join(causes)) from None


def _recount(
    work: Work, book: Book, corrected: Monitored, step: _Step, who: str, why: str, trial: bool
) -> Outcome:
    if not (trial or (who.strip() and why.strip())):
        raise ValueError("a correction needs a name and a reason for the audit log")
    bridge, detail, before = corrected.bridge, corrected.id, book.total()
    recounted = Book(work.db, corrected)
    changes = writer.recount(recounted, step.from_ns)
    after, notes, entry_id = recounted.total(), _notes(book.detail, corrected), None
    if not trial:
        facts = step.record | {"description": step.description, "notes": notes}
        facts |= {"damage_before": before.damage, "damage_after": after.damage}
        action = step.record["kind"]
        entry_id = audit.record(work.db, work.now_ns, who, action, bridge, detail, why, facts)
        step.store(entry_id)
        work.judge(recounted, changes)
        del work.loaded[bridge]
    return Outcome(entry_id, bridge, detail, step.description, before, after, notes)


def _notes(was: Monitored, now: Monitored) -> tuple[str, ...]:
    notes = rescaling_notes(was.policy.stored_gate, now.policy)
    rescaled = was.policy.scale != now.policy.scale or was.curve != now.curve
    if (
        rescaled
        and now.settings.prior_damage
        and now.settings.prior_damage == was.settings.prior_damage
    ):
        notes.append("prior_damage was typed for the earlier curve or factors: check it.")
    return tuple(notes)


def _affected_from_ns(correction: Mapping[str, Any]) -> int:
    if correction["kind"] in ("repair", "change"):
        return 0
    return int(min(correction[key] for key in ("start_ns", "at_ns") if key in correction))


def _require_order(start_ns: int, end_ns: int) -> None:
    if end_ns <= start_ns:
        raise ValueError("the period must end after it starts")


def _minute(time_ns: int) -> int:
    return time_ns // MINUTE_NS * MINUTE_NS
