"""The spool: raw frames in the order of their arrival.

A frame is durable once it is here, which is what lets its message be acknowledged. A bridge's
*backlog* is the frames that some detail has yet to count, and those are never dropped. Counted
frames stay until they are in the archive or, with no archive, while there is room. A frame's id is
the number of bytes spooled up to its end, as they are packed, so the difference of two ids is a
size on disk.

Every reader goes on without a frame that is damaged.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from enum import IntEnum
from itertools import islice
from typing import Any, NamedTuple

from spanlife.core.frame import Frame
from spanlife.core.raw import RawFrame
from spanlife.store import codec
from spanlife.store.database.dialect import listed
from spanlife.store.errors import StoreDamaged
from spanlife.store.tables import BridgeTables, SiteTables


class Role(IntEnum):
    """The values are stored. Adding COUNTED to a role says that the archive has the frame."""

    BOTH = 0
    EVIDENCE = 1
    """As it arrived, with readings that are not to be counted as they are."""
    COUNTED = 2
    """What is to be counted of such a frame."""


_TO_COUNT = f"role IN ({Role.BOTH}, {Role.COUNTED})"
_IS_EVIDENCE = f"role IN ({Role.BOTH}, {Role.EVIDENCE})"
_IS_COUNTED = (
    "id < coalesce((SELECT backlog_frame FROM bridges WHERE bridges.id = spool.bridge), id + 1)"
)
_FROM_TIME = "FROM spool WHERE bridge = ? AND last_ns >= ?"
# Grouped by an expression, or SQLite walks the whole index of bridges to spare itself a sort.
_LOTS = (
    "SELECT min(bridge), max(id), sum({}) FROM spool "
    f"WHERE {{}} AND {_IS_EVIDENCE} GROUP BY bridge || '', {_IS_COUNTED}"
)


class Lot(NamedTuple):
    """Frames of one bridge that the archive lacks. They were all counted, or all in the backlog."""

    bridge: str
    last_id: int
    size_bytes: int


class Waiting(NamedTuple):
    """A counted frame that is not yet in the archive."""

    id: int
    source: int
    last_ns: int
    size_bytes: int
    """In memory, once it is unpacked."""


class Spool(BridgeTables):
    def append(self, raw: RawFrame, role: Role = Role.BOTH) -> int:
        """Returns its id, which is its `arrival` from now on."""
        frame = raw.frame
        frame_id, blob = self._db.keep_frame(self.bridge, codec.pack_frame(frame))
        placing = codec.pack_placing(raw.apart, raw.logger_stamps_ns)
        row = (frame_id, self.bridge, frame.t0_ns, frame.last_ns, blob, role.value, raw.source)
        self._db.run("INSERT INTO spool VALUES (?, ?, ?, ?, ?, ?, ?, ?)", (*row, placing))
        return frame_id

    def newest_id(self) -> int:
        """Of any bridge that shares its spool."""
        return self._db.newest_frame_id(self.bridge)

    def backlog(self) -> list[int]:
        """The ids of the frames that some detail has yet to count."""
        query = "SELECT backlog_frame, backlog_from_ns FROM bridges WHERE id = ?"
        [(first_id, from_ns)] = self._db.rows(query, (self.bridge,))
        query = f"SELECT id {_FROM_TIME} AND id + 0 >= ? AND {_TO_COUNT}"
        return sorted(self._db.column(query, (self.bridge, from_ns, first_id))) if first_id else []

    def set_backlog(self, first_id: int | None, from_ns: int) -> None:
        """None empties it. No frame in it ends before `from_ns`, which makes it quick to find."""
        statement = "UPDATE bridges SET backlog_frame = ?, backlog_from_ns = ? WHERE id = ?"
        self._db.run(statement, (first_id, from_ns, self.bridge))

    def read(self, ids: Sequence[int]) -> list[Frame | None]:
        """One for each id, in rising order. None for a frame that is damaged or was given up."""
        blobs = self._db.frames([blob for (blob,) in self._wanted("frame", ids)])
        if len(blobs) != len(ids):
            missing = len(ids) - len(blobs)
            raise StoreDamaged(f"the spool lacks {missing} of the {len(ids)} raw frames wanted")
        return [codec.unpack_frame(blob) for blob in blobs]

    def give_up(self, frame_id: int) -> tuple[int, int] | None:
        """Returns its first and last time, or None if it was given up before."""
        # Its row stays, since ids must not recur.
        rows = self._db.rows(
            "UPDATE spool SET frame = ?1 WHERE id = ?2 AND bridge = ?3 AND frame != ?1 "
            "RETURNING first_ns, last_ns",
            (codec.GIVEN_UP, frame_id, self.bridge),
        )
        return rows[0] if rows else None

    def evidence(self, start_ns: int, end_ns: int) -> list[RawFrame]:
        """The raw frames that reach into this time, in order of arrival."""
        query = f"SELECT id {_FROM_TIME} AND first_ns < ? AND {_IS_EVIDENCE}"
        return self.raw(sorted(self._db.column(query, (self.bridge, start_ns, end_ns))))

    def raw(self, ids: Sequence[int]) -> list[RawFrame]:
        rows = self._wanted('id, source, "placing", frame', ids)
        blobs = self._db.frames([row[-1] for row in rows])
        return [
            RawFrame(frame, frame_id, source, *placing)
            for (frame_id, source, packed, _), blob in zip(rows, blobs, strict=True)
            if (frame := codec.unpack_frame(blob)) and (placing := codec.unpack_placing(packed))
        ]

    def first_evidence_ns(self, from_ns: int) -> int | None:
        """The start of the first raw frame that has not ended by then."""
        query = f"SELECT min(first_ns) {_FROM_TIME} AND {_IS_EVIDENCE}"
        first_ns: int | None = self._db.value(query, (self.bridge, from_ns))
        return first_ns

    def last_evidence_ns(self) -> int | None:
        return self._newest_ns(_IS_EVIDENCE)

    def last_evidence_begun_before(self, time_ns: int) -> int | None:
        """The latest end of a raw frame that starts before this time."""
        query = f"SELECT last_ns FROM spool WHERE bridge = ? AND first_ns < ? AND {_IS_EVIDENCE} "
        query += "ORDER BY last_ns DESC LIMIT 1"
        last_ns: int | None = self._db.value(query, (self.bridge, time_ns))
        return last_ns

    def newest_first(self, limit: int) -> Iterator[Frame]:
        """As they are counted."""
        query = f"SELECT frame FROM spool WHERE bridge = ? AND {_TO_COUNT} ORDER BY last_ns DESC"
        rows = self._db.stream(query, (self.bridge,))
        frames = (codec.unpack_frame(*self._db.frames([stored])) for (stored,) in rows)
        return islice(filter(None, frames), limit)

    def newest_sample_ns(self) -> int | None:
        return self._newest_ns(_TO_COUNT)

    def waiting(self) -> list[Waiting]:
        """In order of arrival."""
        query = f"SELECT id, source, last_ns, substr(frame, 1, {codec.FRAME_HEAD_BYTES}) FROM spool"
        query += f" WHERE bridge = ? AND {_IS_EVIDENCE} AND {_IS_COUNTED}"
        rows = sorted(self._db.rows(query, (self.bridge,)))
        return [Waiting(i, source, ns, codec.unpacked_bytes(head)) for i, source, ns, head in rows]

    def waiting_bytes(self) -> int:
        """The room that those frames take in the spool."""
        query = f"SELECT coalesce(sum({self._db.sql.frame_bytes}), 0) FROM spool "
        query += f"WHERE bridge = ? AND {_IS_EVIDENCE} AND {_IS_COUNTED}"
        return int(self._db.value(query, (self.bridge,)))

    def are_waiting(self, ids: Sequence[int]) -> bool:
        """Whether the archive still lacks every one of these."""
        return sum(role < Role.COUNTED for (role,) in self._wanted("role", ids)) == len(ids)

    def release(self, ids: Sequence[int]) -> None:
        """Drop these frames, which the archive has, and the counted copies of any."""
        # The newest row stays, since the next id follows from it.
        if (newest_id := self.newest_id()) in ids:
            statement = f"UPDATE spool SET role = role + {Role.COUNTED} WHERE id = ? AND bridge = ?"
            self._db.run(statement, (newest_id, self.bridge))
        older = listed(one for one in ids if one < newest_id)
        self._db.run(f"DELETE {self._by_id()}", (older, self.bridge))
        statement = f"DELETE FROM spool WHERE bridge = ? AND role >= {Role.COUNTED} "
        statement += f"AND id + 0 < ? AND {_IS_COUNTED}"
        self._db.run(statement, (self.bridge, newest_id))

    def _by_id(self) -> str:
        db = self._db.sql
        return f"FROM spool WHERE id {db.among_numbers.format('?')} AND {db.unindexed}bridge = ?"

    def _wanted(self, columns: str, ids: Sequence[int]) -> list[Any]:
        query = f"SELECT {columns} {self._by_id()} ORDER BY id"
        return self._db.rows(query, (listed(ids), self.bridge)) if ids else []

    def _newest_ns(self, role: str) -> int | None:
        query = (
            f"SELECT last_ns FROM spool WHERE bridge = ? AND {role} ORDER BY last_ns DESC LIMIT 1"
        )
        last_ns: int | None = self._db.value(query, (self.bridge,))
        return last_ns


class SiteSpool(SiteTables):
    """The bridges share the room."""

    def newest_id(self) -> int:
        return self._db.newest_frame_id(None)

    def size_bytes(self) -> int:
        query = f"SELECT coalesce(sum({self._db.sql.frame_bytes}), 0) FROM spool"
        return int(self._db.value(f"{query} WHERE {self._db.own()}"))

    def lots(self, after_id: int) -> list[Lot]:
        """The later frames."""
        return self._lots(f"id > ? AND {self._db.own()}", after_id)

    def lots_of(self, bridge: str, through_id: int) -> list[Lot]:
        return self._lots("bridge = ? AND id + 0 <= ?", bridge, through_id)

    def backlog_ids(self) -> dict[str, int | None]:
        """The first of each bridge's backlog."""
        query = f"SELECT id, backlog_frame FROM bridges WHERE {self._db.own('id')}"
        return dict(self._db.rows(query))

    def trim(self, keep_bytes: int, from_id: int = 0) -> int:
        """Drop the oldest counted frames. Returns the `from_id` at which the next call may start.

        A bridge's backlog keeps only that bridge's frames, so one that is stuck fills no disk.
        The newest frame stays, since the next id follows from it. So do those of an unfinished
        import that replaces other readings, since it is counted from them.
        """
        if (before_id := self.newest_id() - keep_bytes) <= from_id:
            return from_id
        statement = (
            f"DELETE FROM spool WHERE id >= ? AND id < ? AND {_IS_COUNTED} AND {self._db.own()} "
            "AND source NOT IN (SELECT id FROM imports WHERE replaces = 1 AND is_finished = 0)"
        )
        self._db.run(statement, (from_id, before_id))
        return before_id

    def _lots(self, where: str, *values: object) -> list[Lot]:
        rows = self._db.rows(_LOTS.format(self._db.sql.frame_bytes, where), values)
        return [Lot(*row) for row in rows]


