"""One channel of a logger file: its screening, its cycles and their damage.

`assess` and `compare` both come here. A channel is a detail with one gauge, and takes its
screening and its stress from the same `StressFormula` as a detail in the ledger. As there, removed
samples are skipped, and at a level shift the open cycles end as halves. Where absolute stress is
needed, cycles wait until their hour has ended, since that decides the unloaded level.
"""

import math
from bisect import bisect_right
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spanlife.core.times import HOUR_NS
from spanlife.core.units import STEEL_MODULUS_MPA
from spanlife.counting import Cycles, RainflowCounter
from spanlife.counting.stretches import Floats
from spanlife.damage import Curve
from spanlife.damage.absolute import DeadLoadCurve, lives_on
from spanlife.damage.checks import finite
from spanlife.ingest.files.columns import Column
from spanlife.ingest.files.roles import Signal
from spanlife.monitor.screening import WINDOW
from spanlife.monitor.screening.faults import Fault, fault_runs, name_faults
from spanlife.monitor.screening.flags import BREAK, KIND, REMOVED, FaultKind
from spanlife.monitor.settings import GaugeSettings, StressSettings
from spanlife.monitor.stress import holes
from spanlife.monitor.stress.formula import build_formula
from spanlife.operations.assess.levels import ChannelLevels
from spanlife.operations.assess.repeated import closed_by_repeating

MOST_FAULTS = 100_000
_BATCH_CYCLES, _BATCH_PARTS = 2000, 50
_QUIET_SAMPLES = 64
# Over a long time, noise reaches about this many times its span in a quiet 64 samples.
_NOISE_REACH = 2.5
_LOUDEST_NOISE_MPA = 10.0
_SMALLEST_PASSAGE_MPA = 2.0
_BESIDE_FAULT_S = 1.0
_LARGEST_MPA = 1e30


@dataclass(frozen=True)
class Method:
    curve: Curve
    modulus_mpa: float = STEEL_MODULUS_MPA
    factor: float = 1.0
    gate_mpa: float = 0.0
    screening: bool = True
    keep_cycles: bool = False
    keep_spectrum: bool = False
    keep_removed: bool = False

    def __post_init__(self) -> None:
        if not 1000 <= self.modulus_mpa <= 2e6:
            raise ValueError(f"--modulus is in MPa (steel: 210000), not {self.modulus_mpa:g}.")
        if not 0 < abs(self.factor) <= 1e12:
            raise ValueError(f"--factor multiplies the stress, and cannot be {self.factor:g}.")
        if not 0 <= self.gate_mpa < math.inf:
            raise ValueError(f"--gate is a range of 0 MPa or more, not {self.gate_mpa:g}.")
        if self.curve.needs_minimum:
            raise ValueError(
                f"{self.curve.name} depends on the minimum stress, which a gauge does not see. "
                "Give the dead-load stress with --min-stress."
            )


def curve_at(curve: Curve, min_stress_mpa: float | None) -> Curve:
    """The curve under this dead load, if it depends on one."""
    if min_stress_mpa is None:
        return curve
    finite("--min-stress", min_stress_mpa)
    return DeadLoadCurve.of(curve, min_stress_mpa) if curve.needs_minimum else curve


class Piece(NamedTuple):
    """Samples `start` to `end` are to be counted. The rest is context for screening."""

    values: Floats
    times_ns: NDArray[np.int64]
    start: int
    end: int
    rate_hz: float | None


@dataclass
class ChannelResult:
    column: Column
    unit: str
    samples: int = 0
    missing: int = 0
    """Rows of the file that have no reading of it."""
    flagged: int = 0
    removed: int = 0
    out_of_range: int = 0
    cycles: float = 0.0
    max_range_mpa: float = 0.0
    least_harmful_mpa: float = math.inf
    damage: float = 0.0
    damage_repeated: float = 0.0
    """Of each repeat, if the record is repeated without end and its open cycles close."""
    damage_at_half_rate: float = 0.0
    damage_at_lower_stress: float = 0.0
    damage_at_higher_stress: float = 0.0
    damage_of_noise: float = 0.0
    noise_mpa: float = 0.0
    tension_mpa: float = 0.0
    """How far cycles went into tension, on a curve for concrete."""
    faults: list[Fault] = field(default_factory=list)
    faults_complete: bool = True
    spoiling: set[Fault] = field(default_factory=set)
    """The faults that took samples out of a passage, or cut one in two."""
    repeated_cycles: Cycles | None = None
    """Those behind `damage_repeated`, if the method keeps them, with means from the level."""
    spectrum: Counter[float] = field(default_factory=Counter)
    """If the method keeps it: the cycles at each range in MPa, rounded to about 1 %."""
    removed_ns: list[NDArray[np.int64]] = field(default_factory=list)
    """If the method keeps them: the times of the readings that were not counted."""

    @property
    def name(self) -> str:
        return self.column.name


