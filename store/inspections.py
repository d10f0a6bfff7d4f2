"""A detail's inspections in force. Each has the id of its entry in the audit log."""

from dataclasses import dataclass, replace

from spanlife.store.checksums import checksum, is_sound, require_sound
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
    has_photo: bool = False


class Inspections(DetailTables):
    def since(self, repair_ns: int, *, skip_damaged: bool = False) -> list[RecordedInspection]:
        """Those after a repair, or all for a time of 0. Oldest first."""
        rows = self._db.rows(
            "SELECT i.checksum, id, i.at_ns, method, crack_depth_mm, who, why, "
            "EXISTS (SELECT 1 FROM photos WHERE inspection = i.id) FROM inspections i "
            "JOIN audit USING (id) WHERE i.detail = ? ORDER BY i.at_ns, id",
            (self.key,),
        )
        found = []
        for stored, *columns, has_photo in rows:
            one = replace(RecordedInspection(*columns), has_photo=bool(has_photo))
            if not skip_damaged:
                require_sound(f"inspection {one.id}", stored, *_result(one))
            if is_sound(stored, *_result(one)) and one.at_ns > (repair_ns or -1):
                found.append(one)
        return found

    def add(self, inspection: RecordedInspection) -> None:
        result = _result(inspection)
        row = (inspection.id, self.key, *result, checksum(*result))
        self._db.run("INSERT INTO inspections VALUES (?, ?, ?, ?, ?, ?)", row)

    def remove(self, number: int) -> int | None:
        """Returns the inspection's time, or None if the detail has none with that number."""
        statement = "DELETE FROM inspections WHERE id = ? AND detail = ? RETURNING at_ns"
        return self._db.value(statement, (number, self.key)) if 0 < number < 2**63 else None


def _result(inspection: RecordedInspection) -> tuple[int, str, float | None]:
    return inspection.at_ns, inspection.method, inspection.crack_depth_mm
