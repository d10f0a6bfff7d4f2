"""Messages that could not be used, kept with the cause so that they can be replayed."""

from dataclasses import dataclass

from spanlife.core.message import Received
from spanlife.store import codec
from spanlife.store.database.dialect import NO_LIMIT, most
from spanlife.store.meta import Counters
from spanlife.store.tables import SiteTables

BYTES_PER_CAUSE = 32 * 2**20
"""Each cause has its own room, so that a flood of one kind does not push out the others."""
KEPT_OF_OVERSIZED_BYTES = 65_536
_ROW_OVERHEAD_BYTES = 1024
_SELECT = "SELECT id, received_ns, topic, cause, reason, size FROM rejected"


@dataclass(frozen=True, slots=True)
class Rejected:
    id: int
    received_ns: int
    topic: str
    cause: str
    reason: str
    size: int


class RejectedMessages(SiteTables):
    def set_aside(self, message: Received, cause: str, reason: str) -> None:
        topic, payload, received_ns = message
        is_oversized = len(payload) > BYTES_PER_CAUSE // 2
        kept = payload[:KEPT_OF_OVERSIZED_BYTES] if is_oversized else payload
        offset = self._db.value('SELECT max("offset") FROM rejected WHERE cause = ?', (cause,)) or 0
        offset += len(kept) + len(topic) + _ROW_OVERHEAD_BYTES
        self._db.run(
            'INSERT INTO rejected (received_ns, topic, cause, reason, size, "offset", payload) '
            "VALUES (?, ?, ?, ?, ?, ?, ?)",
            (received_ns, topic, cause, reason[:500], len(payload), offset, codec.seal(kept)),
        )
        statement = 'DELETE FROM rejected WHERE cause = ? AND "offset" <= ?'
        pushed_out = self._db.run(statement, (cause, offset - BYTES_PER_CAUSE))
        Counters(self._db).add(f"rejected:{cause}", 1)
        Counters(self._db).add("rejected-pushed-out", pushed_out)

    def listing(self, *, before_id: int | None = None, limit: int = -1) -> list[Rejected]:
        """Newest first."""
        query = f"{_SELECT} WHERE id < ? ORDER BY id DESC LIMIT ?"
        return [
            Rejected(*row) for row in self._db.rows(query, (before_id or NO_LIMIT, most(limit)))
        ]

    def received_between(self, cause: str, first_ns: int, last_ns: int) -> list[Rejected]:
        query = f"{_SELECT} WHERE cause = ? AND received_ns BETWEEN ? AND ? ORDER BY id"
        return [Rejected(*row) for row in self._db.rows(query, (cause, first_ns, last_ns))]

    def get(self, rejected_id: int) -> Rejected | None:
        rows = self._db.rows(f"{_SELECT} WHERE id = ?", (rejected_id,))
        return Rejected(*rows[0]) if rows else None

    def payload(self, rejected_id: int) -> bytes | None:
        kept = self._db.value("SELECT payload FROM rejected WHERE id = ?", (rejected_id,))
        return None if kept is None else codec.unseal(kept)

    def restate(self, rejected_id: int, cause: str, reason: str) -> None:
        """It has failed again, perhaps for another cause. It then takes the newest place there."""
        self._db.run(
            'UPDATE rejected SET reason = ?3, cause = ?2, "offset" = CASE WHEN cause = ?2 '
            'THEN "offset" ELSE length(payload) + length(topic) + ?4 + '
            '(SELECT coalesce(max("offset"), 0) FROM rejected WHERE cause = ?2) END WHERE id = ?1',
            (rejected_id, cause, reason[:500], _ROW_OVERHEAD_BYTES),
        )

    def count(self) -> int:
        return int(self._db.value("SELECT count(*) FROM rejected"))

    def remove(self, rejected_id: int) -> None:
        self._db.run("DELETE FROM rejected WHERE id = ?", (rejected_id,))
