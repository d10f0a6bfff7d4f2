"""Stretches as few bytes, with nothing lost. Unpacking trusts none of them.

Each column is stored byte plane by byte plane, so that deflate meets like with like.
"""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
from msgspec import Meta, Struct
from numpy.typing import NDArray

from spanlife.core.times import DAY_NS, HOUR_NS, MINUTE_NS, YEAR_2000_NS
from spanlife.counting.stretches import PERIOD, Floats, Ints, Stretches
from spanlife.edge.protocol.detail_config import MOST_EPOCHS, Number
from spanlife.edge.protocol.merge import UPLINKED
from spanlife.ingest.payloads.errors import PayloadError
from spanlife.monitor.record.stitching import EPOCH_SHIFT
from spanlife.monitor.screening.flags import CUT, KIND, FaultKind
from spanlife.monitor.stress.formula import ABSURD_MPA, GRID_MPA, on_grid
from spanlife.monitor.stress.steps import GRID, MOST_DECIMALS, Step, in_steps

FIRST_HOUR, LAST_HOUR = YEAR_2000_NS // HOUR_NS, 2_000_000
"""From the year 2000 to 2198."""
_PERIODS_NS = (1000, DAY_NS)
_SPARSEST_PERIODS = 8
"""Far more than the mean step of any stretch, whose longest is under two periods."""
_FLOAT = -1

Count = Annotated[int, Meta(ge=1, le=2**24)]


