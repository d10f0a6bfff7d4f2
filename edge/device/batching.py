"""Choose what goes into an edge device's next message."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from spanlife.core.frame import Frame
from spanlife.counting.stretches import MINUTE_NS, Stretches
from spanlife.edge.protocol import merge
from spanlife.edge.protocol.detail_config import Terms
from spanlife.edge.protocol.messages import MOST_PARCELS
from spanlife.edge.protocol.packing import Parcel
from spanlife.ledger.checks.windows import without_smooth_provisionals
from spanlife.store.blocks import EVERYTHING, DetailRows
from spanlife.store.database import Database
from spanlife.store.edge import send_queue
from spanlife.store.edge.send_queue import FRAMES, PARTS, WHOLE, Unit

_POINT_BYTES, _ROW_BYTES = 7, 10
"""A little more than they usually take once compressed."""
_SLICE_BYTES = 2**14


@dataclass(slots=True)
class Load:
    units: list[Unit] = field(default_factory=list)
    parcels: list[Parcel] = field(default_factory=list)
    frames: list[Frame] = field(default_factory=list)
    left: list[Unit] = field(default_factory=list)
    """What did not fit."""


def load(db: Database, units: Sequence[Unit], terms: Mapping[int, Terms], room_bytes: int) -> Load:
    """Stretches and raw passages share the room, so that neither starves the other.

    `terms` is by the details' keys. Room is overstepped by one minute or one slice at most.
    """
    chosen, places = Load(), {key: place for place, key in enumerate(terms)}
    kinds = {unit.detail == FRAMES for unit in units}
    rooms = {raw: room_bytes // len(kinds) for raw in kinds}
    for unit in units:
        raw, taken = unit.detail == FRAMES, 0
        if rooms[raw] > 0 and len(chosen.units) < MOST_PARCELS - PARTS:
            if raw:
                taken, size_bytes = _add_slices(db, unit, rooms[raw], chosen)
            else:
                place = places[unit.detail]
                taken, size_bytes = _add_minutes(
                    db, unit, rooms[raw], chosen, place, terms[unit.detail]
                )
            rooms[raw] -= size_bytes
            chosen.units.append(unit._replace(parts=taken))
        if taken != unit.parts:
            chosen.left.append(unit._replace(parts=unit.parts & ~taken))
    return chosen


def span_s(units: Sequence[Unit]) -> int:
    """The minutes in which any detail has something waiting."""
    hours: dict[int, int] = {}
    for unit in units:
        if unit.detail != FRAMES:
            hours[unit.position] = hours.get(unit.position, 0) | unit.parts
    return 60 * sum(parts.bit_count() for parts in hours.values())


def _add_minutes(
    db: Database, unit: Unit, room_bytes: int, chosen: Load, place: int, terms: Terms
) -> tuple[int, int]:
    rows = DetailRows(db, unit.detail)
    for _, block in rows.blocks(unit.position, unit.position):
        minutes = block.first_ns // MINUTE_NS % PARTS
        sizes = (_POINT_BYTES * block.points + _ROW_BYTES) * (unit.parts >> minutes & 1)
        too_much = np.flatnonzero(np.cumsum(sizes[::-1])[::-1] >= room_bytes)
        oldest = int(minutes[too_much[-1]]) if len(too_much) else 0
        if (wanted := (minutes >= oldest) & (sizes > 0)).any():
            weights_mpa = list(terms.gauge_epochs[terms.gauge_epoch].values())
            stretches = merge.as_own(_as_judged(rows, block.where(wanted), terms))
            chosen.parcels.append(Parcel(place, stretches, weights_mpa[0]))
        return unit.parts >> oldest << oldest, int(sizes[wanted].sum())
    return unit.parts, 0


def _as_judged(rows: DetailRows, stretches: Stretches, terms: Terms) -> Stretches:
    """The centre has no raw readings by which to judge the provisional samples beside a gap.

    The newest ones stay in doubt: they are sent again once their neighbours have come.
    """
    judged = without_smooth_provisionals(
        rows, stretches, filtered=bool(terms.lowpass_hz or terms.notch_hz)
    )
    if judged is not stretches and stretches.last_ns[-1] >= rows.summary(EVERYTHING).last_ns:
        judged.table[-1] = stretches.table[-1]
    return judged


def _add_slices(db: Database, unit: Unit, room_bytes: int, chosen: Load) -> tuple[int, int]:
    if (frame := send_queue.kept_frame(db, unit.position)) is None:
        return unit.parts, 0
    slices = min(-(-frame.values.nbytes // _SLICE_BYTES), frame.length, PARTS)
    size_bytes = 0
    for number in range(slices):
        if size_bytes >= room_bytes:
            return unit.parts & ~(WHOLE << number), size_bytes
        if unit.parts >> number & 1:
            part = _slice(frame, number, slices) if slices > 1 else frame
            chosen.frames.append(part)
            size_bytes += part.values.nbytes + 8 * part.length * (part.stamps_ns is not None) + 64
    return unit.parts, size_bytes


def _slice(frame: Frame, number: int, slices: int) -> Frame:
    own = slice(frame.length * number // slices, frame.length * (number + 1) // slices)
    stamps_ns = frame.times_ns()[own]
    return replace(frame, values=frame.values[:, own], t0_ns=int(stamps_ns[0]), stamps_ns=stamps_ns)
