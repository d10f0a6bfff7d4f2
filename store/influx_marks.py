"""What the InfluxDB copy lacks: for each detail, a time from which to write it again.

Also the *emptied* times, from which a correction has removed samples. Their points cannot be
deleted, so they are written along with the others from then on.
"""

from spanlife.core.times import HOUR_NS, SECOND_NS
from spanlife.store.meta import Meta
from spanlife.store.tables import DetailTables, SiteTables

_DESTINATION = "influx_destination"
_NEAR_NS = 5 * SECOND_NS
"""Emptied times so near are kept as one, since no whole slot lies between them."""
_LAST_EMPTIED = "(SELECT max(end_ns) - 1 FROM emptied WHERE detail = details.key)"
_HAS_POINTS = f"(head_hour IS NOT NULL OR {_LAST_EMPTIED} IS NOT NULL)"


class InfluxMarks(DetailTables):
    def mark_stale(self, from_ns: int) -> None:
        """A time after the newest hour marks that hour, so that the newest day is written."""
        self._db.run(
            f"UPDATE details SET stale_from_ns = {self._db.sql.least}("
            "coalesce(stale_from_ns, ?2), ?2, "
            f"coalesce(head_hour * {HOUR_NS}, {_LAST_EMPTIED})) WHERE key = ?1 AND {_HAS_POINTS}",
            (self.key, from_ns),
        )

    def note_emptied(self, start_ns: int, end_ns: int) -> None:
        """Samples have left this time, so the points that InfluxDB has for it are wrong."""
        if self._db.read_only:
            return
        near = self._db.rows(
            "DELETE FROM emptied WHERE detail = ? AND start_ns <= ? AND end_ns >= ? "
            "RETURNING start_ns, end_ns",
            (self.key, end_ns + _NEAR_NS, start_ns - _NEAR_NS),
        )
        starts_ns, ends_ns = zip((start_ns, end_ns), *near, strict=True)
        row = (self.key, min(starts_ns), max(ends_ns))
        self._db.run("INSERT INTO emptied VALUES (?, ?, ?)", row)

    def emptied(self, from_ns: int) -> list[tuple[int, int]]:
        """In time order, without what lies before `from_ns`. Samples may have come back since."""
        query = "SELECT start_ns, end_ns FROM emptied WHERE detail = ? AND end_ns > ? ORDER BY 1"
        rows = self._db.rows(query, (self.key, from_ns))
        return [(max(start_ns, from_ns), end_ns) for start_ns, end_ns in rows]

    def start_rewrite(self) -> int:
        """Take over the mark of a waiting detail. Returns the time to write from."""
        self._db.run(
            "INSERT INTO influx_rewrites SELECT key, stale_from_ns FROM details "
            "WHERE key = ? AND stale_from_ns IS NOT NULL "
            "ON CONFLICT (detail) DO UPDATE "
            f"SET from_ns = {self._db.sql.least}(influx_rewrites.from_ns, excluded.from_ns)",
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
        """Note the server and bucket. If they have changed, every detail is written again."""
        db, meta, key = self._db, Meta(self._db), self._db.own_key(_DESTINATION)
        # A partition that has no record yet goes by the site's, as after moving in.
        if (earlier := meta.get(key) or meta.get(_DESTINATION)) == destination:
            return
        # Only a first copy surely has no old points: a new address may lead to the same bucket.
        if earlier is None:
            db.run(f"DELETE FROM emptied WHERE {db.own_details('detail')}")
        db.run(f"UPDATE details SET stale_from_ns = 0 WHERE {_HAS_POINTS} AND {db.own()}")
        meta.put(key, destination)

    def note_copy(self) -> None:
        """Note that InfluxDB holds a copy, although no service has named its destination."""
        if Meta(self._db).get(_DESTINATION) is None:
            Meta(self._db).put(_DESTINATION, "")

    def last_emptied_ns(self) -> dict[int, int]:
        """By the detail's key."""
        query = (
            f"SELECT detail, max(end_ns) - 1 FROM emptied WHERE {self._db.own_details('detail')}"
        )
        return dict(self._db.rows(f"{query} GROUP BY detail"))

    def waiting(self) -> dict[int, int]:
        """By the detail's key, whether or not its rewrite has started."""
        rows = self._db.rows(
            "SELECT key, min(from_ns) FROM (SELECT detail AS key, from_ns FROM influx_rewrites "
            "UNION ALL SELECT key, stale_from_ns FROM details WHERE stale_from_ns IS NOT NULL "
            f"AND {self._db.own()}) AS marks GROUP BY key"
        )
        return dict(rows)
