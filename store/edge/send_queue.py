"""What an edge device has yet to send, what is under way, and what the centre has confirmed.

A centre that has committed message N holds every unit whose `sequence` is N or less, apart from
its unsent and flying parts. So whatever N it comes back with, the device knows what it lacks.
"""

import secrets
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from spanlife.core.frame import Frame
from spanlife.counting.stretches import MINUTE_NS
from spanlife.store import codec
from spanlife.store.database import Database, get_meta, set_meta

FRAMES = 0
"""In place of a detail's key: the unit is a kept frame."""
PARTS = 60
WHOLE = 2**PARTS - 1
_DEVICE_KEY = "edge_device"
_QUEUE_FRAMES = (
    "INSERT OR IGNORE INTO edge_units (bridge, detail, position, unsent) "
    f"SELECT bridge, {FRAMES}, rowid, {WHOLE} FROM kept_frames"
)


class Unit(NamedTuple):
    detail: int
    position: int
    parts: int
    urgent: bool


class Progress(NamedTuple):
    sequence: int
    confirmed: int
    dropped: int


def device_id(db: Database) -> str:
    if not (device := get_meta(db, _DEVICE_KEY)):
        set_meta(db, _DEVICE_KEY, device := secrets.token_hex(5))
    return str(device)


def enrol(db: Database, bridge: str) -> None:
    """From now on the bridge's changes are queued. What it has so far is queued too."""
    if db.execute("INSERT OR IGNORE INTO edge_bridges (bridge) VALUES (?)", (bridge,)).rowcount:
        db.execute(
            "INSERT INTO edge_units (bridge, detail, position, unsent) SELECT bridge, key, hour, ? "
            "FROM details JOIN blocks ON detail = key WHERE bridge = ?",
            (WHOLE, bridge),
        )


def progress(db: Database, bridge: str) -> Progress:
    query = "SELECT sequence, confirmed, dropped FROM edge_bridges WHERE bridge = ?"
    return Progress(*db.execute(query, (bridge,)).fetchone())


