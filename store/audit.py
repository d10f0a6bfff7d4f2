"""The audit log: who changed what, when and why. A sound entry is never edited or removed."""

import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from spanlife.core import old_names
from spanlife.store import codec
from spanlife.store.checksums import checksum, is_sound
from spanlife.store.database.dialect import listed, most, same
from spanlife.store.tables import BridgeTables, SiteTables

if not TYPE_CHECKING:
    __getattr__ = partial(old_names.look_up, __name__)

SELF = "spanlife"
"""Stands for the author of an entry when no person acted."""

DAMAGED = "damaged"
"""Stands for the action of an entry that fails its checksum, so that nothing is read into it."""
COLUMNS = "at_ns, who, action, bridge, detail, why, facts"
"""Those that an entry's checksum covers, in its order."""

Facts = Mapping[str, Any]


@dataclass(frozen=True, slots=True)
class Entry:
    id: int
    at_ns: int
    who: str
    action: str
    bridge: str | None
    detail: str | None
    why: str
    facts: dict[str, Any]


class AuditLog(SiteTables):
    def add(
        self,
        at_ns: int,
        who: str,
        action: str,
        bridge: str | None = None,
        detail: str | None = None,
        why: str = "",
        facts: Facts | None = None,
    ) -> int:
        """Returns the entry's id."""
        if bridge:
            self._db.claim(bridge)  # So that a bridge's entries commit in the order of their ids.
        statement = (
            f"INSERT INTO audit ({COLUMNS}, checksum) VALUES (?, ?, ?, ?, ?, ?, ?, ?) RETURNING id"
        )
        row = (at_ns, who, action, bridge, detail, why, json.dumps(facts or {}))
        return int(self._db.value(statement, (*row, checksum(*row))))

    def add_outcome(self, entry_id: int, facts: Facts) -> None:
        """For work that was logged as it began. Readers see these facts among the entry's own."""
        self._db.run(
            "INSERT INTO audit_outcomes VALUES (?1, ?2) "
            "ON CONFLICT (entry) DO UPDATE SET facts = ?2",
            (entry_id, codec.seal(json.dumps(facts).encode())),
        )

    def keep_as_shown(self, entry_id: int) -> None:
        """Store a damaged entry as readers show it."""
        [one] = self._select("id = ?", entry_id)
        row = (
            one.at_ns,
            one.who,
            one.action,
            one.bridge,
            one.detail,
            one.why,
            json.dumps(one.facts),
        )
        statement = (
            f"UPDATE audit SET ({COLUMNS}, checksum) = (?, ?, ?, ?, ?, ?, ?, ?) WHERE id = ?"
        )
        self._db.run(statement, (*row, checksum(*row), entry_id))

    def entries(
        self,
        *,
        bridges: Collection[str] | None = None,
        detail: str | None = None,
        before_id: int | None = None,
        limit: int = -1,
    ) -> list[Entry]:
        """Newest first."""
        asked = {
            f"bridge {self._db.sql.among_texts.format('?')}": bridges is not None
            and listed(bridges),
            "detail = ?": detail is not None and detail,
            "id < ?": before_id is not None and before_id,
        }
        tests = {test: value for test, value in asked.items() if value is not False}
        where = f"{' AND '.join(tests) or 'TRUE'} ORDER BY id DESC LIMIT ?"
        return self._select(where, *tests.values(), most(limit))

    def entry(self, entry_id: int) -> Entry | None:
        found = self._select("id = ?", entry_id) if 0 < entry_id < 2**62 else []
        return found[0] if found else None

    def of_detail(self, bridge: str, detail: str) -> list[Entry]:
        """Newest first."""
        return self._select("bridge = ? AND detail = ? ORDER BY id DESC", bridge, detail)

    def of_alert(self, bridge: str | None, detail: str | None, alert_id: str) -> list[Entry]:
        """Oldest first."""
        alert = self._db.sql.json_word.format("facts", "alert")
        place = f"{same('bridge', bridge, '?1')} AND {same('detail', detail, '?2')}"
        where = f"{place} AND {alert} = ?3 ORDER BY id"
        return self._select(where, bridge, detail, alert_id)

    def newest_id(self) -> int:
        return int(self._db.value("SELECT coalesce(max(id), 0) FROM audit"))

    def places_after(self, entry_id: int) -> list[tuple[str | None, str | None]]:
        """The bridge and the detail of each later entry."""
        query = f"SELECT DISTINCT bridge, detail FROM audit {self._db.sql.not_indexed} WHERE id > ?"
        return self._db.rows(query, (entry_id,))

    def _select(self, where: str, *values: object) -> list[Entry]:
        outcome = "(SELECT facts FROM audit_outcomes WHERE entry = audit.id)"
        query = f"SELECT id, {outcome}, checksum, {COLUMNS} FROM audit WHERE {where}"
        return [_entry(*row) for row in self._db.rows(query, values)]


def _entry(entry_id: int, outcome: bytes | None, stored: int | None, *columns: Any) -> Entry:
    at_ns, who, action, bridge, detail, why, facts = columns
    if is_sound(stored, *columns):
        later = json.loads(codec.unseal(outcome)) if outcome and codec.is_sealed(outcome) else {}
        return Entry(entry_id, at_ns, who, action, bridge, detail, why, json.loads(facts) | later)
    at_ns = at_ns if isinstance(at_ns, int) else 0
    note = {"description": "a damaged entry, whose time, author and reason may be wrong"}
    return Entry(entry_id, at_ns, str(who), DAMAGED, bridge, detail, str(why), note)


class BridgeAuditLog(BridgeTables):
    def add(
        self,
        at_ns: int,
        who: str,
        action: str,
        detail: str | None = None,
        why: str = "",
        facts: Facts | None = None,
    ) -> int:
        """Returns the entry's id."""
        return AuditLog(self._db).add(at_ns, who, action, self.bridge, detail, why, facts)

    def entry(self, entry_id: int) -> Entry | None:
        return AuditLog(self._db).entry(entry_id)

    def add_outcome(self, entry_id: int, facts: Facts) -> None:
        AuditLog(self._db).add_outcome(entry_id, facts)

    def of_detail(self, detail: str) -> list[Entry]:
        """Newest first."""
        return AuditLog(self._db).of_detail(self.bridge, detail)
