"""A bridge's list of details, and each detail's corrections in force."""

from dataclasses import dataclass

from spanlife.store import codec
from spanlife.store.spool import SiteSpool
from spanlife.store.tables import BridgeTables, DetailTables


@dataclass(frozen=True, slots=True)
class StoredDetail:
    key: int
    settings: str
    """JSON: how the site file described it when that was last applied."""
    policy: str
    """The fingerprint of the policy that its summaries were counted with."""
    counted_frame: int
    """Later frames in the spool are not yet in its blocks."""


class Details(BridgeTables):
    def all(self) -> dict[str, StoredDetail]:
        """By id, with those that the site file no longer lists."""
        query = "SELECT id, key, settings, basis, counted_frame FROM details WHERE bridge = ?"
        return {row[0]: StoredDetail(*row[1:]) for row in self._db.rows(query, (self.bridge,))}

    def get(self, detail: str) -> StoredDetail:
        query = (
            "SELECT key, settings, basis, counted_frame FROM details WHERE bridge = ? AND id = ?"
        )
        return StoredDetail(*self._db.rows(query, (self.bridge, detail))[0])

    def add_bridge(self) -> None:
        statement = "INSERT INTO bridges (id) VALUES (?) ON CONFLICT (id) DO NOTHING"
        self._db.run(statement, (self.bridge,))

    def put(self, detail: str, settings: str, *, new_epoch: bool = False) -> int:
        """Update a detail, or add one, which starts with the next frame. Returns its key."""
        statement = (
            "INSERT INTO details (bridge, id, settings, counted_frame) VALUES (?1, ?2, ?3, ?4) "
            "ON CONFLICT (bridge, id) DO UPDATE "
            "SET settings = ?3, era = details.era + ?5 RETURNING key"
        )
        row = (self.bridge, detail, settings, SiteSpool(self._db).newest_id(), int(new_epoch))
        return int(self._db.value(statement, row))

    def raise_revision(self) -> None:
        self._db.run("UPDATE bridges SET revision = revision + 1 WHERE id = ?", (self.bridge,))

    def newest_counted_ns(self) -> int | None:
        """The time of the newest sample in any detail's blocks."""
        heads = self._db.column(
            "SELECT stretches FROM details JOIN blocks ON detail = key AND hour = head_hour "
            "WHERE bridge = ?",
            (self.bridge,),
        )
        return max(
            (int(codec.unpack_stretches(head).last_ns.max()) for head in heads), default=None
        )


class Corrections(DetailTables):
    """Each is JSON, and has the id of its entry in the audit log."""

    def all(self) -> dict[int, str]:
        """Oldest first."""
        query = "SELECT id, correction FROM corrections WHERE detail = ? ORDER BY id"
        return dict(self._db.rows(query, (self.key,)))

    def put(self, entry_id: int, correction: str) -> None:
        self._db.run(
            "INSERT INTO corrections VALUES (?1, ?2, ?3) "
            "ON CONFLICT (id) DO UPDATE SET correction = ?3",
            (entry_id, self.key, correction),
        )

    def remove(self, entry_id: int) -> None:
        self._db.run("DELETE FROM corrections WHERE id = ?", (entry_id,))
