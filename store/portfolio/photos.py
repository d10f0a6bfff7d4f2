"""The photos of a detail's inspections."""

from spanlife.store import codec
from spanlife.store.tables import DetailTables


class Photos(DetailTables):
    def add(self, inspection: int, photo: bytes) -> None:
        row = (inspection, self.key, codec.seal(photo))
        self._db.run("INSERT INTO photos VALUES (?, ?, ?)", row)

    def get(self, inspection: int) -> bytes | None:
        query = "SELECT photo FROM photos WHERE inspection = ? AND detail = ?"
        stored = self._db.value(query, (inspection, self.key))
        return None if stored is None else codec.unseal(stored)