class _Ranges(NamedTuple):
    range_mpa: Floats
    mean_mpa: Floats
    """Empty if the curve takes no notice of them."""
    counts: Floats

    @classmethod
    def taken_from(cls, parts: list["_Ranges"]) -> "_Ranges":
        """All the parts as one. The list is left empty."""
        joined = cls(*map(np.concatenate, zip(([], [], []), *parts, strict=True)))
        parts.clear()
        return joined

    def damages(self, curve: Curve, factor: float = 1.0) -> Floats:
        """Had the traffic's stress been this multiple."""
        range_mpa = self.range_mpa if factor == 1 else self.range_mpa * factor
        lives = lives_on(curve, range_mpa, self.mean_mpa * factor)
        with np.errstate(divide="ignore", over="ignore"):
            return np.divide(self.counts, lives, out=lives)


class Channel:
    def __init__(self, signal: Signal, method: Method) -> None:
        gauge = GaugeSettings(unit=signal.unit, screening=method.screening)
        self._formula = build_formula(StressSettings(gauge="gauge"), {"gauge": gauge})
        self._method = method
        self._scale = self._formula.weights_mpa[0] * self._formula.scale(
            method.modulus_mpa, method.factor
        )
        self._kept: list[Cycles] = []
        self._closing_damage = 0.0
        self._is_absolute = isinstance(method.curve, DeadLoadCurve)
        # A range under the cut-off may still harm, if it starts from more than the dead load.
        self._cutoff_mpa = 0.0 if self._is_absolute else method.curve.cutoff_mpa or 0.0
        self._waiting: list[tuple[Cycles, Cycles]] = []
        self._hour = self._earlier_samples = 0
        self._result = ChannelResult(signal.column, signal.unit)
        self._unweighed: list[_Ranges] = []
        self._unweighed_at_half_rate: list[_Ranges] = []
        self._runs: list[tuple[int, int, int]] = []
        self._spoilt_ns: list[int] = []
        self._start_anew()

    def _start_anew(self) -> None:
        self._counter = RainflowCounter(self._method.gate_mpa)
        self._half_rate = RainflowCounter(max(self._method.gate_mpa, self._cutoff_mpa))
        self._pushed = 0
        self._levels = None
        if self._is_absolute or self._method.keep_cycles:
            self._levels = ChannelLevels(self._method.curve.in_compression)

    def push(self, piece: Piece, row: int) -> None:
        result, counted = self._result, slice(piece.start, piece.end)
        with_context = holes.screen(piece.values[row], self._formula, piece.rate_hz)
        verdicts = with_context[counted]
        with np.errstate(over="ignore"):
            stress_mpa = piece.values[row, counted] * self._scale
        present = np.isfinite(piece.values[row, counted])
        result.samples += int(np.count_nonzero(present))
        if not self._method.screening and (present & (np.abs(stress_mpa) > _LARGEST_MPA)).any():
            raise ValueError(
                f"{result.name!r} holds a reading that is too large to assess, such as an "
                "instrument's code for overflow. Screening removes those: drop --no-screening."
            )
        breaks: list[int] = []
        if verdicts.any():
            self._note_faults(verdicts, piece.times_ns[counted])
            removed = (verdicts & REMOVED != 0) & present
            stress_mpa[removed] = np.nan
            if self._method.keep_removed:
                result.removed_ns.append(piece.times_ns[counted][removed])
            result.removed += int(np.count_nonzero(removed & (verdicts & KIND != FaultKind.FLAT)))
            is_flagged = (verdicts != 0) & (verdicts & KIND != FaultKind.FLAT) & present
            result.flagged += int(np.count_nonzero(is_flagged))
            result.out_of_range += int(np.count_nonzero(verdicts & KIND == FaultKind.OUT_OF_RANGE))
            breaks = np.flatnonzero(verdicts & BREAK).tolist()
        if not self._unweighed or not result.noise_mpa:
            result.noise_mpa = _noise_mpa(stress_mpa) or result.noise_mpa
        if verdicts.any():
            self._note_spoilt_passages(piece, row, with_context)
        parts = np.split(piece.times_ns[counted], breaks), np.split(stress_mpa, breaks)
        for number, (times_ns, part_mpa) in enumerate(zip(*parts, strict=True)):
            if number:
                self._close_residue()
            if self._levels:
                self._count_by_hour(self._levels, times_ns, part_mpa, piece.rate_hz)
            else:
                self._add(*self._count(part_mpa))

    def result(self, touch_ns: int, record_ns: tuple[int, int]) -> ChannelResult:
        result = self._result
        self._close_residue()
        self._weigh()
        result.damage_repeated = result.damage + self._closing_damage
        result.repeated_cycles = Cycles.concatenate(self._kept) if self._kept else None
        result.faults = name_faults(self._runs, touch_ns, record_ns)
        starts_ns = [fault.start_ns for fault in result.faults]
        for time_ns in self._spoilt_ns:
            at = bisect_right(starts_ns, time_ns) - 1
            if at >= 0 and time_ns <= result.faults[at].end_ns:
                result.spoiling.add(result.faults[at])
        return result

    def _count(self, stress_mpa: Floats) -> tuple[Cycles, Cycles]:
        """The cycles that close, and those that would at half the rate."""
        halved_mpa = stress_mpa[self._pushed % 2 :: 2]
        self._pushed += len(stress_mpa)
        return self._counter.push(stress_mpa), self._half_rate.push(halved_mpa)

    def _count_by_hour(
        self,
        levels: ChannelLevels,
        times_ns: NDArray[np.int64],
        stress_mpa: Floats,
        rate_hz: float | None,
    ) -> None:
        hours = times_ns // HOUR_NS
        starts = np.flatnonzero(np.diff(hours, prepend=hours[:1] - 1)).tolist()
        for part in map(slice, starts, [*starts[1:], len(hours)]):
            if hours[part.start] != self._hour:
                self._end_hour(levels)
                self._hour = int(hours[part.start])
            levels.add(times_ns[part], stress_mpa[part], round(1e9 / rate_hz) if rate_hz else 1)
            self._waiting.append(self._count(stress_mpa[part]))

    def _end_hour(self, levels: ChannelLevels) -> None:
        levels.end_hour()
        for closed, at_half_rate in self._waiting:
            self._add(own := levels.taken_from(closed), levels.taken_from(_spread(at_half_rate)))
            self._keep(own)
        self._waiting.clear()

    def _close_residue(self) -> None:
        """At a level shift, and at the record's end."""
        halves, whole = self._counter.open_cycles(), closed_by_repeating(self._counter)
        at_half_rate = self._half_rate.open_cycles()
        if levels := self._levels:
            self._end_hour(levels)
            halves, whole = levels.taken_from(halves), levels.taken_from(whole)
            at_half_rate = levels.taken_from(_spread(at_half_rate))
            self._keep(whole)
        self._add(halves, at_half_rate)
        self._closing_damage += float(
            self._ranges(whole).damages(self._method.curve).sum()
            - self._ranges(halves).damages(self._method.curve).sum()
        )
        self._earlier_samples += self._pushed
        self._start_anew()

    def _keep(self, cycles: Cycles) -> None:
        if self._method.keep_cycles:
            offset = self._earlier_samples
            self._kept.append(replace(cycles, start=cycles.start + offset, end=cycles.end + offset))

    def _add(self, cycles: Cycles, at_half_rate: Cycles) -> None:
        result = self._result
        result.cycles += float(cycles.count.sum())
        result.max_range_mpa = float(cycles.range.max(initial=result.max_range_mpa))
        if self._method.keep_spectrum:
            steps, step_of = np.unique(np.log(cycles.range).round(2), return_inverse=True)
            counts = np.bincount(step_of, cycles.count, len(steps))
            result.spectrum.update(dict(zip(np.exp(steps).tolist(), counts.tolist(), strict=True)))
        # Nearly all cycles are far below the cut-off, and need no more work.
        near = cycles.range >= self._cutoff_mpa * 0.9 if self._cutoff_mpa else slice(None)
        self._unweighed.append(self._ranges(cycles, near))
        self._unweighed_at_half_rate.append(self._ranges(at_half_rate))
        waiting = sum(len(part.counts) for part in self._unweighed)
        if waiting > _BATCH_CYCLES or len(self._unweighed) > _BATCH_PARTS:
            self._weigh()

    def _ranges(self, cycles: Cycles, kept: NDArray[np.bool_] | slice = slice(None)) -> _Ranges:
        mean_mpa = cycles.mean[kept] if self._is_absolute else np.empty(0)
        return _Ranges(cycles.range[kept], mean_mpa, cycles.count[kept])

    def _weigh(self) -> None:
        """Sum the damage of the cycles that wait. A call costs more than a few cycles do."""
        result, curve = self._result, self._method.curve
        cycles = _Ranges.taken_from(self._unweighed)
        shares = cycles.damages(curve)
        result.damage += float(shares.sum())
        result.damage_of_noise += float(shares @ (cycles.range_mpa <= result.noise_mpa))
        at_half_rate = _Ranges.taken_from(self._unweighed_at_half_rate)
        result.damage_at_half_rate += float(at_half_rate.damages(curve).sum())
        least_mpa = cycles.range_mpa.min(initial=result.least_harmful_mpa, where=shares > 0)
        result.least_harmful_mpa = float(least_mpa)
        if curve.cutoff_mpa:
            result.damage_at_lower_stress += float(cycles.damages(curve, 0.9).sum())
            result.damage_at_higher_stress += float(cycles.damages(curve, 1.1).sum())
        if isinstance(curve, DeadLoadCurve):
            tension_mpa = curve.tension_mpa(cycles.range_mpa, cycles.mean_mpa)
            result.tension_mpa = max(result.tension_mpa, tension_mpa)

    def _note_faults(self, verdicts: NDArray[np.uint8], times_ns: NDArray[np.int64]) -> None:
        first, last, kinds = fault_runs(verdicts)
        # A coarse gauge is often flat. Such a run matters only beside another, or when very long.
        touches = first[1:] == last[:-1] + 1
        matters = (
            (kinds & KIND != FaultKind.FLAT) | np.append(touches, True) | np.append(True, touches)
        )
        matters |= times_ns[last] - times_ns[first] > HOUR_NS
        runs = np.column_stack((times_ns[first], times_ns[last], kinds))[matters]
        room = MOST_FAULTS - len(self._runs)
        self._runs += map(tuple, runs[:room].tolist())
        self._result.faults_complete &= len(runs) <= room

    def _note_spoilt_passages(self, piece: Piece, row: int, verdicts: NDArray[np.uint8]) -> None:
        """A fault is inside a passage if the sound samples beside it move by more than noise."""
        reach = max(round(piece.rate_hz * _BESIDE_FAULT_S), 2) if piece.rate_hz else WINDOW
        quiet = max(self._result.noise_mpa, _SMALLEST_PASSAGE_MPA) / abs(self._scale)
        for first, last, verdict in zip(*fault_runs(verdicts), strict=True):
            if not verdict & (REMOVED | BREAK) or verdict & KIND == FaultKind.FLAT:
                continue
            if last < piece.start or first >= piece.end or len(self._spoilt_ns) >= MOST_FAULTS:
                continue
            beside = slice(max(first - reach, 0), last + 1 + reach)
            near, readings = verdicts[beside], piece.values[row, beside]
            sound = (near & KIND == FaultKind.CLEAN) & np.isfinite(readings)
            # No range spans a level shift.
            breaks = np.flatnonzero(near & BREAK)
            parts = zip(np.split(readings, breaks), np.split(sound, breaks), strict=True)
            if any(kept.any() and np.ptp(part[kept]) > quiet for part, kept in parts):
                self._spoilt_ns.append(int(piece.times_ns[max(first, piece.start)]))


def _spread(at_half_rate: Cycles) -> Cycles:
    """With their positions among all the samples."""
    return replace(at_half_rate, start=2 * at_half_rate.start, end=2 * at_half_rate.end)


def _noise_mpa(stress_mpa: Floats) -> float:
    """The largest range that the noise of the quiet stretches explains."""
    windows = stress_mpa[: len(stress_mpa) // _QUIET_SAMPLES * _QUIET_SAMPLES]
    windows = windows.reshape(-1, _QUIET_SAMPLES)
    with np.errstate(invalid="ignore", over="ignore"):
        spans_mpa = np.ptp(windows[:: 1 + len(windows) // 100], axis=1)
    spans_mpa = np.sort(spans_mpa[spans_mpa > 0])
    if len(spans_mpa) < 8:
        return 0.0
    return min(_NOISE_REACH * float(spans_mpa[len(spans_mpa) // 5]), _LOUDEST_NOISE_MPA)
