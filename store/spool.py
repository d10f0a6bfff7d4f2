"""The spool: raw frames in the order of their arrival.

A frame is durable once it is here, which is what lets its message be acknowledged. A bridge's
*backlog* is the frames that some detail has yet to count, and those are never dropped. Counted
frames stay while there is room, for traces and for gauges that arrive apart. A frame's id is the
number of bytes spooled up to its end, so the difference of two ids is a size.

Every reader goes on without a frame that is damaged.
"""

from collections.abc import Iterator, Sequence
from itertools import islice

from spanlife.core.frame import Frame
from spanlife.store import codec
from spanlife.store.errors import StoreDamaged
from spanlife.store.tables import BridgeTables, SiteTables


class Spool(BridgeTables):
    def append(self, frames: Sequence[Frame]) -> list[int]:
        """Returns the frames' ids."""
        frame_id, rows = SiteSpool(self._db).newest_id(), []
        for frame in frames:
            frame_id += len(blob := codec.pack_frame(frame))
            rows.append((frame_id, self.bridge, frame.t0_ns, frame.last_ns, blob))
        self._db.run_many("INSERT INTO spool VALUES (?, ?, ?, ?, ?)", rows)
        return [row[0] for row in rows]

    def backlog(self) -> list[int]:
        """The ids of the frames that some detail has yet to count."""
        query = "SELECT backlog_frame, backlog_from_ns FROM bridges WHERE id = ?"
        [(first_id, from_ns)] = self._db.rows(query, (self.bridge,))
        query = "SELECT id FROM spool WHERE bridge = ? AND last_ns >= ? AND id + 0 >= ?"
        return sorted(self._db.column(query, (self.bridge, from_ns, first_id))) if first_id else []

    def set_backlog(self, first_id: int | None, from_ns: int) -> None:
        """None empties it. No frame in it ends before `from_ns`, which makes it quick to find."""
        statement = "UPDATE bridges SET backlog_frame = ?, backlog_from_ns = ? WHERE id = ?"
        self._db.run(statement, (first_id, from_ns, self.bridge))

    def frames(self, ids: Sequence[int]) -> list[Frame]:
        return [frame for frame in self.read(ids) if frame]

    def read(self, ids: Sequence[int]) -> list[Frame | None]:
        """One for each id. None for a frame that is damaged or was given up."""
        blobs = self._db.column(
            "SELECT frame FROM json_each(?) AS wanted CROSS JOIN spool ON spool.id = wanted.value",
            (str(list(ids)),),
        )
        if len(blobs) != len(ids):
            missing = len(ids) - len(blobs)
            raise StoreDamaged(f"the spool lacks {missing} of the {len(ids)} raw frames wanted")
        return [codec.unpack_frame(blob) for blob in blobs]

    def give_up(self, frame_id: int) -> tuple[int, int] | None:
        """Returns its first and last time, or None if it was given up before."""
        # Its row stays, since ids must not recur.
        rows = self._db.rows(
            "UPDATE spool SET frame = ?1 WHERE id = ?2 AND frame != ?1 RETURNING first_ns, last_ns",
            (codec.GIVEN_UP, frame_id),
        )
        return rows[0] if rows else None

    def between(self, start_ns: int, end_ns: int) -> list[Frame]:
        """The frames that reach into this time, in order of arrival."""
        query = "SELECT id FROM spool WHERE bridge = ? AND last_ns >= ? AND first_ns < ?"
        return self.frames(sorted(self._db.column(query, (self.bridge, start_ns, end_ns))))

    def newest_first(self, limit: int) -> Iterator[Frame]:
        query = "SELECT frame FROM spool WHERE bridge = ? ORDER BY last_ns DESC"
        frames = (codec.unpack_frame(blob) for (blob,) in self._db.stream(query, (self.bridge,)))
        return islice(filter(None, frames), limit)

    def newest_sample_ns(self) -> int | None:
        query = "SELECT max(last_ns) FROM spool WHERE bridge = ?"
        last_ns: int | None = self._db.value(query, (self.bridge,))
        return last_ns


class SiteSpool(SiteTables):
    """The bridges share the room."""

    def newest_id(self) -> int:
        return int(self._db.value("SELECT coalesce(max(id), 0) FROM spool"))

    def trim(self, keep_bytes: int, from_id: int = 0) -> int:
        """Drop the oldest counted frames. Returns the `from_id` at which the next call may start.

        A bridge's backlog keeps only that bridge's frames, so one that is stuck fills no disk.
        The newest frame stays, since the next id follows from it.
        """
        if (before_id := self.newest_id() - keep_bytes) > from_id:
            self._db.run(
                "DELETE FROM spool WHERE id >= ?1 AND id < ?2 AND id < "
                "coalesce((SELECT backlog_frame FROM bridges WHERE bridges.id = spool.bridge), ?2)",
                (from_id, before_id),
            )
        return max(before_id, from_id)
