"""Apply a site file to the ledger. An edit is a correction: recounted, and in the audit log."""

import json
import logging
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from spanlife.ledger import writer
from spanlife.ledger.detail import Monitored, monitor, rescaling_notes
from spanlife.ledger.record import Book
from spanlife.ledger.recount import cores_for
from spanlife.ledger.site import Site
from spanlife.ledger.transaction import Work
from spanlife.store import audit, details
from spanlife.store.blocks import count_blocks
from spanlife.store.database import get_meta, set_meta

log = logging.getLogger(__name__)

SITE_KEY = "site"
WHO = "site file"
EDIT = "site-edit"
_REMOVED = "removed"


def adopt(work: Work) -> None:
    before: dict[tuple[str, str], float] = {}
    if stored_site := get_meta(work.db, SITE_KEY):
        # Frames that arrived under the earlier file are counted by it.
        earlier = replace(
            work, site=work.site.with_counted_part(stored_site), loaded={}, touched=set()
        )
        for bridge in earlier.site.bridges:
            earlier.count_backlog(live := earlier.live(bridge))
            for detail in live.details:
                before[bridge, detail.id] = Book(work.db, detail).total().damage
    for bridge, name in before:
        if bridge not in work.site.bridges or name not in work.site.bridges[bridge].details:
            audit.record(work.db, work.now_ns, WHO, _REMOVED, bridge, name, "its history is kept")
    with cores_for(count_blocks(work.db)) as cores:
        for bridge, settings in work.site.bridges.items():
            details.add_bridge(work.db, bridge)
            stored = details.of_bridge(work.db, bridge)
            for name in settings.details:
                try:
                    _adopt_detail(
                        work, bridge, name, stored.get(name), before.get((bridge, name)), cores
                    )
                except ValueError as error:
                    raise ValueError(f"bridges.{bridge}.details.{name}: {error}") from None
    set_meta(work.db, SITE_KEY, work.site.counted_part())


def _adopt_detail(
    work: Work,
    bridge: str,
    name: str,
    row: details.StoredDetail | None,
    damage_before: float | None,
    cores: Executor | None,
) -> None:
    now = _description(work.site, monitor(work.site, bridge, name))
    was = json.loads(row.settings) if row else now
    # A key that only one release knows is no edit.
    changed = {key for key, value in now["table"].items() if was["table"].get(key, value) != value}
    new_epoch = was["weights"] != now["weights"]
    details.put(work.db, bridge, name, json.dumps(now), new_epoch=new_epoch)
    if row is None or was == now:
        return
    _supersede(work, row.key, changed)
    corrections = details.corrections(work.db, row.key).values()
    book = Book(work.db, monitor(work.site, bridge, name, row.key, corrections))
    if was["from_strain"] != now["from_strain"] and book.total().samples:
        raise ValueError(
            "its gauges changed between strain and stress, so one modulus cannot serve its "
            "past and its future: give the detail a new id"
        )
    if new_epoch or was["treatment"] != now["treatment"]:
        book.rows.drop_overlaps()
    recounted = row.policy != book.policy.fingerprint()
    changes = writer.recount(book, cores=cores) if recounted else []
    notes = _notes(was, now, new_epoch) + rescaling_notes(was["stored_gate"], book.policy)
    facts = {
        "was": {key: was["table"].get(key) for key in sorted(changed)},
        "values": {key: now["table"].get(key) for key in sorted(changed)},
        "damage_before": damage_before,
        "damage_after": book.total().damage,
        "notes": notes,
    }
    audit.record(work.db, work.now_ns, WHO, EDIT, bridge, name, "the site file was edited", facts)
    was_text = "" if damage_before is None else f", and was {damage_before:.6g}"
    log.warning(
        "%s/%s changed in the site file. Its measured damage is now %.6g%s. %s",
        *(bridge, name, facts["damage_after"], was_text, " ".join(notes)),
    )
    work.judge(book, changes)


def _description(site: Site, detail: Monitored) -> dict[str, Any]:
    formula = detail.formula
    gauges = site.bridges[detail.bridge].gauges
    return {
        "table": detail.settings.model_dump(mode="json"),
        "weights": dict(zip(formula.gauges, formula.weights_mpa, strict=True)),
        "from_strain": formula.from_strain,
        "treatment": [
            formula.lowpass_hz,
            list(formula.notch_hz),
            [
                [gauges[g].screening, list(gauges[g].sentinels), gauges[g].rail]
                for g in formula.gauges
            ],
        ],
        "basis": detail.policy.fingerprint(),
        "stored_gate": detail.policy.stored_gate,
    }


def _supersede(work: Work, key: int, changed: set[str]) -> None:
    """The file's new value wins over an earlier correction of the same key."""
    for entry_id, correction in details.corrections(work.db, key).items():
        values = correction.get("values", {})
        if not changed.isdisjoint(values):
            correction["values"] = {name: values[name] for name in values.keys() - changed}
            details.put_correction(work.db, key, entry_id, correction)


def _notes(was: dict[str, Any], now: dict[str, Any], new_epoch: bool) -> list[str]:
    notes = []
    if new_epoch:
        notes.append(
            "The new gauges or weights apply to data that arrives from now on, and no cycle "
            "spans the change. Exclude any period that was read wrongly."
        )
    if was["treatment"] != now["treatment"] and not new_epoch:
        notes.append("Filters and screening apply to data that arrives from now on.")
    return notes