def mark(
    db: Database, bridge: str, detail: int, spans: Iterable[tuple[int, int]], urgent: bool = False
) -> None:
    """Queue the minutes from each first time through each last, if this is an edge device."""
    if not db.execute("SELECT 1 FROM edge_bridges WHERE bridge = ?", (bridge,)).fetchone():
        return
    hours: dict[int, int] = {}
    for first_ns, last_ns in spans:
        first, last = first_ns // MINUTE_NS, last_ns // MINUTE_NS
        for hour in range(first // PARTS, last // PARTS + 1):
            parts = before(last + 1, hour) & ~before(first, hour)
            hours[hour] = hours.get(hour, 0) | parts
    _queue(db, bridge, [Unit(detail, hour, parts, urgent) for hour, parts in hours.items()])


def before(minute: int, hour: int) -> int:
    """The bits of an hour's minutes that lie before this minute since 1970."""
    return (1 << min(max(minute - hour * PARTS, 0), PARTS)) - 1


def has_news(db: Database) -> bool:
    """Whether an overload or a kept frame has yet to be queued."""
    (news,) = db.execute(
        "SELECT EXISTS (SELECT 1 FROM edge_overloads WHERE bridge IS NULL) "
        "OR (SELECT max(rowid) FROM kept_frames) > (SELECT min(kept_frame) FROM edge_bridges)"
    ).fetchone()
    return bool(news)


def fresh_overloads(db: Database) -> list[tuple[int, int]]:
    """The detail and the end of each."""
    return db.execute("SELECT detail, end_ns FROM edge_overloads WHERE bridge IS NULL").fetchall()


def queue_overload(
    db: Database, bridge: str, detail: int, end_ns: int, span_ns: tuple[int, int]
) -> None:
    """Its minutes, and the kept frames of its time, which includes those that are kept later."""
    mark(db, bridge, detail, [span_ns], urgent=True)
    db.execute(
        "UPDATE edge_overloads SET bridge = ?, from_ns = ?, to_ns = ? "
        "WHERE detail = ? AND end_ns = ?",
        (bridge, *span_ns, detail, end_ns),
    )
    reaching = "bridge = ? AND last_ns >= ? AND first_ns < ?"
    db.execute(f"{_QUEUE_FRAMES} WHERE {reaching}", (bridge, *span_ns))


def queue_kept_frames(db: Database) -> int:
    """How many new ones belong to overloads. Other alerts' frames are not worth the link."""
    db.execute("DELETE FROM edge_overloads WHERE bridge IS NULL")
    queued = db.execute(
        f"{_QUEUE_FRAMES} WHERE rowid > (SELECT min(kept_frame) FROM edge_bridges) AND EXISTS "
        "(SELECT 1 FROM edge_overloads AS overload WHERE overload.bridge = kept_frames.bridge "
        "AND to_ns > first_ns AND from_ns <= last_ns)"
    ).rowcount
    db.execute(
        "UPDATE edge_bridges SET kept_frame = coalesce((SELECT max(rowid) FROM kept_frames), 0)"
    )
    return queued


def kept_frame(db: Database, row: int) -> Frame | None:
    found = db.execute("SELECT frame FROM kept_frames WHERE rowid = ?", (row,)).fetchone()
    return codec.unpack_frame(found[0]) if found else None


def unsent(db: Database, bridge: str) -> list[Unit]:
    """The urgent first, then the newest, so that no backlog holds up live data."""
    rows = db.execute(
        "SELECT detail, position, unsent, urgent FROM edge_units INDEXED BY edge_units_unsent "
        "WHERE bridge = ? AND unsent != 0 ORDER BY urgent DESC, position DESC, detail",
        (bridge,),
    )
    return [Unit(*row) for row in rows]


def flying(db: Database, bridge: str) -> list[Unit]:
    query = "SELECT detail, position, parts, urgent FROM edge_flying WHERE bridge = ?"
    return [Unit(*row) for row in db.execute(query, (bridge,))]


def dispatch(db: Database, bridge: str, sequence: int, units: Sequence[Unit]) -> None:
    db.execute("UPDATE edge_bridges SET sequence = ? WHERE bridge = ?", (sequence, bridge))
    db.executemany(
        "UPDATE edge_units SET unsent = unsent & ~?4, urgent = urgent AND unsent & ~?4 "
        "WHERE bridge = ?1 AND detail = ?2 AND position = ?3",
        [(bridge, *unit[:3]) for unit in units],
    )
    rows = [(bridge, *unit, sequence) for unit in units]
    db.executemany("INSERT INTO edge_flying VALUES (?, ?, ?, ?, ?, ?)", rows)


def confirm(db: Database, bridge: str, sequence: int) -> int:
    """Returns how many units have arrived."""
    where = (bridge, sequence)
    db.execute("UPDATE edge_bridges SET confirmed = ?2 WHERE bridge = ?1", where)
    db.execute(
        "UPDATE edge_units SET sequence = ?2 WHERE (bridge, detail, position) IN "
        "(SELECT bridge, detail, position FROM edge_flying WHERE bridge = ?1 AND sequence <= ?2)",
        where,
    )
    return db.execute("DELETE FROM edge_flying WHERE bridge = ? AND sequence <= ?", where).rowcount


def rewind(db: Database, bridge: str, held: int) -> None:
    """Queue again all that a centre lacks which holds the messages up to `held`."""
    _queue(db, bridge, flying(db, bridge))
    db.execute("DELETE FROM edge_flying WHERE bridge = ?", (bridge,))
    if held < progress(db, bridge).confirmed:
        db.execute(
            "UPDATE edge_units SET unsent = ?3 WHERE bridge = ?1 AND sequence > ?2",
            (bridge, held, WHOLE),
        )
    db.execute(
        "UPDATE edge_bridges SET confirmed = min(confirmed, ?2), sequence = max(sequence, ?2) "
        "WHERE bridge = ?1",
        (bridge, held),
    )


def _queue(db: Database, bridge: str, units: Iterable[Unit]) -> None:
    db.executemany(
        "INSERT INTO edge_units (bridge, detail, position, unsent, urgent) "
        "VALUES (?1, ?2, ?3, ?4, ?5) "
        "ON CONFLICT DO UPDATE SET unsent = unsent | ?4, urgent = urgent OR ?5",
        [(bridge, *unit) for unit in units],
    )
