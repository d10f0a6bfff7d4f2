"""Apply a site file to the ledger.

The ledger keeps the bridges and curves as they were last applied. An edit is treated as a
correction: what arrived under the earlier file is first counted by it, then each changed detail is
recounted where it can be, and the audit log gets the damage before and after.
"""

import json
import logging
from collections.abc import Collection, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import msgspec

from spanlife.core.times import HOUR_NS
from spanlife.damage.life_settings import LifeSettings
from spanlife.damage.settings import CurveSettings
from spanlife.ledger.detail import (
    ChangedKeys,
    MonitoredDetail,
    NewLife,
    as_stored,
    load_detail,
    rescaling_notes,
    resolve_detail,
    stored_corrections,
)
from spanlife.ledger.portfolio import DetailAsset
from spanlife.ledger.readings.evidence import Evidence
from spanlife.ledger.rebuilding import history
from spanlife.ledger.record import DetailRecord
from spanlife.ledger.recount import MANY_BLOCKS, cores_for, recount
from spanlife.ledger.site import Bridge, Detail, Site
from spanlife.ledger.transaction import Transaction
from spanlife.ledger.writer import ChangedPeriod
from spanlife.monitor.readings.corrections import Corrections
from spanlife.store.details import StoredDetail
from spanlife.store.errors import StoreDamaged, StoreUnavailable
from spanlife.store.readings.rebuilds import Job
from spanlife.store.stores import BridgeStore, Store
from spanlife.store.weighing.queue import Cause

log = logging.getLogger(__name__)

SITE_KEY = "site"
_SERVED_KEY = "served_bridges"
WHO = "site file"
EDIT = "site-edit"
_REMOVED = "removed"
_OF_INFERENCE = ("influence_line", "gate_mpa", "factor")
"""After an edit of any of these keys, a detail with no gauge is inferred again."""


def apply_site_file(transaction: Transaction) -> None:
    site, stored = transaction.site, transaction.store.meta.get(SITE_KEY)
    earlier = site.with_counted_part(stored) if stored else None
    damage_before: dict[str, dict[str, float]] = {}
    unchanged = set()
    if earlier:
        for bridge, table in earlier.bridges.items():
            if site.bridges.get(bridge) == table and site.curves == earlier.curves:
                unchanged.add(bridge)
            else:
                damage_before[bridge] = _close_bridge(transaction, earlier, bridge)
    with cores_for(transaction.store.count_blocks(MANY_BLOCKS)) as cores:
        for bridge in (name for name in site.bridges if name not in unchanged):
            was = earlier.bridges.get(bridge) if earlier else None
            was_listed = was.details if was else transaction.store.bridge(bridge).details.all()
            _apply_bridge(transaction, bridge, was_listed, damage_before.get(bridge, {}), cores)
            _apply_weighing(transaction, bridge, was)
    transaction.store.meta.put(SITE_KEY, site.counted_part())


def narrowed(site: Site, bridges: Sequence[str] | None) -> Site:
    """As a service sees it that counts only these bridges. None stands for all."""
    if bridges is None:
        return site
    return site.model_copy(update={"bridges": {name: site.bridge(name) for name in bridges}})


def served(store: Store) -> list[str] | None:
    """The bridges that the latest service kept to. Commands beside it keep to them too."""
    bridges: list[str] | None = json.loads(store.meta.get(_SERVED_KEY) or "null")
    return bridges


def note_served(transaction: Transaction, bridges: Sequence[str] | None) -> None:
    """No step will count the backlog of the other bridges, so that is done now."""
    store = transaction.store
    if (bridges := None if bridges is None else list(bridges)) == served(store):
        return
    store.meta.put(_SERVED_KEY, json.dumps(bridges))
    for bridge in transaction.site.bridges:
        if bridges and bridge not in bridges and store.bridge(bridge).spool.backlog():
            _count_backlog(transaction, transaction.site, bridge)


def untouched_bridges(was: Site, now: Site) -> set[str]:
    """Those whose state in memory suits both sites. It depends on the order of the details."""
    if (was.curves, was.alerts) != (now.curves, now.alerts):
        return set()
    return {
        name
        for name, table in now.bridges.items()
        if name in was.bridges and _as_typed(table) == _as_typed(was.bridges[name])
    }


def _as_typed(table: Bridge) -> str:
    return table.model_dump_json(exclude_unset=True)


def _count_backlog(transaction: Transaction, site: Site, bridge: str) -> dict[str, float]:
    """Returns each detail's measured damage."""
    store, damages = transaction.store.bridge(bridge), {}
    try:
        with store.savepoint():
            opened = replace(transaction, site=site, states={}, opened={}).bridge(bridge)
            opened.flush()
            for detail in opened.state.details:
                damages[detail.id] = DetailRecord(store, detail).total().damage
    except StoreUnavailable:
        raise
    except Exception as error:
        # Its frames stay in the backlog, and an edit that would misread them is refused later.
        log.warning("Bridge %s cannot be counted before the site file applies: %s", bridge, error)
    return damages