class Parcel(NamedTuple):
    """Some whole minutes of one detail's hour."""

    detail: int
    """Its place in the device's list of detail configs."""
    stretches: Stretches
    weight_mpa: float = 1.0
    """Values that are this times a short reading are sent as that reading."""

    @property
    def hour(self) -> int:
        return int(self.stretches.first_ns[0] // HOUR_NS)


class Label(Struct, frozen=True, array_like=True):
    detail: Annotated[int, Meta(ge=0)]
    hour: Annotated[int, Meta(ge=FIRST_HOUR, le=LAST_HOUR)]
    rows: Count
    points: Count
    weight_mpa: Number
    decimals: Annotated[int, Meta(ge=_FLOAT, le=MOST_DECIMALS)]


def pack(parcels: Sequence[Parcel]) -> tuple[list[Label], list[bytes]]:
    """The labels, and the bytes in pieces that are best compressed apart."""
    if not parcels:
        return [], []
    labels, tables, columns = [], [], []
    for parcel in parcels:
        stretches = parcel.stretches
        periods_ns = np.repeat(stretches.period_ns, stretches.points)
        steps_ns = np.diff(stretches.times_ns, prepend=parcel.hour * HOUR_NS)
        steps = (steps_ns + periods_ns // 2) // periods_ns
        weight_mpa, decimals, words = _shortest(stretches.values, parcel.weight_mpa)
        size = (len(stretches), len(words))
        labels.append(Label(parcel.detail, parcel.hour, *size, weight_mpa, decimals))
        tables.append(stretches.table[:, PERIOD:].T)
        columns.append(np.stack((_zigzag(steps_ns - steps * periods_ns), steps, words)))
    rests, step_planes, word_planes = (
        _planes(column) for column in np.concatenate(columns, axis=1)
    )
    table = _planes(np.concatenate(tables, axis=1).ravel())
    pieces = (table, rests, *step_planes, *word_planes)
    return labels, [piece.tobytes() for piece in pieces]


def unpack(labels: Sequence[Label], packed: bytes) -> list[Parcel]:
    """Raises PayloadError unless each parcel holds what `Stretches` promises."""
    rows, points = sum(label.rows for label in labels), sum(label.points for label in labels)
    _require(len(packed) == 32 * rows + 24 * points, "are not as long as their labels say")
    data = np.frombuffer(packed, np.uint8)
    table = _from_planes(data[: 32 * rows]).reshape(4, rows)
    columns = np.stack([_from_planes(part) for part in np.split(data[32 * rows :], 3)])
    parcels, row, point = [], 0, 0
    for label in labels:
        own = table[:, row : row + label.rows], columns[:, point : point + label.points]
        parcels.append(Parcel(label.detail, _stretches(label, *own)))
        row, point = row + label.rows, point + label.points
    return parcels


def _stretches(label: Label, table: Ints, columns: Ints) -> Stretches:
    (period_ns, samples, flags, points), (rests, steps, words) = table, columns
    counted = _within(points, 1, label.points) and points.sum() == label.points
    _require(counted, "disagree with their number of points")
    _require(_within(period_ns, *_PERIODS_NS), "have a rate outside one a day to 1 MHz")
    known = _within(flags, 0, (MOST_EPOCHS << EPOCH_SHIFT) - 1) and _within(
        flags & KIND, 0, max(FaultKind)
    )
    _require(known and not (flags & (CUT | UPLINKED)).any(), "have unknown flags")

    periods_ns = np.repeat(period_ns, points)
    bounded = _within(steps, 0, HOUR_NS // periods_ns + 1) and _within(rests, 0, 2 * periods_ns)
    _require(bounded, "have times outside their hour")
    steps_ns = steps * periods_ns + _from_zigzag(rests)
    _require(steps_ns[0] >= 0 and (steps_ns[1:] > 0).all(), "have times that do not rise")
    _require(steps_ns.sum(dtype=np.float64) < HOUR_NS, "have times outside their hour")
    times_ns = label.hour * HOUR_NS + np.cumsum(steps_ns)
    ends = np.cumsum(points)
    first_ns, last_ns = times_ns[ends - points], times_ns[ends - 1]
    _require((first_ns // MINUTE_NS == last_ns // MINUTE_NS).all(), "cross a minute")
    span_ns = last_ns - first_ns
    fewest = np.maximum(points, span_ns // (_SPARSEST_PERIODS * period_ns))
    _require(_within(samples, fewest, span_ns + 1), "disagree with their number of samples")

    values = _values(words, label.weight_mpa, label.decimals)
    _require((np.abs(values) <= 4 * ABSURD_MPA).all(), "hold an absurd stress")
    whole = np.column_stack((first_ns, last_ns, period_ns, samples, flags, points))
    return Stretches(whole, times_ns, values)


def _shortest(values: Floats, weight_mpa: float) -> tuple[float, int, Ints]:
    """Loggers give a few decimals or float32, which take less room than steps of the grid."""
    step, counts = in_steps(values, weight_mpa)
    if step is GRID or step.is_float32:
        with np.errstate(all="ignore"):
            words = (values / weight_mpa).astype(np.float32).astype(np.float64).view(np.int64)
        if np.array_equal(_values(words, weight_mpa, _FLOAT), values):
            return weight_mpa, _FLOAT, words
        step, counts = in_steps(values, GRID_MPA)
    return step.weight_mpa, step.decimals, _zigzag(np.diff(counts, prepend=0))


def _values(words: Ints, weight_mpa: float, decimals: int) -> Floats:
    if decimals != _FLOAT:
        return Step(weight_mpa, decimals).stress_mpa(np.cumsum(_from_zigzag(words)))
    with np.errstate(all="ignore"):
        return on_grid(words.view(np.float64) * weight_mpa)


def _zigzag(numbers: Ints) -> Ints:
    return (numbers << 1) ^ (numbers >> 63)


def _from_zigzag(words: Ints) -> Ints:
    return (words >> 1) ^ -(words & 1)


def _planes(words: Ints) -> NDArray[np.uint8]:
    return np.ascontiguousarray(words, "<i8").view(np.uint8).reshape(-1, 8).T


def _from_planes(data: NDArray[np.uint8]) -> Ints:
    return data.reshape(8, -1).T.copy().view("<i8").ravel()


def _within(numbers: Ints, low: int | Ints, high: int | Ints) -> bool:
    return bool(((numbers >= low) & (numbers <= high)).all())


def _require(holds: object, otherwise: str) -> None:
    if not holds:
        raise PayloadError(f"the uplink's stretches {otherwise}")
