"""From verdict bytes to named faults with their times."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanlife.core.times import DAY_NS, MINUTE_NS
from spanlife.monitor.screening.flags import BREAK, HELD, KIND, REMOVED, FaultKind

NO_SIGNAL = "no-signal"
# A healthy coarse gauge can hold one value for hours, but not through a day's warming.
NO_SIGNAL_NS = DAY_NS
# No vehicle holds an amplifier at its rail for longer.
_LONGEST_CLIPPING_NS = 5 * MINUTE_NS
_HOLE_TOUCHES = 4
_FLAT = FaultKind.FLAT.label
_CLIPPED = FaultKind.CLIPPED.label
_HELD = {kind.label for kind in (*HELD, FaultKind.CLIPPED)}


@dataclass(frozen=True, slots=True)
class Fault:
    kind: str
    start_ns: int
    end_ns: int
    counted: bool
    """True when the samples were only flagged, and are in the damage."""


def fault_runs(
    verdicts: NDArray[Any],
) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[Any]]:
    """The first index, last index and byte of each run of equal non-zero verdicts."""
    if not verdicts.any():
        return np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0, np.uint8)
    changes = np.flatnonzero(verdicts[1:] != verdicts[:-1])
    first = np.concatenate(([0], changes + 1))
    last = np.concatenate((changes, [len(verdicts) - 1]))
    faulty = verdicts[first] != 0
    return first[faulty], last[faulty], verdicts[first[faulty]]


def name_faults(
    intervals: Iterable[tuple[int, int, int]],
    touch_ns: int = 0,
    record_ns: tuple[int, int] | None = None,
) -> list[Fault]:
    """Name one gauge's time-sorted (start_ns, end_ns, verdict) intervals, however they were cut.

    Intervals touch when at most `touch_ns` lies between them: pass 1.5 periods if they run
    from first sample to last. `record_ns` is the start and end of a finished record.
    """
    groups: list[list[Fault]] = []
    for start_ns, end_ns, verdict in intervals:
        kind = FaultKind(int(verdict) & KIND)
        if kind in (FaultKind.CLEAN, FaultKind.SLOW):
            continue
        part = Fault(kind.label, int(start_ns), int(end_ns), not int(verdict) & (REMOVED | BREAK))
        if groups and _continues(groups[-1], part, touch_ns):
            groups[-1].append(part)
        else:
            groups.append([part])
    return [
        replace(fault, kind=NO_SIGNAL) if fault.kind == _FLAT else fault
        for fault in map(_whole, groups)
        if fault.kind != _FLAT or _is_dead(fault, touch_ns, record_ns)
    ]


def _continues(group: list[Fault], part: Fault, touch_ns: int) -> bool:
    last = group[-1]
    # A value that is held on both sides of a few missing samples is one fault.
    spans_holes = last.kind == part.kind and part.kind in (_FLAT, FaultKind.STUCK.label)
    if part.start_ns - last.end_ns > touch_ns * (_HOLE_TOUCHES if spans_holes else 1):
        return False
    if _FLAT in (last.kind, part.kind) or (last.kind in _HELD and part.kind in _HELD):
        return True
    return (last.kind, last.counted) == (part.kind, part.counted)


def _whole(group: list[Fault]) -> Fault:
    """The two ends of a held value are judged apart, so their names are reconciled here."""
    start_ns, end_ns = group[0].start_ns, max(part.end_ns for part in group)
    named = [part for part in group if part.kind != _FLAT] or group
    if named[0].kind == named[-1].kind == _CLIPPED:
        if end_ns - start_ns <= _LONGEST_CLIPPING_NS:
            return Fault(_CLIPPED, start_ns, end_ns, True)
        named.append(Fault(FaultKind.STUCK.label, start_ns, end_ns, False))
    telling = next(part for part in named if part.kind != _CLIPPED)
    return Fault(telling.kind, start_ns, end_ns, telling.counted)


def _is_dead(flat: Fault, touch_ns: int, record_ns: tuple[int, int] | None) -> bool:
    if flat.end_ns - flat.start_ns + touch_ns >= NO_SIGNAL_NS:
        return True
    if record_ns is None:
        return False
    return flat.start_ns <= record_ns[0] + touch_ns and flat.end_ns >= record_ns[1] - touch_ns
