"""Record and withdraw inspections. Both go into the audit log."""

from dataclasses import dataclass
from typing import Any

from spanlife.core.times import DAY_NS, HOUR_NS, date, rfc3339
from spanlife.damage.inspection import Inspection
from spanlife.ledger.record import Book
from spanlife.ledger.site import UnknownError
from spanlife.ledger.transaction import Work
from spanlife.store import audit

RECORD = "inspection"
WITHDRAW = "inspection-withdrawn"
_CLOCKS_DIFFER_NS = 14 * HOUR_NS
"""A date with no zone is UTC, and today may have begun this much earlier at the bridge."""


@dataclass(frozen=True, slots=True)
class Recorded:
    id: int
    at_ns: int
    method: str
    crack_depth_mm: float | None
    who: str
    note: str

    def to_json(self) -> dict[str, Any]:
        return {
            "id": self.id,
            "at": rfc3339(self.at_ns),
            "method": self.method,
            "crack_depth_mm": self.crack_depth_mm,
            "who": self.who,
            "note": self.note,
        }


def of_detail(book: Book) -> list[Recorded]:
    """Those since the latest repair, oldest first."""
    rows = book.db.execute(
        "SELECT id, i.at_ns, method, crack_depth_mm, who, why FROM inspections i JOIN audit "
        "USING (id) WHERE i.detail = ? AND i.at_ns > ? ORDER BY i.at_ns, id",
        (book.detail.key, book.policy.life_start_ns or -1),
    )
    return [Recorded(*row) for row in rows]


def record(
    work: Work,
    bridge: str,
    detail: str,
    *,
    method: str,
    who: str,
    at_ns: int | None = None,
    crack_depth_mm: float | None = None,
    note: str = "",
) -> Recorded:
    """With no depth, the inspection found nothing."""
    book, at_ns = work.book(bridge, detail), work.now_ns if at_ns is None else at_ns
    Inspection(at_ns, method, crack_depth_mm)
    if not 0 <= at_ns <= work.now_ns + _CLOCKS_DIFFER_NS:
        raise ValueError("an inspection is recorded once it is done: its date lies in the future")
    if book.policy.life_start_ns and at_ns <= book.policy.life_start_ns:
        raise ValueError(
            f"the detail was repaired at {rfc3339(book.policy.life_start_ns)}, and only a later "
            "inspection bears on its present life. On the same day, give the time too"
        )
    for earlier in of_detail(book):
        # Two misses weigh more than one, so a repeated request would overstate the reliability.
        same = (earlier.method, earlier.crack_depth_mm) == (method, crack_depth_mm)
        if same and abs(earlier.at_ns - at_ns) < DAY_NS:
            raise ValueError(
                f"this inspection is already recorded, as number {earlier.id} on "
                f"{date(earlier.at_ns)}"
            )
    facts = {"at_ns": at_ns, "method": method, "crack_depth_mm": crack_depth_mm}
    entry = audit.record(work.db, work.now_ns, who, RECORD, bridge, detail, note, facts)
    row = (entry, book.detail.key, at_ns, method, crack_depth_mm)
    work.db.execute("INSERT INTO inspections VALUES (?, ?, ?, ?, ?)", row)
    return Recorded(entry, at_ns, method, crack_depth_mm, who, note)


def withdraw(work: Work, bridge: str, detail: str, number: int, *, who: str, why: str) -> None:
    """Undo an inspection that was recorded by mistake. Its entry stays in the audit log."""
    if not why.strip():
        raise ValueError("say why the inspection is withdrawn")
    key = work.book(bridge, detail).detail.key
    statement = "DELETE FROM inspections WHERE id = ? AND detail = ?"
    if not 0 < number < 2**63 or not work.db.execute(statement, (number, key)).rowcount:
        raise UnknownError(f"{bridge}/{detail} has no inspection number {number} in force")
    audit.record(work.db, work.now_ns, who, WITHDRAW, bridge, detail, why, {"undoes": number})
