"""A bridge's list of details, and each detail's corrections in force."""

import json
from dataclasses import dataclass

from spanlife.store import codec
from spanlife.store.checksums import checksum, require_sound
from spanlife.store.tables import BridgeTables, DetailTables

_COLUMNS = "key, basis, counted_frame, settings, checksum"


@dataclass(frozen=True, slots=True)
class StoredDetail:
    key: int
    policy: str
    """The fingerprint of the policy that its summaries were counted with."""
    counted_frame: int
    """Later frames in the spool are not yet in its blocks."""
    _settings: str
    _checksum: int | None

    @property
    def settings(self) -> str:
        """JSON: how the site file described it when that was last applied."""
        # Checked only here, since counting goes by the site file and need not stop for it.
        require_sound("the stored copy of a detail's settings", self._checksum, self._settings)
        return self._settings


class Details(BridgeTables):
    def all(self) -> dict[str, StoredDetail]:
        """By id, with those that the site file no longer lists."""
        query = f"SELECT id, {_COLUMNS} FROM details WHERE bridge = ? ORDER BY id"
        return {row[0]: StoredDetail(*row[1:]) for row in self._db.rows(query, (self.bridge,))}

    def get(self, detail: str) -> StoredDetail:
        query = f"SELECT {_COLUMNS} FROM details WHERE bridge = ? AND id = ?"
        return StoredDetail(*self._db.rows(query, (self.bridge, detail))[0])

    def add_bridge(self) -> None:
        statement = "INSERT INTO bridges (id) VALUES (?) ON CONFLICT (id) DO NOTHING"
        self._db.run(statement, (self.bridge,))

    def put(self, detail: str, settings: str, *, new_epoch: bool = False) -> int:
        """Update a detail, or add one, which starts with the next frame. Returns its key."""
        if new_epoch:
            self._keep_weights(self.get(detail))
        statement = (
            "INSERT INTO details (bridge, id, settings, checksum, counted_frame) "
            "VALUES (?1, ?2, ?3, ?4, ?5) ON CONFLICT (bridge, id) DO UPDATE "
            "SET settings = ?3, checksum = ?4, era = details.era + ?6 RETURNING key"
        )
        row = (
            self.bridge,
            detail,
            settings,
            checksum(settings),
            self._db.newest_frame_id(self.bridge),
        )
        return int(self._db.value(statement, (*row, int(new_epoch))))

    def revision(self) -> int:
        return int(self._db.value("SELECT revision FROM bridges WHERE id = ?", (self.bridge,)))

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

    def _keep_weights(self, ending: StoredDetail) -> None:
        epoch = self._db.value("SELECT era FROM details WHERE key = ?", (ending.key,))
        weights = json.dumps(json.loads(ending.settings)["weights"])
        self._db.run(
            "INSERT INTO eras VALUES (?1, ?2, ?3, ?4) "
            "ON CONFLICT (detail, era) DO UPDATE SET weights = ?3, checksum = ?4",
            (ending.key, epoch, weights, checksum(epoch, weights)),
        )


class Corrections(DetailTables):
    """Each is JSON, and has the id of its entry in the audit log."""

    def all(self) -> dict[int, str]:
        """Oldest first."""
        if not self._may_have_rows("corrections"):
            return {}
        query = "SELECT id, correction, checksum FROM corrections WHERE detail = ? ORDER BY id"
        found = {}
        for entry_id, correction, stored in self._db.rows(query, (self.key,)):
            require_sound("a stored correction", stored, correction)
            found[entry_id] = correction
        return found

    def put(self, entry_id: int, correction: str) -> None:
        self._note_rows("corrections")
        self._db.run(
            "INSERT INTO corrections VALUES (?1, ?2, ?3, ?4) "
            "ON CONFLICT (id) DO UPDATE SET correction = ?3, checksum = ?4",
            (entry_id, self.key, correction, checksum(correction)),
        )

    def remove(self, entry_id: int) -> None:
        self._db.run("DELETE FROM corrections WHERE id = ?", (entry_id,))
