"""How a detail's stored turning points are counted: everything that a recount can change.

The ledger stores every stretch, even one that screening removed, in a reference stress. The policy
then chooses the stretches that count (after the latest repair, less the excluded periods, plus the
restored ones), marks the level shifts between them, and scales them to the detail's stress. So a
correction or a new curve is only a new policy, and the points never change.
"""

import hashlib
from dataclasses import dataclass, field, fields

import numpy as np
from numpy.typing import NDArray

from spanlife.counting.stretches import Floats, Ints, Stretches
from spanlife.damage.absolute import DeadLoadCurve
from spanlife.monitor.record.absolute import with_loads
from spanlife.monitor.record.stitching import EPOCH_SHIFT
from spanlife.monitor.record.unloaded import Handover, unloaded_levels
from spanlife.monitor.screening.flags import BREAK, CUT, KIND, PROVISIONAL, REMOVED, FaultKind

Periods = tuple[tuple[int, int], ...]
"""(start_ns, end_ns) pairs. The end is not included."""

Stresses = NDArray[np.inexact]
"""Points in order, with NaN at each level shift. Complex if they carry their loads, as
`absolute.py` describes."""

END_OF_TIME_NS = 2**63 - 2**53
_SHIFTS_PER_EPOCH = 2**20


@dataclass(frozen=True, slots=True)
class Points:
    """Counted turning points in time order, with the bits of `screening/flags.py`."""

    times_ns: Ints
    stress_mpa: Floats
    flags: NDArray[np.uint8]


@dataclass(frozen=True, slots=True)
class Unloaded:
    """The unloaded level of some hours."""

    from_ns: Ints
    levels_mpa: Floats
    waiting: int
    """How many of the first points would take a level that was handed over."""
    handover: Handover | None

    def at(self, times_ns: Ints) -> Floats:
        # A shift may come before any counted stretch.
        return np.append(0.0, self.levels_mpa)[self.from_ns.searchsorted(times_ns, "right")]

    def with_loads(self, times_ns: Ints, stress_mpa: Floats) -> Stresses:
        return with_loads(stress_mpa, self.at(times_ns))


@dataclass(frozen=True, slots=True)
class Selection:
    """Which stretches since the detail's latest repair count, and which cover their time."""

    stretches: Stretches
    counted: NDArray[np.bool_]
    usable: NDArray[np.bool_]
    sound: NDArray[np.bool_]
    """The gauge worked, so a triggered logger may count as armed in the pause after it."""
    shifted: NDArray[np.bool_]
    """The level shifts just before the stretch."""
    gauge_epochs: Ints
    scale: float

    def sequence(self) -> tuple[Ints, Floats]:
        """The times and stresses of the counted points, with NaN at each level shift."""
        kept = self.stretches.where(self.counted)
        times_ns, stress_mpa = kept.times_ns, kept.values * self.scale
        if not self.shifted.any():
            return times_ns, stress_mpa
        shifts_ns = self.stretches.first_ns[self.shifted]
        at = np.searchsorted(times_ns, shifts_ns)
        return np.insert(times_ns, at, shifts_ns), np.insert(stress_mpa, at, np.nan)

    def unloaded(self, before: Handover | None, *, in_compression: bool) -> Unloaded:
        """The selection must be of whole hours. `before` comes from the same gauge epoch."""
        kept, zeros = (
            self.stretches.where(self.counted),
            np.cumsum(self.shifted, dtype=int)[self.counted],
        )
        kept = Stretches(kept.table, kept.times_ns, kept.values * self.scale)
        levels = unloaded_levels(kept, zeros, before, in_compression=in_compression)
        ends_shifted = len(kept) > 0 and zeros[-1] < self.shifted.sum()
        waiting = int(kept.points[: levels.waiting].sum())
        return Unloaded(
            kept.first_ns, levels.mpa, waiting, None if ends_shifted else levels.handover
        )

    def points(self) -> Points:
        kept = self.stretches.where(self.counted)
        flags = np.repeat(kept.flags & (KIND | PROVISIONAL), kept.points).astype(np.uint8)
        ends = np.cumsum(kept.points)
        flags[ends - 1] |= CUT
        flags[ends - kept.points] |= CUT
        after = np.searchsorted(kept.times_ns, self.stretches.first_ns[self.shifted])
        flags[after[after < len(flags)]] |= BREAK
        return Points(kept.times_ns, kept.values * self.scale, flags)


