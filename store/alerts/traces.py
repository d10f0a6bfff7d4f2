"""Raw frames that are evidence, kept past the spool's end. Alerts on one passage share them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spanlife.core.frame import Frame
from spanlife.store import codec, spool
from spanlife.store.database import Database
from spanlife.store.edge import send_queue

_WHOLE_BYTES = 2**18
"""A larger frame, as files give, is cut down to the time that is wanted."""
_REACHING = "bridge = ?1 AND last_ns >= ?2 AND first_ns < ?3"


def keep(db: Database, bridge: str, start_ns: int, end_ns: int) -> None:
    where = (bridge, start_ns, end_ns, _WHOLE_BYTES)
    db.execute(
        "INSERT OR IGNORE INTO kept_frames SELECT id, bridge, first_ns, last_ns, frame FROM spool "
        f"WHERE {_REACHING} AND length(frame) <= ?4",
        where,
    )
    large = db.execute(f"SELECT id FROM spool WHERE {_REACHING} AND length(frame) > ?4", where)
    for (spool_id,) in large.fetchall():
        if part := _cut(spool.by_id(db, [spool_id])[0], start_ns, end_ns):
            row = (spool_id, bridge, part.t0_ns, part.last_ns, codec.pack_frame(part))
            db.execute("INSERT OR IGNORE INTO kept_frames VALUES (?, ?, ?, ?, ?)", row)


def trim(db: Database, bridge: str, room_bytes: int, needed: Sequence[tuple[int, int]]) -> None:
    """Drop a bridge's oldest frames until the rest fit, except those of the `needed` times."""
    query = "SELECT total(length(frame)) FROM kept_frames WHERE bridge = ?"
    if (excess_bytes := db.execute(query, (bridge,)).fetchone()[0] - room_bytes) <= 0:
        return
    # An edge device drops what it queued once the centre has it. It knows frames by their rows'
    # numbers, so the newest stays, or its number would be given out again.
    rows = db.execute(
        "SELECT rowid, first_ns, last_ns, length(frame) FROM kept_frames WHERE bridge = ? "
        "AND rowid < (SELECT max(rowid) FROM kept_frames) "
        "AND rowid NOT IN (SELECT position FROM edge_units WHERE detail = ?) ORDER BY last_ns",
        (bridge, send_queue.FRAMES),
    )
    dropped = []
    for row, first_ns, last_ns, size_bytes in rows:
        if not any(last_ns >= start_ns and first_ns < end_ns for start_ns, end_ns in needed):
            dropped.append((row,))
            if (excess_bytes := excess_bytes - size_bytes) <= 0:
                break
    rows.close()
    db.executemany("DELETE FROM kept_frames WHERE rowid = ?", dropped)


def between(db: Database, bridge: str, start_ns: int, end_ns: int) -> list[Frame]:
    """What is kept or still spooled of this time, in order of arrival. Samples may repeat."""
    query = f"SELECT frame FROM kept_frames WHERE {_REACHING} ORDER BY spool_id"
    frames = [codec.unpack_frame(blob) for (blob,) in db.execute(query, (bridge, start_ns, end_ns))]
    frames += spool.between(db, bridge, start_ns, end_ns)
    return [part for frame in frames if (part := _cut(frame, start_ns, end_ns))]


def _cut(frame: Frame, start_ns: int, end_ns: int) -> Frame | None:
    times_ns = frame.times_ns()
    inside = slice(*np.searchsorted(times_ns, [start_ns, end_ns]))
    if not len(stamps_ns := times_ns[inside]):
        return None
    values = frame.values[:, inside].copy()
    return replace(frame, values=values, t0_ns=int(stamps_ns[0]), stamps_ns=stamps_ns)
