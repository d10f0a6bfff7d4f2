"""What an edge device has yet to send, what is under way, and what the centre has confirmed.

The queue holds *units*: an hour's block of one detail, or one raw frame of an overload. A unit
has 60 *parts*, which are its minutes or its slices, with a bit each. A centre that has committed
message N holds every unit whose `sequence` is N or less, apart from the parts that are unsent or
in flight. So whatever N the centre answers with, the device knows what the centre lacks.
"""

import secrets
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from spanlife.core.frame import Frame
from spanlife.core.times import MINUTE_NS
from spanlife.store import codec
from spanlife.store.meta import Meta
from spanlife.store.tables import BridgeTables, SiteTables

FRAMES = 0
"""In place of a detail's key: the unit is a kept frame."""
PASSAGES = -1
"""In place of a detail's key: the unit is an hour of weighed traffic."""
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


def parts_before(minute: int, hour: int) -> int:
    """The bits of an hour's minutes that lie before this minute since 1970."""
    return (1 << min(max(minute - hour * PARTS, 0), PARTS)) - 1


class SendQueue(BridgeTables):
    def enrol(self) -> None:
        """From now on the bridge's changes are queued. What it has so far is queued too."""
        statement = "INSERT INTO edge_bridges (bridge) VALUES (?) ON CONFLICT (bridge) DO NOTHING"
        if self._db.run(statement, (self.bridge,)):
            self._db.run(
                "INSERT INTO edge_units (bridge, detail, position, unsent) "
                "SELECT bridge, key, hour, ? FROM details JOIN blocks ON detail = key "
                "WHERE bridge = ?",
                (WHOLE, self.bridge),
            )
            self._db.run(
                "INSERT INTO edge_units (bridge, detail, position, unsent) "
                "SELECT bridge, ?, hour, ? FROM weighed_hours WHERE bridge = ?",
                (PASSAGES, WHOLE, self.bridge),
            )

    def is_enrolled(self) -> bool:
        query = "SELECT 1 FROM edge_bridges WHERE bridge = ?"
        return self._db.may_be_device and bool(self._db.value(query, (self.bridge,)))

    def progress(self) -> Progress:
        query = "SELECT sequence, confirmed, dropped FROM edge_bridges WHERE bridge = ?"
        return Progress(*self._db.rows(query, (self.bridge,))[0])

    def mark(self, detail: int, spans: Iterable[tuple[int, int]], urgent: bool = False) -> None:
        """Queue the minutes from each first time through each last, if this is an edge device."""
        if not self.is_enrolled():
            return
        hours: dict[int, int] = {}
        for first_ns, last_ns in spans:
            first, last = first_ns // MINUTE_NS, last_ns // MINUTE_NS
            for hour in range(first // PARTS, last // PARTS + 1):
                parts = parts_before(last + 1, hour) & ~parts_before(first, hour)
                hours[hour] = hours.get(hour, 0) | parts
        self._queue(Unit(detail, hour, parts, urgent) for hour, parts in hours.items())

    def queue_overload(self, detail: int, end_ns: int, span_ns: tuple[int, int]) -> None:
        """Its minutes, and the kept frames of its time, with those that are kept later."""
        self.mark(detail, [span_ns], urgent=True)
        self._db.run(
            "UPDATE edge_overloads SET bridge = ?, from_ns = ?, to_ns = ? "
            "WHERE detail = ? AND end_ns = ?",
            (self.bridge, *span_ns, detail, end_ns),
        )
        reaching = "bridge = ? AND last_ns >= ? AND first_ns < ?"
        self._db.run(f"{_QUEUE_FRAMES} WHERE {reaching}", (self.bridge, *span_ns))

    def kept_frame(self, row: int) -> Frame | None:
        blob = self._db.value("SELECT frame FROM kept_frames WHERE rowid = ?", (row,))
        return codec.unpack_frame(blob) if blob else None

    def unsent(self) -> list[Unit]:
        """The urgent first, then the newest, so that no backlog holds up live data."""
        rows = self._db.rows(
            "SELECT detail, position, unsent, urgent FROM edge_units INDEXED BY edge_units_unsent "
            "WHERE bridge = ? AND unsent != 0 ORDER BY urgent DESC, position DESC, detail",
            (self.bridge,),
        )
        return [Unit(*row) for row in rows]

    def has_urgent_passages(self) -> bool:
        query = (
            "SELECT 1 FROM edge_units INDEXED BY edge_units_unsent WHERE bridge = ? AND unsent "
            "!= 0 AND urgent AND detail = ?"
        )
        return bool(self._db.value(query, (self.bridge, PASSAGES)))

    def in_flight(self) -> list[Unit]:
        query = "SELECT detail, position, parts, urgent FROM edge_flying WHERE bridge = ?"
        return [Unit(*row) for row in self._db.rows(query, (self.bridge,))]

    def dispatch(self, sequence: int, units: Sequence[Unit]) -> None:
        statement = "UPDATE edge_bridges SET sequence = ? WHERE bridge = ?"
        self._db.run(statement, (sequence, self.bridge))
        self._db.run_many(
            "UPDATE edge_units SET unsent = unsent & ~?4, urgent = urgent AND unsent & ~?4 "
            "WHERE bridge = ?1 AND detail = ?2 AND position = ?3",
            [(self.bridge, *unit[:3]) for unit in units],
        )
        rows = [(self.bridge, *unit, sequence) for unit in units]
        self._db.run_many("INSERT INTO edge_flying VALUES (?, ?, ?, ?, ?, ?)", rows)

    def confirm(self, sequence: int) -> int:
        """Returns how many units have arrived."""
        where, arrived = (self.bridge, sequence), "edge_flying WHERE bridge = ?1 AND sequence <= ?2"
        self._db.run("UPDATE edge_bridges SET confirmed = ?2 WHERE bridge = ?1", where)
        self._db.run(
            "UPDATE edge_units SET sequence = ?2 WHERE (bridge, detail, position) IN "
            f"(SELECT bridge, detail, position FROM {arrived})",
            where,
        )
        return self._db.run(f"DELETE FROM {arrived}", where)

    def rewind(self, at_centre: int) -> None:
        """Queue again all that the centre lacks, if it has the messages up to this one."""
        self._queue(self.in_flight())
        self._db.run("DELETE FROM edge_flying WHERE bridge = ?", (self.bridge,))
        if at_centre < self.progress().confirmed:
            statement = "UPDATE edge_units SET unsent = ?3 WHERE bridge = ?1 AND sequence > ?2"
            self._db.run(statement, (self.bridge, at_centre, WHOLE))
        self._db.run(
            "UPDATE edge_bridges SET confirmed = min(confirmed, ?2), sequence = max(sequence, ?2) "
            "WHERE bridge = ?1",
            (self.bridge, at_centre),
        )

    def _queue(self, units: Iterable[Unit]) -> None:
        self._db.run_many(
            "INSERT INTO edge_units (bridge, detail, position, unsent, urgent) "
            "VALUES (?1, ?2, ?3, ?4, ?5) "
            "ON CONFLICT DO UPDATE SET unsent = unsent | ?4, urgent = urgent OR ?5",
            [(self.bridge, *unit) for unit in units],
        )


class SiteSendQueue(SiteTables):
    def device_id(self) -> str:
        if not (device := Meta(self._db).get(_DEVICE_KEY)):
            Meta(self._db).put(_DEVICE_KEY, device := secrets.token_hex(5))
        return str(device)

    def is_device(self) -> bool:
        return self._db.may_be_device and bool(self._db.value("SELECT 1 FROM edge_bridges"))

    def has_urgent_work(self) -> bool:
        """Whether an overload or a kept frame has yet to be queued."""
        found = self._db.value(
            "SELECT EXISTS (SELECT 1 FROM edge_overloads WHERE bridge IS NULL) "
            "OR (SELECT max(rowid) FROM kept_frames) > (SELECT min(kept_frame) FROM edge_bridges)"
        )
        return bool(found)

    def fresh_overloads(self) -> list[tuple[str, int, int]]:
        """The bridge, the detail's key and the end of each that has yet to be queued."""
        return self._db.rows(
            "SELECT details.bridge, detail, end_ns FROM edge_overloads "
            "JOIN details ON key = detail WHERE edge_overloads.bridge IS NULL"
        )

    def queue_kept_frames(self) -> int:
        """Queue the new ones of overloads, and return how many. Others are not worth the link."""
        self._db.run("DELETE FROM edge_overloads WHERE bridge IS NULL")
        queued = self._db.run(
            f"{_QUEUE_FRAMES} WHERE rowid > (SELECT min(kept_frame) FROM edge_bridges) AND EXISTS "
            "(SELECT 1 FROM edge_overloads AS overload WHERE overload.bridge = kept_frames.bridge "
            "AND to_ns > first_ns AND from_ns <= last_ns)"
        )
        self._db.run(
            "UPDATE edge_bridges SET kept_frame = coalesce((SELECT max(rowid) FROM kept_frames), 0)"
        )
        return queued
