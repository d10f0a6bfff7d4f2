"""Correct a detail's history. Each correction recounts exactly, is audited and can be undone."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import msgspec

from spanlife.core.errors import UnknownError, require_known
from spanlife.core.times import MINUTE_NS, when
from spanlife.damage.life_settings import LifeSettings
from spanlife.damage.settings import CurveSettings
from spanlife.ledger import site_changes
from spanlife.ledger.checks import estimate
from spanlife.ledger.detail import (
    ChangedKeys,
    Correction,
    Exclusion,
    LevelShift,
    MonitoredDetail,
    NewLife,
    Restoration,
    as_stored,
    rescaling_notes,
    resolve_detail,
)
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.life.assessment import Damage, total_damage
from spanlife.ledger.life.notes import cracks_after_repair
from spanlife.ledger.record import DetailRecord
from spanlife.ledger.recount import recount
from spanlife.ledger.transaction import BridgeTransaction
from spanlife.monitor.record.summary import Total
from spanlife.monitor.screening.flags import BREAK, REMOVED
from spanlife.monitor.settings import StressSettings
from spanlife.operations.alerting import today
from spanlife.operations.preconditions import require_name_and_reason, require_period

_RECOUNTABLE = ("modulus_mpa", "factor", "gate_mpa", "monitored_since")
SETTABLE = (*CurveSettings.model_fields, *_RECOUNTABLE, *LifeSettings.model_fields)
_LEEWAY_NS = 3 * MINUTE_NS
"""How far past the start of this minute a period may end. That allows two minutes ahead."""


@dataclass(frozen=True, slots=True)
class Corrected:
    id: int | None
    """Of its entry in the audit log. None for a trial."""
    bridge: str
    detail: str
    description: str
    before: Total
    after: Total
    notes: tuple[str, ...]
    totals: tuple[Damage, Damage]
    """Before and after, with the gaps and the time before monitoring."""


def exclude(start_ns: int, end_ns: int) -> Correction:
    """Leave a period out, as a gap. It widens to whole minutes, where stretches are cut."""
    require_period(start_ns, end_ns)
    return Exclusion(_minute(start_ns), -_minute(-end_ns))


def restore(start_ns: int, end_ns: int) -> Correction:
    """Count what screening removed in a period, and let cycles span its level shifts.

    Both ends are included, so a fault's own times restore it.
    """
    require_period(start_ns, end_ns + 1)
    # Times are shown to the millisecond.
    return Restoration(start_ns, end_ns + 1_000_000)


def rezero(at_ns: int) -> Correction:
    """Say that the level shifted, as when a gauge was re-zeroed or replaced during an outage.

    Its minute is excluded, since a stretch that holds the step cannot be split.
    """
    return LevelShift(_minute(at_ns), _minute(at_ns) + MINUTE_NS, _minute(at_ns))


def repair(at_ns: int, values: Mapping[str, Any] | None = None) -> Correction:
    """Start a new life at the next whole minute, optionally with a new curve or factors."""
    return NewLife(-_minute(-at_ns), dict(values or {}))


def change(values: Mapping[str, Any]) -> Correction:
    """Change keys of the detail's table, for its past and its future."""
    if not values:
        raise ValueError("name at least one key to change, as in factor=1.1")
    return ChangedKeys(dict(values))


def apply(
    ledger: Ledger,
    bridge: str,
    detail: str,
    correction: Correction,
    who: str,
    why: str,
    *,
    trial: bool = False,
) -> Corrected:
    """A `trial` shows the effect and stores nothing."""
    with ledger.writing(trial=trial) as transaction:
        opened = transaction.bridge(bridge)
        record = opened.record(detail)
        if repeated := _repeated(opened, record, correction, trial):
            return repeated
        return _correct(opened, record, correction, None, who, why, trial)


def undo(ledger: Ledger, entry_id: int, who: str, why: str, *, trial: bool = False) -> Corrected:
    """Take back a correction, or an edit of the site file, by its id in the audit log."""
    with ledger.writing(trial=trial) as transaction:
        entry = transaction.store.audit.entry(entry_id)
        if entry is None or entry.bridge is None or entry.detail is None:
            raise UnknownError(f"the audit log has no correction {entry_id}")
        record = (bridge := transaction.bridge(entry.bridge)).record(entry.detail)
        if entry.action == site_changes.EDIT:
            if not entry.facts["was"]:
                raise ValueError(f"entry {entry_id} changed no key of the detail: edit the file")
            return _correct(bridge, record, change(entry.facts["was"]), None, who, why, trial)
        if (correction := record.detail.corrections.get(entry_id)) is None:
            raise UnknownError(f"entry {entry_id} is not a correction in force")
        return _correct(bridge, record, correction, entry_id, who, why, trial)


