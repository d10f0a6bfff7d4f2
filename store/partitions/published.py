"""What workers work out for the fleet's pages, so that no dashboard has to read every record."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from spanlife.store.database.dialect import listed
from spanlife.store.tables import SiteTables

_IF_WRITER = "FROM partitions WHERE number = ?1 AND writer = ?2 ON CONFLICT (bridge) DO UPDATE"


class Marks(NamedTuple):
    """How far a bridge has got."""

    revision: int
    """Raised by each command that changes its figures."""
    audited: int
    """The id of its newest entry in the audit log."""
    stamp: int | None
    """Of its published assessments."""


class Published(SiteTables):
    def marks(self, bridge: str | None = None) -> dict[str, Marks]:
        where, values = ("id = ?", [bridge]) if bridge else (self._db.own("id"), [])
        rows = self._db.rows(
            "SELECT id, revision, bridges.audited, stamp FROM bridges "
            f"LEFT JOIN published_assessments ON bridge = id WHERE {where}",
            values,
        )
        return {name: Marks(*marks) for name, *marks in rows}

    def details_audited(self, bridge: str, after_id: int) -> list[str | None]:
        """A bridge's entries commit in the order of their ids. Those of the fleet do not."""
        query = "SELECT DISTINCT detail FROM audit WHERE bridge = ? AND id > ?"
        return self._db.column(query, (bridge, after_id))

    def put_totals(
        self, partition: int, writer: str, rows: Iterable[tuple[str, int, bytes]]
    ) -> None:
        """Each is a bridge, its revision and its totals. A displaced writer stores nothing."""
        self._db.run_many(
            f"INSERT INTO published_totals SELECT ?3, ?4, ?5 {_IF_WRITER} "
            "SET revision = ?4, totals = ?5",
            [(partition, writer, *row) for row in rows],
        )

    def totals(self) -> dict[str, tuple[int, bytes]]:
        """Each bridge's, with the revision that they are of."""
        rows = self._db.rows("SELECT bridge, revision, totals FROM published_totals")
        return {bridge: (revision, totals) for bridge, revision, totals in rows}

    def put_assessments(
        self, partition: int, writer: str, bridge: str, audited: int, stamp: int, packed: bytes
    ) -> None:
        self._db.run(
            f"INSERT INTO published_assessments SELECT ?3, ?4, ?5, ?6 {_IF_WRITER} "
            "SET audited = ?4, stamp = ?5, assessments = ?6",
            (partition, writer, bridge, audited, stamp, packed),
        )

    def assessments(self, bridges: Collection[str]) -> list[tuple[str, int, bytes]]:
        """Each with its bridge, and the newest audit entry that it allows for."""
        query = "SELECT bridge, audited, assessments FROM published_assessments WHERE bridge "
        return self._db.rows(query + self._db.sql.among_texts.format("?"), (listed(bridges),))

    def note_watched(self) -> None:
        self._db.run(
            "INSERT INTO watched VALUES (true, now()) ON CONFLICT (one) DO UPDATE SET at = now()"
        )

    def is_watched(self, within_s: float) -> bool:
        query = "SELECT 1 FROM watched WHERE at > now() - make_interval(secs => ?)"
        return bool(self._db.value(query, (within_s,)))
