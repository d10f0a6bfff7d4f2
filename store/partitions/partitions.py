"""A cluster's partitions: their bridges, and what their workers say of them."""

import json
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from spanlife.store.tables import SiteTables

SITE = -1
"""The partition of what concerns no bridge: unknown topics, and the delivery of alerts."""
SITE_ALERTS = -2
_FRAME_ID_BITS = 50
"""Each partition's frames get ids in a range of their own, so that the spool's index parts them."""


class Report(NamedTuple):
    worker: str
    commit_age_s: float
    lag_s: float | None
    """The age of the latest frame when it was committed."""
    problems: Sequence[str] = ()
    warnings: Sequence[str] = ()


class Partitions(SiteTables):
    def count(self) -> int:
        return int(self._db.value("SELECT count(*) FROM partitions WHERE number >= 0"))

    def grow_to(self, count: int) -> None:
        edition = self.edition()
        self._db.run_many(
            "INSERT INTO partitions (number, edition, spooled) VALUES (?, ?, ?)",
            [(number, edition, number << _FRAME_ID_BITS) for number in range(self.count(), count)],
        )

    def placements(self) -> dict[str, int]:
        return dict(self._db.rows("SELECT bridge, partition FROM placements"))

    def place(self, new: Mapping[str, int]) -> None:
        self._db.run_many("INSERT INTO placements VALUES (?, ?)", new.items())

    def edition(self) -> int:
        return int(self._db.value("SELECT edition FROM partitions WHERE number = ?", (SITE,)))

    def raise_edition(self) -> None:
        """It waits for each partition's writer, and none commits by the earlier site after that."""
        self._db.run("UPDATE partitions SET edition = edition + 1 WHERE number >= ?", (SITE,))

    def report(self, partition: int, writer: str, report: Report) -> bool:
        """False, and nothing is stored, if another writer has committed since this one."""
        worker, age_s, lag_s, *lists = report
        changed = self._db.run(
            "INSERT INTO partition_reports SELECT number, ?3, "
            "clock_timestamp() - make_interval(secs => ?4), CAST(?5 AS float8), ?6, ?7 "
            "FROM partitions WHERE number = ?1 AND writer = ?2 ON CONFLICT (number) DO UPDATE "
            "SET (worker, committed_at, lag_s, problems, warnings) = (excluded.worker, "
            "excluded.committed_at, excluded.lag_s, excluded.problems, excluded.warnings)",
            (partition, writer, worker, age_s, lag_s, *map(json.dumps, lists)),
        )
        return bool(changed)

    def reports(self) -> dict[int, Report]:
        """Ages go by the server's clock alone, since those of the workers may differ."""
        rows = self._db.rows(
            "SELECT number, worker, date_part('epoch', clock_timestamp() - committed_at), lag_s, "
            "problems, warnings FROM partition_reports"
        )
        return {
            number: Report(worker, max(age_s, 0.0), lag_s, *map(json.loads, lists))
            for number, worker, age_s, lag_s, *lists in rows
        }