class SpoolTally:
    """How much each bridge has waiting for the archive, without reading the whole spool each time.

    It is for one thread, and looks at a frame again only after `forget`. A size may lack a lot that
    is partly counted, and may still have frames that another process has archived. Either only
    moves the moment at which a file is written.
    """

    def __init__(self) -> None:
        self._seen_id = 0
        self._lots: dict[str, list[Lot]] = defaultdict(list)
        self._stale: set[str] = set()

    def waiting_bytes(self, spool: SiteSpool) -> dict[str, int]:
        """By bridge: the room in the spool of counted frames that are not yet in the archive."""
        for bridge in self._stale:
            self._lots[bridge] = spool.lots_of(bridge, self._seen_id)
        self._stale.clear()
        newest_id, backlog_ids = spool.newest_id(), spool.backlog_ids()
        for lot in spool.lots(self._seen_id):
            self._lots[lot.bridge].append(lot)
        self._seen_id, sizes = newest_id, {}
        for bridge, lots in self._lots.items():
            backlog_id = backlog_ids.get(bridge) or newest_id + 1
            sizes[bridge] = sum(size for _, last_id, size in lots if last_id < backlog_id)
        return sizes

    def forget(self, bridges: Iterable[str]) -> None:
        """Frames of these are about to leave the spool."""
        self._stale.update(bridges)