def _repeated(
    bridge: BridgeTransaction, record: DetailRecord, new: Correction, trial: bool
) -> Corrected | None:
    """The same correction of a period, if it is in force. A copy would outlast its undoing."""
    detail = record.detail
    entry_id = next((number for number, one in detail.corrections.items() if one == new), None)
    if entry_id is None or isinstance(new, NewLife | ChangedKeys):
        return None
    measured, total = record.total(), total_damage(record, bridge.site)
    notes = (f"This is already in force, as entry {entry_id}, so nothing was stored.",)
    named = None if trial else entry_id, detail.bridge, detail.id, new.describe()
    return Corrected(*named, measured, measured, notes, (total, total))


def _correct(
    bridge: BridgeTransaction,
    record: DetailRecord,
    correction: Correction,
    undoes: int | None,
    who: str,
    why: str,
    trial: bool,
) -> Corrected:
    """Add a correction, or take it away if it is the one that entry `undoes` made."""
    was, before = record.detail, record.total()
    total_before = total_damage(record, bridge.site)
    if undoes is None:
        now = _with(bridge, record, correction)
        facts, description = msgspec.to_builtins(correction), correction.describe()
    else:
        remaining = {number: one for number, one in was.corrections.items() if number != undoes}
        now = resolve_detail(bridge.site, was.bridge, was.id, was.key, remaining)
        facts, description = {"kind": "undo", "undoes": undoes}, f"undo {correction.describe()}"
    if not trial:
        require_name_and_reason(who, why)
    recounted = DetailRecord(bridge.store, now)
    from_ns = 0 if isinstance(correction, NewLife | ChangedKeys) else correction.start_ns
    changes = recount(recounted, from_ns)
    after, notes, entry_id = recounted.total(), _notes(was, now), None
    if isinstance(correction, NewLife) and undoes is None:
        notes += tuple(warning.text for warning in cracks_after_repair(recounted))
    totals = total_before, total_damage(recounted, bridge.site)
    if not trial:
        facts |= {"total_before": totals[0].total, "total_after": totals[1].total}
        facts |= {"description": description, "notes": notes}
        facts |= {"damage_before": before.damage, "damage_after": after.damage}
        entry_id = bridge.store.audit.add(bridge.now_ns, who, facts["kind"], was.id, why, facts)
        if undoes is None:
            record.store.corrections.put(entry_id, as_stored(correction))
        else:
            record.store.corrections.remove(undoes)
        if not changes:
            estimate.reassess(bridge.store, was.id, bridge.now_ns)
        bridge.judge(recounted, changes)
        bridge.load()
        today.judge_again(bridge, was.id)
    return Corrected(entry_id, was.bridge, was.id, description, before, after, notes, totals)


def _with(bridge: BridgeTransaction, record: DetailRecord, new: Correction) -> MonitoredDetail:
    """The detail with one more correction. Raises ValueError if that cannot be made."""
    for key in new.values if isinstance(new, NewLife | ChangedKeys) else ():
        if key in StressSettings.model_fields and key not in SETTABLE:
            raise ValueError(
                f"{key} cannot change for the past by a correction, which works on the detail's "
                "combined stress. Change it in the site file, and run `spanlife recount`"
            )
        require_known("key", key, SETTABLE)
    if isinstance(new, NewLife | LevelShift) and new.at_ns > bridge.now_ns + MINUTE_NS:
        raise ValueError(f"{when(new.at_ns)} lies ahead: record it once it has happened")
    if (
        isinstance(new, Exclusion | Restoration)
        and new.end_ns > _minute(bridge.now_ns) + _LEEWAY_NS
    ):
        raise ValueError(
            f"the period's end, {when(new.end_ns)}, lies ahead: record it once it has happened"
        )
    if isinstance(new, Restoration):
        flags = record.stretches(new.start_ns, new.end_ns).flags
        if not (flags & (REMOVED | BREAK)).any():
            raise ValueError("screening removed nothing in that period")
    was = record.detail
    now = resolve_detail(bridge.site, was.bridge, was.id, was.key, {**was.corrections, 0: new})
    if now.settings.gate_mpa < was.policy.gate_mpa and record.total().samples:
        raise ValueError(
            f"cycles under {was.policy.gate_mpa:g} MPa were not kept, so the past cannot be "
            "counted with a lower gate. Lower gate_mpa in the site file, and run `spanlife recount`"
        )
    return now


def _notes(was: MonitoredDetail, now: MonitoredDetail) -> tuple[str, ...]:
    notes = rescaling_notes(was.policy.stored_gate, now.policy)
    rescaled = was.policy.scale != now.policy.scale or was.curve != now.curve
    prior = now.settings.prior_damage
    if rescaled and prior and prior == was.settings.prior_damage:
        notes.append("prior_damage was typed for the earlier curve or factors: check it.")
    return tuple(notes)


def _minute(time_ns: int) -> int:
    return time_ns // MINUTE_NS * MINUTE_NS
