"""What counting from the archive needs: its jobs, the settings of the past, displaced points."""

from collections.abc import Iterable
from typing import Any

import msgspec

from spanlife.core.times import MINUTE_NS, merge_periods
from spanlife.counting.stretches import Stretches
from spanlife.monitor.readings.corrections import Period, ReadingCorrection
from spanlife.store import codec
from spanlife.store.readings import documents
from spanlife.store.tables import BridgeTables, DetailTables, SiteTables


class Job(msgspec.Struct):
    """Count some periods again from their raw readings. Stored as JSON after each step."""

    what: str
    """In words, for people who find it unfinished."""
    periods: list[Period]
    """Still to be done, in time order."""
    details: list[str]
    gauges: list[str] = []
    """Those whose accounts may change."""
    before: dict[int, ReadingCorrection] | None = None
    """The corrections under which the ledger counted these periods. None for today's."""
    through_arrival: int = 0
    """Later frames were counted under today's corrections as they came."""
    opens_accounts: bool = False
    """The readings come from a ledger of format 1, which kept no accounts."""
    archive_only: bool = False
    """The spool is not read."""
    replaces: bool = False
    """It ends an import that replaces other readings."""
    entry_id: int | None = None
    """In the audit log, where its outcome belongs."""
    asked_ns: int = 0
    whole_ns: int = 0
    damage_before: dict[str, float] = {}
    changed: dict[str, list[Period]] = {}
    """By detail: what its alert checks have yet to see."""
    lacking: dict[str, list[Period]] = {}
    """By detail: the time that kept its turning points, since its raw readings are gone."""
    id: int = 0

    def add_periods(self, periods: Iterable[Period]) -> None:
        """They widen to whole minutes, where stretches are cut."""
        whole = ((start - start % MINUTE_NS, end + -end % MINUTE_NS) for start, end in periods)
        self.whole_ns -= self.left_ns
        self.periods = merge_periods([*self.periods, *whole])
        self.whole_ns += self.left_ns

    @property
    def left_ns(self) -> int:
        return sum(end_ns - start_ns for start_ns, end_ns in self.periods)

    @property
    def share_done(self) -> float:
        return 1 - self.left_ns / (self.whole_ns or 1)


class Rebuilds(BridgeTables):
    def all(self) -> list[Job]:
        """In the order in which they are done."""
        query = "SELECT job FROM rebuilds WHERE bridge = ? ORDER BY id"
        return [documents.unpack(blob, Job) for blob in self._db.column(query, (self.bridge,))]

    def put(self, job: Job) -> None:
        """A new one gets its id."""
        job.id = job.id or self._db.value(self._db.sql.next_id.format("rebuilds"))
        self._db.run(
            "INSERT INTO rebuilds VALUES (?1, ?2, ?3) ON CONFLICT (id) DO UPDATE SET job = ?3",
            (job.id, self.bridge, documents.pack(job)),
        )

    def remove(self, job: Job) -> None:
        self._db.run("DELETE FROM rebuilds WHERE id = ?", (job.id,))


class SiteRebuilds(SiteTables):
    def bridges(self) -> list[str]:
        """Those with a job."""
        return self._db.column(f"SELECT DISTINCT bridge FROM rebuilds WHERE {self._db.own()}")


class Version(msgspec.Struct):
    """A bridge's gauges and the stress settings of its details, as the site file's tables."""

    through_arrival: int
    """The last frame that arrived under them."""
    gauges: dict[str, dict[str, Any]]
    details: dict[str, dict[str, Any]]
    gauge_epochs: dict[str, int]
    corrections: dict[int, ReadingCorrection] | None = None
    """Those in force at its end, if a detail then left the site file."""


class PastSettings(BridgeTables):
    def all(self) -> list[Version]:
        """Oldest first."""
        query = "SELECT settings FROM past_settings WHERE bridge = ? ORDER BY version"
        return [documents.unpack(blob, Version) for blob in self._db.column(query, (self.bridge,))]

    def add(self, version: Version) -> None:
        self._db.run(
            "INSERT INTO past_settings SELECT ?1, count(*), ?2 "
            "FROM past_settings WHERE bridge = ?1",
            (self.bridge, documents.pack(version)),
        )


class Displaced(DetailTables):
    def get(self, hour: int) -> Stretches:
        query = "SELECT stretches FROM displaced WHERE detail = ? AND hour = ?"
        blob = self._db.value(query, (self.key, hour))
        return Stretches.empty() if blob is None else codec.unpack_stretches(blob)

    def put(self, hour: int, stretches: Stretches) -> None:
        """A trial, in a snapshot, keeps nothing."""
        if self._db.read_only:
            return
        self._db.run("DELETE FROM displaced WHERE detail = ? AND hour = ?", (self.key, hour))
        if len(stretches):
            row = (self.key, hour, codec.pack_stretches(stretches))
            self._db.run("INSERT INTO displaced VALUES (?, ?, ?)", row)

    def first_hour_from(self, hour: int) -> int | None:
        query = "SELECT min(hour) FROM displaced WHERE detail = ? AND hour >= ?"
        found: int | None = self._db.value(query, (self.key, hour))
        return found