def _close_bridge(transaction: Transaction, earlier: Site, bridge: str) -> dict[str, float]:
    """Count the backlog as the earlier file says. Returns each detail's measured damage."""
    store, now_listed = transaction.store.bridge(bridge), transaction.site.bridges.get(bridge)
    damages = _count_backlog(transaction, earlier, bridge)
    history.end_version(store, earlier.bridges[bridge], now_listed)
    for name in earlier.bridges[bridge].details:
        if not now_listed or name not in now_listed.details:
            why = "its history is kept"
            if now_listed and _has_uncounted(store, store.details.get(name)):
                why += ", but readings that still waited will not be counted for it"
                log.warning("%s/%s has left the site file: %s", bridge, name, why)
            store.audit.add(transaction.now_ns, WHO, _REMOVED, name, why)
    for failure in store.failures.all():
        if failure.detail and (not now_listed or failure.detail not in now_listed.details):
            store.failures.clear(failure.part)
    return damages


def _apply_bridge(
    transaction: Transaction,
    bridge: str,
    was_listed: Collection[str],
    damage_before: dict[str, float],
    cores: Executor | None,
) -> None:
    store, changes = transaction.store.bridge(bridge), {}
    store.details.add_bridge()
    stored = store.details.all()
    for name in transaction.site.bridges[bridge].details:
        try:
            changes[name] = _apply_detail(
                transaction, store, name, stored.get(name), damage_before.get(name), cores
            )
        except ValueError as error:
            raise ValueError(f"bridges.{bridge}.details.{name}: {error}") from None
    gauged = transaction.site.bridges[bridge].gauged_details
    _ask_for_past(transaction, store, [name for name in gauged if name not in was_listed])
    if recounted := {name: periods for name, periods in changes.items() if periods}:
        try:
            transaction.bridge(bridge).check(recounted)
        except StoreDamaged as error:
            raise ValueError(
                f"bridges.{bridge} cannot change while it cannot be counted ({error}). "
                "Undo the edit until it is mended"
            ) from error


def _apply_weighing(transaction: Transaction, bridge: str, was: Bridge | None) -> None:
    """A bridge that starts to weigh gets the archive's past, as does a detail with a new line."""
    store, table = transaction.store.bridge(bridge), transaction.site.bridges[bridge]
    if not table.weighing:
        store.weighing_queue.clear()
        return
    hours = [(hour * HOUR_NS, (hour + 1) * HOUR_NS) for hour in store.passages.hours()]
    if not (was and was.weighing):
        past = list(Evidence(store).hours())
        store.weighing_queue.mark(past, Cause.PAST, transaction.now_ns)
        hours += past
    elif was.weighing.lines != table.weighing.lines:
        why = (
            "the gauges' lines were edited. They apply to data that arrives from now on, and "
            "`spanlife recount` brings them to the archived past"
        )
        store.audit.add(transaction.now_ns, WHO, EDIT, None, why)
        log.warning("%s: %s", bridge, why)
    rows, earlier = store.details.all(), was.details if was else {}
    changed = [
        rows[name].key
        for name, one in table.details.items()
        if one.is_inferred and (name not in earlier or _inference(earlier[name]) != _inference(one))
    ]
    store.weighing_queue.mark_details(changed, hours, Cause.CORRECTION)


def _inference(detail: Detail) -> tuple[object, ...]:
    return tuple(getattr(detail, key) for key in _OF_INFERENCE)


def _ask_for_past(transaction: Transaction, store: BridgeStore, details: list[str]) -> None:
    """A detail that is new, or back in the file, gets what the archive has of its gauges."""
    is_off = not transaction.site.archive.budget_bytes(store.send_queue.is_enrolled())
    if not details or is_off:
        return
    in_force, jobs = store.reading_corrections.in_force().by_id, list[Job]()
    for detail in details:
        # Its points may lack corrections that were made or undone while it was away.
        before = history.corrections_on_leaving(store, detail)
        before = None if before == in_force else before
        if not (job := next((one for one in jobs if one.before == before), None)):
            jobs.append(job := Job("", [], [], before=before, asked_ns=transaction.now_ns))
        job.details.append(detail)
    for job in jobs:
        job.what = f"counting the past of {', '.join(job.details)}"
        job.through_arrival = store.spool.newest_id()
        rules = (Corrections(one) for one in (in_force, job.before) if one is not None)
        job.add_periods(filter(None, (Evidence(store, one).extent() for one in rules)))
        if job.periods:
            store.rebuilds.put(job)


