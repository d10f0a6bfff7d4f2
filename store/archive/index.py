"""The ledger's index of the archive's files.

A file is *writing* until one transaction makes it *kept* and takes its frames from the spool. To
leave, it is first *dropping*, and *gone* once it is deleted. So whatever a kill interrupts, a file
that is writing or dropping is no part of the archive, and is deleted at the next turn. One that is
writing is first *abandoned*, so that a writer who was only slow can no longer keep it. A file is
*absent* if a restore did not find it. A gone file keeps its row, to show which time it had.
"""

from collections.abc import Collection, Iterable, Iterator
from enum import StrEnum
from typing import NamedTuple

from spanlife.core.raw import LIVE
from spanlife.monitor.readings.corrections import Span
from spanlife.store.database.dialect import listed
from spanlife.store.tables import BridgeTables, SiteTables


class FileState(StrEnum):
    WRITING = "writing"
    ABANDONED = "abandoned"
    KEPT = "kept"
    ABSENT = "absent"
    DROPPING = "dropping"
    GONE = "gone"


class ArchiveFile(NamedTuple):
    id: int
    bridge: str
    folder: str
    name: str
    state: str
    source: int
    has_conflicts: int
    first_arrival: int
    first_ns: int
    last_ns: int
    size_bytes: int
    sha256: str


_READABLE_SPANS = (
    "FROM archive_spans AS span CROSS JOIN archive_files WHERE archive_files.id = file "
    f"AND span.bridge = ?1 AND state IN ('{FileState.KEPT}', '{FileState.ABSENT}')"
)
_UNFINISHED = f"('{FileState.WRITING}', '{FileState.ABANDONED}')"


class ArchiveIndex(BridgeTables):
    def add(self, file: ArchiveFile) -> int:
        """Returns its id."""
        columns, marks = ", ".join(file._fields[1:]), ", ".join("?" * len(file[1:]))
        statement = f"INSERT INTO archive_files ({columns}) VALUES ({marks}) RETURNING id"
        return int(self._db.value(statement, file[1:]))

    def finish(self, file_id: int, state: FileState) -> bool:
        """Give a file that is writing its next state. False if another process has done so."""
        statement = "UPDATE archive_files SET state = ? WHERE id = ? AND state = ?"
        return bool(self._db.run(statement, (state, file_id, FileState.WRITING)))

    def keep(self, file_id: int, spans: Iterable[Span]) -> bool:
        """False if it was abandoned."""
        if not self.finish(file_id, FileState.KEPT):
            return False
        rows = [(file_id, self.bridge, s.start_ns, s.end_ns - 1, " ".join(s.gauges)) for s in spans]
        self._db.run_many("INSERT INTO archive_spans VALUES (?, ?, ?, ?, ?)", rows)
        return True

    def reaching(self, start_ns: int, end_ns: int) -> list[tuple[ArchiveFile, Span]]:
        """Each span in this time, with its file, even if that is gone."""
        rows = self._db.rows(
            "SELECT archive_files.*, span.gauges, span.first_ns, span.last_ns "
            "FROM archive_spans AS span JOIN archive_files ON id = file "
            "WHERE span.bridge = ? AND span.last_ns >= ? AND span.first_ns < ? "
            "ORDER BY span.last_ns, span.first_ns, file",
            (self.bridge, start_ns, end_ns),
        )
        return [
            (ArchiveFile(*file), Span(tuple(gauges.split()), first_ns, last_ns + 1))
            for *file, gauges, first_ns, last_ns in rows
        ]

    def of_source(self, source: int) -> list[ArchiveFile]:
        query = "SELECT * FROM archive_files WHERE bridge = ? AND source = ?"
        rows = self._db.rows(f"{query} AND state NOT IN {_UNFINISHED}", (self.bridge, source))
        return [ArchiveFile(*row) for row in rows]

    def first_from(self, time_ns: int) -> int | None:
        """The start of the first span that has not ended by then."""
        query = "SELECT min(first_ns) FROM archive_spans WHERE bridge = ? AND last_ns >= ?"
        first_ns: int | None = self._db.value(query, (self.bridge, time_ns))
        return first_ns

    def last_before(self, time_ns: int) -> int | None:
        """The end of the last span that has ended by then."""
        query = "SELECT max(last_ns) FROM archive_spans WHERE bridge = ? AND last_ns < ?"
        last_ns: int | None = self._db.value(query, (self.bridge, time_ns))
        return last_ns

    def last_begun_before(self, time_ns: int, gauges: Collection[str]) -> int | None:
        """The latest end of these gauges' spans that start before then, and are not gone."""
        query = f"SELECT span.last_ns {self._readable_spans()} AND span.first_ns < ?3 "
        query += "ORDER BY span.last_ns DESC LIMIT 1"
        last_ns: int | None = self._db.value(query, (self.bridge, listed(gauges), time_ns))
        return last_ns

    def first_not_ended_by(self, time_ns: int, gauges: Collection[str]) -> int | None:
        """The earliest start of these gauges' spans that reach that time, and are not gone."""
        query = f"SELECT min(span.first_ns) {self._readable_spans()} AND span.last_ns >= ?3"
        first_ns: int | None = self._db.value(query, (self.bridge, listed(gauges), time_ns))
        return first_ns

    def note_archived(self, now_ns: int) -> None:
        self._db.run("UPDATE bridges SET archived_ns = ? WHERE id = ?", (now_ns, self.bridge))

    def _readable_spans(self) -> str:
        return f"{_READABLE_SPANS} AND {self._db.sql.has_word.format('gauges', '?2')}"


class SiteArchive(SiteTables):
    def files(self, *states: FileState) -> list[ArchiveFile]:
        """In the order in which they were written."""
        query = f"SELECT * FROM archive_files WHERE state IN ({', '.join('?' * len(states))})"
        rows = self._db.rows(f"{query} AND {self._db.own()} ORDER BY id", states)
        return [ArchiveFile(*row) for row in rows]

    def in_order_of_dropping(self) -> Iterator[ArchiveFile]:
        """The oldest live files first, and then those with imports or conflicts."""
        for which in ("source = ? AND has_conflicts = 0", "(source != ? OR has_conflicts = 1)"):
            query = f"SELECT * FROM archive_files WHERE state = ? AND {which} "
            query += f"AND {self._db.own()} ORDER BY id"
            yield from map(ArchiveFile._make, self._db.stream(query, (FileState.KEPT, LIVE)))

    def size_bytes(self) -> int:
        query = "SELECT coalesce(sum(size_bytes), 0) FROM archive_files WHERE state = ?"
        return int(self._db.value(f"{query} AND {self._db.own()}", (FileState.KEPT,)))

    def archived_ns(self) -> dict[str, int]:
        """When each bridge's spool was last archived."""
        return dict(
            self._db.rows(f"SELECT id, archived_ns FROM bridges WHERE {self._db.own('id')}")
        )

    def mark(self, file_id: int, state: FileState) -> None:
        self._db.run("UPDATE archive_files SET state = ? WHERE id = ?", (state, file_id))

    def forget(self, file_id: int) -> None:
        self._db.run("DELETE FROM archive_files WHERE id = ?", (file_id,))
