"""One transaction or snapshot in a cluster, and the fence that keeps its writers apart.

The figures rest on this, and not on the broker: two workers may believe that a partition is theirs.
A writer locks the partition's row before it touches any of its bridges, and the row then tells it
who has written since. A worker locks its own partition as it begins. A command locks the site's
row, so that commands take turns, and each partition as it comes to one of its bridges.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from spanlife.store.cluster.server import Server
from spanlife.store.cluster.shelf import SharedArchive, Shelf
from spanlife.store.database.postgres import Connection, Postgres
from spanlife.store.errors import SiteChanged, StoreError, TakenOver
from spanlife.store.partitions.partitions import SITE, SITE_ALERTS
from spanlife.store.storage import Version


class Scope(NamedTuple):
    server: Server
    archive: SharedArchive
    partition: int | None
    """None for the whole fleet."""


class _Lock(NamedTuple):
    spooled_before: int
    spooled: int


class Session(Postgres):
    """As it is, it locks nothing. That suits a snapshot, and tables that need no fence."""

    def __init__(self, connection: Connection, scope: Scope, *, read_only: bool) -> None:
        super().__init__(connection, read_only=read_only)
        self._scope = scope

    @property
    def folder(self) -> Path:
        return self._scope.archive.base

    def own(self, column: str = "bridge") -> str:
        if (partition := self._scope.partition) is None:
            return "TRUE"
        placed = "SELECT placed.bridge FROM placements AS placed"
        if partition == SITE:
            return f"coalesce({column}, '') NOT IN ({placed})"
        return f"{column} = ANY(ARRAY({placed} WHERE placed.partition = {partition}))"

    def own_key(self, key: str) -> str:
        partition = self._scope.partition
        return key if partition in (None, SITE) else f"{key}@{partition}"

    def frames(self, stored: list[bytes]) -> list[bytes]:
        return self._scope.archive.frames(stored)

    def require_archive(self, error: OSError) -> None:
        self._scope.archive.blame(error)

    def newest_frame_id(self, bridge: str | None) -> int:
        if (partition := self._scope.partition if bridge is None else self._place(bridge)) is None:
            return 0
        return self._spooled(partition)

    def _spooled(self, partition: int) -> int:
        return int(self.value("SELECT spooled FROM partitions WHERE number = ?", (partition,)))

    def _place(self, bridge: str) -> int:
        known = self._scope.server.placements
        if bridge not in known:
            known.update(self.rows("SELECT bridge, partition FROM placements"))
        return known.get(bridge, SITE)


class FencedSession(Session):
    def __init__(self, connection: Connection, scope: Scope, shelf: Shelf, edition: int) -> None:
        super().__init__(connection, scope, read_only=False)
        self._shelf, self._edition = shelf, edition
        self._locks: dict[int, _Lock] = {}

    def begin_as_worker(self, writer: str, *, takes_over: bool, limit_s: int) -> Version:
        """Only the commit of messages `takes_over`, or a woken worker's chores would do so too."""
        partition = self._scope.partition
        assert partition is not None
        rows = self.rows(
            "UPDATE partitions SET writer = ?2, "
            "takeovers = takeovers + CAST(writer IS DISTINCT FROM ?2 AS int) "
            "WHERE number = ?1 AND (?3 = 1 OR coalesce(writer, ?2) = ?2) "
            "RETURNING takeovers, commands, edition, spooled, "
            # The limit starts now, so that the wait for the lock does not use it up.
            "set_config('transaction_timeout', ?4, true)",
            (partition, writer, takes_over, f"{limit_s}s"),
        )
        if not rows:
            raise TakenOver("another worker has taken the partition over")
        [(takeovers, commands, edition, spooled, _)] = rows
        self._note_lock(partition, edition, spooled)
        return Version(takeovers, commands)

    def begin_as_command(self) -> None:
        self._lock(SITE)

    def commit(self) -> None:
        if self.connection.is_spoilt:
            # COMMIT would roll back, and report no error.
            raise StoreError("a statement has failed, so nothing of its transaction is stored")
        self._shelf.flush()
        for partition, (before, spooled) in self._locks.items():
            if spooled != before:
                self.run("UPDATE partitions SET spooled = ? WHERE number = ?", (spooled, partition))
        self.script("COMMIT")

    def claim(self, bridge: str | None) -> None:
        self._lock(self._place(bridge) if bridge else SITE_ALERTS)

    @contextmanager
    def savepoint(self) -> Iterator[None]:
        """Undoing one also gives up the locks that were taken in it."""
        before = dict(self._locks)
        try:
            with super().savepoint():
                yield
        except Exception:
            self._locks = before
            self.notes.forget()
            raise

    def keep_frame(self, bridge: str, blob: bytes) -> tuple[int, bytes]:
        before, spooled = self._lock(partition := self._place(bridge))
        self._locks[partition] = _Lock(before, spooled + len(blob))
        return spooled + len(blob), self._shelf.put(partition, blob)

    def _spooled(self, partition: int) -> int:
        return self._lock(partition).spooled

    def _lock(self, partition: int) -> _Lock:
        if partition not in self._locks:
            statement = "UPDATE partitions SET commands = commands + 1 WHERE number = ?"
            [row] = self.interruptible(f"{statement} RETURNING edition, spooled", (partition,))
            self._note_lock(partition, *row)
        return self._locks[partition]

    def _note_lock(self, partition: int, edition: int, spooled: int) -> None:
        if edition != self._edition and partition != SITE_ALERTS:
            raise SiteChanged(
                "the cluster's site file has changed meanwhile: run this again. An import or a "
                "recount then goes on where it stopped"
            )
        self._locks[partition] = _Lock(spooled, spooled)
        # What was read before the lock may have changed since.
        self._recall.forget()
        self.notes.forget()
