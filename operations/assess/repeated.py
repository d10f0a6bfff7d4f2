"""The cycles of one channel of a record that is repeated without end."""

from dataclasses import replace

import numpy as np

from spanlife.counting import Cycles, count
from spanlife.damage.checks import Floats
from spanlife.ingest.files.record import Record
from spanlife.monitor.screening import limits, screen
from spanlife.monitor.screening.flags import BREAK, KIND, REMOVED, FaultKind
from spanlife.service.cli.output import mpa_per_unit

_UNLOADED_SAMPLES = 50


def repeated_cycles(
    record: Record,
    column: str | None,
    unit: str | None,
    modulus_mpa: float,
    gate_mpa: float,
    screening: bool,
) -> tuple[Cycles, list[str]]:
    """Cycles in MPa, with levels counted from the record's start, and warnings."""
    signals = record.signals([column] if column else (), unit)
    if len(signals) > 1:
        names = ", ".join(signal.column.name for signal in signals[:8])
        raise ValueError(f"the record has several signals; choose one with --column: {names}")
    scale = mpa_per_unit(signals[0].unit, modulus_mpa)
    parts, rate_hz = [np.empty(0)], None
    for block in record.blocks([signals[0].column]):
        parts.append(np.insert(block.values[0], block.gaps, np.nan))
        rate_hz = block.rate_hz
    values = np.concatenate(parts)
    bounds = limits(scale / modulus_mpa * 1e6, screening)[np.newaxis]
    verdicts = screen(values[np.newaxis], bounds, rate_hz)[0]
    faulty = np.count_nonzero(
        (verdicts != 0) & (verdicts & KIND != FaultKind.FLAT) & np.isfinite(values)
    )
    warnings = list(record.notes)
    if faulty:
        warnings.append(
            f"Screening flagged {faulty:,} samples: `spanlife assess` lists the faults."
        )
    stress_mpa = np.where(verdicts & REMOVED, np.nan, values * scale)
    counted, offset = [], 0
    # No cycle spans a re-zero, and the level after one has a baseline of its own.
    for stretch in np.split(stress_mpa, np.flatnonzero(verdicts & BREAK)):
        if (present := stretch[np.isfinite(stretch)]).size:
            cycles = _closed(present, gate_mpa)
            counted.append(replace(cycles, start=cycles.start + offset, end=cycles.end + offset))
            offset += present.size
    if not any(map(len, counted)):
        raise ValueError("the record has no cycles: check --unit, --column and --gate")
    return Cycles.concatenate(counted), warnings


def _closed(stress_mpa: Floats, gate_mpa: float) -> Cycles:
    """From the highest peak round to itself, every half cycle has its other half."""
    start = stress_mpa[: max(min(_UNLOADED_SAMPLES, len(stress_mpa) // 20), 1)]
    rolled = np.roll(stress_mpa - np.median(start), -int(stress_mpa.argmax()))
    return count(np.append(rolled, rolled[0]), gate_mpa)