def _apply_detail(
    transaction: Transaction,
    store: BridgeStore,
    name: str,
    row: StoredDetail | None,
    damage_before: float | None,
    cores: Executor | None,
) -> list[ChangedPeriod]:
    site = transaction.site
    now = _description(site, resolve_detail(site, store.bridge, name))
    was = json.loads(row.settings) if row else now
    # A key that only one release knows is no edit.
    changed = {key for key, value in now["table"].items() if was["table"].get(key, value) != value}
    if was.get("inferred", False) != now["inferred"]:
        raise ValueError(
            "a measured record and an inferred one cannot be joined: give the detail a new id, "
            "and its earlier damage as prior_damage"
        )
    new_epoch = was["weights"] != now["weights"]
    reads_otherwise = new_epoch or was["treatment"] != now["treatment"]
    if row and reads_otherwise and _has_uncounted(store, row):
        raise ValueError(
            "readings that arrived before this edit are not counted yet. Undo the edit, run the "
            "service until the bridge has caught up, and then make it again"
        )
    key = store.details.put(name, json.dumps(now), new_epoch=new_epoch)
    if row is None:
        store.detail(key).blocks.note_policy(now["basis"])
    if row is None or was == now:
        return []
    _supersede(store, key, changed)
    record = DetailRecord(store, load_detail(site, store, name, key))
    if was["from_strain"] != now["from_strain"] and record.total().samples:
        raise ValueError(
            "its gauges changed between strain and stress, so one modulus cannot serve its "
            "past and its future: give the detail a new id"
        )
    if reads_otherwise:
        record.blocks.drop_overlaps()
    changes = recount(record, cores=cores) if row.policy != record.policy.fingerprint() else []
    if changed & {*LifeSettings.model_fields, *CurveSettings.model_fields}:
        record.store.influx_marks.mark_stale(0)
    notes = _notes(was, now, new_epoch) + rescaling_notes(was["stored_gate"], record.policy)
    if now["inferred"]:
        is_new = changed.intersection(_OF_INFERENCE)
        notes = ["Its past is being inferred again, so that figure is not final."] * bool(is_new)
    facts = {
        "was": {key: was["table"].get(key) for key in sorted(changed)},
        "values": {key: now["table"].get(key) for key in sorted(changed)},
        "damage_before": damage_before,
        "damage_after": record.total().damage,
        "notes": notes,
    }
    store.audit.add(transaction.now_ns, WHO, EDIT, name, "the site file was edited", facts)
    was_text = "" if damage_before is None else f", and was {damage_before:.6g}"
    log.warning(
        "%s changed in the site file. Its measured damage is now %.6g%s. %s",
        *(record.detail.name, facts["damage_after"], was_text, " ".join(notes)),
    )
    return changes


def describe_again(store: BridgeStore, site: Site, name: str) -> None:
    """Replace a detail's damaged description. `site` is the one that the ledger has applied."""
    store.details.put(
        name, json.dumps(_description(site, resolve_detail(site, store.bridge, name)))
    )


def _has_uncounted(store: BridgeStore, row: StoredDetail) -> bool:
    """As on a bridge that is held apart, or that was damaged when it left the site file."""
    in_backlog = max(store.spool.backlog(), default=0) > row.counted_frame
    return in_backlog or store.held_messages.any_untried()


def _description(site: Site, detail: MonitoredDetail) -> dict[str, Any]:
    """Stored with the detail, to compare the next file with. Never rename a key."""
    formula = detail.formula
    gauges = site.bridges[detail.bridge].gauges
    table = detail.settings.model_dump(mode="json", exclude=set(DetailAsset.model_fields))
    lines = detail.settings.influence_line
    return {
        "table": table | {"influence_line": lines and " ".join(line.digest() for line in lines)},
        "inferred": detail.is_inferred,
        "weights": dict(zip(formula.gauges, formula.weights_mpa, strict=True)),
        "from_strain": formula.from_strain,
        "treatment": [
            formula.lowpass_hz,
            list(formula.notch_hz),
            [
                [gauges[g].screening, list(gauges[g].sentinels), gauges[g].rail]
                for g in formula.gauges
                if not detail.is_inferred
            ],
        ],
        "basis": detail.policy.fingerprint(),
        "stored_gate": detail.policy.stored_gate,
    }


def _supersede(store: BridgeStore, key: int, changed: set[str]) -> None:
    """The file's new value wins over an earlier correction of the same key."""
    for entry_id, correction in stored_corrections(store, key).items():
        if isinstance(correction, NewLife | ChangedKeys) and changed & correction.values.keys():
            kept = {name: value for name, value in correction.values.items() if name not in changed}
            narrowed = msgspec.structs.replace(correction, values=kept)
            store.detail(key).corrections.put(entry_id, as_stored(narrowed))


def _notes(was: dict[str, Any], now: dict[str, Any], new_epoch: bool) -> list[str]:
    notes = []
    if new_epoch:
        notes.append(
            "The new gauges or weights apply to data that arrives from now on, and no cycle "
            "spans the change. `spanlife recount` brings new weights to the archived past, and "
            "with --rewrite-past also the gauges and their calibration."
        )
    if was["treatment"] != now["treatment"] and not new_epoch:
        notes.append(
            "Filters and screening apply to data that arrives from now on. `spanlife recount` "
            "brings them to the archived past."
        )
    return notes