@dataclass(frozen=True, slots=True)
class CountingPolicy:
    curve: Floats
    """The design curve's table."""
    scale: float
    """From the stored reference stress to the detail's."""
    gate_mpa: float
    life_start_ns: int = 0
    """The latest repair, or the start of monitoring. Earlier samples do not count."""
    excluded: Periods = ()
    restored: Periods = ()
    shifts_ns: tuple[int, ...] = ()
    """Re-zeros that an engineer recorded, in rising order."""
    armed: Periods = ()
    """When a triggered logger may have been waiting. Empty for one that records all the time."""
    longest_quiet_ns: int = END_OF_TIME_NS
    finest_gate: float = field(default=np.inf, compare=False)
    """The site file's gate in reference stress. Storing with it keeps a correction undoable."""
    absolute: DeadLoadCurve | None = field(default=None, compare=False)
    """The design curve, if damage depends on absolute stress."""

    @property
    def stored_gate(self) -> float:
        """The gate in reference stress, a hair low so that rounding drops nothing that counts."""
        return min(self.gate_mpa / self.scale, self.finest_gate) * (1 - 1e-9)

    @property
    def last_event_ns(self) -> int:
        ends_ns = [end_ns for _, end_ns in (*self.excluded, *self.restored)]
        return max([self.life_start_ns, *self.shifts_ns, *ends_ns])

    def fingerprint(self) -> str:
        """Equal for two policies that count alike."""
        rest = [getattr(self, part.name) for part in fields(self)[1:] if part.compare]
        if self.absolute:
            rest.append(self.absolute.constants)
        return hashlib.sha256(self.curve.tobytes() + repr(rest).encode()).hexdigest()[:32]

    def select(self, stretches: Stretches) -> Selection:
        if self.life_start_ns:
            stretches = stretches.where(stretches.first_ns >= self.life_start_ns)
        if self.armed:
            # A slow table shows neither that the logger was armed nor that it was not.
            stretches = stretches.where(stretches.flags & KIND != FaultKind.SLOW.value)
        flags = stretches.flags
        if self.restored:
            flags = np.where(self.restores(stretches), flags & ~(REMOVED | BREAK), flags)
        counted = flags & REMOVED == 0
        kinds = flags & KIND
        sound = usable = (counted | (kinds == FaultKind.FLAT.value)) & (
            kinds != FaultKind.SLOW.value
        )
        if self.excluded:
            wanted = ~self.excludes(stretches)
            counted, usable = counted & wanted, usable & wanted
        gauge_epochs = (flags >> EPOCH_SHIFT) * _SHIFTS_PER_EPOCH
        if self.shifts_ns:
            gauge_epochs += np.searchsorted(self.shifts_ns, stretches.first_ns, side="right")
        shifted = flags & BREAK != 0
        shifted[1:] |= gauge_epochs[1:] != gauge_epochs[:-1]
        return Selection(stretches, counted, usable, sound, shifted, gauge_epochs, self.scale)

    def excludes(self, stretches: Stretches) -> NDArray[np.bool_]:
        return _meet(stretches, self.excluded)

    def restores(self, stretches: Stretches) -> NDArray[np.bool_]:
        return _meet(stretches, self.restored)

    def armed_ns(self, starts_ns: Ints, ends_ns: Ints) -> Ints:
        """How much of each pause between two records the logger is known to have been armed."""
        armed_ns = np.zeros(len(starts_ns), np.int64)
        for start_ns, end_ns in _without(self.armed, self.excluded):
            armed_ns += (np.minimum(ends_ns, end_ns) - np.maximum(starts_ns, start_ns)).clip(0)
        armed_ns[ends_ns - starts_ns > self.longest_quiet_ns] = 0
        return armed_ns


def _meet(stretches: Stretches, periods: Periods) -> NDArray[np.bool_]:
    starts_ns, ends_ns = np.array(periods, np.int64).reshape(-1, 2).T[:, :, np.newaxis]
    meeting = (stretches.last_ns >= starts_ns) & (stretches.first_ns < ends_ns)
    return np.asarray(meeting.any(axis=0))


def _without(periods: Periods, holes: Periods) -> list[tuple[int, int]]:
    """The union of `periods`, less `holes`."""
    kept: list[tuple[int, int]] = []
    reached_ns = 0
    for start_ns, end_ns in sorted(periods):
        reached_ns = max(reached_ns, start_ns)
        for hole_start_ns, hole_end_ns in sorted(holes):
            if hole_start_ns < end_ns and hole_end_ns > reached_ns:
                kept.append((reached_ns, hole_start_ns))
                reached_ns = hole_end_ns
        kept.append((reached_ns, end_ns))
        reached_ns = max(reached_ns, end_ns)
    return [(start_ns, end_ns) for start_ns, end_ns in kept if end_ns > start_ns]
