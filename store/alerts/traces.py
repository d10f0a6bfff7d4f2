"""Raw frames that are evidence, kept past the spool's end. Alerts on one passage share them."""

import zlib
from collections.abc import Sequence

from spanlife.core.frame import Frame
from spanlife.store import codec
from spanlife.store.edge.send_queue import FRAMES
from spanlife.store.spool import Role
from spanlife.store.tables import BridgeTables

_WHOLE_BYTES = 2**18
"""A larger frame, as files give, is cut down to the time that is wanted."""
_REACHING = "bridge = ?1 AND last_ns >= ?2 AND first_ns < ?3"
_COUNTED = f"{_REACHING} AND role IN ({Role.BOTH}, {Role.COUNTED})"
_KEEP = "INSERT INTO kept_frames VALUES (?, ?, ?, ?, ?) ON CONFLICT DO NOTHING"


class Traces(BridgeTables):
    def keep(self, start_ns: int, end_ns: int) -> None:
        """Copy what the spool holds of this time."""
        query = f"SELECT id, first_ns, last_ns, frame FROM spool WHERE {_COUNTED} AND frame != ?4"
        found = self._db.stream(query, (self.bridge, start_ns, end_ns, codec.GIVEN_UP))
        for spool_id, first_ns, last_ns, stored in found:
            [blob] = self._db.frames([stored])
            if codec.unpacked_bytes(blob) <= _WHOLE_BYTES:
                self._db.run(_KEEP, (spool_id, self.bridge, first_ns, last_ns, blob))
            elif (frame := codec.unpack_frame(blob)) and (part := frame.within(start_ns, end_ns)):
                row = (spool_id, self.bridge, part.t0_ns, part.last_ns, codec.pack_frame(part))
                self._db.run(_KEEP, row)

    def keep_uplinked(self, frame: Frame) -> None:
        # It was never in this spool. An id from its content lets it be sent twice and kept once.
        content_id, blob = -zlib.crc32(codec.pack_bare_frame(frame)), codec.pack_frame(frame)
        self._db.run(_KEEP, (content_id, self.bridge, frame.t0_ns, frame.last_ns, blob))

    def trim(self, room_bytes: int, needed: Sequence[tuple[int, int]]) -> None:
        """Drop the oldest frames until the rest fit, except those of the `needed` times."""
        query = "SELECT coalesce(sum(length(frame)), 0) FROM kept_frames WHERE bridge = ?"
        if (excess_bytes := self._db.value(query, (self.bridge,)) - room_bytes) <= 0:
            return
        # An edge device drops what it queued once the centre has it. It knows frames by their
        # rows' numbers, so the newest stays, or its number would be given out again.
        rows = self._db.rows(
            "SELECT rowid, first_ns, last_ns, length(frame) FROM kept_frames WHERE bridge = ? "
            "AND rowid < (SELECT max(rowid) FROM kept_frames) "
            "AND rowid NOT IN (SELECT position FROM edge_units WHERE detail = ?) ORDER BY last_ns",
            (self.bridge, FRAMES),
        )
        dropped = []
        for row, first_ns, last_ns, size_bytes in rows:
            if not any(last_ns >= start_ns and first_ns < end_ns for start_ns, end_ns in needed):
                dropped.append((row,))
                if (excess_bytes := excess_bytes - size_bytes) <= 0:
                    break
        self._db.run_many("DELETE FROM kept_frames WHERE rowid = ?", dropped)

    def between(self, start_ns: int, end_ns: int) -> list[Frame]:
        """What is kept of this time, in order of arrival. Samples may repeat."""
        query = f"SELECT frame FROM kept_frames WHERE {_REACHING} ORDER BY spool_id"
        blobs = self._db.column(query, (self.bridge, start_ns, end_ns))
        frames = [frame for blob in blobs if (frame := codec.unpack_frame(blob))]
        return [part for frame in frames if (part := frame.within(start_ns, end_ns))]
