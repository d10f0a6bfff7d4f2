"""Choose what goes into an edge device's next message."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import msgspec
import numpy as np

from spanlife.core.frame import Frame
from spanlife.core.times import MINUTE_NS
from spanlife.counting.stretches import Stretches
from spanlife.edge.protocol import merge
from spanlife.edge.protocol.detail_config import DetailConfig
from spanlife.edge.protocol.messages import MOST_PARCELS
from spanlife.edge.protocol.packing import Parcel
from spanlife.ledger.checks.windows import without_smooth_provisionals
from spanlife.loads.weighing.passage import Weighed
from spanlife.store.blocks import EVERYTHING, Blocks
from spanlife.store.edge.send_queue import FRAMES, PARTS, PASSAGES, WHOLE, Unit
from spanlife.store.stores import BridgeStore

_POINT_BYTES, _ROW_BYTES = 7, 10
"""A little more than they usually take once compressed."""
_SLICE_BYTES = 2**14


@dataclass(slots=True)
class Load:
    units: list[Unit] = field(default_factory=list)
    parcels: list[Parcel] = field(default_factory=list)
    frames: list[Frame] = field(default_factory=list)
    weighed: list[Weighed] = field(default_factory=list)
    left: list[Unit] = field(default_factory=list)
    """What did not fit."""


def load(
    store: BridgeStore, units: Sequence[Unit], configs: Mapping[int, DetailConfig], room_bytes: int
) -> Load:
    """Fill a message. Stretches and raw passages share its room, so neither starves the other.

    `configs` is by the details' keys. The room is exceeded by one minute or one slice at most.
    """
    chosen, places = Load(), {key: place for place, key in enumerate(configs)}
    kinds = {unit.detail == FRAMES for unit in units}
    rooms = {raw: room_bytes // len(kinds) for raw in kinds}
    for unit in units:
        raw, taken = unit.detail == FRAMES, 0
        if rooms[raw] > 0 and len(chosen.units) < MOST_PARCELS - PARTS:
            if raw:
                taken, size_bytes = _add_slices(store, unit, rooms[raw], chosen)
            elif unit.detail == PASSAGES:
                taken, size_bytes = _add_passages(store, unit, rooms[raw], chosen)
            elif unit.detail not in configs:
                taken, size_bytes = unit.parts, 0  # The centre infers that detail itself.
            else:
                place = places[unit.detail]
                taken, size_bytes = _add_minutes(
                    store, unit, rooms[raw], chosen, place, configs[unit.detail]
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
    store: BridgeStore, unit: Unit, room_bytes: int, chosen: Load, place: int, config: DetailConfig
) -> tuple[int, int]:
    blocks = store.detail(unit.detail).blocks
    for _, block in blocks.read(unit.position, unit.position):
        minutes = block.first_ns // MINUTE_NS % PARTS
        sizes = (_POINT_BYTES * block.points + _ROW_BYTES) * (unit.parts >> minutes & 1)
        too_much = np.flatnonzero(np.cumsum(sizes[::-1])[::-1] >= room_bytes)
        oldest = int(minutes[too_much[-1]]) if len(too_much) else 0
        if (wanted := (minutes >= oldest) & (sizes > 0)).any():
            weights_mpa = list(config.gauge_epochs[config.gauge_epoch].values())
            stretches = merge.as_own(_as_judged(blocks, block.where(wanted), config))
            chosen.parcels.append(Parcel(place, stretches, weights_mpa[0]))
        return unit.parts >> oldest << oldest, int(sizes[wanted].sum())
    return unit.parts, 0


def _add_passages(store: BridgeStore, unit: Unit, room_bytes: int, chosen: Load) -> tuple[int, int]:
    taken = size_bytes = 0
    for part in reversed(range(PARTS)):
        if unit.parts >> part & 1 and size_bytes < room_bytes:
            start_ns = (unit.position * PARTS + part) * MINUTE_NS
            chosen.weighed.append(weighed := store.passages.weighed(start_ns, start_ns + MINUTE_NS))
            taken, size_bytes = taken | 1 << part, size_bytes + len(msgspec.msgpack.encode(weighed))
    return taken, size_bytes


def _as_judged(blocks: Blocks, stretches: Stretches, config: DetailConfig) -> Stretches:
    """Settle the provisional samples beside a gap here, since the centre has no raw readings.

    The newest ones stay provisional: they are sent again once their neighbours have come.
    """
    judged = without_smooth_provisionals(
        blocks, stretches, filtered=bool(config.lowpass_hz or config.notch_hz)
    )
    if judged is not stretches and stretches.last_ns[-1] >= blocks.summary(EVERYTHING).last_ns:
        judged.table[-1] = stretches.table[-1]
    return judged


def _add_slices(store: BridgeStore, unit: Unit, room_bytes: int, chosen: Load) -> tuple[int, int]:
    if (frame := store.send_queue.kept_frame(unit.position)) is None:
        return unit.parts, 0
    slices = min(-(-frame.values.nbytes // _SLICE_BYTES), frame.length, PARTS)
    size_bytes = 0
    for number in range(slices):
        if size_bytes >= room_bytes:
            return unit.parts & ~(WHOLE << number), size_bytes
        if unit.parts >> number & 1:
            rows = slice(frame.length * number // slices, frame.length * (number + 1) // slices)
            part = frame.part(rows) if slices > 1 else frame
            chosen.frames.append(part)
            size_bytes += part.values.nbytes + 8 * part.length * (part.stamps_ns is not None) + 64
    return unit.parts, size_bytes
