"""A bridge's corrections of readings in force, and its imports."""

import msgspec

from spanlife.monitor.readings.corrections import Corrections, ReadingCorrection, Span
from spanlife.store.readings import documents
from spanlife.store.tables import BridgeTables


class ReadingCorrections(BridgeTables):
    def in_force(self) -> Corrections:
        query = "SELECT id, correction FROM reading_corrections WHERE bridge = ? ORDER BY id"
        rows = self._db.rows(query, (self.bridge,))
        return Corrections({key: documents.unpack(blob, ReadingCorrection) for key, blob in rows})

    def put(self, entry_id: int, correction: ReadingCorrection) -> None:
        self._db.run(
            "INSERT INTO reading_corrections VALUES (?1, ?2, ?3) "
            "ON CONFLICT (id) DO UPDATE SET correction = ?3",
            (entry_id, self.bridge, documents.pack(correction)),
        )

    def remove(self, entry_id: int) -> None:
        self._db.run("DELETE FROM reading_corrections WHERE id = ?", (entry_id,))


class ImportedFile(msgspec.Struct):
    name: str
    sha256: str
    span: Span | None = None
    """Of what has been taken from it."""


class Import(msgspec.Struct):
    """Stored as JSON: add fields with defaults, and never rename one."""

    files: list[ImportedFile]
    flags: str
    """How the files were read. Only the same files, read in the same way, finish an import."""
    replaces: bool = False
    is_finished: bool = False
    moved_ns: int = 0
    """When it last added readings."""
    id: int = 0

    @property
    def spans(self) -> tuple[Span, ...]:
        return tuple(file.span for file in self.files if file.span)


class Imports(BridgeTables):
    def put(self, one: Import) -> None:
        self._db.run(
            "INSERT INTO imports VALUES (?1, ?2, ?3, ?4, ?5) "
            "ON CONFLICT (id) DO UPDATE SET is_finished = ?3, replaces = ?4, record = ?5",
            (one.id, self.bridge, int(one.is_finished), int(one.replaces), documents.pack(one)),
        )

    def get(self, entry_id: int) -> Import | None:
        return next(iter(self._select("id = ?", entry_id)), None)

    def all(self) -> list[Import]:
        """Oldest first."""
        return self._select("TRUE")

    def unfinished(self) -> list[Import]:
        """Under way, or stopped before its end. One that was undone since is not among them."""
        withdrawn = ReadingCorrections(self._db, self.bridge).in_force().is_withdrawn
        return [one for one in self._select("is_finished = 0") if not withdrawn(one.id)]

    def _select(self, where: str, *values: object) -> list[Import]:
        query = f"SELECT record FROM imports WHERE bridge = ? AND {where} ORDER BY id"
        blobs = self._db.column(query, (self.bridge, *values))
        return [documents.unpack(blob, Import) for blob in blobs]
