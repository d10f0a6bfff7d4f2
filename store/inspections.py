"""A detail's inspections in force. Each has the id of its entry in the audit log."""

from dataclasses import dataclass

from spanlife.store.tables import DetailTables


@dataclass(frozen=True, slots=True)
class RecordedInspection:
    id: int
    at_ns: int
    method: str
    crack_depth_mm: float | None
    """None if it found nothing."""
    who: str
    note: str


class Inspections(DetailTables):
    def since(self, repair_ns: int) -> list[RecordedInspection]:
        """Those after a repair, or all for a time of 0. Oldest first."""
        rows = self._db.rows(
            "SELECT id, i.at_ns, method, crack_depth_mm, who, why FROM inspections i JOIN audit "
            "USING (id) WHERE i.detail = ? AND i.at_ns > ? ORDER BY i.at_ns, id",
            (self.key, repair_ns or -1),
        )
        return [RecordedInspection(*row) for row in rows]

    def add(self, inspection: RecordedInspection) -> None:
        self._db.run(
            "INSERT INTO inspections VALUES (?, ?, ?, ?, ?)",
            (
                *(inspection.id, self.key, inspection.at_ns),
                *(inspection.method, inspection.crack_depth_mm),
            ),
        )

    def remove(self, number: int) -> int | None:
        """Returns the inspection's time, or None if the detail has none with that number."""
        statement = "DELETE FROM inspections WHERE id = ? AND detail = ? RETURNING at_ns"
        return self._db.value(statement, (number, self.key)) if 0 < number < 2**63 else None
