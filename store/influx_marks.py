"""What the InfluxDB copy lacks: for each detail, a time from which to write it again."""

from spanlife.core.times import HOUR_NS
from spanlife.store.meta import Meta
from spanlife.store.tables import DetailTables, SiteTables

_DESTINATION = "influx_destination"


class InfluxMarks(DetailTables):
    def mark_stale(self, from_ns: int) -> None:
        """A time after the newest hour marks that hour, so that the newest day is written."""
        self._db.run(
            "UPDATE details SET stale_from_ns = "
            f"min(coalesce(stale_from_ns, ?2), ?2, head_hour * {HOUR_NS}) "
            "WHERE key = ?1 AND head_hour IS NOT NULL",
            (self.key, from_ns),
        )

    def note_emptied(self, start_ns: int, end_ns: int) -> None:
        """Samples have left this time, so the points that InfluxDB has for it are wrong."""
        if not self._db.read_only:
            statement = "INSERT INTO emptied VALUES (?, ?, ?) ON CONFLICT DO NOTHING"
            self._db.run(statement, (self.key, start_ns, end_ns))

    def start_rewrite(self) -> int:
        """Take over the mark of a waiting detail. Returns the time to write from."""
        self._db.run(
            "INSERT INTO influx_rewrites SELECT key, stale_from_ns FROM details "
            "WHERE key = ? AND stale_from_ns IS NOT NULL "
            "ON CONFLICT DO UPDATE SET from_ns = min(from_ns, excluded.from_ns)",
            (self.key,),
        )
        self._db.run("UPDATE details SET stale_from_ns = NULL WHERE key = ?", (self.key,))
        query = "SELECT from_ns FROM influx_rewrites WHERE detail = ?"
        return int(self._db.value(query, (self.key,)))

    def advance(self, from_ns: int | None) -> None:
        """Note how far the rewrite has come. None ends it."""
        if from_ns is None:
            self._db.run("DELETE FROM influx_rewrites WHERE detail = ?", (self.key,))
        else:
            statement = "UPDATE influx_rewrites SET from_ns = ? WHERE detail = ?"
            self._db.run(statement, (from_ns, self.key))

    def revision(self) -> int:
        """Raised by every change to the detail's blocks or summaries."""
        return int(self._db.value("SELECT revision FROM details WHERE key = ?", (self.key,)))


class SiteInfluxMarks(SiteTables):
    def aim_at(self, destination: str) -> None:
        """Another server or bucket than last time lacks everything."""
        if Meta(self._db).get(_DESTINATION) != destination:
            self._db.run("UPDATE details SET stale_from_ns = 0 WHERE head_hour IS NOT NULL")
            Meta(self._db).put(_DESTINATION, destination)

    def waiting(self) -> dict[int, int]:
        """By the detail's key, whether or not its rewrite has started."""
        rows = self._db.rows(
            "SELECT key, min(from_ns) FROM (SELECT detail AS key, from_ns FROM influx_rewrites "
            "UNION ALL SELECT key, stale_from_ns FROM details WHERE stale_from_ns IS NOT NULL) "
            "GROUP BY key"
        )
        return dict(rows)
